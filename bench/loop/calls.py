"""Calls by address from compiled code. They keep the loop in the disk cache for any controller."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def call(typing_context: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at `address` with a pointer to each array of the tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = (builder.extract_value(values[1], i) for i in range(len(arrays)))
        pointers = [
            context.make_array(kind)(context, builder, member).data
            for kind, member in zip(arrays, members, strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, arrays), generate
