"""The CSAVR model: from a table and a country to Stan data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from csvr_stan.errors import InputError, warn_of_data
from csvr_stan.inference.centring import Centring
from csvr_stan.inference.embedded import EmbeddedTarget
from csvr_stan.io.country import SEXES, Country
from csvr_stan.io.source import PathLike
from csvr_stan.io.spectrum import read_spectrum
from csvr_stan.io.surveillance import SurveillanceLike, read_surveillance
from csvr_stan.models import national, splines
from csvr_stan.models.base import Model
from csvr_stan.models.csavr import art as programme
from csvr_stan.models.csavr import cohorts as demography
from csvr_stan.models.csavr import deaths, draft, inputs, parameters
from csvr_stan.models.csavr.observations import Observations
from csvr_stan.models.csavr.settings import Settings
from csvr_stan.models.density import Values
from csvr_stan.models.events import Events
from csvr_stan.models.options import keywords
from csvr_stan.models.outputs import Output, split_streams, table_group
from csvr_stan.models.parameters import PriorTable
from csvr_stan.models.strata import Selection
from csvr_stan.priors import Fixed, Normal, PriorLike
from csvr_stan.results.choice import Choice

_RAMP_YEARS = 6
_DRIFT_SPACING = 5.0  # years
_INDICATORS = (
    "infections", "incidence", "plhiv", "prevalence", "diagnoses", "aids_deaths", "undiagnosed",
    "proportion_diagnosed", "mean_cd4_at_diagnosis", "time_to_diagnosis", "on_art", "art_coverage",
)  # fmt: skip
_BY_SEX = ("infections", "plhiv", "diagnoses", "aids_deaths")
_OTHER_OUTPUTS = (
    Output("incidence_15_49", ("year",), "per person-year", "Incidence at ages 15-49"),
    Output("prevalence_15_49", ("year",), "proportion", "Prevalence at ages 15-49"),
    Output("plhiv_year_end", ("year",), "people", "People living with HIV at 31 December"),
    Output("on_art_year_end", ("year",), "people", "People on ART at 31 December"),
    Output("other_deaths", ("year",), "people per year", "Other deaths of people with HIV"),
    Output("net_inflow", ("year",), "people per year", "Net arrivals, and children turning 15"),
)


class Csavr(Model):
    """The cohort model of Mahiane et al. 2019, for adults aged 15 and over.

    ``data`` is a surveillance table, or anything that :func:`read_surveillance` takes. ``country``
    (or ``spectrum``) is a Spectrum file. Fit it with :meth:`sample`.

    Parameters
    ----------
    population : adults; needed if there is neither a Spectrum file nor a column ``population``.
    curve : "spline" (the default), "single_logistic", "double_logistic", "segmented" or "rlogistic".
    preset : "paper" gives the paper's specification.
    priors : by name, such as ``{"log_z2": cs.Normal(2, 1)}``; a number fixes one. See ``.priors``.
    likelihood : "negative_binomial" (the default) or "poisson".
    first_year : the start of the epidemic.
    last_data_year, end_year : ignore later data; project to this year.
    score_later_data : predict the ignored data, for ``fit.observations(later=True)``.
    completeness : the reported share by stream, as ``{"diagnoses": {2023: 0.85}}``, or a prior on it.
    testing_shocks : more years with a multiplier of the diagnosis rate, as ``[2014]`` or
        ``{"2020-2021": 0.8}``. ``[]`` also drops those of 1985 and 2020.
    outbreaks : the years in which outbreaks were found; by default, those that the reports imply.
    diagnosis_start, art_start : when each began; by default 1985 and 1996, or as the reports imply.
    art : "counts" follows reported ART; "rates" starts it at guideline rates.
    cd4_threshold : eligibility for ART, as ``{1996: 200, 2016: 999}``.
    natural_history : "spectrum_2021" or "spectrum_2017"; by default the Spectrum file's.
    uncertain_natural_history : estimate a multiplier of CD4 decline, and one of mortality.
    testing, diagnosis_drift, mortality_drift : False leaves out testing of the well; change in the
        diagnosis rate; better care and under-registered deaths.
    arrivals_in_diagnoses : whether reported diagnoses include people who arrived diagnosed.
    steps_per_year, cohort_width, knot_spacing : the grid of time and age, and the spline's years.
    max_incidence : the ceiling of the segmented curve.
    scheme, progression : "simpson" and "algorithm1" are the paper's printed ones.
    """

    name = "csavr"
    _objectives = ("posterior", "likelihood", "chi_squared")

    @keywords(spectrum="country")
    def __init__(
        self,
        data: SurveillanceLike,
        country: Country | PathLike | None = None,
        *,
        curve: str | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        preset: str | None = None,
        likelihood: str | None = None,
        first_year: int | None = None,
        last_data_year: int | None = None,
        end_year: int | None = None,
        score_later_data: bool = False,
        population: float | None = None,
        natural_history: str | None = None,
        art: str | None = None,
        art_start: int | None = None,
        cd4_threshold: Mapping[int, float] | None = None,
        diagnosis_start: int | None = None,
        testing: bool | None = None,
        diagnosis_drift: bool | None = None,
        testing_shocks: Sequence[national.Years] | national.ByYears | None = None,
        outbreaks: Sequence[int] | None = None,
        completeness: national.Completeness | None = None,
        arrivals_in_diagnoses: bool = False,
        uncertain_natural_history: bool = False,
        mortality_drift: bool | None = None,
        progression: str = "markov",
        scheme: str = "exact",
        steps_per_year: int | None = None,
        cohort_width: int | None = None,
        knot_spacing: float = 3.0,
        max_incidence: float | None = None,
    ) -> None:
        given = {k: v for k, v in locals().items() if k in Settings.__dataclass_fields__}
        table = read_surveillance(data)
        if isinstance(country, str | os.PathLike):
            country = read_spectrum(country)
        self._recipe = (table, given | {"spectrum": country, "priors": priors})
        s = self._settings = Settings.checked(table, given)
        years = np.arange(s.first_year, s.end_year + 1)
        selection = Selection(
            table, s.first_year, s.end_year if s.score_later_data else s.last_data_year
        )
        observed = Observations.select(selection, s.paper)
        place, arrays, adults = inputs.country_of(s, table, country, years, selection)

        def cohorts(width: int) -> demography.Cohorts:
            sexes = 1 + observed.by_sex
            return demography.Cohorts.of(arrays, adults, width, sexes, place.incidence_15_49)

        own = cohorts(s.cohort_width)
        observed, art_steps = inputs.art_of(s, observed, place, arrays, own, selection)
        reported = national.completeness_of(observed.counts, s.completeness)
        fitted = observed.until(s.last_data_year)
        diagnoses = national.as_if_complete(observed.counts, reported)[fitted.of("diagnoses").index]
        diagnoses = diagnoses.groupby(observed.counts["year"]).sum()
        outbreaks = s.outbreaks if s.curve == "spline" else s.outbreaks or []
        events = Events.of(diagnoses, years, s.testing_shocks, outbreaks, s.paper)
        self._crude_incidence = fitted.crude_infections() / adults.sum(axis=(1, 2)).mean()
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
        width = s.cohort_width if observed.by_age else max(s.cohort_width, draft.WIDTH)
        is_wide = s.cohort_width >= min(width, draft.NEARLY_AS_WIDE)
        is_coarse = is_wide and s.steps_per_year == draft.STEPS
        self._coarse = {} if is_coarse else on_grid(draft.STEPS, cohorts(width))
        self._data = {
            **on_grid(s.steps_per_year, own),
            **self._deaths(observed, reported, years),
            **self._incidence(years, fitted.first_report_year() or s.first_year, events.outbreaks),
            **self._diagnosis(observed, years),
            **events.stan_data(),
            "n_data_years": s.last_data_year - s.first_year + 1,
            "simpson": int(s.scheme == "simpson"),
            "overdispersed": int(s.likelihood == "negative_binomial" or s.art == "counts"),
            "arrivals_in_diagnoses": int(s.arrivals_in_diagnoses),
        }
        self._streams = observed.streams()
        self._listed = {"shock": events.shocks.names, "completeness": reported.names}
        if s.art == "counts" and isinstance(priors, Mapping) and "epsilon" in priors:
            selection.notices.append("The prior epsilon has no use, since reported ART is followed")
            priors = {name: prior for name, prior in priors.items() if name != "epsilon"}
        self.priors = PriorTable(
            [*self._parameters(observed), *events.shocks.parameters, *reported.parameters], priors
        )
        has_cd4 = len(fitted.means) or len(fitted.bands)
        self._cautions = [*events.cautions, *([] if has_cd4 else [national.LEANS_ON_PRIOR])]
        self._streams, self._later_streams = split_streams(self._streams, s.last_data_year)
        self._coords = {"year": years, "sex": SEXES}
        self._outputs = [*map(Output.of, _INDICATORS), *_OTHER_OUTPUTS]
        if len(observed.of("aids_deaths")):
            self._outputs += map(Output.of, ("registered_aids_deaths", "death_registration"))
        if self._data["n_care"]:
            self._outputs.append(Output.of("mortality_in_care"))
        if observed.by_sex:
            self._outputs += [Output.of(name, ("year", "sex"), "_by_sex") for name in _BY_SEX]
        year_ends = "mid-year" if place.version and not place.calendar_years else "31 December"
        ages = "15+" if place.version and not place.incidence_15_49 else "15-49"
        country_group = place.data.assign_attrs(
            spectrum_version=place.version, year_ends=year_ends, incidence_ages=ages
        )
        self._inputs = {"surveillance": table_group(table.table), "country": country_group}
        self.title = PurePosixPath(table.source).stem if place.version == "" else place.name
        self.notices = tuple(selection.finish())
        self.warnings = tuple(national.input_doubts(table, s.population))
        self._options = vars(s).copy()
        warn_of_data(selection.left_out)

    def stack(
        self,
        curves: Sequence[str] = parameters.CURVES,
        *,
        method: str = "nuts",
        future_years: int = 3,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        **running: Any,
    ) -> Choice:
        """Fit every curve, score each, and stack them into one estimate.

        Each is also fitted without the last ``future_years`` of data (0 skips that), to score its
        forecast of them. ``running`` goes to :meth:`sample`, or to :meth:`laplace`.
        """
        from csvr_stan.models.csavr.curves import stack

        data, options = self._recipe
        last = self._settings.last_data_year
        options = options | running | {"method": method}
        return stack(data, options, curves, last, future_years, workers, scheduler, progress)

    def _incidence(
        self, years: np.ndarray, first_report: int, outbreaks: list[int]
    ) -> dict[str, Any]:
        s = self._settings
        time = years[0] + draft.middles(len(years), s.steps_per_year)
        growth, basis = splines.incidence_basis(
            time, first_report, s.last_data_year + 1, s.knot_spacing, outbreaks
        )
        if s.curve != "spline":
            basis = basis[:, :0]
        if s.curve == "segmented" and s.max_incidence is None:
            s.max_incidence = min(100 * self._crude_incidence, 0.5)
        return {
            "curve": parameters.CURVES.index(s.curve) + 1,
            "given_incidence": np.zeros(len(time)),
            "incidence_is_15_49": 0,
            "max_incidence": s.max_incidence or 1.0,
            "n_sheared": 0,
            "n_spline": basis.shape[1],
            "growth_basis": growth,
            "spline_basis": basis,
            **Centring.none(basis.shape[1]).data("spline"),
        }

    def _walk(self, years: np.ndarray, start: int, wanted: bool) -> np.ndarray:
        if not wanted or start > years[-1]:
            return np.zeros((len(years), 0))
        anchor = self._settings.last_data_year + 1
        return splines.random_walk_basis(years + 0.5, start, anchor, _DRIFT_SPACING)

    def _deaths(
        self, observed: Observations, reported: national.Multipliers, years: np.ndarray
    ) -> dict[str, Any]:
        s = self._settings
        walk = self._walk(years, s.art_start, s.mortality_drift)
        is_declared = "aids_deaths" in (s.completeness or {}) or (
            observed.of("aids_deaths")["undercount_pct"].astype(float).gt(0).any()
        )
        return {"n_care": walk.shape[1], "care_basis": walk} | deaths.registration_data(
            observed.counts, reported, years, walk, s.mortality_drift and not is_declared
        )

    def _diagnosis(self, observed: Observations, years: np.ndarray) -> dict[str, Any]:
        s = self._settings
        first_report = observed.until(s.last_data_year).first_diagnosis_year()
        if s.diagnosis_start is None:
            # Reports often begin long after diagnoses did, unless the table says there were none.
            zeros = observed.of("diagnoses").query("observed == 0")["year"]
            after_zeros = max(zeros[zeros < (first_report or 0)] + 1, default=0)
            usual = (
                (first_report or national.FIRST_HIV_TEST) if s.paper else national.FIRST_HIV_TEST
            )
            latest = min(first_report or 9999, (s.art_start or 9999) - 1, s.last_data_year)
            s.diagnosis_start = max(min(max(usual, after_zeros), latest), s.first_year)
        if not s.first_year <= s.diagnosis_start <= min(first_report or 9999, s.last_data_year):
            raise InputError(
                f"diagnosis_start {s.diagnosis_start} must lie from first_year {s.first_year} to "
                f"the first reported diagnosis, {first_report or s.last_data_year}"
            )
        start = max(s.diagnosis_start, (first_report or 0) - splines.LEAD)
        drift = self._walk(years, start, s.diagnosis_drift)
        drift -= drift[(years >= start) & (years <= s.last_data_year)].mean(axis=0)
        return {
            "ramp_start": s.diagnosis_start - s.first_year + 1,
            "has_testing": int(s.testing),
            "trend_basis": splines.trend_basis(years, start, s.last_data_year),
            "n_drift": drift.shape[1],
            "drift_basis": drift,
        }

    def _parameters(self, observed: Observations) -> list[parameters.Parameter]:
        s = self._settings
        scattered = [stream.name for stream in self._streams if stream.name != "mean_cd4"]
        first_report = observed.until(s.last_data_year).first_diagnosis_year() or 9999
        ramp_is_seen = not s.diagnosis_drift or first_report < s.diagnosis_start + _RAMP_YEARS
        rules = self._data["art_rule"]
        scatter = national.dispersion_parameters(scattered if self._data["overdispersed"] else [])
        if s.likelihood == "poisson":  # only followed ART keeps a scatter
            scatter = [replace(parameter, prior=Fixed(-20)) for parameter in scatter]
        if s.art == "counts":
            scatter = [
                parameters.ART_TOLERANCE if p.name == "log_cv_on_art" else p for p in scatter
            ]
        return [
            *parameters.curve_parameters(s.curve, s.paper),
            *parameters.diagnosis_parameters(
                s.paper, ramp_is_seen, s.testing, s.diagnosis_drift, observed.by_sex
            ),
            *([parameters.EPSILON] if programme.GUIDELINES in rules else []),
            *([parameters.COVERAGE_CHANGE] if programme.HELD in rules else []),
            *national.natural_history_parameters(s.uncertain_natural_history),
            *([deaths.CARE] if self._data["n_care"] else []),
            *(deaths.REGISTRATION if self._data["has_registration"] else []),
            *scatter,
            *([parameters.CD4_SHAPE] if len(observed.means) else []),
        ]

    def _starts(self, rng: np.random.Generator) -> list[Values]:
        s = self._settings
        years = (s.first_year, s.last_data_year)
        return [
            *parameters.starting_values(
                s.curve, self._crude_incidence, self._data["max_incidence"], years, rng
            )
        ]

    def _why_not_converged(self) -> list[str]:
        cause = parameters.HARD_TO_SAMPLE.get(self._settings.curve)
        return (
            [f"{cause} More draws (--draws) may suffice; the spline has no such trouble."]
            if cause
            else []
        )

    def _draft(self, data: dict[str, Any]) -> dict[str, Any]:
        return draft.coarsened(data, self._coarse) if self._coarse else data

    def _matched(
        self, data: dict[str, Any], exact: EmbeddedTarget, mode: np.ndarray
    ) -> dict[str, Any]:
        return draft.matched(data, exact, mode)

    def _straightened(
        self, data: dict[str, Any], layout: Mapping[str, slice], point: np.ndarray
    ) -> dict[str, Any]:
        """For the r-logistic: the seed as grown until a fifth of all infections have happened."""
        if type(self.priors.get("log_iota")) is not Normal:
            return {}

        def outputs(changes: dict[str, Any]) -> dict[str, np.ndarray]:
            target = EmbeddedTarget(self.stan_code, self._draft(data | changes))
            return target.generate(point[None], 1)

        at = outputs({})
        total = np.cumsum(at["infections"][0, : data["n_data_years"]])
        changes = {"n_sheared": int(np.searchsorted(total, total[-1] / 5)) * data["steps"]}
        point[layout["log_iota_raw"]] += at["log_iota"] - outputs(changes)["log_iota"]
        return changes

    def _scaled_effects(self) -> Mapping[str, str]:
        return {"spline": "log_roughness"} if self._settings.curve == "spline" else {}
