"""The spatial model on Malawi's 28 districts, beside Naomi and Spectrum.

The surveys are real and the ART and ANC counts simulated, so the results are no estimate for Malawi.
With --nuts, or the path of a fit of the same model by NUTS, the Laplace approximation is set against that.
"""

import sys
from dataclasses import replace

import pandas as pd

import csvr_stan as cs
from common import OUT, malawi

model = cs.Spatial(malawi(), start_year=2000, last_data_year=2018, end_year=2021)
fit = model.laplace(seed=1, engine="embedded")
national = fit.estimates().query("area_id == 'all' and year == 2016").set_index("indicator")
print(fit, fit.diagnostics, national[["median", "lower", "upper"]].round(4), sep="\n\n")

districts, draws = {"area_id": fit.inputs["areas"]["region"].values}, ["chain", "draw"]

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
