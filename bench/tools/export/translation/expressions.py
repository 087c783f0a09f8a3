"""A law's expressions. What is known when the controller is designed is worked out here.

A value is a number (an Expression), a tuple, a Row, an Items, a Series, or an object of Python's.
"""

import ast
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from bench.tools.export.translation import library
from bench.tools.export.translation.arithmetic import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    binary,
    choice,
    compared,
    converted,
    is_nonzero,
    joined,
    negated,
    opposite,
    widest,
)
from bench.tools.export.translation.code import (
    Constant,
    Element,
    Expression,
    If,
    Operation,
    Variable,
    read_by,
)
from bench.tools.export.translation.flow import UNSURE, Flow, Stretch, mapped, temporary
from bench.tools.export.translation.source import Source, Untranslatable
from bench.tools.export.translation.storage import Items, Row, Table, array_named
from plants.jit.fingerprint import is_ours

SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "pow", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "!="},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_NUMBERS = {bool: (bool, np.bool_), int: (int, np.integer), float: (float, np.floating)}
# At 32 bits, a smaller tolerance of ours would be lost in rounding.
LEAST_TOLERANCE = 1e-5
#: Of a loop that is written out.
MOST_TURNS = 256


class Unreached(Exception):
    """The rest of this statement never runs."""


class NeedsUnrolling(Exception):
    """The loop with this counter reaches things that differ in more than their numbers."""


@dataclass(eq=False)
class Scope:
    """One call of a function."""

    source: Source
    end: Stretch
    variables: dict[tuple[str, type], Variable] = field(default_factory=dict)


class Expressions(ABC):
    scope: Scope

    def __init__(self, bits: int) -> None:
        self.bits, self.flow = bits, Flow()
        #: Where `raise` leads, innermost last.
        self.handlers: list[Stretch] = []
        #: The least and the greatest value of each counter that has constant ends.
        self.counters: dict[Variable, tuple[float, float]] = {}
        #: How many steps so far could stop a PLC, if it took them whatever their guard says.
        self.hazards = 0
        #: What the statement in hand is working out.
        self.wish = "value"
        self._arrays: dict[int, tuple[Any, Items]] = {}

    @abstractmethod
    def call(self, function: Any, *arguments: Any, **named: Any) -> Any: ...

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self._named(node.id)
            case ast.Attribute() | ast.Subscript():
                return self.imported(self.place(node), getattr(node, "attr", ""))
            case ast.Constant():
                return self.imported(node.value)
            case ast.Tuple(parts):
                return tuple(self.values(parts))
            case ast.List(parts):
                return self.new_array(tuple(self.values(parts)))
            case ast.BinOp(left, symbol, right) if type(symbol) in SYMBOLS:
                return self.arithmetic(SYMBOLS[type(symbol)], *self.values([left, right]))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as symbol, operand):
                negative = negated(number(self.value(operand)))
                return negative if isinstance(symbol, ast.USub) else negated(negative)
            case ast.UnaryOp(ast.Not(), operand):
                return opposite(self.test(operand))
            case ast.BoolOp(symbol, operands):
                return self._logic(symbol, operands, self.value)
            case ast.Compare(left, symbols, others):
                return self._chain(self.value(left), symbols, others)
            case ast.IfExp(test, yes, no):
                return self._picked(
                    node, self.test(test), *(partial(self.value, way) for way in (yes, no))
                )
            case ast.Call(function, ordered, named) if all(part.arg for part in named):
                callee, *given = self.values([function, *ordered, *(part.value for part in named)])
                by_name = {str(part.arg): given.pop() for part in reversed(named)}
                return self.call(callee, *given, **by_name)
        raise Untranslatable(f"`{ast.unparse(node)}` has no form in exported code")

    def values(self, nodes: Iterable[ast.expr]) -> list[Any]:
        return self.in_order([partial(self.value, node) for node in nodes])

    def in_order(self, steps: Iterable[Callable[[], Any]]) -> list[Any]:
        """A later step may call a function that changes what an earlier one read."""
        found, marks, flow = [], [], self.flow
        for step in steps:
            found.append(step())
            marks.append(len(flow.body))
        if marks and marks[0] < marks[-1]:
            for place in reversed(range(len(found))):
                found[place] = flow.as_it_was(found[place], marks[place])
        return found

    def test(self, node: ast.expr) -> Expression:
        if isinstance(node, ast.BoolOp):
            return number(self._logic(node.op, node.values, self.test))
        return converted(number(self.value(node)), bool)

    def imported(self, thing: Any, name: str = "") -> Any:
        if isinstance(thing, (Variable, Element)):
            return self.flow.load(thing)
        if isinstance(thing, (Constant, Operation, Row, Items)):
            return thing
        if isinstance(thing, np.ndarray):
            if id(thing) not in self._arrays:
                self._arrays[id(thing)] = thing, array_named(name or "table", thing)
            return self._arrays[id(thing)][1]
        for kind, kinds in _NUMBERS.items():
            if isinstance(thing, kinds):
                return Constant(kind(thing))
        return tuple(map(self.imported, thing)) if type(thing) in (tuple, list) else thing

    def _named(self, name: str) -> Any:
        if (self.scope, name) in self.flow.known:
            return self.local(name)
        source = self.scope.source
        thing = source.outer(name)
        small = isinstance(thing, float) and 0 < thing < LEAST_TOLERANCE and name.isupper()
        if small and self.bits == 32 and is_ours(source.function):
            return Constant(LEAST_TOLERANCE)
        return self.imported(thing, name)

    def local(self, name: str) -> Any:
        value = self.flow.known[self.scope, name]
        if isinstance(value, Variable):
            return self.flow.load(value)
        if isinstance(value, (Row, Items)) and value.is_settled:
            return value
        if value is UNSURE or (isinstance(value, tuple) and any(part is UNSURE for part in value)):
            raise Untranslatable(
                f"{name.partition('?')[0]} may be one of several lists or kinds of value here. "
                "Use each in a branch of its own"
            )
        return mapped(value, lambda part, _: self.imported(part))

    def bind(self, name: str, value: Any, nameless: bool = False) -> None:
        flow, scope, mark = self.flow, self.scope, len(self.flow.body)

        def stored(part: Expression, path: str) -> Variable:
            home = scope.source.function.__code__, name + path
            kind = part.kind if part.kind is float else flow.widened.get(home, part.kind)
            if (variable := scope.variables.get((name + path, kind))) is None:
                variable = temporary(
                    name.partition("?")[0] + path, kind, nameless or scope.source.is_brief
                )
                scope.variables[name + path, kind], flow.homes[variable] = variable, home
            flow.store(variable, flow.as_it_was(part, mark))
            return variable

        flow.known[scope, name] = mapped(value, stored)

    def new_array(self, numbers: tuple[Any, ...]) -> Items:
        kind = widest(bool, *(number(value).kind for value in numbers))
        array = array_named("list", [kind(0)] * len(numbers))
        for place, value in enumerate(numbers):
            array.cell(place).fixed = False
            self.flow.store(array.cell(place), value)
        return array

    def place(self, node: ast.Attribute | ast.Subscript) -> Any:
        """What an attribute or an item refers to, before any value is taken from it."""
        if isinstance(node, ast.Subscript):
            indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
            steps = [partial(self._index, index) for index in indices]
            owner, *found = self.in_order([partial(self.value, node.value), *steps])
            return self.item(owner, *found)
        owner, name = self.value(node.value), node.attr
        if isinstance(owner, Row) and name in owner.table.fields:
            return owner.member(name)
        if isinstance(owner, Items) and name in ("shape", "size"):
            return owner.shape if name == "shape" else reduce(partial(binary, "*"), owner.shape)
        if isinstance(owner, Items) and name in ("sum", "min", "max", "mean", "fill", "dot"):
            return partial(getattr(np, name, library.fill), owner)
        if isinstance(owner, Expression | Row | Items) or not hasattr(owner, name):
            raise Untranslatable(f"`{ast.unparse(node)}` has no form in exported code")
        return getattr(owner, name)

    def _index(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Slice):
            return converted(number(self.value(node)), int)
        return slice(*(part and self._index(part) for part in (node.lower, node.upper, node.step)))

    def item(self, owner: Any, *indices: Any, sure: bool = False) -> Any:
        """`sure` says that the indices are within the list, and count from its start."""
        if isinstance(owner, tuple) and len(indices) == 1:
            return self._of_tuple(owner, *indices)
        if not isinstance(owner, Items) or len(indices) > len(owner.shape):
            raise Untranslatable("only a list or a tuple can be indexed")
        for axis, index in reversed(list(enumerate(indices))):
            if isinstance(index, slice):
                owner = owner.part(axis, *_sliced(index, owner.shape[axis]))
                continue
            if isinstance(owner.store, Table) and not owner.store.is_plain:
                self._unroll_for(index)
            owner = owner.at(axis, index if sure else self._checked(index, owner.shape[axis]))
        return owner.reached()

    def _of_tuple(self, parts: tuple[Any, ...], index: Any) -> Any:
        if isinstance(index, slice):
            first, length, step = _sliced(index, Constant(len(parts)))
            return parts[constant(first) :: step][: constant(length)]
        self._unroll_for(index)
        index = self._checked(index, Constant(len(parts)))
        if isinstance(index, Constant):
            return self.imported(parts[int(index.value)])
        found = number(parts[-1])
        for place, part in enumerate(parts[:-1]):
            found = choice(compared("==", index, Constant(place)), number(part), found)
        return found

    def _unroll_for(self, index: Expression) -> None:
        for counter in read_by(index) & self.counters.keys():
            if np.ptp(self.counters[counter]) < MOST_TURNS:
                raise NeedsUnrolling(counter)

    def _checked(self, index: Expression, length: Expression) -> Expression:
        """Counted from the start."""
        least, most = self._span(index)
        if isinstance(length, Constant):
            if most < -length.value or least >= length.value or not length.value:
                self.fail()
            if -length.value <= least and most < 0:
                return binary("+", index, length)
            if least >= 0 and most < length.value:
                return index
        self.hazards += 1
        if least < 0 and self.scope.source.counts_from_end:
            index = Operation("wrap", (index, length), int)
        if self.scope.source.is_checked:
            index = self.flow.held(index, "index")
            self.fail_if(joined("or", compared("<", index, ZERO), compared(">=", index, length)))
        return index

    def _span(self, index: Expression) -> tuple[float, float]:
        match index:
            case Constant(value):
                return value, value
            case Variable() if index in self.counters:
                return self.counters[index]
            case Operation("+" | "-" as name, (left, right)):
                (low, high), (least, most) = self._span(left), self._span(right)
                return (low + least, high + most) if name == "+" else (low - most, high - least)
            case Operation("%", (_, Constant(value))) if value > 0:
                return 0, value - 1
        return -np.inf, np.inf

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        left, right = number(left), number(right)
        if name in ("and", "or", "!="):
            if left.kind is not bool or right.kind is not bool:
                raise Untranslatable("&, | and ^ can be exported only between bools")
            return compared(name, left, right) if name == "!=" else joined(name, left, right)
        whole = left.kind is int and right.kind is int
        if (
            name == "pow"
            and isinstance(right, Constant)
            and right.value in range(64 if whole else 5)
        ):
            left = self.flow.held(left, "base")
            factors: list[Expression] = [Constant(right.kind(1)), *[left] * int(right.value)]
            return reduce(partial(binary, "*"), factors)
        if name in ("/", "//", "%") and not is_nonzero(right):
            self.hazards += 1
            if self.scope.source.is_checked or (right == ZERO and name != "/"):
                right = self.flow.held(right, "divisor")
                self.fail_if(compared("==", right, ZERO))
        if name in ("//", "%") and float in (left.kind, right.kind):
            return self.call(library.remainder if name == "%" else library.quotient, left, right)
        self.hazards += name == "pow"
        return binary(name, left, right)

    def _logic(self, symbol: ast.boolop, nodes: list[ast.expr], read: Callable[..., Any]) -> Any:
        if len(nodes) == 1:
            return read(nodes[0])
        first, is_and = number(read(nodes[0])), isinstance(symbol, ast.And)
        decided = Constant(not is_and) if first.kind is bool else first
        ways = [lambda: self._logic(symbol, nodes[1:], read), lambda: decided]
        return self._picked(nodes[0], converted(first, bool), *(ways if is_and else ways[::-1]))

    def _chain(self, left: Any, symbols: list[ast.cmpop], others: list[ast.expr]) -> Any:
        left, right = self.in_order([lambda: left, partial(self.value, others[0])])
        first = self._comparison(symbols[0], left, right)
        if len(symbols) == 1:
            return first
        return self._picked(
            others[0], first, lambda: self._chain(right, symbols[1:], others[1:]), lambda: FALSE
        )

    def _comparison(self, symbol: ast.cmpop, left: Any, right: Any) -> Expression:
        if isinstance(symbol, ast.In | ast.NotIn):
            count = right.shape[0] if isinstance(right, Items) else Constant(len(right))
            options = (self.item(right, Constant(n)) for n in range(constant(count)))
            equal = (self._comparison(ast.Eq(), left, self.imported(part)) for part in options)
            same = joined("or", *equal)
        elif isinstance(symbol, ast.Is | ast.IsNot) and (left is None or right is None):
            same = Constant(left is right)
        elif isinstance(left, tuple) and isinstance(symbol, ast.Eq | ast.NotEq):
            pairs = zip(left, right, strict=True)
            same = joined("and", *(self._comparison(ast.Eq(), *pair) for pair in pairs))
        else:
            name = SYMBOLS.get(type(symbol), "==" if isinstance(symbol, ast.Is) else "!=")
            return compared(name, number(left), number(right))
        return same if isinstance(symbol, ast.In | ast.Is | ast.Eq) else opposite(same)

    def _picked(
        self, node: ast.expr, test: Expression, yes: Callable[[], Any], no: Callable[[], Any]
    ) -> Any:
        """Only the way that the test picks is worked out."""
        if isinstance(test, Constant):
            return (yes if test.value else no)()
        flow, hazards = self.flow, self.hazards
        name = f"{self.wish}?{node.lineno}:{node.col_offset}:{node.end_col_offset}?"

        def way(read: Callable[[], Any]) -> None:
            try:
                self.bind(name, read(), nameless=True)
            except Unreached:
                return

        flow.branch(test, partial(way, yes), partial(way, no))
        if isinstance(branches := flow.body[-1], If):
            branches.harmless = hazards == self.hazards
        if not flow.reached:
            raise Unreached
        value = self.local(name)
        del flow.known[self.scope, name]
        for key in [key for key in self.scope.variables if key[0].startswith(name)]:
            del self.scope.variables[key]
        return value

    def fail(self) -> NoReturn:
        """As Python raises."""
        self.flow.leave(self.handlers[-1])
        raise Unreached

    def fail_if(self, test: Expression) -> None:
        if test == TRUE:
            self.fail()
        self.flow.branch(test, lambda: self.flow.leave(self.handlers[-1]), lambda: None)


def number(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, Items):
        raise Untranslatable("it works on a whole list at once. Loop over the entries instead")
    raise Untranslatable("it uses something other than a number where one is needed")


def constant(value: Any) -> int:
    if not isinstance(value, Constant):
        raise Untranslatable("a length or a step must be known before the law runs")
    return int(value.value)


def _sliced(part: slice, length: Expression) -> tuple[Expression, Expression, int]:
    """The first index, the count and the step."""
    step = constant(part.step or ONE)
    if step != 1:
        low, high = (end and constant(end) for end in (part.start, part.stop))
        taken = range(constant(length))[low:high:step]
        return Constant(max(taken.start, 0)), Constant(len(taken)), step

    def end(index: Expression) -> Expression:
        from_the_end = binary("max", binary("+", index, length), ZERO)
        return choice(compared("<", index, ZERO), from_the_end, binary("min", index, length))

    first, stop = end(part.start or ZERO), end(part.stop) if part.stop else length
    return first, binary("max", binary("-", stop, first), ZERO), 1
