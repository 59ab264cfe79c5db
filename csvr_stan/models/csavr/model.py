"""The CSAVR model: from a table and a country to its description."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from csvr_stan.errors import InputError
from csvr_stan.inference import nuts
from csvr_stan.inference.bending import Bend
from csvr_stan.io.country import SEXES
from csvr_stan.io.series import Surveillance
from csvr_stan.models import national, splines
from csvr_stan.models.csavr import art as programme
from csvr_stan.models.csavr import cohorts as demography
from csvr_stan.models.csavr import deaths, draft, inputs, parameters
from csvr_stan.models.csavr.observations import COUNT_STREAMS, Observations
from csvr_stan.models.csavr.settings import Settings
from csvr_stan.models.description import Coordinates, Description
from csvr_stan.models.events import Events
from csvr_stan.models.outputs import Output, split_streams, table_group
from csvr_stan.models.parameters import PriorTable
from csvr_stan.models.program import stan_code
from csvr_stan.models.strata import Selection
from csvr_stan.priors import Fixed

_RAMP_YEARS = 6
_DRIFT_SPACING = 5.0  # years
_INDICATORS = (
    "infections", "incidence", "plhiv", "prevalence", "diagnoses", "aids_deaths", "undiagnosed",
    "proportion_diagnosed", "mean_cd4_at_diagnosis", "time_to_diagnosis", "on_art", "art_coverage",
)  # fmt: skip
_BY_AGE = ("infections", "plhiv", "diagnoses", "aids_deaths", "undiagnosed")
_BY_SEX = (*_BY_AGE, "incidence", "proportion_diagnosed", "on_art")
_OTHER_OUTPUTS = (
    Output("incidence_15_49", ("year",), "per person-year", "Incidence at ages 15-49"),
    Output("prevalence_15_49", ("year",), "proportion", "Prevalence at ages 15-49"),
    Output("plhiv_year_end", ("year",), "people", "People living with HIV at 31 December"),
    Output("on_art_year_end", ("year",), "people", "People on ART at 31 December"),
    Output("other_deaths", ("year",), "people per year", "Other deaths of people with HIV"),
    Output("net_inflow", ("year",), "people per year", "Net arrivals, and children turning 15"),
)


def describe(table: Surveillance, given: Mapping[str, Any]) -> Description:
    """``given`` has the keyword arguments of :class:`csvr_stan.Csavr`."""
    s = Settings.checked(table, {name: given[name] for name in Settings.__dataclass_fields__})
    years = np.arange(s.first_year, s.end_year + 1)
    selection = Selection(
        table, s.first_year, s.end_year if s.score_later_data else s.last_data_year
    )
    observed = Observations.select(selection, s.paper)
    place, arrays, adults = inputs.country_of(s, table, years, selection)

    def cohorts(width: int) -> demography.Cohorts:
        sexes = 1 + observed.by_sex
        return demography.Cohorts.of(arrays, adults, width, sexes, place.incidence_15_49)

    own = cohorts(s.cohort_width)
    observed, art_steps = inputs.art_of(s, observed, place, arrays, own, selection)
    reported = national.completeness_of(observed.counts, s.completeness, selection)
    fitted = observed.until(s.last_data_year)
    diagnoses = national.as_if_complete(observed.counts, reported)[fitted.of("diagnoses").index]
    diagnoses = diagnoses.groupby(observed.counts["year"]).sum()
    outbreaks = s.outbreaks if s.curve == "spline" else s.outbreaks or []
    events = Events.of(diagnoses, years, s.testing_shocks, outbreaks, s.paper)
    crude = fitted.crude_infections() / adults.sum(axis=(1, 2)).mean()
    arrivals = inputs.arrivals_of(s, selection, years)

    def on_grid(steps: int, groups: demography.Cohorts) -> dict[str, Any]:
        algorithm1 = s.progression == "algorithm1"
        return {
            **demography.population_data(place, arrays, groups, steps, algorithm1),
            **demography.entrant_data(arrays, groups, years >= s.art_start),
            **demography.arrival_data(arrays, groups, *arrivals),
            **programme.eligibility_data(place, arrays, groups),
            **art_steps(steps),
            **observed.stan_data(groups, reported),
            "ratio_basis": (ratios := observed.ratio_basis(groups, s.last_data_year)),
            "n_ratio": ratios.shape[2],
        }

    # Age groups in the data need narrow cohorts on any grid.
    width = s.cohort_width if observed.by_age else draft.WIDTH
    is_wide = s.cohort_width >= min(width, draft.NEARLY_AS_WIDE)
    is_coarse = is_wide and s.steps_per_year == draft.STEPS
    coarse = None if is_coarse else draft.Draft(on_grid(draft.STEPS, cohorts(width)))
    time = years[0] + draft.middles(len(years), s.steps_per_year)
    data = {
        **national.time_data(vars(s), time),
        **on_grid(s.steps_per_year, own),
        **_incidence(s, time, fitted.first_report_year() or s.first_year, events.outbreaks, crude),
        **_diagnosis(s, observed, years),
        **_deaths(s, observed, reported, years),
        **events.stan_data(),
        "simpson": int(s.scheme == "simpson"),
        "overdispersed": int(s.likelihood == "negative_binomial" or s.art == "counts"),
        "arrivals_in_diagnoses": int(s.arrivals_in_diagnoses),
        "objective": 0,
    }
    data |= draft.uncorrected(data)
    data["first_diagnosed_year"] = _first_diagnosed_year(data)
    priors = given["priors"]
    if s.art == "counts" and isinstance(priors, Mapping) and "epsilon" in priors:
        selection.notices.append("The prior epsilon has no use, since reported ART is followed")
        priors = {name: prior for name, prior in priors.items() if name != "epsilon"}
    named = [
        *parameters.curve_parameters(s.curve, s.paper, priors),
        *_parameters(s, observed, data),
    ]
    priors = PriorTable([*named, *events.shocks.parameters, *reported.parameters], priors)
    streams, later_streams = split_streams(observed.streams(), s.last_data_year)
    has_cd4 = len(fitted.means) or len(fitted.bands)
    country_group = place.data.assign_attrs(
        spectrum_version=place.version,
        year_ends="mid-year" if place.version and not place.calendar_years else "31 December",
        incidence_ages="15+" if place.version and not place.incidence_15_49 else "15-49",
    )
    span, ridge = (s.first_year, s.last_data_year), parameters.RIDGES.get(s.curve)
    by_ratio = "log_peak_ratio" in priors
    return Description(
        name="csavr",
        title=place.name if place.version else PurePosixPath(table.source).stem,
        program=stan_code("csavr", s.curve),
        given_data=data | {"by_ratio": int(by_ratio)},
        priors=priors,
        options=vars(s),
        inputs={"surveillance": table_group(table.table), "country": country_group},
        starts=partial(parameters.starting_values, s.curve, crude, s.max_incidence or 1.0, span),
        coords={"year": years, "sex": SEXES, "age_group": observed.age_groups()},
        outputs=_outputs(observed, data)
        + [Output("loglog_a", (), "", "log(-log a), the peak")] * by_ratio,
        streams=streams,
        later_streams=later_streams,
        listed=national.listed(COUNT_STREAMS, events.shocks, reported)
        | ({"curve": ridge} if ridge else {}),
        **national.messages(table, selection, s.population),
        cautions=(*events.cautions, *([] if has_cd4 else [national.LEANS_ON_PRIOR])),
        plan=_plan(s.curve),
        objectives=("posterior", "likelihood", "chi_squared"),
        scaled_effects={"spline": "log_roughness"},
        bent="curve" if ridge else "",
        window=partial(_window, s, time) if parameters.suit_a_window(s.curve, priors) else None,
        completed=partial(parameters.with_peak_ratio, priors) if by_ratio else None,
        draft=coarse,
    )


def _plan(curve: str) -> nuts.Plan:
    """A draw costs as much on the model's grid as it did to find, so every second one is kept."""
    plan = nuts.Plan(thin=2, round_draws=300, budget=400_000)
    if curve in ("spline", "single_logistic"):
        return replace(plan, short_paths=True)
    return replace(plan, target_accepts=(0.97, 0.995, 0.999), budget=700_000)


def _outputs(observed: Observations, data: Mapping[str, Any]) -> list[Output]:
    outputs = [*map(Output.of, _INDICATORS), *_OTHER_OUTPUTS]
    if len(observed.of("aids_deaths")):
        outputs += map(Output.of, ("registered_aids_deaths", "death_registration"))
    if data["has_care"]:
        outputs.append(Output.of("mortality_in_care"))
    if observed.by_sex:
        outputs += [Output.of(name, ("year", "sex"), "_by_sex") for name in _BY_SEX]
    if observed.age_groups():
        outputs += [Output.of(name, ("year", "age_group"), "_by_age") for name in _BY_AGE]
    return outputs


def _incidence(
    s: Settings, time: np.ndarray, first_report: int, outbreaks: list[int], crude: float
) -> dict[str, Any]:
    data = {
        "incidence_is_15_49": 0,
        "by_transmission": int(s.curve == "rlogistic"),
        "has_window": 0,
        "window": np.zeros(0),
        **Bend.none().data(),
    }
    if s.curve == "segmented":
        s.max_incidence = s.max_incidence or min(100 * crude, 0.5)
        return data | {"max_incidence": s.max_incidence}
    if s.curve == "spline":
        return data | national.spline_data(vars(s), time, first_report, outbreaks)
    return data


def _window(s: Settings, time: np.ndarray, infections: np.ndarray) -> Coordinates:
    """Weights by time on the infections that have had a few years to show in the data."""
    seen = np.expm1(np.minimum(time - s.last_data_year - 1, 0) / 3) ** 2
    weights = seen * np.interp(time, s.first_year + 0.5 + np.arange(len(infections)), infections)
    return {"has_window": 1, "window": weights / weights.sum()}


def _first_diagnosed_year(data: Mapping[str, Any]) -> int:
    """Children who turn 15, arrivals and people on ART may be diagnosed before the ramp starts."""
    entrants = (data["untreated_entrants"] + data["treated_entrants"]).any(axis=1)
    arrivals = data["undiagnosed_arrivals"] + data["diagnosed_arrivals"] > 0
    treated = data["art_rule"][data["steps"] - 1 :: data["steps"]] != programme.NONE
    return int(min([data["ramp_start"], *np.flatnonzero(entrants | arrivals | treated) + 1]))


def _walk(s: Settings, years: np.ndarray, start: int, wanted: bool) -> np.ndarray:
    if not wanted or start > years[-1]:
        return np.zeros((len(years), 0))
    anchor = s.last_data_year + 1
    return splines.random_walk_basis(years + 0.5, start, anchor, _DRIFT_SPACING)


def _deaths(
    s: Settings, observed: Observations, reported: national.Multipliers, years: np.ndarray
) -> dict[str, Any]:
    walk = _walk(s, years, s.art_start, s.mortality_drift)
    is_declared = "aids_deaths" in (s.completeness or {}) or (
        observed.of("aids_deaths")["undercount_pct"].astype(float).gt(0).any()
    )
    care = {"has_care": int(walk.size > 0), "n_care": walk.shape[1], "care_basis": walk}
    return care | deaths.registration_data(
        observed.counts, reported, years, walk, s.mortality_drift and not is_declared
    )


def _diagnosis(s: Settings, observed: Observations, years: np.ndarray) -> dict[str, Any]:
    first_report = observed.until(s.last_data_year).first_diagnosis_year()
    if s.diagnosis_start is None:
        # Reports often begin long after diagnoses did, unless the table says there were none.
        zeros = observed.of("diagnoses").query("observed == 0")["year"]
        after_zeros = max(zeros[zeros < (first_report or 0)] + 1, default=0)
        usual = (first_report or national.FIRST_HIV_TEST) if s.paper else national.FIRST_HIV_TEST
        latest = min(first_report or 9999, (s.art_start or 9999) - 1, s.last_data_year)
        s.diagnosis_start = max(min(max(usual, after_zeros), latest), s.first_year)
    if not s.first_year <= s.diagnosis_start <= min(first_report or 9999, s.last_data_year):
        raise InputError(
            f"diagnosis_start {s.diagnosis_start} must lie from first_year {s.first_year} to "
            f"the first reported diagnosis, {first_report or s.last_data_year}"
        )
    start = max(s.diagnosis_start, (first_report or 0) - splines.LEAD)
    drift = _walk(s, years, start, s.diagnosis_drift)
    drift -= drift[(years >= start) & (years <= s.last_data_year)].mean(axis=0)
    return {
        "ramp_start": s.diagnosis_start - s.first_year + 1,
        "has_testing": int(s.testing),
        "trend_basis": splines.trend_basis(years, start, s.last_data_year),
        "n_drift": drift.shape[1],
        "drift_basis": drift,
    }


def _parameters(
    s: Settings, observed: Observations, data: Mapping[str, Any]
) -> list[parameters.Parameter]:
    scattered = [stream.name for stream in observed.streams() if stream.name != "mean_cd4"]
    first_report = observed.until(s.last_data_year).first_diagnosis_year() or 9999
    ramp_is_seen = not s.diagnosis_drift or first_report < s.diagnosis_start + _RAMP_YEARS
    rules = data["art_rule"]
    scatter = national.dispersion_parameters(scattered if data["overdispersed"] else [])
    if s.likelihood == "poisson":  # only followed ART keeps a scatter
        scatter = [replace(parameter, prior=Fixed(-20)) for parameter in scatter]
    if s.art == "counts":
        scatter = [parameters.ART_TOLERANCE if p.name == "log_cv_on_art" else p for p in scatter]
    return [
        *parameters.diagnosis_parameters(
            s.paper, ramp_is_seen, s.testing, s.diagnosis_drift, observed.by_sex
        ),
        *([parameters.EPSILON] if programme.GUIDELINES in rules else []),
        *([parameters.COVERAGE_CHANGE] if programme.HELD in rules else []),
        *national.natural_history_parameters(s.uncertain_natural_history),
        *([deaths.CARE] if data["n_care"] else []),
        *(deaths.REGISTRATION if data["has_registration"] else []),
        *scatter,
        *([parameters.CD4_SHAPE] if len(observed.means) else []),
    ]
