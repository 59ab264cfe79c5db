"""What the three models share: from Stan data to a Fit."""

import copy
import html
import inspect
import re
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from csvr_stan.errors import InputError, choose, unknown
from csvr_stan.inference import mode as modes
from csvr_stan.inference import nuts
from csvr_stan.inference.centring import Centring
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.inference.engines import ENGINES, on_engine
from csvr_stan.inference.laplace import laplace_draws, single_chain
from csvr_stan.inference.program import stan_code
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.target import Chains, Target
from csvr_stan.models import outputs as out
from csvr_stan.models.options import real_number, whole_number
from csvr_stan.models.parameters import PriorTable
from csvr_stan.priors import Fixed, Normal, Prior
from csvr_stan.results import diagnostics
from csvr_stan.results.fit import Fit

POSTERIOR, LIKELIHOOD, CHI_SQUARED, PRIOR = range(4)  # the values of `objective` in Stan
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


class Model(ABC):
    """A Stan program with its data and priors. Nothing about a fit is kept here."""

    name: ClassVar[str]
    _objectives: ClassVar[tuple[str, ...]] = ("posterior",)

    title: str
    options: dict[str, Any]
    priors: PriorTable
    notices: tuple[str, ...]
    _data: dict[str, Any]  # without the priors that have a name
    _coords: dict[str, Any]
    _outputs: list[out.Output]
    _streams: list[out.Stream]
    _inputs: dict[str, xr.Dataset]
    # Parameters whose elements each have a prior, and the names of those priors
    _listed: Mapping[str, Sequence[str]] = {}
    _plan = nuts.Plan()

    def __new__(cls, *args: Any, **options: Any) -> Self:
        known = list(inspect.signature(cls.__init__).parameters)[1:]
        if wrong := [name for name in options if name not in known]:
            raise InputError(*(unknown("option", name, known) for name in wrong))
        return super().__new__(cls)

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

    def sample(
        self,
        *,
        seed: int = 1,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        engine: str = "auto",
        progress: bool = True,
    ) -> Fit:
        """Draw from the posterior by NUTS.

        Unless ``draws`` (a chain) is given, sampling goes on until R-hat and ESS pass, within a
        limit. Unless ``target_accept`` is given, a run with divergences is repeated with more care.
        """
        plan = replace(
            self._plan,
            chains=whole_number("chains", chains, 1, 64),
            draws=None if draws is None else whole_number("draws", draws, 10, 10**6),
            warmup=None if warmup is None else whole_number("warmup", warmup, 40, 10**5),
        )
        if target_accept is not None:
            plan = replace(
                plan, target_accept=real_number("target_accept", target_accept, 0.5, 0.9999)
            )
        with self._running("nuts", seed, engine, progress) as run:
            local, centre, covariance = self._sampling_start(run)
            run.mode = centre
            assessed: list[tuple[Chains, diagnostics.Mixing]] = []

            def mixing(chains: Chains) -> diagnostics.Mixing:
                if not assessed or assessed[-1][0] is not chains:
                    assessed[:] = [(chains, diagnostics.mixing(self._posterior(chains)))]
                return assessed[-1][1]

            result, notes = nuts.sample(
                run.target(local), centre, covariance, plan, seed,
                lambda chains: mixing(chains).passed, run.progress,
            )  # fmt: skip
            run.notices += notes
            run.settings = {"chains": chains, "draws": result.points.shape[1]}
            checks = diagnostics.of_nuts(mixing(result), result.stats, plan.max_depth)
            return self._fit(run, result, checks)

    def optimize(
        self,
        *,
        objective: str = "posterior",
        seed: int = 1,
        engine: str = "auto",
        progress: bool = True,
    ) -> Fit:
        """The best single curve, as a fit with one draw and no intervals."""
        choose("objective", objective, self._objectives)
        with self._running("map", seed, engine, progress) as run:
            run.data["objective"] = self._objectives.index(objective)
            run.settings = {"objective": objective}
            target, mode = self._engine_mode(run)
            result = single_chain(
                target, mode.point[None], seed, {"lp": np.array([mode.log_density])}
            )
            return self._fit(run, result, diagnostics.of_mode(mode.converged))

    def laplace(
        self, *, draws: int = 1000, seed: int = 1, engine: str = "auto", progress: bool = True
    ) -> Fit:
        """Draw from a normal approximation to the posterior."""
        whole_number("draws", draws, 50, 10**6)
        with self._running("laplace", seed, engine, progress) as run:
            run.settings = {"draws": draws}
            result, checks = self._laplace(run, draws)
            return self._fit(run, result, checks)

    def simulate(
        self, parameters: Values | None = None, *, draws: int | None = None, seed: int = 1
    ) -> Fit:
        """Simulated epidemics, and data at the times and places of this model's observations.

        Parameters that are not given are drawn from their priors. There are 500 draws, or one if
        parameters are given. The result has the groups ``prior`` and ``prior_predictive``.
        """
        draws = whole_number(
            "draws", (1 if parameters else 500) if draws is None else draws, 1, 10**6
        )
        with self._running("simulation", seed, "embedded", False) as run:
            target = run.target(EmbeddedTarget(self.stan_code, run.data))
            rng = np.random.default_rng(seed)
            points = np.array([self._point(target, parameters or {}, rng) for _ in range(draws)])
            result = single_chain(target, points, seed, {})
            groups = out.observation_groups(
                result.variables, self._streams, {"prior_predictive": "predicted"}
            )
            return self._assembled(run, {"prior": self._posterior(result)} | groups, {})

    def __repr__(self) -> str:
        return f"{self._heading()}\n\n{self.priors!r}"

    def _repr_html_(self) -> str:
        return f"<p><b>{html.escape(self._heading())}</b></p>{self.priors._repr_html_()}"

    def _heading(self) -> str:
        data = ", ".join(f"{stream.name} ({len(stream.rows)})" for stream in self._streams)
        return f"{type(self).__name__} model of {self.title}, with {data}"

    @abstractmethod
    def _starts(self, rng: np.random.Generator) -> list[Values]:
        """Starting points suggested by the data. What they omit starts at its prior's median."""

    def _scaled_effects(self) -> Mapping[str, str]:
        """Effects written as in stan/functions/effects.stan, and the Stan name of each log scale."""
        return {}

    def _straightened(self, local: Target, point: np.ndarray) -> dict[str, Any]:
        """Stan data for coordinates of the model's own. ``point``, the mode, is moved to match."""
        return {}

    def _extra_groups(self, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
        return {}

    def _why_not_converged(self) -> list[str]:
        return []

    @contextmanager
    def _running(self, method: str, seed: int, engine: str, progress: bool) -> Iterator[Run]:
        whole_number("seed", seed, 0, 2**32 - 1)
        choose("engine", engine, ENGINES)
        if method != "simulation" and not self._streams:
            raise InputError(f"{self.title}: there are no observations that this model can fit")
        # The matrices are small: more threads would only wait for each other.
        with threadpool_limits(1), np.errstate(all="ignore"):
            yield Run(method, int(seed), engine, Progress(progress), self.stan_data)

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

    def _may_start(self, name: str, value: object, target: Target) -> bool:
        """Whether the parameter is free, and its prior allows this starting value."""
        raw = self.priors[name].to_raw(np.asarray(value)) if name in self.priors else 0.0
        return f"{name}_raw" in target.layout and bool(np.isfinite(raw).all())

    def _mode(self, run: Run) -> tuple[EmbeddedTarget, modes.Mode]:
        """The mode, in coordinates that suit the posterior. ``run.data`` is updated to match."""
        local = EmbeddedTarget(self.stan_code, run.data)
        starts = [
            self._point(local, {k: v for k, v in start.items() if self._may_start(k, v, local)})
            for start in self._starts(np.random.default_rng(run.seed))
        ]
        is_posterior = run.data["objective"] == POSTERIOR
        mode, rivals = modes.search(local, local.log_density, starts, run.progress, is_posterior)
        run.warnings += [self._rival_warning(local, mode, rival) for rival in rivals[:1]]
        if not is_posterior:
            return local, mode
        point = mode.point.copy()
        changes = self._straightened(local, point) | self._centred_effects(local, mode, point)
        if run.method != "map":  # the reported mode is on the priors' own scale
            changes |= self._unskewed(local, point)
        if not changes:
            return local, mode
        run.data |= changes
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
            log_scale = self.priors[scale].from_raw(point[local.layout[f"{scale}_raw"]])[0]
            centring = Centring.none(at.stop - at.start)
            changes |= centring.refitted(point[at], given_scales[at, at], np.exp(log_scale)).data(
                name
            )
            point[at] = 0
        return changes

    def _unskewed(self, local: Target, point: np.ndarray) -> dict[str, Any]:
        """Stan data for family 4 of stan/functions/priors.stan. ``point`` is moved to match."""
        changes = {}
        for p in self.priors.free():
            if p.skew and isinstance(p.prior, Normal):
                at = local.layout[f"{p.name}_raw"]
                centre = point[at][0] - p.skew * np.log(_SKEWED_MODE)
                changes[f"prior_{p.name}"] = [4, p.prior.mean, p.prior.sd, centre, p.skew]
                point[at] = np.log(np.expm1(_SKEWED_MODE))
        return changes

    def _rival_warning(self, target: Target, best: modes.Mode, rival: modes.Mode) -> str:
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

    def _engine_mode(self, run: Run) -> tuple[Target, modes.Mode]:
        """The mode as the chosen engine's own optimiser and gradients have it."""
        local, mode = self._mode(run)
        target = run.target(local)
        found = modes.curvature_at(target, target.optimize(mode.point, run.seed))
        mode = found if found.converged or not mode.converged else mode
        run.mode = mode.point
        return target, mode

    def _laplace(self, run: Run, draws: int) -> tuple[Chains, diagnostics.Checks]:
        target, mode = self._engine_mode(run)
        result = laplace_draws(target, mode, draws, run.seed)
        return result, diagnostics.of_laplace(mode.converged, result.stats["log_weight"][0])

    def _posterior(self, result: Chains) -> xr.Dataset:
        variables = dict(result.variables)
        for name, names in self._listed.items():
            variables |= {n: variables[name][..., i] for i, n in enumerate(names)}
        parameters = [
            out.Output(p.name, (f"{p.name}_index",) * (p.size > 1), "", p.meaning)
            for p in self.priors.free()
        ]
        return out.labelled_outputs(variables, [*self._outputs, *parameters], self._coords)

    def _fit(self, run: Run, result: Chains, checks: diagnostics.Checks) -> Fit:
        kinds = {
            "posterior_predictive": "predicted",
            "log_likelihood": "log_lik",
            "expected": "expected",
        }
        stats = {name: xr.DataArray(x, dims=out.DRAWS) for name, x in result.stats.items()}
        groups = {
            "posterior": self._posterior(result),
            "sample_stats": out.with_draws(diagnostics.typed(stats)),
            **out.observation_groups(result.variables, self._streams, kinds),
            "observed_data": out.observed_group(self._streams),
        }
        groups |= self._extra_groups(groups["posterior"], run.seed)
        assert run.local is not None
        groups["plug_in"] = self._plug_in(run.local, run.mode, result)
        cautions = [*run.warnings, *diagnostics.misfit(groups)]
        cautions += [] if checks.converged else self._why_not_converged()
        report = checks.report(cautions) | {
            "engine": run.engine,
            "method": run.method,
            "seconds": round(time.perf_counter() - run.started, 2),
        }
        if not checks.converged:
            warnings.warn(f"This fit did not converge. {' '.join(checks.warnings)}", stacklevel=3)
        return self._assembled(run, groups, report)

    def _plug_in(self, local: Target, mode: np.ndarray, result: Chains) -> xr.Dataset:
        """The log likelihood at two points, for the information criteria."""
        at = local.generate(np.array([result.points.mean(axis=(0, 1)), mode]), 1)
        total = sum(
            x.reshape(2, -1).sum(axis=1) for name, x in at.items() if name.endswith("_log_lik")
        )
        return xr.Dataset(
            {"log_likelihood": ("point", total), "n_parameters": len(mode)},
            {"point": ["mean", "mode"]},
        )

    def _assembled(self, run: Run, groups: dict[str, xr.Dataset], report: dict[str, Any]) -> Fit:
        inputs = self._inputs | {"stan_data": out.stan_data_group(run.data)}
        return Fit.create(
            groups | {f"inputs/{name}": dataset for name, dataset in inputs.items()},
            model=self.name,
            title=self.title,
            method=run.method,
            seed=run.seed,
            engine_version=run.version,
            stan_code=self.stan_code,
            options=self.options,
            settings=run.settings,
            priors={name: prior.exact() for name, prior in self.priors.items()},
            diagnostics=report,
            notices=[*self.notices, *run.notices],
        )
