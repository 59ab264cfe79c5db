"""To CmdStan and back: a folder that runs as it is, and draws made elsewhere."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csvr_stan import files
from csvr_stan.errors import EngineError, InputError
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.inference.nuts import dispersed_starts
from csvr_stan.inference.target import SAMPLER_STATS, Chains, as_chains, unpack

_CHAINS = 4
_COORDINATES = ("n_sheared", "decentring", "attendance_linear", "attendance_centre")
_README = """\
model.stan is the whole program and data.json its data, in the coordinates that csvr-stan would
sample in. init_<chain>.json are starting values near the mode, and metric.json is a dense metric.

From CmdStan's own folder (2.35 or later), build the model:

    make /path/to/this/folder/model

Then, in this folder:

    ./model sample num_chains=4 num_warmup=140 num_samples=1000 adapt delta=0.9 \\
      algorithm=hmc metric=dense_e metric_file=metric.json stepsize=0.2 \\
      data file=data.json init=init.json output file=output.csv

A warm-up below 150 keeps the given metric. To bring the draws back, build the same model in Python:

    fit = model.from_cmdstan("/path/to/this/folder")
"""


def export(
    folder: Path, target: EmbeddedTarget, centre: np.ndarray, covariance: np.ndarray, seed: int
) -> None:
    starts = dispersed_starts(target, centre, covariance, _CHAINS, np.random.default_rng(seed))
    contents = {
        "model.stan": target.code,
        "data.json": target.data_json,
        "metric.json": json.dumps({"inv_metric": covariance.tolist()}),
        "README.txt": _README,
    }
    for chain, start in enumerate(starts, 1):
        contents[f"init_{chain}.json"] = json.dumps(
            {n: start[at].tolist() for n, at in target.layout.items()}
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in contents.items():
        files.write_text(folder / name, text)


def read_run(output: Any, code: str, data: dict[str, Any]) -> tuple[Chains, dict[str, Any]]:
    """CmdStan's draws and the data that made them, which must be these in some coordinates."""
    paths = [
        files.expanded(p) for p in ([output] if isinstance(output, str | os.PathLike) else output)
    ]
    paths = [
        file for path in paths for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])
    ]
    if not paths:
        raise InputError(f"{output}: there are no CSV files")
    target = EmbeddedTarget(code, data)
    chains = _read_draws(paths, target)
    if _reproduces(target, chains):
        return chains, data
    with suppress(OSError, ValueError, KeyError, EngineError):
        exported = json.loads((paths[0].parent / "data.json").read_text("utf-8"))
        changed = {
            name: exported[name]
            for name, x in data.items()
            if _is_coordinate(name, x, exported[name])
        }
        if _reproduces(EmbeddedTarget(code, data | changed), chains):
            return chains, data | changed
    raise InputError(
        f"{paths[0]}: these draws were made with other data, options or priors than this model's"
    )


def _is_coordinate(name: str, ours: Any, theirs: Any) -> bool:
    """Whether an item of the data only says in which coordinates to sample."""
    if name.startswith("prior_") and np.shape(ours) == (5,):
        return theirs[0] == 4 and list(ours[:3]) == [1, *theirs[1:3]]
    return name.endswith(("_rotation", "_precision", "_shift")) or name in _COORDINATES


def _reproduces(target: EmbeddedTarget, chains: Chains) -> bool:
    """Whether the log density moves between draws as theirs did, to within the files' rounding."""
    rows = np.linspace(0, chains.points.shape[1] - 1, 8).astype(int)
    gap = target.evaluate(chains.points[0, rows])[0] - chains.stats["lp"][0, rows]
    return bool(np.ptp(gap) < 0.05 + 2e-5 * np.abs(chains.stats["lp"]).max())


def _read_draws(paths: Sequence[Path], target: EmbeddedTarget) -> Chains:
    """CmdStan's CSV files, one a chain, without any saved warm-up."""
    tables = [_kept_draws(path) for path in paths]
    if any(table.shape != tables[0].shape or list(table) != list(tables[0]) for table in tables):
        raise InputError(
            f"{', '.join(map(str, paths))}: the chains differ in their columns or lengths"
        )
    variables = unpack(list(tables[0]), np.stack(tables))
    sizes = {name: (at.stop - at.start,) for name, at in target.layout.items()}
    if any(
        name not in variables or variables[name].shape[2:] != size for name, size in sizes.items()
    ):
        raise InputError(f"{paths[0]}: its parameters are not those of this model and its options")
    return as_chains(variables, target.layout)


def _kept_draws(path: Path) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8", errors="replace") as lines:
            header = "".join(
                line for _, line in zip(range(80), lines, strict=False) if line.startswith("#")
            )
        table = pd.read_csv(path, comment="#", dtype=float, encoding_errors="replace")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: not a CmdStan CSV file ({error})") from None
    settings = dict(re.findall(r"(\w+) = (\w+)", header))
    if settings.get("save_warmup") in ("1", "true"):
        table = table[-(-int(settings["num_warmup"]) // int(settings.get("thin", 1))) :]
    if not set(SAMPLER_STATS) <= set(table) or len(table) < 4:
        raise InputError(f"{path}: it holds no draws from CmdStan's sampler")
    if table.iloc[-1, -1:].isna().all() and table.iloc[-2, -1:].notna().all():
        raise InputError(f"{path}: its last row is cut short; the run may not have finished")
    return table
