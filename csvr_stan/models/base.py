"""What the three models share: from Stan data to a Fit."""

import html
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from csvr_stan import files
from csvr_stan.errors import ConvergenceWarning, InputError, MisfitWarning, abridged, choose
from csvr_stan.files import expanded
from csvr_stan.inference import exchange, gradient_free, nuts
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.inference.engines import ENGINES
from csvr_stan.inference.laplace import laplace_draws, single_chain
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.refinement import efficiency
from csvr_stan.inference.target import Chains, Target
from csvr_stan.io.source import PathLike
from csvr_stan.models import outputs as out
from csvr_stan.models.density import Density, Run, Values
from csvr_stan.models.options import Options, keywords, real_number, whole_number
from csvr_stan.results import diagnostics, misfit
from csvr_stan.results.fit import Fit


class Model(Density):
    """The ways to fit a model, and the labelling of their draws."""

    _objectives: ClassVar[tuple[str, ...]] = ("posterior",)

    title: str
    notices: tuple[str, ...]  # what was left out of the inputs, or assumed
    warnings: tuple[str, ...]  # what may be wrong with the inputs
    _options: dict[str, Any]
    _outputs: list[out.Output]
    _streams: list[out.Stream]
    _inputs: dict[str, xr.Dataset]
    _later_streams: Sequence[out.Stream] = ()  # predicted, and not fitted
    _cautions: Sequence[str] = ()  # that hold for any fit of this model
    _plan = nuts.Plan()

    @property
    def options(self) -> Options:
        """Every option, with the defaults filled in. They cannot be changed."""
        return Options(self._options)

    @keywords(
        adapt_delta="target_accept",
        iter_sampling="draws",
        iter_warmup="warmup",
        tune="warmup",
        random_seed="seed",
    )
    def sample(
        self,
        *,
        seed: int = 1,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        sampler: str = "nuts",
        engine: str = "auto",
        progress: bool = True,
    ) -> Fit:
        """Draw from the posterior by NUTS.

        Unless ``draws`` (a chain) is given, sampling goes on until R-hat and ESS pass, within a
        limit. Unless ``target_accept`` is given, a run with divergences is repeated with more care.

        ``sampler`` may also be "metropolis" or "kernel_hmc", which are far slower and meant for
        comparison. They keep ``draws`` (by default 5,000) after as many of warm-up.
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
        if choose("sampler", sampler, ("nuts", *gradient_free.SAMPLERS)) != "nuts":
            return self._sample_without_gradients(sampler, plan, seed, engine, progress)
        with self._running("nuts", seed, engine, progress) as run:
            local, centre, covariance = self._sampling_start(run)
            run.mode = centre
            assessed: list[tuple[Chains, diagnostics.Mixing]] = []

            def mixing(chains: Chains) -> diagnostics.Mixing:
                if not assessed or assessed[-1][0] is not chains:
                    assessed[:] = [(chains, diagnostics.mixing(self._posterior(chains)))]
                return assessed[-1][1]

            target = run.target(local)
            refinement = self._refinement(run, target)
            result, notes = nuts.sample(
                target, centre, covariance, plan, seed,
                lambda chains: mixing(chains).passed, run.progress, refinement, self._is_promising,
            )  # fmt: skip
            run.notices += notes
            run.settings = {"chains": chains, "draws": result.points.shape[1]}
            checks = diagnostics.of_nuts(mixing(result), result.stats, plan.max_depth)
            if refinement and refinement.log_weights:
                log_weights = np.concatenate(refinement.log_weights, axis=None)
                checks = diagnostics.with_weights(checks, efficiency(log_weights), log_weights)
            return self._fit(run, result, checks)

    @keywords(random_seed="seed")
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
            target, point, converged = self._engine_mode(run)
            result = single_chain(
                target, point[None], seed, {"lp": target.evaluate(point[None])[0]}
            )
            return self._fit(run, result, diagnostics.of_mode(converged))

    @keywords(random_seed="seed")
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

    def export(self, folder: PathLike, *, seed: int = 1, overwrite: bool = False) -> None:
        """Write a folder that runs in CmdStan as it is: program, data, starting values and metric."""
        files.refuse_existing(expanded(folder) / "model.stan", overwrite)
        with self._running("nuts", seed, "embedded", False) as run:
            local, run.mode, covariance = self._sampling_start(run)
            if refinement := self._refinement(run, run.target(local)):
                # A short run on the draft is cheap, and saves CmdStan far more on the model itself.
                draft, plan = refinement.draft, nuts.Plan(draws=150, target_accept=0.85)
                chains = nuts.sample(draft, run.mode, covariance, plan, seed, bool, run.progress)[0]
                covariance = nuts.refined_metric(draft, chains.points, covariance)
            exchange.export(expanded(folder), local, run.mode, covariance, seed)

    def from_cmdstan(self, output: PathLike | Sequence[PathLike]) -> Fit:
        """A Fit from the CSV files, or the folder of them, that CmdStan made with this model.

        The run may have used :attr:`stan_data`, or the ``data.json`` that :meth:`export` wrote
        beside the files.
        """
        with self._running("nuts", 0, "embedded", False) as run:
            result, run.data = exchange.read_run(output, self.stan_code, run.data)
            run.engine, run.version = "cmdstan", "CmdStan, run elsewhere"
            mixing = diagnostics.mixing(self._posterior(result))
            return self._fit(run, result, diagnostics.of_nuts(mixing, result.stats, 10))

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *self._remarks(), "", repr(self.priors)])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<li>{html.escape(text)}</li>" for text in self._remarks())
        return f"<p><b>{html.escape(self._heading())}</b></p><ul>{remarks}</ul>{self.priors._repr_html_()}"

    def _remarks(self) -> list[str]:
        kinds = {"warning": self.warnings, "notice": self.notices}
        return [f"{kind}: {text}" for kind, texts in kinds.items() for text in abridged(texts)]

    def _heading(self) -> str:
        data = ", ".join(f"{stream.name} ({len(stream.rows)})" for stream in self._streams)
        return f"{type(self).__name__} model of {self.title}, with {data}"

    def _extra_groups(self, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
        return {}

    def _why_not_converged(self) -> list[str]:
        return []

    def _is_promising(self, points: np.ndarray) -> bool:
        return diagnostics.is_promising(points)

    def _misfits(self, groups: Mapping[str, xr.Dataset]) -> tuple[list[str], list[str]]:
        """The ways in which the data are missed: those that fail the fit, and those that do not."""
        return misfit.of_national_model(groups, self.priors), []

    def _coefficients(self, variables: Mapping[str, np.ndarray]) -> dict[str, xr.Variable]:
        """What is sampled and has no prior of its own, so that its mixing is checked too."""
        return {
            name: xr.Variable(
                (*out.DRAWS, f"{name}_index"),
                values,
                {"long_name": f"standardised coefficients: {block}", "role": "effects"},
            )
            for name, values in variables.items()
            if (block := name.removesuffix("_raw")) != name
            and block not in (*self.priors, *self._listed)
            and values.size
        }

    @contextmanager
    def _running(self, method: str, seed: int, engine: str, progress: bool) -> Iterator[Run]:
        whole_number("seed", seed, 0, 2**32 - 1)
        choose("engine", engine, ENGINES)
        if method != "simulation" and not self._streams:
            raise InputError(f"{self.title}: there are no observations that this model can fit")
        # The matrices are small: more threads would only wait for each other.
        with threadpool_limits(1), np.errstate(all="ignore"):
            yield Run(method, int(seed), engine, Progress(progress), self.stan_data)

    def _sample_without_gradients(
        self, sampler: str, plan: nuts.Plan, seed: int, engine: str, progress: bool
    ) -> Fit:
        if engine == "cmdstan" or plan.warmup or plan.target_accept:
            raise InputError(f"{sampler} runs on the embedded engine, and sets its own warm-up")
        with self._running(sampler, seed, "embedded", progress) as run:
            local, run.mode, covariance = self._sampling_start(run)
            run.target(local)
            run.settings = {"chains": plan.chains, "draws": plan.draws or 5000}
            result = gradient_free.sample(
                sampler,
                local,
                run.mode,
                covariance,
                **run.settings,
                seed=seed,
                progress=run.progress,
            )
            mixing = diagnostics.mixing(self._posterior(result))
            return self._fit(run, result, diagnostics.of_nuts(mixing, result.stats, plan.max_depth))

    def _laplace(self, run: Run, draws: int) -> tuple[Chains, diagnostics.Checks]:
        target, mode = self._polished_mode(run)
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
        posterior = out.labelled_outputs(variables, [*self._outputs, *parameters], self._coords)
        return posterior.assign(self._coefficients(variables))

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
        if self._later_streams:
            later = {
                "later_predictive": "predicted",
                "later_log_likelihood": "log_lik",
                "later_expected": "expected",
            }
            groups |= out.observation_groups(result.variables, self._later_streams, later)
            groups["later_data"] = out.observed_group(self._later_streams)
        if run.local is not None and len(run.mode):
            groups["plug_in"] = self._plug_in(run.local, run.mode, result)
        misfits, doubts = self._misfits(groups)
        cautions = [
            *abridged(self.warnings, None),
            *self._cautions,
            *run.warnings,
            *diagnostics.failed_draws(groups["posterior"]),
            *doubts,
        ]
        cautions += [] if checks.converged else self._why_not_converged()
        report = checks.report(misfits, cautions) | {
            "discarded_runs": list(result.discarded),
            "engine": run.engine,
            "method": run.method,
            "seconds": round(time.perf_counter() - run.started, 2),
        }
        if not checks.converged:
            text = f"This fit did not converge. {' '.join(checks.warnings)}"
            warnings.warn(text, ConvergenceWarning, stacklevel=4)
        if misfits:
            text = f"This fit does not reproduce its data. {' '.join(misfits)}"
            warnings.warn(text, MisfitWarning, stacklevel=4)
        return self._assembled(run, groups, report)

    def _plug_in(self, local: Target, mode: np.ndarray, result: Chains) -> xr.Dataset:
        """The log likelihood at two points, for the information criteria."""
        at = local.generate(np.array([result.points.mean(axis=(0, 1)), mode]), 1)
        as_chain = {name: values[None] for name, values in at.items()}
        total = sum(
            stream.picked(as_chain, "log_lik").values[0].sum(axis=1) for stream in self._streams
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
            options=self._options,
            settings=run.settings,
            priors={name: prior.exact() for name, prior in self.priors.items()},
            diagnostics=report,
            notices=[*self.notices, *run.notices],
        )
