"""A python-control system's equations, with its signals in the case's order."""

from collections.abc import Callable
from typing import Any

import control
import numpy as np

from plants.blocks import require_continuous
from plants.errors import ModelError
from plants.names import places
from plants.variables import Array, Variables


class Equations:
    """dx/dt = rates(t, x, w) and y = outputs(t, x, w). `arranged` turns the sources into w."""

    def __init__(self, variables: Variables, system: Any, initial_state: Any = None) -> None:
        if not isinstance(system, control.NonlinearIOSystem):
            raise ModelError(
                f"the model is a {type(system).__name__}. Build it with control.nlsys."
            )
        require_continuous(system)
        self.variables, self.system = variables, system
        self.guess = _guess(system, initial_state)
        sources, outputs = variables.source_names, [y.name for y in variables.outputs]
        # A system need not say how many signals it has.
        self._sources = np.argsort(
            places("input", system.input_labels or sources, sources, strict=True)
        )
        self._outputs = np.array(
            places("output", system.output_labels or outputs, outputs, spare=True, strict=True)
        )
        self.rates: Callable[..., Any] = system.dynamics
        self.parameters: dict[str, Any] | None = None
        self._check()

    def arranged(self, sources: Array) -> Array:
        return sources[self._sources]

    def derivative(self, state: Array, sources: Array) -> Array:
        if not len(state):
            return state
        return np.array(self.rates(0.0, state, self.arranged(sources), self.parameters), float)

    def outputs(self, state: Array, sources: Array, time: float = 0.0) -> Array:
        values = self.system.output(time, state, self.arranged(sources))
        return np.asarray(values, float)[self._outputs]

    def _check(self) -> None:
        """One trial call, so that a fault in the user's code is reported before any run."""
        system, x = self.system, self.guess
        w = self.arranged(self.variables.source_nominals)
        try:
            with np.errstate(all="ignore"):
                n_rates = np.size(system.dynamics(0.0, x, w)) if len(x) else 0
                n_outputs = np.size(system.output(0.0, x, w))
                plain = type(system) is control.NonlinearIOSystem and len(x) > 0
                plain = plain and np.ndim(system.updfcn(0.0, x, w, system.params)) == 1
        except Exception as error:
            raise ModelError(
                f"the model raised {type(error).__name__} ({error}) at the nominal inputs and the "
                f"state {np.array2string(x, threshold=8)}. Mend it, or give an initial_state at "
                "which it is defined."
            ) from error
        if n_rates != len(x):
            raise ModelError(
                f"the model has {len(x)} state(s), but its update function returns {n_rates} "
                "value(s). Return one derivative for each state."
            )
        if n_outputs != (system.noutputs or len(self._outputs)):
            raise ModelError(
                f"the model returns {n_outputs} output(s), but "
                f"{system.noutputs or len(self._outputs)} are declared. Return one value for each."
            )
        if plain:  # `dynamics` would copy the parameters at every call
            self.rates, self.parameters = system.updfcn, dict(system.params)


def _guess(system: Any, initial_state: Any) -> Array:
    if initial_state is None:
        initial_state = getattr(system, "initial_state", None)
    if initial_state is None:
        if system.nstates is None:
            raise ModelError(
                "the model does not say how many states it has. Pass states to control.nlsys, or "
                "give an initial_state."
            )
        return np.zeros(system.nstates)
    guess = np.array(initial_state, dtype=float).ravel()
    if system.nstates not in (None, len(guess)):
        raise ModelError(
            f"initial_state has {len(guess)} value(s), but the model has {system.nstates} "
            "state(s). Give one value for each."
        )
    return guess
