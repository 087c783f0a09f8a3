"""Numba's typing, which here does not ask the same question twice."""

import copy
import operator
from functools import cache
from typing import Any

from numba import types
from numba.core.registry import cpu_target
from numba.core.typing import Context
from numba.core.typing.templates import AbstractTemplate
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin, models, register_model


class Remembering(types.Function):
    """Numba would try every form of `+` or `[]` again, for each use and in each round."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._answers: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, named: Any) -> Any:
        question = (*arguments, *dict(named).items())
        if question in self._answers:
            return self._answers[question]
        signature = super().get_call_type(context, arguments, named)
        if self.get_impl_key(signature) is self.typing_key:  # others depend on the caller's flags
            self._answers[question] = signature
        return signature


register_model(Remembering)(models.OpaqueModel)


def _in_place(function: Any, beats: Any) -> type[AbstractTemplate]:
    """For `min` or `max` of numbers, Numba would compile a function for each set of flags."""

    class Extreme(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, named: Any) -> Any:
            numbers = all(isinstance(kind, types.Integer | types.Float) for kind in arguments)
            fits = numbers and len(arguments) > 1 and not named
            return self.context.unify_types(*arguments)(*arguments) if fits else None

        def get_impl_key(self, signature: Any) -> Any:
            return Extreme

    @lower_builtin(Extreme, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, beats)

    return Extreme


_FIRST = {min: [_in_place(min, operator.lt)], max: [_in_place(max, operator.gt)]}


@cache
def _quicker(function: types.Function) -> types.Function:
    return Remembering([*_FIRST.get(function.typing_key, []), *function.templates])


class _RememberingContext(Context):
    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        return _quicker(kind) if type(kind) is types.Function else kind

    def _resolve_user_function_type(self, function: Any, *arguments: Any) -> Any:
        if function is operator.getitem:  # it alone comes here without its type
            function = self.resolve_value_type(function)
        return super()._resolve_user_function_type(function, *arguments)


@cache
def typing_context() -> Any:
    context = copy.copy(cpu_target.typing_context)
    context.__class__ = _RememberingContext
    return context
