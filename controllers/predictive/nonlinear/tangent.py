"""A nonlinear model and its latest linearisation, compiled.

A *point* is the states, the inputs, the disturbances, and a load on each input, all as scaled
deviations from rest. Its *values* are the states' rates, and then the outputs' deviations.
"""

import math
from typing import Any

from plants.jit.calls import call
from plants.jit.compiled import inner
from plants.jit.record import Matrix, Record
from plants.variables import Array

# This close to where it was taken, the tangent stands in for the model: it errs by the square.
NEAR = 3e-4
NUDGE = 1e-6


class Tangent(Record):
    #: The point at which it was taken, the values there, and a row of slopes for each entry.
    anchor: Array
    anchor_values: Array
    slopes: Matrix
    #: The physical value of each entry at rest, and its scale.
    origins: Array
    scales: Array
    #: The middle of each source's range.
    middles: Array
    n_states: int
    n_sources: int
    #: The entry that is each of the model's arguments, and the result that is each output.
    taken: list[int]
    places: list[int]
    output_nominals: Array
    #: What the inputs' loads add to the values. They act as their inputs do at rest, so that an
    #: estimate never takes an input out of its range.
    loading: Matrix
    #: The output that each of the last states follows, and the lag of that sensor.
    sensed: list[int]
    lags: Array
    #: Room to work in.
    arguments: Array
    results: Array
    nudged: Array
    nudged_values: Matrix
    #: The addresses of the model's two functions.
    rates: int = 0
    outputs: int = 0
    #: A call to Python sets `calling`, and Python clears it unless Ctrl-C was pressed.
    in_python: bool = False
    calling: bool = False
    #: Today's, which holds over the whole prediction, as a measured disturbance does.
    time: float = 0.0
    #: How often it has been taken.
    count: int = 0


@inner
def evaluate(tangent: Tangent, point: Any, values: Any) -> bool:
    """Whether the model is defined there."""
    n, scales, results = tangent.n_states, tangent.scales, tangent.results
    n_plant, total = n - len(tangent.sensed), 0.0
    for which in range(n_plant == 0, 2):
        if tangent.calling:
            return False
        tangent.arguments[0] = tangent.time
        for k in range(len(tangent.taken)):
            i = tangent.taken[k]
            tangent.arguments[1 + k] = tangent.origins[i] + scales[i] * point[i]
        tangent.calling = tangent.in_python
        call(tangent.outputs if which else tangent.rates, (tangent.arguments, results))
        total += results[0]  # NaN if it raised
        for i in range(0 if which else n_plant):
            values[i] = results[i] / scales[i]
    for j in range(len(tangent.places)):
        values[n + j] = results[tangent.places[j]] - tangent.output_nominals[j]
    for k in range(len(tangent.sensed)):
        values[n_plant + k] = 0.0
    for row in range(len(values)):
        for i in range(len(tangent.loading)):
            values[row] += tangent.loading[i, row] * point[n + tangent.n_sources + i]
        total += values[row]
    for k in range(len(tangent.sensed)):
        state, row = n_plant + k, n + tangent.sensed[k]
        values[state] = (values[row] / scales[state] - point[state]) / tangent.lags[k]
        values[row] = point[state] * scales[state]
    return math.isfinite(total) and not tangent.calling


@inner
def distance(tangent: Tangent, point: Any) -> float:
    """From the anchor. The loads act linearly, and so do not count."""
    furthest = 0.0
    for i in range(tangent.n_states + tangent.n_sources):
        furthest = max(furthest, abs(point[i] - tangent.anchor[i]))
    return furthest


@inner
def extrapolate(tangent: Tangent, point: Any, values: Any) -> None:
    for row in range(len(values)):
        values[row] = tangent.anchor_values[row]
    for i in range(len(point)):
        away = point[i] - tangent.anchor[i]
        for row in range(len(values)):
            values[row] += tangent.slopes[i, row] * away


@inner
def linearise(tangent: Tangent, point: Any) -> bool:
    """By differences. Where the model is not defined, the tangent stays as it was."""
    nudged, found, count = (
        tangent.nudged,
        tangent.nudged_values,
        tangent.n_states + tangent.n_sources,
    )
    for i in range(len(point)):
        nudged[i] = point[i]
    if not evaluate(tangent, nudged, found[count]):
        return False
    for i in range(count):
        # Towards the middle of an input's range, since what lies beyond a limit does not count.
        nudge = NUDGE * max(1.0, abs(point[i]))
        if i >= tangent.n_states and point[i] > tangent.middles[i - tangent.n_states]:
            nudge = -nudge
        nudged[i] = point[i] + nudge
        if not evaluate(tangent, nudged, found[i]):
            nudge, nudged[i] = -nudge, point[i] - nudge
            if not evaluate(tangent, nudged, found[i]):
                return False
        nudged[i] = point[i]
        for row in range(len(tangent.anchor_values)):
            found[i, row] = (found[i, row] - found[count, row]) / nudge
    for row in range(len(tangent.anchor_values)):
        tangent.anchor_values[row] = found[count, row]
        for i in range(count):
            tangent.slopes[i, row] = found[i, row]
    for i in range(len(point)):
        tangent.anchor[i] = point[i]
    tangent.count += 1
    return True
