"""Calls of Python's own functions, and of those in `math` and NumPy that take numbers."""

import builtins
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from bench.tools.export.translation import library
from bench.tools.export.translation.arithmetic import (
    FUNCTIONS,
    ONE,
    ZERO,
    binary,
    converted,
    magnitude,
    operation,
)
from bench.tools.export.translation.code import Constant, Expression
from bench.tools.export.translation.expressions import Expressions, constant, number
from bench.tools.export.translation.flow import mapped
from bench.tools.export.translation.source import Untranslatable
from bench.tools.export.translation.storage import Items

_SYNONYMS = {
    **{"fabs": "abs", "absolute": "abs", "minimum": "min", "maximum": "max", "power": "pow"},
    **{"float64": "float", "int64": "int", "round": "rint", "sum": "total", "empty": "zeros"},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_WHOLE: dict[str, Callable[[float], int]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "rint": round,
}


@dataclass(frozen=True)
class Series:
    """What `for` goes through."""

    count: Expression
    item: Callable[[Expression], Any]
    #: Whether one computed index can reach every item.
    is_uniform: bool = True
    #: For a range: its first value, the value that it stops before, and its step.
    steps: tuple[Expression, Expression, int] | None = None


def series(code: Expressions, value: Any, looping: bool = True) -> Series:
    """A loop's body may change what `value` was worked out from, so a loop gets a copy."""
    if isinstance(value, Series):
        return value
    value = mapped(value, lambda part, path: code.flow.held(part, "entry")) if looping else value
    if isinstance(value, tuple):
        return Series(Constant(len(value)), partial(code.item, value), False)
    if not isinstance(value, Items):
        raise Untranslatable("it goes through something that is no list, tuple or range")
    return Series(value.shape[0], lambda n: code.imported(code.item(value, n, sure=True)))


def known_name(function: Any) -> str:
    """Empty unless it is one of Python's or NumPy's."""
    name = getattr(function, "__name__", "")
    homes = (builtins, math, np)
    if function is library.nearby or function is library.within:
        return name
    return name if any(getattr(home, name, None) is function for home in homes) else ""


def call_known(code: Expressions, function: Any, *given: Any) -> Any:
    written = known_name(function)
    name = _SYNONYMS.get(written, written)
    match name, given:
        case "range", _:
            return _range(code, *(converted(number(part), int) for part in given))
        case "len", (rows,):
            return series(code, rows, looping=False).count
        case "enumerate", (rows, *start):
            inner, first = series(code, rows), number(start[0]) if start else ZERO
            return Series(
                inner.count, lambda n: (binary("+", n, first), inner.item(n)), inner.is_uniform
            )
        case "zip", _:
            each = [series(code, rows) for rows in given]
            count = reduce(partial(binary, "min"), (inner.count for inner in each))
            uniform = all(inner.is_uniform for inner in each)
            return Series(count, lambda n: tuple(inner.item(n) for inner in each), uniform)
        case "zeros", (length,):
            return code.new_array((Constant(0.0),) * constant(length))
        case "array", (Items() as numbers,):
            return code.new_array(_listed(code, numbers))
        case "min" | "max", (rows,):
            return code.call(library.least if name == "min" else library.greatest, rows)
        case "min" | "max", _:
            return reduce(partial(binary, name), map(number, given))
        case "clip", (value, low, high):
            return binary("min", binary("max", number(value), number(low)), number(high))
        case "abs", (value,):
            return magnitude(
                converted(number(value), float) if written == "fabs" else number(value)
            )
        case "float" | "bool", (value,):
            return converted(number(value), float if name == "float" else bool)
        case "pow", (base, exponent):
            return code.arithmetic("pow", base, exponent)
        case "divmod", (left, right):
            return tuple(code.arithmetic(symbol, left, right) for symbol in ("//", "%"))
        case "isfinite" | "within", _:
            reals = (converted(number(part), float) for part in given)
            return operation("finite" if name == "isfinite" else name, bool, *reals)
        case "int" | "nearby" | "floor" | "ceil" | "trunc" | "rint", (value,):
            whole = _whole(code, "trunc" if name == "int" else name, number(value))
            return converted(whole, float) if isinstance(function, np.ufunc) else whole
        case _, (value,) if name in FUNCTIONS:
            code.hazards += 1
            return operation(name, float, converted(number(value), float))
    formula = getattr(library, name, None)
    if hasattr(formula, "py_func") and name not in ("rint", "copy"):
        return code.call(formula, *given)
    raise Untranslatable(f"this use of {written} has no form in exported code")


def _whole(code: Expressions, name: str, value: Expression) -> Any:
    if value.kind is not float:
        return converted(value, int)
    if isinstance(value, Constant) and math.isfinite(value.value):
        return Constant(_WHOLE.get(name, round)(value.value))
    code.hazards += 1
    return converted(value, int) if name == "nearby" else code.call(getattr(library, name), value)


def _range(code: Expressions, *given: Expression) -> Series:
    first, stop, stride = (ZERO, *given, ONE) if len(given) == 1 else (*given, ONE)[:3]
    first, stop, step = (
        code.flow.held(first, "first"),
        code.flow.held(stop, "stop"),
        constant(stride),
    )
    if not step:
        code.fail()
    distance = binary("-", stop, first) if step > 0 else binary("-", first, stop)
    count = binary("//", binary("+", distance, Constant(abs(step) - 1)), Constant(abs(step)))
    return Series(
        count, lambda n: binary("+", first, binary("*", n, stride)), True, (first, stop, step)
    )


def _listed(code: Expressions, numbers: Items) -> tuple[Any, ...]:
    inner = series(code, numbers)
    return tuple(inner.item(Constant(n)) for n in range(constant(inner.count)))
