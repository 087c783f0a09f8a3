"""The report's closing sections: what the comparison cannot show, and where it came from."""

from typing import Any

from reports.summary.case import CaseResult, by_class
from reports.text import format_setting, join_words

_KINDS = {
    "run": "Controller comparison",
    "tune": "Controller comparison after tuning",
    "robustness": "Controller comparison under plant error",
}
_INTRODUCTIONS = {
    "run": "Within a case, every controller faces the same plant and scenario.",
    "tune": "The rankings and plots are those of the tuned settings.",
    "robustness": "The rankings and time plots are those of the case as written. "
    "The spread and the wins are over the samples.",
}


def title(run: dict[str, Any]) -> str:
    return _KINDS.get(str(run.get("command")), _KINDS["run"])


def introduction(run: dict[str, Any]) -> str:
    return _INTRODUCTIONS.get(str(run.get("command")), "")


def limits(run: dict[str, Any], cases: list[CaseResult]) -> list[str]:
    lines = ["These are simulations. A ranking holds for its model and scenario, and no further."]
    if run.get("command") == "tune":
        lines.append(
            "Tuning is a search with a limited budget. Better settings may exist, "
            "and the tuned ones suit the tuning scenario best."
        )
    else:
        lines.append(
            "Each controller ran with one set of settings, and others can change the order. "
            "“splitbench tune” gives all the same tuning effort."
        )
    if run.get("command") == "robustness":
        lines.append("The spread covers only the kinds and sizes of error that were sampled.")
    else:
        lines.append(
            "The scores come from one run each. "
            "“splitbench robustness” shows how they spread with plant error and noise."
        )
    if any(len(by_class(case.ranked)) > 1 for case in cases):
        lines.append(
            "Controllers that see more have an advantage that is not of their own making, "
            "so each information class is ranked by itself."
        )
    if any(case.telling_bound(key) for case in cases for key in case.bounded_metrics):
        lines.append(
            "A foresight bound assumes that the whole scenario is known beforehand. "
            "A controller without that knowledge may be unable to come near it."
        )
    if unbounded := [case.name for case in cases if not case.rows("bounds")]:
        lines.append(f"No bound was computed for {join_words(unbounded)}.")
    if priced := [case for case in cases if case.has_costs]:
        unnamed = "" if all(case.currency for case in priced) else ", and are in their currency"
        lines.append(f"Costs depend on the case's prices and penalty{unnamed}.")
    if any(case.rows("timing") for case in cases):
        lines.append("Compute times belong to the machine below, and vary from run to run.")
    if any(case.trajectory is not None for case in cases):
        lines.append(
            "Long signals are thinned for drawing. Their peaks are kept, but fine detail and brief "
            "spells of activity may merge. The scores come from every step."
        )
    return lines


def provenance(run: dict[str, Any]) -> dict[str, str]:
    hidden = ("cases", "audit", "advice", "columns", "compute_column", "paths")
    facts = {key.capitalize(): value for key, value in run.items() if key not in hidden}
    # An error of 0 was not applied.
    study = (run.get("study") or {}).items()
    facts["Study"] = {key: value for key, value in study if value or not key.endswith("_error")}
    return {
        name: format_setting(value) for name, value in facts.items() if value not in (None, {}, [])
    }
