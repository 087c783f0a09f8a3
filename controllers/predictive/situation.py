"""What changes at each sample, and the pieces of the law that work on it."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate
from typing import Any, NoReturn

import numpy as np
from numba import types

from controllers.core.problem import Problem
from controllers.predictive.prediction import Prediction
from plants.jit.calls import call
from plants.jit.compiled import c_function
from plants.jit.record import Record
from plants.variables import Array

#: Where each known part of a situation lies, when they are taken as one vector.
Places = dict[str, slice]
_NONE = np.zeros(0)
# The stages. For a solver in Python, the law stops at POSED and is resumed.
BEGIN, POSED, SOLVED, FAILED = range(4)


class Situation(Record):
    """The law's state. Its arrays lie end to end, and those up to `one` are the known parts."""

    state: Array = _NONE
    setpoints: Array = _NONE
    targets: Array = _NONE
    previous: Array = _NONE
    #: How far each output's minimum, and then its maximum, gives way to a higher priority.
    easing: Array = _NONE
    #: What a unit of each planned move costs over its whole hold.
    prices: Array = _NONE
    #: See `Prediction.from_forecast`.
    forecast: Array = _NONE
    #: How far a schedule moves each minimum, and then each maximum, inwards at each checkpoint.
    tightening: Array = _NONE
    #: If a setpoint is announced, those of each sample ahead, and each planned move's targets.
    #: The plan then follows these in place of `setpoints` and `targets`.
    preview: Array = _NONE
    aims: Array = _NONE
    #: For each input with a demand charge: how high each of `Prediction.window_means` may be
    #: without raising the peak, and what raising it costs.
    headroom: Array = _NONE
    peak_prices: Array = _NONE
    one: Array = _NONE
    #: The bounds on the planned moves, if equipment or an order of use makes them vary.
    floors: Array = _NONE
    ceilings: Array = _NONE
    #: Today's disturbances and prices as they are given, if they may be seen.
    measured: Array = _NONE
    #: With such equipment, for each input: what it delivered, the least and most that is available,
    #: the last plan's first move as a plain deviation, and what rounding has left undelivered.
    delivered: Array = _NONE
    least: Array = _NONE
    most: Array = _NONE
    wanted: Array = _NONE
    owed: Array = _NONE
    #: Four for each input, as `Leeway` has them from `below` to `above`. All 0 if it has no gaps.
    levels: Array = _NONE
    #: With such a schedule, today's minima and then maxima.
    limits: Array = _NONE
    #: For each input with a demand charge, its latest values and its peak.
    history: Array = _NONE
    peaks: Array = _NONE
    #: For each input with a start cost, 1 if it is on, and what staying so has lost.
    on: Array = _NONE
    regrets: Array = _NONE
    #: See `Programme`. The plan begins with the first move.
    posed: Array
    plan: Array
    fallbacks: int = 0
    sample: int = 0
    visits: int = 0
    stage: int = 0
    #: After a spell in manual, the samples left until the plan is followed in full.
    fading: int = 0
    #: Whether the target's programme holds an optimal basis.
    warm: bool = False
    #: Between the solves of a `Replanner`, whether the last one succeeded.
    solved: bool = False


def places(
    problem: Problem,
    prediction: Prediction,
    sees: str,
    priced: bool,
    bounds_moves: bool,
    windows: Sequence[int],
) -> Places:
    """`windows` are those of the demand charges, in samples."""
    restricted, scheduled = problem.restricted, problem.scheduled
    previews = sees == "forecast" and any(y.announced for y in problem.outputs)
    n_started = priced * sum(u.equipment.start_cost > 0 for u in problem.inputs)
    bounded = restricted or bounds_moves or n_started > 0
    ny, nu, nd = prediction.n_outputs, prediction.n_inputs, prediction.n_disturbances
    n_moves = prediction.from_moves.shape[1]
    sizes = {
        "state": prediction.from_state.shape[1],
        "setpoints": ny,
        "targets": nu,
        "previous": nu,
        "easing": 2 * ny,
        "prices": n_moves * priced,
        "forecast": prediction.horizon * nd * (sees == "forecast"),
        "tightening": 2 * ny * len(prediction.checkpoints[0]) * scheduled,
        "preview": prediction.horizon * ny * previews,
        "aims": n_moves * previews,
        "headroom": len(prediction.holds) * len(windows),
        "peak_prices": len(windows),
        "one": 1,
        **dict.fromkeys(("floors", "ceilings"), n_moves * bounded),
        "measured": (nd + nu) * (sees != "feedback"),
        **dict.fromkeys(("delivered", "least", "most", "wanted", "owed"), nu * restricted),
        "levels": 4 * nu * restricted,
        "limits": 2 * ny * scheduled,
        "history": sum(windows),
        "peaks": len(windows),
        **dict.fromkeys(("on", "regrets"), n_started),
    }
    ends = zip(sizes, accumulate(sizes.values()), strict=True)
    return {name: slice(end - sizes[name], end) for name, end in ends}


def at_rest(at: Places, n_posed: int, n_planned: int) -> Situation:
    parts = {
        name: np.full(place.stop - place.start, float(name == "one")) for name, place in at.items()
    }
    plan = np.zeros(max(n_planned, len(parts.get("targets", ()))))  # with room for every input
    return Situation(**parts, posed=np.zeros(n_posed), plan=plan)


class Routine:
    """A compiled function of its own record and the situation, which says if it succeeded.

    The law calls it by its address, so that a run compiles only what its controllers need.
    """

    def __init__(self, function: Callable[[Any, Any], bool], record: Record) -> None:
        kind: Any = type(record)
        self.function, self.record = function, record
        self.entry = _compiled(function, kind).address

    def __call__(self, situation: Situation) -> bool:
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p)
        return bool(prototype(self.entry)(address_of(self.record), address_of(situation)))


class Planner(ABC):
    """Makes the situation's `plan`. Its known parts times `posing` are its `posed`."""

    #: The compiled form of `solve`, if it has one.
    routine: Routine | None = None
    #: The records that the routine changes.
    changing: Sequence[Record] = ()

    def __init__(self, at: Places, posing: Array, n_planned: int) -> None:
        self.posing, self.situation = posing, at_rest(at, posing.shape[1], n_planned)

    @abstractmethod
    def solve(self) -> bool:
        """Whether the solver succeeded."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the last solution, so that each run takes the same steps."""

    def take_over(self, inputs: Array) -> None:  # noqa: B027
        """Start afresh from these scaled inputs, and from the situation's state."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("an MPC cannot be copied or pickled. Build another from its settings.")


class _Turns(Record):
    #: The addresses of a `Replanner`'s three routines, and of their records.
    entries: list[int]
    records: list[int]


class Replanner(Planner):
    """Solves several times a sample, with other floors and ceilings.

    `begin` sets the first ones. `go_on` sets the next and returns true, or else leaves the plan.
    """

    def __init__(self, solver: Planner, begin: Routine, go_on: Routine) -> None:
        self.posing, self.situation = solver.posing, solver.situation
        self._solver, self._begin, self._go_on = solver, begin, go_on
        if solver.routine:
            turns = begin, solver.routine, go_on
            addresses = [turn.entry for turn in turns], [address_of(turn.record) for turn in turns]
            self.routine, self.changing = Routine(_replan, _Turns(*addresses)), solver.changing

    def solve(self) -> bool:
        going = self._begin(self.situation)
        while going:
            self.situation.solved = self._solver.solve()
            going = self._go_on(self.situation)
        return bool(self.situation.solved)

    def reset(self) -> None:
        self._solver.reset()


def _replan(turns: _Turns, now: Any) -> bool:
    going = call(turns.entries[0], (turns.records[0], now))
    while going:
        now.solved = call(turns.entries[1], (turns.records[1], now)) != 0
        going = call(turns.entries[2], (turns.records[2], now))
    return bool(now.solved)


def address_of(record: Record) -> int:
    return record._memory.ctypes.data


@cache
def _compiled(function: Any, kind: Any) -> Any:
    return c_function(function, types.int32(kind._numba_type_, Situation._numba_type_), _nrt=False)
