"""One source's effect on one output, in the factored form that tuning rules read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from plants.variables import Array

Roots = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Path:
    """gain · s^−integrators · Π(1 − s/zero) / Π(1 − s/pole) · exp(−delay · s)

    `integrators` is negative for a zero at the origin, where the effect dies away.
    """

    gain: float
    zeros: Roots
    poles: Roots
    integrators: int = 0
    delay: float = 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)

    @cached_property
    def _value(self) -> tuple[float | bytes, ...]:
        roots = (np.asarray(part, complex).tobytes() for part in (self.zeros, self.poles))
        return self.gain, self.integrators, self.delay, *roots

    @classmethod
    def from_roots(cls, leading: float, zeros: Roots, poles: Roots, delay: float) -> "Path":
        """From leading · Π(s − zero) / Π(s − pole), with roots at the origin exactly 0."""
        integrators = int(np.sum(poles == 0) - np.sum(zeros == 0))
        zeros, poles = zeros[zeros != 0].astype(complex), poles[poles != 0].astype(complex)
        # Logarithms, because a product of a hundred roots can overflow.
        ratio = np.exp(np.sum(np.log(-zeros)) - np.sum(np.log(-poles))).real
        return cls(float(leading * ratio), zeros, poles, integrators, delay)

    @cached_property
    def stable(self) -> bool:
        """Whether it is stable apart from its integrators."""
        return bool(np.all(self.poles.real < -1e-9 * np.abs(self.poles)))

    @cached_property
    def steady_gain(self) -> float:
        """The steady-state gain, or the final slope of an integrating path."""
        return self.gain if self.integrators >= 0 else 0.0

    @cached_property
    def unstable_poles(self) -> int:
        return int(np.sum(self.poles.real > 1e-9 * np.abs(self.poles)))

    @cached_property
    def push(self) -> float:
        """The steady gain, signed the way the source drives the output.

        The two differ for an unstable pole: k / (τs − 1) rises for k > 0, but its gain is −k.
        """
        return self.steady_gain * (-1) ** self.unstable_poles

    @cached_property
    def slowest_lag(self) -> float:
        return float(np.max(1 / np.abs(self.poles.real), initial=0.0)) if self.stable else np.inf

    def lagged(self, lag: float) -> "Path":
        return replace(self, poles=np.append(self.poles, -1 / lag)) if lag and self.gain else self

    def response(self, frequencies: Array) -> Roots:
        """The frequency response, with exact dead time."""
        s = 1j * frequencies.astype(complex)
        response = self.gain * np.exp(-self.delay * s) / s**self.integrators
        for index in range(max(len(self.zeros), len(self.poles))):
            if index < len(self.zeros):
                response *= 1 - s / self.zeros[index]
            if index < len(self.poles):
                response /= 1 - s / self.poles[index]
        return response


NO_EFFECT = Path(0.0, np.empty(0, complex), np.empty(0, complex))


def balancing_gains(paths: Sequence[Path], deciding: int | None = None) -> tuple[int, Array]:
    """The most integrators among the first `deciding` paths, and the gains of those with as many.

    Where the output integrates, only slopes have to balance, so every other gain is 0.
    """
    order = max(0, *(path.integrators for path in paths[:deciding]))
    return order, np.array([path.gain * (path.integrators == order) for path in paths])
