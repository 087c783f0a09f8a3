"""Text files, workbooks and DataFrames as tables."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bench.data import workbook
from bench.data.cells import parse_number
from bench.data.form import Form
from bench.data.grid import LONGEST_CELL, Bytes, Grid, Rows, padded_width
from bench.data.headers import split_line
from bench.data.layout import find_layout
from bench.data.limits import MAX_BYTES, MAX_FILES, check_size
from bench.data.table import Table
from bench.data.text import read_blocks, to_utf8
from bench.errors import InputError


def paths_in(data: Any) -> list[Path]:
    return [Path(item) for item in _items(data) if isinstance(item, str | PathLike)]


def read_tables(data: Any, form: Form) -> list[Table]:
    """`data` is a path, a DataFrame or a list of them."""
    items, size = _items(data), 0
    if not 1 <= len(items) <= MAX_FILES:
        raise InputError(f"{len(items)} data files were given. Name 1 to {MAX_FILES}.")
    form.check(str([*paths_in(data), "the DataFrame"][0]))
    for path in paths_in(data):
        with suppress(OSError):  # reading will say what is wrong
            size += path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(
                f"{path}: the data are larger than the limit of {MAX_BYTES / 1e6:.3g} MB. "
                "Export fewer tags, a shorter period or a longer interval."
            )
    return [
        read_table(Path(item), read_blocks(Path(item), MAX_BYTES), form)
        if isinstance(item, str | PathLike)
        else _table_from_frame(item)
        for item in items
    ]


def read_table(path: Path, blocks: list[bytes], form: Form) -> Table:
    if not blocks[0].startswith(workbook.SIGNATURES):
        return parse_table(path, *to_utf8(path, blocks, form.encoding), form)
    sheet, data = workbook.read_sheet(path, b"".join(blocks), form.sheet, form.decimal)
    # A CSV file that was opened with the wrong separator has all of a row in its first cell.
    separator = workbook.SEPARATOR if workbook.SEPARATOR.encode() in data else None
    table = _table(path, f"{path}, sheet '{sheet}'", data, form, separator)
    table.row_word = "row"
    return table


def parse_table(path: Path, data: bytearray, encoding_guessed: bool, form: Form) -> Table:
    table = _table(path, str(path), data, form, None)
    table.encoding_guessed = encoding_guessed
    if table.header(0) == "X_Value" and isinstance(table.cells, Grid):
        _apply_labview_header(table, table.cells)
    return table


def _items(data: Any) -> Sequence[Any]:
    return data if isinstance(data, list | tuple) else [data]


def _table(path: Path, source: str, data: bytearray, form: Form, separator: str | None) -> Table:
    layout = find_layout(source, data, separator, may_lack_times=form.sample_time is not None)
    width = len(layout.headers[0]) if layout.headers else int(layout.grid.counts.max())
    table = Table(source, layout.headers, layout.grid, width, layout.units, layout.above, path.stem)
    table.separator, table.decimal, table.notes = layout.separator, form.decimal, layout.notes
    while not layout.headers and table.width > 1 and not table.sample(table.width - 1):
        table.width -= 1
    return table


def _apply_labview_header(table: Table, grid: Grid) -> None:
    """A measurement file may have no times, but only their interval among its settings."""
    rows = (split_line(line, table.separator) for line in table.above)
    settings = {cells[0]: cells[1:] for cells in rows if cells}
    table.headers = table.headers[:1]
    units = ["", *settings.get("Y_Unit_Label", []), *[""] * table.width]
    table.units = ["s" if n == "X_Value" else units[i] for i, n in enumerate(table.headers[0])]
    if settings.get("Decimal_Separator") == [","]:
        table.decimal = table.decimal or ","
    steps = {parse_number(c, ".") or parse_number(c, ",") for c in settings.get("Delta_X", []) if c}
    if settings.get("X_Columns") == ["No"] and len(steps) == 1 and (step := steps.pop() or 0) > 0:
        # The rows of data leave the first cell empty, and those of a later header do not.
        is_data = grid.breaks[grid.firsts + 1] == grid.breaks[grid.firsts] + 1
        if is_data.any():
            table.cells, table.interval = grid.take(is_data), step


class _FrameCells:
    def __init__(self, columns: list[Any]) -> None:
        self._columns = columns
        self.lines = np.arange(1, len(columns[0]) + 1, dtype=np.int32)

    def column(self, column: int, rows: Rows) -> Bytes:
        values = self._columns[column].iloc[rows]
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufM":
            texts = values.to_numpy().astype("S40")
        else:
            texts = np.array([str(value).encode(errors="replace") for value in values], "S")
        texts[values.isna().to_numpy()] = b""
        width = padded_width(min(int(np.strings.str_len(texts).max(initial=0)), LONGEST_CELL))
        return texts.astype(f"S{width}").view(np.uint8).reshape(len(rows), width)


def _table_from_frame(frame: Any) -> Table:
    """Its index, unless it only counts rows, is the last column."""
    if not hasattr(frame, "columns") or not frame.size:
        raise InputError("data: expected the path of a file, or a DataFrame with rows in it.")
    source, names = "the DataFrame", [str(name) for name in frame.columns]
    check_size(source, rows=len(frame), columns=len(names))
    columns = [frame.iloc[:, position] for position in range(len(names))]
    if frame.index.name is not None or frame.index.dtype.kind in "fmM":
        names.append(str(frame.index.name or "time"))
        columns.append(frame.index.to_series())
    units = ["s" if column.dtype.kind == "m" else "" for column in columns]
    columns = [c.dt.total_seconds() if c.dtype.kind == "m" else c for c in columns]
    return Table(source, [names], _FrameCells(columns), len(names), units, row_word="row")
