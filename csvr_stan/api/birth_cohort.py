"""One birth cohort by the paper's own scheme, for study and teaching."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import gammainc

from csvr_stan.engines.embedded import EmbeddedTarget
from csvr_stan.errors import InputError, choose
from csvr_stan.io.country import ART_DURATIONS, BAND_OF_AGE, CD4_UPPER, SEXES, Country
from csvr_stan.models.csavr import art, cohorts, defaults
from csvr_stan.models.options import calendar_year, real_number, whole_number
from csvr_stan.models.program import stan_code

Curve = float | Callable[[np.ndarray], np.ndarray]

_SERIES = {
    "susceptible": "share of the cohort",
    "undiagnosed": "share of the cohort",
    "diagnosed": "share of the cohort",
    "treated": "share of the cohort",
    "proportion_undiagnosed": "proportion",
    "newly_diagnosed": "share of PLHIV per step",
    "newly_diagnosed_as_printed": "share of PLHIV per step",
    "diagnosis_rate": "per person-year",
    "initiation_rate": "per person-year",
    "mortality_undiagnosed": "per person-year",
    "mortality_diagnosed": "per person-year",
    "mortality_treated": "per person-year",
    "time_to_diagnosis": "years",
    "mean_cd4_at_diagnosis": "cells per microlitre",
}


def birth_cohort(
    incidence: Curve,
    country: Country | None = None,
    *,
    birth_year: int = 1965,
    sex: str = "male",
    years: int = 40,
    steps_per_year: int = 10,
    scheme: str = "exact",
    progression: str = "markov",
    z1: float = 14.9,
    z2: float = 4.5,
    epsilon: float = 0.0,
    diagnosis_start: int = 1985,
    art_start: int = 1996,
) -> xr.Dataset:
    """Follow a cohort from its 15th birthday by (3)-(14) of Mahiane et al. 2019.

    ``incidence`` is a rate, or a function of calendar time. ``scheme`` is "exact" or "simpson", and
    ``progression`` "markov" or "algorithm1". Without a country, natural history is that of Spectrum
    in 2017. z1 and z2 default to the medians of the paper's priors.

    The result has series by ``time``, and the curves of the paper's Figures 2 to 4 (``cd4``,
    ``untreated_mortality``, ``mortality_on_starting_art``) by ``age_at_infection`` and ``age``.
    """
    ages = 15 + np.arange(whole_number("years", years, 1, 65))
    steps = whole_number("steps_per_year", steps_per_year, 1, 2000 // years)
    calendar = calendar_year("birth_year", birth_year, 0) + ages
    country = country or defaults.generic_country(calendar, np.full(years, 1e6), "spectrum_2017")
    arrays = cohorts.in_years(country, calendar).sel(sex=choose("sex", sex, SEXES))
    middle = calendar[0] + (np.arange(years * steps) + 0.5) / steps
    hazard = np.broadcast_to(incidence(middle) if callable(incidence) else incidence, middle.shape)
    if not (np.isfinite(hazard) & (hazard >= 0)).all():
        raise InputError("incidence must be finite and not negative at every time")
    band = BAND_OF_AGE[ages - 15]
    history = {
        name: arrays[name].values[band] for name in ("initial_cd4", "progression", "mortality")
    }
    on_art = arrays["art_mortality"].values[:, band].swapaxes(0, 1)
    ramp = gammainc(real_number("z1", z1, 1e-9), np.maximum(middle - diagnosis_start, 0))
    data = {
        "n_years": years,
        "steps": steps,
        "simpson": int(choose("scheme", scheme, ("exact", "simpson")) == "simpson"),
        "algorithm1": int(choose("progression", progression, ("markov", "algorithm1")) != "markov"),
        "incidence": hazard.astype(float),
        "diagnosis_scale": real_number("z2", z2, 0) * ramp,
        **history,
        "art_mortality": on_art * arrays["art_mortality_trend"].values[..., None],
        "has_art": (calendar >= art_start).astype(int),
        **art.guideline_data(arrays, history["mortality"]),
        "epsilon": real_number("epsilon", epsilon, -50, 50),
        "cd4_upper": CD4_UPPER,
        "cd4_value": cohorts.CD4_VALUE,
    }
    result = EmbeddedTarget(stan_code("cohort"), data).generate(np.zeros((1, 0)), 1)
    by_age, rate = ("age_at_infection", "age"), "per person-year"
    layout = {name: (("time",), unit) for name, unit in _SERIES.items()} | {
        "cd4": (by_age, "cells per microlitre"),
        "untreated_mortality": (by_age, rate),
        "mortality_on_starting_art": (("duration", *by_age), rate),
    }
    return xr.Dataset(
        {name: (dims, result[name][0], {"units": unit}) for name, (dims, unit) in layout.items()},
        {
            "time": middle + 0.5 / steps,
            "age_at_infection": ages,
            "age": ages,
            "duration": ART_DURATIONS,
        },
    )
