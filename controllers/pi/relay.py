"""The baton's law: a PI controller for each segment, of which only the holder moves its input."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.design.order import Segment
from controllers.design.simc import PI
from controllers.pi.action import clamped, clip, counted, tracked
from plants.compiled import inlined
from plants.variables import Array

TRACKING, CLAMP, WAIT, ROWS = range(4)
INPUT, START, END, LOW, HIGH, GAIN, INTEGRAL_STEP = range(7)
ROW = 7
# Each segment's bias is kept inside its integral.
HOLDER, WAITED, INTEGRALS = range(3)


def default_tracking_gain(tunings: Sequence[PI]) -> float:
    return 2 / min(pi.integral_time for pi in tunings)


def relay_tables(
    segments: Sequence[Segment],
    tunings: Sequence[PI],
    sample_time: float,
    tracking_gain: float | None,
    clamp: bool,
    wait: float,
) -> tuple[Array, Array]:
    """The parameters and the resting state for `relay`. Without a tracking gain, it resets."""
    # Tracking faster than one sample would overshoot.
    tracking = -1.0 if tracking_gain is None else min(tracking_gain * sample_time, 1.0)
    rows = [
        [
            s.input,
            s.start,
            s.end,
            *sorted((s.start, s.end)),
            pi.gain,
            pi.integral_gain * sample_time,
        ]
        for s, pi in zip(segments, tunings, strict=True)
    ]
    holder = next((i for i, s in enumerate(segments) if s.raises), len(segments) - 1)
    resting = [s.start if s.raises else s.end for s in segments]
    head = [tracking, float(clamp), round(wait / sample_time)]
    return np.concatenate([head, *rows]), np.array([holder, 0.0, *resting])


@inlined
def relay(p: Any, table: int, s: Any, state: int, n: int, error: float, added: int, u: Any) -> None:
    """Segment i acts on `error` + s[added + i]. `u` holds the last command."""
    resets = p[table + TRACKING] < 0.0
    holder, integrals = counted(s[state + HOLDER]), state + INTEGRALS
    passes = 0
    while True:
        row = table + ROWS + ROW * holder
        own_error = error + s[added + holder]
        suggestion = p[row + GAIN] * own_error + s[integrals + holder]
        if p[row + LOW] <= suggestion <= p[row + HIGH]:
            value = u[counted(p[row + INPUT])] = suggestion
            excess = s[state + WAITED] = 0.0
            break
        value = u[counted(p[row + INPUT])] = clip(suggestion, p[row + LOW], p[row + HIGH])
        excess = suggestion - value
        # Strictly beyond: with the paper's ≤, two inputs at rest pass the baton for ever.
        upwards = excess * p[row + GAIN] > 0.0
        receiver = holder + 1 if upwards else holder - 1
        if receiver < 0 or receiver == n:
            s[state + WAITED] = 0.0
            break
        if s[state + WAITED] < p[table + WAIT]:
            s[state + WAITED] += 1.0
            break
        if passes == 2 * n:  # two tracking neighbours can each point at the other
            break
        passes += 1
        holder = receiver
        s[state + HOLDER], s[state + WAITED] = holder, 0.0
        if resets:
            s[integrals + holder] = p[table + ROWS + ROW * holder + (START if upwards else END)]

    if resets:
        s[integrals + holder] += clamped(
            p[row + INTEGRAL_STEP] * own_error, excess * p[table + CLAMP]
        )
        return
    for i in range(n):
        row = table + ROWS + ROW * i
        own_error = error + s[added + i]
        sits_at = value if i == holder else p[row + (END if i < holder else START)]
        excess = p[row + GAIN] * own_error + s[integrals + i] - sits_at
        s[integrals + i] += tracked(p[row + INTEGRAL_STEP] * own_error, excess, p[table + TRACKING])
