"""The split range block: one signal laid across the inputs in their order of use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import uint64

from controllers.design.order import Segment
from plants.compiled import hot_kernel, inlined
from plants.variables import Array, Input

NOMINAL, MIN, MAX, LOWER_EDGE, LOWER_SLOPE, RAISE_EDGE, RAISE_SLOPE = range(7)
ROW = 7


class Ladder:
    """Each segment covers its width of a signal that is 0 where all inputs rest.

    `gap` lies between neighbours: a deadband if it is positive, an overlap if negative. An input
    with no segment stays at its nominal value.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        segments: Sequence[Segment],
        widths: Sequence[float] | Array,
        gap: float = 0.0,
    ) -> None:
        self.segments = tuple(segments)
        rows = np.zeros((len(inputs), ROW))
        rows[:, :3] = [(u.nominal, u.min, u.max) for u in inputs]
        sides = [[i for i, s in enumerate(segments) if s.raises == side] for side in (False, True)]
        #: The signal at each segment's start and end.
        self.edges = np.zeros((len(segments), 2))
        for side, outwards, column in ((-1, sides[0][::-1], LOWER_EDGE), (1, sides[1], RAISE_EDGE)):
            inner = side * gap / 2 if all(sides) else 0.0
            for index in outwards:
                segment, outer = segments[index], inner + side * widths[index]
                # A hair steeper, so that rounding cannot leave the input short of its limit.
                slope = (segment.end - segment.start) / widths[index] * (1 + 1e-14)
                rows[segment.input, column : column + 2] = inner, slope
                self.edges[index] = sorted((inner, outer))
                inner = outer + side * gap
        self.lowest = float(self.edges.min(initial=0.0))
        self.highest = float(self.edges.max(initial=0.0))
        #: What `place` reads: the number of inputs, then a row for each.
        self.table = np.concatenate([[len(inputs)], rows.ravel()])
        self._n_inputs = len(inputs)

    def inputs_at(self, signal: float) -> Array:
        inputs = np.empty(self._n_inputs)
        _place(self.table, float(signal), inputs)
        return inputs


@inlined
def placed(p: Any, row: Any, signal: float) -> float:
    """One input's value. Its row of a ladder's table starts at p[row]."""
    value = (
        p[row + uint64(NOMINAL)]
        + p[row + uint64(LOWER_SLOPE)] * min(signal - p[row + uint64(LOWER_EDGE)], 0.0)
        + p[row + uint64(RAISE_SLOPE)] * max(signal - p[row + uint64(RAISE_EDGE)], 0.0)
    )
    return min(max(value, p[row + uint64(MIN)]), p[row + uint64(MAX)])


@inlined
def place(p: Any, table: int, signal: float, u: Any) -> None:
    """Set every input. The ladder's table starts at p[table]."""
    for i in range(uint64(int(p[table]))):
        u[i] = placed(p, uint64(table + 1) + uint64(ROW) * i, signal)


@hot_kernel
def _place(table: Array, signal: float, inputs: Array) -> None:
    place(table, 0, signal, inputs)
