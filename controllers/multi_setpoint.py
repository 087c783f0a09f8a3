"""One PI controller for each input, each with a setpoint of its own.

After Reyes-Lúa and Skogestad, Processes 7 (2019) 941.
"""

from typing import Any

import numpy as np

from controllers.core.problem import Problem
from controllers.core.settings import Number
from controllers.design.offsets import optimal_offsets, proportional_bands, spaced_offsets
from controllers.pi.action import clamped, clip
from controllers.pi.shaping import shape
from controllers.pi.structure import LOOPS, OWN, SHAPING, PIStructure

OFFSET, MIN, MAX, GAIN, INTEGRAL_STEP = range(5)
ROW = 5


class MultiSetpoint(PIStructure):
    joins_every_case = False
    _one_at_a_time = True

    def __init__(
        self, problem: Problem, offsets: dict[str, Number] | None = None, **shared: Any
    ) -> None:
        super().__init__(problem, **shared)
        problem = self.problem
        default = optimal_offsets(problem)
        if default is None:
            default = spaced_offsets(problem)
            if len(offsets or {}) < len(default):
                self.notes.append(
                    "Optimal offsets need prices, a penalty and an output that does not "
                    "integrate. The setpoints are spaced to keep the controllers apart instead."
                )
        chosen = problem.per_input("offsets", offsets, default)
        rows = [
            [offset, u.min, u.max, pi.gain, pi.integral_gain * problem.sample_time]
            for offset, u, pi in zip(chosen, problem.inputs, problem.tunings, strict=True)
        ]
        # Each bias is kept inside its integral.
        self._assemble(list(enumerate(problem.tunings)), np.ravel(rows), problem.nominal)

        self.settings["offsets"] = problem.by_input(chosen)
        width = max(np.abs(chosen).max(), proportional_bands(problem).mean() / 2)
        for name, offset in self.settings["offsets"].items():
            self.tunable["offsets", name] = offset - width, offset + width

    @staticmethod
    def law(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        n = int(p[LOOPS])
        if p[SHAPING]:
            shape(p, int(p[SHAPING]), s, y[0], d)
        for i in range(n):
            row, integral = OWN + ROW * i, n + i
            error = r[0] + p[row + OFFSET] - y[0] + s[i]
            suggestion = p[row + GAIN] * error + s[integral]
            u[i] = clip(suggestion, p[row + MIN], p[row + MAX])
            s[integral] += clamped(p[row + INTEGRAL_STEP] * error, suggestion - u[i])
