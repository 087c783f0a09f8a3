"""Local times across a change of the clocks, as the time that passed.

The reader allows for summer time, with a note, if an hour comes twice or exactly one hour is
missing, on the night and at the hour of a country's change. It knows the rules of Europe, the
Americas, Australia, New Zealand and the Middle East. The change then applies to every tag and file,
and reports keep to the clock of the first row.
"""

from bisect import bisect
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from bench.data.grid import Rows
from bench.data.recording import Array
from bench.data.table import Table
from bench.data.timeline import Timeline

HOUR = 3600.0
_WEEK = 168  # hours
_YEAR = 8766 * HOUR
# One zone for each rule that many people live or have lived by.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Mexico_City", "America/Santiago"),
    *("America/Sao_Paulo", "America/Asuncion", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo"),
)


class ClockChange(NamedTuple):
    start: float  # of the hour that the clocks skip or repeat, as they read
    goes_back: bool


def allow_for_clock_changes(
    lines: dict[Timeline, Table], tags: list[tuple[Timeline, Rows]], origins: list[datetime]
) -> None:
    """Find a zone whose changes the tags' rows show, and undo those in the timelines.

    The times are seconds from one of the `origins`.
    """
    span = max(float(np.nanmax(line.times)) for line in lines)
    if span > 100 * _YEAR:
        return
    rules = [_changes(ZoneInfo(zone), origin, span) for origin in origins for zone in _ZONES]
    if not any(rules):
        return
    signs = np.zeros(len(rules))
    for line, rows in tags:
        times = line.times[_oldest_first(line, rows)]
        signs += [sum(_sign_of(change, times) for change in rule) for rule in rules]
    if signs.max() <= 0:
        return
    changes = rules[int(signs.argmax())]
    for line, table in lines.items():
        _undo(changes, line, [rows for other, rows in tags if other is line])
        table.notes.append(
            "The times are local and pass a change of the clocks, which was allowed for."
        )


def is_newest_first(times: Array) -> bool:
    steps = np.diff(times)
    return bool(np.sign(steps).sum() < 0 and times[-1] < times[0])


def _oldest_first(line: Timeline, rows: Rows) -> Rows:
    rows = rows[np.isfinite(line.times[rows])]
    return rows[::-1] if is_newest_first(line.times[rows]) else rows


def _changes(zone: ZoneInfo, origin: datetime, span: float) -> list[ClockChange]:
    start = origin.replace(minute=0, second=0, microsecond=0, tzinfo=zone)

    def offset(hour: int) -> timedelta | None:
        return (start + timedelta(hours=hour)).utcoffset()

    changes = []
    for first in range(0, int(span / HOUR) + 2, _WEEK):
        before, after = offset(first), offset(first + _WEEK)
        if before is not None and after is not None and before != after:
            # The new offset holds from the end of the hour.
            end = first + bisect(
                range(first, first + _WEEK), False, key=lambda h: offset(h) == after
            )
            seconds = (end - 1) * HOUR - (origin - start.replace(tzinfo=None)).total_seconds()
            changes.append(ClockChange(round(seconds, 6), after < before))
    return [change for change in changes if change.start <= span]


def _sign_of(change: ClockChange, times: Array) -> float:
    """1 if a tag's times show the change, 0 if they cannot tell, and -inf if they rule it out."""
    if change.goes_back:
        return float(len(_second_time_round(change, times)) > 0)
    after = int(np.searchsorted(times, change.start, side="right"))
    if after == len(times):
        return 0.0
    if times[after] < change.start + HOUR:
        return -np.inf
    nearby = np.unique(times[max(after - 20, 0) : after + 20])
    steps = np.diff(nearby)[nearby[1:] != times[after]]
    if after == 0 or not len(steps):
        return 0.0
    step, usual = times[after] - times[after - 1] - HOUR, np.median(steps)
    if step <= 0:
        return -np.inf
    is_even = np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.8
    fits = is_even and abs(step - usual) < min(usual / 2, HOUR / 4)
    if usual > HOUR / 4:  # a missing row or two would look the same, unless no others are missing
        years = (times[-1] - times[0]) / _YEAR
        return float(fits and np.count_nonzero(np.diff(times) > 1.25 * usual) <= years + 1)
    return float(fits or step <= 2 * steps.max() <= HOUR / 2)


def _second_time_round(change: ClockChange, times: Array) -> NDArray[np.intp]:
    """Which of a tag's times are from the second pass through the hour that is repeated."""
    first, end = np.searchsorted(times, [change.start, change.start + HOUR])
    steps = np.diff(times[first:end])
    if len(back := np.flatnonzero(steps < 0)) == 1:
        return np.arange(first + back[0] + 1, end)
    # Hourly rows, and rows that were sorted by the clock, have each of these times twice.
    around = np.append(times[max(first - 3, 0) : first], times[end : end + 3])
    are_pairs = len(steps) % 2 and not steps[::2].any() and steps[1::2].all()
    return np.arange(first + 1, end, 2) if are_pairs and np.diff(around).all() else back[:0]


def _undo(changes: list[ClockChange], line: Timeline, tags: list[Rows]) -> None:
    shifts = np.zeros(len(line.times))
    hours_added = 0
    for change in changes:
        is_later = line.times >= change.start + HOUR
        if change.goes_back:
            line.repeats.append(change.start + hours_added * HOUR)
            for rows in (_oldest_first(line, rows) for rows in tags):
                is_later[rows[_second_time_round(change, line.times[rows])]] = True
        hours = 1 if change.goes_back else -1
        shifts[is_later] += hours * HOUR
        hours_added += hours
    line.times += shifts
