"""Whether each incidence curve converges and fits, on the Netherlands and five other real series."""

import sys
import warnings

import pandas as pd

import csvr_stan as cs
from common import QUIET, country_model, country_tables

CURVES = ("double_logistic", "segmented", "rlogistic", "single_logistic", "spline")
SERIES = ("netherlands", "japan", "poland", "portugal", "philippines", "australia")

warnings.simplefilter("ignore")  # the table says the same
rows = {}
for curve in sys.argv[1:] or CURVES:
    for name in SERIES:
        if name == "netherlands":
            files = ("netherlands/surveillance.csv", "spectrum/Netherlands2017.PJNZ")
            model = cs.Csavr(*map(cs.datasets.fetch, files), curve=curve)
        else:
            model = country_model("csavr", country_tables()[name], curve=curve)
        fit = model.sample(seed=7, **QUIET)
        report = fit.diagnostics
        shown = ("converged", "reproduces_data", "seconds", "max_rhat", "divergences")
        rows[curve, name] = {key: report[key] for key in shown} | {
            "repeats": len(report["discarded_runs"])
        }
        print(curve, name, rows[curve, name], *fit.notices[-1:], file=sys.stderr)
print(pd.DataFrame.from_dict(rows, "index").round(3).to_string())
