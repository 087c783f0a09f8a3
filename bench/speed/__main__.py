"""Measure the speed, and write the tables of the manual. Run it while the machine is idle."""

import argparse
from importlib import import_module
from pathlib import Path
from typing import Any

# The commands come first: on Linux, a child's peak memory starts from its parent's.
TABLES = {
    "commands": ("commands", "command_rows"),
    "loop": ("loop_peers", "loop_ratios"),
    "mpc": ("mpc_peers", "mpc_ratios"),
    "studies": ("studies", "study_rows"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="one table instead of all")
    parser.add_argument("--out", type=Path, default="results/speed", help="the tables' folder")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in [arguments.only] if arguments.only else TABLES:
        _write(arguments.out, name, _measure(name))

    from bench.studies.record import hardware, versions

    machine = hardware() | versions()
    _write(arguments.out, "machine", [{"part": key, "is": machine[key]} for key in machine])


def _measure(name: str) -> list[dict[str, Any]]:
    module, function = TABLES[name]
    measure = getattr(import_module(f"bench.speed.{module}"), function)
    if name == "commands":
        return measure()

    from bench.studies.workers import one_thread

    with one_thread():
        return measure()


def _write(folder: Path, name: str, rows: list[dict[str, Any]]) -> None:
    import pandas as pd

    from reports.tables import to_csv, to_markdown

    table = pd.DataFrame(rows).map(lambda x: float(f"{x:.3g}") if isinstance(x, float) else x)
    (folder / f"{name}.csv").write_text(to_csv(table), "utf-8")
    (folder / f"{name}.md").write_text(to_markdown(table), "utf-8")
    print(f"## {name}\n\n{to_markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
