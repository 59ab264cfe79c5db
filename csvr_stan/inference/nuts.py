"""NUTS from dispersed points near a mode, with a dense metric, run until it can be trusted."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from csvr_stan.inference import convergence
from csvr_stan.inference.metric import dispersed_starts, refined_metric, widened
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.refinement import Refinement
from csvr_stan.inference.target import Chains, NutsRun, Target

_WORTH_ANNOUNCING = 90  # seconds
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
    sampler = _Sampler(target, plan, np.random.default_rng(seed), progress, refinement)
    settings = sampler.warmed_up(centre, covariance, seed)
    discarded: list[dict[str, float]] = []
    accepts = [plan.target_accept] if plan.target_accept else plan.target_accepts
    for accept in accepts:
        steady, each = sampler.tuned(replace(settings, target_accept=accept))
        chains, is_kept = sampler.attempt(
            steady, each, accept != accepts[-1], is_enough, is_promising
        )
        if is_kept:
            return replace(chains, discarded=tuple(discarded)), sampler.notes
        draws, divergences = chains.stats["lp"].size, int(chains.stats["diverging"].sum())
        discarded.append({"target_accept": accept, "draws": draws, "divergences": divergences})
        sampler.notes.append(
            f"A run at a target acceptance rate of {accept} had {divergences} divergent "
            "transitions. Its draws were set aside and it was repeated with smaller steps."
        )
        settings = sampler.to_repeat(settings, chains)
    raise AssertionError("the last attempt is kept")


@dataclass
class _Sampler:
    """The stages of sample(), and the gradients that they have spent."""

    exact: Target
    plan: Plan
    rng: np.random.Generator
    progress: Progress
    refinement: Refinement | None
    notes: list[str] = field(default_factory=list)
    spent: float = 0.0

    @property
    def target(self) -> Target:
        return self.refinement.draft if self.refinement else self.exact

    @property
    def left(self) -> float:
        return self.plan.budget - self.spent

    def run(self, text: str, settings: NutsRun) -> Chains:
        with self.progress.stage(text, settings.chains * (settings.warmup + settings.draws)):
            seeded = replace(settings, seed=int(self.rng.integers(2**31)))
            chains = self.target.sample(seeded, self.progress)
        self.spent += chains.stats["n_steps"].sum()
        return chains

    def warmed_up(self, centre: np.ndarray, covariance: np.ndarray, seed: int) -> NutsRun:
        """Settings after a pilot run, which refines the metric and corrects any draft."""
        plan = self.plan
        warmup = min(60 if plan.warmup is None else plan.warmup // 2, _STEP_ONLY)
        settings = NutsRun(
            starts=dispersed_starts(self.target, centre, covariance, plan.chains, self.rng),
            inverse_metric=covariance,
            warmup=warmup,
            draws=plan.draws or plan.round_draws,
            seed=seed,
            chains=plan.chains,
            step_size=0.2,
            max_depth=plan.max_depth,
        )
        if not plan.pilot_draws:
            return settings
        draws = plan.pilot_draws if plan.warmup is None else max(plan.warmup - warmup, 20)
        for _ in range(2):
            short = replace(settings, warmup=warmup // 2, draws=draws, max_depth=plan.pilot_depth)
            pilot = self.run("Warming up", short)
            covariance = refined_metric(self.target, pilot.points, covariance)
            settings = replace(_onward(settings, pilot), inverse_metric=covariance)
            if not self.refinement or self.refinement.align(pilot, covariance):
                return settings
        self.notes.append("The coarse grid was too far from this model's, so NUTS ran on its own.")
        self.refinement = None
        return settings

    def tuned(self, settings: NutsRun) -> tuple[NutsRun, float]:
        """One step size for all chains, since each one's own is noisy; and the gradients in a draw."""
        plan, started, short = self.plan, time.perf_counter(), replace(settings, draws=10)
        trial = self.run("Tuning the step", short)
        each = float(trial.stats["n_steps"].mean() * plan.chains)
        pace = (time.perf_counter() - started) / (each * (short.warmup + short.draws))
        left = each * plan.draws if plan.draws else self.left
        usual = each * (plan.draws or 2 * plan.round_draws * plan.thin)
        if pace * min(usual, left) > _WORTH_ANNOUNCING:
            self.progress.announce(
                f"This posterior is slow to sample: allow up to {np.ceil(pace * left / 60):.0f} "
                "minutes. The methods laplace and map give a quick look."
            )
        return replace(_onward(settings, trial), warmup=0), each * plan.thin

    def one_round(self, text: str, settings: NutsRun, may_stop: bool = False) -> Chains:
        """``may_stop`` at a divergence, since the draws will then be set aside."""
        thin = 1 if self.plan.draws else self.plan.thin
        chains = self.run(text, settings).thinned(thin)
        for _ in range(thin - 1):
            if may_stop and chains.stats["diverging"].any():
                break
            chains = chains.followed_by(self.run(text, _onward(settings, chains)).thinned(thin))
        return chains

    def attempt(
        self,
        settings: NutsRun,
        each: float,
        may_retry: bool,
        is_enough: Callable[[Chains], bool],
        is_promising: Callable[[np.ndarray], bool],
    ) -> tuple[Chains, bool]:
        """Rounds of draws until they are enough, or are to be set aside for a divergence."""
        plan = self.plan
        most = max(int(self.left / each) // plan.thin * plan.thin, 25 * plan.thin)
        settings = replace(settings, draws=plan.draws or min(plan.round_draws, most))
        further = replace(settings, draws=settings.draws // 2)
        if plan.short_paths and not plan.draws:
            settings = replace(settings, max_depth=min(_short_depth(settings), plan.max_depth))
        retry_cost = 2 * each * settings.draws
        may_stop = may_retry and 1.5 * retry_cost <= self.left
        rounds, seen = [self.one_round("Sampling", settings, may_stop)], 0
        kept: list[Chains] = []
        if plan.short_paths and _mixes_well(rounds[0].points):
            further = replace(further, max_depth=settings.max_depth)
        while True:
            diverged = bool(rounds[-1].stats["diverging"].any())
            if diverged and may_retry and retry_cost <= self.left:
                return reduce(Chains.followed_by, rounds), False
            is_last = bool(plan.draws) or len(rounds) == plan.most_rounds or diverged
            is_last = is_last or each * further.draws > self.left
            if is_last or is_promising(np.concatenate([r.points for r in rounds], axis=1)):
                latest, seen = reduce(Chains.followed_by, rounds[seen:]), len(rounds)
                if self.refinement:
                    with self.progress.stage("Refining the draws"):
                        latest = self.refinement(latest)
                kept = [reduce(Chains.followed_by, [*kept, latest])]
                if is_last or is_enough(kept[0]):
                    return kept[0], True
                rounds = [replace(done, variables={}) for done in rounds]  # they are in `kept`
            rounds.append(self.one_round("Sampling further", _onward(further, rounds[-1])))

    def to_repeat(self, settings: NutsRun, chains: Chains) -> NutsRun:
        """Settings that have learnt from draws which are set aside."""
        covariance = settings.inverse_metric
        assert covariance is not None
        if self.refinement:
            self.refinement.log_weights.clear()
        if self.plan.pilot_draws:
            covariance = refined_metric(self.target, chains.points, covariance)
        if self.plan.short_paths:  # on a bent ridge, a wider metric only diverges again
            covariance = widened(covariance, chains.points)
        return replace(_onward(settings, chains), inverse_metric=covariance)


def _onward(settings: NutsRun, chains: Chains) -> NutsRun:
    step_size = float(np.median(chains.stats["step_size"]))
    return replace(settings, starts=chains.points[:, -1], step_size=step_size)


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
