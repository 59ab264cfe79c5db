"""A table with one header row, and what every reader of tables shares: options and messages."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from csvr_stan.errors import InputError, choose, unknown
from csvr_stan.io.columns import Column, as_text, header_keys, simplified
from csvr_stan.io.grid import Cell, CellError, Grid, Row, candidate_grids
from csvr_stan.io.labels import hints_in
from csvr_stan.io.numbers import decimal_mark, is_missing, read_cell
from csvr_stan.io.periods import year_of
from csvr_stan.io.source import Source

HEADER_WITHIN = 100  # rows
IGNORE = "ignore"
Where = Mapping[str, Any]  # a column's name, and the value or values to keep
_Found = TypeVar("_Found")
_NOTE = re.compile(r"(?i)(sources?|notes?|fuentes?|notas?|fontes?)\s*:|[#*†]+ ?[^\W\d]")
_TOTALS = {"total", "totals", "totales", "totaux", "totais", "grandtotal", "sum", "allyears"}


@dataclass
class ReadOptions:
    """What a file cannot always say for itself. It remembers which of its names have been met."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the file's name -> ours
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Where = field(default_factory=dict)
    group: str | None = None  # a column whose groups are to be kept apart

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal mark", self.decimal, ".,")
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must map the names of columns to values")
        self._targets = {simplified(str(theirs)): ours for theirs, ours in self.columns.items()}
        self._where = {simplified(str(name)): value for name, value in self.where.items()}
        self._met: set[str] = set()
        self._filtered: set[str] = set()
        self.groups: dict[str, bool] = {}  # each value of `group`, and whether it stands for all
        self.group_role = ""

    def check_targets(
        self, known: Iterable[str], also: Callable[[str], object] = lambda _: 0
    ) -> None:
        names = [*known, IGNORE]
        if wrong := [o for o in self.columns.values() if o not in names and not also(str(o))]:
            raise InputError(*(unknown("column", ours, names) for ours in wrong))

    def target(self, label: Cell) -> str | None:
        """Our name for a header or a label, if the user has given one."""
        if not self._targets or (key := simplified(label)) not in self._targets:
            return None
        self._met.add(key)
        return self._targets[key]

    def wanted(self, *names: Cell) -> list[str]:
        """The values to keep of the column with any of these names; none if it is not filtered."""
        for key in map(simplified, names):
            if key in self._where:
                self._filtered.add(key)
                value = self._where[key]
                is_many = isinstance(value, Iterable) and not isinstance(value, str)
                return [str(one) for one in (value if is_many else [value])]
        return []

    def unmet(self, name: str) -> list[str]:
        """A doubt for each renamed column that was never met. A filter that was not is an error."""
        if missing := [c for c in self.where if simplified(str(c)) not in self._filtered]:
            raise InputError(*(f"{name}: --where names {c!r}, which is no column" for c in missing))
        return [
            f"{name}: --column names {theirs!r}, which is not there, so it had no effect"
            for theirs in self.columns
            if simplified(str(theirs)) not in self._met
        ]


@dataclass
class Table:
    """Values under our column names. The index holds each record's place in the file."""

    name: str
    frame: pd.DataFrame
    notices: list[str]
    problems: list[str]
    record: str = "row"  # "column" where the years run across
    doubts: list[str] = field(default_factory=list)
    places: dict[tuple[object, str], str] = field(default_factory=dict)  # where that is not so

    def place(self, record: object, column: str = "") -> str:
        across = "column" if self.record == "row" else "row"
        usual = f"{self.name}, {self.record} {record}" + (f", {across} {column}" if column else "")
        return self.places.get((record, column), usual)

    def leave_out_text(self, place: str, cells: Sequence[Cell], kind: str = "") -> None:
        """A title or a note. It is a doubt if it speaks of a unit or of one sex."""
        self.notices.append(f"{place}: left out {kind}{preview(cells)}")
        text = " ".join(map(as_text, cells))
        if (hints := hints_in(text)) and len(text) < 200:
            self.doubts.append(
                f"{place}: {preview(cells)} speaks of {' and '.join(map(repr, hints))}, which was "
                "not applied. Check that the numbers were understood"
            )

    def fits(
        self, number: int, cells: list[Cell], header: list[Cell], width: int, grid: Grid
    ) -> bool:
        """Whether a record has no more cells than the header."""
        if any(cell != "" for cell in cells[width:]):
            self.problems.append(
                f"{self.place(number)}: {len(cells)} cells under a header of {width}. "
                "A number may hold an unquoted delimiter"
            )
            return False
        if grid.delimiter and header[len(cells) :][:1] not in ([], [""]):
            self.notices.append(
                f"{self.place(number)} ends early; its last cells were taken as blank"
            )
        return True

    def rows_with(self, rows: list[Row], j: int, header: str, wanted: list[str]) -> list[Row]:
        """The rows whose cell is one of ``wanted``, with or without a code before it."""

        def keys(cell: Cell) -> set[str]:
            return {simplified(text) for text in (cell, re.sub(r"^\d+ ", "", as_text(cell)))}

        given = {cell: keys(cell) for cell in dict.fromkeys(cells[j] for _, cells in rows)}
        for value in wanted:
            if not any(simplified(value) in names for names in given.values()):
                near = difflib.get_close_matches(value, map(as_text, given), 1)
                raise InputError(
                    f"{self.name}, column {header}: no row that is left has {value!r}. They have "
                    f"{preview(list(given))}" + (f". Did you mean {near[0]!r}?" if near else "")
                )
        return [row for row in rows if given[row[1][j]] & set(map(simplified, wanted))]

    def decimal_mark(
        self, columns: list[list[Cell]], grid: Grid, options: ReadOptions
    ) -> str | None:
        mark = options.decimal or decimal_mark(columns, grid.delimiter)
        doubtful = next((c for cells in columns for c in cells if read_cell(c).ambiguous), None)
        if mark and doubtful is not None and not options.decimal:
            value = read_cell(doubtful).values[mark]
            self.notices.append(f"{self.name}: numbers such as {doubtful!r} were read as {value:g}")
        return mark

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
            raise InputError(*dict.fromkeys(self.problems))
        return self.frame


class NoTableError(InputError):
    """The file holds no table with the columns asked for."""


def is_note(cells: Sequence[Cell]) -> bool:
    return bool(_NOTE.match(next((as_text(cell) for cell in cells if cell != ""), "")))


def is_total(cell: Cell) -> bool:
    return simplified(cell) in _TOTALS or simplified(cell).startswith("total")


def best_grid(
    source: Source | pd.DataFrame,
    options: ReadOptions,
    find: Callable[[Grid], tuple[int, _Found]],
    columns: Sequence[Column],
) -> tuple[Grid, _Found, Table]:
    """The delimiter or the one sheet with which ``find`` scores best, its find, and an empty table."""
    grids = candidate_grids(source, options.encoding)
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if sheets and options.sheet:
        grids = [grids[sheets.index(choose(f"sheet of {grids[0].name}", options.sheet, sheets))]]
    finds = [(score, grid, found) for grid in grids for score, found in [find(grid)] if score]
    if not finds:
        raise NoTableError(_no_table_message(grids, columns))
    if sheets and len(finds) > 1:
        raise InputError(
            f"{finds[0][1].name}: the sheets {[grid.sheet for _, grid, _ in finds]} each "
            "hold such a table. Name one (--sheet)"
        )
    _, grid, found = max(finds, key=lambda one: one[0])
    table = Table(grid.name, pd.DataFrame(), list(grid.notices), [])
    if others := [sheet for sheet in sheets if sheet != grid.sheet]:
        table.notices.append(f"{table.name}: left out the sheets {others}")
    return grid, found, table


def read_table(
    source: Source | pd.DataFrame,
    columns: Sequence[Column],
    options: ReadOptions,
    by_position: bool = False,
) -> Table:
    """Read the known columns. Problems with cells are collected in the result, not raised.

    ``by_position``, the first column is the first of ``columns``, and all others are counts.
    """
    names = _Names(columns, options, by_position)

    def find(grid: Grid) -> tuple[int, _Layout | None]:
        layout = _find_layout(grid, names)
        return layout.score if layout else 0, layout

    _, layout, table = best_grid(source, options, find, columns)
    assert layout is not None
    table.record = layout.record
    return _parse(layout, names, options, table)


class _Names:
    """Matches headers to columns."""

    def __init__(self, columns: Sequence[Column], options: ReadOptions, by_position: bool) -> None:
        self.by_position, self._options = by_position, options
        self.columns = {column.name: column for column in columns}
        self.keys = [column for column in columns if column.key]
        self._known: list[dict[str, Column]] = [{}, {}]
        for column in columns:
            for name in (column.name, *column.aliases):
                for known, key in zip(self._known, header_keys(name), strict=True):
                    known.setdefault(key, column)

    def find(self, header: Cell) -> Column | None:
        exact, loose = header_keys(header)
        if ours := self._options.target(header):
            return self.columns.get(ours)
        known = self._known[0].get(exact) or (self._known[1].get(loose) if loose else None)
        if known is None and self.by_position and exact and exact not in _TOTALS:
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
    top = grid.rows[:HEADER_WITHIN]
    scores = [names.score(cells) for _, cells in top]
    if names.by_position and not any(scores):
        at = next((i for i, (_, cells) in enumerate(top) if cells and year_of(cells[0])), 0)
        if at and top[at - 1][1]:
            top[at - 1] = top[at - 1][0], [names.keys[0].name, *top[at - 1][1][1:]]
            scores[at - 1] = names.score(top[at - 1][1])
    if any(scores):
        at = scores.index(max(scores))
        return _Layout(grid, top[at][1], grid.rows[at + 1 :], top[:at], scores[at])
    for at, (_, cells) in enumerate(top):  # perhaps the years run across the columns
        years = [j for j, cell in enumerate(cells) if j and year_of(cell)]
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


def _no_table_message(grids: list[Grid], columns: Sequence[Column]) -> str:
    rows = [cells for grid in grids for _, cells in grid.rows[:10]]
    others = [c.name for c in columns if not c.key]
    widest = max(rows, key=lambda cells: sum(c != "" for c in cells), default=[])
    return (
        f"{grids[0].name if grids else 'The workbook'}: no header row was found. It needs "
        f"{', '.join(c.name for c in columns if c.key)} and values under some of: "
        f"{', '.join(others[:12]) or 'any other name'}. The likeliest row holds "
        f"{preview(widest)}. Rename the columns, or map them (--column THEIRS=OURS)"
    )


def preview(cells: Sequence[Cell]) -> str:
    text = ", ".join(dict.fromkeys(as_text(cell) for cell in cells if cell != ""))
    return repr(text if len(text) <= 120 else text[:117] + "...")


def _parse(layout: _Layout, names: _Names, options: ReadOptions, table: Table) -> Table:
    for _, cells in layout.skipped:
        if any(cell != "" for cell in cells):
            table.leave_out_text(table.name, cells, "the heading ")
    used = _match_columns(layout, names, table, options)
    records = _data_records(layout, used, table)
    for j, header in enumerate(layout.header):
        if not names.by_position and (wanted := options.wanted(header)):
            records = table.rows_with(records, j, as_text(header), wanted)
    if not records and not table.problems:
        raise InputError(f"{table.name}: the table has a header but no data")
    cells_of = {column.name: [cells[j] for _, cells in records] for j, column in used.items()}
    measures = {j: c for j, c in used.items() if c.numeric and c.kind != "year"}
    mark = table.decimal_mark([cells_of[c.name] for c in measures.values()], layout.grid, options)
    for number, j in ((n, j) for n, _ in records for j in measures if layout.grid.merged):
        try:
            layout.grid.refuse_merged(number, j)
        except CellError as error:
            table.problems.append(f"{table.place(number, measures[j].name)}: {error}")
    table.frame = pd.DataFrame(index=[number for number, _ in records])
    for column in used.values():
        _add_column(table, column, cells_of[column.name], mark)
    return table


def _match_columns(
    layout: _Layout, names: _Names, table: Table, options: ReadOptions
) -> dict[int, Column]:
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
        elif options.target(header) == IGNORE:
            continue
        elif header != "" or any(cells[j : j + 1] not in ([], [""]) for _, cells in layout.records):
            near = difflib.get_close_matches(as_text(header).lower(), names.columns, 1, 0.8)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            label = preview([header]) if header != "" else f"{j + 1}, which has no name"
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
    records: list[Row] = []
    notes: list[tuple[int, Row]] = []
    for number, given in layout.records:
        filled = [cell for cell in given if cell != ""]
        if not filled:
            continue
        cells = given + [""] * (width - len(given))
        is_text = bool(numeric) and isinstance(filled[0], str) and not filled[0][0].isdigit()
        is_text = is_text and not any(read_cell(cells[j]).values for j in numeric)
        is_text = is_text and not any(is_missing(cells[j]) and cells[j] != "" for j in numeric)
        is_sum = is_total(filled[0]) and not any(year_of(cells[j]) for j in years)
        if is_text or is_note(cells):
            notes.append((len(records), (number, cells)))
        elif is_sum and (years or simplified(filled[0]) in _TOTALS):
            table.notices.append(f"{table.place(number)}: left out {preview(given)}")
        elif table.fits(number, given, layout.header, width, layout.grid):
            records.append((number, cells))
    for position, (number, cells) in notes:
        differs = any(cells[j] not in ("", cells[0], layout.header[j]) for j in numeric)
        if differs and position < len(records) and not is_note(cells):
            table.problems.append(
                f"{table.place(number)}: {preview(cells)} looks like a second header or a unit. "
                "This table takes one row of headers, above counts of people"
            )
        else:
            table.leave_out_text(table.place(number), cells)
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
    table.frame[column.name] = series
