"""CSAVR on a coarse grid, where the mode is sought and NUTS moves. No result is reported from it."""

from dataclasses import dataclass

import numpy as np

from csvr_stan.inference.target import Data, Variables
from csvr_stan.models.csavr.art import COUNT
from csvr_stan.models.description import OutputsAt

STEPS, WIDTH = 2, 20  # a year; years in a birth cohort
NEARLY_AS_WIDE = 15  # from here, a model with as few steps would gain too little from a draft


def middles(years: int, steps: int) -> np.ndarray:
    """The middle of each step, in years from the start."""
    return (np.arange(years * steps) + 0.5) / steps


def _summed(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


@dataclass(frozen=True)
class Draft:
    grid: Data  # its demography and ART

    def coarsened(self, data: Data) -> Data:
        """Stan data on this grid, in which the parameters keep their meaning."""
        fine, coarse = (middles(data["n_years"], steps) for steps in (data["steps"], STEPS))
        between = np.transpose([np.interp(coarse, fine, unit) for unit in np.eye(len(fine))])
        by_step = data.keys() & {"time", "growth_basis", "spline_basis"}
        return {
            **data,
            **self.grid,
            **{name: between @ data[name] for name in by_step},
            **({"window": _summed(between @ data["window"])} if data.get("has_window") else {}),
            "n_times": len(coarse),
            "simpson": 0,  # which needs short steps
        }

    def matched(self, data: Data, outputs: OutputsAt, wanted: Variables) -> Data:
        """ART counts take the same share of the diagnosed, and then the same reports are expected."""
        if (is_count := data["art_rule"] == COUNT).any():
            coarse, fine = (
                np.maximum(at["plhiv"] - at["undiagnosed"], 1) for at in (outputs(data), wanted)
            )
            scale = np.where(is_count, np.repeat(coarse / fine, STEPS), 1)
            data = {**data, "art_target": data["art_target"] * scale}
        if not data["n_counts"]:
            return data
        scale = wanted["count_expected"] / outputs(data)["count_expected"]
        return {**data, "known_completeness": data["known_completeness"] * scale}
