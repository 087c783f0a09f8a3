"""The named quantities of a plant, in physical units."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from plants.nameplate import IDEAL, Equipment

Array = NDArray[np.float64]

# An input is on once it is this share of its working range above its minimum.
ON_SHARE = 0.01
# A range of more than this many working ranges is in effect no limit.
WIDEST = 100
# Limits that allow over WIDE times what a scenario asks are never neared, and should decide no
# default. USUAL times what it asks stands in for them.
WIDE, USUAL = 10, 4


@dataclass(frozen=True)
class Input:
    """A manipulated input. `price` is the run's mean, in money per unit delivered per hour."""

    name: str
    min: float
    max: float
    nominal: float
    price: float = 0.0
    penalty: float = 0.0
    unit: str = ""
    equipment: Equipment = IDEAL
    #: How far it would have to move to meet the scenario alone.
    need: float = math.inf

    @cached_property
    def working_range(self) -> float:
        """Tolerances are shares of this, since a limit that is never reached does not widen it."""
        return min(self.max - self.min, self.need)

    @property
    def scale(self) -> float:
        """The unit to compute in: the range, or less if a limit is too far off to be a guide."""
        return min(self.max - self.min, WIDEST * self.need)

    @property
    def lowest_running(self) -> float:
        """The first stage or the minimum running level, or `min` if there is no gap."""
        stages = 0 if self.equipment.pwm_period else self.equipment.stages
        if stages:
            return self.max if stages == 1 else self.min + (self.max - self.min) / stages
        return self.min if self.equipment.min_running is None else self.equipment.min_running

    @cached_property
    def on_above(self) -> float:
        """The input is on above this value. Timers, start costs and audits all go by it."""
        running = [value for value in (self.lowest_running, self.nominal) if value > self.min]
        halfway = (min(running, default=math.inf) - self.min) / 2
        return self.min + min(ON_SHARE * self.working_range, halfway)

    @property
    def idle(self) -> float:
        """What it delivers while unavailable: `min`, or 0 if it works in both directions."""
        if self.equipment.absent:
            return self.nominal
        if self.equipment.switches or self.nominal == self.min:
            return self.min
        return min(max(0.0, self.min), self.max)

    def limits(self, available: Array) -> tuple[Array, Array]:
        """The least and the most that it can deliver, for each share that is available."""
        if self.equipment.stages and not self.equipment.pwm_period:
            available = np.floor(available * self.equipment.stages + 1e-6) / self.equipment.stages
        low, high = (self.idle + available * (end - self.idle) for end in (self.min, self.max))
        least = self.lowest_running
        runs = high >= least - 1e-6 * (least - self.min)
        return low, np.where(runs, high, self.min)


@dataclass(frozen=True)
class Output:
    """A measured output. `min` and `max` are limits that it should stay within, if it has any."""

    name: str
    nominal: float = 0.0
    penalty: float = 0.0
    min: float | None = None
    max: float | None = None
    unit: str = ""
    #: Whether the case states a setpoint. Without one, the setpoint is the nominal value.
    has_setpoint: bool = True
    #: The transmitter's low and high ends.
    range: tuple[float, float] | None = None
    #: Whether a limit follows a schedule. `min` and `max` are then the widest of the run.
    scheduled: bool = False
    #: Whether the forecast has its setpoint's future.
    announced: bool = False


@dataclass(frozen=True)
class Disturbance:
    name: str
    nominal: float = 0.0
    unit: str = ""


@dataclass(frozen=True)
class Variables:
    """A plant's sources are its inputs followed by its disturbances."""

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    disturbances: tuple[Disturbance, ...] = ()

    @property
    def source_names(self) -> list[str]:
        return [u.name for u in self.inputs] + [d.name for d in self.disturbances]

    @property
    def source_nominals(self) -> Array:
        nominals = [u.nominal for u in self.inputs] + [d.nominal for d in self.disturbances]
        return np.array(nominals, dtype=float)

    @property
    def output_nominals(self) -> Array:
        return np.array([y.nominal for y in self.outputs], dtype=float)
