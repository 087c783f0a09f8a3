"""Which files of a folder an earlier result wrote. No others are replaced or removed."""

import csv
import json
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from reports.files import OverwriteError, digest, distinct_names, has_mark, read_start
from reports.replacing import INDEX, lies_within
from reports.tables import undo_formula_guard

REPORT = "report.html"
TABLE_SUFFIXES = ("csv", "md", "tex")

# run.json does not list what is drawn from it, so those files are known by name and by how they
# start. These patterns must go on matching what earlier releases wrote.
_REPORT_START = re.compile(
    rb'\s*<!doctype html>.*</title>\s*<link rel="icon" href="data:,">\s*<style>', re.DOTALL
)
_TABLE_START = re.compile(
    rb"(\\begin\{tabular\}.*\s*\\toprule\s*|\| )?(case|controller *[,|&] *sees) *[,|&]"
)
DRAWN_TABLES = (
    *("iae", "input_usage", "cost", "timing", "published"),
    *("tuning", "sensitivity", "spread", "wins", "own_metrics", "leaderboard"),
)
_UNMARKED_CHARTS = (
    "overview|response|activity|accumulated|spread-(?:iae|total-cost|input-usage)|tradeoff|"
    "compute-time|split-range|offsets"
)


def outgoing(
    folder: Path, new: Iterable[str], earlier: Collection[str], inputs: Iterable[Path] = ()
) -> list[str]:
    """The `earlier` files that may go to make way for `new`. Raises if others are in the way."""
    needed = {_identity(path) for path in inputs} - {None}
    going = [name for name in earlier if _identity(folder / name) not in needed]
    # By identity, since the file system may ignore case.
    free = {_identity(folder / name) for name in going}
    for name in new:
        path = folder / name
        if path.parent != folder and os.path.lexists(path.parent):
            if not path.parent.is_dir():
                raise OverwriteError(path.parent, "is not a folder")
            if not lies_within(folder, str(Path(name).parent)):
                raise OverwriteError(path.parent, "is a link to a place outside the folder")
        if _identity(path) in needed:
            raise OverwriteError(path, "is an input of this command")
        if path.is_symlink() or (path.exists() and _identity(path) not in free):
            raise OverwriteError(path, "was not written by splitbench, or was changed since")
    return going


def result_files(folder: Path, new: Iterable[str] = ()) -> list[str]:
    """The relative paths of all that belongs to the result in a folder."""
    found, run = report_files(folder, new), _run(folder)
    if run:
        found += [INDEX, *figure_files(folder / "figures", _stems(run), "figures/")]
        with suppress(KeyError, TypeError, AttributeError):  # a damaged index vouches for less
            found.extend(_indexed(folder, run["index"]))
    return _plain_files(folder, found)


def inherited(folder: Path, inputs: Iterable[Path]) -> dict[str, str]:
    """The digests of the earlier result's further files that stay as inputs, and are still ours."""
    needed = {_identity(path) for path in inputs}
    with suppress(KeyError, TypeError, AttributeError):
        found = _unedited(folder, _run(folder)["index"])
        return {name: it for name, it in found.items() if _identity(folder / name) in needed}
    return {}


def report_files(folder: Path, new: Iterable[str] = ()) -> list[str]:
    """report.html and tables/. `new` names further tables that may be there."""
    found = [REPORT] if _REPORT_START.match(read_start(folder / REPORT)) else []
    if found or _run(folder):
        names = {f"tables/{name}.{suffix}" for name in DRAWN_TABLES for suffix in TABLE_SUFFIXES}
        names |= {name for name in new if name.startswith("tables/")}
        found += [name for name in sorted(names) if _TABLE_START.match(read_start(folder / name))]
    return _plain_files(folder, found)


def figure_files(folder: Path, stems: Iterable[str], prefix: str = "") -> list[str]:
    """The exported charts of these cases. Beside a result, those from before marks count too."""
    cases = "|".join(map(re.escape, stems))
    unmarked = _UNMARKED_CHARTS if folder.name == "figures" and _run(folder.parent) else ""
    return [
        prefix + path.name
        for path in sorted(folder.glob("*-*.*"))
        if (name := re.fullmatch(rf"(?:{cases})-(?:({unmarked})|.+)\.(svg|pdf|png)", path.name))
        and (has_mark(path) or (name[1] and has_mark(path, "Matplotlib v")))
    ]


def _run(folder: Path) -> dict[str, Any]:
    """The content of run.json, if it is ours. Empty otherwise."""
    start = read_start(folder / INDEX)
    with suppress(OSError, ValueError, RecursionError, KeyError, TypeError):
        run = json.loads((folder / INDEX).read_bytes()) if start else {}
        if isinstance(run["format"], int) and "metrics" in run["index"]["tables"]:
            return run
    return {}


def _stems(run: dict[str, Any]) -> list[str]:
    with suppress(KeyError, TypeError):
        names = ["suite"] if run.get("command") == "suite" else [it["name"] for it in run["cases"]]
        return list(distinct_names(names).values())
    return []


def _indexed(folder: Path, index: dict[str, Any]) -> Iterator[str]:
    """Less those that have since been replaced by another table, or edited like tuned.toml."""
    for entry in (*index["tables"].values(), *index["trajectories"].values()):
        text = read_start(folder / entry["file"]).decode("utf-8-sig", "replace")
        with suppress(csv.Error):
            header = next(csv.reader(text.splitlines(keepends=True)), None)
            if header is None or list(map(undo_formula_guard, header)) == list(entry["columns"]):
                yield entry["file"]
    yield from _unedited(folder, index)


def _unedited(folder: Path, index: dict[str, Any]) -> dict[str, str]:
    """The digest of each further file that is as it was written, as far as can be told."""
    written = dict.fromkeys(index["files"]) | index.get("digests", {})
    texts = {n: (folder / n).read_text("utf-8", "replace") for n in _plain_files(folder, written)}
    return {
        name: digest(text)
        for name, text in texts.items()
        if written[name] == digest(text)
        or (written[name] is None and (name != "tuned.toml" or _as_tuned(folder, text)))
    }


def _as_tuned(folder: Path, text: str) -> bool:
    """Where run.json has no digests, its own copy of the tuned case tells."""

    def same(ours: Any, theirs: Any) -> bool:
        if isinstance(ours, dict) and isinstance(theirs, dict):
            keys = {key for key, value in ours.items() if value is not None}
            return keys == theirs.keys() and all(same(ours[key], theirs[key]) for key in keys)
        if isinstance(ours, list) and isinstance(theirs, list):
            return len(ours) == len(theirs) and all(map(same, ours, theirs))
        return theirs in (ours, "FILE.py:name")

    with suppress(tomllib.TOMLDecodeError, LookupError, TypeError):
        return same(_run(folder)["cases"][0]["definition"], tomllib.loads(text))
    return False


def _plain_files(folder: Path, names: Iterable[str]) -> list[str]:
    return [
        name
        for name in dict.fromkeys(names)
        if lies_within(folder, name)
        and (folder / name).is_file()
        and not (folder / name).is_symlink()
    ]


def _identity(path: Path) -> tuple[int, int | str] | None:
    with suppress(OSError, ValueError):
        status = path.stat()
        return status.st_dev, status.st_ino or os.path.realpath(path)
    return None
