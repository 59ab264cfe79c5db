"""NUTS from dispersed points near a mode, with a dense metric, run until it can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csvr_stan.inference.mode import forward_precision
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.refinement import Refinement
from csvr_stan.inference.target import Chains, NutsRun, Target

_MOST_ROUNDS = 7  # of draws in one attempt; each after the first is half as long
_HESSIANS = 24
_STEP_ONLY = 149  # the longest warm-up in which Stan keeps the metric that it is given


@dataclass(frozen=True)
class Plan:
    """What is None is chosen, and raised if the draws need it."""

    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    max_depth: int = 8
    budget: int = 250_000  # gradients; sampling is neither extended nor repeated past it
    target_accepts: tuple[float, ...] = (0.85, 0.95, 0.99)  # a divergence sets off the next
    round_draws: int = 600
    thin: int = 1  # of automatic rounds, to save memory
    pilot_draws: int = 80  # a chain; 0 keeps the first metric


def sample(
    target: Target,
    centre: np.ndarray,
    covariance: np.ndarray,
    plan: Plan,
    seed: int,
    is_enough: Callable[[Chains], bool],
    progress: Progress,
    refinement: Refinement | None = None,
) -> tuple[Chains, list[str]]:
    """The kept draws, and a note of each time that sampling changed course.

    With a ``refinement``, its draft stands in for the target if the pilot run finds it close.
    """
    if refinement:
        target, centre = refinement.draft, centre - refinement.shift
    rng = np.random.default_rng(seed)
    notes: list[str] = []
    costs: list[float] = []

    def run(text: str, settings: NutsRun) -> Chains:
        with progress.stage(text, settings.chains * (settings.warmup + settings.draws)):
            chains = target.sample(replace(settings, seed=int(rng.integers(2**31))), progress)
        costs.append(chains.stats["n_steps"].sum())
        return chains

    def affordable() -> bool:
        return sum(costs) + costs[-1] <= plan.budget

    def onward(settings: NutsRun, chains: Chains) -> NutsRun:
        step_size = float(np.median(chains.stats["step_size"]))
        return replace(settings, starts=chains.points[:, -1], step_size=step_size)

    def one_round(text: str, settings: NutsRun) -> Chains:
        thin = 1 if plan.draws else plan.thin
        chains = run(text, settings).thinned(thin)
        for _ in range(thin - 1):
            chains = chains.followed_by(
                run(text, replace(onward(settings, chains), warmup=0)).thinned(thin)
            )
        costs[-thin:] = [sum(costs[-thin:])]
        return chains

    warmup = min(60 if plan.warmup is None else plan.warmup // 2, _STEP_ONLY)
    settings = NutsRun(
        starts=dispersed_starts(target, centre, covariance, plan.chains, rng),
        inverse_metric=covariance,
        warmup=warmup,
        draws=plan.draws or plan.round_draws,
        seed=seed,
        chains=plan.chains,
        step_size=0.2,
        max_depth=plan.max_depth,
    )
    if plan.pilot_draws:
        draws = plan.pilot_draws if plan.warmup is None else max(plan.warmup - warmup, 20)
        pilot = run("Warming up", replace(settings, warmup=warmup // 2, draws=draws, max_depth=7))
        covariance = refined_metric(target, pilot.points, covariance)
        settings = replace(onward(settings, pilot), inverse_metric=covariance)
        if refinement and not refinement.is_close(pilot):
            notes.append("The coarse grid was too far from this model's, so NUTS ran on its own.")
            settings = replace(settings, starts=pilot.points[:, -1] + refinement.shift)
            target, refinement = refinement.exact, None

    def kept(done: Chains | None, latest: Chains) -> Chains:
        if refinement:
            with progress.stage("Refining the draws"):
                latest = refinement(latest)
        return done.followed_by(latest) if done else latest

    for accept in [plan.target_accept] if plan.target_accept else plan.target_accepts:
        settings = replace(settings, target_accept=accept)
        may_retry = not plan.target_accept and accept != plan.target_accepts[-1]
        chains, latest = None, one_round("Sampling", settings)
        for rounds_left in reversed(range(1 if plan.draws else _MOST_ROUNDS)):
            divergences = int(latest.stats["diverging"].sum())
            if divergences and may_retry and affordable():
                break
            chains = kept(chains, latest)
            if divergences or not rounds_left or is_enough(chains) or not affordable():
                return chains, notes
            further = replace(onward(settings, latest), warmup=0, draws=settings.draws // 2)
            latest = one_round("Sampling further", further)
        notes.append(
            f"A run at a target acceptance rate of {accept} had {divergences} divergent "
            "transitions. Its draws were set aside and it was repeated with smaller steps."
        )
        if plan.pilot_draws:
            covariance = refined_metric(target, latest.points, covariance)
        settings = replace(onward(settings, latest), inverse_metric=covariance)
    raise AssertionError("the last attempt returns")


def dispersed_starts(
    target: Target,
    centre: np.ndarray,
    covariance: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Points at twice the approximation's spread, drawn in wherever the density is negligible."""
    offsets = 2 * rng.standard_normal((chains, len(centre))) @ np.linalg.cholesky(covariance).T
    floor = target.evaluate(centre[None])[0][0] - 4 * len(centre) - 20
    for _ in range(40):
        if not (too_far := ~(target.evaluate(centre + offsets)[0] > floor)).any():
            break
        offsets[too_far] *= 0.75
    return centre + offsets


def refined_metric(target: Target, points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of their gradients' covariance.

    For a normal posterior this is exact with few draws, since the two errors cancel. Both are
    shrunk a little towards the metric in use. With too few draws for that, the metric in use stands
    in for the first, and the mean of minus the Hessian, which has the same expectation, for the second.
    """
    flat = points.reshape(-1, points.shape[-1])
    flat = flat[:: max(len(flat) // 500, 1)]
    root, size = np.linalg.cholesky(covariance), flat.shape[1]
    if len(flat) > 3 * size:
        gradients = target.evaluate(flat)[1] @ root
        gradients = gradients[np.isfinite(gradients).all(axis=1)]
        spread, pull = (
            (len(x) * np.atleast_2d(np.cov(x.T)) + 5 * np.eye(size)) / (len(x) + 5)
            for x in (np.linalg.solve(root, flat.T).T, gradients)
        )
    else:
        some = flat[np.linspace(0, len(flat) - 1, _HESSIANS).astype(int)]
        spread, pull = (
            np.eye(size),
            root.T @ sum(forward_precision(target, x) for x in some) @ root / len(some),
        )
        values, axes = np.linalg.eigh(pull)
        pull = axes * np.maximum(values, 0.1) @ axes.T
    half, inverse_half = _power(pull, 0.5), _power(pull, -0.5)
    metric = root @ inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half @ root.T
    return (metric + metric.T) / 2


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-12) ** exponent @ axes.T
