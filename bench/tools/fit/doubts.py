"""What the user should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from bench.tools.fit.measurements import GriddedTag, Measurements
from plants.fitting.estimate import Estimate
from plants.fitting.screening import Screened
from plants.fitting.uncertainty import FittedEffect
from reports.text import join_words

_ROUGH_FIT, _POOR_FIT = 0.12, 0.35  # RMSE as a share of the output's standard deviation


def warnings_of(
    measured: Measurements, screened: Screened, signs: dict[int, float], under_feedback: bool
) -> Iterator[str]:
    """`signs` are those that the gains should have."""
    yield from measured.notes
    yield from _left_out(measured, screened)
    yield from _input_warnings(measured, screened.estimate, signs)
    if not under_feedback:
        yield from _test_warnings(measured, screened)
    elif measured.setpoint is None:
        yield (
            "The inputs were under feedback, and such data show the plant only if the setpoint "
            "moved. Name its column with --setpoint, so that this is checked."
        )


def _left_out(measured: Measurements, screened: Screened) -> Iterator[str]:
    output = measured.output
    if len(rows := np.flatnonzero(screened.wild)):
        yield (
            f"Skipped {len(rows)} of the readings of '{output.name}' as outliers or frozen. The "
            f"first is {output.values[rows[0]]:g}, at {measured.place(rows[0], output)}."
        )
    if len(rows := np.flatnonzero(screened.clipped)):
        limits = " and ".join(f"{limit:g}" for limit in np.unique(output.values[rows]))
        yield (
            f"'{output.name}' is clipped at {limits}, as by a sensor at the limit of its range. "
            f"Those {len(rows)} readings were left out, the first at "
            f"{measured.place(rows[0], output)}. "
            "If the plant itself saturates there, the model holds only short of it."
        )
    if screened.starts_at_limit:
        yield (
            f"'{output.name}' starts without any noise, as if clipped at the limit of its sensor. "
            "If it was, the gain is too small and the delay too long. Test within the range."
        )
    for column, blips in zip(measured.inputs, screened.blips, strict=True):
        if len(rows := np.flatnonzero(blips)):
            yield (
                f"Skipped {len(rows)} of the readings of '{column.name}' as outliers, to which "
                f"the output does not respond. The first is {column.values[rows[0]]:g}, at "
                f"{measured.place(rows[0], column)}."
            )


def _input_warnings(
    measured: Measurements, found: Estimate, signs: dict[int, float]
) -> Iterator[str]:
    for index, (column, effect) in enumerate(zip(measured.inputs, found.effects, strict=True)):
        if index in found.twins:
            twin = measured.inputs[found.twins[index]].name
            yield (
                f"'{column.name}' moves in step with '{twin}', so the data cannot pin down either "
                f"effect. Both are counted under '{twin}'. Step them at different times."
            )
        elif effect is None:
            yield f"'{column.name}' never moves, so the data cannot pin down its effect."
        elif effect.gain * signs.get(index, 0.0) < 0:
            yield (
                f"The gain of '{column.name}' contradicts the way in which the controller moves "
                "it, so the data cannot pin down its effect. Step that input in manual."
            )
        else:
            yield from _effect_warnings(column, effect, float(measured.times[-1]))


def _test_warnings(measured: Measurements, screened: Screened) -> Iterator[str]:
    found, output = screened.estimate, measured.output.values[~(screened.wild | screened.clipped)]
    if (share := found.rmse / np.nanstd(output)) > _POOR_FIT:
        yield (
            f"The model explains only {max(1 - share**2, 0):.0%} of the output's variance. "
            "Look at the plot for noise, a disturbance or a missing input. If a controller moved "
            "the inputs, name its setpoint with --setpoint."
        )
    elif share > _ROUGH_FIT and found.rmse > 1.5 * found.noise:
        yield (
            "The model misses a part of the response, which the standard errors allow for. "
            "Look at the plot for a disturbance, an oscillation or a nonlinearity."
        )


def _effect_warnings(column: GriddedTag, effect: FittedEffect, span: float) -> Iterator[str]:
    name = column.name
    if effect.start == "from zero":
        yield (
            f"'{name}' was taken to step from 0 at the first row, which fits far better than a "
            "start at rest. If it did not, export from before that step."
        )
    elif effect.start == "unsettled" and not column.is_load:
        yield "The output was not at rest at the first row, so its settling was fitted too."
    if not effect.discernible:
        yield (
            f"The data cannot pin down the effect of '{name}': it is not identifiable, and may be "
            "zero. Test that input by itself, with larger steps."
        )
    elif effect.undetermined:
        names = join_words(effect.undetermined)
        remedy = "Test that input by itself, with larger steps, and let each one settle."
        if effect.lag > span:
            remedy = "The output does not settle, so only gain / lag shows. Record for longer."
        elif "gain" not in effect.undetermined and effect.lag < span / 20:
            remedy = "Sample faster, or use larger steps."
        yield f"The data cannot pin down the {names} of '{name}' (poorly identifiable). {remedy}"
