"""How an FMU comes to rest, and its linear model there.

By model exchange, the steady state is found as for a nonlinear plant. By co-simulation, the FMU's
start values are used if they give the nominal outputs. Otherwise each run first holds the nominal
inputs until the FMU rests.

The designs need a linear model, and a note with the results says which one they got. By model
exchange it is the linearisation at the start, unless that misses small steps by more than 10 % and
a fit is closer. By co-simulation, and for an FMU with no states or more than 500, it is fitted to
step tests. These move each input by 2 % of its range, or less if a limit is far beyond the
scenario's needs, and each disturbance by 2 % of its furthest move. The fit has a dead time, up to
two lags, a lead and an integrator, so it cannot follow a plant that rings or is unstable. A warning
names any response that the model still misses by more than 10 %.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import attrgetter

import control
import numpy as np
from numpy.typing import NDArray

from plants.dynamics.equations import Equations
from plants.dynamics.linear import LinearPlant
from plants.dynamics.origin import poles_of
from plants.dynamics.rest import ROUNDING, Rest, find_rest, linearised_at
from plants.dynamics.stepped import linear_at
from plants.errors import ModelError
from plants.fmu.description import Fmu
from plants.fmu.instance import FmuError
from plants.fmu.run import FmuRun, Start
from plants.fmu.step_tests import MOST_STEPS, StepResponses, StepTester, delayed
from plants.variables import Array

# Shares of a step response. A linearisation that misses by more than the first has overlooked
# something, such as a dead time or a sampler. A model that misses by the second is warned of.
OVERLOOKED, POOR = 0.1, 0.1
# A linearisation is checked with this share of each swing, over this many steps.
NUDGE, CHECK_STEPS = 1e-3, 2000
# In runs.
LONGEST_WARM_UP = 16


@dataclass(frozen=True)
class SurveyPlan:
    """What the case says about the use of the FMU. Without a `step`, the tests choose their own."""

    duration: float
    step: float | None
    #: For each disturbance, its furthest deviation from nominal.
    loads: Array
    most_states: int
    initial_state: list[float] | None = None
    start_time: float | None = None
    warm_up: float | None = None

    @property
    def trial_step(self) -> float:
        return self.step or self.duration / CHECK_STEPS


@dataclass(frozen=True)
class Survey:
    #: How each run starts, and how often it calls the FMU.
    tester: StepTester
    linear: LinearPlant
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def survey(fmu: Fmu, plan: SurveyPlan, delays: Array, tolerance: float) -> Survey:
    start = Start(warm_up=plan.warm_up or 0.0, time=plan.start_time)
    tester = StepTester(fmu, tolerance, _swings(fmu, plan), start)
    # A fault at the start is then reported as such.
    replace(tester, start=Start(time=plan.start_time)).started(plan.trial_step).close()
    if not 0 < fmu.n_states <= plan.most_states:
        if plan.initial_state is not None:
            raise ModelError(
                f"initial_state is of no use, as {fmu.name} is not linearised. Set its start "
                "values in plant.parameters."
            )
        return _by_steps(tester, plan, delays)
    if plan.warm_up:
        with suppress(FloatingPointError):  # it has no derivatives there
            with _equations(tester, plan) as equations:
                warm = linearised_at(equations, equations.guess)
            return _by_linearising(tester, plan, delays, warm)
        return _by_steps(tester, plan, delays)
    try:
        with _equations(tester, plan) as equations:
            rest = find_rest(equations)
    except ModelError:
        if plan.initial_state is not None and len(plan.initial_state) != fmu.n_states:
            raise
        with suppress(ModelError):  # discrete states may have a part in its rest
            if not (found := _by_steps(tester, plan, delays)).warnings:
                return found
        raise
    at_rest = replace(start, state=rest.state, sizes=rest.sizes)
    return _by_linearising(replace(tester, start=at_rest), plan, delays, rest)


def _swings(fmu: Fmu, plan: SurveyPlan) -> Array:
    """An input goes towards its further limit, and a disturbance the way of its scenario."""
    inputs, loads = fmu.variables.inputs, zip(fmu.variables.disturbances, plan.loads, strict=True)
    ranges = [math.copysign(u.scale, u.max + u.min - 2 * u.nominal) for u in inputs]
    return np.array(ranges + [load or d.nominal or 1.0 for d, load in loads])


@contextmanager
def _equations(tester: StepTester, plan: SurveyPlan) -> Iterator[Equations]:
    """The FMU at the scenario's start, as a python-control system."""
    fmu, n_states = tester.fmu, tester.fmu.n_states
    run = tester.started(plan.trial_step)

    @lru_cache(1)  # the rates and the outputs are asked for in turn
    def evaluate(point: tuple[float, ...]) -> tuple[Array, Array]:
        nonlocal run
        if np.isfinite(point).all():
            try:
                return run.apply(FmuRun.probe, *np.split(np.array(point), [n_states]))
            except FmuError:  # the search strays, and an instance that has failed is spent
                run.close()
                run = tester.started(plan.trial_step)
        return np.full(n_states, np.nan), np.full(len(fmu.outputs), np.nan)

    system = control.nlsys(
        lambda t, x, w, _: evaluate((*x, *w))[0] * fmu.pace,
        lambda t, x, w, _: evaluate((*x, *w))[1].copy(),
        states=n_states,
        inputs=len(fmu.sources),
        outputs=len(fmu.outputs),
    )
    try:
        guess = run.apply(attrgetter("state")) if plan.initial_state is None else plan.initial_state
        evaluate((*np.resize(guess, n_states), *fmu.variables.source_nominals))  # it may crash
        yield Equations(fmu.variables, system, guess)
    finally:
        run.close()


def _by_linearising(tester: StepTester, plan: SurveyPlan, delays: Array, rest: Rest) -> Survey:
    variables = tester.fmu.variables
    found = Survey(
        tester, linear_at(rest, variables, delays), ("The designs use its linearisation.",)
    )
    poles = np.abs(poles_of(found.linear.blocks[0].A))
    slowest = 1 / poles[poles > 0].min(initial=math.inf) or math.inf
    horizon = min(plan.duration, 20 * slowest)
    if found.linear.unstable:
        horizon = min(horizon, 2 / poles_of(found.linear.blocks[0].A).real.max())
    try:
        tests = tester.test(horizon / CHECK_STEPS, CHECK_STEPS, NUDGE)
    except ModelError as error:
        return replace(found, warnings=(f"The linearisation could not be checked: {error}",))
    bare = linear_at(rest, variables, 0 * delays)
    if plan.warm_up:
        _require_near(tester, tests)
    elif _off(tester, tests, tests.still[:1]).any():  # its switches stood otherwise in the search
        return _by_steps(replace(tester, start=Start(time=plan.start_time)), plan, delays)
    if tests.misfits(bare).max() > OVERLOOKED and not bare.unstable:
        with suppress(ModelError):
            finer, longer = _tested(tester, plan)
            fitted, misfit = _fit(finer, longer, delays)
            if misfit < longer.misfits(bare).max():
                return fitted
    warnings = (*_drift(tester, tests), *_poor(tester, tests.misfits(bare)))
    return replace(found, notes=(*found.notes, *_on_start(tester, tests)), warnings=warnings)


def _by_steps(tester: StepTester, plan: SurveyPlan, delays: Array) -> Survey:
    tester, tests = _tested(tester, plan)
    if plan.warm_up:
        _require_near(tester, tests)
    elif _off(tester, tests, tests.still[:1]).any():
        tester = replace(tester, start=replace(tester.start, warm_up=_warm_up(tester, plan, tests)))
        tests = tester.test_for(plan.duration, tests.step)
        _require_near(tester, tests)  # before a start time, its own loads may be other ones
    return _fit(tester, tests, delays)[0]


def _tested(tester: StepTester, plan: SurveyPlan) -> tuple[StepTester, StepResponses]:
    try:
        tests = tester.test_for(plan.duration, plan.step or tester.resolving_step(plan.trial_step))
        finer = tester.converged(tests)
        return finer, tests if finer is tester else finer.test_for(plan.duration, tests.step)
    except FmuError as error:
        raise ModelError(
            f"the step tests near the nominal point failed. {error} Check the nominal values "
            "and the step."
        ) from None


def _fit(tester: StepTester, tests: StepResponses, delays: Array) -> tuple[Survey, float]:
    variables, effects = tester.fmu.variables, tests.effects()
    misfits = tests.misfits(LinearPlant.from_effects(variables, effects))
    notes = [f"The designs use a fit to step tests, which is within {misfits.max():.1%} of them."]
    if tester.longest_call < math.inf:
        notes.append(
            f"For accuracy, it is called at least every {tester.longest_call:.3g} time units."
        )
    model = LinearPlant.from_effects(variables, delayed(effects, delays))
    warnings = (*_drift(tester, tests), *_poor(tester, misfits))
    return Survey(tester, model, (*notes, *_on_start(tester, tests)), warnings), float(
        misfits.max()
    )


def _on_start(tester: StepTester, tests: StepResponses) -> list[str]:
    if not tester.start.warm_up:
        return []
    outputs = zip(tester.fmu.variables.outputs, tests.still[0], strict=True)
    values = ", ".join(f"{y.name} = {y.nominal + offset:.6g}" for y, offset in outputs)
    held = f"{tester.start.warm_up:.6g} of the case's time units"
    return [f"Before each run it is held for {held}, which brings it to {values}."]


def _allowed(tester: StepTester, tests: StepResponses) -> Array:
    """How far a nominal output may be from the FMU's, by the rule for nonlinear models."""
    reach, size = tests.peaks.sum(axis=0), np.abs(tester.fmu.variables.output_nominals)
    return ROUNDING * np.where(reach > 0, np.clip(size, reach / 100, reach), size)


def _off(tester: StepTester, tests: StepResponses, deviations: Array) -> NDArray[np.bool_]:
    """For each output, whether it is ever further from nominal than that."""
    return np.asarray(~(np.abs(deviations) <= _allowed(tester, tests)).all(axis=0))


def _require_near(tester: StepTester, tests: StepResponses) -> None:
    """Its own loads may keep a warm FMU off nominal, but only as far as anything can move it."""
    offsets, moves = tests.still[0], np.ptp(tests.still, axis=0)
    beyond = np.abs(offsets) > tests.peaks.sum(axis=0) + moves
    wrong = _off(tester, tests, tests.still[:1]) & (beyond | (moves <= _allowed(tester, tests)))
    _refuse_nominal(tester, wrong, offsets, "ends its warm-up")


def _refuse_nominal(
    tester: StepTester, wrong: NDArray[np.bool_], offsets: Array, state: str
) -> None:
    for y, offset, is_wrong in zip(tester.fmu.variables.outputs, offsets, wrong, strict=True):
        if is_wrong:
            name, value = tester.fmu.name, y.nominal + offset
            raise ModelError(
                f"{name} {state} at {y.name} = {value:.6g}, but the case has "
                f"outputs.{y.name}.nominal = {y.nominal:g}. Use {value:.6g}, or check the "
                "nominal inputs and the units."
            )


def _warm_up(tester: StepTester, plan: SurveyPlan, tests: StepResponses) -> float:
    """How long the FMU takes from its own start values to the nominal outputs."""
    still, outputs = tests.still, tester.fmu.variables.outputs
    longest = min(LONGEST_WARM_UP * plan.duration / tests.step, 10 * MOST_STEPS)
    while True:
        moving = np.abs(still - still[-1]) > _allowed(tester, tests) / 100
        settled = np.flatnonzero(moving.any(axis=1)).max(initial=0) + 1
        if settled < 0.75 * len(still):
            break
        if len(still) > longest:
            at = int(np.argmax(_off(tester, tests, tests.still[:1])))
            y = outputs[at]
            raise ModelError(
                f"{tester.fmu.name} starts at {y.name} = {y.nominal + still[0, at]:.6g} and does "
                f"not come to rest, and the case has outputs.{y.name}.nominal = {y.nominal:g}. "
                "Give a plant.warm_up, or make the two agree, by that key or by a start value in "
                "plant.parameters."
            )
        still = tester.held(0 * tester.swings, tests.step, 4 * len(still))
    _refuse_nominal(tester, _off(tester, tests, still[-1:]), still[-1], "rests")
    return float(settled * tests.step)


def _drift(tester: StepTester, tests: StepResponses) -> list[str]:
    outputs, drift = tester.fmu.variables.outputs, tests.still - tests.still[0]
    return [
        f"With all sources at their nominal values, {outputs[at].name} moves by "
        f"{np.abs(drift[:, at]).max():.3g}. Unless {tester.fmu.name} has loads or cycles of its "
        "own, it is still settling, and the scores include that. Then set a longer plant.warm_up."
        for at in np.flatnonzero(_off(tester, tests, drift))[:1]
    ]


def _poor(tester: StepTester, misfits: Array) -> list[str]:
    if not misfits.max() > POOR:
        return []
    source, output = np.unravel_index(np.argmax(misfits), misfits.shape)
    variables = tester.fmu.variables
    return [
        f"The linear model misses the response of {variables.outputs[output].name} to a step in "
        f"{variables.source_names[source]} by {misfits.max():.0%}. The automatic designs and the "
        "MPC rest on it, so compare tuned controllers too."
    ]
