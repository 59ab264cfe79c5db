"""Fit both national models to every real series with the defaults, and set them beside the references.

The fits are kept in output/countries. A reference was mostly fitted to the same reports, so it is a
comparison and no truth.
"""

import argparse

import numpy as np
import pandas as pd

import csvr_stan as cs
from common import OUT, QUIET, country_fit_path, country_model, country_tables

DIAGNOSES = ["diagnoses", "hiv_diagnoses", "aids_diagnoses"]


def described(fit: cs.Fit, name: str) -> dict[str, object]:
    reports = fit.observations().query("stream in @DIAGNOSES")
    reports = reports.groupby("year")[["expected", "observed"]].sum()
    large = reports[reports["observed"] >= 50]
    recent = fit.posterior.sel(year=slice(2000, None))
    row = {
        "years": f"{reports.index.min()}-{reports.index.max()}",
        "reliable": fit.reliable,
        "seconds": fit.diagnostics["seconds"],
        "diagnoses": reports["expected"].sum() / reports["observed"].sum(),
        "worst year": np.abs(large["expected"] / large["observed"] - 1).max(),
        "years to diagnosis": float(recent["time_to_diagnosis"].mean("year").median()),
    }
    if (path := country_tables()[name].with_suffix(".reference.csv")).exists():
        theirs = pd.read_csv(path).query("indicator == 'infections' and year >= 2000")
        theirs = theirs.set_index("year")["median"]
        ours = recent["infections"].median(["chain", "draw"]).to_series()
        row["to reference"] = (ours / theirs).median()
        row["reports to reference"] = (reports["observed"] / theirs).median()
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--reuse", action="store_true", help="keep the fits that are there")
    given = parser.parse_args()
    rows = {}
    for model in ("csavr", "backcalc"):
        for name, table in country_tables().items():
            path = country_fit_path(name, model)
            if not (given.reuse and path.exists()):
                path.parent.mkdir(parents=True, exist_ok=True)
                country_model(model, table).sample(seed=given.seed, **QUIET).save(
                    path, overwrite=True
                )
            rows[model, name] = described(cs.load(path), name)
    table = pd.DataFrame.from_dict(rows, "index")
    table.to_csv(OUT / "countries.csv")
    print(table.round(2).to_string())
