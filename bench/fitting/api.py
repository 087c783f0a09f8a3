"""Fit a model to a file or a DataFrame, and say how far it can be trusted."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bench.data.cells import DecimalMark
from bench.data.form import DateOrder, Form
from bench.data.recording import Array
from bench.fitting.measurements import Measurements, read_measurements
from bench.fitting.refusals import feedback_in, require_sound
from bench.fitting.result import Fit
from plants.fitting.estimate import Estimate, FittedEffect
from plants.fitting.screening import Screened, screened_estimate

if TYPE_CHECKING:
    from pandas import DataFrame

_POOR_FIT = 0.35  # RMSE as a share of the output's standard deviation


def fit(
    data: "str | PathLike[str] | DataFrame | Sequence[str | PathLike[str] | DataFrame]",
    *,
    time: str | int | None = None,
    inputs: str | int | Sequence[str | int],
    output: str | int,
    disturbances: str | int | Sequence[str | int] = (),
    time_unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sample_time: float | str | None = None,
    sheet: str | int | None = None,
) -> Fit:
    """Fit the effect of each input and disturbance on the output. Several files are joined on time.

    A column is a name, a position counted from 1, a tag or a file's stem. The remaining settings
    are needed only where the file leaves them open. Bad input raises `bench.errors.InputError`.
    """
    form = Form(time, time_unit, date_order, decimal, encoding, sample_time, sheet)
    loads = _as_list(disturbances)
    measured = read_measurements(data, form, _as_list(inputs), loads, output)
    causes = np.array([column.values for column in measured.inputs])
    # The matrices are so narrow that threads only get in each other's way.
    with threadpool_limits(1):
        loops = feedback_in(measured)
        screened = screened_estimate(measured.times, causes, measured.output.values, len(loads))
    found = screened.estimate
    require_sound(measured, found, loops)
    left_out = screened.wild | screened.clipped
    warnings = [*measured.notes, *_left_out(measured, screened)]
    warnings += [
        f"'{measured.inputs[index].name}' was under feedback, which can bias a fit. Check the "
        "model against a step in manual."
        for index in loops
    ]
    return Fit(
        effects={c.name: effect for c, effect in zip(measured.inputs, found.effects, strict=True)},
        rmse=found.rmse,
        offset=found.offset,
        predicted=found.predicted[~np.isnan(measured.output.values)],
        warnings=(*warnings, *_warnings(measured, found, measured.output.values[~left_out])),
        _measured=measured,
        drift=found.drift,
        _drift_error=found.drift_error,
        _left_out=left_out[~np.isnan(measured.output.values)],
    )


def _as_list(names: str | int | Sequence[str | int]) -> list[str | int]:
    return [names] if isinstance(names, str | int) else list(names)


def _left_out(measured: Measurements, screened: Screened) -> Iterator[str]:
    output = measured.output
    if len(rows := np.flatnonzero(screened.wild)):
        yield (
            f"Skipped {len(rows)} of the readings of '{output.name}' as outliers, far from both "
            f"the others and the model. The first is {output.values[rows[0]]:g}, at "
            f"{measured.place(rows[0])}."
        )
    if len(rows := np.flatnonzero(screened.clipped)):
        limits = " and ".join(f"{limit:g}" for limit in np.unique(output.values[rows]))
        yield (
            f"'{output.name}' is clipped at {limits}, as by a sensor at the limit of its range. "
            f"Those {len(rows)} readings were left out, the first at {measured.place(rows[0])}. "
            "If the plant itself saturates there, the model holds only short of it."
        )


def _warnings(measured: Measurements, found: Estimate, output: Array) -> Iterator[str]:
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
    if (share := found.rmse / np.nanstd(output)) > _POOR_FIT:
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
        yield "The output was not at rest at the first row, so its settling was fitted too."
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
