"""`environment`: its arguments, checked."""

import math
from collections.abc import Iterable
from importlib.util import find_spec
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from bench.case.case import CaseSource, load_case, with_entrants
from bench.errors import InputError
from bench.tools.learning.observation import ObservationSpec
from controllers.core.contract import Controller, Information, Sample
from controllers.core.problem import Problem
from controllers.core.scales import settling_time
from plants.variables import Array

if TYPE_CHECKING:
    from bench.tools.learning.episodes import Environment

MAX_HISTORY, DEFAULT_LEADS = 10_000, 8
_LABEL = "environment"


class _Agent(Controller):
    """The agent's place in the case, so that its grid and its settings are any controller's."""

    def __init__(self, problem: Problem, sees: Information = "feedback") -> None:
        super().__init__(problem)
        self.sees = sees

    def step(self, now: Sample) -> Array:
        return now.previous


def environment(
    case: CaseSource,
    *,
    sample_time: float | None = None,
    sees: Information = "feedback",
    history: int = 1,
    leads: Iterable[float] | None = None,
    uncertain: bool = False,
    characterize: bool = False,
    failure_cost: float | None = None,
    render_mode: str | None = None,
) -> "Environment":
    """The case as a Gymnasium environment. An episode's rewards sum to minus its objective.

    Args:
        sample_time: The time for which one action holds. It is a multiple of the case's `step`, and
            by default one step.
        sees: The information class.
        history: The number of samples in an observation.
        leads: For the class `forecast`, the times ahead that an observation shows. By default there
            are eight, evenly spread over the plant's settling time.
        uncertain: Whether each episode draws its plant and noise from the case's `[uncertainty]`.
        characterize: Whether an action passes through the inverse of each valve's curve. If not,
            the action is the valve's position.
        failure_cost: The cost of the step at which the plant runs away or fails. The default is
            twice the objective of an episode with every signal at its worst, so failing never pays.
            For a nonlinear plant, the worst error is taken as 30 times that of its linear model.
        render_mode: With `"rgb_array"`, `env.render()` gives a chart of the episode so far.
    """
    if find_spec("gymnasium") is None:
        raise InputError('environment needs Gymnasium. Run: pip install "splitbench[gymnasium]"')
    from bench.tools.learning.episodes import Environment

    if not (isinstance(history, Integral) and 1 <= history <= MAX_HISTORY):
        raise InputError(
            f"history = {history!r} is not valid. Give a number of samples from 1 to {MAX_HISTORY}."
        )
    if render_mode not in (None, "rgb_array"):
        raise InputError(f'render_mode = {render_mode!r} is not valid. Give None or "rgb_array".')
    if failure_cost is not None and not (isinstance(failure_cost, Real) and failure_cost >= 0):
        raise InputError(f"failure_cost = {failure_cost!r} is not valid. Give 0 or more.")
    if uncertain not in (True, False):
        raise InputError(f"uncertain = {uncertain!r} is not valid. Give True or False.")
    given = {"sample_time": sample_time, "sees": sees, "characterize": characterize}
    agent = {"type": _Agent} | {key: value for key, value in given.items() if value is not None}
    try:
        (loaded,) = with_entrants([load_case(case)], {_LABEL: agent}, [_LABEL])
        view = ObservationSpec(sees, int(history), _leads(loaded.problem, sees, leads))
        cost = None if failure_cost is None else float(failure_cost)
        return Environment(loaded, view, bool(uncertain), cost, render_mode)
    except InputError as error:  # here the agent's settings are arguments, and no keys of the case
        raise InputError(str(error).replace(f"controllers.{_LABEL}.", "")) from None


def _leads(problem: Problem, sees: Information, given: Iterable[float] | None) -> tuple[float, ...]:
    if sees != "forecast":
        if given is not None:
            raise InputError(f'sees = "{sees}" has no forecast for leads. Give sees = "forecast".')
        return ()
    if given is None:
        furthest = min(settling_time(problem), problem.duration)
        given = np.linspace(0, furthest, DEFAULT_LEADS + 1)[1:]
    leads = list(given) if isinstance(given, Iterable) else []
    if not (leads and all(isinstance(lead, Real) and 0 < float(lead) < math.inf for lead in leads)):
        raise InputError(f"leads = {given!r:.60} is not valid. Give a list of times above 0.")
    return tuple(map(float, leads))
