"""A plant given as a `control.nlsys` model, with exact dead times on its sources."""

import copy
from collections.abc import Sequence

import control
import numpy as np

from plants.blocks import Block
from plants.equations import Equations
from plants.errors import ModelError
from plants.linear import LinearPlant
from plants.mismatch import Mismatch
from plants.ode.integrator import Integrator
from plants.ode.native import NativeModel
from plants.rest import find_rest
from plants.variables import Variables

TOLERANCE = 1e-6
# Errors add up over the steps, so each step is held to this share of the tolerance.
PER_STEP = 1e-2


class NonlinearPlant:
    """`tolerance` is the error allowed in each state, as a share of that state's size."""

    def __init__(
        self,
        variables: Variables,
        system: control.NonlinearIOSystem,
        *,
        initial_state: Sequence[float] | None = None,
        delays: Sequence[float] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        n_sources = len(variables.source_names)
        self.delays = np.zeros(n_sources) if delays is None else np.array(delays, dtype=float)
        if self.delays.shape != (n_sources,) or not np.all(self.delays >= 0):
            raise ModelError(
                f"delays = {self.delays.tolist()} does not fit. Give a time of 0 or more for each "
                f"of {', '.join(variables.source_names)}."
            )
        if not 1e-11 <= tolerance <= 1e-2:
            raise ModelError(f"tolerance = {tolerance:g} is out of range. Give 1e-11 to 0.01.")
        self.variables, self.tolerance = variables, tolerance
        self.equations = Equations(variables, system, initial_state)
        self.rest = rest = find_rest(self.equations)
        self._native = NativeModel(self.equations, rest)
        #: Plant errors: a factor on each source's deviation from nominal, and one on time.
        self.gains, self.slower = np.ones(n_sources), 1.0
        model = control.ss(rest.A, rest.B, rest.C, rest.D)
        block = Block.from_system(model, range(n_sources), self.delays.tolist())
        self._linear = LinearPlant(variables, [block])

    @property
    def linear(self) -> LinearPlant:
        return self._linear

    @property
    def notes(self) -> list[str]:
        obstacle = self._native.obstacle
        return [f"The model runs in Python, which is slower: {obstacle}."] if obstacle else []

    def sampled(self, step: float) -> Integrator:
        return Integrator(
            self.equations,
            self.rest,
            self._native.addresses(),
            step=step,
            tolerance=PER_STEP * self.tolerance,
            gains=self.gains,
            waits=self.delays / step,
            slower=self.slower,
        )

    def measured(self, lags: Sequence[float]) -> "NonlinearPlant":
        other = copy.copy(self)
        other._linear = self.linear.measured(lags)
        return other

    def perturbed(self, mismatch: Mismatch) -> "NonlinearPlant":
        """As for a linear block: the states are shared, so all lags change by the mean factor."""
        slower, integrators = float(np.mean(mismatch.lag)), self.linear.blocks[0].integrators
        other = copy.copy(self)
        other.gains = self.gains * mismatch.gain * slower ** np.array(integrators)
        other.slower, other.delays = self.slower * slower, self.delays * mismatch.delay
        other._linear = self.linear.perturbed(mismatch)
        return other
