"""Every incidence curve on the same data, scored and stacked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from csvr_stan.errors import InputError, choose
from csvr_stan.io.surveillance import Surveillance
from csvr_stan.jobs import Job, fit_all
from csvr_stan.models.csavr.parameters import CURVES, curve_parameters
from csvr_stan.models.options import whole_number
from csvr_stan.results.choice import Choice
from csvr_stan.results.stacking import stacked

_FORECAST = ", forecast"
_FORECAST_SAMPLING = {"draws": 150, "target_accept": 0.9}  # enough for a mean of densities


def stack(
    data: Surveillance,
    options: Mapping[str, Any],
    curves: Sequence[str],
    last_year: int,
    future_years: int,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Choice:
    if options["method"] == "map":
        raise InputError("stacking needs draws: use the method nuts or laplace")
    whole_number("future_years", future_years, 0, 20)
    own = {curve: {p.name for p in curve_parameters(curve, False)} for curve in CURVES}
    jobs = {}
    for curve in curves:
        of_others = set().union(*own.values()) - own[choose("curve", curve, CURVES)]
        priors = {k: v for k, v in (options["priors"] or {}).items() if k not in of_others}
        jobs[curve] = Job("csavr", data, {**options, "curve": curve, "priors": priors})
        jobs[curve].build()  # so that a wrong option fails now, and once
    for curve in curves if future_years else ():
        shorter = {
            "last_data_year": last_year - future_years,
            "end_year": last_year,
            "score_later_data": True,
        }
        quick = _FORECAST_SAMPLING if options["method"] == "nuts" else {}
        jobs[curve + _FORECAST] = Job("csavr", data, {**jobs[curve].options, **quick, **shorter})
    fits, errors = fit_all(jobs, workers, scheduler, progress)
    forecasts = {curve: fits.pop(curve + _FORECAST, None) for curve in curves}
    future = {c: fit.scores().get("elpd_future", np.nan) for c, fit in forecasts.items() if fit}
    unscored = [
        f"{curve} has no forecast score: {errors.pop(curve + _FORECAST)}"
        for curve in curves
        if curve + _FORECAST in errors
    ]
    return stacked(fits, errors, pd.Series(future, dtype=float), options.get("seed", 1), unscored)
