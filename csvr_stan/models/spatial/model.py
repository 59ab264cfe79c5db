"""The spatial model: from tables by area to its description."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csvr_stan.errors import InputError, choose
from csvr_stan.inference import nuts
from csvr_stan.io import ages as age_groups
from csvr_stan.io.spatial.tables import FIELDS, SpatialData
from csvr_stan.models import splines
from csvr_stan.models.description import Description, Values
from csvr_stan.models.eligibility import cd4_thresholds, thresholds_option
from csvr_stan.models.options import (
    calendar_year,
    even_steps,
    real_number,
    switch,
    whole_number,
)
from csvr_stan.models.outputs import Output, table_group
from csvr_stan.models.parameters import PriorTable
from csvr_stan.models.program import stan_code
from csvr_stan.models.spatial import demography, parameters
from csvr_stan.models.spatial.effects import Effects
from csvr_stan.models.spatial.geography import TOTAL, Geography
from csvr_stan.models.spatial.observations import Observations

_INDICATORS = (
    "infections", "incidence", "plhiv", "prevalence", "on_art", "art_coverage", "art_attending",
    "art_initiation",
)  # fmt: skip
_ART_SCALE_UP = 2004  # in most of sub-Saharan Africa
_KAPPA_SPACING, _ART_SPACING = 5.0, 3.0  # years between knots


def describe(tables: SpatialData, given: Mapping[str, Any]) -> Description:
    """``given`` has the keyword arguments of :class:`csvr_stan.Spatial`."""
    o = _checked({name: value for name, value in given.items() if name != "priors"})
    steps = o["steps_per_year"]
    geography = Geography.of(tables, o["level"])
    o["level"], ages = geography.level, _ages(o)
    notices = [*tables.notices, *geography.notices()]
    dates = np.concatenate([getattr(tables, kind)["time"] for kind in ("surveys", "anc", "art")])
    if not len(dates):
        raise InputError(f"{tables.source}: there are no surveys, ANC results or ART counts")
    start = o["start_year"] = calendar_year("start_year", o["start_year"], int(dates.min()) - 4)
    last = calendar_year("last_data_year", o["last_data_year"], int(np.ceil(dates.max())) - 1)
    left_out: list[str] = []
    observed = Observations.select(tables, geography, ages, (start, last), left_out)
    notices += left_out
    if not observed.last_time:
        raise InputError(f"{tables.source}: no data can be used in {start}-{last}. {notices[-1]}")
    o["last_data_year"] = int(np.ceil(observed.last_time)) - 1
    o["end_year"] = calendar_year("end_year", o["end_year"], last)
    if o["end_year"] < o["last_data_year"]:
        raise InputError("end_year is before the data end; set last_data_year to ignore them")

    years = np.arange(start, o["end_year"] + 1)
    times = start + np.arange(len(years) * steps + 1) / steps
    population = demography.population(tables, geography, ages, times, notices)
    mixing = geography.mixing(population[0], o["home_share"])
    d = geography.stan_data(mixing, o["attendance_borders"], o["attendance_by_distance"])
    d |= parameters.natural_history(o["natural_history"], 1 / steps)
    d |= observed.stan_data(geography, start, steps, d["destination"], d["origin"])
    ageing, basis = demography.ageing_out(tables, geography, ages, times, last + 1)
    if o["ageing_out"] is not None:
        ageing, basis = (
            np.full(len(times), real_number("ageing_out", o["ageing_out"], 0, 0.2)),
            "ageing_out",
        )
    older = demography.YEARS_BEYOND * np.interp(observed.art["time"].to_numpy(float), times, ageing)
    older *= observed.art["has_older"].to_numpy(bool)
    notices += _age_notices(o, ageing, basis, older)
    several = len(geography.regions) > 1
    d |= {
        "n_years": len(years),
        "steps": steps,
        "n_data_steps": int(np.ceil(round((observed.last_time - start) * steps, 6))),
        "population": population,
        "other_exits": d.pop("other_mortality") + ageing[steps // 2 :: steps],
        "tied": int(o["preset"] == "paper"),
        "several": int(several),
        "estimates_attendance": int(d["n_art"] > 0 and d["n_routes"] > d["n_regions"]),
        "overdispersed": int(o["preset"] != "paper"),
        "decentring": np.zeros(len(parameters.BLOCKS) - 1),
        "attendance_linear": 0,
        "attendance_centre": np.zeros(0),
        "art_older": older,
        "art_noise_floor": o["art_noise_floor"],
        **_transmission(o, times[1:] - 0.5 / steps, several),
        **_initiation(o, years, observed.first_art_time(), d["mortality"], several),
    }
    effects = Effects(d, geography.distances, o["attendance_borders"])
    surveyed = observed.surveys.query("indicator == 'prevalence'")["estimate"]
    crude = [*surveyed] or [*(observed.anc["positive"] / observed.anc["tested"])] or [0.05]
    regions = np.array(geography.regions, object)
    used = {
        kind: table_group(getattr(tables, kind)) for kind in FIELDS if len(getattr(tables, kind))
    }
    return Description(
        name="spatial",
        title=geography.name(TOTAL) if geography.roots else Path(tables.source).resolve().stem,
        program=stan_code("spatial"),
        given_data=d,
        priors=PriorTable(
            parameters.parameters(d, [*effects.blocks], bool(d["tied"])), given["priors"]
        ),
        options=o,
        inputs=used | {"areas": geography.to_dataset(mixing)},
        starts=partial(_steady_epidemic, float(np.clip(np.mean(crude), 1e-3, 0.4))),
        coords={
            "year": years,
            "area_id": np.array([*geography.groups, *regions], object),
            **{end: ("route", regions[d[end] - 1]) for end in ("origin", "destination")},
        },
        outputs=[
            *(Output.of(name, ("area_id", "year")) for name in _INDICATORS),
            Output(
                "attendance", ("route",), "proportion", "Share of an origin's patients on a route"
            ),
        ],
        streams=observed.streams(geography),
        notices=tuple(notices),
        doubts=tables.warnings,
        unsaid=tuple(left_out),
        advice="Where the Laplace approximation fails, use --method nuts; where NUTS does, more --draws.",
        plan=nuts.Plan(
            round_draws=600,
            most_rounds=7,
            thin=4,
            pilot_draws=60,
            budget=1_500_000,
            target_accepts=(0.9, 0.97),
        ),
        hierarchy=effects,
    )


def _steady_epidemic(prevalence: float, rng: np.random.Generator) -> list[Values]:
    logit = np.log(prevalence / (1 - prevalence))
    return [
        {"initial_prevalence": logit, "log_kappa": -3.3, "log_theta": -6, "log_initiation": -1.3}
    ]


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


def _ages(o: dict[str, Any]) -> demography.Ages:
    ages = age_groups.age_range(str(o["age_range"]))
    if ages is None or ages[0] != 15 or ages[1] < 24:
        raise InputError(f"age_range must be like 15-49, 15-64 or 15+, not {o['age_range']!r}")
    o["age_range"] = age_groups.age_label(ages)
    return ages


def _age_notices(o: dict[str, Any], ageing: np.ndarray, basis: str, older: np.ndarray) -> list[str]:
    notices = [f"All estimates are for ages {o['age_range']}"]
    if ageing.any():
        shares = " to ".join(dict.fromkeys(f"{share:.1%}" for share in ageing[[0, -1]]))
        notices[0] += f". Each year {shares} of PLHIV age out, by {basis}"
    if older.any():
        notices.append(
            f"ART counts are for ages 15+. They are fitted as the patients aged "
            f"{o['age_range']} plus {older[older > 0].min():.0%} to {older.max():.0%} "
            "for older ones, a share that log_older scales"
        )
    return notices


def _walk(o: dict[str, Any], time: np.ndarray, start: float, spacing: float) -> np.ndarray:
    anchor = o["last_data_year"] + 1
    return _centred(o, splines.random_walk_basis(time, start, anchor, spacing), time, start)


def _centred(o: dict[str, Any], basis: np.ndarray, time: np.ndarray, start: float) -> np.ndarray:
    """With mean zero over the years of data from ``start``."""
    end = max(o["last_data_year"], start) + 1
    return basis - basis[(time > start) & (time < end)].mean(axis=0)


def _transmission(o: dict[str, Any], time: np.ndarray, several: bool) -> dict[str, Any]:
    national = regional = _walk(o, time, o["start_year"], _KAPPA_SPACING)
    if o["preset"] == "paper":
        regional = splines.anchored_basis(time, o["last_data_year"] + 1, _KAPPA_SPACING, 2)
    return _bases("kappa", national, regional[:, : None if several else 0])


def _initiation(
    o: dict[str, Any], years: np.ndarray, first_report: float, mortality: np.ndarray, several: bool
) -> dict[str, Any]:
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
            if o["preset"] == "paper"
            else np.clip(np.ceil(first_report) - 1, art_years[0], years[-1])
        )
        national = _centred(
            o, (years[:, None] >= years[years > first]).astype(float), years + 0.5, first
        )
        if o["preset"] != "paper":
            regional = _walk(o, years + 0.5, first, _ART_SPACING)
    return {
        "first_art_year": max(o["art_start"] - int(years[0]) + 1, 1),
        "starts_with_art": int(o["art_start"] < years[0]),
        "zeta": np.where(eligible, 1, o["ineligible_initiation"]) * by_stage,
        **_bases("art", national, regional[:, : None if several else 0]),
    }


def _bases(name: str, national: np.ndarray, regional: np.ndarray) -> dict[str, Any]:
    return {
        f"n_{name}_national": national.shape[1],
        f"n_{name}_regional": regional.shape[1],
        f"{name}_national_basis": national,
        f"{name}_regional_basis": regional.T,
    }
