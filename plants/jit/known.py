"""A kernel that can be compiled again with some of its numbers as constants.

The source marks such a number with `known`. Only LLVM does its work again, and arithmetic is
left alone, so every variant gives the same bits.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

from plants.jit.compiled import inlined, kernel_address
from plants.jit.native import define_known, known_or
from plants.jit.pipeline import Loops

#: Names, each with a number, or with a compiled inner kernel that stands for its address.
Facts = tuple[tuple[str, int | Dispatcher], ...]


@intrinsic(prefer_literal=True)
def known(typing_context: Any, name: Any, value: Any) -> Any:
    """The `value`, unsigned. A variant whose facts have that `name` takes it from them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return known_or(builder, name.literal_value, values[1])

    return types.uint64(name, types.uint64), generate


class Variants:
    """For a caller that always passes the same types, as one tuple, by `call_kernel`."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = inlined(function)
        self._addresses: dict[Facts, int] = {}

    def address(self, facts: Facts, example: tuple[Any, ...], tailored: bool) -> int:
        """A `tailored` variant knows the lengths of its loops, and unrolls them.

        It also assumes that what an argument points to is reached through that argument alone.
        """
        if facts not in self._addresses:
            variant, kinds = self._variant(facts, tailored), (numba.typeof(example),)
            loops: Loops = "fixed" if tailored else "short"
            self._addresses[facts] = kernel_address(variant, kinds, loops)
        return self._addresses[facts]

    def _variant(self, facts: Facts, tailored: bool) -> Callable[..., None]:
        function = self._function

        @intrinsic
        def fix(typing_context: Any) -> Any:
            def generate(context: Any, builder: Any, *_: Any) -> Any:
                for name, value in facts:
                    define_known(builder.module, name, _constant(context, builder.module, value))
                for argument in builder.function.args if tailored else ():
                    if isinstance(argument.type, ir.PointerType):
                        argument.add_attribute("noalias")
                return context.get_dummy_value()

            return types.void(), generate

        def variant(arguments: Any) -> None:
            fix()
            function(*arguments)

        return variant


def _constant(context: Any, module: Any, value: int | Dispatcher) -> Any:
    if isinstance(value, int):
        return cgutils.intp_t(value)
    (result,) = value.overloads.values()
    context.add_linking_libs([result.library])
    function = context.declare_function(module, result.fndesc)
    text = f"ptrtoint ({function.type} {function.get_reference()} to {cgutils.intp_t})"
    return ir.FormattedConstant(cgutils.intp_t, text)
