"""Controllers whose law runs inside the compiled loop."""

from abc import abstractmethod
from functools import cache
from typing import Any

import numpy as np
from numba import types

from controllers.core.contract import BoundLaw, Controller, Forecast, Sample
from plants.compiled import c_function, kernel
from plants.variables import Array

LAW_SIGNATURE = types.void(*[types.CPointer(types.float64)] * 6)
_UNSEEN = np.empty(0)


class CompiledController(Controller):
    """Set `parameters` in `__init__` and `state` in `reset`, both as flat float arrays."""

    parameters: Array
    state: Array

    @staticmethod
    @abstractmethod
    def law(parameters: Any, state: Any, y: Any, r: Any, d: Any, u: Any) -> None:
        """Update `state`, and write the command into `u`, which arrives holding the last one.

        y, r and d are the measurements, setpoints and disturbances. In the compiled loop all six
        are bare pointers: they can be indexed from 0, but have no length and no slices.
        """

    def step(self, now: Sample) -> Array:
        command = now.previous.copy()
        seen = _UNSEEN if self.sees == "feedback" else now.disturbances
        law = _for_arrays(type(self).law)
        law(self.parameters, self.state, now.measurements, now.setpoints, seen, command)
        return command

    def _bound_law(self, forecast: Forecast | None) -> BoundLaw | None:
        if type(self).step is not CompiledController.step:
            return None  # a subclass with a `step` of its own must have that called
        address = for_pointers(type(self).law).address
        return BoundLaw(address, _flat(self.parameters), _flat(self.state))


def _flat(values: Array) -> Array:
    if not (isinstance(values, np.ndarray) and values.dtype == float and values.ndim == 1):
        raise TypeError("parameters and state must be flat NumPy arrays of floats.")
    return np.require(values, requirements=["C", "W"])


@cache
def _for_arrays(law: Any) -> Any:
    return kernel(law, boundscheck=True)


@cache
def for_pointers(law: Any) -> Any:
    """The law as a C function, which the loop calls by its `.address`."""
    return c_function(law, LAW_SIGNATURE)
