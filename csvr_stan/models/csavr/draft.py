"""CSAVR on a coarse grid, where the mode is sought and NUTS moves. No result is reported from it."""

from typing import Any

import numpy as np

from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.models.csavr.art import COUNT

STEPS, WIDTH = 2, 20  # a year; years in a birth cohort
NEARLY_AS_WIDE = 15  # from here, a model with as few steps would gain too little from a draft


def middles(years: int, steps: int) -> np.ndarray:
    """The middle of each step, in years from the start."""
    return (np.arange(years * steps) + 0.5) / steps


def coarsened(data: dict[str, Any], grid: dict[str, Any]) -> dict[str, Any]:
    """Stan data with this grid's demography and ART, in which the parameters keep their meaning."""
    fine, coarse = (middles(data["n_years"], steps) for steps in (data["steps"], STEPS))
    between = np.transpose([np.interp(coarse, fine, unit) for unit in np.eye(len(fine))])
    by_step = ("given_incidence", "growth_basis", "spline_basis")
    return {
        **data,
        **grid,
        **{name: between @ data[name] for name in by_step},
        "n_sheared": data["n_sheared"] * STEPS // data["steps"],
        "simpson": 0,  # which needs short steps
    }


def matched(data: dict[str, Any], exact: EmbeddedTarget, point: np.ndarray) -> dict[str, Any]:
    """The coarse data, scaled so that at this point the draft agrees with the model.

    ART counts take the same share of the diagnosed, and then the same reports are expected.
    """

    def outputs(target: EmbeddedTarget) -> dict[str, np.ndarray]:
        return {name: x[0] for name, x in target.generate(point[None], 1).items()}

    wanted = outputs(exact)
    if (is_count := data["art_rule"] == COUNT).any():
        coarse, fine = (
            np.maximum(at["plhiv"] - at["undiagnosed"], 1)
            for at in (outputs(EmbeddedTarget(exact.code, data)), wanted)
        )
        scale = np.where(is_count, np.repeat(coarse / fine, STEPS), 1)
        data = data | {"art_target": data["art_target"] * scale}
    if not data["n_counts"]:
        return data
    found = outputs(EmbeddedTarget(exact.code, data))
    scale = wanted["count_expected"] / found["count_expected"]
    return data | {"known_completeness": data["known_completeness"] * scale}
