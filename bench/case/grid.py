"""The plant's grid, and the sample times on it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np

from bench.case.entrants import Entrant
from bench.case.equipment import STEPS_PER_PULSE
from bench.errors import InputError
from controllers.core.contract import traits_of
from controllers.core.problem import Problem
from controllers.core.scales import loop_times, model_loop_times
from controllers.core.system import crossover
from plants.dynamics.path import Path

MAX_STEPS = 1_000_000_000
# The history of all sources over the longest dead time.
MAX_HISTORY = 2**24
# An automatic grid has this many steps in the fastest loop time, within these counts for the run.
STEPS_PER_LOOP, FEWEST_STEPS, MOST_STEPS = 20, 2000, 5_000_000
# A relay switches up to a step late, which adds to its dead time. Its grid is this much finer.
FINER_FOR_RELAY = 10
# The phase that sampling may cost a continuous controller without a note.
NOTED_DEGREES = 3

# In seconds, so that one case in any unit of time gets one grid.
_ROUND_SECONDS = sorted(
    [factor * 10.0**power for power in range(-12, 1) for factor in (1, 2, 5)]
    + [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400]
)


def is_multiple(time: float, step: float) -> bool:
    count = time / step
    return round(count) >= 1 and math.isclose(count, round(count), rel_tol=1e-9, abs_tol=1e-6)


def automatic_step(problem: Problem, entrants: Sequence[Entrant]) -> float:
    """A round step that resolves the fastest loop, and divides the sample times."""
    fastest = max(crossovers(problem, entrants).values(), default=0.0)
    longest = [1 / fastest if fastest else math.inf]
    for facts in (u.equipment for u in problem.inputs):
        longest.append((facts.pwm_period or math.inf) * STEPS_PER_LOOP / STEPS_PER_PULSE)
        longest += [facts.demand_charge.window * STEPS_PER_LOOP] if facts.demand_charge else []
    finer = FINER_FOR_RELAY if has_relay(entrants) else 1
    return _round_step(problem, periods(entrants), min(longest), finer)


def noise_period(problem: Problem) -> float:
    """The model's own pace, so that a finer grid does not make an input cross its limits more."""
    finest = problem.duration / MAX_STEPS
    gridless = replace(problem, sample_time=finest, step=finest)
    for times_of in (model_loop_times, loop_times):  # the second serves an unstable plant too
        times = times_of(gridless)
        if len(real := times[times > 50 * finest]):
            return float(real.min()) / STEPS_PER_LOOP
    return problem.duration / FEWEST_STEPS


def has_relay(entrants: Sequence[Entrant]) -> bool:
    return any(traits_of(e.controller).relay and not e.sample_time for e in entrants)


def periods(entrants: Sequence[Entrant]) -> list[float]:
    return [entrant.period for entrant in entrants if entrant.period]


def crossovers(problem: Problem, entrants: Sequence[Entrant]) -> dict[str, float]:
    """By label, the crossover frequency of each continuous system that runs at every step."""
    found = {e.label: crossover(e.system, problem) for e in entrants if not e.sample_time}
    return {label: frequency for label, frequency in found.items() if frequency}


def lag_notes(problem: Problem, entrants: Sequence[Entrant], step: float) -> list[str]:
    return [
        f"{label} is continuous, and sampling it every {step:g} costs its loop {lag:.0f}° of "
        f"phase. A step of {1 / (STEPS_PER_LOOP * frequency):.1g} would mend that."
        for label, frequency in crossovers(problem, entrants).items()
        if (lag := math.degrees(frequency * step / 2)) > NOTED_DEGREES
    ]


def require_resolving(problem: Problem, step: float, automatic: bool) -> None:
    """Short of this, the run measures how far the grid moves each score, and says so."""
    time = _slowest_response(problem)
    if automatic and 0 < time < 2 * step:
        raise InputError(
            f"duration = {problem.duration:g} would need an automatic step of {step:g}, which "
            f"cannot resolve a loop that responds within {time:.3g}. Check the units of the times "
            f"and shorten the run, or set a step of about {time / STEPS_PER_LOOP:.1g}."
        )
    if 0 < time < step / 3:
        raise InputError(
            f"step = {step:g} cannot resolve the loop: the slowest input acts within {time:.3g}, "
            "so its whole response would fall within one step. "
            f"Leave step out, or use about {time / STEPS_PER_LOOP:.1g}."
        )


def _slowest_response(problem: Problem) -> float:
    return max((_response_time(path) for path in problem.paths if path.gain), default=0.0)


def _response_time(path: Path) -> float:
    time = path.delay + float(np.sum(1 / np.abs(path.poles)))
    # An integrator never ends, but its loop does, in about SIMC's integral time.
    return (8 * time or math.inf) if path.integrators > 0 else time


def _round_step(
    problem: Problem, sample_times: Sequence[float], loop_time: float, finer: int
) -> float:
    duration = problem.duration
    finest = duration / MAX_STEPS
    times = loop_times(replace(problem, sample_time=finest))
    # A loop with neither lag nor dead time has no speed but that of the grid.
    real = times[times > 50 * finest]
    if not len(real) and 0 < _slowest_response(problem) < math.inf:
        real = times  # they have a speed, and the run is immensely longer
    resolving = np.min(real / finer, initial=loop_time) / STEPS_PER_LOOP
    wanted = max(min(resolving, duration / FEWEST_STEPS), duration / MOST_STEPS) * (1 + 1e-9)
    seconds = 3600 * problem.hours_per_time_unit
    rounds = [step / seconds for step in _ROUND_SECONDS if wanted / 4 < step / seconds <= wanted]
    for step in reversed(rounds):
        if all(is_multiple(time, step) for time in (duration, *sample_times)):
            return step
    common = reduce(_common_measure, sample_times) if sample_times else duration
    return common / math.ceil(common / wanted)


def _common_measure(first: float, second: float) -> float:
    return first / Fraction(second / first).limit_denominator(1000).denominator


def count_steps(duration: float, step: float) -> int:
    """The run ends at the first grid point that is not before `duration`."""
    if duration / step > MAX_STEPS:
        raise InputError(
            f"duration = {duration:g} at step = {step:g} is {duration / step:.3g} steps, and the "
            f"limit is {MAX_STEPS:,}. Lengthen the step or shorten the run."
        )
    if step > duration:
        raise InputError(f"step = {step:g} exceeds duration = {duration:g}. Shorten the step.")
    return round(duration / step) if is_multiple(duration, step) else math.ceil(duration / step)


def limit_delay(delay: float, step: float, n_sources: int) -> None:
    most = MAX_HISTORY // n_sources
    if delay / step > most:
        raise InputError(
            f"delay = {delay:g} is {delay / step:.3g} steps of {step:g}, and the limit for this "
            f"plant is {most:,}. Check the delay's unit, or lengthen the step."
        )


def steps_per_sample(key: str, sample_time: float, step: float) -> int:
    if sample_time / step > MAX_STEPS or not is_multiple(sample_time, step):
        below = max(1, math.floor(min(sample_time / step, MAX_STEPS - 1)))
        raise InputError(
            f"{key} = {sample_time:.10g} is not a multiple of step = {step:.10g}. Use "
            f"{below * step:.10g} or {(below + 1) * step:.10g}, or change the step."
        )
    return round(sample_time / step)
