import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from plants.fitting.estimate import Signals, estimate
from plants.fitting.response import Moves


def closed_form(times, values, gain, lag, delay, before=None):
    """A sum of step responses, one for each move."""
    sizes = np.diff(values, prepend=values[0] if before is None else before)
    since = np.maximum(times[:, None] - times[sizes != 0] - delay, 0)
    return gain * (1 - np.exp(-since / lag)) @ sizes[sizes != 0]


def held(times, start, *steps):
    values = np.full(len(times), float(start))
    for time, value in steps:
        values[times >= time] = value
    return values


def parameters(effect):
    return effect.gain, effect.lag, effect.delay


def fitted(times, inputs, output):
    return estimate(Signals(times, inputs, output))


def noise(size, spread, seed=0):
    return np.random.default_rng(seed).normal(0, spread, size)


TIMES = np.cumsum(np.random.default_rng(1).uniform(0.4, 3.6, 300))
STEPS = held(TIMES, 40, (50, 70), (250, 30), (420, 55))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(lag=st.floats(1e-3, 1e4), delay=st.floats(0, 700), seed=st.integers(0, 99))
def test_the_response_is_exact_for_uneven_samples_and_any_delay(lag, delay, seed):
    values = np.random.default_rng(seed).integers(-2, 3, len(TIMES)).astype(float)
    response = Moves.of(TIMES, values, before=0.5).response(TIMES, lag, delay)
    assert response == pytest.approx(closed_form(TIMES, values, 1, lag, delay, 0.5), abs=1e-9)


@settings(max_examples=6, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    gain=st.sampled_from([-3e-4, 0.7, 2e5]),
    lag=st.floats(4, 150),
    delay=st.floats(0, 120),
    time_scale=st.sampled_from([1 / 3600, 1, 1000]),
)
def test_clean_data_give_back_the_plant_in_any_units(gain, lag, delay, time_scale):
    output = 300 + closed_form(TIMES, STEPS, gain, lag, delay)
    found = fitted(TIMES * time_scale, STEPS[None], output)
    (effect,) = found.effects
    assert effect.gain == pytest.approx(gain, rel=1e-3)
    assert (effect.lag / time_scale, effect.delay / time_scale) == pytest.approx(
        (lag, delay), abs=0.05
    )
    assert (effect.start, effect.resting_value, effect.undetermined) == ("at rest", 40, ())
    assert found.offset == pytest.approx(300, abs=abs(gain) * 0.01)


def test_three_inputs_with_overlapping_responses():
    inputs = np.array(
        [STEPS, held(TIMES, 0, (90, 2), (330, 0)), held(TIMES, 100, (20, 60), (200, 90), (480, 70))]
    )
    plants = [(0.3, 45, 7.3), (-4.0, 18, 31.7), (0.2, 80, 2.2)]
    output = sum(closed_form(TIMES, u, *plant) for u, plant in zip(inputs, plants, strict=True))
    found = fitted(TIMES, inputs, output + noise(300, 0.02))
    for effect, plant in zip(found.effects, plants, strict=True):
        assert (effect.gain, effect.lag) == pytest.approx(plant[:2], rel=0.02)
        assert effect.delay == pytest.approx(plant[2], abs=0.5)
    assert found.rmse == pytest.approx(0.02, rel=0.1)


@pytest.mark.slow
def test_a_long_record_of_a_busy_input_with_a_long_delay():
    rows, pole = 100_000, np.exp(-1 / 6)
    values = np.repeat(np.random.default_rng(2).choice([0.0, 1.0], rows // 10), 10)
    values[:10] = 0
    output = lfilter([0, 2.5 * (1 - pole)], [1, -pole], np.append(np.zeros(731), values[:-731]))
    found = fitted(np.arange(rows, dtype=float), values[None], output + noise(rows, 0.05))
    assert parameters(found.effects[0]) == pytest.approx((2.5, 6, 731), abs=0.03)


def test_a_square_wave_is_not_mistaken_for_its_own_echo():
    values = (TIMES // 40 % 2).astype(float)
    output = closed_form(TIMES, values, -1.5, 9, 27) + noise(300, 0.03)
    found = fitted(TIMES, values[None], output)
    assert parameters(found.effects[0]) == pytest.approx((-1.5, 9, 27), rel=0.03)


@pytest.mark.parametrize(
    ("values", "before", "start", "offset"),
    [
        (held(TIMES, 50), 0, "from zero", 20),
        (STEPS, 0, "from zero", 20),
        (STEPS, 65, "unsettled", 20 + 0.4 * (40 - 65)),
    ],
)
def test_a_log_that_starts_at_the_first_step(values, before, start, offset):
    output = 20 + closed_form(TIMES, values, 0.4, 60, 12.5, before) + noise(300, 0.02)
    found = fitted(TIMES, values[None], output)
    assert parameters(found.effects[0]) == pytest.approx((0.4, 60, 12.5), rel=0.02)
    assert found.effects[0].start == start
    assert found.offset == pytest.approx(offset, abs=0.05)


def test_a_lag_far_longer_than_the_test_is_an_integrator():
    values = held(TIMES, 0, (50, 1))
    output = closed_form(TIMES, values, 900, 30_000, 10) + noise(300, 0.05)
    (effect,) = fitted(TIMES, values[None], output).effects
    assert (effect.discernible, effect.integrating, effect.lag) == (True, True, 0)
    assert effect.gain == pytest.approx(0.03, rel=0.02)


def test_a_lag_faster_than_the_sampling_is_left_open():
    output = closed_form(TIMES, STEPS, 2, 0.01, 5) + noise(300, 0.1)
    (effect,) = fitted(TIMES, STEPS[None], output).effects
    assert effect.gain == pytest.approx(2, rel=0.01)
    assert "lag" in effect.undetermined
    assert "gain" not in effect.undetermined


def test_inputs_that_say_nothing_are_told_apart():
    inputs = np.array([STEPS, held(TIMES, 0, (130, 1)), held(TIMES, 7), 100 - STEPS])
    found = fitted(TIMES, inputs, closed_form(TIMES, STEPS, 0.4, 30, 5) + noise(300, 0.1))
    real, idle, constant, twin = found.effects
    assert real.discernible
    assert not idle.discernible
    assert (constant, twin, found.twins) == (None, None, {3: 0})


@pytest.mark.slow
def test_standard_errors_match_the_scatter_under_drifting_noise():
    clean = closed_form(TIMES, STEPS, 0.4, 30, 9)
    effects = [
        fitted(TIMES, STEPS[None], clean + lfilter([1], [1, -0.8], noise(300, 0.1, seed))).effects[
            0
        ]
        for seed in range(10)
    ]
    scatter = np.sqrt(np.mean([(effect.gain - 0.4) ** 2 for effect in effects]))
    claimed = np.mean([effect.standard_errors["gain"] for effect in effects])
    assert 0.6 < claimed / scatter < 1.6  # ignoring the drift would give a third


def test_inputs_that_all_step_at_the_first_row_cannot_be_told_apart():
    inputs = np.array([held(TIMES, 50), held(TIMES, 20)])
    found = fitted(TIMES, inputs, closed_form(TIMES, inputs[0], 0.4, 60, 12.5, before=0))
    assert found.twins == {1: 0}
    assert found.effects[0].undetermined == ("gain", "lag", "delay")
