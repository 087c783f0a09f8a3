"""What was compared: the case, and each controller's settings."""

from typing import Any

from reports.summary.case import CaseResult
from reports.summary.sheet import Column, Sheet, build_sheet
from reports.text import finite, format_number, labels_by_text, with_unit


def extent(case: CaseResult) -> str:
    """Such as "400 min in steps of 0.01 min"."""
    times = [finite(case.entry.get(key)) for key in ("duration", "step")]
    texts = [with_unit(format_number(time, 6), case.time_unit) for time in times if time]
    return " in steps of ".join(texts)


def controllers(case: CaseResult) -> list[dict[str, Any]]:
    """The entries in run.json of the controllers that were run."""
    return [entry for entry in case.listed("controllers") if entry["label"] in case.labels]


def notes(case: CaseResult) -> list[str]:
    """The case's notes, then the controllers'. A note that several share is given once."""
    pairs = ((e["label"], note) for e in controllers(case) for note in e.get("notes") or [])
    shared = [f"{', '.join(labels)}: {note}" for labels, note in labels_by_text(pairs)]
    return [*case.listed("notes"), *shared]


def derived_figures(entry: dict[str, Any]) -> dict[str, Any]:
    """What follows from a controller's settings, but for its tables."""
    derived = entry.get("derived") or {}
    return {key: value for key, value in derived.items() if not _is_table(value)}


def derived_tables(case: CaseResult) -> list[Sheet]:
    """Such as a split range controller's segments."""
    sheets = []
    for entry in controllers(case):
        for name, rows in (entry.get("derived") or {}).items():
            if _is_table(rows):
                first, *others = dict.fromkeys(key for row in rows for key in row)
                columns = [Column(first, first, kind="label")]
                columns += [Column(key, key, kind="figure") for key in others]
                title = f"Design of {entry['label']}: {name.replace('_', ' ')}"
                sheets += build_sheet(title, columns, rows)
    return sheets


def _is_table(value: object) -> bool:
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(row, dict) and row for row in value)
    )


def variables(case: CaseResult) -> list[Sheet]:
    rows = [
        {key: value for key, value in entry.items() if value not in (None, {})} | {"role": role}
        for role in ("output", "input", "disturbance")
        for entry in case.listed(f"{role}s")
    ]
    columns = [
        Column("name", "name", kind="label"),
        Column("role", "role", kind="text"),
        Column("unit", "unit", kind="text"),
        *(
            Column(key, key, kind="count", digits=6)
            for key in ("nominal", "min", "max", "gain", "price", "penalty", "band")
        ),
        Column("equipment", "equipment", kind="text"),
    ]
    note = "Each gain is the effect on the first output. A varying price is shown as its mean."
    if any(entry.get("scheduled") for entry in case.listed("outputs")):
        note += " A limit that follows a schedule is given at its widest."
    if case.currency:
        note += f" Prices and penalties are in {case.currency}, by the hour."
    return build_sheet("Variables", columns, rows, note)
