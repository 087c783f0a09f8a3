"""What a compiled function can tell LLVM about itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable


def compact() -> None:
    """Leave the caller's loops as they are. For short ones, unrolling only slows the compiling."""


@type_callable(compact)
def _type_compact(context: Any) -> Any:
    return lambda: types.none


@lower_builtin(compact)
def _lower_compact(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


@intrinsic
def unlikely(typing_context: Any, condition: Any) -> Any:
    """The condition. What it guards is put out of the way, and gets no registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [values[0], cgutils.false_bit])

    return types.boolean(types.boolean), generate
