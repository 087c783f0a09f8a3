"""How the time grows with the size of the work."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import bench
from bench.casefile.case import load_case, with_entrants
from bench.speed.commands import PI_STRUCTURES
from bench.speed.loop_peers import best_time
from bench.studies.entry import design


def _room4(**keys: Any) -> dict[str, Any]:
    return {"extends": "room4", **keys}


def _run_time(label: str, source: Mapping[str, Any]) -> float:
    (case,) = with_entrants([load_case(source)], (), [label])
    return best_time(partial(design(case, case.entrants[0]).run, case.experiment), 0.5)


def _sampling_time(samples: int) -> float:
    return best_time(partial(bench.robustness, "room4", samples, only=PI_STRUCTURES), 0)


def growth_rows() -> list[dict[str, Any]]:
    """room4 as it is, and with ten times as much of one thing."""
    inputs = load_case("room4").definition["inputs"]
    copies = {f"{name}{n}": u for name, u in inputs.items() for n in range(9)}
    forty = _room4(inputs=copies, controllers={"multi-setpoint": False})
    slow = {"T": {"gain": 1, "lag": 15, "delay": 60}}
    sizes = [
        ("duration", "split-range", _room4(duration=4000)),
        ("duration", "mpc", _room4(duration=4000)),
        ("longest dead time", "split-range", _room4(disturbances={"ambient": {"effect": slow}})),
        ("inputs", "split-range", forty),
        ("inputs", "baton-reset", forty),
        ("inputs", "mpc", forty),
        ("horizon", "mpc", _room4(controllers={"mpc": {"horizon": 1000}})),
    ]
    times = [
        (what, label, _run_time(label, _room4()), _run_time(label, case))
        for what, label, case in sizes
    ]
    times.append(
        ("samples (from 100)", "the PI structures", _sampling_time(100), _sampling_time(1000))
    )
    return [
        {
            "ten times the": what,
            "for": label,
            "usual_ms": 1e3 * usual,
            "larger_ms": 1e3 * larger,
            "ratio": larger / usual,
        }
        for what, label, usual, larger in times
    ]
