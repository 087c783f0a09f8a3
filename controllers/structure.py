"""PI controllers, selectors and other blocks, wired in the case file or designed from priorities.

After Reyes-Lúa, Systematic design of advanced control structures (2020). The law is in
switching/law.py.
"""

from copy import copy
from typing import Any

from controllers.core.compiled import CompiledController
from controllers.core.contract import Traits
from controllers.core.description import Description, PILoop
from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.design.settings import around
from controllers.switching import changes
from controllers.switching.assembly import Assembly
from controllers.switching.blocks import read_block
from controllers.switching.law import control
from controllers.switching.procedure import designed_blocks
from controllers.switching.tables import Network, NetworkState
from controllers.switching.wiring import Wiring
from plants.variables import Array


class Structure(CompiledController):
    """A network of PI controllers, selectors and other blocks, for one output or several.

    Args:
        blocks: A table for each block, by name. By default the blocks are designed from the case's
            `[switching]` table.
    """

    joins_every_case = False
    traits = Traits(characterizes=True)
    tunable: dict[Any, tuple[float, float]]
    recalls_commands, takes_every_output = False, True
    resume, retune = staticmethod(changes.resume), staticmethod(changes.retune)
    follow_status = staticmethod(changes.move_limits)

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
        self._wiring, assembly = wiring, Assembly(wiring)
        self.parameters, self._at_rest = assembly.parameters, assembly.at_rest
        self.sees = "disturbance" if assembly.reads_disturbance else "feedback"
        self.notes, self.settings = assembly.notes, {"blocks": assembly.settings}

        self._loops, self.tunable = assembly.loops, {}
        for name, block in assembly.settings.items():
            for key in ("gain", "integral_time", "tracking_time", "tracking_gain"):
                if key in block:
                    self.tunable["blocks", name, key] = around(block[key])
            # Under split range, all outlets share the block's integral time.
            free = ("gain",) if block["type"] == "split-range" else ("gain", "integral_time")
            for outlet, rule in block.get("tuning", {}).items():
                for key in free:
                    self.tunable["blocks", name, "tuning", outlet, key] = around(rule[key])

    def describe_design(self, setpoint: float) -> Description:
        """A cascade's outer loop comes once for each loop of the block that it drives."""
        loops: list[PILoop] = []
        for name in self.settings["blocks"]:
            for loop in self._loops_of(name):
                cascades = [loop._replace(inner=inner) for inner in self._loops_of(loop.input)]
                loops += cascades or [loop]
        return Description(loops=loops)

    def _loops_of(self, name: str) -> list[PILoop]:
        blocks, loops = self.settings["blocks"], []
        for outlet, pi in self._loops.get(name, ()):
            while outlet in blocks and blocks[outlet]["type"] in ("min", "max", "mid"):
                outlet = blocks[outlet]["drives"]
            measure = blocks[name].get("measure", blocks[name].get("primary"))
            loops.append(PILoop(outlet, pi.gain, pi.integral_time, block=name, measure=measure))
        return list(dict.fromkeys(loops))

    def reset(self) -> None:
        self.state = copy(self._at_rest)

    @staticmethod
    def law(p: Network, s: NetworkState, y: Array, r: Array, d: Array, u: Array) -> None:
        control(p, s, y, r, d, u)
