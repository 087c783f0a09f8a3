"""The conditions that every controller of a case faces."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bench.loop.schedule import Schedule
from plants.hardware import Actuator, Sensor
from plants.plant import Plant
from plants.variables import Array


class Event(NamedTuple):
    """A step in a setpoint or a disturbance. It lasts until the next one."""

    start: int
    cause: str


@dataclass(frozen=True, eq=False)
class Experiment:
    #: The true plant, which may differ from the controllers' model.
    plant: Plant
    schedule: Schedule
    step: float
    hours_per_time_unit: float
    actuators: tuple[Actuator, ...]
    sensors: tuple[Sensor, ...]
    seed: tuple[int, ...]
    #: For each output: the error that counts as settled, and how far the inputs can move it.
    bands: Array
    spans: Array
    #: The span, or less where the limits are far wider than the scenario needs.
    sizes: Array
    #: How far from nominal it has run away.
    escapes: Array
    #: For each input: +1 if it raises the first output, −1 if it lowers it, or 0.
    directions: Array
    events: tuple[Event, ...] = ()

    @cached_property
    def pieces(self) -> tuple[Schedule, Any]:
        """The schedule in the types that the loop is compiled for, and each piece's event.

        Events are numbered from 1, and 0 is the time before the first.
        """
        starts, values, slopes = self.schedule
        starts, flat = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray
        events = np.array([event.start for event in self.events], np.int64)
        numbers = events.searchsorted(starts[:-1], "right").astype(np.int64, copy=False)
        return Schedule(starts, flat(values, float), flat(slopes, float)), numbers

    @property
    def columns(self) -> tuple[slice, slice, slice]:
        """Where the schedule has the setpoints, the disturbances and the prices."""
        variables = self.plant.variables
        ny, nd = len(variables.outputs), len(variables.disturbances)
        return slice(ny), slice(ny, ny + nd), slice(ny + nd, None)
