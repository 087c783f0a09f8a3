"""A linear plant's step, compiled. Dead times are offsets into one ring buffer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from plants.dynamics.discrete import DelayedModel
from plants.dynamics.first_order import FirstOrderEffect
from plants.jit.compiled import hot_kernel, inlined
from plants.jit.known import known
from plants.jit.lanes import LANES, add_scaled, fused, store, zeros
from plants.variables import Array

# Indices are unsigned, which spares Numba its check for negative ones.
# A first-order effect on the output: its pole, and its two taps on the history.
LAG = np.dtype([("index", np.uint64)] + [(name, np.float64) for name in ("pole", "newer", "older")])
# Any other plant is a matrix from the states and taps to the next outputs and states. It is cut
# into panels of LANES rows, and each panel keeps only its columns that are not all zero.
COLUMN = np.dtype([("index", np.uint64), ("weights", np.float64, (LANES,))])
PANEL = np.dtype([(name, np.uint64) for name in ("first_state", "first_tap", "end")])
# A source whose coming values are known may be written into the history this far ahead.
# From one multiple of it to the next, no source wraps round.
AHEAD = 256
_NO_LAGS, _NO_PANELS, _NO_COLUMNS = (np.zeros(0, kind) for kind in (LAG, PANEL, COLUMN))


class SampledPlant(NamedTuple):
    """Source i at step k lies in the history at (k + i · spacing) & mask.

    So each source is read in order, which a long dead time needs to stay in the processor's cache.
    """

    lags: Any
    panels: Any
    columns: Any
    spacing: np.uint64
    mask: np.uint64
    #: So many of the sources, from the first on, have no effect within their own step.
    n_delayed: int = 0

    @classmethod
    def from_model(cls, model: DelayedModel) -> "SampledPlant":
        longest = max((tap.lag for tap in model.state_taps + model.output_taps), default=0)
        empty = cls.empty(model.n_sources, longest)
        panels, columns = _as_panels(model, int(empty.spacing), int(empty.mask))
        prompt = [tap.source for tap in model.state_taps if tap.lag == 0]
        prompt += [tap.source for tap in model.output_taps if tap.lag == 1]
        n_delayed = min(prompt, default=model.n_sources)
        return empty._replace(panels=panels, columns=columns, n_delayed=int(n_delayed))

    @classmethod
    def from_first_orders(
        cls, effects: Sequence[FirstOrderEffect], n_sources: int, step: float
    ) -> "SampledPlant":
        rows = [(effect.source, *effect.sampled(step)) for effect in effects]
        empty = cls.empty(n_sources, max((lag for _, lag, *_ in rows), default=0))
        spacing, mask = int(empty.spacing), int(empty.mask)
        lags = [((source * spacing - lag) & mask, *weights) for source, lag, *weights in rows]
        n_delayed = min((source for source, lag, *_ in rows if lag == 0), default=n_sources)
        return empty._replace(lags=np.array(lags, LAG), n_delayed=int(n_delayed))

    @classmethod
    def empty(cls, n_sources: int, longest_lag: int = 0) -> "SampledPlant":
        """A history, and nothing that reads it."""
        spacing = AHEAD * ((longest_lag + 1) // AHEAD + 2)
        length = 1 << (n_sources * spacing - 1).bit_length()
        return cls(_NO_LAGS, _NO_PANELS, _NO_COLUMNS, np.uint64(spacing), np.uint64(length - 1))

    def at_rest(self) -> tuple[Array, Array]:
        """The state and the history, before the first step."""
        return np.zeros(len(self.lags) + 2 * LANES * len(self.panels)), np.zeros(int(self.mask) + 1)

    def respond(self, sources: Array, n_outputs: int) -> Array:
        outputs = np.empty((n_outputs, sources.shape[1]))
        _respond(self, *self.at_rest(), sources, outputs, np.zeros(n_outputs))
        return outputs


def _as_panels(model: DelayedModel, spacing: int, mask: int) -> tuple[Any, Any]:
    ny, n = model.C.shape
    # The outputs belong to the next step, from which each of their taps lies one step further back.
    output_taps = [(source, lag - 1, weights) for source, lag, weights in model.output_taps]
    # The newest inputs come last, so that the sum waits least for the controller's answer.
    taps = sorted({(lag, source) for source, lag, _ in (*model.state_taps, *output_taps)})[::-1]
    place = {tap: n + number for number, tap in enumerate(taps)}
    matrix = np.zeros((LANES * -(-(ny + n) // LANES), n + len(taps)))
    outputs, states = matrix[:ny], matrix[ny : ny + n]
    states[:, :n] = model.A
    for source, lag, weights in model.state_taps:
        states[:, place[lag, source]] += weights
    outputs[:] = model.C @ states
    for source, lag, weights in output_taps:
        outputs[:, place[lag, source]] += weights

    indices = [*range(ny, ny + n), *((source * spacing - lag) & mask for lag, source in taps)]
    weights = matrix.reshape(len(matrix) // LANES, LANES, len(indices)).transpose(0, 2, 1)
    used: Any = weights.any(axis=2)
    columns = np.empty(np.count_nonzero(used), COLUMN)
    columns["index"], columns["weights"] = np.array(indices)[used.nonzero()[1]], weights[used]
    panels, first = [], 0
    for columns_used in used.tolist():
        panels.append((first, first + sum(columns_used[:n]), first + sum(columns_used)))
        first += sum(columns_used)
    return np.array(panels, PANEL), columns


@inlined
def advance(plant: Any, x: Array, history: Array, k: Any, y: Array, ny: Any) -> float:
    """Take step `k`, whose sources are in the history. Returns the first of the `ny` outputs, and
    writes the others into `y`.
    """
    n_panels, output = known("panels", len(plant.panels)), 0.0
    if not n_panels:
        for i in range(known("lags", len(plant.lags))):
            # x holds all of the next value but for the newest tap, which saves reading the older.
            lag = plant.lags[i]
            source = history[(k + lag.index) & plant.mask]
            value = fused(lag.newer, source, x[i])
            if known("fractional", 1):  # a dead time ends between two steps
                x[i] = fused(lag.pole, value, lag.older * source)
            else:
                x[i] = lag.pole * value
            output += value
        return output
    # The two halves of x take turns to hold the outputs and the states.
    half = n_panels * uint64(LANES)
    old, new = (half, uint64(0)) if k & uint64(1) else (uint64(0), half)
    for p in range(n_panels):
        panel, total = plant.panels[p], zeros()
        for c in range(panel.first_state, panel.first_tap):
            column = plant.columns[c]
            total = add_scaled(total, column.weights, x[old + column.index])
        for c in range(panel.first_tap, panel.end):
            column = plant.columns[c]
            total = add_scaled(total, column.weights, history[(k + column.index) & plant.mask])
        first = store(x, new + p * uint64(LANES), total)
        output = output if p else first
    for o in range(uint64(1), ny):
        y[o] = x[new + o]
    return output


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
        for j in range(uint64(len(y))):
            outputs[j, k] = y[j]
        for i in range(uint64(len(sources))):
            history[(k + i * plant.spacing) & plant.mask] = sources[i, k]
        y[0] = advance(plant, x, history, k, y, uint64(len(y)))
        if k & uint64(1023) == 0:
            flush_tiny(x)
