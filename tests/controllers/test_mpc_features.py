"""What each part of the MPC's problem does, and that both of its forms agree."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.controllers.mpc_cases import built_in, heater, run, two_outputs, unstable, with_errors

RANGES = np.array([2, 50, 80])
MOVE_LIMITS = {"water": 0.05, "power": 2.0}
LOOSE = {"output_weight": 0.05, "input_weights": {"water": 1, "power": 0.002, "bypass": 0.001}}
TARIFF = {"steps": [[0, 0.1], [25, 3.0]]}


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("output", "settings"),
    [
        ({}, {}),
        ({}, {**LOOSE, "move_weights": {"water": 30, "power": 0.01}, "control_horizon": 4}),
        ({}, {"move_limits": MOVE_LIMITS}),
        ({"min": 19.6, "max": 20.3}, LOOSE),
        ({}, {"sees": "forecast"}),
        ({"min": 19.8, "max": 20.1}, {**LOOSE, "sees": "forecast", "move_limits": MOVE_LIMITS}),
        ({}, {"type": "economic-mpc", "sees": "forecast"}),
    ],
    ids=["automatic", "move weights", "move limits", "limits", "forecast", "all", "economic"],
)
def test_the_condensed_and_the_cvxpy_form_agree(output, settings):
    case = heater(duration=60, **output)
    case["inputs"]["water"]["price"] = TARIFF
    stated, *direct = (
        run(case, sample_time=1, **settings, solver=solver)
        for solver in ("cvxpy", "osqp", "active-set")
    )
    assert np.ptp(stated.moves / RANGES, axis=0).max() > 0.1
    for result in direct:
        assert np.abs((result.moves - stated.moves) / RANGES).max() < 1e-4
        assert result.metrics["fallbacks"] == stated.metrics["fallbacks"] == 0


def test_move_weights_calm_the_inputs():
    free, calm = (run(heater(), move_weights=weight).moves / RANGES for weight in (0.0, 10.0))
    assert np.abs(np.diff(calm, axis=0)).max() < 0.3 * np.abs(np.diff(free, axis=0)).max()


@pytest.mark.parametrize("kind", ["mpc", "economic-mpc", "sequenced-mpc"])
def test_move_limits_bind_and_are_never_passed(kind):
    result = run(heater(), type=kind, sample_time=1, move_limits=MOVE_LIMITS)
    largest = np.abs(np.diff(result.moves, axis=0)).max(axis=0)
    assert largest[:2] == pytest.approx([0.05, 2.0], abs=1e-12)
    assert result.metrics["fallbacks"] == 0


def test_a_soft_limit_holds_an_output_that_would_sag():
    assert run(heater(), **LOOSE).y.min() < 17
    at_samples = run(heater(min=19), **LOOSE, sample_time=1, sees="forecast").y[::4]
    assert 18.95 < at_samples.min() < 19


def test_a_limit_that_cannot_be_met_gives_way():
    result = run(heater(load=20, duration=200, min=19))
    assert result.metrics["fallbacks"] == 0
    assert result.u[390] == pytest.approx([2, 50, 100])


def test_a_forecast_moves_the_inputs_before_the_load_comes():
    kinds = ("feedback", "disturbance", "forecast")
    results = [run(heater(), sample_time=1, sees=sees) for sees in kinds]
    first_moves = [np.argmax(result.moves[:, 1] > 0.1) for result in results]
    assert first_moves[0] > first_moves[1] == 10 > first_moves[2]
    assert results[0].metrics["iae"] > results[1].metrics["iae"] > results[2].metrics["iae"]


def test_a_forecast_needs_no_disturbance():
    case = heater(setpoint=22) | {"disturbances": {}}
    assert run(case, sees="forecast").y[-1, 0] == pytest.approx(22, abs=1e-3)


@pytest.mark.parametrize(
    ("error", "observer"), list(itertools.product([-0.2, 0.2], ["kalman", "bias"]))
)
def test_no_offset_is_left_by_an_error_in_the_gains(error, observer):
    case = built_in("room4", duration=200, step=0.1)
    ambient = {**case["disturbances"]["ambient"], "value": {"steps": [[10, 5]]}}
    case = with_errors(case | {"disturbances": {"ambient": ambient}}, gain=error)
    result = run(case, observer=observer)
    assert np.abs(result.y[-200:] - 18).max() < 0.01
    # Hot water is the cheaper heater, and gives 12 °C of the 13 with no error.
    water = min(1, 13 / (12 * (1 + error)))
    power = (13 / (1 + error) - 12 * water) / 8
    assert result.u[-1] == pytest.approx([0, 0, water, power], abs=1e-3)


def test_the_textbook_form_leaves_the_offset_that_its_weights_imply():
    case = heater(setpoint=22) | {"disturbances": {}}
    case["inputs"] = {"water": case["inputs"]["water"]}
    settings = {"output_weight": 3, "input_weights": 2.0, "horizon": 300, "control_horizon": 60}
    # Minimising 3 (2 u − 2)² + 2 u² gives u = 6 / 7.
    assert run(case, sample_time=0.5, **settings).u[-1, 0] == pytest.approx(6 / 7, rel=0.01)
    assert run(case, **settings, offset_free=True).y[-1, 0] == pytest.approx(22, abs=1e-4)


def test_the_economic_mpc_settles_at_the_best_offset():
    result = run(heater(load=3, duration=400), type="economic-mpc")
    # −price / (2 · penalty · gain), with the water in use
    assert result.y[790, 0] - 20 == pytest.approx(-0.3 / (2 * 2 * 2), rel=0.1)


def test_the_economic_mpc_changes_heater_with_the_tariff_only_if_it_sees_it():
    case = heater(load=3, duration=400)
    case["inputs"]["water"]["price"] = {"steps": [[0, 0.1], [150, 2.0], [200, 0.1]]}
    blind, told = (run(case, type="economic-mpc", sees=s) for s in ("feedback", "disturbance"))
    assert blind.u[790, 0] > 1 and blind.u[790, 1] < 1
    assert told.u[790, 0] < 0.01 and told.u[790, 1] > 20


def test_the_sequenced_mpc_never_heats_and_cools_together():
    case = built_in("room4", step=0.1)
    plain, sequenced = run(case), run(case, type="sequenced-mpc")
    assert plain.metrics["opposing_time"] > 0
    AC, CW, HW, EH = sequenced.u.T
    assert not np.any((AC + CW > 0) & (HW + EH > 0))
    assert np.all(CW[AC > 0] == 1) and np.all(HW[EH > 0] == 1)
    assert min(AC.max(), EH.max()) > 0.1
    assert np.abs(sequenced.y[2700:2800] - 18).max() < 0.01
    assert sequenced.metrics["fallbacks"] == 0


@pytest.mark.parametrize("load", [1.0, 2.6])
def test_the_lesser_output_is_given_up_first_and_recovers(load):
    result = run(two_outputs(load))
    # The least |b − setpoint| with a at its setpoint. The third variable bounds it.
    rows = [[10, -8, -1], [-10, 8, -1]]
    best = linprog([0, 0, 1], rows, [0, 0], [[2, 0.1, 0]], [load], [(-1, 1), (-10, 10), (0, None)])
    assert (best.fun > 1) == (load > 2.2)
    assert result.u[1190] == pytest.approx(best.x[:2], abs=1e-3)
    assert result.y[1190, 0] == pytest.approx(5, abs=1e-4)
    assert result.y[-1] == pytest.approx([5, 300], abs=1e-3)
    assert result.metrics["fallbacks"] == 0


def test_a_limit_outranks_the_first_setpoint():
    result = run(two_outputs(2.6, min=290))
    # With p at 1, b = 290 takes q = 2.5, which leaves a short by 2.6 − 2 − 0.25.
    assert result.y[1190] == pytest.approx([5 - 0.35, 290], abs=1e-3)
    assert result.metrics["fallbacks"] == 0


def test_an_output_without_weight_floats():
    case = two_outputs(1.0)
    case["inputs"]["q"]["price"] = 1
    result = run(case, output_weight={"b": 0})
    assert result.u[1190] == pytest.approx([0.5, 0], abs=1e-3)


@pytest.mark.parametrize("variances", ["unit", "scaled"])
def test_an_unstable_plant_is_held_with_settings_given(variances):
    settings = {"horizon": 60, "output_weight": 1, "input_weights": 0.0, "move_weights": 0.1}
    result = run(unstable(), sample_time=0.2, variances=variances, **settings)
    assert np.abs(result.y[-50:]).max() < 1e-3
    assert result.u[-1, 0] == pytest.approx(-0.5, abs=1e-3)
