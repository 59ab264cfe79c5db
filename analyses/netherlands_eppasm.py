"""The paper's preset beside EPP-ASM's case-report branch, curve for curve, on the Dutch data."""

import matplotlib.pyplot as plt
import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET

data, country = map(
    cs.datasets.fetch, ("netherlands/surveillance.csv", "spectrum/Netherlands2017.PJNZ")
)
theirs = pd.read_csv(cs.datasets.fetch("reference/eppasm_netherlands.csv"))
figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
for row, (curve, reference) in zip(panels, theirs.groupby("curve"), strict=True):
    fit = cs.Csavr(data, country, preset="paper", curve=curve).sample(
        draws=400, target_accept=0.95, **QUIET
    )
    reports = fit.observations().query("stream == 'diagnoses'")
    missed = (~reports["observed"].between(reports["lower"], reports["upper"])).sum()
    print(
        f"{curve}: R-hat {fit.diagnostics['max_rhat']:.2f}, {fit.diagnostics['divergences']} divergences; "
        f"{missed} of {len(reports)} years of diagnoses missed"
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
