"""A law's statements, with each call written out where it stands.

A `for` over a range stays a loop. One over a short list is written out for each entry, and so is
any loop whose turns differ in more than their numbers.
"""

import ast
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from bench.tools.export.translation import library
from bench.tools.export.translation.arithmetic import FALSE, ONE, TRUE, ZERO, binary
from bench.tools.export.translation.code import (
    Column,
    Constant,
    Element,
    Expression,
    Loop,
    Note,
    Statement,
    Variable,
    cells_of,
)
from bench.tools.export.translation.expressions import (
    MOST_TURNS,
    SYMBOLS,
    Expressions,
    NeedsUnrolling,
    Scope,
    Unreached,
    constant,
    number,
)
from bench.tools.export.translation.flow import Stretch, mapped, temporary
from bench.tools.export.translation.functions import Series, call_known, known_name, series
from bench.tools.export.translation.source import Source, Untranslatable
from bench.tools.export.translation.storage import Items, Row, cell_named

#: The longest list whose loop is written out by choice.
SHORT = 16
MOST_STEPS = 200_000
# A function's docstring heads its statements, if it leaves this many.
_WORTH_A_HEADING = 6


class Translator(Expressions):
    def __init__(self, bits: int) -> None:
        super().__init__(bits)
        self._calls: list[Any] = []
        #: Where `break` and `continue` lead, innermost last.
        self._loops: list[tuple[Stretch, Stretch]] = []
        self._sources: dict[Any, Source] = {}
        self._carries: dict[Column, Column] = {}
        self._steps = 0
        #: The variables that stand for settings, which a law may only read.
        self.locked: set[Variable] = set()

    def translate(
        self, function: Any, argument: object, copies: Mapping[Variable, Expression]
    ) -> list[Statement]:
        """A field counts as constant until it is seen to change, and then all is done again.

        `copies` are assigned first.
        """
        flow = self.flow
        flow.revised = True
        while flow.revised:
            flow.body, flow.known, flow.assumed = [], {}, set()
            flow.reached, flow.revised, self._steps = True, False, 0
            with flow.stretch() as end, suppress(Unreached):
                self.handlers = [end]
                for cell, value in copies.items():
                    flow.store(cell, self.imported(value))
                self.call(function, argument)
        return flow.body

    def call(self, function: Any, *arguments: Any, **named: Any) -> Any:
        if isinstance(function, partial):
            return self.call(function.func, *function.args, *arguments, **named)
        known = known_name(function)
        if known and not named:
            return call_known(self, function, *arguments)
        if known or not isinstance(getattr(function, "py_func", function), FunctionType):
            name = getattr(function, "__name__", "a call")
            raise Untranslatable(f"this use of {name} has no form in exported code")
        if function in self._calls:
            raise Untranslatable(f"{function.__name__} calls itself. Use a loop instead")
        if function not in self._sources:
            self._sources[function] = Source(function)
        source = self._sources[function]
        given = source.bound(arguments, named)
        outer, flow = getattr(self, "scope", None), self.flow
        notes, origin, wish = flow.notes, flow.origin, self.wish
        self._calls.append(function)
        try:
            return self._inline(source, given)
        finally:
            self._calls.pop()
            flow.notes, flow.origin, self.wish = notes, origin, wish
            if outer:
                self.scope = outer

    def _inline(self, source: Source, arguments: dict[str, Any]) -> Any:
        flow, result = self.flow, f"{source.name}?"
        with flow.stretch() as end:
            scope = self.scope = Scope(source, end)
            for name, value in arguments.items():
                value = value if isinstance(value, Expression | tuple) else self.imported(value)
                if name in source.assigned:
                    self.bind(name, value, nameless=True)
                else:
                    flow.known[scope, name] = mapped(value, partial(self._argument, name))
            if source.summary:
                flow.notes = (*flow.notes, Note(source.summary, _WORTH_A_HEADING))
            self._run(source.tree.body)
        if not flow.reached:
            raise Unreached
        value = self.local(result) if (scope, result) in flow.known else None
        for key in (*scope.variables.values(), result, *arguments, *source.assigned):
            flow.known.pop((scope, key) if isinstance(key, str) else key, None)
        return value

    def _argument(self, name: str, value: Expression, path: str) -> Expression:
        if isinstance(value, Constant):
            return value
        variable = self.scope.variables[name + path, value.kind] = temporary(
            name + path, value.kind
        )
        self.flow.store(variable, value)
        return variable

    def _run(self, body: list[ast.stmt]) -> None:
        flow, source = self.flow, self.scope.source
        in_library = source.function.__module__ == library.__name__
        for node in body:
            if not flow.reached:
                return
            notes, origin = flow.notes, f"{source.file}, line {node.lineno}"
            if not in_library:
                flow.origin = origin
                if comment := source.comments.get(node.lineno):
                    flow.notes += (Note(comment),)
            try:
                self._steps += 1
                if self._steps > MOST_STEPS:
                    raise Untranslatable("written out, the law is too long for a PLC")
                self._statement(node, notes)
            except Unreached:
                pass
            except (Untranslatable, TypeError, ValueError, RecursionError) as error:
                if getattr(error, "placed", False) or in_library:
                    raise
                placed = Untranslatable(f"in {origin}, {error}")
                placed.placed = True
                raise placed from None
            flow.notes = notes

    def _statement(self, node: ast.stmt, outer_notes: tuple[Note, ...]) -> None:
        flow, aims = self.flow, getattr(node, "targets", [None])[0]
        name = self.scope.source.name if isinstance(node, ast.Return) else "value"
        self.wish = getattr(aims, "id", None) or getattr(aims, "attr", name)
        match node:
            case ast.Assign([target], value) if self._sums(target, value):
                self._assign(target, self._compensated(target, value))
            case ast.Assign(targets, value):
                found = self.value(value)
                if len(targets) > 1:
                    found = mapped(found, lambda part, _: flow.held(part, self.wish))
                for target in targets:
                    self._assign(target, mapped(found, lambda part, _: self.imported(part)))
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self.value(value))
            case ast.AugAssign(target, symbol, value) if type(symbol) in SYMBOLS:
                self._update(target, symbol, value)
            case ast.Expr(value):
                self.value(value)
            case ast.If(test, body, orelse):
                if (condition := self.test(test)) == FALSE:
                    flow.notes = outer_notes
                flow.branch(condition, partial(self._run, body), partial(self._run, orelse))
            case ast.For() | ast.While():
                with flow.stretch() as end:
                    self._for(node, end) if isinstance(node, ast.For) else self._while(node, end)
                    self._run(node.orelse)
            case ast.Break() | ast.Continue():
                flow.leave(self._loops[-1][isinstance(node, ast.Continue)])
            case ast.Return(value):
                if value:
                    self.bind(f"{name}?", self.value(value), nameless=True)
                flow.leave(self.scope.end)
            case ast.Raise():
                self.fail()
            case ast.Assert(test):
                flow.branch(self.test(test), lambda: None, partial(flow.leave, self.handlers[-1]))
            case ast.Try(body, [handler], [], []):
                self._try(body, handler.body)
            case ast.Pass() | ast.AnnAssign():
                pass
            case _:
                text = ast.unparse(node).splitlines()[0]
                raise Untranslatable(f"`{text}` has no form in exported code")

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.bind(target.id, value)
        elif isinstance(target, ast.Tuple | ast.List):
            parts = series(self, value, looping=False)
            if constant(parts.count) != len(target.elts):
                raise Untranslatable("it unpacks the wrong number of values")
            values, mark = (
                [parts.item(Constant(n)) for n in range(len(target.elts))],
                len(self.flow.body),
            )
            for inner, part in zip(target.elts, values, strict=True):
                self._assign(inner, self.flow.as_it_was(part, mark))
        elif isinstance(target, ast.Attribute | ast.Subscript):
            mark = len(self.flow.body)
            place = self.place(target)
            self._store(place, self.flow.as_it_was(value, mark))
        else:
            raise Untranslatable(f"`{ast.unparse(target)}` has no form in exported code")

    def _store(self, place: Any, value: Any) -> None:
        if isinstance(place, Variable | Element):
            if not self.locked.isdisjoint(cells_of(place)):
                raise Untranslatable("it assigns to a setting. Keep what changes in the state")
            self.flow.store(place, number(value))
        elif not isinstance(place, Items):
            raise Untranslatable("it assigns to something that is no field or entry")
        elif isinstance(value, Expression):
            self.call(library.fill, place, value)
        elif isinstance(value, Items) and value.store is place.store:  # they may overlap
            self.call(library.copy, place, call_known(self, np.array, value))
        else:
            self.call(library.copy, place, value)

    def _update(self, target: ast.expr, symbol: ast.operator, change: ast.expr) -> None:
        if isinstance(target, ast.Name):
            self.bind(
                target.id, self.arithmetic(SYMBOLS[type(symbol)], *self.values([target, change]))
            )
        else:
            assert isinstance(target, ast.Attribute | ast.Subscript)
            place = self.place(target)
            self._store(place, self._changed(place, symbol, change))

    def _changed(self, place: Any, symbol: ast.operator, change: ast.expr) -> Any:
        """At 32 bits a sum in the state is Kahan's: a carry keeps what rounding drops."""
        old, step = self.in_order([partial(self.imported, place), partial(self.value, change)])
        column, flow, name = getattr(place, "column", None), self.flow, SYMBOLS[type(symbol)]
        stalls = column and column.is_state and place.kind is float and name in ("+", "-")
        if self.bits == 64 or not stalls or step == ZERO:
            return self.arithmetic(name, old, step)
        carry = self._carry(place)
        flow.store(carry, binary(name, flow.load(carry), number(step)))
        total = flow.held(binary("+", old, flow.load(carry)), "total")
        flow.store(carry, binary("-", flow.load(carry), binary("-", total, old)))
        return total

    def _carry(self, place: Any) -> Variable | Element:
        column = place.column
        if column not in self._carries:
            carries = self._carries[column] = Column("carry", column.name)
            for cell in column.cells:
                carries.add(cell_named(f"carry_{cell.wish}", 0.0))
        carries = self._carries[column]
        if isinstance(place, Variable):
            return carries.cells[place.place]
        return Element(carries, place.first, place.stop, place.index)

    def _sums(self, target: ast.expr, value: ast.expr) -> bool:
        """Whether it adds to a field, perhaps inside calls such as those of min and max."""
        if isinstance(value, ast.Call):
            return any(self._sums(target, part) for part in value.args)
        adds = self.bits == 32 and isinstance(value, ast.BinOp) and not isinstance(target, ast.Name)
        return adds and ast.unparse(vars(value)["left"]) == ast.unparse(target)

    def _compensated(self, target: Any, value: Any) -> Any:
        if not self._sums(target, value):
            return self.value(value)
        if isinstance(value, ast.BinOp):
            return self._changed(self.place(target), value.op, value.right)
        given = self.in_order(partial(self._compensated, target, part) for part in value.args)
        named = {part.arg: self.value(part.value) for part in value.keywords}
        return self.call(self.value(value.func), *given, **named)

    def _for(self, node: ast.For, end: Stretch) -> None:
        flow, turns = self.flow, series(self, self.value(node.iter))
        count = turns.count.value if isinstance(turns.count, Constant) else None
        if count is None or (turns.is_uniform and count > (1 if turns.steps else SHORT)):
            name = getattr(node.target, "id", "").strip("_") if turns.steps else ""
            counter = temporary(name or "turn", int, nameless=False)
            before = flow.known
            try:
                self._rolled(node, end, turns, counter)
                return
            except NeedsUnrolling as need:
                if need.args[0] is not counter:
                    raise
                flow.known, flow.reached = before, True
        for n in range(constant(turns.count)):
            if flow.reached:
                self._turn(node, end, partial(turns.item, Constant(n)))

    def _rolled(self, node: ast.For, end: Stretch, turns: Series, counter: Variable) -> None:
        first, stop, step = turns.steps or (ZERO, turns.count, 1)
        if known := isinstance(turns.count, Constant):
            last = binary("+", first, binary("*", binary("-", turns.count, ONE), Constant(step)))
        else:
            last = binary("-" if step > 0 else "+", stop, ONE)
        last = self.flow.held(last, "last")
        if isinstance(first, Constant) and isinstance(last, Constant):
            self.counters[counter] = min(first.value, last.value), max(first.value, last.value)
        item = (lambda: counter) if turns.steps else partial(turns.item, counter)
        loop = Loop(counter, first, last, step, [])
        try:
            self.flow.loop(loop, known, partial(self._turn, node, end, item))
        finally:
            self.counters.pop(counter, None)

    def _turn(
        self, node: ast.For | ast.While, end: Stretch, item: Callable[[], Any] | None
    ) -> None:
        flow, notes = self.flow, self.flow.notes
        with flow.stretch() as turn, suppress(Unreached):
            if item and isinstance(node, ast.For):
                self._assign(node.target, value := item())
                rows = value if isinstance(value, tuple) else [value]
                flow.notes += tuple(
                    Note(row.title, 1) for row in rows if isinstance(row, Row) and row.title
                )
            self._loops.append((end, turn))
            try:
                self._run(node.body)
            finally:
                self._loops.pop()
        flow.notes = notes

    def _while(self, node: ast.While, end: Stretch) -> None:
        for _ in range(MOST_TURNS):
            if not self.flow.reached or (test := self.test(node.test)) == FALSE:
                return
            if test != TRUE:
                break
            self._turn(node, end, None)
        raise Untranslatable(
            "`while` has no fixed number of turns. Write `for _ in range(most)` with a `break`"
        )

    def _try(self, body: list[ast.stmt], handler: list[ast.stmt]) -> None:
        flow = self.flow
        with flow.stretch() as end:
            with flow.stretch() as failed:
                self.handlers.append(failed)
                try:
                    self._run(body)
                finally:
                    self.handlers.pop()
                if flow.reached:
                    flow.leave(end)
            self._run(handler)
