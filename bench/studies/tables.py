"""Rows into result tables: the order of the columns, ranks, and distances from the bounds."""

from collections.abc import Iterable

import pandas as pd

from bench.loop.scores import Row

METRICS = (
    *("case", "controller", "status", "iae", "input_usage", "input_travel"),
    *("energy_cost", "comfort_cost", "total_cost", "sees", "rank"),
    *("iae_above_bound", "total_cost_above_bound", "ise", "peak_error", "settling_time"),
    *("reversals", "handovers", "opposing_time", "shared_time", "saturated_time"),
    *("outside_band_time", "clipped_steps", "fallbacks", "flags", "message"),
)


def frame(name: str, rows: list[Row], own: Iterable[str] = ()) -> pd.DataFrame:
    """`own` names the users' metrics."""
    return pd.DataFrame(rows, columns=[*METRICS, *own] if name == "metrics" else None)


def ranked(rows: list[Row], bounds: list[Row]) -> list[Row]:
    """The metrics of one case, with ranks within each information class. Equals share a rank."""
    foresight = {row["objective"]: row["value"] for row in bounds if row["kind"] == "foresight"}
    finished = [row for row in rows if row["status"] == "ok"]
    for row in finished:
        better = row["iae"] * (1 - 1e-9)
        row["rank"] = 1 + sum(r["sees"] == row["sees"] and r["iae"] < better for r in finished)
        row |= {f"{name}_above_bound": row[name] - value for name, value in foresight.items()}
    return rows
