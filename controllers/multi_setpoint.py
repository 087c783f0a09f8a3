"""One PI controller for each input, each with a setpoint of its own.

The figure and the equation are those of Reyes-Lúa and Skogestad, Processes 7 (2019) 941.
"""

from typing import Any

import numpy as np

from controllers.core.chain import Chain
from controllers.core.contract import SettingPath, Traits
from controllers.core.description import Description, SheetTable
from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.design.settings import Number, Positive, around
from controllers.pi.action import Gain, IntegralTime, Offset, clamped, slides, step_of, tuned
from controllers.pi.offsets import (
    by_setpoint,
    optimal_offsets,
    spaced_offsets,
)
from controllers.pi.shaping import Shaping, ShapingState, settle, shape, tune_derivative, tune_lead
from controllers.pi.structure import PIStructure
from plants.jit.compiled import inlined
from plants.jit.record import Record
from plants.variables import Array


class Loop(Record):
    offset: Offset  # Δy^sp
    min: float
    max: float
    gain: Gain
    integral_time: IntegralTime
    integral_step: float


class Loops(Record):
    loops: list[Loop]  # one for each input
    sample_time: float
    shaping: Shaping


class LoopsState(Record):
    integrals: Array  # each input's nominal value plus its integral action
    shaping: ShapingState


@inlined
def _no_sooner(loop: Loop, integral: float, command: float) -> float:
    # An input at a limit stays there until its error changes sign.
    lowered = min(integral, loop.min) if command <= loop.min else integral
    return max(integral, loop.max) if loop.min < command >= loop.max else lowered


class MultiSetpoint(PIStructure):
    """Controllers with different setpoints.

    Args:
        offsets: Each input's setpoint, by name, as a distance from the case's. The default is the
            economic optimum, or without prices and a penalty a spacing in the order of use.
        offset_scale: A factor on all the offsets.
    """

    joins_every_case = False
    traits = Traits(characterizes=True, one_at_a_time=True)
    pins_levels = False

    def __init__(
        self,
        problem: Problem,
        offsets: dict[str, Number] | None = None,
        offset_scale: Positive = 1.0,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        problem = self.problem
        default = optimal_offsets(problem)  # Eq. 7
        if default is None:
            default = spaced_offsets(problem)
            if len(offsets or {}) < len(default):
                self.notes.append(
                    "The setpoints are spaced just to keep the controllers apart. To get the "
                    "cheapest offsets, give the inputs a price and the output a penalty. An output "
                    "that integrates has no cheapest offsets."
                )
        elif problem.order and not offsets and any(np.diff(default[by_setpoint(problem)]) > 0):
            self.notes.append("The optimal offsets follow the prices, and not the case's order.")
        chosen = offset_scale * problem.per_input("offsets", offsets, default)
        loops = [
            Loop(offset, u.min, u.max, *tuned(pi, problem)).named(u.name, u=u.unit or "its units")
            for offset, u, pi in zip(chosen, problem.inputs, problem.tunings, strict=True)
        ]
        self._loops = list(enumerate(problem.tunings))
        filters, filtered = self._shaping()
        self.parameters = Loops(loops, problem.sample_time, filters)
        names = [u.name for u in problem.inputs]
        self._at_rest = LoopsState(problem.nominal, filtered).named(integrals=names)

        self.settings |= {"offsets": problem.by_input(chosen), "offset_scale": 1.0}
        # One factor keeps the setpoints in order and apart. Tuned one by one, they cross and fight.
        if np.any(chosen):
            self.tunable["offset_scale"] = around(1.0, 4.0)
        # A search from the usual offsets seldom finds close ones, where the loops' gains add up.
        close: dict[SettingPath, float] = {"offset_scale": 0.25}
        for name, rule in self.settings["tuning"].items():
            close["tuning", name, "gain"] = rule["gain"] / len(problem.present)
        usual = self.tuning_starts or [{}]
        self.tuning_starts = [{**usual[0], **close}, *usual]

    @staticmethod
    def law(p: Loops, s: LoopsState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            shape(p.shaping, s.shaping, y[0], d)
        integrals, added = s.integrals, s.shaping.added
        for i, loop in enumerate(p.loops):  # Figure 4: the controllers run side by side
            error = r[0] + loop.offset - y[0] + added[i]  # its setpoint is y^sp + Δy^sp
            suggested, increment = loop.gain * error + integrals[i], loop.integral_step * error
            command = clip(suggested, loop.min, loop.max)
            if command == suggested and slides(u[i], suggested + increment, loop.min, loop.max):
                command = clip(u[i], loop.min, loop.max)  # it stays at its limit
                integrals[i] += command - suggested
            else:
                integrals[i] += clamped(increment, suggested - command)
            u[i] = command

    @staticmethod
    def resume(p: Loops, s: LoopsState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            settle(p.shaping, s.shaping, y[0], d)
        for i, loop in enumerate(p.loops):
            error = r[0] + loop.offset - y[0] + s.shaping.added[i]
            integral = clip(u[i], loop.min, loop.max) - loop.gain * error
            s.integrals[i] = _no_sooner(loop, integral, u[i])

    @staticmethod
    def retune(p: Loops, old: Loops, s: LoopsState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            tune_derivative(p.shaping)
        for i, loop in enumerate(p.loops):
            loop.integral_step = step_of(loop.gain, loop.integral_time, p.sample_time)
            tune_lead(p.shaping, i, loop.gain, loop.integral_time)
            if loop.gain != old.loops[i].gain:  # the integral takes up what the new gain adds
                error = r[0] + loop.offset - y[0] + s.shaping.kick
                integral = s.integrals[i] + (old.loops[i].gain - loop.gain) * error
                s.integrals[i] = _no_sooner(loop, integral, u[i])

    @staticmethod
    def refit(p: Loops, s: LoopsState, chain: Chain) -> None:
        """Loops with setpoints of their own share nothing. Each keeps within its limits."""
        for i, loop in enumerate(p.loops):
            link, wanted = chain.links[i], chain.wanted[i]
            loop.min, loop.max = link.low, link.high
            s.integrals[i] += clip(wanted, link.low, link.high) - wanted

    def describe_design(self, setpoint: float) -> Description:
        best, offsets = optimal_offsets(self.problem), self.settings["offsets"]
        optimal = best is not None and self.problem.by_input(best) == offsets
        inputs = {name: {"offset": x, "setpoint": setpoint + x} for name, x in offsets.items()}
        remark = "Each loop has a setpoint of its own."
        if optimal:
            remark += " The offsets are the optimal ones, -price / (2 * penalty * gain)."
        rows = [{"input": name, **row} for name, row in inputs.items()]
        table = SheetTable(rows, remark, {"optimal": optimal, "inputs": inputs})
        return super().describe_design(setpoint)._replace(tables={"setpoints": table})
