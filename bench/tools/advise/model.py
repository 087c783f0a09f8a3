"""The case that the advice is worked out on: a fitted model, with steps across each hand-over."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from bench.case.case import Case, load_case
from bench.case.definition import Definition
from bench.case.schema import FORMAT
from bench.data.cells import SECONDS_PER_UNIT
from bench.errors import InputError
from bench.tools.advise.today import working_limits
from bench.tools.audit.trend import RecordedInput, Trend
from bench.tools.fit.measurements import case_keys
from bench.tools.fit.result import Fit
from controllers.core.scales import settling_time
from controllers.design.order import Allocation
from plants.fitting.uncertainty import FittedEffect
from plants.variables import Array

LOAD = "unmeasured load"
# The steps end this share of the narrower segment to either side of each hand-over.
_BESIDE_SPLIT = 0.15
# A rough effect has up to this standard error in its rate, and its errors count so many times.
_ROUGH, _ROUGH_ERRORS = 0.5, 2.0
# To a controller, a lag of this many times the rest of the response is as good as any longer one.
_AS_INTEGRATOR = 50


@dataclass(frozen=True)
class PlantModel:
    #: With one output and the trend's inputs, in their order.
    definition: Definition
    #: What it came from, for the reader.
    source: str
    #: The lowest and highest value of each input in the data that it was fitted to.
    covered: list[tuple[float, float]]
    warnings: list[str] = field(default_factory=list)


def unshown_inputs(fit: Fit, trend: Trend) -> list[str]:
    """Those on which no advice can rest. A rough effect will do beside one that is known."""

    def is_rough(u: RecordedInput, effect: FittedEffect | None) -> bool:
        if not (effect and effect.gain * u.direction > 0):
            return False
        return effect.rate_error < _ROUGH and effect.integrating in kinds

    pairs = list(zip(trend.inputs, fit.effects.items(), strict=False))
    unknown = fit.unknown_inputs
    kinds = {effect.integrating for _, (name, effect) in pairs if effect and name not in unknown}
    return [u.name for u, (name, effect) in pairs if name in unknown and not is_rough(u, effect)]


def from_fit(fit: Fit, trend: Trend, time_unit: str, source: str) -> PlantModel:
    """The fit's effects and noise, with the trend's limits. A replay finds the loads by itself."""
    effects, covered, warnings = [], [], []
    for u, (name, effect) in zip(trend.inputs, fit.effects.items(), strict=False):
        assert effect is not None
        if effect.gain * u.direction < 0:
            flag, does = ("--raises", "lowers") if u.direction > 0 else ("--lowers", "raises")
            raise InputError(
                f"{flag} {u.name}: in {source} it {does} {trend.output.name}. Check the flags, "
                "and give a reversed signal with --limits."
            )
        if is_rough := name in fit.unknown_inputs:
            warnings.append(
                f"The effect of {u.name} is known only roughly from {source}. So its settings are "
                "cautious, and a bump test would sharpen them."
            )
        ratio = SECONDS_PER_UNIT[fit.time_unit] / SECONDS_PER_UNIT[time_unit]
        interval = trend.interval * SECONDS_PER_UNIT["h"] / SECONDS_PER_UNIT[fit.time_unit]
        widening = _ROUGH_ERRORS if is_rough else 1.0
        effects.append(_effect_table(_with_bounded_lag(effect, interval), ratio, widening))
        covered.append(fit.ranges[name])
    return PlantModel(_plant(trend, effects, time_unit, fit.noise), source, covered, warnings)


def made_up(trend: Trend, time_unit: str, scan_time: float) -> PlantModel:
    """With the names, limits and directions that a fitted model will have."""
    effects = [{"gain": u.direction, "lag": 50 * scan_time} for u in trend.inputs]
    return PlantModel(_plant(trend, effects, time_unit, 0.0), "", [])


def _plant(trend: Trend, effects: list[Definition], time_unit: str, noise: float) -> Definition:
    flagged = [("--output", trend.output), *(("--input", u.tag) for u in trend.inputs)]
    (output, *keys), inputs = case_keys(flagged), {}
    for u, key, effect in zip(trend.inputs, keys, effects, strict=True):
        low, high = working_limits(u)
        limits = {"min": low, "max": high, "nominal": min(max(u.nominal, low), high)}
        inputs[key] = {"unit": u.tag.unit, **limits, "effect": {output: effect}}
    assert trend.setpoint is not None
    usual = float(f"{np.nanmedian(trend.setpoint.values):.6g}")
    table = {"unit": trend.output.unit, "nominal": usual, "sensor": {"noise": noise}}
    return {"time_unit": time_unit, "outputs": {output: table}, "inputs": inputs}


def _with_bounded_lag(effect: FittedEffect, interval: float) -> FittedEffect:
    """Tight control shows only gain / lag. The lag may then come out as weeks, to be simulated."""
    longest = _AS_INTEGRATOR * (effect.delay + effect.second_lag + interval)
    if effect.integrating or effect.gain_error < _ROUGH or effect.lag <= longest:
        return effect
    return replace(effect, gain=effect.gain * longest / effect.lag, lag=longest)


def _effect_table(effect: FittedEffect, ratio: float, widening: float) -> Definition:
    """`ratio` is the count of the case's time units in one of the fit's."""

    def rounded(value: float) -> float:
        return float(f"{value:.4g}")

    # As errors of the logarithm, whose upper ends are those of the estimate.
    errors = {
        "gain": rounded(math.log1p(min(widening * effect.gain_error, 2))),
        "rate": rounded(math.log1p(widening * effect.rate_error)),
        "delay": rounded(effect.delay_error * ratio),
    }
    return {
        "gain": rounded(effect.gain / ratio if effect.integrating else effect.gain),
        "lag": [rounded(lag * ratio) for lag in (effect.lag, effect.second_lag) if lag],
        "lead": [rounded(effect.lead * ratio)] if effect.lead else [],
        "delay": rounded(effect.delay * ratio),
        "integrating": effect.integrating,
        "standard_error": errors,
    }


def from_case(case: Case, trend: Trend) -> PlantModel:
    """Only its plant. The record stands for the data that it was checked on."""
    dropped = ("controllers", "baseline", "published", "manual", "step", "tuned_on", "objective")
    definition = {key: value for key, value in case.definition.items() if key not in dropped}
    values = [trend.weighed(u.tag)[0] for u in trend.inputs]
    return PlantModel(
        definition, "the case", [(float(row.min()), float(row.max())) for row in values]
    )


def advice_case(
    model: PlantModel, scan_time: float, order: list[int], prices: Mapping[int, float]
) -> Case:
    """Without prices, the inputs keep today's `order`."""
    definition: Definition = {"format": FORMAT, "name": "advice"} | model.definition
    definition |= {"step": scan_time, "duration": 1000 * scan_time}
    definition["controllers"] = {"split-range": {}}  # or every type would be loaded
    names = list(definition["inputs"])
    definition["inputs"] = {
        name: definition["inputs"][name] | ({"price": prices[place]} if place in prices else {})
        for place, name in enumerate(names)
    }
    is_priced = any(table.get("price") for table in definition["inputs"].values())
    if len(names) > 1 and not is_priced:
        definition.setdefault("order", [names[place] for place in order])
    return _across_hand_overs(load_case(definition))


def _across_hand_overs(case: Case) -> Case:
    """The demand steps over each hand-over on its way up, and again on its way down."""
    problem, definition = case.problem, dict(case.definition)
    edges = np.array(Allocation(problem.inputs, problem.segments).edges)
    widths, sides = np.diff(edges), np.array([-_BESIDE_SPLIT, _BESIDE_SPLIT])
    rising = [
        demand
        for split, pair in zip(edges[1:-1], pairwise(widths), strict=True)
        for demand in split + sides * min(pair)
    ] or [*(edges.mean() + sides * widths[0])]
    demands = np.array([*rising, *rising[-2::-1]])
    hold = case.experiment.step * np.ceil(2 * settling_time(problem) / case.experiment.step)

    def steps(values: Array) -> Definition:
        return {"steps": [[(n + 0.25) * hold, float(f"{x:.6g}")] for n, x in enumerate(values)]}

    ((output, table),) = definition["outputs"].items()
    loads = {
        name: {key: value for key, value in load.items() if key != "value"}
        for name, load in definition.get("disturbances", {}).items()
    }
    if problem.paths[0].integrators:  # only a load keeps an input at work on an integrator
        effect = {output: {"gain": 1.0, "integrating": True}}
        loads[LOAD], setpoint = {"effect": effect, "value": steps(-demands)}, None
    else:
        setpoint = steps(problem.outputs[0].nominal + demands)
    definition |= {"outputs": {output: table | {"setpoint": setpoint}}, "disturbances": loads}
    return load_case(definition | {"duration": (len(demands) + 0.25) * hold})


def with_transmitter(case: Case, ends: list[float] | None, noise: float = 0.0) -> Case:
    """Unless the case says otherwise, each scan reads new noise, as it does in a control system."""
    ((output, table),) = case.definition["outputs"].items()
    sensor = {"noise_period": 0.0} | table.get("sensor", {}) | {"noise": float(f"{noise:.3g}")}
    table = table | {"sensor": sensor} | ({"range": ends} if ends else {})
    return load_case(case.definition | {"outputs": {output: table}})
