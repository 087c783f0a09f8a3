"""Sentences computed from the tables: who wins, and how far that is from the best possible."""

from reports.summary.case import CaseResult, class_of, floats
from reports.summary.savings import gains
from reports.summary.standings import contests, verdicts
from reports.text import finite, format_number, format_percent


def findings(case: CaseResult) -> list[str]:
    return outcome(case) + distances(case)


def outcome(case: CaseResult, brief: bool = False) -> list[str]:
    return gains(case) + [str(verdict) for verdict in verdicts(case, brief)] + scope(case)


def scope(case: CaseResult) -> list[str]:
    """What the ranking leaves out."""
    if not case.finished:
        return ["No controller finished, so there is no ranking."]
    outputs, sentences = case.listed("outputs"), []
    main = contests(case)[0]
    if all(finite(row.get(main.key)) is None for row in main.rows):
        sentences.append(f"No controller has a finite {main.name}, so there is no winner.")
    if len(outputs) > 1:
        sentences.append(f"The IAE is that of the first output, {outputs[0]['name']}.")
    if outputs and floats(outputs[0]):
        counted = " That distance counts in the comfort cost." if outputs[0].get("penalty") else ""
        sentences.append(
            f"{outputs[0]['name']} has limits and no setpoint, so its IAE is only the distance "
            f"from its nominal value. Judge by the violations and the cost.{counted}"
        )
    return sentences


def distances(case: CaseResult) -> list[str]:
    objectives = case.bounded_metrics
    sentences = (say(case, key) for key in objectives for say in (_from_bound, _from_reaction))
    return list(filter(None, sentences))


def agreement(cases: list[CaseResult]) -> list[str]:
    """How near the published figures are to the computed ones, over all cases."""
    rows = [row for case in cases for row in case.rows("published", kind="published")]
    gaps = [abs(gap) for row in rows if (gap := finite(row.get("difference_percent"))) is not None]
    if not gaps:
        return []
    figures = "the published figure by" if len(gaps) == 1 else f"{len(gaps)} published figures by"
    most = " at most" if len(gaps) > 1 else ""
    return [f"The results differ from {figures}{most} {format_number(max(gaps), 2)} %."]


def left_aside(cases: list[CaseResult]) -> str:
    """The end of a sentence on which values are marked as best."""
    doubted = any(case.doubts(label) for case in cases for label in case.labels)
    return ", leaving aside controllers that oscillate or are not robust." if doubted else "."


def _from_bound(case: CaseResult, objective: str) -> str:
    values = [x for row in case.finished if (x := finite(row.get(objective))) is not None]
    if not values or not (bound := case.telling_bound(objective)):
        return ""
    gap = abs(min(values) - bound)
    distance = format_percent(gap / bound) if bound > 0.1 * gap else case.figure(gap, objective)
    place = f"is {distance} {'above' if min(values) > bound else 'below'}" if gap else "meets"
    return (
        f"The foresight bound on {case.title_of(objective)} is "
        f"{case.figure(bound, objective)}, and the best controller {place} it."
    )


def _from_reaction(case: CaseResult, objective: str) -> str:
    # The reference is one of many equally good plans, and says nothing once feedback beats it.
    reacting = [
        row[objective] for row in case.finished if class_of(row) == "feedback" and objective in row
    ]
    reaction = case.bound(objective, "reaction")
    if not case.finished or reaction is None or reaction > min(reacting, default=reaction):
        return ""
    return (
        "An ideal controller that can only react scores about "
        f"{case.figure(reaction, objective)}, which is a reference and no bound."
    )
