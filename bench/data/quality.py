"""Readings that are marked as bad or are error values, and silences that are gaps.

A reading is bad in any of these cases:

- It is no number, as with `Bad`, `unavailable`, `NaN`, `#N/A` or one of a few empty cells.
- A column of quality says `Bad`, `Uncertain` or `{down}`, has an OPC code below 128 among good
  ones, or has a validity other than 1.
- It is a known error value far from all the others: −127, −999, −9999, 32767 or 9.9e37.
- The logger marks a stop, as with `$RT_OFF$`.

A tag counts as logged on change if its times are uneven. So does a tag that never repeats a value,
although it has few readings, moves by its smallest step, or falls silent only near its extremes.
Its value then holds to the end of its file, through empty cells too. A silence in such a tag is a
gap only if the tag is otherwise busy, is not at an extreme, and the silence is 15 times as long as
nearly all others. In any other tag, three missing readings in turn are a gap.

A tag other than the output also holds through a silence in which the output is still logged, as a
valve in manual does. For that, the tag must never repeat a value, and must either resume where it
stopped or have too many small moves for the lack of repeats to be chance.
"""

import re

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import BAD_WORD, fold
from bench.data.grid import read_labels
from bench.data.recording import Array, Tag
from bench.data.table import Table

_QUALITY = re.compile(
    r"(.*?)[\W_]*(?:opc|data|is)?[\W_]*"
    r"(quality(?:code)?|qualität|validity|valid|good|integrity|questionable"
    r"|status(?:code)?|flags?|(?<![a-z])q(?:ual|c)?)(?:\.\d+)?"
)
_GOOD_WORD = re.compile(r"good|ok\b|\{ok|valid|gut|normal", re.IGNORECASE)
_MOST_CODES = 50
_LARGEST_VALUE = 1e30  # loggers write 9.9e37 or 3.4e38 for a failed reading
_LOW_CODES = (-127, -999, -999.25, -999.9, -999.99, -3276.8, -9999, -9999.9, -32767, -32768)
_HIGH_CODES = (999.9, 3276.7, 6553.5, 9999, 9999.9, 32767, 65535, 99999, 999999)
_ERROR_VALUES = (*_LOW_CODES, -99999, -999999, *_HIGH_CODES)
Mask = NDArray[np.bool_]

SILENCE = 3.5  # usual intervals: three readings in turn are missing
_LONG_SILENCE = 15  # times the interval that only one in twenty exceeds
_FEW_READINGS = 100


def is_quality(table: Table, column: int) -> bool:
    """By its name and its cells, as 'Fan status' and 'Steam quality' are tags of their own."""
    name, cells = _QUALITY.fullmatch(fold(table.header(column))), set(table.sample(column))
    if name is None or len(cells) > 8:
        return False
    if any(BAD_WORD.search(cell) or _GOOD_WORD.match(cell) for cell in cells):
        return True
    is_code = all(_code(cell) is not None for cell in cells)
    if name[2].startswith(("qu", "valid", "good", "integrity")):
        return is_code
    # A status of 0 and 1 may as well say whether something runs.
    return is_code and (not cells or any((_code(cell) or 0) >= 128 for cell in cells))


def quality_columns(table: Table, column: int) -> list[int]:
    """Those that speak of this column: by its name, from beside it, or for the whole row."""
    name = "".join(filter(str.isalnum, fold(table.header(column))))
    subjects = {
        other: "".join(filter(str.isalnum, match[1]))
        for other in range(table.width)
        if (match := _QUALITY.fullmatch(fold(table.header(other)))) and is_quality(table, other)
    }
    subjects.pop(column, None)
    if named := [other for other, tag in subjects.items() if tag and name.startswith(tag)]:
        return [max(named, key=lambda other: len(subjects[other]))]
    general = [other for other, tag in subjects.items() if not tag]
    headers = [table.header(other).partition(".")[0] for other in general]
    if len(set(headers)) < len(headers):  # one for each tag
        return [other for other in general if other > column][:1]
    return general


def marked_bad(table: Table, column: int) -> NDArray[np.bool_]:
    """For each row. Which code is the good one shows better in all rows than in one tag's."""
    labels = read_labels(table.cells, column, table.rows, _MOST_CODES)
    if labels is None:
        return np.zeros(len(table.rows), dtype=bool)
    codes = [_code(name) for name in labels.names]
    counts = np.bincount(labels.codes) * [code is not None for code in codes]
    usual = codes[int(counts.argmax())]
    header = fold(table.header(column))

    def is_bad(name: str, code: int | None) -> bool:
        if code is None:
            return bool(BAD_WORD.search(name)) and not _GOOD_WORD.match(name)
        if "questionable" in header or "invalid" in header:
            return code != 0
        if "valid" in header or "good" in header:
            return code != 1
        if code >= 1 << 30:  # OPC UA
            return True
        # OPC's good is 192 to 219, and WinCC's starts at 128. Others have one code for good.
        return not (128 <= code < 256 or (code == usual and 192 not in codes))

    return np.array(list(map(is_bad, labels.names, codes)))[labels.codes]


def error_values(values: Array) -> NDArray[np.bool_]:
    """Well-known codes, where they lie far from every other reading."""
    found = np.abs(values) > _LARGEST_VALUE
    is_code = np.isin(values, _ERROR_VALUES)
    others = values[~(is_code | found | np.isnan(values))] if is_code.any() else values[:0]
    if len(others):
        low, high = others.min(), others.max()
        # Steps between 0 and 65535 may be an input's full scale.
        levels = len(np.unique(others))
        is_varied = levels > 4 or (levels > 1 and 30 * is_code.sum() < len(others))
        is_low = (values < low - (high - low)) & (
            is_varied | (values < (-900 if len(others) > 4 else -9000))
        )
        found |= is_code & (is_low | (is_varied & (values > high + 2 * (high - low))))
    return found


def _code(cell: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}|\d{1,10}", cell, re.IGNORECASE):
        return int(cell, 16 if "x" in cell.lower() else 10)
    return {"true": 1, "false": 0}.get(cell.lower())


def find_gaps(
    times: Array, values: Array, witness: Tag | None
) -> tuple[bool, NDArray[np.intp], float]:
    """Whether it is logged on change, the readings that a gap follows, and the usual interval."""
    steps = np.diff(times)
    if len(steps) < 2:
        return True, np.zeros(0, np.intp), 0.0
    usual = float(np.median(steps))
    # Against its neighbours too, as a logger's rate may change.
    around = np.pad(steps, 2)
    nearby = np.maximum(np.minimum(around[:-4], around[1:-3]), np.minimum(around[3:-1], around[4:]))
    is_silence = steps > SILENCE * np.maximum(usual, nearby)
    is_uneven = np.mean(np.abs(np.diff(steps)) > 0.3 * np.minimum(steps[1:], steps[:-1])) > 0.25
    repeats = np.mean(values[1:] == values[:-1]) > 0.01
    # With a deadband, the last value that is logged falls short of the limit by up to that.
    # One or two silences may start near a limit by chance.
    changes = np.abs(np.diff(values))
    has_slack = is_silence.sum() > 2 and np.isfinite(changes).any()
    slack = 2 * float(np.nanmedian(changes)) if has_slack else 0.0
    is_at_limit = at_limits(values, slack)[:-1]
    # A valve is silent while it is shut or wide open, or between a few steps.
    rests = is_at_limit[is_silence].mean() > 0.5 if is_silence.any() else False
    # A logger that drops out so often would miss larger changes than the usual one.
    rests |= is_silence.sum() >= 10 and np.mean(changes[is_silence] <= slack) > 0.9
    is_short = len(times) < (12 if is_silence.any() else 30)
    is_held = held_silences(times, values, is_silence, witness)
    is_silence &= ~is_held
    if not is_uneven and (repeats or not (rests or is_short or omits_repeats(values))):
        is_on_change = witness is not None and not repeats and _lacks_repeats(values)
        return bool(is_on_change or is_held.any()), np.flatnonzero(is_silence), usual
    is_silence &= ~is_at_limit & (steps > _LONG_SILENCE * np.quantile(steps, 0.95))
    return True, np.flatnonzero(is_silence & (len(times) >= _FEW_READINGS)), usual


def held_silences(times: Array, values: Array, is_silence: Mask, witness: Tag | None) -> Mask:
    """The silences in which a tag stood still, while the witness went on being logged.

    Such a tag never repeats a value. Either that is beyond chance, or it resumes where it stopped.
    """
    is_held = np.zeros_like(is_silence)
    if witness is None or not is_silence.any() or is_silence.all():
        return is_held
    moves = np.abs(np.diff(values))
    usual_moves = moves[~is_silence & ~np.isnan(moves)]
    if not len(usual_moves) or not usual_moves.all():
        return is_held
    logged = witness.times[~np.isnan(witness.values)]
    starts, ends = times[:-1][is_silence], times[1:][is_silence]
    counts = np.searchsorted(logged, ends) - np.searchsorted(logged, starts, side="right")
    is_witnessed = counts * np.ptp(logged) > len(logged) * (ends - starts) / 2
    if is_witnessed.any():
        resumes = moves[is_silence] <= np.quantile(usual_moves, 0.99)
        is_held[is_silence] = is_witnessed & (resumes | _lacks_repeats(values))
    return is_held


def omits_repeats(values: Array) -> bool:
    """Whether it often moves by its smallest step, up or down, and yet never stays."""
    return len(values) > 30 and 0.1 < _smallest_moves(values, 1.01) / (len(values) - 1) < 0.9


def _lacks_repeats(values: Array) -> bool:
    """Whether so many moves are just above the smallest that still smaller ones were left out."""
    return 14 <= _smallest_moves(values, 1.5) < 0.9 * len(values)


def _smallest_moves(values: Array, factor: float) -> int:
    """The number within this factor of the smallest, if they go both ways and none is zero."""
    moves = np.diff(values[~np.isnan(values)])
    if not len(moves) or not moves.all():
        return 0
    least = moves[np.abs(moves) < factor * np.abs(moves).min()]
    return len(least) if least.min() < 0 < least.max() else 0


def at_limits(values: Array, slack: float = 0.0) -> Mask:
    low, high = np.nanmin(values), np.nanmax(values)
    slack = min(slack, 0.05 * high - 0.05 * low)
    return (values <= low + slack) | (values >= high - slack)
