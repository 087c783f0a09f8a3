"""A plant given as a `control.nlsys` model, with exact dead times on its sources."""

import copy
import math
import warnings
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import control
import numpy as np
from scipy.integrate import odeint

from plants.blocks import Block
from plants.equations import Equations
from plants.errors import ModelError
from plants.linear import LinearPlant
from plants.mismatch import Mismatch
from plants.rest import find_rest
from plants.variables import Array, Variables

TOLERANCE = 1e-6
# Errors add up over the steps, so each step is held to this share of the tolerance.
PER_STEP = 1e-2


class NonlinearPlant:
    """`tolerance` is the error allowed in each state, as a share of that state's size."""

    notes: Sequence[str] = ()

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
        #: Plant errors: a factor on each source's deviation from nominal, and one on time.
        self.gains, self.slower = np.ones(n_sources), 1.0
        model = control.ss(rest.A, rest.B, rest.C, rest.D)
        block = Block.from_system(model, range(n_sources), self.delays.tolist())
        self._linear = LinearPlant(variables, [block])

    @property
    def linear(self) -> LinearPlant:
        return self._linear

    def sampled(self, step: float) -> "Integrator":
        return Integrator(self, step)

    def measured(self, lags: Sequence[float]) -> "NonlinearPlant":
        other = copy.copy(self)
        other._linear = self.linear.measured(lags)
        return other

    def perturbed(self, mismatch: Mismatch) -> "NonlinearPlant":
        """As for a linear block: the states are shared, so all lags change by the mean factor."""
        slower, outputs = float(np.mean(mismatch.lag)), range(len(self.variables.outputs))
        integrators = [
            max(0, *(self.linear.path(output, source).integrators for output in outputs))
            for source in range(len(self.gains))
        ]
        other = copy.copy(self)
        other.gains = self.gains * mismatch.gain * slower ** np.array(integrators)
        other.slower, other.delays = self.slower * slower, self.delays * mismatch.delay
        other._linear = self.linear.perturbed(mismatch)
        return other


class Integrator:
    """One run. LSODA starts afresh wherever a source jumps, and detects stiffness by itself."""

    def __init__(self, plant: NonlinearPlant, step: float) -> None:
        self._plant, self._equations = plant, plant.equations
        self._step, self._steps_taken = step / plant.slower, 0
        self.state = plant.rest.state.copy()
        self._nominal = plant.variables.source_nominals
        self._exact_gains = bool(np.all(plant.gains == 1))
        # A gain error must not turn a flow negative.
        self._floor = np.full(len(self._nominal), -np.inf)
        self._floor[[i for i, u in enumerate(plant.variables.inputs) if u.min >= 0]] = 0.0
        self._rtol = PER_STEP * plant.tolerance
        self._atol = self._rtol * plant.rest.sizes

        # Off the grid, a dead time splits the step. Each part has its own age for every source.
        waits = np.round(plant.delays / step, 9)
        cuts = np.unique([0.0, 1.0, *(waits % 1).round(9)]).tolist()
        self._parts = [
            (start, end, np.ceil(waits - (start + end) / 2).astype(int).tolist())
            for start, end in pairwise(cuts)
        ]
        # The outputs are read before the inputs move, as a linear plant's are.
        self._output_ages = [max(math.ceil(wait) - 1, 0) for wait in waits]
        self._history: deque[Array] = deque(maxlen=math.ceil(waits.max()) + 1)

    def advance(self, sources: Array) -> Array:
        held = np.array(sources, dtype=float)
        if not self._exact_gains:
            held = self._nominal + self._plant.gains * (held - self._nominal)
            held = np.maximum(held, self._floor)
        self._history.appendleft(held)
        if len(self.state):
            for start, end, ages in self._parts:
                self._integrate(
                    self._steps_taken + start, self._steps_taken + end, self._past(ages)
                )
        self._steps_taken += 1
        time = self._steps_taken * self._step
        return self._equations.outputs(self.state, self._past(self._output_ages), time)

    def _past(self, ages: list[int]) -> Array:
        history = self._history
        if not any(ages):
            return history[0]
        rows = (history[age] if age < len(history) else self._nominal for age in ages)
        return np.array([row[source] for source, row in enumerate(rows)])

    def _integrate(self, start: float, end: float, sources: Array) -> None:
        equations = self._equations
        times: Any = (start * self._step, end * self._step)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a trial step may stray; a failure is raised below
            (_, state), report = odeint(
                equations.rates,
                self.state,
                times,
                (equations.arranged(sources), equations.parameters),
                full_output=True,
                rtol=self._rtol,
                atol=self._atol,
                tcrit=times[1:],
                mxstep=20_000,
                tfirst=True,
            )
        # Where a state escapes to infinity, LSODA stops short and still reports success.
        arrived = report["tcur"][0] > times[1] - 1e-6 * self._step
        if not (arrived and "successful" in report["message"] and math.isfinite(state.sum())):
            values = zip(self._plant.variables.source_names, sources, strict=True)
            raise ModelError(
                f"the model cannot be integrated past time {times[0] * self._plant.slower:g}, with "
                f"{', '.join(f'{name} = {value:g}' for name, value in values)}. It has diverged or "
                "left the range in which it is defined. Narrow the inputs' limits, or guard the "
                "model there."
            )
        self.state = state
