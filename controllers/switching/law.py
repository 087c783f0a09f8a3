"""One law for every structure. It reads the blocks from a table, which `assembly.py` writes.

Suggestions flow forwards to the inputs. Then each suggestion's excess over what became of it flows
back, so that every integrator tracks, however many selectors and cascades lie in its way.
"""

from typing import Any

from controllers.pi.action import clip, tracked
from controllers.pi.common import common_pi
from controllers.pi.relay import relay
from plants.compiled import hot_kernel, inlined

# A reading is two numbers in the table: one of these kinds, and an index or the constant.
CONSTANT, MEASUREMENT, SETPOINT, DISTURBANCE, COMMAND, WIRE = range(6)
SIGNAL, RATIO, PI, MIN, MAX, MID, SPLIT_RANGE, BATON = range(8)

# The table: two counts, a (wire, min, max) for each input, where each block starts, the blocks.
N_BLOCKS, N_INPUTS, INPUTS = range(3)
# A block: A is its measurement or flow, and B is its setpoint, ratio or value, within limits.
KIND, OUT, STATE, A, B, B_LOW, B_HIGH, OWN = 0, 1, 2, 3, 5, 7, 8, 9
GAIN, INTEGRAL_STEP, TRACKING, LOW, HIGH = range(OWN, OWN + 5)
# A selector goes on with its wires. A block with several outlets goes on with each one's two ends
# (where it lowers and raises the output most), and then the table of its own law.
COUNT, SEGMENTS, LISTED = range(OWN, OWN + 3)

# The state: room for one block's outlets, a value and an excess for each wire, the blocks' own.
EXCESS = 1
INTEGRAL, ERROR = range(2)


@hot_kernel
def read(p: Any, at: int, s: Any, y: Any, r: Any, d: Any, u: Any) -> float:
    kind = p[at]
    if kind == CONSTANT:
        return p[at + 1]
    index = int(p[at + 1])
    if kind == MEASUREMENT:
        return y[index]
    if kind == SETPOINT:
        return r[index]
    if kind == DISTURBANCE:
        return d[index]
    return u[index] if kind == COMMAND else s[index]


@inlined
def select(p: Any, row: int, s: Any) -> float:
    first, second = s[int(p[row + LISTED])], s[int(p[row + LISTED + 1])]
    if p[row + KIND] == MID:
        return clip(s[int(p[row + LISTED + 2])], min(first, second), max(first, second))
    for i in range(1, int(p[row + COUNT])):
        other = s[int(p[row + LISTED + i])]
        first = min(first, other) if p[row + KIND] == MIN else max(first, other)
    return first


@hot_kernel
def sequence(p: Any, row: int, s: Any, error: float) -> float:
    """Run a split range or baton block. Return the error if every outlet is spent, or else 0."""
    n, out, state = int(p[row + COUNT]), int(p[row + OUT]), int(p[row + STATE])
    table = row + LISTED + 2 * n
    # Their laws write inputs from index 0, so the state's first entries stand in for those.
    for i in range(n):
        s[i] = s[out + 2 * i]
    if p[row + KIND] == SPLIT_RANGE:
        common_pi(p, table, s, state, error, s)
    else:
        segments = int(p[row + SEGMENTS])
        relay(p, table, s, state + segments, segments, error, state, s)
    unmet = error
    for i in range(n):
        s[out + 2 * i] = s[i]
        if s[i] != p[row + LISTED + 2 * i + (1 if error > 0.0 else 0)]:
            unmet = 0.0
    return unmet


@hot_kernel
def run_blocks(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
    n_blocks, n_inputs = int(p[N_BLOCKS]), int(p[N_INPUTS])
    starts = INPUTS + 3 * n_inputs
    for block in range(n_blocks):
        row = int(p[starts + block])
        kind, out, state = p[row + KIND], int(p[row + OUT]), int(p[row + STATE])
        a = read(p, row + A, s, y, r, d, u)
        b = clip(read(p, row + B, s, y, r, d, u), p[row + B_LOW], p[row + B_HIGH])
        if kind == SIGNAL:
            s[out] = b
        elif kind == RATIO:
            s[out], s[state + 1] = a * b, a
        elif kind == PI:
            s[state + ERROR] = b - a
            suggestion = p[row + GAIN] * (b - a) + s[state + INTEGRAL]
            s[out] = clip(suggestion, p[row + LOW], p[row + HIGH])
        elif kind <= MID:
            s[out] = select(p, row, s)
        else:
            unmet = sequence(p, row, s, b - a)
            if p[row + B] == WIRE:
                s[int(p[row + B + 1]) + EXCESS] = unmet

    for i in range(n_inputs):
        at = INPUTS + 3 * i
        wire = int(p[at])
        u[i] = clip(s[wire], p[at + 1], p[at + 2])
        s[wire + EXCESS] = s[wire] - u[i]

    for block in range(n_blocks - 1, -1, -1):
        row = int(p[starts + block])
        kind, out, state = p[row + KIND], int(p[row + OUT]), int(p[row + STATE])
        used = s[out] - s[out + EXCESS]
        driver = int(p[row + B + 1]) if p[row + B] == WIRE else -1
        if kind == PI:
            error = s[state + ERROR]
            excess = p[row + GAIN] * error + s[state + INTEGRAL] - used
            s[state + INTEGRAL] += tracked(
                p[row + INTEGRAL_STEP] * error, excess, p[row + TRACKING]
            )
            if driver >= 0:  # the part of its setpoint that this controller could not act on
                s[driver + EXCESS] = excess / p[row + GAIN]
        elif kind == RATIO and driver >= 0:
            if s[state + 1] != 0.0:  # with no flow, the last ratio that had an effect stands
                s[state] = used / s[state + 1]
            s[driver + EXCESS] = s[driver] - s[state]
        elif MIN <= kind <= MID:
            for i in range(int(p[row + COUNT])):
                wire = int(p[row + LISTED + i])
                s[wire + EXCESS] = s[wire] - used
