"""One estimate from fits of several curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from csvr_stan.presentation import tables
from csvr_stan.presentation.tables import is_parameter
from csvr_stan.results import scores
from csvr_stan.results.choice import Choice, score_table
from csvr_stan.results.fit import Fit

_DRAWS = 2400
_MIXED = ("posterior", "posterior_predictive", "log_likelihood", "expected")


def stacked(
    fits: Mapping[str, Fit],
    errors: Mapping[str, str],
    future: pd.Series,
    seed: int,
    cautions: Sequence[str] = (),
) -> Choice:
    """The mixture that best predicts left-out observations. Reliable fits come first."""
    table = score_table(fits, errors).assign(elpd_future=future)
    usable = [name for name, fit in fits.items() if fit.reliable]
    usable = usable or [name for name, fit in fits.items() if fit.converged] or list(fits)
    pointwise = np.array(
        [scores.loo(scores.pointwise(fits[name].log_likelihood))[0] for name in usable]
    )
    weights = pd.Series(scores.stacking_weights(pointwise), usable)
    table["weight"] = weights.reindex(table.index, fill_value=0.0)
    counts = np.diff(np.round(np.cumsum([0, *weights]) * _DRAWS)).astype(int)
    rng = np.random.default_rng(seed)
    picks = {
        name: rng.choice(total, count, replace=count > total)
        for name, count in zip(usable, counts, strict=True)
        if count
        and (
            total := fits[name].sample_stats.sizes["chain"] * fits[name].sample_stats.sizes["draw"]
        )
    }
    lead = fits[weights.idxmax()]
    groups = {
        group: _mixture({name: getattr(fits[name], group) for name in picks}, picks)
        for group in _MIXED
    }
    groups["observed_data"] = lead.observed_data
    groups["curves"] = _side_by_side(fits, table)
    groups |= {f"inputs/{name}": data for name, data in lead.inputs.items() if name != "stan_data"}
    report = _diagnostics(fits, errors, list(picks), table)
    about = lead.attrs | {
        "options": lead.attrs["options"] | {"curve": "all"},
        "priors": {},
        "settings": {"priors": {name: fit.attrs["priors"] for name, fit in fits.items()}},
        "diagnostics": report | {"warnings": [*report["warnings"], *cautions]},
        "engine_version": lead.attrs["versions"]["engine"],
    }
    return Choice(table, fits, Fit.create(groups, **about))


def _mixture(groups: Mapping[str, xr.Dataset], picks: Mapping[str, np.ndarray]) -> xr.Dataset:
    """One chain of the picked draws. Parameters are dropped, since they differ between curves."""
    parts = []
    for name, group in groups.items():
        chain, draw = np.divmod(picks[name], group.sizes["draw"])
        shared = group[
            [key for key, v in group.items() if "year" not in group.dims or not is_parameter(v)]
        ]
        picked = shared.drop_vars(["chain", "draw"]).isel(
            chain=xr.Variable("pick", chain), draw=xr.Variable("pick", draw)
        )
        parts.append(picked.rename_dims(pick="draw"))
    mixed = xr.concat(parts, "draw", coords="minimal", compat="override", join="exact")
    return mixed.expand_dims(chain=[0]).assign_coords(draw=np.arange(mixed.sizes["draw"]))


def _side_by_side(fits: Mapping[str, Fit], table: pd.DataFrame) -> xr.Dataset:
    names = np.array(list(fits), object)
    bands = [tables.statistics(fit.posterior["infections"]) for fit in fits.values()]
    curves = xr.concat(bands, xr.Variable("curve", names))
    numbers = table.loc[names].drop(columns="error", errors="ignore").astype(float)
    return curves.assign({name: ("curve", column.to_numpy()) for name, column in numbers.items()})


def _diagnostics(
    fits: Mapping[str, Fit], errors: Mapping[str, str], used: list[str], table: pd.DataFrame
) -> dict[str, Any]:
    """The worst figures among the curves that carry weight, and why any was left out."""
    reports = {name: fits[name].diagnostics for name in used}
    report = {key: x for key, x in reports[used[0]].items() if not key.startswith("weight_")}
    report["discarded_runs"] = [run for r in reports.values() for run in r["discarded_runs"]]
    for key in report.keys() & {"min_ess_tail", "min_e_bfmi"}:
        report[key] = min(r[key] or 0 for r in reports.values())
    for key, worst in (("max_rhat", max), ("min_ess_bulk", min), ("divergences", sum)):
        report[key] = worst(r[key] for r in reports.values()) if report[key] is not None else None
    shared = [t for t in report["warnings"] if all(t in fit.warnings for fit in fits.values())]
    own = {
        name: [text for text in fit.warnings if text not in shared] for name, fit in fits.items()
    }
    warnings = shared + [f"{name}: {text}" for name in used for text in own[name]]
    warnings += [f"{name} failed and has no weight: {error}" for name, error in errors.items()]
    warnings += [
        f"{name} {'misses the data' if fit.converged else 'did not converge'} and has no weight. "
        + " ".join(own[name][:1] if fit.converged else own[name][-1:])
        for name, fit in fits.items()
        if name not in used and not fit.reliable
    ]
    if high := int(table.loc[used, "n_high_k"].max()):
        warnings.append(
            f"Up to {high} observations have a Pareto k above 0.7, so the weights are rough."
        )
    return report | {
        "converged": all(r["converged"] for r in reports.values()),
        "reproduces_data": all(fits[name].reproduces_data for name in used),
        "seconds": round(sum(fit.diagnostics["seconds"] for fit in fits.values()), 2),
        "warnings": warnings,
    }
