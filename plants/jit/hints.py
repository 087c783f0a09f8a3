"""What a compiled function can tell LLVM about itself."""

from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable


def compact() -> None:
    """Leave the caller's loops as they are. For short ones, unrolling only slows the compiling."""


@type_callable(compact)
def _type_compact(context: Any) -> Any:
    return lambda: types.none


@lower_builtin(compact)
def _lower_compact(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()
