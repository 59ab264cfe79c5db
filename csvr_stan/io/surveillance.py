"""Yearly national surveillance data, from a table or a Spectrum file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from csvr_stan.errors import InputError, warn_of_data
from csvr_stan.files import expanded
from csvr_stan.io import ecdc, yearly
from csvr_stan.io.ages import ADULTS
from csvr_stan.io.country import Country
from csvr_stan.io.facts import read_facts
from csvr_stan.io.labels import meaning
from csvr_stan.io.pjnz import Projection
from csvr_stan.io.plausibility import doubts_about, population_doubt
from csvr_stan.io.source import TABLE_SUFFIXES, PathLike, Source, open_collection, open_file
from csvr_stan.io.spectrum import country_of
from csvr_stan.io.spectrum_surveillance import surveillance_of
from csvr_stan.io.table import ReadOptions, Table, Where
from csvr_stan.io.vocabulary import BY_NAME, COUNTS, SEXES, SURVEILLANCE_COLUMNS, role_of

KEYS = ["year", "sex", "age_group"]


@dataclass(frozen=True)
class Surveillance:
    """What :func:`csvr_stan.read_surveillance` returns.

    ``table`` has one row for each year, sex and age group, sorted; NaN is missing and 0 is data.
    ``notices`` lists everything in the file that was left out or had to be inferred, and
    ``warnings`` what may well be wrong.
    """

    table: pd.DataFrame
    source: str
    notices: tuple[str, ...] = ()
    country: Country | None = field(default=None, repr=False)  # when read from a Spectrum file
    # From the settings of the ECDC tool: each stream's years, and where periods of testing start
    windows: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    periods: tuple[int, ...] = ()
    from_ecdc: bool = False  # that tool's files, with or without their settings
    warnings: tuple[str, ...] = ()

    def totals(self) -> pd.DataFrame:
        """The rows for all adults, indexed by year."""
        whole = (self.table["sex"] == "both") & (self.table["age_group"] == ADULTS)
        return self.table[whole].drop(columns=["sex", "age_group"]).set_index("year")

    def adults(self) -> pd.Series:
        """The adult population by year: as given, or as the sum of both sexes'."""
        rows = self.table[self.table["age_group"] == ADULTS].reindex(columns=[*KEYS, "population"])
        by_sex = rows.pivot(index="year", columns="sex", values="population")
        by_sex = by_sex.reindex(columns=["both", "male", "female"])
        return by_sex["both"].fillna(by_sex["male"] + by_sex["female"]).dropna()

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
    where: Where | None = None,
) -> Surveillance:
    """Read a CSV, a workbook, a data frame, a PJNZ, or the ECDC tool's zip or folder.

    ``columns`` maps the file's headers or labels to our names, or to "ignore". ``where`` keeps the
    rows with a value, as ``{"Country": "Peru"}``; a list of groups adds them up. ``decimal`` ("." or
    ","), ``encoding`` and ``sheet`` are needed only where the file leaves them open.

    What is left out, guessed or implausible raises a :class:`DataWarning`.
    """
    if isinstance(source, Surveillance):
        return source
    options = ReadOptions(columns or {}, decimal, encoding, sheet, where or {})
    options.check_targets(
        (column.name for column in SURVEILLANCE_COLUMNS),
        lambda name: role_of(name) or name in SEXES or (meaning(name).stream and "_" in name),
    )
    if isinstance(source, pd.DataFrame):
        data = _from_table(source, options)
    elif Path(source).suffix.lower() in (".pjnz", ".dp"):
        data = _from_spectrum(Projection.open(source), options)
    elif Path(source).suffix.lower() == ".zip" or expanded(source).is_dir():
        data = _from_collection(source, options)
    else:
        data = _from_table(open_file(source), options)
    warn_of_data([*data.warnings, *data.notices])
    return data


def _from_table(source: Source | pd.DataFrame, options: ReadOptions) -> Surveillance:
    facts, table = read_facts(source, options)
    yearly.fill(table, facts)
    return _validated(table, options)


def _from_spectrum(projection: Projection, options: ReadOptions) -> Surveillance:
    table, country = surveillance_of(projection), country_of(projection)
    table.notices += country.notices
    return _validated(table, options, country)


def _from_collection(path: PathLike, options: ReadOptions) -> Surveillance:
    sources, others = open_collection(path, (*TABLE_SUFFIXES, ".xml", ".dp", ".pjnz"))
    is_ecdc = any(map(ecdc.is_ecdc_file, sources))
    if not is_ecdc and any(source.suffix in (".dp", ".pjnz") for source in sources):
        return _from_spectrum(Projection.among(sources, Path(path).as_posix()), options)
    if len(sources) == 1 and not is_ecdc:
        return _from_table(sources[0], options)
    table, settings = ecdc.read_ecdc(Path(path).as_posix(), sources, options)
    table.notices += [f"left out {name}" for name in others]
    table.frame = table.frame.assign(sex="both", age_group=ADULTS)
    data = _validated(table, options)
    return replace(data, windows=settings.windows, periods=settings.periods, from_ecdc=True)


def _validated(table: Table, options: ReadOptions, country: Country | None = None) -> Surveillance:
    table.doubts += options.unmet(table.name)
    _check_values(table)
    table.frame = table.checked().astype({"year": int, "sex": str, "age_group": str})
    filled = [name for name in BY_NAME if name in table.frame and table.frame[name].notna().any()]
    if not filled and country is None:
        raise InputError(f"{table.name}: no value can be used", *dict.fromkeys(table.doubts))
    table.frame = table.frame.dropna(subset=filled, how="all")
    table.doubts += doubts_about(table)
    frame = table.frame.sort_values(KEYS, ignore_index=True)[KEYS + filled]
    notices, doubts = (tuple(dict.fromkeys(texts)) for texts in (table.notices, table.doubts))
    data = Surveillance(frame, table.name, notices, country, warnings=doubts)
    if len(adults := data.adults()):
        first = table.frame["population"].first_valid_index()
        doubt = checked_population(data, adults, table.place(first, "population"))
        return replace(data, warnings=(*doubts, *doubt))
    return data


def checked_population(data: Surveillance, adults: pd.Series, place: str) -> list[str]:
    """Any doubt about a population by year. One that cannot hold these counts is an error."""
    doubt, is_impossible = population_doubt(data.table, adults)
    if is_impossible:
        raise InputError(f"{place}: {doubt}")
    return [f"{place}: {doubt}"] if doubt else []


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
