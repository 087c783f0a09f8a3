"""The columns and limits of a trend, as a command names them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypedDict

from bench.arguments import listed
from bench.case.case import Case
from bench.data.cells import DecimalMark, fold
from bench.data.form import DateOrder, Form
from bench.data.lookup import ALIKE
from bench.errors import InputError, suggest

MAX_INPUTS = 50

Column = str | int
Columns = Column | Iterable[Column] | None
#: An input's value at rest and at full use, or its low and high limits.
Ends = tuple[float, ...]


class FileOptions(TypedDict, total=False):
    time: Column | None
    time_unit: str | None
    sample_time: float | str | None
    sheet: str | int | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    encoding: str | None


class TrendOptions(FileOptions, total=False):
    raises: Columns
    lowers: Columns
    when: Columns
    unless: Columns
    mode: Column | None
    limits: Mapping[str, Ends] | Mapping[int, Ends] | Iterable[str] | None


class StateFlag(NamedTuple):
    """--when, --unless or --mode."""

    flag: str
    column: Column
    value: str | None

    @classmethod
    def of(cls, flag: str, text: Column) -> "StateFlag":
        column, _, value = str(text).rpartition("=")
        return cls(flag, column, value) if column else cls(flag, text, None)


def form_of(options: Mapping[str, Any]) -> Form:
    """A keyword that is no option at all raises TypeError here."""
    of_trend = TrendOptions.__optional_keys__ - FileOptions.__optional_keys__
    return Form(**{key: value for key, value in options.items() if key not in of_trend})


def flagged(options: Mapping[str, Any], *keys: str) -> list[tuple[str, Column]]:
    return [(f"--{key}", column) for key in keys for column in listed(options.get(key))]


def place_among(name: Column, names: list[str]) -> int | None:
    """As loosely as a column is found, since `fit` writes `Heater 1 (%)` as `Heater_1`."""
    for simplify in ALIKE:
        if (simple := simplify(str(name))) in (others := list(map(simplify, names))):
            return others.index(simple)
    return None


def flagged_inputs(
    output: Column, options: TrendOptions, case: Case | None
) -> list[tuple[str, Column]]:
    """With a case, all of its inputs, in its order and by its names."""
    inputs, seen = flagged(options, "raises", "lowers"), {fold(str(output)): "--output"}
    for flag, name in inputs:
        # One column of words may serve both flags, which is known only once it is read.
        if (earlier := seen.get(fold(str(name)))) in ("--output", flag):
            raise InputError(f"{flag} {name}: it is named by {earlier} too. Name it once.")
        seen[fold(str(name))] = flag
        if case:
            _require_in_case(flag, name, case)
    if case:
        inputs = [("the case's input", name) for name in case.table.inputs]
    if len(inputs) > MAX_INPUTS:
        raise InputError(f"{len(inputs)} inputs are named, and the limit is {MAX_INPUTS}.")
    return inputs


def _require_in_case(flag: str, name: Column, case: Case) -> None:
    if (place := place_among(name, list(case.table.inputs))) is None:
        raise InputError(
            f"{flag} {name}: {case.origin} has no such input. Its inputs must have the "
            f"columns' names. {suggest(str(name), case.table.inputs)}"
        )
    if case.experiment.directions[place] == (-1 if flag == "--raises" else 1):
        raise InputError(
            f"{flag} {name}: in {case.origin} its gain has the other sign. Mend the case, or "
            "leave the flag out."
        )


def numbers_by_input(
    flag: str, given: object, inputs: list[str], count: int, remedy: str
) -> dict[str, tuple[float, ...]]:
    """From a mapping, or texts such as COL=1:2. Each input gets `count` different numbers."""
    if isinstance(given, Mapping):
        given = [f"{name}={':'.join(map(str, listed(value)))}" for name, value in given.items()]
    found = {}
    for text in map(str, listed(given)):
        name, _, written = text.rpartition("=")
        try:
            numbers = tuple(float(part.replace(",", ".")) for part in written.split(":"))
        except ValueError:
            numbers = ()
        if not (name and len(numbers) == len({n for n in numbers if abs(n) < 1e50}) == count):
            raise InputError(f"{flag} {text} is not valid. {remedy}")
        if (place := place_among(name, inputs)) is None:
            raise InputError(f"{flag} {text}: '{name}' is no input. {suggest(name, inputs)}")
        found[inputs[place]] = numbers
    return found
