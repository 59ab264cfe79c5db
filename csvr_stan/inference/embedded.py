"""The embedded engine: Stan's compiler, maths library and NUTS in a wheel. Only here is stanli used."""

import hashlib
import io
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, redirect_stdout, suppress
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import stanli

from csvr_stan import files
from csvr_stan.errors import EngineError
from csvr_stan.inference.mode import climb
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.target import (
    SAMPLER_STATS,
    Chains,
    Data,
    NutsRun,
    Variables,
    as_chains,
    cores,
    unpack,
)

_WORTH_THREADS = 200  # points, and parameters
_IMPORTED_IN_MAIN = threading.current_thread() is threading.main_thread()


def _has_autodiff() -> bool:
    """Whether stanli's own gradient and serial sampler are safe here.

    It sets up Stan's autodiff only in the thread that loaded it, and crashes in any other, such as
    a Dask worker's. Its BridgeStan interface and its parallel chains set up their own.
    """
    in_main = _IMPORTED_IN_MAIN and threading.current_thread() is threading.main_thread()
    return in_main or not stanli.thread_safe()


@cache
def _compiled(code: str) -> str:
    """Stan's compiler takes seconds over a long program, so its output is kept."""
    key = json.dumps([code, version("stanli"), stanli.build_id()])
    cached = (
        files.cache_directory("models") / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.mir"
    )
    with suppress(OSError):
        return cached.read_text(encoding="utf-8")
    compiled = stanli.stan_to_mir(code)
    with suppress(OSError):  # without a cache that can be written, compile each time
        cached.parent.mkdir(parents=True, exist_ok=True)
        files.write_text(cached, compiled)
    return compiled


def data_json(data: Data) -> str:
    return json.dumps(dict(data), default=lambda array: array.tolist())


class EmbeddedTarget:
    engine = "embedded"

    def __init__(self, code: str, data: Data) -> None:
        self.version = f"stanli {version('stanli')}"
        self.code, self.data_json = code, data_json(data)
        try:
            self._model = stanli.Model(mir=_compiled(code), data=self.data_json)
        except RuntimeError as error:
            raise EngineError(f"Stan refused the program or its data: {error}") from None
        self.size = self._model.n_unconstrained
        columns = self._model.constrained_names[: self.size]
        places = unpack(columns, np.arange(self.size))
        self.layout = {name: slice(int(at[0]), int(at[-1]) + 1) for name, at in places.items()}

    def log_density(self, point: np.ndarray, copy: Any = None) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity wherever either is not finite."""
        copy = copy or (None if _has_autodiff() else self._generator)
        try:
            value, gradient = (
                copy.log_density_gradient(point) if copy else self._model.log_prob_grad(point)
            )
            if np.isfinite(value + gradient.sum()):
                return value, gradient
        except RuntimeError:
            pass
        return -np.inf, np.full(self.size, np.nan)

    def value(self, point: np.ndarray) -> float:
        """The log density alone."""
        try:
            value = self._generator.log_density(point)
        except RuntimeError:
            return -np.inf
        return value if np.isfinite(value) else -np.inf

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype=float)
        values, gradients = np.empty(len(points)), np.empty((len(points), self.size))
        # A model serves one thread, and another copy is worth making only for large problems.
        models = self._copies if min(points.shape) > _WORTH_THREADS else [None]

        def work(k: int) -> None:
            for i in range(k, len(points), len(models)):
                values[i], gradients[i] = self.log_density(points[i], models[k])

        if len(models) == 1:
            work(0)
        else:
            with ThreadPoolExecutor(len(models)) as pool:
                list(pool.map(work, range(len(models))))
        return values, gradients

    @cached_property
    def _copies(self) -> list[Any]:
        others = min(cores(), 8) - 1 if stanli.thread_safe() else 0
        return [self._generator, *(self._bridged() for _ in range(others))]

    def optimize(self, start: np.ndarray, seed: int) -> np.ndarray:
        return climb(self.log_density, start)[0]

    def sample(self, run: NutsRun, progress: Progress) -> Chains:
        fewest = 1 if _has_autodiff() else 2  # threads, and so chains; a spare one is dropped
        chains = max(run.chains, fewest)
        try:
            with redirect_stdout(_Iterations(progress)) if progress.live else nullcontext():
                fit = self._model.sample(
                    chains=chains,
                    parallel_chains=max(min(chains, cores()), fewest),
                    seed=run.seed,
                    warmup=run.warmup,
                    samples=run.draws,
                    inits=None
                    if run.starts is None
                    else np.resize(run.starts, (chains, self.size)),
                    metric="diag_e" if run.inverse_metric is None else "dense_e",
                    inv_metric=run.inverse_metric,
                    step_size=run.step_size,
                    adapt_engaged=run.warmup > 0,
                    delta=run.target_accept,
                    max_depth=run.max_depth,
                    refresh=10 if progress.live else 0,
                )
        except RuntimeError as error:
            raise EngineError(f"NUTS failed: {error}") from None
        variables = unpack(fit.names, fit.draws()[: run.chains])
        stats = unpack(list(SAMPLER_STATS), fit.sampler_stats[: run.chains])
        return as_chains(variables | stats, self.layout)

    def generate(self, points: np.ndarray, seed: int) -> Variables:
        columns = self._generator.param_names(include_tp=True, include_gq=True)
        rng = self._generator.new_rng(seed)
        values = np.full((len(points), len(columns)), np.nan)
        for point, row in zip(np.ascontiguousarray(points, dtype=float), values, strict=True):
            try:
                self._generator.param_constrain(
                    point, include_tp=True, include_gq=True, rng=rng, out=row
                )
            except RuntimeError:  # as in CmdStan, a draw that Stan rejects is all NaN
                row[:] = np.nan
        return unpack(columns, values)

    @cached_property
    def _generator(self) -> Any:
        return self._bridged()

    def _bridged(self) -> Any:
        return stanli.bridgestan_model(mir=_compiled(self.code), data=self.data_json, name="model")


class _Iterations(io.StringIO):
    """Turns the lines that the sampler prints into progress."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._done: dict[str, int] = {}

    def write(self, text: str) -> int:
        for chain, iteration in re.findall(r"Chain \[(\d+)\] Iteration: *(\d+)", text):
            self._progress.advance(int(iteration) - self._done.get(chain, 0))
            self._done[chain] = int(iteration)
        return len(text)
