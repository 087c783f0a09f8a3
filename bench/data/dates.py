"""Dates and clock times as seconds from the first row."""

import re
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import CLOCK, STAMP
from bench.data.table import Table

DateOrder = Literal["dmy", "mdy"]

_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SET_ORDER = 'Set date_order (--date-order) to "dmy" or "mdy"'


def stamp_seconds(
    table: Table, column: int, cells: list[str], order: DateOrder | None
) -> NDArray[np.float64]:
    """For cells that hold a date, with or without a time of day."""
    dates, seconds = [], []
    for row, cell in enumerate(cells):
        match = STAMP.fullmatch(cell)
        clock = _time_of_day(match) if match else None
        if match is None or clock is None:
            raise table.error(row, column, _not_a_time(cell, "2024-01-31 13:45:00"))
        dates.append(match["date"])
        seconds.append(clock)

    distinct = list(dict.fromkeys(dates))
    if order is None and len(distinct) > 1 and re.fullmatch(r"\d\d-\d\d-\d\d", dates[0]):
        raise table.error(
            0,
            column,
            f"in '{dates[0]}' the year could come first or last. {_SET_ORDER} if it is last; "
            "otherwise write it with four digits.",
        )
    # Dates with points are written day first wherever they are in use.
    orders = [order] if order else ["dmy"] if "." in dates[0] else ["dmy", "mdy"]
    readings, first_faults = [], []
    for candidate in orders:
        days = {text: _day_number(text, candidate) for text in distinct}
        if faults := [text for text in distinct if days[text] is None]:
            first_faults.append(dates.index(faults[0]))
            continue
        day = np.array([days[text] for text in dates], dtype=np.float64)
        readings.append((day - day[0]) * _DAY + (np.array(seconds) - seconds[0]))
    if not readings:
        row = max(first_faults)
        raise table.error(
            row,
            column,
            f"'{dates[row]}' is not a date in the order of the other rows. Correct it, or check "
            "date_order (--date-order).",
        )
    if not np.array_equal(readings[0], readings[-1]):
        row = int(np.argmax(readings[0] != readings[-1]))
        raise table.error(
            row, column, f"in '{dates[row]}' the day or the month could come first. {_SET_ORDER}."
        )
    return readings[0]


def clock_seconds(
    table: Table, column: int, cells: list[str], unit: str | None
) -> NDArray[np.float64]:
    """For cells that hold a time of day or a stopwatch's reading."""
    matches = []
    for row, cell in enumerate(cells):
        match = CLOCK.fullmatch(cell)
        if match is None or _time_of_day(match) is None:
            raise table.error(row, column, _not_a_time(cell, "13:45:00"))
        matches.append(match)
    seconds = np.array([_time_of_day(match) for match in matches], dtype=np.float64)
    period = _DAY
    if not any(match["second"] or match["half"] for match in matches):
        if unit == "mm:ss" or any(match["fraction"] for match in matches):
            seconds, period = np.array([_stopwatch(match) for match in matches]), 3600.0
        elif unit != "hh:mm":
            table.notes.append(
                f"Times such as '{cells[-1]}' were read as hours and minutes. For minutes and "
                'seconds, set time_unit (--time-unit) to "mm:ss".'
            )
    steps = np.diff(seconds)
    if seconds.max() <= period:
        # A clock starts again at midnight, in whichever direction the rows run.
        forwards = np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0)
        wraps = (steps < -period / 2) * 1.0 if forwards else (steps > period / 2) * -1.0
        seconds[1:] += period * np.cumsum(wraps)
    return seconds - seconds[0]


def _not_a_time(cell: str, example: str) -> str:
    found = f"'{cell[:40]}' is not a time like {example}" if cell else "the cell is empty"
    return f"{found}. Correct it or delete the row."


def _fraction(match: re.Match[str]) -> float:
    return float(f"0.{match['fraction'] or 0}")


def _stopwatch(match: re.Match[str]) -> float:
    return 60 * int(match["hour"]) + int(match["minute"]) + _fraction(match)


def _time_of_day(match: re.Match[str]) -> float | None:
    """Seconds since midnight, in UTC where the cell states an offset."""
    if match["hour"] is None:
        return 0.0
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if minute > 59 or second > 60 or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    if offset := match["offset"]:
        digits = offset[1:].replace(":", "")
        minute -= int(f"{offset[0]}1") * (60 * int(digits[:2]) + int(digits[2:] or 0))
    return 3600 * hour + 60 * minute + second + _fraction(match)


def _day_number(text: str, order: str) -> int | None:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if names := [part for part in parts if part.isalpha()]:
        if names[0][:3] not in _MONTHS:
            return None
        day, year = (int(part) for part in parts if not part.isalpha())
        month = _MONTHS.index(names[0][:3]) + 1
    elif len(parts[0]) == 4:
        year, month, day = map(int, parts)
    elif order == "dmy":
        day, month, year = map(int, parts)
    else:
        month, day, year = map(int, parts)
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        return None
