"""Running totals over a run, updated a block of steps at a time so that the sums vectorise."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numba import uint64

from bench.loop.experiment import Experiment
from plants.jit.compiled import inlined, inner
from plants.jit.lanes import larger, smaller
from plants.variables import Array, Input, Output

# An input within this share of its working range of a limit, or of rest, counts as being there.
NEAR = 0.01
# A change of direction counts once the input has come back by this share of its working range.
TURN = 5e-3
# A limit counts as violated, for the time, beyond this share of the output's band.
SLACK = 0.1


def _fields(names: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names.split()])


# Each record begins with its settings. Sums are over steps, and times are counted in steps.
OUTPUT = _fields(
    "band min max min_column max_column slack runaway "
    "iae ise peak outside violation_peak violation_time violation_integral final"
)
INPUT = _fields(
    "min max nominal direction working_range on_above "
    "final dragged heading usage squares spend travel roughness highest reversals starts peak_mean"
)
EVENT = _fields("peak last_outside")
SHARED = _fields(
    "last_begun handovers opposing shared saturated clipped opposing_in_manual shared_in_manual"
)
#: The fields that say where a run is. All others are settings or sums.
STATE = frozenset(("final", "dragged", "heading", "last_begun"))

# An input's zone has a byte for each of these, so that adding zones counts the inputs in each.
RAISES, LOWERS, REGULATES, CAN_RAISE, CAN_LOWER = (1 << 8 * byte for byte in range(5))
BYTE = 255


class Tally(NamedTuple):
    outputs: Any
    inputs: Any
    events: Any
    shared: Any
    #: For each input and each step of a block, the least and the most available.
    reach: Array
    #: Scratch space: for each step of a block, the summed zones and the input that began to act.
    #: A run that has no room for zones leaves the inputs' sums alone.
    zones: Any
    begun: Any


#: The records of the outputs and the inputs before a run. A tuning repeats one experiment.
_AT_START: WeakKeyDictionary[Experiment, tuple[bytes, bytes]] = WeakKeyDictionary()


def new_tally(experiment: Experiment, block: int) -> Tally:
    if experiment not in _AT_START:
        variables = experiment.plant.variables
        bands, escapes = experiment.bands.tolist(), experiment.escapes.tolist()
        sizes = zip(variables.outputs, bands, escapes, strict=True)
        rows = [(band, *_limits(y, experiment), SLACK * band, escape) for y, band, escape in sizes]
        directed = zip(variables.inputs, experiment.directions.tolist(), strict=True)
        settings = [_input_settings(u, way) for u, way in directed]
        _AT_START[experiment] = _from_settings(OUTPUT, rows), _from_settings(INPUT, settings)
    outputs, inputs = map(np.frombuffer, map(bytearray, _AT_START[experiment]), (OUTPUT, INPUT))
    events = np.zeros(len(experiment.events) + 1, EVENT)
    events["last_outside"] = -1
    scratch = np.empty(block, np.int64), np.empty(block, np.int64)
    limits = [(u.min, u.max) for u in experiment.plant.variables.inputs]
    reach = np.array(limits, float)[..., None].repeat(block, axis=2)
    return Tally(outputs, inputs, events, np.zeros(1, SHARED), reach, *scratch)


def _input_settings(u: Input, direction: float) -> tuple[float, ...]:
    """And its final value before the run, which is the nominal one."""
    return u.min, u.max, u.nominal, direction, u.working_range, u.on_above, u.nominal


def _from_settings(kind: Any, rows: list[tuple[float, ...]]) -> bytes:
    """Records that begin with these values, and are zero from there on."""
    zeros = (0.0,) * (len(kind) - len(rows[0]))
    return np.array([row + zeros for row in rows], float).tobytes()


def _limits(y: Output, experiment: Experiment) -> tuple[float, ...]:
    """And their columns of the schedule, or 0."""
    columns = [0, 0]
    if y.scheduled:
        columns = [experiment.extras.get(f"{side}:{y.name}", 0) for side in ("min", "max")]
    return -np.inf if y.min is None else y.min, np.inf if y.max is None else y.max, *columns


@inlined
def on_line(value: float, slope: float, j: Any) -> float:
    """After `j` steps. Most lines are level, and the compiler makes a quicker loop for those."""
    return value + slope * np.int32(j) if slope else value


def _summing(function: Any) -> Any:
    return inner(function, fastmath=True)


@_summing
def _error_sums(y: Any, n: Any, setpoint: float, slope: float) -> tuple[float, float, float]:
    iae = ise = peak = 0.0
    for j in range(n):
        error = abs(on_line(setpoint, slope, j) - y[j])
        iae += error
        ise += error * error
        peak = larger(peak, error)
    return iae, ise, peak


@_summing
def _extent(values: Any, n: Any) -> tuple[float, float]:
    """Of the first `n` values and the next."""
    low = high = values[n]
    half = n >> uint64(1)
    for j in range(n - half):  # two at a time, for less of the loop's own work
        first, second = values[j], values[half + j]
        low, high = smaller(low, smaller(first, second)), larger(high, larger(first, second))
    return low, high


@_summing
def _input_sums(u: Any, n: Any, nominal: float, price: float, slope: float) -> Any:
    """u[0] is the value before the block."""
    usage = squares = spend = up = travel = roughness = 0.0
    for j in range(n):
        value = u[j + uint64(1)]
        move = value - u[j]
        usage += abs(value - nominal)
        squares += (value - nominal) * (value - nominal)
        spend += on_line(price, slope, j) * value
        up += move if move > 0.0 else 0.0
        travel += abs(move)
        roughness += move * move
    return usage, squares, spend, up, travel, roughness


@inner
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
                outside = abs(on_line(setpoint, slope, j) - y[j]) > output.band
                count += outside
                last = max(last, np.int64(j) * outside)
            output.outside += count
            event.last_outside = start + last


@inlined
def tally_limits(output: Any, y: Any, n: Any, signals: Any, slopes: Any) -> None:
    if output.min > -np.inf or output.max < np.inf:
        below, above = uint64(output.min_column), uint64(output.max_column)
        low, low_slope = (signals[below], slopes[below]) if below else (output.min, 0.0)
        high, high_slope = (signals[above], slopes[above]) if above else (output.max, 0.0)
        for j in range(n):
            since = np.int32(j) if low_slope or high_slope else 0
            excess = max(low + low_slope * since - y[j], y[j] - (high + high_slope * since))
            if excess > 0.0:
                output.violation_peak = max(output.violation_peak, excess)
                output.violation_integral += excess
                output.violation_time += excess > output.slack


@inlined
def _marks(sums: Any) -> Any:
    """What decides an input's zone, as plain numbers that a loop can keep in registers."""
    near = NEAR * sums.working_range
    forwards, backwards = np.int64(sums.direction > 0.0), np.int64(sums.direction < 0.0)
    return (
        (near, sums.nominal - near, sums.nominal + near),
        (RAISES * forwards + LOWERS * backwards, LOWERS * forwards + RAISES * backwards),
        (
            CAN_RAISE * forwards + CAN_LOWER * backwards,
            CAN_LOWER * forwards + CAN_RAISE * backwards,
        ),
    )


@inlined
def _zone(marks: Any, least: float, most: float, value: float) -> int:
    (near, under, over), (above_rest, below_rest), (below_top, above_bottom) = marks
    bottom, top = least + near, most - near
    inside = (value > bottom) & (value < top) & ((value < under) | (value > over))
    return (
        (above_rest if value > over else 0)
        + (below_rest if value < under else 0)
        + (below_top if value < top else 0)
        + (above_bottom if value > bottom else 0)
        + (REGULATES if inside else 0)
    )


@inner
def _count_reversals(sums: Any, u: Any, first: Any, last: Any) -> None:
    """`dragged` follows the input with a play of one turn, and so has no small reversals."""
    turn, end = TURN * sums.working_range, last + uint64(1)
    while not sums.heading and first < end:
        if abs(u[first] - sums.nominal) > turn:
            sums.heading = 1.0 if u[first] > sums.nominal else -1.0
            sums.dragged = u[first] - (turn if sums.heading > 0.0 else 0.0)
        first += uint64(1)
    dragged, rising, count = sums.dragged, sums.heading > 0.0, 0
    for j in range(first, end):  # without a branch, which no processor could predict under noise
        pulled, pushed = u[j] - turn, u[j]
        now = (pulled > dragged) | (rising & (pushed >= dragged))
        dragged = dragged if dragged > pulled else pulled
        dragged = dragged if dragged < pushed else pushed
        rising, count = now, count + (now != rising)
    if sums.heading:
        sums.dragged, sums.heading = dragged, 1.0 if rising else -1.0
        sums.reversals += count


@inner
def _add_zones(zones: Any, begun: Any, number: int, marks: Any, reach: Any, u: Any, n: Any) -> int:
    """Returns how often the input begins to regulate. Where it does, `begun` gets its `number`."""
    count = 0
    for j in range(n):
        least, most = reach[0, j], reach[1, j]
        zone = _zone(marks, least, most, u[j + uint64(1)])
        zones[j] += zone
        begins = zone & ~_zone(marks, least, most, u[j]) & REGULATES != 0
        begun[j] = max(begun[j], number if begins else 0)
        count += begins
    return count


@inner
def _count_zones(shared: Any, zones: Any, steady: int, n: Any, weight: Any) -> None:
    opposing = several = saturated = 0
    for j in range(n):
        zone = zones[j] + steady
        opposing += (zone & BYTE * RAISES != 0) & (zone & BYTE * LOWERS != 0)
        several += zone & BYTE * REGULATES > REGULATES
        saturated += (zone & BYTE * CAN_RAISE == 0) | (zone & BYTE * CAN_LOWER == 0)
    shared.opposing += weight * opposing
    shared.shared += weight * several
    shared.saturated += weight * saturated


@inner
def tally_inputs(tally: Tally, us: Any, n: Any, signals: Any, slopes: Any, prices: int) -> None:
    """Row i of `us` holds input i from its column 1, and its price is signal `prices` + i."""
    shared, steady_zones, mixed, one = tally.shared[0], np.int64(0), False, uint64(1)
    beginnings = 0
    for i in range(len(us)):
        sums, u = tally.inputs[i], us[i]
        price, slope = signals[uint64(prices + i)], slopes[uint64(prices + i)]
        u[0] = before = sums.final
        low, high = _extent(u, n)
        sums.final, sums.highest = u[n], max(sums.highest, high - sums.nominal, sums.nominal - low)
        if low == high:  # most inputs stand still most of the time
            sums.usage += n * abs(before - sums.nominal)
            sums.squares += n * ((before - sums.nominal) * (before - sums.nominal))
            sums.spend += n * before * (price + slope * (n - 1.0) / 2)
        else:
            usage, squares, spend, up, travel, roughness = _input_sums(
                u, n, sums.nominal, price, slope
            )
            sums.usage += usage
            sums.squares += squares
            sums.spend += spend
            sums.travel += travel
            sums.roughness += roughness
            one_way = up == 0.0 or up == travel
            _count_reversals(sums, u, n if one_way else one, n)
            off, starts = sums.on_above, 0
            for j in range(n if low <= off < high else uint64(0)):
                starts += (u[j] <= off) & (u[j + one] > off)
            sums.starts += starts

        marks, reach = _marks(sums), tally.reach[i]
        least, most = reach[0, 0], reach[1, 0]
        # Within a block, the availability only rises or only falls.
        moving = least != reach[0, n - one] or most != reach[1, n - one]
        zone = _zone(marks, least, most, low)
        steady = zone == _zone(marks, least, most, high) and (sums.direction != 0.0 or low == high)
        if steady and not moving:
            steady_zones += zone
            continue
        if not mixed:
            mixed = True
            for j in range(n):
                tally.zones[j] = tally.begun[j] = 0
        beginnings += _add_zones(tally.zones, tally.begun, i + 1, marks, reach, u, n)

    if not mixed:
        tally.zones[0] = 0
        _count_zones(shared, tally.zones, steady_zones, one, n)
        return
    _count_zones(shared, tally.zones, steady_zones, n, one)
    for j in range(n if beginnings else uint64(0)):
        if tally.begun[j] and tally.begun[j] != shared.last_begun:
            shared.handovers += shared.last_begun != 0.0
            shared.last_begun = tally.begun[j]
