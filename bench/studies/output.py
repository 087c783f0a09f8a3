"""The folder that a study writes to."""

import os
from pathlib import Path

from bench.casefile.case import Case
from bench.errors import InputError
from bench.studies.checkpoints import Folder, discard_checkpoints
from reports.result import Result


def require_writable(out: Folder, cases: list[Case]) -> None:
    if out is None:
        return
    nearest = next(p for p in (Path(out), *Path(out).absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "cannot be written to" if nearest.is_dir() else "is not a folder"
        raise InputError(f"--out {out}: {nearest} {cause}. Give another folder with --out.")


def saved(result: Result, out: Folder) -> Result:
    if out is not None:
        result.save(out)
        discard_checkpoints(out, result.run["command"])
    return result
