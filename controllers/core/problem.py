"""What a controller may know when it is designed: the model, and nothing of the scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import control
import numpy as np

from controllers.design.errors import SettingError
from controllers.design.half_rule import FirstOrder, half_rule, obstacle
from controllers.design.order import Allocation, Segment, order_of_use
from controllers.design.simc import AUTOMATIC, PI, TuningRule, design_pi
from controllers.design.spec import Switching
from plants.dynamics.path import Path
from plants.dynamics.plant import Plant
from plants.hardware.instruments import Sensor
from plants.variables import USUAL, WIDE, Array, Disturbance, Input, Output

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Problem:
    """What a controller knows when it is designed. Arrays follow the case's order of inputs.

    Attributes:
        sample_time, hours_per_time_unit: The controller's sample time, and the hours in one unit of
            the case's time.
        inputs, outputs, disturbances: Each has `name`, `nominal` and `unit`. Inputs and outputs
            also have `min`, `max` and `penalty`, and inputs a mean `price`.
        inputs[i].equipment: The nameplate, with the case file's keys as attributes. In place of
            `available`, `intermittent` says whether there is such a signal.
        lower, upper, nominal: The inputs' limits and resting values.
        present: The numbers of the inputs that are available at some time. The others have no
            effect and no segment, and repeat the first present input's `gains` and `tunings`.
        scales: A size for each input to compute in. It is the input's range, or less if a limit is
            over 100 times further away than the scenario needs.
        gains: Each input's steady gain to the first output, or its slope if that output integrates.
        models: Each input's effect on the first output, reduced by the half rule to `gain`, `lag`,
            `delay` and `integrating`. It is `None` for an effect that is zero, is unstable or
            integrates twice.
        tunings: Each input's PI `gain` and `integral_time`, and its `loop_time`, which is τc + θ.
        reach: The least and the greatest steady change that the inputs can make in the first
            output.
        allocate(demand): The inputs that make this steady change, taken in their order of use.
        segments: That order, from the last resort for lowering the output to the last resort for
            raising it. Each segment raises the output as the input number `input` goes from `start`
            to `end`.
        state_space(): The discrete `control.StateSpace` from the inputs and then the disturbances,
            in deviations from nominal and with the dead times.
    """

    plant: Plant
    sample_time: float
    hours_per_time_unit: float
    duration: float
    order: tuple[str, ...] | None = None
    tuning_rules: Mapping[str, TuningRule] = field(default_factory=dict)
    switching: Switching | None = None
    #: The plant's grid.
    step: float = 0.0
    #: What is known of each output's sensor. `plant` already ends with these lags.
    sensors: tuple[Sensor, ...] = ()

    @property
    def inputs(self) -> tuple[Input, ...]:
        return self.plant.variables.inputs

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.plant.variables.outputs

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        return self.plant.variables.disturbances

    @property
    def lower(self) -> Array:
        return np.array([u.min for u in self.inputs], dtype=float)

    @property
    def upper(self) -> Array:
        return np.array([u.max for u in self.inputs], dtype=float)

    @property
    def spans(self) -> Array:
        return self.upper - self.lower

    @property
    def scales(self) -> Array:
        """Units to compute in: the spans, or less where a limit is too far off to be a guide."""
        return np.array([u.scale for u in self.inputs], dtype=float)

    @property
    def design_ranges(self) -> Array:
        """What defaults take shares of: the spans, or less if they are wide for the scenario."""
        needs = np.array([u.need for u in self.inputs])
        is_wide = np.sum(self.spans / needs) > WIDE * (1 + 1e-9)
        return np.minimum(self.spans, USUAL * needs) if is_wide else self.spans

    @property
    def present(self) -> list[int]:
        """The numbers of the inputs that are available at some time. Only they have effects."""
        return [index for index, u in enumerate(self.inputs) if not u.equipment.absent]

    def _with_stand_ins(self, values: Mapping[int, Value]) -> list[Value]:
        """An absent input repeats the first value, and so decides no minimum or maximum."""
        first = next(iter(values.values()))
        return [values.get(index, first) for index in range(len(self.inputs))]

    @property
    def nominal(self) -> Array:
        return np.array([u.nominal for u in self.inputs], dtype=float)

    def state_space(self) -> control.StateSpace:
        """The discrete model from the inputs, then the disturbances, in deviations from nominal."""
        return self.plant.linear.state_space(self.sample_time)

    @cached_property
    def tunings(self) -> tuple[PI, ...]:
        """Each input's PI settings for the first output: the case's own, or else by SIMC."""
        rules = {index: self.tuning_rules.get(self.inputs[index].name) for index in self.present}
        designed = {index: self.design_pi(0, index, rule) for index, rule in rules.items()}
        return tuple(self._with_stand_ins(designed))

    def design_pi(self, output: int, index: int, rule: TuningRule | None = None) -> PI:
        u, path = self.inputs[index], self.plant.linear.path(output, index)
        rule = self.with_gain(rule or AUTOMATIC, output, u.name, u.max - u.min, path)
        most_gain = math.inf if rule.gain else self.most_gain(output, self.design_ranges[index])
        return design_pi(u.name, path, rule, self.sample_time, most_gain)

    def with_gain(
        self, rule: TuningRule, output: int, name: str, span: float, path: Path
    ) -> TuningRule:
        """The rule, with a gain in place of any proportional band."""
        if rule.proportional_band is None:
            return rule
        key = f"tuning.{name}.proportional_band"
        if not path.push or math.isinf(span):
            raise SettingError(f"{key} needs the range and effect of '{name}'. Give gain instead.")
        gain = math.copysign(span / self.band(key, rule.proportional_band, output), path.push)
        return TuningRule(gain=gain, integral_time=rule.integral_time)

    def band(self, key: str, percent: float, output: int = 0) -> float:
        """A proportional band as an error."""
        y = self.outputs[output]
        if y.range is None:
            raise SettingError(
                f"{key} = {percent:g} is in % of the transmitter's range, which is not given. "
                f"Set outputs.{y.name}.range = [low, high]."
            )
        return percent / 100 * (y.range[1] - y.range[0])

    @property
    def restricted(self) -> bool:
        """Whether equipment may put some values within the inputs' limits out of reach."""
        return any(u.equipment.restricts for u in self.inputs)

    @property
    def curved(self) -> bool:
        return any(u.equipment.characteristic != "linear" for u in self.inputs)

    @property
    def scheduled(self) -> bool:
        return any(y.scheduled for y in self.outputs)

    def most_gain(self, output: int, span: float) -> float:
        """The gain at which known noise moves an input by 2 % of its span, as a deviation."""
        sensor = self.sensors[output] if self.sensors else Sensor()
        noise = math.hypot(sensor.noise, sensor.quantum / math.sqrt(12))
        return 0.02 * span / noise if noise else math.inf

    @property
    def tuning_settings(self) -> dict[str, dict[str, float]]:
        return {
            u.name: {"gain": float(pi.gain), "integral_time": float(pi.integral_time)}
            for u, pi in zip(self.inputs, self.tunings, strict=True)
            if not u.equipment.absent
        }

    @property
    def gains(self) -> Array:
        """Each input's steady effect on the first output, or its slope if that integrates."""
        # Where the model shows no effect, the user's tuning still tells the direction.
        gains = {i: self.paths[i].push or 1 / self.tunings[i].gain for i in self.present}
        return np.array(self._with_stand_ins(gains))

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest steady change in the first output that the inputs can make."""
        return self._by_effect.edges[0], self._by_effect.edges[-1]

    def allocate(self, demand: float) -> Array:
        """The inputs that change the first output by `demand`, taken in their order of use."""
        return self._by_effect.inputs_at(float(demand))

    @cached_property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self.plant.linear.path(0, i) for i in range(len(self.inputs)))

    @property
    def models(self) -> tuple[FirstOrder | None, ...]:
        """Each input's effect on the first output by the half rule, where that applies."""
        return tuple(None if obstacle(path) else half_rule(path) for path in self.paths)

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        # Beside an input that integrates, one that does not has no lasting effect.
        most = max(path.integrators for path in self.paths)
        fleeting = [path.integrators < most for path in self.paths]
        return order_of_use(self.inputs, self.gains, self.order, fleeting)

    @cached_property
    def _by_effect(self) -> Allocation:
        return Allocation(self.inputs, self.segments)

    def retuned(self, rules: Mapping[str, TuningRule]) -> "Problem":
        self.require_inputs("tuning", rules)
        return replace(self, tuning_rules={**self.tuning_rules, **rules}) if rules else self

    def require_inputs(self, setting: str, names: Mapping[str, object]) -> None:
        require_names(setting, names, [u.name for u in self.inputs])

    def per_input(
        self, setting: str, given: Mapping[str, float] | float | None, default: Array
    ) -> Array:
        return _per_name(setting, given, default, [u.name for u in self.inputs])

    def per_output(
        self, setting: str, given: Mapping[str, float] | float | None, default: Array
    ) -> Array:
        return _per_name(setting, given, default, [y.name for y in self.outputs])

    def by_input(self, values: Array) -> dict[str, float]:
        return {u.name: float(value) for u, value in zip(self.inputs, values, strict=True)}

    def by_output(self, values: Array) -> dict[str, float]:
        return {y.name: float(value) for y, value in zip(self.outputs, values, strict=True)}


def require_names(setting: str, given: Mapping[str, object], valid: list[str]) -> None:
    for name in given:
        if name not in valid:
            raise SettingError(f"{setting}.{name}: no such name. Choose from: {', '.join(valid)}.")


def _per_name(
    setting: str, given: Mapping[str, float] | float | None, default: Array, names: list[str]
) -> Array:
    """A setting that is one number for all, or a table with defaults for the names left out."""
    if given is None:
        return np.array(default, dtype=float)
    if not isinstance(given, Mapping):
        return np.full(len(names), float(given))
    require_names(setting, given, names)
    return np.array([given.get(name, value) for name, value in zip(names, default, strict=True)])
