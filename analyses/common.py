"""What the analysis scripts share: where they write, a folder of data, and how a study runs its fits."""

import argparse
import os
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import csvr_stan as cs

OUT = Path(__file__).parent / "output"
OUT.mkdir(exist_ok=True)
QUIET: dict[str, Any] = {"engine": "embedded", "progress": False}
# Naomi's own ART and ANC counts need their owner's approval, so simulated ones stand in.
MALAWI_FILES = (
    "malawi/demo_areas_district28.geojson",
    "malawi/demo_population_district28.csv",
    "malawi/demo_survey_district28.csv",
    "malawi/simulated_anc_testing.csv",
    "malawi/simulated_art_number.csv",
)


def malawi(folder: Path = OUT / "malawi") -> Path:
    """A folder with Malawi's map, population and surveys, and simulated programme counts."""
    folder.mkdir(exist_ok=True)
    for name in MALAWI_FILES:
        shutil.copyfile(cs.datasets.fetch(name), folder / Path(name).name)
    return folder


def country_tables() -> dict[str, Path]:
    """The real case series in the folder `countries` of CSVR_STAN_DATA. See docs/data.md."""
    folder = Path(os.environ.get("CSVR_STAN_DATA", "")) / "countries"
    if not (paths := sorted(p for p in folder.glob("*.csv") if ".reference" not in p.name)):
        raise SystemExit("Set CSVR_STAN_DATA to a folder whose `countries` holds a CSV a series.")
    return {path.stem: path for path in paths}


def country_model(model: str, path: Path, **options: Any) -> cs.Csavr | cs.Backcalc:
    """CSAVR needs a population, though only its rates depend on it."""
    data = cs.read_surveillance(path)
    if model == "backcalc":
        return cs.Backcalc(data, **options)
    if "population" not in data.table:
        options["population"] = round(5000 * data.table["diagnoses"].max())
    return cs.Csavr(data, **options)


def country_fit_path(name: str, model: str) -> Path:
    return OUT / "countries" / f"{name}-{model}" / "fit.nc"


def study_arguments(description: str | None, replicates: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    return parser


def run_study(
    function: Callable[[Any], pd.DataFrame], tasks: Mapping[str, Any], given: argparse.Namespace
) -> pd.DataFrame:
    """The tasks' tables as one, in the tasks' order. Each failure is printed."""
    tables, errors = cs.run_many(function, tasks, given.workers, given.scheduler)
    for name, error in errors.items():
        print(f"{name} failed: {error}")
    return pd.concat(tables.values(), ignore_index=True)
