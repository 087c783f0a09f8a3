"""A table's time column as strictly increasing numbers with a unit."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import CLOCK, DATE, SECONDS_PER_UNIT, is_moment, time_unit_named
from bench.data.dates import DateOrder, clock_seconds, stamp_seconds
from bench.data.table import Table
from bench.errors import InputError

_SAMPLE_ROWS = 25


@dataclass(frozen=True)
class Timeline:
    times: NDArray[np.float64]
    unit: str | None  # None where neither the file nor the user states one
    rows: NDArray[np.intp]  # the table's row for each time
    columns: tuple[int, ...]  # two where the date and the clock stand apart

    def in_unit(self, unit: str) -> NDArray[np.float64]:
        if self.unit in (None, unit):
            return self.times
        return self.times * SECONDS_PER_UNIT[self.unit or unit] / SECONDS_PER_UNIT[unit]


def read_timeline(
    table: Table, column: int, *, time_unit: str | None, date_order: DateOrder | None
) -> Timeline:
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(
            f"{table.source}: date_order (--date-order) is '{date_order}'. "
            'Set it to "dmy" or "mdy".'
        )
    if time_unit is not None and time_unit_named(time_unit) is None:
        raise InputError(
            f"{table.source}: time_unit (--time-unit) is '{time_unit}'. "
            "Choose from: ms, s, min, h, d, hh:mm, mm:ss."
        )
    unit = time_unit_named(time_unit) if time_unit else _stated_unit(table, column)
    columns = _date_and_clock(table, column)
    parts = zip(*(table.cells(index) for index in columns), strict=True)
    cells = [" ".join(" ".join(part).split()) for part in parts]
    moments = [cell for cell in cells[:_SAMPLE_ROWS] if is_moment(cell)]
    if 2 * len(moments) < len(cells[:_SAMPLE_ROWS]):
        times, unit = _numeric_times(table, column, unit if unit in SECONDS_PER_UNIT else None)
    else:
        if CLOCK.fullmatch(moments[0]):
            times = clock_seconds(table, column, cells, unit)
        else:
            times = stamp_seconds(table, column, cells, date_order)
        times, unit = np.round(times - times.min(), 9), "s"
    rows = _increasing_rows(table, column, times, cells)
    return Timeline(times[rows], unit, rows, columns)


def _stated_unit(table: Table, column: int) -> str | None:
    """From a row of units, or a header like 'Time (min)', 't_s' or 'Hours'."""
    if unit := time_unit_named(table.unit(column)):
        return unit
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.header(column))
    words = re.findall(r"[^\W\d_]+", header)
    if ":" in header or "/" in table.unit(column):
        return None  # a date's format
    return next(filter(None, map(time_unit_named, reversed(words))), None)


def _date_and_clock(table: Table, column: int) -> tuple[int, ...]:
    """The chosen column, and its neighbour if one holds the date and the other the clock."""

    def holds(index: int, pattern: re.Pattern[str]) -> bool:
        rows = [row.cells for row in table.rows[:_SAMPLE_ROWS]]
        return any(0 <= index < len(cells) and pattern.fullmatch(cells[index]) for cells in rows)

    for neighbour in (column - 1, column + 1):
        for day, clock in ((column, neighbour), (neighbour, column)):
            if holds(day, DATE) and holds(clock, CLOCK):
                return day, clock
    return (column,)


def _numeric_times(
    table: Table, column: int, unit: str | None
) -> tuple[NDArray[np.float64], str | None]:
    """Numbers stand as they are, unless they are dates in disguise."""
    times = table.numbers(column)
    first, last = times.min(), times.max()
    for epoch_unit, per_second in (("s", 1.0), ("ms", 1e3)):
        if unit in (None, epoch_unit) and 1e9 <= first / per_second <= last / per_second < 4e9:
            table.notes.append(f"Times were read as Unix time in {epoch_unit}, from the first row.")
            return times - first, epoch_unit
    if len(times) > 1 and 30_000 < first <= last < 60_000:
        is_fine = np.median(np.abs(np.diff(times))) < 0.05  # an hour is 0.042 days
        is_named = "dat" in table.header(column).casefold()
        if unit == "d" or (unit is None and (is_fine or is_named or _on_minutes(times))):
            table.notes.append(
                f"Times such as {first:.5f} were read as spreadsheet dates, in days, from the "
                "first row. If they are not, set time_unit (--time-unit)."
            )
            return np.round((times - first) * SECONDS_PER_UNIT["d"], 3), "s"
    return times, unit


def _on_minutes(days: NDArray[np.float64]) -> bool:
    """Whether odd fractions, such as .9166667, are all whole minutes when taken as days."""
    minutes = 1440 * days
    is_odd = np.abs(days - days.round(3)).max() > 1e-6
    return bool(len(days) > 2 and is_odd and np.abs(minutes - minutes.round()).max() < 0.01)


def _increasing_rows(
    table: Table, column: int, times: NDArray[np.float64], cells: list[str]
) -> NDArray[np.intp]:
    rows = np.arange(len(times))
    steps = np.diff(times)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) and times[-1] < times[0]:
        table.notes.append("The newest row comes first, so the rows were reversed.")
        rows = rows[::-1]
        steps = np.diff(times[rows])
    if (steps < 0).any():
        position = int(np.argmax(steps < 0))
        before, row = rows[position], rows[position + 1]
        raise table.error(
            row,
            column,
            f"the time goes back from '{cells[before]}' to '{cells[row]}'. Check that this is the "
            "time column, and sort the rows. Across a change of the clocks, export in UTC.",
        )
    if repeats := np.count_nonzero(steps == 0):
        table.notes.append(
            f"Times repeat ({repeats} of {len(times)} rows). The last row of each time was kept."
        )
    return rows[np.append(steps > 0, True)]
