"""The surveillance data that a Spectrum file holds as inputs to CSAVR."""

import numpy as np
import pandas as pd

from csvr_stan.io.columns import simplified
from csvr_stan.io.pjnz import Projection
from csvr_stan.io.table import Table
from csvr_stan.io.vocabulary import CD4_BANDS

_MISSING = -9999
_OLD_TAG = "FitIncidenceEditorValues"
_AGE_GROUPS = [*(f"{age}-{age + 4}" for age in range(15, 50, 5)), "50+"]
# The rows of the old editor, by their labels. PLHIV's row is labelled only as the block's value.
_OLD_ROWS = {
    "Value": "plhiv",
    "PLHIV - Percent Undercount": "plhiv_undercount_pct",
    "New HIV cases - Number": "diagnoses",
    "New HIV cases - Number Infected": "diagnoses",
    "New HIV cases - Percent Undercount": "diagnoses_undercount_pct",
    "New HIV cases - Mean CD4 at diagnosis": "mean_cd4",
    "AIDS deaths - Number": "aids_deaths",
    "AIDS deaths - Number Infected": "aids_deaths",
    "AIDS deaths - Percent Undercount": "aids_deaths_undercount_pct",
}
_OLD_NATIONAL_ROWS = {"MV2": 9, "MV6": 7}  # MV6 goes on with a trend and with key populations

Series = dict[tuple[str, str, str], np.ndarray]  # by column, sex and age group


def surveillance_of(dp: Projection) -> Table:
    notices: list[str] = []
    series = _old_editor(dp, notices) if _OLD_TAG in dp else _csavr_inputs(dp, notices)
    strata: dict[tuple[str, str], dict[str, np.ndarray]] = {("both", "15+"): {}}
    for (column, sex, age_group), values in series.items():
        strata.setdefault((sex, age_group), {})[column] = values
    frame = pd.concat(
        [
            pd.DataFrame({"year": dp.years, "sex": sex, "age_group": age_group, **columns})
            for (sex, age_group), columns in strata.items()
        ]
    )
    frame.index = pd.Index(frame["year"].to_numpy())
    return Table(dp.name, frame, notices, [], record="year")


def _old_editor(dp: Projection, notices: list[str]) -> Series:
    """Spectrum 5, where 0 means missing."""
    count = _OLD_NATIONAL_ROWS[dp.version(_OLD_TAG)]
    known = {simplified(label): column for label, column in _OLD_ROWS.items()}
    series = {}
    for (_, cells), values in zip(dp.rows(_OLD_TAG), dp.matrix(_OLD_TAG, count), strict=False):
        if column := known.get(simplified(cells[1].strip("<>"))):
            series[column, "both", "15+"] = np.where(values == 0, np.nan, values)
        elif values.any():
            notices.append(f"{dp.name}: left out the row {cells[1]!r}, which no model uses")
    return series


def _csavr_inputs(dp: Projection, notices: list[str]) -> Series:
    """Spectrum 6, where totals and totals by sex are each followed by an unused row."""

    def rows(tag: str, count: int, stride: int = 1, source: int = 0) -> np.ndarray:
        if tag not in dp:
            return np.full((count, len(dp.years)), np.nan)
        skip = source * count * stride if dp.version(tag) == "MV2" else 0
        values = dp.matrix(tag, count * stride, skip=skip, low=_MISSING)[::stride]
        return np.where(values == _MISSING, np.nan, values)

    chosen = 0
    if (tag := "CSAVRInputAIDSDeathsSource") in dp:
        chosen = int(dp.matrix(tag, 1, 1, high=2)[0, 0])
        others = [s for s in range(3) if s != chosen]
        if any(np.isfinite(rows("CSAVRInputAIDSDeaths", 1, 2, s)).any() for s in others):
            notices.append(f"{dp.name}: deaths are from source {chosen + 1}, the selected one")
    series = {}
    for column, tag, source in (
        ("diagnoses", "CSAVRInputNewDiagnoses", 0),
        ("aids_deaths", "CSAVRInputAIDSDeaths", chosen),
    ):
        series[column, "both", "15+"] = rows(tag, 1, 2, source)[0]
        by_sex = rows(f"{tag}BySex", 2, 2, source)
        by_age = rows(f"{tag}BySexAge", 2 * len(_AGE_GROUPS), 1, source)
        for s, sex in enumerate(("male", "female")):
            series[column, sex, "15+"] = by_sex[s]
            for a, age_group in enumerate(_AGE_GROUPS):
                series[column, sex, age_group] = by_age[s * len(_AGE_GROUPS) + a]
    for band, values in zip(CD4_BANDS, rows("CSAVRInputCD4DistAtDiag", 4)[::-1], strict=True):
        series[band, "both", "15+"] = values
    return series
