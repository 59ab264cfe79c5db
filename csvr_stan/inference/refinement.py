"""Draws from a costly density by way of a cheap draft of it.

NUTS explores the draft. Its draws are moved by the gap between the two posteriors, weighted by the
ratio of the densities, and resampled. Each chain is resampled alone and in order, so R-hat and ESS still
mean what they say, and count what the weights cost.
"""

from dataclasses import dataclass, field, replace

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
    shift: np.ndarray | float = 0.0  # from the draft's posterior to the exact one
    log_weights: list[np.ndarray] = field(default_factory=list)  # of each run refined

    def _weighed(self, chains: Chains) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = chains.points + self.shift
        lp = self.exact.values(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
        return points, lp, lp - chains.stats["lp"]

    def align(self, pilot: Chains, covariance: np.ndarray) -> bool:
        """Set the shift from a pilot run, and say whether the draft is then close enough.

        The gap between the modes would not do: a mode may sit in a corner that few draws visit.
        """
        some = pilot.points[:, ::4].reshape(-1, len(covariance))
        pull = self.exact.evaluate(some)[1] - self.draft.evaluate(some)[1]
        self.shift = covariance @ np.nan_to_num(pull).mean(axis=0)
        share = efficiency(self._weighed(pilot)[2])
        if share < _AMPLE:  # a shift may also push draws off a curved ridge
            unshifted = efficiency(replace(self, shift=0.0)._weighed(pilot)[2])
            if unshifted > share:
                self.shift, share = 0.0, unshifted
        return share >= LEAST_EFFICIENCY

    def __call__(self, chains: Chains) -> Chains:
        """The exact density's draws and outputs. The sampler's statistics stay, divergences too."""
        points, lp, log_weights = self._weighed(chains)
        self.log_weights.append(log_weights)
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
