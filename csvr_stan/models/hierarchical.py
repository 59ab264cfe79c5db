"""Models with many random effects, whose joint mode is useless because the scales collapse there."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from csvr_stan.inference import nested
from csvr_stan.inference.curvature import Colouring
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.inference.laplace import single_chain
from csvr_stan.inference.target import Chains, Target
from csvr_stan.models.base import Model
from csvr_stan.models.density import Run, Values
from csvr_stan.models.outputs import DRAWS
from csvr_stan.priors import Fixed
from csvr_stan.results import diagnostics, misfit


class HierarchicalModel(Model):
    """Fitted by a nested Laplace approximation, which also preconditions NUTS."""

    _dispersions: ClassVar[tuple[str, ...]]  # variance parameters of the likelihood

    @abstractmethod
    def _blocks(self) -> Mapping[str, str]:
        """Each block of centred normal effects, and the parameter that is its scale."""

    @abstractmethod
    def _laplace_coordinates(self) -> tuple[dict[str, Any], set[str]]:
        """Stan data for coordinates in which the posterior is nearer normal, and the blocks bent."""

    @abstractmethod
    def _colouring(self, layout: Mapping[str, slice]) -> Colouring:
        """Which effects lie too far apart to interact."""

    @abstractmethod
    def _sampling_coordinates(
        self, layout: Mapping[str, slice], approximation: nested.Approximation
    ) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """Stan data for coordinates that suit NUTS, the mean in them, and their slopes there."""

    def _why_not_converged(self) -> list[str]:
        return [
            "Where the Laplace approximation fails, use --method nuts; where NUTS does, more --draws."
        ]

    def _scales(self) -> list[str]:
        names = [*self._blocks().values(), *self._dispersions]
        return [name for name in names if not isinstance(self.priors.get(name, Fixed(0)), Fixed)]

    def _approximation(self, run: Run) -> tuple[EmbeddedTarget, nested.Approximation]:
        changes, bent = self._laplace_coordinates()
        run.data |= changes
        local = EmbeddedTarget(self.stan_code, run.data)
        (start,) = self._starting_points(local, run.seed)
        place = {name: local.layout[f"{name}_raw"].start for name in self._scales()}
        blocks = [
            nested.Block(local.layout[f"{block}_raw"], place[scale], self.priors[scale].from_raw)
            for block, scale in self._blocks().items()
            if scale in place and block not in bent
        ]
        scales = np.array(list(place.values()), int)
        problem = nested.Problem(local, scales, blocks, self._colouring(local.layout))
        return local, nested.approximate(problem, start, run.progress)

    def _on_engine(self, run: Run) -> tuple[Target, nested.Approximation]:
        local, approximation = self._approximation(run)
        target = run.target(local)
        if target is not local:
            approximation = approximation.by(target)
        run.mode = approximation.point
        return target, approximation

    def _engine_mode(self, run: Run) -> tuple[Target, np.ndarray, bool]:
        target, approximation = self._on_engine(run)
        return target, approximation.point, approximation.converged

    def _laplace(self, run: Run, draws: int) -> tuple[Chains, diagnostics.Checks]:
        target, approximation = self._on_engine(run)
        with run.progress.stage("Drawing"):
            result = single_chain(target, approximation.draws(draws, run.seed), run.seed, {})
        return result, diagnostics.of_mode(approximation.converged)

    def _sampling_start(self, run: Run) -> tuple[EmbeddedTarget, np.ndarray, np.ndarray]:
        local, approximation = self._approximation(run)
        changes, point, slopes = self._sampling_coordinates(local.layout, approximation)
        run.data |= changes
        return (
            EmbeddedTarget(self.stan_code, run.data),
            point,
            approximation.metric(run.seed) * np.outer(slopes, slopes),
        )

    def _drawn_effects(
        self, block: str, size: int, scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        return scale * rng.standard_normal(size)

    def _point(
        self, target: Target, values: Values, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        point = super()._point(target, values, rng)
        for block, scale in self._blocks().items():
            if rng and block not in values:
                prior, at = self.priors[scale], target.layout[f"{block}_raw"]
                raw = point[target.layout.get(f"{scale}_raw", slice(0))]
                sd = prior.from_raw(raw)[0] if len(raw) else prior.median
                point[at] = self._drawn_effects(block, at.stop - at.start, sd, rng)
        return point

    def _posterior(self, result: Chains) -> xr.Dataset:
        posterior = super()._posterior(result)
        for name in self._scales():
            posterior[name].attrs["role"] = "scale"
        return posterior

    def _coefficients(self, variables: Mapping[str, np.ndarray]) -> dict[str, xr.Variable]:
        return {
            f"{block}_effect": xr.Variable(
                (*DRAWS, f"{block}_index"),
                variables[f"{block}_effect"],
                {"long_name": f"random effects: {block}", "role": "effects"},
            )
            for block in self._blocks()
        }

    def _is_promising(self, points: np.ndarray) -> bool:
        return True  # the scales have limits of their own

    def _misfits(self, groups: Mapping[str, xr.Dataset]) -> tuple[list[str], list[str]]:
        return [], misfit.of_any_model(groups)
