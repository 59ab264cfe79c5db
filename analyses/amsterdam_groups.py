"""Amsterdam's two groups, fitted from one table, beside the ECDC tool's estimates for each."""

import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET, country_tables

paths = {group: country_tables()[f"amsterdam_{group}"] for group in ("msm", "non_msm")}
table = pd.concat(pd.read_csv(path).assign(risk=group) for group, path in paths.items())
for model in (cs.Backcalc(table, group="risk"), cs.Csavr(table, group="risk", population=700_000)):
    fit = model.sample(**QUIET)
    fit.report(OUT / f"amsterdam_{model.name}.html", overwrite=True)
    print(
        f"{model.name}: reliable {fit.reliable}, {fit.diagnostics['seconds']:.0f} s", *fit.warnings
    )
    for group, path in paths.items():
        rows = cs.compare(fit, path.with_suffix(".reference.csv"), group=group).table
        ratio = rows.query("indicator == 'infections' and time > 2000")["ratio"]
        print(f"  {group}: infections are {ratio.median():.2f} times theirs in the median year")
