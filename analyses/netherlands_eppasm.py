"""The paper's preset beside EPP-ASM's case-report branch, curve for curve, on the Dutch data."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET

data, country = map(
    cs.datasets.fetch, ("netherlands/surveillance.csv", "spectrum/Netherlands2017.PJNZ")
)
theirs = pd.read_csv(cs.datasets.fetch("reference/eppasm_netherlands.csv"))


def projected(infections: pd.Series) -> pd.DataFrame:
    """Our projection of these infections, whose logarithm rises by 0.55 a year up to the first."""
    spectrum = cs.read_spectrum(country)
    years = spectrum.data["year"].values
    wanted = np.interp(years, infections.index, infections)
    wanted *= np.exp(0.55 * np.minimum(years - infections.index[0], 0))
    incidence = spectrum.data["incidence"] * 0 + 1e-4
    for _ in range(2):
        table = cs.project(replace(spectrum, data=spectrum.data.assign(incidence=incidence)))
        table = table.pivot(index="year", columns="indicator", values="median")
        incidence = incidence * wanted / table["infections"].reindex(years).bfill().values
    return table


figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
for row, (curve, reference) in zip(panels, theirs.groupby("curve"), strict=True):
    fit = cs.Csavr(data, country, preset="paper", curve=curve).sample(**QUIET)
    reports = fit.observations().query("stream == 'diagnoses'")
    missed = (~reports["observed"].between(reports["lower"], reports["upper"])).sum()
    print(
        f"{curve}: R-hat {fit.diagnostics['max_rhat']:.2f}, {fit.diagnostics['divergences']} divergences; "
        f"{missed} of {len(reports)} years of diagnoses missed"
    )
    medians = reference.pivot(index="year", columns="indicator", values="median")
    same = (projected(medians["infections"]) / medians).loc[1997:, ["plhiv", "aids_deaths"]]
    print(
        "  On their infections, from 1997:", same.agg(["median", "min", "max"]).round(2), sep="\n"
    )
    for axes, (indicator, rows) in zip(row, reference.groupby("indicator"), strict=True):
        rows = rows.set_index("year")
        ours = fit.estimates().query("indicator == @indicator").set_index("year").loc[rows.index]
        ratio = (ours["median"] / rows["median"]).loc[1990:]
        print(
            f"  {indicator} from 1990: median {ratio.median():.2f}, {ratio.min():.2f} to {ratio.max():.2f}"
        )
        for label, band in (("csvr-stan", ours), ("EPP-ASM", rows)):
            axes.plot(band["median"], label=label)
            axes.fill_between(band.index, band["lower"], band["upper"], alpha=0.3)
        seen = fit.observations().query("stream == @indicator")
        axes.plot(seen["year"], seen["observed"], "k.", label="reported")
        axes.set(title=f"{curve}: {indicator}", ylim=0)
panels[0, 0].legend()
figure.savefig(OUT / "netherlands_eppasm.png", dpi=100)
