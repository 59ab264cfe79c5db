"""Yearly national surveillance data, from a table or a Spectrum file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from csvr_stan.errors import InputError
from csvr_stan.io import ecdc
from csvr_stan.io.ages import age_label, age_range
from csvr_stan.io.country import Country
from csvr_stan.io.pjnz import Projection
from csvr_stan.io.source import TABLE_SUFFIXES, PathLike, open_collection, open_file
from csvr_stan.io.spectrum import country_of
from csvr_stan.io.spectrum_surveillance import surveillance_of
from csvr_stan.io.table import ReadOptions, Table, check_mapping, read_table
from csvr_stan.io.vocabulary import COUNTS, SURVEILLANCE_COLUMNS

KEYS = ["year", "sex", "age_group"]
ADULTS = "15+"


@dataclass(frozen=True)
class Surveillance:
    """What :func:`csvr_stan.read_surveillance` returns.

    ``table`` has one row for each year, sex and age group, sorted; NaN is missing and 0 is data.
    ``notices`` lists everything in the file that was left out or had to be inferred.
    """

    table: pd.DataFrame
    source: str
    notices: tuple[str, ...] = ()
    country: Country | None = field(default=None, repr=False)  # when read from a Spectrum file
    # From the settings of the ECDC tool: each stream's years, and where periods of testing start
    windows: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    periods: tuple[int, ...] = ()
    from_ecdc: bool = False  # that tool's files, with or without their settings

    def totals(self) -> pd.DataFrame:
        """The rows for all adults, indexed by year."""
        whole = (self.table["sex"] == "both") & (self.table["age_group"] == ADULTS)
        return self.table[whole].drop(columns=["sex", "age_group"]).set_index("year")

    def as_understood(self) -> pd.DataFrame:
        """The table, less the columns of sex and age if every row is for all adults."""
        return self.totals().reset_index() if len(self.totals()) == len(self.table) else self.table

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="")


SurveillanceLike: TypeAlias = Surveillance | pd.DataFrame | PathLike


def read_surveillance(
    source: SurveillanceLike,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Surveillance:
    """Read a CSV, a workbook, a data frame, a PJNZ, or the ECDC tool's zip or folder.

    See docs/data.md.

    ``columns`` maps the file's column names to ours. ``decimal`` ("." or ","), ``encoding`` and
    ``sheet`` are needed only where the file leaves them open.
    """
    if isinstance(source, Surveillance):
        return source
    options = ReadOptions(columns or {}, decimal, encoding, sheet)
    check_mapping(options.columns, [column.name for column in SURVEILLANCE_COLUMNS])
    if isinstance(source, pd.DataFrame):
        return _validated(read_table(source, SURVEILLANCE_COLUMNS, options))
    if Path(source).suffix.lower() in (".pjnz", ".dp"):
        projection = Projection.open(source)
        return _validated(surveillance_of(projection), country_of(projection))
    if Path(source).suffix.lower() == ".zip" or Path(source).is_dir():
        return _from_collection(source, options)
    return _validated(read_table(open_file(source), SURVEILLANCE_COLUMNS, options))


def _from_collection(path: PathLike, options: ReadOptions) -> Surveillance:
    sources, others = open_collection(path, (*TABLE_SUFFIXES, ".xml", ".dp"))
    if projections := [source for source in sources if source.suffix == ".dp"]:
        projection = Projection(projections[0])
        return _validated(surveillance_of(projection), country_of(projection))
    if len(sources) == 1 and not ecdc.is_ecdc_file(sources[0]):
        return _validated(read_table(sources[0], SURVEILLANCE_COLUMNS, options))
    table, settings = ecdc.read_ecdc(Path(path).as_posix(), sources, options)
    table.notices += [f"left out {name}" for name in others]
    return replace(
        _validated(table), windows=settings.windows, periods=settings.periods, from_ecdc=True
    )


def _validated(table: Table, country: Country | None = None) -> Surveillance:
    frame = table.frame
    frame["sex"] = frame["sex"].fillna("both") if "sex" in frame else "both"
    frame["age_group"] = _age_groups(table) if "age_group" in frame else ADULTS
    plain = (frame["sex"] == "both").all() and (frame["age_group"] == ADULTS).all()
    table.flag_duplicates(["year"] if plain else KEYS)
    _check_values(table)
    frame = table.checked().astype({"year": int, "sex": str, "age_group": str})
    values = [c.name for c in SURVEILLANCE_COLUMNS if c.name in frame and c.name not in KEYS]
    filled = [name for name in values if frame[name].notna().any()]
    if not filled and country is None:
        raise InputError(f"{table.name}: every value is missing")
    frame = frame.dropna(subset=filled, how="all").sort_values(KEYS, ignore_index=True)
    return Surveillance(frame[KEYS + filled], table.name, tuple(table.notices), country)


def _age_groups(table: Table) -> pd.Series:
    labels = table.frame["age_group"].fillna(ADULTS)
    ranges = {label: age_range(label) for label in labels.unique()}
    for label in [label for label, ages in ranges.items() if ages is None]:
        table.flag(labels == label, "age_group", f"{label!r} is not like 15-24 or 50+")
    return labels.map({label: age_label(ages) for label, ages in ranges.items() if ages})


def _check_values(table: Table) -> None:
    frame = table.frame
    rules = {
        **{
            f"{stream}_undercount_pct": (lambda x: x >= 100, "an undercount must be below 100%")
            for stream in COUNTS
        },
        "mean_cd4": (lambda x: (x <= 0) | (x > 2000), "a mean CD4 count lies above 0, up to 2000"),
        "population": (lambda x: x <= 0, "a population must be above zero"),
        "art_coverage_pct": (lambda x: x > 100, "a coverage cannot be above 100%"),
    }
    for name, (broken, cause) in rules.items():
        if name in frame:
            table.flag(broken(frame[name]), name, cause)
    for part, whole in (
        ("cd4_n", "diagnoses"),
        ("aids_diagnoses", "diagnoses"),
        ("plhiv", "population"),
    ):
        if part in frame and whole in frame:
            table.flag(frame[part] > frame[whole], part, f"is more than the row's {whole}")
