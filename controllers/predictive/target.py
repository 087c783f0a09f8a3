"""Where the plant should settle: the cheapest inputs that reach the setpoints, by priority."""

import math

import numpy as np

from controllers.core.errors import DesignError
from controllers.core.problem import Problem
from controllers.predictive.defaults import output_spans, settling_time
from controllers.predictive.objective import Objective, Situation
from controllers.predictive.observer import Observer
from controllers.switching.priorities import ranks
from plants.variables import Array


class SteadyTarget:
    def __init__(self, problem: Problem, observer: Observer, objective: Objective) -> None:
        self._problem, self._objective = problem, objective
        self._nominal, self._ranges = problem.nominal, problem.upper - problem.lower
        final, self._levels = _final_values(problem, observer)
        self._from_state, gains = np.hsplit(final, [len(observer.A)])
        self._level = float(self._levels[0])
        self._limited = bool(len(objective.limited_outputs))
        by_order = len(problem.outputs) == 1 and all(
            path.steady_gain and bool(path.integrators) != self._levels[0] for path in problem.paths
        )
        self._programme = None if by_order else _Programme(problem, objective, gains, self._levels)

    def aim(self, situation: Situation) -> bool:
        """Set reachable setpoints, and the inputs that hold them. False on failure."""
        setpoints = situation.setpoints
        if self._limited:
            np.clip(setpoints, self._objective.output_min, self._objective.output_max, setpoints)
        drift = self._from_state.dot(situation.state)
        if self._programme:
            steady = self._programme.solve(drift, setpoints)
            if steady is not None:
                situation.setpoints[:], situation.targets[:] = steady
                if self._limited and self._problem.switching:
                    # A limit that has been given up must not pull against the higher ones.
                    lowest, highest = self._objective.output_min, self._objective.output_max
                    situation.easing = np.maximum([lowest - setpoints, setpoints - highest], 0.0)
            return steady is not None
        inputs = self._problem.allocate(setpoints.item(0) * self._level - drift.item(0))
        np.divide(inputs - self._nominal, self._ranges, situation.targets)
        return True


def _final_values(problem: Problem, observer: Observer) -> tuple[Array, Array]:
    """Each output's final level from [state, held inputs], or its final slope if it integrates.

    Also which of the outputs have a level.
    """
    plant, (n, nu) = problem.plant.linear, observer.B.shape
    sources = range(len(plant.variables.source_names))
    paths = [[plant.path(j, i) for i in sources] for j in range(len(problem.outputs))]
    if not all(path.stable and path.integrators < 2 for row in paths for path in row):
        raise DesignError(
            "the plant is unstable, so it has no steady state to aim for. Set offset_free = false, "
            "and give sample_time, horizon, output_weight and input_weights."
        )
    levels = np.array([all(path.integrators < 1 for path in row) for row in paths])
    longest = max(path.delay + 40 * path.slowest_lag for row in paths for path in row)
    held = np.block([[observer.A, observer.B], [np.zeros((nu, n)), np.eye(nu)]])
    late = np.linalg.matrix_power(
        held, 2 ** math.ceil(math.log2(longest / problem.sample_time + 4))
    )
    level = observer.C @ late[:n]
    slope = (level @ held - level) / problem.sample_time
    return np.where(levels[:, None], level, slope), levels


def _priority_costs(problem: Problem) -> Array:
    """Rows for missing each output's setpoint, minimum and maximum.

    Unless the case lists them, the limits come first, and then the setpoints in the outputs' order.
    """
    if problem.switching:
        table = ranks(problem)
        count = table[np.isfinite(table)].max() + 1
        return min(1e3, 1e9 ** (1 / (count + 1))) ** (count + 1 - np.minimum(table, count))
    ny = len(problem.outputs)
    errors = min(1e3, 1e9 ** (1 / (ny + 1))) ** np.arange(ny, 0, -1)
    breaches = errors[0] * errors[-1] * np.linspace(2, 1, ny)
    return np.array([errors, breaches, breaches])


class _Programme:
    """A linear programme in which each priority costs far more than the next.

    The inputs' prices come last.
    """

    def __init__(self, problem: Problem, objective: Objective, gains: Array, levels: Array) -> None:
        import highspy

        ny = len(gains)
        self._gains, self._levels = gains, levels
        self._unit = output_spans(problem) / np.where(levels, 1.0, settling_time(problem))
        self._min = np.where(levels, objective.output_min, -np.inf)
        self._max = np.where(levels, objective.output_max, np.inf)
        prices = np.abs([u.price for u in problem.inputs]) * (problem.upper - problem.lower)
        prices = 0.01 + prices / (prices.max() or 1.0)
        errors, below, above = _priority_costs(problem)

        # Columns: each input up and down, each error above and below, each limit's breach.
        scaled, one, none = gains / self._unit[:, None], np.eye(ny), np.zeros((ny, 2 * ny))
        rows = np.block([[scaled, -scaled, -one, one, none], [scaled, -scaled, none, -one, one]])
        errors = errors * (objective.output_weights > 0)  # an output without weight may float
        # The first priority keeps its own setpoint where no other output's limit can oppose it.
        # Else a load that only seems too large would have the plan drive it the wrong way.
        first = int(np.argmax(errors))
        self._moved = levels.copy()
        self._moved[first] &= not errors[first] or any(objective.limited_outputs != first)
        costs = np.concatenate([prices, prices, errors, errors, above, below])
        upper = np.concatenate([objective.upper, -objective.lower, np.full(4 * ny, np.inf)])
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            highs.setOptionValue(option, value)
        highs.addVars(len(costs), np.zeros(len(costs)), upper)
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        for row in rows:
            used = np.flatnonzero(np.abs(row) > 1e-9)
            highs.addRow(0.0, 0.0, len(used), used, row[used])

    def solve(self, drift: Array, setpoints: Array) -> tuple[Array, Array] | None:
        wanted = setpoints * self._levels
        lower = (np.array([wanted, self._min]) - drift) / self._unit
        upper = (np.array([wanted, self._max]) - drift) / self._unit
        for row, limits in enumerate(zip(lower.ravel(), upper.ravel(), strict=True)):
            self._highs.changeRowBounds(row, *limits)
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            return None
        nu = self._gains.shape[1]
        solution = np.array(self._highs.getSolution().col_value)
        inputs = solution[:nu] - solution[nu : 2 * nu]
        return np.where(self._moved, drift + self._gains @ inputs, setpoints), inputs
