"""The MPC against published figures, and against a solution worked out here from scratch."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import lsq_linear

from tests.controllers.mpc_cases import built_in, published, run

# room4's four inputs, and then the ambient.
GAINS, LAGS, DELAYS = [-5, -10, 12, 8, 1], [8, 15, 10, 5, 15], [2, 3, 3, 1, 6]


@pytest.fixture(scope="module")
def room4():
    return run(built_in("room4"), **published())


def test_room4_gives_the_published_iae_and_the_check_row(room4):
    assert room4.metrics["iae"] == pytest.approx(327.9, rel=0.003)
    check = {
        "iae": 327.66,
        "input_usage": 385.36,
        "input_travel": 12.239,
        "energy_cost": 15.228,
        "comfort_cost": 2.368,
    }
    assert {name: room4.metrics[name] for name in check} == pytest.approx(check, rel=3e-4)
    assert room4.metrics["fallbacks"] == 0


def test_room4_with_the_bias_observer():
    result = run(built_in("room4"), **published() | {"observer": "bias"})
    assert result.metrics["iae"] == pytest.approx(158.3, rel=0.01)


@pytest.mark.parametrize("observer", ["kalman", "bias"])
def test_room4_with_the_ambient_measured(observer):
    settings = published() | {"observer": observer, "sees": "disturbance"}
    assert run(built_in("room4"), **settings).metrics["iae"] < 5


@pytest.mark.parametrize(("sees", "most"), [("feedback", 42.3), ("forecast", 41.8)])
def test_the_economic_mpc_on_floor_room(sees, most):
    result = run(built_in("floor-room"), type="economic-mpc", sees=sees)
    assert 40.9 < result.metrics["total_cost"] <= most  # the optimum with foresight is 41.0
    assert result.metrics["fallbacks"] == 0


@pytest.fixture(scope="module")
def exact_moves():
    """The whole closed loop by bounded least squares, with none of the project's code."""
    paths = []
    for gain, lag, delay in zip(GAINS, LAGS, DELAYS, strict=True):
        pole, A = np.exp(-1 / lag), np.eye(delay + 1, k=1)
        A[0, :2] = pole, gain * (1 - pole)
        paths.append((A, np.eye(delay + 1)[:, -1:], np.eye(delay + 1)[:1]))
    A, sources = (scipy.linalg.block_diag(*(path[i] for path in paths)) for i in (0, 1))
    n = len(A) + 1  # the ambient is the last state
    A = np.block([[A, sources[:, 4:]], [np.eye(n)[-1]]])
    B = np.vstack([sources[:, :4], np.zeros(4)])
    c = np.append(np.hstack([path[2] for path in paths]), 0)
    noise = B @ B.T + np.diag(np.eye(n)[-1])
    covariance = scipy.linalg.solve_discrete_are(A.T, c[:, None], noise, 1)
    kalman = covariance @ c / (c @ covariance @ c + 1)

    free, forced, state, response = [], [], np.eye(n), np.zeros((n, 20))
    for k in range(100):
        state, response = A @ state, A @ response + B @ np.eye(4, 20, 4 * min(k, 4))
        free.append(c @ state)
        forced.append(c @ response)
    charges = np.outer(np.sqrt([1, 1, 1, 1, 96]), [5, 1, 1, 5]).ravel()
    matrix = np.vstack([50 * np.array(forced), np.diag(charges)])

    ambient = {10: 20, 80: 29, 140: 24, 180: -1, 280: 17, 350: 22}
    true, estimate, moves = np.zeros(n), np.zeros(n), []
    for k in range(400):
        true[-1] = ambient[k] - 18 if k in ambient else true[-1]
        estimate += kalman * (c @ (true - estimate))
        wanted = np.append(-50 * np.array(free) @ estimate, np.zeros(20))
        moves.append(lsq_linear(matrix, wanted, (0, 1), "bvls", tol=1e-13, max_iter=500).x[:4])
        true, estimate = A @ true + B @ moves[-1], A @ estimate + B @ moves[-1]
    return np.array(moves)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("solver", ["osqp", "active-set", "cvxpy"])
def test_every_first_move_of_room4_is_the_exact_one(exact_moves, solver):
    result = run(built_in("room4", step=1), **published(solver=solver))
    assert exact_moves.max(axis=0).min() > 0.3  # every input takes part
    assert np.abs(result.moves - exact_moves).max() < 1e-4
    assert result.metrics["fallbacks"] == 0
