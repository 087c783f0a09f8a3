"""The folder that a study writes to."""

import os
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from bench.case.case import Case
from bench.case.definition import TUNED_ON, locate, named_files, read_definition
from bench.case.user_code import split_reference
from bench.errors import InputError
from bench.studies import checkpoints
from bench.studies.checkpoints import Folder
from reports.files import OverwriteError, distinct_names
from reports.manifest import Destination
from reports.paths import without_folders
from reports.replacing import INDEX
from reports.result import OWNER, REPORT, Result
from reports.tables import TABLE_FORMATS

Files = Iterable[str | os.PathLike[str]]

#: What each command stores beyond the tables of a run.
TABLES = {
    "run": (),
    "tune": ("tuning", "tradeoff", "sensitivity"),
    "robustness": ("samples", "spread", "wins"),
    "audit": ("audit-trend", "audit-spells", "audit-pairs", "oscillations", "samples", "savings"),
}
#: Those of them that tables/ shows too.
_DRAWN = ("published", "tuning", "sensitivity", "spread", "wins")


def require_writable(
    out: Folder,
    cases: list[Case],
    inputs: Files = (),
    command: str = "run",
    planned: Iterable[str] = (),
) -> None:
    """Refuse before the work what `saved` would refuse after it. `inputs` are further files.

    `planned` names the files of a result that is not a comparison on `cases`.
    """
    if out is None:
        return
    folder = Path(out)
    require_folder(folder)
    if not folder.exists():
        return
    partial = folder / checkpoints.FOLDER
    if command != "run" and os.path.lexists(partial) and not partial.is_dir():
        raise InputError(str(OverwriteError(partial, "is not a folder")))
    names = [*planned, INDEX, REPORT] if planned else _planned(cases, command)
    with overwriting_refused():
        Destination(folder, OWNER, input_files(cases, inputs)).require_free(names)


@contextmanager
def overwriting_refused() -> Iterator[None]:
    """To a command, a file in the way is bad input."""
    try:
        yield
    except OverwriteError as error:
        raise InputError(str(error)) from None


def require_folder(out: str | os.PathLike[str]) -> None:
    """That it can be written to, or made."""
    folder = Path(out)
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "cannot be written to" if nearest.is_dir() else "is not a folder"
        raise InputError(f"--out {out}: {nearest} {cause}. Give another folder with --out.")


def saved(result: Result, out: Folder, cases: Iterable[Case] = (), inputs: Files = ()) -> Result:
    """The files of `cases`, and `inputs`, are safe from this and from any later `result.save`."""
    result._inputs = input_files(cases, inputs)
    _leave_out_folders(result, Path(out or ""))
    if out is not None:
        with overwriting_refused():
            result.save(out)
        checkpoints.discard_checkpoints(out, result.run["command"])
    return result


def _leave_out_folders(result: Result, folder: Path) -> None:
    """Case files get the way from `folder` to their files. Everything else only names a file."""
    result.run = without_folders(result.run)
    for table in result.tables.values():
        for column in table.columns.intersection(["message", "text"]):
            table[column] = table[column].map(cache(without_folders))
    for name, text in result.files.items():
        case = tomllib.loads(text) if name.endswith(".toml") else {}
        if paths := [*named_files(case), *case.get(TUNED_ON, ())]:
            result.run.setdefault("paths", {})[name] = paths
    result._relocate(folder)


def _planned(cases: list[Case], command: str) -> Iterator[str]:
    yield from (f"{name}.csv" for name in ("inputs", "outputs", "metrics", "timing", "bounds"))
    optional = [*TABLES[command]]
    if any(case.experiment.events for case in cases):
        optional.append("events")
    if command == "run" and any(case.table.published for case in cases):
        optional.append("published")
    yield from (f"{name}.csv" for name in optional)
    yield from (INDEX, REPORT)
    drawn = [name for name in optional if name in _DRAWN]
    for name in ("iae", "input_usage", "cost", "timing", "own_metrics", *drawn):
        yield from (f"tables/{name}.{suffix}" for suffix in TABLE_FORMATS)
    for stem in distinct_names(case.name for case in cases).values():
        yield f"trajectories/{stem}.csv"
    if command == "tune":
        yield "tuned.toml"


def input_files(cases: Iterable[Case], further: Files = ()) -> tuple[Path, ...]:
    files = [Path(split_reference(os.fspath(file))[0]) for file in further]
    for case in cases:
        files += [*case.files, *map(Path, (*named_files(case.definition), *case.plant_files))]
        code = (split_reference(entrant.type)[0] for entrant in case.entrants)
        files += [Path(where) for where in code if where.endswith(".py")]
        if other := case.table.tune.validation:
            chain: list[Path] = []
            with suppress(InputError):  # only `tune` needs it, and says what is wrong with it
                files += map(Path, named_files(read_definition(locate(other), chain)))
            files += chain
    return tuple(file.absolute() for file in files)
