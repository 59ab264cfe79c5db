"""Whether a fit can be trusted, as numbers and in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Mixing:
    """The worst R-hat and bulk ESS over the parameters and reported indicators, and where."""

    rhat: float
    rhat_at: str
    ess: float
    ess_at: str

    @property
    def passed(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS


@dataclass(frozen=True)
class Checks:
    converged: bool
    warnings: list[str]
    figures: dict[str, float] = field(default_factory=dict)

    def report(self, cautions: list[str]) -> dict[str, Any]:
        figures = {name: x if np.isfinite(x) else None for name, x in self.figures.items()}
        absent = dict.fromkeys(("max_rhat", "min_ess_bulk", "divergences"))
        return {
            "converged": self.converged,
            **absent,
            **figures,
            "warnings": self.warnings + cautions,
        }


def is_parameter(variable: xr.DataArray) -> bool:
    return "units" not in variable.attrs


def rhat_and_ess(variable: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS by element; NaN for constant or undefined ones."""
    from arviz_stats.base import array_stats

    draws = variable.transpose(..., "chain", "draw").values
    flat = draws.reshape(-1, *draws.shape[-2:])
    moving = np.ptp(flat, axis=(1, 2)) > 0
    rhat, ess = np.full((2, len(flat)), np.nan)
    if moving.any() and flat.shape[2] >= 4:
        split = (
            flat[moving]
            if flat.shape[1] > 1
            else np.concatenate(np.split(flat[moving][..., : flat.shape[2] // 2 * 2], 2, 2), 1)
        )
        rhat[moving], ess[moving] = array_stats.rhat(split), array_stats.ess(split)
    return rhat.reshape(draws.shape[:-2]), ess.reshape(draws.shape[:-2])


def mixing(posterior: xr.Dataset) -> Mixing:
    worst_rhat, worst_ess = (-np.inf, ""), (np.inf, "")
    for variable in posterior.data_vars.values():
        if is_parameter(variable) or "indicator" in variable.attrs:
            rhat, ess = rhat_and_ess(variable)
            if not np.isnan(rhat).all():
                worst_rhat = max(
                    worst_rhat, (np.nanmax(rhat), _place(variable, np.nanargmax(rhat)))
                )
                worst_ess = min(worst_ess, (np.nanmin(ess), _place(variable, np.nanargmin(ess))))
    if not worst_rhat[1]:  # no chain moved at all
        return Mixing(np.inf, "everything", 0.0, "everything")
    return Mixing(float(worst_rhat[0]), worst_rhat[1], float(worst_ess[0]), worst_ess[1])


def _place(variable: xr.DataArray, flat_index: Any) -> str:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    index = np.unravel_index(flat_index, [variable.sizes[dim] for dim in dims])
    labels = [str(variable[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
    return f"{variable.name}[{', '.join(labels)}]" if labels else str(variable.name)


def typed(stats: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    return {name: values.astype(kinds.get(name, float)) for name, values in stats.items()}


def of_nuts(mixed: Mixing, stats: Mapping[str, np.ndarray], max_depth: int) -> Checks:
    warnings = []
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    if mixed.rhat > MAX_RHAT:
        warnings.append(
            f"The chains disagree: R-hat is {mixed.rhat:.3f} for {mixed.rhat_at}, above {MAX_RHAT}. "
            "Take more draws; if it stays, the posterior has separate modes or a long ridge, and "
            "needs a tighter prior or another curve."
        )
    if mixed.ess < MIN_ESS:
        warnings.append(
            f"There are too few independent draws: the bulk ESS is {mixed.ess:.0f} for "
            f"{mixed.ess_at}, below {MIN_ESS}, so interval ends are noisy. Take more draws."
        )
    if divergences:
        warnings.append(
            f"{divergences} of {stats['diverging'].size} transitions diverged: the posterior has a "
            "sharp corner that the sampler could not enter, so the tails may be wrong. A tighter "
            "prior or another curve usually removes it."
        )
    if "tree_depth" in stats and (full := np.mean(stats["tree_depth"] >= max_depth)) > 0.1:
        warnings.append(
            f"{full:.0%} of transitions reached the longest path allowed. That costs time but does "
            "not bias the result."
        )
    figures = {"max_rhat": mixed.rhat, "min_ess_bulk": mixed.ess, "divergences": divergences}
    return Checks(mixed.passed and not divergences, warnings, figures)


def of_mode(converged: bool) -> Checks:
    warning = (
        "The optimiser did not reach a peak: the data and priors leave some parameter free to "
        "drift. Tighten its prior, or fix it."
    )
    return Checks(converged, [] if converged else [warning])


def of_laplace(converged: bool, log_weights: np.ndarray) -> Checks:
    from arviz_stats.base import array_stats

    finite = log_weights[np.isfinite(log_weights)]
    k = np.inf
    if len(finite) > len(log_weights) / 2:
        k = float(array_stats.psislw(-finite)[1])  # it takes the negative, as for LOO
    warnings = of_mode(converged).warnings
    if k > 0.7:
        warnings.append(
            f"The posterior is not close to normal (Pareto k {k:.2f}, above 0.7), so these "
            "intervals are rough. Use NUTS for figures that you will publish."
        )
    return Checks(converged, warnings, {"pareto_k": k})


def misfit(groups: Mapping[str, xr.Dataset]) -> list[str]:
    """A warning for each stream that lies outside its predictive intervals too often."""
    from scipy.special import bdtrc

    warnings = []
    for name, observed in groups["observed_data"].items():
        predicted = groups["posterior_predictive"][name].values.reshape(-1, observed.size)
        if len(predicted) >= 100:
            lower, upper = np.nanquantile(predicted, [0.025, 0.975], axis=0)
            outside = int(np.sum((observed.values < lower) | (observed.values > upper)))
            if outside > 0.1 * observed.size and bdtrc(outside - 1, observed.size, 0.05) < 0.01:
                warnings.append(
                    f"The model does not fit {name}: {outside} of {observed.size} observations lie "
                    "outside their 95% predictive intervals, so its other intervals are too narrow."
                )
    return warnings
