"""The linear MPC's problem about one plan: that plan's cost, and the best plan by its slopes."""

import copy
from dataclasses import dataclass

import daqp
import numpy as np

from controllers.predictive.by_daqp import ENDLESS, SETTINGS
from controllers.predictive.condensed import CostAndLimits, conditioning, stated
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Places, Situation
from plants.variables import Array

# A pull towards the last plan, as a share of the cost's curvature, for where the gains vanish.
ANCHORING = 1e-12


@dataclass
class Course:
    """A plan and what the model makes of it, with the rows and columns of a `Prediction`."""

    plan: Array
    outputs: Array
    slopes: Array
    #: The states at the end of the horizon.
    end: Array
    #: Whether the model was defined all the way.
    sound: bool


class LocalProgramme:
    def __init__(
        self, nominal: Prediction, objective: CostAndLimits, at: Places, now: Situation
    ) -> None:
        # Stated for a plant that does not respond, it has all the terms that no model changes.
        still = copy.copy(nominal)
        still.checkpoints, still.units = nominal.checkpoints, nominal.units
        still.from_moves = np.zeros_like(nominal.from_moves)
        still.from_state = np.zeros((len(still.from_moves), len(now.state)))
        frame, self._checked, self._factors = stated(still, objective, at)
        self._n = n = still.from_moves.shape[1]
        self._weights = self._all_weights = np.tile(objective.output_weights, nominal.horizon)
        self._H, self._G, self._posing = frame.H, frame.G, frame.posing
        self._posing[at["forecast"]] = 0.0
        at_rest = self._H.copy()
        at_rest[:n, :n] += 2 * nominal.from_moves.T * self._weights @ nominal.from_moves
        ridge, self._scale = conditioning(at_rest, n)
        self._H[:n, :n] += ridge * np.eye(n)
        self._pull = ANCHORING * at_rest.diagonal()[:n].max()
        self._limits = np.clip([frame.upper, frame.lower], -ENDLESS, ENDLESS)
        self._sense = np.zeros(len(frame.lower), np.intc)
        self._checks = slice(len(self._G) - len(self._checked), None)
        #: Which slack eases each check.
        self._slacks = self._G[self._checks, n:].copy()
        self._known = np.ndarray(at["one"].stop, float, now._memory, _offset(now))
        self._setpoints, self._floors, self._ceilings = now.setpoints, now.floors, now.ceilings
        self._preview, self._aims, self._targets = now.preview, now.aims, now.targets
        self._horizon, self._diagonal = nominal.horizon, np.arange(n)
        self.reset()

    def reset(self) -> None:
        self._start: dict[str, Array] = {}

    def pose(self, samples: int) -> None:
        """Take in the situation, once its target is set. The outputs count for so many samples."""
        self._aims[:] = np.resize(self._targets, len(self._aims))
        posed, size = self._known @ self._posing, len(self._H)
        self._q, self._shifted = posed[:size], self._limits.copy()
        self._shifted[:, size:] -= posed[size:]
        self._shifted[:, : len(self._floors)] = self._ceilings, self._floors
        self._wanted = np.repeat(self._setpoints[None], self._horizon, axis=0).ravel()
        if len(self._preview):  # the target has moved the first sample's setpoints alone
            self._wanted += self._preview - np.tile(
                self._preview[: len(self._setpoints)], self._horizon
            )
        self._weights = self._all_weights
        if samples < self._horizon:
            rows = samples * len(self._setpoints)
            self._weights = self._all_weights * (np.arange(len(self._wanted)) < rows)
            self._shifted[1, size:][self._checks][self._checked >= rows] = -ENDLESS

    def cost(self, plan: Array, outputs: Array) -> float:
        """But for a constant, which depends on the situation alone."""
        errors, whole = outputs - self._wanted, plan
        if len(self._checked):
            lowest = self._shifted[1, -len(self._checked) :]
            breaches = lowest - self._factors * outputs[self._checked]
            whole = np.append(plan, (self._slacks * breaches[:, None]).max(axis=0, initial=0.0))
        return float((self._weights * errors) @ errors + whole @ (self._H @ whole / 2 + self._q))

    def solve(self, course: Course) -> Array | None:
        n, slopes, scale = self._n, course.slopes, self._scale
        free, tracking = course.outputs - slopes @ course.plan, slopes.T * self._weights
        H, q, limits = self._H * scale, self._q * scale, self._shifted
        H[:n, :n] += 2 * scale * (tracking @ slopes)
        H[self._diagonal, self._diagonal] += scale * self._pull
        q[:n] += scale * (2 * (tracking @ (free - self._wanted)) - self._pull * course.plan)
        if len(self._checked):
            self._G[self._checks, :n] = self._factors[:, None] * slopes[self._checked]
            limits = limits.copy()
            limits[1, -len(self._checked) :] -= self._factors * free[self._checked]
        if not np.isfinite(q.sum() + H.trace()):
            return None
        # First from the limits that were active the last time.
        for start in (self._start, {}):
            problem = H, q, self._G, *limits, self._sense.copy()
            plan, _, status, found = daqp.solve(*problem, **start, **SETTINGS)
            if status == 1 and np.isfinite(plan.sum()):
                self._start = {"dual_start": found["lam"]}
                return plan[:n]
        return None


def _offset(now: Situation) -> int:
    """Where the known parts begin in the situation's memory."""
    return now.state.ctypes.data - now._memory.ctypes.data
