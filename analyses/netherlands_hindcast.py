"""Drop the last one to five years of the Dutch data, refit, and score the predictions of them."""

import pandas as pd

import csvr_stan as cs
from csvr_stan.jobs import Job, fit_all

data = cs.read_surveillance(cs.datasets.fetch("netherlands/surveillance.csv"))
country = cs.read_spectrum(cs.datasets.fetch("spectrum/Netherlands2017.PJNZ"))
last = int(data.table["year"].max())
options = {"spectrum": country, "end_year": last, "score_later_data": True, "engine": "embedded"}
jobs = {
    f"to {year}": Job("csavr", data, options | {"last_data_year": year})
    for year in range(last - 1, last - 6, -1)
}
fits, errors = fit_all(jobs, None, None, True)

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
