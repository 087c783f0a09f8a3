"""The warning that a load lies beyond what the inputs can cover."""

import numpy as np

from bench.loop.experiment import Experiment
from plants.dynamics.linear import LinearPlant
from plants.dynamics.path import balancing_gains


def beyond_reach(experiment: Experiment, time_unit: str) -> list[str]:
    """At steady state, for the first output of a linear plant."""
    plant, schedule = experiment.plant, experiment.schedule
    if not isinstance(plant, LinearPlant):
        return []
    inputs, output = plant.variables.inputs, plant.variables.outputs[0]
    paths = [plant.path(0, source) for source in range(len(plant.variables.source_names))]
    if not all(path.stable for path in paths):
        return []
    integrators, gains = balancing_gains(paths)
    lowest, highest = np.zeros((2, len(schedule.values)))
    for u, gain in zip(inputs, gains, strict=False):
        column = experiment.extras.get(f"available:{u.name}")
        limits = u.limits(schedule.values[:, column]) if column else (u.min, u.max)
        ends = [gain * (limit - u.nominal) for limit in limits]
        lowest, highest = lowest + np.minimum(*ends), highest + np.maximum(*ends)

    nominal_loads = plant.variables.source_nominals[len(inputs) :]
    loads = schedule.values[:, experiment.columns[1]] - nominal_loads
    asked = (schedule.values[:, 0] - output.nominal) * (integrators == 0)
    demand = asked - loads @ gains[len(inputs) :]
    excess = np.maximum(demand - highest, lowest - demand)
    working = np.abs(gains[: len(inputs)]) @ [u.working_range for u in inputs]
    beyond = excess > 1e-9 * working
    if not beyond.any():
        return []
    worst, share = np.argmax(excess), np.diff(schedule.starts)[beyond].sum() / schedule.n_steps
    unit = f" {output.unit}".rstrip() + (f" per {time_unit}" if integrators else "")
    return [
        f"For {100 * share:.3g} % of the run the load lies beyond what the inputs can "
        f"cover. At {schedule.starts[worst] * experiment.step:.10g} {time_unit} they would have to "
        f"change {output.name} by {demand[worst]:+.4g}{unit}, and their range is "
        f"{lowest[worst] + 0:+.4g} to {highest[worst] + 0:+.4g}."
    ]
