"""The reference engine: CmdStan, through cmdstanpy."""

import hashlib
import json
import logging
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
import pandas as pd
from filelock import FileLock

from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.engines.installation import Installation
from csvr_stan.errors import EngineError
from csvr_stan.files import cache_directory
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.target import (
    Chains,
    NutsRun,
    Variables,
    cores,
    unpack,
)

_DIGITS = 17
_EXECUTABLE = "model.exe" if os.name == "nt" else "model"


def compiled(code: str, installation: Installation, progress: Progress) -> Path:
    """The program's executable, from a cache that concurrent runs may share."""
    assert installation.path is not None
    local = installation.path / "make" / "local"
    settings = local.read_text(encoding="utf-8", errors="replace") if local.is_file() else ""
    key = json.dumps(
        [code, settings, installation.label, str(installation.path), platform.machine()]
    )
    executable = (
        cache_directory("models") / hashlib.sha256(key.encode()).hexdigest()[:20] / _EXECUTABLE
    )
    if executable.exists():
        return executable
    executable.parent.mkdir(parents=True, exist_ok=True)
    progress.announce(
        f"{installation.label} must compile this model once, which takes minutes. "
        "`--engine embedded` starts at once."
    )
    with progress.stage("Compiling"), FileLock(executable.with_name("lock")), _scratch() as folder:
        if not executable.exists():
            (folder / "model.stan").write_text(code, encoding="utf-8")
            with _failures("compile the model"):
                built = cmdstanpy.compile_stan_file(folder / "model.stan")
            os.replace(shutil.copy(built, executable.with_name("partial")), executable)
    return executable


class CmdStanTarget:
    engine = "cmdstan"

    def __init__(self, executable: Path, local: EmbeddedTarget, version: str) -> None:
        self.version, self.layout = version, local.layout
        self._executable, self._local = executable, local
        with _failures("start"):
            self._model = cmdstanpy.CmdStanModel(exe_file=executable)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = np.array_split(points, min(cores(), len(points) // 100 + 1))
        with ThreadPoolExecutor(len(parts)) as pool:
            rows = np.vstack(list(pool.map(self._log_prob, parts)))
        return np.where(np.isfinite(rows).all(axis=1), rows[:, 0], -np.inf), rows[:, 1:]

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._local.values(points)  # CmdStan would work out every gradient too

    def _log_prob(self, points: np.ndarray) -> np.ndarray:
        # cmdstanpy's log_prob() starts a process for each point; the executable takes many.
        rows = np.full((len(points), 1 + points.shape[1]), np.nan)
        done = 0
        with self._run() as folder:
            while done < len(points):  # CmdStan stops at a point that the program rejects
                self._write(points[done:], folder / "at.csv")
                table = self._call(folder, "log_prob", "constrained_params=at.csv", check=False)
                rows[done : done + len(table)] = table.to_numpy().reshape(-1, rows.shape[1])
                done += len(table) + 1
        return rows

    def optimize(self, start: np.ndarray, seed: int) -> np.ndarray:
        with self._run() as folder, _failures("optimise"):
            result = self._model.optimize(
                **self._common(folder, seed),
                inits=self._local.named(start),
                require_converged=False,
            )
            if not result.converged:
                return start
            variables = unpack(result.column_names, result.optimized_params_np)
        return self._local.points(variables, 0)

    def sample(self, run: NutsRun, progress: Progress) -> Chains:
        with self._run() as folder, _failures("sample"):
            metric: dict[str, Any] = {}
            if run.inverse_metric is not None:
                metric = {"metric": "dense_e", "inv_metric": run.inverse_metric}
            inits: Any = None if run.starts is None else [self._local.named(s) for s in run.starts]
            fit = self._model.sample(
                **self._common(folder, run.seed),
                **metric,
                **({"adapt_delta": run.target_accept} if run.warmup else {"adapt_engaged": False}),
                chains=run.chains,
                parallel_chains=min(run.chains, cores()),
                inits=inits,
                iter_warmup=run.warmup,
                iter_sampling=run.draws,
                step_size=run.step_size,
                max_treedepth=run.max_depth,
                show_progress=progress.live,
            )
            variables = unpack(fit.column_names, fit.draws().swapaxes(0, 1))
        return self._local.chains(variables)

    def generate(self, points: np.ndarray, seed: int) -> Variables:
        with self._run() as folder:
            self._write(points, folder / "fitted.csv")
            table = self._call(
                folder, "generate_quantities", "fitted_params=fitted.csv", "random", f"seed={seed}"
            )
        if len(table) != len(points):
            raise EngineError(f"CmdStan gave outputs for {len(table)} of {len(points)} draws")
        # CmdStan's generate_quantities leaves out the transformed parameters.
        return self._bare.generate(points, seed) | unpack(list(table), table.to_numpy())

    @cached_property
    def _bare(self) -> EmbeddedTarget:
        return EmbeddedTarget(self._local.code, json.loads(self._local.data_json), outputs=False)

    def _write(self, points: np.ndarray, path: Path) -> None:
        """As draws, since CmdStan scrambles a JSON array of points."""
        table = pd.DataFrame(self._local.declared(points), columns=self._local.columns)
        table.insert(0, "lp__", 0.0)
        table.to_csv(path, index=False)

    @staticmethod
    def _common(folder: Path, seed: int) -> dict[str, Any]:
        data = str(folder / "data.json")
        return {"data": data, "seed": seed, "output_dir": folder, "sig_figs": _DIGITS}

    @contextmanager
    def _run(self) -> Iterator[Path]:
        with _scratch() as folder:
            (folder / "data.json").write_text(self._local.data_json, encoding="utf-8")
            yield folder

    def _call(self, folder: Path, *arguments: str, check: bool = True) -> pd.DataFrame:
        files = ["data", "file=data.json", "output", "file=out.csv", f"sig_figs={_DIGITS}"]
        (folder / "out.csv").unlink(missing_ok=True)
        done = subprocess.run(
            [self._executable, *arguments, *files],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
        try:
            if not (check and done.returncode):
                return _read(folder / "out.csv")
        except (OSError, pd.errors.EmptyDataError):
            pass
        raise EngineError(f"CmdStan's {arguments[0]} failed: {(done.stdout + done.stderr)[-800:]}")


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, comment="#", dtype=float, encoding_errors="replace")


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="csvr-stan-") as folder:
        yield Path(folder)


@contextmanager
def _failures(action: str) -> Iterator[None]:
    """Our own error for cmdstanpy's, and none of its chatter: the fit reports its own warnings."""
    logger = cmdstanpy.utils.get_logger()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise EngineError(
            f"CmdStan could not {action}: {str(error)[-2000:]}\n"
            "`--engine embedded` needs no CmdStan; `csvr-stan doctor` shows what was found."
        ) from None
    finally:
        logger.setLevel(level)
