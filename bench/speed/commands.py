"""What whole commands take, in time and memory. It imports nothing heavy."""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

_SPLITBENCH = "-m", "bench"
_SAMPLES = *_SPLITBENCH, "robustness", "room4", "--only", "split-range", "--samples"
#: Python's arguments, and how many runs the best is taken from. The first finds an empty cache.
COMMANDS = {
    "run room4, the first time": ((*_SPLITBENCH, "run", "room4"), 1),
    "run room4": ((*_SPLITBENCH, "run", "room4"), 2),
    "import control, pandas": (("-c", "import control, pandas"), 2),
    "--help": ((*_SPLITBENCH, "--help"), 3),
    "run, a year at 1 s": ((*_SPLITBENCH, "run", "year.toml", "--only", "split-range"), 1),
    "robustness, 300 samples": ((*_SAMPLES, "300"), 1),
    "robustness, 3,000 samples": ((*_SAMPLES, "3000"), 1),
}


def command_rows() -> list[dict[str, Any]]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "year.toml").write_text('extends = "floor-room-year"\nstep = 1\n')
        for name, (arguments, repeats) in COMMANDS.items():
            seconds, megabytes = min(_run(arguments, folder) for _ in range(repeats))
            rows.append({"command": name, "seconds": seconds, "peak_mb": megabytes})
    return rows


def _run(arguments: tuple[str, ...], folder: str) -> tuple[float, float]:
    """A new process's seconds, and its peak memory in MB where the system tells."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    command, began, megabytes = [sys.executable, *arguments], perf_counter(), math.nan
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    if sys.platform == "linux":
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, megabytes = os.waitstatus_to_exitcode(status), usage.ru_maxrss * 1024e-6
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, command)
    return perf_counter() - began, megabytes
