"""What an audit of a long trend takes, in time and memory. It imports nothing heavy."""

import subprocess
import sys
import tempfile
from typing import Any

from bench.speed.commands import SPLITBENCH, _command

DAYS = (36.5, 365, 730)
_HEATERS, _COOLERS = ([f"{kind}{n}" for n in range(4)] for kind in ("heat", "cool"))


def write_trend(path: str, days: float) -> None:
    """Ten tags at one minute: daily swings, noise, and a cycle for five hours of each day."""
    import numpy as np
    import pandas as pd

    minutes = np.arange(round(days * 1440))
    noise = np.random.default_rng(0).normal(size=len(minutes))
    cycle = np.sin(2 * np.pi * minutes / 25) * (minutes % 1440 < 300)
    demand = 350 * np.sin(2 * np.pi * minutes / 1440) - 30 * cycle - 3 * noise
    columns = {"T": 21 + cycle + 0.1 * noise, "SP": 21.0}
    for sign, names in ((1, _HEATERS), (-1, _COOLERS)):
        columns |= {name: (sign * demand - 100 * n).clip(0, 100) for n, name in enumerate(names)}
    times = pd.date_range("2025-01-01", periods=len(minutes), freq="min", name="Timestamp")
    pd.DataFrame(columns, times).round(2).to_csv(path)


def audit_rows() -> list[dict[str, Any]]:
    """The peer only reads the file with pandas, dates included."""
    flags = ["--output", "T", "--setpoint", "SP", *(f"--raises={name}" for name in _HEATERS)]
    command = [*SPLITBENCH, "audit", "trend.csv", *flags, *(f"--lowers={n}" for n in _COOLERS)]
    peer = [sys.executable, "-c", "import pandas; pandas.read_csv('trend.csv', parse_dates=[0])"]
    rows = []
    for days in DAYS:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, since a child's peak memory starts from its parent's.
            code = f"from {__name__} import write_trend; write_trend('trend.csv', {days})"
            subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
            ours, theirs = (min(_command(it, folder) for _ in range(2)) for it in (command, peer))
        row = {"days of ten tags at 1 min": days, "seconds": ours[0], "peak_mb": ours[1]}
        rows.append(row | {"ratio to pandas.read_csv": ours[0] / theirs[0]})
    return rows
