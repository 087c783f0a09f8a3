"""What one cell may hold: a number, a date, a clock time, or a name with a unit."""

import math
import re
import unicodedata
from typing import Literal

DecimalMark = Literal[".", ","]


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_LONGEST_VALUE = 60

_CLOCK = (
    r"(?P<hour>\d{1,6}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt|[ecmp][sd]t)?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?\.?[- /]?[a-z]{3,9}\.?[- /]?(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
DATE = re.compile(_DATE, re.IGNORECASE)
STAMP = re.compile(rf"(?P<date>{_DATE})(?:(?:[T_]|,? +){_CLOCK})?", re.IGNORECASE)

SECONDS_PER_UNIT = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_UNIT_WORDS = {
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days",
    "mm:ss": "mm:ss min:s min:sec",
    "hh:mm": "hh:mm h:mm h:min",
}
_TIME_UNITS = {word: unit for unit, words in _TIME_UNIT_WORDS.items() for word in words.split()}
TIME_NAME = re.compile(r"(?i:time|date|elapsed|zeit|datum)|^t\b|^t_")
_NAME_WITH_UNIT = re.compile(r"(.*?)[(\[（]([^()\[\]（）]*)[)\]）]")


def parse_number(cell: str, decimal: str) -> float | None:
    """The finite number in a cell, if there is one with this decimal mark."""
    if len(cell) > _LONGEST_VALUE:
        return None
    if cell.lower() in ("on", "off"):
        return float(cell.lower() == "on")
    if not cell.isascii():
        # Only spaces and full-width forms: NFKC as a whole would turn 10² into 102.
        cell = "".join(
            unicodedata.normalize("NFKC", char) if char.isspace() or char > "\uff00" else char
            for char in cell
        )
        cell = cell.replace("−", "-").replace("–", "-")
    cell = cell.removesuffix("%").strip()
    if cell.endswith("-"):
        cell = "-" + cell[:-1]
    elif cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    number = float(cell.translate(_TO_PYTHON[decimal]))
    return number if math.isfinite(number) else None


def is_moment(cell: str) -> bool:
    """Whether the cell is a date, a clock time or both."""
    cell = " ".join(cell.split())
    return bool(CLOCK.fullmatch(cell) or STAMP.fullmatch(cell))


def is_value(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,") or is_moment(cell)


def fold(name: str) -> str:
    """A name without the differences that nobody means: letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_unit(name: str) -> tuple[str, str]:
    """'Flow (kg/h)' as 'Flow' and 'kg/h'."""
    match = _NAME_WITH_UNIT.fullmatch(name)
    return (match[1].strip(), match[2].strip()) if match else (name, "")


def time_unit_named(word: str) -> str | None:
    """The standard spelling of a unit of time, if the word is one."""
    return _TIME_UNITS.get(fold(word).rstrip("."))
