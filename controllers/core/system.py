"""A python-control system as a controller."""

from typing import Any

import control
import numpy as np
import scipy.linalg

from controllers.core.contract import Controller, Sample
from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from plants.variables import Array


class SystemController(Controller):
    """The system takes the errors, and gives each input's deviation from its nominal value.

    With one output for several inputs, that output is the demand of `Problem.allocate`. A linear
    system knows no limits, so it has no anti-windup: the harness clips it and counts.
    """

    system: Any

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        system, shape = self.system, (len(problem.inputs), len(problem.outputs))
        if system.ninputs != shape[1] or system.noutputs not in (1, shape[0]):
            raise SettingError(
                f"the system has {system.ninputs} input(s) and {system.noutputs} output(s). Give "
                f"it {shape[1]} input(s), the errors, and either {shape[0]} output(s) or one."
            )
        timed = system.isdtime(strict=True) and system.dt is not True
        if timed and not np.isclose(system.dt, problem.sample_time):
            raise SettingError(
                f"the system has dt = {system.dt}, but runs every {problem.sample_time:g}. "
                "Make the case's step divide dt, and leave sample_time out."
            )
        self._allocates = system.noutputs != shape[0]
        self._nominal = problem.nominal
        if isinstance(system, control.TransferFunction):
            system = _realise(system)
        if not system.isdtime(strict=True):
            if not isinstance(system, control.StateSpace):
                raise SettingError("a nonlinear system must be discrete. Give it a dt.")
            system = system.sample(problem.sample_time, "zoh")
        self._discrete = system

    @classmethod
    def _default_sample_time(cls, problem: Problem, settings: Any) -> float:
        timed = cls.system.isdtime(strict=True) and cls.system.dt is not True
        return cls.system.dt if timed else problem.sample_time

    def reset(self) -> None:
        self._state = np.zeros(self._discrete.nstates)

    def step(self, now: Sample) -> Array:
        errors, system = now.setpoints - now.measurements, self._discrete
        if isinstance(system, control.StateSpace):  # many times faster than its own methods
            output = system.C @ self._state + system.D @ errors
            self._state = system.A @ self._state + system.B @ errors
        else:
            output = system.output(now.time, self._state, errors)
            self._state = system.dynamics(now.time, self._state, errors)
        return self.problem.allocate(output[0]) if self._allocates else self._nominal + output


def controller_from_system(system: control.InputOutputSystem) -> type[Controller]:
    return type("SystemController", (SystemController,), {"system": system})


def _realise(matrix: control.TransferFunction) -> control.StateSpace:
    """Entry by entry, because python-control needs Slycot to realise a whole matrix."""
    rows, columns = matrix.noutputs, matrix.ninputs
    if any(len(matrix.num[i][j]) > len(matrix.den[i][j]) for i, j in np.ndindex(rows, columns)):
        raise SettingError("the system is improper. Filter its derivative action.")
    parts = [control.ss(matrix[i, j]) for i, j in np.ndindex(rows, columns)]
    A, B, C, D = (scipy.linalg.block_diag(*(getattr(p, name) for p in parts)) for name in "ABCD")
    spread, gather = np.tile(np.eye(columns), (rows, 1)), np.repeat(np.eye(rows), columns, axis=1)
    return control.ss(A, B @ spread, gather @ C, gather @ D @ spread, matrix.dt)
