"""PI settings by the SIMC rules (Skogestad, J. Process Control 13, 2003)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from pydantic import model_validator

from controllers.design.errors import DesignError, SettingError
from controllers.design.half_rule import HIGHEST_MS, REMEMBERED, FirstOrder, half_rule, obstacle
from controllers.design.margins import margins
from controllers.design.settings import NonNegative, Number, Positive, Table
from controllers.design.unstable import crossover, searched
from plants.dynamics.path import Path


class TuningRule(Table):
    closed_loop_time: NonNegative | None = None
    """τc of the SIMC rules. By default it starts from the dead time."""
    gain: Number | None = None
    """Kc, in units of the input per unit of error. Give it with `integral_time`."""
    proportional_band: Positive | None = None
    """In place of `gain`: the error that moves the input across its range, in % of the output's
    `range`. It takes its sign from the plant.
    """
    integral_time: Positive | None = None
    """τI."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.gain is not None and self.proportional_band is not None:
            raise ValueError("gain and proportional_band say the same thing. Give one of them.")
        key = "proportional_band" if self.proportional_band else "gain"
        if (getattr(self, key) is None) != (self.integral_time is None):
            raise ValueError(f"give {key} and integral_time together, or closed_loop_time alone.")
        if self.integral_time is not None and self.closed_loop_time is not None:
            raise ValueError(f"give closed_loop_time, or {key} and integral_time, but not both.")
        if self.gain == 0:
            raise ValueError("gain = 0 never moves the input. Give another gain.")
        return self


AUTOMATIC = TuningRule()


@dataclass(frozen=True)
class PI:
    """u = gain · (e + ∫e dt / integral_time). `loop_time` is τc + θ, how fast the loop responds."""

    gain: float
    integral_time: float
    loop_time: float
    note: str = ""

    @property
    def integral_gain(self) -> float:
        return self.gain / self.integral_time

    def towards(self, direction: float) -> "PI":
        """A reversing input's gain has another sign in each of its two segments."""
        return self if self.gain * direction > 0 else replace(self, gain=-self.gain)


def simc(model: FirstOrder, closed_loop_time: float) -> PI:
    loop_time = closed_loop_time + model.delay
    if model.integrating:
        return PI(1 / (model.gain * loop_time), 4 * loop_time, loop_time)
    # Pure dead time calls for pure integral action, which this form can only approach.
    lag = model.lag or loop_time / 20
    return PI(lag / (model.gain * loop_time), min(lag, 4 * loop_time), loop_time)


def default_closed_loop_time(model: FirstOrder, sample_time: float) -> float:
    """τc = θ, raised until τc + θ is a twentieth of the lag and two samples."""
    lag = 0.0 if model.integrating else model.lag
    if not lag and not model.delay:
        return 20 * sample_time
    return max(model.delay, max(lag / 20, 2 * sample_time) - model.delay)


def design_pi(
    name: str, path: Path, rule: TuningRule, sample_time: float, most_gain: float = math.inf
) -> PI:
    """`most_gain` is what the sensor's noise allows a design that is left to itself."""
    if rule.gain is not None and rule.integral_time is not None:
        return _as_given(path, name, rule.gain, rule.integral_time)
    if not path.steady_gain:
        raise DesignError(
            f"the effect of input '{name}' on the controlled output has zero gain, so SIMC does "
            f"not apply. Give it an effect, remove it, or set {_keys(name)}."
        )
    if obstacle(path):
        return _by_search(path, name, rule.closed_loop_time, sample_time, most_gain)
    if rule.closed_loop_time is None:
        return _by_default(path, name, sample_time, most_gain)
    if rule.closed_loop_time + half_rule(path).delay == 0:
        raise SettingError(
            f"tuning.{name}.closed_loop_time = 0 with no dead time gives an infinite gain. "
            "Give a time above 0."
        )
    return simc(half_rule(path), rule.closed_loop_time)


def _keys(name: str) -> str:
    return f"tuning.{name}.gain and tuning.{name}.integral_time"


@lru_cache(REMEMBERED)
def _by_default(path: Path, name: str, sample_time: float, most_gain: float) -> PI:
    """The half rule is blind to resonance and sampling, so its result is checked on the loop."""
    model, note = half_rule(path), ""
    time = default_closed_loop_time(model, sample_time)
    if not model.delay and not 0 < model.lag < math.inf:
        note = (
            f"{name} has neither lag nor dead time, so τc is 20 samples and follows the grid. "
            f"Set tuning.{name}.closed_loop_time."
        )
    if model.lag and (excess := abs(simc(model, time).gain) / most_gain) > 1:
        time = (time + model.delay) * excess - model.delay
        note = f"{name}: τc was raised to {time:.3g}, so that noise does not throw it about."
    for _ in range(60):
        pi = simc(model, time)
        if _ms(path, pi.gain, pi.integral_time, sample_time) <= HIGHEST_MS:
            return replace(pi, note=note)
        time = max(1.25 * time, sample_time / 4)
        note = f"{name}: τc was raised to {time:.3g} to keep Ms ≤ 2."
    raise DesignError(f"no SIMC tuning of input '{name}' has Ms ≤ 2. Set {_keys(name)}.")


@lru_cache(REMEMBERED)
def _by_search(
    path: Path, name: str, closed_loop_time: float | None, sample_time: float, most_gain: float
) -> PI:
    loop_time = None if closed_loop_time is None else closed_loop_time + path.delay
    found = searched(path, sample_time, loop_time, most_gain if loop_time is None else math.inf)
    if found is None:
        raise DesignError(
            f"the effect of input '{name}' on the controlled output {obstacle(path)}, and no PI "
            f"controller sampled every {sample_time:g} was found to stabilise it. Shorten its dead "
            f"time and lags, use another type of controller, or set {_keys(name)}."
        )
    ms = margins(path, *found, sample_time=sample_time).ms
    note = (
        f"{name}'s effect {obstacle(path)}, so its PI settings come from a search: Ms is {ms:.2f}."
    )
    return replace(_as_given(path, name, *found), note=note)


@lru_cache(REMEMBERED)
def _as_given(path: Path, name: str, gain: float, integral_time: float) -> PI:
    if gain * path.push < 0:
        raise SettingError(
            f"tuning.{name}.gain = {gain:g} has the opposite sign to the input's effect, so it "
            f"would drive the error up. Use {-gain:g}."
        )
    if obstacle(path):
        fast = 1 / crossover(path, gain) if path.unstable_poles else math.inf
        return PI(gain, integral_time, min(integral_time / 4, fast))
    model = half_rule(path)
    # SIMC read backwards, from whichever of the two actions dominates.
    lag = 1.0 if model.integrating else max(model.lag, integral_time)
    return PI(gain, integral_time, max(lag / (model.gain * gain), model.delay))


def common_integral_time(paths: Sequence[Path], tunings: Sequence[PI], sample_time: float) -> float:
    """The shortest of the inputs' own range of τI that leaves every loop robust."""

    def robust(path: Path, pi: PI, time: float) -> bool:
        ms, usual = (_ms(path, pi.gain, each, sample_time) for each in (time, pi.integral_time))
        return ms <= max(HIGHEST_MS, 1.1 * usual)

    loops, times = list(zip(paths, tunings, strict=True)), [pi.integral_time for pi in tunings]
    shortest, longest = min(times), max(times)
    for time in (shortest * (longest / shortest) ** (k / 12) for k in range(12)):
        if all(time >= pi.integral_time or robust(path, pi, time) for path, pi in loops):
            return float(time)
    return longest


@lru_cache(REMEMBERED)
def _ms(path: Path, gain: float, integral_time: float, sample_time: float) -> float:
    if sample_time < integral_time / 20:  # the hold is then half a sample of dead time
        return margins(replace(path, delay=path.delay + sample_time / 2), gain, integral_time).ms
    return margins(path, gain, integral_time, sample_time=sample_time).ms
