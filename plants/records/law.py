"""A law over records, compiled once for both of its callers: Python and the closed loop."""

import math
import re
import zlib
from functools import cache, cached_property
from types import FunctionType
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError

from plants.compiled import c_function, kernel
from plants.records.native import view
from plants.records.record import Record

FLAT = types.float64[::1]
# Stand-ins. Each law gets a copy of `_in_loop` with globals of its own.
LAW: Any = None
PARAMETERS = STATE = FLAT


def _in_loop(frame: Any, state: int, y: int, r: int, d: int, u: int) -> None:
    """The frame holds the parameters' address, and then the lengths that bare pointers lack."""
    p, s = view(PARAMETERS, frame[0], frame[1]), view(STATE, state, frame[2])
    outputs, seen, command = frame[3], view(FLAT, d, frame[4]), view(FLAT, u, frame[5])
    try:
        LAW(p, s, view(FLAT, y, outputs), view(FLAT, r, outputs), seen, command)
    except:  # noqa: E722  (an exception cannot cross the loop, which stops at a NaN instead)
        command[0] = math.nan


class CompiledLaw:
    """`call` takes records and arrays, and raises."""

    def __init__(self, law: Any, parameters: Any, state: Any) -> None:
        """`parameters` and `state` are classes: of records, or NumPy's of arrays."""
        parameters, state = (getattr(kind, "_numba_type_", FLAT) for kind in (parameters, state))
        self._law, self._types = law, (parameters, state)
        # A law on flat arrays divides as NumPy does, and one on records as Python does.
        division = "numpy" if parameters == state == FLAT else "python"
        self._kernel = kernel(law, boundscheck=True, forceinline=True)
        self._kernel.targetoptions["error_model"] = division
        try:
            self.call = self._kernel.compile((parameters, state, FLAT, FLAT, FLAT, FLAT))
        except NumbaError as error:
            raise TypeError(f"the law cannot be compiled. {_gist(error)}") from None

    def for_loop(self, parameters: Any, state: Any, *lengths: int) -> tuple[int, Any, Any]:
        """A C function's address, and its first two arguments. `lengths` are of y, d and u."""
        parameters, state = (getattr(part, "_memory", part) for part in (parameters, state))
        frame = parameters.ctypes.data, len(parameters), len(state), *lengths
        return self._c_function.address, np.array(frame, np.int64), state

    @cached_property
    def _c_function(self) -> Any:
        names = dict(zip(("PARAMETERS", "STATE"), self._types, strict=True))
        names |= {"LAW": self._kernel, "__name__": self._law.__module__}
        twin = FunctionType(_in_loop.__code__, globals() | names)
        layout = zlib.crc32(repr(self._types).encode())
        twin.__qualname__ = f"{self._law.__qualname__}_in_loop_{layout:08x}"
        return c_function(twin, types.void(types.CPointer(types.int64), *[types.int64] * 5))


compiled_law = cache(CompiledLaw)


def shared(values: Any) -> Any:
    """A law's parameters or state, in a form that compiled code can work on."""
    if isinstance(values, Record):
        return values
    if not (isinstance(values, np.ndarray) and values.dtype == float and values.ndim == 1):
        raise TypeError("parameters and state must be Records, or flat NumPy arrays of floats.")
    return values if values.flags.carray else values.copy()


def _gist(error: NumbaError) -> str:
    """The cause and its place, out of Numba's pages."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith(("Failed in ", "During: "))]
    cause = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    if re.search(r"[gs]etitem\((array|Array)\(.*\), float64", cause):
        cause = "An index is a float. Declare it int."
    place = re.search(r'File "(?:[^"]*[/\\])?([^"]*)", line (\d+)', text)
    return cause + (f" ({place[1]}, line {place[2]})" if place else "")
