"""One step of room4's published MPC beside its solvers' own times."""

import ctypes
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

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
from plants.jit.calls import call
from plants.jit.compiled import hot_kernel
from plants.variables import Array

TOLERANCE = 1e-6
ROUNDS = 10
# From DAQP's headers: an update of the cost's slope and of the limits.
NEW_VECTORS = 12


@dataclass
class _Record:
    """Of a closed loop, with a row for each sample."""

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

    rows = [
        ("OSQP", "OSQP's own solve time", with_osqp),
        ("active-set", "DAQP's warm solve, from C", compiled),
    ]
    return [
        {"work": f"MPC step, {solver}", "peer": peer, "ours_us": ours, "peer_us": theirs}
        | {"ratio": theirs / ours}
        for solver, peer, (ours, theirs) in rows
    ]


def _recorded(case: Case, controller: MPC) -> _Record:
    situation, rows, samples = controller.compiled_law.situation, [], []

    def recording(now: Sample) -> Array:
        samples.append(now)
        move = MPC.step(controller, now)
        rows.append((situation.posed.copy(), move))
        return move

    vars(controller)["step"] = recording
    simulate(case.experiment, controller, 1)
    del vars(controller)["step"]
    slopes, moves = map(np.array, zip(*rows, strict=True))
    return _Record(slopes, moves, samples)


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
    # room4's inputs run from 0 to 1 and rest at 0, so a plan begins with the move itself.
    if not (gap := np.abs(plans[:, : record.moves.shape[1]] - record.moves).max()) < TOLERANCE:
        raise AssertionError(f"DAQP and the MPC differ by {gap:.2g} in a move")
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
