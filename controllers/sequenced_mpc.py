"""Mixed-integer MPC that uses one input at a time, in the order of use. Slow.

Each planned move fills the segments from the lowering end. A binary between two neighbours lets the
upper one start only once the lower one is full. DAQP solves it by branch and bound.
"""

from typing import Any

import numpy as np
import scipy.linalg

from controllers.core.errors import SettingError
from controllers.core.problem import Problem
from controllers.mpc import MPC
from controllers.predictive.condensed import Condensed
from controllers.predictive.objective import Planner, Situation
from controllers.predictive.prediction import hold_lengths
from controllers.predictive.solvers import Daqp
from plants.variables import Array

USUAL_BINARIES, MAX_BINARIES = 20, 48
# A share of the cost's smallest curvature. With much less, DAQP can cycle.
RIDGE = 0.1


class SequencedMPC(MPC):
    joins_every_case = False

    def __init__(self, problem: Problem, solver: str = "daqp", **shared: Any) -> None:
        if solver.lower() != "daqp":
            raise SettingError(
                f"solver = '{solver}' cannot take this problem's binaries. Use daqp."
            )
        super().__init__(problem, solver=solver, **shared)

    def _holds(self, horizon: int, control_horizon: int | None) -> list[int]:
        """Few and long, because the search grows quickly with each planned move."""
        growth, per_move = 3.0, len(self.problem.segments) - 1
        holds = hold_lengths(horizon, control_horizon, growth)
        while not control_horizon and len(holds) > max(2, USUAL_BINARIES / max(per_move, 1)):
            growth *= 1.2
            holds = hold_lengths(horizon, None, growth)
        return holds

    def _new_planner(self) -> Planner:
        return _SequencedPlanner(self.problem, self._condensed())


class _SequencedPlanner:
    """The variables are the segments' fills, the slacks, and then the binaries."""

    def __init__(self, problem: Problem, condensed: Condensed) -> None:
        segments, ranges = problem.segments, problem.upper - problem.lower
        n, n_planned = len(segments), condensed.n_moves // len(ranges)
        n_fills, n_binaries = n * n_planned, (n - 1) * n_planned
        n_slacks = len(condensed.H) - condensed.n_moves
        if n_binaries > MAX_BINARIES:
            raise SettingError(
                f"the plan has {n_binaries} binaries, and the limit is {MAX_BINARIES}. Give a "
                f"control_horizon of at most {max(1, MAX_BINARIES // (n - 1))}."
            )
        self._condensed, self._n, self._n_fills = condensed, n, n_fills
        self._travel = np.zeros((len(ranges), n))
        for column, segment in enumerate(segments):
            self._travel[segment.input, column] = (segment.end - segment.start) / ranges[
                segment.input
            ]
        self._to_fills = self._travel / np.sum(self._travel**2, axis=0)
        self._at_rest = np.array([not segment.raises for segment in segments], float)

        # The condensed problem's z is `expand` times these variables, plus `offset`.
        planned = np.eye(n_planned)
        self._expand = scipy.linalg.block_diag(
            np.kron(planned, self._travel), np.eye(n_slacks), np.zeros((0, n_binaries))
        )
        offset = np.append(np.tile(-self._travel @ self._at_rest, n_planned), np.zeros(n_slacks))
        self._to_cost = self._expand.T / RIDGE
        H = self._to_cost @ condensed.H @ self._expand
        # The solver needs a strictly convex cost. ε b (b − 1) is, and it is 0 for a binary b.
        # A fill pays ε for moving, which leaves no offset.
        H[np.diag_indices(len(H))] += 1.0
        self._constant = self._to_cost @ condensed.H @ offset
        self._constant[len(H) - n_binaries :] -= 0.5

        # fill[s + 1] ≤ binary[s] ≤ fill[s]
        lower_fill, upper_fill = (np.kron(planned, np.eye(n - 1, n, k)) for k in (0, 1))
        idle, binary = np.zeros((n_binaries, n_slacks)), np.eye(n_binaries)
        ordering = np.block([[lower_fill, idle, -binary], [-upper_fill, idle, binary]])
        own = slice(len(condensed.H), None)
        self._fixed_rows = np.zeros(len(H) + len(ordering))
        tops = [np.ones(n_fills), np.full(n_slacks, np.inf), np.ones(n_binaries)]
        self._solver = Daqp(
            H,
            np.vstack([ordering, condensed.G @ self._expand]),
            np.append(self._fixed_rows, condensed.lower[own] - condensed.G @ offset),
            np.concatenate(
                [*tops, np.full(len(ordering), np.inf), condensed.upper[own] - condensed.G @ offset]
            ),
            n_binaries,
        )

    def first_move(self, situation: Situation) -> Array | None:
        q, shift = self._condensed.data(situation)
        if shift is not None:
            shift = np.append(self._fixed_rows, shift[len(q) :])
        q = self._to_cost @ q + self._constant
        fills = np.clip(self._at_rest + situation.previous @ self._to_fills, 0.0, 1.0)
        q[: self._n_fills].reshape(-1, self._n)[:] -= fills
        plan = self._solver.solve(q, shift)
        if plan is None:
            return None
        # Refilled from their sum, so that the solver's tolerance cannot leave two inputs ajar.
        fills = np.clip(plan[: self._n].sum() - np.arange(self._n), 0.0, 1.0)
        return self._travel @ (fills - self._at_rest)
