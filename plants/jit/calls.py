"""Calls out of compiled code. Made by address, they keep the caller in the disk cache."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def call(typing_context: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at `address` with a tuple of pointers, or of arrays for theirs.

    Returns its C int, which means nothing if it returns none.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = (builder.extract_value(values[1], i) for i in range(len(arrays)))
        pointers = [
            context.make_array(kind)(context, builder, member).data
            if isinstance(kind, types.Array)
            else member
            for kind, member in zip(arrays, members, strict=True)
        ]
        function = ir.FunctionType(ir.IntType(32), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return types.int32(address, arrays), generate


@intrinsic
def call_kernel(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel that was compiled for just these types. Unlike a C function, it may raise."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status = _status_of_call(context.call_conv, builder, arguments, *values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.void(address, arguments), generate


@intrinsic
def kernel_raises(typing_context: Any, address: Any, arguments: Any) -> Any:
    """As `call_kernel`, but it drops any exception, and returns whether there was one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _status_of_call(context.call_conv, builder, arguments, *values).is_error

    return types.boolean(address, arguments), generate


def _status_of_call(convention: Any, builder: Any, kinds: Any, address: Any, values: Any) -> Any:
    kind = convention.get_function_type(types.none, kinds.types)
    function, members = (
        builder.inttoptr(address, kind.as_pointer()),
        cgutils.unpack_tuple(builder, values),
    )
    return convention.call_function(builder, function, types.none, kinds, members)[0]


@intrinsic
def heed_signals(typing_context: Any) -> Any:
    """Run Python's handlers for any pending signal, so that Ctrl-C raises KeyboardInterrupt."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, builder.call(check, []))):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(), generate


class Callback:
    """A Python function with an address. It ignores the pointers that it is called with."""

    def __init__(self, function: Callable[[], None]) -> None:
        self._pointer = ctypes.CFUNCTYPE(None)(function)
        # Not by ctypes.cast, whose reference cycle would keep a whole run in memory.
        self.address = ctypes.c_void_p.from_buffer(self._pointer).value or 0
