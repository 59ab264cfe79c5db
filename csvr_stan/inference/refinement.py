"""Draws from a costly density by way of a cheap draft of it.

NUTS explores the draft, which a pilot run corrects. Its draws are weighted by the ratio of the densities,
and resampled. Each chain is resampled alone and in order, so R-hat and ESS still mean what they say,
and count what the weights cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from csvr_stan.inference.target import Chains, Target, Variables

LEAST_EFFICIENCY, _AMPLE = 0.4, 0.85


def efficiency(log_weights: np.ndarray) -> float:
    """Kish's effective share of the draws: one if the weights are equal."""
    weights = np.nan_to_num(np.exp(log_weights - np.max(log_weights)))
    return float(weights.mean() ** 2 / max(np.mean(weights**2), 1e-300))


def resampled(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rising indices, by systematic resampling. Equal weights keep every draw once."""
    ends = np.cumsum(np.exp(log_weights - np.max(log_weights)))
    marks = (np.arange(len(ends)) + rng.random()) * (ends[-1] / len(ends))
    return np.minimum(np.searchsorted(ends, marks, side="right"), len(ends) - 1)


@dataclass
class Refinement:
    draft: Target
    exact: Target
    rng: np.random.Generator
    corrected: Callable[[np.ndarray], Target] | None = None  # a closer draft, near these points
    shift: np.ndarray | float = 0.0  # from the draft's posterior to the exact one
    log_weights: list[np.ndarray] = field(default_factory=list)  # of each run refined

    def align(self, pilot: Chains, covariance: np.ndarray) -> bool:
        """Bring the draft closer where a pilot run went, and say whether it is then close enough.

        The modes would not do for this: a mode may sit in a corner that few draws visit.
        """
        points = pilot.points.reshape(-1, len(covariance))
        if self.corrected:
            self.draft = self.corrected(points[np.arange(len(points)) % 3 > 0])
        points, self.shift = points[::3], 0.0
        lp = self.draft.values(points)
        share = efficiency(self.exact.values(points) - lp)
        if share < _AMPLE:  # a user's own likelihood, say, which the correction does not reach
            pull = self.exact.evaluate(points)[1] - self.draft.evaluate(points)[1]
            shift = covariance @ np.nan_to_num(pull).mean(axis=0)
            if (shifted := efficiency(self.exact.values(points + shift) - lp)) > share:
                self.shift, share = shift, shifted
        return share >= LEAST_EFFICIENCY

    def __call__(self, chains: Chains) -> Chains:
        """The exact density's draws and outputs. The sampler's statistics stay, divergences too."""
        points = chains.points + self.shift
        lp = self.exact.values(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
        self.log_weights.append(log_weights := lp - chains.stats["lp"])
        kept = np.array([resampled(chain, self.rng) for chain in log_weights])
        points = np.take_along_axis(points, kept[..., None], axis=1)
        return self._with_outputs(points, chains.stats | {"lp": np.take_along_axis(lp, kept, 1)})

    def _with_outputs(self, points: np.ndarray, stats: Variables) -> Chains:
        flat = self.exact.generate(
            points.reshape(-1, points.shape[2]), int(self.rng.integers(2**31))
        )
        variables = {name: x.reshape(*points.shape[:2], *x.shape[1:]) for name, x in flat.items()}
        return Chains(points, variables, stats)


class OutputsLater(Refinement):
    """A draft that is the density itself, so that only the draws that are kept cost their outputs."""

    def align(self, pilot: Chains, covariance: np.ndarray) -> bool:
        return True

    def __call__(self, chains: Chains) -> Chains:
        return self._with_outputs(chains.points, chains.stats)
