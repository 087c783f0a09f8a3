"""The economic MPC's default weights, and the charges that it plans for."""

import numpy as np
import pytest

from bench.analysis.stability.cycles import find_cycle
from bench.analysis.stability.sensitivity import Sensitivity
from bench.errors import InputError
from tests.controllers.mpc_cases import designed, rerun, run
from tests.controllers.test_mpc_equipment import fault

ECONOMIC = {"type": "economic-mpc", "sample_time": 2}


def tank(load=-6.0, **equipment):
    element = {
        "min": 1,
        "max": 9,
        "nominal": 1,
        "price": 0.25,
        "effect": {"y": {"gain": 2, "lag": 20}},
    }
    return {
        "time_unit": "min",
        "duration": 900,
        "step": 0.5,
        "outputs": {"y": {"nominal": 40, "penalty": 1.5}},
        "inputs": {"element": element | {"equipment": equipment}},
        "disturbances": {
            "draw": {"value": {"steps": [[10, load]]}, "effect": {"y": {"gain": 1, "lag": 20}}}
        },
    }


def aware_and_blind(case, **charges):
    """Both are billed for the charges."""
    equipment = case["inputs"]["element"]["equipment"]
    blind = designed(case, **ECONOMIC)[1]
    equipment |= charges
    charged, aware = designed(case, **ECONOMIC)
    return rerun(charged, aware), rerun(charged, blind)


def test_a_slow_tank_costs_little_more_than_its_optimum():
    result = run(fault("economic-default"), type="economic-mpc", sample_time=10)
    assert 7.1 < result.metrics["total_cost"] < 7.3


@pytest.mark.parametrize("window", [0.5, 15, 60])
def test_it_lowers_a_peak_that_is_charged(window):
    aware, blind = aware_and_blind(tank(), demand_charge={"price": 60, "window": window})
    assert aware.metrics["demand_charge"] < blind.metrics["demand_charge"] - 5
    assert aware.metrics["total_cost"] < blind.metrics["total_cost"] - 3


def test_a_peak_that_is_paid_for_is_used_again():
    case = tank(demand_charge={"price": 60, "window": 15})
    case["disturbances"]["draw"]["value"] = {"steps": [[10, -12], [300, 0], [600, -6]]}
    result, free = run(case, **ECONOMIC), run(tank(), **ECONOMIC)
    assert result.y[-1] == pytest.approx(free.y[-1], abs=1e-3)


def test_it_cycles_at_about_the_cheapest_period():
    case, start_cost = tank(stages=1), 0.3
    aware, blind = aware_and_blind(case, start_cost=start_cost)
    # A sawtooth costs penalty × height² / 12, and is the slope × duty × (1 − duty) × period high.
    duty, slope = 6 / 16, 16 / 20
    period = (6 * start_cost / (1.5 / 60 * (slope * duty * (1 - duty)) ** 2)) ** (1 / 3)
    assert aware.metrics["starts"] == pytest.approx(890 / period, rel=0.25)
    assert aware.metrics["total_cost"] < 0.85 * blind.metrics["total_cost"]


def test_cycling_to_save_starts_is_not_taken_for_instability():
    case, entry = designed(tank(stages=2, start_cost=0.3), **ECONOMIC)
    free = designed(tank(stages=2), **ECONOMIC)[1]
    sensitivity = Sensitivity(case.experiment, case.problem)
    assert sensitivity.worst(entry) == pytest.approx(sensitivity.worst(free), rel=1e-3)
    assert find_cycle(entry, case.experiment, case.problem) is None


def test_a_slow_input_beside_a_fast_one_settles_on_a_wrong_model():
    case = tank()
    case["inputs"]["element"]["effect"]["y"]["delay"] = 4
    case["inputs"]["element"]["error"] = {"gain": 0.3, "delay": 0.3}
    effect = {"y": {"gain": -4, "lag": 5, "delay": 0.5}}
    case["inputs"]["fan"] = {"min": 0, "max": 3, "price": 0.3, "effect": effect}
    result = run(case, type="economic-mpc")
    assert np.ptp(result.u[-200:], axis=0).max() < 1e-3


def test_a_modulating_input_idles_through_a_short_pause():
    case = tank()
    case["disturbances"]["draw"]["value"] = {"steps": [[0, -6], [45, 3]], "period": 90}
    aware, blind = aware_and_blind(case, start_cost=2.0)
    assert (aware.metrics["starts"], blind.metrics["starts"]) == (1, 10)
    assert aware.metrics["total_cost"] < blind.metrics["total_cost"] - 10


@pytest.mark.sweep(1)
@pytest.mark.parametrize(("solver", "start_cost"), [("daqp", 0.3), ("cvxpy", 0)])
def test_other_solvers_plan_for_the_same_charges(solver, start_cost):
    charges = {"start_cost": start_cost, "demand_charge": {"price": 4, "window": 9}}
    case = tank(load=-2.0, min_running=3, **charges) | {"duration": 60}
    ours, theirs = run(case, **ECONOMIC), run(case, **ECONOMIC, solver=solver)
    assert np.ptp(ours.u) > 1
    assert ours.u == pytest.approx(theirs.u, abs=1e-4)


def test_a_solver_that_cannot_weigh_starts_is_refused():
    with pytest.raises(InputError, match="cannot plan for start costs"):
        designed(tank(start_cost=0.3), **ECONOMIC, solver="cvxpy")
