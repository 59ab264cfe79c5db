"""What belongs to the specification of Vesga et al. 2014 alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from csvr_stan.errors import InputError
from csvr_stan.models.description import Values
from csvr_stan.models.parameters import Parameter, PriorTable
from csvr_stan.models.splines import bspline_basis
from csvr_stan.priors import Uniform

KNOTS = (7, 8, 10)
TAU2 = ((0.001, 0.1), (0.1, 0.5), (0.5, 1.0), (1.0, 1.5), (1.5, 2.5))
# m T_j. The paper gives no m; 0.012 is about the largest that keeps every rate positive.
STAGE_SCORE = 0.012 * np.array([8.17, 7.93, 6.74, 3.74, 0])


def hazard_data(options: Mapping[str, Any], time: np.ndarray) -> dict[str, Any]:
    """Cubic B-splines from the fourth on, so the hazard starts at zero. It is held after the data."""
    pieces, end = options["knots"] - 3, options["last_data_year"] + 1
    basis = bspline_basis(np.minimum(time, end), time[0], (end - time[0]) / pieces, pieces, 3)
    return {"n_later": pieces - 3, "beta_basis": options["hazard_scale"] * basis[:, 3:]}


def hazard_parameters() -> list[Parameter]:
    return [
        Parameter(
            "beta_first",
            Uniform(0, 5),
            "spline coefficients 4 to 6, in units of hazard_scale",
            3,
            True,
        ),
        Parameter(
            "tau2", Uniform(1, 1.5), "variance of the later ones' second differences", 1, True
        ),
    ]


def diagnosis_parameters(trend: bool) -> list[Parameter]:
    parameters = [
        Parameter("rho5", Uniform(0.1, 2), "diagnosis rate below CD4 200, at its plateau", 1, True),
        Parameter("omega", Uniform(-1, 1), "how much faster earlier stages are diagnosed"),
        Parameter(
            "t50", Uniform(0.1, 1), "when diagnosis is at half its plateau, as a share of the years"
        ),
    ]
    return parameters if trend else parameters[:2]


def start(level: float, priors: PriorTable) -> Values:
    lowest, highest = priors["beta_first"].quantile(np.array([0.02, 0.98]))
    return {"beta_first": np.clip(level, lowest, highest), "beta_later": level}


def with_coefficients(
    priors: PriorTable, n_later: int, values: Values, rng: np.random.Generator | None
) -> Values:
    """Values with the later coefficients on Stan's scale. Absent ones come from the joint prior."""
    if "beta_later" not in values and rng:
        values = _drawn(values, priors, n_later, rng)
    later = np.asarray(values.get("beta_later", 1.0), float)
    if (later <= 0).any():
        raise InputError("beta_later must be above zero")
    return {**values, "beta_later": later + np.log(-np.expm1(-later))}


def _drawn(values: Values, priors: PriorTable, n_later: int, rng: np.random.Generator) -> Values:
    free = {parameter.name for parameter in priors.free()}
    for _ in range(10_000):  # until no coefficient is negative
        first = values.get("beta_first", priors["beta_first"].quantile(rng.random(3)))
        tau2 = values.get("tau2", priors["tau2"].quantile(rng.random(1)))
        beta = np.broadcast_to(first, 3)
        slopes = beta[2] - beta[1] + np.cumsum(np.sqrt(tau2) * rng.standard_normal(n_later))
        if ((later := beta[2] + np.cumsum(slopes)) > 0).all():
            drawn = {name: x for name, x in (("beta_first", first), ("tau2", tau2)) if name in free}
            return {**values, **drawn, "beta_later": later}
    raise InputError("these values leave the later coefficients almost no chance of being positive")
