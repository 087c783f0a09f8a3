"""One tag's readings from one table, with those that are bad or missing marked."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.data.catalog import Pick
from bench.data.cells import TIME_NAME, split_unit
from bench.data.clocks import in_order
from bench.data.grid import Rows
from bench.data.numbers import read_numbers, with_words
from bench.data.quality import (
    at_limits,
    error_values,
    find_gaps,
    held_silences,
    omits_repeats,
    quality_columns,
)
from bench.data.recording import Array, Tag
from bench.data.table import Table
from bench.data.timeline import Timeline, unreadable_time
from bench.errors import InputError

FEW = 0.2  # of a tag's rows


@dataclass(frozen=True)
class Demands:
    most_bad: float  # the share of a tag's readings that may be skipped
    keep_words: Collection[str] = ()  # the settings whose tags may be words


def read_tag(
    pick: Pick, line: Timeline, setting: str, demands: Demands, witness: Tag | None
) -> Tag:
    """The `witness` is another tag, which shows when the logger was running."""
    table, markers = pick.catalog.table, pick.catalog.marker_rows()
    rows = np.setdiff1d(pick.rows(), markers) if len(markers) else pick.rows()
    pick.note_other_spellings()
    rows, untimed = _with_times(pick, line, rows)
    pick.catalog.require_one_tag(pick, rows, line.times[rows], setting)
    rows, times = in_order(table, line, rows)
    numbers = read_numbers(table, pick.column, rows)
    if setting in demands.keep_words:
        numbers = with_words(table, pick.column, rows, numbers)
    values, last_time = numbers.values, float(times[-1])
    if _is_sparse(times, values, numbers.is_empty, witness):
        table.notes.append(
            f"'{pick.title}' is empty in {numbers.is_empty.sum()} of {len(rows)} rows, from "
            f"{table.place(rows[numbers.is_empty.argmax()])}. Those rows were skipped."
        )
        filled = ~numbers.is_empty
        rows, times, values = rows[filled], times[filled], values[filled]
    _mark_bad(pick, rows, values, demands.most_bad)
    keep = _last_of_each_time(table, times, values)
    rows, times, values = rows[keep], times[keep], values[keep]
    on_change, gaps, usual = find_gaps(times, values, witness)
    if on_change and len(untimed):  # the row may have held the one change that matters
        raise unreadable_time(table, line, untimed[0])
    if len(gaps):
        table.notes.append(
            f"'{pick.title}' has {_count(len(gaps), 'gap')} in its times, the first after "
            f"{table.place(rows[gaps[0]])}."
        )
    stops = np.union1d(times[gaps] + usual, _stops(table, line, markers))
    end = last_time if on_change else float(times[-1])
    stops = (
        np.setdiff1d(stops[(stops > times[0]) & (on_change | (stops < end))], times)
        if len(stops)
        else stops
    )
    places = np.searchsorted(times, stops)
    label, unit = split_unit(pick.label or table.header(pick.column))
    return Tag(
        name=pick.title,
        label=label,
        unit=unit or table.unit(pick.column) or numbers.unit or pick.catalog.unit_of(rows),
        source=table.source,
        times=np.insert(times, places, stops),
        values=np.insert(values, places, np.nan),
        end=float(stops.max(initial=end)),
        on_change=on_change,
        lines=np.insert(table.cells.lines[rows], places, table.cells.lines[rows[places - 1]]),
        row_word=table.row_word,
        identity=(table.source, pick.column, (id(table), pick.key)),
        words=numbers.words,
    )


def _with_times(pick: Pick, line: Timeline, rows: Rows) -> tuple[Rows, Rows]:
    """The rows that have a time, and those that have a reading without one."""
    table = pick.catalog.table
    has_time = np.isfinite(line.times[rows])
    untimed = rows[~has_time]
    untimed = untimed[~read_numbers(table, pick.column, untimed).is_empty]
    if len(untimed) > FEW * (has_time.sum() + len(untimed)) or not has_time.any():
        raise unreadable_time(table, line, [*untimed[:1], *rows[:1], 0][0])
    for row in untimed[:100]:
        if TIME_NAME.search(table.cell(row, line.columns[0])):
            raise unreadable_time(table, line, row)
    if len(untimed):
        table.notes.append(
            f"Skipped {_count(len(untimed), 'row')} without a time, the first at "
            f"{table.place(untimed[0])} ('{table.cell(untimed[0], line.columns[0])[:40]}')."
        )
    return rows[has_time], untimed


def _is_sparse(
    times: Array, values: Array, is_empty: NDArray[np.bool_], witness: Tag | None
) -> bool:
    """Whether an empty cell means 'nothing new', and not a reading that failed."""
    if is_empty.sum() < 3 or np.isnan(values).all():
        return False
    before = np.flatnonzero(is_empty[1:] & ~is_empty[:-1])
    filled = values[~is_empty]
    rests = len(before) and at_limits(values)[before].all() and (filled[1:] != filled[:-1]).all()
    if is_empty.mean() > FEW or rests or omits_repeats(filled):
        return True
    is_silence = np.diff(np.flatnonzero(~is_empty)) > 3
    is_held = held_silences(times[~is_empty], filled, is_silence, witness)
    return bool(is_silence.any() and is_held[is_silence].all())


def _mark_bad(pick: Pick, rows: Rows, values: Array, most_bad: float) -> None:
    table = pick.catalog.table
    causes = [(np.isnan(values), pick.column, "is not a number")]
    for column in quality_columns(table, pick.column):
        causes.append((pick.catalog.marked_bad(column)[rows], column, "marks the reading as bad"))
        values[causes[-1][0]] = np.nan
    causes.append((error_values(values), pick.column, "marks a failed reading"))
    values[causes[-1][0]] = np.nan
    bad = np.flatnonzero(np.isnan(values))
    if not len(bad):
        return
    first = bad[rows[bad].argmin()]
    column, cause = next((column, cause) for found, column, cause in causes if found[first])
    cell = table.cell(rows[first], column)
    problem = f"'{cell[:40]}' {cause}" if cell else "the cell is empty"
    if len(bad) == len(rows) or len(bad) > max(most_bad * len(rows), min(3, len(rows) // 2 - 1)):
        raise _too_many(pick, rows[first], column, problem, f"{len(bad)} of {len(rows)}")
    table.notes.append(
        f"Skipped {len(bad)} of {len(rows)} readings of '{pick.title}'. The first is at "
        f"{table.place(rows[first])}: {problem}."
    )


def _too_many(pick: Pick, row: int, column: int, problem: str, share: str) -> InputError:
    return pick.catalog.table.error(
        row,
        column,
        f"{problem}. {share} readings of '{pick.title}' are bad, which is too many to skip. "
        "Correct them, or delete their rows.",
    )


def _last_of_each_time(table: Table, times: Array, values: Array) -> NDArray[np.intp]:
    """The last good reading, where there is one."""
    is_last = np.append(np.diff(times) > 0, True)
    if is_last.all():
        return np.arange(len(times))
    table.notes.append(
        f"Times repeat ({np.count_nonzero(~is_last)} of {len(times)} rows). "
        "The last row of each time was kept."
    )
    return np.lexsort((~np.isnan(values), times))[is_last]


def _stops(table: Table, line: Timeline, markers: Rows) -> Array:
    if len(markers):
        table.notes.append(
            f"Skipped {_count(len(markers), 'row')} in which the logger marks a stop, the first "
            f"at {table.place(markers[0])}."
        )
    return line.times[markers] if line.columns and not line.period else line.times[:0]


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"
