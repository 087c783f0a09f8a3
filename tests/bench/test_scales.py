"""Far limits, units, availability and the grid, each on one small case with a known answer."""

import control
import numpy as np
import pytest

import bench
from bench.analysis.stability.sensitivity import Sensitivity
from bench.case.case import load_case
from bench.case.entry import design
from bench.studies.comparison import bounds_of, score
from bench.studies.robustness import drawn
from tests.support import changed

ROOTED = control.nlsys(
    lambda t, x, w, _: ((np.sqrt(w[0]) - x[0]) / 7,),
    lambda t, x, w, _: x[0],
    inputs=["heat"],
    outputs=["T"],
    states=1,
)


def heater(high, gain, lag=10, delay=1, **equipment):
    effect = {"T": {"gain": gain, "lag": lag, "delay": delay}}
    return {"min": 0, "max": high, "effect": effect, "equipment": equipment}


def case_of(steps, kind="split-range", **inputs):
    return {
        **{"time_unit": "min", "duration": 200, "step": 0.1, "inputs": inputs},
        "outputs": {"T": {"setpoint": {"steps": steps}}},
        "controllers": {"only": {"type": kind}},
    }


def scored(definition):
    case = load_case(definition)
    found = score(case, design(case, case.entrants[0]), "full", {}, False, True)
    return found.rows["metrics"][0], found.signals


def two_sided(high, kind):
    return case_of([[10, 3], [100, -2]], kind, heat=heater(high, 0.2), cool=heater(100, -0.1, 6))


@pytest.mark.parametrize("solver", ["daqp", "osqp", "cvxpy"])
def test_the_mpc_ignores_a_far_limit(solver):
    case = changed(two_sided(1e9, "mpc"), controllers__only__solver=solver)
    assert scored(case)[0]["iae"] == pytest.approx(20.484, rel=1e-3)


def test_a_timer_sees_an_input_that_uses_little_of_its_range():
    row, _ = scored(case_of([[10, 3]], heat=heater(1e10, 2, min_on_time=1)))
    assert (row["iae"], row["starts"], row["flags"]) == (pytest.approx(7.7645, rel=1e-4), 1, "")


@pytest.mark.parametrize("kind", ["split-range", "mpc", "sequenced-mpc"])
def test_ms_and_the_step_ignore_a_far_limit(kind):
    found = []
    for high in (200, 1e9):
        case = load_case(changed(two_sided(high, kind), step=None))
        entry = design(case, case.entrants[0])
        ms = Sensitivity(case.experiment, case.problem).worst(entry)
        found.append((case.experiment.step, entry.steps_per_sample, ms))
    assert found[1] == pytest.approx(found[0], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["split-range", "mpc", "nonlinear-mpc"])
def test_a_nonlinear_plant_ignores_a_far_limit(kind):
    found = []
    for high in (60, 1e9):
        case = case_of([[10, 4], [100, 1.5]], kind, heat={"min": 0, "max": high, "nominal": 4})
        case["plant"] = {"model": ROOTED, "delays": {"heat": 1}, "initial_state": [2]}
        found.append(scored(changed(case, outputs__T__nominal=2))[0]["iae"])
    assert found[1] == pytest.approx(found[0], rel=0.02)


def test_the_bounds_hold_under_a_far_limit():
    near, far = (bounds_of(load_case(two_sided(high, "mpc")))[0] for high in (1e4, 1e9))
    assert [row["kind"] for row in far] == [row["kind"] for row in near]
    for with_near, with_far in zip(near, far, strict=True):
        assert with_far["value"] == pytest.approx(with_near["value"], rel=0.02, abs=0.01)


def test_a_reversible_input_that_is_never_available_stays_at_rest():
    pump = heater(10, 1, available=0) | {"min": -10}
    definition = case_of([], pump=pump, heat=heater(5, 1))
    row, signals = scored(definition)
    assert (row["iae"], signals["u:pump"].abs().max()) == (0, 0)
    assert not load_case(definition).warnings


@pytest.mark.parametrize("kind", ["split-range", "baton", "mpc", "sequenced-mpc"])
def test_a_reversible_input_loses_both_directions_for_a_while(kind):
    available = {"steps": [[50, 0], [100, 0.1], [150, 1]]}
    pump = heater(10, 1, available=available) | {"min": -10}
    _, signals = scored(case_of([[10, -3]], kind, pump=pump, cool=heater(5, -1) | {"price": 2}))
    ends = signals.set_index(signals["time"].round(6)).loc[[49.0, 99.0, 149.0, 199.0]]
    assert ends["u:pump"].tolist() == pytest.approx([-3, 0, -1, -3], abs=0.1)
    assert ends["y:T"].tolist() == pytest.approx([-3] * 4, abs=0.1)


@pytest.mark.parametrize("kind", ["split-range", "baton"])
def test_a_spare_that_is_never_available_changes_no_design(kind):
    spare = heater(10, 0.5, available=0)
    case = case_of([[10, 3], [100, 1]], kind, heat=heater(10, 1, 20, 2), spare=spare)
    without = case_of([[10, 3], [100, 1]], kind, heat=heater(10, 1, 20, 2))
    assert scored(case)[0]["iae"] == pytest.approx(scored(without)[0]["iae"], rel=1e-9)


@pytest.mark.parametrize("kind", ["split-range", "multi-setpoint", "thermostat", "mpc"])
def test_an_absent_input_is_not_tuned_or_on_the_sheet(kind):
    definition = case_of([[10, 3]], kind, spare=heater(9, 3, available=0), heat=heater(10, 2))
    case = load_case(definition)
    assert "spare" not in str(list(design(case, case.entrants[0]).controller.tunable))
    assert list(bench.design_sheet(definition)["tuning"]) == ["heat"]


def test_an_input_that_is_wired_by_hand_stays_in_the_design():
    definition = case_of([[10, 3]], spare=heater(9, -3, available=0), heat=heater(10, 2))
    splits = {"heat": [50, 0], "spare": [50, 100]}
    row, signals = scored(changed(definition, controllers__only__splits=splits))
    assert (row["status"], signals["u:spare"].max()) == ("ok", 0)


@pytest.mark.parametrize("unit", [1, 1.8])
def test_a_cycle_on_a_coarse_sensor_is_flagged_in_any_unit(unit):
    case = case_of([[10, 2 * unit]], heat=heater(2, unit, stages=1))
    row, _ = scored(changed(case, duration=300, outputs__T__sensor={"quantum": 0.4 * unit}))
    assert (row["iae"] / unit, row["flags"]) == (pytest.approx(92.51, rel=1e-3), "oscillating")


@pytest.mark.parametrize("timers", [{}, {"min_on_time": 2, "min_off_time": 3}])
@pytest.mark.parametrize("kind", ["split-range", "baton", "multi-setpoint", "mpc"])
def test_starts_do_not_follow_the_grid(kind, timers):
    heat = heater(100, 0.2, start_cost=1, **timers) | {"price": 1}
    case = changed(case_of([[60, 10], [120, 0]], kind, heat=heat), duration=240)
    rows = [scored(changed(case, step=step))[0] for step in (0.1, 0.02, 0.004)]
    assert [row["starts"] for row in rows] in ([1] * 3, [2] * 3)
    assert [row["energy_cost"] for row in rows] == pytest.approx([56] * 3, abs=2)


def test_a_sample_is_flagged_as_a_run_of_its_plant_would_be():
    tuning = {"heat": {"gain": 6.8, "integral_time": 8}}
    definition = changed(case_of([[10, 3]], heat=heater(10, 2)), tuning=tuning)
    samples = bench.robustness(definition, 12, seed=3).tables["samples"]
    case, expected = load_case(definition), []
    for sample in range(12):
        errors = drawn(case, case.experiment, 3, sample).plant.path(0, 0)
        changes = {"gain": errors.gain / 2 - 1, "lag": errors.slowest_lag / 10 - 1}
        error = {key: float(np.real(value)) for key, value in changes.items()}
        error["delay"] = errors.delay - 1
        expected.append(scored(changed(definition, inputs__heat__error=error))[0]["flags"])
    assert samples["flags"].fillna("").tolist() == expected
    assert set(expected) == {"", "oscillating"}


def test_a_curve_with_too_many_points_is_told_the_limit():
    curve = [[x, x] for x in np.linspace(0, 1, 1001).tolist()]
    with pytest.raises(bench.InputError, match="1001 entries, and the limit is 1000"):
        load_case(case_of([], heat=heater(10, 2, characteristic=curve)))
