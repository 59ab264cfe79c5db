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
    model = cs.Csavr(data, country, preset="paper", curve=curve)
    fit = model.sample(**QUIET)
    reports = fit.observations().query("stream == 'diagnoses'")
    missed = (~reports["observed"].between(reports["lower"], reports["upper"])).sum()
    print(
        f"{curve}: R-hat {fit.diagnostics['max_rhat']:.2f}, {fit.diagnostics['divergences']} divergences; "
        f"{missed} of {len(reports)} years of diagnoses missed"
    )
    # EPP-ASM starts ART among the undiagnosed too, as we would if everyone were diagnosed at once.
    draw = fit.posterior.isel(chain=0, draw=-1)
    same = {name: draw[name].values for name in model.priors if name in draw}
    at_once = model.simulate(same | {"log_z1": -2, "log_z2": 8}).prior["aids_deaths"].squeeze()
    deaths = reference.query("indicator == 'aids_deaths' and year >= 1997").set_index("year")[
        "median"
    ]
    for label, ours in (("as fitted", draw["aids_deaths"]), ("all diagnosed", at_once)):
        print(f"  deaths from 1997, {label}: {(ours.to_series() / deaths).median():.2f}")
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
