"""Print the tables of docs/speed.md. Run it while the machine does nothing else."""

import argparse
from collections.abc import Callable
from importlib import import_module
from typing import Any

# The commands come first: on Linux, a child's peak memory starts from its parent's.
PARTS = {
    "commands": ("commands", "command_rows"),
    "audit": ("audit", "audit_rows"),
    "loop": ("loop_peers", "loop_ratios"),
    "mpc": ("mpc_peers", "mpc_ratios"),
    "fmu": ("fmu_peers", "fmu_ratios"),
    "studies": ("studies", "study_rows"),
    "growth": ("growth", "growth_rows"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="one table instead of all")
    only = parser.parse_args().only
    for name, (module, function) in PARTS.items():
        if only in (None, name):
            _print_table(name, getattr(import_module(f"bench.speed.{module}"), function))

    from bench.studies.record import hardware, versions

    print(", ".join(f"{key} {value}" for key, value in (hardware() | versions()).items()))


def _print_table(name: str, measure: Callable[[], list[dict[str, Any]]]) -> None:
    if name in ("commands", "audit"):
        rows = measure()
    else:
        from bench.studies.workers import one_thread

        with one_thread():
            rows = measure()
    import pandas as pd

    from reports.tables import to_markdown

    rounded = pd.DataFrame(rows).map(lambda x: float(f"{x:.3g}") if isinstance(x, float) else x)
    print(f"## {name}\n\n{to_markdown(rounded)}", flush=True)


if __name__ == "__main__":
    main()
