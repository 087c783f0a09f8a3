"""Users' own metrics: functions from one controller's whole trajectory to a number."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.arguments import listed
from bench.case.entry import Entry
from bench.case.user_code import load_module, member, split_reference
from bench.errors import InputError
from bench.loop.experiment import Experiment
from bench.loop.scores import Row
from bench.loop.simulate import Outcome, Recorder, describe
from bench.loop.trajectory import Trajectory
from bench.studies.tables import FURTHER, METRICS
from plants.variables import Array

Metrics = Mapping[str, Callable[[pd.DataFrame], Any]]
#: Functions or files, or a mapping from names to functions.
MetricSource = Metrics | Iterable[Any]


def load_metrics(given: MetricSource) -> Metrics:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [pair for item in listed(given) for pair in _named(item)]
    metrics: dict[str, Any] = {}
    for name, function in pairs:
        if not callable(function):
            raise InputError(
                f"metric '{name}' is a {type(function).__name__}. Give a function instead."
            )
        if not isinstance(name, str) or name.strip() in ("", "<lambda>"):
            raise InputError('a metric has no name. Give them as {"NAME": function}.')
        if name in (*METRICS, *FURTHER, "sample", "ms", *metrics):
            raise InputError(
                f"metric '{name}': a column of the results has that name already. Rename the "
                f"metric, for example to 'my_{name}'."
            )
        metrics[name] = function
    return metrics


def source_files(metrics: Metrics) -> list[Path]:
    """Where the functions were written, as far as Python knows."""
    files = set()
    for function in metrics.values():
        with suppress(TypeError):
            files.add(Path(inspect.getfile(function)).absolute())
    return sorted(file for file in files if file.is_file())


def source_texts(metrics: Metrics) -> list[bytes]:
    return [file.read_bytes() for file in source_files(metrics)]


def scored(
    entry: Entry, experiment: Experiment, metrics: Metrics, recorder: Recorder | None = None
) -> tuple[Row, Outcome]:
    """One run, and its row with the users' columns."""
    if not metrics:
        outcome = entry.run(experiment, recorder)
        return entry.row(experiment, outcome), outcome
    whole = Trajectory(experiment, thinned=False)

    def keep(first: int, record: Array) -> None:
        whole(first, record)
        if recorder:
            recorder(first, record)

    outcome = entry.run(experiment, keep)
    row = entry.row(experiment, outcome)
    if row["status"] == "ok":
        columns = {"controller": entry.entrant.label, **whole.columns()}
        # A table for each, since a function may edit the one that it gets.
        row |= {name: _value(name, f, pd.DataFrame(columns)) for name, f in metrics.items()}
    return row, outcome


def _value(name: str, function: Callable[[pd.DataFrame], Any], trajectory: pd.DataFrame) -> float:
    where = f"metric '{name}', given the run of {trajectory['controller'].iloc[0]},"
    columns = ", ".join(trajectory.columns)
    try:
        value = function(trajectory)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{where} raised {describe(error)}. Mend it. It gets the columns {columns}."
        ) from None
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if not isinstance(value, Real) or math.isnan(value):
        shown = "NaN" if isinstance(value, Real) else f"a {type(value).__name__}"
        raise InputError(f"{where} returned {'None' if value is None else shown}. Return a number.")
    return float(value)


def _named(item: Any) -> list[tuple[Any, Any]]:
    if not isinstance(item, str | os.PathLike):
        return [(getattr(item, "__name__", "" if callable(item) else repr(item)[:40]), item)]
    where, name = split_reference(os.fspath(item))
    if not (name or where.endswith(".py")):
        raise InputError(f"--metric {where} is not a Python file. Give FILE.py or FILE.py:NAME.")
    module = load_module(where)
    if name:
        return [(name, member(module, name, where))]
    found = [
        (key, value)
        for key, value in vars(module).items()
        if inspect.isfunction(value) and value.__module__ == module.__name__ and key[0] != "_"
    ]
    if not found:
        raise InputError(f"{where} defines no metric. Write a function of the trajectory.")
    return found
