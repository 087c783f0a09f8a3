"""The choice of a model, on plants that SciPy simulates. SPLITBENCH_FITS=200 runs the long one."""

import os

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from plants.fitting.estimate import Signals, estimate
from plants.fitting.feedback import find_feedback
from plants.fitting.screening import screened_estimate

FITS = int(os.environ.get("SPLITBENCH_FITS", 6))
TIMES = np.arange(240.0)
PULSE = 40 + 10.0 * ((TIMES >= 30) & (TIMES < 130))


def response(values, numerator, denominator, delay):
    top, bottom, _ = cont2discrete((numerator, denominator), 1.0)
    return lfilter(np.append(np.zeros(delay), top), bottom, values - values[0])


def fitted(times, inputs, output):
    return estimate(Signals(times, inputs, output))


def screen(times, inputs, output):
    return screened_estimate(Signals(times, inputs, output))


def noise(rng, spread, pole=0.0):
    white = rng.normal(0, spread * np.sqrt(1 - pole**2), len(TIMES) + 500)
    return lfilter([1], [1, -pole], white)[500:]


def random_test(rng):
    """A step, a pulse or a doublet on a first-order plant, with a response of 1."""
    first, second, third = rng.integers(20, 50), rng.integers(100, 130), rng.integers(170, 200)
    levels = [(1, 1, 1), (1, 0, 0), (1, -1, 0)][rng.integers(3)]
    values = 40 + 10.0 * np.select([third <= TIMES, second <= TIMES, first <= TIMES], levels[::-1])
    gain = rng.choice([-0.1, 0.1])
    return values, gain, response(values, [gain], [rng.uniform(6, 30), 1], rng.integers(0, 9))


@pytest.mark.slow
def test_the_gain_is_within_two_standard_errors_under_drift_and_coloured_noise():
    misses, errors = [], []
    for seed in range(FITS):
        rng = np.random.default_rng(seed)
        values, gain, clean = random_test(rng)
        drift = rng.uniform(-0.6, 0.6) * TIMES / TIMES[-1]
        coloured = noise(rng, rng.uniform(0.01, 0.06), rng.uniform(0.5, 0.97)) + noise(rng, 0.01)
        (effect,) = fitted(TIMES, values[None], 20 + clean + drift + coloured).effects
        errors.append(effect.standard_errors["gain"] / abs(gain))
        misses.append(abs(effect.gain / gain - 1) / errors[-1])
    within = np.mean(np.array(misses) <= 2)
    print(f"{within:.1%} within 2; median {np.median(misses):.2f}; error {np.median(errors):.1%}")
    assert within >= (0.85 if FITS >= 200 else 0.65)  # a few fits cannot show the share itself
    assert np.median(misses) > 0.3  # vast errors would pass too; exact ones give 0.67


def test_clean_tests_gain_nothing():
    for seed in range(FITS):
        rng = np.random.default_rng(1000 + seed)
        values, gain, clean = random_test(rng)
        output = np.round(20 + clean + noise(rng, rng.choice([0, 0.005, 0.02])), 3)
        screened = screen(TIMES, values[None], output)
        (effect,) = screened.estimate.effects
        extras = (screened.estimate.drift, effect.second_lag, effect.lead, effect.integrating)
        assert (*extras, effect.undetermined, effect.start) == (0, 0, 0, False, (), "at rest"), seed
        assert not ((screened.wild | screened.clipped).any() or screened.starts_at_limit), seed
        assert effect.gain == pytest.approx(gain, rel=0.03)


@pytest.mark.parametrize(
    ("numerator", "denominator", "drift", "expected"),
    [
        ([0.4], [300, 40, 1], 0, {"gain": 0.4, "lag": 30, "second_lag": 10}),
        ([0.4], [300, 40, 1], 0.004, {"gain": 0.4, "lag": 30, "second_lag": 10}),
        ([0.4], [20, 1], -0.05, {"gain": 0.4, "lag": 20}),
        ([-6, 0.4], [125, 30, 1], 0, {"gain": 0.4, "lag": 25, "second_lag": 5, "lead": -15}),
        ([24, 0.4], [125, 30, 1], 0, {"gain": 0.4, "lag": 25, "second_lag": 5, "lead": 60}),
        ([-0.005], [1, 0], 0, {"gain": -0.005, "integrating": True}),
        ([0.005], [1, 0], -0.02, {"gain": 0.005, "integrating": True}),
        ([0.005], [15, 1, 0], 0, {"gain": 0.005, "integrating": True, "lag": 15}),
        ([-0.15, 0.005], [8, 1, 0], 0, {"gain": 0.005, "integrating": True, "lag": 8, "lead": -30}),
    ],
)
def test_each_kind_of_plant_gets_its_own_model(numerator, denominator, drift, expected):
    output = 20 + response(PULSE, numerator, denominator, 4) + drift * TIMES
    found = fitted(TIMES, PULSE[None], output + noise(np.random.default_rng(1), 0.01))
    (effect,) = found.effects
    expected = {"lag": 0, "second_lag": 0, "lead": 0, "integrating": False} | expected
    assert {name: getattr(effect, name) for name in expected} == pytest.approx(expected, rel=0.05)
    assert (effect.delay, effect.start) == (pytest.approx(4, abs=0.4), "at rest")
    assert found.drift == pytest.approx(drift, rel=0.05)


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ([70], 85.0),
        ([0, 239], 0.0),
        (range(90, 102), 0.0),
        ([150, 151], 26.0),
        (range(35, 42), 23.5),
    ],
)
def test_error_values_are_found_and_left_out(rows, value):
    output = 20 + response(PULSE, [0.4], [20, 1], 4) + noise(np.random.default_rng(2), 0.03)
    output[list(rows)] = value
    screened = screen(TIMES, PULSE[None], output)
    assert np.flatnonzero(screened.wild).tolist() == list(rows)
    assert screened.estimate.effects[0].gain == pytest.approx(0.4, rel=0.01)


def test_a_dropout_of_the_input_is_told_from_a_real_one():
    logged = np.where(TIMES == 80, 0, PULSE)
    for real in (PULSE, logged):
        output = response(real, [0.4], [20, 1], 4) + noise(np.random.default_rng(2), 0.03)
        screened = screen(TIMES, logged[None], output)
        assert np.array_equal(screened.blips[0], real != logged)
        assert screened.estimate.effects[0].gain == pytest.approx(0.4, rel=0.01)


def test_a_start_below_the_range_of_the_sensor_is_noticed():
    values = 10.0 * (TIMES >= 30)
    output = response(values, [0.4], [30, 1], 4) + noise(np.random.default_rng(2), 0.03)
    assert screen(TIMES, values[None], output.clip(1)).starts_at_limit


def test_short_pulses_are_no_error_values():
    values = 1.0 * (TIMES % 40 == 20)
    output = response(values, [5], [0.6, 1], 2) + noise(np.random.default_rng(3), 0.01)
    screened = screen(TIMES, values[None], output)
    assert not screened.wild.any()
    assert screened.estimate.effects[0].gain == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("gain", [0.4, -0.4])
def test_a_sensor_at_either_limit_is_left_out(gain):
    output = response(PULSE, [gain], [20, 1], 4) + noise(np.random.default_rng(4), 0.03)
    screened = screen(TIMES, PULSE[None], output.clip(-3, 3))
    assert np.array_equal(screened.clipped, np.abs(output) >= 3)
    assert screened.estimate.effects[0].gain == pytest.approx(gain, rel=0.02)


def closed_loop(setpoints, seed):
    rng = np.random.default_rng(seed)
    load, sensor = noise(rng, 0.5, 0.95), noise(rng, 0.03)
    values, output, state, integral = np.zeros(240), np.zeros(240), 0.0, 0.0
    for row in range(240):
        output[row] = state + sensor[row]
        integral += (setpoints[row] - output[row]) / 12
        values[row] = 3 * (setpoints[row] - output[row] + integral)
        state += (0.5 * (values[row - 2] + load[row]) - state) * -np.expm1(-1 / 12)
    return values.round(2), output.round(2)


@pytest.mark.parametrize("seed", range(3))
def test_feedback_is_told_from_a_test(seed):
    routine, stepped = (
        find_feedback(TIMES, *closed_loop(r, seed)) for r in (0 * TIMES, PULSE / 4 - 10)
    )
    assert (routine.plant_sign, routine.is_excited) == (1, False)
    assert (stepped.plant_sign, stepped.is_excited) == (1, True)
    rng = np.random.default_rng(seed)
    for values in (noise(rng, 1), noise(rng, 1, 0.9), np.sin(TIMES / 9) + np.sin(TIMES / 4)):
        output = response(values, [2], [5, 1], seed) + noise(rng, 0.01)
        assert not getattr(find_feedback(TIMES, values, output), "is_clear", False)
