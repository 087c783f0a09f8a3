"""Model predictive control that predicts with a nonlinear plant's own equations.

Its problem, settings and automatic design are those of mpc.py. See docs/methods/nonlinear-mpc.md.
"""

from typing import Any

from controllers.core.problem import Problem
from controllers.design.errors import DesignError, SettingError
from controllers.mpc import MPC
from controllers.predictive.condensed import CostAndLimits
from controllers.predictive.situation import Places, Planner, Routine
from plants.dynamics.linear import LinearPlant
from plants.ode.plant import NonlinearPlant


class NonlinearMPC(MPC):
    """A linear plant is its own linearisation along any plan, so there this is the linear MPC.

    Args:
        solver: `active-set` or `daqp`. A nonlinear plant always gets `daqp`.
    """

    joins_every_case = False
    _expects_drift = True

    def __init__(self, problem: Problem, **settings: Any) -> None:
        if not isinstance(problem.plant, LinearPlant | NonlinearPlant):
            raise DesignError(
                "the nonlinear MPC predicts with the plant's equations, and this plant gives none. "
                'Use type = "mpc", or give the plant as a control.nlsys model.'
            )
        if (solver := settings.get("solver", "daqp")).lower() not in ("active-set", "daqp"):
            raise SettingError(f"solver = '{solver}' is not for the nonlinear MPC. Use daqp.")
        if isinstance(problem.plant, NonlinearPlant):  # its Hessian changes at every step
            settings["solver"] = "daqp"
        super().__init__(problem, **settings)

    def reset(self) -> None:
        super().reset()
        self._expects_drift = True

    def expect_no_drift(self) -> None:
        self._expects_drift = False

    def _model_time(self) -> float:
        return self._sampled_at if self._expects_drift else 0.0

    def _idle_notes(self) -> list[str]:
        return []

    def _workings(
        self, objective: CostAndLimits, at: Places, offset_free: bool
    ) -> tuple[Any, Planner, list[Routine]]:
        problem, plant = self.problem, self.problem.plant
        if not isinstance(plant, NonlinearPlant):
            return super()._workings(objective, at, offset_free)
        # Not at the top: every case with one output loads this file, to see if it joins.
        from controllers.predictive.nonlinear.planner import NonlinearPlanner, readings

        update = readings(problem, self._observer.measures)
        at = _with_state(at, len(update))
        linear = self._observer, self._prediction, objective
        given = offset_free, self.settings.get("control_horizon"), self._model_time
        return update, NonlinearPlanner(problem, plant, *linear, at, *given), []


def _with_state(at: Places, size: int) -> Places:
    """The same places after a state of another size."""
    by = size - at["state"].stop
    return {
        name: slice(place.start and place.start + by, place.stop + by) for name, place in at.items()
    }
