"""On and off with hysteresis, a stage for each input: what most equipment runs under today."""

import math
from typing import Annotated

import numpy as np

from controllers.core.compiled import CompiledController
from controllers.core.contract import Traits
from controllers.core.description import Description, SheetTable
from controllers.core.problem import Problem
from controllers.core.scales import output_spans
from controllers.core.setting import Setting
from controllers.design.settings import NonNegative, Number
from controllers.pi.action import Offset
from controllers.pi.offsets import by_setpoint, centred
from plants.jit.record import Record
from plants.variables import Array

# The default hysteresis, as a share of how far the inputs can move the output.
HYSTERESIS = 0.02
# At rest, the error lies on the edge of two bands. Rounding must not start a stage.
EDGE = 1e-9


class Stage(Record):
    offset: Offset
    raising: float  # the limit of its input that raises the output,
    lowering: float  # and the other one


class Stages(Record):
    stages: list[Stage]  # one for each input
    hysteresis: Annotated[float, Setting("Hysteresis", "width of a band, in {y}", "not negative")]


class NoState(Record):
    """Each input's last command is all that a thermostat remembers."""


class Thermostat(CompiledController):
    """On and off with hysteresis, with a stage for each input.

    Args:
        hysteresis: The whole width of each stage's band. By default 2 % of how far the inputs'
            design ranges move the output.
        offsets: The middle of each input's band, as a distance from the setpoint. By default the
            bands follow the order of use, and each begins where the last one ends.
    """

    joins_every_case = False
    traits = Traits(characterizes=True, relay=True)

    def __init__(
        self,
        problem: Problem,
        hysteresis: NonNegative | None = None,
        offsets: dict[str, Number] | None = None,
    ) -> None:
        super().__init__(problem)
        usual = HYSTERESIS * float(output_spans(problem, moves=problem.design_ranges)[0])
        if hysteresis is None:
            hysteresis = usual
            self.notes = [f"The hysteresis is {usual:.3g} by default. Give the real one."]
        # Each stage's band begins where the one before it ends.
        spaced, order = np.zeros(len(problem.inputs)), by_setpoint(problem)
        spaced[order] = -(hysteresis or usual) * np.arange(len(order))
        chosen = problem.per_input("offsets", offsets, centred(problem, spaced) + 0.0)
        stages = []
        for offset, u, gain in zip(chosen, problem.inputs, problem.gains, strict=True):
            low, high = (u.nominal, u.nominal) if u.equipment.absent else (u.min, u.max)
            stages.append(Stage(offset, *((high, low) if gain > 0 else (low, high))).named(u.name))
        self.parameters, self.state = Stages(stages, hysteresis), NoState()

        self.settings = {"hysteresis": hysteresis, "offsets": problem.by_input(chosen)}
        width = hysteresis or usual
        self.tunable = {"hysteresis": (width / 8, width * 8)} | {
            ("offsets", u.name): (offset - 2 * width, offset + 2 * width)
            for u, offset in zip(problem.inputs, chosen.tolist(), strict=True)
            if not u.equipment.absent
        }

    @staticmethod
    def law(p: Stages, s: NoState, y: Array, r: Array, d: Array, u: Array) -> None:
        half_band = p.hysteresis / 2 * (1 + EDGE)  # the edge itself is inside
        for i, stage in enumerate(p.stages):
            error = r[0] - y[0] + stage.offset
            if error > half_band:  # within its band, each input keeps its last command
                u[i] = stage.raising
            elif error < -half_band:
                u[i] = stage.lowering

    def describe_design(self, setpoint: float) -> Description:
        problem, stages, rows = self.problem, [], []
        for u, gain in zip(problem.inputs, problem.gains, strict=True):
            middle = setpoint + self.settings["offsets"][u.name]
            half = math.copysign(self.settings["hysteresis"] / 2, gain)
            stages.append({"input": u.name, "max_at": middle - half, "min_at": middle + half})
            rows.append({"input": u.name, "to max at": middle - half, "to min at": middle + half})
        output = problem.outputs[0].name
        remark = f"Each input switches at these values of {output}, for the first setpoint."
        return Description(tables={"stages": SheetTable(rows, remark, stages)})
