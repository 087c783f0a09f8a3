"""The spells in which an error keeps its sign, and the likeliest cause of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bench.loop.tally import NEAR
from bench.tools.audit.grid import Grid
from bench.tools.audit.scores import States
from bench.tools.audit.trend import Mask, RecordedInput, runs
from plants.variables import Array

Cause = Literal["no answer", "saturation", "windup", "runaway", "standing"]

FEWEST_SAMPLES = 12
# An error is large at this many times what the loop has in the rest of the record.
_LARGE = 5
# A spell is long from this share of the record, or from this many hours.
LONG_SHARE, LONG_HOURS = 0.1, 2.0
# Saturation counts from this many hours at once, though the error is small or falls. After a step
# the error may take twice as long to fall.
SATURATED_HOURS = 6.0
# The inputs have no effect if they move by this share of a range, and the error stays so steady.
_TRAVERSE, _STEADY = 0.2, 0.85
# Where the record has no good time to compare with, the setpoint is the only scale. These shares
# of it are no error of a loop that follows a ramp, and no rounding.
_BEYOND_A_RAMP, _BEYOND_ROUNDING = 0.05, 0.005


class ErrorRecord:
    """The samples in automatic, one after the other."""

    def __init__(self, grid: Grid, doing: States) -> None:
        trend = grid.trend
        assert trend.error is not None
        self.grid, self.places = grid, np.flatnonzero(grid.automatic)
        intervals = grid.intervals[self.places]
        self.error, self.resting = trend.error[intervals], trend.at_rest[intervals]
        self.limited = {1: doing.cannot_raise[intervals], -1: doing.cannot_lower[intervals]}
        self.smooth = uniform_filter1d(self.error, 5)
        low, high = np.quantile(grid.output[self.places], [0.01, 0.99])
        self.slight = max(2 * grid.noise, grid.quantum, 0.01 * (high - low), 1e-9 * abs(high))
        self.usual = float(np.median(np.abs(self.error)))

    def spells(self) -> Iterator["Spell"]:
        """Those in which the error keeps its sign, if they could matter."""
        count = len(self.error)
        for side in (1, -1):
            beyond = side * self.smooth > self.slight
            found = np.array([[0, count]]) if beyond.mean() > 0.9 else runs(beyond)
            for first, last in found[np.diff(found).ravel() >= FEWEST_SAMPLES].tolist():
                # Its ends are where the error is a good part of its usual size in the spell.
                error = side * self.error[first:last]
                inside = first + np.flatnonzero(error >= np.median(error) / 4)
                if len(inside) < FEWEST_SAMPLES:
                    continue
                first, last = int(inside[0]), int(inside[-1]) + 1
                span = slice(first, last)
                is_limited = self.limited[1][span].any() or self.limited[-1][span].any()
                is_long = last - first > min(LONG_SHARE * count, LONG_HOURS / self.grid.spacing)
                if is_limited or is_long or last == count:
                    yield Spell(self, span, side)


@dataclass(frozen=True, eq=False)
class Spell:
    record: ErrorRecord
    span: slice
    #: 1 if the output is below its setpoint, and −1 if above.
    side: int

    @cached_property
    def error(self) -> Array:
        return self.side * self.record.error[self.span]

    @cached_property
    def size(self) -> float:
        return float(np.median(self.error))

    @property
    def places(self) -> NDArray[np.intp]:
        return self.record.places[self.span]

    @cached_property
    def effort(self) -> Array:
        """What the inputs do against the error, in ranges."""
        return self.side * self.record.grid.demand[self.places]

    @property
    def share(self) -> float:
        return len(self.error) / len(self.record.error)

    @property
    def hours(self) -> float:
        return len(self.error) * self.record.grid.spacing

    @cached_property
    def is_large(self) -> bool:
        record = self.record
        if self.share > 0.9:
            return self.size > _BEYOND_ROUNDING * self.level
        usual = record.usual
        if self.share > LONG_SHARE:
            usual = float(np.median(np.abs(np.delete(record.error, self.span))))
        return self.size > max(_LARGE * usual, 2 * record.slight)

    @property
    def level(self) -> float:
        return abs(float(np.median(self.record.grid.setpoint[self.places])))

    @property
    def follows_a_step(self) -> bool:
        """Or a start, of the record or of the time that counts."""
        grid, first = self.record.grid, self.places[0]
        step = self.side * (grid.setpoint[first] - grid.setpoint[max(first - 2, 0)])
        return bool(first == 0 or not grid.automatic[first - 1] or step > self.error[0] / 2)

    def saturated(self, side: int) -> Mask:
        """A loop with every input at rest has nothing to do, and is not short of capacity."""
        return self.record.limited[side][self.span] & ~self.record.resting[self.span]

    @property
    def shut(self) -> Mask:
        """Where the inputs rest, and can do no more against the error."""
        return self.record.limited[self.side][self.span] & self.record.resting[self.span]

    def working(self) -> list[RecordedInput]:
        grid = self.record.grid
        return [u for u in grid.trend.inputs if np.abs(grid.push(u, self.places)).max() > NEAR]

    def extent(self, where: Mask | None = None) -> tuple[float, float]:
        grid, places = self.record.grid, self.places if where is None else self.places[where]
        return grid.times[places[0]], min(
            grid.times[places[-1]] + grid.spacing, grid.trend.duration
        )


def cause_of(spell: Spell) -> Cause | None:
    if _has_no_answer(spell):
        return "no answer"
    if _is_saturated(spell, spell.side):
        return "saturation"
    if _is_saturated(spell, -spell.side):
        return "windup"
    if _runs_away(spell):
        return "runaway"
    return "standing" if _stands(spell) else None


def _recovers(error: Array) -> bool:
    """As after a step or a night's setback, when the error falls from the start to the end."""
    first, middle, last = map(np.median, np.array_split(error, 3))
    return bool(min(first - middle, middle - last) > 0.12 * first)


def _has_no_answer(spell: Spell) -> bool:
    record, error, effort = spell.record, spell.error, spell.effort
    if not spell.is_large or _recovers(error):
        return False
    # A move at the very end may be what ended the spell.
    early = effort if spell.span.stop == len(record.error) else effort[: -len(effort) // 10]
    arrives = int(np.argmax(early > early.max() - NEAR))
    then = float(np.median(error[arrives : arrives + 5]))
    starts = int(np.argmax(error > _STEADY * then))
    before, at = record.places[max(spell.span.start + starts - 1, 0)], spell.places[starts]
    grid = record.grid
    # The controller answers a step of the setpoint at once, and the output ignores that too.
    is_step = spell.side * (grid.setpoint[at] - grid.setpoint[before]) > then / 2
    traverse = effort[arrives] - spell.side * grid.demand[before if is_step else at]
    worst = np.quantile(error[starts : max(arrives, starts) + 1], 0.9)
    soon = error[arrives : arrives + max(3 * arrives, FEWEST_SAMPLES)]
    best = min(np.quantile(soon, 0.25), np.median(error[arrives:]))
    if traverse < _TRAVERSE or best < _STEADY * worst:
        return False
    if then < spell.size / 2 and not is_step:
        return False
    # A healthy loop that follows a ramp of the load looks the same, until the ramp ends.
    at_limit = spell.saturated(spell.side)
    if at_limit.sum() >= max(FEWEST_SAMPLES, (arrives - starts) / 2):
        return not _recovers(error[at_limit]) and _is_long(spell)
    return spell.size > _BEYOND_A_RAMP * spell.level and _is_long(spell) and not _switches(spell)


def _runs_away(spell: Spell) -> bool:
    """A load that fades lets the inputs come to rest first. Here the error drove them there."""
    record, first = spell.record, spell.span.start
    before = record.places[max(first - max(len(spell.error) // 10, FEWEST_SAMPLES), 0) : first + 1]
    worked = -spell.side * record.grid.demand[before].mean()
    if worked < _TRAVERSE or spell.shut.mean() < 0.5 or not spell.is_large or not _is_long(spell):
        return False
    # A thermostat's last run may end just as a sunny afternoon begins.
    may_be_sun = spell.hours < 2 * SATURATED_HOURS and spell.span.stop < len(record.error)
    if may_be_sun and record.grid.trend.is_switched:
        return False
    setpoints = record.grid.setpoint[before[0] : spell.places[-1]]
    return bool(np.ptp(setpoints) < spell.size / 2) and not _recovers(spell.error[spell.shut])


def _is_long(spell: Spell) -> bool:
    return spell.share > LONG_SHARE or spell.hours > LONG_HOURS


def _switches(spell: Spell) -> bool:
    """Whether the error is within what inputs that switch leave by design."""
    grid = spell.record.grid
    switching = [u for u in grid.trend.inputs if u.kind != "modulating"]
    changes = sum(np.sum(np.abs(np.diff(grid.push(u, spell.places))) > 0.1) for u in switching)
    return bool(changes > 1 and spell.size < 2 * np.ptp(spell.error))


def _is_saturated(spell: Spell, side: int) -> bool:
    at_limit, grid = spell.saturated(side), spell.record.grid
    hours = at_limit.sum() * grid.spacing
    may_recover = hours < SATURATED_HOURS * (2 if spell.follows_a_step else 1)
    if at_limit.sum() < FEWEST_SAMPLES or (may_recover and _recovers(spell.error[at_limit])):
        return False
    # A thermostat is fully on whenever it is on.
    return not grid.trend.is_switched or (spell.is_large and not _switches(spell))


def _stands(spell: Spell) -> bool:
    """Whether the inputs leave a large error alone, though they could reduce it."""
    record = spell.record
    if record.limited[spell.side][spell.span].mean() > 0.5 or not _is_long(spell):
        return False
    if not spell.is_large or _recovers(spell.error) or _switches(spell):
        return False
    margin = len(spell.error) // 10
    effort, error = (
        values[margin : len(values) - margin] for values in (spell.effort, spell.error)
    )
    if np.mean(effort == np.median(effort)) > 0.7:
        return True
    first, last = (part.mean() for part in np.array_split(effort, 2))
    # Integral action moves the inputs steadily one way, however slowly.
    if last - first > max(effort.std(), NEAR * (spell.share > 0.9)):
        return False
    low, high = np.quantile(error, [0.25, 0.75])
    return bool(spell.share > 0.9 or np.ptp(effort) < 2 * NEAR or low > 0.75 * high)
