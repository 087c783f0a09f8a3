"""One signal from a file: a setpoint, a disturbance, a price or the weather."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import SECONDS_PER_UNIT, TIME_NAME, DecimalMark, is_moment, time_unit_named
from bench.data.dates import DateOrder
from bench.data.table import Table, parse_table
from bench.data.text import read_text_and_guess
from bench.data.timeline import read_timeline
from bench.data.weather import read_weather, weather_format
from bench.errors import InputError

_INDEX_NAME = re.compile(r"|index|idx|row|no\.?|nr\.?|#|unnamed: ?0", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """Values at strictly increasing times, in the case's time unit."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    weather: bool = False
    notes: tuple[str, ...] = ()  # what was assumed or skipped, for the user to see
    unit_assumed: bool = False  # the times were bare numbers, taken to be in the case's unit


def read_series(
    path: Path,
    *,
    column: str | int | None,
    time: str | int | None,
    case_time_unit: str,
    time_unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    interpolate: bool | None = None,
    sample_time: float | None = None,
    sheet: str | int | None = None,
) -> Series:
    """Read a column against time. Each is a name or a position from 1, or None if obvious."""
    text, encoding_guessed = read_text_and_guess(path, encoding=encoding)
    if kind := weather_format(path, text):
        hours, values = read_weather(path, text, kind, column, held=interpolate is False)
        per_hour = SECONDS_PER_UNIT["h"] / SECONDS_PER_UNIT[case_time_unit]
        return Series(hours * per_hour, values, weather=True)

    table = parse_table(str(path), text, decimal)
    table.encoding_guessed = encoding_guessed
    chosen = None if column is None else table.find(column, "column")
    time_column = _obvious_time(table, chosen) if time is None else table.find(time, "time")
    timeline = read_timeline(table, time_column, time_unit=time_unit, date_order=date_order)
    if chosen is None:
        chosen = _only_other_column(table, timeline.columns)
    if chosen in timeline.columns:
        raise InputError(
            f"{path}: column and time are both '{table.name(chosen)}'. Name a different column "
            f"for each. {table.choices()}"
        )
    return Series(
        timeline.in_unit(case_time_unit),
        table.numbers(chosen)[timeline.rows],
        notes=tuple(f"{path}: {note}" for note in table.notes),
        unit_assumed=timeline.unit is None,
    )


def _data_columns(table: Table) -> list[int]:
    """The columns with values in them, less an index in front."""
    columns = [column for column in range(table.width) if table.holds_values(column)]
    if table.headers and len(columns) > 2 and _INDEX_NAME.fullmatch(table.header(0)):
        counts_rows = all(cell.isdecimal() for cell in table.cells(0))
        return columns[1:] if counts_rows else columns
    return columns


def _obvious_time(table: Table, value_column: int | None) -> int:
    """The column that is named like a time or holds dates, or else the first."""
    columns = [column for column in _data_columns(table) if column != value_column]
    for column in columns:
        header, cells = table.header(column), table.rows[0].cells
        is_date = column < len(cells) and is_moment(cells[column])
        if is_date or TIME_NAME.search(header) or time_unit_named(header):
            return column
    # Times that cannot be read must get their message, and not give way to another column.
    for column in range(table.width):
        has_digits = any(re.search(r"\d", cell) for cell in table.cells(column)[:25])
        if column != value_column and has_digits and TIME_NAME.search(table.header(column)):
            return column
    if not columns:
        raise InputError(f"{table.source}: there is no column of times. Add one, and set time.")
    return columns[0]


def _only_other_column(table: Table, time_columns: tuple[int, ...]) -> int:
    others = [column for column in _data_columns(table) if column not in time_columns]
    if len(others) != 1:
        raise InputError(
            f"{table.source}: {len(others)} columns could hold the signal. "
            f"Set column to say which. {table.choices()}"
        )
    return others[0]
