"""The sheets of one run of a case."""

from collections.abc import Iterable
from dataclasses import replace

from reports.summary.case import OWN_WORK, CaseResult, Row
from reports.summary.sheet import CONTROLLER, REPORT_ONLY, Column, MetricColumns, Sheet, build_sheet
from reports.text import finite, format_ms

_MOST_EVENTS = 300


def ranking(case: CaseResult) -> list[Sheet]:
    """The main scores, each with its published figure beside it where there is one."""
    metric = MetricColumns(case)
    scores = [
        metric("iae", "score"),
        *_above_bound(case, "iae"),
        Column("tuned:ms", "Ms", kind="figure", spare=REPORT_ONLY),
        *(metric(name, "score") for name in case.user_metrics),
        metric("peak_error", "score", 3, spare=4),
        metric("input_usage", "score", spare=2),
        metric("input_travel", "score", 3, spare=3),
        *_costs(case),
    ]
    if case.is_equipped:
        scores.append(metric("starts", "count", 7))
    by_key = {column.key: column for column in scores}
    # The objective stands first, and stays.
    first = [replace(by_key.pop(case.ranked_by, metric(case.ranked_by, "score")), spare=0)]
    if bound := by_key.pop(f"{case.ranked_by}_above_bound", None):
        first.append(bound)
    columns = [Column("rank", "#", kind="count"), CONTROLLER]
    if not case.finished:
        columns.append(Column("status", "status", kind="figure"))
    timed = "compute time" if case.compute_column == OWN_WORK else "time per step"
    columns += [*first, *by_key.values(), Column("time:", timed, "µs", "count", 3)]
    for key in ("clipped_steps", "fallbacks"):
        if any(row.get(key) for row in case.ranked):
            columns.append(metric(key, "count", spare=REPORT_ONLY))
    times = case.compute_times
    rows = {row["controller"]: row.copy() for row in case.ranked}
    for label, row in rows.items():
        if times.get(label) is not None:
            row["time:"] = times[label]
        for tuned in case.rows("tuning", controller=label):
            row["tuned:ms"] = format_ms(tuned.get("ms"))
        for figure in case.rows("published", controller=label, kind="published"):
            row[f"published:{figure['quantity']}"] = figure.get("reference")
    title = "Ranking"
    if case.is_study:
        title = "Scores with the tuned settings" if case.rows("tuning") else "The case as written"
    columns = [one for column in columns for one in _with_published(column, rows.values())]
    return build_sheet(title, columns, list(rows.values()), ranked_in=case)


def _with_published(column: Column, rows: Iterable[Row]) -> list[Column]:
    key = f"published:{column.key}"
    if not any(key in row for row in rows):
        return [column]
    return [replace(column, spare=0), Column(key, "published", column.unit, "count", 6)]


def _above_bound(case: CaseResult, objective: str) -> list[Column]:
    if not case.telling_bound(objective):
        return []
    unit = case.unit_of(objective)
    return [Column(f"{objective}_above_bound", "above bound", unit, spare=REPORT_ONLY)]


def _costs(case: CaseResult) -> list[Column]:
    spares = {"energy_cost": 1, "comfort_cost": REPORT_ONLY} if len(case.costs) > 1 else {}
    columns = [MetricColumns(case)(key, "score", spare=spares.get(key, 0)) for key in case.costs]
    return columns + _above_bound(case, "total_cost") if columns else []


def operation(case: CaseResult) -> list[Sheet]:
    metric = MetricColumns(case)
    columns = [
        CONTROLLER,
        metric("ise", "score"),
        *(metric(key, "score", 3) for key in ("settling_time", "outside_band_time")),
        *(metric(key, "count") for key in ("reversals", "handovers")),
        *(metric(key, digits=3) for key in ("opposing_time", "shared_time", "saturated_time")),
        *(metric(key, "count") for key in ("clipped_steps", "fallbacks")),
        Column("flags", "flags", kind="text"),
    ]
    note = ""
    if any("settling_time" in row for row in case.finished):
        note = "A dash under settling means that the output did not settle after some event."
    return build_sheet("Operation", columns, case.finished, note, ranked_in=case)


def inputs(case: CaseResult) -> list[Sheet]:
    metric = MetricColumns(case, "inputs")
    columns = [
        CONTROLLER,
        Column("input", "input", kind="text"),
        metric("usage"),
        *(metric(key, "count") for key in ("peak", "final")),
        *(metric(key, digits=3) for key in ("travel", "roughness")),
        metric("reversals", "count"),
    ]
    if case.has_costs:
        columns.append(metric("energy_cost"))
    if case.is_equipped:
        columns.append(metric("starts", "count", 7))
    for key in ("start_cost", "demand_charge"):
        if any(row.get(key) for row in case.rows("inputs")):
            columns.append(metric(key))
    return build_sheet("Each input", columns, case.in_ranked_order(case.rows("inputs")))


def events(case: CaseResult) -> list[Sheet]:
    columns = [
        CONTROLLER,
        Column("time", "time", case.time_unit, "count", 6),
        Column("cause", "cause", kind="text"),
        MetricColumns(case)("peak_error", digits=3),
        Column("settling_time", "settling time", case.time_unit, digits=3),
    ]
    rows = case.in_ranked_order(case.rows("events"))
    note = "A dash means that the output did not settle."
    if len(rows) > _MOST_EVENTS:
        note += f" These have the largest peak errors; events.csv lists all {len(rows)}."
        rows = sorted(rows, key=lambda row: -row.get("peak_error", 0))[:_MOST_EVENTS]
    return build_sheet("Each event", columns, rows, note)


def timing(case: CaseResult) -> list[Sheet]:
    columns = [
        CONTROLLER,
        Column("compute_us", "compute time", "µs", "count", 3),
        Column("step_median_us", "median call", "µs", "count", 3),
        Column("step_p99_us", "99th percentile", "µs", "count", 3),
        Column("step_max_us", "longest call", "µs", "count", 3),
        Column("setup_ms", "set-up", "ms", "count", 3),
        Column("warmup_ms", "warm-up", "ms", "count", 3),
        Column("samples", "samples", kind="count"),
    ]
    note = "A call is timed from Python, and includes the cost of calling."
    if case.compute_column == OWN_WORK:
        note = f"The compute time is the mean of the controller's own work in a sample. {note}"
    return build_sheet("Compute time", columns, case.rows("timing"), note)


def bounds(case: CaseResult) -> list[Sheet]:
    rows = [
        row | {"name": case.title_of(row["objective"]), "unit": case.unit_of(row["objective"])}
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
    note = (
        "No controller can beat a foresight figure, which is the best that is possible with "
        "the whole scenario known in advance. A reaction figure is that of an ideal controller "
        "without such knowledge, and can be beaten."
    )
    return build_sheet("Bounds", columns, rows, note)


def published(case: CaseResult) -> list[Sheet]:
    rows = []
    for row in case.rows("published"):
        difference = finite(row.get("difference_percent"))
        unit = {"unit": case.unit_of(row["quantity"])}
        rows.append(
            row | unit | ({} if difference is None else {"difference": f"{difference:+z.2f}"})
        )
    columns = [
        CONTROLLER,
        Column("quantity", "quantity", kind="text"),
        Column("kind", "kind", kind="text"),
        Column("reference", "reference", kind="count", digits=6),
        Column("computed", "computed", kind="count", digits=5),
        Column("unit", "unit", kind="text"),
        Column("difference", "difference", "%", "figure"),
        Column("source", "source", kind="text"),
    ]
    note = "A published figure is from a paper. A check figure was calculated independently."
    return build_sheet("Published against computed", columns, rows, note)
