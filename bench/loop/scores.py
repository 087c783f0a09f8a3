"""From a run's tally to rows of the result tables. docs/results.md defines every column."""

import math
from typing import Any

from bench.loop.experiment import Experiment
from bench.loop.simulate import Outcome
from bench.loop.tally import Tally
from plants.variables import Input

Row = dict[str, Any]

# Inputs that work against each other for more than this share of the run are flagged.
FIGHTING = 0.1


def metrics_row(experiment: Experiment, outcome: Outcome, one_at_a_time: bool = False) -> Row:
    if outcome.tally is None:
        counted = {"fallbacks": outcome.fallbacks} if outcome.fallbacks else {}
        return {"status": outcome.status, **counted, "flags": "", "message": outcome.message}
    tally, step, variables = outcome.tally, experiment.step, experiment.plant.variables
    first, shared, inputs = _plain(tally.outputs)[0], _plain(tally.shared)[0], _plain(tally.inputs)
    hours = step * experiment.hours_per_time_unit
    start_cost = demand_charge = 0.0
    if experiment.equipped:
        start_cost, demand_charge = map(
            sum, zip(*map(_charges, variables.inputs, inputs), strict=True)
        )
    energy = sum(u["spend"] for u in inputs) * hours + start_cost + demand_charge
    effort = sum(
        u.penalty * own["squares"] for u, own in zip(variables.inputs, inputs, strict=True)
    )
    comfort = (variables.outputs[0].penalty * first["ise"] + effort) * hours
    settling = [row["settling_time"] for row in event_rows(experiment, tally)]
    # Equipment may keep an input between its limits, or below rest, through no controller's fault.
    restricted = (
        [u for u in variables.inputs if u.equipment.restricts] if experiment.equipped else []
    )
    opposing = shared["opposing"] * all(u.nominal == u.min for u in restricted)
    at_odds = max(opposing, shared["shared"] * (one_at_a_time and not restricted))
    fighting = len(tally.outputs) == 1 and at_odds > FIGHTING * experiment.schedule.n_steps
    return {
        "status": "ok",
        "iae": first["iae"] * step,
        "input_usage": sum(u["usage"] / (u["max"] - u["min"]) for u in inputs) * step,
        "input_travel": sum(u["travel"] / (u["max"] - u["min"]) for u in inputs),
        "energy_cost": energy,
        "comfort_cost": comfort,
        "total_cost": energy + comfort,
        "ise": first["ise"] * step,
        "peak_error": first["peak"],
        "settling_time": math.nan
        if any(map(math.isnan, settling))
        else max(settling, default=math.nan),
        "reversals": int(sum(u["reversals"] for u in inputs)),
        "handovers": int(shared["handovers"]),
        "opposing_time": shared["opposing"] * step,
        "shared_time": shared["shared"] * step,
        "saturated_time": shared["saturated"] * step,
        "outside_band_time": first["outside"] * step,
        "clipped_steps": int(shared["clipped"]),
        "fallbacks": outcome.fallbacks,
        "flags": "fighting" if fighting else "",
        "message": "",
        "starts": int(sum(u["starts"] for u in inputs)),
        "start_cost": start_cost,
        "demand_charge": demand_charge,
    }


def _charges(u: Input, own: Any) -> tuple[float, float]:
    """For its starts, and for its demand."""
    demand = u.equipment.demand_charge
    return u.equipment.start_cost * own["starts"], demand.price * own[
        "peak_mean"
    ] if demand else 0.0


def _plain(records: Any) -> list[dict[str, float]]:
    """Python's own floats are quicker than NumPy on so few."""
    return [dict(zip(records.dtype.names, row, strict=True)) for row in records.tolist()]


def input_rows(experiment: Experiment, tally: Tally) -> list[Row]:
    step, hours = experiment.step, experiment.hours_per_time_unit
    return [
        {
            "input": u.name,
            "usage": own["usage"] / (u.max - u.min) * step,
            "peak": own["highest"] / (u.max - u.min),
            "travel": own["travel"] / (u.max - u.min),
            "roughness": own["roughness"] / (u.max - u.min) ** 2 / step,
            "reversals": int(own["reversals"]),
            "energy_cost": own["spend"] * step * hours + sum(_charges(u, own)),
            "final": own["final"],
            "starts": int(own["starts"]),
            **dict(zip(("start_cost", "demand_charge"), _charges(u, own), strict=True)),
        }
        for u, own in zip(experiment.plant.variables.inputs, tally.inputs, strict=True)
    ]


def output_rows(experiment: Experiment, tally: Tally) -> list[Row]:
    step = experiment.step
    return [
        {
            "output": y.name,
            "iae": own["iae"] * step,
            "ise": own["ise"] * step,
            "peak_error": own["peak"],
            "violation_peak": own["violation_peak"],
            "violation_time": own["violation_time"] * step,
            "violation_integral": own["violation_integral"] * step,
            "final": own["final"],
        }
        for y, own in zip(experiment.plant.variables.outputs, tally.outputs, strict=True)
    ]


def event_rows(experiment: Experiment, tally: Tally) -> list[Row]:
    events, step = experiment.events, experiment.step
    ends = [*(event.start for event in events[1:]), experiment.schedule.n_steps]
    rows = []
    for event, end, (peak, last_outside) in zip(
        events, ends, tally.events[1:].tolist(), strict=False
    ):
        settled = max(last_outside + 1, event.start)
        rows.append(
            {
                "time": event.start * step,
                "cause": event.cause,
                "peak_error": peak,
                "settling_time": (settled - event.start) * step if settled < end else math.nan,
            }
        )
    return rows
