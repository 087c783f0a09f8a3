"""Fit a model to a file or a DataFrame, and say how far it can be trusted."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bench.data.cells import DecimalMark
from bench.data.dates import DateOrder
from bench.data.table import read_table, table_from_frame
from bench.errors import InputError
from bench.fitting.measurements import Measurements, read_measurements
from bench.fitting.result import Fit
from plants.fitting.estimate import Estimate, FittedEffect, estimate

if TYPE_CHECKING:
    from pandas import DataFrame

_POOR_FIT = 0.35  # RMSE as a share of the output's standard deviation


def fit(
    data: "str | PathLike[str] | DataFrame",
    *,
    time: str | int,
    inputs: str | int | Sequence[str | int],
    output: str | int,
    time_unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit a gain, a lag and a delay from each input to the output.

    A column is a name, or a position counted from 1. The remaining settings are needed only
    where the file leaves them open. Bad input raises `bench.errors.InputError`.
    """
    path = Path(data) if isinstance(data, str | PathLike) else None
    table = read_table(path, decimal=decimal, encoding=encoding) if path else table_from_frame(data)
    measured = read_measurements(
        table,
        path,
        time=time,
        inputs=[inputs] if isinstance(inputs, str | int) else list(inputs),
        output=output,
        time_unit=time_unit,
        date_order=date_order,
    )
    # The matrices are so narrow that threads only get in each other's way.
    with threadpool_limits(1):
        found = estimate(
            measured.times,
            np.array([column.values for column in measured.inputs]),
            measured.output.values,
        )
    if not any(effect and effect.gain for effect in found.effects):
        names = ", ".join(f"'{column.name}'" for column in measured.inputs)
        raise InputError(
            f"{table.source}: no input ({names}) moves in time to affect the output. "
            "Check --input, and export from before the first step until the output settles."
        )
    return Fit(
        effects={c.name: effect for c, effect in zip(measured.inputs, found.effects, strict=True)},
        rmse=found.rmse,
        offset=found.offset,
        predicted=found.predicted,
        warnings=tuple(_warnings(measured, found)),
        _measured=measured,
    )


def _warnings(measured: Measurements, found: Estimate) -> Iterator[str]:
    yield from measured.notes
    for index, (column, effect) in enumerate(zip(measured.inputs, found.effects, strict=True)):
        if index in found.twins:
            twin = measured.inputs[found.twins[index]].name
            yield (
                f"'{column.name}' moves in step with '{twin}', so the data cannot pin down either "
                f"effect. Both are counted under '{twin}'. Step them at different times."
            )
        elif effect is None:
            yield f"'{column.name}' never moves, so the data cannot pin down its effect."
        else:
            yield from _effect_warnings(column.name, effect, float(measured.times[-1]))
    if (share := found.rmse / measured.output.values.std()) > _POOR_FIT:
        yield (
            f"The model explains only {max(1 - share**2, 0):.0%} of the output's variance. "
            "Look at the plot for noise, a disturbance or a missing input."
        )


def _effect_warnings(name: str, effect: FittedEffect, span: float) -> Iterator[str]:
    if effect.start == "from zero":
        yield (
            f"'{name}' was taken to step from 0 at the first row, which fits far better than a "
            "start at rest. If it did not, export from before that step."
        )
    elif effect.start == "unsettled":
        yield "The output was not at rest at the first row, so its initial drift was fitted too."
    if not effect.discernible:
        yield (
            f"The data cannot pin down the effect of '{name}': it is not identifiable, and may be "
            "zero. Test that input by itself, with larger steps."
        )
    elif effect.undetermined:
        *most, last = effect.undetermined
        names = f"{', '.join(most)} and {last}" if most else last
        remedy = "Test that input by itself, with larger steps, and let each one settle."
        if effect.lag > span:
            remedy = "The output does not settle, so only gain / lag shows. Record for longer."
        elif "gain" not in effect.undetermined and effect.lag < span / 20:
            remedy = "Sample faster, or use larger steps."
        yield f"The data cannot pin down the {names} of '{name}' (poorly identifiable). {remedy}"
