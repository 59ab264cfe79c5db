"""Drop the last one to five years of the Dutch data, refit, and score the predictions of them."""

import pandas as pd

import csvr_stan as cs
from common import QUIET

data = cs.read_surveillance(cs.datasets.fetch("netherlands/surveillance.csv"))
country = cs.read_spectrum(cs.datasets.fetch("spectrum/Netherlands2017.PJNZ"))
last = int(data.table["year"].max())


def fitted_to(year: int) -> cs.Fit:
    model = cs.Csavr(data, country, last_data_year=year, end_year=last, score_later_data=True)
    return model.sample(**QUIET)


fits, errors = cs.run_many(fitted_to, {f"to {y}": y for y in range(last - 1, last - 6, -1)})

rows = {}
for name, fit in fits.items():
    later = fit.observations(later=True)
    error = (later["expected"] / later["observed"] - 1).abs().groupby(later["stream"]).mean()
    rows[name] = {
        "converged": fit.converged,
        "observations": len(later),
        "inside 95%": later["observed"].between(later["lower"], later["upper"]).sum(),
        "log score each": fit.scores()["elpd_future"] / len(later),
        **error.add_prefix("error of "),
    }
print(pd.DataFrame.from_dict(rows, "index").round(3).to_string(), *errors.items(), sep="\n")
