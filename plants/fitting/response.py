"""The exact response of a delayed lag or integrator to an input that is held between samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Moves:
    """An input as its steps. The first is at the first sample, and may be of size zero."""

    times: Array
    sizes: Array

    @classmethod
    def of(cls, times: Array, values: Array, before: float) -> Self:
        sizes = np.diff(values, prepend=before)
        keep = sizes != 0
        keep[0] = True
        return cls(times[keep], sizes[keep])

    def responses(self, times: Array, lags: Array, delays: Array) -> Array:
        """The unit-gain response from rest, indexed by delay, lag and time.

        After move j it is level_j − gap_j · exp(−(t − delay − t_j) / lag), where gap_j is the
        distance still to go just after that move. No grid is involved.
        """
        levels = np.cumsum(self.sizes)
        gaps = np.array([self._gaps(lag) for lag in lags])
        result = np.empty((len(delays), len(lags), len(times)))
        for index, delay in enumerate(delays):
            shifted = np.maximum(times - delay, self.times[0])
            last = np.searchsorted(self.times, shifted, side="right") - 1
            decay = _decay((shifted - self.times[last]) / lags[:, None])
            result[index] = levels[last] - gaps[:, last] * decay
        return result

    def response(self, times: Array, lag: float, delay: float) -> Array:
        shifted = np.maximum(times - delay, self.times[0])
        last = self.times.searchsorted(shifted, side="right") - 1
        decay = _decay((shifted - self.times[last]) / lag)
        return self.sizes.cumsum()[last] - self._gaps(lag)[last] * decay

    def integral(self, times: Array, delay: float) -> Array:
        """The response of a delayed integrator of slope 1."""
        levels = np.cumsum(self.sizes)
        areas = np.append(0.0, np.cumsum(levels[:-1] * np.diff(self.times)))
        shifted = np.maximum(times - delay, self.times[0])
        last = np.searchsorted(self.times, shifted, side="right") - 1
        return areas[last] + levels[last] * (shifted - self.times[last])

    def _gaps(self, lag: float) -> Array:
        # gap_j = decay_j · gap_{j−1} + size_j is a bidiagonal system, which LAPACK solves at once.
        bands = np.ones((2, len(self.times)), order="F")
        bands[1, :-1] = -_decay((self.times[1:] - self.times[:-1]) / lag)
        return dtbtrs(bands, self.sizes[:, None], uplo="L", diag="U")[0][:, 0]


def _decay(lags_elapsed: Array) -> Array:
    # Beyond 50 lags the result is below rounding, and underflow would only be slow.
    return np.exp(-np.minimum(lags_elapsed, 50.0))
