"""C99: a header and a source file."""

from bench.tools.export.languages.printer import (
    ATOM,
    COMPARISON,
    INDENT,
    LOGIC,
    PRODUCT,
    Printer,
    wrapped,
)
from bench.tools.export.program import Declaration, Program
from bench.tools.export.translation.code import Expression, Loop, Number, Role

_FIELDS = (Role.ARGUMENT, Role.INPUT, Role.OPERATOR, Role.SETTING, Role.OUTPUT, Role.MEMORY)
_ARGUMENTS = {"SP": "setpoint", "PV": "measurement"}
_OURS = {"min": "lesser", "max": "greater", "abs": "magnitude", "finite": "is_finite"}
_HELPERS = {
    "lesser": "real lesser(real a, real b) { return b < a ? b : a; }",
    "greater": "real greater(real a, real b) { return b > a ? b : a; }",
    "magnitude": "real magnitude(real x) { return x < 0 ? -x : x; }",
    "clip": "real clip(real x, real low, real high) { return lesser(greater(x, low), high); }",
    "is_finite": """bool is_finite(double x)  /* by its bits: comparing a NaN may trap */
{
    union { double number; uint64_t bits; } both = {x};
    return (both.bits >> 52 & 0x7FF) != 0x7FF;
}""",
    "within": "bool within(double x, real low, real high) "
    "{ return is_finite(x) && low <= x && x <= high; }",
}
_NEEDS = {"clip": ("lesser", "greater"), "within": ("is_finite",)}


class C(Printer):
    symbols = {"and": "&&", "or": "||", "not": "!", "quotient": "/", "remainder": "%"}
    forms = {
        "comment": "/* {} */",
        "assign": "{} = {};",
        "if": "if ({}) {{",
        "elif": "}} else if ({}) {{",
        "else": "} else {",
        "end if": "}",
        "end for": "}",
        "break": "break;",
    }

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._real, self._suffix = ("double", "") if program.bits == 64 else ("float", "f")
        self._int = "int64_t" if program.long_ints else "long"
        self._called: set[str] = set()
        self._read: set[str] = set()

    def name(self, name: str) -> str:
        self._read.add(name)
        if name in _ARGUMENTS:
            return _ARGUMENTS[name]
        field = self.program.variables[name].role in _FIELDS
        return f"s->{self._field(name)}" if field else name

    def _field(self, name: str) -> str:
        # Bare, an input's name could be that of a macro.
        return f"out_{name}" if name in self.program.commands else name

    def literal(self, value: Number) -> str:
        return self.digits(value) + self._suffix if isinstance(value, float) else str(value).lower()

    def call(self, function: str, operands: tuple[Expression, ...]) -> tuple[str, int]:
        if function == "choice":
            return "{} ? {} : {}".format(*(self.text(part, COMPARISON) for part in operands)), LOGIC
        if function in ("int", "float"):
            kind = self._int if function == "int" else "real"
            return f"({kind}){self.text(operands[0], ATOM)}", PRODUCT
        name = _OURS.get(function, function)
        name = name if name in _HELPERS else name + self._suffix
        self._called |= {name, *_NEEDS.get(name, ())}
        return f"{name}({', '.join(map(self.text, operands))})", ATOM

    def loop_header(self, loop: Loop) -> str:
        counter, first, last = map(self.text, (loop.counter, loop.first, loop.last))
        advance = {1: "++", -1: "--"}.get(loop.step, f" += {loop.step}")
        test = f"{counter} {'<=' if loop.step > 0 else '>='} {last}"
        return f"for ({counter} = {first}; {test}; {counter}{advance}) {{"

    def files(self) -> dict[str, str]:
        name = self.program.name
        texts = {f"{name}.h": self._header(), f"{name}.c": self._source()}
        return {file: "\n".join(lines) + "\n" for file, lines in texts.items()}

    def _declared(self, variable: Declaration, real: str) -> str:
        kind = {bool: "bool", int: self._int}.get(variable.kind, real)
        size = f"[{len(variable.value)}]" if variable.is_array else ""
        return f"{kind} {self._field(variable.name)}{size}"

    def _initialised(self, variable: Declaration) -> str:
        values = variable.value if variable.is_array else [variable.value]
        text = ", ".join(map(self.literal, values if any(values) else values[:1]))
        return (
            f"{self._declared(variable, 'real')} = {f'{{{text}}}' if variable.is_array else text};"
        )

    def _functions(self) -> tuple[str, str]:
        name, several = self.program.name, self.program.variables["PV"].is_array
        given = (
            f"const double {argument}[]" if several else f"double {argument}"
            for argument in _ARGUMENTS.values()
        )
        step = f"void {name}_step({name}_state *s, {', '.join(given)}, double u[])"
        return f"void {name}_init({name}_state *s)", step

    def _stored(self, *roles: Role) -> list[Declaration]:
        return [variable for variable in self.of(*roles) if variable.name not in _ARGUMENTS]

    def _header(self) -> list[str]:
        name, variables, fields = self.program.name, self.program.variables, list[str]()
        for role in _FIELDS:
            if stored := self._stored(role):
                title = "Set before a call" if role == Role.ARGUMENT else role.value
                fields += ["", INDENT + self.remark(title)]
                fields += self.annotated(
                    (self._declared(field, self._real) + ";", field.comment) for field in stored
                )
        about = [f"{argument}: {variables[pin].comment}" for pin, argument in _ARGUMENTS.items()]
        for number, command in enumerate(self.program.commands):
            about.append(f"u[{number}] gets {variables[command].comment}")
        init, step = self._functions()
        return [
            *self.heading(),
            *(f"#ifndef SPLITBENCH_{name}_H", f"#define SPLITBENCH_{name}_H", ""),
            *("#include <stdbool.h>", "#include <stdint.h>", ""),
            *("#ifdef __cplusplus", 'extern "C" {', "#endif", ""),
            *("typedef struct {", *fields[1:], f"}} {name}_state;", ""),
            *(self.remark("The designed settings, and everything at rest."), init + ";", ""),
            *(self.remark("One sample."), *map(self.remark, about), step + ";", ""),
            *("#ifdef __cplusplus", "}", "#endif", "#endif"),
        ]

    def _start_of(self, variable: Declaration) -> str:
        name, value = self.name(variable.name), variable.value
        starts = (
            {f"{name}[{n}]": x for n, x in enumerate(value)} if variable.is_array else {name: value}
        )
        return " ".join(f"{place} = {self.literal(x)};" for place, x in starts.items() if x)

    def _source(self) -> list[str]:
        name, body, (init, step) = self.program.name, self.body(1), self._functions()
        unread = [argument for pin, argument in _ARGUMENTS.items() if pin not in self._read]
        constants = [
            ("static const " + self._initialised(constant), constant.comment)
            for constant in self.of(Role.CONSTANT)
        ]
        starts = filter(None, map(self._start_of, self._stored(*_FIELDS)))
        working = self.of(Role.TEMPORARY)
        return [
            self.remark(f"See {name}.h."),
            f'#include "{name}.h"',
            "",
            *(["#include <math.h>"] if self._called - set(_HELPERS) else []),
            *("#include <string.h>", ""),
            "#if defined __FAST_MATH__ || defined __ASSOCIATIVE_MATH__ || __FINITE_MATH_ONLY__",
            '#error "Inexact arithmetic removes the test for NaN, and the carries"',
            *("#endif", "", f"typedef {self._real} real;", ""),
            *(line.removeprefix(INDENT) for line in self.annotated(constants)),
            "",
            *(f"static {text}" for helper, text in _HELPERS.items() if helper in self._called),
            *("", init, "{", f"{INDENT}memset(s, 0, sizeof *s);"),
            *(wrapped(start, 1) for start in starts),
            *("}", "", step, "{"),
            *self.annotated((self._initialised(value), value.comment) for value in working),
            *(f"{INDENT}(void){argument};" for argument in unread),
            *("", *body, ""),
            *(f"{INDENT}u[{n}] = {self.name(pin)};" for n, pin in enumerate(self.program.commands)),
            "}",
        ]
