"""The content of run.json: what was run, with what, and where."""

import json
import os
import platform
import subprocess
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from bench.case.case import Case
from bench.case.definition import file_keys, plain_copy
from bench.loop.metrics import headings
from bench.loop.tally import NEAR
from plants.dynamics.linear import LinearPlant
from plants.nameplate import IDEAL
from plants.variables import Input

_LIBRARIES = (
    *("splitbench", "numpy", "scipy", "control", "numba", "pandas"),
    *("cvxpy", "osqp", "daqp", "clarabel", "highspy"),
)


def run_record(command: str, cases: list[Case], records: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "command": command,
        "seeds": {case.name: case.table.seed for case in cases},
        "study": {},
        "columns": headings(),
        "versions": versions(),
        "hardware": hardware(),
        "commit": _commit(),
        "cases": records,
    }


def case_record(case: Case, controllers: list[dict[str, Any]], notes: list[str]) -> dict[str, Any]:
    experiment, problem = case.experiment, case.problem
    return {
        "name": case.name,
        "description": case.table.description,
        "time_unit": case.table.time_unit,
        "currency": case.table.currency,
        "duration": float(f"{experiment.schedule.n_steps * experiment.step:.14g}"),
        "step": experiment.step,
        "objective": case.table.objective,
        "baseline": case.table.baseline,
        "linear": isinstance(problem.plant, LinearPlant),
        "outputs": [
            asdict(y) | {"band": band}
            for y, band in zip(problem.outputs, experiment.bands.tolist(), strict=True)
        ],
        "inputs": [
            asdict(u)
            | {"equipment": _nameplate_facts(u), "near": NEAR * u.working_range}
            | {"gain": None if path.integrators > 0 else path.steady_gain}
            for u, path in zip(problem.inputs, problem.paths, strict=True)
        ],
        "disturbances": [asdict(d) for d in problem.disturbances],
        "notes": list(dict.fromkeys([*case.notes, *notes])),
        "warnings": list(case.warnings),
        "controllers": controllers,
        "definition": _as_written(case),
    }


def _as_written(case: Case) -> dict[str, Any]:
    """The definition, with the paths within the case file's folder relative to it again."""
    definition = plain_copy(case.definition)
    folder = case.files[0].parent if case.files else Path.cwd()
    for named in file_keys(definition):
        # From above the home folder, the way to a file would name the user.
        if Path(named.path).is_relative_to(folder) and folder not in Path.home().parents:
            named.point_to(Path(named.path).relative_to(folder).as_posix())
    return definition


def _nameplate_facts(u: Input) -> dict[str, Any]:
    """Those that are not the ideal."""
    usual = asdict(IDEAL)
    facts = {key: value for key, value in asdict(u.equipment).items() if value != usual[key]}
    return plain_copy(facts)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def case_file(heading: str, definition: dict[str, Any]) -> str:
    return f"# {heading}\n{tomli_w.dumps(_as_toml(definition))}"


def _as_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_as_toml(item) for item in value]
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    # An object given from Python has no text. The user must point to it.
    return value if isinstance(value, str | int | float) else "FILE.py:name"


def _commit() -> str | None:
    """That of splitbench itself, from its checkout or from the git URL it was installed from."""
    root = Path(__file__).parents[2]
    try:
        if (root / ".git").exists():
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
            return done.stdout.strip() or None
        origin = metadata.distribution("splitbench").read_text("direct_url.json") or "{}"
        return json.loads(origin).get("vcs_info", {}).get("commit_id")
    except (OSError, metadata.PackageNotFoundError):
        return None
