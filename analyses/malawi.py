"""The spatial model on Malawi's 28 districts, beside Naomi and Spectrum.

The surveys are real and the ART and ANC counts simulated, so the results are no estimate for Malawi.
With --nuts, or the path of a fit of the same model by NUTS, the Laplace approximation is set against that.
"""

import sys
from dataclasses import replace

import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET, agreement, malawi

model = cs.Spatial(malawi(), start_year=2000, last_data_year=2018, end_year=2021)
fit = model.laplace(seed=1, engine="embedded")
national = fit.estimates().query("area_id == 'all' and year == 2016").set_index("indicator")
print(fit, fit.diagnostics, national[["median", "lower", "upper"]].round(4), sep="\n\n")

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

by_sex = cs.Spatial(malawi(), start_year=2000, last_data_year=2018, by_sex=True).laplace(**QUIET)
surveys = cs.read_spatial(malawi()).surveys.query("indicator == 'prevalence' and area_id == 'MWI'")
surveys = surveys.query("age_group == '15-49' and sex != 'both' and time < 2019")
curves = by_sex.posterior["prevalence_by_sex"].sel(area_id="all").median(["chain", "draw"])
surveys["fitted"] = [
    float(curves.sel(sex=r.sex).interp(year=r.time - 0.5)) for r in surveys.itertuples()
]
print(by_sex.diagnostics, surveys[["survey_id", "sex", "estimate", "fitted"]].round(4), sep="\n")

if len(sys.argv) > 1:
    exact = model.sample(engine="embedded") if sys.argv[1] == "--nuts" else cs.load(sys.argv[1])
    print(agreement(fit, exact))
