"""The part of a result that belongs to one case."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from reports.text import finite

Row = dict[str, Any]

# From the least information to the most.
INFORMATION_CLASSES = {
    "feedback": "feedback alone",
    "disturbance": "the measured disturbance",
    "forecast": "a forecast",
}
COST_UNIT = "currency"


@dataclass
class CaseResult:
    """A case's entry in run.json, its rows of each table (empty cells left out), its signals."""

    entry: dict[str, Any]
    tables: dict[str, list[Row]]
    trajectory: pd.DataFrame | None

    @property
    def name(self) -> str:
        return self.entry["name"]

    @property
    def time_unit(self) -> str:
        return self.entry.get("time_unit", "")

    def listed(self, key: str) -> list[Any]:
        """The case's "outputs", "inputs", "disturbances", "controllers" or "notes"."""
        return self.entry.get(key) or []

    def rows(self, table: str, **wanted: str) -> list[Row]:
        rows = self.tables.get(table, [])
        return [row for row in rows if all(row.get(key) == wanted[key] for key in wanted)]

    @cached_property
    def labels(self) -> list[str]:
        """The controllers, in the order in which they ran."""
        return list(dict.fromkeys(row["controller"] for row in self.rows("metrics")))

    @cached_property
    def ranked(self) -> list[Row]:
        """Metrics and timings by information class, then by IAE, with failed rows last."""
        timings = {row["controller"]: row for row in self.rows("timing")}
        rows = [timings.get(row["controller"], {}) | row for row in self.rows("metrics")]
        return sort_within_class(rows, "iae")

    @property
    def finished(self) -> list[Row]:
        return [row for row in self.ranked if row.get("status") == "ok"]

    @property
    def has_costs(self) -> bool:
        return any(row.get("total_cost") or row.get("energy_cost") for row in self.finished)

    @property
    def output_unit(self) -> str:
        return next((output.get("unit") or "" for output in self.listed("outputs")), "")

    def integral_unit(self, unit: str) -> str:
        """The unit of a signal's integral over time."""
        return "·".join(filter(None, (f"({unit})" if "/" in unit else unit, self.time_unit)))

    def unit_of(self, objective: str) -> str:
        return self.integral_unit(self.output_unit) if objective == "iae" else COST_UNIT

    def bound(self, objective: str, kind: str = "foresight") -> float | None:
        rows = self.rows("bounds", objective=objective, kind=kind)
        return finite(rows[0].get("value")) if rows else None


def split_by_case(
    run: dict[str, Any], tables: dict[str, pd.DataFrame], trajectories: dict[str, pd.DataFrame]
) -> list[CaseResult]:
    cases = {
        entry["name"]: CaseResult(entry, {}, trajectories.get(entry["name"]))
        for entry in run.get("cases", [])
    }
    for table, frame in tables.items():
        if "case" not in frame:
            continue
        if table == "samples":  # It can be very long, and only its scores are drawn.
            frame = frame.filter(items=("case", "controller", "status", "iae", "total_cost"))
        for record in frame.to_dict("records"):
            name = record["case"]
            if name not in cases:
                cases[name] = CaseResult({"name": name}, {}, trajectories.get(name))
            row = {key: value for key, value in record.items() if pd.isna(value) is not True}
            cases[name].tables.setdefault(table, []).append(row)
    return list(cases.values())


def class_of(row: Row) -> str:
    return row.get("sees") or "feedback"


def sort_within_class(rows: list[Row], score: str) -> list[Row]:
    places = {name: place for place, name in enumerate(INFORMATION_CLASSES)}

    def key(row: Row) -> tuple[int, str, bool, float]:
        value, sees = finite(row.get(score)), class_of(row)
        return places.get(sees, len(places)), sees, value is None, value or 0.0

    return sorted(rows, key=key)


def by_class(rows: list[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(class_of(row), []).append(row)
    return groups


def objective_name(objective: str) -> str:
    return "IAE" if objective == "iae" else objective.replace("_", " ")
