"""Today's controller: read from a file, or identified from the trend as a split range."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from bench.case.case import Case
from bench.case.definition import Definition, read_definition
from bench.errors import InputError
from bench.tools.audit import signals
from bench.tools.audit.trend import Mask, RecordedInput, Trend
from plants.variables import Array
from reports.text import join_words

TODAY = "today"
# Changes are compared over windows of these many samples. Long ones see past a log's compression.
_WINDOWS, _FEWEST_WINDOWS = (2, 8, 32), 30
# The filters that are tried, in samples. One is believed if it leaves this share of the misfit.
_FILTERS, _CLEARLY = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0), 0.5
# A PI law must explain all but this share of the inputs' moves.
_MOST_MISFIT = 0.3
# A law of the wrong sign is believed if the record lasts this many of its integral times.
_FEWEST_RESETS = 10
# A gap or an overlap below this share of the signal is an error of the estimate.
_LEAST_GAP = 0.02
# Derivative action is believed from this many samples, if it leaves this share of a PI's misfit.
_LEAST_DERIVATIVE, _WITH_DERIVATIVE = 2.0, 0.9


class Given(NamedTuple):
    table: Definition
    #: Where it is written, for messages.
    source: str
    #: What else the file says: the unit of the table's times, and the transmitter's range.
    time_unit: str | None = None
    output_range: list[float] | None = None


def given_today(path: str | os.PathLike[str] | None, case: Case | None) -> Given | None:
    """From --today, or else the case's baseline."""
    if path is not None:
        return _read_today(Path(path))
    if case and (label := case.table.baseline) in case.table.controllers:
        return Given({"type": label, **case.table.controllers[label]}, f"{case.origin}, {label}")
    return None


def _read_today(path: Path) -> Given:
    """The file holds the controller's keys, bare or as the one table in [controllers]."""
    keys = read_definition(path, [])
    time_unit, outputs = keys.pop("time_unit", None), keys.pop("outputs", {})
    tables = keys.get("controllers", {TODAY: keys} if "type" in keys else keys)
    if isinstance(tables, dict) and keys.get("baseline") in list(tables):
        tables = {keys["baseline"]: tables[keys["baseline"]]}
    named = list(tables.items()) if isinstance(tables, dict) else []
    if len(named) != 1 or not isinstance(named[0][1], dict):
        raise InputError(
            f'--today {path} must hold one controller\'s table, such as type = "split-range" with '
            "its splits, gain and integral_time."
        )
    if time_unit not in (None, "s", "min", "h"):
        raise InputError(f'--today {path}: time_unit = {time_unit!r}. Give "s", "min" or "h".')
    described = outputs.values() if isinstance(outputs, dict) else ()
    ranges = (y["range"] for y in described if isinstance(y, dict) and "range" in y)
    ((label, table),) = named
    return Given({"type": label, **table}, f"--today {path}", time_unit, next(ranges, None))


def raising_order(trend: Trend) -> list[int]:
    """The inputs' places, from the last resort for lowering the output to that for raising it."""

    def rank(place: int) -> tuple[float, float]:
        u = trend.inputs[place]
        values, hours = trend.weighed(u.tag)
        return u.side, -float(np.average(_position(u, values), weights=hours))

    return sorted(range(len(trend.inputs)), key=rank)


def _position(u: RecordedInput, values: Array) -> Array:
    """From 0 where it lowers the output most, to 1 where it raises it most."""
    low, high = working_limits(u)
    share = (values - low) / (high - low)
    return share if u.direction > 0 else 1 - share


def working_limits(u: RecordedInput) -> tuple[float, float]:
    """Its limits, without the floor that it keeps by design."""
    floor = u.floor * u.working_range
    return (u.min + floor, u.max) if u.nominal == u.min else (u.min, u.max - floor)


def identified(trend: Trend, keys: list[str], hours_per_unit: float) -> Definition | None:
    """One PI controller and its split points, if they explain how the inputs moved."""
    laws = [record.law(samples) for record, samples in _trials(trend)]
    law = min(laws, key=lambda law: law.misfit / (_CLEARLY if law.filter_time else 1))
    if not law.misfit < _MOST_MISFIT:
        return None
    order = raising_order(trend)
    starts = {order[0]: 0.0}
    for lower, upper in pairwise(order):
        offset = law.offset(lower, upper)
        is_clear = abs(offset - law.widths[lower]) > _LEAST_GAP * sum(law.widths)
        starts[upper] = starts[lower] + (offset if is_clear else law.widths[lower])
    lowest = min(starts.values())
    span = max(start + law.widths[place] for place, start in starts.items()) - lowest
    splits = {}
    for place, u in enumerate(trend.inputs):
        ends = starts[place] - lowest + np.array([0.0, law.widths[place]])
        splits[keys[place]] = np.round(100 * ends / span, 1).tolist()[:: int(u.direction)]
    if any(low == high for low, high in splits.values()):
        return None
    return {
        "type": "split-range",
        "splits": splits,
        "gain": float(f"{100 / span:.3g}"),
        "integral_time": float(f"{law.integral_time / hours_per_unit:.3g}"),
        "derivative_time": 0.0,
        "measurement_filter": float(f"{law.filter_time / hours_per_unit:.3g}"),
    }


def _trials(trend: Trend) -> Iterator[tuple["_EvenLog", float]]:
    """Each way to read the log, with each filter."""
    return product([_EvenLog(trend, joined) for joined in (False, True)], (0.0, *_FILTERS))


def shows_derivative(trend: Trend) -> bool:
    """Where a PI was identified. A filtered PID passes for one, which would travel much further."""
    fits = [(*record.with_derivative(samples), samples) for record, samples in _trials(trend)]
    misfit, _, derivative, samples = min(fits)
    # A short derivative time only makes up for a filter between those that are tried.
    is_long = derivative > max(_LEAST_DERIVATIVE, samples / 2)
    return is_long and misfit < _WITH_DERIVATIVE * min(fit[1] for fit in fits)


def require_directions(trend: Trend) -> None:
    """Refuse inputs that a PI controller moved the other way than their flags imply."""
    places = {place for record, samples in _trials(trend) for place in record.contrary(samples)}
    if contrary := [trend.inputs[place] for place in sorted(places)]:
        flags = (f"{'--raises' if u.direction > 0 else '--lowers'} {u.name}" for u in contrary)
        raise InputError(
            f"{join_words(flags)}: today's controller acts as if the opposite were true. Check "
            "the flags, and give a reversed signal with --limits."
        )


@dataclass(frozen=True)
class _Law:
    """An input crosses its range while the signal, e + ∫e dt / τI, moves by its width."""

    record: "_EvenLog"
    signal: Array
    widths: list[float]
    integral_time: float = math.inf
    filter_time: float = 0.0
    #: The share of the inputs' moves that it leaves unexplained.
    misfit: float = math.inf

    def offset(self, lower: int, upper: int) -> float:
        """From where one input begins to where the next does, as the hand-overs show. Or NaN."""
        record, offsets = self.record, []
        for giver, taker, sign in ((lower, upper, 1), (upper, lower, -1)):
            gives, takes = record.regulating[giver], record.regulating[taker]
            last = np.flatnonzero(gives & (takes | ~np.roll(gives, -1)))
            taking = np.flatnonzero(takes)
            last = last[last <= taking.max(initial=-1)]
            first = taking[np.searchsorted(taking, last)]
            unbroken = record.breaks[first] == record.breaks[last]
            moved = self._start(taker)[first] - self._start(giver)[last]
            offsets += (sign * moved[unbroken]).tolist()
        return float(np.median(offsets)) if len(offsets) >= 3 else math.nan

    def _start(self, place: int) -> Array:
        return self.signal - self.widths[place] * self.record.positions[place]


class _EvenLog:
    """The trend on an even grid. A compressed log is `joined` by straight lines, or held."""

    def __init__(self, trend: Trend, joined: bool) -> None:
        times = signals.even_edges(trend.duration, trend.interval)
        sampled = signals.joined_at if joined else signals.held_at
        assert trend.setpoint is not None
        self._spacing, self._duration = float(times[1]), trend.duration
        self._setpoint = signals.held_at(trend.setpoint, times)
        self._output = sampled(trend.output, times)
        automatic = trend.automatic[trend.intervals_at(times + 1e-9)]
        values = [sampled(u.tag, times) for u in trend.inputs]
        pairs = list(zip(trend.inputs, values, strict=True))
        self.positions = [_position(u, row) for u, row in pairs]
        self.regulating = [automatic & (row > 0.01) & (row < 0.99) for row in self.positions]
        #: How many samples so far were not in automatic.
        self.breaks = np.cumsum(~automatic)

    def _terms(self, filter_samples: float) -> Array:
        """The error, its integral, and the fall of the measurement in a sample."""
        kept = math.exp(-1 / filter_samples) if filter_samples else 0.0
        first = self._output[0]
        seen = first + lfilter([1 - kept], [1, -kept], self._output - first)
        error = self._setpoint - seen
        return np.array([error, (np.cumsum(error) - error / 2) * self._spacing, -np.gradient(seen)])

    def _beside_inputs(self, terms: Array) -> list[Array]:
        return [
            _changes(np.vstack([terms, position]), regulating)
            for position, regulating in zip(self.positions, self.regulating, strict=True)
        ]

    def with_derivative(self, filter_samples: float) -> tuple[float, float, float]:
        """For the busiest input: the misfit with it and without it, and its time in samples."""
        rows = max(self._beside_inputs(self._terms(filter_samples)), key=np.size)
        (proportional, _, derivative), misfit = _regression(rows[:3], rows[3])
        time = float(derivative / proportional) if proportional > 0 else 0.0
        return misfit, _regression(rows[:2], rows[3])[1], time

    def contrary(self, filter_samples: float) -> Iterator[int]:
        """The places of the inputs whose moves a PI law of the wrong sign explains."""
        for place, rows in enumerate(self._beside_inputs(self._terms(filter_samples)[:2])):
            if rows.shape[1] >= _FEWEST_WINDOWS:
                (proportional, integrating), left = _regression(rows[:2], rows[2])
                # In manual, a fast plant's output follows its input too, but with no integral.
                is_contrary = integrating * self._duration / _FEWEST_RESETS < proportional < 0
                if is_contrary and (left / np.abs(rows[2]).sum()) ** 2 < _MOST_MISFIT:
                    yield place

    def law(self, filter_samples: float) -> _Law:
        error, integral = terms = self._terms(filter_samples)[:2]
        changes = self._beside_inputs(terms)
        seen = [rows for rows in changes if rows.shape[1] >= _FEWEST_WINDOWS]
        fits = [_regression(rows[:2], rows[2])[0] for rows in seen]
        proportional, integrating = np.array([rows.shape[1] for rows in seen]) @ np.reshape(
            fits, (-1, 2)
        )
        if not proportional > 0:
            return _Law(self, error, [])
        integral_time = proportional / max(integrating, proportional / (100 * self._duration))
        slopes, misfit, size = {}, 0.0, 0.0
        for place, rows in enumerate(changes):
            if rows.shape[1] >= _FEWEST_WINDOWS:
                (slopes[place],), left = _regression(rows[:1] + rows[1] / integral_time, rows[2])
                misfit, size = misfit + left, size + np.abs(rows[2]).sum()
        if min(slopes.values()) <= 0:
            return _Law(self, error, [])
        # An input that never regulated is given the share of the others.
        usual = float(np.mean(list(slopes.values())))
        widths = [1 / slopes.get(place, usual) for place in range(len(changes))]
        signal, filter_time = error + integral / integral_time, filter_samples * self._spacing
        return _Law(self, signal, widths, integral_time, filter_time, (misfit / size) ** 2)


def _changes(rows: Array, regulating: Mask) -> Array:
    """Of each row, over the windows throughout which the input regulates and in which it moves."""
    idle = np.cumsum(~regulating)
    found = np.hstack(
        [
            (rows[:, n:] - rows[:, :-n])[:, regulating[:-n] & (idle[n:] == idle[:-n])]
            for n in _WINDOWS
        ]
    )
    return found[:, found[-1] != 0]


def _regression(causes: Array, effect: Array) -> tuple[Array, float]:
    """Of the least absolute misfit, which an operator's moves cannot sway; and that misfit."""
    weights = np.ones(len(effect))
    for _ in range(6):
        factors = np.linalg.lstsq((causes * weights) @ causes.T, causes @ (weights * effect))[0]
        misfits = np.abs(effect - factors @ causes)
        weights = 1 / np.maximum(misfits, np.median(misfits) + 1e-12)
    return factors.astype(float), float(misfits.sum())
