"""The part of a surveillance table that back-calculation fits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from csvr_stan.errors import InputError, choose
from csvr_stan.io.vocabulary import CD4_BANDS
from csvr_stan.models import national
from csvr_stan.models.outputs import Stream
from csvr_stan.models.strata import Selection, year_list

# In the order of Stan's streams
COUNT_STREAMS = (
    "diagnoses",
    "hiv_diagnoses",
    "aids_diagnoses",
    "postmortem_diagnoses",
    "aids_cases",
)
FITTED_COLUMNS = (*COUNT_STREAMS, *CD4_BANDS)
_LAST_YEAR_WITHOUT_ART = 1995  # after it, people diagnosed early no longer progress to AIDS

Windows = dict[str, tuple[int, int]]


def windows_of(from_file: Mapping[str, tuple[int, int]], given: object) -> Windows:
    if not isinstance(given, Mapping | None):
        raise InputError(
            "windows must map streams to spans of years, as {'aids_cases': '1980-1995'}"
        )
    windows = {"aids_cases": (0, _LAST_YEAR_WITHOUT_ART), **from_file}
    for stream, years in (given or {}).items():
        choose("stream in windows", stream, (*COUNT_STREAMS, "cd4_bands"))
        windows[stream] = national.year_span(f"the window of {stream}", years)
    return windows


@dataclass(frozen=True)
class Observations:
    counts: pd.DataFrame
    bands: pd.DataFrame
    band_of_stage: np.ndarray

    @classmethod
    def select(
        cls, selection: Selection, windows: Windows, n_stages: int, paper: bool
    ) -> "Observations":
        rows = selection.counts(COUNT_STREAMS)
        values, undercount = (
            rows.pivot(index="year", columns="stream", values=column).reindex(columns=COUNT_STREAMS)
            for column in ("observed", "undercount_pct")
        )
        bands = pd.DataFrame(columns=CD4_BANDS) if paper else selection.cd4_bands()
        # Beside a split by AIDS, the bands are of people without it.
        bands_exclude_aids = values[["hiv_diagnoses", "aids_diagnoses"]].notna().any(axis=None)
        band_of_stage = np.eye(4)[[0, 0, 1, 2, 3, 3][:n_stages]]
        if bands_exclude_aids and n_stages == 6:
            band_of_stage[-1] = 0
        _complete_parts(values, undercount)
        if bands_exclude_aids and n_stages == 5 and len(bands):
            bands = _low_cd4_as_aids(values, bands, selection)
            band_of_stage = band_of_stage[:, :3]

        def outside(stream: str, years: pd.Index) -> pd.Index:
            first, last = windows.get(stream, (0, 9999))
            left = years[(years < first) | (years > last)]
            selection.leave_out(stream, left, "outside its window of years")
            return left

        for stream in COUNT_STREAMS:
            values.loc[outside(stream, values[stream].dropna().index), stream] = np.nan
        _count_once(values, n_stages, selection)
        counts = pd.DataFrame(
            {"observed": values.unstack(), "undercount_pct": undercount.unstack()}
        )
        counts = counts.dropna(subset="observed").reset_index().assign(classified=1.0)
        return cls(counts, bands.drop(outside("cd4_bands", bands.index)), band_of_stage)

    def first_test_year(self) -> int | None:
        """The first year in which someone without AIDS is known to have been diagnosed."""
        years = self.counts.query("stream in ['diagnoses', 'hiv_diagnoses'] and observed > 0")[
            "year"
        ]
        return min([*years, *self.bands.index], default=None)

    def crude_infections(self) -> float:
        peak = self.counts.groupby("year")["observed"].sum().max() if len(self.counts) else 0
        return max(peak / 1.3, 1.0)

    def streams(self) -> list[Stream]:
        streams = [
            Stream(str(name), national.STREAM_LABELS[name], "count", rows[["year", "observed"]])
            for name, rows in self.counts.groupby("stream", sort=False)
        ]
        if len(self.bands):
            label, rows = national.STREAM_LABELS["cd4_bands"], national.band_rows(self.bands)
            streams.append(Stream("cd4_bands", label, "band", rows, self.bands.shape[1]))
        return streams


def _complete_parts(values: pd.DataFrame, undercount: pd.DataFrame) -> None:
    """A total and one part give the other. A part without an undercount has the total's."""
    parts = ("hiv_diagnoses", "aids_diagnoses")
    for part, other in (parts, parts[::-1]):
        values[part] = values[part].fillna((values["diagnoses"] - values[other]).clip(lower=0))
        undercount[part] = undercount[part].fillna(undercount["diagnoses"])


def _low_cd4_as_aids(
    values: pd.DataFrame, bands: pd.DataFrame, selection: Selection
) -> pd.DataFrame:
    """Without an AIDS stage, as in Vesga et al. 2014, a CD4 count below 200 is AIDS."""
    low = bands["cd4_under_200"] / bands.sum(axis=1)
    moved = (values["hiv_diagnoses"] * low).reindex(values.index).fillna(0)
    values["hiv_diagnoses"] -= moved
    values["aids_diagnoses"] += moved
    selection.notices.append(
        f"This natural history has no AIDS stage, so in {year_list(bands.index)} the share of "
        "diagnoses below CD4 200 counts as diagnoses with AIDS"
    )
    rest = bands.drop(columns="cd4_under_200")
    return rest[rest.sum(axis=1) > 0]


def _count_once(values: pd.DataFrame, n_stages: int, selection: Selection) -> None:
    has = values.notna()
    both_parts = has["hiv_diagnoses"] & has["aids_diagnoses"]
    for stream, years, why in (
        ("diagnoses", both_parts, "where its two parts are fitted"),
        ("hiv_diagnoses", has["diagnoses"] & ~both_parts, "where their total is fitted"),
        ("aids_diagnoses", has["diagnoses"] & ~both_parts, "where their total is fitted"),
        ("aids_cases", n_stages == 5, "which needs the AIDS stage of natural_history='ecdc'"),
        ("aids_cases", n_stages == 6 and has["aids_diagnoses"], "where aids_diagnoses is fitted"),
    ):
        selection.leave_out(stream, values.index[has[stream] & years], why)
        values.loc[has[stream] & years, stream] = np.nan
