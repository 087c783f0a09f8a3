"""The plant's nominal equations, as the nonlinear MPC predicts with them."""

import contextvars
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.core.problem import Problem
from controllers.predictive.nonlinear.rollout import Rollout, roll_out, visit
from controllers.predictive.nonlinear.tangent import NEAR, Tangent
from controllers.predictive.scales import scales_of
from plants.dynamics.discrete import split_delay
from plants.dynamics.rest import spans_of
from plants.jit.calls import Callback
from plants.jit.compiled import SameTypes
from plants.jit.fingerprint import is_ours
from plants.ode.plant import NonlinearPlant
from plants.variables import Array

_roll_out, _visit = SameTypes(roll_out), SameTypes(visit)


class NonlinearModel:
    """`tangent.py` says what a point and its values are. `point` is where it was last asked."""

    def __init__(
        self, problem: Problem, plant: NonlinearPlant, holds: NDArray[np.intp], measures: bool
    ) -> None:
        self._tangent = tangent = _tangent_at_rest(problem, plant)
        self.n_states = n = tangent.n_states
        nu, self.scales = len(problem.inputs), tangent.scales
        #: Those of the inputs and disturbances. A load that is only estimated needs none.
        self.delays = plant.delays * np.where(np.arange(len(plant.delays)) < nu, 1, measures)
        waits = np.append(self.delays, self.delays[:nu]) / problem.sample_time
        waits = np.array([sum(split_delay(wait)) for wait in waits])
        cuts = np.unique([0.0, 1.0, *(waits % 1).round(9)])
        shares = np.append((cuts[:-1] + cuts[1:]) / 2, 1.0)
        #: How many past samples of the sources still matter.
        self.memory = math.ceil(waits.max()) + 1
        slots, size, n_planned = len(cuts), len(tangent.anchor), len(holds) * nu
        self._rollout = Rollout(
            **dict.fromkeys(("point", "trial"), np.zeros(size)),
            **dict.fromkeys(("values", "trial_values"), tangent.anchor_values),
            **dict.fromkeys(("defect", "correction"), np.zeros(n)),
            **dict.fromkeys(("transitions", "integrals"), np.zeros((slots, n, n))),
            **dict.fromkeys(("by_plan", "new_by_plan"), np.zeros((n, n_planned))),
            parts=np.diff(cuts) * problem.sample_time,
            waits=np.maximum(np.ceil(waits - shares[:, None]), 0).astype(int),
            moves=np.repeat(np.arange(len(holds)), holds),
            lengths=np.zeros(slots),
            counts=np.zeros(slots, int),
            pushes=np.zeros((slots, nu, n)),
            square=np.zeros((n, n)),
        )
        self.point, self.values = self._rollout.point, self._rollout.values
        #: A row for each value, and a column for each entry of the point.
        self.slopes = tangent.slopes.T

        self._native, equations = plant._native, plant.equations
        self._may_read_time = not is_ours(equations.system.updfcn)  # no built-in model does
        self._callbacks = [
            self._in_python(equations.rates, len(plant.rest.state)),
            self._in_python(equations.results, equations.n_results),
        ]
        self._at_first = tangent._memory.copy(), self._rollout._memory.copy()
        self.reset()

    def reset(self) -> None:
        tangent, addresses = self._tangent, self._native.addresses()
        tangent._memory[:], self._rollout._memory[:] = self._at_first
        tangent.rates, tangent.outputs = addresses or [
            callback.address for callback in self._callbacks
        ]
        tangent.in_python = not addresses
        self.visit(reach=-1.0)

    def set_time(self, time: float) -> None:
        if self._may_read_time:
            self._tangent.time = time
            self.visit(reach=-1.0)

    def visit(self, reach: float = NEAR) -> bool:
        """Fill `values` and `slopes` for `point`, by the last tangent if that is within reach.

        False if the model is not defined there.
        """
        return self._unless_interrupted(_visit(self._rollout, self._tangent, reach))

    def roll_out(self, states: Array, sent: Array, outputs: Array, slopes: Array) -> bool:
        """As in `rollout.py`. False if the model is not defined on the way."""
        self.point[: self.n_states] = states
        sound = _roll_out(self._rollout, self._tangent, sent, outputs, slopes)
        return self._unless_interrupted(sound)

    def _unless_interrupted(self, sound: bool) -> bool:
        if not sound and self._tangent.calling:
            raise KeyboardInterrupt
        return sound

    def _in_python(self, function: Callable[..., Any], count: int) -> Callback:
        tangent = self._tangent
        n, results = self.n_states - len(tangent.sensed), tangent.results
        state, sources = np.split(tangent.arguments[1:], [n])
        with np.errstate(all="ignore"):  # a trial plan may stray
            quietly = contextvars.copy_context().run

        def evaluate() -> None:
            try:
                results[:count] = quietly(function, tangent.time, state, sources)
            except KeyboardInterrupt:
                return
            except (Exception, SystemExit):
                results[0] = math.nan
            tangent.calling = False

        return Callback(evaluate)


def _tangent_at_rest(problem: Problem, plant: NonlinearPlant) -> Tangent:
    """All but the slopes that only the model can give. A known sensor's lag is a further state."""
    equations, rest = plant.equations, plant.rest
    spans = np.append(problem.scales, spans_of(equations)[len(problem.inputs) :])
    n_plant, nu, ny = len(rest.state), len(problem.inputs), len(problem.outputs)
    sensed = np.flatnonzero([sensor.lag for sensor in problem.sensors])
    lags = np.array([problem.sensors[j].lag for j in sensed])
    n, m = n_plant + len(sensed), len(spans)
    sizes = _state_scales(plant, spans, scales_of(problem).settling_time)
    scales = np.concatenate([sizes, scales_of(problem).spans[sensed], spans, spans[:nu]])

    loading = np.vstack([rest.B / sizes[:, None], np.zeros((len(sensed), m)), rest.D])
    loading = (loading * spans)[:, :nu].T
    by_load = loading.copy()
    by_load[:, n_plant:n] = loading[:, n + sensed] / scales[n_plant:n] / lags
    by_load[:, n + sensed] = 0.0
    middles = ((problem.lower + problem.upper) / 2 - problem.nominal) / problem.scales
    nominals = plant.variables.source_nominals
    return Tangent(
        anchor=np.zeros(len(scales)),
        anchor_values=np.zeros(n + ny),
        slopes=np.vstack([np.zeros((n + m, n + ny)), by_load]),
        origins=np.concatenate([rest.state, np.zeros(len(sensed)), nominals]),
        scales=scales,
        middles=np.append(middles, np.full(m - nu, np.inf)),
        n_states=n,
        n_sources=m,
        taken=np.append(np.arange(n_plant), equations.arranged(n + np.arange(m))),
        places=equations.places,
        output_nominals=plant.variables.output_nominals,
        loading=loading,
        sensed=sensed,
        lags=lags,
        arguments=np.zeros(1 + n_plant + m),
        results=np.zeros(max(n_plant, equations.n_results)),
        nudged=np.zeros(len(scales)),
        nudged_values=np.zeros((n + m + 1, n + ny)),
    )


def _state_scales(plant: NonlinearPlant, spans: Array, time: float) -> Array:
    """About how far the sources can move each state in that time, or its size if that is less."""
    rest = plant.rest
    shifted = (0.3 + 1j) / time * np.eye(len(rest.A)) - rest.A  # off both axes, clear of poles
    reach = np.abs(np.linalg.solve(shifted, rest.B)) @ spans
    return np.where(reach > 1e-3 * rest.sizes, np.clip(rest.sizes, reach / 10, reach), rest.sizes)
