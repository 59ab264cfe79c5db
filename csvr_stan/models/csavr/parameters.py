"""CSAVR's parameters, their default priors, and starting values from the data."""

from collections.abc import Mapping
from math import log
from typing import Any

import numpy as np

from csvr_stan.models.description import Values
from csvr_stan.models.national import DIAGNOSIS_TREND, spline_parameters
from csvr_stan.models.parameters import Parameter, PriorTable
from csvr_stan.priors import Fixed, HalfNormal, Normal, PriorLike

# Each is a folder of stan/curves.
CURVES = ("single_logistic", "double_logistic", "segmented", "rlogistic", "spline")

# The vector `curve` of each whose posterior is a curved ridge. What the data fix best comes last.
RIDGES = {
    "single_logistic": ("log_alpha", "log_c"),
    "double_logistic": (
        "log_beta",
        "log_peak_ratio",
        "log_alpha",
        "log_onset",
        "loglog_a",
        "loglog_b",
    ),
    "segmented": ("knot_logit", "first_curvature", "curvature"),
    "rlogistic": ("log_alpha", "r0", "t_mid", "r_inf", "log_iota"),
}


def curve_parameters(curve: str, paper: bool, given: object = None) -> list[Parameter]:
    """The paper's priors are (17), (18), (20) and (22), read with standard deviations."""
    if curve == "single_logistic":
        return [
            Parameter("log_c", Normal(3, 1), "log of minus the logit of incidence in 1970"),
            Parameter("log_alpha", Normal(-5, 5) if paper else Normal(-3, 1.5), "log growth rate"),
        ]
    if curve == "double_logistic":
        # Half of the paper's prior curves exceed an incidence of 5%, and a fifth never reach 1e-6.
        # By default, incidence doubles or halves in 0.7 to 5 years.
        rate = Normal(-2, 2) if paper else Normal(-1, 0.5)
        # Priors on a and b apart put most of the mass where one of them vanishes, and the data's
        # peak in a spike beside it. So by default a is tied to b.
        peak = Parameter(
            "log_peak_ratio", Normal(0.5, 1), "log(a / b), the peak against the plateau"
        )
        if paper or (isinstance(given, Mapping) and "loglog_a" in given):
            peak = Parameter("loglog_a", Normal(2.44, 2), "log(-log a), the peak")
        return [
            Parameter("log_alpha", rate, "log rate of the rise"),
            Parameter("log_beta", rate, "log rate of the fall"),
            Parameter(
                "log_onset", Normal(log(10), 1) if paper else Normal(3, 0.5), "log(t0 - 1970)"
            ),
            peak,
            Parameter(
                "loglog_b",
                Normal(1.95, 2) if paper else Normal(2.1, 0.25),
                "log(-log b), the plateau",
            ),
        ]
    if curve == "segmented":
        # a0 and b0 change nothing until far out in their priors' tails, where they meet a wall.
        knots = Normal(0, 1 / 3 if paper else 0.15)
        return [
            Parameter("a0", Normal(-30, 2) if paper else Fixed(-30), "log of i at the start"),
            Parameter("b0", Normal(-10, 2) if paper else Fixed(-10), "log of its first slope"),
            Parameter("first_curvature", HalfNormal(1), "curvature of the first piece"),
            Parameter(
                "curvature", Normal(0.005, 1), "curvatures of the others, in turn -, +, -", 3
            ),
            Parameter("knot_logit", knots, "log length of a piece against the last", 3),
        ]
    if curve == "rlogistic":
        return [
            Parameter("r0", Normal(log(0.5), 0.5), "log transmission rate at the start"),
            Parameter("r_inf", Normal(log(0.09), 0.3), "log transmission rate at the end"),
            Parameter("log_alpha", Normal(log(0.2), 0.5), "log speed of the change between them"),
            Parameter("t_mid", Normal(1993, 5), "the year halfway through that change"),
            Parameter("log_iota", Normal(-13, 5), "log size of the first pulse of infections"),
        ]
    return spline_parameters()


def suit_a_window(curve: str, priors: PriorTable) -> bool:
    """stan/functions/ridges.stan takes the default parameters, with priors of the default families."""
    usual = [p for p in curve_parameters(curve, False) if p.name in RIDGES.get(curve, ())]
    return curve in RIDGES and all(type(priors.get(p.name)) is type(p.prior) for p in usual)


def with_peak_ratio(priors: PriorTable, values: Values, rng: np.random.Generator | None) -> Values:
    """A value that is given for loglog_a, as the ratio that stands for it."""
    if "loglog_a" not in values:
        return values
    b = priors["loglog_b"]
    rest: dict[str, Any] = {name: value for name, value in values.items() if name != "loglog_a"}
    if not isinstance(b, Fixed):
        rest.setdefault("loglog_b", b.quantile(np.array(rng.random() if rng else 0.5)))
    return rest | {
        "log_peak_ratio": np.exp(rest.get("loglog_b", b.median)) - np.exp(values["loglog_a"])
    }


def priors_for(curve: str, priors: Mapping[str, PriorLike] | None) -> dict[str, PriorLike]:
    """Without those that only other curves have."""
    names = {one: {parameter.name for parameter in curve_parameters(one, False)} for one in CURVES}
    names["double_logistic"].add("loglog_a")
    of_others = set().union(*names.values()) - names[curve]
    return {name: prior for name, prior in (priors or {}).items() if name not in of_others}


def diagnosis_parameters(
    paper: bool, ramp_is_seen: bool, testing: bool, drift: bool, by_sex: bool
) -> list[Parameter]:
    """The paper gives z1 and z2 an sd of 10, under which z1 spans 5e-8 to 5e9.

    Where reports begin long after diagnoses did, nothing bears on z1 but the model's own errors.
    The default priors of z2 and testing span the series with CD4 data in analyses/diagnosis_prior.py.
    """
    z1 = Normal(2.7, 1) if paper else Normal(1.1, 0.3) if ramp_is_seen else Fixed(1.1)
    z2 = Normal(1.5, 1.5) if paper else Normal(2.2, 0.35)
    parameters = [
        Parameter("log_z1", z1, "log years until the ramp of diagnosis is about half-way", skew=1),
        Parameter("log_z2", z2, "log ratio of the diagnosis rate to untreated mortality", skew=-1),
    ]
    if testing:
        meaning = "logit of the weight of testing that does not depend on illness"
        parameters.append(Parameter("logit_testing", Normal(0.8, 0.5), meaning))
    if drift:
        meaning = "log sd of a year's change in the log diagnosis rate"
        parameters += [DIAGNOSIS_TREND, Parameter("log_drift_sd", Fixed(log(0.08)), meaning)]
    if by_sex:
        meaning = "log ratio of women's diagnosis rate to men's"
        parameters.append(Parameter("log_testing_sex_ratio", Normal(0, 0.2), meaning))
    return parameters


EPSILON = Parameter("epsilon", Normal(0, 1), "logit of ART uptake among those not eligible")
COVERAGE_CHANGE = Parameter(
    "coverage_change", Normal(0, 0.2), "change in logit ART coverage a year after its last report"
)
# Reported ART is met exactly wherever enough people are diagnosed, so its scatter cannot be estimated.
ART_TOLERANCE = Parameter(
    "log_cv_on_art", Fixed(log(0.05)), "log sd of a shortfall from reported ART"
)
CD4_SHAPE = Parameter("log_cd4_shape", Normal(0.7, 1), "log Gamma shape of CD4 at diagnosis")


def starting_values(
    curve: str, crude: float, max_incidence: float, years: tuple[int, int], rng: np.random.Generator
) -> list[Values]:
    """Curves of different shapes, all near a crude estimate of incidence."""
    first, last = years
    starts: list[Values] = []
    count = {"spline": 3, "single_logistic": 3, "segmented": 16}.get(curve, 10)
    for i in range(count):
        level = min(crude * np.exp(0.3 * rng.standard_normal()), 0.1)
        turn = first + (last - first) * (0.15 + 0.7 * i / count)
        alpha = np.exp(rng.uniform(-4, -2.5))
        shapes: dict[str, dict[str, float | np.ndarray]] = {
            "single_logistic": {
                "log_alpha": log(alpha),
                "log_c": log(alpha * (last - 10 - 1970) - log(level)),
            },
            "double_logistic": {
                "log_alpha": rng.uniform(-1.5, 0.3),
                "log_beta": rng.uniform(-2.5, -0.5),
                "log_onset": log(max(turn - 1970, 1)),
                "loglog_a": log(-log(level)),
                "log_peak_ratio": log(2),
                "loglog_b": log(-log(level / 2)),
            },
            "segmented": {
                "first_curvature": (curvature := 12 * np.sqrt(level / max_incidence)),
                "curvature": curvature * rng.uniform([0.5, -0.5, -0.5], [1.5, 1, 1]),
                "knot_logit": rng.normal(0, 0.5, 3),
            },
            "rlogistic": {
                "t_mid": turn,
                "log_iota": log(level) + 5 - 0.4 * (turn - first),
                "log_alpha": rng.uniform(-2, -0.5),
            },
            "spline": {"log_level": log(level)},
        }
        starts.append(shapes[curve] | {"log_z1": (1.0, 2.4, 0.0)[i % 3]})
    return starts
