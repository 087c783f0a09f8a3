"""Fit a model to a file or a DataFrame, and say how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from bench.arguments import listed
from bench.data.form import Form
from bench.data.recording import Tag
from bench.data.sources import Data
from bench.tools.audit.arguments import Column, Columns, FileOptions
from bench.tools.audit.trend import Trend
from bench.tools.fit import refusals
from bench.tools.fit.doubts import warnings_of
from bench.tools.fit.measurements import Measurements, measurements_of, read_measurements
from bench.tools.fit.result import Fit
from plants.fitting.estimate import Signals
from plants.fitting.feedback import answers_within_row
from plants.fitting.screening import Screened, screened_estimate
from reports.paths import without_folders

_CALM = 0.3  # the RMSE, as a share of the output's standard deviation


def fit(
    data: Data,
    *,
    inputs: Columns,
    output: Column,
    disturbances: Columns = (),
    setpoint: Column | None = None,
    mode: Column | None = None,
    **options: Unpack[FileOptions],
) -> Fit:
    """Fit the effect of each input and disturbance on the output. Several files are joined on time.

    A column is a name, a position counted from 1, a tag or a file's stem. `setpoint` and `mode`
    are for data under feedback. The `options` are needed only where a file leaves them open:
    `time`, `time_unit`, `sample_time`, `sheet`, `date_order`, `decimal` and `encoding`.

    Returns:
        effects: For each input and disturbance, its `gain`, `lag`, `delay`, `second_lag` and
            `lead`, whether it is `integrating` and `discernible`, the `standard_errors`, the names
            of the `undetermined` parameters, and the case's `gain_error`, `rate_error` and
            `delay_error`. `--json` adds the `model` in words.
        rmse: The RMS difference between the output and what the inputs explain.
        noise: The standard deviation of the measurement's noise.
        offset: The output with every input at rest.
        drift: The output's drift in a unit of time, which is 0 unless the data show one.
        time_unit: The unit of the lags and delays.
        warnings: What to know before trusting the fit. `--json` adds the count of `rows` that
            were used, and the paths of the `case` and the `plot`.
    """
    form, loads = Form(**options), listed(disturbances)
    return _fit(read_measurements(data, form, listed(inputs), loads, output, setpoint, mode))


def fit_trend(trend: Trend, loads: Sequence[Tag] = (), time_unit: str = "min") -> Fit:
    """The same for signals that an audit has read. The loads are on the trend's clock."""
    return _fit(measurements_of(trend, loads, time_unit))


def _fit(measured: Measurements) -> Fit:
    # The matrices are so narrow that threads only get in each other's way.
    with threadpool_limits(1):
        feedback, screened = _under_feedback(measured) or ({}, None)
        if screened is None:
            measured, screened = _as_test(measured)
    signs = feedback | {i: c.direction for i, c in enumerate(measured.inputs) if c.direction}
    is_guessed = bool(feedback) and measured.setpoint is None
    found = refusals.without_unfounded_gains(screened.estimate, signs, is_guessed)
    screened, is_read = replace(screened, estimate=found), ~np.isnan(measured.output.values)
    refusals.require_sound(measured, found, skips_gaps=_is_routine(measured, feedback))
    left_out = screened.wild | screened.clipped
    return Fit(
        effects={c.name: effect for c, effect in zip(measured.inputs, found.effects, strict=True)},
        rmse=found.rmse,
        offset=found.offset,
        noise=found.noise,
        predicted=found.predicted[is_read],
        warnings=without_folders(tuple(warnings_of(measured, screened, signs, bool(feedback)))),
        _measured=measured,
        _left_out=left_out[is_read],
        _under_feedback=bool(feedback),
        drift=found.drift,
        _estimate=found,
    )


def _under_feedback(measured: Measurements) -> tuple[dict[int, float], Screened] | None:
    loop = refusals.feedback_in(measured)
    if not loop.signs:
        return None
    if loop.is_certain:
        refusals.require_excitation(measured, loop)
    screened = screened_estimate(_signals(measured, loop.signs))
    # Without a load to work against, a loop is as good as a test, and may well be one.
    if not loop.is_certain and screened.estimate.rmse < _CALM * np.nanstd(measured.output.values):
        return None
    refusals.require_excitation(measured, loop)
    return loop.signs, screened


def _as_test(measured: Measurements) -> tuple[Measurements, Screened]:
    """A row's input holds until the next row, unless the output has answered it in that row."""
    signals = _signals(measured, {})
    screened = screened_estimate(signals)
    interval, is_read = np.median(np.diff(signals.times)), ~np.isnan(signals.output)
    inputs, output = signals.inputs[:, is_read], signals.output[is_read]
    if any(
        effect.delay + effect.second_lag < interval / 2 or answers_within_row(inputs, index, output)
        for index, effect in enumerate(screened.estimate.effects)
        if effect
    ):
        earlier = measured.with_inputs_a_row_earlier()
        rival = screened_estimate(_signals(earlier, {}))
        if rival.estimate.rmse**2 < 0.5 * screened.estimate.rmse**2:
            return earlier, rival
    return measured, screened


def _signals(measured: Measurements, feedback: dict[int, float]) -> Signals:
    return Signals(
        measured.times,
        np.array([column.values for column in measured.inputs]),
        measured.output.values,
        loads=sum(column.is_load for column in measured.inputs),
        feedback=feedback,
        unknown=measured.unknown if _is_routine(measured, feedback) else None,
    )


def _is_routine(measured: Measurements, feedback: dict[int, float]) -> bool:
    """Such a record has moves to spare, and starts afresh after a gap. A test has none."""
    return bool(feedback) or any(column.direction for column in measured.inputs)
