"""A predictor, a filter, derivative action and feedforward, as additions to each PI loop's error.

Entering through the error, they pass through a structure's own hand-overs and anti-windup.

The measurement, with any prediction added, passes 1 / (τF s + 1) and then the series derivative
(τD s + 1) / (τD s / N + 1).
The feedforward is −G_d / (G_i C_i) on the half rule's models, so that the loop's controller C_i
turns it into the move that cancels the load. It waits out whatever dead time the load has to spare.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated

import numpy as np

from controllers.core.problem import Problem
from controllers.core.scales import reduced_models
from controllers.core.setting import Setting
from controllers.design.dead_time import LONGEST_LAG
from controllers.design.errors import DesignError
from controllers.design.half_rule import FirstOrder
from controllers.design.simc import PI
from controllers.pi.predictor import Model, ModelState, predict, predictors
from plants.jit.compiled import inlined, inner
from plants.jit.record import Dormant, Index, Matrix, Record
from plants.variables import Array

# After a restart, derivative action returns within this many derivative times.
RETURN = 4.0
_TIME = Setting("Td", "derivative time, {time}, in series form", "not negative", restarts=True)
_FILTER = Setting("Td_filter", "the derivative's lag is Td / Td_filter", low=1.0, restarts=True)
_LAG = Setting("Tf", "filter on the measurement, {time}", "not negative", restarts=True)
_SHARE = Setting(
    "Feedforward",
    "the share of each measured load that is cancelled",
    "not negative",
    restarts=True,
)


class Load(Record):
    """Gives the rate at which a disturbance moves the output."""

    nominal: float = 0.0
    blend: float = 0.0  # the share of its gap that its lag closes in a sample; 0 for an integrator
    rate: float = 0.0  # per unit of that gap


class Lead(Record):
    """Turns the loads' rates into one loop's addition, as a direct and a lagged part."""

    waits: list[int]  # samples, for each load
    arrivals: list[int]  # with a predictor: samples, until each load shows
    forgetting: float = 0.0  # the share of their prediction that is dropped in a sample
    # The inverse of the input's model is a1 s + a0.
    a1: float = 0.0
    a0: float = 0.0
    direct: float = 0.0
    lagged: float = 0.0
    blend: float = 0.0


class Shaping(Record):
    active: Dormant
    loads: list[Load]
    leads: list[Lead]
    models: list[Model]  # of a Smith predictor
    derivative_time: Annotated[float, _TIME] = 0.0
    derivative_filter: Annotated[float, _FILTER] = 10.0
    feedforward: Annotated[float, _SHARE] = 0.0
    measurement_filter: Annotated[float, _LAG] = 0.0
    sample_time: float = 0.0
    y_nominal: float = 0.0
    smoothing: float = 1.0  # the share of its gap that the filter closes in a sample
    y_blend: float = 0.0
    y_boost: float = 0.0
    unmuting: float = 1.0  # the share of derivative action that returns in a sample


class ShapingState(Record):
    added: Array  # to each loop's error
    leads: Array
    coming: Array  # for each loop, the prediction of the loads' effects
    loads: Array
    rates: Matrix  # a ring for each load
    models: list[ModelState]
    prediction: float = 0.0  # of the inputs' effects
    now: Index = 0  # the newest place in the rings
    y_smooth: float = 0.0  # the measurement, after the filter
    y_filtered: float = 0.0  # the same, after the derivative's lag
    kick: float = 0.0  # what the predictor, the filter and derivative action add to the error
    muted: float = 0.0  # the share of derivative action that is held back
    begun: bool = False


@inner
def shape(p: Shaping, s: ShapingState, y: float, d: Array) -> None:
    """The filter and derivative action on the measurement, and feedforward."""
    smooth = reading = y + s.prediction - p.y_nominal
    if not s.begun:  # a first reading has no slope
        s.begun, s.y_smooth, s.y_filtered = True, reading, reading
    if p.measurement_filter:
        s.y_smooth += p.smoothing * (reading - s.y_smooth)
        smooth = s.y_smooth
    change = smooth - s.y_filtered
    s.y_filtered += p.y_blend * change
    s.kick = -p.y_boost * change
    if s.muted:  # after a restart it comes in gradually, or a moving measurement would be a bump
        s.muted = max(s.muted - p.unmuting, 0.0)
        s.kick *= 1.0 - s.muted
    if p.measurement_filter:
        s.kick += reading - smooth
    s.kick -= s.prediction
    s.now = s.now + 1 if s.now + 1 < s.rates.shape[1] else 0
    rates, now = s.rates, s.now
    for j, load in enumerate(p.loads):
        gap = d[j] - load.nominal - s.loads[j]
        s.loads[j] += load.blend * gap
        rates[j, now] = load.rate * gap
    for i, lead in enumerate(p.leads):
        rate = 0.0
        for j, wait in enumerate(lead.waits):
            rate += rates[j, now - wait]  # a negative index goes round the ring
        s.added[i] = lead.direct * rate + lead.lagged * s.leads[i] + s.kick - s.coming[i]
        s.leads[i] += lead.blend * (rate - s.leads[i])


@inner
def look_ahead(p: Shaping, s: ShapingState, u: Array) -> None:
    """After the law: the Smith predictor's step to the next sample."""
    s.prediction = 0.0
    for n, model in enumerate(p.models):
        s.prediction += predict(model, s.models[n], u[model.input])
    # Feedforward's moves are predicted too. Without the loads that they meet, it would undo them.
    for i, lead in enumerate(p.leads):
        rate = 0.0
        for j, arrival in enumerate(lead.arrivals):
            rate += s.rates[j, s.now - lead.waits[j]] - s.rates[j, s.now - arrival]
        s.coming[i] += p.feedforward * p.sample_time * rate - lead.forgetting * s.coming[i]


@inner
def settle(p: Shaping, s: ShapingState, y: float, d: Array) -> None:
    """The filters start again, as if the measurement and the loads had always been as they are."""
    s.begun, s.y_filtered, s.kick, s.muted = True, y - p.y_nominal, 0.0, 1.0
    s.y_smooth, s.prediction, total = s.y_filtered, 0.0, 0.0
    for model in s.models:
        model.restarted = True
    for j, load in enumerate(p.loads):
        s.loads[j] = d[j] - load.nominal if load.blend else 0.0
        rate = 0.0 if load.blend else load.rate * (d[j] - load.nominal)
        total += rate
        for n in range(s.rates.shape[1]):
            s.rates[j, n] = rate
    for i, lead in enumerate(p.leads):
        s.leads[i], s.coming[i], s.added[i] = total, 0.0, (lead.direct + lead.lagged) * total


@inner
def tune_derivative(p: Shaping) -> None:
    """Fit the derivative and the filter to their settings."""
    p.smoothing = _blend(p.sample_time, p.measurement_filter)
    p.y_blend = _blend(p.sample_time, p.derivative_time / p.derivative_filter)
    p.y_boost = p.derivative_time * (1.0 - 1.0 / p.derivative_filter) * p.y_blend / p.sample_time
    p.unmuting = p.sample_time / max(RETURN * p.derivative_time, p.sample_time)


@inner
def tune_lead(p: Shaping, number: int, gain: float, integral_time: float) -> None:
    """Fit a loop's feedforward to the settings of its PI controller."""
    if len(p.loads):
        lead, scale = p.leads[number], -p.feedforward / gain
        lead.direct, lead.lagged = scale * lead.a1, scale * (lead.a0 * integral_time - lead.a1)
        lead.blend = _blend(p.sample_time, integral_time)


@inlined
def _blend(sample_time: float, lag: float) -> float:
    return -math.expm1(-sample_time / lag) if lag else 1.0


@cache
def unshaped(n_loops: int) -> tuple[Shaping, ShapingState]:
    parameters = Shaping(False, [], [], []).named(without=_unused(0.0, 0.0, 0.0))
    return parameters, ShapingState(np.zeros(n_loops), [], [], [], [], [])


def shaping(
    problem: Problem,
    loops: Sequence[tuple[int, PI]],
    feedforward: float = 0.0,
    derivative_time: float = 0.0,
    derivative_filter: float = 10.0,
    measurement_filter: float = 0.0,
    *,
    predicts: bool = False,
) -> tuple[Shaping, ShapingState]:
    """The parameters and resting state for `shape`. A loop is an input's number and its PI."""
    if not (feedforward or derivative_time or measurement_filter or predicts):
        return unshaped(len(loops))
    dt, n_inputs = problem.sample_time, len(problem.inputs)
    models, measured = (reduced_models(problem), problem.disturbances) if feedforward else ({}, ())
    effects = [models.get((0, n_inputs + j)) for j in range(len(measured))]
    if feedforward and not any(effects):
        raise DesignError("feedforward needs a disturbance with a stable effect. Declare one.")
    loads = [
        _load(effect, d.nominal, dt).named(d.name)
        for effect, d in zip(effects, measured, strict=True)
    ]
    names = [problem.inputs[index].name for index, _ in loops]
    leads = [
        _lead(models.get((0, index)), effects, dt, predicts * problem.paths[index].delay).named(
            name
        )
        if feedforward
        else _no_lead(name)
        for (index, _), name in zip(loops, names, strict=True)
    ]
    settings = derivative_time, derivative_filter, feedforward, measurement_filter
    predictor, predictor_at_rest = predictors(problem) if predicts else ([], [])
    parameters = Shaping(True, loads, leads, predictor, *settings, dt, problem.outputs[0].nominal)
    tune_derivative(parameters)
    for number, (_, pi) in enumerate(loops):
        tune_lead(parameters, number, pi.gain, pi.integral_time)
    longest = max([0, *(n for lead in leads if loads for n in (*lead.waits, *lead.arrivals))])
    rings, zeros = np.zeros((len(loads), 1 + longest)), np.zeros(len(loops))
    state = ShapingState(zeros, zeros, zeros, np.zeros(len(loads)), rings, predictor_at_rest)
    return (
        parameters.named(without=_unused(feedforward, derivative_time, measurement_filter)),
        state.named(added=names, leads=names, coming=names, loads=[d.name for d in measured]),
    )


def _unused(feedforward: float, derivative_time: float, measurement_filter: float) -> list[str]:
    deciding = {
        "derivative_time": derivative_time,
        "derivative_filter": derivative_time,
        "feedforward": feedforward,
        "measurement_filter": measurement_filter,
    }
    return [name for name, value in deciding.items() if not value]


def _load(effect: FirstOrder | None, nominal: float, dt: float) -> Load:
    if effect is None:
        return Load()
    blend = _blend(dt, effect.lag)
    return Load(nominal, blend, effect.gain * (1.0 if effect.integrating else blend / dt))


@cache
def _no_lead(name: str) -> Lead:
    return Lead([], []).named(name)


def _lead(
    model: FirstOrder | None, loads: list[FirstOrder | None], dt: float, ahead: float
) -> Lead:
    """`ahead` is the dead time over which the loop predicts, or 0."""
    if model is None:
        return Lead([0] * len(loads), [])
    a1, a0 = (1.0, 0.0) if model.integrating else (model.lag, 1.0)
    waits = [max(0, round((load.delay - model.delay) / dt)) if load else 0 for load in loads]
    if not ahead:
        return Lead(waits, [], 0.0, a1 / model.gain, a0 / model.gain)
    arrivals = [
        wait + round(min(load.delay, ahead) / dt) if load else 0
        for load, wait in zip(loads, waits, strict=True)
    ]
    # The predictor's model forgets what a very slow input does. So must this, and its rounding.
    rate = 1 / (LONGEST_LAG * max(model.delay, ahead))
    forgetting = _blend(dt, 1 / max(rate - a0 / (a1 or dt), rate / 1000))
    return Lead(waits, arrivals, forgetting, a1 / model.gain, a0 / model.gain)
