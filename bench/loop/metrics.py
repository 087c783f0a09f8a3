"""Every metric, defined once on the sums that a simulated run and a recorded trend both give.

A metric's docstring is its definition in the manual. Its unit is a template, in which `{y}`,
`{time}` and `{currency}` stand for the case's own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

Row = dict[str, Any]
#: Stands for a sum that the source cannot give. A metric that needs one is then unknown too.
UNKNOWN = math.nan


@dataclass(slots=True)
class OutputTotals:
    """Integrals and times are in the run's time unit."""

    absolute_error: float = UNKNOWN  # ∫ |e| dt
    squared_error: float = UNKNOWN  # ∫ e² dt
    peak_error: float = UNKNOWN
    time_outside_band: float = UNKNOWN
    peak_excess: float = UNKNOWN  # over its limits
    time_in_excess: float = UNKNOWN
    excess: float = UNKNOWN  # its integral
    final: float = UNKNOWN
    penalty: float = UNKNOWN


@dataclass(slots=True)
class InputTotals:
    """In the input's own unit. Its deviation is its distance from rest."""

    range: float
    deviation: float = UNKNOWN  # ∫ |u − nominal| dt
    squared_deviation: float = UNKNOWN
    peak_deviation: float = UNKNOWN
    travel: float = UNKNOWN  # Σ |Δu|
    squared_rate: float = UNKNOWN  # ∫ (du/dt)² dt
    reversals: float = UNKNOWN
    starts: float = UNKNOWN
    energy_charge: float = UNKNOWN  # ∫ price · u / efficiency dt, in hours
    peak_demand: float = UNKNOWN  # the highest mean over a window of the demand charge
    final: float = UNKNOWN
    penalty: float = UNKNOWN
    start_price: float = UNKNOWN
    demand_price: float = UNKNOWN


@dataclass(slots=True)
class Totals:
    outputs: Sequence[OutputTotals]
    inputs: Sequence[InputTotals]
    hours_per_time_unit: float = 1.0
    #: One for each event, and NaN where the output never settled.
    settling_times: Sequence[float] = ()
    handovers: float = UNKNOWN
    time_opposing: float = UNKNOWN
    time_shared: float = UNKNOWN
    time_saturated: float = UNKNOWN
    clipped_samples: float = UNKNOWN
    fallbacks: float = UNKNOWN


Source = TypeVar("Source", Totals, InputTotals, OutputTotals)
#: Where its column stands in metrics.csv. Those of the equipment are not always there.
Group = Literal["headline", "operation", "equipment"]


@dataclass(frozen=True)
class Metric(Generic[Source]):
    measure: Callable[[Source], float]
    title: str
    unit: str
    group: Group
    #: Whether it can rank a case, be tuned for and give rewards. Lower is better.
    objective: bool
    whole: bool

    @property
    def definition(self) -> str:
        return " ".join((self.measure.__doc__ or "").split()).removesuffix(".")


class Registry(dict[str, Metric[Source]]):
    """The metrics of one table, in the order of its columns."""

    def add(
        self,
        title: str,
        unit: str = "",
        group: Group = "operation",
        *,
        name: str = "",
        objective: bool = False,
        whole: bool = False,
    ) -> Callable[[Callable[[Source], float]], Callable[[Source], float]]:
        def register(measure: Callable[[Source], float]) -> Callable[[Source], float]:
            self[name or measure.__name__] = Metric(measure, title, unit, group, objective, whole)
            return measure

        return register

    def row(self, totals: Source) -> Row:
        """Every metric, with NaN for those that the totals cannot give."""
        row: Row = {}
        for name, metric in self.items():
            value = metric.measure(totals)
            row[name] = int(value) if metric.whole and math.isfinite(value) else value
        return row

    def group(self, group: Group) -> list[str]:
        return [name for name, metric in self.items() if metric.group == group]


METRICS: Registry[Totals] = Registry()
INPUT_METRICS: Registry[InputTotals] = Registry()
OUTPUT_METRICS: Registry[OutputTotals] = Registry()
TABLES: Mapping[str, Registry[Any]] = {
    "metrics": METRICS,
    "inputs": INPUT_METRICS,
    "outputs": OUTPUT_METRICS,
}


@OUTPUT_METRICS.add("IAE", "{y}·{time}", name="iae")
def output_iae(y: OutputTotals) -> float:
    """∫ |e| dt."""
    return y.absolute_error


@OUTPUT_METRICS.add("ISE", "{y}²·{time}", name="ise")
def output_ise(y: OutputTotals) -> float:
    """∫ e² dt."""
    return y.squared_error


@OUTPUT_METRICS.add("peak error", "{y}", name="peak_error")
def output_peak_error(y: OutputTotals) -> float:
    """The largest |e|."""
    return y.peak_error


@OUTPUT_METRICS.add("worst violation", "{y}")
def violation_peak(y: OutputTotals) -> float:
    """The largest excess over the output's `min` or `max`."""
    return y.peak_excess


@OUTPUT_METRICS.add("time in violation", "{time}")
def violation_time(y: OutputTotals) -> float:
    """Time with an excess above a tenth of the `band`."""
    return y.time_in_excess


@OUTPUT_METRICS.add("violation integral", "{y}·{time}")
def violation_integral(y: OutputTotals) -> float:
    """The integral of the excess."""
    return y.excess


@OUTPUT_METRICS.add("final value", "{y}", name="final")
def output_final(y: OutputTotals) -> float:
    """The output at the last step."""
    return y.final


@INPUT_METRICS.add("usage", "{time}")
def usage(u: InputTotals) -> float:
    """∫ |u − nominal| / (max − min) dt."""
    return u.deviation / u.range


@INPUT_METRICS.add("peak")
def peak(u: InputTotals) -> float:
    """The largest |u − nominal| / (max − min)."""
    return u.peak_deviation / u.range


@INPUT_METRICS.add("travel", "ranges")
def travel(u: InputTotals) -> float:
    """Σ |Δu| / (max − min), counted from the nominal value."""
    return u.travel / u.range


@INPUT_METRICS.add("roughness", "ranges²/{time}")
def roughness(u: InputTotals) -> float:
    """∫ (du/dt)² dt / (max − min)², with du/dt taken over one step of the grid.

    A controller with a longer sample time moves in jumps, and scores worse.
    """
    return u.squared_rate / u.range**2


@INPUT_METRICS.add("reversals", name="reversals", whole=True)
def input_reversals(u: InputTotals) -> float:
    """Changes of direction. A turn counts after 0.5 % of the working range."""
    return u.reversals


@INPUT_METRICS.add("energy cost", "{currency}", name="energy_cost")
def input_energy_cost(u: InputTotals) -> float:
    """∫ price · u / efficiency dt, in hours, plus `start_cost` and `demand_charge`."""
    return u.energy_charge + input_start_cost(u) + input_demand_charge(u)


@INPUT_METRICS.add("final value", name="final")
def input_final(u: InputTotals) -> float:
    """The input at the last step."""
    return u.final


@INPUT_METRICS.add("starts", name="starts", whole=True)
def input_starts(u: InputTotals) -> float:
    """Times that the input went from off to on."""
    return u.starts


@INPUT_METRICS.add("of which starts", "{currency}", name="start_cost")
def input_start_cost(u: InputTotals) -> float:
    """The starts, times the cost of one."""
    return u.start_price * u.starts


@INPUT_METRICS.add("of which demand", "{currency}", name="demand_charge")
def input_demand_charge(u: InputTotals) -> float:
    """The highest mean over a window of the demand charge, times its price."""
    return u.demand_price * u.peak_demand


@METRICS.add("IAE", "{y}·{time}", "headline", objective=True)
def iae(run: Totals) -> float:
    """The first output's ∫ |e| dt."""
    return output_iae(run.outputs[0])


@METRICS.add("input usage", "{time}", "headline", objective=True)
def input_usage(run: Totals) -> float:
    """The sum of the inputs' `usage`."""
    return sum(map(usage, run.inputs))


@METRICS.add("input travel", "ranges", "headline", objective=True)
def input_travel(run: Totals) -> float:
    """The sum of the inputs' `travel`."""
    return sum(map(travel, run.inputs))


@METRICS.add("energy cost", "{currency}", "headline", objective=True)
def energy_cost(run: Totals) -> float:
    """The sum of the inputs' `energy_cost`."""
    return sum(map(input_energy_cost, run.inputs))


@METRICS.add("comfort cost", "{currency}", "headline", objective=True)
def comfort_cost(run: Totals) -> float:
    """∫ penalty · e² dt in hours, plus ∫ penalty · (u − nominal)² dt for inputs with a penalty."""
    first = run.outputs[0]
    effort = sum(u.penalty * u.squared_deviation for u in run.inputs)
    return (first.penalty * first.squared_error + effort) * run.hours_per_time_unit


@METRICS.add("total cost", "{currency}", "headline", objective=True)
def total_cost(run: Totals) -> float:
    """`energy_cost` plus `comfort_cost`."""
    return energy_cost(run) + comfort_cost(run)


@METRICS.add("ISE", "{y}²·{time}", objective=True)
def ise(run: Totals) -> float:
    """The first output's ∫ e² dt."""
    return output_ise(run.outputs[0])


@METRICS.add("peak error", "{y}", objective=True)
def peak_error(run: Totals) -> float:
    """The first output's largest |e|."""
    return output_peak_error(run.outputs[0])


@METRICS.add("longest settling", "{time}")
def settling_time(run: Totals) -> float:
    """The longest of the events' settling times. Empty if one never settles, or without events."""
    times = run.settling_times
    return max(times) if times and not any(map(math.isnan, times)) else math.nan


@METRICS.add("reversals", whole=True)
def reversals(run: Totals) -> float:
    """The sum of the inputs' `reversals`."""
    return sum(map(input_reversals, run.inputs))


@METRICS.add("hand-overs", whole=True)
def handovers(run: Totals) -> float:
    """Times that an input starts to regulate after another did.

    An input regulates while it is away from its limits and its resting value.
    """
    return run.handovers


@METRICS.add("opposing inputs", "{time}")
def opposing_time(run: Totals) -> float:
    """Time with one input raising and another lowering the output."""
    return run.time_opposing


@METRICS.add("shared control", "{time}")
def shared_time(run: Totals) -> float:
    """Time with several inputs regulating."""
    return run.time_shared


@METRICS.add("fully saturated", "{time}")
def saturated_time(run: Totals) -> float:
    """Time with every input at the limit that pushes the output the same way.

    An input's limits are what is available at the time.
    """
    return run.time_saturated


@METRICS.add("time outside the band", "{time}", objective=True)
def outside_band_time(run: Totals) -> float:
    """Time with the first output's |e| above its `band`."""
    return run.outputs[0].time_outside_band


@METRICS.add("clipped steps", whole=True)
def clipped_steps(run: Totals) -> float:
    """Samples at which the controller asked for more than an input's limits."""
    return run.clipped_samples


@METRICS.add("fallbacks", whole=True)
def fallbacks(run: Totals) -> float:
    """Samples at which a solver failed and the fallback was used."""
    return run.fallbacks


@METRICS.add("starts", group="equipment", objective=True, whole=True)
def starts(run: Totals) -> float:
    """The sum of the inputs' `starts`."""
    return sum(map(input_starts, run.inputs))


@METRICS.add("start cost", "{currency}", "equipment")
def start_cost(run: Totals) -> float:
    """The part of `energy_cost` that is due to starts."""
    return sum(map(input_start_cost, run.inputs))


@METRICS.add("demand charge", "{currency}", "equipment")
def demand_charge(run: Totals) -> float:
    """The part of `energy_cost` that is due to demand charges."""
    return sum(map(input_demand_charge, run.inputs))


OBJECTIVES = tuple(name for name, metric in METRICS.items() if metric.objective)
DEFAULT_OBJECTIVE = "iae"


def headings() -> dict[str, dict[str, dict[str, str]]]:
    """For run.json: the title and the unit of each metric, by table."""
    return {
        table: {name: {"title": m.title, "unit": m.unit} for name, m in registry.items()}
        for table, registry in TABLES.items()
    }
