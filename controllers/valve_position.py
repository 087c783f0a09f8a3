"""Valve position control: a slow loop moves the other inputs to keep the primary off its limits.

The structure is Figure 3 of Reyes-Lúa and Skogestad, Processes 7 (2019) 941.
Where the first inputs in the order of use are a heater and a cooler, the primary is that pair.
A single one would need the other to work against it all the time.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from controllers.core.chain import SAME, Chain, demand_of, refill
from controllers.core.description import Description, SheetTable
from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.core.scales import reduced_models
from controllers.core.setting import Setting
from controllers.design.errors import SettingError
from controllers.design.order import Segment, outwards
from controllers.design.settings import Number, Positive, around
from controllers.pi.block import (
    V_UNIT,
    Block,
    block_demand,
    signal_for,
    slope_of,
    split,
    take_limits,
)
from controllers.pi.layout import Design, laid_out
from controllers.pi.shaping import settle, shape, shaping
from controllers.pi.structure import PIStructure
from controllers.split_range import (
    Common,
    CommonState,
    common,
    resume_split_range,
    retune_split_range,
    shaped,
    split_range,
)
from plants.jit.compiled import inlined, inner
from plants.jit.record import Record
from plants.variables import Array

# The default back-off, as a share of the design range.
BACKOFF = 0.1
_BACKOFF = Setting(
    "Backoff", "the share of its range by which the primary is held off a limit", high=0.499999
)
_SHARE = "the share of the primary's range of v %s which it gets help"


class Primary(Record):
    """One of the primary's inputs."""

    gain: float  # its steady effect on the measurement
    span: float


class Positioner(Record):
    primary: Common
    inputs: list[Primary]
    others: Block  # its signal is their effect on the output
    #: One on real equipment. The slow loop cannot control the output, so while a primary input has
    #: lost half of its range, split range over all the inputs does.
    standby: list[Common]
    position_time: Annotated[float, Setting("Position_time", "the slow loop's time, {time}")]
    mid_ranging: bool
    target: Annotated[float, Setting("Target", "where the primary input is held", "any")]
    backoff: Annotated[float, _BACKOFF]
    low_share: Annotated[float, Setting("Low_mark", _SHARE % "below", "any")] = 0.0
    high_share: Annotated[float, Setting("High_mark", _SHARE % "above", "any")] = 0.0
    low_mark: float = 0.0  # the primary's v beyond which it gets help
    high_mark: float = 0.0
    low_step: float = 0.0  # of the slow loop's integral
    high_step: float = 0.0
    standing_by: bool = False


class PositionerState(Record):
    primary: CommonState
    standby: list[CommonState]
    help: float = 0.0  # the other inputs' effect on the measurement


@inlined
def position(p: Positioner, s: PositionerState, error: float, u: Array) -> None:
    v = split_range(p.primary, s.primary, error, u)  # the primary controls the output
    split(p.others, s.help, u)  # and the valve position controller moves the others
    # v is not clipped, so the further the primary falls short, the faster help comes.
    if s.help > 0.0 or (s.help == 0.0 and v > p.high_mark):
        s.help = clip(s.help + p.high_step * (v - p.high_mark), 0.0, p.others.v_max)
    else:
        s.help = clip(s.help + p.low_step * (v - p.low_mark), p.others.v_min, 0.0)


@inner
def _tune_slow_loop(p: Positioner) -> None:
    """It integrates the primary's distance from its mark, as an effect on the output."""
    block, rate = p.primary.block, p.primary.sample_time / p.position_time
    first, last = block.pieces[0], block.pieces[-1]
    p.low_step = abs(p.inputs[first.outlet].gain * slope_of(block, first)) * rate
    p.high_step = abs(p.inputs[last.outlet].gain * slope_of(block, last)) * rate


@inner
def _place_marks(p: Positioner, by_shares: bool) -> None:
    block = p.primary.block
    first, last = block.pieces[0], block.pieces[-1]
    if by_shares:
        p.low_mark = block.v_min + p.low_share * (block.v_max - block.v_min)
        p.high_mark = block.v_min + p.high_share * (block.v_max - block.v_min)
    elif p.mid_ranging:
        p.low_mark = p.high_mark = (p.target - block.outlets[0].rest) / slope_of(block, first)
    else:
        low = block.v_min + p.backoff * p.inputs[first.outlet].span / abs(slope_of(block, first))
        high = block.v_max - p.backoff * p.inputs[last.outlet].span / abs(slope_of(block, last))
        p.low_mark, p.high_mark = min(low, high), max(low, high)


@inner
def _share_out(p: Positioner, s: PositionerState, chain: Chain, near: float, error: float) -> None:
    """Move both signals to where they meet the demand. The primary makes up the rest."""
    demand = demand_of(chain)
    s.help = signal_for(p.others, chain, block_demand(p.others, chain), s.help)
    if abs(s.help) <= SAME * chain.reach:  # or rounding would decide which side may help next
        s.help = 0.0
    split(p.others, s.help, chain.wanted)
    v = signal_for(p.primary.block, chain, demand - block_demand(p.others, chain), near)
    s.primary.integral = v - p.primary.gain * error


@inner
def _refit(p: Positioner, s: PositionerState, chain: Chain) -> None:
    """Take new limits. Split range stands in while a primary input has lost half of its range."""
    primary, standby, stood_by = p.primary, p.standby[0], p.standing_by
    if stood_by:
        v, error = _standing(standby, s.standby[0], chain)
    else:
        v, error = _standing(primary, s.primary, chain)
    take_limits(primary.block, chain)
    take_limits(p.others, chain)
    take_limits(standby.block, chain)
    _place_marks(p, True)
    p.standing_by = False
    for n, outlet in enumerate(primary.block.outlets):
        p.standing_by |= outlet.max - outlet.min <= p.inputs[n].span / 2
    if p.standing_by:
        v = signal_for(standby.block, chain, demand_of(chain), v if stood_by else 0.0)
        s.standby[0].integral = v - standby.gain * error
        return
    if stood_by:
        refill(chain, 0)
    _share_out(p, s, chain, v, error)


@inlined
def _standing(p: Common, s: CommonState, chain: Chain) -> tuple[float, float]:
    """Where v stood under the old limits, and the error that put it there."""
    v = signal_for(p.block, chain, block_demand(p.block, chain), s.integral)
    return v, (v - s.integral) / p.gain


class ValvePosition(PIStructure):
    """Valve position control.

    Args:
        mode: `range-extension` keeps the primary input off its limits, and `mid-ranging` holds it
            at a target.
        primary: The name of the input that controls the output. By default, the first in the order
            of use on each side, or for mid-ranging the fastest.
        backoff: The share of its range that the primary keeps from its limit. By default, a tenth
            of its design range.
        target: Where mid-ranging holds the primary. By default, its resting value if that is inside
            its range, and otherwise half its design range from rest.
        position_time: The slow loop's closed-loop time. By default five of the primary's loop
            times, or more if the other inputs are slow.
        integral_time: The primary's τI. By default it is chosen as for split range.
    """

    joins_every_case = False
    refit = staticmethod(_refit)

    def __init__(
        self,
        problem: Problem,
        mode: Literal["range-extension", "mid-ranging"] = "range-extension",
        primary: str | None = None,
        backoff: Annotated[Number, Field(gt=0, lt=0.5)] | None = None,
        target: Number | None = None,
        position_time: Positive | None = None,
        integral_time: Positive | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        problem = self.problem
        chosen = _primary_inputs(problem, primary, mode)
        segments = [s for s in problem.segments if s.input in chosen]
        rest = [s for s in problem.segments if s.input not in chosen]
        pi = Design(problem, segments, integral_time)
        if not rest:
            self.notes.append("The primary has every input, so this is split range control.")

        ranges = problem.design_ranges
        backoff = backoff or BACKOFF * float(np.max((ranges / problem.spans)[chosen]))
        if mode == "mid-ranging":
            u = problem.inputs[chosen[0]]
            if target is None:  # where it rests, or halfway from the limit at which it does
                inwards = (u.nominal < u.max) - (u.nominal > u.min)
                target = u.nominal + inwards * float(ranges[chosen[0]]) / 2
            if not u.min < target < u.max:
                raise SettingError(
                    f"target = {target:g} is not inside the range of '{u.name}'. "
                    f"Give a value between {u.min:g} and {u.max:g}."
                )
            self.settings |= {"primary": u.name, "target": target}
        elif target is not None:
            raise SettingError('target belongs to mode = "mid-ranging". Use backoff instead.')
        else:
            self.settings["backoff"] = backoff
            self.tunable["backoff"] = min(backoff, 0.02), max(backoff, 0.45)

        position_time = position_time or default_position_time(problem, chosen)
        self._loops = pi.loops
        self._build(pi, rest, position_time, target, backoff)

        names = [problem.inputs[index].name for index in chosen]
        self.settings["position_time"] = position_time
        self.tunable = {
            key: span for key, span in self.tunable.items() if key[0] != "tuning" or key[1] in names
        }
        self._share_integral_time(pi.integral_time)
        self.tunable["position_time"] = around(position_time)
        self._figures = {"primary": names, "gain": pi.gain, "integral_time": pi.integral_time}
        self._primary, self._backoff = segments, backoff

    def _build(
        self, pi: Design, rest: list[Segment], time: float, target: float | None, backoff: float
    ) -> None:
        problem, gains, standby, waiting = self.problem, self.problem.gains, [], []
        if problem.restricted:
            design = Design(problem, problem.segments)
            filters = shaping(problem, design.loops, *self._filters)
            split_ranged, at_rest = common(design, problem.sample_time, filters)
            standby = [split_ranged.named(without=["tracking_time"], u=V_UNIT, suffix="standby")]
            waiting = [at_rest.named(suffix="standby")]
        primary, at_rest = common(pi, problem.sample_time, self._shaping())
        inputs = [
            Primary(gains[index], problem.spans[index]).named(problem.inputs[index].name)
            for index in (outlet.input for outlet in pi.block.outlets)
        ]
        others, _ = laid_out(problem, rest, [segment.effect for segment in rest])
        others.named(without=["begins", "ends", "lower_slope", "upper_slope"], suffix="help")
        settings = time, target is not None, target or 0.0, backoff
        p = self.parameters = Positioner(primary, inputs, others, standby, *settings)
        self._at_rest = PositionerState(at_rest, waiting)
        _tune_slow_loop(p)
        _place_marks(p, False)
        # Where the primary's range moves, the marks keep their shares of it.
        low, high = pi.block.v_min, pi.block.v_max
        p.low_share, p.high_share = (
            (mark - low) / (high - low) for mark in (p.low_mark, p.high_mark)
        )
        marks = (
            {"low_share", "high_share"} if standby else {"backoff" if target is None else "target"}
        )
        unused = {"low_share", "high_share", "backoff", "target", "position_time", "gap"}
        p.named(without=unused - {*marks, "position_time"} if rest else unused)

    @staticmethod
    def law(p: Positioner, s: PositionerState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.primary.shaping.active:
            shape(p.primary.shaping, s.primary.shaping, y[0], d)
            for n, standby in enumerate(p.standby):
                shape(standby.shaping, s.standby[n].shaping, y[0], d)
        if p.standing_by:
            split_range(p.standby[0], s.standby[0], r[0] - y[0], u)
        else:
            position(p, s, r[0] - y[0], u)

    @staticmethod
    def resume(
        p: Positioner, s: PositionerState, y: Array, r: Array, d: Array, u: Array, chain: Chain
    ) -> None:
        if p.primary.shaping.active:
            settle(p.primary.shaping, s.primary.shaping, y[0], d)
            for n, standby in enumerate(p.standby):
                settle(standby.shaping, s.standby[n].shaping, y[0], d)
        if p.standing_by:
            resume_split_range(p.standby[0], s.standby[0], r[0] - y[0], chain)
        else:
            _share_out(p, s, chain, s.primary.integral, 0.0)
            s.primary.integral -= p.primary.gain * shaped(p.primary, s.primary, r[0] - y[0])

    @staticmethod
    def retune(
        p: Positioner, old: Positioner, s: PositionerState, y: Array, r: Array, d: Array, u: Array
    ) -> None:
        retune_split_range(p.primary, old.primary, s.primary, r[0] - y[0])
        for n, standby in enumerate(p.standby):
            retune_split_range(standby, old.standby[n], s.standby[n], r[0] - y[0])
        _tune_slow_loop(p)
        _place_marks(p, len(p.standby) > 0)

    def describe_design(self, setpoint: float) -> Description:
        tables = {"positions": self._slow_loops()}
        return super().describe_design(setpoint)._replace(figures=self._figures, tables=tables)

    def _slow_loops(self) -> SheetTable:
        """d(input)/dt = integral_gain · (primary − mark), in the order of use."""
        inputs, gains, loops, rows = self.problem.inputs, self.problem.gains, [], []
        for segment in (s for s in self.problem.segments if s not in self._primary):
            relieved = self._primary[-1 if segment.raises else 0]
            primary = inputs[relieved.input]
            limit = relieved.end if segment.raises else relieved.start
            away = (primary.min + primary.max - 2 * limit) * self._backoff
            rate = gains[relieved.input] / gains[segment.input] / self.settings["position_time"]
            ends = (segment.start, segment.end) if segment.raises else (segment.end, segment.start)
            row: dict[str, str | float] = {"input": inputs[segment.input].name}
            row |= {"from": ends[0], "to": ends[1]}
            row |= {"primary": primary.name, "mark": self.settings.get("target", limit + away)}
            loops.append(row | {"integral_gain": float(rate)})
            rows.append(row | {"Ki": float(rate)})
        remark = (
            "The others move one at a time, outwards from rest, at the rate Ki (primary - mark)."
        )
        return SheetTable(rows, remark, loops)


def _primary_inputs(problem: Problem, primary: str | None, mode: str) -> list[int]:
    if primary is not None:
        problem.require_inputs("primary", {primary: None})
        return [[u.name for u in problem.inputs].index(primary)]
    if mode == "mid-ranging":
        # Held still, an input that integrates would keep the primary drifting if that does not.
        pairs = zip(problem.paths, problem.tunings, strict=True)
        ranks = [(-path.integrators, pi.loop_time) for path, pi in pairs]
        return [min(problem.present, key=ranks.__getitem__)]
    sides = outwards(problem.segments)
    chosen = set()
    for side in sides:
        # Held at its back-off, a running input would fight the next that opens, and cost money.
        opener = next((k for k, segment in enumerate(side) if segment.opens), 0)
        wasteful = any(problem.inputs[s.input].price > 0 for s in side[:opener])
        chosen |= {segment.input for segment in side[: opener + 1 if wasteful else 1]}
    for side in sides * len(problem.inputs):  # nor may the primary skip any in the order of use
        last = max((k for k, s in enumerate(side) if s.input in chosen), default=0)
        chosen |= {segment.input for segment in side[:last]}
    return list(dict.fromkeys(s.input for s in problem.segments if s.input in chosen))


def default_position_time(problem: Problem, primary: list[int]) -> float:
    """Slow against the primary loop, and against the inputs that the slow loop moves."""
    inner = max(problem.tunings[index].loop_time for index in primary)
    models = reduced_models(problem)
    outer = [
        2 * (inner + model.delay) + (0.0 if model.integrating else model.lag)
        for (output, source), model in models.items()
        if output == 0 and source < len(problem.inputs) and source not in primary
    ]
    return max([5 * inner, *outer])
