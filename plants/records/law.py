"""A law over records, compiled once for both of its callers: Python and the closed loop."""

import math
import re
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError

from plants.compiled import c_function, gist, kernel
from plants.records.native import view
from plants.records.record import Record

FLAT = types.float64[::1]


class CompiledLaw:
    """`call` takes records and arrays, and raises."""

    def __init__(self, law: Any, parameters: Any, state: Any) -> None:
        """`parameters` and `state` are classes: of records, or NumPy's of arrays."""
        parameters, state = (getattr(kind, "_numba_type_", FLAT) for kind in (parameters, state))
        self._types = parameters, state
        # A law on flat arrays divides as NumPy does, and one on records as Python does.
        division = "numpy" if parameters == state == FLAT else "python"
        self._kernel = kernel(law, boundscheck=True, forceinline=True, error_model=division)
        try:
            self.call = self._kernel.compile((parameters, state, FLAT, FLAT, FLAT, FLAT))
        except NumbaError as error:
            raise TypeError(f"the law cannot be compiled. {_cause(error)}") from None

    def for_loop(self, parameters: Any, state: Any, *lengths: int) -> tuple[int, Any, Any]:
        """A C function's address, and its first two arguments. `lengths` are of y, d and u."""
        parameters, state = (getattr(part, "_memory", part) for part in (parameters, state))
        frame = parameters.ctypes.data, len(parameters), len(state), *lengths
        return self._c_function.address, np.array(frame, np.int64), state

    @cached_property
    def _c_function(self) -> Any:
        law, (p_type, s_type) = self._kernel, self._types

        def in_loop(frame: Any, state: int, y: int, r: int, d: int, u: int) -> None:
            """The frame holds the parameters' address, and the lengths that bare pointers lack."""
            p, s = view(p_type, frame[0], frame[1]), view(s_type, state, frame[2])
            outputs, seen, command = frame[3], view(FLAT, d, frame[4]), view(FLAT, u, frame[5])
            try:
                law(p, s, view(FLAT, y, outputs), view(FLAT, r, outputs), seen, command)
            except:  # noqa: E722  (an exception cannot cross the loop, which stops at a NaN)
                command[0] = math.nan

        signature = types.void(types.CPointer(types.int64), *[types.int64] * 5)
        return c_function(in_loop, signature, forceinline=True)


compiled_law: Callable[..., CompiledLaw] = cache(CompiledLaw)


def shared(values: Any) -> Any:
    """A law's parameters or state, in a form that compiled code can work on."""
    if isinstance(values, Record):
        return values
    if not (isinstance(values, np.ndarray) and values.dtype == float and values.ndim == 1):
        raise TypeError("parameters and state must be Records, or flat NumPy arrays of floats.")
    return values if values.flags.carray else values.copy()


def _cause(error: NumbaError) -> str:
    by_float = re.search(r"[gs]etitem\([aA]rray\(.*\), float64", str(error))
    return "An index is a float. Declare it int. " * bool(by_float) + gist(error)
