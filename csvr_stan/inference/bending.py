"""Coordinates that straighten a curved ridge, learnt from draws: see stan/functions/ridges.stan."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

_PRIOR = np.array([1e6, 1e3, 0.1])  # the sd of a term of each degree, if all are standardised
_DEPENDENCE = 4  # draws that are worth one


def _monomials(z: np.ndarray) -> np.ndarray:
    x = np.column_stack([np.ones(len(z)), z])
    return np.einsum("ni,nj->nij", x, x).reshape(len(z), -1)


@dataclass(frozen=True)
class Bend:
    weights: (
        np.ndarray
    )  # by parameter and monomial; with no rows, the coordinates are the parameters

    @classmethod
    def none(cls) -> "Bend":
        return cls(np.zeros((0, 1)))

    def data(self) -> dict[str, object]:
        return {"n_bent": len(self.weights), "bend_weights": self.weights}

    def parameters(self, z: np.ndarray) -> np.ndarray:
        return _monomials(z) @ self.weights.T if len(self.weights) else z

    def coordinates(self, parameters: np.ndarray) -> np.ndarray:
        z = np.zeros_like(parameters)
        for k, row in enumerate(self.weights):
            z[:, k] = (parameters[:, k] - _monomials(z) @ row) / row[k + 1]
        return z

    @classmethod
    def fitted(cls, parameters: np.ndarray, gradients: np.ndarray) -> "Bend":
        """Each parameter's mean, given those before it, by regression on the draws.

        ``gradients`` are by the coordinates now in use, these parameters' first. Those by any later
        coordinate have mean zero, so as covariates they remove most of the noise and bias nothing.
        """
        count, size = parameters.shape
        z, weights = np.zeros((count, size)), np.zeros((size, (size + 1) ** 2))
        gradients = gradients / (gradients.std(axis=0) + 1e-300)
        spread = parameters.std(axis=0) + 1e-9
        for k in range(size):
            terms = np.array([*combinations_with_replacement(range(k + 1), 2)])
            columns = terms @ [size + 1, 1]
            design = np.column_stack([_monomials(z)[:, columns], gradients[:, k:]])
            # A coordinate moves its parameter by only this share of that parameter's spread.
            reach = np.append(1, weights[:k, 1 : k + 1].diagonal() / spread[:k])
            prior = spread[k] * np.append(
                _PRIOR[(terms > 0).sum(axis=1)] * reach[terms].prod(axis=1),
                np.full(gradients.shape[1] - k, 0.3),
            )
            noise, centred = spread[k], parameters[:, k] - parameters[:, k].mean()
            for _ in range(4):
                penalty = np.diag(_DEPENDENCE * (noise / prior) ** 2)
                found = np.linalg.solve(design.T @ design + penalty, design.T @ centred)
                noise = (centred - design @ found).std() + 1e-9
            found[0] += parameters[:, k].mean()
            weights[k, columns] = found[: len(terms)]
            residuals = parameters[:, k] - design[:, : len(terms)] @ found[: len(terms)]
            weights[k, k + 1] = residuals.std() + 1e-9
            z[:, k] = residuals / weights[k, k + 1]
        return cls(weights)
