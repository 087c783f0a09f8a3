"""Ms is the same whether a run is rewound or run again, and whatever was measured before."""

import numpy as np
import pytest

from bench.analysis.stability.sensitivity import Sensitivity
from bench.analysis.stability.swings import ending_of
from bench.loop.run import Run
from tests.support import entry_of, tank

VALVE = {"inputs__heat__equipment": {"characteristic": "equal-percentage"}}


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ({"type": "baton", "derivative_time": 0.4}, {"outputs__T__sensor": {"lag": 0.7}}),
        ({"type": "split-range", "smith_predictor": True}, VALVE),
        ({"type": "mpc"}, {}),
        ({"type": "sequenced-mpc"}, {}),
    ],
)
def test_a_rewound_run_gives_the_ms_of_fresh_runs(table, changes, monkeypatch):
    case, entry = entry_of(tank(**changes), table)
    starts, reset = [], entry.controller.reset
    monkeypatch.setattr(entry.controller, "reset", lambda: starts.append(reset()))

    def peaks(order):
        sensitivity = Sensitivity(case.experiment, case.problem)
        return [sensitivity.at(entry, load) for load in sensitivity.loads[::order]][::order]

    rewound = peaks(1)
    assert len(starts) == 1
    assert all(1.05 < peak < 4 for peak in rewound)
    assert peaks(-1) == rewound
    monkeypatch.setattr(Run, "changing", lambda run, law: [])
    assert peaks(1) == pytest.approx(rewound, rel=1e-6)


def test_an_ending_tells_a_swing_from_a_drift():
    drift, swing = np.arange(9.0), [0, 0, 0, 1, 7, 3, 5, 6, 4]
    signals = np.array([drift, swing, np.full(9, 3.0)])
    assert ending_of(signals[:1], np.array([2.0])) == (4, 1, 0, 0, 0, 0)
    assert ending_of(signals, np.array([100.0, 0.5, 1.0])) == (14, 4, 8, 2, 8, 3)
