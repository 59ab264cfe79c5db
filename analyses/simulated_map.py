"""A simulated country of square districts, drawn from the spatial model itself.

Run it to see how often the true district incidence lies inside the fitted 95% band; with --by-sex,
that of women and of men.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import csvr_stan as cs

TRUTH = {
    "log_kappa": -3.2,
    "log_initiation": -1.1,
    "initial_prevalence": -2.1,
    "sigma_kappa_level": 0.2,
    "sigma_kappa": 0.05,
    "sigma_art_level": 0.3,
    "sigma_art": 0.1,
    "sigma_prevalence": 0.5,
    "sigma_site": 0.15,
    "sigma_attendance": 0.8,
    "log_theta": -8,
    "log_anc_correlation": -8,
}
YEARS = {"start_year": 2000, "last_data_year": 2018, "end_year": 2021}


def design(rows: int, columns: int, seed: int, by_sex: bool = False) -> dict[str, pd.DataFrame]:
    """Tidy tables with Malawi's kinds and dates of data, and placeholders for the results."""
    rng = np.random.default_rng(seed)
    grid = np.array([[f"d{r:02}_{c:02}" for c in range(columns)] for r in range(rows)])
    areas = pd.DataFrame({"area_id": grid.ravel()})
    size = 2e5 * rng.lognormal(0, 0.5, len(areas))
    pairs = [(grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:]), (grid[:-1, :-1], grid[1:, 1:])]
    yearly = areas.merge(pd.DataFrame({"year": range(2011, 2019)}), how="cross")
    rounds = [("prevalence", year, 300) for year in (2004, 2010, 2015, 2016)]
    rounds += [("art_coverage", 2016, 45), ("recency", 2016, 45)]
    tables = {
        "population": pd.concat(
            [areas.assign(year=y, population=size * 1.03 ** (y - 2000)) for y in (2000, 2021)]
        ),
        "edges": pd.concat(
            [pd.DataFrame({"area_id": a.ravel(), "neighbour_id": b.ravel()}) for a, b in pairs]
        ),
        "surveys": pd.concat(
            [areas.assign(indicator=i, year=y, n_eff=n, estimate=0.1) for i, y, n in rounds]
        ),
        "anc": yearly.assign(tested=10_000, positive=1000),
        "art": yearly.assign(art_current=1000),
    }
    for name, size in (("population", "population"), ("surveys", "n_eff")) * by_sex:
        half = tables[name].assign(**{size: tables[name][size] // 2})
        tables[name] = pd.concat([half.assign(sex=sex) for sex in ("male", "female")])
    return tables


def simulate(
    rows: int, columns: int, seed: int, by_sex: bool = False, **options: Any
) -> tuple[dict[str, pd.DataFrame], cs.Fit]:
    """Tables of simulated data, and the simulation that holds their truth."""
    tables = design(rows, columns, seed, by_sex)
    simulation = cs.Spatial(tables, by_sex=by_sex, **YEARS, **options).simulate(TRUTH, seed=seed)
    drawn = simulation.predicted_table()
    anc, art = (drawn[drawn["stream"] == name] for name in ("anc", "art_counts"))
    surveys = drawn.drop([*anc.index, *art.index]).rename(
        columns={"stream": "indicator", "value": "estimate"}
    )
    return tables | {
        "surveys": surveys.filter(["area_id", "year", "sex", "indicator", "estimate", "tested"]),
        "anc": anc[["area_id", "year", "tested"]].assign(positive=anc["value"] * anc["tested"]),
        "art": art[["area_id", "year"]].assign(art_current=art["value"]),
    }, simulation


def coverage(fit: cs.Fit, simulation: cs.Fit, indicator: str = "incidence") -> float:
    regions = fit.inputs["areas"]["region"].values
    true = simulation.prior[indicator].sel(area_id=regions)[0, 0]
    lower, upper = (
        fit.posterior[indicator].sel(area_id=regions).quantile([0.025, 0.975], ["chain", "draw"])
    )
    return float(((lower <= true) & (true <= upper)).mean())


if __name__ == "__main__":
    by_sex, found = "--by-sex" in sys.argv, []
    names = ("incidence_by_sex", "prevalence_by_sex") if by_sex else ("incidence", "art_attending")
    for seed in range(1, 7):
        tables, simulation = simulate(4 if by_sex else 7, 4, seed, by_sex)
        model = cs.Spatial(tables, by_sex=by_sex, **YEARS)
        fit = model.laplace(draws=500, engine="embedded", progress=False)
        inside = {name: coverage(fit, simulation, name) for name in names}
        found.append({"map": seed, "reliable": fit.reliable, **inside})
    table = pd.DataFrame(found).set_index("map")
    print("The share of true values inside the 95% band", table.round(3), table.mean(), sep="\n\n")
