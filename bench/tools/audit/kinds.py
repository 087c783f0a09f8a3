"""What kind of signal each input is. It is worked out once, for every score and finding.

- Words such as `ON`, `idle` or `Stage 2`, or only the values 0, 1 and 2, mean an on/off or staged
  input. A word that could mean either on or off is refused.
- A column that holds both `heating` and `cooling` may be named by `--raises` and by `--lowers`.
- The unit mA or V, or values that do not fit 0 to 100, give a range of 4 to 20, 0 to 10, 0 to 1, or
  up to the largest value.
- A range on both sides of 0 is a signed input with a split at 0. An input whose range is wholly
  below 0 lowers the output when it is in use.
- Two opposite inputs that add up to 100 % are a complementary pair, and an input that keeps a least
  opening has a floor by design. Neither counts as opposing.

An input's working range is the range between its limits. Where that is over 100 and the input stays
within a tenth of it, the working range is the input's largest distance from rest.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from bench.case.case import Case
from bench.data.recording import Tag
from bench.errors import InputError
from bench.loop.tally import NEAR
from bench.tools.audit.arguments import Ends
from bench.tools.audit.signals import noise_level
from bench.tools.audit.trend import InputKind, RecordedInput, Trend, runs
from bench.tools.audit.units import in_unit
from bench.tools.audit.words import as_level
from plants.variables import WIDE, Array
from reports.audit.times import length
from reports.text import format_percent

# An input may pass its limits by this share of its range. A replay allows more only this rarely.
_BEYOND, _OFTEN = 0.05, 0.01
_MOST_STAGES = 8
# Equipment that switches delivers at least this share of its range. Its log may catch it on the
# way there in this share of the readings.
_LEAST_STAGE, _IN_TRANSIT = 0.1, 0.02
_HIGHEST_FLOOR = 0.5
# The widest range of a standard signal, and the swing, in standard deviations, that is no noise.
_WIDEST_SIGNAL, _CLEAR_OF_NOISE = 100, 20
# Complementary inputs add up to one range within this share of it.
_OFF_THE_SUM = 0.03
_KINDS_IN_WORDS = {
    "on/off": "an on/off input",
    "staged": "an input with stages",
    "turndown": "an input that switches off below a least output",
}


#: An input's flag, its tag, and the limits that the command states for it.
NamedInput = tuple[str, Tag, Ends | None]


@dataclass
class Remarks:
    #: What was assumed or left out.
    notes: list[str] = field(default_factory=list)
    #: Doubts about the figures.
    warnings: list[str] = field(default_factory=list)


def recorded_inputs(
    flagged: list[NamedInput], case: Case | None, remarks: Remarks
) -> tuple[RecordedInput, ...]:
    any_above_one = any(not tag.words and _extremes(tag)[1] > 1 + _BEYOND for _, tag, _ in flagged)
    inputs = []
    for place, (flag, tag, ends) in enumerate(flagged):
        side = 1.0 if flag == "--raises" else -1.0
        side = float(case.experiment.directions[place]) if case else side
        if tag.words:
            tag, meaning = as_level(tag, flag, side)
            remarks.notes.append(f"{tag.name} {meaning}.")
            ends = 0.0, max(_extremes(tag)[1], 1.0)
        if case:
            u = _as_in_case(tag, ends, case, place, remarks)
        else:
            u = _as_stated(tag, side, ends or _likely_limits(tag, any_above_one, remarks), remarks)
        _check_limits(u, case, remarks)
        u = _with_reach(u)
        inputs.append(replace(u, kind=_kind(u)))
        if described := _KINDS_IN_WORDS.get(inputs[-1].kind):
            remarks.notes.append(f"{u.name} is taken for {described}.")
    return tuple(inputs)


def with_relations(trend: Trend, remarks: Remarks) -> Trend:
    """With inputs that know which of them are on together by design."""
    inputs = {u.name: u for u in trend.inputs}
    for first, second in combinations(trend.inputs, 2):
        if _complementary(trend, first, second):
            inputs[first.name] = replace(first, complement=second.name)
            inputs[second.name] = replace(second, complement=first.name)
            remarks.notes.append(
                f"{first.name} and {second.name} add up to 100 % throughout. They are taken for "
                "complementary, as in a mixing valve, and not for opposing inputs."
            )
    for u in list(inputs.values()):
        floor, hours = (0.0, 0.0) if u.complement else _floor(trend, u)
        if floor:
            inputs[u.name] = replace(u, floor=floor)
            far = u.max if u.nominal == u.min else u.min
            level = f"{u.nominal + math.copysign(floor * u.working_range, far - u.nominal):.3g}"
            remarks.notes.append(
                f"{u.name} stays at {level} for {length(hours)} while another input works the "
                "other way, and never goes lower then. That is taken for a floor by design, and "
                f"not for opposing inputs; --limits {u.name}={level}:{far:g} states it. If "
                f"{u.name} should shut, look for a minimum or an override that holds it open."
            )
    is_changed = any(u.floor or u.complement for u in inputs.values())
    return replace(trend, inputs=tuple(inputs.values())) if is_changed else trend


def _extremes(tag: Tag) -> tuple[float, float]:
    return float(np.fmin.reduce(tag.values)), float(np.fmax.reduce(tag.values))


def _counts_stages(tag: Tag) -> bool:
    """Whether it holds only 0 and 1, or 0, 1, 2 and so on."""
    low, high = _extremes(tag)
    if tag.unit == "%" or low < 0 or not 1 <= high <= _MOST_STAGES:
        return False
    levels = np.unique(tag.values[np.isfinite(tag.values)])
    return low <= 1 and np.array_equal(levels, np.arange(low, high + 1)) and high % 1 == 0


def _likely_limits(tag: Tag, any_above_one: bool, remarks: Remarks) -> Ends:
    """0 to 100, unless the values or their unit speak against that."""
    (low, high), unit = _extremes(tag), tag.unit.casefold()
    size, ends, is_sure = max(high, -low), (0.0, 100.0), True
    # Beyond the limits, a rare reading is an outlier.
    above, below = (np.mean(side) > _OFTEN for side in (tag.values > 105, tag.values < -5))
    if _counts_stages(tag):
        ends = 0.0, high
    elif unit == "ma" or (not unit and 3.6 <= low <= 4.1 and high <= 20.5 and _rests_at(tag, low)):
        ends, is_sure = (4.0, 20.0), bool(unit)
    elif unit in ("v", "vdc") and high <= 10.5:
        ends = 0.0, 10.0
    elif 0 < size <= 1 + _BEYOND and unit != "%" and not any_above_one:
        ends, is_sure = (
            (-1.0 if low < -_BEYOND else 0.0, float(high > _BEYOND or low >= -_BEYOND)),
            False,
        )
    elif above or below:
        size = size if size > 105 else 100.0
        ends, is_sure = (-size if below else 0.0, size if high > _BEYOND * size else 0.0), False
    if ends != (0, 100):
        shown = f"{ends[0]:g}:{ends[1]:g}"
        (remarks.notes if is_sure else remarks.warnings).append(
            f"{tag.name} runs from {low:.4g} to {high:.4g}, so it is read as with --limits "
            f"{tag.name}={shown}. If its range is another, set --limits {tag.name}=MIN:MAX."
        )
    return ends


def _rests_at(tag: Tag, value: float) -> bool:
    return bool(np.mean(np.abs(tag.values - value) < 0.16) > 0.1)


def _as_stated(tag: Tag, side: float, ends: Ends, remarks: Remarks) -> RecordedInput:
    first, second = ends
    if first > second:
        remarks.notes.append(f"{tag.name} is reversed: it rests at {first:g}.")
        return RecordedInput(tag, -side, second, first, first)
    if second <= 0:
        # Either flag may be meant to say that: by the sign of the gain, or by what it does in use.
        remarks.notes.append(
            f"{tag.name} is negative in use, and is taken to lower the output then. If it raises "
            f"the output, give --raises {tag.name} --limits {tag.name}={second:g}:{first:g}."
        )
        return RecordedInput(tag, 1.0, first, second, second)
    if first < 0:
        remarks.notes.append(f"{tag.name} is signed: it works one way above 0, the other below.")
    return RecordedInput(tag, side, first, second, max(first, 0.0))


def _as_in_case(
    tag: Tag, ends: Ends | None, case: Case, place: int, remarks: Remarks
) -> RecordedInput:
    u, direction = case.problem.inputs[place], float(case.experiment.directions[place])
    is_switch = _counts_stages(tag) and _extremes(tag)[1] * _MOST_STAGES < u.max
    if ends is None and is_switch and not tag.unit:
        ends = 0.0, max(_extremes(tag)[1], u.equipment.stages or 1)
    if ends is None:
        remedy = f"Say which recorded range stands for the case's, with --limits {u.name}=MIN:MAX."
        tag = in_unit(tag, u.unit, f"that of {case.origin}", remarks.notes, remedy)
    elif ends != (u.min, u.max):
        scale = (u.max - u.min) / (ends[1] - ends[0])
        tag = replace(tag, values=u.min + scale * (tag.values - ends[0]), unit=u.unit)
        remarks.notes.append(
            f"{u.name} from {ends[0]:g} to {ends[1]:g} in the record is taken for "
            f"{u.min:g} to {u.max:g} in the case."
        )
    on_above = u.on_above - u.min if u.nominal == u.min and u.need < math.inf else 0.0
    return RecordedInput(
        tag, direction, u.min, u.max, u.nominal, on_above=on_above, price=abs(u.price)
    )


def _with_reach(u: RecordedInput) -> RecordedInput:
    """A signal in %, mA or V has true limits. Wider ones may be a guess that it never nears."""
    values = u.tag.values[np.isfinite(u.tag.values)].clip(u.min, u.max)
    if u.range <= _WIDEST_SIGNAL or not len(values):
        return u
    reach = float(np.abs(values - u.nominal).max())
    # An idle input may read a small offset, with noise on it.
    moves = np.ptp(values) > max(_CLEAR_OF_NOISE * noise_level(values), NEAR * reach)
    works = moves or reach > NEAR * u.range
    return replace(u, reach=reach) if works and WIDE * reach < u.range else u


def _check_limits(u: RecordedInput, case: Case | None, remarks: Remarks) -> None:
    beyond = np.abs(u.tag.values - (u.min + u.max) / 2) > (0.5 + _BEYOND) * u.range
    if not beyond.any():
        return
    share, (low, high) = float(beyond.mean()), _extremes(u.tag)
    seen = f"{u.name} runs from {low:.4g} to {high:.4g}, and its limits are {u.min:g} to {u.max:g}"
    remedy = f"--limits {u.name}=MIN:MAX"
    if share > _OFTEN and case:
        raise InputError(
            f"{u.tag.source}: {seen} in {case.origin}. Widen them, or if the record has another "
            f"scale, give that with {remedy}."
        )
    remarks.warnings.append(
        f"{seen}. {format_percent(share)} of its readings are beyond them, and count as at the "
        f"limit. Check {remedy}."
    )


def _kind(u: RecordedInput) -> InputKind:
    use = u.use(u.tag.values[np.isfinite(u.tag.values)])
    working = use[use > NEAR]
    if not len(working) or np.mean(working < _LEAST_STAGE * working.max()) > _IN_TRANSIT:
        return "modulating"
    least, most = np.quantile(working, [_IN_TRANSIT, 1 - _IN_TRANSIT], method="nearest")
    starts = len(runs(use > NEAR))
    # What ran at one level for a single spell may as well modulate.
    if len(working) < len(use) and least > 0.85 * most and (starts > 2 or most > 1 - NEAR):
        # A valve that is shut between batches keeps moving, part open, while it works.
        is_part_open = u.tag.unit in ("", "%") and _LEAST_STAGE < most < 0.85
        return "modulating" if is_part_open and np.mean(np.diff(working) != 0) > 0.5 else "on/off"
    jumps = np.abs(np.diff(use))
    jumps = jumps[jumps > NEAR]
    levels = len(np.unique(use.round(2)))
    has_few_levels = levels <= _MOST_STAGES + 1 and (levels > 2 or len(jumps) > 4)
    if len(jumps) and has_few_levels and np.quantile(jumps, _IN_TRANSIT) >= _LEAST_STAGE:
        return "staged"
    keeps_to_least = np.mean(working < least + 2 * NEAR) > 0.25
    return "turndown" if starts > 2 and least >= _LEAST_STAGE and keeps_to_least else "modulating"


def _complementary(trend: Trend, first: RecordedInput, second: RecordedInput) -> bool:
    if first.side * second.side >= 0:
        return False
    # A few moments rule out nearly every pair, which matters with many inputs.
    moments = np.linspace(0, trend.duration, 2000, endpoint=False)
    moments = moments[trend.counts_at(moments)]
    one, other = (u.use(u.tag.held(moments)) for u in (first, second))
    both = (one > NEAR) & (other > NEAR)
    adds_up = np.abs(one + other - 1) < _OFF_THE_SUM
    return bool(both.any() and adds_up[both].mean() > 0.95 and np.ptp(one[both]) > NEAR)


def _floor(trend: Trend, u: RecordedInput) -> tuple[float, float]:
    """A level that it keeps while another input regulates the other way, and for how long."""
    rivals = [other for other in trend.inputs if other.side * u.side < 0]
    opposed = np.zeros(len(trend.lengths), bool)
    for rival in rivals:
        opposed |= trend.pushing(rival, rival.side)
    opposed &= trend.counted
    if u.kind == "on/off" or not (opposed & trend.pushing(u, u.side)).any():
        return 0.0, 0.0
    use = np.abs(trend.push(u))
    floor = float(np.median(use[opposed]))
    on_floor = trend.counted & (np.abs(use - floor) <= NEAR)
    hours = trend.hours(on_floor & opposed)
    is_kept = hours > trend.hours(opposed) / 2
    # One that never moves may as well carry a steady load, if it is mostly unopposed.
    is_kept &= hours > trend.hours(on_floor) / 2 or trend.hours(on_floor) < 0.9 * trend.hours(
        trend.counted
    )
    is_least = trend.hours(~trend.at_rest & trend.counted & (use < floor - NEAR)) < 0.05 * hours
    if not (NEAR < floor <= _HIGHEST_FLOOR and is_kept and is_least):
        return 0.0, 0.0
    regulates = any(_varies(trend.push(rival)[on_floor & opposed]) for rival in rivals)
    return (floor, hours) if regulates else (0.0, 0.0)


def _varies(pushes: Array) -> bool:
    return bool(np.ptp(pushes) > NEAR)
