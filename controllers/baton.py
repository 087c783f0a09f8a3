"""Generalized split range: a PI controller for each input, and a baton that says which one acts.

After Reyes-Lúa and Skogestad (2020), with resetting or with back-calculation.
"""

from typing import Any, Literal

from controllers.core.problem import Problem
from controllers.core.settings import NonNegative
from controllers.pi.action import counted
from controllers.pi.relay import default_tracking_gain, relay, relay_tables
from controllers.pi.shaping import shape
from controllers.pi.structure import LOOPS, OWN, SHAPING, PIStructure, around


class Baton(PIStructure):
    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        antiwindup: Literal["reset", "back-calculation"] = "reset",
        clamp: bool = True,
        tracking_gain: NonNegative | None = None,
        wait: NonNegative = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        segments = self.problem.segments
        tunings = [self.problem.tunings[segment.input] for segment in segments]
        if antiwindup == "reset":
            if tracking_gain is not None:
                self.notes.append('tracking_gain has no effect without "back-calculation".')
            tracking_gain = None
        else:
            if tracking_gain is None:
                tracking_gain = default_tracking_gain(tunings)
            elif tracking_gain * problem.sample_time > 1:
                self.notes.append("tracking_gain acts as one over the sample time, its most.")
            if not clamp:
                self.notes.append("clamp has no effect with back-calculation.")
            self.settings["tracking_gain"] = tracking_gain
            self.tunable["tracking_gain"] = around(tracking_gain)
        if wait:
            self.tunable["wait"] = around(wait)
        self._assemble(
            [(segment.input, pi) for segment, pi in zip(segments, tunings, strict=True)],
            *relay_tables(segments, tunings, problem.sample_time, tracking_gain, clamp, wait),
        )

    @staticmethod
    def law(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        n = counted(p[LOOPS])
        if p[SHAPING]:
            shape(p, int(p[SHAPING]), s, y[0], d)
        relay(p, OWN, s, n, n, r[0] - y[0], 0, u)
