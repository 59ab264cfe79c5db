"""Back-calculation: from case reports to Stan data."""

from collections.abc import Mapping, Sequence
from math import log
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from csvr_stan.errors import InputError, choose, warn_of_data
from csvr_stan.inference import nuts
from csvr_stan.inference.centring import Centring
from csvr_stan.inference.target import Target
from csvr_stan.io.surveillance import Surveillance, SurveillanceLike, read_surveillance
from csvr_stan.models import events, national, splines
from csvr_stan.models.backcalc import observations, paper
from csvr_stan.models.backcalc.natural_history import STAGES
from csvr_stan.models.backcalc.natural_history import natural_history as history_of
from csvr_stan.models.base import Model
from csvr_stan.models.density import Values
from csvr_stan.models.options import (
    calendar_year,
    even_steps,
    keywords,
    real_number,
    switch,
    whole_number,
)
from csvr_stan.models.outputs import INDICATORS, Output, split_streams, table_group
from csvr_stan.models.parameters import Parameter, PriorTable
from csvr_stan.models.strata import Selection
from csvr_stan.priors import Fixed, Normal, PriorLike
from csvr_stan.results.choice import Choice

_TYPICAL_INCIDENCE = 1.5e-4  # sets a nominal population where none is given
_DRIFT_SPACING = 4.0  # years


class Backcalc(Model):
    """Back-calculation from case reports, after Vesga et al. 2014.

    ``data`` is a surveillance table, the ECDC tool's zip or folder, or anything else that
    :func:`read_surveillance` takes. Fit it with :meth:`sample`.

    Parameters
    ----------
    natural_history : "ecdc" (the default), "vesga", or a mapping that changes parts of the latter.
    population : adults; without it there is no incidence rate.
    preset : "paper" gives the paper's specification, which alone has ``knots``, ``hazard_scale``
        and ``trend_rate``.
    priors : by name, such as ``{"log_diagnosis": cs.Normal(-2, 1)}``; a number fixes one.
    likelihood : "negative_binomial" (the default) or "poisson".
    first_year : the start of the epidemic.
    last_data_year, end_year : ignore later data; project to this year.
    score_later_data : predict the ignored data, for ``fit.observations(later=True)``.
    windows : the years in which to fit a stream, as ``{"aids_diagnoses": "1996-2018"}``.
    completeness : the reported share by stream, as ``{"diagnoses": {2023: 0.85}}``, or a prior on it.
    diagnosis : how its rate changes: "smooth" (the default), "periods", "constant" or "logistic".
    periods : the years in which periods start, for ``diagnosis="periods"``.
    by_stage : whether diagnosis rates differ by CD4 stage.
    diagnosis_start : when testing began; by default 1985, or as the reports imply.
    testing_shocks : more years with a multiplier of the diagnosis rate, as ``[2014]`` or
        ``{"2020-2021": 0.8}``. ``[]`` also drops those of 1985 and 2020.
    outbreaks : the years in which outbreaks were found; by default, those that the reports imply.
    uncertain_natural_history : estimate a multiplier of CD4 decline, and one of mortality.
    steps_per_year, knot_spacing : an even number of steps; the spline's years between knots.
    """

    name = "backcalc"
    _plan = nuts.Plan(target_accepts=(0.95, 0.99, 0.997), budget=400_000)  # its gradients are cheap

    @keywords()
    def __init__(
        self,
        data: SurveillanceLike,
        *,
        natural_history: str | Mapping[str, Any] | None = None,
        population: float | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        preset: str | None = None,
        likelihood: str | None = None,
        first_year: int | None = None,
        last_data_year: int | None = None,
        end_year: int | None = None,
        score_later_data: bool = False,
        windows: Mapping[str, national.Years] | None = None,
        diagnosis: str | None = None,
        periods: Sequence[int] | None = None,
        by_stage: bool = True,
        diagnosis_start: int | None = None,
        testing_shocks: Sequence[national.Years] | national.ByYears | None = None,
        outbreaks: Sequence[int] | None = None,
        completeness: national.Completeness | None = None,
        uncertain_natural_history: bool = False,
        knot_spacing: float = 3.0,
        knots: int = 8,
        hazard_scale: float = 1e-4,
        trend_rate: float = 0.3,
        steps_per_year: int | None = None,
    ) -> None:
        given = {k: v for k, v in locals().items() if k not in ("self", "data", "priors")}
        table = read_surveillance(data)
        self._recipe = (table, priors, given)
        o = self._options = self._checked(dict(given), table)
        self._paper = o["preset"] == "paper"
        history = history_of(o["natural_history"])
        o["first_year"], o["last_data_year"], o["end_year"] = national.year_options(
            table,
            observations.FITTED_COLUMNS,
            first_year,
            last_data_year,
            end_year,
            1975 * self._paper,
        )
        o["windows"] = observations.windows_of(table.windows, windows)
        o["periods"] = list(periods or table.periods) if o["diagnosis"] == "periods" else None
        years = np.arange(o["first_year"], o["end_year"] + 1)
        selection = Selection(
            table, o["first_year"], o["end_year" if score_later_data else "last_data_year"]
        )
        observed = observations.Observations.select(
            selection, o["windows"], completeness, len(history.stay), self._paper
        )
        reported = national.completeness_of(observed.counts, completeness)
        fitted = observed.until(o["last_data_year"])
        abrupt = events.Events.of(
            observed.diagnoses(reported).loc[: o["last_data_year"]],
            years,
            o["testing_shocks"],
            o["outbreaks"],
            self._paper,
        )
        self._cautions = abrupt.cautions + [national.LEANS_ON_PRIOR] * (not fitted.has_stages())

        time = years[0] + np.arange(2 * len(years) * o["steps_per_year"] + 1) / (
            2 * o["steps_per_year"]
        )
        adults = national.adult_population(table, time[::2] - 0.5, population)
        indicators = ["infections", "incidence", "diagnoses", "undiagnosed", "time_to_diagnosis"]
        if adults is None:
            adults = np.full(len(time[::2]), fitted.crude_infections() / _TYPICAL_INCIDENCE)
            indicators.remove("incidence")
            selection.notices.append("No population is given, so there is no incidence rate")
        self._crude_incidence = fitted.crude_infections() / adults.mean()
        if self._crude_incidence > 0.2:
            raise InputError(f"{table.source}: give the population in people, not thousands")
        self._data = {
            "first_year": o["first_year"],
            "n_years": len(years),
            "n_data_years": o["last_data_year"] - o["first_year"] + 1,
            "steps": o["steps_per_year"],
            "population": adults,
            **history.stan_data(),
            **self._hazard(time, fitted.first_report_year() or years[0], abrupt.outbreaks),
            **abrupt.stan_data(),
            **self._diagnosis(years, fitted, len(history.stay)),
            **national.count_data(observed.counts, observations.COUNT_STREAMS, years[0], reported),
            **national.band_data(observed.bands, years[0]),
            "remainder_of": observed.remainders(),
            "n_bands": observed.bands.shape[1],
            "band_of_stage": observed.band_of_stage,
            "overdispersed": int(o["likelihood"] == "negative_binomial"),
        }
        unused = ["diagnosis_start"] * (diagnosis_start is not None) + ["by_stage"] * (not by_stage)
        if unused and self._data["paper_diagnosis"]:
            selection.notices.append(
                f"The paper's form of diagnosis has no use for {' or '.join(unused)}. Its rates are "
                "set by the priors omega and rho5, and with the logistic trend by t50"
            )
        self._streams = observed.streams()
        self._listed = {"shock": abrupt.shocks.names, "completeness": reported.names}
        self.priors = PriorTable(
            [*self._parameters(), *abrupt.shocks.parameters, *reported.parameters], priors
        )
        self._streams, self._later_streams = split_streams(self._streams, o["last_data_year"])
        self._coords = {"year": years, "stage": list(STAGES[: len(history.stay)])}
        self._outputs = [
            *map(Output.of, indicators),
            Output("undiagnosed_by_stage", ("year", "stage"), *INDICATORS["undiagnosed"]),
            Output("diagnosis_rate", ("year", "stage"), "per year", "Diagnosis rate"),
            *(
                Output(name, ("year",), "people per year", national.STREAM_LABELS[name])
                for name in observations.COUNT_STREAMS[1 : len(history.stay) - 1]
            ),
        ]
        self._inputs = {"surveillance": table_group(table.table)}
        self.title = PurePosixPath(table.source).stem
        self.notices = tuple(selection.finish())
        self.warnings = tuple(national.input_doubts(table, population))
        warn_of_data(selection.left_out)

    def grid(
        self,
        knots: Sequence[int] = paper.KNOTS,
        tau2: Sequence[tuple[float, float]] = paper.TAU2,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        **sampling: Any,
    ) -> Choice:
        """Fit the paper's preset at each number of knots and each prior on tau2; choose by DIC.

        ``sampling`` goes to :meth:`sample`. Fits run side by side, here or on a Dask ``scheduler``.
        """
        if not self._paper:
            raise InputError(
                "grid() needs preset='paper': the default estimates its own smoothness"
            )
        table, priors, given = self._recipe
        return paper.grid(table, priors, given, knots, tau2, sampling, workers, scheduler, progress)

    @staticmethod
    def _checked(o: dict[str, Any], table: Surveillance) -> dict[str, Any]:
        o["preset"] = choose("preset", o["preset"] or "default", ("default", "paper"))
        is_paper = o["preset"] == "paper"
        o["likelihood"] = national.likelihood_option(o["likelihood"], is_paper)
        # With an AIDS stage hardly anyone dies undiagnosed, which the paper's kind of data belie.
        after_death = table.table.filter(["postmortem_diagnoses"]).notna().any(axis=None)
        o["natural_history"] = o["natural_history"] or (
            "vesga" if is_paper or after_death else "ecdc"
        )
        o["testing_shocks"] = events.shocks_option(o["testing_shocks"])
        o["outbreaks"] = events.outbreaks_option(o["outbreaks"])
        kinds = (
            ("logistic", "constant") if is_paper else ("smooth", "periods", "constant", "logistic")
        )
        o["diagnosis"] = choose(
            "diagnosis", o["diagnosis"] or ("periods" if o["periods"] else kinds[0]), kinds
        )
        if not isinstance(o["periods"], Sequence | None):
            raise InputError("periods must be a list of the years in which periods start")
        for name in ("by_stage", "score_later_data", "uncertain_natural_history"):
            switch(name, o[name], False)
        real_number("knot_spacing", o["knot_spacing"], 1, 20)
        whole_number("knots", o["knots"], 7, 40)
        real_number("hazard_scale", o["hazard_scale"], 1e-9, 0.1)
        real_number("trend_rate", o["trend_rate"], 1e-6, 10)
        o["steps_per_year"] = o["steps_per_year"] or (4 if o["diagnosis"] == "logistic" else 2)
        even_steps(o["steps_per_year"])
        return o

    def _hazard(self, time: np.ndarray, first_report: int, outbreaks: list[int]) -> dict[str, Any]:
        o = self._options
        growth, basis = splines.incidence_basis(
            time, first_report, o["last_data_year"] + 1, o["knot_spacing"], outbreaks
        )
        beta_basis = o["hazard_scale"] * paper.hazard_basis(
            time, o["last_data_year"] + 1, o["knots"]
        )
        basis, beta_basis = (
            (basis[:, :0], beta_basis) if self._paper else (basis, beta_basis[:, :0])
        )
        return {
            "paper_hazard": int(self._paper),
            "n_spline": basis.shape[1],
            "growth_basis": growth,
            "spline_basis": basis,
            **Centring.none(basis.shape[1]).data("spline"),
            "n_later": (o["knots"] - 6) * self._paper,
            "beta_basis": beta_basis,
        }

    def _diagnosis(
        self, years: np.ndarray, observed: observations.Observations, n_stages: int
    ) -> dict[str, Any]:
        o = self._options
        first_report = observed.first_test_year() or o["last_data_year"]
        usual = max(min(first_report, national.FIRST_HIV_TEST), o["first_year"])
        start = o["diagnosis_start"] = calendar_year("diagnosis_start", o["diagnosis_start"], usual)
        if start > first_report:
            raise InputError(
                f"diagnosis_start {start} is after the first diagnosis, {first_report}"
            )
        diagnosable = np.outer(years >= start, np.ones(5))
        if n_stages == 6:  # as in the ECDC tool, acute infection is not diagnosed
            diagnosable[:, 0] = 0
        else:  # AIDS was diagnosed before there was a test
            diagnosable[:, 4] = 1
        drift, stage_drift = (
            self._drift(years, first_report, spacing)
            for spacing in (_DRIFT_SPACING, 2 * _DRIFT_SPACING)
        )
        stage_drift = stage_drift[:, : None if o["by_stage"] else 0]
        return {
            "paper_diagnosis": int(self._paper or o["diagnosis"] == "logistic"),
            "diagnosable": diagnosable,
            "trend_basis": splines.trend_basis(
                years, max(start, first_report - splines.LEAD), o["last_data_year"]
            ),
            "n_drift": drift.shape[1],
            "drift_basis": drift,
            **Centring.none(drift.shape[1]).data("drift"),
            "n_stage_drift": stage_drift.shape[1],
            "stage_drift_basis": stage_drift,
            "stage_score": paper.STAGE_SCORE,
            "trend_rate": o["trend_rate"] * (o["diagnosis"] == "logistic"),
            "trend_span": o["last_data_year"] + 1 - o["first_year"],
        }

    def _drift(self, years: np.ndarray, first_report: int, spacing: float) -> np.ndarray:
        """Changes in the log diagnosis rate by year, each scaled to one year's sd."""
        o = self._options
        start, last = o["diagnosis_start"], o["last_data_year"]
        basis = np.zeros((len(years), 0))
        if o["diagnosis"] == "smooth":
            start = max(start, first_report - splines.LEAD)
            basis = splines.random_walk_basis(years + 0.5, start, last + 1, spacing)
        elif o["diagnosis"] == "periods":
            changes = {calendar_year("each of periods", year, 0) for year in o["periods"]}
            if not (breaks := sorted(year for year in changes if start < year <= last)):
                raise InputError(
                    f"diagnosis='periods' needs periods that start in {start + 1}-{last}"
                )
            middles = pd.Series([start, *breaks, last + 1]).rolling(2).mean().dropna()
            basis = (years[:, None] >= breaks) * np.sqrt(np.diff(middles))
        return basis - basis[(years >= start) & (years <= last)].mean(axis=0)

    def _parameters(self) -> list[Parameter]:
        o = self._options
        parameters = paper.hazard_parameters() if self._paper else national.spline_parameters()
        if self._data["paper_diagnosis"]:
            parameters += paper.diagnosis_parameters(o["diagnosis"] == "logistic")
        else:
            # These span the series with CD4 data in analyses/diagnosis_prior.py, which were fitted
            # with an AIDS stage. Without one, the last stage's rate may be far higher.
            spread = 0.35 if self._data["n_stages"] == 6 else 0.7
            by_stage = Normal(0.4, spread) if o["by_stage"] else Fixed(0)
            parameters += [
                Parameter(
                    "log_diagnosis", Normal(log(0.26), 0.35), "mean log diagnosis rate", skew=-1
                ),
                Parameter(
                    "stage_effect", by_stage, "contrasts of the log rate between CD4 stages", 3
                ),
            ]
        if o["diagnosis"] == "smooth":
            parameters.append(national.DIAGNOSIS_TREND)
        if self._data["n_drift"]:
            meaning = "log sd of a year's change in the log diagnosis rate"
            parameters.append(Parameter("log_drift_sd", Normal(log(0.08), 0.3), meaning, skew=1))
        if self._data["n_stage_drift"]:
            meaning = "log sd of a year's change in each contrast"
            parameters.append(Parameter("log_stage_drift_sd", Fixed(log(0.08)), meaning))
        scattered = [stream.name for stream in self._streams if self._data["overdispersed"]]
        return [
            *parameters,
            *national.natural_history_parameters(o["uncertain_natural_history"]),
            *national.dispersion_parameters(scattered),
        ]

    def _starts(self, rng: np.random.Generator) -> list[Values]:
        levels = self._crude_incidence * np.exp(0.3 * rng.standard_normal(3))
        if self._paper:
            return [
                paper.start(level / self._options["hazard_scale"], self.priors) for level in levels
            ]
        rates = (-1.4, -2.2, -0.7)
        return [
            {"log_level": log(x), "log_diagnosis": r} for x, r in zip(levels, rates, strict=True)
        ]

    def _point(
        self, target: Target, values: Values, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        if self._paper:
            values = paper.with_coefficients(values, self.priors, self._data["n_later"], rng)
        return super()._point(target, values, rng)

    def _scaled_effects(self) -> Mapping[str, str]:
        return {"spline": "log_roughness", "drift": "log_drift_sd"}

    def _extra_groups(self, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
        """The share of the prior's variance in each year's growth rate that the data have removed."""
        if posterior.sizes["draw"] == 1:
            return {}
        known = {
            name: float(posterior[name].median())
            for name in {"log_roughness", "tau2"} & {*posterior}
        }
        prior = self.simulate(known, draws=300, seed=seed).prior

        def spread(draws: xr.Dataset) -> np.ndarray:
            growth = np.diff(np.log(draws["infections"].values + 1e-12), axis=2)
            return np.ptp(np.nanquantile(growth, [0.16, 0.84], axis=(0, 1)), axis=0)

        weight = np.clip(1 - (spread(posterior) / spread(prior)) ** 2, 0, 1)
        return {
            "data_weight": xr.Dataset(
                {"data_weight": ("year", weight)}, {"year": self._coords["year"][1:]}
            )
        }
