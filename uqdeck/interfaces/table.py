"""Tables of points and responses: Dakota's tabular formats, and what spreadsheets make of them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from unicodedata import normalize

import numpy as np

from uqdeck import limits
from uqdeck.arrays import Floats, floats
from uqdeck.deck import Setting
from uqdeck.deferred import dataclass
from uqdeck.errors import DeckError, Place, Problem
from uqdeck.interfaces.evaluation import Column, Domain, Signature
from uqdeck.interfaces.table_lines import DELIMITERS, Line, column_positions, named_columns, split_lines, table_text
from uqdeck.interfaces.table_rows import Row, RowCount, check_rows, cut_rows
from uqdeck.interfaces.table_summaries import without_summaries
from uqdeck.text import counted, either, parse_number

_ANNOTATIONS = ("eval_id", "interface")


@dataclass(frozen=True)
class TableFormat:
    header: bool = True
    eval_id: bool = True
    interface_id: bool = True

    @classmethod
    def from_deck(cls, table: Setting) -> "TableFormat":
        chosen = table.chosen("format")
        if chosen.name == "custom_annotated":
            return cls(bool(chosen["header"]), bool(chosen["eval_id"]), bool(chosen["interface_id"]))
        return cls(*[chosen.name == "annotated"] * 3)


@dataclass(frozen=True)
class Table:
    """The variables and responses that a file holds, by name. Strings are positions, as in points.

    Row k stood at `places[k]`. An empty cell of a column that was not needed is NaN.
    """

    columns: Mapping[str, Floats]
    places: tuple[Place, ...]
    count: RowCount
    warnings: tuple[str, ...] = ()

    def array(self, names: Sequence[str]) -> Floats:
        """Shape (rows, names)."""
        return np.column_stack([self.columns[name] for name in names])


def read_table(setting: Setting, directory: Path, signature: Signature, needed: Collection[str]) -> Table:
    """The table in the file that `setting` names, in the format that the keywords under it give."""
    data = file_contents(setting.value, directory, setting.error)
    return parse_table(data, setting.value, TableFormat.from_deck(setting), signature, needed)


def read_table_file(
    file: str, directory: Path, layout: TableFormat, signature: Signature, needed: Collection[str]
) -> Table:
    """The same, for a file that no keyword names."""
    return parse_table(file_contents(file, directory, partial(_file_error, file)), file, layout, signature, needed)


def _file_error(file: str, message: str, fix: str) -> DeckError:
    return DeckError([Problem(Place(file), message, fix)])


def file_contents(file: str, directory: Path, error: Callable[[str, str], DeckError]) -> bytes:
    try:
        with (directory / file).open("rb") as stream:
            data = stream.read(limits.TABLE_BYTES + 1)
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", fault)
        raise error(f"cannot read '{file}': {cause}", f"name a file, from {directory}") from None
    if len(data) > limits.TABLE_BYTES:
        raise error(f"'{file}' is over the limit of {limits.TABLE_BYTES:,} bytes", "split the table")
    return data


def parse_table(data: bytes, file: str, layout: TableFormat, signature: Signature, needed: Collection[str]) -> Table:
    """A header that names every `needed` column decides where each is, whatever `layout` says.

    Otherwise a row is the annotations of `layout`, then the signature's variables, then all its responses or none.
    """
    return _Reader(file, split_lines(table_text(data, file), file), layout, signature, needed).table()


@dataclass(frozen=True)
class _Reader:
    file: str
    lines: Sequence[Line]
    layout: TableFormat
    signature: Signature
    needed: Collection[str]

    @cached_property
    def _columns(self) -> Mapping[str, Column]:
        responses = {name: Column(name) for name in self.signature.responses}
        return {column.name: column for column in self.signature.columns} | responses

    @cached_property
    def _strings(self) -> set[str]:
        return {word for column in self.signature.columns for string in column.strings for word in string.split()}

    def table(self) -> Table:
        if len(self._columns) < len(self.signature.columns) + len(self.signature.responses):
            raise self._error("a variable and a response share a name, so their columns cannot be told apart")
        named = next((k for k, line in enumerate(self.lines) if self._delimiters(line)), None)
        return self._by_position() if named is None else self._by_name(named)

    def _error(self, message: str, fix: str = "") -> DeckError:
        return DeckError([Problem(Place(self.file), message, fix)])

    def _known(self, labels: Sequence[str]) -> set[str]:
        """The columns that these labels may name."""
        return {name for names in named_columns(labels, self._columns) for name in names}

    def _delimiters(self, line: Line) -> list[str | None]:
        """Those with which the line names every needed column."""
        if line.is_numeric:
            return []
        return [mark for mark in DELIMITERS if self._known(line.cells(mark)).issuperset(self.needed)]

    def _holds_values(self, line: Line) -> bool:
        return not line.is_comment and any(w in self._strings or parse_number(w) is not None for w in line.words)

    def _by_name(self, first: int) -> Table:
        for line in self.lines[:first]:
            if line.is_numeric and len(line.words) >= len(self.needed):
                raise line.error("these numbers stand above the header", "move the header to the top")
        headers: list[tuple[Line, str | None]] = []
        for line in self.lines[first:]:
            if not (marks := self._delimiters(line)) and self._holds_values(line):
                break
            headers += [(line, mark) for mark in marks]
        else:
            # Every row may be labelled like #1, and so look like a comment.
            line = next((line for line in self.lines[first + 1 :] if line.as_numbered_row(",")), line)
        # A title or a comment may mention the names too; the header is the one that fits the first row.
        header, mark = max(
            headers, key=lambda h: (_fits(line, len(h[0].filled(h[1])), h[1]), not h[0].is_comment, h[0].place.line)
        )
        labels = header.filled(mark)
        positions = column_positions(header, labels, self._columns)
        below = [row for row in self.lines if row.place.line > header.place.line and row.filled(mark) != labels]
        for row in below:
            if row.is_comment and self._delimiters(row) and sorted(row.filled(mark)) == sorted(labels):
                raise row.error("this header puts the columns in another order", "give all rows the same order")
        labelled = self._may_hold_labels(labels[0], positions)
        return self._rows(below, mark, len(labels), positions, labelled=labelled)

    def _may_hold_labels(self, first_label: str, positions: Mapping[str, int]) -> bool:
        """Whether a cell of the first column may be such as #1, without making its row a comment."""
        for name, position in positions.items():
            if position == 0:
                return any(string.startswith("#") for string in self._columns[name].strings)
        return first_label.casefold() != "eval_id"

    def _by_position(self) -> Table:
        start = next((k for k, line in enumerate(self.lines) if self._holds_values(line)), None)
        if start is None:
            raise self._error("the table has no rows of values", f"give rows of {either(self.needed, 'and')}")
        rows = [line for line in self.lines[start:] if not line.is_comment]
        readings, faults = [], []
        for mark in sorted(DELIMITERS, key=lambda mark: (-len(rows[0].filled(mark)), mark is not None)):
            try:
                readings.append(self._positional(self.lines[:start], rows, mark))
            except DeckError as fault:
                faults.append(fault)
        if not readings:
            raise faults[0]
        if any(other.columns.keys() != readings[0].columns.keys() for other in readings):
            raise rows[0].error("a comma here may be a decimal mark or part two columns", "add a header of names")
        return readings[0]

    def _positional(self, above: Sequence[Line], rows: Sequence[Line], mark: str | None) -> Table:
        width, names = len(rows[0].filled(mark)), list(self._columns)
        headers = [line for line in above if len(line.filled(mark)) == width and not _is_commented_row(line)]
        labels = headers[-1].filled(mark) if headers else []
        annotations = sum(label.casefold() in _ANNOTATIONS for label in labels[:2])
        leading = annotations or self.layout.eval_id + self.layout.interface_id
        given = names[: max(width - leading, 0)]
        fits = width - leading in (len(self.signature.columns), len(names)) and set(given).issuperset(self.needed)
        if headers and (known := column_positions(headers[-1], labels, self._columns)):
            expected = {name: leading + k for k, name in enumerate(given)}
            if not fits or any(expected.get(name) != position for name, position in known.items()):
                missing = [name for name in self.needed if name not in known]
                raise headers[-1].error(f"the header lacks {either(missing, 'and')}", "name columns by descriptor")
        if not fits:
            wanted = [*_ANNOTATIONS[:1] * self.layout.eval_id, *_ANNOTATIONS[1:] * self.layout.interface_id]
            wanted += names[: len(self.signature.columns)]
            raise rows[0].error(
                f"this row has {counted(width, 'column')}, but the format needs {either(wanted, 'and')}",
                "name the columns in a header, or state the format: freeform, custom_annotated, active_only",
            )
        if self.layout.eval_id and not labels:
            for row in rows:
                if not (number := row.cells(mark)[0]).isdecimal():
                    raise row.error(
                        f"'{number[:40]}' is not an evaluation number", "add freeform, or a header of names"
                    )
        comments = [line for line in self.lines if line.is_comment]
        lines = sorted([*rows, *comments], key=lambda line: line.place.line)
        table = self._rows(lines, mark, width, {name: leading + k for k, name in enumerate(given)})
        if headers and (self.layout.header or not headers[-1].is_comment):
            warning = f"{headers[-1].place} does not name the columns, so they are taken as {either(given, 'and')}"
            return replace(table, warnings=(warning,))
        return table

    def _rows(
        self,
        lines: Sequence[Line],
        mark: str | None,
        width: int,
        positions: Mapping[str, int],
        *,
        labelled: bool = False,
    ) -> Table:
        strings = [k for name, k in positions.items() if self._columns[name].domain is Domain.STRING]
        numeric = [k for k in positions.values() if k not in strings]
        rows, comments = cut_rows(lines, mark, width, numeric, labelled=labelled)
        rows, summaries = without_summaries(rows, numeric, strings)
        if not rows:
            raise self._error("the table has a header but no rows", "add one row for each point, with no # before it")
        check_rows(rows, width, numeric)
        values = [[self._value(row, k, self._columns[name]) for name, k in positions.items()] for row in rows]
        return Table(
            dict(zip(positions, floats(values).T, strict=True)),
            tuple(row.line.place for row in rows),
            RowCount.of(self.file, rows, summaries, comments),
        )

    def _value(self, row: Row, position: int, column: Column) -> float:
        cell, is_needed = row.cells[position], column.name in self.needed
        if not cell and not is_needed:
            return math.nan
        said = f"'{column.name}' is '{cell[:40]}'"
        if cell and column.domain is Domain.STRING:
            # An accent may be one character or two, by the system that saved it.
            if cell not in column.strings:
                cell = next((s for s in column.strings if normalize("NFC", s) == normalize("NFC", cell)), cell)
            if cell not in column.strings:
                raise row.line.error(f"{said}, which is not one of its elements", f"write {either(column.strings)}")
            return column.strings.index(cell)
        number = row.number(position, f"'{column.name}'", finite=is_needed)
        if column.domain is Domain.INTEGER and not number.is_integer():
            raise row.line.error(f"{said}, but it is an integer variable", "write a whole number")
        return number


def _is_commented_row(line: Line) -> bool:
    return line.is_comment and parse_number(line.words[0]) is not None


def _fits(row: Line, width: int, mark: str | None) -> bool:
    """A comment is tried as a row labelled #1."""
    readings = [row.as_numbered_row(mark) or row, row.whole()]
    return any(len(line.filled(mark)) <= width <= len(line.cells(mark)) for line in readings)
