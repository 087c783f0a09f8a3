"""The translated statements, with a name and a place for each of their variables."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from bench.tools.export.names import Identifiers, Reserved, field_name, inner_name
from bench.tools.export.translation.code import (
    Assign,
    Column,
    Constant,
    Element,
    Expression,
    Loop,
    Number,
    Role,
    Statement,
    Variable,
    evaluated,
    parts,
    walk,
    written_by,
)
from bench.tools.export.translation.source import Untranslatable

_LARGEST_INT = 2**31 - 1
# Many records hold their own copy of an input's limits. One constant stands for all.
_LIMIT = re.compile(
    r"(?:min|max|low|high|lower|upper|first|last|start|end|far|rest|resting|nominal|idle|raising"
    r"|lowering|least)_(\w+)"
)


@dataclass
class Declaration:
    name: str
    role: Role
    #: The initial value, which also gives the type: a number, or a list of them.
    value: Any
    comment: str = ""

    @property
    def kind(self) -> type:
        return type(self.value[0] if self.is_array else self.value)

    @property
    def is_array(self) -> bool:
        return isinstance(self.value, list)


class Program:
    def __init__(self, name: str, bits: int) -> None:
        self.name, self.bits = name, bits
        #: Whether ints have 64 bits, as in the simulation. Some PLCs have no more than 32.
        self.long_ints = False
        #: Paragraphs for the top of the file.
        self.about: list[str] = []
        self.variables: dict[str, Declaration] = {}
        #: The outputs that are the case's inputs, in its order.
        self.commands: list[str] = []
        self.body: list[Statement] = []
        #: Each variable's name, and its index if it lies in an array.
        self.places: dict[Variable, tuple[str, int | None]] = {}
        #: What an input's limits and resting value are called, by the input and the value.
        self.limits: dict[tuple[str, Number], str] = {}
        self._constants: dict[tuple[str, Number], str] = {}
        self._identifiers = Identifiers(name, "SP", "PV")

    def declare(self, role: Role, wish: str, value: Number, comment: str = "") -> Variable:
        """A variable of the interface. It gets its name first, and holds that as its wish."""
        name = self._identifiers.new(field_name(wish) if role is Role.SETTING else wish)
        _require_literal(value, f"{wish} starts at")
        self.variables[name] = Declaration(name, role, value, comment)
        variable = Variable(name, role, value, comment)
        self.places[variable] = name, None
        return variable

    def declare_argument(self, pins: list[Variable], comment: str) -> None:
        """It goes before all others, and is an array if there are several pins."""
        name, values, several = pins[0].wish, [pin.value for pin in pins], len(pins) > 1
        declared = Declaration(name, Role.ARGUMENT, values if several else values[0], comment)
        self.variables = {name: declared, **self.variables}
        self.places |= {pin: (name, n if several else None) for n, pin in enumerate(pins)}

    def _add(self, role: Role, wish: str, value: Any, comment: str = "") -> str:
        """An inner variable."""
        name = self._identifiers.new(inner_name(wish), Reserved())
        for number in value if isinstance(value, list) else [value]:
            _require_literal(number, f"{wish} starts at")
        self.variables[name] = Declaration(name, role, value, comment)
        return name

    def size(self, *roles: Role) -> int:
        """How many numbers the variables of these roles hold."""
        chosen = (one for one in self.variables.values() if one.role in roles)
        return sum(len(one.value) if one.is_array else 1 for one in chosen)

    def constant(self, value: Constant) -> str | None:
        """The name under which it is declared, unless it is clearer as it is."""
        return self._constants.get((self._wish_of(value), value.value))

    def _wish_of(self, constant: Constant) -> str:
        wish = constant.field.wish if constant.field else ""
        limit = _LIMIT.fullmatch(wish)
        return self.limits.get((limit[1], constant.value), wish) if limit else wish

    def finish(self, body: list[Statement], at_start: set[Variable]) -> None:
        """`at_start` are the variables that a call may read before it writes them."""
        self.body, statements = body, list(walk(body))
        mentions = [_mentioned(statement) for statement in statements]
        found = [part for parts in mentions for part in parts]
        for name in {name for cell, (name, _) in self.places.items() if cell.role is Role.INPUT}:
            if not any(self.places.get(cell, ("",))[0] == name for cell in at_start):
                del self.variables[name]
        self._place_arrays([part for part in found if isinstance(part, Element)], at_start)
        for statement, values in zip(statements, mentions, strict=True):
            for value in values:
                if isinstance(value, Constant):
                    self._place_constant(value, statement.origin)
                elif value in at_start and isinstance(value, Variable) and value not in self.places:
                    name = self._add(value.role, value.wish, value.value, value.comment)
                    self.places[value] = name, None
        self._place_working_values(statements, mentions)

    def _place_constant(self, constant: Constant, origin: str) -> None:
        _require_literal(constant.value, f"in {origin}, a value is")
        cell, value, wish = constant.field, constant.value, self._wish_of(constant)
        telling = constant.kind is float and 0 < abs(value) < math.inf
        if cell and telling and not self.constant(constant):
            about = cell.comment if wish == cell.wish else ""
            self._constants[wish, value] = self._add(
                Role.CONSTANT, _capitalised(wish), value, about
            )

    def _place_arrays(self, elements: list[Element], at_start: set[Variable]) -> None:
        """The cells that one index chooses among share an array, and so do those that overlap."""
        spans: dict[Column, set[tuple[int, int]]] = defaultdict(set)
        for element in elements:
            spans[element.column].add((element.first, element.stop))
        written, tables = written_by(self.body), dict[tuple[Any, ...], str]()
        for column, used in spans.items():
            for first, stop in _merged(used):
                cells = column.cells[first:stop]
                wish = f"{column.owner}_{column.name}".strip("_")
                values = column.bulk or [cell.value for cell in cells]
                if written.isdisjoint(cells):
                    key = (column.name, cells[0].kind, *values)
                    wish = _capitalised(wish)
                    name = tables.get(key) or self._add(Role.CONSTANT, wish, values, column.comment)
                    tables[key] = name
                elif at_start.isdisjoint(cells):
                    zeros = [cells[0].kind(0)] * len(values)
                    name = self._add(Role.TEMPORARY, wish, zeros, column.comment)
                else:
                    name = self._add(Role.MEMORY, wish, values, column.comment)
                self.places |= {cell: (name, n) for n, cell in enumerate(cells)}

    def _place_working_values(
        self, statements: list[Statement], mentions: list[list[Expression]]
    ) -> None:
        """Those of one name share it, where one is done with before the next begins."""
        lives: dict[Variable, list[int]] = {}
        for position, values in enumerate(mentions):
            for value in values:
                if isinstance(value, Variable) and value not in self.places:
                    lives.setdefault(value, [position, position])[1] = position
        for start, statement in enumerate(statements):
            if isinstance(statement, Loop):
                end = start + sum(1 for _ in walk(statement.body))
                for life in lives.values():
                    if life[0] <= start <= life[1]:
                        life[1] = max(life[1], end)
        counters = {statement.counter for statement in statements if isinstance(statement, Loop)}
        busy: dict[tuple[str, type, bool], dict[str, int]] = defaultdict(dict)
        for variable, (first, last) in lives.items():
            names = busy[variable.wish, variable.kind, self.long_ints and variable in counters]
            name = next((name for name, until in names.items() if until < first), None)
            zero = variable.kind(0)
            name = name or self._add(Role.TEMPORARY, variable.wish, zero, variable.comment)
            names[name], self.places[variable] = last, (name, None)
        self.counters = {self.places[counter][0] for counter in counters}


def _capitalised(wish: str) -> str:
    return wish[:1].upper() + wish[1:]


def _mentioned(statement: Statement) -> list[Expression]:
    found = [part for value in evaluated(statement) for part in parts(value)]
    if isinstance(statement, Loop):
        return [*found, statement.counter]
    return [*found, statement.target] if isinstance(statement, Assign) else found


def _merged(spans: set[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, stop in sorted(spans):
        if merged and first < merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((first, stop))
    return merged


def _require_literal(value: Number, subject: str) -> None:
    if isinstance(value, float) and math.isnan(value):
        raise Untranslatable(f"{subject} NaN, which a PLC cannot hold. Use a bool as the marker")
    if isinstance(value, int) and abs(value) > _LARGEST_INT:
        raise Untranslatable(
            f"{subject} {value}, but an exported constant has 32 bits. Use a float"
        )
