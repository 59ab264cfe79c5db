"""The error that CSAVR's step and cohort width cause in fitted infections.

Each grid's posterior mode is set against a refit with 12 steps a year and one-year cohorts.
"""

from collections.abc import Callable
from functools import partial

import pandas as pd
import xarray as xr

import csvr_stan as cs

FINE = (12, 1)
GRIDS = [(None, None), (6, 5), (2, 15)]  # steps a year and cohort width; first the defaults


def errors(model: Callable[..., cs.Csavr]) -> pd.DataFrame:
    def infections(steps: int | None, width: int | None) -> xr.DataArray:
        built = model(steps_per_year=steps, cohort_width=width)
        fit = built.optimize(engine="embedded", progress=False)
        return fit.posterior["infections"][0, 0].assign_attrs(built.options)

    fine, rows = infections(*FINE), {}
    for grid in GRIDS:
        found = infections(*grid)
        error = 100 * abs(found / fine - 1)
        rows[found.attrs["steps_per_year"], found.attrs["cohort_width"]] = {
            "largest, %": float(error.max()),
            "its year": int(error.idxmax()),
            "infections then": float(fine[error.argmax("year")]),
            "largest with over 10 infections, %": float(error.where(fine > 10).max()),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["steps", "width"])


if __name__ == "__main__":
    dutch = map(
        cs.datasets.fetch, ("netherlands/surveillance.csv", "spectrum/Netherlands2017.PJNZ")
    )
    for name, inputs in (("The Netherlands", dutch), ("Simulated", [cs.datasets.example()])):
        print(name, errors(partial(cs.Csavr, *inputs)).round(2).to_string(), sep="\n", flush=True)
