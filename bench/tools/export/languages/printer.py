"""What printing C and Structured Text have in common."""

import textwrap
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator

from bench.tools.export.names import comment
from bench.tools.export.program import Declaration, Program
from bench.tools.export.translation.arithmetic import COMPARISONS, binary
from bench.tools.export.translation.code import (
    Assign,
    Constant,
    Element,
    Expression,
    If,
    Loop,
    Note,
    Number,
    Operation,
    Role,
    Statement,
    Variable,
    walk,
)

WIDTH, INDENT = 100, "    "
# How tightly each kind of expression binds, in both languages.
LOGIC, COMPARISON, SUM, PRODUCT, ATOM = range(5)
_ARITHMETIC = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "quotient": PRODUCT}
_ARITHMETIC |= {"remainder": PRODUCT}
#: What stands for infinity, which Structured Text lacks, by the length of a real.
LARGEST = {64: 1e300, 32: 1e37}


class Printer(ABC):
    #: The operators that differ from their names.
    symbols: dict[str, str]
    #: With {} for what is filled in.
    forms: dict[str, str]

    def __init__(self, program: Program) -> None:
        self.program, self._declarations = program, list(program.variables.values())
        self._sizes = Counter[Note]()
        for statement in walk(program.body):
            self._sizes.update(dict.fromkeys(statement.notes, sum(1 for _ in walk([statement]))))
        self._said: set[Note | str] = set()

    @abstractmethod
    def files(self) -> dict[str, str]:
        """The text of each, by its name."""

    @abstractmethod
    def call(self, function: str, operands: tuple[Expression, ...]) -> tuple[str, int]:
        """The text, and how tightly it binds."""

    @abstractmethod
    def literal(self, value: Number) -> str: ...

    @abstractmethod
    def loop_header(self, loop: Loop) -> str: ...

    @abstractmethod
    def name(self, name: str) -> str:
        """How the statements refer to the program's variable."""

    def of(self, *roles: Role) -> list[Declaration]:
        return [one for role in roles for one in self._declarations if one.role == role]

    def digits(self, value: float) -> str:
        """The shortest text that gives this real, with a decimal point."""
        largest = LARGEST[self.program.bits]
        value = min(max(value, -largest), largest) if abs(value) * largest > 1 else 0.0
        text = repr(value if self.program.bits == 64 else float(f"{value:.9g}"))
        if abs(value) >= 1e9 and float(short := f"{value:.3g}") == value:
            text = short
        mantissa, mark, exponent = text.partition("e")
        return (mantissa if "." in mantissa else f"{mantissa}.0") + mark + exponent

    def remark(self, text: str) -> str:
        return self.forms["comment"].format(comment(text))

    def heading(self) -> list[str]:
        opening, closing = self.forms["comment"].split(" {} ")
        paragraphs = (textwrap.wrap(comment(text), WIDTH - 3) for text in self.program.about)
        text = "\n\n".join("\n".join(f"   {line}" for line in lines) for lines in paragraphs)
        return [opening + text[2:], closing]

    def annotated(self, rows: Iterable[tuple[str, str]]) -> list[str]:
        """Declarations, with their comments in one column."""
        rows = list(rows)
        width = max((len(code) for code, text in rows if text and len(code) < WIDTH / 2), default=0)
        return [
            wrapped(code.ljust(width), 1).ljust(width + len(INDENT)) + f"  {self.remark(text)}"
            if text
            else wrapped(code, 1)
            for code, text in rows
        ]

    def body(self, depth: int = 0) -> list[str]:
        self._said = set()
        return "\n".join(self._statements(self.program.body, depth)).strip("\n").splitlines()

    def _statements(self, body: list[Statement], depth: int) -> list[str]:
        """Short assignments that come from one line of the law stay on one line."""
        lines, indent, open_line = list[str](), INDENT * depth, None
        for statement in body:
            notes = self._notes(statement)
            first, *others = self._statement(statement, depth)
            if notes and not notes[-1].heads and self._fits(first, self.remark(notes[-1].text)):
                first = f"{first}  {self.remark(notes.pop().text)}"
            lines += [""] if lines and any(note.heads for note in notes) else []
            for note in notes:
                texts = textwrap.wrap(note.text, max(WIDTH - len(indent) - 6, 40))
                lines += [indent + self.remark(text) for text in texts]
            simple = isinstance(statement, Assign) and first.endswith(";")
            if (
                simple
                and not notes
                and open_line == statement.origin
                and self._fits(lines[-1], first)
            ):
                lines[-1] += f" {first.strip()}"
            else:
                lines += [first, *others]
            open_line = statement.origin if simple else None
        return lines

    def _fits(self, line: str, more: str) -> bool:
        return len(line) + len(more.strip()) + 2 <= WIDTH

    def _notes(self, statement: Statement) -> list[Note]:
        notes = []
        for note in statement.notes:
            key = note if note.heads else note.text
            if key not in self._said and self._sizes[note] >= note.heads:
                self._said.add(key)
                notes.append(note)
        return notes

    def _statement(self, statement: Statement, depth: int) -> Iterator[str]:
        if isinstance(statement, Assign):
            texts = self.text(statement.target), self.text(statement.value)
            yield wrapped(self.forms["assign"].format(*texts), depth)
        elif isinstance(statement, If):
            yield from self._branches(statement, depth, "if")
        elif isinstance(statement, Loop):
            yield wrapped(self.loop_header(statement), depth)
            yield from self._statements(statement.body, depth + 1)
            yield INDENT * depth + self.forms["end for"]
        else:
            yield INDENT * depth + self.forms["break"]

    def _branches(self, branches: If, depth: int, form: str) -> Iterator[str]:
        header = wrapped(self.forms[form].format(self.text(branches.test)), depth)
        remarks = [self.remark(note.text) for note in self._notes(branches)]
        yield "  ".join([header, *remarks])
        yield from self._statements(branches.body, depth + 1)
        if len(branches.orelse) == 1 and isinstance(branches.orelse[0], If):
            yield from self._branches(branches.orelse[0], depth, "elif")
            return
        if branches.orelse:
            yield INDENT * depth + self.forms["else"]
            yield from self._statements(branches.orelse, depth + 1)
        yield INDENT * depth + self.forms["end if"]

    def text(self, value: Expression, least: int = LOGIC) -> str:
        """In parentheses, unless it binds at least this tightly."""
        text, binding = self._expression(value)
        return text if binding >= least else f"({text})"

    def _expression(self, value: Expression) -> tuple[str, int]:
        match value:
            case Variable():
                name, index = self.program.places[value]
                return self.name(name) + ("" if index is None else f"[{index}]"), ATOM
            case Constant(number):
                if named := self.program.constant(value):
                    return self.name(named), ATOM
                return self.literal(number), ATOM if number >= 0 else SUM
            case Element(column, first, _, within):
                name, offset = self.program.places[column.cells[first]]
                shifted = binary("+", within, Constant(offset or 0))
                return f"{self.name(name)}[{self.index(shifted)}]", ATOM
        return self._operation(value)

    def index(self, value: Expression) -> str:
        return self.text(value)

    def _operation(self, operation: Operation) -> tuple[str, int]:
        name, operands = operation.name, operation.operands
        symbol = self.symbols.get(name, name)
        if name == "neg":
            return f"-{self.text(operands[0], ATOM)}", SUM
        if name == "not":
            return symbol + self.text(operands[0], ATOM), COMPARISON
        if name in _ARITHMETIC:
            binding = _ARITHMETIC[name]
            signed = isinstance(operands[0], Constant) or getattr(operands[0], "name", "") == "neg"
            left = self.text(operands[0], SUM if signed else binding)
            right = self.text(operands[1], binding + 1)
            right = f"({right})" if right.startswith("-") else right
            return f"{left} {symbol} {right}", binding
        if name in COMPARISONS:
            return self.comparison(name, *operands), COMPARISON
        if name in ("and", "or"):
            return f" {symbol} ".join(self.text(part, COMPARISON) for part in operands), LOGIC
        return self.call(name, operands)

    def comparison(self, name: str, left: Expression, right: Expression) -> str:
        return f"{self.text(left, SUM)} {self.symbols.get(name, name)} {self.text(right, SUM)}"


def wrapped(code: str, depth: int) -> str:
    """Broken where the fewest brackets are open, and there after the loosest operator."""
    lines, indent, width = [], INDENT * depth, max(WIDTH, len(INDENT) * depth + 70)
    start = 0
    while len(code) - start > (room := width - len(indent)):
        ahead = code[start : start + room + 1]
        spaces = [place for place in range(room // 2, room + 1) if ahead[place] == " "]
        if not spaces:
            break
        place = min(reversed(spaces), key=lambda place: _tightness(ahead[:place]))
        lines.append(indent + ahead[:place])
        start += place + 1
        indent = INDENT * (depth + (0 if lines[-1].endswith(";") else 2))
    return "\n".join([*lines, indent + code[start:]])


def _tightness(before: str) -> tuple[int, int]:
    ends = (";", "AND", "OR", "&&", "||"), (",", "?", ":"), ("+", "-"), ("*", "/")
    rank = next((rank for rank, marks in enumerate(ends) if before.endswith(marks)), None)
    return (before.count("(") - before.count(")"), rank) if rank is not None else (WIDTH, 0)
