"""python-control systems as controllers mean what they mean in python-control."""

import control
import numpy as np
import pytest

import splitbench
from splitbench import InputError
from tests.support import changed, entry_of, trace

s = control.tf("s")
CASE = {
    "time_unit": "s",
    "duration": 200,
    "outputs": {"y": {"setpoint": {"steps": [[5, 1]]}, "band": 0.02}},
    "inputs": {"u": {"min": -200, "max": 200, "effect": {"y": {"gain": 2, "lag": 10, "delay": 1}}}},
}
TWO_INPUTS = {
    "time_unit": "s",
    "duration": 600,
    "step": 1,
    "outputs": {"T": {"setpoint": {"steps": [[10, 1]]}}},
    "inputs": {
        name: {"min": 0, "max": 10, "effect": {"T": {"gain": gain, "lag": 20, "delay": 2}}}
        for name, gain in (("heat", 1), ("cool", -1))
    },
}


def pid(filter_time):
    return 4.04 * (1 + 1 / (10.5 * s) + 0.476 * s / (filter_time * s + 1))


def heat_and_cool(outputs):
    signs = np.array([[1 if "heat" in name.lower() else -1] for name in outputs])
    return control.ss(0, 1, 0.1 * signs, 2 * signs, inputs="e", outputs=outputs)


def test_a_filtered_pid_scores_near_its_continuous_loop():
    # The reference is python-control's own loop, with Padé's approximation of the dead time.
    loop = pid(0.0476) * 2 / (10 * s + 1) * control.tf(*control.pade(1, 8))
    times, errors = control.step_response(control.feedback(1, loop), np.arange(0, 30, 0.005))
    continuous = np.trapezoid(np.abs(errors), times)
    assert continuous == pytest.approx(1.45, rel=0.02)
    assert trace(CASE, pid(0.0476))[0]["iae"] == pytest.approx(continuous, rel=0.06)
    assert trace(CASE | {"step": 0.005, "duration": 40}, pid(0.0476))[0]["iae"] == pytest.approx(
        1.45, rel=0.01
    )


def test_a_filter_far_faster_than_the_grid_does_not_ring():
    case = changed(CASE, step=0.1)
    _, signals = trace(case, pid(1e-4))
    after_the_kick = signals["u:u"][52:60]
    assert np.abs(np.diff(after_the_kick)).max() < 0.1


def test_the_grid_follows_a_fast_continuous_controller_or_a_note_says_so():
    case = changed(CASE, duration=4, inputs__u__effect__y={"gain": 1, "lag": 1000})
    case = changed(case, inputs__u__max=1e6, outputs__y__setpoint=1)
    fast = 5e4 * (1 + 1 / (1000 * s))  # the loop is 50 / s
    loaded, _ = entry_of(case, fast)
    assert loaded.experiment.step == 0.001
    assert "and not 0.002, to suit the added controllers" in loaded.notes[-1]
    assert trace(case, fast)[0]["iae"] == pytest.approx(1 / 50, rel=0.03)
    assert "costs its loop 14° of phase" in entry_of(case | {"step": 0.01}, fast)[0].notes[0]


def test_a_continuous_nonlinear_system_runs_and_may_edit_its_arguments():
    def output(time, state, errors, _):
        errors *= 2
        state *= 0.1
        return errors + state

    system = control.nlsys(lambda t, x, e, _: e, output, states=1, inputs=1, outputs=1)
    case = changed(CASE, duration=40, step=0.1)
    linear = trace(case, 2 + 0.1 / s)[0]["iae"]
    assert trace(case, system)[0]["iae"] == pytest.approx(linear, rel=2e-3)


@pytest.mark.parametrize("outputs", [["heat", "cool"], ["cool", "heat"], ["u_cool", "u_heat"]])
def test_outputs_go_by_name(outputs):
    # Without overshoot, the integral of the error is the final input over the integral gain.
    assert trace(TWO_INPUTS, heat_and_cool(outputs))[0]["iae"] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("outputs", "message"), [(["cool", "Heat"], "no output 'heat'.*'Heat'"), (["heat"], "alone")]
)
def test_a_name_that_does_not_fit_is_named(outputs, message):
    with pytest.raises(InputError, match=message):
        trace(TWO_INPUTS, heat_and_cool(outputs))


@pytest.mark.parametrize("prefix", ["", "e_"])
def test_errors_go_by_name(prefix):
    case = changed(CASE, step=0.5, inputs={}, outputs={})
    for number, name in enumerate("abc", 1):
        case["outputs"][name] = {"setpoint": number}
        case["inputs"][f"v{name}"] = {"min": 0, "max": 9, "effect": {name: {"gain": 1, "lag": 5}}}
    integrators = np.zeros((3, 3)), np.eye(3), 0.1 * np.eye(3), np.eye(3)
    system = control.ss(
        *integrators, inputs=[prefix + n for n in "bca"], outputs=["vb", "vc", "va"]
    )
    signals = trace(case, system)[1]
    assert [signals[f"y:{name}"][-1] for name in "abc"] == pytest.approx([1, 2, 3], rel=1e-3)


def test_the_automatic_step_divides_every_sample_time_however_it_arrives():
    quarter = control.c2d(control.tf([10, 1], [10, 0]), 0.25)
    results = [
        splitbench.run(CASE, controllers=[quarter], only=["system", "split-range"]),
        splitbench.run(CASE, controllers=[quarter], only=["split-range"]),
        splitbench.run(CASE | {"controllers": {"system": {"type": quarter}, "split-range": {}}}),
    ]
    assert {result.run["cases"][0]["step"] for result in results} == {0.05}
    assert len({result.metrics.iae[0] for result in results}) == 1
    assert results[0].metrics.iae[1] == results[2].metrics.iae[1] == pytest.approx(4.9, abs=0.05)
    assert trace(CASE, {"type": "baton", "sample_time": 1 / 3})[0]["status"] == "ok"
    with pytest.raises(InputError, match=r"dt = 0\.25, but runs every 0\.2"):
        trace(CASE | {"step": 0.2}, quarter)


@pytest.mark.parametrize(
    "lines",
    ["controller = (15 * s + 1) / (15 * s)", "pi = 1 + 1 / (15 * s)",
     "part = 1 / (15 * s)\ncontroller = 1 + part\nplant = 2 / (10 * s + 1)"],
)  # fmt: skip
def test_a_file_may_build_its_controller_from_s(tmp_path, lines):
    (tmp_path / "mine.py").write_text(f"import control\ns = control.tf('s')\n{lines}")
    row, _ = trace(CASE, tmp_path / "mine.py")
    assert row["iae"] == pytest.approx(15 / 2, rel=0.01)


def test_make_case_keeps_an_integrator_and_the_outputs_name():
    a = [[-0.03, 0.03, 0], [0.07, -0.18, 0.11], [0, 0.013, -0.013]]
    tanks = control.ss(a, [[0.01], [0], [0]], [[0, 0, 1]], 0, outputs="level")
    case = splitbench.make_case(tanks, limits=(-10, 10), outputs={"level": {"unit": "m"}})
    assert [y.name for y in case.problem.outputs] == ["level"]
    assert (case.problem.paths[0].integrators, case.problem.paths[0].stable) == (1, True)
    assert splitbench.run(case, only=["split-range"]).ok
