"""What the closed loop and the design rules need from any plant."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from plants.variables import Array, Variables

if TYPE_CHECKING:
    from plants.linear import LinearPlant
    from plants.sampled import SampledPlant


class ModelError(ValueError):
    """The model cannot be used. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Mismatch:
    """Factors on each source's gain, lags and dead time."""

    gain: Array
    lag: Array
    delay: Array

    def __mul__(self, other: "Mismatch") -> "Mismatch":
        return Mismatch(self.gain * other.gain, self.lag * other.lag, self.delay * other.delay)


class Stepper(Protocol):
    """One run of a plant that is stepped from Python. It starts at the nominal outputs."""

    def advance(self, sources: Array) -> Array:
        """Hold the physical `sources` for one step, and return the physical outputs after it."""


class Plant(ABC):
    """A plant starts at rest at its nominal values. Its outputs are read before its inputs move."""

    variables: Variables

    @property
    @abstractmethod
    def linear(self) -> "LinearPlant":
        """The plant itself, or its linearisation at the nominal point."""

    @abstractmethod
    def sampled(self, step: float) -> "SampledPlant | Stepper":
        """The plant on a grid, ready for one run of the closed loop."""

    @abstractmethod
    def perturbed(self, mismatch: Mismatch) -> "Plant":
        """The same plant with errors in gain, lag and dead time."""

    @abstractmethod
    def measured(self, lags: Sequence[float]) -> "Plant":
        """The plant to design from: its linear model ends with a sensor's lag on each output."""
