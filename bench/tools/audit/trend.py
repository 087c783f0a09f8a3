"""A loop's recorded signals, and the time that counts. All times are hours from the start."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.data.recording import Tag
from bench.loop.tally import NEAR
from bench.tools.audit.signals import usual_interval
from plants.variables import Array

#: The label of the record itself, among the controllers of a result.
RECORDED = "recorded"

Mask = NDArray[np.bool_]
Item = TypeVar("Item", bound=np.generic)
#: With "turndown", an input modulates above a least output, and switches off below it.
InputKind = Literal["modulating", "on/off", "staged", "turndown"]


@dataclass(frozen=True)
class RecordedInput:
    tag: Tag
    #: +1 if a higher value raises the output, −1 if it lowers it.
    direction: float
    min: float = 0.0
    max: float = 100.0
    #: The value at which it rests.
    nominal: float = 0.0
    kind: InputKind = "modulating"
    #: The largest distance from rest, if the limits lie too far beyond that to be a guide.
    reach: float = math.inf
    #: The share of its working range that it keeps by design, as a damper does for ventilation.
    floor: float = 0.0
    #: The input that closes as this one opens, by design.
    complement: str = ""
    #: The distance from rest at which it has started, if a case says so.
    on_above: float = 0.0
    #: What a unit costs for an hour, if a case says so.
    price: float = 0.0

    @property
    def name(self) -> str:
        return self.tag.name

    @property
    def range(self) -> float:
        return self.max - self.min

    @property
    def working_range(self) -> float:
        """Its use and all tolerances are shares of this."""
        return min(self.range, self.reach)

    @property
    def side(self) -> float:
        """+1 if using it raises the output, −1 if that lowers it, and 0 if it can do both."""
        return self.direction * ((self.nominal < self.max) - (self.nominal > self.min))

    def use(self, values: Array) -> Array:
        """How far it is from rest, in working ranges. Beyond a limit it does no more."""
        return np.abs(values.clip(self.min, self.max) - self.nominal) / self.working_range

    def push(self, values: Array) -> Array:
        """Its use, signed by its effect on the output."""
        distances = values.clip(self.min, self.max) - self.nominal
        return distances * (self.direction / self.working_range)

    def active(self, values: Array) -> Mask:
        return self.use(values) > NEAR

    def value_at(self, pushes: Array) -> Array:
        return self.nominal + pushes * self.direction * self.working_range

    def regulates(self, values: Array) -> Mask:
        """Where it is clear of rest and of its limits."""
        return self.active(values) & ~self.at_limit(values, 1) & ~self.at_limit(values, -1)

    def full(self, values: Array) -> Mask:
        """At the limit away from rest, which is `max` unless it rests there."""
        return self.at_limit(values, self.side or self.direction)

    def at_limit(self, values: Array, side: float) -> Mask:
        """Where it can do no more to raise (1) or to lower (−1) the output."""
        near = (NEAR + self.floor * (side != self.side)) * self.working_range
        upwards = side * self.direction > 0
        return values >= self.max - near if upwards else values <= self.min + near


@dataclass(frozen=True, eq=False)
class Trend:
    """Between two of `edges` every signal holds one value. No tag begins after time 0."""

    output: Tag
    #: With `setpoint_high`, the low edge of a band.
    setpoint: Tag | None
    inputs: tuple[RecordedInput, ...]
    duration: float
    #: The clock's reading at the start, where the files hold dates.
    origin: datetime | None = None
    setpoint_high: Tag | None = None
    #: Time counts while all of these are 1.
    conditions: tuple[Tag, ...] = ()
    #: 1 in automatic, and 0 in manual.
    mode: Tag | None = None
    #: Rows of start, end and reading, for each time that the output froze. It is NaN there.
    freezes: Array = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def tags(self) -> list[Tag]:
        tags = [self.output, self.setpoint, self.setpoint_high, *(u.tag for u in self.inputs)]
        return [tag for tag in (*tags, *self.conditions, self.mode) if tag]

    @property
    def is_switched(self) -> bool:
        """Whether no input modulates, as under a thermostat."""
        return all(u.kind != "modulating" for u in self.inputs)

    @cached_property
    def _clocks(self) -> list[list[Tag]]:
        """The tags, grouped by their times, which they often share."""
        groups: list[list[Tag]] = []
        for tag in self.tags:
            if group := next((g for g in groups if np.array_equal(g[0].times, tag.times)), None):
                group.append(tag)
            else:
                groups.append([tag])
        return groups

    @cached_property
    def edges(self) -> Array:
        times = np.concatenate([[0.0, self.duration], *(group[0].times for group in self._clocks)])
        return np.unique(times[(times >= 0) & (times <= self.duration)])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def _places(self) -> dict[int, NDArray[np.intp]]:
        """For each tag, the intervals at which its values start, and then the count of them all."""
        starts = self.edges[:-1]
        places: dict[int, NDArray[np.intp]] = {}
        for group in self._clocks:
            shared = np.append(np.searchsorted(starts, group[0].times), len(starts))
            places |= {id(tag): shared for tag in group}
        return places

    def spread(self, tag: Tag, items: NDArray[Item]) -> NDArray[Item]:
        """From one for each of the tag's values to one for each interval, of which are far more."""
        return np.repeat(items, np.diff(self._places[id(tag)]))

    def values(self, tag: Tag) -> Array:
        return self.spread(tag, tag.values)

    def readings_in(self, tag: Tag, intervals: NDArray[np.intp]) -> NDArray[np.intp]:
        """For each of these intervals, the place of the tag's value."""
        return np.searchsorted(self._places[id(tag)], intervals, "right") - 1

    def push(self, u: RecordedInput) -> Array:
        return self.spread(u.tag, u.push(u.tag.values))

    def pushing(self, u: RecordedInput, side: float, least: float = NEAR) -> Mask:
        """Where the input raises (1) or lowers (−1) the output, by `least` beyond its floor."""
        return self.spread(u.tag, side * u.push(u.tag.values) > u.floor + least)

    def weighed(self, tag: Tag) -> tuple[Array, Array]:
        """Those of the tag's values that count, and for how long."""
        hours = np.diff(self._elapsed[self._places[id(tag)]])
        return tag.values[hours > 0], hours[hours > 0]

    def counted_changes(self, tag: Tag) -> Mask:
        """For each two values in turn, whether the time counts before and after the change."""
        places, counted = self._places[id(tag)][1:-1], np.pad(self.counted, 1, "edge")
        inside = (places > 0) & (tag.times[1:] <= self.duration)
        return inside & counted[places] & counted[places + 1]

    @cached_property
    def _elapsed(self) -> Array:
        return np.append(0.0, np.cumsum(self.lengths * self.counted))

    @cached_property
    def off(self) -> Mask:
        off = np.zeros(len(self.lengths), bool)
        for condition in self.conditions:
            off |= self.spread(condition, condition.values == 0)
        return off

    @cached_property
    def counted(self) -> Mask:
        counted = ~self.off
        for tag in self.tags:
            if not (known := np.isfinite(tag.values)).all():
                counted &= self.spread(tag, known)
        return counted

    @cached_property
    def manual(self) -> Mask:
        if self.mode is None:
            return np.zeros(len(self.lengths), bool)
        return self.counted & self.spread(self.mode, self.mode.values == 0)

    @cached_property
    def automatic(self) -> Mask:
        """The time for which the controller answers."""
        return self.counted & ~self.manual

    @property
    def frozen(self) -> Mask:
        return self.within(self.freezes[:, :2]) & ~self.off

    @property
    def gaps(self) -> Mask:
        return ~self.counted & ~self.off & ~self.frozen

    @cached_property
    def at_rest(self) -> Mask:
        """Where no input works."""
        resting = np.ones(len(self.lengths), bool)
        for u in self.inputs:
            resting &= self.spread(u.tag, u.use(u.tag.values) <= u.floor + NEAR)
        return resting

    @cached_property
    def error(self) -> Array | None:
        """The setpoint minus the output. Within a band it is 0."""
        if self.setpoint is None:
            return None
        output, low = self.values(self.output), self.values(self.setpoint)
        if self.setpoint_high is None:
            return low - output
        return output.clip(low, self.values(self.setpoint_high)) - output

    @cached_property
    def interval(self) -> float:
        """The usual time between two values of the output."""
        return min(usual_interval(self.output.times), self.duration)

    def hours(self, where: Mask) -> float:
        return float(self.lengths[where].sum())

    def integral(self, values: Array, where: Mask | None = None) -> float:
        """Over the counted time, by default."""
        where = self.counted if where is None else where
        return float(values[where] @ self.lengths[where])

    def spells(self, where: Mask) -> Array:
        """A row of start and end for each stretch in which `where` holds."""
        return self.edges[runs(where)]

    def within(self, spells: Array) -> Mask:
        """The intervals that begin in any of these rows of start and end."""
        starts, ends = np.searchsorted(self.edges[:-1], spells.T)
        size = len(self.edges)
        depth = np.bincount(starts, minlength=size) - np.bincount(ends, minlength=size)
        return np.cumsum(depth[:-1]) > 0

    def intervals_at(self, times: Array) -> NDArray[np.intp]:
        return (np.searchsorted(self.edges, times, "right") - 1).clip(0, len(self.lengths) - 1)

    def counts_at(self, times: Array) -> Mask:
        return self.counted[self.intervals_at(times)]


def runs(where: Mask) -> NDArray[np.intp]:
    """A row for each stretch in which `where` holds: its first place and its last plus one."""
    return np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2)
