"""Coordinates for a posterior of many effects, learnt from gradients: see stan/functions/transport.stan.

The maps leave the centre and the slopes there nearly as they were, so one covariance serves throughout.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.special import expit

from csvr_stan.inference.curvature import factorised, solve, spread, whiten
from csvr_stan.inference.mode import forward_precision
from csvr_stan.inference.target import Target

_STIFF, _LOOSE = 2, 8  # directions
_PROBES = 400  # pairs, for the stretches
_POINTS = 700  # for the cubics


@dataclass(frozen=True)
class Roles:
    """Places in a point. A coordinate that has no role, such as one of a user's, is left alone."""

    national: np.ndarray  # what bears on every region, other than the scales
    scales: np.ndarray
    blocks: Sequence[np.ndarray]  # each is one effect in every region
    soft: np.ndarray  # coordinates in whose log1p_exp() the data are linear

    @property
    def drivers(self) -> np.ndarray:
        return np.r_[self.national, self.scales]

    @property
    def followers(self) -> np.ndarray:
        return np.concatenate([self.national, *self.blocks])


@dataclass(frozen=True)
class Transport:
    roles: Roles
    centre: np.ndarray
    factor: np.ndarray  # of the followers' precision, given the rest
    root: np.ndarray  # of a normal approximation's covariance, in these coordinates
    means: np.ndarray
    response: np.ndarray
    rates: np.ndarray
    loose: np.ndarray
    cubics: np.ndarray
    stiff: np.ndarray

    @classmethod
    def sheared(cls, roles: Roles, centre: np.ndarray, covariance: np.ndarray) -> "Transport":
        """With the shear alone, which needs no gradients."""
        size, free = len(centre), roles.followers
        precision = np.linalg.inv(covariance)
        shifts = np.zeros((size, len(roles.blocks)))  # each moves a block alike in every region
        for column, block in zip(shifts.T, roles.blocks, strict=True):
            column[block] = 1
        means = (shifts / shifts.sum(axis=0)).T
        soft, slopes = np.eye(size)[roles.soft], expit(centre[roles.soft])

        def following(moved: np.ndarray, moves: np.ndarray) -> np.ndarray:
            response, own = np.zeros(moves.shape), precision[np.ix_(moved, moved)]
            response[moved] = -np.linalg.solve(own, precision[moved] @ moves)
            return response

        response = np.hstack([following(free, soft.T / slopes), following(roles.national, shifts)])
        jacobian = np.eye(size) + response @ np.vstack([slopes[:, None] * soft, means])
        root = np.linalg.solve(jacobian, np.linalg.cholesky(covariance))
        factor = factorised(jacobian[:, free].T @ precision @ jacobian[:, free])[0]
        rates = np.zeros((len(roles.blocks), len(roles.drivers)))
        unbent = np.zeros((1, size)), np.zeros((1, 4)), np.zeros((size, 1))
        return cls(roles, centre, factor, root, means, response, rates, *unbent)

    def stretched(self, target: Target, rng: np.random.Generator) -> "Transport":
        """With the rates that best cancel the effects' pull on the drivers, to third order.

        A stretch adds each block's sum of x dlogp/dx to a driver's gradient, so they are a regression.
        """
        drivers, blocks, step = self.roles.drivers, self.roles.blocks, 0.2
        along = self.root @ self.root[drivers].T  # how everything else moves with the drivers
        along = np.linalg.solve(along[drivers], along.T).T
        moves = self._deviations(_PROBES, rng)
        moves = step * (moves - moves[:, drivers] @ along.T)
        ahead, behind = (target.evaluate(self.centre + sign * moves)[1] for sign in (1, -1))
        work = moves * (ahead - behind)
        design = np.column_stack([np.ones(_PROBES), *(work[:, at].sum(axis=1) for at in blocks)])
        return replace(self, rates=-_regression(design, (ahead + behind) @ along)[1:])

    def bent(self, target: Target, mean: np.ndarray, rng: np.random.Generator) -> "Transport":
        """With the national directions that the data fix best following their ridge, if that helps."""
        free, count = self.roles.followers, len(self.roles.national)
        into = np.eye(len(self.centre))[free]
        precision = self.factor @ self.factor.T
        values, axes = np.linalg.eigh(precision[:count, :count])
        stiff = np.eye(len(free), count) @ (axes / np.sqrt(values))[:, ::-1][:, :_STIFF]
        loose = self._loose(target, stiff)

        # The mean lies towards the posterior's long tail, which the cubics must also follow.
        skew = solve(self.factor, loose.T) @ loose @ into @ (mean - self.centre)
        deviations = 1.15 * spread(self.factor, rng.standard_normal((len(free), _POINTS))).T
        deviations += np.outer(rng.uniform(0, 3, _POINTS), skew)
        terms = _terms(len(loose))
        design = np.column_stack([np.ones(_POINTS), deviations @ loose.T])[:, terms].prod(axis=2)

        def gaps(cubics: np.ndarray) -> np.ndarray:
            points = self.centre + (deviations + design @ cubics @ stiff.T) @ into
            return (target.evaluate(points)[1][:, free] + deviations @ precision) @ stiff

        cubics = np.zeros((len(terms), stiff.shape[1]))
        left = first = gaps(cubics)
        for _ in range(3):  # Newton's steps. Free cubic terms would be steep in the far tails.
            cubics = _regression(design, left + design @ cubics, 3.0 * _POINTS * terms.all(axis=1))
            left = gaps(cubics)
        if not np.sum(left**2) < np.nansum(first**2):
            return self
        return replace(self, loose=loose @ into, cubics=cubics.T, stiff=into.T @ stiff)

    def _loose(self, target: Target, stiff: np.ndarray) -> np.ndarray:
        """Standardised readings of the followers whose curvature changes most along ``stiff``.

        A move along ``stiff`` leaves them as they are.
        """
        into = np.eye(len(self.centre))[self.roles.followers]
        across = np.linalg.svd(stiff)[0][:, stiff.shape[1] :]
        standard = whiten(self.factor, across)
        readings = np.linalg.solve(np.linalg.cholesky(standard.T @ standard), across.T)
        moves = solve(self.factor, readings.T).T @ into
        here = forward_precision(target, self.centre)
        changes = [
            moves @ (forward_precision(target, self.centre + 0.3 * direction) - here) @ moves.T
            for direction in stiff.T @ into
        ]
        axes = np.linalg.eigh(sum(change @ change for change in changes))[1]
        return axes[:, ::-1][:, :_LOOSE].T @ readings

    def data(self) -> dict[str, Any]:
        """For stan/data/transport.stan."""
        block_of = np.ones(len(self.centre), int)
        for number, at in enumerate(self.roles.blocks, 2):
            block_of[at] = number
        arrays = {
            "centre": self.centre,
            "loose": self.loose,
            "terms": _terms(len(self.loose)).T + 1,
            "cubics": self.cubics,
            "stiff": self.stiff,
            "soft": self.roles.soft + 1,
            "means": self.means,
            "response": self.response,
            "drivers": self.roles.drivers + 1,
            "rates": self.rates,
            "block_of": block_of,
        }
        sizes = {
            "size": len(self.centre),
            **{f"n_{name}": len(arrays[name]) for name in ("loose", "soft", "drivers")},
            "n_stiff": len(self.cubics),
            "n_blocks": len(self.rates),
        }
        return {f"transport_{name}": x for name, x in (sizes | arrays).items()}

    def _deviations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((count, len(self.centre))) @ self.root.T


def _terms(size: int) -> np.ndarray:
    """The three factors of each term of a cubic, where factor 0 is one."""
    return np.array([*combinations_with_replacement(range(size + 1), 3)])


def _regression(design: np.ndarray, outcomes: np.ndarray, penalty: Any = 0.0) -> np.ndarray:
    """Ridge regression over the rows that could be computed."""
    rows = np.isfinite(design).all(axis=1) & np.isfinite(outcomes).all(axis=1)
    squares = design[rows].T @ design[rows] + penalty * np.eye(design.shape[1])
    return np.linalg.lstsq(squares, design[rows].T @ outcomes[rows], rcond=None)[0]
