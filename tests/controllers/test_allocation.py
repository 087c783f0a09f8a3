"""Dynamic control allocation."""

import daqp
import numpy as np
import pytest

from bench.analysis.stability.sensitivity import Sensitivity
from bench.tools.sheet.loops import loops_of
from controllers.allocation import meet
from tests.support import changed, entry_of, inputs_of, random_plant, tank, trace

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


def solved(weights, near, B, demand, lower, upper):
    """The u nearest to `near` for which B u is the demand."""
    sense = np.array([0] * len(B) + [5], np.intc)  # the last is an equality
    weights = weights / weights.min()
    limits = np.append(upper, demand), np.append(lower, demand)
    optimum, _, flag, _ = daqp.solve(
        np.diag(weights), -weights * near, B[None], *limits, sense, primal_tol=1e-12
    )
    assert flag == 1
    return optimum


def test_a_move_is_the_optimum_of_the_quadratic_programme():
    random, limited = np.random.default_rng(3), []
    for seed in range(8):
        case, entry = entry_of(random_plant(seed), ALLOCATION)
        controller, lower, upper = entry.controller, case.problem.lower, case.problem.upper
        B = 1 / np.array([pi.gain for pi in case.problem.tunings])
        least, most = np.sort([B * lower, B * upper], axis=0).sum(axis=1)
        for _ in range(20):
            controller.reset()
            u, shares = random.uniform(lower, upper), 10 ** random.uniform(-2, 2, len(B))
            demand = least + random.uniform(-0.1, 1.1) * (most - least)
            possible = np.clip(demand, least, most)
            optimum = solved(B**2 / shares, u, B, possible, lower - 1e-10, upper + 1e-10)
            controller.state.shares[:], controller.state.unmet = shares, demand - B @ u
            assert meet.py_func(controller.parameters, controller.state, u) == (demand == possible)
            assert u == pytest.approx(optimum, abs=1e-5)
            assert controller.state.unmet == pytest.approx(demand - possible, abs=1e-9 * abs(most))
            limited.append(np.sum((u == lower) | (u == upper)))
    assert set(limited) >= {0, 1, 2, 3, 4}


def test_each_sample_of_a_run_solves_the_programme():
    """The helpers rest inside their ranges, and have room throughout."""
    source = heaters(inputs__coil__min=-9, inputs__coil__max=9, inputs__wire__min=-9, duration=90)
    source = changed(source, inputs__coil__nominal=0, inputs__wire__nominal=0)
    tuning = {name: {"gain": gain, "integral_time": 9} for name, gain in GAINS.items()}
    table = ALLOCATION | {"tuning": tuning, "handover_time": 13}
    problem, signals, dt = entry_of(source, table)[0].problem, trace(source, table)[1], 0.25
    commands, errors = inputs_of(signals).T, signals["r:T"] - signals["y:T"]
    B = 1 / np.array([*GAINS.values()])
    weights = B**2 / np.array([(1 / 4 / 3) ** 6, 1, (3 / 4) ** 6])  # the loop times are 12, 3 and 4
    for k in range(42, len(errors) - 1):
        last, steady = commands[k - 1], problem.allocate(problem.gains @ commands[k - 1])
        near = (dt * steady + 13 * last) / (dt + 13)
        demand = B @ near + errors[k] - errors[k - 1] + dt / 9 * errors[k - 1]
        optimum = solved(weights, near, B, demand, problem.lower, problem.upper)
        assert commands[k] == pytest.approx(optimum, abs=1e-7)


def test_fast_inputs_answer_first_and_the_cheap_one_is_left_with_the_load():
    row, signals = trace(heaters(), ALLOCATION)
    first = np.searchsorted(signals["time"], 10)
    assert signals["u:coil"][first] > 0.3 and signals["u:wire"][first] > 0.3
    assert inputs_of(signals)[:, -1] == pytest.approx([15, 0, 0], abs=1e-3)
    assert row["iae"] < 0.9 * trace(heaters(), {"type": "baton"})[0]["iae"]


def test_a_small_helper_does_not_hold_back_the_input_that_it_helps():
    source = heaters(inputs__coil=heater(0.5, 1, 0.7, 0.01, 1), inputs__wire=None)
    assert (
        trace(source, ALLOCATION)[0]["iae"] < trace(source, ALLOCATION | {"helpers": []})[0]["iae"]
    )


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

    assert recovery(400)[0, -1] < 90
    assert recovery(400) == pytest.approx(recovery(900), abs=1e-4)
