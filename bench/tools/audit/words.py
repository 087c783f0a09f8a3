"""What the words in a log mean: an input's state, a loop's mode, or a condition."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bench.data.cells import fold, on_or_off, parse_number
from bench.data.recording import Tag
from bench.errors import InputError, suggest
from reports.text import join_words

_IDLE = re.compile(r"idle|standby|stand-by|none|shut|fan\b|fan_|vent|satisfied|deadband")
_HEATS, _COOLS = re.compile(r"heat|heiz|^htg"), re.compile(r"cool|kühl|dry|^clg")
_STAGE = re.compile(r"\D{0,20}?(\d{1,2})")
_SPEEDS = {"low": 1.0, "slow": 1.0, "medium": 2.0, "med": 2.0, "high": 3.0, "fast": 3.0}
# The modes of Foundation Fieldbus and of the common control systems. 'CAS IMAN' is manual.
_MANUAL = re.compile(r"\b(?:i?man|hand|rout\b|lo\b|o/?o?s\b|m\b|over|track|trk\b|forc|init)")
_AUTOMATIC = re.compile(r"\b(?:aut|[rb]?cas|kas|[lr]sp\b|remote|ratio|prog|sup|comp|[ac]\b)")
_MOST_SHOWN = 8


def as_level(tag: Tag, flag: str, side: float) -> tuple[Tag, str]:
    """An input's words as 0 for off, 1 for on and more for further stages; and that in words."""

    def level(word: str) -> float | None:
        word = word.casefold()
        heats, cools = bool(_HEATS.search(word)), bool(_COOLS.search(word))
        if _IDLE.match(word) or word.endswith("off"):
            return 0.0
        if heats != cools and heats != (side > 0):
            return 0.0
        if stage := _STAGE.fullmatch(word):
            return float(stage[1])
        return 1.0 if heats != cools else _SPEEDS.get(word, on_or_off(word))

    _require_known(tag, flag, level, "Replace it in the file with a number, or with on or off.")
    working = [f"'{word}'" for word in tag.words if level(word)][:_MOST_SHOWN]
    says = f"is on where it says {join_words(working)}" if working else "never says that it is on"
    return tag.as_numbers(level), says


def as_condition(tag: Tag, flag: str, value: str | None) -> Tag:
    """1 where the tag has this value, or else where it is on or in automatic, and 0 elsewhere."""
    if not tag.words:
        holds = tag.values > 0 if value is None else np.isin(tag.values, _numbers(tag, flag, value))
        return replace(tag, values=np.where(np.isnan(tag.values), math.nan, holds))
    if value is None:
        remedy = f"Name the values that are meant, as in {flag} {tag.name}=WORD,WORD."
        _require_known(tag, flag, _is_on, remedy)
        return tag.as_numbers(_is_on)
    wanted = {fold(value), *(fold(word.strip()) for word in value.split(","))}
    if not wanted.intersection(map(fold, tag.words)):
        raise InputError(
            f"{tag.source}: {flag} {tag.name}={value}, but it never has that value. "
            f"{suggest(value, tag.words[:100])}"
        )
    return tag.as_numbers(lambda word: float(fold(word) in wanted))


def _is_on(word: str) -> float | None:
    word = word.casefold().replace("_", " ")
    if (state := on_or_off(word)) is not None:
        return state
    if _MANUAL.search(word) or _IDLE.match(word):
        return 0.0
    if stage := _STAGE.fullmatch(word):
        return float(int(stage[1]) > 0)
    return 1.0 if any(kind.search(word) for kind in (_AUTOMATIC, _HEATS, _COOLS)) else None


def _numbers(tag: Tag, flag: str, value: str) -> list[float]:
    parsed = [parse_number(part.strip(), ".") for part in value.split(",")]
    numbers = [number for number in parsed if number is not None]
    if len(numbers) < len(parsed):
        raise InputError(
            f"{tag.source}: {flag} {tag.name}={value}, but that column holds numbers. Give a "
            f"number, as in {flag} {tag.name}=1."
        )
    return numbers


def _require_known(
    tag: Tag, flag: str, meaning: Callable[[str], float | None], remedy: str
) -> None:
    for place, word in enumerate(tag.words):
        if meaning(word) is None:
            where = tag.place(int(np.argmax(tag.values == place)))
            raise InputError(
                f"{tag.source}, {where}: {flag} '{tag.name}' says '{word[:40]}', which could mean "
                f"on or off. {remedy}"
            )
