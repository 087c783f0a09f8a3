"""An exported controller in no language yet: its variables, expressions and statements."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum

Number = bool | int | float


class Role(Enum):
    ARGUMENT = "Given at each call"
    INPUT = "Further inputs"
    OPERATOR = "What the outputs are in manual. In automatic, they follow the outputs"
    OUTPUT = "Outputs"
    SETTING = "Settings, which may be changed on line"
    CONSTANT = "Constants: do not change"
    MEMORY = "Kept from one sample to the next"
    TEMPORARY = "Working values"


@dataclass(eq=False)
class Variable:
    """One number. Those that a computed index chooses among end up in an array."""

    wish: str
    role: Role
    #: At the start. It also gives the type.
    value: Number
    comment: str = ""
    #: True until a statement is found that may change it.
    fixed: bool = False
    #: Declared never to be negative.
    natural: bool = False
    #: A setting whose range leaves out zero.
    nonzero: bool = False
    #: Made up by the translator, and so best replaced by its value.
    nameless: bool = False
    #: For a field of a record: that field of all such records, and its place among them.
    column: "Column | None" = None
    place: int = 0

    @property
    def kind(self) -> type:
        return type(self.value)


@dataclass(eq=False)
class Column:
    owner: str
    name: str
    comment: str = ""
    #: Whether the law carries it from sample to sample, so that a sum in it could stall.
    is_state: bool = False
    cells: list[Variable] = field(default_factory=list)
    #: The values of an array that is too long to follow cell by cell. One cell stands for all.
    bulk: list[Number] = field(default_factory=list)

    def add(self, cell: Variable) -> Variable:
        cell.column, cell.place = self, len(self.cells)
        self.cells.append(cell)
        return cell


@dataclass(unsafe_hash=True, slots=True)  # never changed, but a frozen one is slow to make
class Constant:
    value: Number
    #: The field that it was read from.
    field: Variable | None = field(default=None, compare=False)

    @property
    def kind(self) -> type:
        return type(self.value)


@dataclass(frozen=True)
class Element:
    """The cell at `first + index`, which is before `stop`."""

    column: Column
    first: int
    stop: int
    index: "Expression"

    @property
    def cells(self) -> list[Variable]:
        return self.column.cells[self.first : self.stop]

    @property
    def kind(self) -> type:
        return self.column.cells[0].kind


@dataclass(frozen=True)
class Operation:
    """Its operands have one type, but for the test of a "choice". See arithmetic.py."""

    name: str
    operands: tuple["Expression", ...]
    kind: type


Expression = Variable | Constant | Element | Operation


@dataclass(eq=False)
class Note:
    """A comment of the law's. It heads the first of its statements that is left."""

    text: str
    #: A heading is printed wherever it has this many statements, and any other only once.
    heads: int = 0


@dataclass(eq=False, kw_only=True)
class Statement:
    notes: tuple[Note, ...] = ()
    #: The file and line that it came from.
    origin: str = ""


@dataclass(eq=False)
class Assign(Statement):
    target: Variable | Element
    value: Expression


@dataclass(eq=False)
class If(Statement):
    test: Expression
    body: list[Statement]
    orelse: list[Statement]
    #: Whether it only picks a value, and neither branch could stop a PLC that worked out both.
    harmless: bool = False


@dataclass(eq=False)
class Loop(Statement):
    counter: Variable
    first: Expression
    last: Expression
    step: int
    body: list[Statement]


@dataclass(eq=False)
class Break(Statement):
    pass


def bodies(statement: Statement) -> list[list[Statement]]:
    if isinstance(statement, If):
        return [statement.body, statement.orelse]
    return [statement.body] if isinstance(statement, Loop) else []


def walk(body: list[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        for inner in bodies(statement):
            yield from walk(inner)


def parts(expression: Expression) -> list[Expression]:
    """The expression and all that is in it."""
    found = [expression]
    for part in found:
        if isinstance(part, Operation):
            found += part.operands
        elif isinstance(part, Element):
            found.append(part.index)
    return found


def evaluated(statement: Statement) -> list[Expression]:
    """What the statement works out, apart from the statements inside it."""
    if isinstance(statement, Assign):
        target = statement.target
        return [statement.value, *([target.index] if isinstance(target, Element) else [])]
    if isinstance(statement, Loop):
        return [statement.first, statement.last]
    return [statement.test] if isinstance(statement, If) else []


def read_by(*expressions: Expression) -> set[Variable]:
    return {cell for whole in expressions for part in parts(whole) for cell in cells_of(part)}


def cells_of(expression: Expression) -> list[Variable]:
    if isinstance(expression, Element):
        return expression.cells
    return [expression] if isinstance(expression, Variable) else []


def written_by(body: list[Statement]) -> set[Variable]:
    assignments = (statement for statement in walk(body) if isinstance(statement, Assign))
    return {cell for statement in assignments for cell in cells_of(statement.target)}
