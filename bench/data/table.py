"""A table from a user's file: choose its columns and read their numbers."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import DecimalMark, fold, is_value, parse_number, split_unit
from bench.data.layout import Row, find_layout
from bench.data.text import read_text_and_guess
from bench.errors import InputError, suggest

_EVIDENCE_ROWS = 500


@dataclass
class Table:
    """Cells as text. Columns count from 0 here, and from 1 wherever a user sees them."""

    source: str
    headers: list[list[str]]
    rows: list[Row]
    units: list[str] = field(default_factory=list)
    separator: str = ","
    decimal: DecimalMark | None = None
    row_word: str = "line"
    encoding_guessed: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        labelled = len(self.headers[0]) if self.headers else 0
        return max(labelled, *(len(row.cells) for row in self.rows[:_EVIDENCE_ROWS]))

    def header(self, column: int) -> str:
        return _cell(self.headers[0], column) if self.headers else ""

    def name(self, column: int) -> str:
        """The column's header, or else its position."""
        return self.header(column) or str(column + 1)

    def unit(self, column: int) -> str:
        return _cell(self.units, column).strip("-–") or split_unit(self.header(column))[1]

    def cells(self, column: int) -> list[str]:
        return [_cell(row.cells, column) for row in self.rows]

    def holds_values(self, column: int) -> bool:
        return any(is_value(_cell(row.cells, column)) for row in self.rows[:_EVIDENCE_ROWS])

    def error(self, row: int, column: int, problem: str) -> InputError:
        place = f"{self.row_word} {self.rows[row].line}, column '{self.name(column)}'"
        return InputError(f"{self.source}, {place}: {problem}")

    def find(self, wanted: str | int, setting: str) -> int:
        """The column with this name or position. `setting` is what the user called the choice."""
        text = str(wanted).strip()
        is_position = text.isdecimal() and len(text) < 10 and 1 <= int(text) <= self.width
        if is_position:
            return int(text) - 1
        # An exact name wins over a loose one, so that `t` and `T` can be two columns.
        for simplify in (str.strip, fold, _fold_without_unit, _letters_and_digits):
            for header in self.headers:
                names = [*header, *(f"{n} ({self.unit(i)})" for i, n in enumerate(header))]
                key = simplify(text)
                hits = {i % len(header) for i, name in enumerate(names) if simplify(name) == key}
                if key and len(hits) == 1:
                    return hits.pop()
                if key and hits:
                    positions = " and ".join(str(index + 1) for index in sorted(hits))
                    raise InputError(
                        f"{self.source}: {setting} '{text}' fits columns {positions}. "
                        "Give the position of the one you mean."
                    )
        raise InputError(f"{self.source}: {setting} '{text}' is not a column. {self.choices(text)}")

    def choices(self, wanted: str = "") -> str:
        positions = f"a position from 1 to {self.width}"
        if not self.headers:
            return f"The file has no header, so give {positions}."
        remedy = f"{suggest(wanted, filter(None, self.headers[0]))} Or give {positions}."
        if self.encoding_guessed:
            remedy += " If the names look garbled, set encoding (--encoding), such as cp1251."
        return remedy

    def numbers(self, column: int) -> NDArray[np.float64]:
        cells = self.cells(column)
        decimal = self.decimal or self._decimal_mark(column, cells)
        if decimal == "." and (plain := _plain_numbers(cells)) is not None:
            return plain
        parsed = {cell: parse_number(cell, decimal) for cell in set(cells)}
        faults = [row for row, cell in enumerate(cells) if parsed[cell] is None]
        if faults:
            problem = _describe_fault(cells[faults[0]], decimal)
            if len(faults) > 1:
                last = self.rows[faults[-1]].line
                problem += f" {len(faults)} rows are affected, up to {self.row_word} {last}."
            raise self.error(faults[0], column, problem)
        return np.array([parsed[cell] for cell in cells], dtype=np.float64)

    def _decimal_mark(self, column: int, cells: list[str]) -> DecimalMark:
        """The column's own evidence first, then that of the rest of the table."""
        marked = [cell for cell in cells if "," in cell or "." in cell]
        if not marked or (self.separator == "," and not any("," in cell for cell in marked)):
            return "."
        others = [cell for row in self.rows[:_EVIDENCE_ROWS] for cell in row.cells]
        if mark := _vote(marked) or _vote(others):
            return mark
        readable_both_ways = (c for c in marked if parse_number(c, ".") and parse_number(c, ","))
        doubtful = next(readable_both_ways, None)
        if doubtful is None or ("," not in doubtful and self.separator != ";"):
            return "."
        point, comma = parse_number(doubtful, "."), parse_number(doubtful, ",")
        raise self.error(
            cells.index(doubtful),
            column,
            f"'{doubtful}' is {point:g} with a decimal point and {comma:g} with a decimal comma. "
            'Set decimal (--decimal) to "." or ",".',
        )


def read_table(
    path: Path, *, decimal: DecimalMark | None = None, encoding: str | None = None
) -> Table:
    text, guessed = read_text_and_guess(path, encoding=encoding)
    table = parse_table(str(path), text, decimal)
    table.encoding_guessed = guessed
    return table


def parse_table(source: str, text: str, decimal: DecimalMark | None) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f'{source}: decimal (--decimal) is \'{decimal}\'. Set it to "." or ",".')
    layout = find_layout(source, text)
    return Table(
        source,
        layout.headers,
        layout.rows,
        layout.units,
        layout.separator,
        decimal,
        notes=layout.notes,
    )


def table_from_frame(frame: Any) -> Table:
    """A pandas DataFrame as a table. Its index, unless it only counts rows, is the last column."""
    if not hasattr(frame, "columns") or not len(frame):
        raise InputError("data: expected the path of a file, or a DataFrame with rows in it.")
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    if frame.index.name is not None or frame.index.dtype.kind in "fmM":
        names.append(str(frame.index.name or "index"))
        columns.append(frame.index.to_series())
    units = ["s" if column.dtype.kind == "m" else "" for column in columns]
    for position, column in enumerate(columns):
        if column.dtype.kind == "m":
            columns[position] = column.dt.total_seconds()
        elif column.dtype.kind == "b":
            columns[position] = column.astype(float)
    texts = zip(*([str(value).strip() for value in column] for column in columns), strict=True)
    rows = [Row(number, list(cells)) for number, cells in enumerate(texts, 1)]
    return Table("the DataFrame", [names], rows, units, row_word="row")


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _fold_without_unit(name: str) -> str:
    return fold(split_unit(name)[0])


def _letters_and_digits(name: str) -> str:
    return "".join(filter(str.isalnum, _fold_without_unit(name)))


def _plain_numbers(cells: list[str]) -> NDArray[np.float64] | None:
    """The fast path. Python's float also takes 'nan' and '1_0', which are not data."""
    try:
        numbers = np.array([float(cell) for cell in cells])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() and "_" not in "".join(cells) else None


def _vote(cells: list[str]) -> DecimalMark | None:
    """The decimal mark of the cells that can be read in only one way."""
    lead = 0
    for cell in cells:
        lead += (parse_number(cell, ".") is not None) - (parse_number(cell, ",") is not None)
        if abs(lead) > _EVIDENCE_ROWS:
            break
    return None if lead == 0 else "." if lead > 0 else ","


def _describe_fault(cell: str, decimal: str) -> str:
    if not cell:
        return "the cell is empty. Fill in the gap or delete the row."
    if any(parse_number(cell, mark) is not None for mark in ".,"):
        return (
            f"'{cell}' is not a number with the decimal mark '{decimal}'. "
            "Use one mark throughout, or set decimal (--decimal)."
        )
    return f"'{cell[:40]}' is not a number. Correct it or delete the row."
