"""Dynamic control allocation."""

import daqp
import numpy as np
import pytest

from bench.analysis.stability.sensitivity import Sensitivity
from bench.tools.sheet.loops import loops_of
from tests.support import entry_of, inputs_of, tank, trace

ALLOCATION = {"type": "allocation"}
GAINS = {"floor": 3.0, "coil": 1.2, "wire": 2.0}


def heater(most, price, gain, lag, delay):
    effect = {"T": {"gain": gain, "lag": lag, "delay": delay}}
    return {"min": 0, "max": most, "price": price, "effect": effect}


def heaters(**changes):
    """The cheapest is slow, and so are the changes that it can make alone."""
    inputs = {
        "floor": heater(100, 0.01, 0.2, 20, 6),
        "coil": heater(2, 1, 0.7, 5, 1.5),
        "wire": heater(9, 2, 0.4, 6, 2),
    }
    scenario = {"duration": 600, "disturbances__load__value": 5}
    return tank(**{"inputs": inputs, **scenario, **changes})


def test_each_sample_solves_the_quadratic_programme():
    setpoint = {"steps": [[10, 44], [90, 46], [120, 43], [200, 48], [260, 46]]}
    source = heaters(outputs__T__setpoint=setpoint, duration=300)
    tuning = {name: {"gain": gain, "integral_time": 9} for name, gain in GAINS.items()}
    table = ALLOCATION | {"tuning": tuning, "handover_time": 13}
    problem, signals, dt = entry_of(source, table)[0].problem, trace(source, table)[1], 0.25
    commands, errors = inputs_of(signals).T, signals["r:T"] - signals["y:T"]

    B = 1 / np.array([*GAINS.values()])
    weights = B**2 / np.array([1, 4.0**6, 3.0**6])  # the loop times are 12, 3 and 4
    W1, W2 = weights * dt / (dt + 13), weights * 13 / (dt + 13)
    limited = 0
    for k in range(1, len(errors) - 1):
        last, steady = commands[k - 1], problem.allocate(problem.gains @ commands[k - 1])
        pull = W1 * steady + W2 * last
        demand = B @ (pull / weights) + errors[k] - errors[k - 1] + dt / 9 * errors[k - 1]
        upper, lower = np.append(problem.upper, demand), np.append(problem.lower, demand)
        scale, sense = weights.min(), np.array([0, 0, 0, 5], np.intc)  # the last is an equality
        optimum, _, flag, _ = daqp.solve(
            np.diag(weights / scale), -pull / scale, B[None], upper, lower, sense, primal_tol=1e-12
        )
        assert flag == 1
        assert commands[k] == pytest.approx(optimum, abs=1e-7)
        limited += commands[k, 1] == 2 and 0 < commands[k, 2] < 9
    assert limited > 20


def test_fast_inputs_answer_first_and_the_cheap_one_is_left_with_the_load():
    row, signals = trace(heaters(), ALLOCATION)
    first = np.searchsorted(signals["time"], 10)
    assert signals["u:coil"][first] == 2
    assert signals["u:floor"][first] < 0.1
    assert inputs_of(signals)[:, -1] == pytest.approx([15, 0, 0], abs=1e-3)
    assert row["iae"] < 0.9 * trace(heaters(), {"type": "baton"})[0]["iae"]


def test_only_the_helpers_help():
    signals = trace(heaters(), ALLOCATION | {"helpers": ["wire"]})[1]
    assert signals["u:coil"].max() == 0 < signals["u:wire"].max()


def test_a_fast_cooler_does_not_work_against_a_heater():
    case = tank(inputs__cool__effect__T={"gain": -3, "lag": 2, "delay": 0.3})
    case["outputs"]["T"]["sensor"] = {"noise": 0.01}
    assert trace(case, ALLOCATION)[0]["opposing_time"] == 0
    assert trace(case, ALLOCATION | {"helpers": ["cool"]})[0]["opposing_time"] > 0


def test_a_lone_input_has_the_pi_law_and_its_margins():
    source = tank(inputs__cool=None, inputs__heat__max=90, disturbances__load__value=5)
    ours, theirs = (trace(source, {"type": kind})[1]["u:heat"] for kind in ("allocation", "baton"))
    assert ours == pytest.approx(theirs, abs=1e-9)
    case, entry = entry_of(source, ALLOCATION)
    measured = Sensitivity(case.experiment, case.problem).worst(entry)
    assert [loop["ms"] for loop in loops_of(case, entry)] == pytest.approx([measured], rel=0.01)


def test_the_integral_does_not_wind_up():
    def recovery(end):
        case = heaters(outputs__T__setpoint={"steps": [[0, 60], [end, 50]]}, duration=end + 60)
        return inputs_of(trace(case, ALLOCATION)[1])[:, -240:]

    assert np.ptp(recovery(400)[2]) > 1
    assert recovery(400) == pytest.approx(recovery(900), abs=1e-4)
