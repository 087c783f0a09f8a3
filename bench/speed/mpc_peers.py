"""One step of room4's published MPC beside its solvers' own times, and beside cvxpy."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import cvxpy as cp
import daqp
import numpy as np

from bench.case.case import Case, load_case
from bench.case.entry import design
from bench.loop.simulate import simulate
from bench.loop.timing import compute_us
from controllers import Sample
from controllers.mpc import MPC
from controllers.predictive.by_daqp import Daqp
from controllers.predictive.by_osqp import Osqp
from controllers.predictive.condensed import Programme
from controllers.predictive.defaults import as_seen, unit_variances
from controllers.predictive.observer import LoadModel, LoadObserver
from plants.jit.calls import call
from plants.jit.compiled import hot_kernel
from plants.variables import Array

TOLERANCE = 1e-4
# cvxpy is too slow for all 400 samples. Stretches, so that it can start warm as well.
TIMED = [k for k in range(400) if 10 <= k % 40 < 20]
ROUNDS = 10
# From DAQP's headers: an update of the cost's slope and of the limits.
NEW_VECTORS = 12

#: From the estimated state to the first move. room4's inputs run from 0 to 1, and rest at 0.
Peer = Callable[[Array], Array]


@dataclass
class _Record:
    """Of a closed loop, with a row for each sample."""

    states: Array
    slopes: Array
    moves: Array
    samples: list[Sample]


def mpc_ratios() -> list[dict[str, Any]]:
    """Our whole step, with its observer, and each peer's solve. Raises if a pair disagrees."""
    case = load_case({"extends": "room4", "step": 1})
    entrant = next(entrant for entrant in case.entrants if entrant.label == "mpc")
    published = design(case, entrant).controller
    assert isinstance(published, MPC)
    problem, settings = published.problem, entrant.settings
    default, by_daqp = (
        MPC(problem, **{**settings, "solver": name}) for name in ("active-set", "daqp")
    )
    assert isinstance(by_daqp.compiled_law.planner, Daqp)
    record, programme = _recorded(case, published), by_daqp.compiled_law.planner.programme
    # Each sample's best time, since a whole run is too long to go undisturbed.
    with_osqp = np.min([_osqp_us(published, record) for _ in range(ROUNDS)], axis=0).mean(axis=0)
    step_us = partial(compute_us, case.experiment, lambda: default, 1)
    compiled = np.min([(step_us(), _daqp_us(programme, record)) for _ in range(ROUNDS)], axis=0)

    seen = as_seen(problem, "feedback")
    model = LoadObserver(seen, unit_variances(problem, False), measures=False).model
    weights = np.array([settings["input_weights"][u.name] for u in problem.inputs])
    sizes = settings["horizon"], settings["control_horizon"]
    textbook = _textbook(model, settings["output_weight"], weights, *sizes)
    rows = [
        ("OSQP", "OSQP's own solve time", *with_osqp),
        ("active-set", "DAQP's warm solve, from C", *compiled),
        ("active-set", "sparse cvxpy", compiled[0], _median_us(textbook, record)),
    ]
    return [
        {"work": f"MPC step, {solver}", "peer": peer, "ours_us": ours, "peer_us": theirs}
        | {"ratio": theirs / ours}
        for solver, peer, ours, theirs in rows
    ]


def _recorded(case: Case, controller: MPC) -> _Record:
    situation, rows, samples = controller.compiled_law.situation, [], []

    def recording(now: Sample) -> Array:
        samples.append(now)
        move = MPC.step(controller, now)
        rows.append((situation.state.copy(), situation.posed.copy(), move))
        return move

    vars(controller)["step"] = recording
    simulate(case.experiment, controller, 1)
    del vars(controller)["step"]
    states, slopes, moves = map(np.array, zip(*rows, strict=True))
    return _Record(states, slopes, moves, samples)


def _osqp_us(controller: MPC, record: _Record) -> Array:
    """For each sample, the time of the step and the time that OSQP reports."""
    planner, seconds = controller.compiled_law.planner, []
    assert isinstance(planner, Osqp)
    controller.reset()
    for now in record.samples:
        planner.seconds, began = 0.0, perf_counter()
        controller.step(now)
        seconds.append((perf_counter() - began, planner.seconds))
    return 1e6 * np.array(seconds)


def _require_same(peer: str, theirs: Array, ours: Array) -> None:
    if not (gap := np.abs(theirs - ours).max()) < TOLERANCE:
        raise AssertionError(f"{peer} and the MPC differ by {gap:.2g} in a move")


def _daqp_us(programme: Programme, record: _Record) -> float:
    """The mean time of `daqp_update_ldp` and `daqp_solve`. NaN where those are out of reach."""
    library = ctypes.CDLL(daqp.__file__)
    if not hasattr(library, "daqp_update_ldp"):
        return np.nan
    size = len(programme.H)
    slope, plan, multipliers = np.zeros((3, size))
    arrays = programme.H, slope, programme.G, programme.upper, programme.lower
    sense, plans = np.zeros(size, np.intc), np.zeros_like(record.slopes)
    # DAQPProblem, DAQPResult and DAQPWorkspace, each with room for the fields that stay 0.
    problem, result, workspace = np.zeros((3, 1024), np.int64)
    problem.view(np.intc)[:3] = size
    problem[2:8] = [array.ctypes.data for array in (*arrays, sense)]
    result[:2] = plan.ctypes.data, multipliers.ctypes.data
    library.setup_daqp(problem.ctypes, workspace.ctypes, None)
    update, solve = (
        ctypes.cast(library[name], ctypes.c_void_p).value
        for name in ("daqp_update_ldp", "daqp_solve")
    )
    replay = partial(_replay_daqp, update, solve, problem, result, workspace, slope, plan)
    seconds = []
    for slopes in (record.slopes, record.slopes[:0], record.slopes):
        began = perf_counter()
        replay(slopes, plans)
        seconds.append(perf_counter() - began)
    library.free_daqp_workspace(workspace.ctypes)
    library.free_daqp_ldp(workspace.ctypes)
    _require_same("DAQP", plans[:, : record.moves.shape[1]], record.moves)
    return 1e6 * (seconds[2] - seconds[1]) / len(plans)


@hot_kernel
def _replay_daqp(
    update: int,
    solve: int,
    problem: Array,
    result: Array,
    workspace: Array,
    slope: Array,
    plan: Array,
    slopes: Array,
    plans: Array,
) -> None:
    for k in range(len(slopes)):
        for i in range(len(slope)):
            slope[i] = slopes[k, i]
        call(update, (NEW_VECTORS, workspace, problem))
        call(solve, (result, workspace))
        for i in range(len(plan)):
            plans[k, i] = plan[i]


def _median_us(peer: Peer, record: _Record) -> float:
    """The peer gets our observer's estimate, off the clock."""
    peer(record.states[0])  # the first call compiles
    moves, seconds = [], []
    for state in record.states[TIMED]:
        began = perf_counter()
        moves.append(peer(state))
        seconds.append(perf_counter() - began)
    _require_same("cvxpy", np.array(moves), record.moves[TIMED])
    return 1e6 * float(np.median(seconds))


def _textbook(
    model: LoadModel, weight: float, input_weights: Array, horizon: int, control_horizon: int
) -> Peer:
    """Parametrised, with the states as variables and the model as constraints."""
    x, u = cp.Variable((len(model.A), horizon + 1)), cp.Variable((len(input_weights), horizon))
    estimate = cp.Parameter(len(model.A))
    cost, limits = 0, [x[:, 0] == estimate]
    for k in range(horizon):
        cost += weight * cp.sum_squares(model.C @ x[:, k + 1])
        cost += cp.quad_form(u[:, k], np.diag(input_weights))
        limits += [x[:, k + 1] == model.A @ x[:, k] + model.B @ u[:, k], u[:, k] >= 0, u[:, k] <= 1]
        if k >= control_horizon:
            limits.append(u[:, k] == u[:, k - 1])
    problem = cp.Problem(cp.Minimize(cost), limits)

    def first_move(state: Array) -> Array:
        estimate.value = state
        problem.solve(solver=cp.CLARABEL, warm_start=True, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        return u.value[:, 0].copy()

    return first_move
