"""One PI controller over a split range block: its design (steps S4, S6 and S7) and its law."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.design.margins import margins
from controllers.design.order import Segment
from controllers.design.simc import HIGHEST_MS, PI
from controllers.pi.action import clamped, clip
from controllers.pi.ladder import ROW, Ladder, place
from plants.compiled import inlined
from plants.variables import Array

GAIN, INTEGRAL_STEP, LOWEST, HIGHEST, LADDER = range(5)


@dataclass(frozen=True)
class CommonPI:
    """v = gain · (e + ∫e dt / integral_time) spans 1 across the ladder, and is 0 at rest."""

    gain: float
    integral_time: float
    ladder: Ladder

    @property
    def slopes(self) -> Array:
        travels = [segment.end - segment.start for segment in self.ladder.segments]
        return travels / np.diff(self.ladder.edges).ravel()

    def loops(self, problem: Problem) -> list[tuple[int, PI]]:
        """The PI controller that each segment's input really gets."""
        return [
            (s.input, PI(slope * self.gain, self.integral_time, problem.tunings[s.input].loop_time))
            for s, slope in zip(self.ladder.segments, self.slopes, strict=True)
        ]

    def table(self, sample_time: float) -> Array:
        """What `common_pi` reads. It ends with the signal at which each segment ends."""
        ladder, step = self.ladder, self.gain * sample_time / self.integral_time
        head = [self.gain, step, ladder.lowest, ladder.highest]
        return np.concatenate([head, ladder.table, ladder.edges[:, 1]])


def design_common_pi(
    problem: Problem,
    segments: Sequence[Segment],
    integral_time: float | None = None,
    matching: str = "slow",
    equal_shares: bool = False,
    gap: float = 0.0,
) -> CommonPI:
    tunings = [problem.tunings[segment.input] for segment in segments]
    if integral_time is None:
        shortest = min(pi.integral_time for pi in tunings)
        integral_time = shortest if matching == "fast" else _safe_integral_time(problem, segments)
    # The gain that each input should get: Eq. 3 matches Kc, and Eq. 4 matches Kc / τI.
    wanted = [pi.gain if matching == "slow" else pi.integral_gain * integral_time for pi in tunings]
    # The error that takes each segment through its travel. Together they span v (Eq. 7).
    bands = np.abs([segment.end - segment.start for segment in segments] / np.array(wanted))
    if equal_shares:
        bands[:] = bands.max()  # no input may get more gain than it can take
    room = 1 - gap * (len(segments) - 1)
    gain = room / bands.sum()
    if room <= 0 or -gap >= gain * bands.min():
        name, limit = (
            ("deadband", 1 / (len(bands) - 1)) if gap > 0 else ("overlap", gain * bands.min())
        )
        raise SettingError(f"{name} = {abs(gap):g} swallows a segment. Keep it below {limit:.2g}.")
    return CommonPI(float(gain), integral_time, Ladder(problem.inputs, segments, gain * bands, gap))


def _safe_integral_time(problem: Problem, segments: Sequence[Segment]) -> float:
    """The shortest of the inputs' own range of τI that leaves every loop robust."""
    loops = [(problem.paths[i], problem.tunings[i]) for i in {s.input for s in segments}]
    limits = [
        max(HIGHEST_MS, 1.1 * margins(path, pi.gain, pi.integral_time).ms) for path, pi in loops
    ]
    times = [pi.integral_time for _, pi in loops]
    for time in np.geomspace(min(times), max(times), 13):
        if all(
            time >= pi.integral_time or margins(path, pi.gain, time).ms <= limit
            for (path, pi), limit in zip(loops, limits, strict=True)
        ):
            return float(time)
    return max(times)


@inlined
def common_pi(p: Any, table: int, s: Any, integral: int, error: float, u: Any) -> float:
    """Set the inputs, integrate in s[integral], and return v, which may lie beyond the ladder."""
    v = p[table + GAIN] * error + s[integral]
    place(p, table + LADDER, v, u)
    increment, lowest, highest = (
        p[table + INTEGRAL_STEP] * error,
        p[table + LOWEST],
        p[table + HIGHEST],
    )
    if not lowest <= v <= highest:
        increment = clamped(increment, v - clip(v, lowest, highest))
    s[integral] += increment
    return v


@inlined
def shaped(p: Any, table: int, s: Any, n_segments: int, v: float) -> float:
    """The addition to the error at `v`, from s[0], s[1], ... for the segments.

    It changes gradually from one segment's middle to the next. A jump would make v chatter.
    """
    ends = table + LADDER + 1 + ROW * int(p[table + LADDER])
    addition, middle = s[0], (p[table + LOWEST] + p[ends]) / 2
    for i in range(1, n_segments):
        following = (p[ends + i - 1] + p[ends + i]) / 2
        addition += (s[i] - s[i - 1]) * clip((v - middle) / (following - middle), 0.0, 1.0)
        middle = following
    return addition
