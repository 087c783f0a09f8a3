"""A linear plant's step, compiled. Dead times are offsets into one ring buffer."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from plants.compiled import hot_kernel, inlined
from plants.discrete import DelayedModel
from plants.variables import Array

# `target += weight * source[index]`. Unsigned indices spare Numba its check for negative ones.
TERM = np.dtype([("target", np.uint64), ("index", np.uint64), ("weight", np.float64)])
# A state's own pole, and its first two taps. That is all of a first-order effect, so the usual
# plant needs no terms at all.
STATE = np.dtype(
    [("pole", np.float64), ("index", np.uint64), ("newer", np.float64), ("older", np.float64)]
)
# A source whose coming values are known may be written into the history this far ahead.
ROWS_AHEAD = 256


class SampledPlant(NamedTuple):
    """The history has a row of `stride` sources for each step. `mask` wraps an index into it."""

    states: Any
    couplings: Any
    state_taps: Any
    C: Array
    output_taps: Any
    stride: np.uint64
    mask: np.uint64

    @classmethod
    def from_model(cls, model: DelayedModel) -> "SampledPlant":
        stride = _power_of_two(model.n_sources)
        longest = max((tap.lag for tap in model.state_taps + model.output_taps), default=0)
        length = stride * _power_of_two(longest + 2 + ROWS_AHEAD)

        def terms(taps: Any) -> list[tuple[int, int, float]]:
            return [
                (row, (source - lag * stride) % length, weights.item(row))
                for source, lag, weights in taps
                for row in weights.nonzero()[0].tolist()
            ]

        own: list[Any] = [(pole, 0, 0.0, 0.0) for pole in model.A.diagonal().tolist()]
        further = []
        for row, index, weight in terms(model.state_taps):
            pole, newest, newer, older = own[row]
            if not newer:
                own[row] = pole, index, weight, 0.0
            elif not older and index == (newest - stride) % length:
                own[row] = pole, newest, newer, weight
            else:
                further.append((row, index, weight))
        rows, columns = (part.tolist() for part in model.A.nonzero())
        couplings = [
            (i, j, model.A.item(i, j)) for i, j in zip(rows, columns, strict=True) if i != j
        ]
        return cls(
            np.array(own, STATE),
            np.array(couplings, TERM),
            np.array(further, TERM),
            np.ascontiguousarray(model.C),
            np.array(terms(model.output_taps), TERM),
            np.uint64(stride),
            np.uint64(length - 1),
        )

    def at_rest(self) -> tuple[Array, Array]:
        """The state (with as much scratch space again) and the history, before the first step."""
        return np.zeros((2, len(self.states))), np.zeros(int(self.mask) + 1)

    def respond(self, sources: Array) -> Array:
        outputs = np.empty((len(self.C), sources.shape[1]))
        _respond(self, *self.at_rest(), sources, outputs, np.empty(len(self.C)))
        return outputs


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


@inlined
def read_outputs(plant: Any, x: Array, history: Array, row: Any, y: Array) -> None:
    """`row` is the step's number times the stride."""
    for j in range(uint64(len(y))):
        total = 0.0
        for i in range(uint64(len(plant.states))):
            total += plant.C[j, i] * x[0, i]
        y[j] = total
    for t in range(uint64(len(plant.output_taps))):
        tap = plant.output_taps[t]
        y[tap.target] += tap.weight * history[(row + tap.index) & plant.mask]


@inlined
def advance_lags(plant: Any, x: Array, history: Array, row: Any) -> float:
    """Step each state by its own pole and two taps. With no terms, that gives the first output."""
    output = 0.0
    for i in range(uint64(len(plant.states))):
        state = plant.states[i]
        at = row + state.index
        x[0, i] = value = state.pole * x[0, i] + (
            state.newer * history[at & plant.mask]
            + state.older * history[(at - plant.stride) & plant.mask]
        )
        output += plant.C[0, i] * value
    return output


@inlined
def advance(plant: Any, x: Array, history: Array, row: Any) -> None:
    """Take one step. The sources' present deviations are already in the history."""
    if len(plant.couplings):
        for i in range(uint64(len(plant.states))):
            x[1, i] = x[0, i]
    advance_lags(plant, x, history, row)
    for t in range(uint64(len(plant.couplings))):
        term = plant.couplings[t]
        x[0, term.target] += term.weight * x[1, term.index]
    for t in range(uint64(len(plant.state_taps))):
        tap = plant.state_taps[t]
        x[0, tap.target] += tap.weight * history[(row + tap.index) & plant.mask]


@inlined
def flush_tiny(values: Array) -> None:
    """Zero what has decayed to nothing: arithmetic on subnormal numbers is many times slower."""
    for i in range(len(values)):
        if abs(values[i]) < 1e-200:
            values[i] = 0.0


@hot_kernel
def _respond(
    plant: Any, x: Array, history: Array, sources: Array, outputs: Array, y: Array
) -> None:
    for k in range(uint64(sources.shape[1])):
        row = k * plant.stride
        read_outputs(plant, x, history, row, y)
        for j in range(uint64(len(y))):
            outputs[j, k] = y[j]
        for i in range(uint64(len(sources))):
            history[(row + i) & plant.mask] = sources[i, k]
        advance(plant, x, history, row)
        if k & uint64(1023) == 0:
            flush_tiny(x[0])
