"""From the command's arguments and files to a trend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bench.arguments import listed
from bench.case.case import Case
from bench.case.schema import SignalTable
from bench.data.cells import fold
from bench.data.recording import Tag
from bench.data.sources import Data
from bench.errors import InputError
from bench.tools.audit import arguments, setpoints
from bench.tools.audit.arguments import Column, Columns, Ends, StateFlag, TrendOptions
from bench.tools.audit.clock import read_in_hours
from bench.tools.audit.freezes import without_freezes
from bench.tools.audit.kinds import NamedInput, Remarks, recorded_inputs, with_relations
from bench.tools.audit.signals import silences
from bench.tools.audit.trend import Trend
from bench.tools.audit.units import in_unit
from bench.tools.audit.words import as_condition
from reports.text import join_words

_HOW_TO_LIMIT = (
    "Give two different numbers, as COL=MIN:MAX. For a reversed signal, give the value at rest "
    "first, as in COL=100:0."
)


@dataclass
class Reading:
    trend: Trend
    #: The loads that were named, or those of the case's disturbances that were logged too.
    loads: dict[str, Tag]
    remarks: Remarks


def read_trend(
    data: Data,
    output: Column,
    setpoint: object,
    options: TrendOptions,
    case: Case | None = None,
    loads: Columns = None,
) -> Reading:
    inputs, remarks = arguments.flagged_inputs(output, options, case), Remarks()
    names = [str(name) for _, name in inputs]
    limits = arguments.numbers_by_input("--limits", options.get("limits"), names, 2, _HOW_TO_LIMIT)
    if len(edges := listed(setpoint)) > 2:
        raise InputError(f"--setpoint is given {len(edges)} times. Give one, or two for a band.")
    numbers = list(map(setpoints.as_number, edges))
    stated = arguments.flagged(options, "when", "unless", "mode")
    conditions = [StateFlag.of(flag, text) for flag, text in stated]
    absent = [u.name for u in case.problem.inputs if u.equipment.absent] if case else []
    wanted = [("--output", output), *(pair for pair in inputs if pair[1] not in absent)]
    wanted += [("--setpoint", str(e)) for e, n in zip(edges, numbers, strict=True) if n is None]
    wanted += [(flag, column) for flag, column, _ in conditions]
    wanted += [("--disturbance", name) for name in listed(loads) if not case]
    form = arguments.form_of(options)
    recording, duration = read_in_hours(data, wanted, absent, form, case, remarks)

    spares = {tag.name: tag for tag in recording.tags[len(wanted) :] if tag.name in absent}
    tags = iter(tag for tag in recording.tags if tag is not spares.get(tag.name))
    measured = next(tags)
    named = [
        (flag, *_absent(case, str(name), spares, limits, measured))
        if case and name in absent
        else (flag, _held_while_logging(next(tags), measured), limits.get(str(name)))
        for flag, name in inputs
    ]
    levels = [next(tags) if n is None else setpoints.constant_like(measured, n) for n in numbers]
    for edge in edges:
        setpoints.check_not_a_position(edge, output, recording, remarks)
    states = [(flag, _state(flag, next(tags), value, remarks)) for flag, _, value in conditions]
    levels = [in_unit(tag, measured.unit, measured.name, remarks.notes) for tag in levels]
    low, high = setpoints.band(levels)
    trend = Trend(
        output=measured,
        setpoint=low,
        inputs=recorded_inputs(list(_told_apart(named)), case, remarks),
        duration=duration,
        origin=recording.origin,
        setpoint_high=high,
        conditions=tuple(tag for flag, tag in states if flag != "--mode"),
        mode=dict(states).get("--mode"),
    )
    _require_time(trend)
    trend = without_freezes(setpoints.without_zero_setpoints(trend, remarks))
    _require_time(trend)
    reading = Reading(with_relations(trend, remarks), {tag.name: tag for tag in tags}, remarks)
    return _in_terms_of(case, reading) if case else reading


def _in_terms_of(case: Case, reading: Reading) -> Reading:
    """In the case's units, and with its setpoint if the record has none."""
    trend, ((name, y),) = reading.trend, case.table.outputs.items()
    owner, notes = f"that of {case.origin}", reading.remarks.notes
    output = in_unit(trend.output, y.unit, owner, notes)
    low, high = (
        tag and in_unit(tag, y.unit, owner, []) for tag in (trend.setpoint, trend.setpoint_high)
    )
    if low is None:
        if isinstance(y.setpoint, SignalTable):
            raise InputError(
                f"{case.origin}: outputs.{name}.setpoint is a scenario, and a replay needs the "
                "setpoint that the plant had. Give it with --setpoint, as a column or a number."
            )
        low = setpoints.constant_like(output, y.nominal if y.setpoint is None else y.setpoint)
        notes.append(f"The setpoint is the case's, {low.name}.")
    freezes = trend.freezes.copy()
    freezes[:, 2] = in_unit(replace(trend.output, values=freezes[:, 2]), y.unit, owner, []).values
    units = {d.name: d.unit for d in case.problem.disturbances}
    return replace(
        reading,
        trend=replace(trend, output=output, setpoint=low, setpoint_high=high, freezes=freezes),
        loads={key: in_unit(tag, units[key], owner, notes) for key, tag in reading.loads.items()},
    )


def _absent(
    case: Case, name: str, spares: dict[str, Tag], limits: dict[str, Ends], output: Tag
) -> tuple[Tag, Ends | None]:
    """An input that the case never makes available need not be logged."""
    if spare := spares.get(name):  # it did not decide the start of the trend
        times = np.append(min(spare.times[0], 0.0), spare.times[1:])
        return replace(spare, times=times), limits.get(name)
    u = next(u for u in case.problem.inputs if u.name == name)
    resting = np.full(len(output.times), u.nominal)
    return replace(output, name=name, unit=u.unit, values=resting), (u.min, u.max)


def _told_apart(named: list[NamedInput]) -> Iterator[NamedInput]:
    """A column that says 'heating' or 'cooling' is two inputs, and each needs a name."""
    names = [fold(tag.name) for _, tag, _ in named]
    for flag, tag, ends in named:
        if names.count(fold(tag.name)) > 1:
            if not {"heat", "cool"} & {fold(word)[:4] for word in tag.words}:
                raise InputError(f"--lowers {tag.name}: it is named by --raises too. Name it once.")
            tag = replace(tag, name=f"{tag.name} {'heating' if flag == '--raises' else 'cooling'}")
        yield flag, tag, ends


def _held_while_logging(tag: Tag, output: Tag) -> Tag:
    """An input that is logged on change stood still, if the output went on being logged."""
    places = np.flatnonzero(silences(tag)[:-1])
    if not len(places):
        return tag
    first, last = np.searchsorted(output.times, tag.times[np.array([places, places + 1])])
    values, held = tag.values.copy(), places[last - first > 3]
    values[held] = values[held - 1]
    return replace(tag, values=values)


def _state(flag: str, tag: Tag, value: str | None, remarks: Remarks) -> Tag:
    if flag == "--mode" and value is None and not tag.words:
        remarks.notes.append(
            f"{tag.name} is taken for manual at 0, and for automatic above. If it has other codes, "
            f"give those of automatic, as in --mode {tag.name}=2,3."
        )
    tag = as_condition(tag, flag, value)
    return replace(tag, values=1 - tag.values) if flag == "--unless" else tag


def _require_time(trend: Trend) -> None:
    if trend.off.all():
        names = join_words([tag.name for tag in trend.conditions])
        raise InputError(
            f"{trend.output.source}: by {names}, the loop is never on in the time that all tags "
            "cover. Check --when and --unless, or leave them out."
        )
    if not trend.counted.any():
        worst = max(trend.tags, key=lambda tag: trend.hours(np.isnan(trend.values(tag))))
        raise InputError(
            f"{worst.source}: at no time are all tags known, and '{worst.name}' is missing the "
            "most. Leave it out, or export it again."
        )
