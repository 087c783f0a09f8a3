"""The time of each row of a table.

- Elapsed times are taken as they stand. Their unit may be in the header (`Time (min)`, `t_s`,
  `Hours`), in a row of units, in the cells, or in a line above (`# time [s]`).
- Dates may look like `2024-01-31`, `31/01/2024`, `1/31/24`, `31.01.2024`, `31-Jan-24`,
  `Jan 31, 2024`, `31. März 2024` or `20240131`. Before a clock time, `01/31` or `Jan 31` will do.
  The year, month, day and hour may have a column each, and a date may be left out below its first
  row. Dates count from the file's earliest row. Where the spacing depends on which number is the
  day, the reader asks for `date_order`.
- Clock times may look like `13:45`, `13:45:10.5`, `1:45 PM` or `24:00`, with or without an offset
  or a zone such as `CDT`. They may stand alone, with the date, or in the column next to it.
- Intervals such as `00 - 01`, `13:00-14:00` and `start - end` count from their start.

Three readings are assumed, each with a note, unless `time_unit` says otherwise. `10:30` is hours
and minutes. Numbers from 10⁹ to 4·10⁹ are Unix time in seconds, and 10³, 10⁶ or 10⁹ times such
numbers are Unix time in ms, µs or ns. Numbers from 30,000 to 60,000 are spreadsheet dates if they
are less than 0.05 apart, fall on whole minutes, or have "date" in their header.
"""

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import SECONDS_PER_UNIT, TIME_NAME, fold, is_value, time_unit_named
from bench.data.dates import DAY, Stamps, day_numbers, is_typical_year, read_stamps, within_a_year
from bench.data.form import Form
from bench.data.numbers import read_numbers
from bench.data.recording import Array
from bench.data.table import Table
from bench.data.time_columns import calendar_part, stated_unit
from bench.errors import InputError

_SET_ORDER = 'Set date_order (--date-order) to "dmy" or "mdy"'
_UNIX_DAY, _SPREADSHEET_DAY = date(1970, 1, 1).toordinal(), date(1899, 12, 30).toordinal()


@dataclass(eq=False)
class Timeline:
    columns: tuple[int, ...]  # several where the date and the clock stand apart
    times: Array  # as the clock read; NaN where the row has none
    unit: str | None = "s"  # None where neither the file nor the user states one
    day: float | None = None  # the ordinal of the day at whose start the times are 0
    has_year: bool = True  # if not, that day is in a made-up one
    offsets: NDArray[np.int16] | None = None  # minutes ahead of UTC, where they are known
    period: float | None = None  # after which a clock without a date starts again
    repeats: list[float] = field(default_factory=list)  # where each hour starts that came twice
    month_first: Array | None = None  # the times, if the dates could as well be read that way
    doubt: InputError | None = None  # what to say if nothing else decides that


def read_timeline(table: Table, columns: tuple[int, ...], form: Form) -> Timeline:
    unit = time_unit_named(form.time_unit) if form.time_unit else stated_unit(table, columns[0])
    if len(columns) == 1 and not table.holds_moments(columns[0]):
        return _from_numbers(table, columns[0], unit if unit in SECONDS_PER_UNIT else None, form)
    stamps, *others = _stamps(table, columns)
    for other in others:
        _repeat_dates(table, columns[0], stamps)
        stamps.seconds += other.seconds
        stamps.offsets, stamps.zones = other.offsets, other.zones
    if "date" in stamps.parts:
        return _from_dates(table, columns, stamps, form)
    period = DAY
    if "minute" in stamps.parts and not stamps.parts & {"second", "half"}:
        if unit == "mm:ss" or "fraction" in stamps.parts:
            stamps, period = read_stamps(table, columns[0], stopwatch=True), 3600.0
        elif unit != "hh:mm":
            table.notes.append(
                f"Times such as '{table.sample(columns[0])[-1]}' were read as hours and minutes. "
                'For minutes and seconds, set time_unit (--time-unit) to "mm:ss".'
            )
    return Timeline(columns, stamps.seconds - 60.0 * stamps.offsets, period=period)


def unreadable_time(table: Table, line: Timeline, row: int) -> InputError:
    cell = " ".join(table.cell(row, column) for column in line.columns).strip()
    problem = f"'{cell[:60]}' is not a time like 2024-01-31 13:45:00, 13:45:00 or 12.5"
    remedy = "Correct it or delete the row."
    if TIME_NAME.search(cell) and not is_value(cell):
        remedy = "If another table starts here, give each table a file of its own."
    return table.error(
        row, line.columns[0], f"{problem if cell else 'the cell is empty'}. {remedy}"
    )


def _stamps(table: Table, columns: tuple[int, ...]) -> list[Stamps]:
    """Of each column that holds them, with the numbers of columns such as Month and Hour added."""
    written = [column for column in columns if table.holds_moments(column)]
    found = [read_stamps(table, column) for column in written]
    parts = {
        calendar_part(table, column) or "date": read_numbers(table, column, table.rows).values
        for column in columns
        if column not in written
    }
    if "year" in parts:
        parts["date"] = 10_000 * parts["year"] + 100 * parts["month"] + parts["day"]
    if "date" in parts:
        found.insert(0, _packed_dates(parts["date"]))
    for part, seconds in (("hour", 3600), ("minute", 60), ("second", 1)):
        found[0].seconds += seconds * parts.get(part, 0)
    return found


def _repeat_dates(table: Table, column: int, stamps: Stamps) -> None:
    """A date may stand only beside the first clock time of its day."""
    undated = table.rows[stamps.dates == 0]
    empty = undated[read_numbers(table, column, undated).is_empty]
    if len(empty):
        dated = table.rows.copy()
        dated[empty] = 0
        dated = np.maximum.accumulate(dated)
        stamps.dates, stamps.seconds = stamps.dates[dated], stamps.seconds[dated]


def _packed_dates(numbers: Array) -> Stamps:
    """From numbers such as 20240131."""
    is_date = (numbers > 0) & (numbers < 1e8)
    dates = np.where(is_date, numbers, 0).astype(np.int32)
    seconds = np.where(is_date, 0.0, np.nan)
    return Stamps(dates, seconds, np.zeros(len(dates), np.int16), parts={"date"})


def _from_dates(table: Table, columns: tuple[int, ...], stamps: Stamps, form: Form) -> Timeline:
    stamps.seconds[stamps.dates == 0] = np.nan
    has_time = np.isfinite(stamps.seconds)
    first = int(has_time.argmax())
    if unknown := sorted(stamps.zones - {"", "+"}) if len(stamps.zones) > 1 else []:
        problem = f"the time zone changes, and '{unknown[0]}' is not a known one. Export in UTC."
        raise table.error(first, columns[0], problem)

    def error(row: int, problem: str) -> InputError:
        return table.error(row, columns[0], problem.format(table.cell(row, columns[0])[:40]))

    has_days = (stamps.dates[has_time] != stamps.dates[first]).any()
    if form.date_order is None and "11-11-11" in stamps.date_shapes and has_days:
        raise error(
            first,
            f"in '{{}}' the year could come first or last. {_SET_ORDER} if it is last; "
            "otherwise write it with four digits.",
        )
    # Dates with points are written day first wherever they are in use.
    is_settled = stamps.dates.min() >= 0 or any("." in shape for shape in stamps.date_shapes)
    orders = [form.date_order] if form.date_order else ["dmy"] if is_settled else ["dmy", "mdy"]
    readings, first_faults = [], []
    for order in orders:
        days = day_numbers(stamps.dates, order == "mdy")
        if (faults := np.isnan(days) & has_time).any():
            first_faults.append(int(faults.argmax()))
        else:
            readings.append(days)
    if not readings:
        raise error(
            max(first_faults),
            "'{}' is not a date in the order of the other rows. Correct it, or check date_order "
            "(--date-order).",
        )
    has_year = "no_year" not in stamps.parts
    if has_year and len(readings) == 1 and is_typical_year(readings[0]):
        table.notes.append("Each month is from another year, so the years were ignored.")
        has_year = False
    if not has_year:
        readings = [within_a_year(days) for days in readings]
    day = float(readings[0][first]) if has_time.any() else 1.0
    for days in readings:  # in place, as there may be millions
        days -= day
        days *= DAY
        days += stamps.seconds
    line = Timeline(columns, readings[0], day=day, has_year=has_year)
    line.offsets = stamps.offsets if stamps.zones == {"+"} else None
    if not np.array_equal(readings[0], readings[-1], equal_nan=True):
        shifts = readings[-1] - readings[0]
        row = int(np.argmax(np.abs(shifts - shifts[first]) > 1)) or first
        line.month_first = readings[-1]
        line.doubt = error(row, f"in '{{}}' the day or the month could come first. {_SET_ORDER}.")
    return line


def _from_numbers(table: Table, column: int, unit: str | None, form: Form) -> Timeline:
    """Numbers stand as they are, unless they are dates in disguise."""
    numbers = read_numbers(table, column, table.rows)
    times, header = numbers.values, fold(table.header(column))
    if numbers.unit and time_unit_named(numbers.unit) not in SECONDS_PER_UNIT:
        raise table.error(
            int(np.isfinite(times).argmax()),
            column,
            f"'{numbers.unit}' is no unit of time. Set time (--time) to the column of times.",
        )
    times[np.abs(times) > 1e30] = np.nan
    unit, known = time_unit_named(numbers.unit) or unit, times[np.isfinite(times)]
    if not len(known):
        return Timeline((column,), times, unit)
    first, last = known.min(), known.max()
    if unit is None and (stamps := _packed_stamps(times, known)):
        table.notes.append(f"Times such as {first:.0f} were read as year, month, day and clock.")
        return _from_dates(table, (column,), stamps, form)
    for epoch_unit, per_second in (("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        # No clock counts so many seconds, whatever a header says.
        may_be = unit in (None, epoch_unit) or (per_second > 1 and unit in ("s", "min", "h"))
        if may_be and 1e9 <= first / per_second <= last / per_second < 4e9:
            table.notes.append(f"Times were read as Unix time in {epoch_unit}, from the first row.")
            days = first // (DAY * per_second)
            seconds = np.round((times - days * DAY * per_second) / per_second, 6)
            utc = np.zeros(len(times), np.int16)
            return Timeline((column,), seconds, day=_UNIX_DAY + days, offsets=utc)
    if header == "time_ms" and 3e10 < first <= last < 6e10:  # WinCC counts millionths of a day
        times, known, first, last, unit = times / 1e6, known / 1e6, first / 1e6, last / 1e6, "d"
    if len(known) > 1 and 30_000 < first <= last < 60_000:
        is_fine = np.median(np.abs(np.diff(known))) < 0.05  # an hour is 0.042 days
        if unit == "d" or (unit is None and (is_fine or "dat" in header or _on_minutes(known))):
            table.notes.append(
                f"Times such as {first:.5f} were read as spreadsheet dates, in days, from the "
                "first row. If they are not, set time_unit (--time-unit)."
            )
            seconds = np.round((times - first // 1) * DAY, 3)
            return Timeline((column,), seconds, day=_SPREADSHEET_DAY + first // 1)
    if unit is None and first > 1e11:
        raise table.error(
            int(np.isfinite(times).argmax()),
            column,
            f"{first:.6g} is no Unix time, and too large to be in seconds. Set time_unit "
            "(--time-unit), or export the times as dates.",
        )
    return Timeline((column,), times, unit)


def _packed_stamps(times: Array, known: Array) -> Stamps | None:
    """Numbers such as 202401311345, if every one is a moment between 1990 and 2100."""
    text = f"{known[0]:.0f}"
    if not re.fullmatch(r"(199|20\d)\d{5}(\d\d){0,3}", text) or (known % 1).any():
        return None
    dates, clock = np.divmod(times * 10.0 ** (14 - len(text)), 1e6)
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    stamps = _packed_dates(dates)
    stamps.seconds += 3600 * hour + 60 * minute + second
    is_valid = (hour <= 24) & (minute < 60) & (second < 60) & (day_numbers(stamps.dates, True) > 0)
    return stamps if is_valid.sum() == len(known) else None


def _on_minutes(days: Array) -> bool:
    """Whether odd fractions, such as .9166667, are all whole minutes when taken as days."""
    minutes = 1440 * days
    is_odd = np.abs(days - days.round(3)).max() > 1e-6
    return bool(len(days) > 2 and is_odd and np.abs(minutes - minutes.round()).max() < 0.01)
