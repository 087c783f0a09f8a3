"""Bring the times of several tables onto one clock, and the rows of a tag into order."""

from datetime import datetime, timedelta

import numpy as np

from bench.data.cells import SECONDS_PER_UNIT
from bench.data.dates import DAY
from bench.data.grid import Rows
from bench.data.recording import Array
from bench.data.table import Table
from bench.data.timeline import Timeline

_HOUR = 3600.0


def join_clocks(lines: dict[Timeline, Table]) -> tuple[str | None, datetime | None]:
    """Change the timelines to one unit and origin, and give those."""
    dated = [line for line in lines if line.day is not None]
    if not dated:
        return _common_unit(lines), None
    if undated := next((line for line in lines if line.day is None), None):
        raise lines[undated].error(
            0,
            (*undated.columns, 0)[0],
            f"the times have no dates, but those in {lines[dated[0]].source} do, so the two "
            "cannot be joined. Export both with dates.",
        )
    day = dated[0].day or 1.0
    for line in dated:
        for times in (line.times, line.month_first):
            if times is not None:
                times += ((line.day or 1.0) - day) * DAY
    is_day_known = _settle_date_order(lines)
    _settle_zones(lines)
    start = min(float(np.nanmin(line.times)) for line in dated)
    for line in dated:
        line.times -= start
        line.times.round(9, out=line.times)
    if not is_day_known or not 400 < day + start / DAY < 3_650_000:
        return "s", None
    return "s", datetime.fromordinal(1) + timedelta(day - 1, start)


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


def _settle_date_order(lines: dict[Timeline, Table]) -> bool:
    """Whether the day is known. Within one day, the order of day and month does not matter."""
    open_lines = {line: line.month_first for line in lines if line.month_first is not None}
    settled = [line.times for line in lines if line not in open_lines]
    if not settled:
        shifts = np.concatenate([other - line.times for line, other in open_lines.items()])
        if np.nanmax(shifts) - np.nanmin(shifts) < 1:
            return False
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
    return True


def _settle_zones(lines: dict[Timeline, Table]) -> None:
    zoned = {line: line.offsets for line in lines if line.offsets is not None}
    if len(zoned) < len(lines):
        for line in zoned:
            lines[line].notes.append(
                "The times have a zone and those of other files do not, so all were taken as "
                "their clocks read. Check that they are in one zone."
            )
        return
    first, offsets = next(iter(zoned.items()))
    shown = offsets[np.nanargmin(first.times - 60.0 * offsets)]
    for line, offsets in zoned.items():
        line.times -= 60.0 * (offsets - shown)


def in_order(
    table: Table, line: Timeline, rows: Rows, origin: datetime | None, steady_clock: bool
) -> tuple[Rows, Array]:
    """A tag's rows from the oldest to the newest, and their times, which may still repeat."""
    times = line.times[rows] if line.columns else line.times[: len(rows)].copy()
    if line.period:  # a clock starts again at midnight, in whichever direction the rows run
        steps = np.diff(times)
        turns = np.where(np.abs(steps) > line.period / 2, -np.sign(steps), 0)
        way = np.sign(np.sign(steps + turns * line.period).sum()) or 1
        times[1:] += line.period * np.cumsum(turns * (turns == way))
        times -= line.period * (times.min() // line.period)
    steps = np.diff(times)
    is_newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    if is_newest_first and times[-1] < times[0]:
        table.notes.append("The newest row comes first, so the rows were reversed.")
        rows, times = rows[::-1], times[::-1]
    steps = np.diff(times)
    usual = float(np.median(steps)) if len(steps) else 0.0
    keep = np.ones(len(rows), dtype=bool)
    for before in np.flatnonzero(steps < 0):
        is_autumn = steps[before] >= -_HOUR and _clocks_may_change(origin, times[before + 1])
        if steady_clock or not is_autumn:
            cells = [table.cell(row, line.columns[-1]) for row in rows[before : before + 2]]
            raise table.error(
                rows[before + 1],
                line.columns[0],
                f"the time goes back from '{cells[0]}' to '{cells[1]}'. Check that this is the "
                "time column, and sort the rows. Across a change of the clocks, export in UTC.",
            )
        keep[before + 1 :] &= times[before + 1 :] > times[before]
        table.notes.append(
            f"The clocks go back at {table.place(rows[before + 1])}. The repeated hour was skipped."
        )
    for before in np.flatnonzero(np.abs(steps - usual - _HOUR) < usual / 2)[:100]:
        if line.offsets is None and _clocks_may_change(origin, times[before + 1]):
            table.notes.append(
                f"An hour is missing before {table.place(rows[before + 1])}, and counts as time "
                "that passed. If the clocks went forward there, export in UTC."
            )
    rows, times = rows[keep], times[keep]
    return rows, _spread(table, times) if line.day or line.period else times


def _clocks_may_change(origin: datetime | None, seconds: float) -> bool:
    if origin is None or not 0 <= seconds < 3e9 or origin.year > 9000:
        return False
    moment = origin + timedelta(seconds=seconds)
    return moment.weekday() == 6 and moment.month in (3, 4, 9, 10, 11) and moment.hour < 5


def _spread(table: Table, times: Array) -> Array:
    """A spreadsheet drops the seconds, so that a dozen rows in turn have the same minute."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    counts = np.diff(starts, append=len(times))
    if len(starts) < 3 or np.median(counts) < 2:
        return times
    tick, usual = np.median(np.diff(times[starts])), np.median(counts[1:-1])
    if tick not in (1, 60, _HOUR, DAY) or (usual < 3 and tick != 60):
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
