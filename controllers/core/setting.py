"""The fields of a law's parameters that may be changed while it runs, and the names of fields."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np

from controllers.core.problem import Problem
from plants.jit.record import Record

# No sound value is beyond this, and a product of three such still fits 32 bits.
HUGE = 1e12
#: The names of fields and the numbers of rows that lead from a record to one of its numbers.
Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Setting:
    """Marks a number, or a list of them, as in `gain: Annotated[float, Setting("Kc")]`.

    In `name` and `about`, braces take the facts that `Record.named` was given.
    """

    name: str = ""
    """The setting's name; by default the field's. In a list of records, each row's name or number
    is added, as in `Kc_steam`.
    """
    about: str = ""
    """Its comment. `{time}` and `{y}` stand for the units of time and of the first output."""
    sign: Literal["same", "not negative", "any"] = "same"
    """`"same"` as the designed value, `"not negative"` or `"any"`."""
    low: float = -math.inf
    """A further lower limit. In exported code, a value outside the range holds the outputs."""
    high: float = math.inf
    """A further upper limit."""
    restarts: bool = False
    """Whether a change restarts the law, as a return from manual does."""

    def range_around(self, value: float) -> tuple[float, float]:
        if isinstance(value, bool):
            return 0.0, 1.0
        most, least = bound(value), min(1 / HUGE, abs(value) / 1e3)
        low, high = 0.0 if self.sign == "not negative" else -most, most
        if self.sign == "same" and value:
            low, high = (least, most) if value > 0 else (-most, -least)
        return max(low, self.low), min(high, self.high)


def bound(value: float) -> float:
    """What no sound value exceeds, where this one is usual."""
    return max(HUGE, 1e3 * abs(float(value)))


@dataclass
class LiveSetting:
    value: float
    about: str
    low: float
    high: float
    restarts: bool
    #: The fields that hold it, each with 1, or with −1 if it holds the negative.
    places: list[tuple[Path, float]] = field(default_factory=list)

    @property
    def in_parameters(self) -> bool:
        return self.places[0][0][0] == "parameters"


@dataclass(frozen=True)
class Naming:
    """What a record's own label and those around it say."""

    facts: Mapping[str, Any]
    #: Turns a name of the user's into its part of a longer name.
    spell: Callable[[str], str] = str
    names: tuple[str, ...] = ()
    without: frozenset[str] = frozenset()

    @classmethod
    def of(cls, problem: Problem, time_unit: str = "in the case's unit") -> "Naming":
        return cls({"u": "its units", "y": problem.outputs[0].unit or "unit", "time": time_unit})

    def inside(self, record: Record, otherwise: str = "") -> "Naming":
        name, without, facts = record._label or (otherwise, (), {})
        inner = self.entry(name)
        return replace(inner, facts={**self.facts, **facts}, without=self.without | set(without))

    def entry(self, name: str) -> "Naming":
        return replace(self, names=(*self.names, self.spell(name))) if name else self

    def name(self, template: str) -> str:
        wanted = (key for key in re.findall(r"\{(\w+)\}", template) if self.facts.get(key))
        parts = {key: self.spell(str(self.facts[key])) for key in wanted}
        parts["name"] = "_".join(self.names)
        template = template if "{" in template else template + "_{name}"
        return re.sub("_+", "_", _filled(template, parts)).strip("_")


class Member(NamedTuple):
    """One field of one record."""

    name: str
    kind: type  # bool, int, float, or a class of records
    natural: bool  # never negative
    shape: tuple[int, ...]  # empty unless it is a list
    #: Its numbers or records, row after row, each with its naming.
    items: list[tuple[Any, Naming]]
    setting: Setting | None


def members(record: Record, naming: Naming) -> Iterator[Member]:
    for name, declared in record._fields.items():
        value = getattr(record, name)
        if declared.of_records:
            rows, items = value if declared.depth else [value], []
            sources = record._sources.get(name, rows)
            outer = naming.entry(name) if _clashes(record, name) else naming
            for number, (row, source) in enumerate(zip(rows, sources, strict=True)):
                vars(row).update(_label=source._label, _sources=source._sources)
                items.append((row, outer.inside(row, str(number) if declared.depth else "")))
            yield Member(name, declared.item, False, (len(rows),) * declared.depth, items, None)
            continue
        code = np.dtype(declared.item).kind
        kind = {"b": bool, "i": int, "u": int}.get(code, float)
        numbers = np.ravel(value).tolist()
        labels = naming.facts.get(name) if declared.depth else [""]
        if not isinstance(labels, list | tuple) or len(labels) != len(numbers):
            labels = [str(place) for place in range(len(numbers))]
        items = [(value, naming.entry(label)) for value, label in zip(numbers, labels, strict=True)]
        marks = (mark for mark in declared.marks if isinstance(mark, Setting))
        setting = None if name in naming.without else next(marks, None)
        yield Member(name, kind, code == "u", np.shape(value), items, setting)


def _clashes(record: Record, name: str) -> bool:
    """Whether a setting in this field would be called the same as one in another."""
    kind: type = type(record)
    unnamed = {
        key: _wishes(kind, key)
        for key in record._fields
        if not any(source._label for source in record._sources.get(key, ()))
    }
    wishes = unnamed.pop(name, set())
    return any(wishes & others for others in unnamed.values())


@cache
def _wishes(kind: type[Record], name: str) -> set[str]:
    declared = kind._fields[name]
    if declared.of_records:
        return {wish for inner in declared.item._fields for wish in _wishes(declared.item, inner)}
    return {mark.name or name for mark in declared.marks if isinstance(mark, Setting)}


def settings_in(records: Mapping[str, Record], naming: Naming) -> dict[str, LiveSetting]:
    """Fields of one name and size are one setting. An infinite one is none."""
    found: dict[str, LiveSetting] = {}
    each = (_marked(record, naming.inside(record), (root, 0)) for root, record in records.items())
    for path, setting, value, inner in chain(*each):
        name = wish = inner.name(setting.name or str(path[-2]))
        number = 1
        while name in found and abs(found[name].value) != abs(value):
            number += 1
            name = f"{wish}_{number}"
        if name not in found:
            about = _filled(setting.about, inner.facts)
            found[name] = LiveSetting(value, about, *setting.range_around(value), setting.restarts)
        found[name].places.append((path, 1.0 if value == found[name].value else -1.0))
    return found


def assign(record: Any, path: Path, value: float) -> bool:
    """Returns whether that is a change."""
    for name, number in zip(path[:-2:2], path[1:-2:2], strict=True):
        rows = getattr(record, str(name))
        record = rows[int(number)] if isinstance(rows, tuple) else rows
    numbers = getattr(record, str(path[-2]))
    old = np.ravel(numbers)[int(path[-1])]
    if isinstance(numbers, np.ndarray):
        numbers.flat[int(path[-1])] = value
    else:
        setattr(record, str(path[-2]), value)
    return bool(old != value)


def _marked(
    record: Record, naming: Naming, path: Path
) -> Iterator[tuple[Path, Setting, float, Naming]]:
    for member in members(record, naming):
        for number, (item, inner) in enumerate(member.items):
            if isinstance(item, Record):
                yield from _marked(item, inner, (*path, member.name, number))
            elif member.setting and math.isfinite(item):
                yield (*path, member.name, number), member.setting, item, inner


def _filled(template: str, facts: Mapping[str, Any]) -> str:
    return re.sub(r"\{(\w+)\}", lambda key: str(facts.get(key[1], "")), template)
