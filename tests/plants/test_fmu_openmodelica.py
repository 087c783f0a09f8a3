"""An FMU that OpenModelica builds from Room.mo, against the same equations in Python."""

import shutil
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.optimize import fsolve

import splitbench
from bench.case.case import load_case
from tests.support import changed, trace

pytest.importorskip("fmpy")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica's omc is not found"),
]

SCRIPT = 'loadFile("Room.mo"); buildModelFMU(Room, fmuType="me_cs"); getErrorString();'


def rates(t, x, u, params):
    """Per minute."""
    (air, wall, radiator, sensor), (valve, fan, outside) = x, u
    heat = 40 * max(radiator - air, 0.0) ** 1.3
    return [
        60 * (heat + 500 * (wall - air) + 300 * fan * (outside - air)) / 2e5,
        60 * (500 * (air - wall) + 150 * (outside - wall)) / 2e6,
        60 * (400 * valve * (333.15 - radiator) - heat) / 5e4,
        60 * (air - sensor) / 0.05,
    ]


REST = fsolve(lambda x: rates(0, x, (0.3, 0, 278.15), {}), [295, 290, 315, 295])
CASE = {
    "time_unit": "min",
    "duration": 600,
    "step": 0.5,
    "outputs": {"T": {"nominal": REST[0], "setpoint": {"steps": [[30, 297], [300, 292]]}}},
    "inputs": {"valve": {"min": 0, "max": 1, "nominal": 0.3}, "fan": {"min": 0, "max": 1}},
    "disturbances": {"outside": {"nominal": 278.15, "value": {"steps": [[150, 284]]}}},
    "tuning": {"valve": {"closed_loop_time": 10}, "fan": {"closed_loop_time": 10}},
}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modelica")
    shutil.copy(Path(__file__).with_name("Room.mo"), folder)
    (folder / "build.mos").write_text(SCRIPT)
    said = subprocess.check_output(["omc", "build.mos"], cwd=folder, text=True)
    assert (folder / "Room.fmu").is_file(), said
    return changed(CASE, plant={"fmu": str(folder / "Room.fmu"), "variables": {"T": "measured"}})


def in_python(**plant):
    model = control.nlsys(rates, lambda t, x, u, params: x[3], inputs=3, outputs=1, states=4)
    return changed(CASE, plant={"model": model, "initial_state": REST, **plant})


@pytest.mark.parametrize("controller", ["split-range", "baton-reset", "mpc"])
def test_model_exchange_scores_as_the_equations(room, controller):
    ours, theirs = (trace(case, controller)[0]["iae"] for case in (room, in_python()))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_dead_time_inside_is_simulated_and_reaches_the_designs(room):
    inside = load_case(changed(room, plant__parameters={"way": 1}))
    assert 10 <= inside.problem.paths[0].delay < 13
    plants = inside.experiment.plant, load_case(in_python(delays={"valve": 10})).experiment.plant
    runs, opened = [plant.sampled(0.1) for plant in plants], np.array([0.8, 0.0, 278.15])
    ours, theirs = ([run.advance(opened)[0] for _ in range(600)] for run in runs)
    assert ours == pytest.approx(theirs, abs=0.01)


def test_its_euler_steps_are_shortened(room):
    slow_sensor = changed(room, plant__parameters={"sensor_lag": 60})
    cases = slow_sensor, changed(slow_sensor, plant__interface="co-simulation")
    pi = {"gain": 0.2, "integral_time": 30}
    table = {"type": "baton", "tuning": {"valve": pi, "fan": pi | {"gain": -0.5}}}
    exchanged, stepped = (trace(case, table)[0]["iae"] for case in cases)
    assert stepped == pytest.approx(exchanged, rel=5e-3)


def test_a_broken_assertion_is_a_failed_row(room):
    frost = changed(room, disturbances__outside__value={"steps": [[10, 100]]})
    (row,) = splitbench.run(frost, only=["split-range"]).tables["metrics"].to_dict("records")
    assert row["status"] == "diverged"
    assert "Room.fmu" in row["message"]
