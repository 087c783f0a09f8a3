"""The nonlinear MPC against two other optimisers, on a reactor that it takes to an unstable point.

The model is exact and has no load, so our estimate is the true state, which the others are given.
"""

import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.controllers.nonlinear_cases import reactor, reactor_rates
from tests.support import entry_of, trace

STEP, HORIZON, SETPOINT, INPUT_WEIGHT, MOVE_WEIGHT = 0.05, 12, 350.0, 0.02, 0.1
DURATION, CASE = 2.0, reactor()
SETTINGS = {
    "type": "nonlinear-mpc",
    **{"sample_time": STEP, "horizon": HORIZON, "control_horizon": HORIZON},
    **{"output_weight": 1, "input_weights": INPUT_WEIGHT, "move_weights": MOVE_WEIGHT},
}


def start():
    return entry_of(CASE, SETTINGS)[0].problem.plant.rest.state


def sample(x, jacket):
    """By Runge and Kutta's classical method, for many plans at once."""

    def slope(x):
        return np.array(reactor_rates(x, jacket, 350.0))

    h = STEP / 5
    for _ in range(5):
        a = slope(x)
        b = slope(x + h / 2 * a)
        c = slope(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c))
    return x


def residuals(plans, x):
    """Each column is a plan. The squares sum to its cost."""
    x, errors = np.repeat(x[:, None], plans.shape[1], axis=1), []
    for jacket in plans:
        x = sample(x, jacket)
        errors.append(x[1] - SETPOINT)
    moves = np.diff(plans, axis=0, prepend=300.0)
    return np.vstack([errors, INPUT_WEIGHT**0.5 * (plans - 300), MOVE_WEIGHT**0.5 * moves])


def cost(plan, x):
    return float(np.sum(residuals(np.reshape(plan, (-1, 1)), x) ** 2))


def test_the_first_plan_is_scipys_optimum():
    x = start()

    def slopes(plan):
        nudged = residuals(plan[:, None] + 1e-6 * np.eye(HORIZON, HORIZON + 1), x)
        return (nudged[:, :-1] - nudged[:, -1:]) / 1e-6

    best = least_squares(
        lambda plan: residuals(plan[:, None], x)[:, 0], np.full(HORIZON, 300.0), slopes, (270, 330)
    )
    case, entry = entry_of(CASE, SETTINGS)
    entry.run(case.experiment, most_samples=1)
    plan = 300 + 60 * entry.controller.compiled_law.planner._plan[:, 0]
    assert cost(plan, x) == pytest.approx(2 * best.cost, rel=1e-3)
    assert plan == pytest.approx(best.x, abs=0.6)


def do_mpc_controller(x):
    import casadi
    import do_mpc

    model = do_mpc.model.Model("continuous")
    state, jacket = model.set_variable("_x", "x", (2, 1)), model.set_variable("_u", "jacket")
    model.set_rhs("x", casadi.vertcat(*reactor_rates(state, jacket, 350.0, casadi.exp)))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.collocation_deg = HORIZON, STEP, 3
    mpc.settings.supress_ipopt_output()
    error = (model.x["x"][1] - SETPOINT) ** 2
    mpc.set_objective(mterm=error, lterm=error + INPUT_WEIGHT * (model.u["jacket"] - 300) ** 2)
    mpc.set_rterm(jacket=MOVE_WEIGHT)
    mpc.bounds["lower", "_u", "jacket"], mpc.bounds["upper", "_u", "jacket"] = 270, 330
    mpc.setup()
    mpc.x0, mpc.u0 = x, np.array([300.0])
    mpc.set_initial_guess()
    return mpc


def closed_loop_cost(settings):
    signals = trace(reactor(duration=DURATION + STEP), settings)[1]
    errors, jacket = signals["y:T"][1:] - SETPOINT, signals["u:jacket"][:-1]
    moves = np.diff(jacket, prepend=300.0)
    return (
        errors @ errors + INPUT_WEIGHT * np.sum((jacket - 300) ** 2) + MOVE_WEIGHT * moves @ moves
    )


def test_the_closed_loop_costs_what_do_mpcs_does():
    with warnings.catch_warnings(action="ignore"):  # of its optional parts
        pytest.importorskip("do_mpc")
        x, theirs = start(), []
        mpc = do_mpc_controller(x)
        for _ in range(round(DURATION / STEP)):
            theirs.append(mpc.make_step(x).item())
            x = sample(x, theirs[-1])
    least = cost(theirs, start())
    assert closed_loop_cost(SETTINGS) == pytest.approx(least, rel=0.02)
    assert closed_loop_cost(SETTINGS | {"type": "mpc"}) > 1.1 * least
