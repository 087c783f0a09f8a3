"""Standard split range: one PI controller, and a block that lays its signal across the inputs.

Designed by steps S1 to S7 of Reyes-Lúa, Zotică, Forsman and Skogestad (DYCOPS 2019).
"""

from typing import Any, Literal

from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.core.settings import NonNegative, Positive
from controllers.pi.action import counted
from controllers.pi.common import common_pi, design_common_pi, shaped
from controllers.pi.shaping import shape
from controllers.pi.structure import LOOPS, OWN, SHAPING, PIStructure, around


class SplitRange(PIStructure):
    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        integral_time: Positive | None = None,
        matching: Literal["slow", "fast"] = "slow",
        shares: Literal["matched", "equal"] = "matched",
        deadband: NonNegative = 0.0,
        overlap: NonNegative = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        if deadband and overlap:
            raise SettingError("deadband and overlap exclude each other. Give one of them.")
        problem = self.problem
        pi = design_common_pi(
            problem,
            problem.segments,
            integral_time,
            matching,
            shares == "equal",
            deadband - overlap,
        )
        self._assemble(pi.loops(problem), pi.table(problem.sample_time), [0.0])

        self.settings["integral_time"] = pi.integral_time
        shortest = min(own.integral_time for own in problem.tunings)
        if integral_time is None and pi.integral_time > 3 * shortest:
            self.notes.append(
                f"The common τI is {pi.integral_time / shortest:.2g} times the fastest input's, "
                'which makes that input sluggish. Try matching = "fast".'
            )
        # The inputs' own integral times are not free here: all share one.
        self.tunable = {
            key: span for key, span in self.tunable.items() if key[-1] != "integral_time"
        }
        self.tunable["integral_time"] = around(pi.integral_time)
        # The papers count v from the ladder's lower end, and write u = bias + slope · v.
        edges = (pi.ladder.edges - pi.ladder.lowest).tolist()
        self._derived = {
            "gain": pi.gain,
            "v_at_rest": -pi.ladder.lowest + 0.0,
            "split_range": [
                {
                    "input": problem.inputs[segment.input].name,
                    "v_from": v_from,
                    "v_to": v_to,
                    "u_from": segment.start,
                    "u_to": segment.end,
                    "slope": slope,
                    "share": v_to - v_from,
                    "bias": segment.start - slope * v_from,
                }
                for segment, slope, (v_from, v_to) in zip(
                    problem.segments, pi.slopes.tolist(), edges, strict=True
                )
            ],
        }

    @staticmethod
    def law(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        n = counted(p[LOOPS])
        error, integral = r[0] - y[0], n
        if p[SHAPING]:
            shape(p, int(p[SHAPING]), s, y[0], d)
            error += shaped(p, OWN, s, n, s[integral])
        common_pi(p, OWN, s, integral, error, u)
