"""Minus the Hessian of a density over many regions, and its Cholesky factor.

Far-apart regions hardly interact, so one gradient can measure a column of the Hessian in each of
several. Only the coordinates that touch every region still need a gradient each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from csvr_stan.errors import EngineError
from csvr_stan.inference.target import Target

_STEP = 1e-6


@dataclass(frozen=True)
class Colouring:
    owner: np.ndarray  # each coordinate's region, or -1 if it touches them all
    distance: np.ndarray  # between regions
    apart: float  # regions at least this far from each other share gradients

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The regional coordinates that move together: one from each region of a colour."""
        colour = np.full(len(self.distance), -1)
        for region, near in enumerate(self.distance < self.apart):
            colour[region] = np.setdiff1d(np.arange(near.sum() + 1), colour[near])[0]
        groups: dict[tuple[int, int], list[int]] = {}
        for region in range(len(colour)):
            for rank, coordinate in enumerate(np.flatnonzero(self.owner == region)):
                groups.setdefault((colour[region], rank), []).append(int(coordinate))
        return [np.array(group) for group in groups.values()]

    @property
    def gradients(self) -> int:
        return len(self.groups) + int(np.sum(self.owner < 0))

    def precision(self, target: Target, point: np.ndarray) -> np.ndarray:
        shared, regional = np.flatnonzero(self.owner < 0), np.flatnonzero(self.owner >= 0)
        points = np.tile(point, (self.gradients + 1, 1))
        for row, moved in zip(points, [*self.groups, *shared], strict=False):
            row[moved] += _STEP
        gradients = target.evaluate(points)[1]
        changes = np.nan_to_num(gradients[-1] - gradients[:-1]) / _STEP
        precision = np.zeros((len(point), len(point)))
        for group, change in zip(self.groups, changes, strict=False):
            # A region's gradient is taken to have been changed by the nearest region that moved.
            nearest = group[self.distance[:, self.owner[group]].argmin(axis=1)][
                self.owner[regional]
            ]
            precision[nearest, regional] += change[regional] / 2
            precision[regional, nearest] += change[regional] / 2
        rows = changes[len(self.groups) :]
        rows[:, shared] = (rows[:, shared] + rows[:, shared].T) / 2
        precision[shared], precision[:, shared] = rows, rows.T
        return precision


def factorised(precision: np.ndarray, extra: np.ndarray | float = 0.0) -> tuple[np.ndarray, bool]:
    """A lower Cholesky factor, with a ridge if it needs one, and whether it did not."""
    diagonal = np.diag_indices(len(precision))
    for ridge in (0, *4.0 ** np.arange(-1, 25)):
        matrix = precision.copy()
        matrix[diagonal] += extra + ridge
        try:
            return linalg.cholesky(
                matrix.T, lower=True, overwrite_a=True, check_finite=False
            ), not ridge
        except linalg.LinAlgError:
            continue
    raise EngineError("The posterior's curvature is not finite. Check the priors and the data.")


def solve(factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return spread(factor, whiten(factor, vectors))


def whiten(factor: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Gradients (columns) in the coordinates in which this precision is the identity."""
    return linalg.solve_triangular(factor, gradients, lower=True, check_finite=False)


def spread(factor: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Columns with the covariance whose inverse has this factor, from standard normal ones."""
    return linalg.solve_triangular(factor, normal, lower=True, trans="T", check_finite=False)
