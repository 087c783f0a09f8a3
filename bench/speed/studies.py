"""What the studies take, against a single run of the same controller."""

from collections.abc import Callable
from functools import partial
from typing import Any

import bench
from bench.case.case import load_case, with_entrants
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
_DEFAULT_SOLVER = load_case("room4").definition["controllers"]["mpc"] | {"solver": "active-set"}
#: The study, the case, the controller's label, and the evaluations or samples.
WORKLOADS: dict[str, tuple[Callable[..., Any], Any, str, int]] = {
    "tune, MPC, five inputs": (bench.tune, FIVE_INPUTS, "mpc", 200),
    "robustness, room4's MPC, active-set, step 0.5": (
        bench.robustness,
        _COARSE | {"controllers": {"mpc": _DEFAULT_SOLVER}},
        "mpc",
        500,
    ),
    "robustness, split range, step 0.5": (bench.robustness, _COARSE, "split-range", 2000),
    "robustness, the mixer's structure A": (bench.robustness, "mixer", "A", 200),
    "robustness, split range, 4 million steps": (
        bench.robustness,
        {"extends": "room4", "step": 1e-4},
        "split-range",
        10,
    ),
}


def study_rows() -> list[dict[str, Any]]:
    rows = []
    for work, (study, source, label, count) in WORKLOADS.items():
        (case,) = with_entrants([load_case(source)], (), [label])
        single = partial(design(case, case.entrants[0]).run, case.experiment)
        whole, run = best_times([partial(study, case, count), single], 3.0)
        each = {"count": count, "ms_each": 1e3 * whole / count, "one_run_ms": 1e3 * run}
        rows.append({"work": work, **each, "ratio": whole / count / run})
    return rows
