"""The Smith predictor of split range and the baton."""

import numpy as np
import pytest

import bench
from bench.analysis.stability.sensitivity import Sensitivity
from bench.tools.sheet.loops import loops_of
from tests.support import entry_of, inputs_of, tank, trace

KINDS = pytest.mark.parametrize("kind", ["split-range", "baton"])
SMITH = {"smith_predictor": True}


def plant(heat, cool, **changes):
    effects = {"inputs__heat__effect__T": {"gain": 0.2, **heat}}
    return tank(**effects, inputs__cool__effect__T={"gain": -3, **cool}, **changes)


@KINDS
@pytest.mark.parametrize(("name", "step", "gain"), [("heat", 3, 0.2), ("cool", -3, -3)])
def test_the_command_is_that_of_the_loop_without_dead_time(kind, name, step, gain):
    """The PI's zero cancels the sampled lag, which leaves a geometric series."""
    lag, dt, loop_gain = 4.0, 0.25, 1.5
    case = plant(
        {"lag": lag, "delay": 6.1},
        {"lag": lag, "delay": 9},
        outputs__T__setpoint=40 + step,
        disturbances__load__value=5,
    )
    closing = -np.expm1(-dt / lag)
    rule = {"gain": loop_gain / gain, "integral_time": dt / closing}
    signals = trace(case, {"type": kind, "tuning": {name: rule}, **SMITH})[1]
    command = signals[f"u:{name}"]
    left = (1 - loop_gain * closing) ** np.arange(len(command))
    assert command == pytest.approx(step / gain * (1 + (loop_gain - 1) * left), abs=1e-9)


@KINDS
@pytest.mark.parametrize(
    "shape", [{}, {"lag": [3, 0.7], "lead": -1.2}, {"lag": 3, "lead": 0.8}], ids=str
)
def test_any_stable_effect_is_predicted_exactly(kind, shape):
    """The cooler holds the output below nominal, and then the heater above it."""
    tuning = {"heat": {"gain": 1.5, "integral_time": 2}, "cool": {"gain": -0.1, "integral_time": 2}}
    still = {"disturbances__load__value": 5}
    still["outputs__T__setpoint"] = {"steps": [[5, 37], [60, 44]]}
    commands = []
    for delays, extra in (((0, 0), {}), ((5, 7.5), SMITH)):
        case = plant(*(shape | {"delay": delay} for delay in delays), **still)
        commands.append(inputs_of(trace(case, {"type": kind, "tuning": tuning, **extra})[1]))
    assert commands[0].max(axis=1).min() > 0.9
    assert commands[1] == pytest.approx(commands[0], abs=1e-9)


@KINDS
@pytest.mark.parametrize(("lag", "delay"), [(0, 5), (1, 7.9), (2, 4), (3, 3.1)])
def test_the_default_design_saves_a_tenth_on_delay_dominant_plants(kind, lag, delay):
    case = plant({"lag": lag, "delay": delay}, {"lag": lag * 1.3, "delay": delay * 0.8})
    plain, predicting = (trace(case, {"type": kind, **extra})[0]["iae"] for extra in ({}, SMITH))
    assert predicting < 0.9 * plain


@KINDS
@pytest.mark.parametrize(
    "shape",
    [
        {"lag": 1.5},
        {"lag": [90, 1]},
        {"lag": [3, *[0.1 + n / 50 for n in range(9)]]},
        {"lag": 0.6, "integrating": True},
        {"lag": [9, 2], "lead": -2},
    ],
    ids=str,
)
def test_the_default_design_has_the_sheets_ms_and_no_offset(kind, shape):
    scale = 0.05 if "integrating" in shape else 1
    heat, cool = {"gain": 0.2 * scale, "delay": 1.3}, {"gain": -3 * scale, "delay": 3.4}
    load = {"gain": 0.5 * scale, **shape}
    source = plant(shape | heat, shape | cool, disturbances__load__effect__T=load, duration=900)
    case, entry = entry_of(source, {"type": kind, **SMITH})
    stated = [loop["ms"] for loop in loops_of(case, entry)]
    measured = Sensitivity(case.experiment, case.problem).worst(entry)
    assert 1.5 < measured <= 1.7
    assert max(stated) == pytest.approx(measured, rel=0.01)
    assert trace(source, {"type": kind, **SMITH})[1]["y:T"][-1] == pytest.approx(43, abs=1e-3)


@KINDS
def test_the_predictor_does_not_undo_feedforward(kind):
    case = plant({"lag": 5, "delay": 6}, {"lag": 5, "delay": 6}, outputs__T__setpoint=38)
    case["disturbances"]["load"]["effect"]["T"] = {"gain": 0.5, "lag": 7, "delay": 9}
    alone, fed = (
        np.abs(trace(case, {"type": kind, "feedforward": on, **SMITH})[1]["y:T"][400:] - 38).sum()
        for on in (False, True)
    )
    assert fed < 0.05 * alone


@KINDS
def test_without_dead_time_it_changes_nothing(kind):
    case = plant({"lag": 8}, {"lag": 5})
    assert trace(case, {"type": kind, **SMITH})[0]["iae"] == trace(case, {"type": kind})[0]["iae"]


@pytest.mark.parametrize(
    ("effect", "remedy"),
    [
        ({"num": [1], "den": [30, -1], "delay": 1}, "is unstable.*Leave smith_predictor out"),
        ({"gain": 1, "lag": 3, "delay": 4e4}, "160,000 samples.*sample_time of at least 0.4"),
    ],
)
def test_what_cannot_be_predicted_is_refused(effect, remedy):
    case = tank(inputs__heat__effect__T=effect, inputs__cool=None, duration=1e5)
    with pytest.raises(bench.InputError, match=remedy):
        bench.design_sheet(case | {"controllers": {"smith": {"type": "baton", **SMITH}}})
