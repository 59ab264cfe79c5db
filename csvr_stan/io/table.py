"""The one table reader: finds the table in a file, names its columns and checks every cell."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from csvr_stan.errors import InputError, choose, unknown
from csvr_stan.io import limits
from csvr_stan.io.columns import CellError, Column, as_text, header_keys, simplified
from csvr_stan.io.grid import Cell, Grid, Row, candidate_grids
from csvr_stan.io.numbers import decimal_mark, is_missing, read_cell
from csvr_stan.io.source import Source

_HEADER_WITHIN = 100  # rows
_NOTE = re.compile(r"(?i)(sources?|notes?|fuentes?|notas?|fontes?)\s*:|[#*†]+ ?[^\W\d]")
_TOTALS = {"total", "totals", "totales", "totaux", "totais", "grandtotal", "sum", "allyears"}


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot always say for itself."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the file's name -> ours
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal mark", self.decimal, ".,")


@dataclass
class Table:
    """Values under our column names. The index holds each record's place in the file."""

    name: str
    frame: pd.DataFrame
    notices: list[str]
    problems: list[str]
    record: str = "row"  # "column" where the years run across

    def place(self, record: object, column: str = "") -> str:
        across = "column" if self.record == "row" else "row"
        return f"{self.name}, {self.record} {record}" + (f", {across} {column}" if column else "")

    def flag(self, records: "pd.Series[bool]", column: str, cause: str) -> None:
        """Add a problem for each record where ``records`` is true."""
        self.problems += [f"{self.place(i, column)}: {cause}" for i in self.frame.index[records]]

    def flag_duplicates(self, keys: Sequence[str]) -> None:
        keys = [key for key in keys if key in self.frame]
        complete = self.frame.dropna(subset=keys)
        for key, group in complete[complete.duplicated(keys, keep=False)].groupby(keys):
            what = ", ".join(f"{k} {as_text(v)}" for k, v in zip(keys, key, strict=True))
            places = " and ".join(map(str, group.index))
            self.problems.append(f"{self.name}, {self.record}s {places}: duplicate {what}")

    def checked(self) -> pd.DataFrame:
        """The frame, or an error with every problem found so far."""
        if self.problems:
            raise InputError(*self.problems)
        return self.frame


class NoTableError(InputError):
    """The file holds no table with the columns asked for."""


def read_table(
    source: Source | pd.DataFrame,
    columns: Sequence[Column],
    options: ReadOptions,
    others_are_counts: bool = False,
) -> Table:
    """Read the known columns. Problems with cells are collected in the result, not raised."""
    names = _Names(columns, options.columns, others_are_counts)
    grids = candidate_grids(source, options.encoding)
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if sheets and options.sheet:
        grids = [grids[sheets.index(choose(f"sheet of {grids[0].name}", options.sheet, sheets))]]
    layouts = [layout for grid in grids if (layout := _find_layout(grid, names))]
    if not layouts:
        raise NoTableError(_no_table_message(grids, columns))
    if sheets and len(layouts) > 1:
        raise InputError(
            f"{layouts[0].grid.name}: the sheets {[layout.grid.sheet for layout in layouts]} each "
            "hold such a table. Name one (--sheet)"
        )
    layout = max(layouts, key=lambda layout: layout.score)
    table = _parse(layout, names, options)
    if others := [sheet for sheet in sheets if sheet != layout.grid.sheet]:
        table.notices.append(f"{table.name}: left out the sheets {others}")
    return table


class _Names:
    """Matches headers to columns."""

    def __init__(
        self, columns: Sequence[Column], mapping: Mapping[str, str], others_are_counts: bool
    ) -> None:
        self._others_are_counts = others_are_counts
        self.columns = {column.name: column for column in columns}
        self.keys = [column for column in columns if column.key]
        self._mapped = {simplified(theirs): ours for theirs, ours in mapping.items()}
        self._known: list[dict[str, Column]] = [{}, {}]
        for column in columns:
            for name in (column.name, *column.aliases):
                for known, key in zip(self._known, header_keys(name), strict=True):
                    known.setdefault(key, column)

    def find(self, header: Cell) -> Column | None:
        exact, loose = header_keys(header)
        if exact in self._mapped:
            return self.columns.get(self._mapped[exact])
        known = self._known[0].get(exact) or (self._known[1].get(loose) if loose else None)
        if known is None and self._others_are_counts and exact and exact not in _TOTALS:
            return Column(as_text(header))
        return known

    def score(self, header: Sequence[Cell]) -> int:
        found = {column.name for cell in header if (column := self.find(cell))}
        complete = all(key.name in found for key in self.keys) and len(found) > 1
        return len(found) if complete else 0


@dataclass
class _Layout:
    grid: Grid
    header: list[Cell]
    records: list[Row]
    skipped: list[Row]
    score: int
    record: str = "row"


def _find_layout(grid: Grid, names: _Names) -> _Layout | None:
    top = grid.rows[:_HEADER_WITHIN]
    scores = [names.score(cells) for _, cells in top]
    if any(scores):
        at = scores.index(max(scores))
        return _Layout(grid, top[at][1], grid.rows[at + 1 :], top[:at], scores[at])
    for at, (_, cells) in enumerate(top):  # perhaps the years run across the columns
        years = [j for j, cell in enumerate(cells) if j and _is_year(cell)]
        if len(years) < 2:
            continue
        body = [row for row in grid.rows[at + 1 :] if any(c != "" for c in row[1])]
        width = max(len(row) for _, row in [top[at], *body])
        matrix = [row + [""] * (width - len(row)) for _, row in [top[at], *body]]
        for label in range(years[0]):
            header: list[Cell] = ["year", *(row[label] for row in matrix[1:])]
            if score := names.score(header):
                records = [(j + 1, [row[j] for row in matrix]) for j in range(width) if j != label]
                beside = [record for record in records if record[0] <= years[0]]
                return _Layout(
                    grid, header, records[len(beside) :], [*top[:at], *beside], score, "column"
                )
    return None


def _is_year(cell: Cell) -> bool:
    value = read_cell(cell).certain
    return value is not None and value % 1 == 0 and limits.FIRST_YEAR <= value <= limits.LAST_YEAR


def _no_table_message(grids: list[Grid], columns: Sequence[Column]) -> str:
    rows = [cells for grid in grids for _, cells in grid.rows[:10]]
    others = [c.name for c in columns if not c.key]
    widest = max(rows, key=lambda cells: sum(c != "" for c in cells), default=[])
    return (
        f"{grids[0].name if grids else 'The workbook'}: no header row was found. It needs "
        f"{', '.join(c.name for c in columns if c.key)} and values under some of: "
        f"{', '.join(others[:12]) or 'any other name'}. The likeliest row holds "
        f"{_preview(widest)}. Rename the columns, or map them (--column THEIRS=OURS)"
    )


def _preview(cells: Sequence[Cell]) -> str:
    text = ", ".join(as_text(cell) for cell in cells if cell != "")
    return repr(text if len(text) <= 120 else text[:117] + "...")


def _parse(layout: _Layout, names: _Names, options: ReadOptions) -> Table:
    table = Table(layout.grid.name, pd.DataFrame(), list(layout.grid.notices), [], layout.record)
    for _, cells in layout.skipped:
        if any(cell != "" for cell in cells):
            table.notices.append(f"{table.name}: left out the heading {_preview(cells)}")
    used = _match_columns(layout, names, table)
    records = _data_records(layout, used, table)
    if not records and not table.problems:
        raise InputError(f"{table.name}: the table has a header but no data")
    cells_of = {column.name: [cells[j] for _, cells in records] for j, column in used.items()}
    measures = [cells_of[c.name] for c in used.values() if c.numeric and c.kind != "year"]
    mark = options.decimal or decimal_mark(measures, layout.grid.delimiter)
    doubtful = next((c for cells in measures for c in cells if read_cell(c).ambiguous), None)
    if mark and doubtful is not None and not options.decimal:
        value = read_cell(doubtful).values[mark]
        table.notices.append(f"{table.name}: numbers such as {doubtful!r} were read as {value:g}")
    table.frame = pd.DataFrame(index=[number for number, _ in records])
    for column in used.values():
        _add_column(table, column, cells_of[column.name], mark)
    return table


def _match_columns(layout: _Layout, names: _Names, table: Table) -> dict[int, Column]:
    used: dict[int, Column] = {}
    left_out = []
    across = "column" if layout.record == "row" else "row"
    for j, header in enumerate(layout.header):
        column = names.find(header)
        if column and column.name not in names.columns and _holds_only_text(layout, j):
            column = None
        if column in used.values():
            table.problems.append(f"{table.name}: {header!r} is a second {across} of {column.name}")  # type: ignore[union-attr]
        elif column:
            used[j] = column
        elif header != "" or any(cells[j : j + 1] not in ([], [""]) for _, cells in layout.records):
            near = difflib.get_close_matches(as_text(header).lower(), names.columns, 1, 0.8)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            label = _preview([header]) if header != "" else f"{j + 1}, which has no name"
            left_out.append(f"{across} {label}{hint}")
    if left_out:
        table.notices.append(f"{table.name}: left out {', '.join(left_out)}")
    return used


def _holds_only_text(layout: _Layout, j: int) -> bool:
    cells = [cells[j] for _, cells in layout.records if len(cells) > j and not is_missing(cells[j])]
    return bool(cells) and not any(character.isdigit() for c in cells for character in as_text(c))


def _data_records(layout: _Layout, used: dict[int, Column], table: Table) -> list[Row]:
    """The records without blank lines, notes, totals and repeats of the header."""
    width = len(layout.header)
    years = [j for j, column in used.items() if column.kind == "year"]
    numeric = [j for j, column in used.items() if column.numeric]
    records = []
    for number, given in layout.records:
        filled = [cell for cell in given if cell != ""]
        if not filled:
            continue
        cells = given + [""] * (width - len(given))
        is_note = bool(numeric) and isinstance(filled[0], str) and not filled[0][0].isdigit()
        is_note = is_note and not any(read_cell(cells[j]).values for j in numeric)
        is_note = is_note and not any(is_missing(cells[j]) and cells[j] != "" for j in numeric)
        is_note = is_note or bool(_NOTE.match(as_text(filled[0])))
        is_total = simplified(filled[0]) in _TOTALS or simplified(filled[0]).startswith("total")
        is_total = is_total and not any(_is_year(cells[j]) for j in years)
        if is_note or (is_total and (years or simplified(filled[0]) in _TOTALS)):
            table.notices.append(f"{table.place(number)}: left out {_preview(given)}")
        elif any(cell != "" for cell in cells[width:]):
            table.problems.append(
                f"{table.place(number)}: {len(given)} cells under a header of {width}. "
                "A number may hold an unquoted delimiter"
            )
        else:
            if len(given) < width and layout.grid.delimiter and layout.header[len(given)] != "":
                table.notices.append(
                    f"{table.place(number)} ends early; its last cells were taken as blank"
                )
            records.append((number, cells))
    return records


def _add_column(table: Table, column: Column, cells: list[Cell], mark: str | None) -> None:
    outcomes: dict[Cell, float | str | CellError | None] = {}
    for cell in dict.fromkeys(cells):
        try:
            outcomes[cell] = column.parse(cell, mark)
        except CellError as error:
            outcomes[cell] = error
    values = [outcomes[cell] for cell in cells]
    for i, value in enumerate(values):
        if isinstance(value, CellError):
            table.problems.append(f"{table.place(table.frame.index[i], column.name)}: {value}")
            values[i] = None
    series = pd.Series(values, index=table.frame.index, dtype=float if column.numeric else object)
    if column.percent_column and any(percent := [read_cell(cell).percent for cell in cells]):
        _merge(table, column.percent_column, series.where(percent))
        series = series.mask(percent)
    _merge(table, column.name, series)


def _merge(table: Table, name: str, series: pd.Series) -> None:
    table.frame[name] = series.combine_first(table.frame[name]) if name in table.frame else series


def check_mapping(mapping: Mapping[str, str], known: Sequence[str]) -> None:
    """Refuse a column mapping whose targets are not our names."""
    if wrong := [ours for ours in mapping.values() if ours not in known]:
        raise InputError(*(unknown("column", ours, known) for ours in wrong))
