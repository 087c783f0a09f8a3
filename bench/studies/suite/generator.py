"""The suite's plants. Published scores rest on them, so any change needs a new VERSION."""

import math
import operator
import random
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

VERSION = 2
DYNAMICS = ("lag-dominant", "delay-dominant", "integrating", "inverse-response")
# Loops with few inputs are the more common, and one with six costs most to tune.
INPUT_COUNTS = (2, 3, 4, 5, 2, 3, 6, 2, 4, 3, 2, 5, 4, 3, 2)
# How far all the inputs together move the output, or an integrator in ten minutes.
SPAN = 100.0
# Between the largest and the smallest of unequal gains or speeds.
UNEQUAL = {"gains": (3.0, 8.0), "speeds": (2.5, 5.0)}
# The measurement's standard deviation.
NOISE = {"low": (0.02, 0.1), "high": (0.1, 0.5)}
LEVELS = 8
# One change in so many is a load. Without any, a controller would be best with no feedback at all.
LOAD_EVERY = {"load": 1, "both": 2, "setpoint": 4}
# The grid has this many steps in the fastest loop time, and each clock so many in a sample.
STEPS_PER_LOOP = 10
CLOCKS = {"fast": 1, "slow": 5}


class Plant(NamedTuple):
    features: dict[str, Any]
    #: The case that is scored, and the same plant with another scenario and noise to tune on.
    scored: dict[str, Any]
    training: dict[str, Any]
    #: The same with every level at the low end of its range, and at the high end.
    lowest: dict[str, Any]
    highest: dict[str, Any]

    def sample_time(self, clock: str) -> float:
        return _rounded(CLOCKS[clock] * self.scored["step"])


class _Level(NamedTuple):
    """A demand on the inputs, somewhere from `low` to `high`, and how long it lasts."""

    low: float
    high: float
    steps: int


class _Draws:
    """Only `random()` is used, whose sequence Python keeps the same in every version."""

    def __init__(self, *key: int) -> None:
        self.unit = random.Random(" ".join(map(str, key))).random

    def between(self, low: float, high: float) -> float:
        """Evenly on a log scale."""
        return float(low * (high / low) ** self.unit())

    def choice(self, options: Sequence[Any]) -> Any:
        return options[int(len(options) * self.unit())]

    def factors(self, count: int, unequal: tuple[float, float] | None) -> list[float]:
        """From 1 up. Unequal ones reach the whole of their ratio."""
        ratio = self.between(*unequal) if unequal else 1.0
        powers = [0.0, 1.0, *(self.unit() for _ in range(count - 2))]
        return [ratio**power for power in sorted(powers, key=lambda _: self.unit())]


def plant_name(number: int) -> str:
    return f"plant-{number + 1:03d}"


def generate(seed: int, number: int) -> Plant:
    """Any sixty in a row have each kind of dynamics with each number of inputs."""
    draw = _Draws(VERSION, seed, number)
    dynamics, count = DYNAMICS[number % len(DYNAMICS)], INPUT_COUNTS[number % len(INPUT_COUNTS)]
    # A setpoint alone asks nothing lasting of the inputs of an integrator.
    scenarios = tuple(LOAD_EVERY)[: 2 if dynamics == "integrating" else 3]
    features = {
        "dynamics": dynamics,
        "inputs": count,
        "sides": draw.choice(("one", "both")),
        "gains": draw.choice(("equal", "unequal")),
        "speeds": draw.choice(("equal", "unequal")),
        "scenario": draw.choice(scenarios),
    }
    for name in ("at_split", "saturation", "sensor_lag", "model_error"):
        features[name] = draw.unit() < 0.4
    features["noise"] = draw.choice(tuple(NOISE))
    body, levels = _plant(draw, features)
    duration = _time(STEPS_PER_LOOP + sum(level.steps for level in levels), body["step"])
    head = {"name": plant_name(number), "time_unit": "min", "duration": duration}
    cases = []
    lowest = [level._replace(high=level.low) for level in levels]
    highest = [level._replace(low=level.high) for level in levels]
    for noise_seed, ranges in ((0, levels), (1, levels), (1, lowest), (1, highest)):
        setpoint, load = _scenario(draw, features, ranges, body["step"])
        outputs = {"y": body["outputs"]["y"] | {"setpoint": setpoint}}
        loads = {"load": body["disturbances"]["load"] | {"value": load}}
        scenario_keys = {"seed": 2 * number + noise_seed, "outputs": outputs, "disturbances": loads}
        cases.append(head | body | scenario_keys)
    return Plant(features, *cases)


def _plant(draw: _Draws, features: dict[str, Any]) -> tuple[dict[str, Any], list[_Level]]:
    """The case's tables, and the levels of its scenarios."""
    count, dynamics = features["inputs"], features["dynamics"]
    sizes, slowness = (
        draw.factors(count, ratios if features[name] == "unequal" else None)
        for name, ratios in UNEQUAL.items()
    )
    n_lowering = draw.choice(range(1, count)) if features["sides"] == "both" else 0
    shape, loop_time, settling = _shape(draw, dynamics)

    # The price of a unit of effect rises outwards on each side, which sets the order of use.
    costs = _rising(draw, n_lowering)[::-1] + _rising(draw, count - n_lowering)
    inputs, reaches = {}, []
    for i in range(count):
        gain = _rounded(SPAN * sizes[i] / sum(sizes) / 100) * (-1 if i < n_lowering else 1)
        inputs[f"u{i + 1}"] = {
            "min": 0,
            "max": 100,
            "unit": "%",
            "price": _rounded(costs[i] * abs(gain)),
            "effect": {"y": _effect(shape, gain, slowness[i])},
        }
        if features["model_error"]:
            errors = {key: round(0.5 * draw.unit() - 0.25, 2) for key in ("gain", "lag", "delay")}
            inputs[f"u{i + 1}"]["error"] = errors
            gain *= 1 + errors["gain"]
        reaches.append(100 * abs(gain))
    splits = [*accumulate(reaches, initial=-sum(reaches[:n_lowering]))]

    # The penalty makes an error of this share of the span worth a unit of effect.
    tolerated = draw.between(0.01, 0.05) * SPAN
    output: dict[str, Any] = {"penalty": _rounded(sum(costs) / count / (2 * tolerated))}
    step = float(f"{loop_time / STEPS_PER_LOOP:.2g}")
    noise = _rounded(draw.between(*NOISE[features["noise"]]))
    output["sensor"] = {"noise": noise, "noise_period": step}
    if features["sensor_lag"]:
        output["sensor"]["lag"] = _rounded(draw.between(0.1, 0.5) * loop_time)
    typical = math.sqrt(max(slowness))
    load = {"gain": 1.0, "lag": _rounded(typical * loop_time * draw.between(1, 4))}
    if dynamics == "integrating":
        load = {"gain": 0.1, "integrating": True, "lag": _rounded(load["lag"] / 4)}
    tables = {
        "step": step,
        "outputs": {"y": output},
        "inputs": inputs,
        "disturbances": {"load": {"effect": {"y": load}}},
    }
    # One step past whole slow samples, so that the changes fall all over that clock's period.
    sample = CLOCKS["slow"]
    holds = [sample * round(settling * factor**0.75 / step / sample) + 1 for factor in slowness]
    return tables, _levels(draw, features, splits, holds)


def _levels(
    draw: _Draws, features: dict[str, Any], splits: list[float], holds: list[int]
) -> list[_Level]:
    """They go up and down again, and call on every input. Inputs hand over at `splits`.

    Both scenarios share them, as a tuning can only suit the kind of duty that it has seen.
    """
    count = len(holds)
    levels = []
    for i in [*range(count), *(draw.choice(range(count)) for _ in range(LEVELS - count))]:
        width = splits[i + 1] - splits[i]
        low = splits[i] + (0.15 + 0.4 * draw.unit()) * width
        levels.append(_Level(low, low + 0.3 * width, holds[i]))
    if features["at_split"]:
        i = draw.choice(range(1, count))
        levels[-1] = _Level(splits[i], splits[i], max(holds[i - 1], holds[i]))
    if features["saturation"]:
        beyond = splits[-1] + 0.1 * (splits[-1] - splits[-2])
        levels[-2] = _Level(beyond, beyond, holds[-1])
    ways: tuple[list[_Level], ...] = [], []
    for level in sorted(levels):
        draw.choice(ways).append(level)
    return ways[0] + ways[1][::-1]


def _rising(draw: _Draws, count: int) -> list[float]:
    return [*accumulate((draw.between(1.3, 2.0) for _ in range(count)), operator.mul)]


def _shape(draw: _Draws, dynamics: str) -> tuple[dict[str, Any], float, float]:
    """The fastest input's path, about its loop time, and how long its loop takes to settle."""
    if dynamics == "lag-dominant":
        delay = draw.between(0.5, 2.0)
        second = delay * draw.between(0.2, 1.0)
        return {"lag": [10.0, second], "delay": delay}, 2 * delay + second, 20 + 16 * delay
    if dynamics == "delay-dominant":
        delay = draw.between(2.0, 6.0)
        return {"lag": [2.0], "delay": delay}, 2 * delay, 12 * delay
    if dynamics == "integrating":
        delay, lag = draw.between(0.3, 1.0), draw.between(0.3, 1.0)
        shape = {"integrating": True, "lag": [lag], "delay": delay}
        return shape, 2 * delay + lag, 15 * (2 * delay + lag)
    lead = draw.between(1.0, 4.0)
    return {"lag": [10.0, 2.0], "lead": -lead, "delay": 0.5}, 2 * lead + 3, 30 + 14 * lead


def _effect(shape: dict[str, Any], gain: float, slowness: float) -> dict[str, Any]:
    effect = shape | {"gain": gain, "lag": [_rounded(lag * slowness) for lag in shape["lag"]]}
    effect |= {key: _rounded(shape[key] * slowness) for key in ("delay", "lead") if key in shape}
    return effect | ({"gain": _rounded(gain / 10)} if "integrating" in shape else {})


def _scenario(
    draw: _Draws, features: dict[str, Any], levels: list[_Level], step: float
) -> tuple[Any, Any]:
    """The setpoint and the load, which make a demand within each level in turn."""
    kind = features["scenario"]
    setpoints, loads, setpoint, load, start = [], [], 0.0, 0.0, STEPS_PER_LOOP
    for number, (low, high, steps) in enumerate(levels):
        time, demand = _time(start, step), low + draw.unit() * (high - low)
        if features["dynamics"] == "integrating":
            loads.append([time, round(-demand, 3)])
            if kind == "both":
                wanted = _rounded((-1) ** number * draw.between(0.03, 0.045) * SPAN)
                setpoints.append([_time(start + steps // 2, step), wanted])
        elif number % LOAD_EVERY[kind]:
            setpoints.append([time, setpoint := round(demand + load, 3)])
        else:
            loads.append([time, load := round(setpoint - demand, 3)])
        start += steps
    return {"steps": setpoints} if setpoints else 0.0, {"steps": loads} if loads else 0.0


def _time(steps: int, step: float) -> float:
    return round(steps * step, 6)


def _rounded(value: float) -> float:
    """Short enough to read, and the same on every machine."""
    return float(f"{value:.3g}")
