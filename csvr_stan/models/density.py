"""A model as a log density: its Stan data, and the search for its mode in good coordinates."""

import copy
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from csvr_stan.errors import InputError, unknown
from csvr_stan.inference import mode as modes
from csvr_stan.inference.centring import Centring
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.inference.engines import on_engine
from csvr_stan.inference.program import stan_code
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.refinement import Refinement
from csvr_stan.inference.target import Target
from csvr_stan.models.parameters import PriorTable
from csvr_stan.priors import Fixed, Normal, Prior

POSTERIOR = 0  # the value of `objective` in Stan
_SKEWED_MODE = 2.5  # log1p_exp(raw) at the mode: nearly linear there, and logarithmic far below
Values = Mapping[str, float | Sequence[float] | np.ndarray]  # parameters on their priors' scale


@dataclass
class Run:
    """The state of one call of sample(), optimize() or laplace()."""

    method: str
    seed: int
    engine: str
    progress: Progress
    data: dict[str, Any]
    started: float = field(default_factory=time.perf_counter)
    version: str = ""
    local: EmbeddedTarget | None = None
    mode: np.ndarray = field(default_factory=lambda: np.zeros(0))
    settings: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def target(self, local: EmbeddedTarget) -> Target:
        target, notices = on_engine(local, self.engine, self.progress)
        self.local = local
        self.engine, self.version = target.engine, target.version
        self.notices += notices
        return target


class Density(ABC):
    """A Stan program with its data and priors. Nothing about a fit is kept here."""

    name: ClassVar[str]
    priors: PriorTable
    _data: dict[str, Any]  # without the priors that have a name
    _coords: dict[str, Any]
    # Parameters whose elements each have a prior, and the names of those priors
    _listed: Mapping[str, Sequence[str]] = {}

    @property
    def stan_code(self) -> str:
        """The whole Stan program, with its includes written out."""
        return stan_code(self.name)

    @property
    def stan_data(self) -> dict[str, Any]:
        """The data for :attr:`stan_code`, priors included."""
        listed = {
            f"prior_{name}": np.reshape([self.priors[n].encoded() for n in names], (-1, 5))
            for name, names in self._listed.items()
        }
        named = {
            f"prior_{name}": self.priors.get(name, Fixed(0)).encoded()
            for name in re.findall(r"n_free\(prior_(\w+)", self.stan_code)
        }
        return copy.deepcopy(self._data) | named | listed | {"objective": POSTERIOR}

    @abstractmethod
    def _starts(self, rng: np.random.Generator) -> list[Values]:
        """Starting points suggested by the data. What they omit starts at its prior's median."""

    def _scaled_effects(self) -> Mapping[str, str]:
        """Effects written as in stan/functions/effects.stan, and the Stan name of each log scale."""
        return {}

    def _straightened(
        self, data: dict[str, Any], layout: Mapping[str, slice], point: np.ndarray
    ) -> dict[str, Any]:
        """Stan data for coordinates of the model's own. ``point``, the mode, is moved to match."""
        return {}

    def _draft(self, data: dict[str, Any]) -> dict[str, Any]:
        """These Stan data on a coarser grid with the same parameters, or ``data`` itself."""
        return data

    def _matched(
        self, data: dict[str, Any], exact: EmbeddedTarget, mode: np.ndarray
    ) -> dict[str, Any]:
        """A draft's Stan data, adjusted to agree with the model at its mode."""
        return data

    def _refinement(self, run: Run, exact: Target) -> Refinement | None:
        data = self._draft(run.data)
        if data is run.data or run.local is None:
            return None
        data = self._matched(data, run.local, run.mode)
        draft = EmbeddedTarget(self.stan_code, data, outputs=False)
        on_same_engine = on_engine(draft, run.engine, run.progress)[0]
        return Refinement(on_same_engine, exact, np.random.default_rng([run.seed, 1]))

    def _point(
        self, target: Target, values: Values, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """The point for these values. The rest are drawn from the priors, or are their medians."""
        known = {name.removesuffix("_raw"): at for name, at in target.layout.items()}
        names = [n for name in known for n in self._listed.get(name, [name])]
        if wrong := [name for name in values if name not in names]:
            raise InputError(*(unknown("free parameter", name, names) for name in wrong))

        def raw(name: str, size: int) -> np.ndarray:
            prior: Prior | None = self.priors.get(name)
            if name not in values:
                if prior is None:  # standardised effects
                    return rng.standard_normal(size) if rng else np.zeros(size)
                return prior.to_raw(prior.quantile(rng.random(size) if rng else np.full(size, 0.5)))
            given = np.ravel(np.asarray(values[name], float))
            given = prior.to_raw(given) if prior else given
            if given.size not in (1, size) or not np.isfinite(given).all():
                raise InputError(f"{name} needs {size} value(s) within the range of its prior")
            return np.broadcast_to(given, size)

        parts = [
            np.concatenate([raw(n, 1) for n in self._listed[name]])
            if name in self._listed
            else raw(name, at.stop - at.start)
            for name, at in known.items()
        ]
        return np.concatenate(parts)

    def _starting_points(self, target: Target, seed: int) -> list[np.ndarray]:
        return [
            self._point(target, {k: v for k, v in start.items() if self._may_start(k, v, target)})
            for start in self._starts(np.random.default_rng(seed))
        ]

    def _may_start(self, name: str, value: object, target: Target) -> bool:
        """Whether the parameter is free, and its prior allows this starting value."""
        raw = self.priors[name].to_raw(np.asarray(value)) if name in self.priors else 0.0
        return f"{name}_raw" in target.layout and bool(np.isfinite(raw).all())

    def _mode(self, run: Run) -> tuple[EmbeddedTarget, modes.Mode]:
        """The mode, in coordinates that suit the posterior. ``run.data`` is updated to match."""
        draft = EmbeddedTarget(self.stan_code, self._draft(run.data), outputs=False)
        starts = self._starting_points(draft, run.seed)
        is_posterior = run.data["objective"] == POSTERIOR
        mode, rivals = modes.search(draft, draft.log_density, starts, run.progress, is_posterior)
        run.warnings += [self._rival_warning(run, mode, rival) for rival in rivals[:1]]
        point = mode.point.copy()
        if is_posterior:
            run.data |= self._straightened(run.data, draft.layout, point)
            run.data |= self._centred_effects(draft, mode, point)
            if run.method != "map":  # the reported mode is on the priors' own scale
                run.data |= self._unskewed(draft, point)
        local = EmbeddedTarget(self.stan_code, run.data)
        return local, modes.polish(local, local.log_density, point)

    def _centred_effects(
        self, local: Target, mode: modes.Mode, point: np.ndarray
    ) -> dict[str, Any]:
        """Stan data that standardise the effects at every scale. ``point`` is moved to match."""
        effects = {n: s for n, s in self._scaled_effects().items() if f"{s}_raw" in local.layout}
        others = np.ones(len(point), bool)
        for scale in effects.values():
            others[local.layout[f"{scale}_raw"]] = False
        given_scales = mode.conditional_covariance(others)
        changes: dict[str, Any] = {}
        for name, scale in effects.items():
            at = local.layout[f"{name}_raw"]
            sd = np.exp(self.priors[scale].from_raw(point[local.layout[f"{scale}_raw"]])[0])
            changes |= Centring.matching(sd * point[at], sd**2 * given_scales[at, at], sd).data(
                name
            )
            point[at] = 0
        return changes

    def _unskewed(self, local: Target, point: np.ndarray) -> dict[str, Any]:
        """Stan data for family 4 of stan/functions/priors.stan. ``point`` is moved to match."""
        changes = {}
        for p in self.priors.free():
            if p.skew and type(p.prior) is Normal:
                at = local.layout[f"{p.name}_raw"]
                centre = point[at][0] - p.skew * np.log(_SKEWED_MODE)
                changes[f"prior_{p.name}"] = [4, p.prior.mean, p.prior.sd, centre, p.skew]
                point[at] = np.log(np.expm1(_SKEWED_MODE))
        return changes

    def _rival_warning(self, run: Run, best: modes.Mode, rival: modes.Mode) -> str:
        target = EmbeddedTarget(self.stan_code, self._draft(run.data))
        first, second = target.generate(np.array([best.point, rival.point]), 1)["infections"]
        year = int(np.argmax(np.abs(first - second)))
        return (
            "The search found a second mode, with about "
            f"{np.exp(rival.log_mass - best.log_mass):.2g} times the posterior mass of the first. "
            f"They differ most in {self._coords['year'][year]}: {second[year]:,.0f} infections "
            f"against {first[year]:,.0f}. This fit started at the first and may miss the second."
        )

    def _sampling_start(self, run: Run) -> tuple[EmbeddedTarget, np.ndarray, np.ndarray]:
        local, mode = self._mode(run)
        return local, mode.point, mode.covariance

    def _engine_mode(self, run: Run) -> tuple[Target, np.ndarray, bool]:
        target, mode = self._polished_mode(run)
        return target, mode.point, mode.converged

    def _polished_mode(self, run: Run) -> tuple[Target, modes.Mode]:
        """The mode as the chosen engine's own optimiser and gradients have it."""
        local, mode = self._mode(run)
        target = run.target(local)
        if target is local and mode.converged:  # too short a way for the curvature to change
            point = modes.climb(local.log_density, mode.point, mode.covariance)[0]
            mode = modes.Mode(point, *local.log_density(point), mode.precision)
        else:
            found = modes.curvature_at(target, target.optimize(mode.point, run.seed))
            mode = found if found.converged or not mode.converged else mode
        run.mode = mode.point
        return target, mode
