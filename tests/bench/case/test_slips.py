"""Easy slips in a record or a case, which would pass for a good result."""

import numpy as np
import pandas as pd
import pytest

import bench
from reports.summary.cautions import warnings
from tests.support import tank


@pytest.mark.parametrize("frozen", [0, 80])
def test_a_frozen_transmitter_is_a_fault(frozen):
    random = np.random.default_rng(0)
    output = np.round(700 + 0.3 * random.normal(size=240), 2)
    output[100 : 100 + frozen] = 700.12
    times = pd.date_range("2025-03-01", periods=240, freq="min")
    trend = pd.DataFrame({"Time": times, "P": output, "screw": np.linspace(30, 60, 240)})
    found = bench.audit(trend, output="P", setpoint=700, raises="screw").run["audit"]["faults"]
    assert any(fault["kind"] == "frozen-sensor" for fault in found) == bool(frozen)


@pytest.mark.parametrize(
    ("equipment", "reach"), [({"stages": 3}, "+3.333"), ({"min_running": 30}, "+0.")]
)
def test_the_reach_is_what_can_be_delivered(equipment, reach):
    case = tank(inputs__heat__equipment=equipment | {"available": 0.5}, disturbances=None)
    case["outputs"]["T"]["setpoint"] = 44
    assert any(f"to {reach}" in warning for warning in bench.load_case(case).warnings)


def test_splits_given_as_shares_are_refused():
    today = {"type": "split-range", "splits": {"cool": [0.5, 0], "heat": [0.5, 1]}}
    case = tank(outputs__T__range=[0, 100], controllers={"it": today | {"proportional_band": 50}})
    with pytest.raises(bench.InputError, match="Give v in %"):
        bench.run(case)


@pytest.mark.parametrize(("after", "warned"), [(9.0, False), (10.5, True)])
def test_a_tuning_that_is_worse_on_validation_says_so(after, warned):
    result = bench.tune(tank(), 1, only=["split-range"])
    rows = result.tables["tuning"]
    rows[["start_robust", "start_validation_score", "validation_score"]] = True, 10.0, after
    assert any("may not be real" in text for text in warnings(result._view().cases[0])) == warned
