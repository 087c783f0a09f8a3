"""Cells that hold dates and clock times, as numbers."""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import NDArray

from bench.data.recording import Array
from bench.data.shapes import Group, by_shape
from bench.data.stamps import ZONE_HOURS, month_named, read_stamp
from bench.data.table import Table

DAY = 86400.0


@dataclass
class Stamps:
    """A column's cells, taken apart."""

    dates: NDArray[np.int32]  # 20240131; negative where it may as well be 20243101; 0 for none
    seconds: Array  # since midnight; NaN where the cell is no date or time
    offsets: NDArray[np.int16]  # minutes ahead of UTC
    zones: set[str] = field(default_factory=set)  # "+" for a known offset, and "" for none
    parts: set[str] = field(default_factory=set)  # the names of those that any cell has
    date_shapes: set[str] = field(default_factory=set)


def read_stamps(table: Table, column: int, stopwatch: bool = False) -> Stamps:
    """With `stopwatch`, 10:30 is minutes and seconds."""
    count = len(table.rows)
    stamps = Stamps(np.zeros(count, np.int32), np.full(count, np.nan), np.zeros(count, np.int16))
    for group in by_shape(table.cells, column, table.rows):
        match = read_stamp(group.shape)
        if match is None or any(char.isdigit() and char != "1" for char in match.string):
            continue
        cell = _Cell(group, match)
        stamps.parts |= cell.parts.keys()
        stamps.seconds[group.places] = cell.seconds(stopwatch)
        if "date" in cell.parts:
            stamps.dates[group.places] = cell.date()
            stamps.date_shapes.add(cell.parts["date"])
        zone = cell.parts.get("zone", "").upper()
        if "sign" in cell.parts:
            minutes = 60 * cell.number("zone_hour") + cell.number("zone_minute")
            stamps.offsets[group.places] = -minutes if cell.parts["sign"] == "-" else minutes
        elif zone in ZONE_HOURS:
            stamps.offsets[group.places] = 60 * ZONE_HOURS[zone]
        if "hour" in cell.parts:
            stamps.zones.add("+" if "sign" in cell.parts or zone in ZONE_HOURS else zone)
    if "sign" in stamps.parts and _are_ends_of_ranges(stamps):
        stamps.offsets[:], stamps.zones = 0, {""}
    return stamps


def day_numbers(dates: NDArray[np.int32], month_first: bool) -> Array:
    """Each date's ordinal, or NaN where there is no such day."""
    starts = np.flatnonzero(np.diff(dates, prepend=dates[0] - 1))
    distinct, kinds = np.unique(dates[starts], return_inverse=True)
    days = np.array([_ordinal(key, month_first) for key in distinct.tolist()])
    return np.repeat(days[kinds], np.diff(starts, append=len(dates)))


def _ordinal(key: int, month_first: bool) -> float:
    year, month, day = abs(key) // 10_000, abs(key) // 100 % 100, abs(key) % 100
    if key < 0 and not month_first:
        month, day = day, month
    try:
        return float(date(year, month, day).toordinal())
    except ValueError:
        return np.nan


def _are_ends_of_ranges(stamps: Stamps) -> bool:
    """In 13:00-14:00, what looks like an offset follows the clock."""
    ends, starts = -60.0 * stamps.offsets[:1000], stamps.seconds[:1000]
    lengths = (ends - starts)[np.isfinite(starts)] % DAY
    return len(np.unique(ends)) > 2 and bool(np.mean(lengths == np.median(lengths)) > 0.8)


class _Cell:
    """The parts of one shape, for all the cells that have it."""

    def __init__(self, group: Group, match: re.Match[str]) -> None:
        self._group, self._match = group, match
        self.parts = {name: text for name, text in match.groupdict().items() if text}

    def number(self, part: str, start: int = 0, length: int | None = None) -> Array:
        if part not in self.parts:
            return np.zeros(1)
        first = self._match.string.count("1", 0, self._match.start(part) + start)
        return self._group.integer(first, first + (length or len(self.parts[part])))

    def seconds(self, stopwatch: bool) -> Array:
        hour, minute, second = map(self.number, ("hour", "minute", "second"))
        fraction = self.number("fraction") / 10.0 ** len(self.parts.get("fraction", ""))
        is_valid = (minute < 60) & (second <= 60)
        if stopwatch:
            return np.where(is_valid, 60 * hour + minute + fraction, np.nan)
        if half := self.parts.get("half"):
            is_valid = is_valid & (hour <= 12)
            hour = hour % 12 + (12 if half in "pP" else 0)
        if "date" in self.parts:
            is_valid = is_valid & (hour <= 24)
        whole = DAY * self.number("days") + 3600 * hour + 60 * minute + second
        return np.where(is_valid, whole + fraction, np.nan)

    def date(self) -> Array:
        text = self.parts["date"]
        runs = list(re.finditer("1+", text))
        numbers = [self.number("date", run.start(), len(run[0])) for run in runs]
        if "year" in self.parts:
            numbers.append(self.number("year"))
        if len(numbers) == 1:
            return np.maximum(numbers[0], 1)
        year_first = len(runs[0][0]) == 4
        year = numbers.pop(0 if year_first else -1)
        year = year + (year < 100) * np.where(year < 70, 2000, 1900)
        month, day = (month_named(text) or numbers[0]), numbers[-1]
        key = 10_000 * year + 100 * month + day
        return key if year_first or len(numbers) == 1 else -key
