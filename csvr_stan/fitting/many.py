"""Several fits of the same data, side by side."""

from collections.abc import Callable, Mapping
from operator import call

import numpy as np
import pandas as pd

from csvr_stan.fitting.runner import run_many
from csvr_stan.results.choice import Choice
from csvr_stan.results.fit import Fit
from csvr_stan.results.stacking import stacked

Tasks = Mapping[str, Callable[[], Fit]]
_FORECAST = ", forecast"


def fit_all(
    tasks: Tasks, workers: int | None, scheduler: str | None, progress: bool
) -> tuple[dict[str, Fit], dict[str, str]]:
    """The fits in the order of their tasks, and the errors of those that failed."""
    return run_many(call, tasks, workers, scheduler, progress)


def stack(
    curves: Tasks,
    forecasts: Tasks,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Choice:
    """``forecasts`` fit each curve without the last years, and score it on them."""
    tasks = {**curves, **{name + _FORECAST: task for name, task in forecasts.items()}}
    fits, errors = fit_all(tasks, workers, scheduler, progress)
    shorter = {name: fits.pop(name + _FORECAST, None) for name in forecasts}
    future = {name: fit.scores().get("elpd_future", np.nan) for name, fit in shorter.items() if fit}
    unscored = [
        f"{name} has no forecast score: {errors.pop(name + _FORECAST)}"
        for name, fit in shorter.items()
        if not fit
    ]
    return stacked(fits, errors, pd.Series(future, dtype=float), seed, unscored)
