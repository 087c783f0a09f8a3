"""The tags of a plant test or a trend, checked and on one grid of times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.data.cells import time_unit_named
from bench.data.form import Form
from bench.data.limits import check_readings
from bench.data.readings import FEW
from bench.data.recording import Array, Recording, Tag
from bench.data.sources import Data, paths_in
from bench.data.tags import read_tags
from bench.errors import InputError
from bench.tools.audit.arguments import StateFlag
from bench.tools.audit.signals import held_at, known
from bench.tools.audit.trend import Trend
from bench.tools.audit.words import as_condition
from plants.fitting.compression import Zigzag
from plants.fitting.noise import Mask

MAX_INPUTS = 20

_CASE_TIME_UNITS = {"ns": "s", "us": "s", "ms": "s", "s": "s", "min": "min", "h": "h", "d": "h"}


@dataclass(frozen=True)
class GriddedTag:
    tag: Tag
    key: str  # its name in the case file
    values: Array
    is_load: bool = False
    direction: float = 0.0  # the sign of its gain, if the user has stated it

    @property
    def name(self) -> str:
        return self.tag.name

    @property
    def unit(self) -> str:
        return self.tag.unit


@dataclass(frozen=True)
class Measurements:
    paths: list[Path]
    time_unit: str
    start: float  # on the tags' clock
    times: Array  # from the start: where the output was read, or an input moved
    inputs: list[GriddedTag]  # and after them the loads
    output: GriddedTag  # NaN where it was not read
    notes: tuple[str, ...]
    unknown: Mask  # where an input is unknown, or the plant is off
    setpoint: Array | None = None
    automatic: Mask | None = None

    def place(self, row: int, column: GriddedTag) -> str:
        """Where the reading at this row stands in its file."""
        tag = column.tag
        return tag.place(int(np.abs(tag.times - self.start - self.times[row]).argmin()))

    def with_inputs_a_row_earlier(self) -> "Measurements":
        """A row in front keeps the inputs' first values."""
        step = float(self.times[1])
        note = (
            "The output answers an input within the same row, so each input was taken to hold "
            "from the row before."
        )
        return replace(
            self,
            start=self.start - step,
            times=np.append(0.0, self.times + step),
            inputs=[replace(c, values=np.append(c.values, c.values[-1])) for c in self.inputs],
            output=replace(self.output, values=np.append(np.nan, self.output.values)),
            notes=(*self.notes, note),
            unknown=np.append(False, self.unknown),
        )


def read_measurements(
    data: Data,
    form: Form,
    inputs: Sequence[str | int],
    loads: Sequence[str | int],
    output: str | int,
    setpoint: str | int | None = None,
    mode: str | int | None = None,
) -> Measurements:
    paths = paths_in(data)
    count = len(inputs) + len(loads) if inputs else 0
    if not 1 <= count <= MAX_INPUTS:
        raise InputError(
            f"{paths[0] if paths else 'the DataFrame'}: {count} "
            f"inputs were given. Name 1 to {MAX_INPUTS} with --input, any --disturbance included."
        )
    wanted = [("--output", output), *(("--input", name) for name in inputs)]
    wanted += [("--disturbance", name) for name in loads]
    automatic = None if mode is None else StateFlag.of("--mode", mode)
    loop = {"--setpoint": setpoint, "--mode": automatic.column if automatic else None}
    wanted += [(flag, name) for flag, name in loop.items() if name is not None]
    recording = read_tags(data, wanted, form, most_bad=FEW, keep_words={"--mode"})
    notes = list(recording.notes)
    if recording.time_unit is None:
        notes.append("The times have no unit, so s was assumed. If that is wrong, set --time-unit.")
    asked = time_unit_named(form.time_unit or "") or ""
    unit = _CASE_TIME_UNITS.get(asked) or _CASE_TIME_UNITS[recording.time_unit or "s"]
    tags = recording.in_unit(unit).tags
    _check_tags(tags, wanted)
    flagged = [(flag, tag) for (flag, _), tag in zip(wanted, tags, strict=True)]
    named = dict(flagged)
    if automatic:
        named["--mode"] = as_condition(named["--mode"], "--mode", automatic.value)
    measured = _gridded(flagged[: 1 + count], named.get("--setpoint"), named.get("--mode"))
    return replace(measured, paths=paths, time_unit=unit, notes=tuple(notes))


def measurements_of(trend: Trend, loads: Sequence[Tag], time_unit: str) -> Measurements:
    """Only the time that counts in the trend is fitted."""
    off = np.flatnonzero(np.diff(trend.counted, prepend=~trend.counted[0]))
    counted = replace(trend.output, times=trend.edges[off], values=trend.counted[off].astype(float))
    inputs = [replace(u.tag, values=u.tag.values.clip(u.min, u.max)) for u in trend.inputs]

    def converted(tag: Tag) -> Tag:
        return Recording((tag,), "h", None, ()).in_unit(time_unit).tags[0]

    flagged = [("--output", trend.output), *(("--input", tag) for tag in inputs)]
    flagged += [("--disturbance", tag) for tag in loads]
    loop = (tag and converted(tag) for tag in (trend.setpoint, trend.mode, counted))
    measured = _gridded([(flag, converted(tag)) for flag, tag in flagged], *loop)
    directions = [u.direction for u in trend.inputs] + [0.0] * len(loads)
    pairs = zip(measured.inputs, directions, strict=True)
    columns = [replace(column, direction=direction) for column, direction in pairs]
    return replace(measured, inputs=columns, time_unit=time_unit)


def _gridded(
    flagged: list[tuple[str, Tag]],
    setpoint: Tag | None = None,
    mode: Tag | None = None,
    counted: Tag | None = None,
) -> Measurements:
    """The output comes first."""
    tags = [tag for _, tag in flagged]
    if setpoint or mode:
        tags[1:] = map(_joined, tags[1:])
    read, *causes = map(known, tags)
    times = _grid(tags, read, causes)
    # A gap needs a row of its own, to be known as one.
    gaps = [tag.times[np.isnan(tag.values)] for tag in tags[1:]]
    stops = np.concatenate([*gaps, counted.times[counted.values == 0] if counted else []])
    times = np.union1d(times, stops[(stops > times[0]) & (stops < times[-1])] if len(times) else [])
    is_off = held_at(counted, times) == 0 if counted else np.zeros(len(times), bool)
    values = [np.where(np.isin(times, read[0]) & ~is_off, tags[0].held(times), np.nan)]
    values += [held_at(tag, times) for tag in tags[1:]]
    columns = [
        GriddedTag(tag, key, on_grid, is_load=flag == "--disturbance")
        for (flag, tag), key, on_grid in zip(flagged, case_keys(flagged), values, strict=True)
    ]
    _check_enough(columns[0], len(causes))
    unknown = [np.isnan(replace(tag, end=np.inf).held(times)) for tag in tags[1:]]
    return Measurements(
        paths=[],
        time_unit="",
        start=float(times[0]),
        times=times - times[0],
        inputs=columns[1:],
        output=columns[0],
        notes=(),
        unknown=is_off | np.any(unknown, axis=0),
        setpoint=held_at(setpoint, times) if setpoint else None,
        automatic=held_at(mode, times) > 0 if mode else None,
    )


def _joined(tag: Tag) -> Tag:
    """A controller's output moves along the lines, if only their corners were stored."""
    zigzag = Zigzag.stored_in(tag.times, tag.values)
    times, values = zigzag.stepped() if zigzag else (tag.times, tag.values)
    return replace(tag, times=times, values=values)


def _check_tags(tags: Sequence[Tag], wanted: list[tuple[str, str | int]]) -> None:
    for later, tag in enumerate(tags):
        check_readings(tag.source, tag.name, len(tag.times))
        if (earlier := [other.identity for other in tags].index(tag.identity)) < later:
            raise InputError(
                f"{tag.source}: column '{tag.label or tag.name}' is given twice, as "
                f"{wanted[earlier][0]} and as {wanted[later][0]}. Use each column once."
            )
        if np.ptp(tag.times) > 1e15 or 0 < np.nanmax(np.abs(tag.values)) < 1e-100:
            raise InputError(f"{tag.source}: '{tag.name}' is out of scale. Use other units.")


def _grid(
    tags: Sequence[Tag], read: tuple[Array, Array], causes: list[tuple[Array, Array]]
) -> Array:
    """The output's times while every input is known, and the inputs' moves."""
    start = max(at[0] for at, _ in causes)
    ends = [at[-1] for tag, (at, _) in zip(tags[1:], causes, strict=True) if not tag.on_change]
    times = read[0][(read[0] >= start) & (read[0] <= min(ends, default=np.inf))]
    if len(times) < 2 <= len(read[0]):
        raise InputError(
            f"{tags[0].source}: '{tags[0].name}' and the inputs have no time in common. Export "
            "all of them for the same period, and in the same time zone."
        )
    moves = np.concatenate([at[1:][np.diff(values) != 0] for at, values in causes])
    if len(times) > 1:
        # What the inputs did shortly before the first reading still acts on the output.
        start = max(start, 2 * times[0] - times[-1])
        moves = moves[(moves > start) & (moves < times[-1])]
        if (moves <= times[0]).any():
            moves = np.append(moves, start)
        times = np.union1d(times, moves)
    return times


def case_keys(flagged: list[tuple[str, Tag]]) -> list[str]:
    """The tags' names in a case file."""
    keys: list[str] = []
    for flag, tag in flagged:
        position = tag.identity[1] + 1
        key = "_".join(re.findall(r"\w+", tag.label))[:150] or f"{flag.lstrip('-')}_{position}"
        while key in keys:
            key += f"_{position}"
        keys.append(key)
    return keys


def _check_enough(output: GriddedTag, input_count: int) -> None:
    needed = 3 * input_count + 3  # the parameters, the offset, and two to spare
    values = output.values[~np.isnan(output.values)]
    if len(values) < needed:
        raise InputError(
            f"{output.tag.source}: {len(values)} distinct times are too few. This fit needs at "
            f"least {needed}. Check --time, or record a longer test."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"{output.tag.source}: the output '{output.name}' is {values[0]:g} throughout. "
            "Check --output, or record a test in which it responds."
        )
