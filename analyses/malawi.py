"""The spatial model on Malawi's 28 districts, beside Naomi, Spectrum and the 2020 survey.

With --nuts, or the path of a fit of the same model by NUTS, the Laplace approximation is set against that.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import csvr_stan as cs
from common import OUT

data = cs.read_spatial(cs.datasets.fetch("malawi"))
model = cs.Spatial(data, start_year=2000, last_data_year=2018, end_year=2021)
fit = model.laplace(seed=1, engine="embedded")
national = fit.estimates().query("area_id == 'all' and year == 2016").set_index("indicator")
print(fit, fit.diagnostics, national[["median", "lower", "upper"]].round(4), sep="\n\n")

districts, draws = {"area_id": fit.inputs["areas"]["region"].values}, ["chain", "draw"]
survey = data.surveys.query(
    "survey_id == 'DEMO2020PHIA' and indicator == 'prevalence' and sex == 'both' and age_group == '15-49'"
).set_index("area_id")
survey = survey[survey.index.isin(districts["area_id"])]
rho = (
    fit.posterior["prevalence"]
    .sel(area_id=survey.index.to_numpy())
    .interp(year=survey["time"].iloc[0] - 0.5)
    .values[0]
)
size = survey["tested"].to_numpy()
concentration = size / np.exp(fit.posterior["log_clustering"].values[0, :, None])
rng, tested = np.random.default_rng(1), size.round().astype(int)
chance = rng.beta(concentration * rho, concentration * (1 - rho))
for name, p in (("the model's beta-binomial", chance), ("a plain binomial", rho)):
    inside = survey["estimate"].between(
        *np.quantile(rng.binomial(tested, p) / tested, [0.025, 0.975], 0)
    )
    print(f"The 2020 survey: {inside.sum()} of {len(inside)} districts inside the 95% of {name}")

comparison = cs.compare(fit, cs.datasets.fetch("spectrum/demo_mwi2019.PJNZ"))
try:
    naomi = cs.compare(fit, cs.datasets.fetch("reference/naomi_malawi_indicators.csv"))
    print(naomi)
    table = pd.concat([comparison.table, naomi.table.assign(series="Naomi")])
except cs.InputError as error:
    print(error)
    table = comparison.table
shown = table.query("area_id == 'all' and indicator in ['prevalence', 'incidence']")
comparison = replace(comparison, table=shown)
print(comparison)
comparison.plot().savefig(OUT / "malawi_national.png", dpi=150)
for kind in fit.plots:
    fit.plot(kind).savefig(OUT / f"malawi_{kind}.png", dpi=100)

if len(sys.argv) > 1:
    exact = model.sample(engine="embedded") if sys.argv[1] == "--nuts" else cs.load(sys.argv[1])
    for name in ("prevalence", "incidence", "art_coverage", "art_attending"):
        ours, theirs = (
            f.posterior[name].sel(districts).quantile([0.025, 0.5, 0.975], draws).values
            for f in (fit, exact)
        )
        sd = exact.posterior[name].sel(districts).std(draws).values
        varies = sd > 0  # there is no ART in the first years
        shift = abs(ours[1] - theirs[1])[varies] / sd[varies]
        width = (ours[2] - ours[0])[varies] / (theirs[2] - theirs[0])[varies]
        print(
            f"{name}: median within 0.25 sd of NUTS's in {(shift < 0.25).mean():.1%} of "
            f"district-years, width within 20% in {(abs(width - 1) < 0.2).mean():.1%}"
        )
