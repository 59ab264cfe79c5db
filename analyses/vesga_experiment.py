"""The experiment of Vesga et al. 2014, on simulated data: three epidemics, each fitted by the grid.

As in the paper, the epidemics have 7, 8 and 10 knots, and diagnosis rates are constant over time
and CD4. The paper does not give its coefficients, so these are ours.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import csvr_stan as cs
from common import OUT

COEFFICIENTS = {  # from the fourth on
    7: [1.5, 3.0, 3.2, 2.4],
    8: [2.5, 3.5, 2.0, 1.6, 2.2],
    10: [1.0, 3.6, 2.6, 1.2, 1.5, 2.8, 3.0],
}
OPTIONS = {"preset": "paper", "diagnosis": "constant", "population": 2e7}
years = np.arange(1976, 2015)
design = pd.DataFrame({"year": years, "hiv_diagnoses": 1, "aids_diagnoses": 1})
design["postmortem_diagnoses"] = np.where(years >= 1985, 1, np.nan)

figure, panels = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for axes, (knots, beta) in zip(panels, COEFFICIENTS.items(), strict=True):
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

    axes.fill_between(true["year"], lower, upper, alpha=0.3, label="95% interval")
    axes.plot(true["year"], true, "C1--", label="simulated truth")
    axes.set(title=f"Simulated with {knots} knots", ylabel="infections a year")
    axes.legend()

figure.savefig(OUT / "vesga_experiment.png", dpi=150)
