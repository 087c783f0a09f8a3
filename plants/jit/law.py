"""A law over records, compiled once for both of its callers: Python and the closed loop."""

import math
import re
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from plants.jit.calls import call_kernel, kernel_raises
from plants.jit.compiled import (
    SameTypes,
    c_function,
    gist,
    hot_kernel,
    inlined,
    kernel,
    kernel_address,
)
from plants.jit.fingerprint import Fingerprint, is_library, is_ours, names_in
from plants.jit.known import Facts, known
from plants.jit.native import start_of, view
from plants.jit.record import Record, layout_of
from plants.variables import Array

FLAT = types.float64[::1]
#: A class of records, or None for a flat array.
Kind = type[Record] | None


def checked(function: Any, name: str, *kinds: Kind) -> Any:
    """Compile a law, or a part of one, to raise as Python does. A fault in it is a TypeError."""
    if is_jitted(function) and is_ours(function):
        return function
    options: dict[str, Any] = {"boundscheck": True, "error_model": "python", "forceinline": True}
    if not is_ours(function):
        function = _with_checked_callees(getattr(function, "py_func", function), {})
    compiled = kernel(function, no_cpython_wrapper=True, _nrt=not is_ours(function), **options)
    try:
        compiled.compile(_types(kinds))
    except NumbaError as error:
        raise TypeError(f"{name} cannot be compiled. {_cause(error)}") from None
    if compiled.nopython_signatures[0].return_type != types.none:
        raise TypeError(f"{name} returns a value, which nothing reads. Write into u instead.")
    return compiled


def _with_checked_callees(function: Any, copies: dict[Any, Any]) -> FunctionType:
    """A copy that calls new copies of compiled functions, which also read today's globals."""

    def replaced(item: Any) -> Any:
        if isinstance(item, ModuleType) and not is_library(item):
            module = copies.setdefault(item, ModuleType(item.__name__))
            vars(module)["__getattr__"] = lambda name: replaced(getattr(item, name))
            return module
        if is_jitted(item) and item not in copies:
            copies[item] = item  # for a function that calls itself
            errors = "numpy" if is_ours(item) else "python"
            options = item.targetoptions | {"boundscheck": True, "error_model": errors}
            options.pop("parallel", None)  # our compiler has no threads
            copies[item] = kernel(_with_checked_callees(item.py_func, copies), **options)
        return copies[item] if is_jitted(item) else item

    code, scope = function.__code__, function.__globals__
    scope = scope | {name: replaced(scope[name]) for name in names_in(code) if name in scope}
    cells = tuple(CellType(replaced(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(code, scope, function.__name__, function.__defaults__, cells)


class Frame(Record):
    """What a law needs besides bare pointers to its state and signals."""

    #: Addresses. The first is of its kernel. Where the status has none, it follows the setpoints.
    entry: int
    parameters: int = 0
    around: int = 0
    status: int = 0
    #: The lengths of y, d and u.
    n_outputs: int = 0
    n_measured: int = 0
    n_inputs: int = 0


FRAME = Frame._numba_type_
#: Of a law's kernel: its frame, and the addresses of the state, y, r, d and u.
_ARGUMENTS = FRAME, *[types.int64] * 5


class CompiledLaw:
    """One sample, `function(p, s, y, r, d, u, status, around)`."""

    def __init__(self, function: Any, records: tuple[Kind, ...], guarded: bool) -> None:
        """`records` are the classes of p, s, status and around.

        If it is `guarded`, the loop's setpoints and disturbances are safe from what it writes.
        """
        # Whatever it calls inherits `_nrt`, and a user's law may allocate.
        sample = kernel(function, _nrt=guarded, forceinline=True, no_cpython_wrapper=True)
        p_type, s_type, status_type, around_type = _types(records)

        def framed(frame: Frame, state: int, y: int, r: int, d: int, u: int) -> None:
            p, s = view(p_type, frame.parameters, 0), view(s_type, state, 0)
            outputs = np.int64(known("outputs", frame.n_outputs))
            command = view(FLAT, u, known("inputs", frame.n_inputs))
            setpoints, seen = view(FLAT, r, outputs), view(FLAT, d, frame.n_measured)
            if guarded:  # noqa: SIM102  (Numba drops this branch before it types it)
                if not frame.status:  # the loop writes these only when they change
                    room = frame.parameters - 8 * (outputs + len(seen))
                    copies = view(FLAT, room, outputs + len(seen))
                    for i in range(len(copies)):
                        copies[i] = setpoints[i] if i < outputs else seen[i - outputs]
                    setpoints = view(FLAT, room, outputs)
                    seen = view(FLAT, room + 8 * outputs, len(seen))
            status = view(status_type, frame.status or r + 8 * outputs, 0)
            around = view(around_type, frame.around, 0)
            sample(p, s, view(FLAT, y, outputs), setpoints, seen, command, status, around)

        self._framed, self._guarded = inlined(framed), guarded
        self._frame = Frame(kernel_address(framed, _ARGUMENTS, "any" if guarded else "short"))

    def call(self, p: Record, s: Record, *others: Any) -> None:
        """The function itself, which may raise."""
        y, r, d, u, status, around = others
        _call(self._frame, p._memory, s._memory, y, r, d, u, status._memory, around._memory)

    def for_loop(
        self, parameters: Record, state: Record, around: Record, *lengths: int
    ) -> tuple[int, Any, Any]:
        """A C function's address, and its first two arguments. `lengths` are of y, d and u.

        `parameters` and `around` move into the first, so that the two hold all that a run changes.
        """
        room = np.zeros(FRAME.size + 8 * (lengths[0] + lengths[1]), np.uint8)
        memory = np.concatenate([room, parameters._memory, around._memory])
        first, second, base = len(room), len(room) + len(parameters._memory), memory.ctypes.data
        vars(parameters)["_memory"], vars(around)["_memory"] = memory[first:second], memory[second:]
        fields = self._frame.entry, base + first, base + second, 0, *lengths
        memory[: FRAME.size].view(np.int64)[:] = fields
        return _c_function().address, memory, state._memory

    def facts(self, *records: Record) -> Facts:
        """With these a loop has the law pasted in. A user's would be compiled in every process."""
        if self._guarded:
            return ()
        self._framed.compile(_ARGUMENTS)
        return ("law", self._framed), *layout_of(*records).items()


@SameTypes
@hot_kernel
def _call(
    frame: Frame, p: Any, s: Any, y: Array, r: Array, d: Array, u: Array, status: Any, around: Any
) -> None:
    frame.parameters, frame.around, frame.status = start_of(p), start_of(around), start_of(status)
    frame.n_outputs, frame.n_measured, frame.n_inputs = len(y), len(d), len(u)
    signals = start_of(y), start_of(r), start_of(d), start_of(u)
    call_kernel(frame.entry, (frame, start_of(s), *signals))


@inlined
def call_framed(frame: Frame, state: int, y: int, r: int, d: int, u: int) -> None:
    """The source of every law's C function."""
    if kernel_raises(known("law", frame.entry), (frame, state, y, r, d, u)):
        view(FLAT, u, 1)[0] = math.nan  # an exception cannot cross the loop, which stops at a NaN


@cache
def _c_function() -> Any:
    return c_function(call_framed.py_func, types.void(*_ARGUMENTS), _nrt=False)


def version_of(*functions: Any) -> str:
    """Numba freezes the globals that a law reads, and a user may edit them between runs."""
    theirs = [function for function in functions if function and not is_ours(function)]
    return Fingerprint(*theirs).digest if theirs else ""


def _types(kinds: tuple[Kind, ...]) -> tuple[Any, ...]:
    return tuple(kind._numba_type_ if kind else FLAT for kind in kinds)


def _cause(error: NumbaError) -> str:
    by_float = re.search(r"[gs]etitem\([aA]rray\(.*\), float64", str(error))
    return ("An index is a float. Declare it int. " if by_float else "") + gist(error)
