"""Actuators and sensors that fall short of ideal. All sizes are in physical units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import uint64

from plants.compiled import inlined


@dataclass(frozen=True)
class Actuator:
    """The command passes through stiction, then backlash, then the rate limit.

    A sticking valve holds until the command is `stiction` away, and then jumps to it. `backlash` is
    the whole width of the play.
    """

    rate_limit: float = math.inf
    backlash: float = 0.0
    stiction: float = 0.0


@dataclass(frozen=True)
class Sensor:
    """The output passes through the lag, gains noise, and is rounded to a multiple of `quantum`.

    `noise` is a standard deviation. A new value is drawn every `noise_period`, or at every step.
    `nudge` is added to the output from step `nudge_from` on, to measure the loop's sensitivity.
    """

    lag: float = 0.0
    noise: float = 0.0
    noise_period: float = 0.0
    quantum: float = 0.0
    nudge: float = 0.0
    nudge_from: int = 0


ACTUATOR = np.dtype(
    [
        (name, np.float64)
        for name in ("largest_move", "play", "stiction", "stem", "slack", "position")
    ]
)
SENSOR = np.dtype(
    [(name, np.float64) for name in ("blend", "noise", "quantum", "lagged", "drawn", "nudge")]
    + [(name, np.uint64) for name in ("nudge_from", "period", "key", "draws")]
)


def actuators_at_rest(actuators: Sequence[Actuator], nominals: Any, step: float) -> Any:
    """Settings and states for `actuate`. Empty if all are ideal."""
    if all(actuator == Actuator() for actuator in actuators):
        return np.zeros(0, ACTUATOR)
    rows = [
        (actuator.rate_limit * step, actuator.backlash / 2, actuator.stiction, at, at, at)
        for actuator, at in zip(actuators, nominals, strict=True)
    ]
    return np.array(rows, ACTUATOR)


def sensors_at_rest(
    sensors: Sequence[Sensor], nominals: Any, step: float, seed: Sequence[int]
) -> Any:
    """Settings and states for `sense`. Empty if all are ideal."""
    if all(sensor == Sensor() for sensor in sensors):
        return np.zeros(0, SENSOR)
    keys = np.random.SeedSequence(seed).generate_state(len(sensors), np.uint64)
    rows = []
    for sensor, at, key in zip(sensors, nominals, keys, strict=True):
        blend = -math.expm1(-step / sensor.lag) if sensor.lag else 1.0
        period = max(1, round(sensor.noise_period / step))
        nudge = sensor.nudge, sensor.nudge_from
        rows.append((blend, sensor.noise, sensor.quantum, at, 0.0, *nudge, period, key, 0))
    return np.array(rows, SENSOR)


@inlined
def actuate(actuator: Any, command: float, low: float, high: float) -> float:
    """The actuator's position for this step."""
    if command <= low or command >= high:
        # A command at its limit seats the valve. Otherwise it could never close again.
        actuator.stem = actuator.slack = command
    elif abs(command - actuator.stem) > actuator.stiction:
        actuator.stem = command
        actuator.slack = min(max(actuator.slack, command - actuator.play), command + actuator.play)
    actuator.position = min(
        max(actuator.slack, actuator.position - actuator.largest_move),
        actuator.position + actuator.largest_move,
    )
    return actuator.position


@inlined
def _uniform(counter: Any) -> float:
    """SplitMix64: a number in (0, 1] that depends on the counter alone."""
    z = counter * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return (((z ^ (z >> uint64(31))) >> uint64(11)) + uint64(1)) * 2.0**-53


@inlined
def sense(sensor: Any, output: float, step_number: Any) -> float:
    """The measurement. Its noise depends on the seed and the step alone, so all see the same."""
    output += sensor.nudge if step_number >= sensor.nudge_from else 0.0
    sensor.lagged += sensor.blend * (output - sensor.lagged)
    if sensor.noise and step_number == sensor.draws * sensor.period:
        counter = sensor.key + uint64(2) * sensor.draws
        sensor.draws += uint64(1)
        radius = math.sqrt(-2 * math.log(_uniform(counter)))
        sensor.drawn = sensor.noise * radius * math.cos(math.tau * _uniform(counter + uint64(1)))
    reading = sensor.lagged + sensor.drawn
    return np.rint(reading / sensor.quantum) * sensor.quantum if sensor.quantum else reading
