"""The columns of a plant test, read and checked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.data.cells import split_unit, time_unit_named
from bench.data.dates import DateOrder
from bench.data.table import Table
from bench.data.timeline import read_timeline
from bench.errors import InputError

MAX_INPUTS = 20

_LARGEST_VALUE = 1e30  # loggers write 9.9e37 or 3.4e38 for a failed reading
_CASE_TIME_UNITS = {"ms": "s", "s": "s", "min": "min", "h": "h", "d": "h"}


@dataclass(frozen=True)
class Column:
    name: str  # as the user gave it, or the header's where they gave a position
    key: str  # its name in the case file
    unit: str
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Measurements:
    path: Path | None
    time_unit: str
    times: NDArray[np.float64]  # from the first row
    inputs: list[Column]
    output: Column
    notes: tuple[str, ...]


def read_measurements(
    table: Table,
    path: Path | None,
    *,
    time: str | int,
    inputs: Sequence[str | int],
    output: str | int,
    time_unit: str | None,
    date_order: DateOrder | None,
) -> Measurements:
    if not 1 <= len(inputs) <= MAX_INPUTS:
        raise InputError(
            f"{table.source}: {len(inputs)} inputs were given. Name 1 to {MAX_INPUTS} with --input."
        )
    wanted = [("--time", time), ("--output", output), *(("--input", name) for name in inputs)]
    positions = [table.find(name, flag) for flag, name in wanted]
    for later, position in enumerate(positions):
        if (earlier := positions.index(position)) < later:
            raise InputError(
                f"{table.source}: column '{table.name(position)}' is given twice, as "
                f"{wanted[earlier][0]} and as {wanted[later][0]}. Use each column once."
            )
    timeline = read_timeline(table, positions[0], time_unit=time_unit, date_order=date_order)
    columns: list[Column] = []
    for (flag, name), position in zip(wanted[1:], positions[1:], strict=True):
        is_position = str(name).strip() == str(position + 1)
        columns.append(
            Column(
                name=table.name(position) if is_position else str(name),
                key=_case_key(table, position, flag, taken=[column.key for column in columns]),
                unit=table.unit(position),
                values=_readings(table, position)[timeline.rows],
            )
        )
    _check_enough(table.source, columns[0], len(inputs))

    notes = list(table.notes)
    if timeline.unit is None:
        notes.append("The times have no unit, so s was assumed. If that is wrong, set --time-unit.")
    asked = time_unit_named(time_unit or "") or ""
    unit = _CASE_TIME_UNITS.get(asked) or _CASE_TIME_UNITS[timeline.unit or "s"]
    times = timeline.in_unit(unit)
    return Measurements(path, unit, times - times[0], columns[1:], columns[0], tuple(notes))


def _readings(table: Table, position: int) -> NDArray[np.float64]:
    values = table.numbers(position)
    if abs(values[row := int(np.abs(values).argmax())]) > _LARGEST_VALUE:
        raise table.error(
            row, position, f"{values[row]:g} marks a failed reading. Correct it or delete the row."
        )
    return values


def _case_key(table: Table, position: int, flag: str, taken: list[str]) -> str:
    words = re.findall(r"\w+", split_unit(table.header(position))[0])
    key = "_".join(words) or f"{flag.lstrip('-')}_{position + 1}"
    while key in taken:
        key += f"_{position + 1}"
    return key


def _check_enough(source: str, output: Column, input_count: int) -> None:
    needed = 3 * input_count + 3  # the parameters, the offset, and two to spare
    if len(output.values) < needed:
        raise InputError(
            f"{source}: {len(output.values)} distinct times are too few. This fit needs at least "
            f"{needed}. Check --time, or record a longer test."
        )
    if np.ptp(output.values) == 0:
        raise InputError(
            f"{source}: the output '{output.name}' is {output.values[0]:g} throughout. "
            "Check --output, or record a test in which it responds."
        )
