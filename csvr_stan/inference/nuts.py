"""NUTS from dispersed points near a mode, with a dense metric, run until it can be trusted."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from csvr_stan.inference import convergence
from csvr_stan.inference.mode import forward_precision
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.refinement import Refinement
from csvr_stan.inference.target import Chains, NutsRun, Target

_WORTH_ANNOUNCING = 90  # seconds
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
    target_accepts: tuple[float, ...] = (0.93, 0.98, 0.995)  # a divergence sets off the next
    round_draws: int = 400  # a chain; each round after the first is half as long
    most_rounds: int = 14
    thin: int = 1  # of automatic rounds, to save memory
    short_paths: bool = False  # for a nearly normal posterior; see _short_depth()
    pilot_draws: int = 100  # a chain; 0 keeps the first metric
    pilot_depth: int = 7


def sample(
    target: Target,
    centre: np.ndarray,
    covariance: np.ndarray,
    plan: Plan,
    seed: int,
    is_enough: Callable[[Chains], bool],
    progress: Progress,
    refinement: Refinement | None = None,
    is_promising: Callable[[np.ndarray], bool] = lambda points: True,
) -> tuple[Chains, list[str]]:
    """The kept draws, and a note of each time that sampling changed course.

    With a ``refinement``, its draft stands in for the target if the pilot run finds it close.
    ``is_promising`` is a cheap look at the points, which spares ``is_enough`` while they mix poorly.
    """
    if refinement:
        target = refinement.draft
    rng = np.random.default_rng(seed)
    notes: list[str] = []
    costs: list[float] = []

    def run(text: str, settings: NutsRun) -> Chains:
        with progress.stage(text, settings.chains * (settings.warmup + settings.draws)):
            chains = target.sample(replace(settings, seed=int(rng.integers(2**31))), progress)
        costs.append(chains.stats["n_steps"].sum())
        return chains

    def affordable(gradients: float) -> bool:
        return sum(costs) + gradients <= plan.budget

    def onward(settings: NutsRun, chains: Chains) -> NutsRun:
        step_size = float(np.median(chains.stats["step_size"]))
        return replace(settings, starts=chains.points[:, -1], step_size=step_size)

    def one_round(text: str, settings: NutsRun, may_stop: bool = False) -> Chains:
        """``may_stop`` at a divergence, since the draws will then be set aside."""
        thin = 1 if plan.draws else plan.thin
        chains = run(text, settings).thinned(thin)
        for _ in range(thin - 1):
            if may_stop and chains.stats["diverging"].any():
                break
            chains = chains.followed_by(
                run(text, replace(onward(settings, chains), warmup=0)).thinned(thin)
            )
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
    for is_last_pilot in (False, True) if plan.pilot_draws else ():
        draws = plan.pilot_draws if plan.warmup is None else max(plan.warmup - warmup, 20)
        short = replace(settings, warmup=warmup // 2, draws=draws, max_depth=plan.pilot_depth)
        pilot = run("Warming up", short)
        covariance = refined_metric(target, pilot.points, covariance)
        settings = replace(onward(settings, pilot), inverse_metric=covariance)
        if not refinement:
            break
        is_close, target = refinement.align(pilot, covariance), refinement.draft
        if is_close:
            break
        if is_last_pilot:
            notes.append("The coarse grid was too far from this model's, so NUTS ran on its own.")
            target, refinement = refinement.exact, None

    def tuned(settings: NutsRun) -> tuple[NutsRun, float]:
        """One step size for all chains, since each one's own is noisy; and the gradients in a draw."""
        started, short = time.perf_counter(), replace(settings, draws=10)
        trial = run("Tuning the step", short)
        each = float(trial.stats["n_steps"].mean() * plan.chains)
        pace = (time.perf_counter() - started) / (each * (short.warmup + short.draws))
        left = each * plan.draws if plan.draws else plan.budget - sum(costs)
        usual = each * (plan.draws or 2 * plan.round_draws * plan.thin)
        if pace * min(usual, left) > _WORTH_ANNOUNCING:
            progress.announce(
                f"This posterior is slow to sample: allow up to {np.ceil(pace * left / 60):.0f} "
                "minutes. The methods laplace and map give a quick look."
            )
        return replace(onward(settings, trial), warmup=0), each * plan.thin

    def attempt(settings: NutsRun, each: float, may_retry: bool) -> tuple[Chains, bool]:
        """Rounds of draws until they are enough, or are to be set aside for a divergence."""
        most = max(int((plan.budget - sum(costs)) / each) // plan.thin * plan.thin, 25 * plan.thin)
        settings = replace(settings, draws=plan.draws or min(plan.round_draws, most))
        further = replace(settings, draws=settings.draws // 2)
        if plan.short_paths and not plan.draws:
            settings = replace(settings, max_depth=min(_short_depth(settings), plan.max_depth))
        retry_cost = 2 * each * settings.draws
        may_stop = may_retry and affordable(1.5 * retry_cost)
        rounds, seen = [one_round("Sampling", settings, may_stop)], 0
        kept: list[Chains] = []
        if plan.short_paths and _mixes_well(rounds[0].points):
            further = replace(further, max_depth=settings.max_depth)
        while True:
            diverged = bool(rounds[-1].stats["diverging"].any())
            if diverged and may_retry and affordable(retry_cost):
                return reduce(Chains.followed_by, rounds), False
            is_last = bool(plan.draws) or len(rounds) == plan.most_rounds or diverged
            is_last = is_last or not affordable(each * further.draws)
            if is_last or is_promising(np.concatenate([r.points for r in rounds], axis=1)):
                latest, seen = reduce(Chains.followed_by, rounds[seen:]), len(rounds)
                if refinement:
                    with progress.stage("Refining the draws"):
                        latest = refinement(latest)
                kept = [reduce(Chains.followed_by, [*kept, latest])]
                if is_last or is_enough(kept[0]):
                    return kept[0], True
                rounds = [replace(done, variables={}) for done in rounds]  # they are in `kept`
            rounds.append(one_round("Sampling further", onward(further, rounds[-1])))

    discarded: list[dict[str, float]] = []
    accepts = [plan.target_accept] if plan.target_accept else plan.target_accepts
    for accept in accepts:
        steady, each = tuned(replace(settings, target_accept=accept))
        chains, is_kept = attempt(steady, each, accept != accepts[-1])
        if is_kept:
            return replace(chains, discarded=tuple(discarded)), notes
        draws, divergences = chains.stats["lp"].size, int(chains.stats["diverging"].sum())
        discarded.append({"target_accept": accept, "draws": draws, "divergences": divergences})
        notes.append(
            f"A run at a target acceptance rate of {accept} had {divergences} divergent "
            "transitions. Its draws were set aside and it was repeated with smaller steps."
        )
        if refinement:
            refinement.log_weights.clear()
        if plan.pilot_draws:
            covariance = refined_metric(target, chains.points, covariance)
        if plan.short_paths:  # on a bent ridge, a wider metric only diverges again
            covariance = widened(covariance, chains.points)
        settings = replace(onward(settings, chains), inverse_metric=covariance)
    raise AssertionError("the last attempt is kept")


def _short_depth(settings: NutsRun) -> int:
    """The least depth whose path is a third of a normal posterior's orbit.

    NUTS runs on to half an orbit or more, and lands about as far from the centre as it began. That
    serves means, but R-hat and the ends of intervals need the distance to change.
    """
    return int(np.ceil(np.log2(2 * np.pi / 3 / settings.step_size + 1)))


def _mixes_well(points: np.ndarray) -> bool:
    """Whether every coordinate gains an independent draw in five or fewer."""
    bulk = convergence.statistics(points.transpose(2, 0, 1))[1]
    return bool((5 * bulk >= points.shape[0] * points.shape[1]).all())


def dispersed_starts(
    target: Target,
    centre: np.ndarray,
    covariance: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Points at twice the approximation's spread, drawn in wherever the density is negligible."""
    offsets = 2 * rng.standard_normal((chains, len(centre))) @ np.linalg.cholesky(covariance).T
    # In many dimensions, the energy of a wider start would throw a chain far into some tail.
    floor = target.evaluate(centre[None])[0][0] - min(4 * len(centre) + 20, len(centre) / 2 + 300)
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
    root, size = np.linalg.cholesky(covariance), flat.shape[1]
    flat = flat[:: max(len(flat) // max(500, 4 * size), 1)]
    if len(flat) > 2 * size:
        worth = 5 if len(flat) > 4 * size else size / 5  # of the metric in use, in draws
        gradients = target.evaluate(flat)[1] @ root
        gradients = gradients[np.isfinite(gradients).all(axis=1)]
        spread, pull = (
            (len(x) * np.atleast_2d(np.cov(x.T)) + worth * np.eye(size)) / (len(x) + worth)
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


def widened(metric: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Up to twice as wide in the few directions where the draws spread well beyond it.

    Smaller steps leave room for that, and those directions would otherwise set the length of the run.
    """
    flat, root = points.reshape(-1, len(metric)), np.linalg.cholesky(metric)
    if len(flat) < 10 * len(metric):  # chance alone would spread them
        return metric
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(root, flat.T))))
    wider = root @ axes * np.sqrt(np.clip(values / 1.5, 1, 4))
    return wider @ wider.T


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-12) ** exponent @ axes.T
