"""Two samplers that use no gradients, for comparison with NUTS. Both discard their first half."""

from collections.abc import Callable

import numpy as np

from csvr_stan.inference.metric import dispersed_starts
from csvr_stan.inference.progress import Progress
from csvr_stan.inference.target import Chains, LocalTarget

LogDensity = Callable[[np.ndarray], float]
Sampler = Callable[
    [LogDensity, np.ndarray, np.ndarray, int, np.random.Generator, Progress],
    tuple[np.ndarray, np.ndarray],
]

_FEATURES = 300
_LEAPFROG_STEPS = 12


def metropolis(
    log_density: LogDensity,
    start: np.ndarray,
    covariance: np.ndarray,
    iterations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Component-wise random-walk Metropolis, adapted to accept 30%, as in Vesga et al. 2014.

    An iteration updates every coordinate in turn. Returns the kept points and their log densities.
    """
    point, value = start.copy(), log_density(start)
    widths = 3 / np.sqrt(np.diag(np.linalg.inv(covariance)))
    points, values = np.empty((2 * iterations, len(point))), np.empty(2 * iterations)
    for t in range(2 * iterations):
        moves, thresholds = widths * rng.standard_normal(len(point)), np.log(rng.random(len(point)))
        for i, (move, threshold) in enumerate(zip(moves, thresholds, strict=True)):
            proposal = point.copy()
            proposal[i] += move
            if accepted := (new_value := log_density(proposal)) - value > threshold:
                point, value = proposal, new_value
            if t < iterations:
                widths[i] *= np.exp((accepted - 0.3) / np.sqrt(t + 1))
        points[t], values[t] = point, value
        progress.advance()
    return points[iterations:], values[iterations:]


def kernel_hmc(
    log_density: LogDensity,
    start: np.ndarray,
    covariance: np.ndarray,
    iterations: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Kernel HMC with random Fourier features: the "finite" variant of Strathmann et al. 2015.

    Trajectories follow the gradient of a density that is fitted to the chain's history by score
    matching, and are accepted on the true density, so a poor fit costs time and not correctness.
    One iteration in ten is a random-walk step, which keeps the chain moving where the fit is poor.
    """
    root, size = np.linalg.cholesky(covariance), len(start)
    frequencies = rng.standard_normal((_FEATURES, size)) / np.sqrt(size)
    phases, weights = rng.uniform(0, 2 * np.pi, _FEATURES), np.zeros(_FEATURES)
    point, value = np.linalg.solve(root, start), log_density(start)
    centre, step = point.copy(), 0.2
    points, values = np.empty((2 * iterations, size)), np.empty(2 * iterations)
    refits = {iterations // 8, iterations // 4, iterations // 2, 3 * iterations // 4}

    def score(x: np.ndarray) -> np.ndarray:
        return centre - x - (weights * np.sin(frequencies @ x + phases)) @ frequencies

    for t in range(2 * iterations):
        momentum = rng.standard_normal(size)
        proposal, gain = point + 2.4 / np.sqrt(size) * momentum, 0.0
        if is_hamiltonian := rng.random() > 0.1:
            proposal, moving, length = point, momentum, step * rng.uniform(0.5, 1.5)
            for _ in range(_LEAPFROG_STEPS):
                halfway = proposal + 0.5 * length * moving
                moving = moving + length * score(halfway)
                proposal = halfway + 0.5 * length * moving
            gain = 0.5 * float(momentum @ momentum - moving @ moving)
        new_value = log_density(root @ proposal)
        if accepted := new_value - value + gain > np.log(rng.random()):
            point, value = proposal, new_value
        points[t], values[t] = point, value
        if t < iterations and is_hamiltonian:
            step = min(step * np.exp((accepted - 0.3) / np.sqrt(t + 10)), 0.2)
        if t in refits and t > 10:
            history = points[t // 2 : t]
            centre = history.mean(axis=0)
            weights = _score_matching(history, centre, frequencies, phases)
        progress.advance()
    return points[iterations:] @ root.T, values[iterations:]


def _score_matching(
    points: np.ndarray, centre: np.ndarray, frequencies: np.ndarray, phases: np.ndarray
) -> np.ndarray:
    """The weights w of log p(x) = -|x - centre|^2 / 2 + sum of w cos(frequency . x + phase).

    Hyvärinen's objective is quadratic in w. The ridge falls as distinct points accumulate.
    """
    angles = points @ frequencies.T + phases
    sines = np.sin(angles)
    quadratic = (frequencies @ frequencies.T) * (sines.T @ sines) / len(points)
    linear = np.cos(angles) * np.square(frequencies).sum(axis=1) - sines * (
        (points - centre) @ frequencies.T
    )
    ridge = 10 * points.shape[1] / len(np.unique(points[:, 0]))
    return np.linalg.solve(quadratic + ridge * np.eye(len(phases)), linear.mean(axis=0))


SAMPLERS: dict[str, Sampler] = {"metropolis": metropolis, "kernel_hmc": kernel_hmc}


def sample(
    sampler: str,
    target: LocalTarget,
    centre: np.ndarray,
    covariance: np.ndarray,
    chains: int,
    draws: int,
    seed: int,
    progress: Progress,
) -> Chains:
    """Chains one after another, from the starts that NUTS would have."""
    rng = np.random.default_rng(seed)
    starts = dispersed_starts(target, centre, covariance, chains, rng)
    with progress.stage("Sampling", 2 * chains * draws):
        runs = [
            SAMPLERS[sampler](target.value, start, covariance, draws, rng, progress)
            for start in starts
        ]
    points, values = (np.stack(part) for part in zip(*runs, strict=True))
    variables = target.generate(points.reshape(chains * draws, -1), seed)
    by_chain = {name: x.reshape(chains, draws, *x.shape[1:]) for name, x in variables.items()}
    return Chains(points, by_chain, {"lp": values})
