"""A result folder on disk: CSV tables, and a run.json that indexes them.

Only indexed files are read, so the folder may hold others too.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from reports.files import distinct_names, safe_name, write_atomically
from reports.replacing import lies_within
from reports.tables import to_csv, undo_formula_guard
from reports.text import strict_json

FORMAT = 1

Frames = dict[str, pd.DataFrame]

# Written even without rows, since scripts rely on finding them.
_STANDING_TABLES = {
    "metrics": ["case", "controller", "status"],
    "timing": ["case", "controller", "setup_ms", "step_median_us", "step_p99_us", "step_max_us"],
    "bounds": ["case", "objective", "kind", "value"],
}
_REMEDY = "Run the command that made this folder again, into an empty one."


class ResultError(ValueError):
    """A result folder is missing, damaged or too new to read."""


def store(
    folder: Path, run: dict[str, Any], tables: Frames, trajectories: Frames, files: dict[str, str]
) -> None:
    """Write the data of a result into an empty folder."""
    kept = {name: pd.DataFrame(columns=columns) for name, columns in _STANDING_TABLES.items()}
    for name, frame in tables.items():
        if len(frame) or (name in kept and len(frame.columns)):
            kept[name] = frame
    table_paths = {name: f"{stem}.csv" for name, stem in distinct_names(kept).items()}
    stems = distinct_names(trajectories)
    for name in files:
        stem = name.removeprefix("cases/")
        if stem != safe_name(stem) or name in ("run.json", "report.html", *table_paths.values()):
            raise ValueError(f"{name!r} cannot name a further file: use a plain, unused name.")

    index = {
        "tables": {name: _write_frame(folder, table_paths[name], kept[name]) for name in kept},
        "trajectories": {
            case: _write_frame(folder, f"trajectories/{stems[case]}.csv", frame)
            for case, frame in trajectories.items()
            if len(frame)
        },
        "files": list(files),
    }
    for name, text in files.items():
        write_atomically(folder / name, text)
    content = strict_json({"format": FORMAT, **run, "index": index})
    write_atomically(folder / "run.json", json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def restore(folder: Path) -> tuple[dict[str, Any], Frames, Frames, dict[str, str]]:
    """Read what `store` wrote: the run, tables, trajectories and further files."""
    run = _read_run(folder)
    try:
        index = run.pop("index")
        tables = {name: _read_frame(folder, entry) for name, entry in index["tables"].items()}
        trajectories = {
            case: _read_frame(folder, entry) for case, entry in index["trajectories"].items()
        }
        files = {
            name: _locate(folder, name).read_bytes().decode("utf-8", "replace")
            for name in index["files"]
        }
        if "metrics" not in tables:
            raise KeyError("metrics")
        _check_cases(run.get("cases", []))
    except (KeyError, TypeError, AttributeError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
        raise ResultError(f"{folder / 'run.json'} is damaged: {cause}. {_REMEDY}") from error
    return run, tables, trajectories, files


def _write_frame(folder: Path, relative_path: str, frame: pd.DataFrame) -> dict[str, Any]:
    write_atomically(folder / relative_path, to_csv(frame))
    columns = {str(name): _column_kind(column) for name, column in frame.items()}
    return {"file": relative_path, "rows": len(frame), "columns": columns}


def _column_kind(column: pd.Series) -> str:
    """CSV cannot tell the label "007" from a number, so the index does."""
    if column.dtype.kind in "iuf":
        return "number"
    kind = pd.api.types.infer_dtype(column.dropna())
    if kind == "boolean":
        return "boolean"
    return "number" if kind in ("integer", "floating", "mixed-integer-float", "empty") else "text"


def _read_run(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    if not path.is_file():
        cause = "has no run.json" if folder.is_dir() else "is not a folder"
        raise ResultError(f"{folder} {cause}. Give a result folder that splitbench wrote.")
    try:
        run = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise ResultError(f"{path} cannot be read: {error}. {_REMEDY}") from error
    if not isinstance(run, dict) or not isinstance(run.get("format"), int):
        raise ResultError(f"{path} is damaged: it has no format number. {_REMEDY}")
    if run["format"] > FORMAT:
        raise ResultError(
            f"{path} has format {run['format']}, but this version reads formats up to {FORMAT}. "
            "Upgrade splitbench."
        )
    return run


def _check_cases(cases: list[dict[str, Any]]) -> None:
    """Raise KeyError or TypeError unless everything has the name by which it is looked up."""
    for case in cases:
        names = [case["name"], *(entry["label"] for entry in case.get("controllers", []))]
        for group in ("outputs", "inputs", "disturbances"):
            names += [entry["name"] for entry in case.get(group, [])]
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"the names {names} are not all text")


def _locate(folder: Path, relative_path: str) -> Path:
    path = folder / relative_path
    if not lies_within(folder, relative_path):
        raise ResultError(
            f"{folder / 'run.json'} names {relative_path!r}, which is outside its folder. {_REMEDY}"
        )
    if not path.is_file():
        raise ResultError(f"{path} is missing, though run.json names it. {_REMEDY}")
    return path


def _read_frame(folder: Path, entry: dict[str, Any]) -> pd.DataFrame:
    path, kinds = _locate(folder, entry["file"]), list(entry["columns"].values())
    texts = [position for position, kind in enumerate(kinds) if kind == "text"]
    try:
        frame = pd.read_csv(
            path,
            dtype=dict.fromkeys(texts, str),
            keep_default_na=False,
            na_values={position: [""] for position in range(len(kinds)) if position not in texts},
            skip_blank_lines=False,
            low_memory=False,
        )
        frame.columns = [undo_formula_guard(name) for name in frame.columns]
        if list(frame.columns) != list(entry["columns"]):
            raise ValueError(f"its columns should be {', '.join(entry['columns'])}")
        if len(frame) != entry["rows"]:
            raise ValueError(f"it has {len(frame)} rows instead of {entry['rows']}")
        read = frame.dtypes.to_dict()
        for name, kind in entry["columns"].items():
            if kind == "number" and read[name].kind not in "iuf":
                frame[name] = pd.to_numeric(frame[name])
            elif kind == "text" and any(text.startswith("'") for text in frame[name].unique()):
                frame[name] = frame[name].map(undo_formula_guard)
    except (OSError, ValueError, IndexError) as error:
        raise ResultError(f"{path} is damaged: {str(error).strip()}. {_REMEDY}") from error
    return frame
