"""Announced setpoints: who is told, and what the MPCs make of them."""

import numpy as np
import pytest

import bench
from bench.loop.simulate import simulate
from bench.tools.learning.observation import ObservationBuilder, ObservationSpec
from controllers import Controller
from tests.controllers.mpc_cases import built_in, designed, rerun, run, two_outputs


def pipe(announced=True):
    """Its dead times are three times its lags."""

    def valve(gain, delay, price):
        effect = {"y": {"gain": gain, "lag": delay / 3, "delay": delay}}
        return {"min": 0, "max": 10, "price": price, "effect": effect}

    setpoint = {"steps": [[61, 23], [152.5, 19], [243, 27], [330, 21]]}
    return {
        "time_unit": "min",
        "duration": 400,
        "step": 0.25,
        "outputs": {
            "y": {"nominal": 20, "penalty": 2, "setpoint": setpoint, "announced": announced}
        },
        "inputs": {
            "hot": valve(0.5, 6, 0.01),
            "steam": valve(0.8, 4.5, 0.05),
            "cold": valve(-0.7, 7.5, 0.02),
        },
    }


@pytest.mark.parametrize("kind", ["mpc", "sequenced-mpc", "economic-mpc"])
def test_preview_halves_the_iae(kind):
    told, untold = (run(pipe(announced), type=kind, sees="forecast") for announced in (True, False))
    assert told.metrics["iae"] < 0.5 * untold.metrics["iae"]
    assert told.y[-1] == pytest.approx(untold.y[-1], abs=0.01)


@pytest.mark.parametrize("sees", ["feedback", "disturbance"])
def test_it_changes_nothing_for_another_class(sees):
    assert run(pipe(), sees=sees).u.tobytes() == run(pipe(False), sees=sees).u.tobytes()


def test_an_mpc_that_is_not_told_says_why():
    blind, told = (designed(pipe(), sees=sees)[1].controller for sees in ("feedback", "forecast"))
    assert 'sees = "forecast"' in blind.notes[0]
    assert not told.notes


@pytest.mark.slow
def test_the_compiled_loop_python_and_cvxpy_agree():
    case = pipe() | {"duration": 170}
    ours = run(case, sees="forecast")
    stepped = rerun(*designed(case, sees="forecast"), through_python=True)
    assert ours.u.tobytes() == stepped.u.tobytes()
    assert ours.u == pytest.approx(run(case, sees="forecast", solver="cvxpy").u, abs=1e-4)


def test_switched_equipment_starts_ahead_of_the_step():
    case = pipe()
    case["inputs"]["hot"]["equipment"] = {"stages": 5, "min_on_time": 8}
    result = run(case, sees="forecast")
    assert result.u[: 4 * 58, 0].max() > 0
    assert result.metrics["iae"] < 0.6 * run(case).metrics["iae"]


@pytest.mark.slow
def test_the_nonlinear_mpc_moves_ahead_of_the_step():
    case = built_in("ventilated-room")
    name, output = next(iter(case["outputs"].items()))
    step = {"steps": [[case["duration"] / 20, output["nominal"] + 0.3]]}
    told, untold = (
        run(
            case
            | {"duration": case["duration"] / 10}
            | {"outputs": {name: output | {"setpoint": step, "announced": announced}}},
            type="nonlinear-mpc",
            sees="forecast",
        )
        for announced in (True, False)
    )
    assert told.metrics["iae"] < 0.9 * untold.metrics["iae"]


class Listener(Controller):
    def step(self, now):
        self.first = getattr(self, "first", now)
        return now.previous


def first_sample(sees):
    definition = two_outputs(0.0, setpoint={"steps": [[20, 310]]}) | {"duration": 40}
    definition["outputs"]["a"] |= {"setpoint": {"steps": [[10, 6]]}, "announced": True}
    case = bench.load_case(definition)
    listener = Listener(case.problem)
    listener.sees = sees
    simulate(case.experiment, listener, 4)
    return case.problem, listener.first


def test_a_users_controller_is_told_only_what_is_announced():
    problem, now = first_sample("forecast")
    assert now.forecast_setpoints([0, 9.75, 10, 99]).tolist() == [[5, 300]] * 2 + [[6, 300]] * 2
    assert now.forecast_setpoints(30).tolist() == [6, 300]
    builder = ObservationBuilder(problem, ObservationSpec("forecast", 1, (30.0,)))
    seen = dict(zip(builder.names, builder(now), strict=True))
    assert seen["r:a(+30)"] == 6
    assert "r:b(+30)" not in seen
    with pytest.raises(AttributeError, match='sees = "forecast"'):
        first_sample("disturbance")[1].forecast_setpoints(np.array([30]))
