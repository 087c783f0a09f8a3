"""Generalized split range: a PI controller for each input, and a baton that says which one acts.

Steps, equations and figures are those of Reyes-Lúa and Skogestad, Generalized split range control
using the baton strategy (2020). The order of use, its decision D2, is in design/order.py.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from controllers.core.chain import Chain, refill
from controllers.core.description import Description, SheetTable
from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.core.setting import Setting
from controllers.design.order import Segment
from controllers.design.settings import NonNegative, around
from controllers.design.simc import PI
from controllers.pi.action import Gain, IntegralTime, clamped, slides, step_of, tracked, tuned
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
from plants.jit.record import Index, Record
from plants.variables import Array

# As a share of the whole effect: after a restart, an input this close to a limit sits at it.
NEAR = 1e-4
_WAIT = Setting("Wait", "time at a limit before the baton is passed, {time}", "not negative")


class Runner(Record):
    """The controller C_k of one segment. From `start` to `end`, its input raises the output."""

    input: Index
    start: float
    end: float
    min: float
    max: float
    gain: Gain
    integral_time: IntegralTime
    integral_step: float


class Relay(Record):
    runners: list[Runner]  # from the last resort for lowering the output to that for raising it
    resets: bool  # Eq. 1, or else the back-calculation of Fig. 12
    clamp: bool
    tracking_gain: Annotated[float, Setting("Kt", "tracking gain, per {time}", "not negative")]
    wait: Annotated[float, _WAIT]
    sample_time: float
    shaping: Shaping


class RelayState(Record):
    holder: Index  # the runner that has the baton
    waited: int  # samples at a limit
    integrals: Array  # each runner's bias plus its integral action
    shaping: ShapingState


@inlined
def baton(p: Relay, s: RelayState, error: float, u: Array) -> None:
    """Only the holder moves (step B.2b). Beyond a limit, it passes the baton within the sample."""
    runners, integrals, added = p.runners, s.integrals, s.shaping.added
    for passes in range(2 * len(runners) + 1):
        k = s.holder
        holder, own_error = runners[k], error + added[k]
        suggested = holder.gain * own_error + integrals[k]  # B.1, by Eq. 1
        # B.2. A limit counts as inside, or two inputs at rest would pass the baton for ever.
        if holder.min <= suggested <= holder.max:
            last, increment = u[holder.input], holder.integral_step * own_error
            u[holder.input], excess, s.waited = suggested, 0.0, 0  # B.2a
            clamps = p.resets and p.clamp and k == (len(runners) - 1 if own_error > 0.0 else 0)
            if clamps and slides(last, suggested + increment, holder.min, holder.max):
                # A last resort stays at its limit, and the integral takes only what that needs.
                u[holder.input], excess = clip(last, holder.min, holder.max), increment
                integrals[k] += u[holder.input] - suggested
            break
        u[holder.input] = clip(suggested, holder.min, holder.max)  # B.3a: stay at the limit,
        excess = suggested - u[holder.input]
        upwards = excess * holder.gain > 0.0
        receiver = k + 1 if upwards else k - 1  # and pass the baton on
        if not 0 <= receiver < len(runners):  # a last resort keeps it
            s.waited = 0
            break
        if (s.waited + 0.5) * p.sample_time < p.wait:
            s.waited += 1
            break
        if passes == 2 * len(runners):  # two tracking neighbours can each point at the other
            break
        s.holder, s.waited = receiver, 0  # B.3b
        if p.resets:  # Eq. 1: the bias is the limit at which it sits, and the integral starts anew
            holder = runners[s.holder]
            integrals[s.holder] = holder.start if upwards else holder.end

    if p.resets:  # Eq. 1: only the holder integrates
        integrals[k] += clamped(holder.integral_step * own_error, excess if p.clamp else 0.0)
        return
    tracking = min(p.tracking_gain * p.sample_time, 1.0)  # any faster would overshoot
    for i in range(len(runners)):  # Fig. 12: all integrate, and track where their inputs sit
        runner, own_error = runners[i], error + added[i]
        actual = u[runner.input] if i == k else runner.end if i < k else runner.start
        excess = runner.gain * own_error + integrals[i] - actual
        integrals[i] += tracked(runner.integral_step * own_error, excess, tracking)


@inner
def resume_baton(p: Relay, s: RelayState, error: float, chain: Chain) -> None:
    """Give the baton to the runner that meets the present demand."""
    near = len(p.runners) if error + s.shaping.added[s.holder] > 0.0 else 0
    s.holder = refill(chain, near, NEAR, chain.stretches[s.holder].raises)
    for k in range(len(p.runners)):
        s.integrals[k] = p.runners[k].end if k < s.holder else p.runners[k].start
    holder, own_error = p.runners[s.holder], error + s.shaping.added[s.holder]
    s.integrals[s.holder] = chain.wanted[holder.input] - holder.gain * own_error


@inner
def retune_baton(p: Relay, old: Relay, s: RelayState, error: float) -> None:
    for k, runner in enumerate(p.runners):
        runner.integral_step = step_of(runner.gain, runner.integral_time, p.sample_time)
        s.integrals[k] += (old.runners[k].gain - runner.gain) * error  # no bump from a new gain
        tune_lead(p.shaping, k, runner.gain, runner.integral_time)


@inner
def refit_baton(p: Relay, s: RelayState, chain: Chain) -> None:
    """Take new limits. The inputs' total effect, and the error's part in it, stay as they were."""
    runners, integrals, old = p.runners, s.integrals, s.holder
    position = chain.wanted[runners[old].input]
    error = (position - integrals[old]) / runners[old].gain
    s.holder = new = refill(chain, old)
    for k in range(len(runners)):
        runner = runners[k]
        before = position if k == old else runner.end if k < old else runner.start
        runner.start, runner.end = chain.stretches[k].first, chain.stretches[k].last
        runner.min, runner.max = min(runner.start, runner.end), max(runner.start, runner.end)
        if k == new:
            integrals[k] = chain.wanted[runner.input] - runner.gain * error
        else:
            integrals[k] += (runner.end if k < new else runner.start) - before


class Baton(PIStructure):
    """Generalized split range control by the baton strategy.

    Args:
        antiwindup: With `reset`, the receiver of the baton starts from its limit with no integral.
            With `back-calculation`, every controller always runs and tracks its input.
        clamp: Whether, with `reset`, the two last resorts stop integrating at their limits.
        tracking_gain: K_T of the back-calculation. At most one over the sample time takes effect.
            By default, the largest 4 / (τc + θ) or 2 / τI of any input.
        wait: How long the holder must sit at its limit before it passes the baton.
        smith_predictor: Whether the controller acts on the measurement as predicted past each
            input's dead time. The automatic tuning is then faster, within Ms 1.7.
    """

    joins_every_case = False
    refit = staticmethod(refit_baton)

    def __init__(
        self,
        problem: Problem,
        antiwindup: Literal["reset", "back-calculation"] = "reset",
        clamp: bool = True,
        tracking_gain: NonNegative | None = None,
        wait: NonNegative = 0.0,
        smith_predictor: bool = False,
        **shared: Any,
    ) -> None:
        if smith_predictor:
            self._predicts, shared["tuning"] = True, predictor_tuning(problem, shared.get("tuning"))
        super().__init__(problem, **shared)
        problem = self.problem
        if antiwindup == "reset":
            if tracking_gain is not None:
                self.notes.append('tracking_gain has no effect without "back-calculation".')
            tracking_gain = None
        else:
            if tracking_gain is None:
                tracking_gain = default_tracking_gain(problem)
            elif tracking_gain * problem.sample_time > 1:
                self.notes.append("tracking_gain acts as one over the sample time, its most.")
            if not clamp:
                self.notes.append("clamp has no effect with back-calculation.")
            self.settings["tracking_gain"] = tracking_gain
            self.tunable["tracking_gain"] = around(tracking_gain)
        if wait:
            self.tunable["wait"] = around(wait)
        self._loops = loops_of(problem, problem.segments)
        self.parameters, self._at_rest = relay(
            problem, problem.segments, tracking_gain, clamp, wait, self._shaping()
        )

    @staticmethod
    def law(p: Relay, s: RelayState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            shape(p.shaping, s.shaping, y[0], d)
        baton(p, s, r[0] - y[0], u)
        if len(p.shaping.models):
            look_ahead(p.shaping, s.shaping, u)

    @staticmethod
    def resume(
        p: Relay, s: RelayState, y: Array, r: Array, d: Array, u: Array, chain: Chain
    ) -> None:
        if p.shaping.active:
            settle(p.shaping, s.shaping, y[0], d)
        resume_baton(p, s, r[0] - y[0], chain)

    @staticmethod
    def retune(p: Relay, old: Relay, s: RelayState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            tune_derivative(p.shaping)
        retune_baton(p, old, s, r[0] - y[0] + s.shaping.kick)

    def describe_design(self, setpoint: float) -> Description:
        description = super().describe_design(setpoint)
        tables = {"baton": _hand_overs(self.problem), **description.tables}
        return description._replace(tables=tables)


def _hand_overs(problem: Problem) -> SheetTable:
    names = [None, *(problem.inputs[segment.input].name for segment in problem.segments), None]
    holders: list[dict[str, Any]] = [
        {
            "input": names[place + 1],
            "lowering_limit": segment.start,
            "lowering_receiver": names[place],
            "raising_limit": segment.end,
            "raising_receiver": names[place + 2],
        }
        for place, segment in enumerate(problem.segments)
    ]
    rows = [
        {
            "holder": holder["input"],
            "output too high: limit": holder["lowering_limit"],
            "passes down to": holder["lowering_receiver"] or "(keeps it)",
            "output too low: limit": holder["raising_limit"],
            "passes up to": holder["raising_receiver"] or "(keeps it)",
        }
        for holder in holders
    ]
    remark = "Only the input that holds the baton moves. At a limit, it passes the baton on."
    return SheetTable(rows, remark, holders)


def loops_of(problem: Problem, segments: Sequence[Segment]) -> list[tuple[int, PI]]:
    return [(s.input, problem.tunings[s.input].towards(s.end - s.start)) for s in segments]


def default_tracking_gain(problem: Problem) -> float:
    """Faster than every loop. A runner that is slow to forget an old error keeps a cycle going."""
    return max(max(2 / pi.integral_time, 4 / pi.loop_time) for pi in problem.tunings)


def relay(
    problem: Problem,
    segments: Sequence[Segment],
    tracking_gain: float | None,
    clamp: bool = True,
    wait: float = 0.0,
    shaping: tuple[Shaping, ShapingState] | None = None,
) -> tuple[Relay, RelayState]:
    """The law's parameters and resting state. Without a tracking gain, it resets."""
    dt, (filters, filtered) = problem.sample_time, shaping or unshaped(len(segments))
    inputs = [problem.inputs[s.input] for s in segments]
    runners = [
        Runner(index, s.start, s.end, *sorted((s.start, s.end)), *tuned(pi, problem)).named(
            u.name, u=u.unit or "its units"
        )
        for s, u, (index, pi) in zip(segments, inputs, loops_of(problem, segments), strict=True)
    ]
    resets, settings = tracking_gain is None, (tracking_gain or 0.0, round(wait / dt) * dt)
    parameters = Relay(runners, resets, clamp, *settings, dt, filters)
    holder = next((k for k, s in enumerate(segments) if s.raises), len(segments) - 1)
    return (
        parameters.named(without=["tracking_gain"] if resets else []),
        RelayState(holder, 0, [s.start if s.raises else s.end for s in segments], filtered),
    )
