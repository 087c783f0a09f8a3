"""Standard split range: one PI controller, and a block that lays its signal across the inputs.

Steps and equations are those of Reyes-Lúa, Zotică, Forsman and Skogestad, Systematic design of
split range controllers (DYCOPS 2019). S2 is the case's limits, S3 is in design/simc.py, S5 in
design/order.py, and S4, S6 and S7 in pi/layout.py. The signal v spans 1 (step S1), but counts from
where all inputs rest.
"""

from typing import Annotated, Any, Literal

from pydantic import Field

from controllers.core.chain import Chain
from controllers.core.description import Description
from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.core.setting import Setting
from controllers.design.errors import SettingError
from controllers.design.settings import NonNegative, Number, Positive, around
from controllers.pi.action import Gain, IntegralTime, clamped, slides, step_of, tracked, tracking_of
from controllers.pi.block import (
    V_UNIT,
    Block,
    block_demand,
    lay_out,
    restate,
    signal_for,
    slope_of,
    split,
    take_limits,
)
from controllers.pi.layout import Design, Stated, as_on_paper, in_percent
from controllers.pi.predictor import predictor_tuning
from controllers.pi.shaping import (
    Shaping,
    ShapingState,
    look_ahead,
    settle,
    shape,
    tune_derivative,
    tune_lead,
    unshaped,
)
from controllers.pi.structure import PIStructure
from plants.jit.compiled import inlined, inner
from plants.jit.record import Record
from plants.variables import Array

Percent = Annotated[Number, Field(ge=0, le=100)]
Splits = Annotated[dict[str, tuple[Percent, Percent]], Field(min_length=1)]


class Common(Record):
    gain: Gain
    integral_time: IntegralTime
    integral_step: float
    sample_time: float
    block: Block
    shaping: Shaping
    tracking_time: Annotated[float, Setting("Tt", "tracking time of the anti-windup, {time}")]


class CommonState(Record):
    integral: float
    shaping: ShapingState
    last_v: float = 0.0


@inlined
def shaped(p: Common, s: CommonState, error: float) -> float:
    if len(p.shaping.loads):  # feedforward passes evenly to the next segment's, or it would chatter
        added, middles = s.shaping.added, p.block.middles
        error += added[0]
        for i in range(1, len(middles)):
            apart = middles[i] - middles[i - 1] + 1e-12  # two may coincide
            share = (s.integral - middles[i - 1]) / apart
            error += (added[i] - added[i - 1]) * clip(share, 0.0, 1.0)
        return error
    return error + s.shaping.kick


@inlined
def split_range(p: Common, s: CommonState, error: float, u: Array) -> float:
    """One PI controller sets v, which may lie beyond its range, and v sets the inputs."""
    block = p.block
    if p.shaping.active:
        error = shaped(p, s, error)
    v, increment = p.gain * error + s.integral, p.integral_step * error  # the common C(s)
    if not block.v_min <= v <= block.v_max:  # section 4: anti-windup only once all are saturated
        excess = v - clip(v, block.v_min, block.v_max)
        if p.tracking_time:
            increment = tracked(increment, excess, tracking_of(p.sample_time, p.tracking_time))
        else:
            increment = clamped(increment, excess)
    elif slides(s.last_v, v + increment, block.v_min, block.v_max) and not p.tracking_time:
        limit = clip(s.last_v, block.v_min, block.v_max)  # a clamped v stays at its limit
        v, increment = limit, limit - v
    s.integral += increment
    s.last_v = v
    split(block, v, u)
    return v


@inner
def resume_split_range(p: Common, s: CommonState, error: float, chain: Chain) -> None:
    demand = block_demand(p.block, chain, s.integral > 0.0)
    s.integral = signal_for(p.block, chain, demand, s.integral)
    s.integral -= p.gain * shaped(p, s, error)


@inner
def retune_split_range(p: Common, old: Common, s: CommonState, error: float) -> None:
    block = p.block
    if block.fixed:
        restate(block, old.block)
    lay_out(block)
    p.integral_step = step_of(p.gain, p.integral_time, p.sample_time)
    before = shaped(p, s, error)
    s.integral += (old.gain - p.gain) * (error + s.shaping.kick)  # no bump from a new gain
    if len(p.shaping.loads):  # nor from the other blend of feedforward that this gives
        s.integral += old.gain * (before - shaped(p, s, error))
    if p.shaping.active:
        tune_derivative(p.shaping)
        for n, piece in enumerate(block.pieces):
            tune_lead(p.shaping, n, slope_of(block, piece) * p.gain, p.integral_time)


@inner
def refit_split_range(p: Common, s: CommonState, chain: Chain) -> None:
    """Take new limits. The inputs' total effect, and the error's part in it, stay as they were."""
    demand = block_demand(p.block, chain)
    v = signal_for(p.block, chain, demand, s.integral)
    take_limits(p.block, chain)
    if p.block.fixed:
        s.integral += clip(v, p.block.v_min, p.block.v_max) - v
    else:
        s.integral += signal_for(p.block, chain, demand, v) - v


def common(
    design: Design,
    sample_time: float,
    shaping: tuple[Shaping, ShapingState] | None = None,
    tracking_time: float | None = None,
) -> tuple[Common, CommonState]:
    """The law's parameters and resting state. Without a tracking time, it clamps."""
    filters, filtered = shaping or unshaped(len(design.loops))
    pi = design.gain, design.integral_time, step_of(design.gain, design.integral_time, sample_time)
    parameters = Common(*pi, sample_time, design.block, filters, tracking_time or 0.0)
    unused = [] if tracking_time else ["tracking_time"]
    return parameters.named(without=unused, u=V_UNIT), CommonState(0.0, filtered)


class SplitRange(PIStructure):
    """Standard split range control.

    Args:
        integral_time: The common τI. With `slow` matching, the default is the shortest of the
            inputs' range of τI that leaves every loop robust. With `fast` it is the shortest.
        matching: `slow` gives each input the Kc of its tuning, and `fast` its Kc / τI.
        shares: `matched` gives each input the share of v that its gain calls for. `equal` is the
            textbook form, with Kc low enough for the strongest input.
        deadband: The share of v at each split in which no input moves.
        overlap: The share of v at each split in which both inputs move.
        splits: Your split points, as `{ U = [v from, v to] }` in %, while the input goes from its
            `min` to its `max`. An input that is left out stays at rest. By default they are
            designed.
        proportional_band: The error that moves v by 100 %, in % of the output's `range`. By
            default, the narrowest that gives no input more than the Kc of its tuning.
        gain: The % by which one unit of error moves v, in place of `proportional_band`.
        tracking_time: T of anti-windup by tracking, dI/dt = (Kc / τI) e + (v − v′) / T, where v′ is
            the controller's output before its limits. By default the integral stops at a limit.
        smith_predictor: Whether the controller acts on the measurement as predicted past each
            input's dead time. The automatic tuning is then faster, within Ms 1.7.
    """

    joins_every_case = False
    refit = staticmethod(refit_split_range)

    def __init__(
        self,
        problem: Problem,
        integral_time: Positive | None = None,
        matching: Literal["slow", "fast"] = "slow",
        shares: Literal["matched", "equal"] = "matched",
        deadband: NonNegative = 0.0,
        overlap: NonNegative = 0.0,
        splits: Splits | None = None,
        proportional_band: Positive | None = None,
        gain: Positive | None = None,
        tracking_time: Positive | None = None,
        smith_predictor: bool = False,
        **shared: Any,
    ) -> None:
        if smith_predictor:
            tuning = predictor_tuning(problem, shared.get("tuning"), True, integral_time)
            self._predicts, shared["tuning"] = True, tuning
        super().__init__(problem, **shared)
        if deadband and overlap:
            raise SettingError("deadband and overlap exclude each other. Give one of them.")
        problem, equal, gap = self.problem, shares == "equal", deadband - overlap
        if gain and proportional_band:
            raise SettingError("gain and proportional_band say the same thing. Give one of them.")
        stated = {"gain": gain} if gain else {"proportional_band": proportional_band}
        if proportional_band:
            gain = 1 / problem.band("proportional_band", proportional_band)
        elif gain:
            gain /= 100  # v spans 1
        for key, given in (("shares", equal), ("deadband", deadband), ("overlap", overlap)):
            if splits and given:
                raise SettingError(f"splits and {key} both place the splits. Give one of them.")
        common_time = integral_time
        if self._predicts and matching == "slow":  # no shorter one is known to be safe
            common_time = integral_time or max(pi.integral_time for pi in problem.tunings)
        design = Design(problem, problem.segments, common_time, matching, equal, gap, gain)
        if splits:
            design, self.pins_levels = Stated(problem, splits, design.integral_time, gain), False
            idle = [u.name for u in problem.inputs if u.name not in splits]
            self.notes += [f"splits leaves out {name}, which stays at rest." for name in idle]
        self._loops = design.loops
        self.parameters, self._at_rest = common(
            design, problem.sample_time, self._shaping(), tracking_time
        )

        self._share_integral_time(design.integral_time)
        if tracking_time:
            self.tunable["tracking_time"] = around(tracking_time)
            if tracking_time < problem.sample_time:
                self.notes.append("tracking_time acts as the sample time, its least.")
        if gain:
            if splits:  # the inputs' own tunings then play no part
                self.tunable = {k: ends for k, ends in self.tunable.items() if k[0] != "tuning"}
            self.tunable |= {key: around(value) for key, value in stated.items() if value}
        ratio = design.integral_time / min(pi.integral_time for pi in problem.tunings)
        if integral_time is None and ratio > 3:
            self.notes.append(
                f"The common τI is {ratio:.2g} times the fastest input's, "
                'which makes that input sluggish. Try matching = "fast".'
            )
        self._on_paper = as_on_paper(problem, design)

    @staticmethod
    def law(p: Common, s: CommonState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            shape(p.shaping, s.shaping, y[0], d)
        split_range(p, s, r[0] - y[0], u)
        if len(p.shaping.models):
            look_ahead(p.shaping, s.shaping, u)

    @staticmethod
    def resume(
        p: Common, s: CommonState, y: Array, r: Array, d: Array, u: Array, chain: Chain
    ) -> None:
        if p.shaping.active:
            settle(p.shaping, s.shaping, y[0], d)
        resume_split_range(p, s, r[0] - y[0], chain)

    @staticmethod
    def retune(
        p: Common, old: Common, s: CommonState, y: Array, r: Array, d: Array, u: Array
    ) -> None:
        retune_split_range(p, old, s, r[0] - y[0])

    def describe_design(self, setpoint: float) -> Description:
        block = in_percent(self.problem, self._on_paper, self.settings["integral_time"])
        description = super().describe_design(setpoint)
        tables = {"split_range": block, **description.tables}
        return description._replace(figures=self._on_paper, tables=tables)
