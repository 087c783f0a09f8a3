"""What the studies take, beside a plain run and beside python-control."""

from collections.abc import Callable
from functools import partial
from typing import Any

import control
import numpy as np

import bench
from bench.case.case import Case, load_case, with_entrants
from bench.case.entry import design
from bench.speed.loop_peers import best_times

_FIVE = {  # gain, lag, dead time and price
    "chiller": (-0.09, 6, 1.5, 0.05),
    "water": (-0.06, 12, 2, 0.01),
    "waste": (0.04, 15, 3, 0.002),
    "steam": (0.12, 9, 2, 0.04),
    "electric": (0.07, 4, 1, 0.06),
}
FIVE_INPUTS = {
    "time_unit": "min",
    "duration": 400,
    "outputs": {"T": {"nominal": 20, "penalty": 1, "setpoint": {"steps": [[10, 22], [250, 19]]}}},
    "inputs": {
        name: {
            "min": 0,
            "max": 100,
            "price": price,
            "effect": {"T": {"gain": gain, "lag": lag, "delay": delay}},
        }
        for name, (gain, lag, delay, price) in _FIVE.items()
    },
    "disturbances": {
        "load": {
            "value": {"steps": [[80, -14], [170, 9], [320, 2]]},
            "effect": {"T": {"gain": 1, "lag": 14, "delay": 3}},
        }
    },
}
_COARSE = {"extends": "room4", "step": 0.5}
#: The study, the case, the controller's label, and the evaluations or samples.
WORKLOADS: dict[str, tuple[Callable[..., Any], Any, str, int]] = {
    "tune, MPC, five inputs": (bench.tune, FIVE_INPUTS, "mpc", 200),
    "tune, baton, five inputs": (bench.tune, FIVE_INPUTS, "baton-reset", 200),
    "robustness, split range, step 0.5": (bench.robustness, _COARSE, "split-range", 2000),
    "robustness, the mixer's structure A": (bench.robustness, "mixer", "A", 200),
}


def study_rows() -> list[dict[str, Any]]:
    rows = []
    for work, (study, source, label, count) in WORKLOADS.items():
        (case,) = with_entrants([load_case(source)], (), [label])
        run = partial(design(case, case.entrants[0]).run, case.experiment)
        peers: dict[str, Callable[[], object]] = {"one_run_ms": run}
        if study is bench.tune:
            peers["python_control_ms"] = partial(_linear_evaluation, case)
        whole, *times = best_times([partial(study, case, count), *peers.values()], 3.0)
        beside = {name: 1e3 * time for name, time in zip(peers, times, strict=True)}
        rows.append({"work": work, "count": count, "ms_each": 1e3 * whole / count, **beside})
    return rows


def _linear_evaluation(case: Case) -> None:
    """Less than a tuning does: each PI loop's Ms, and one loop's run without limits or noise."""
    step, n_steps = case.experiment.step, case.experiment.schedule.n_steps
    for (gain, lag, delay, _), pi in zip(_FIVE.values(), case.problem.tunings, strict=True):
        plant = control.tf(gain, [lag, 1]) * control.tf(*control.pade(delay, 4))
        law = control.tf([pi.gain, pi.integral_gain], [1, 0])
        sensitivity = control.feedback(1, plant * law)
        sensitivity.frequency_response(np.geomspace(1e-2, 1e2, 300)).magnitude.max()
    control.forced_response(sensitivity, step * np.arange(n_steps), 1.0)
