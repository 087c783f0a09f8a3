"""A plant given as a `control.nlsys` model, with exact dead times on its sources."""

from collections.abc import Sequence
from dataclasses import astuple

import control
import numpy as np

from plants.dynamics.equations import Equations
from plants.dynamics.rest import find_rest
from plants.dynamics.stepped import PER_STEP, TOLERANCE, SteppedPlant, linear_at
from plants.errors import ModelError
from plants.ode.integrator import Integrator
from plants.ode.native import NativeModel
from plants.variables import Variables


class NonlinearPlant(SteppedPlant):
    def __init__(
        self,
        variables: Variables,
        system: control.NonlinearIOSystem,
        *,
        initial_state: Sequence[float] | None = None,
        delays: Sequence[float] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        super().__init__(variables, delays, tolerance)
        self.equations = Equations(variables, system, initial_state)
        self.rest = rest = find_rest(self.equations)
        self._native = NativeModel(self.equations, rest)
        self._linear = linear_at(rest, variables, self.delays)

    @property
    def notes(self) -> list[str]:
        obstacle = self._native.obstacle
        return [f"The model runs in Python, which is slower: {obstacle}."] if obstacle else []

    @property
    def outdated(self) -> bool:
        """Whether a change to a value that the model reads has moved its rest or its slopes."""
        try:
            rest = find_rest(self.equations)
        except ModelError:
            return True
        return not all(map(np.array_equal, astuple(rest), astuple(self.rest)))

    def sampled(self, step: float) -> Integrator:
        run = Integrator(
            self.equations,
            self.rest.state,
            self.rest.sizes,
            self._native.addresses(),
            step=step,
            tolerance=PER_STEP * self.tolerance,
            gains=self.gains,
            waits=self.delays / step,
            slower=self.slower,
        )
        if self.drift is not None:
            run.subtract(self.drift)
        return run
