"""The compiled law against its paths through Python, and the solvers against each other."""

import copy
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

from controllers.predictive import base
from controllers.predictive.simplex import minimise, simplex
from plants.jit.compiled import hot_kernel
from tests.controllers.mpc_cases import built_in, designed, heater, rerun, run, two_outputs

TYPES = ("mpc", "economic-mpc", "sequenced-mpc")
SCORES = ("iae", "energy_cost", "comfort_cost", "input_travel")


def with_tariff():
    case = heater(min=19.7, duration=60)
    case["inputs"]["water"]["price"] = {"steps": [[0, 0.1], [25, 3.0]]}
    return case


@pytest.mark.parametrize("sees", ["feedback", "disturbance", "forecast"])
@pytest.mark.parametrize("kind", TYPES)
def test_the_loop_and_step_give_the_same_bytes(kind, sees):
    case, entry = designed(with_tariff(), type=kind, sees=sees, move_limits={"power": 9.0})
    assert not entry.run(case.experiment).nanoseconds  # `step` was never called
    compiled = rerun(case, entry).u
    assert np.ptp(compiled) > 0
    assert rerun(case, entry, through_python=True).u.tobytes() == compiled.tobytes()
    assert rerun(case, entry).u.tobytes() == compiled.tobytes()


def test_a_forecast_too_long_to_tabulate_is_read_sample_by_sample(monkeypatch):
    case, entry = designed(with_tariff(), type="economic-mpc", sees="forecast")
    tabulated = rerun(case, entry).u
    monkeypatch.setattr(base, "MOST_NUMBERS", 100)
    assert entry.run(case.experiment).nanoseconds
    assert rerun(case, entry).u.tobytes() == tabulated.tobytes()


@pytest.mark.parametrize("kind", TYPES)
def test_daqp_gives_the_default_solvers_moves(kind):
    ours = run(with_tariff(), type=kind).u
    assert run(with_tariff(), type=kind, solver="daqp").u == pytest.approx(ours, abs=1e-6)


def test_a_failure_in_the_compiled_solver_is_counted():
    case, entry = designed(heater(), sample_time=1)
    entry.controller.compiled_law.planner.limits.most_iterations = 1
    assert rerun(case, entry).metrics["fallbacks"] > 5


def test_a_step_of_ones_own_is_called():
    case, entry = designed(heater())
    entry.controller.step = lambda now: [1.0, 2.0, 30.0]
    assert rerun(case, entry).u[-1].tolist() == [1.0, 2.0, 30.0]


def test_threads_give_the_same_bytes():
    case = with_tariff()
    kinds = [{"type": kind, "sees": "forecast"} for kind in TYPES] * 2
    pairs = [designed(case, **kind) for kind in kinds]
    alone = [rerun(*pair).u.tobytes() for pair in pairs]
    with ThreadPoolExecutor(3) as pool:
        together = pool.map(lambda pair: rerun(*pair, through_python=True).u.tobytes(), pairs)
    assert list(together) == alone


def test_the_solvers_memory_goes_with_its_controller_and_is_never_shared():
    controller = designed(heater())[1].controller
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(controller)
    planner = weakref.ref(controller.compiled_law.planner)
    gc.disable()
    try:
        del controller
        assert planner() is None
    finally:
        gc.enable()


def test_a_design_does_not_depend_on_those_before_it():
    case, entry = designed(heater(min=19.7))
    first, problem = rerun(case, entry).u, entry.controller.problem
    for other in ({"horizon": 9}, {"measurement_variance": 50.0}, {"sees": "forecast"}):
        type(entry.controller)(problem, **other)
    entry.controller.__init__(problem)
    assert rerun(case, entry).u.tobytes() == first.tobytes()


@pytest.mark.parametrize("solver", ["osqp", "cvxpy", "cvxpy:highs", "cvxpy:scs", "cvxpy:osqp"])
def test_every_solver_gives_the_default_ones_scores(solver):
    case, settings = built_in("room4", step=1, duration=200), {"sample_time": 4}
    exact, other = run(case, **settings).metrics, run(case, **settings, solver=solver).metrics
    assert other["fallbacks"] == 0
    assert [other[name] for name in SCORES] == pytest.approx([exact[n] for n in SCORES], rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_cvxpy_gives_the_same_moves_in_any_units(unit):
    def case(unit):
        effects = {"heat": 0.2 * unit, "cool": -0.2 * unit}
        limits = {"nominal": 20 * unit, "min": 21 * unit, "max": 23 * unit}
        return {
            "time_unit": "min",
            "duration": 150,
            "step": 1,
            "outputs": {
                "T": {**limits, "setpoint": {"steps": [[10, 60 * unit], [80, -40 * unit]]}}
            },
            "inputs": {
                name: {"min": 0, "max": 100, "effect": {"T": {"gain": gain, "lag": 20, "delay": 2}}}
                for name, gain in effects.items()
            },
        }

    settings = {"move_limits": 2, "sample_time": 5}
    stated = run(case(unit), **settings, solver="cvxpy")
    assert stated.metrics["fallbacks"] == 0 and stated.u.max() > 10
    assert stated.u == pytest.approx(run(case(1), **settings, solver="osqp").u, abs=1e-3)


def test_highs_and_the_target_of_several_outputs_leave_each_other_alone():
    before = run(two_outputs(2.6))
    assert run(heater(duration=25), solver="cvxpy:highs").metrics["fallbacks"] == 0
    assert run(two_outputs(2.6)).u.tobytes() == before.u.tobytes()
    assert before.metrics["fallbacks"] == 0


@hot_kernel
def minimised(programme, warm):
    return minimise(programme, warm)


@pytest.mark.parametrize("seed", range(12))
def test_the_simplex_agrees_with_highs_as_its_bounds_change(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 6), random.integers(2, 12)
    # Whole numbers make ties, and a weight of a million makes it stiff.
    rows = random.integers(-2, 3, (m, n)) if seed % 2 else random.normal(size=(m, n))
    rows = np.hstack([rows, np.eye(m), -np.eye(m)])
    costs = np.append(random.integers(-2, 4, n), 10.0 ** random.integers(0, 7, 2 * m))
    upper = np.append(random.integers(0, 3, n), np.full(3 * m, np.inf))
    programme, middle = simplex(costs, rows, np.zeros(len(upper)), upper), np.zeros(m)
    for k in range(8):
        middle += random.normal(size=m) * random.choice([0.01, 2])
        low, high = middle, middle + np.arange(m) % 2
        programme.lower[-m:], programme.upper[-m:] = low, high
        assert minimised(programme, k > 0)
        bounds = np.column_stack([0 * costs, upper[:-m]])
        best = linprog(costs, np.vstack([rows, -rows]), np.append(high, -low), bounds=bounds)
        x = programme.values[:-m]
        assert costs @ x == pytest.approx(best.fun, rel=1e-8, abs=1e-6)
        assert np.all((rows @ x > low - 1e-9) & (rows @ x < high + 1e-9) & (x.min() > -1e-9))
