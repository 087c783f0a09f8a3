"""The keys of a case file. The docstring of each is its entry in the manual's reference."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from bench.loop.metrics import DEFAULT_OBJECTIVE, OBJECTIVES
from controllers.design.settings import NonNegative, Number, Positive, Table
from controllers.design.simc import TuningRule
from controllers.design.spec import Switching

FORMAT = 1
MAX_ORDER, MAX_STATES, MAX_INPUTS, MAX_OUTPUTS, MAX_CONTROLLERS = 50, 500, 200, 50, 200
MAX_STAGES = MAX_POINTS = 1000


def _false_as_none(value: object) -> object:
    return None if value is False else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


Name = Annotated[str, Field(min_length=1, max_length=200)]
Lags = Annotated[list[NonNegative], Field(max_length=MAX_ORDER), BeforeValidator(_as_list)]
Numbers = Annotated[list[Number], Field(max_length=MAX_ORDER + 1), BeforeValidator(_as_list)]
Row = Annotated[list[Number], Field(max_length=MAX_STATES)]
Matrix = Annotated[list[Row], Field(max_length=MAX_STATES)]
Share = Annotated[Number, Field(ge=0, lt=1)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Change = Annotated[Number, Field(gt=-1)]


class StandardErrorTable(Table):
    gain: Annotated[Number, Field(ge=0, le=5)] = 0.0
    """The standard error of the gain, as a share of the gain."""
    rate: Annotated[Number, Field(ge=0, le=5)] = 0.0
    """That of the gain over the longest lag, or of an integrator's gain, as a share."""
    delay: NonNegative = 0.0
    """That of the dead time plus the shorter lags, as a time."""


class EffectTable(Table):
    gain: Number | None = None
    """The output's steady change for a unit step, or its slope if the effect integrates."""
    lag: Lags = []
    """A time constant, or a list of them. `[10, 3]` gives 1 / ((10s + 1)(3s + 1))."""
    lead: Numbers = []
    """A time constant of the numerator, or a list. A negative one is an inverse response."""
    delay: NonNegative = 0.0
    """The dead time. It is simulated exactly, also between the points of the grid."""
    integrating: StrictBool = False
    """Whether the effect has a factor 1 / s."""
    num: Numbers | None = None
    """The numerator's coefficients, highest power first, in place of `gain`."""
    den: Numbers | None = None
    """The denominator's coefficients. `[4, 1, 1]` is 4s² + s + 1."""
    standard_error: StandardErrorTable = StandardErrorTable()
    """Written by `fit`. `tune`, `robustness` and a replay allow for these errors."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set - {"delay"}
        if "standard_error" in given and self.gain is None:
            raise ValueError("standard_error describes a gain and lags. Give those, or remove it.")
        if given != {"num", "den"} and (self.gain is None or given & {"num", "den"}):
            raise ValueError("give gain (with any of lag, lead and integrating), or num and den.")
        return self


class SignalTable(Table):
    steps: list[tuple[NonNegative, Number]] | None = None
    """`[time, value]` pairs. Before the first pair the signal is at its nominal value, but a price
    or a limit holds its first value and `available` is 1.
    """
    period: Positive | None = None
    """The signal repeats with this period."""
    file: str | None = None
    """A table or a weather file, in place of `steps`. `"pvlib:723170TYA.CSV"` names a file that
    pvlib ships. After the file ends, its last value holds, with a warning.
    """
    column: StrictInt | str | None = None
    """The tag to read. By default the only column of values, or `temp_air` for weather."""
    time: StrictInt | str | None = None
    """The column of times, by name or by position from 1. By default the column that holds dates or
    is named like a time.
    """
    interpolate: StrictBool | None = None
    """Whether straight lines join the values. By default they do for weather only."""
    scale: Number = 1.0
    """A factor on the values, to convert their unit."""
    offset: Number = 0.0
    """A number that is added after `scale`."""
    time_unit: str | None = None
    """`ns`, `us`, `ms`, `s`, `min`, `h` or `d` for numbers, and `hh:mm` or `mm:ss` for clock times.
    By default the unit that the file states, or else the case's.
    """
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether the day or the month comes first, where the dates do not show it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers do not show it."""
    encoding: str | None = None
    """The code page of a file that is not in Unicode or Windows-1252, such as `cp1251`."""
    sample_time: Positive | None = None
    """The time between rows, in `time_unit`, where no column holds the times."""
    sheet: StrictInt | str | None = None
    """A workbook's sheet, by name or position. By default the only one with a table."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.steps is None) == (self.file is None):
            raise ValueError("give a number, or steps, or a file, and only one of them.")
        stepwise = {"steps", "period", "interpolate", "scale", "offset"}
        if self.steps is not None and (strays := sorted(self.model_fields_set - stepwise)):
            raise ValueError(f"{strays[0]} describes a file. Remove it, or use file for steps.")
        for (earlier, _), (later, _) in pairwise(self.steps or ()):
            if later <= earlier:
                raise ValueError(
                    f"the step at {later:g} follows the one at {earlier:g}. List the steps as "
                    "[time, value], in order of time and each time once."
                )
        return self


SignalValue = Number | SignalTable


class ErrorTable(Table):
    gain: Change = 0.0
    """0.2 gives the plant 20 % more gain than the model has."""
    lag: Change = 0.0
    """The same for the lags. A state that several sources share takes their mean error."""
    delay: Annotated[Number, Field(ge=-1)] = 0.0
    """The same for the dead time."""


class SensorTable(Table):
    lag: NonNegative = 0.0
    """The time constant of the sensor's first-order lag."""
    noise: NonNegative = 0.0
    """The standard deviation of Gaussian noise, which is added after the lag."""
    noise_period: NonNegative | None = None
    """How long each noise value holds. By default a twentieth of the fastest loop time, so that a
    finer grid adds no starts. 0 draws a new value at every step.
    """
    quantum: NonNegative = 0.0
    """The noisy reading is rounded to a multiple of this."""
    known: StrictBool = False
    """Whether the automatic designs are told of the lag and the noise."""


class ActuatorTable(Table):
    rate_limit: Positive | None = None
    """The fastest move, in the input's unit per unit of time."""
    backlash: NonNegative = 0.0
    """The whole width of the play. A command at a limit still seats the valve."""
    stiction: NonNegative = 0.0
    """The valve holds until the command is this far away, and then jumps to it."""


def _require_rising(name: str, points: list[tuple[float, float]]) -> None:
    for (earlier, _), (later, _) in pairwise(points):
        if later <= earlier:
            raise ValueError(
                f"{name} has the point at {later:g} after the one at {earlier:g}. List the points "
                "in rising order of their first numbers, and each once."
            )


class EfficiencyTable(Table):
    by: str
    """The disturbance on which the efficiency depends."""
    points: Annotated[list[tuple[Number, Positive]], Field(min_length=1, max_length=MAX_POINTS)]
    """`[value, efficiency]` pairs. The curve is level beyond its ends."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        _require_rising("points", self.points)
        return self


class DemandTable(Table):
    price: NonNegative
    """Money per unit of the highest mean of the input over a window."""
    window: Positive
    """The length of the windows, which follow each other from time 0. Where the run cuts the last
    one short, the input counts as off from there.
    """


class EquipmentTable(Table):
    characteristic: (
        Literal["linear", "equal-percentage", "quick-opening"]
        | Annotated[list[tuple[Fraction, Fraction]], Field(min_length=2, max_length=MAX_POINTS)]
    ) = "linear"
    """The share of the range that a valve delivers at the position x, from 0 to 1.
    `equal-percentage` is (Rˣ − 1) / (R − 1), and `quick-opening` is √x. A list of `[x, share]`
    pairs gives any curve that never falls.
    """
    rangeability: Annotated[Number, Field(gt=1)] = 50.0
    """R of an equal-percentage valve."""
    stages: Annotated[StrictInt, Field(ge=1, le=MAX_STAGES)] | None = None
    """The number of equal steps above `min`; 1 is on or off. A command goes to the nearest."""
    min_running: Number | None = None
    """The lowest value above `min` at which the machine can run, in the input's unit. A command in
    between goes to the nearer of the two.
    """
    min_on_time: NonNegative = 0.0
    """The machine stays on this long, unless it becomes unavailable. It is held at its lowest
    running level, or without one at its last value. No timer runs at the start.
    """
    min_off_time: NonNegative = 0.0
    """The machine stays off this long."""
    pwm_period: Positive | None = None
    """The input is at `max` for the commanded share of each period, and else at `min`. The command
    is read as a period begins. What the grid or a timer cuts off is made up later.
    """
    available: Fraction | SignalTable | None = None
    """A signal from 0 to 1: the share of the range that can be delivered. A staged input falls to
    the stage below, and PWM pulses for longer at the lower height.
    """
    efficiency: EfficiencyTable | None = None
    """The price is divided by this efficiency, also in the order of use."""
    start_cost: NonNegative = 0.0
    """Money for each change from off to on."""
    demand_charge: DemandTable | None = None
    """A charge on the peak of the input."""

    @model_validator(mode="after")
    def _curve(self) -> Self:
        if isinstance(points := self.characteristic, str):
            return self
        _require_rising("characteristic", points)
        if (points[0][0], points[-1][0]) != (0, 1):
            raise ValueError(
                f"characteristic runs from x = {points[0][0]:g} to {points[-1][0]:g}. Give what "
                "is delivered at x = 0 and at x = 1 too."
            )
        shares = [share for _, share in points]
        if shares != sorted(shares) or shares[0] == shares[-1]:
            raise ValueError(
                f"characteristic delivers the shares {str(shares)[:60]}. Give shares that rise "
                "with x, and put the direction into the effect's gain."
            )
        return self


def _require_range(low: object, high: object) -> None:
    if isinstance(low, float) and isinstance(high, float) and low >= high:
        raise ValueError(f"min = {low:g} is not below max = {high:g}. Lower min or raise max.")


class OutputTable(Table):
    nominal: Number = 0.0
    """The value at rest."""
    setpoint: SignalValue | None = None
    """A signal; by default `nominal`. Under the MPC, an output with limits and no setpoint floats
    between its limits.
    """
    announced: StrictBool = False
    """Whether the setpoint's future is part of the forecast. Only controllers that declare
    `sees = "forecast"` are told it.
    """
    penalty: NonNegative = 0.0
    """The comfort cost, in money per squared unit of error per hour."""
    unit: str = ""
    """A text that is shown with the values."""
    band: Positive | None = None
    """The error that counts as settled. By default 1 % of the output's span, which is how far the
    inputs can move it. If the span is over ten times what the setpoint and the disturbances ask,
    the default is 4 % of what they ask.
    """
    min: SignalValue | None = None
    """A lower limit, as a signal. Violations are scored, and the MPC avoids them."""
    max: SignalValue | None = None
    """An upper limit, in the same way."""
    range: tuple[Number, Number] | None = None
    """The transmitter's `[low, high]`, for proportional bands and exported code. It does not limit
    the simulated reading.
    """
    sensor: SensorTable = SensorTable()
    """The faults of the measurement."""

    @model_validator(mode="after")
    def _range(self) -> Self:
        _require_range(self.min, self.max)
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError(f"range = {list(self.range)} is empty. Give it as [low, high].")
        return self


class SourceTable(Table):
    nominal: Number = 0.0
    """The value at rest."""
    unit: str = ""
    """A text that is shown with the values."""
    effect: dict[str, EffectTable] = {}
    """`effect.Y` is the transfer function to the output Y."""
    error: ErrorTable = ErrorTable()
    """How the simulated plant differs from the model that the controllers know."""


class InputTable(SourceTable):
    min: Number
    """The lower limit."""
    max: Number
    """The upper limit."""
    price: SignalValue = 0.0
    """A signal, in money per unit per hour."""
    penalty: NonNegative = 0.0
    """A comfort cost, in money per squared unit away from `nominal` per hour."""
    actuator: ActuatorTable = ActuatorTable()
    """The faults of the valve, which act before the equipment. No controller knows them."""
    equipment: EquipmentTable = EquipmentTable()
    """Nameplate facts, which every controller may know."""

    @model_validator(mode="after")
    def _range(self) -> Self:
        _require_range(self.min, self.max)
        if not self.min <= self.nominal <= self.max:
            raise ValueError(
                f"nominal = {self.nominal:g} lies outside the limits. Set nominal to the input's "
                f"resting value, from min = {self.min:g} to max = {self.max:g}."
            )
        return self


class ForecastErrorTable(Table):
    sd: NonNegative
    """The error's standard deviation far ahead, in the disturbance's unit. 0 is a true forecast."""
    time: Positive
    """The error's correlation time, which also sets how soon the error grows."""


class DisturbanceTable(SourceTable):
    value: SignalValue | None = None
    """A signal; by default `nominal`."""
    forecast_error: ForecastErrorTable | None = None
    """Without this table, forecasts of the disturbance are true."""


class PlantTable(Table):
    A: Matrix | None = None
    """The state matrix of a continuous linear model, in deviations from the nominal values."""
    B: Matrix | None = None
    """A column for each input and then each disturbance, but for those that have an `effect`."""
    C: Matrix | None = None
    """A row for each output."""
    D: Matrix | None = None
    """The direct term, if there is one."""
    model: Any = None
    """`"FILE.py:name"` or `"module:name"`: a continuous python-control system, or a function that
    returns one. Signals are matched by name, or by position if none has a name of the case.
    """
    fmu: Annotated[str, Field(min_length=1)] | None = None
    """The file of a Functional Mock-up Unit."""
    variables: dict[str, str] = {}
    """The FMU's name for each signal whose name differs, as in `{ T = "measured" }`."""
    interface: Literal["model-exchange", "co-simulation"] | None = None
    """How the FMU is run. By default by model exchange, if the FMU offers that."""
    start_time: Number | None = None
    """The time on the FMU's clock at which the scenario starts. By default the FMU's own start time
    plus `warm_up`.
    """
    warm_up: NonNegative | None = None
    """How long the FMU runs with the nominal inputs before the scenario. It is not scored."""
    parameters: dict[str, Any] = {}
    """Keyword arguments for the model's function, or the FMU's parameters and start values, as in
    `{ "wall.area" = 12.5 }`.
    """
    delays: dict[str, NonNegative] = {}
    """A dead time for any input or disturbance, as in `{ steam = 2.5 }`."""
    initial_state: list[Number] | None = None
    """A guess at the steady state of a nonlinear model, or of an FMU for model exchange. By default
    the system's `initial_state` attribute, or else zeros.
    """
    tolerance: Annotated[Number, Field(ge=1e-11, le=0.1)] | None = None
    """The relative accuracy to which a nonlinear model is integrated; 1e-6 by default."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        matrices = self.model_fields_set & set("ABCD")
        forms = bool(matrices) + (self.model is not None) + (self.fmu is not None)
        if forms != 1 or (matrices and not matrices >= set("ABC")):
            raise ValueError(
                "give either the matrices A, B and C (and D, if any), or model, or fmu."
            )
        for key in ("variables", "interface", "start_time", "warm_up"):
            if self.fmu is None and getattr(self, key) not in (None, {}):
                raise ValueError(f"{key} describes an FMU. Remove it, or give fmu.")
        return self


class ControllerHead(Table):
    """The keys of a controller's table that are not its type's own settings."""

    type: Any
    """A built-in type, or a file of yours as `"FILE.py"` or `"FILE.py:Class"`."""
    sample_time: Positive | None = None
    """A multiple of the case's `step`. By default the controller runs at every step, unless its
    design chooses a sample time, as the MPC's does.
    """


class Figure(Table):
    controller: str
    """The label of one of the case's controllers."""
    quantity: str
    """A metric, or a figure such as `outputs.Y.final`, `inputs.U.usage`, `gain` or
    `split_range.U.slope`.
    """
    value: Number
    """The figure to compare with."""
    kind: Literal["published", "check"] = "published"
    """`published` if the figure is printed in a paper, and `check` if it is not."""
    source: str = ""
    """Where the figure comes from."""


class SpellTable(Table):
    start: NonNegative
    """When the operator takes over."""
    end: Positive
    """The controller takes over again at its first sample after this time."""
    inputs: dict[str, Number] = {}
    """The operator's commands, as in `{ heat = 40 }`. Other inputs keep their last ones."""


class Uncertainty(Table):
    gain: Share = 0.2
    """The largest relative error in the gain of each input and disturbance."""
    lag: Share = 0.2
    """The same for the lags."""
    delay: Share = 0.2
    """The same for the dead time."""
    noise: Share = 0.001
    """The standard deviation of the noise on a sensor that has none of its own, as a share of the
    size from which the default `band` is taken. Each value holds for a tenth of the fastest loop
    time.
    """


class TuneTable(Table):
    ms: Annotated[float, Field(gt=1, strict=True)] = 1.7
    """The highest Ms allowed. `inf` asks only for stability."""
    travel: Annotated[float, Field(gt=0, strict=True)] = 3.0
    """The most input travel allowed, as a multiple of the reference's. `inf` sets no limit."""
    gain_error: Share = 0.3
    """If this key or the next is given, the loop must also be stable with the inputs' gains wrong
    by this share, in either direction.
    """
    delay_error: Share = 0.3
    """The same for the dead times, in each combination with the gains."""
    validation: str | None = None
    """Another case with the same variables, on which the start and the result are also scored. By
    default the scenario is played backwards.
    """


class CaseTable(Table):
    format: Annotated[StrictInt, Field(ge=1)] = FORMAT
    """The version of this format. A higher number than splitbench knows is refused."""
    extends: str | None = None
    """A built-in case or a file to start from."""
    name: Name | None = None
    """The name in the tables and the report. By default the file's stem."""
    description: str = ""
    """A line for the report."""
    time_unit: Literal["s", "min", "h"]
    """The unit of every time and rate in the file. Prices and penalties are per hour."""
    currency: Annotated[str, Field(max_length=20)] = ""
    """A text that is shown beside costs, such as `€`. Nothing is converted."""
    duration: Positive
    """The length of the run, which is rounded up to the grid."""
    step: Positive | None = None
    """The grid on which the plant is simulated and scored. By default it is automatic."""
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    """The seed of the noise, and the default of `--seed`."""
    objective: Literal[OBJECTIVES] = DEFAULT_OBJECTIVE  # type: ignore[valid-type]
    """The metric that ranks the controllers, and that `tune` minimises by default."""
    baseline: Annotated[Name | None, BeforeValidator(_false_as_none)] = None
    """The label of the controller that runs today. Every other row shows its saving against the
    baseline, and `tune` leaves the baseline as it is. `false` removes an inherited one.
    """
    outputs: Annotated[dict[Name, OutputTable], Field(min_length=1, max_length=MAX_OUTPUTS)]
    """The controlled variables, the most important first."""
    inputs: Annotated[dict[Name, InputTable], Field(min_length=1, max_length=MAX_INPUTS)]
    """The manipulated variables."""
    disturbances: Annotated[dict[Name, DisturbanceTable], Field(max_length=MAX_INPUTS)] = {}
    """The loads."""
    manual: list[SpellTable] = []
    """Spells in manual, which are scored alike for every controller."""
    plant: PlantTable | None = None
    """Matrices, a Python model or an FMU, in place of effects."""
    order: list[str] | None = None
    """The inputs' names, from the last resort for lowering the output to the last resort for
    raising it. An input that rests inside its range may be listed twice. By default the prices
    decide.
    """
    tuning: dict[str, TuningRule] = {}
    """Each input's PI tuning, which all the PI structures share. By default it is SIMC's."""
    switching: Switching | None = None
    """Priorities and a pairing, for a plant with several outputs."""
    controllers: Annotated[dict[Name, dict[str, Any]], Field(max_length=MAX_CONTROLLERS)] = {}
    """The controllers to compare, by label."""
    uncertainty: Uncertainty = Uncertainty()
    """The errors that `robustness` draws."""
    tune: TuneTable = TuneTable()
    """The conditions of `tune`."""
    published: list[Figure] = []
    """Figures to show beside the computed ones."""

    @property
    def sources(self) -> dict[str, SourceTable]:
        return {**self.inputs, **self.disturbances}

    def key_of(self, source: str) -> str:
        return f"{'inputs' if source in self.inputs else 'disturbances'}.{source}"
