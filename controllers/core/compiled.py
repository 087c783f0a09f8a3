"""Controllers whose law runs inside the compiled loop, and can be exported."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property, lru_cache, partial, wraps
from typing import Any

import numpy as np

from controllers.core.chain import Chain
from controllers.core.contract import BoundLaw, Controller, Forecast, Sample, traits_of
from controllers.core.description import Description, SheetTable
from controllers.core.running import (
    Around,
    Function,
    Parts,
    compiled,
    follower,
    restarter,
    takes_seven,
    want,
)
from controllers.core.setting import LiveSetting, Naming, assign, settings_in
from controllers.design.errors import DesignError, SettingError
from plants.jit.law import CompiledLaw, version_of
from plants.jit.record import Record
from plants.variables import Array

_FLAT_ARRAYS = (
    "{0} is of the type {1}, and must be a Record. For a flat array, declare "
    "`class Numbers(Record): values: list[float]`, set `self.{0} = Numbers(array)`, and begin "
    "the law with `{0} = {0}.values`."
)


class CompiledController(Controller):
    """A controller whose law is compiled by Numba, and can be exported.

    The law and the four optional functions that follow it are static methods.

    Methods:
        law(p, s, y, r, d, u): Updates the state `s` and writes the commands into `u`. A seventh
            argument, `now`, has the arrays `delivered`, `available`, `held_for`, `output_min` and
            `output_max`.
        resume(p, s, y, r, d, u): Runs before the law after a spell in manual, and sets the state in
            which the law would command `u`. A seventh argument gets the `Chain`.
        retune(p, old, s, y, r, d, u): Runs before the law when a setting has changed, with the
            earlier parameters in `old`. It may raise `ValueError` to refuse the settings, before it
            changes anything.
        refit(p, s, chain): Runs before the law whenever the equipment moves an input's limits. It
            may change `p`, of which each run has its own copy.
        follow_status(p, s, now): Runs before each sample on a plant with equipment or scheduled
            limits.
        live_settings(): Returns the names, values and ranges of the settings that can change.
        adjust(now, **values): Changes settings without a bump, before the `step` of that sample.

    Attributes:
        parameters: A `Record`, set in `__init__`. Each run starts from a copy.
        state: A `Record`, set in `reset`. Python can read it after a run.
        return_time: The time over which the commands fade from the operator's to the law's. By
            default it is the longest integral time, or twice the longest loop time if that is more.
        recalls_commands: During that fade, `u` arrives with the law's own last commands. Set
            `False` to get the commands that were sent.
        pins_levels: An input with stages stays at one of them while later inputs make up the rest.
            Set `False` to let it cycle.
    """

    parameters: Any
    state: Any
    #: resume(p, s, y, r, d, u[, chain]): take the state in which the law would command `u`.
    resume: Function | None = None
    #: retune(p, old, s, y, r, d, u): put new settings into effect. If it raises, they are bad.
    retune: Function | None = None
    #: refit(p, s, chain): keep within the limits that the equipment has just moved.
    refit: Function | None = None
    #: follow_status(p, s, now): before each sample, on a plant with equipment or scheduled limits.
    follow_status: Function | None = None
    #: Whether an input with gaps is pinned to a level, while those after it make up the rest.
    pins_levels = True
    #: Whether `u` arrives with the law's own last commands during a fade, or else with those sent.
    recalls_commands = True
    #: Whether the exported code takes all the outputs, even if the law reads only the first.
    takes_every_output = False

    _current_run: "Run | None" = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.reset = _ending_the_run(cls.reset)  # type: ignore[method-assign]

    @staticmethod
    @abstractmethod
    def law(parameters: Any, state: Any, y: Array, r: Array, d: Array, u: Array) -> None:
        """Update `state`, and write the command into `u`, which arrives holding the last one.

        y and r are the measurements and setpoints. d is the disturbances followed by the prices,
        and is empty for a feedback controller. A seventh argument gets the equipment's status.
        """

    def step(self, now: Sample) -> Array:
        run, command = self._running(), now.previous.copy()
        status = now.status if self.reads_status else run.around
        signals = now.measurements, now.setpoints, now.measured, command
        self._compiled().call(run.parameters, self.state, *signals, status, run.around)
        return command

    def take_over(self, now: Sample) -> None:
        run, signals = self._running(), _signals(now)
        run.prepare()
        want(run.chain, now.previous)
        if self.reads_status:
            run.follow(run.parameters, self.state, now.status, run.chain)
        run.restart(run.parameters, self.state, *signals, run.around, run.chain)

    def live_settings(self) -> dict[str, LiveSetting]:
        """Those that `adjust` and an operator of the exported code can change, as designed."""
        if not hasattr(self, "state"):
            self.reset()
        return Run(self).settings()

    def adjust(self, now: Sample, /, **values: float) -> None:
        """Change settings without a bump, before the `step` of this sample."""
        run = self._running()
        settings, old = Run(self).settings(), copy(run.parameters)
        for name, value in values.items():
            if name not in settings:
                raise SettingError(
                    f"{name} is no live setting. Choose from: {', '.join(settings)}."
                )
            low, high, kind = settings[name].low, settings[name].high, type(settings[name].value)
            if not low <= value <= high:
                raise SettingError(f"{name} = {value:g} is not between {low:g} and {high:g}.")
            if kind(value) != value:
                raise SettingError(f"{name} = {value:g} is not a whole number.")
        changed = [
            settings[name] for name, value in values.items() if run.set(settings[name], value)
        ]
        try:
            if changed and run.retune:
                run.retune(run.parameters, old, self.state, *_signals(now))
        except ValueError as error:
            run.parameters._memory[:] = old._memory
            raise SettingError(str(error)) from None
        restarts = any(setting.restarts for setting in changed)
        if run.fades_changes and any(s.in_parameters and not s.restarts for s in changed):
            # A restart costs the sample's move, so a change at every sample must not be one.
            restarts |= now.time - run.changed_at > 1.5 * self.problem.sample_time
            run.changed_at = now.time
        if restarts:
            self.take_over(now)

    def describe_design(self, setpoint: float) -> Description:
        parameters = getattr(self, "parameters", None)
        records = {"parameters": parameters} if isinstance(parameters, Record) else {}
        rows: list[dict[str, Any]] = [
            {"setting": name, "value": setting.value, "meaning": setting.about}
            for name, setting in settings_in(records, Naming.of(self.problem)).items()
        ]
        return Description(tables={"live_settings": SheetTable(rows)} if rows else {})

    @cached_property
    def return_time(self) -> float:
        """Of the fade after a restart. Inputs trade places in it, so it outlasts their delays."""
        settings = settings_in({"parameters": self.parameters}, Naming({}))
        times = [settings[name].value for name in settings if name.partition("_")[0] == "Ti"]
        with suppress(DesignError):
            times = times or [pi.integral_time for pi in self.problem.tunings]
            times += [2 * pi.loop_time for pi in self.problem.tunings]
        return float(f"{max([10 * self.problem.sample_time, *times]):.3g}")

    @cached_property
    def law_parts(self) -> Parts:
        """What runs at each sample on this plant."""
        kind, moves = type(self), self.problem.restricted
        follows = moves or self.problem.scheduled
        return Parts(
            self.law, kind.refit if moves else None, kind.follow_status if follows else None
        )

    @cached_property
    def reads_status(self) -> bool:
        return self.law_parts.reads_status

    @property
    def has_own_step(self) -> bool:
        return type(self).step is not CompiledController.step

    def bind_to_loop(self, forecast: Forecast | None) -> BoundLaw | None:
        if self.has_own_step:
            return None
        run, problem = self._running(), self.problem
        seen = 0 if self.sees == "feedback" else len(problem.disturbances) + len(problem.inputs)
        lengths = len(problem.outputs), seen, len(problem.inputs)
        law, records = self._compiled(), (run.parameters, self.state, run.around)
        address, frame, state = law.for_loop(*records, *lengths)
        return BoundLaw(address, frame, state, (frame, state), partial(law.facts, *records))

    def _running(self) -> "Run":
        self._current_run = self._current_run or Run(self)
        if self.has_own_step and not (self.law_parts.refit or self.law_parts.follow_status):
            self._current_run.parameters = self.parameters  # which its step may change
        return self._current_run

    def _compiled(self) -> CompiledLaw:
        kinds: list[type] = [type(self.parameters), type(self.state)]
        return compiled(self.law_parts, *kinds, self._version)

    @cached_property
    def _version(self) -> str:
        return version_of(*self.law_parts)


class Run:
    """What a run changes besides the state: a copy of the parameters, the limits and the fade."""

    def __init__(self, controller: CompiledController) -> None:
        for name in ("parameters", "state"):
            if not isinstance(value := getattr(controller, name), Record):
                raise TypeError(_FLAT_ARRAYS.format(name, type(value).__name__))
        self._controller, self.parameters = controller, copy(controller.parameters)
        self.parts, self.changed_at = controller.law_parts, -np.inf
        self.resume, self.retune = type(controller).resume, type(controller).retune
        inputs, sample_time = controller.problem.inputs, controller.problem.sample_time
        limits = tuple(u.min for u in inputs), tuple(u.max for u in inputs)
        chain = self._whole_chain() if self.parts.refit else _NO_CHAIN
        self.around = copy(_around(chain, *limits, sample_time, controller.recalls_commands))

    def prepare(self) -> None:
        """For a restart, which most runs never have."""
        if self.fades and self.around.return_time == np.inf:
            self.around.return_time = self._controller.return_time

    @property
    def fades(self) -> bool:
        return not traits_of(self._controller).relay

    @property
    def fades_changes(self) -> bool:
        """Without `retune`, only a restart keeps a new setting from being a bump."""
        return self.fades and not self.retune

    @property
    def follow(self) -> Function:
        return follower(self.parts)

    @property
    def restart(self) -> Function:
        return restarter(self.resume, self.fades)

    @property
    def chain(self) -> Chain:
        """For a restart. On equipment it is the one whose limits move."""
        return self.around.chain if self.parts.refit else self._fixed_chain

    @cached_property
    def _fixed_chain(self) -> Chain:
        if takes_seven(self.resume):
            return self._whole_chain()
        problem = self._controller.problem
        return Chain([], [], problem.nominal, 0.0).named(wanted=[u.name for u in problem.inputs])

    def _whole_chain(self) -> Chain:
        return Chain.of(self._controller.problem, pins=self._controller.pins_levels)

    def settings(self, naming: Naming | None = None) -> dict[str, LiveSetting]:
        """The paths begin with "parameters" or "around"."""
        self.prepare()
        naming = naming or Naming.of(self._controller.problem)
        return settings_in({"parameters": self.parameters, "around": self.around}, naming)

    def set(self, setting: LiveSetting, value: float) -> bool:
        """Returns whether that is a change."""
        self.prepare()
        kind = type(setting.value)
        return sum(assign(self, path, kind(sign * value)) for path, sign in setting.places) > 0


_NO_CHAIN = Chain([], [], [], 0.0)


@lru_cache(4)
def _around(
    chain: Chain,
    lower: tuple[float, ...],
    upper: tuple[float, ...],
    sample_time: float,
    recalls: bool,
) -> Around:
    zeros = np.zeros(len(lower))
    return Around(chain, lower, upper, zeros, zeros, sample_time, recalls, np.inf)


def _signals(now: Sample) -> tuple[Array, ...]:
    return now.measurements.copy(), now.setpoints.copy(), now.measured.copy(), now.previous.copy()


def _ending_the_run(reset: Callable[..., None]) -> Callable[..., None]:
    """A user's `reset` need not call ours."""

    @wraps(reset)
    def anew(controller: CompiledController) -> None:
        controller._current_run = None
        reset(controller)

    return anew
