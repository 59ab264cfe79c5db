"""Draws from the normal approximation at a mode."""

import numpy as np

from csvr_stan.inference.mode import Mode
from csvr_stan.inference.target import Chains, Target


def laplace_draws(target: Target, mode: Mode, draws: int, seed: int) -> Chains:
    """One chain of draws, with their log importance ratios as ``log_weight``."""
    normal = np.random.default_rng(seed).standard_normal((draws, len(mode.point)))
    points = mode.point + normal @ mode.root.T
    log_density = target.evaluate(points)[0]
    stats = {"lp": log_density, "log_weight": log_density + 0.5 * np.square(normal).sum(axis=1)}
    return single_chain(target, points, seed, stats)


def single_chain(
    target: Target, points: np.ndarray, seed: int, stats: dict[str, np.ndarray]
) -> Chains:
    variables = target.generate(points, seed)
    return Chains(
        points[None],
        {name: values[None] for name, values in variables.items()},
        {name: values[None] for name, values in stats.items()},
    )
