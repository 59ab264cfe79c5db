"""The experiment of Vesga et al. 2014, on simulated data: three epidemics, each fitted by the grid.

As in the paper, the epidemics have 7, 8 and 10 knots, and diagnosis rates are constant over time
and CD4. The paper does not give its coefficients, so these are ours.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import csvr_stan as cs
from common import OUT
from csvr_stan.results import panels

COEFFICIENTS = {  # from the fourth on
    7: [1.5, 3.0, 3.2, 2.4],
    8: [2.5, 3.5, 2.0, 1.6, 2.2],
    10: [1.0, 3.6, 2.6, 1.2, 1.5, 2.8, 3.0],
}
OPTIONS = {"preset": "paper", "diagnosis": "constant", "population": 2e7}
years = np.arange(1976, 2015)
design = pd.DataFrame({"year": years, "hiv_diagnoses": 1, "aids_diagnoses": 1})
design["postmortem_diagnoses"] = np.where(years >= 1985, 1, np.nan)


def paint(fit: cs.Fit, true: xr.DataArray, axes: Axes) -> None:
    panels.band(axes, fit.posterior["infections"])
    axes.plot(true["year"], true, "--", color=panels.ORANGE, label="Simulated truth")
    panels.finish(axes, "infections per year")


figures = []
for knots, beta in COEFFICIENTS.items():
    truth = {"beta_first": beta[:3], "beta_later": beta[3:], "rho5": 0.25, "omega": 0.0}
    simulation = cs.Backcalc(design, knots=knots, **OPTIONS).simulate(truth, seed=knots)
    started = time.perf_counter()
    choice = cs.Backcalc(simulation.predicted_table(), **OPTIONS).grid(engine="embedded")
    seconds = time.perf_counter() - started

    true = simulation.prior["infections"][0, 0]
    lower, upper = choice.fit.posterior["infections"].quantile([0.025, 0.975], ["chain", "draw"])
    covered = float(((lower <= true) & (true <= upper)).mean())
    print(
        f"\nTrue knots: {knots}. DIC chose {choice.table.index[0]}. The grid took {seconds:.0f} s."
    )
    print(f"The truth is inside the 95% band in {covered:.0%} of years.")
    print(
        choice.table[["dic", "p_dic", "elpd_loo", "max_pareto_k", "converged"]].round(2).to_string()
    )

    figures.append(panels.Panel(f"Simulated with {knots} knots", partial(paint, choice.fit, true)))

panels.compose(figures).savefig(OUT / "vesga_experiment.png", dpi=150)
