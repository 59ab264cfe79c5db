"""The spatial model: from tables by area to Stan data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from csvr_stan.errors import InputError, choose, warn_of_data
from csvr_stan.inference import nested, nuts
from csvr_stan.inference.curvature import Colouring
from csvr_stan.inference.target import Chains
from csvr_stan.io import ages as age_groups
from csvr_stan.io.spatial.tables import FIELDS, SpatialLike, read_spatial
from csvr_stan.models import splines
from csvr_stan.models.density import Values
from csvr_stan.models.eligibility import cd4_thresholds, thresholds_option
from csvr_stan.models.hierarchical import HierarchicalModel
from csvr_stan.models.options import (
    calendar_year,
    even_steps,
    keywords,
    real_number,
    switch,
    whole_number,
)
from csvr_stan.models.outputs import Output, table_group
from csvr_stan.models.parameters import PriorTable
from csvr_stan.models.spatial import demography, parameters
from csvr_stan.models.spatial.geography import TOTAL, Geography
from csvr_stan.models.spatial.observations import Observations
from csvr_stan.priors import PriorLike

_INDICATORS = (
    "infections", "incidence", "plhiv", "prevalence", "on_art", "art_coverage", "art_attending",
    "art_initiation",
)  # fmt: skip
_ATTENDANCE_CENTRE = -np.log(np.log(2))  # which gives no effect at raw = 0
_LINEAR_FROM = 1.5  # for NUTS, log1p_exp(raw) at the mean of an attendance effect
_ART_SCALE_UP = 2004  # in most of sub-Saharan Africa
_KAPPA_SPACING, _ART_SPACING = 5.0, 3.0  # years between knots


class Spatial(HierarchicalModel):
    """HIV by region and time, after Wolock et al. 2019.

    ``data`` is a folder of Naomi's files or of tidy tables, or anything else that
    :func:`read_spatial` takes. :meth:`laplace` is the usual way to fit it.

    Parameters
    ----------
    level : of the hierarchy of areas; by default the finest.
    start_year : by default, four years before the data.
    last_data_year, end_year : ignore later data; project to this year.
    age_range : "15-49" (the default), "15-64" or "15+".
    ageing_out : the yearly share of PLHIV who leave that range; by default from the surveys.
    preset : "paper" gives the paper's specification.
    priors : by name; a number fixes one. See ``.priors``.
    natural_history : a mapping of the parts to change, such as ``{"dropout": 0.1}``.
    home_share : the share of a region's exposure that is to its own prevalence.
    attendance_borders : the most borders that a patient crosses.
    attendance_by_distance : divide the odds of attending by the square of the borders crossed.
    art_start : by default 2004, or as the reports imply.
    cd4_threshold : eligibility for ART, as ``{2004: 200, 2016: 999}``.
    zeta : who starts ART first: "equal" or "mortality".
    ineligible_initiation : the multiplier of that rate above the CD4 threshold.
    art_noise_floor : the least coefficient of variation of an ART count.
    steps_per_year : an even number.
    """

    name = "spatial"
    _plan = nuts.Plan(
        round_draws=600,
        most_rounds=7,
        thin=4,
        pilot_draws=60,
        budget=1_500_000,
        target_accepts=(0.9, 0.97),
    )
    _dispersions = parameters.DISPERSIONS

    @keywords()
    def __init__(
        self,
        data: SpatialLike,
        *,
        level: int | None = None,
        start_year: int | None = None,
        last_data_year: int | None = None,
        end_year: int | None = None,
        age_range: str = "15-49",
        priors: Mapping[str, PriorLike] | None = None,
        preset: str | None = None,
        natural_history: Mapping[str, Any] | None = None,
        ageing_out: float | None = None,
        home_share: float = 0.9,
        attendance_borders: int = 2,
        attendance_by_distance: bool = False,
        art_start: int | None = None,
        cd4_threshold: Mapping[int, float] | None = None,
        zeta: str = "equal",
        ineligible_initiation: float | None = None,
        art_noise_floor: float | None = None,
        steps_per_year: int = 4,
    ) -> None:
        given = {k: v for k, v in locals().items() if k not in ("self", "data", "priors")}
        o = self._options = self._checked(given)
        self._paper, steps = o["preset"] == "paper", o["steps_per_year"]
        tables = read_spatial(data)
        geography = Geography.of(tables, level)
        o["level"], ages = geography.level, self._ages()
        notices = [*tables.notices, *geography.notices()]
        dates = np.concatenate(
            [getattr(tables, kind)["time"] for kind in ("surveys", "anc", "art")]
        )
        if not len(dates):
            raise InputError(f"{tables.source}: there are no surveys, ANC results or ART counts")
        start = o["start_year"] = calendar_year("start_year", start_year, int(dates.min()) - 4)
        last = calendar_year("last_data_year", last_data_year, int(np.ceil(dates.max())) - 1)
        left_out: list[str] = []
        observed = Observations.select(tables, geography, ages, (start, last), left_out)
        notices += left_out
        if not observed.last_time:
            raise InputError(
                f"{tables.source}: no data can be used in {start}-{last}. {notices[-1]}"
            )
        o["last_data_year"] = int(np.ceil(observed.last_time)) - 1
        o["end_year"] = calendar_year("end_year", end_year, last)
        if o["end_year"] < o["last_data_year"]:
            raise InputError("end_year is before the data end; set last_data_year to ignore them")

        years = np.arange(start, o["end_year"] + 1)
        times = start + np.arange(len(years) * steps + 1) / steps
        population = demography.population(tables, geography, ages, times, notices)
        mixing = geography.mixing(population[0], home_share)
        d = geography.stan_data(mixing, attendance_borders, attendance_by_distance)
        d |= parameters.natural_history(natural_history, 1 / steps)
        d |= observed.stan_data(geography, start, steps, d["destination"], d["origin"])
        ageing, basis = demography.ageing_out(tables, geography, ages, times, last + 1)
        if ageing_out is not None:
            ageing, basis = (
                np.full(len(times), real_number("ageing_out", ageing_out, 0, 0.2)),
                "ageing_out",
            )
        older = demography.YEARS_BEYOND * np.interp(
            observed.art["time"].to_numpy(float), times, ageing
        )
        older *= observed.art["has_older"].to_numpy(bool)
        notices += self._age_notices(ageing, basis, older)
        several = len(geography.regions) > 1
        self._data = d | {
            "n_years": len(years),
            "steps": steps,
            "n_data_steps": int(np.ceil(round((observed.last_time - start) * steps, 6))),
            "population": population,
            "other_exits": d.pop("other_mortality") + ageing[steps // 2 :: steps],
            "tied": int(self._paper),
            "several": int(several),
            "estimates_attendance": int(d["n_art"] > 0 and d["n_routes"] > d["n_regions"]),
            "overdispersed": int(not self._paper),
            "decentring": np.zeros(len(parameters.BLOCKS) - 1),
            "attendance_linear": 0,
            "attendance_centre": np.zeros(0),
            "art_older": older,
            "art_noise_floor": o["art_noise_floor"],
            **self._transmission(times[1:] - 0.5 / steps, several),
            **self._initiation(years, observed.first_art_time(), d["mortality"], several),
        }
        self._distance = geography.distances
        self._streams = observed.streams(geography)
        self.priors = PriorTable(
            parameters.parameters(self._data, self._used_blocks(), self._paper), priors
        )
        surveyed = observed.surveys.query("indicator == 'prevalence'")["estimate"]
        crude = [*surveyed] or [*(observed.anc["positive"] / observed.anc["tested"])] or [0.05]
        self._crude_prevalence = float(np.clip(np.mean(crude), 1e-3, 0.4))
        regions = np.array(geography.regions, object)
        self._coords = {"year": years, "area_id": np.array([*geography.groups, *regions], object)}
        self._routes = {end: ("route", regions[d[end] - 1]) for end in ("origin", "destination")}
        self._outputs = [
            *(Output.of(name, ("area_id", "year")) for name in _INDICATORS),
            Output(
                "attendance", ("route",), "proportion", "Share of an origin's patients on a route"
            ),
        ]
        self._inputs = {
            kind: table_group(getattr(tables, kind))
            for kind in FIELDS
            if len(getattr(tables, kind))
        }
        self._inputs["areas"] = geography.to_dataset(mixing)
        self.title = (
            geography.name(TOTAL) if geography.roots else Path(tables.source).resolve().stem
        )
        self.notices, self.warnings = tuple(notices), tables.warnings
        warn_of_data(left_out)

    @staticmethod
    def _checked(o: dict[str, Any]) -> dict[str, Any]:
        o["preset"] = choose("preset", o["preset"] or "default", ("default", "paper"))
        for name, usual in (("ineligible_initiation", 0.1), ("art_noise_floor", 0.03)):
            o[name] = real_number(
                name, usual * (o["preset"] != "paper") if o[name] is None else o[name], 0, 1
            )
        if o["level"] is not None:
            whole_number("level", o["level"], 0, 50)
        real_number("home_share", o["home_share"], 0.01, 1)
        whole_number("attendance_borders", o["attendance_borders"], 0, 10)
        switch("attendance_by_distance", o["attendance_by_distance"], False)
        choose("zeta", o["zeta"], ("equal", "mortality"))
        even_steps(o["steps_per_year"])
        o["cd4_threshold"] = thresholds_option(o["cd4_threshold"])
        return o

    def _ages(self) -> demography.Ages:
        ages = age_groups.age_range(str(self._options["age_range"]))
        if ages is None or ages[0] != 15 or ages[1] < 24:
            raise InputError(
                f"age_range must be like 15-49, 15-64 or 15+, not {self._options['age_range']!r}"
            )
        self._options["age_range"] = age_groups.age_label(ages)
        return ages

    def _age_notices(self, ageing: np.ndarray, basis: str, older: np.ndarray) -> list[str]:
        notices = [f"All estimates are for ages {self._options['age_range']}"]
        if ageing.any():
            shares = " to ".join(dict.fromkeys(f"{share:.1%}" for share in ageing[[0, -1]]))
            notices[0] += f". Each year {shares} of PLHIV age out, by {basis}"
        if older.any():
            notices.append(
                f"ART counts are for ages 15+. They are fitted as the patients aged "
                f"{self._options['age_range']} plus {older[older > 0].min():.0%} to {older.max():.0%} "
                "for older ones, a share that log_older scales"
            )
        return notices

    def _walk(self, time: np.ndarray, start: float, spacing: float) -> np.ndarray:
        anchor = self._options["last_data_year"] + 1
        return self._centred(splines.random_walk_basis(time, start, anchor, spacing), time, start)

    def _centred(self, basis: np.ndarray, time: np.ndarray, start: float) -> np.ndarray:
        """With mean zero over the years of data from ``start``."""
        end = max(self._options["last_data_year"], start) + 1
        return basis - basis[(time > start) & (time < end)].mean(axis=0)

    def _transmission(self, time: np.ndarray, several: bool) -> dict[str, Any]:
        national = regional = self._walk(time, self._options["start_year"], _KAPPA_SPACING)
        if self._paper:
            regional = splines.anchored_basis(
                time, self._options["last_data_year"] + 1, _KAPPA_SPACING, 2
            )
        return _bases("kappa", national, regional[:, : None if several else 0])

    def _initiation(
        self, years: np.ndarray, first_report: float, mortality: np.ndarray, several: bool
    ) -> dict[str, Any]:
        o = self._options
        usual = int(min(_ART_SCALE_UP, np.ceil(first_report) - 2))
        o["art_start"] = calendar_year("art_start", o["art_start"], usual)
        if first_report <= o["art_start"]:
            raise InputError(f"art_start is {o['art_start']}, but ART is reported before then")
        eligible = cd4_thresholds(years, o["cd4_threshold"])[:, None] >= np.minimum(
            parameters.STAGE_UPPER, 501
        )
        by_stage = mortality / mortality[-1] if o["zeta"] == "mortality" else 1
        art_years = years[years >= o["art_start"]]
        national = regional = (years[:, None] == art_years).astype(float)
        if len(art_years):
            # Before ART is first reported, data fix only the total who start. Separate years there
            # would make a bent ridge, so by default they share the first reported year's rate.
            first = (
                art_years[0]
                if self._paper
                else np.clip(np.ceil(first_report) - 1, art_years[0], years[-1])
            )
            national = self._centred(
                (years[:, None] >= years[years > first]).astype(float), years + 0.5, first
            )
            if not self._paper:
                regional = self._walk(years + 0.5, first, _ART_SPACING)
        return {
            "first_art_year": max(o["art_start"] - int(years[0]) + 1, 1),
            "starts_with_art": int(o["art_start"] < years[0]),
            "zeta": np.where(eligible, 1, o["ineligible_initiation"]) * by_stage,
            **_bases("art", national, regional[:, : None if several else 0]),
        }

    def _used_blocks(self) -> list[str]:
        d = self._data
        levels = d["several"] and not self._paper
        sizes = {
            "kappa_national": d["n_kappa_national"],
            "kappa_level": levels,
            "kappa": d["n_kappa_regional"],
            "art_national": d["n_art_national"],
            "art_level": levels and d["first_art_year"] <= d["n_years"],
            "art": d["n_art_regional"],
            "prevalence": d["several"],
            "coverage": d["several"] and d["starts_with_art"],
            "site": d["n_sites"],
            "attendance": d["estimates_attendance"],
        }
        return [block for block, size in sizes.items() if size]

    def _blocks(self) -> Mapping[str, str]:
        return {block: f"sigma_{block}" for block in self._used_blocks()}

    def _laplace_coordinates(self) -> tuple[dict[str, Any], set[str]]:
        """Counts are linear in m. In log m the ridge is bent, and may split into two modes."""
        if not self._data["estimates_attendance"]:
            return {}, set()
        centre = np.full(self._data["n_regions"], _ATTENDANCE_CENTRE)
        return {"attendance_linear": 1, "attendance_centre": centre}, {"attendance"}

    def _colouring(self, layout: Mapping[str, slice]) -> Colouring:
        d, regions = self._data, np.arange(self._data["n_regions"])
        site = np.repeat(d["anc_site"], np.diff(d["anc_last"], prepend=0))
        within = [np.unique((d["anc_cell"][site == s] - 1) % len(regions)) for s in np.unique(site)]
        sites = [found[0] if len(found) == 1 else -1 for found in within]
        owner = np.full(max(at.stop for at in layout.values()), -1)
        # Attendance effects reach twice as far as the rest, so each keeps a gradient of its own.
        for block in set(self._used_blocks()) - {"kappa_national", "art_national", "attendance"}:
            at = layout[f"{block}_raw"]
            owner[at] = np.resize(sites if block == "site" else regions, at.stop - at.start)
        return Colouring(owner, self._distance, 2 * max(self._options["attendance_borders"], 1) + 1)

    def _starts(self, rng: np.random.Generator) -> list[Values]:
        """A steady epidemic at about the observed prevalence."""
        logit = np.log(self._crude_prevalence / (1 - self._crude_prevalence))
        return [
            {
                "initial_prevalence": logit,
                "log_kappa": -3.3,
                "log_theta": -6,
                "log_initiation": -1.3,
            }
        ]

    def _drawn_effects(
        self, block: str, size: int, scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        if not (self._paper and block in ("kappa", "art")):
            return super()._drawn_effects(block, size, scale, rng)
        terms = self._data[f"n_{block}_regional"]
        differences = np.diff(np.eye(terms), axis=0)
        root = np.linalg.cholesky(np.eye(terms) / scale**2 + differences.T @ differences)
        return np.linalg.solve(root.T, rng.standard_normal((terms, size // terms))).ravel()

    def _sampling_coordinates(
        self, layout: Mapping[str, slice], approximation: nested.Approximation
    ) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        point, slopes = approximation.mean.copy(), np.ones(len(approximation.mean))
        powers = dict.fromkeys(parameters.BLOCKS, 0.0)
        changes: dict[str, Any] = {}
        for name in self._blocks():
            at = layout[f"{name}_raw"]
            block = next((b for b in approximation.problem.blocks if b.effects == at), None)
            if name == "attendance":
                size = np.logaddexp(0, point[at])
                changes = {"attendance_centre": _ATTENDANCE_CENTRE + np.log(size / _LINEAR_FROM)}
                point[at] = np.log(np.expm1(_LINEAR_FROM))
                slopes[at] = (np.expm1(-size) / size) / (np.expm1(-_LINEAR_FROM) / _LINEAR_FROM)
            elif block:
                powers[name] = approximation.unexplained(block) ** 2
                slopes[at] = block.sd(point[block.scale]) ** -powers[name]
                point[at] *= slopes[at]
        return changes | {"decentring": list(powers.values())[:-1]}, point, slopes

    def _posterior(self, result: Chains) -> xr.Dataset:
        return super()._posterior(result).assign_coords(self._routes)


def _bases(name: str, national: np.ndarray, regional: np.ndarray) -> dict[str, Any]:
    return {
        f"n_{name}_national": national.shape[1],
        f"n_{name}_regional": regional.shape[1],
        f"{name}_national_basis": national,
        f"{name}_regional_basis": regional.T,
    }
