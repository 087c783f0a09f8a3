"""A trend's tags on one clock: hours from the start of the time that they all cover."""

from dataclasses import replace
from datetime import timedelta

from bench.case.case import Case
from bench.data.form import Form
from bench.data.recording import Recording, Tag
from bench.data.sources import Data
from bench.data.tags import read_tags
from bench.errors import InputError
from bench.tools.audit.arguments import Column
from bench.tools.audit.kinds import Remarks
from reports.audit.times import length

MAX_VALUES = 20_000_000
# This share of the output's record may lack another tag without a warning.
_UNSHARED = 0.05


def read_in_hours(
    data: Data,
    wanted: list[tuple[str, Column]],
    spares: list[str],
    form: Form,
    case: Case | None,
    remarks: Remarks,
) -> tuple[Recording, float]:
    """The wanted tags, any spares and the case's loads, in hours from their start; the length."""
    loads = [d.name for d in case.problem.disturbances] if case else []
    in_words = {flag for flag, _ in wanted} - {"--output", "--setpoint", "--disturbance"}
    recording = read_tags(data, wanted, form, optional=spares + loads, keep_words=in_words)
    # The audit counts the gaps itself, once for all tags.
    remarks.notes += [note for note in recording.notes if "in its times," not in note]
    if recording.time_unit is None:
        unit = case.table.time_unit if case else "s"
        remarks.warnings.append(
            f"The times have no unit, and were read as {unit}. If not, set --time-unit."
        )
        recording = replace(recording, time_unit=unit)
    recording = _settings_held_on(recording.in_unit("h"), wanted)
    remarks.warnings += _unshared(recording.tags[: len(wanted)])
    return _from_common_start(recording, len(wanted))


def _settings_held_on(recording: Recording, wanted: list[tuple[str, Column]]) -> Recording:
    """A setpoint or a mode that is logged on change stands, though its file ends there."""
    tags = list(recording.tags)
    for place, (flag, _) in enumerate(wanted):
        if flag in ("--setpoint", "--mode") and tags[place].on_change:
            tags[place] = replace(tags[place], end=max(tags[place].end, tags[0].end))
    return replace(recording, tags=tuple(tags))


def _unshared(tags: tuple[Tag, ...]) -> list[str]:
    output = tags[0]
    losses = [(tag.times[0] - output.times[0], "begins", "after", tag) for tag in tags]
    losses += [(output.end - tag.end, "ends", "before", tag) for tag in tags]
    lost, verb, side, tag = max(losses, key=lambda loss: loss[0])
    if lost <= _UNSHARED * (output.end - output.times[0]):
        return []
    return [f"{tag.name} {verb} {length(lost)} {side} {output.name}, and that time is not audited."]


def _from_common_start(recording: Recording, needed: int) -> tuple[Recording, float]:
    """Time 0 becomes the start of the time that the first `needed` tags all cover."""
    tags = recording.tags
    if (count := sum(len(tag.times) for tag in tags)) > MAX_VALUES:
        raise InputError(
            f"{tags[0].source}: the tags hold {count:,} values, and the limit is {MAX_VALUES:,}. "
            "Audit a shorter time."
        )
    start, end = replace(recording, tags=tags[:needed]).span
    if end <= start:
        late = max(tags[:needed], key=lambda tag: tag.times[0])
        early = min(tags[:needed], key=lambda tag: tag.end)
        if late is early:
            raise InputError(f"{late.source}: '{late.name}' has one value. Export a longer time.")
        raise InputError(
            f"{early.source}: '{early.name}' ends {length(start - end)} before '{late.name}' "
            f"begins in {late.source}, so there is no time to audit. Export one time for all tags."
        )
    moved = tuple(replace(tag, times=tag.times - start, end=tag.end - start) for tag in tags)
    origin = recording.origin and recording.origin + timedelta(hours=start)
    return replace(recording, tags=moved, origin=origin), end - start
