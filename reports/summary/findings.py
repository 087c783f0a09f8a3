"""Sentences computed from the tables: who wins, by how much, and what went wrong."""

import math
from operator import itemgetter

from reports.summary.case import (
    INFORMATION_CLASSES,
    CaseResult,
    Row,
    by_class,
    class_of,
    objective_name,
)
from reports.summary.studies import is_robust, sampled_metrics
from reports.text import finite, format_number, join_words, with_unit

# Scores closer than this share are called a tie.
_TIE = 1e-3


def findings(case: CaseResult) -> list[str]:
    if not case.finished:
        return ["No controller finished, so there is no ranking."]
    objectives = ["iae", "total_cost"] if case.has_costs else ["iae"]
    sentences = _leaders(
        case, case.finished, [(key, objective_name(key), key) for key in objectives]
    )
    sentences += filter(None, (_distance_from_bound(case, key) for key in objectives))
    if tuned := [row for row in case.rows("tuning") if is_robust(row)]:
        objective = tuned[0].get("objective", "iae")
        name = f"validation {objective_name(objective)} of the robust tunings"
        sentences += _leaders(case, tuned, [("validation_score", name, objective)])
    for metric in sampled_metrics(case):
        name = f"median {objective_name(metric)} over the samples"
        sentences += _leaders(case, case.rows("spread", metric=metric), [("median", name, metric)])
    if len(outputs := case.listed("outputs")) > 1:
        sentences.append(f"The ranking scores only the first output, {outputs[0]['name']}.")
    return sentences


def warnings(case: CaseResult) -> list[str]:
    """All that a reader should know before trusting the ranking."""
    lines = list(case.listed("warnings"))
    for row in case.ranked:
        label = row["controller"]
        if row.get("status") != "ok":
            reason = f": {row['message']}" if row.get("message") else "."
            lines.append(f"{label} failed ({row.get('status')}){reason}")
        if count := row.get("fallbacks"):
            lines.append(f"{label}: the solver failed at {_samples(count)}; a fallback was used.")
        if count := row.get("clipped_steps"):
            lines.append(f"{label} asked for more than an input's limits at {_samples(count)}.")
        if flags := row.get("flags"):
            meaning = ": its inputs work against each other" if flags == "fighting" else ""
            lines.append(f"{label} is flagged as {flags}{meaning}.")
    for row in case.rows("tuning"):
        if not is_robust(row):
            lines.append(f"{row['controller']}: the tuned settings miss the robustness condition.")
    for row in case.rows("spread", metric="iae"):
        if count := row.get("failures"):
            lines.append(
                f"{row['controller']} failed in {count:.0f} of {_samples(row['samples'])}."
            )
    return lines


def _samples(count: float) -> str:
    return "1 sample" if count == 1 else f"{count:.0f} samples"


def _leaders(case: CaseResult, rows: list[Row], scores: list[tuple[str, str, str]]) -> list[str]:
    """A sentence or two for each class. A score is its column, its name and its objective."""
    groups = by_class(rows)
    lines = []
    for sees, members in groups.items():
        verdicts = [verdict for score in scores if (verdict := _verdict(case, members, *score))]
        if not verdicts:
            continue
        (leader, claim), *others = verdicts
        line = f"{leader} {claim}"
        for subject, claim in others:
            same = subject == leader and claim.startswith("has")
            line += f" It also {claim}" if same else f" {subject} {claim}"
        several = len(groups) > 1
        lines.append(f"With {INFORMATION_CLASSES.get(sees, sees)}, {line}" if several else line)
    return lines


def _verdict(
    case: CaseResult, rows: list[Row], key: str, name: str, objective: str
) -> tuple[str, str] | None:
    """Who leads on one score, and the rest of the sentence."""
    scored = sorted((row for row in rows if finite(row.get(key)) is not None), key=itemgetter(key))
    if not scored or (len(scored) == 1 and key != "iae"):  # Being alone is said only once.
        return None
    best = scored[0][key]
    figure = _figure(case, best, objective)
    tied = [row["controller"] for row in scored if row[key] - best <= _TIE * abs(best) + 1e-12]
    if len(scored) == 1:
        return tied[0], f"is ranked alone. Its IAE is {figure}."
    verb = f"tie (within {100 * _TIE:g} %) for" if len(tied) > 1 else "has"
    claim = f"{verb} the lowest {name}, {figure}"
    if len(tied) < len(scored):
        rival = scored[len(tied)]
        gap = rival[key] - best
        # A percentage means nothing between costs of which one is an income.
        margin = _percent(gap / rival[key]) if best > 0 else _figure(case, gap, objective)
        claim += f", which is {margin} below {rival['controller']}"
        if scored[0].get(f"{key}_high", -math.inf) >= rival.get(f"{key}_low", math.inf):
            claim += ", though their confidence intervals overlap"
    return join_words(tied), f"{claim}."


def _distance_from_bound(case: CaseResult, objective: str) -> str:
    values = [x for row in case.finished if (x := finite(row.get(objective))) is not None]
    bound, reaction = case.bound(objective), case.bound(objective, "reaction")
    parts = []
    if values and bound is not None:
        best = min(values)
        if abs(bound) <= 1e-6 * abs(best):  # A solver's zero.
            bound = 0.0
        gap = abs(best - bound)
        distance = _percent(gap / bound) if bound > 0.1 * gap else _figure(case, gap, objective)
        place = f"is {distance} {'above' if best > bound else 'below'}" if gap else "meets"
        parts.append(
            f"The foresight bound on {objective_name(objective)} is "
            f"{_figure(case, bound, objective)}, and the best controller {place} it."
        )
    # The reference is one of many equally good plans, and says nothing once feedback beats it.
    reacting = [
        row[objective] for row in case.finished if class_of(row) == "feedback" and objective in row
    ]
    if reaction is not None and reaction <= min(reacting, default=reaction):
        parts.append(
            "An ideal controller that can only react scores about "
            f"{_figure(case, reaction, objective)}, which is a reference and no bound."
        )
    return " ".join(parts)


def _figure(case: CaseResult, value: float, objective: str) -> str:
    return with_unit(format_number(value), case.unit_of("iae") if objective == "iae" else "")


def _percent(share: float) -> str:
    # More digits near 100, where two would turn a small remainder into none.
    return f"{format_number(100 * share, 4 if 0.99 < share < 1 else 2)} %"
