"""Simulation-based calibration (Talts et al. 2018) of the two national models, with default priors.

Each replicate draws every parameter from its prior, simulates data, and fits them by NUTS. If the
computation is right, the truth's rank among the posterior draws is uniform. The replicates take
the kinds of series in turn.
"""

from functools import partial
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import chisquare

import csvr_stan as cs
from common import OUT, run_study, study_arguments

KEPT, BINS = 49, 10
# Options that would otherwise follow the data are fixed, so that both steps use one model.
SHARED = {"population": 5e6, "first_year": 1980, "diagnosis_start": 1985, "outbreaks": []}
# kind: the first year of reports, more options, and columns that are given rather than simulated
KINDS: dict[str, tuple[int, dict[str, Any], dict[str, float]]] = {
    "from the start": (1985, {}, {}),
    "mid-epidemic": (1999, {}, {}),
    "outbreak": (1990, {"outbreaks": [2002]}, {}),
    "low ART coverage": (1990, {}, {"art_coverage_pct": 15}),  # back-calculation has no ART
}
MODELS = {
    "csavr": (
        partial(cs.Csavr, **SHARED, priors={"log_z1": cs.Normal(1.1, 0.3)}),
        ["diagnoses", "aids_deaths"],
        ["log_roughness", "log_z2", "logit_testing", "log_cv_diagnoses"],
    ),
    "backcalc": (
        partial(cs.Backcalc, **SHARED),
        ["hiv_diagnoses", "aids_diagnoses"],
        ["log_roughness", "log_diagnosis", "log_drift_sd", "log_cv_hiv_diagnoses"],
    ),
}


def replicate(task: tuple[str, str, int]) -> pd.DataFrame:
    name, kind, seed = task
    build, streams, parameters = MODELS[name]
    first, options, columns = KINDS[kind]

    def model(table: pd.DataFrame) -> cs.Csavr | cs.Backcalc:
        later = {column: np.where(table["year"] > 2000, x, np.nan) for column, x in columns.items()}
        return build(table.assign(**later), **options)

    design = pd.DataFrame({"year": range(first, 2010), **dict.fromkeys(streams, 100)})
    simulation = model(design).simulate(draws=1, seed=seed)
    fit = model(simulation.predicted_table()).sample(
        seed=seed, chains=2, draws=100, target_accept=0.9, engine="embedded", progress=False
    )
    quantities = [(name, None) for name in parameters] + [("undiagnosed", 2009)]
    quantities += [("infections", year) for year in (1985, 2002, 2009)]
    rows = []
    for quantity, year in quantities:
        true, draws = (
            (group[quantity].sel(year=year) if year else group[quantity]).values.ravel()
            for group in (simulation.prior, fit.posterior)
        )
        kept = draws[:: len(draws) // KEPT][:KEPT]
        label = f"{quantity} {year}" if year else quantity
        rows.append({"quantity": label, "rank": int((kept < true[0]).sum())})
    return pd.DataFrame(rows).assign(
        kind=kind, seed=seed, divergences=fit.diagnostics["divergences"]
    )


if __name__ == "__main__":
    parser = study_arguments(__doc__, 100)
    parser.add_argument("model", choices=MODELS)
    given = parser.parse_args()
    names = [f"{given.model} {i}" for i in range(given.replicates)]
    kinds = cycle(kind for kind in KINDS if given.model == "csavr" or not KINDS[kind][2])
    tasks = {name: (given.model, next(kinds), cs.seed_for(name)) for name in names}
    ranks = run_study(replicate, tasks, given)
    ranks.to_csv(OUT / f"calibration_{given.model}.csv", index=False)
    divergent = ranks.groupby("seed")["divergences"].first() > 0
    print(f"{len(divergent)} replicates, all kept; {divergent.sum()} had divergences")
    central = ranks["rank"].between(1, KEPT - 1)  # with probability 0.96
    print("Truth within the range of the draws:", central.groupby(ranks["kind"]).mean().round(3))
    figure, panels = plt.subplots(2, 4, figsize=(13, 6), sharey=True, layout="constrained")
    for axes, (quantity, rank) in zip(
        panels.flat, ranks.groupby("quantity", sort=False)["rank"], strict=True
    ):
        counts = np.bincount(rank * BINS // (KEPT + 1), minlength=BINS)
        print(f"{quantity:22} p = {chisquare(counts).pvalue:.3f}  {counts}")
        axes.bar(np.arange(1, BINS + 1), counts)
        axes.axhline(counts.mean(), color="C1", ls="--")
        axes.set(title=quantity, xlabel="tenth of the rank", ylabel="replicates")
    figure.savefig(OUT / f"calibration_{given.model}.png", dpi=120)
