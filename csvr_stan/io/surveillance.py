"""Yearly national surveillance data, from a table, case records or a Spectrum file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from csvr_stan.errors import InputError, by_group, warn_of_data
from csvr_stan.files import expanded
from csvr_stan.io import ecdc, limits, yearly
from csvr_stan.io.ages import ADULTS
from csvr_stan.io.cases.counts import count_cases
from csvr_stan.io.cases.lines import is_line_list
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
    # With `group`: that column's name, and each group's own data. `table` is then their sum.
    group: str = ""
    groups: Mapping[str, "Surveillance"] = field(default_factory=dict, repr=False)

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
        if self.groups:
            whole = pd.concat({name: data.table for name, data in self.groups.items()})
            if {*whole["sex"], *whole["age_group"]} == {"both", ADULTS}:
                whole = whole.drop(columns=KEYS[1:])
            if self.group not in whole:
                whole.insert(1, self.group, "")
            whole[self.group] = whole.index.get_level_values(0)
            return whole.sort_values("year", kind="stable", ignore_index=True)
        return self.totals().reset_index() if len(self.totals()) == len(self.table) else self.table

    def _repr_html_(self) -> str:
        return (self.as_understood() if self.groups else self.table).to_html(index=False, na_rep="")


SurveillanceLike: TypeAlias = Surveillance | pd.DataFrame | PathLike


def read_surveillance(
    source: SurveillanceLike,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
    group: str | None = None,
    by: Sequence[str] | str = (),
    as_of: date | str | None = None,
    date_order: str | None = None,
) -> Surveillance:
    """Read a CSV, a workbook, a data frame, a PJNZ, or the ECDC tool's zip or folder.

    ``columns`` maps the file's headers or labels to our names, or to "ignore". ``where`` keeps the
    rows with a value, as ``{"Country": "Peru"}``; a list of groups adds them up. ``group`` names a
    column whose groups are kept apart. ``decimal`` ("." or ","), ``encoding`` and ``sheet`` are needed
    only where the file leaves them open. Case records, and the last three options, go to :func:`read_cases`.

    What is left out, guessed or implausible raises a :class:`DataWarning`.
    """
    if isinstance(source, Surveillance):
        if group and not source.groups:
            raise InputError(
                f"{source.source} was read without groups. Read it with group={group!r}"
            )
        return source
    options = ReadOptions(columns or {}, decimal, encoding, sheet, where or {}, group)
    read: Callable[[ReadOptions], Surveillance]
    if isinstance(source, pd.DataFrame) or not _is_collection(source):
        opened = source if isinstance(source, pd.DataFrame) else open_file(source)
        if is_line_list(opened, replace(options)):
            return _announced(_from_cases(opened, options, by, as_of, date_order))
        read = partial(_from_table, opened)
    else:
        read = partial(_from_collection, source)
    if len(by) or as_of or date_order:
        raise InputError("by, as_of and date_order are for case records, and these data are counts")
    options.check_targets(
        (column.name for column in SURVEILLANCE_COLUMNS),
        lambda name: role_of(name) or name in SEXES or (meaning(name).stream and "_" in name),
    )
    data = read(options)
    return _announced(_with_groups(data, options, read) if group else data)


def read_cases(
    source: pd.DataFrame | PathLike,
    *,
    as_of: date | str | None = None,
    by: Sequence[str] | str = (),
    group: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
) -> Surveillance:
    """Count case records, one row a person, into a surveillance table. See docs/cases.md.

    ``as_of`` is the day on which the records were drawn; by default that of the last report. ``by`` may
    hold "sex" and "age", and ``group`` names a column such as "transmission". ``date_order`` ("dmy",
    "mdy" or "ymd") is needed only where the dates leave it open. The result holds nothing but counts.
    """
    options = ReadOptions(columns or {}, None, encoding, sheet, where or {}, group)
    opened = source if isinstance(source, pd.DataFrame) else open_file(source)
    return _announced(_from_cases(opened, options, by, as_of, date_order))


def _announced(data: Surveillance) -> Surveillance:
    warn_of_data([*data.warnings, *data.notices])
    return data


def _is_collection(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".pjnz", ".dp", ".zip") or expanded(path).is_dir()


def _from_table(source: Source | pd.DataFrame, options: ReadOptions) -> Surveillance:
    facts, table = read_facts(source, options)
    yearly.fill(table, facts)
    return _validated(table, options)


def _from_cases(
    source: Source | pd.DataFrame,
    options: ReadOptions,
    by: Sequence[str] | str,
    as_of: object,
    date_order: str | None,
) -> Surveillance:
    table = count_cases(source, options, by, as_of, date_order)
    counts = table.frame.replace({"sex": {"": "both"}, "age_group": {"": ADULTS}})
    names = [name for name in BY_NAME if name in counts]

    def added_up(rows: pd.DataFrame) -> Surveillance:
        strata = rows.groupby(KEYS)[names]
        frame = strata.sum(min_count=1).assign(**strata.first().filter(like="undercount"))
        return Surveillance(
            frame.reset_index(), table.name, tuple(table.notices), warnings=tuple(table.doubts)
        )

    whole = added_up(counts)
    totals = whole.table.groupby("year")[["diagnoses"]].sum()
    totals = totals.join(whole.table.groupby("year").first().filter(like="undercount"))
    totals = totals.assign(year=totals.index, sex="both", age_group=ADULTS).rename_axis(None)
    table.doubts += doubts_about(Table(table.name, totals, [], [], record="year"))
    groups = {str(name): added_up(rows) for name, rows in counts.groupby("group") if name}
    return replace(whole, warnings=tuple(table.doubts), group=options.group or "", groups=groups)


def _with_groups(
    whole: Surveillance, options: ReadOptions, read: Callable[[ReadOptions], Surveillance]
) -> Surveillance:
    """Each group read alone. Streams that only the rows for everyone have join the sum's table."""
    column = "population" if whole.from_ecdc else options.group or ""
    names = [name for name, is_all in options.groups.items() if not is_all]
    if not 0 < len(names) <= limits.MAX_GROUPS:
        why = (
            f"has {len(names)} groups, over the limit of {limits.MAX_GROUPS}"
            if names
            else "is no column of groups"
        )
        raise InputError(f"{whole.source}: {options.group!r} {why}")

    def rows_of(values: list[str]) -> Surveillance:
        return read(replace(options, group=None, where={**options.where, column: values}))

    groups = {name: rows_of([name]) for name in names}
    if (trait := options.group_role) in KEYS[1:]:  # to its own model, a group is everyone
        everyone = {trait: "both" if trait == "sex" else ADULTS}
        groups = {name: replace(g, table=g.table.assign(**everyone)) for name, g in groups.items()}
    table, doubts = (
        whole.table.set_index(KEYS),
        by_group({n: g.warnings for n, g in groups.items()}),
    )
    for name in options.groups.keys() - names:
        total = rows_of([name]).table.set_index(KEYS)
        ratio = (table.filter(["diagnoses"]) / total.filter(["diagnoses"])).stack().dropna()
        if len(ratio) and abs(ratio.median() - 1) > 0.02:
            doubts.append(
                f"{whole.source}: the groups add up to {ratio.median():.0%} of the diagnoses in the "
                f"rows with {name!r}, which are left out. Give any other people a group of their own"
            )
        table = table.join(total.drop(columns=table.columns, errors="ignore"), how="outer")
    return replace(
        whole,
        table=table.reset_index(),
        notices=tuple(by_group({name: data.notices for name, data in groups.items()})),
        warnings=tuple(doubts),
        group=column,
        groups=groups,
    )


def _from_spectrum(projection: Projection, options: ReadOptions) -> Surveillance:
    table, country = surveillance_of(projection), country_of(projection)
    table.notices += country.notices
    return _validated(table, options, country)


def _from_collection(path: PathLike, options: ReadOptions) -> Surveillance:
    if Path(path).suffix.lower() in (".pjnz", ".dp"):
        return _from_spectrum(Projection.open(path), options)
    sources, others = open_collection(path, (*TABLE_SUFFIXES, ".xml", ".dp", ".pjnz"))
    is_ecdc = any(map(ecdc.is_ecdc_file, sources))
    if not is_ecdc and any(source.suffix in (".dp", ".pjnz") for source in sources):
        return _from_spectrum(Projection.among(sources, Path(path).as_posix()), options)
    if len(sources) == 1 and not is_ecdc:
        if is_line_list(sources[0], replace(options)):
            raise InputError(f"{sources[0].name} holds case records. Give that file itself")
        return _from_table(sources[0], options)
    if options.group:
        names = ecdc.populations(Path(path).as_posix(), sources, options)
        options.groups = dict.fromkeys(names, False)
        options = replace(options, where={"population": names})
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
