"""Coordinates for effects with an unknown scale: see stan/functions/effects.stan."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Centring:
    rotation: np.ndarray
    precision: np.ndarray
    shift: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Centring":
        """The non-centred form, in which z is the effects divided by their scale."""
        return cls(np.eye(size), np.zeros(size), np.zeros(size))

    @classmethod
    def matching(cls, mean: np.ndarray, covariance: np.ndarray, scale: float) -> "Centring":
        """The form for effects with this posterior mean and covariance at this scale."""
        variances, rotation = np.linalg.eigh(covariance)
        precision = np.maximum(1 / np.maximum(variances, 1e-12) - scale**-2, 0)
        return cls(rotation, precision, (precision + scale**-2) * (rotation.T @ mean))

    def data(self, name: str) -> dict[str, np.ndarray]:
        return {
            f"{name}_rotation": self.rotation,
            f"{name}_precision": self.precision,
            f"{name}_shift": self.shift,
        }
