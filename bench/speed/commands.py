"""What whole commands take, in time and memory. It imports nothing heavy."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

PI_STRUCTURES = "split-range,baton-reset,baton-back-calculation,multi-setpoint"
REPEATS = 3
MINE = Path(__file__).parents[1] / "templates" / "controller.py"
SPLITBENCH = [sys.executable, "-m", "bench"]


def _command(arguments: Sequence[str], folder: str) -> tuple[float, float]:
    """A process's seconds, and its peak memory in MB where the system tells."""
    began = perf_counter()
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
    megabytes = float("nan")
    if sys.platform == "linux":
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, megabytes = os.waitstatus_to_exitcode(status), usage.ru_maxrss * 1024e-6
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return perf_counter() - began, megabytes


def command_rows() -> list[dict[str, Any]]:
    """Whole commands in new processes. Short ones count their best run, so caches are warm."""
    study = [*SPLITBENCH, "robustness", "room4", "--samples", "6000", "--only", PI_STRUCTURES]
    imports = "import control, cvxpy, pandas"
    # Each has its repeats, and the command that it is compared with.
    commands = {
        imports: ([sys.executable, "-c", imports], REPEATS, imports),
        "--help": ([*SPLITBENCH, "--help"], REPEATS, imports),
        "list": ([*SPLITBENCH, "list"], REPEATS, imports),
        "run room4": ([*SPLITBENCH, "run", "room4"], REPEATS, imports),
        "run, a year at 1 s, 4 PI structures": (
            [*SPLITBENCH, "run", "year.toml", "--only", PI_STRUCTURES],
            1,
            None,
        ),
        "suite --controller mine.py": ([*SPLITBENCH, "suite", "--controller", str(MINE)], 1, None),
        "robustness, 6,000 samples, --jobs 2": ([*study, "--jobs", "2"], 1, None),
        "the same, --jobs 1": (study, 1, "robustness, 6,000 samples, --jobs 2"),
    }
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "year.toml").write_text('extends = "floor-room-year"\nstep = 1\n')
        for turn in range(REPEATS):  # in turns, so that a busy spell slows them alike
            for name, (arguments, repeats, _) in commands.items():
                runs[name] += [_command(arguments, folder)] if turn < repeats else []
    rows = []
    for name, (_, _, peer) in commands.items():
        seconds, megabytes = min(runs[name])
        ratio = seconds / min(runs[peer])[0] if peer else None
        rows.append({"command": name, "seconds": seconds, "peak_mb": megabytes, "ratio": ratio})
    return rows
