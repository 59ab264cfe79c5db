"""CSAVR on a coarse grid, where the mode is sought and NUTS moves. No result is reported from it."""

from dataclasses import dataclass

import numpy as np

from csvr_stan.inference.target import Data, Variables
from csvr_stan.models.csavr.art import COUNT
from csvr_stan.models.description import OutputsAt

STEPS, WIDTH = 2, 9999  # a year; years in a birth cohort, so that each sex has only one
NEARLY_AS_WIDE = 15  # from here, a model with as few steps has no draft
_SCALAR_PREDICTORS = 12  # in stan/csavr.stan
_RIDGE = 0.01  # the penalty on standardised predictors, for each draw


def middles(years: int, steps: int) -> np.ndarray:
    """The middle of each step, in years from the start."""
    return (np.arange(years * steps) + 0.5) / steps


def _summed(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


def uncorrected(data: Data, predictors: int = 0) -> Data:
    rows = data["n_counts"] + data["n_means"] + 4 * data["n_banded"]
    return {"n_grid_predictors": predictors, "grid_correction": np.zeros((rows, predictors))}


def _log_expected(outputs: Variables) -> np.ndarray:
    """A row for each draw, and a column for each row of Stan's `grid_correction`."""
    names = [name for name in ("count", "mean_cd4", "band") if f"{name}_expected" in outputs]
    parts = [outputs[f"{name}_expected"] for name in names]
    return np.log(np.hstack([x.reshape(len(x), -1, order="F") for x in parts]) + 1e-12)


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
        """ART counts take the same share of the diagnosed, and the predictors are put out."""
        if (is_count := data["art_rule"] == COUNT).any():
            coarse, fine = (
                np.maximum(at["plhiv"] - at["undiagnosed"], 1) for at in (outputs(data), wanted)
            )
            scale = np.where(is_count, np.repeat(coarse / fine, STEPS), 1)
            data = {**data, "art_target": data["art_target"] * scale}
        sizes = ("n_years", "n_ratio", "n_drift", "n_shock", "n_care")
        return {**data, **uncorrected(data, _SCALAR_PREDICTORS + sum(data[n] for n in sizes))}

    def corrected(self, data: Data, own: Variables, wanted: Variables) -> Data:
        """With its errors at some draws regressed on the predictors, of which the first is one."""
        has_predictors = "grid_predictors" in own  # a user's program may lack them
        if not (has_predictors and len(data["grid_correction"])):
            return data
        errors = _log_expected(wanted) - _log_expected(own)
        usable = np.isfinite(errors).all(axis=1)
        x, errors = own["grid_predictors"][usable, 1:], errors[usable]
        spread = x.std(axis=0) + 1e-6
        z = (x - x.mean(axis=0)) / spread
        penalty = (1 + _RIDGE * len(z)) * np.eye(len(spread))
        slopes = np.linalg.solve(z.T @ z + penalty, z.T @ errors) / spread[:, None]
        return {
            **data,
            "grid_correction": np.vstack([(errors - x @ slopes).mean(axis=0), slopes]).T,
        }
