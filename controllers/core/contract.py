"""What a controller must do, and what it is told at each sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from controllers.core.description import Description
from plants.hardware.status import Status, status_at_rest
from plants.jit.known import Facts
from plants.variables import Array, Variables

if TYPE_CHECKING:
    from controllers.core.problem import Problem

Information = Literal["feedback", "disturbance", "forecast"]
# A setting's name, or the keys that lead to it in nested tables.
SettingPath = str | tuple[str, ...]


class Forecast(Protocol):
    """What is known of the future. Every answer has a row for each time."""

    def __call__(self, times: ArrayLike) -> tuple[Array, Array]:
        """The disturbances and the prices."""

    def limits(self, times: Array) -> Array:
        """Each output's min, and then each one's max."""

    def setpoints(self, times: Array) -> Array:
        """NaN for each that the case does not announce."""


class BoundLaw(NamedTuple):
    """A step that the compiled loop can take without Python.

    At `address` is a C function of six pointers: `parameters`, `state`, the measurements, the
    setpoints, the disturbances followed by the prices, and the command. It works on the memory that
    `step` works on. If it raises, it writes NaN into the command's first entry. For a controller
    that reads the equipment's status, that follows the setpoints.
    """

    address: int
    parameters: Any
    state: Any
    #: All the arrays that it changes, so that a run can be rewound. None if some are out of reach.
    changing: Sequence[Any] | None = None
    #: For a `CompiledLaw`, whose `parameters` begin with its frame: what a long run may fix.
    facts: Callable[[], Facts] | None = None


class Issuer(NamedTuple):
    """A forecast that changes from sample to sample, for a bound law.

    At `address` is a C function of `memory` and the sample's number. It fills `coming` with a row
    of disturbances and prices for each sample of the horizon.
    """

    address: int
    memory: Any
    coming: Array


class Traits(NamedTuple):
    """What splitbench must know of a controller to run it and to judge it."""

    characterizes: bool = False
    """Whether `characterize = true` is the controller's default."""
    relay: bool = False
    """Whether it only switches on and off. It then has no Ms, and is not flagged for cycling."""
    one_at_a_time: bool = False
    """Whether several inputs that regulate together earn the flag `fighting`."""


class Controller(ABC):
    """The base class of every controller. Only `step` must be written.

    Methods:
        __init__(problem, ...): Designs the controller. The arguments after `problem` are its
            settings, and are checked against their annotations.
        reset(): Returns the controller to rest, before every run.
        step(now): Returns a physical value for each input, in the case's order.
        take_over(now): Prepares a return from manual, just before the first automatic `step`.
            `now.previous` holds the operator's commands.
        choose_sample_time(problem, settings): A class method that returns the sample time for a
            case that gives none. The answer is rounded down to the plant's grid.
        describe_design(setpoint): Returns a `Description` for the design sheet and the report.
            `setpoint` is the first output's at the start of the scenario.
    """

    sees: Information = "feedback"
    """The information class: `"feedback"`, `"disturbance"` or `"forecast"`."""
    tunable: Mapping[Any, tuple[float, float]] = MappingProxyType({})
    """The `(low, high)` range of each setting that `tune` may vary. A tuple of keys reaches into a
    table.
    """
    tuning_starts: Sequence[Mapping[Any, float]] = ()
    """For a controller that can be tuned well in several ways: the values of some `tunable`
    settings from which to search for each. The starts share the budget.
    """
    settings: Mapping[str, Any] = MappingProxyType({})
    """What the design chose. It is printed, and can be passed to `__init__` again."""
    notes: Sequence[str] = ()
    """Remarks on the design, which are printed with the results."""
    fallbacks: int = 0
    """The number of samples in this run at which a solver failed."""
    joins_every_case: bool = True
    """Whether an installed controller joins the single-output cases that do not name it. A subclass
    does not inherit this.
    """
    traits: Traits = Traits()
    """A `Traits`."""

    def __init__(self, problem: "Problem") -> None:
        self.problem = problem

    @property
    def reads_status(self) -> bool:
        """Whether its bound law needs the status, even of a plant without equipment."""
        return False

    def reset(self) -> None:  # noqa: B027  (a controller without state needs none)
        """Return to rest. Called before every run."""

    @abstractmethod
    def step(self, now: "Sample") -> ArrayLike:
        """The physical value of each input, in the case's order, to hold until the next sample."""

    def take_over(self, now: "Sample") -> None:  # noqa: B027
        """Called at the first automatic sample after a spell in manual, just before `step`.

        `now.previous` holds the operator's commands. `step` is not called during the spell, so by
        default the controller carries on from the state in which the spell found it.
        """

    def expect_no_drift(self) -> None:  # noqa: B027
        """Called after `reset`, for a run that subtracts what the plant does by itself."""

    def describe_design(self, setpoint: float) -> Description:
        """What the settings alone do not show. `setpoint` is the first output's, at the start."""
        return Description()

    def bind_to_loop(self, forecast: Forecast | None) -> BoundLaw | None:
        """Asked for after `reset`, with the forecast if its class sees one. None means `step`.

        A forecast with errors has an `issuer`. A law that calls it instead is run through `step`.
        """
        return None

    @classmethod
    def choose_sample_time(cls, problem: "Problem", settings: Mapping[str, Any]) -> float:
        """`problem` is on the plant's grid. The harness rounds the answer down to that grid."""
        return problem.sample_time


def traits_of(controller: Controller | type[Controller] | None) -> Traits:
    """A user's class may have given the name `traits` to something of its own."""
    traits = getattr(controller, "traits", None)
    return traits if isinstance(traits, Traits) else Traits()


class Layout(NamedTuple):
    """Where each signal lies in a sample's data. The time comes first."""

    measurements: slice
    setpoints: slice
    #: Empty for a plant without equipment or scheduled limits.
    status: slice
    previous: slice
    disturbances: slice
    prices: slice
    variables: Any = None

    @classmethod
    def of(
        cls, ny: int, nu: int, nd: int, variables: Variables | None = None, status: bool = False
    ) -> "Layout":
        n_status = len(status_at_rest(variables)._memory) // 8 if variables and status else 0
        return cls._make((*_slices(ny, ny, n_status, nu, nd, nu), variables))


@cache
def _slices(*sizes: int) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(sizes, initial=1)))


class Sample:
    """The argument `now` of `step`, in physical units. A controller may keep it and its arrays.

    Attributes:
        time: The time, in the case's unit.
        measurement, setpoint, error: Those of the first output. The error is the setpoint minus the
            measurement.
        measurements, setpoints: Arrays over the outputs.
        previous: The last command, after clipping. At first it is the nominal inputs.
        delivered: The mean that each input's equipment delivered since the last sample. It shows
            none of an actuator's faults.
        available: The share of each input's range that can be delivered now.
        held_for: How much longer each input must stay on or off.
        output_min, output_max: The outputs' present limits, infinite where there is none.
        disturbances, prices: Arrays, for the classes `disturbance` and `forecast`. A price is per
            unit delivered, after the efficiency.
        forecast(times): The disturbances and the prices as they are forecast now, with a row for
            each time. It is for the class `forecast`.
        forecast_limits(times): `output_min` and `output_max`, in the same way.
        forecast_setpoints(times): The setpoints, in the same way. A setpoint that the case has not
            `announced` stays at its present value.
    """

    __slots__ = ("_data", "_forecast", "_layout")

    def __init__(self, data: Array, layout: Layout, forecast: Forecast | None = None) -> None:
        # For a feedback controller the data ends before the disturbances.
        self._data, self._layout, self._forecast = data, layout, forecast

    @property
    def time(self) -> float:
        return self._data.item(0)

    @property
    def measurement(self) -> float:
        """The first output."""
        return self._data.item(1)

    @property
    def setpoint(self) -> float:
        return self._data.item(self._layout.setpoints.start)

    @property
    def error(self) -> float:
        """The first output's setpoint minus its measurement."""
        return self._data.item(self._layout.setpoints.start) - self._data.item(1)

    @property
    def measurements(self) -> Array:
        return self._data[self._layout.measurements]

    @property
    def setpoints(self) -> Array:
        return self._data[self._layout.setpoints]

    @property
    def previous(self) -> Array:
        """The last command, within the limits. At first, the nominal inputs."""
        return self._data[self._layout.previous]

    @property
    def delivered(self) -> Array:
        """The mean of what each input's equipment has delivered since the last sample."""
        return self.status.delivered

    @property
    def available(self) -> Array:
        """The share of each input's range that can be delivered now."""
        return self.status.available

    @property
    def held_for(self) -> Array:
        """How much longer each input must stay on, or off."""
        return self.status.held_for

    @property
    def output_min(self) -> Array:
        return self.status.output_min

    @property
    def output_max(self) -> Array:
        return self.status.output_max

    @property
    def status(self) -> Status:
        """The five arrays above, as the record that a compiled law gets."""
        if len(words := self._data[self._layout.status]):
            return Status._over(words.view(np.uint8))
        status = Status._over(_resting(self._layout.variables).copy())
        status.delivered[:] = self.previous
        return status

    @property
    def disturbances(self) -> Array:
        return self._measured(self._layout.disturbances)

    @property
    def prices(self) -> Array:
        return self._measured(self._layout.prices)

    @property
    def measured(self) -> Array:
        """The disturbances and then the prices, as a law's `d`. Empty for a feedback controller."""
        return self._data[self._layout.disturbances.start :]

    def forecast(self, times: ArrayLike) -> tuple[Array, Array]:
        """The disturbances and the prices at `times` as forecast now, a row for each time."""
        return self._foreseen()(times)

    def forecast_limits(self, times: ArrayLike) -> tuple[Array, Array]:
        """`output_min` and `output_max` at `times`, a row for each time."""
        limits = self._foreseen().limits(np.ravel(times))
        lowest, highest = np.split(limits.reshape(*np.shape(times), limits.shape[1]), 2, axis=-1)
        return lowest, highest

    def forecast_setpoints(self, times: ArrayLike) -> Array:
        """The setpoints at `times`, a row for each time. One that is not announced is today's."""
        coming = self._foreseen().setpoints(np.asarray(times))
        return np.where(np.isnan(coming), self.setpoints, coming)

    def _foreseen(self) -> Forecast:
        if self._forecast is None:
            raise AttributeError('declare sees = "forecast" in the class to use the forecast')
        return self._forecast

    def _measured(self, part: slice) -> Array:
        if len(self._data) < self._layout.prices.stop:
            raise AttributeError(
                'declare sees = "disturbance" in the class to read disturbances or prices'
            )
        return self._data[part]


@lru_cache(4)
def _resting(variables: Variables) -> Any:
    return status_at_rest(variables)._memory
