"""The automatic design on random plants."""

import numpy as np
import pytest

from tests.controllers.mpc_cases import KINDS, designed, heater, random_case, run, with_errors


def final_error(definition, result):
    tail = result.y[-len(result.y) // 20 :]
    return np.abs(tail - definition["outputs"]["y"]["nominal"]).max()


@pytest.mark.parametrize("seed", range(28))
def test_it_settles(seed):
    definition, load = random_case(seed, KINDS[seed % len(KINDS)])
    result = run(definition)
    assert final_error(definition, result) < 0.01 * load
    assert result.metrics["peak_error"] > 1e-4 * load
    assert result.metrics["fallbacks"] == result.metrics["clipped_steps"] == 0


@pytest.mark.parametrize("seed", range(100, 107))
@pytest.mark.parametrize(("gain", "delay"), [(0.3, 0.3), (0.3, -0.3), (-0.3, 0.3)])
def test_it_settles_on_a_plant_that_differs_from_its_model(seed, gain, delay):
    definition, load = random_case(seed, KINDS[seed % len(KINDS)])
    result = run(with_errors(definition, gain=gain, delay=delay), solver="active-set")
    assert final_error(definition, result) < 0.01 * load


@pytest.mark.parametrize(
    ("seed", "kind"),
    [(1, "mpc"), (2, "mpc"), (4, "mpc"), (6, "mpc"), (3, "economic-mpc"), (8, "sequenced-mpc")],
)
def test_other_units_give_the_same_costs(seed, kind):
    costs = []
    for units in (("min", 1, 1), ("s", 1e3, 1e-3), ("h", 1e-4, 1e4)):
        metrics = run(random_case(seed, KINDS[seed % len(KINDS)], *units)[0], type=kind).metrics
        costs.append([metrics[name] for name in ("energy_cost", "comfort_cost", "input_travel")])
    assert costs[1] == pytest.approx(costs[0], rel=1e-5)
    assert costs[2] == pytest.approx(costs[0], rel=1e-5)


def test_the_pi_tunings_do_not_change_it():
    retuned = heater() | {"tuning": {"power": {"closed_loop_time": 40}}}
    assert designed(retuned)[1].settings == designed(heater())[1].settings


def test_a_long_run_is_sampled_less_often():
    case, entry = designed(heater(duration=525_600))
    assert 100_000 <= case.experiment.schedule.n_steps / entry.steps_per_sample < 130_000
