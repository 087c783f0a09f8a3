"""The condensed problem, solved by DAQP from Python."""

import math

import daqp
import numpy as np

from controllers.predictive.condensed import Programme
from controllers.predictive.situation import Places, Planner

ENDLESS = 1e30
# At its own zero_tol it takes a stiff problem for a singular one, and drops limits.
SETTINGS = {"primal_tol": 1e-9, "zero_tol": 1e-20, "iter_limit": 100_000}


class Daqp(Planner):
    def __init__(self, programme: Programme, at: Places) -> None:
        super().__init__(at, programme.posing, len(programme.H))
        self.programme = programme
        self._H, self._G = np.ascontiguousarray(programme.H), np.ascontiguousarray(programme.G)
        self._limits = np.clip([programme.upper, programme.lower], -ENDLESS, ENDLESS)
        self._shifted, self._posed = self._limits.copy(), self.situation.posed
        self._sense = np.zeros(len(programme.lower), np.intc)
        self._model = daqp.Model()
        self._model.settings = SETTINGS
        self.reset()

    def reset(self) -> None:
        self._posed[:], self._shifted[:] = 0.0, self._limits
        q = self._posed[: len(self._H)]
        self._ready = self._model.setup(self._H, q, self._G, *self._shifted, self._sense)[0] >= 0

    def solve(self) -> bool:
        size, (upper, lower) = len(self._H), self._shifted
        self._shifted[:, size:] = self._limits[:, size:] - self._posed[size:]
        floors, ceilings = self.situation.floors, self.situation.ceilings
        upper[: len(floors)], lower[: len(floors)] = ceilings, floors
        # Rounding can build up in the factors that a warm start reuses.
        for more in ({}, {"H": self._H, "sense": self._sense}) if self._ready else ():
            if self._model.update(f=self._posed[:size], bupper=upper, blower=lower, **more) >= 0:
                plan, _, status, _ = self._model.solve()
                if status == 1 and math.isfinite(plan.sum()):
                    self.situation.plan[:size] = plan
                    return True
        return False
