"""Numbers and names as a reader sees them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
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


def shorten_apart(texts: Sequence[str], length: int) -> list[str]:
    """As `shorten`, but texts that differ still do."""
    groups: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        groups.setdefault(shorten(text, length), []).append(text)
    short = {}
    for cut, group in groups.items():
        if len(group) == 1:
            short[group[0]] = cut
            continue
        # They differ in the middle, so that is the part to keep.
        head = length // 3
        shared = sum(1 for _ in takewhile(lambda at: len(set(at)) == 1, zip(*group, strict=False)))
        start = max(shared - length // 6, head)
        for text in group:
            short[text] = f"{text[:head]}…{text[start : start + length - head - 2]}…"
    counts = Counter(short.values())
    for number, (text, cut) in enumerate(short.items(), 1):
        if counts[cut] > 1:
            short[text] = f"{shorten(text, length - len(str(number)) - 2)} #{number}"
    return [short[text] for text in texts]


def finite(value: object) -> float | None:
    """The value if it is a finite number, else None."""
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def strict_json(value: Any, infinite: Callable[[float], object] = str) -> Any:
    """The value without NaN, infinities or arrays, which strict JSON lacks."""
    if hasattr(type(value), "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item, infinite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item, infinite) for item in value]
    if isinstance(value, float):
        return None if math.isnan(value) else infinite(value) if math.isinf(value) else value + 0.0
    return value if value is None or isinstance(value, str | int) else str(value)


def format_number(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, without trailing zeros or a needless exponent."""
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def format_percent(share: float) -> str:
    # More digits near 100, where two would turn a small remainder into none.
    return f"{format_number(100 * share, 4 if 0.99 < share < 1 else 2)} %"


def format_ms(peak: float | None) -> str:
    """A sensitivity peak, which is infinite for an unstable loop. Empty if it is unknown."""
    return "" if peak is None else "unstable" if peak == math.inf else f"{peak:.2f}"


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


def labels_by_text(pairs: Iterable[tuple[str, str]]) -> list[tuple[list[str], str]]:
    """From pairs of a label and a text, the labels that have each text."""
    labels: dict[str, list[str]] = {}
    for label, text in pairs:
        labels.setdefault(text, []).append(label)
    return [(names, text) for text, names in labels.items()]


def join_some(words: Sequence[str]) -> str:
    """As `join_words`, but a list that would fill several lines ends in "and 7 others"."""
    whole = join_words(words)
    if len(words) <= 4 or len(whole) <= 160:
        return whole
    return join_words([*words[:2], f"{len(words) - 2} others"])


def join_words(words: Iterable[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
