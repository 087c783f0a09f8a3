"""The nonlinear MPC: the linear one where the plant is linear, and better where it is not."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import bench
from bench.case.entry import design
from controllers.design.errors import DesignError
from controllers.nonlinear_mpc import NonlinearMPC
from tests.controllers.nonlinear_cases import hill, hill_rates, reactor, straight
from tests.support import entry_of, inputs_of, tank, trace

NONLINEAR = {"type": "nonlinear-mpc"}
PRIORITIES = {"priorities": ["T", "p.min"], "pairing": {"T": "heat", "p": "vent"}}
# Changes to the case, and settings.
FEATURES = {
    "automatic": ({"inputs__heat__error": {"gain": 0.3}}, {}),
    "textbook": ({}, {"input_weights": 1e-4, "control_horizon": 4, "horizon": 30}),
    "bias and move limits": ({}, {"observer": "bias", "move_limits": {"heat": 2, "vent": 0.2}}),
    "order": ({"order": ["vent", "heat", "vent"]}, {"sees": "disturbance"}),
    "sensor": ({"outputs__T__sensor": {"lag": 2, "noise": 0.05, "known": True}}, {}),
    "limits": ({"outputs__p": {"nominal": 7, "min": 4.5, "max": 8.3}}, {}),
    "priorities": ({"outputs__p": {"nominal": 7, "min": 5}, "switching": PRIORITIES}, {}),
    "two setpoints": ({"outputs__p": {"nominal": 7, "setpoint": 7.5}}, {"sees": "forecast"}),
    "integrator": ({"outputs__level": {"nominal": 50}}, {}),
    "unavailable": ({"inputs__heat__equipment": {"available": {"steps": [[30, 0.1]]}}}, {}),
    "stages": ({"inputs__vent__equipment": {"stages": 9, "min_on_time": 4}}, {}),
    "schedule": ({"outputs__T__max": {"steps": [[0, 45], [40, 41]]}}, {"sees": "forecast"}),
}


def moves(case, settings):
    return inputs_of(trace(case, settings)[1])


@pytest.mark.parametrize("feature", FEATURES)
def test_linear_equations_give_the_linear_mpcs_moves(feature, monkeypatch):
    monkeypatch.setattr("controllers.predictive.base.interlock", lambda *_: [])  # linear MPCs only
    changes, settings = FEATURES[feature]
    case = straight(**changes)
    linear = moves(case, {"type": "mpc", **settings})
    assert np.ptp(linear[0]) > 1
    assert moves(case, NONLINEAR | settings) == pytest.approx(linear, abs=1e-5)


def test_a_linear_plant_gets_the_linear_mpc():
    assert np.array_equal(moves(tank(), NONLINEAR), moves(tank(), {"type": "mpc"}))


@pytest.mark.slow
def test_it_cuts_the_ventilation_in_both_seasons_and_beats_the_baton():
    row, signals = trace("ventilated-room", "nonlinear-mpc")
    for end, ambient, heat in ((50400, 35, -4.5), (122400, -1, 7.0), (68400, 24, -1.2)):
        last = np.searchsorted(signals["time"], end) - 1
        assert signals["y:T"][last] == pytest.approx(21, abs=1e-3)
        needed = heat / (21 - ambient) - 0.2  # from the room's heat balance
        assert signals["u:ventilation"][last] == pytest.approx(needed, rel=1e-3)
    assert (row["fallbacks"], row["flags"]) == (0, "")
    assert row["iae"] < trace("ventilated-room", "baton")[0]["iae"]


def test_the_mixer_gives_up_throughput_for_its_mole_fraction():
    row, signals = trace({"extends": "mixer", "duration": 600}, NONLINEAR)
    assert [signals["y:x"][-1], signals["y:F"][-1]] == pytest.approx([0.1, 28970], rel=1e-4)
    assert row["fallbacks"] == 0


def test_a_wrong_model_leaves_no_offset():
    case = hill(
        disturbances__load__value={"steps": [[10, 2.0]]}, inputs__power__error={"gain": -0.3}
    )
    signals = trace(case, NONLINEAR)[1]
    assert signals["y:y"][-1] == pytest.approx(1.92, abs=1e-6)
    # The order of use spends the power first.
    assert signals["u:power"][-1] == pytest.approx(3)
    assert signals["u:valve"][-1] == pytest.approx(0.6 - math.sqrt(0.48 / 12), abs=1e-4)


def test_it_knows_neither_the_plants_error_nor_the_load():
    case, entry = entry_of(hill(), NONLINEAR)
    other = hill(inputs__power__error={"gain": 0.4, "lag": 0.3}, disturbances__load__value=1.0)
    entries = entry, entry_of(other, NONLINEAR)[1], entry  # and a second run is like the first
    rows = [it.row(case.experiment, it.run(case.experiment)) for it in entries]
    assert len({(row["iae"], row["input_travel"]) for row in rows}) == 1


def test_a_stiff_valve_settles_at_its_best_opening():
    signals = trace(hill(), NONLINEAR)[1]
    assert signals["u:valve"][-100:] == pytest.approx(0.6, abs=2e-3)
    assert signals["y:y"][-1] == pytest.approx(3 + 2 - 3.5, abs=1e-4)


def test_it_holds_a_point_that_is_unstable_unlike_the_nominal_one():
    case = reactor(duration=8, disturbances__feed__value={"steps": [[5, 352]]})
    row, signals = trace(case, NONLINEAR)
    assert signals["y:T"][20:] == pytest.approx(350, abs=0.3)
    assert row["iae"] < trace(case, {"type": "mpc"})[0]["iae"] / 3


def in_python(fault=None):
    """The list keeps Numba from compiling it. It is undefined for a load above 4."""
    loads = []

    def rates(t, x, w, params):
        loads[:] = [w[2]]
        return fault() if fault and w[2] > 4 else hill_rates(t, x, w, params)

    return rates


def test_a_model_in_python_gives_the_compiled_ones_moves():
    short = {"duration": 60, "disturbances__load__value": {"steps": [[10, 2.8]]}}
    case = hill(in_python(), **short)
    assert "runs in Python" in bench.load_case(case).problem.plant.notes[0]
    assert moves(case, NONLINEAR) == pytest.approx(moves(hill(**short), NONLINEAR), abs=1e-5)


def misled(fault, until):
    """It is told of a load of 5, for which its model fails. The plant gets half of that."""
    load = {"value": {"steps": [[10, 5], [until, 0]]}, "error": {"gain": -0.5}}
    case = hill(in_python(fault), duration=60, disturbances__load=load)
    return case, NONLINEAR | {"sees": "disturbance", "sample_time": 1}


@pytest.mark.parametrize("fault", [lambda: math.sqrt(-1), lambda: (math.nan, 0.0)])
def test_a_model_that_fails_in_a_prediction_is_a_failed_solve(fault):
    case, entry = entry_of(*misled(fault, until=55))
    assert entry.run(case.experiment).status == "solver"

    row, signals = trace(*misled(fault, until=20))
    inputs = inputs_of(signals)
    assert row["fallbacks"] == 11  # the last is for the sample that has just passed
    assert (inputs[:, 10:21] == inputs[:, [9]]).all()
    assert signals["y:y"][-1] == pytest.approx(1.92, abs=0.02)


def test_a_plan_that_leaves_the_models_range_is_shortened():
    refused = []

    def rates(t, x, w, params):
        if w[1] > 0.62:
            refused.append(t)
            raise ValueError("off the table")
        return hill_rates(t, x, w, params)

    case, entry = entry_of(hill(rates, duration=40), NONLINEAR)
    refused.clear()
    outcome = entry.run(case.experiment)
    assert refused
    assert (outcome.status, outcome.fallbacks) == ("ok", 0)
    whole = trace(hill(duration=40), NONLINEAR)[0]["iae"]
    assert entry.row(case.experiment, outcome)["iae"] == pytest.approx(whole, rel=0.02)


def test_ctrl_c_in_the_model_stops_the_run():
    def interrupt():
        raise KeyboardInterrupt

    case, settings = misled(lambda: fault[0](), until=55)
    fault = [lambda: (math.nan, 0.0)]
    case, entry = entry_of(case, settings)
    fault[0] = interrupt
    with pytest.raises(KeyboardInterrupt):
        entry.run(case.experiment)


def test_it_keeps_the_contract_on_a_nonlinear_plant():
    findings = bench.check(NONLINEAR, straight(duration=40))
    assert findings["passed"].all(), findings["message"].tolist()


def test_its_settings_rebuild_it():
    settings = entry_of(reactor(), NONLINEAR)[1].settings
    assert moves(reactor(), NONLINEAR | settings) == pytest.approx(moves(reactor(), NONLINEAR))


def test_it_joins_no_case_unasked():
    assert "nonlinear-mpc" not in {it.type for it in bench.load_case(hill()).entrants}


def test_what_it_cannot_take_is_refused():
    case, entry = entry_of(hill(), NONLINEAR)
    plant = case.problem.plant
    opaque = SimpleNamespace(variables=plant.variables, linear=plant.linear)
    with pytest.raises(DesignError, match="equations, and this plant gives none"):
        NonlinearMPC(replace(case.problem, plant=opaque))
    with pytest.raises(bench.InputError, match="Use daqp"):
        design(case, replace(entry.entrant, settings={"solver": "osqp"}))
