"""`--with`: the rows of another suite result, which join a ranking without their code."""

import os
import re
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from bench.errors import InputError
from bench.studies.record import hardware, versions
from bench.studies.suite.generator import plant_name
from bench.studies.suite.protocol import Protocol
from bench.studies.suite.ranking import RANKED
from reports.result import Result
from reports.storage import ResultError

_FLAGS = {"seed": "--seed", "clock": "--clock", "budget": "--budget"}


def borrowed_rows(folder: str | os.PathLike[str], protocol: Protocol, plants: int) -> pd.DataFrame:
    """Its suite.csv for the first `plants`, with `compute_us` if timed on our processor."""
    try:
        result = Result.load(folder)
    except ResultError as error:
        raise InputError(f"--with {folder}: {error}") from None
    if "suite" not in result.tables:
        raise InputError(
            f"--with {folder}: this is a result of `{result.run.get('command')}`. Give a folder "
            "that `suite` wrote."
        )
    _require_same_terms(folder, result, protocol)
    rows, file = result.tables["suite"], Path(folder, "suite.csv")
    key = ["case", "controller"]
    needed = {*key, "sees", "status", "flags", "within_limits", *RANKED} - {"compute_us"}
    if needed - set(rows) or rows["within_limits"].dtype != bool or rows.duplicated(key).any():
        raise InputError(f"--with {folder}: {file} is damaged. Ask for the folder again.")
    rows = rows[rows["case"].isin([plant_name(number) for number in range(plants)])]
    if (held := min(rows["controller"].value_counts(), default=0)) < plants:
        raise InputError(
            f"--with {folder}: it has {held} plants, and this run has {plants}. Give --plants "
            f"{held}, or ask for a result on {plants}."
        )
    if result.run.get("hardware", {}).get("processor") == hardware()["processor"]:
        return rows.merge(result.tables["timing"], how="left", on=key)
    return rows


def _require_same_terms(folder: str | os.PathLike[str], result: Result, protocol: Protocol) -> None:
    ours = protocol._asdict() | {"splitbench": versions().get("splitbench")}
    theirs = result.run.get("versions", {}) | result.run.get("study", {})
    for key, value in ours.items():
        if (other := theirs.get(key)) != value:
            name = f"{key} version" if key in ("generator", "splitbench") else key
            remedy = f"Give {_FLAGS[key]} {other} here, or have" if key in _FLAGS else "Have"
            raise InputError(
                f"--with {folder}: its {name} is {other}, and this run's is {value}, so the scores "
                f"cannot be compared. {remedy} it run again with {name} {value}."
            )


def joined(rows: pd.DataFrame, borrowed: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """All rows, and the label in `borrowed` of each controller that is new.

    One that both have is there once, even if numbered. Another of the same label is numbered.
    """
    added = {}
    for label, theirs in borrowed.groupby("controller"):
        taken = {str(name): group for name, group in rows.groupby("controller")}
        namesakes = (name for name in taken if unnumbered(name) == unnumbered(str(label)))
        if not any(_same(taken[name], theirs) for name in namesakes):
            numbered = (f"{label}-{n}" if n > 1 else str(label) for n in count(1))
            free = next(name for name in numbered if name not in taken)
            added[free], theirs = str(label), theirs.assign(controller=free)
            rows = pd.concat([rows, theirs]) if taken else theirs
    return rows.sort_values(["case", "controller"], ignore_index=True), added


def unnumbered(label: str) -> str:
    return re.sub(r"(-\d+)+$", "", label)


def _same(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    ours, theirs = (
        table.sort_values("case")[["iae", "total_cost"]].to_numpy(float) for table in (rows, others)
    )
    return bool(np.allclose(ours, theirs, rtol=1e-6, equal_nan=True))
