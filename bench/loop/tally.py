"""Running totals over a run, updated a block of steps at a time so that the sums vectorise."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from plants.compiled import hot_kernel, inlined, kernel

# An input within this share of its range of a limit, or of rest, counts as being there.
NEAR = 1e-3
# A change of direction counts once the input has come back by this share of its range.
TURN = 5e-3


def _fields(names: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names.split()])


# Each record begins with its settings. Sums are over steps, and times are counted in steps.
OUTPUT = _fields(
    "band min max slack runaway "
    "iae ise peak outside violation_peak violation_time violation_integral final"
)
INPUT = _fields(
    "min max nominal direction "
    "final extreme heading usage squares spend travel roughness highest reversals"
)
EVENT = _fields("peak last_outside")
SHARED = _fields("last_begun handovers opposing shared saturated clipped")

# An input's zone has a byte for each of these, so that adding zones counts the inputs in each.
RAISES, LOWERS, REGULATES, CAN_RAISE, CAN_LOWER = (1 << 8 * byte for byte in range(5))
BYTE = 255


class Tally(NamedTuple):
    outputs: Any
    inputs: Any
    events: Any
    shared: Any
    #: Scratch space: for each step of a block, the summed zones and the input that began to act.
    zones: Any
    begun: Any


def _summing(function: Any) -> Any:
    return kernel(function, _nrt=False, fastmath=True)


@_summing
def _error_sums(y: Any, n: Any, setpoint: float, slope: float) -> tuple[float, float, float]:
    iae = ise = peak = 0.0
    for j in range(n):
        error = abs(setpoint + slope * np.int32(j) - y[j])
        iae += error
        ise += error * error
        peak = error if error > peak else peak
    return iae, ise, peak


@_summing
def _extent(values: Any, n: Any) -> tuple[float, float]:
    low = high = values[0]
    for j in range(n):
        low = values[j] if values[j] < low else low
        high = values[j] if values[j] > high else high
    return low, high


@_summing
def _input_sums(u: Any, n: Any, nominal: float, price: float, slope: float) -> Any:
    """u[0] is the value before the block."""
    usage = squares = spend = up = travel = roughness = 0.0
    for j in range(n):
        value = u[j + uint64(1)]
        move = value - u[j]
        usage += abs(value - nominal)
        squares += (value - nominal) ** 2
        spend += (price + slope * np.int32(j)) * value
        up += move if move > 0.0 else 0.0
        travel += abs(move)
        roughness += move * move
    return usage, squares, spend, up, travel, roughness


@hot_kernel
def tally_output(
    output: Any, event: Any, first: bool, y: Any, start: int, n: Any, setpoint: float, slope: float
) -> None:
    """Add the `n` steps from `start`. Only the `first` output counts towards the event."""
    iae, ise, peak = _error_sums(y, n, setpoint, slope)
    output.iae += iae
    output.ise += ise
    output.peak = max(output.peak, peak)
    output.final = y[n - uint64(1)]
    if first:
        event.peak = max(event.peak, peak)
        if peak > output.band:
            count = last = 0
            for j in range(n):
                outside = abs(setpoint + slope * np.int32(j) - y[j]) > output.band
                count += outside
                last = max(last, np.int64(j) * outside)
            output.outside += count
            event.last_outside = start + last
    if output.min > -np.inf or output.max < np.inf:
        for j in range(n):
            excess = max(output.min - y[j], y[j] - output.max)
            if excess > 0.0:
                output.violation_peak = max(output.violation_peak, excess)
                output.violation_integral += excess
                output.violation_time += excess > output.slack


@inlined
def _zone(own: Any, value: float) -> int:
    near = NEAR * (own.max - own.min)
    push = (value - own.nominal) * own.direction
    below_max, above_min = value < own.max - near, value > own.min + near
    forwards, backwards = own.direction > 0.0, own.direction < 0.0
    return (
        RAISES * (push > near)
        + LOWERS * (push < -near)
        + REGULATES * (below_max & above_min & (abs(value - own.nominal) > near))
        + CAN_RAISE * ((below_max & forwards) | (above_min & backwards))
        + CAN_LOWER * ((above_min & forwards) | (below_max & backwards))
    )


@inlined
def _follow(own: Any, value: float) -> None:
    """Count a reversal if `value` has come back far enough from the last extreme."""
    gone = value - own.extreme
    if gone * own.heading > 0.0:
        own.extreme = value
    elif abs(gone) > TURN * (own.max - own.min):
        own.reversals += own.heading != 0.0
        own.extreme, own.heading = value, np.sign(gone)


@inlined
def _add_zones(shared: Any, zones: int, steps: Any) -> None:
    if zones & BYTE * RAISES and zones & BYTE * LOWERS:
        shared.opposing += steps
    if zones & BYTE * REGULATES > REGULATES:
        shared.shared += steps
    if not (zones & BYTE * CAN_RAISE and zones & BYTE * CAN_LOWER):
        shared.saturated += steps


@hot_kernel
def tally_inputs(tally: Any, us: Any, n: Any, prices: Any, slopes: Any) -> None:
    """Row i of `us` holds input i from its column 1. Column 0 is free."""
    shared, steady_zones, mixed = tally.shared[0], 0, False
    for i in range(len(us)):
        own, u = tally.inputs[i], us[i]
        u[0] = before = own.final
        low, high = _extent(u, n + uint64(1))
        own.final, own.highest = u[n], max(own.highest, high - own.nominal, own.nominal - low)
        if low == high:  # most inputs stand still most of the time
            own.usage += n * abs(before - own.nominal)
            own.squares += n * (before - own.nominal) ** 2
            own.spend += n * before * (prices[i] + slopes[i] * (n - 1.0) / 2)
        else:
            usage, squares, spend, up, travel, roughness = _input_sums(
                u, n, own.nominal, prices[i], slopes[i]
            )
            own.usage += usage
            own.squares += squares
            own.spend += spend
            own.travel += travel
            own.roughness += roughness
            if up == 0.0 or up == travel:
                _follow(own, own.final)
            else:
                for j in range(n):
                    _follow(own, u[j + uint64(1)])

        zone = _zone(own, low)
        if zone == _zone(own, high) and (own.direction or low == high):
            steady_zones += zone
            continue
        if not mixed:
            mixed = True
            for j in range(n):
                tally.zones[j] = tally.begun[j] = 0
        zone = _zone(own, before)
        for j in range(n):
            earlier, zone = zone, _zone(own, u[j + uint64(1)])
            tally.zones[j] += zone
            if zone & ~earlier & REGULATES:
                tally.begun[j] = i + 1

    if not mixed:
        _add_zones(shared, steady_zones, n)
        return
    for j in range(n):
        _add_zones(shared, steady_zones + tally.zones[j], 1)
        if tally.begun[j] and tally.begun[j] != shared.last_begun:
            shared.handovers += shared.last_begun != 0.0
            shared.last_begun = tally.begun[j]
