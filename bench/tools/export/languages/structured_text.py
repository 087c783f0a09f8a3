"""IEC 61131-3 Structured Text: one function block."""

from collections.abc import Iterator
from dataclasses import replace

from bench.tools.export.languages.printer import (
    ATOM,
    COMPARISON,
    INDENT,
    LARGEST,
    LOGIC,
    SUM,
    Printer,
    wrapped,
)
from bench.tools.export.names import Identifiers, plc_names
from bench.tools.export.program import Declaration, Program
from bench.tools.export.translation.arithmetic import magnitude
from bench.tools.export.translation.code import Constant, Expression, Loop, Number, Operation, Role

_FUNCTIONS = {"log": "LN", "log10": "LOG", "pow": "EXPT"}


class StructuredText(Printer):
    symbols = {"==": "=", "!=": "<>", "quotient": "/", "remainder": "MOD"}
    symbols |= {"and": "AND", "or": "OR", "not": "NOT "}
    forms = {
        "comment": "(* {} *)",
        "assign": "{} := {};",
        "if": "IF {} THEN",
        "elif": "ELSIF {} THEN",
        "else": "ELSE",
        "end if": "END_IF;",
        "end for": "END_FOR;",
        "break": "EXIT;",
    }

    def __init__(self, program: Program, wired: bool = False) -> None:
        """`wired` makes pins of what otherwise only an operator's panel can write."""
        super().__init__(program)
        self.real, self._wired = "LREAL" if program.bits == 64 else "REAL", wired
        self._int = "LINT" if program.long_ints else "DINT"
        self._names = plc_names(program.name, *program.variables)
        # Some compilers take only a DINT as an index or a loop's counter.
        self._counters = {self._names[name] for name in program.counters if program.long_ints}
        self.block_name = self._names[program.name]
        self._declarations = [
            replace(variable, name=self._names[name])
            for name, variable in program.variables.items()
        ]
        # No form of an array's initial value suits every compiler, so the first call fills them.
        arrays = (array for array in self.of(Role.CONSTANT, Role.MEMORY) if array.is_array)
        self._to_fill = [array for array in arrays if any(array.value)]
        self._filled = Identifiers(*self._names.values()).new("arrays_filled")
        if self._to_fill:
            self._declarations.append(Declaration(self._filled, Role.MEMORY, False))

    def name(self, name: str) -> str:
        return self._names[name]

    def literal(self, value: Number) -> str:
        return (self.digits(value) if isinstance(value, float) else str(value)).upper()

    def text(self, value: Expression, least: int = LOGIC) -> str:
        text = super().text(value, least)
        return f"DINT_TO_LINT({text})" if text in self._counters else text

    def index(self, value: Expression) -> str:
        text = super().text(value)
        is_long = self.program.long_ints and not isinstance(value, Constant)
        return f"LINT_TO_DINT({text})" if is_long and text not in self._counters else text

    def comparison(self, name: str, left: Expression, right: Expression) -> str:
        if _is_untyped(left) and isinstance(right, Constant):
            name, left, right = name.translate(str.maketrans("<>", "><")), right, left
        return super().comparison(
            name, _typed(left) if all(map(_is_untyped, (left, right))) else left, right
        )

    def call(self, function: str, operands: tuple[Expression, ...]) -> tuple[str, int]:
        if function == "within":
            value, low, high = operands
            return (
                f"{self.comparison('<=', low, value)} AND {self.comparison('<=', value, high)}",
                LOGIC,
            )
        if function == "typed":
            return self._stating_its_type(operands[0])
        if function == "finite":
            largest = Constant(LARGEST[self.program.bits])
            return self.comparison("<", magnitude(*operands), largest), COMPARISON
        forms = {"clip": "LIMIT({1}, {0}, {2})", "choice": "SEL({0}, {2}, {1})"}
        forms |= {
            "int": f"{self.real}_TO_{self._int}({{}})",
            "float": f"{self._int}_TO_{self.real}({{}})",
        }
        reals = [operand for operand in operands if operand.kind is float]
        if reals and all(_is_untyped(real) or isinstance(real, Constant) for real in reals):
            operands = tuple(_typed(part) if part is reals[0] else part for part in operands)
        computed = any(part.kind is int and not isinstance(part, Constant) for part in operands)
        if function == "choice" and computed and self.program.long_ints:  # or it passes for a DINT
            return forms[function].format(*map(self.text, operands)) + " + LINT#0", SUM
        if function in forms:
            return forms[function].format(*map(self.text, operands)), ATOM
        name = _FUNCTIONS.get(function, function.upper())
        return f"{name}({', '.join(map(self.text, operands))})", ATOM

    def _stating_its_type(self, value: Expression) -> tuple[str, int]:
        """A bare number is an LREAL to some compilers, where nothing beside it has a type."""
        prefix = "" if self.program.bits == 64 else "REAL#"
        if not isinstance(value, Constant):
            return f"{self.text(value, SUM)} + {prefix}0.0", SUM
        return self.text(value) if self.program.constant(value) else prefix + self.text(value), SUM

    def loop_header(self, loop: Loop) -> str:
        counter, first, last = map(self.index, (loop.counter, loop.first, loop.last))
        return (
            f"FOR {counter} := {first} TO {last}{'' if loop.step == 1 else f' BY {loop.step}'} DO"
        )

    def body(self, depth: int = 0) -> list[str]:
        starts = [
            " ".join(
                f"{array.name}[{n}] := {self.literal(x)};" for n, x in enumerate(array.value) if x
            )
            for array in self._to_fill
        ]
        filling = [
            f"IF NOT {self._filled} THEN  " + self.remark("the arrays' initial values"),
            *(wrapped(start, 1) for start in starts),
            f"{INDENT}{self._filled} := TRUE;",
            "END_IF;",
        ]
        return (filling if starts else []) + super().body(depth)

    def sections(self) -> Iterator[tuple[str, str, list[Declaration]]]:
        """The keyword, the title and the variables of each."""
        keywords = {Role.ARGUMENT: "VAR_INPUT", Role.INPUT: "VAR_INPUT", Role.OUTPUT: "VAR_OUTPUT"}
        if self._wired:
            keywords |= {Role.SETTING: "VAR_INPUT", Role.OPERATOR: "VAR_IN_OUT"}
        order = ["VAR_INPUT", "VAR_IN_OUT", "VAR_OUTPUT", "VAR"]
        for role in sorted(Role, key=lambda role: order.index(keywords.get(role, "VAR"))):
            if declared := self.of(role):
                yield keywords.get(role, "VAR"), role.value, declared

    def array_types(self) -> dict[str, Declaration]:
        """One array of each type, by its name. Some compilers take only arrays that have one."""
        return {self.type_of(array): array for array in self.of(*Role) if array.is_array}

    def element_type(self, variable: Declaration) -> str:
        is_short = variable.name in {"STATUS", *self._counters}
        return {bool: "BOOL", int: "DINT" if is_short else self._int}.get(variable.kind, self.real)

    def type_of(self, variable: Declaration) -> str:
        if not variable.is_array:
            return self.element_type(variable)
        word = {bool: "bools", int: "ints"}.get(variable.kind, "array")
        return f"{self.block_name}_{word}{len(variable.value)}"

    def initial(self, variable: Declaration, keyword: str) -> str:
        """Empty where zero goes without saying."""
        stated = variable.value or variable.role in (Role.SETTING, Role.CONSTANT)
        if not stated or variable.is_array or keyword == "VAR_IN_OUT":
            return ""
        return self.literal(variable.value)

    def _declared(self, variable: Declaration, keyword: str) -> str:
        value = self.initial(variable, keyword)
        return f"{variable.name} : {self.type_of(variable)}{f' := {value}' if value else ''};"

    def files(self) -> dict[str, str]:
        lines = [*self.heading(), ""]
        for name, array in self.array_types().items():
            last, kind = len(array.value) - 1, self.element_type(array)
            lines += ["TYPE", f"{INDENT}{name} : ARRAY[0..{last}] OF {kind};"]
            lines += ["END_TYPE", ""]
        lines.append(f"FUNCTION_BLOCK {self.block_name}")
        for keyword, title, declared in self.sections():
            lines.append(f"{keyword}  {self.remark(title)}")
            lines += self.annotated((self._declared(one, keyword), one.comment) for one in declared)
            lines.append("END_VAR")
        lines += ["", *self.body(), "END_FUNCTION_BLOCK", ""]
        return {f"{self.program.name}.st": "\n".join(lines)}


def _is_untyped(value: Expression) -> bool:
    """Whether it is a real made only of calls. Some compilers then cannot tell its type."""
    if (
        not isinstance(value, Operation)
        or value.kind is not float
        or value.name in ("float", "typed")
    ):
        return False
    return value.name not in ("+", "-", "*", "/", "neg") or all(map(_is_untyped, value.operands))


def _typed(value: Expression) -> Expression:
    return Operation("typed", (value,), float)
