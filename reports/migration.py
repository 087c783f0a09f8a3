"""The results of earlier releases, brought to the form that this one writes."""

from typing import Any

import pandas as pd

from reports.text import finite

_INTEGRAL, _MONEY = "{y}·{time}", "{currency}"
# The titles and units of their columns, where the name alone does not give them.
_COLUMNS = {
    "metrics": {
        "iae": ("IAE", _INTEGRAL),
        "input_usage": ("input usage", "{time}"),
        "input_travel": ("input travel", "ranges"),
        "energy_cost": ("energy cost", _MONEY),
        "comfort_cost": ("comfort cost", _MONEY),
        "total_cost": ("total cost", _MONEY),
        "ise": ("ISE", "{y}²·{time}"),
        "peak_error": ("peak error", "{y}"),
        "settling_time": ("longest settling", "{time}"),
        "handovers": ("hand-overs", ""),
        "opposing_time": ("opposing inputs", "{time}"),
        "shared_time": ("shared control", "{time}"),
        "saturated_time": ("fully saturated", "{time}"),
        "outside_band_time": ("time outside the band", "{time}"),
    },
    "inputs": {
        "usage": ("usage", "{time}"),
        "travel": ("travel", "ranges"),
        "roughness": ("roughness", "ranges²/{time}"),
        "energy_cost": ("energy cost", _MONEY),
        "final": ("final value", ""),
        "start_cost": ("of which starts", _MONEY),
        "demand_charge": ("of which demand", _MONEY),
    },
    "outputs": {
        "iae": ("IAE", _INTEGRAL),
        "peak_error": ("peak error", "{y}"),
        "violation_peak": ("worst violation", "{y}"),
        "violation_time": ("time in violation", "{time}"),
        "violation_integral": ("violation integral", _INTEGRAL),
        "final": ("final value", "{y}"),
    },
}
# Their tables counted an input as at a limit within this share of its range.
_NEAR = 0.01
# The names that their audits had for the states and the views, by table and column.
_AUDIT_NAMES = {
    "audit-spells": {"state": {"oscillating": "oscillation", "saturated": "saturation"}},
    "audit-trend": {"view": {"close": "the-longest-oscillation"}},
}


def upgrade(run: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Change the content of run.json and the tables, in place."""
    if "leaderboard" in tables and "protocol" not in (study := run["study"]):
        settings = "automatic designs"
        if "budget" in study:
            settings = f"tuned for IAE with {study['budget']} evaluations at Ms ≤ {study['ms']:g}"
        study["protocol"] = f"generator {study['generator']}, seed {study['seed']}, {settings}"
    if "columns" in run:
        return
    run["columns"] = {
        table: {name: {"title": title, "unit": unit} for name, (title, unit) in columns.items()}
        for table, columns in _COLUMNS.items()
    }
    if "compute_us" not in tables.get("timing", ()):  # the first release timed only whole calls
        run["compute_column"] = "step_median_us"
    if "audit" in run:
        run["audit"] = {"frozen_hours": 0.0, "manual_hours": 0.0} | run["audit"]
    for table in _AUDIT_NAMES.keys() & tables.keys():
        tables[table] = tables[table].replace(_AUDIT_NAMES[table])
    for case in run.get("cases", []):
        for u in case.get("inputs", []):
            low, high = finite(u.get("min")), finite(u.get("max"))
            if low is not None and high is not None:
                u["near"] = _NEAR * (high - low)
