"""The headline tables of all cases, for pasting into papers."""

import pandas as pd

from reports.summary.case import CaseResult, Row

_KEYS = ["case", "controller"]
_FROM_METRICS = {
    "iae": [*_KEYS, "sees", "status", "rank", "iae", "iae_above_bound", "iae_unit"],
    "input_usage": [*_KEYS, "input_usage", "time_unit", "input_travel", "reversals"],
    "cost": [*_KEYS, "energy_cost", "comfort_cost", "total_cost", "total_cost_above_bound"],
}
_AS_STORED = ("timing", "published", "tuning", "spread", "wins")


def headline_tables(cases: list[CaseResult]) -> dict[str, pd.DataFrame]:
    """The tables that have rows, by file stem. Those from the metrics are in ranked order."""
    tables = {}
    for name, columns in _FROM_METRICS.items():
        rows = [
            row | {"iae_unit": case.unit_of("iae"), "time_unit": case.time_unit}
            for case in cases
            if name != "cost" or case.has_costs
            for row in case.ranked
        ]
        tables[name] = pd.DataFrame(rows, columns=columns)
    for name in _AS_STORED:
        rows = [row for case in cases for row in case.rows(name)]
        tables[name] = pd.DataFrame(rows, columns=_columns(rows))
    return {name: frame for name, frame in tables.items() if len(frame)}


def _columns(rows: list[Row]) -> list[str]:
    """Rows lack their empty cells, so the fullest one knows the order best."""
    fullest = max(rows, key=len, default={})
    return list(dict.fromkeys(key for row in (fullest, *rows) for key in row))
