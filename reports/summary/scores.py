"""The sheets of one run of a case."""

from reports.summary.case import COST_UNIT, CaseResult, Row, objective_name
from reports.summary.sheet import CONTROLLER, Column, Sheet, build_sheet
from reports.text import finite

_MOST_EVENTS = 300


def ranking(case: CaseResult) -> list[Sheet]:
    iae_unit, time_unit = case.unit_of("iae"), case.time_unit
    columns = [Column("rank", "#", kind="count"), CONTROLLER]
    if not case.finished:
        columns.append(Column("status", "status", kind="figure"))
    columns += [
        Column("iae", "IAE", iae_unit, "score"),
        Column("iae_above_bound", "above bound", iae_unit),
        Column("peak_error", "peak error", case.output_unit, "score", 3),
        Column("input_usage", "input usage", time_unit, "score"),
        Column("input_travel", "input travel", "ranges", "score", 3),
    ]
    if case.has_costs:
        columns += [
            Column("energy_cost", "energy cost", COST_UNIT, "score", starts_topic=True),
            Column("comfort_cost", "comfort cost", COST_UNIT, "score"),
            Column("total_cost", "total cost", COST_UNIT, "score"),
            Column("total_cost_above_bound", "above bound", COST_UNIT),
        ]
    columns.append(Column("step_median_us", "time per step", "µs", "count", 3))
    for key, title in (("clipped_steps", "clipped steps"), ("fallbacks", "fallbacks")):
        if any(row.get(key) for row in case.ranked):
            columns.append(Column(key, title, kind="count"))
    return build_sheet("Ranking", columns, case.ranked, in_classes=True)


def outputs(case: CaseResult) -> list[Sheet]:
    """A sheet for each output, unless the ranking says it all."""
    listed = case.listed("outputs")
    sheets = []
    for output in listed:
        limited = any(finite(output.get(side)) is not None for side in ("min", "max"))
        if len(listed) == 1 and not limited:
            break
        unit = output.get("unit") or ""
        columns = [
            CONTROLLER,
            Column("iae", "IAE", case.integral_unit(unit), "score"),
            Column("peak_error", "peak error", unit, "score"),
            Column("final", "final value", unit, digits=5),
        ]
        if limited:
            columns += [
                Column("violation_peak", "worst violation", unit, "score", 3, starts_topic=True),
                Column("violation_time", "time in violation", case.time_unit, "score", 3),
                Column("violation_integral", "violation integral", case.integral_unit(unit)),
            ]
        rows = _in_ranked_order(case, case.rows("outputs", output=output["name"]))
        sheets += build_sheet(f"Output {output['name']}", columns, rows, in_classes=True)
    return sheets + _smoothness(case) if sheets else []


def _smoothness(case: CaseResult) -> list[Sheet]:
    """Where an output may float within limits, smooth inputs are what the error is traded for."""
    names = [entry["name"] for entry in case.listed("inputs")]
    rows: dict[str, Row] = {}
    for row in _in_ranked_order(case, case.rows("inputs")):
        rows.setdefault(row["controller"], row.copy())[f"u:{row['input']}"] = row.get("roughness")
    unit = f"ranges²/{case.time_unit}"
    columns = [CONTROLLER, *(Column(f"u:{name}", name, unit, "score", 3) for name in names)]
    return build_sheet("Roughness of the inputs", columns, list(rows.values()), in_classes=True)


def operation(case: CaseResult) -> list[Sheet]:
    time_unit, unit = case.time_unit, case.output_unit
    squared = unit and (f"({unit})²" if "/" in unit else f"{unit}²")
    columns = [
        CONTROLLER,
        Column("ise", "ISE", "·".join(filter(None, (squared, time_unit))), "score"),
        Column("settling_time", "longest settling", time_unit, "score", 3),
        Column("outside_band_time", "outside the band", time_unit, "score", 3),
        Column("reversals", "reversals", kind="count"),
        Column("handovers", "hand-overs", kind="count"),
        Column("opposing_time", "opposing inputs", time_unit, digits=3),
        Column("shared_time", "shared control", time_unit, digits=3),
        Column("saturated_time", "fully saturated", time_unit, digits=3),
        Column("clipped_steps", "clipped steps", kind="count"),
        Column("fallbacks", "fallbacks", kind="count"),
    ]
    note = "A dash under settling means that the output did not settle after some event."
    note *= any("settling_time" in row for row in case.finished)
    return build_sheet("Operation", columns, case.finished, note, in_classes=True)


def inputs(case: CaseResult) -> list[Sheet]:
    columns = [
        CONTROLLER,
        Column("input", "input", kind="text"),
        Column("usage", "usage", case.time_unit),
        Column("peak", "peak", kind="count"),
        Column("final", "final value", kind="count"),
        Column("travel", "travel", "ranges", digits=3),
        Column("roughness", "roughness", digits=3),
        Column("reversals", "reversals", kind="count"),
    ]
    if case.has_costs:
        columns.append(Column("energy_cost", "energy cost", COST_UNIT))
    return build_sheet("Each input", columns, _in_ranked_order(case, case.rows("inputs")))


def events(case: CaseResult) -> list[Sheet]:
    columns = [
        CONTROLLER,
        Column("time", "time", case.time_unit, "count", 6),
        Column("cause", "cause", kind="text"),
        Column("peak_error", "peak error", case.output_unit, digits=3),
        Column("settling_time", "settling time", case.time_unit, digits=3),
    ]
    rows = _in_ranked_order(case, case.rows("events"))
    note = "A dash means that the output did not settle."
    if len(rows) > _MOST_EVENTS:
        note += f" These have the largest peak errors; events.csv lists all {len(rows)}."
        rows = sorted(rows, key=lambda row: -row.get("peak_error", 0))[:_MOST_EVENTS]
    return build_sheet("Each event", columns, rows, note)


def timing(case: CaseResult) -> list[Sheet]:
    columns = [
        CONTROLLER,
        Column("step_median_us", "median step", "µs", "count", 3),
        Column("step_p99_us", "99th percentile", "µs", "count", 3),
        Column("step_max_us", "longest step", "µs", "count", 3),
        Column("setup_ms", "set-up", "ms", "count", 3),
        Column("warmup_ms", "warm-up", "ms", "count", 3),
        Column("samples", "samples", kind="count"),
    ]
    return build_sheet("Compute time", columns, case.rows("timing"))


def bounds(case: CaseResult) -> list[Sheet]:
    rows = [
        row | {"name": objective_name(row["objective"]), "unit": case.unit_of(row["objective"])}
        for row in case.rows("bounds")
    ]
    columns = [
        Column("name", "objective", kind="label"),
        Column("kind", "kind", kind="text"),
        Column("value", "value", kind="count"),
        Column("grid_optimum", "optimum on the grid", kind="count"),
        Column("unit", "unit", kind="text"),
        Column("grid", "grid", case.time_unit, "count"),
    ]
    note = "Foresight knows the whole scenario. A reaction figure is a reference, not a bound."
    return build_sheet("Bounds", columns, rows, note)


def published(case: CaseResult) -> list[Sheet]:
    rows = []
    for row in case.rows("published"):
        difference = finite(row.get("difference_percent"))
        rows.append(row | ({} if difference is None else {"difference": f"{difference:+z.2f}"}))
    columns = [
        CONTROLLER,
        Column("quantity", "quantity", kind="text"),
        Column("kind", "kind", kind="text"),
        Column("reference", "reference", kind="count", digits=6),
        Column("computed", "computed", kind="count", digits=5),
        Column("difference", "difference", "%", "figure"),
        Column("source", "source", kind="text"),
    ]
    note = "A published figure is printed in the source. A check figure is not from a paper."
    return build_sheet("Published against computed", columns, rows, note)


def _in_ranked_order(case: CaseResult, rows: list[Row]) -> list[Row]:
    return [
        row | {"sees": ranked.get("sees")}
        for ranked in case.ranked
        for row in rows
        if row["controller"] == ranked["controller"]
    ]
