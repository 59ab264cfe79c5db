"""The observations that the spatial model fits: each person once, at the finest level given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csvr_stan.io.ages import OLDEST, age_label
from csvr_stan.io.periods import year_list
from csvr_stan.io.spatial.tables import SpatialData
from csvr_stan.models.outputs import Stream
from csvr_stan.models.spatial import demography
from csvr_stan.models.spatial.demography import Ages
from csvr_stan.models.spatial.geography import TOTAL, Geography

SURVEY_KINDS = {  # in the order of Stan's kinds
    "prevalence": "Survey prevalence",
    "art_coverage": "Survey ART coverage",
    "recency": "Survey recent infection",
}
_ABOUT = ["area_id", "time"]


@dataclass(frozen=True)
class Observations:
    surveys: pd.DataFrame  # indicator, area_id, time, estimate, tested
    anc: pd.DataFrame  # site_id, area_id, time, positive, tested
    art: pd.DataFrame  # area_id, time, count, has_older

    @classmethod
    def select(
        cls,
        data: SpatialData,
        geography: Geography,
        ages: Ages,
        span: tuple[int, int],
        notices: list[str],
    ) -> "Observations":
        def in_span(kind: str) -> pd.DataFrame:
            rows = getattr(data, kind)
            inside = (rows["time"] > span[0]) & (rows["time"] <= span[1] + 1)
            if not inside.all():
                years = year_list(_year(rows["time"][~inside]))
                notices.append(f"Left out {kind} data of {years}, outside {span[0]}-{span[1]}")
            return rows[inside]

        return cls(
            _surveys(in_span("surveys"), geography, ages, notices),
            _anc(in_span("anc"), geography, notices),
            _art(in_span("art"), geography, ages, notices),
        )

    @property
    def last_time(self) -> float:
        return max([*self.surveys["time"], *self.anc["time"], *self.art["time"]], default=0)

    def first_art_time(self) -> float:
        covered = self.surveys.query("indicator == 'art_coverage' and estimate > 0")
        return min([*covered["time"], *self.art.query("count > 0")["time"]], default=np.inf)

    def streams(self, geography: Geography) -> list[Stream]:
        def stream(
            name: str, label: str, prefix: str, rows: pd.DataFrame, observed: pd.Series
        ) -> Stream:
            kept = rows.filter([*_ABOUT, "site_id", "tested"]).assign(
                year=_year(rows["time"]), observed=observed.loc[rows.index]
            )
            return Stream(
                name,
                label,
                prefix,
                kept.replace({"area_id": dict.fromkeys(geography.roots, TOTAL)}),
            )

        streams = [
            stream(
                kind,
                label,
                "survey",
                self.surveys[self.surveys["indicator"] == kind],
                self.surveys["estimate"],
            )
            for kind, label in SURVEY_KINDS.items()
        ]
        streams += [
            stream(
                "anc", "ANC prevalence", "anc", self.anc, self.anc["positive"] / self.anc["tested"]
            ),
            stream("art_counts", "ART patients counted", "art", self.art, self.art["count"]),
        ]
        return [s for s in streams if len(s.rows)]

    def stan_data(
        self,
        geography: Geography,
        start: int,
        steps: int,
        destination: np.ndarray,
        origin: np.ndarray,
    ) -> dict[str, Any]:
        count = len(geography.regions)

        def cells(prefix: str, rows: pd.DataFrame, by_route: bool = False) -> dict[str, Any]:
            """Each observation's regions at the ends of steps on either side of its time."""
            index, weight, route, last = [], [], [], []
            for area, time in rows[_ABOUT].itertuples(index=False):
                regions = geography.members[area]
                routes = np.flatnonzero(np.isin(destination - 1, regions)) if by_route else regions
                regions = origin[routes] - 1 if by_route else regions
                step, beyond = divmod(round((time - start) * steps, 6), 1)
                for at, share in ((step, 1 - beyond), (step + 1, beyond))[: 1 + (beyond > 0)]:
                    index += [*(int(at) * count + regions + 1)]
                    weight += [share] * len(regions)
                    route += [*(routes + 1)]
                last.append(len(index))
            return {
                f"n_{prefix}_cells": len(index),
                f"{prefix}_cell": np.array(index, int),
                f"{prefix}_weight": np.array(weight, float),
                f"{prefix}_last": np.array(last, int),
            } | ({"art_route": np.array(route, int)} if by_route else {})

        def samples(prefix: str, positive: pd.Series, tested: pd.Series) -> dict[str, Any]:
            return {
                f"{prefix}_positive": np.minimum(positive, tested).to_numpy(float),
                f"{prefix}_tested": tested.to_numpy(float),
                f"{prefix}_size": np.maximum(tested.to_numpy(float).round(), 1).astype(int),
            }

        surveys, anc = self.surveys, self.anc
        sites = pd.factorize(anc["area_id"].astype(str) + "/" + anc["site_id"].astype(str))[0] + 1
        return {
            "n_surveys": len(surveys),
            "survey_kind": np.array(
                [list(SURVEY_KINDS).index(k) + 1 for k in surveys["indicator"]], int
            ),
            **cells("survey", surveys),
            **samples("survey", surveys["estimate"] * surveys["tested"], surveys["tested"]),
            "n_anc": len(anc),
            "n_sites": int(sites.max(initial=0)),
            "anc_site": sites,
            "anc_decade": ((anc["time"] - anc["time"].mean()) / 10).to_numpy(float),
            **cells("anc", anc),
            **samples("anc", anc["positive"], anc["tested"]),
            "n_art": len(self.art),
            "art_count": self.art["count"].to_numpy(float),
            **cells("art", self.art, by_route=True),
        }


def _year(time: pd.Series) -> pd.Series:
    """A count for 31 December belongs to the year that it ends."""
    return (np.ceil(time.astype(float)) - 1).astype(int)


def _finest(rows: pd.DataFrame, geography: Geography) -> pd.DataFrame:
    """Of rows for one thing at several levels, the finest that do not overlap."""
    taken, kept = np.zeros(len(geography.regions), bool), []
    usable = rows["area_id"][rows["area_id"].isin(geography.members)]
    for row, area in sorted(usable.items(), key=lambda item: len(geography.members[item[1]])):
        if not taken[geography.members[area]].any():
            taken[geography.members[area]] = True
            kept.append(row)
    return rows.loc[sorted(kept)]


def _surveys(
    rows: pd.DataFrame, geography: Geography, ages: Ages, notices: list[str]
) -> pd.DataFrame:
    keys, columns = ["indicator", "survey_id", *_ABOUT], ["estimate", "tested"]
    pooled = []
    # A region with no row of its own takes those of the areas within it.
    within = rows["area_id"].map({a: geography.region_of(a) or a for a in rows["area_id"].unique()})
    levels = rows["area_id"].map(geography.areas.table["area_level"]).fillna(-1)
    coarsest = levels == levels.groupby([rows["indicator"], rows["survey_id"], within]).transform(
        "min"
    )
    whole = (rows["sex"] == "both") & rows["age_group"].isin(["", age_label(ages)])
    by_area = [rows[key] for key in keys]
    candidates = rows[coarsest & (whole | ~whole.groupby(by_area).transform("any"))]
    for key, part in candidates.groupby(keys):
        if strata := demography.partition(zip(part["sex"], part["age_group"], strict=True), ages):
            chosen = part[[s in strata for s in zip(part["sex"], part["age_group"], strict=True)]]
            positive = (chosen["estimate"] * chosen["tested"]).sum()
            pooled.append(
                (*key[:2], within[part.index[0]], key[3], positive, chosen["tested"].sum())
            )
    table = (
        pd.DataFrame(pooled, columns=[*keys, "positive", "tested"])
        .groupby(keys, as_index=False)
        .sum()
    )
    table["estimate"] = table["positive"] / table["tested"]
    parts = [_finest(part, geography) for _, part in table.groupby(keys[:2])]
    table = pd.concat(parts or [table], ignore_index=True)[[*keys, *columns]]
    if len(rows) > len(table):
        notices.append(
            f"{len(rows):,} survey rows give {len(table)} observations: both sexes at ages "
            f"{age_label(ages)}, for the finest areas. The rest repeat them or are for other ages"
        )
    if lost := sorted(set(rows["survey_id"]) - set(table["survey_id"])):
        notices.append(
            f"Left out the surveys {', '.join(lost)}, which have no rows for ages {age_label(ages)}"
        )
    return table


def _anc(rows: pd.DataFrame, geography: Geography, notices: list[str]) -> pd.DataFrame:
    keys = ["site_id", *_ABOUT]
    # ANC clients are women of childbearing age, whatever the model's ages.
    widest = rows["age_group"].isin(["", "15-49", "15+"])
    chosen = rows[widest | ~widest.groupby([rows[key] for key in keys]).transform("any")]
    table = chosen.groupby(keys, as_index=False)[["positive", "tested"]].sum()
    # An area's routine total repeats those of the areas within it.
    routine = table[table["site_id"] == table["area_id"]]
    above = {
        (ancestor, time)
        for area, time in routine[_ABOUT].itertuples(index=False)
        if area != TOTAL
        for ancestor in [*list(geography.areas.ancestors(area))[1:], TOTAL]
    }
    repeats = [row for row, *key in routine[_ABOUT].itertuples() if tuple(key) in above]
    if repeats or len(chosen) < len(rows):
        notices.append(
            f"Left out {len(repeats) + len(rows) - len(chosen)} ANC rows that repeat others"
        )
    table = table.drop(repeats)
    table["area_id"] = [geography.region_of(area) or area for area in table["area_id"]]
    return table[table["area_id"].isin(geography.members)].reset_index(drop=True)


def _art(rows: pd.DataFrame, geography: Geography, ages: Ages, notices: list[str]) -> pd.DataFrame:
    """Counts for the model's ages where there are any, and otherwise for all adults."""
    table = pd.DataFrame(columns=[*_ABOUT, "count", "has_older"]).astype(
        {"time": float, "count": float}
    )
    if rows.empty:
        return table
    rows = rows.replace({"age_group": {"": "15+"}})
    exact, adults = (
        demography.added_up(demography.totals(rows, "art_current", span), geography)
        for span in (ages, (ages[0], OLDEST))
    )
    counts = exact.combine_first(adults)
    found = pd.DataFrame(
        {"count": counts, "has_older": ~counts.index.isin(exact.index)}
    ).reset_index()
    table = pd.concat(
        [_finest(part, geography) for _, part in found.groupby("time")] or [table],
        ignore_index=True,
    )
    if len(rows) > len(table):
        notices.append(
            f"{len(rows):,} rows of ART counts give {len(table)} observations. The rest are of "
            "children, repeat them, or do not add up to a whole region"
        )
    return table
