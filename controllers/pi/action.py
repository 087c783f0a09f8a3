"""The smallest steps of the PI laws, among them the two kinds of anti-windup."""

from typing import Annotated

from controllers.core.problem import Problem
from controllers.core.setting import Setting
from controllers.design.simc import PI
from plants.jit.compiled import inlined

Gain = Annotated[float, Setting("Kc_{name}_{suffix}", "gain, in {u} per {y} of error")]
IntegralTime = Annotated[float, Setting("Ti_{name}_{suffix}", "integral time, {time}")]
Offset = Annotated[float, Setting("Offset", "added to SP for this input, in {y}", "any")]


@inlined
def step_of(gain: float, integral_time: float, sample_time: float) -> float:
    """What the integral gains in a sample, for each unit of error."""
    return gain / integral_time * sample_time


def tuned(pi: PI, problem: Problem) -> tuple[float, float, float]:
    """The gain, the integral time and the integral step, as a record holds them."""
    return pi.gain, pi.integral_time, step_of(pi.gain, pi.integral_time, problem.sample_time)


@inlined
def clamped(increment: float, excess: float) -> float:
    """The integral's increment, unless it pushes a suggestion that is past a limit further out."""
    return 0.0 if increment * excess > 0.0 else increment


@inlined
def slides(last: float, ahead: float, low: float, high: float) -> bool:
    """Whether the last command was at a limit to which the integral's increment would lead back.

    It then stays there, as in continuous time. Else it would saw on and off its limit.
    """
    return (last <= low and ahead <= low) or (last >= high and ahead >= high)


@inlined
def tracking_of(sample_time: float, tracking_time: float) -> float:
    """The share of the excess that tracking removes in a sample. Any more would overshoot."""
    return min(sample_time / tracking_time, 1.0)


@inlined
def tracked(increment: float, excess: float, tracking: float) -> float:
    """The integral's increment with back-calculation. `tracking` is K_T times the sample time."""
    return increment - tracking * excess
