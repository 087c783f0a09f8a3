"""The keys of a case file. docs/reference/case-file.md explains them."""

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
    rate: Annotated[Number, Field(ge=0, le=5)] = 0.0
    delay: NonNegative = 0.0


class EffectTable(Table):
    gain: Number | None = None
    lag: Lags = []
    lead: Numbers = []
    delay: NonNegative = 0.0
    integrating: StrictBool = False
    num: Numbers | None = None
    den: Numbers | None = None
    standard_error: StandardErrorTable = StandardErrorTable()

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
    period: Positive | None = None
    file: str | None = None
    column: StrictInt | str | None = None
    time: StrictInt | str | None = None
    interpolate: StrictBool | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    time_unit: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sample_time: Positive | None = None
    sheet: StrictInt | str | None = None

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
    lag: Change = 0.0
    delay: Annotated[Number, Field(ge=-1)] = 0.0


class SensorTable(Table):
    lag: NonNegative = 0.0
    noise: NonNegative = 0.0
    noise_period: NonNegative | None = None
    quantum: NonNegative = 0.0
    known: StrictBool = False


class ActuatorTable(Table):
    rate_limit: Positive | None = None
    backlash: NonNegative = 0.0
    stiction: NonNegative = 0.0


def _require_rising(name: str, points: list[tuple[float, float]]) -> None:
    for (earlier, _), (later, _) in pairwise(points):
        if later <= earlier:
            raise ValueError(
                f"{name} has the point at {later:g} after the one at {earlier:g}. List the points "
                "in rising order of their first numbers, and each once."
            )


class EfficiencyTable(Table):
    by: str
    points: Annotated[list[tuple[Number, Positive]], Field(min_length=1, max_length=MAX_POINTS)]

    @model_validator(mode="after")
    def _rising(self) -> Self:
        _require_rising("points", self.points)
        return self


class DemandTable(Table):
    price: NonNegative
    window: Positive


class EquipmentTable(Table):
    characteristic: (
        Literal["linear", "equal-percentage", "quick-opening"]
        | Annotated[list[tuple[Fraction, Fraction]], Field(min_length=2, max_length=MAX_POINTS)]
    ) = "linear"
    rangeability: Annotated[Number, Field(gt=1)] = 50.0
    stages: Annotated[StrictInt, Field(ge=1, le=MAX_STAGES)] | None = None
    min_running: Number | None = None
    min_on_time: NonNegative = 0.0
    min_off_time: NonNegative = 0.0
    pwm_period: Positive | None = None
    available: Fraction | SignalTable | None = None
    efficiency: EfficiencyTable | None = None
    start_cost: NonNegative = 0.0
    demand_charge: DemandTable | None = None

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
    setpoint: SignalValue | None = None
    penalty: NonNegative = 0.0
    unit: str = ""
    band: Positive | None = None
    min: SignalValue | None = None
    max: SignalValue | None = None
    range: tuple[Number, Number] | None = None
    sensor: SensorTable = SensorTable()

    @model_validator(mode="after")
    def _range(self) -> Self:
        _require_range(self.min, self.max)
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError(f"range = {list(self.range)} is empty. Give it as [low, high].")
        return self


class SourceTable(Table):
    nominal: Number = 0.0
    unit: str = ""
    effect: dict[str, EffectTable] = {}
    error: ErrorTable = ErrorTable()


class InputTable(SourceTable):
    min: Number
    max: Number
    price: SignalValue = 0.0
    penalty: NonNegative = 0.0
    actuator: ActuatorTable = ActuatorTable()
    equipment: EquipmentTable = EquipmentTable()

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
    time: Positive


class DisturbanceTable(SourceTable):
    value: SignalValue | None = None
    forecast_error: ForecastErrorTable | None = None


class PlantTable(Table):
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    model: Any = None
    fmu: Annotated[str, Field(min_length=1)] | None = None
    variables: dict[str, str] = {}
    interface: Literal["model-exchange", "co-simulation"] | None = None
    start_time: Number | None = None
    warm_up: NonNegative | None = None
    parameters: dict[str, Any] = {}
    delays: dict[str, NonNegative] = {}
    initial_state: list[Number] | None = None
    tolerance: Annotated[Number, Field(ge=1e-11, le=0.1)] | None = None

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
    sample_time: Positive | None = None


class Figure(Table):
    controller: str
    quantity: str
    value: Number
    kind: Literal["published", "check"] = "published"
    source: str = ""


class SpellTable(Table):
    start: NonNegative
    end: Positive
    inputs: dict[str, Number] = {}


class Uncertainty(Table):
    gain: Share = 0.2
    lag: Share = 0.2
    delay: Share = 0.2
    noise: Share = 0.001


class TuneTable(Table):
    ms: Annotated[float, Field(gt=1, strict=True)] = 1.7
    travel: Annotated[float, Field(gt=0, strict=True)] = 3.0
    gain_error: Share = 0.3
    delay_error: Share = 0.3
    validation: str | None = None


class CaseTable(Table):
    format: Annotated[StrictInt, Field(ge=1)] = FORMAT
    extends: str | None = None
    name: Name | None = None
    description: str = ""
    time_unit: Literal["s", "min", "h"]
    currency: Annotated[str, Field(max_length=20)] = ""
    duration: Positive
    step: Positive | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    objective: Literal[OBJECTIVES] = DEFAULT_OBJECTIVE  # type: ignore[valid-type]
    baseline: Annotated[Name | None, BeforeValidator(_false_as_none)] = None
    outputs: Annotated[dict[Name, OutputTable], Field(min_length=1, max_length=MAX_OUTPUTS)]
    inputs: Annotated[dict[Name, InputTable], Field(min_length=1, max_length=MAX_INPUTS)]
    disturbances: Annotated[dict[Name, DisturbanceTable], Field(max_length=MAX_INPUTS)] = {}
    manual: list[SpellTable] = []
    plant: PlantTable | None = None
    order: list[str] | None = None
    tuning: dict[str, TuningRule] = {}
    switching: Switching | None = None
    controllers: Annotated[dict[Name, dict[str, Any]], Field(max_length=MAX_CONTROLLERS)] = {}
    uncertainty: Uncertainty = Uncertainty()
    tune: TuneTable = TuneTable()
    published: list[Figure] = []

    @property
    def sources(self) -> dict[str, SourceTable]:
        return {**self.inputs, **self.disturbances}

    def key_of(self, source: str) -> str:
        return f"{'inputs' if source in self.inputs else 'disturbances'}.{source}"
