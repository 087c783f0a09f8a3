"""The sheets of the tuning and robustness studies."""

from reports.summary.case import CaseResult, Row, objective_name, sort_within_class
from reports.summary.sheet import CONTROLLER, Column, Sheet, build_sheet
from reports.text import finite, format_number


def is_robust(row: Row) -> bool:
    return bool(row.get("robust", True))


def tuning(case: CaseResult) -> list[Sheet]:
    rows = sort_within_class(case.rows("tuning"), "score")
    if not rows:
        return []
    objective = rows[0].get("objective", "iae")
    unit = case.unit_of(objective)
    answers = [
        {f"{key}?": "yes" if row[key] else "no" for key in ("start_robust", "robust") if key in row}
        for row in rows
    ]
    columns = [
        CONTROLLER,
        Column("start_score", "before", unit),
        Column("score", "tuned", unit, "score"),
        Column("start_validation_score", "validation before", unit),
        Column("validation_score", "validation tuned", unit, "score"),
        Column("start_robust?", "robust before", kind="figure", starts_topic=True),
        Column("robust?", "robust tuned", kind="figure"),
        Column("evaluations", "evaluations", kind="count"),
        Column("parameters", "parameters", kind="text"),
    ]
    return build_sheet(
        f"Tuning for {objective_name(objective)}",
        columns,
        [row | answer for row, answer in zip(rows, answers, strict=True)],
        "Validation is on another scenario. Only robust settings can be marked as best.",
        in_classes=True,
        competes=is_robust,
    )


def spread(case: CaseResult) -> list[Sheet]:
    sheets = []
    for metric in sampled_metrics(case):
        unit = case.unit_of(metric)
        rows = [
            row | {"median_range": _interval(row, "median"), "p95_range": _interval(row, "p95")}
            for row in sort_within_class(case.rows("spread", metric=metric), "median")
        ]
        columns = [
            CONTROLLER,
            Column("median", "median", unit, "score"),
            Column("median_range", "interval", kind="figure"),
            Column("p95", "95th pct.", unit, "score"),
            Column("p95_range", "interval", kind="figure"),
            Column("failures", "failed", kind="count"),
        ]
        title = f"Spread of {objective_name(metric)} over {rows[0].get('samples', 0):.0f} samples"
        note = "Intervals are at 95 % confidence."
        if any(finite(row.get("p95_high")) is None for row in rows):
            note += " One is open where there are too few samples, or too many failures."
        sheets += build_sheet(title, columns, rows, note, in_classes=True)
    return sheets


def wins(case: CaseResult) -> list[Sheet]:
    """For each metric, a matrix of how often the row's controller beats the column's."""
    sheets = []
    for metric in sampled_metrics(case):
        pairs = case.rows("wins", metric=metric)
        ranked = sort_within_class(case.rows("spread", metric=metric), "median")
        rows = {
            row["controller"]: {"place": place, "controller": row["controller"]}
            for place, row in enumerate(ranked, 1)
        }
        for pair in pairs:
            if pair["controller"] in rows and pair["rival"] in rows and "share" in pair:
                rows[pair["controller"]][f"vs {rows[pair['rival']]['place']}"] = _share(pair)
        columns = [Column("place", "no.", kind="count"), CONTROLLER]
        columns += [Column(f"vs {n}", f"vs {n}", "%", "figure") for n in range(1, len(rows) + 1)]
        title = f"Wins on {objective_name(metric)}"
        note = "The share of samples in which the row beats the column, with its 95 % interval."
        sheets += build_sheet(title, columns, list(rows.values()) if pairs else [], note)
    return sheets


def sampled_metrics(case: CaseResult) -> list[str]:
    """The metrics of a robustness study, without the cost of a case that has no prices."""
    rows = case.rows("spread")
    return list(dict.fromkeys(r["metric"] for r in rows if r["metric"] == "iae" or r.get("p95")))


def _interval(row: Row, key: str) -> str | None:
    if key not in row:
        return None
    low, high = (finite(row.get(f"{key}_{end}")) for end in ("low", "high"))
    if low is None and high is None:
        return None
    if low is None or high is None:
        return f"≥ {format_number(low)}" if low is not None else f"≤ {format_number(high or 0)}"
    return f"{format_number(low)}…{format_number(high)}"


def _share(pair: Row) -> str:
    share = f"{100 * pair['share']:.0f}"
    if "share_low" in pair and "share_high" in pair:
        share += f" ({100 * pair['share_low']:.0f}…{100 * pair['share_high']:.0f})"
    return share
