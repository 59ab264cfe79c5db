"""Whether a fit can be trusted, as numbers and in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_WEIGHT_EFFICIENCY = 0.25


@dataclass(frozen=True)
class Worst:
    """The worst R-hat and bulk ESS among some quantities, where they are, and their limits."""

    rhat: float
    rhat_at: str
    ess: float
    ess_at: str
    max_rhat: float = MAX_RHAT
    min_ess: float = MIN_ESS

    def warnings(self) -> list[str]:
        disagree = (
            f"The chains disagree: R-hat is {self.rhat:.3f} for {self.rhat_at}, above "
            f"{self.max_rhat}. Take more draws; if it stays, the posterior has separate modes or a "
            "long ridge, and needs a tighter prior or a simpler model."
        )
        too_few = (
            f"There are too few independent draws: the bulk ESS is {self.ess:.0f} for "
            f"{self.ess_at}, below {self.min_ess}, so interval ends are noisy. Take more draws."
        )
        return [disagree] * (self.rhat > self.max_rhat) + [too_few] * (self.ess < self.min_ess)


@dataclass(frozen=True)
class Mixing:
    """Over the parameters and the reported indicators. A hierarchy's scales are judged apart."""

    main: Worst
    scales: Worst | None

    @property
    def warnings(self) -> list[str]:
        return self.main.warnings() + (self.scales.warnings() if self.scales else [])

    @property
    def passed(self) -> bool:
        return not self.warnings

    def figures(self) -> dict[str, float]:
        both = [self.main, self.scales or self.main]
        figures = {"max_rhat": max(w.rhat for w in both), "min_ess_bulk": min(w.ess for w in both)}
        for name, worst in (("scales", self.scales), ("other", self.scales and self.main)):
            if worst:
                figures |= {f"max_rhat_{name}": worst.rhat, f"min_ess_bulk_{name}": worst.ess}
        return figures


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
    judged = [v for v in posterior.data_vars.values() if is_parameter(v) or "indicator" in v.attrs]
    scales = [v for v in judged if v.attrs.get("role") == "scale"]
    main = _worst([v for v in judged if v.attrs.get("role") != "scale"])
    return Mixing(main, replace(_worst(scales), max_rhat=1.05, min_ess=100) if scales else None)


def _worst(variables: list[xr.DataArray]) -> Worst:
    rhats, sizes = [], []
    for variable in variables:
        rhat, ess = rhat_and_ess(variable)
        if not np.isnan(rhat).all():
            rhats.append((float(np.nanmax(rhat)), _place(variable, np.nanargmax(rhat))))
            sizes.append((float(np.nanmin(ess)), _place(variable, np.nanargmin(ess))))
    stuck = "everything"  # if no chain moved at all
    return Worst(*max(rhats, default=(np.inf, stuck)), *min(sizes, default=(0.0, stuck)))


def _place(variable: xr.DataArray, flat_index: Any) -> str:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    index = np.unravel_index(flat_index, [variable.sizes[dim] for dim in dims])
    labels = [str(variable[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
    return f"{variable.name}[{', '.join(labels)}]" if labels else str(variable.name)


def typed(stats: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    return {name: values.astype(kinds.get(name, float)) for name, values in stats.items()}


def of_nuts(mixed: Mixing, stats: Mapping[str, np.ndarray], max_depth: int) -> Checks:
    warnings = mixed.warnings
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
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
    figures = mixed.figures() | {"divergences": divergences}
    return Checks(mixed.passed and not divergences, warnings, figures)


def with_weights(checks: Checks, efficiency: float) -> Checks:
    """The checks of draws that were resampled from a coarser grid."""
    warning = (
        f"The draws from the coarse grid are worth only {efficiency:.0%} of their number on this "
        "model's, so the tails may be wrong. With steps_per_year=2 and cohort_width=15 there is no "
        "second grid."
    )
    uneven = not efficiency >= MIN_WEIGHT_EFFICIENCY
    figures = checks.figures | {"weight_efficiency": efficiency}
    return Checks(checks.converged and not uneven, checks.warnings + [warning] * uneven, figures)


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


def failed_draws(posterior: xr.Dataset) -> list[str]:
    failed = posterior["infections"].isnull()
    failed = failed.any([dim for dim in failed.dims if dim not in ("chain", "draw")])
    text = (
        f"{int(failed.sum())} of {failed.size} draws could not be computed, and are NaN. Use NUTS."
    )
    return [text] if failed.any() else []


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
