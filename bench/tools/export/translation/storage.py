"""Records as columns of variables, and the views through which a law reaches them."""

import inspect
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from bench.tools.export.translation.arithmetic import ZERO, binary
from bench.tools.export.translation.code import (
    Column,
    Constant,
    Element,
    Expression,
    Number,
    Role,
    Variable,
)
from controllers.core.setting import Naming, Path, members
from plants.jit.record import Record


@dataclass(eq=False)
class Table:
    """All the records at one path, such as every runner of every baton."""

    name: str
    is_state: bool
    fields: dict[str, "Column | Table"] = field(default_factory=dict)
    #: For each field that is a list: where each record's items start, and their shape.
    lists: dict[str, list[Column]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    views: dict[tuple["Row", str], "Items"] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether its records hold only numbers."""
        return not self.lists and all(isinstance(part, Column) for part in self.fields.values())


@dataclass(frozen=True)
class Row:
    """The record at `first + index`, which is before `stop`."""

    table: Table
    first: int
    stop: int
    index: Expression

    @property
    def is_settled(self) -> bool:
        return isinstance(self.index, Constant)

    @property
    def title(self) -> str:
        if isinstance(self.index, Constant):
            return self.table.titles[self.first + int(self.index.value)]
        return ""

    def cell(self, column: Column) -> Variable | Element:
        return _cell(column, self.first, self.stop, self.index)

    def member(self, name: str) -> "Variable | Element | Row | Items":
        store = self.table.fields[name]
        if name in self.table.lists:
            if (self, name) not in self.table.views:
                self.table.views[self, name] = self._items(name)
            return self.table.views[self, name]
        if isinstance(store, Table):
            return Row(store, self.first, self.stop, self.index)
        return self.cell(store)

    def _items(self, name: str) -> "Items":
        store, (starts, *lengths) = self.table.fields[name], self.table.lists[name]
        first, stop = self.first, self.stop
        if isinstance(self.index, Constant):
            first = self.first + int(self.index.value)
            stop = first + 1
        low = int(starts.cells[first].value)
        sizes = (int(length.cells[stop - 1].value) for length in lengths)
        high = int(starts.cells[stop - 1].value) + math.prod(sizes)
        start = binary("-", settled(self.cell(starts)), Constant(low))
        return Items.of(store, low, high, start, [settled(self.cell(n)) for n in lengths])


@dataclass(frozen=True)
class Items:
    """A list or a matrix, which lies within `first` to `stop` of its store."""

    store: Column | Table
    first: int
    stop: int
    start: Expression
    shape: tuple[Expression, ...]
    strides: tuple[Expression, ...]

    @classmethod
    def of(
        cls, store: Column | Table, first: int, stop: int, start: Expression, shape: list[Any]
    ) -> "Items":
        strides: list[Expression] = [Constant(1)]
        for length in shape[:0:-1]:
            strides.insert(0, binary("*", strides[0], length))
        return cls(store, first, stop, start, tuple(shape), tuple(strides))

    @cached_property
    def is_settled(self) -> bool:
        return all(isinstance(size, Constant) for size in (self.start, *self.shape, *self.strides))

    def at(self, axis: int, index: Expression) -> "Items":
        """With one axis less. `index` is not negative."""
        start = binary("+", self.start, binary("*", index, self.strides[axis]))
        shape = (*self.shape[:axis], *self.shape[axis + 1 :])
        strides = (*self.strides[:axis], *self.strides[axis + 1 :])
        return Items(self.store, self.first, self.stop, start, shape, strides)

    def part(self, axis: int, first: Expression, length: Expression, step: int) -> "Items":
        shape, strides = list(self.shape), list(self.strides)
        shape[axis], strides[axis] = length, binary("*", strides[axis], Constant(step))
        start = self.at(axis, first).start
        return replace(self, start=start, shape=tuple(shape), strides=tuple(strides))

    def cell(self, place: int) -> Variable:
        """Of a list of numbers whose start is known."""
        cell = self.at(0, Constant(place)).reached()
        assert isinstance(cell, Variable)
        return cell

    def reached(self) -> "Variable | Element | Row | Items":
        """The item itself, once no axis is left."""
        if self.shape:
            return self
        if isinstance(self.store, Table):
            return Row(self.store, self.first, self.stop, self.start)
        return _cell(self.store, self.first, self.stop, self.start)


def _cell(column: Column, first: int, stop: int, index: Expression) -> Variable | Element:
    if column.bulk:
        return Element(column, 0, 1, index)
    if isinstance(index, Constant):
        return column.cells[first + int(index.value)]
    return column.cells[first] if stop == first + 1 else Element(column, first, stop, index)


def settled(place: Variable | Element) -> Expression:
    """Its value, if nothing changes it and every cell that it may be has the same."""
    if isinstance(place, Variable):
        return Constant(place.value, place) if place.fixed else place
    first, *others = place.cells
    same = first.fixed and all(cell.fixed and cell.value == first.value for cell in others)
    return Constant(first.value) if same else place


class Flattened:
    """One record and all that it holds."""

    def __init__(self, record: Record, prefix: str, naming: Naming, is_state: bool = False) -> None:
        self._prefix = prefix
        self.cells: dict[Path, Variable] = {}
        self.row = Row(Table(prefix, is_state), 0, 1, ZERO)
        self._add(self.row.table, record, naming.inside(record), ())

    def _add(self, table: Table, record: Record, naming: Naming, path: Path) -> None:
        table.titles.append(naming.facts.get("title", ""))
        kind: type = type(record)
        for member in members(record, naming):
            name = member.name
            if name not in table.fields:
                comment = comments_of(kind).get(name, "")
                table.fields[name] = (
                    Table(f"{self._prefix}_{name}", table.is_state)
                    if issubclass(member.kind, Record)
                    else Column(table.name, name, comment, table.is_state)
                )
            store = table.fields[name]
            if member.shape:
                start = len(store.titles if isinstance(store, Table) else store.cells)
                words = ["start", *["length"] * len(member.shape)]
                columns = table.lists.setdefault(name, [Column(name, word) for word in words])
                for column, value in zip(columns, (start, *member.shape), strict=True):
                    column.add(cell_named(column.name, value, natural=True))
            for number, (item, inner) in enumerate(member.items):
                if isinstance(store, Table):
                    self._add(store, item, inner, (*path, name, number))
                else:
                    cell = cell_named(
                        inner.name(f"{self._prefix}_{name}_{{name}}_{{suffix}}"),
                        item,
                        member.natural,
                    )
                    cell.comment = store.comment
                    self.cells[*path, name, number] = store.add(cell)


def cell_named(wish: str, value: Number, natural: bool = False) -> Variable:
    return Variable(wish, Role.MEMORY, value, fixed=True, natural=natural)


def array_named(
    name: str,
    values: Any,
    labels: list[str] | None = None,
    is_state: bool = False,
    bulk: bool = False,
) -> Items:
    column, numbers = Column("", name, is_state=is_state), np.ravel(values).tolist()
    if bulk:
        column.bulk = numbers
        column.add(Variable(name, Role.MEMORY, min(numbers)))
    else:
        for number, value in enumerate(numbers):
            column.add(cell_named(f"{name}_{labels[number] if labels else number}", value))
    return Items.of(column, 0, len(numbers), ZERO, [*map(Constant, np.shape(values))])


@cache
def comments_of(kind: type) -> dict[str, str]:
    """What stands beside each field's declaration."""
    with suppress(OSError, TypeError):
        return dict(re.findall(r"^ +(\w+): [^#\n\"]*# (.*)", inspect.getsource(kind), re.M))
    return {}
