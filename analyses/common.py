"""What the analysis scripts share: where they write, and how a study runs its fits."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from csvr_stan.runner import results_of

OUT = Path(__file__).parent / "output"
OUT.mkdir(exist_ok=True)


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
    tables, errors = results_of(function, tasks, given.workers, given.scheduler)
    for name, error in errors.items():
        print(f"{name} failed: {error}")
    return pd.concat(tables.values(), ignore_index=True)
