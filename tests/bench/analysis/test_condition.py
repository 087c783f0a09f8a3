"""What `tune` asks of a controller, against poles and frequency responses."""

import itertools

import control
import numpy as np
import pytest

from bench.analysis.stability.condition import Condition
from controllers import Controller
from tests.bench.analysis.test_stability import runaway
from tests.support import changed, entry_of, tank, trace

GAIN, INTEGRAL_TIME = 0.2, 30


def stable(lag, delay, controller_gain):
    plant = control.tf(GAIN, [lag, 1]) * control.tf(*control.pade(delay, 10))
    controller = controller_gain * control.tf([INTEGRAL_TIME, 1], [INTEGRAL_TIME, 0])
    return bool((control.feedback(plant * controller).poles().real < 0).all())


@pytest.mark.parametrize(
    ("lag", "delay", "controller_gain", "gain_error", "delay_error", "met"),
    [
        # Dead time dominates, so the loop bears more of it, but little more gain.
        (1.5, 6, 4.2, 0.7, 0.0, False),
        (1.5, 6, 4.2, 0.0, 0.7, True),
        # The lag dominates. Either error alone is borne, unless it is large.
        (20, 3, 36, 0.0, 0.9, False),
        (20, 3, 36, 0.3, 0.0, True),
        (20, 3, 36, 0.3, 0.35, False),
    ],
)
def test_each_error_acts_on_its_own_parameter(
    lag, delay, controller_gain, gain_error, delay_error, met
):
    corners = itertools.product((-gain_error, gain_error), (-delay_error, delay_error))
    assert all(stable(lag, delay * (1 + d), controller_gain * (1 + g)) for g, d in corners) == met

    source = tank(
        duration=400,
        inputs__cool=None,
        disturbances=None,
        inputs__heat__effect__T={"gain": GAIN, "lag": lag, "delay": delay},
        tune={"gain_error": gain_error, "delay_error": delay_error},
    )
    tuning = {"heat": {"gain": controller_gain, "integral_time": INTEGRAL_TIME}}
    case, entry = entry_of(source, {"type": "split-range", "tuning": tuning})
    assert Condition(case, float("inf")).otherwise_met(entry, turns=0) == met


@pytest.mark.parametrize(("load", "met"), [(8, True), (20, False)])
def test_an_unstable_plant_must_still_be_held_after_the_run(load, met):
    late = changed(runaway(load), disturbances__heat__value={"steps": [[95, load]]})
    case, entry = entry_of(late, "baton-reset")
    assert entry.run(case.experiment).status == "ok"
    assert Condition(case, float("inf")).otherwise_met(entry, turns=0) == met


@pytest.mark.parametrize(("gain_error", "met"), [(0.1, True), (0.5, False)])
def test_too_little_gain_loses_an_unstable_plant(gain_error, met):
    plant = control.tf(GAIN, [20, -1]) * control.tf(*control.pade(0.5, 5))
    loop = plant * 8 * control.tf([INTEGRAL_TIME, 1], [INTEGRAL_TIME, 0])
    poles = [control.feedback(loop * (1 + side * gain_error)).poles() for side in (-1, 1)]
    assert [(each.real < 0).all() for each in poles] == [met, True]

    source = tank(
        duration=600,
        inputs__cool=None,
        disturbances=None,
        outputs__T__setpoint=40.3,
        inputs__heat__nominal=25,
        inputs__heat__effect__T={"num": [GAIN], "den": [20, -1], "delay": 0.5},
        tune={"gain_error": gain_error, "delay_error": 0},
    )
    tuning = {"heat": {"gain": 8, "integral_time": INTEGRAL_TIME}}
    case, entry = entry_of(source, {"type": "split-range", "tuning": tuning})
    assert Condition(case, float("inf")).otherwise_met(entry, turns=0) == met


@pytest.mark.parametrize(("rate_limit", "met"), [(100, True), (0.5, False)])
def test_a_cycle_that_ms_cannot_show_misses_the_condition(rate_limit, met):
    source = tank(
        duration=2000,
        inputs__cool=None,
        disturbances=None,
        inputs__heat__nominal=25,
        inputs__heat__actuator={"rate_limit": rate_limit},
        inputs__heat__effect__T={"gain": 0.02, "integrating": True, "delay": 1.5},
    )
    case, entry = entry_of(source, "split-range")
    row, signals = trace(source, "split-range")
    assert (np.ptp(signals["y:T"][-1000:]) < 0.01) == met
    condition = Condition(case, 2.0)
    assert condition.sensitivity.worst(entry) < 2
    assert condition.otherwise_met(entry, row["reversals"]) == met


def peak_sensitivity(controller_gain, delay, *lags):
    s = 1j * np.geomspace(0.005, 20, 3000)
    loop = controller_gain * (1 + 1 / (INTEGRAL_TIME * s)) * GAIN * np.exp(-delay * s)
    return 1 / np.abs(1 + loop / np.prod([lag * s + 1 for lag in lags], axis=0)).min()


@pytest.mark.slow
def test_ms_on_a_nonlinear_model_includes_the_sensors_lag():
    lag = control.nlsys(lambda t, x, u, params: (GAIN * u - x) / 20, None, inputs=1, states=1)
    source = {
        "time_unit": "min",
        "duration": 200,
        "step": 0.05,
        "plant": {"model": lag, "delays": {"u": 1}},
        "outputs": {"y": {"setpoint": 2, "sensor": {"lag": 4}}},
        "inputs": {"u": {"min": 0, "max": 50}},
    }
    tuning = {"u": {"gain": 30, "integral_time": INTEGRAL_TIME}}
    case, entry = entry_of(source, {"type": "split-range", "tuning": tuning})
    expected = peak_sensitivity(30, 1, 20, 4)
    assert Condition(case, 2.0).sensitivity.worst(entry) == pytest.approx(expected, rel=0.02)


def test_ms_is_the_worst_of_all_outputs():
    gains = np.array([8, 30])

    class TwoLoops(Controller):
        def reset(self):
            self.integrals = np.zeros(2)

        def step(self, now):
            errors = now.setpoints - now.measurements
            self.integrals += errors * self.problem.sample_time / INTEGRAL_TIME
            return gains * (errors + self.integrals)

    effect = {"gain": GAIN, "lag": 20, "delay": 3}
    source = {
        "time_unit": "min",
        "duration": 200,
        "step": 0.1,
        "outputs": {name: {"setpoint": 1} for name in "ab"},
        "inputs": {
            f"u{y}": {"min": -50, "max": 50, "nominal": 0, "effect": {y: effect}} for y in "ab"
        },
    }
    case, entry = entry_of(source, TwoLoops)
    expected = peak_sensitivity(gains[1], 3.05, 20)
    assert Condition(case, 2.0).sensitivity.worst(entry) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("pole", "controller_gain"), [(0.05, 8), (0.05, 20), (0, 1), (0, 0.2)])
def test_ms_waits_for_a_loop_that_is_far_slower_than_the_usual_tuning(pole, controller_gain):
    effect = {"num": [GAIN / 20], "den": [1, -pole], "delay": 0.5}
    source = tank(
        inputs__cool=None,
        disturbances=None,
        outputs__T__setpoint=40.3,
        inputs__heat__nominal=25,
        inputs__heat__effect__T=effect,
    )
    tuning = {"heat": {"gain": controller_gain, "integral_time": INTEGRAL_TIME}}
    case, entry = entry_of(source, {"type": "split-range", "tuning": tuning})
    s = 1j * np.geomspace(1e-3, 10, 4000)
    loop = controller_gain * (1 + 1 / (INTEGRAL_TIME * s)) * GAIN / 20 / (s - pole)
    expected = 1 / np.abs(1 + loop * np.exp(-0.625 * s)).min()
    assert Condition(case, 2.0).sensitivity.worst(entry) == pytest.approx(expected, rel=0.03)
