"""Text files, workbooks and DataFrames as tables.

A file may be plain text, InfluxDB's CSV with several tables, LabVIEW's `.lvm`, or a workbook
(`.xlsx`, `.xls`, `.xlsb` or `.ods`). Text may be in UTF-8, UTF-16, UTF-32 or a Windows code page,
with any line ending, but a file has one encoding throughout.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from bench.data import workbook
from bench.data.cells import is_moment, parse_number
from bench.data.form import Form
from bench.data.grid import LONGEST_CELL, Bytes, Grid, Rows, padded_width
from bench.data.headers import split_line
from bench.data.layout import find_layout
from bench.data.limits import MAX_BYTES, MAX_FILES, check_size
from bench.data.table import Table
from bench.data.text import read_bytes, to_utf8
from bench.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Source: TypeAlias = "str | PathLike[str] | DataFrame"
Data: TypeAlias = "Source | Sequence[Source]"

_INFLUX_HEADER = re.compile(rb"^,?result,table,.*", re.MULTILINE)


def paths_in(data: Data) -> list[Path]:
    return [Path(item) for item in _items(data) if isinstance(item, str | PathLike)]


def read_tables(data: Data, form: Form) -> list[Table]:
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
    return [table for item in items for table in _tables_of(item, form)]


def sheet_table(path: Path, raw: bytearray, form: Form) -> Table:
    sheet, data = workbook.read_sheet(path, raw, form.sheet, form.decimal)
    # A CSV file that was opened with the wrong separator has all of a row in its first cell.
    separator = workbook.SEPARATOR if workbook.SEPARATOR.encode() in data else None
    table = _table(path, f"{path}, sheet '{sheet}'", data, form, separator)
    table.row_word = "row"
    return table


def text_tables(path: Path, data: bytearray, form: Form) -> list[Table]:
    """One table, or those of an export from InfluxDB, which starts another where columns change."""
    starts = _influx_starts(data)
    if len(starts) > MAX_FILES:
        raise InputError(f"{path}: more than the limit of {MAX_FILES} tables. Export fewer tags.")
    if len(starts) > 1:
        return [
            _table(path, str(path), data[start:end], form, ",", data.count(b"\n", 0, start) + 1)
            for start, end in pairwise([*starts, len(data)])
        ]
    table = _table(path, str(path), data, form)
    if table.header(0) == "X_Value" and isinstance(table.cells, Grid):
        _apply_labview_header(table, table.cells)
    return [table]


def _items(data: Data) -> Sequence[Source]:
    return data if isinstance(data, list | tuple) else [cast("Source", data)]


def _tables_of(source: Source, form: Form) -> list[Table]:
    if not isinstance(source, str | PathLike):
        return [_frame_table(source)]
    path = Path(source)
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(workbook.SIGNATURES):
        return [sheet_table(path, raw, form)]
    return text_tables(path, to_utf8(path, raw, form.encoding), form)


def _influx_starts(data: bytearray) -> list[int]:
    """Where each header stands that differs from the one before it."""
    if not _INFLUX_HEADER.search(data, 0, 10_000):
        return []
    alike = groupby(_INFLUX_HEADER.finditer(data), key=lambda header: header[0])
    return [next(headers).start() for _, headers in alike]


def _table(
    path: Path,
    source: str,
    data: bytearray,
    form: Form,
    separator: str | None = None,
    first_line: int = 1,
) -> Table:
    layout = find_layout(source, data, separator, form.sample_time is not None, first_line)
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
    def __init__(self, columns: "list[Series]") -> None:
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


def _frame_table(frame: "DataFrame") -> Table:
    """The index, unless it only counts or labels rows, follows the other columns."""
    if not hasattr(frame, "columns") or not frame.size:
        raise InputError("data: expected the path of a file, or a DataFrame with rows in it.")
    source, names = "the DataFrame", [str(name) for name in frame.columns]
    check_size(source, rows=len(frame), columns=len(names))
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        holds_times = index.dtype.kind in "fmM" or any(is_moment(str(x)) for x in index[:10])
        if index.name is not None or holds_times:
            names.append(str(index.name or "time"))
            columns.append(index.to_series())
    units = ["s" if column.dtype.kind == "m" else "" for column in columns]
    columns = [c.dt.total_seconds() if c.dtype.kind == "m" else c for c in columns]
    return Table(source, [names], _FrameCells(columns), len(names), units, row_word="row")
