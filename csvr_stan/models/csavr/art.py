"""A country's ART programme as the rules and targets of each step."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from csvr_stan.io.country import BAND_OF_AGE, CD4_LOWER, CD4_UPPER, Country
from csvr_stan.models.csavr.cohorts import Cohorts

NONE, GUIDELINES, COUNT, COVERAGE, HELD = range(5)  # as in stan/functions/art.stan
_SCALE_UP = 3.0  # years: the time constant in which coverage nears that of the first report


def reported_art(country: Country, data: xr.Dataset, cohorts: Cohorts) -> pd.DataFrame:
    """A country's ``count`` or ``coverage`` for both sexes by year, with its ``date``.

    Counts are for 31 December. Spectrum meets a coverage at the end of its own year, which before
    6.2 is mid-year.
    """
    count, coverage = data["art_count"].values, data["art_coverage"].values
    weight = cohorts.infected.sum(axis=2) * np.isfinite(coverage)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(coverage * weight, axis=1) / weight.sum(axis=1)
    years = data["year"].values
    date = years + np.where(np.isnan(mean) | country.calendar_years, 1.0, 0.5)
    table = pd.DataFrame({"count": count.sum(axis=1), "coverage": mean, "date": date}, index=years)
    return table.dropna(subset=["count", "coverage"], how="all")


def first_art_year(reported: pd.DataFrame) -> int | None:
    treated = reported.index[(reported[["count", "coverage"]] > 0).any(axis=1)]
    return int(treated.min()) if len(treated) else None


def guideline_steps(years: np.ndarray, steps: int, art_start: int) -> dict[str, Any]:
    rule = np.repeat(np.where(years >= art_start, GUIDELINES, NONE), steps)
    return {"art_rule": rule, "art_target": np.zeros(len(rule)), "n_before_reports": 0}


def following_steps(
    years: np.ndarray, steps: int, art_start: int, reported: pd.DataFrame, clock_lag: float = 0.0
) -> dict[str, Any]:
    """Steps that follow reported ART, linearly between reports.

    Before a late first report, coverage rises to the one that it shows. After the last, coverage holds.
    A model year ``y`` starts at the calendar time ``y - clock_lag``.
    """
    reported = reported.loc[art_start:]
    is_count = reported["count"].notna().to_numpy()
    value = reported["count"].fillna(reported["coverage"]).to_numpy()
    # ART rises from nobody at the start of art_start, in the unit of the first report.
    dates = np.append(art_start, reported["date"])
    is_count, value = np.append(is_count[:1], is_count), np.append(0.0, value)

    year = np.repeat(years, steps)
    middle = years[0] - clock_lag + (np.arange(len(year)) + 0.5) / steps
    following = np.clip(np.searchsorted(dates, middle), 1, len(dates) - 1)
    same_unit = is_count[following] == is_count[following - 1]
    target = np.where(same_unit, np.interp(middle, dates, value), value[following])
    # Between a count and a coverage there is no line to follow: the nearer report holds.
    earlier = ~same_unit & (2 * middle < dates[following - 1] + dates[following])
    target = np.where(earlier, value[following - 1], target)
    rule = np.where(is_count[following - earlier], COUNT, COVERAGE)
    rule[year > reported.index.max()] = HELD
    target[rule == HELD] = np.maximum(middle - dates[-1], 0)[rule == HELD]
    rule[year < art_start] = NONE
    early = (middle < dates[1]) & (reported.index[0] > art_start)
    risen = np.expm1(-np.maximum(middle - art_start, 0) / _SCALE_UP)
    target[early] = value[1] * risen[early] / np.expm1((art_start - dates[1]) / _SCALE_UP)
    return {
        "art_rule": rule,
        "art_target": target,
        "n_before_reports": int(early.sum()),
    }


def guideline_data(data: xr.Dataset, mortality: np.ndarray) -> dict[str, np.ndarray]:
    """By year and CD4: the share eligible, and mortality against the highest eligible category's."""
    by_cd4 = _share_below(data["cd4_threshold"].values)
    by_cd4[data["cd4_threshold"].values > 500] = 1  # Spectrum writes "treat all" as 999
    highest_eligible = np.where(by_cd4.any(axis=1), (by_cd4 > 0).argmax(axis=1), 6)
    at_threshold = np.take_along_axis(mortality, highest_eligible[:, None], axis=1)
    return {
        "eligible": 1 - (1 - by_cd4) * (1 - data["eligible_at_any_cd4"].values[:, None]),
        "relative_mortality": mortality / np.maximum(at_threshold, 1e-9),
    }


def eligibility_data(country: Country, data: xr.Dataset, cohorts: Cohorts) -> dict[str, Any]:
    """Who is eligible in each year, and the weights by which places are shared among them."""
    weight = cohorts.infected / cohorts.infected.sum(axis=(1, 2), keepdims=True)
    mortality = np.einsum("ysa,sac->yc", weight, data["mortality"].values[:, BAND_OF_AGE])
    guidelines = guideline_data(data, mortality)
    eligible = guidelines["eligible"]
    # Where the median CD4 at the start of ART is reported, half start below it and half above.
    median = data["art_median_cd4"].values
    below, has_median = _share_below(median), (median > 0)[:, None]
    return {
        **guidelines,
        "first_rule": eligible * np.where(has_median, below, mortality),
        "second_rule": eligible * np.where(has_median, 1 - below, 1),
        "first_part": np.where(median > 0, 0.5, country.allocation_by_mortality),
    }


def _share_below(cd4: np.ndarray) -> np.ndarray:
    return np.clip((cd4[:, None] - CD4_LOWER) / (CD4_UPPER - CD4_LOWER), 0, 1)
