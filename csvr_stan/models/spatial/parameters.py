"""The spatial model's natural history, parameters and default priors."""

from collections.abc import Mapping
from math import log
from typing import Any

import numpy as np

from csvr_stan.errors import InputError, unknown
from csvr_stan.models.options import real_number
from csvr_stan.models.parameters import Parameter
from csvr_stan.priors import Fixed, HalfNormal, LogNormal, Normal, Prior

# Wolock et al. 2019 give no values. docs/spatial.md says what each of these stand-ins rests on.
_NATURAL_HISTORY: dict[str, Any] = {
    "progression": [0.271, 0.434, 0.290],
    "mortality": [0.004, 0.01, 0.031, 0.235],
    "art_mortality": [0.005, 0.008, 0.012, 0.025],
    "infectiousness": [1, 1, 2, 7],
    "entry": [1, 0, 0, 0],
    "initial_untreated": [0.33, 0.2, 0.25, 0.22],
    "initial_treated": [0.1, 0.15, 0.3, 0.45],
    "art_protection": 0.7,
    "dropout": 0.05,
    "other_mortality": 0.005,
    "recency_days": 130,
    "false_recent": 0,
}
_SHARES = ("entry", "initial_untreated", "initial_treated")
_RECENCY_CUTOFF = 2.0  # years: T of Kassanjee et al. 2014
STAGE_UPPER = np.array([np.inf, 500, 350, 200])  # CD4

# Blocks of random effects. The scale of each is the parameter sigma_<block>.
BLOCKS = {
    "kappa_national": (Fixed(0.08), "a year's change in national log transmission"),
    "kappa_level": (LogNormal(log(0.2), 0.6), "regions' mean log transmission"),
    "kappa": (LogNormal(log(0.05), 0.4), "a year's change in a region's log transmission"),
    "art_national": (Fixed(0.3), "a year's change in national log ART initiation"),
    "art_level": (LogNormal(log(0.3), 0.6), "regions' mean log ART initiation"),
    "art": (LogNormal(log(0.1), 0.4), "a year's change in a region's log ART initiation"),
    "prevalence": (LogNormal(log(0.5), 0.6), "regions' logit prevalence at the start"),
    "coverage": (LogNormal(log(0.4), 0.6), "regions' logit ART coverage at the start"),
    "site": (LogNormal(log(0.3), 0.6), "ANC sites' effects"),
    "attendance": (LogNormal(log(0.8), 0.4), "regions' log attraction to patients"),
}
DISPERSIONS = ("log_omega", "log_theta", "log_anc_correlation", "log_clustering")


def natural_history(given: object, step: float) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError("natural_history must map names to values; see docs/spatial.md")
    history = dict(_NATURAL_HISTORY)
    for name, value in (given or {}).items():
        if name not in history:
            raise InputError(unknown("part of natural_history", name, history))
        if np.shape(value) != np.shape(history[name]):
            raise InputError(f"{name} of natural_history needs {np.size(history[name])} value(s)")
        for number in np.ravel(np.array(value, object)):
            real_number(name, number, 0, 1 if name in ("art_protection", "false_recent") else 1000)
        if name in _SHARES and abs(np.sum(value) - 1) > 0.01:
            raise InputError(f"{name} of natural_history must add up to 1")
        history[name] = value
    data = {name: np.array(value, float) for name, value in history.items()}
    fastest = max(
        (data["mortality"] + np.append(data["progression"], 0)).max(),
        data["art_mortality"].max() + data["dropout"],
    )
    if step * (fastest + data["other_mortality"]) > 0.8:
        raise InputError("these rates of natural_history need a larger steps_per_year")
    window = data.pop("recency_days") / 365 - data["false_recent"] * _RECENCY_CUTOFF
    return (
        data
        | {name: data[name] / data[name].sum() for name in _SHARES}
        | {"recency_window": max(window, 0)}
    )


_SCALARS = {
    "log_kappa": (Normal(-2.3, 1), "mean log transmission rate"),
    "log_initiation": (Normal(-1, 1.5), "mean log rate of starting ART, if eligible"),
    "initial_prevalence": (Normal(-2.5, 1.5), "mean logit prevalence at the start"),
    "initial_coverage": (Normal(-0.5, 1.5), "mean logit ART coverage at the start"),
    "anc_bias": (Normal(0, 0.5), "mean logit gap of ANC from general prevalence"),
    "anc_trend": (Normal(0, 0.3), "that gap's change in a decade"),
    "log_older": (Normal(0, 0.25), "log multiplier of ART patients above the age range"),
    "log_omega": (Normal(1, 1), "log linear overdispersion of ART counts"),
    "log_theta": (Normal(-7, 1), "log quadratic overdispersion of ART counts"),
    "log_anc_correlation": (Normal(-7, 1.5), "log overdispersion of ANC results"),
    "log_clustering": (Normal(-1, 0.7), "log of surveys' design effect less one"),
}
_PAPER_PRIORS: dict[str, Prior] = {
    **dict.fromkeys(["initial_prevalence", "initial_coverage"], Normal(0, 5)),
    **dict.fromkeys(["anc_bias", "anc_trend"], Fixed(0)),
    **dict.fromkeys(["log_omega", "log_theta"], Normal(0, 2)),
}


def parameters(d: Mapping[str, Any], blocks: list[str], paper: bool) -> list[Parameter]:
    """Those that the Stan data ``d`` call for."""
    wanted = {
        "log_initiation": d["first_art_year"] <= d["n_years"],
        "initial_coverage": d["starts_with_art"],
        "log_older": d["art_older"].any(),
        "log_clustering": d["n_surveys"] and not paper,
        "log_anc_correlation": d["n_anc"] and not paper,
        **dict.fromkeys(["anc_bias", "anc_trend"], d["n_anc"]),
        **dict.fromkeys(["log_omega", "log_theta"], d["n_art"]),
    }
    found = [
        Parameter(name, _PAPER_PRIORS.get(name, prior) if paper else prior, meaning)
        for name, (prior, meaning) in _SCALARS.items()
        if wanted.get(name, True)
    ]
    for block in blocks:
        prior, meaning = BLOCKS[block]
        if paper and not block.endswith("national"):
            prior = HalfNormal(1)
            meaning = meaning.replace("a year's change in a region's", "regions' coefficients of")
        found.append(Parameter(f"sigma_{block}", prior, f"sd of {meaning}", positive=True))
    return found
