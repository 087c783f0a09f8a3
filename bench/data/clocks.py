"""Bring the times of several tables onto one clock, and the rows of a tag into order.

The oldest or the newest row may come first. Of a tag's rows with the same time, the last is kept,
but rows from which a spreadsheet has dropped the seconds are spread over their minute. A time that
goes back is refused, except at the end of summer time.

A file without a time zone is taken to be in the zone of the others. If that zone is UTC, as Unix
time is, the file must start or end within half an hour of the others, or have `UTC` in the name of
its time column. Dates with a year cannot be joined with dates that have none.
"""

import re
from datetime import datetime, timedelta

import numpy as np

from bench.data.cells import SECONDS_PER_UNIT
from bench.data.dates import DAY
from bench.data.grid import Rows
from bench.data.recording import Array
from bench.data.summer_time import HOUR, allow_for_clock_changes, is_newest_first
from bench.data.table import Table
from bench.data.timeline import Timeline
from bench.errors import InputError


def join_clocks(
    lines: dict[Timeline, Table], tags: list[tuple[Timeline, Rows]]
) -> tuple[str | None, datetime | None]:
    """Change the timelines to the time that passed, in one unit and from one origin. Give those."""
    dated = [line for line in lines if line.day is not None]
    if not dated:
        return _common_unit(lines), None
    first, day = dated[0], dated[0].day or 1.0
    for line, table in lines.items():
        if line.day is None or line.has_year != first.has_year:
            lacking, whole = (line, first) if line.day is None or first.has_year else (first, line)
            raise _cannot_join(lines, lacking, whole, "dates" if line.day is None else "year")
        if not line.has_year and abs(line.day - day) > 183:
            raise table.error(
                0,
                line.columns[0],
                "without a year, this date could come before or "
                f"after those in {lines[first].source}. Export both with the year.",
            )
        for times in (line.times, line.month_first):
            if times is not None:
                times += (line.day - day) * DAY
    shifts = _settle_date_order(lines)
    is_local = _settle_zones(lines)
    start = min(float(np.nanmin(line.times)) for line in lines)
    for line in lines:
        line.times -= start
        line.times.round(9, out=line.times)
    if not first.has_year or not 400 < day + start / DAY < 3_600_000:
        return "s", None
    origins = [datetime.min + timedelta(day - 1, start + shift) for shift in shifts]
    if is_local:
        allow_for_clock_changes(lines, tags, origins)
    return "s", origins[0] if len(origins) == 1 else None


def _cannot_join(
    lines: dict[Timeline, Table], lacking: Timeline, whole: Timeline, part: str
) -> InputError:
    return lines[lacking].error(
        0,
        (*lacking.columns, 0)[0],
        f"the times have no {part}, but those in {lines[whole].source} do, so the two cannot be "
        "joined. Export both with whole dates.",
    )


def _common_unit(lines: dict[Timeline, Table]) -> str | None:
    units = {line.unit for line in lines if line.unit}
    if not units:
        return None
    unit = min(units, key=SECONDS_PER_UNIT.__getitem__)
    for line, table in lines.items():
        if line.unit is None:
            table.notes.append(f"The times have no unit, so the {unit} of the others was assumed.")
        line.times *= SECONDS_PER_UNIT[line.unit or unit] / SECONDS_PER_UNIT[unit]
    for line in lines:
        if line.period and np.nanmax(line.times) > line.period:
            line.period = None
    return unit


def _settle_date_order(lines: dict[Timeline, Table]) -> list[float]:
    """The seconds by which all dates may be later. Within one day, the order does not matter."""
    open_lines = {line: line.month_first for line in lines if line.month_first is not None}
    settled = [line.times for line in lines if line not in open_lines]
    if not settled:
        shifts = np.concatenate([other - line.times for line, other in open_lines.items()])
        if np.nanmax(shifts) - np.nanmin(shifts) < 1:
            return [0.0, float(np.nanmax(shifts))]
    start = min(map(np.nanmin, settled), default=np.inf)
    end = max(map(np.nanmax, settled), default=-np.inf)
    for line, other in open_lines.items():
        fitting = [t for t in (line.times, other) if np.nanmin(t) <= end and np.nanmax(t) >= start]
        if len(fitting) != 1:
            assert line.doubt
            raise line.doubt
        line.times = fitting[0]
        first = "month" if line.times is other else "day"
        lines[line].notes.append(f"Dates were read {first} first, which fits the other files.")
    return [0.0]


def _settle_zones(lines: dict[Timeline, Table]) -> bool:
    """Whether the times stay as the local clocks read."""
    zoned = {line: line.offsets for line in lines if line.offsets is not None}
    if local := [line for line in lines if line not in zoned]:
        for line, offsets in zoned.items():
            if not offsets.any():
                _require_utc(lines, local, line)
            lines[line].notes.append(
                "Other files have no time zone, so they were taken to be in this file's zone."
            )
        return True
    first, offsets = next(iter(zoned.items()))
    shown = offsets[np.nanargmin(first.times - 60.0 * offsets)]
    for line, offsets in zoned.items():
        line.times -= 60.0 * (offsets - shown)
    return False


def _require_utc(lines: dict[Timeline, Table], unzoned: list[Timeline], utc: Timeline) -> None:
    """Times without a zone are seldom in UTC, unless they say so or start or end with those."""
    for line in unzoned:
        table = lines[line]
        apart = min(abs(end(line.times) - end(utc.times)) for end in (np.nanmin, np.nanmax))
        if apart >= HOUR / 2 and not re.search("UTC|GMT", table.header(line.columns[0]).upper()):
            raise table.error(
                0,
                line.columns[0],
                f"the times have no zone, but those in {lines[utc].source} are in UTC, so the two "
                "could be hours apart. Export both with a zone, or add UTC to this column's name "
                "if it is in UTC.",
            )


def in_order(table: Table, line: Timeline, rows: Rows) -> tuple[Rows, Array]:
    """A tag's rows from the oldest to the newest, and their times, which may still repeat."""
    times = line.times[rows] if line.columns else line.times[: len(rows)].copy()
    if line.period:  # a clock starts again at midnight, in whichever direction the rows run
        steps = np.diff(times)
        turns = np.where(np.abs(steps) > line.period / 2, -np.sign(steps), 0)
        way = np.sign(np.sign(steps + turns * line.period).sum()) or 1
        times[1:] += line.period * np.cumsum(turns * (turns == way))
        times -= line.period * (times.min() // line.period)
    if is_newest_first(times):
        table.notes.append("The newest row comes first, so the rows were reversed.")
        rows, times = rows[::-1], times[::-1]
    for start in line.repeats:  # an export that was sorted by the clock mixes the two hours
        both = np.flatnonzero((times >= start) & (times < start + 2 * HOUR))
        order = np.arange(len(rows))
        order[both] = both[np.argsort(times[both], kind="stable")]
        rows, times = rows[order], times[order]
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        before, after = rows[back[0] : back[0] + 2]
        cells = [table.cell(row, line.columns[-1]) for row in (before, after)]
        raise table.error(
            after,
            line.columns[0],
            f"the time goes back from '{cells[0]}' to '{cells[1]}'. Check that this is the "
            "time column, and sort the rows. If the clocks were changed there, export in UTC.",
        )
    return rows, _spread(table, times) if line.day or line.period else times


def _spread(table: Table, times: Array) -> Array:
    """A spreadsheet drops the seconds, so that a dozen rows in turn have the same minute."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    counts = np.diff(starts, append=len(times))
    if len(starts) < 3 or np.median(counts) < 2:
        return times
    tick, usual = np.median(np.diff(times[starts])), np.median(counts[1:-1])
    if tick not in (1, 60, HOUR, DAY) or (usual < 3 and tick != 60):
        return times
    table.notes.append(
        f"About {usual:.0f} rows share each time, so they were spread evenly up to the next."
    )
    shares = counts.astype(float)
    shares[[0, -1]] = np.maximum(counts[[0, -1]], usual)
    starts = starts - np.append(shares[0] - counts[0], np.zeros(len(starts) - 1))
    places = np.arange(len(times)) - np.repeat(starts, counts)
    spread = times + tick * places / np.repeat(shares, counts)
    return spread if (np.diff(spread) > 0).all() else np.maximum.accumulate(spread)
