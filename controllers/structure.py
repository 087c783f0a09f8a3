"""PI controllers, selectors and other blocks, wired in the case file or designed from priorities.

After Reyes-Lúa, Systematic design of advanced control structures (2020).
"""

from typing import Any

from controllers.core.compiled import CompiledController
from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.pi.structure import around
from controllers.switching.assembly import Assembly
from controllers.switching.blocks import read_block
from controllers.switching.law import run_blocks
from controllers.switching.procedure import designed_blocks
from controllers.switching.wiring import Wiring


class Structure(CompiledController):
    joins_every_case = False
    tunable: dict[Any, tuple[float, float]]

    def __init__(self, problem: Problem, blocks: dict[str, dict[str, Any]] | None = None) -> None:
        super().__init__(problem)
        if blocks is None:
            if problem.switching is None:
                raise SettingError(
                    "a structure needs blocks. Give them, or add a [switching] table to the case "
                    "from which to design them."
                )
            blocks = designed_blocks(problem)
        wiring = Wiring(problem, {name: read_block(name, table) for name, table in blocks.items()})
        assembly = Assembly(wiring)
        self.parameters, self._at_rest = assembly.parameters, assembly.at_rest
        self.sees = "disturbance" if assembly.reads_disturbance else "feedback"
        self.notes, self.settings = assembly.notes, {"blocks": assembly.settings}

        self.tunable = {}
        for name, block in assembly.settings.items():
            for key in ("gain", "integral_time", "tracking_time", "tracking_gain"):
                if key in block:
                    self.tunable["blocks", name, key] = around(block[key])
            # Under split range, all outlets share the block's integral time.
            free = ("gain",) if block["type"] == "split-range" else ("gain", "integral_time")
            for outlet, rule in block.get("tuning", {}).items():
                for key in free:
                    self.tunable["blocks", name, "tuning", outlet, key] = around(rule[key])

    def reset(self) -> None:
        self.state = self._at_rest.copy()

    @staticmethod
    def law(p: Any, s: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        run_blocks(p, s, y, r, d, u)
