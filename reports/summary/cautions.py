"""All that a reader should know before trusting a ranking. What several share is said once."""

import math

from reports.summary.case import OSCILLATING, CaseResult, Row, flags_of, is_robust
from reports.text import finite, format_number, join_some, join_words, labels_by_text

_MEANINGS = {"fighting": "inputs work against each other for over a tenth of the run"}
_COUNTS = {
    "fallbacks": ": the solver failed at {}; a fallback was used.",
    "clipped_steps": " asked for more than an input's limits at {}.",
}


def warnings(case: CaseResult, brief: bool = False) -> list[str]:
    """The gravest come first. A list of names is cut short only where a table has them all."""
    return [
        *_failures(case),
        *_oscillations(case, brief),
        *_flags(case),
        *_missed_limits(case),
        *_overfitted(case),
        *case.listed("warnings"),
        *_counts(case),
        *_in_samples(case),
    ]


def _failures(case: CaseResult) -> list[str]:
    def failure(row: Row) -> str:
        return f"failed ({row.get('status')})" + (f": {row['message']}" if _says(row) else ".")

    failed = [(row["controller"], failure(row)) for row in case.ranked if row.get("status") != "ok"]
    return [f"{join_some(labels)} {text}" for labels, text in labels_by_text(failed)]


def _says(row: Row) -> bool:
    return bool(row.get("message"))


def _oscillations(case: CaseResult, brief: bool) -> list[str]:
    """A message ends in the cause. In brief, the best controller speaks for all with that cause."""
    rows = [row for row in case.finished if OSCILLATING in flags_of(row)]
    lines = []
    causes: dict[str, list[tuple[list[str], str]]] = {}
    for labels, text in labels_by_text(
        (row["controller"], row.get("message") or "") for row in rows
    ):
        cause = text.partition("likely cause")[2]
        causes.setdefault(cause if brief and cause else text, []).append((labels, text))
    for (labels, text), *others in causes.values():
        line = f"{_are(labels)} oscillating" + (f": {text}" if text else ".")
        if further := [label for names, _ in others for label in names]:
            line += f" {_are(further)} oscillating too, with the same likely cause."
        lines.append(line)
    return lines


def _are(labels: list[str]) -> str:
    return f"{join_some(labels)} {'is' if len(labels) == 1 else 'are'}"


def _flags(case: CaseResult) -> list[str]:
    lines = []
    others = [row for row in case.finished if OSCILLATING not in flags_of(row) and _says(row)]
    for labels, text in labels_by_text((row["controller"], row["message"]) for row in others):
        lines.append(f"{join_words(labels)}: {text}")
    flagged = ((row["controller"], flag) for row in case.finished for flag in flags_of(row))
    for labels, flag in labels_by_text(pair for pair in flagged if pair[1] != OSCILLATING):
        whose = "its" if len(labels) == 1 else "their"
        meaning = f": {whose} {_MEANINGS[flag]}" if flag in _MEANINGS else ""
        lines.append(f"{_are(labels)} flagged as {flag}{meaning}.")
    return lines


def _missed_limits(case: CaseResult) -> list[str]:
    missed = [row for row in case.rows("tuning") if not is_robust(row)]
    reasons = ((row["controller"], _why_missed(row, case)) for row in missed)
    return [f"{join_words(labels)}: {reason}" for labels, reason in labels_by_text(reasons)]


def _overfitted(case: CaseResult) -> list[str]:
    """A start that missed the condition may be better, since it was less robust."""
    labels = [
        row["controller"]
        for row in case.rows("tuning")
        if row.get("start_robust") and (before := row.get("start_validation_score")) is not None
        if row.get("validation_score", math.inf) > before + 0.01 * abs(before)
    ]
    text = "worse on the validation scenario than before tuning, so the benefit may not be real."
    return [f"{_are(labels)} {text}"] if labels else []


def _why_missed(row: Row, case: CaseResult) -> str:
    ms, limit, most_travel = row.get("ms"), case.ms_limit, finite(case.study.get("travel"))
    within_ms = ms is None or limit is None or (ms <= limit and ms < math.inf)
    if within_ms and most_travel and row.get("travel", 0.0) > most_travel:
        return (
            f"the limit on travel, {format_number(most_travel)} times the reference's, was not "
            f"met. The tuned inputs travel {format_number(row['travel'], 3)} times as far."
        )
    if limit is not None and ms is None:
        return "Ms could not be measured, so the tuned settings are not known to be robust."
    if ms == math.inf:
        return "the search found no stable settings."
    if limit is None or ms is None or ms <= limit:
        return "the tuned settings miss the robustness condition."
    lowest = format_number(ms, 3 if ms > 1.01 * limit else 5)
    return f"the limit Ms ≤ {format_number(limit)} was not met. The lowest Ms found is {lowest}."


def _counts(case: CaseResult) -> list[str]:
    lines = []
    for key, sentence in _COUNTS.items():
        # A row that failed for its solver has said so already.
        rows = [row for row in case.ranked if row.get(key) and row.get("status") != "solver"]
        if rows:
            counts = [f"{row[key]:.0f}" for row in rows]
            counts = counts if len(set(counts)) > 1 else counts[:1]
            samples = f"{join_words(counts)} {'sample' if counts == ['1'] else 'samples'}"
            labels = join_words(row["controller"] for row in rows)
            lines.append(labels + sentence.format(samples))
    return lines


def _in_samples(case: CaseResult) -> list[str]:
    """What went wrong on the plants of a robustness study, though perhaps not as written."""
    failures = case.rows("spread", metric="iae")
    tallies = {
        "failed": {row["controller"]: row.get("failures", 0) for row in failures},
        "oscillated": {label: case.flagged_samples(label, OSCILLATING) for label in case.samples},
    }
    for key, words in (("fallbacks", "needed a fallback"), ("clipped_steps", "was clipped")):
        tallies[words] = {
            label: (frame[key] > 0).sum() for label, frame in case.samples.items() if key in frame
        }
    total = max((row.get("samples", 0) for row in failures), default=0)
    lines = []
    for words, tally in tallies.items():
        if counts := [(label, count) for label, count in tally.items() if count]:
            (label, count), *others = sorted(counts, key=lambda pair: -pair[1])
            noun = "sample" if total == 1 else "samples"
            first = f"{label} {words} in {count:.0f} of {total:.0f} {noun}"
            lines.append(join_some([first, *(f"{name} in {n:.0f}" for name, n in others)]) + ".")
    return lines
