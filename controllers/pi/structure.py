"""The settings and memory layout that all PI structures share."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from controllers.core.compiled import CompiledController
from controllers.core.problem import Problem
from controllers.core.settings import NonNegative, Number
from controllers.design.simc import PI, TuningRule
from controllers.pi.shaping import shaping_table

# Every law's parameters begin with its number of loops, and where the shaping table starts (0 if
# there is none). Its state begins with the shaping's addition to each loop's error.
LOOPS, SHAPING = range(2)
OWN = 2


class PIStructure(CompiledController):
    tunable: dict[Any, tuple[float, float]]
    settings: dict[str, Any]
    notes: list[str]

    def __init__(
        self,
        problem: Problem,
        tuning: dict[str, TuningRule] | None = None,
        feedforward: bool | NonNegative = False,
        derivative_time: NonNegative = 0.0,
        derivative_filter: Annotated[Number, Field(gt=1)] = 10.0,
    ) -> None:
        super().__init__(problem.retuned(tuning or {}))
        tunings = {u.name: pi for u, pi in zip(problem.inputs, self.problem.tunings, strict=True)}
        self._shaping = float(feedforward), derivative_time, derivative_filter
        self.sees = "disturbance" if feedforward else "feedback"
        self.notes = [pi.note for pi in tunings.values() if pi.note]
        self.settings = {
            "tuning": {
                name: {"gain": pi.gain, "integral_time": pi.integral_time}
                for name, pi in tunings.items()
            }
        }
        self.tunable = {}
        for name, pi in tunings.items():
            self.tunable["tuning", name, "gain"] = around(pi.gain)
            self.tunable["tuning", name, "integral_time"] = around(pi.integral_time)
        if feedforward:
            self.settings["feedforward"] = float(feedforward)
            self.tunable["feedforward"] = around(float(feedforward), 2.0)
        if derivative_time:
            self.tunable["derivative_time"] = around(derivative_time)

    def _assemble(self, loops: Sequence[tuple[int, PI]], parameters: Any, state: Any) -> None:
        """A loop is an input and the PI that acts on it. The law's own parameters start at OWN."""
        self._loops = list(loops)
        self.parameters = np.concatenate([[len(loops), 0.0], parameters])
        self._at_rest = np.concatenate([np.zeros(len(loops)), state])
        if any(self._shaping[:2]):
            table, n_states = shaping_table(self.problem, loops, len(self._at_rest), *self._shaping)
            self.parameters[SHAPING] = len(self.parameters)
            self.parameters = np.concatenate([self.parameters, table])
            self._at_rest = np.concatenate([self._at_rest, np.zeros(n_states)])

    def reset(self) -> None:
        self.state = self._at_rest.copy()


def around(value: float, factor: float = 8.0) -> tuple[float, float]:
    """A tuning range from `value` over `factor` to `value` times it."""
    low, high = sorted((value / factor, value * factor))
    return low, high
