"""Numbers and names as a reader sees them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

MISSING = "–"

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


def printable(text: object) -> str:
    """One line without control characters, which a terminal would obey."""
    return _UNPRINTABLE.sub(" ", str(text))


def shorten(text: str, length: int) -> str:
    """Cut from the middle, since related names tend to differ at their ends."""
    if len(text) <= length:
        return text
    tail = (length - 1) // 2
    return f"{text[: length - 1 - tail]}…{text[-tail:]}"


def finite(value: object) -> float | None:
    """The value if it is a finite number, else None."""
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def format_number(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, without trailing zeros or a needless exponent."""
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def format_column(values: Sequence[float | None], digits: int = 4) -> list[str]:
    """Numbers with a common count of decimals, so that they line up."""
    sizes = sorted(abs(value) for value in values if value)
    typical = sizes[len(sizes) // 2] if sizes else 1.0
    decimals = max(0, digits - 1 - math.floor(math.log10(typical)))

    def format_one(value: float | None) -> str:
        if value is None:
            return MISSING
        if abs(value) <= 1e-9 * typical:
            return "0"
        if decimals > 6 or abs(value) >= 1e9:
            return format_number(value, digits)
        if abs(value) < 10.0**-decimals:
            return format_number(value, 2)
        return f"{value:.{decimals}f}"

    return [format_one(value) for value in values]


def format_setting(value: Any, nested: bool = False) -> str:
    """A setting of any shape on one line, much as a case file would give it."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {format_setting(item, True)}" for key, item in value.items())
        return f"{{{pairs}}}" if nested else pairs
    if isinstance(value, list | tuple):
        return f"[{', '.join(format_setting(item, True) for item in value)}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return format_number(value) if isinstance(value, float) else str(value)


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def join_words(words: Iterable[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
