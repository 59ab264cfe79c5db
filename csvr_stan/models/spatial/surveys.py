"""Survey rows, pooled into one estimate for each area and sex."""

import numpy as np
import pandas as pd

from csvr_stan.io.ages import age_label, age_range
from csvr_stan.io.spatial.tables import SpatialData
from csvr_stan.models.spatial import demography
from csvr_stan.models.spatial.demography import Ages
from csvr_stan.models.spatial.geography import TOTAL, Geography

_KEYS = ["indicator", "survey_id", "area_id", "time"]
_PEOPLE = ["survey_id", "area_id", "time", "sex", "age_group"]


def of_sex(
    rows: pd.DataFrame, sex: str, data: SpatialData, geography: Geography, ages: Ages
) -> tuple[pd.DataFrame, bool]:
    """A row for each region or coarser area, and whether all pooling was by population."""
    own = rows if sex == "both" else rows[rows["sex"] == sex]
    # A region with no row of its own takes those of the areas within it.
    region = {area: geography.region_of(area) or area for area in own["area_id"].unique()}
    levels = own["area_id"].map(geography.areas.table["area_level"]).fillna(-1)
    within = [own["indicator"], own["survey_id"], own["area_id"].map(region)]
    own = own[levels == levels.groupby(within).transform("min")]
    whole = (own["sex"] == sex) & own["age_group"].isin(["", age_label(ages)])
    own = own[whole | ~whole.groupby([own[key] for key in _KEYS]).transform("any")]
    chosen: list[int] = []
    for _, part in own.groupby(_KEYS):
        sexes = part["sex"].replace(sex, "both")
        strata = list(zip(sexes, part["age_group"], strict=True))
        needed = demography.partition(strata, ages) or []
        chosen += [row for row, s in zip(part.index, strata, strict=True) if s in needed]

    def pooled(parts: pd.DataFrame, known: pd.DataFrame, area: pd.Series) -> pd.DataFrame:
        keys = [area if key == "area_id" else parts[key] for key in _KEYS]
        several = parts["tested"].groupby(keys).transform("size") > 1
        weight = _people(parts[several], data, geography, ages).reindex(parts.index)
        weight = weight.where(several, 1) * _share_counted(parts, known, keys)
        by_size = ~(weight > 0).groupby(keys).transform("any") | weight.isna().groupby(
            keys
        ).transform("any")
        weight = weight.mask(by_size, parts["tested"])
        weight /= weight.groupby(keys).transform("sum")
        terms = {
            "estimate": weight * parts["estimate"],
            "tested": weight**2 / parts["tested"],  # Kish's size of a weighted mean is its inverse
            "clustered": parts["clustered"],
            "by_size": by_size | parts.get("by_size", False),
        }
        how = {"estimate": "sum", "tested": "sum", "clustered": "max", "by_size": "max"}
        sums = pd.DataFrame(terms).groupby(keys).agg(how).reset_index()
        return sums.assign(tested=1 / sums["tested"], sex=sex, age_group=age_label(ages))

    if not chosen:
        return rows.iloc[:0], True
    strata_pooled = pooled(own.loc[chosen], rows, own.loc[chosen, "area_id"])
    table = pooled(strata_pooled, strata_pooled, strata_pooled["area_id"].map(region))
    return table, not table.pop("by_size").any()


def _share_counted(parts: pd.DataFrame, known: pd.DataFrame, keys: list[pd.Series]) -> pd.Series:
    """ART coverage and recency are of those with HIV, so they are weighted by prevalence too."""
    prevalence = known[known["indicator"] == "prevalence"].set_index(_PEOPLE)["estimate"]
    share = parts.join(prevalence.rename("share"), on=_PEOPLE)["share"].astype(float)
    unknown = share.isna().groupby(keys).transform("any") | (
        share.groupby(keys).transform("sum") == 0
    )
    return share.mask(unknown | (parts["indicator"] == "prevalence"), 1)


def _people(rows: pd.DataFrame, data: SpatialData, geography: Geography, ages: Ages) -> pd.Series:
    """The population that each row is of, at the nearest date; missing where it is not given."""
    found = pd.Series(np.nan, rows.index)
    for (sex, label), part in rows.groupby(["sex", "age_group"]):
        span, given = age_range(label) or ages, demography.of_sex(data.population, sex)
        given = given if span == ages else given[given["age_group"] != ""]
        if given.empty or (counts := demography.totals(given, "population", span).dropna()).empty:
            continue
        wide = counts.unstack("time").ffill(axis=1).bfill(axis=1)
        above = {
            area: [*geography.areas.ancestors(area), TOTAL] for area in wide.index if area != TOTAL
        }
        coarse = {a for chain in above.values() for a in chain[1:]}
        for row, area, time in part[["area_id", "time"]].itertuples():
            finest = [a for a in above.keys() - coarse if area in above[a]]
            inside = [area] if area in wide.index else sorted(finest)
            found[row] = wide.iloc[:, np.abs(wide.columns - time).argmin()][inside].sum(min_count=1)
    return found
