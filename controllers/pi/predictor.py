"""Smith's predictor, with a model and a dead time for each input.

The controller sees y + Σ G_i(s) (1 − exp(−θ_i s)) u_i, where G_i is the model without its dead
time: the measurement, and what the moves that are still on their way will add to it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from controllers.core.description import SheetTable
from controllers.core.problem import Problem
from controllers.design.dead_time import fastest_gains, predictor_model
from controllers.design.errors import DesignError
from controllers.design.half_rule import obstacle
from controllers.design.simc import AUTOMATIC, TuningRule, design_pi
from plants.dynamics.discrete import discretise
from plants.dynamics.effect import Effect
from plants.dynamics.path import Path, Roots
from plants.jit.compiled import inner
from plants.jit.record import Index, Matrix, Record
from plants.variables import Array

# The longest dead time, in samples. The predictor keeps a command for each.
MOST_SAMPLES = 100_000


class Model(Record):
    """x ← A x + Σ B_n (u − u as it was lags[n] samples ago). Its part of the prediction is C x."""

    input: Index
    lags: list[int]  # two, where the dead time is no multiple of the sample
    A: Matrix
    B: Matrix
    C: Array


class ModelState(Record):
    commands: Array  # a ring
    x: Array
    last_x: Array
    now: Index = 0  # the newest place in the ring
    restarted: bool = False


@inner
def predict(model: Model, s: ModelState, command: float) -> float:
    """Take this sample's command, and return the model's part of the next sample's prediction."""
    if s.restarted:  # as if the command had always been as it is
        s.restarted = False
        for n in range(len(s.commands)):
            s.commands[n] = command
        for i in range(len(s.x)):
            s.x[i] = 0.0
    s.now = s.now + 1 if s.now + 1 < len(s.commands) else 0
    s.commands[s.now] = command
    for i, x in enumerate(s.x):
        s.last_x[i] = x if abs(x) > 1e-200 else 0.0  # subnormal numbers are slow
    prediction = 0.0
    for i in range(len(s.x)):
        x = 0.0
        for j, last in enumerate(s.last_x):
            x += model.A[i, j] * last
        for n, lag in enumerate(model.lags):
            x += model.B[n, i] * (command - s.commands[s.now - lag])  # round the ring if negative
        s.x[i] = x
        prediction += model.C[i] * x
    return prediction


def models_of(problem: Problem) -> dict[int, Path]:
    """By input, for those that have a dead time."""
    delayed = [index for index in problem.present if problem.paths[index].delay]
    return {index: predictor_model(problem.paths[index]) for index in delayed}


def predictors(problem: Problem) -> tuple[list[Model], list[ModelState]]:
    """The parameters and resting states for `predict`."""
    inputs = problem.inputs
    records = [
        _records(path, problem.sample_time, index, inputs[index].name, inputs[index].nominal)
        for index, path in models_of(problem).items()
    ]
    return [model for model, _ in records], [state for _, state in records]


@lru_cache(64)
def _records(
    path: Path, sample_time: float, index: int, name: str, nominal: float
) -> tuple[Model, ModelState]:
    """The model is exact for held commands."""
    top, bottom = (np.atleast_1d(np.poly(1 / roots)).real for roots in (path.zeros, path.poles))
    effect = Effect.from_polynomials([*path.gain * top[::-1]], [*bottom[::-1]], path.delay)
    model = discretise([effect.block(0, 0, 1)], 1, 1, sample_time)
    A, C = model.A, model.C[0]
    weights = {tap.lag: tap.weights for tap in model.state_taps}
    for tap in model.output_taps:  # a direct effect becomes one more state, without a memory
        A, C = np.pad(A, (0, 1)), np.append(C, 1.0)
        weights = {lag: np.append(row, 0.0) for lag, row in weights.items()}
        weights.setdefault(tap.lag - 1, np.zeros(len(A)))[-1] = tap.weights[0]
    at_rest = ModelState(np.full(max(weights) + 1, nominal), np.zeros(len(A)), np.zeros(len(A)))
    return Model(index, [*weights], A, [*weights.values()], C).named(name), at_rest.named(name)


def predictor_tuning(
    problem: Problem,
    tuning: Mapping[str, TuningRule] | None,
    common: bool = False,
    integral_time: float | None = None,
) -> dict[str, TuningRule]:
    """Each input's rule under a predictor. Those that are left to the design get a search.

    With a `common` controller they share an integral time, which may be given.
    """
    problem, rules, automatic = problem.retuned(tuning or {}), dict(tuning or {}), []
    if not any(problem.paths[index].delay for index in problem.present):
        return rules
    stated_times = []
    for index in problem.present:
        name, path = problem.inputs[index].name, problem.paths[index]
        _require_predictable(name, path, problem.sample_time)
        rule = problem.tuning_rules.get(name, AUTOMATIC)
        if rule.closed_loop_time is not None:
            pi = design_pi(name, replace(path, delay=0.0), rule, problem.sample_time)
            rules[name] = rule = TuningRule(gain=pi.gain, integral_time=pi.integral_time)
        if rule.integral_time is None:
            automatic.append(index)
        else:
            stated_times.append(rule.integral_time)
    if not common:
        for index in automatic:
            rules |= _searched(problem, [index], None)
    elif automatic:
        rules |= _searched(problem, automatic, integral_time or max(stated_times, default=None))
    return rules


def _require_predictable(name: str, path: Path, sample_time: float) -> None:
    if cause := obstacle(path):
        raise DesignError(
            f"the effect of input '{name}' on the controlled output {cause}, and a Smith predictor "
            "needs one that settles or integrates once. Leave smith_predictor out, or use an MPC."
        )
    if path.delay > MOST_SAMPLES * sample_time:
        raise DesignError(
            f"the dead time of input '{name}' is {path.delay / sample_time:,.0f} samples, and a "
            f"Smith predictor keeps at most {MOST_SAMPLES:,}. Give a sample_time of at least "
            f"{path.delay / MOST_SAMPLES:g}."
        )


def _searched(problem: Problem, inputs: list[int], given: float | None) -> dict[str, TuningRule]:
    """The integral time that suits these inputs best together, and each one's gain with it."""
    plain = {index: problem.design_pi(0, index) for index in inputs}
    usual = [pi.integral_time for pi in plain.values()]
    times = (given,) if given else tuple(np.geomspace(min(usual) / 4, 4 * max(usual), 17).tolist())
    gains, costs = {}, np.zeros(len(times))
    for index, pi in plain.items():
        most_gain = problem.most_gain(0, problem.design_ranges[index])
        gain, cost = fastest_gains(problem.paths[index], pi, times, problem.sample_time, most_gain)
        gains[problem.inputs[index].name], costs = gain, costs + np.log(cost)
    if np.isinf(costs.min()):
        raise DesignError(
            f"no PI settings for {', '.join(gains)} keep Ms ≤ 1.7 with a Smith predictor. Give a "
            "longer integral_time, or a gain and an integral_time in each input's tuning."
        )
    best = costs.argmin()
    return {
        name: TuningRule(gain=float(gain[best]), integral_time=times[best])
        for name, gain in gains.items()
    }


def model_table(problem: Problem) -> SheetTable:
    rows: list[dict[str, str | float]] = [
        {
            "input": problem.inputs[index].name,
            "gain": model.gain,
            "dead_time": model.delay,
            "lags": _times(model.poles),
            "leads": _times(model.zeros),
        }
        for index, model in models_of(problem).items()
    ]
    remark = (
        "The Smith predictor's models. The controller sees the measurement, plus each model's "
        "response to its input without the dead time, less that with it."
    )
    return SheetTable(rows, remark)


def _times(roots: Roots) -> str:
    times = [-1 / root if root.imag else -1 / root.real for root in roots.tolist()]
    return ", ".join(f"{time:.5g}" for time in times) or "none"
