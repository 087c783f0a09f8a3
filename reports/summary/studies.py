"""The sheets of the tuning and robustness studies."""

import math

from reports.summary.case import CaseResult, Row, by_class, sort_within_class
from reports.summary.sheet import CONTROLLER, REPORT_ONLY, Column, Sheet, build_sheet
from reports.text import finite, format_ms, format_number, join_words


def tuning(case: CaseResult) -> list[Sheet]:
    rows = [
        row
        | {
            f"{key}?": "yes" if row[key] else "no"
            for key in ("start_robust", "robust")
            if key in row
        }
        | {key: format_ms(row.get(key)) for key in ("start_ms", "ms")}
        | {key: _score(row.get(key)) for key in ("score_median", "score_worst")}
        for row in sort_within_class(case.rows("tuning"), "score")
    ]
    unit, limit, seeds = case.unit_of(case.objective), case.ms_limit, case.study.get("seeds", 1)
    title, met = f"Tuning for {case.title_of(case.objective)}", "robust"
    if limit is not None:
        title += ", with a stable loop" if limit == math.inf else f", with Ms ≤ {limit:g}"
        met = "limit met"
    columns = [
        CONTROLLER,
        Column("start_score", "score before", unit),
        Column("score", "score tuned", unit, "score"),
        *(
            Column(f"score_{key}", f"{key} of {seeds} seeds", unit, "figure", spare=spare)
            for key, spare in (("median", 1), ("worst", 0))
            if seeds > 1
        ),
        Column("form", "form", kind="text"),
        Column("start_ms", "Ms before", kind="figure", spare=1),
        Column("ms", "Ms tuned", kind="figure"),
        Column("travel", "travel", "× reference", spare=1),
        Column("start_robust?", f"{met} before", kind="figure", spare=REPORT_ONLY),
        Column("robust?", met, kind="figure"),
        Column("start_validation_score", "validation before", unit, spare=2),
        Column("validation_score", "validation tuned", unit, "score"),
        Column("evaluations", "evaluations", kind="count", spare=REPORT_ONLY),
        Column("parameters", "parameters", kind="text", spare=REPORT_ONLY),
    ]
    notes = [*tuning_notes(case), "Only settings that meet the condition can be marked as best."]
    if limit is not None:
        notes.append("Ms is the peak of the sensitivity: the lower, the further from instability.")
    return build_sheet(title, columns, rows, " ".join(notes), ranked_in=case)


def _score(value: float | None) -> str | None:
    if value is None:
        return None
    return format_number(value) if math.isfinite(value) else "not met"


def tuning_notes(case: CaseResult) -> list[str]:
    """What the tuned settings had to meet, and why a score may have got worse."""
    rows = case.rows("tuning")
    notes = [str(case.study["condition"])] if case.study.get("condition") else []
    worse = [
        row["controller"]
        for row in rows
        if not row.get("start_robust", True)
        if row.get("score", -math.inf) > row.get("start_score", math.inf)
    ]
    if worse:
        notes.append(
            f"The untuned settings of {join_words(worse)} scored better, but did not meet the "
            "condition."
        )
    if any("validation_score" in row for row in rows):
        notes.append("The validation score is from a scenario that the tuning did not see.")
    return notes


def spread_in_brief(case: CaseResult) -> list[Sheet]:
    """The gist of `spread` and `wins` in one sheet."""
    if not case.sampled_metrics:
        return []
    first = case.sampled_metrics[0]
    ranked = sort_within_class(case.rows("spread", metric=first), "median")
    rows = {row["controller"]: row | {"median_range": _interval(row, "median")} for row in ranked}
    for row in case.rows("spread"):
        for key in ("median", "p95"):
            rows[row["controller"]][f"{key}:{row['metric']}"] = row.get(key)
    for leader, *others in by_class(list(rows.values())).values():
        against = case.rows("wins", metric=first, rival=leader["controller"])
        shares = {pair["controller"]: 100 * pair["share"] for pair in against if "share" in pair}
        for row in others:
            row["wins"] = shares.get(row["controller"])
    columns = [CONTROLLER]
    for metric in case.sampled_metrics:
        name, unit, main = case.title_of(metric), case.unit_of(metric), metric == first
        columns.append(Column(f"median:{metric}", f"median {name}", unit, "score"))
        if main:
            columns.append(Column("median_range", "95 % interval", unit, "figure", spare=2))
        title, spare = f"95th pct. {name}", 0 if main else 3
        columns.append(Column(f"p95:{metric}", title, unit, "score", spare=spare))
        if main and any(row.get("wins") is not None for row in rows.values()):
            columns.append(Column("wins", "beats the leader", "% of plants", "count", 2, spare=1))
    if any(row.get("failures") for row in ranked):
        columns.append(Column("failures", "failed", kind="count"))
    title = f"Over {ranked[0].get('samples', 0):.0f} sampled plants"
    return build_sheet(title, columns, list(rows.values()), ranked_in=case)


def spread(case: CaseResult) -> list[Sheet]:
    sheets = []
    for metric in case.sampled_metrics:
        unit = case.unit_of(metric)
        rows = [
            row | {"median_range": _interval(row, "median"), "p95_range": _interval(row, "p95")}
            for row in sort_within_class(case.rows("spread", metric=metric), "median")
        ]
        columns = [
            CONTROLLER,
            Column("median", "median", unit, "score"),
            Column("median_range", "interval", unit, "figure"),
            Column("p95", "95th pct.", unit, "score"),
            Column("p95_range", "interval", unit, "figure"),
            Column("failures", "failed", kind="count"),
        ]
        title = f"Spread of {case.title_of(metric)} over {rows[0].get('samples', 0):.0f} samples"
        note = "Intervals are at 95 % confidence."
        if any(finite(row.get("p95_high")) is None for row in rows):
            note += " An interval lacks an end if there are too few samples or too many failures."
        sheets += build_sheet(title, columns, rows, note, ranked_in=case)
    return sheets


def wins(case: CaseResult) -> list[Sheet]:
    """For each metric, a matrix of how often the row's controller beats the column's."""
    sheets = []
    for metric in case.sampled_metrics:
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
        title = f"Wins on {case.title_of(metric)}"
        note = (
            "The share of samples in which the row scores below the column, with its 95 % interval."
        )
        sheets += build_sheet(title, columns, list(rows.values()) if pairs else [], note)
    return sheets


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
