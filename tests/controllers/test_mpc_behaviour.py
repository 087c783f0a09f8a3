"""Reruns, settings, solver failures and bad input."""

import ctypes
import re
import signal
import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import osqp
import pytest
import scs
from osqp import ext_builtin

import bench
from controllers.core.contract import Layout, Sample
from controllers.predictive import by_osqp, statement
from tests.controllers.mpc_cases import built_in, designed, heater, published, rerun, run, unstable

VARIANTS = [
    {},
    {"solver": "osqp", "observer": "bias", "control_horizon": 3, "move_limits": {"power": 3.0}},
    {"input_weights": {"water": 0.1}, "sees": "forecast", "measurement_variance": 4.0},
    {"solver": "cvxpy", "sample_time": 3, "limit_weight": 7.0},
    {"type": "economic-mpc", "sees": "disturbance", "input_variance": 0.2},
    {"type": "sequenced-mpc", "disturbance_variance": 5.0},
]


@pytest.mark.parametrize("settings", VARIANTS)
def test_a_rerun_and_a_rebuild_from_the_settings_give_the_same_bytes(settings):
    case, entry = designed(heater(min=19.7), **settings)
    first = rerun(case, entry).u
    assert np.ptp(first) > 0
    assert rerun(case, entry).u.tobytes() == first.tobytes()
    original = entry.controller
    rebuilt = type(original)(original.problem, **original.settings)
    assert rebuilt.settings == original.settings
    assert rerun(case, replace(entry, controller=rebuilt)).u.tobytes() == first.tobytes()
    # and through a case file, as `tune` writes one
    head = {key: settings[key] for key in ("type", "sample_time") if key in settings}
    assert run(heater(min=19.7), **head, **entry.settings).u.tobytes() == first.tobytes()


@pytest.mark.parametrize("settings", VARIANTS)
def test_each_tuning_range_holds_its_setting(settings):
    controller = designed(heater(), **settings)[1].controller
    assert controller.tunable
    for path, (low, high) in controller.tunable.items():
        name, *key = [path] if isinstance(path, str) else path
        value = controller.settings[name][key[0]] if key else controller.settings[name]
        assert 0 < low < value < high


def test_no_solver_prints(capfd):
    for settings in VARIANTS:
        run(heater(duration=30), **settings)
    run(built_in("mixer", duration=20))  # its steady state is a linear programme
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["osqp", "active-set", "cvxpy"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_failed_solve_holds_the_inputs_and_is_counted(solver, bad):
    controller, twin = (
        designed(heater(), solver=name, input_weights=1e-4)[1].controller
        for name in (solver, "active-set")
    )
    previous = [0.5, 10.0, 100.0]

    def sample(setpoint):
        return Sample(np.array([0, 20, setpoint, *previous]), Layout.of(1, 3, 1))

    controller.reset()
    twin.reset()
    for setpoint, fails in ((21, False), (bad, True), (23, False)):
        untroubled = twin.step(sample(21 if fails else setpoint))
        assert untroubled != pytest.approx(previous, abs=0.1)
        expected = previous if fails else untroubled
        assert controller.step(sample(setpoint)) == pytest.approx(expected, abs=1e-4)
    assert controller.fallbacks == 1
    controller.reset()
    assert controller.fallbacks == 0


def test_failures_reach_the_table(monkeypatch):
    attempt, calls = by_osqp.Osqp.solve, iter(range(10**6))
    monkeypatch.setattr(
        by_osqp.Osqp, "solve", lambda it: not 12 <= next(calls) < 17 and attempt(it)
    )
    result = run(heater(), solver="osqp", sample_time=1)
    assert result.metrics["fallbacks"] == 5
    assert np.all(result.moves[12:17] == result.moves[11])
    assert result.y[-1, 0] == pytest.approx(20, abs=0.01)


def test_a_stalled_osqp_is_restarted(monkeypatch):
    case = built_in("room4", step=1)
    exact = run(case, **published(solver="active-set"))
    monkeypatch.setattr(by_osqp, "ITERATIONS", 10)
    hurried = run(case, **published())
    assert hurried.metrics["fallbacks"] == 0
    assert np.abs(hurried.moves - exact.moves).max() < 1e-5


@pytest.fixture
def heeds_ctrl_c():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("solver", ["osqp", "cvxpy:osqp", "cvxpy:scs"])
def test_ctrl_c_that_a_solver_caught_is_not_taken_for_a_failure(monkeypatch, heeds_ctrl_c, solver):
    solve_osqp, by_scs = osqp.OSQP.solve, scs.SCS.solve

    def interrupted_osqp(*given, **options):
        result = solve_osqp(*given, **options)
        result.info.status_val, result.info.status = osqp.SolverStatus.OSQP_SIGINT, "interrupted"
        return result

    def interrupted_scs(*given, **options):
        result = by_scs(*given, **options)
        result["info"] |= {"status_val": scs.SIGINT, "status": "interrupted"}
        return result

    set_up = by_osqp.Osqp.reset

    def interrupted_core(planner):
        set_up(planner)
        planner._info = SimpleNamespace(
            solve_time=0.0, status_val=int(osqp.SolverStatus.OSQP_SIGINT)
        )

    monkeypatch.setattr(by_osqp.Osqp, "reset", interrupted_core)
    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_osqp)
    monkeypatch.setattr(scs.SCS, "solve", interrupted_scs)
    with pytest.raises(KeyboardInterrupt):
        run(heater(), solver=solver)


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="signals cannot be held back")
def test_ctrl_c_outlasts_a_solver_that_would_forget_it(heeds_ctrl_c):
    def forgetful():
        own = signal.signal(signal.SIGINT, lambda *_: None)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        signal.signal(signal.SIGINT, own)

    with pytest.raises(KeyboardInterrupt):
        statement.undisturbed(forgetful)


@pytest.mark.skipif(sys.platform == "win32", reason="OSQP's functions are not exported")
def test_ctrl_c_after_osqps_last_iteration_is_not_lost(monkeypatch, heeds_ctrl_c):
    library, solve = ctypes.CDLL(ext_builtin.__file__), ext_builtin.OSQPSolver.solve

    def pressed_late(solver):
        solve(solver)
        library.osqp_start_interrupt_listener()
        signal.raise_signal(signal.SIGINT)
        library.osqp_end_interrupt_listener()

    monkeypatch.setattr(ext_builtin.OSQPSolver, "solve", pressed_late)
    with pytest.raises(KeyboardInterrupt):
        run(heater(), solver="osqp")


def test_inputs_without_weights_still_have_a_plan():
    settings = {"input_weights": 0.0, "move_limits": {"water": 0.1, "power": 2.0, "bypass": 4.0}}
    results = [
        run(heater(duration=300, min=19.9), solver=s, **settings) for s in ("osqp", "active-set")
    ]
    for result in results:
        assert result.metrics["fallbacks"] == 0
        assert result.y[-1, 0] == pytest.approx(20, abs=0.01)
    assert results[0].metrics["iae"] == pytest.approx(results[1].metrics["iae"], rel=1e-3)


def no_effect():
    case = heater()
    case["inputs"]["power"]["effect"]["T"]["gain"] = 0
    return case


GIVEN = {"sample_time": 0.2, "output_weight": 1, "input_weights": 0.1}


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (heater(), {"horizon": 5, "control_horizon": 6}, "exceeds horizon = 5. Shorten"),
        (heater(), {"control_horizon": 400}, "limit is 1000. Shorten"),
        (heater(), {"horizon": 10**6}, "horizon.*5000"),
        (heater(), {"horizon": True}, "horizon"),
        (heater() | {"step": 0.001}, {"sample_time": 0.001}, "longer sample_time"),
        (heater(), {"output_weight": 0}, "nothing to control"),
        (heater(), {"input_weights": {"watr": 1}}, "watr.*water"),
        (heater(), {"move_limits": 0}, "move_limits"),
        (heater(), {"solver": "ospq"}, "ospq.*Choose from: active-set, daqp, osqp"),
        (heater(), {"solver": "cvxpy:scipy"}, "scipy.*quadratic"),
        (heater(), {"type": "sequenced-mpc", "solver": "osqp"}, "Use active-set"),
        (unstable(), {**GIVEN, "horizon": 20, "observer": "bias"}, "Use kalman"),
        (unstable(), {**GIVEN, "horizon": 2000}, "horizon of at most 230"),
    ],
)
def test_bad_input_names_the_cause_and_the_remedy(case, settings, message):
    with pytest.raises(bench.InputError, match=message):
        bench.run(case | {"controllers": {"it": {"type": "mpc", **settings}}})


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (heater(penalty=0), {"type": "economic-mpc"}, "Set outputs.T.penalty"),
        (no_effect(), {}, "'power' has zero gain.*Set "),
        (unstable() | {"step": 10}, {}, "runs away within sample_time = 10"),
    ],
)
def test_a_plant_without_a_design_is_a_failed_row(case, settings, message):
    failure = designed(case, **settings)[1].failure
    assert failure.status == "undesigned"
    assert re.search(message, failure.message)
