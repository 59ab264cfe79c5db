"""Bases for smooth functions of time. They reach Stan as data."""

import numpy as np


def bspline_basis(
    x: np.ndarray, first_knot: float, spacing: float, pieces: int, degree: int
) -> np.ndarray:
    """``pieces + degree`` B-splines on equal pieces from ``first_knot``, zero far outside them.

    By the Cox-de Boor recursion, which for equal pieces is too short to be worth importing SciPy's
    interpolation package (a third of a second) for.
    """
    position = (np.asarray(x, float)[:, None] - first_knot) / spacing + degree
    position = position - np.arange(pieces + 2 * degree + 1)
    basis = ((position >= 0) & (position < 1)).astype(float)
    for d in range(1, degree + 1):
        left = position[:, : basis.shape[1] - 1]
        basis = (left * basis[:, :-1] + (d + 1 - left) * basis[:, 1:]) / d
    return basis[:, : pieces + degree]


def anchored_basis(x: np.ndarray, anchor: float, spacing: float, degree: int) -> np.ndarray:
    """A basis that covers ``x`` with a knot at ``anchor``, so that projecting moves no knot."""
    before = int(np.ceil((anchor - x.min()) / spacing))
    after = max(int(np.ceil((x.max() - anchor) / spacing)), 0)
    return bspline_basis(x, anchor - before * spacing, spacing, before + after, degree)


def incidence_basis(
    x: np.ndarray, anchor: float, spacing: float, memory: float = 8.0
) -> tuple[np.ndarray, np.ndarray]:
    """A cubic spline whose slope from one coefficient to the next is an AR(1) process.

    Returns the curve for a slope of one at the start, and the curve for each innovation in the
    slope. Left alone, a slope decays with the time constant ``memory``. Innovations are scaled so
    that their sd is the sd of the slope's change over a year, whatever the spacing; a young epidemic
    turns faster, so they start three times as large. Every curve has mean zero over the years
    that data can speak for: those before ``anchor``, less the first fifth and the last tenth.
    """
    basis = anchored_basis(x, anchor, spacing, 3)
    lag = np.subtract.outer(*[np.arange(basis.shape[1] - 1)] * 2)
    slopes = np.where(lag >= 0, np.exp(-np.abs(lag) * spacing / memory), 0)
    curves = basis[:, 1:] @ np.cumsum(spacing * slopes, axis=0)
    span = anchor - x.min()
    curves -= curves[(x > anchor - 0.8 * span) & (x < anchor - 0.1 * span)].mean(axis=0)
    innovation = np.sqrt(-memory / 2 * np.expm1(-2 * spacing / memory))
    age = spacing * np.arange(curves.shape[1] - 1)
    return curves[:, 0], innovation * (1 + 2 * np.exp(-age / 12)) * curves[:, 1:]


def random_walk_basis(x: np.ndarray, start: float, anchor: float, spacing: float) -> np.ndarray:
    """A smooth walk from zero at ``start``: the curve for each step, scaled to one year's sd."""
    basis = anchored_basis(np.maximum(np.append(start, x), start), anchor, spacing, 2)
    curves = np.sqrt(spacing) * np.cumsum(basis[:, :0:-1], axis=1)[:, ::-1]
    return curves[1:] - curves[0]
