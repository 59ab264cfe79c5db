"""Where the default priors on diagnosis come from: the series with CD4 data, under vague priors."""

import numpy as np
import pandas as pd

import csvr_stan as cs
from common import QUIET, country_model, country_tables

VAGUE = {
    "csavr": {"log_z2": cs.Normal(2, 1), "logit_testing": cs.Normal(0, 1)},
    "backcalc": {"log_diagnosis": cs.Normal(-1.6, 1), "stage_effect": cs.Normal(0, 1)},
}

series = {name: path for name, path in country_tables().items() if "cd4" in path.read_text()}
series["netherlands"] = cs.datasets.fetch("ecdc/Test_2.zip")
for name in VAGUE:
    rows = {}
    for label, path in series.items():
        mode = country_model(name, path, priors=VAGUE[name] | {"diagnosis_trend": 0}).optimize(
            **QUIET
        )
        table = mode.summary()["median"]
        delay = mode.posterior["time_to_diagnosis"].sel(year=slice(2000, None)).mean()
        rows[label] = {
            **table.filter(regex="|".join(VAGUE[name])),
            "years to diagnosis": float(delay),
        }
        if name == "backcalc":  # the four CD4 stages, from combination ART until the pandemic
            rates = mode.posterior["diagnosis_rate"].sel(year=slice(1996, 2019))[0, 0, :, 1:5]
            rows[label]["trend"] = np.polyfit(rates["year"], np.log(rates).mean("stage"), 1)[0]
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.agg(["mean", "std"])]).round(3).to_string(), end="\n\n")
