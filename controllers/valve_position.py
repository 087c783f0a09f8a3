"""Valve position control: a slow loop moves the other inputs to keep the primary off its limits.

Where the first inputs in the order of use are a heater and a cooler, the primary is that pair.
A single one would need the other to work against it all the time.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.core.settings import Number, Positive
from controllers.design.scales import reduced_models
from controllers.pi.action import clip
from controllers.pi.common import CommonPI, common_pi, design_common_pi, shaped
from controllers.pi.ladder import LOWER_SLOPE, RAISE_SLOPE, ROW, Ladder, placed
from controllers.pi.shaping import shape
from controllers.pi.structure import LOOPS, OWN, SHAPING, PIStructure, around

LOW_MARK, HIGH_MARK, LOW_RATE, HIGH_RATE, LEAST, MOST, OTHERS, PRIMARY = range(OWN, OWN + 8)


class ValvePosition(PIStructure):
    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        mode: Literal["range-extension", "mid-ranging"] = "range-extension",
        primary: str | None = None,
        backoff: Annotated[Number, Field(gt=0, lt=0.5)] = 0.1,
        target: Number | None = None,
        position_time: Positive | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        problem = self.problem
        chosen = _primary_inputs(problem, primary, mode)
        pi = design_common_pi(problem, [s for s in problem.segments if s.input in chosen])
        rest = [s for s in problem.segments if s.input not in chosen]
        others = Ladder(problem.inputs, rest, [segment.effect for segment in rest])

        if mode == "mid-ranging":
            u = problem.inputs[chosen[0]]
            if target is None:
                target = u.nominal if u.min < u.nominal < u.max else (u.min + u.max) / 2
            if not u.min < target < u.max:
                raise SettingError(
                    f"target = {target:g} is not inside the range of '{u.name}'. "
                    f"Give a value between {u.min:g} and {u.max:g}."
                )
            marks = [(target - u.nominal) / pi.slopes[0]] * 2
            self.settings |= {"primary": u.name, "target": target}
        elif target is not None:
            raise SettingError('target belongs to mode = "mid-ranging". Use backoff instead.')
        else:
            marks = _backed_off(problem, pi, backoff)
            self.tunable["backoff"] = min(backoff, 0.02), max(backoff, 0.45)

        position_time = position_time or default_position_time(problem, chosen)
        # The slow loop integrates the primary's distance from its mark, as an effect on the output.
        effects = (
            np.array([s.effect for s in pi.ladder.segments]) / np.diff(pi.ladder.edges).ravel()
        )
        rates = effects[[0, -1]] * problem.sample_time / position_time
        table = pi.table(problem.sample_time)
        head = [*marks, *rates, others.lowest, others.highest, PRIMARY + len(table)]
        self._assemble(pi.loops(problem), np.concatenate([head, table, others.table]), [0.0] * 2)

        names = [problem.inputs[index].name for index in chosen]
        self.settings["position_time"] = position_time
        self.tunable = {
            key: span for key, span in self.tunable.items() if key[0] != "tuning" or key[1] in names
        }
        self.tunable["position_time"] = around(position_time)
        self._derived = {"primary": names, "gain": pi.gain, "integral_time": pi.integral_time}

    @staticmethod
    def law(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        n = int(p[LOOPS])
        integral, position = n, n + 1
        error = r[0] - y[0]
        if p[SHAPING]:
            shape(p, int(p[SHAPING]), s, y[0], d)
            error += shaped(p, PRIMARY, s, n, s[integral])
        # v is not clipped, so the further the primary falls short, the faster help comes.
        v = common_pi(p, PRIMARY, s, integral, error, u)

        others = int(p[OTHERS])
        for i in range(int(p[others])):
            row = others + 1 + ROW * i
            if p[row + LOWER_SLOPE] or p[row + RAISE_SLOPE]:
                u[i] = placed(p, np.uint64(row), s[position])
        if s[position] > 0.0 or (s[position] == 0.0 and v > p[HIGH_MARK]):
            s[position] = clip(s[position] + p[HIGH_RATE] * (v - p[HIGH_MARK]), 0.0, p[MOST])
        else:
            s[position] = clip(s[position] + p[LOW_RATE] * (v - p[LOW_MARK]), p[LEAST], 0.0)


def _primary_inputs(problem: Problem, primary: str | None, mode: str) -> list[int]:
    if primary is not None:
        problem.require_inputs("primary", {primary: None})
        return [[u.name for u in problem.inputs].index(primary)]
    if mode == "mid-ranging":
        return [int(np.argmin([pi.loop_time for pi in problem.tunings]))]
    lowering = [segment.input for segment in problem.segments if not segment.raises]
    raising = [segment.input for segment in problem.segments if segment.raises]
    return lowering[-1:] + raising[:1]


def _backed_off(problem: Problem, pi: CommonPI, backoff: float) -> list[float]:
    """The primary's signal where it is `backoff` of its range from each end."""
    marks = []
    for end, side, edge in ((0, 1, pi.ladder.lowest), (-1, -1, pi.ladder.highest)):
        u = problem.inputs[pi.ladder.segments[end].input]
        marks.append(edge + side * backoff * (u.max - u.min) / abs(pi.slopes[end]))
    return sorted(marks)


def default_position_time(problem: Problem, primary: list[int]) -> float:
    """Slow against the primary loop, and against the inputs that the slow loop moves."""
    inner = max(problem.tunings[index].loop_time for index in primary)
    models = reduced_models(problem)
    outer = [
        2 * (inner + model.delay) + (0.0 if model.integrating else model.lag)
        for (output, source), model in models.items()
        if output == 0 and source < len(problem.inputs) and source not in primary
    ]
    return max([5 * inner, *outer])
