"""A fitted model as a commented case file."""

import json
import math

from bench.errors import InputError
from bench.tools.fit.measurements import GriddedTag, Measurements
from plants.fitting.estimate import Estimate
from plants.fitting.uncertainty import FittedEffect

_SETTLING = 8  # lags plus delays of the slowest input, for which each setpoint is held
# Shares of the inputs' reach. The large step needs more than one input, where there are several.
# None is 0, as a loop whose inputs rest at their limits could only drift back there.
_SETPOINT_SHARES = (0.3, 0.8, 0.15)


def case_text(measured: Measurements, found: Estimate) -> str:
    fitted = [(c, e) for c, e in zip(measured.inputs, found.effects, strict=True) if e and e.gain]
    loads = [column for column, effect in fitted if column.is_load and effect.discernible]
    fitted = [(column, effect) for column, effect in fitted if not column.is_load]
    used = [(column, effect) for column, effect in fitted if effect.discernible]
    output, offset, drift = measured.output, found.offset, found.drift
    if not used:  # a controller that is built on an effect of unknown sign is worse than none
        gains = ", ".join(
            f"'{column.name}' {effect.gain:.3g} ± {effect.standard_errors['gain']:.2g}"
            for column, effect in fitted
        )
        raise InputError(
            f"{output.tag.source}: the data cannot pin down the effect of any input on "
            f"'{output.name}' (gains: {gains}), so no case was written. Step each input by "
            "itself, in manual and with larger steps, and let the output settle."
        )
    span = float(measured.times[-1])
    hold = _round_up(_SETTLING * max(_response_time(effect, span) for _, effect in used))
    changes = _setpoint_changes(used, span, hold)
    digits = 3 - math.floor(math.log10(min(map(abs, changes))))
    steps = ", ".join(
        f"[{_number((index + 0.1) * hold)}, {round(offset + change, digits)!r}]"
        for index, change in enumerate(changes)
    )
    source = ", ".join(_string(path.name) for path in measured.paths) or "a DataFrame"
    lines = [
        f"# Fitted to {source}, with an RMSE of {found.rmse:.3g}.",
        *([f"# The output also drifted by {drift:.3g} per {measured.time_unit}."] if drift else []),
        "# The step, the tunings and the controllers are designed automatically.",
        "format = 1",
        f'time_unit = "{measured.time_unit}"',
        f"duration = {_number((len(changes) + 0.1) * hold)}",
        "",
        f"[outputs.{_key(output.key)}]",
        *_unit_line(output),
        f"nominal = {round(offset, digits)!r}  # with every input at its nominal value",
        f"sensor.noise = {found.noise:.2g}  # its standard deviation",
        "# A made-up scenario within the inputs' reach. Replace it with your own.",
        f"setpoint.steps = [{steps}]",
        "# penalty = 1  # money per unit² of error per hour",
    ]
    for column, effect in zip(measured.inputs, found.effects, strict=True):
        lines.append("")
        if effect is None:
            lines.append(f"# {column.key} is left out: the data say nothing of its own effect.")
        elif any(column is kept for kept in (*loads, *(kept for kept, _ in used))):
            lines += _input_lines(column, effect, output)
        else:
            lines.append(f"# {column.key} is left out: the data cannot tell its effect from zero.")
            lines += [f"# {line}" for line in _input_lines(column, effect, output)]
    return "\n".join(lines) + "\n"


def _input_lines(column: GriddedTag, effect: FittedEffect, output: GriddedTag) -> list[str]:
    low, high = _limits(column, effect)
    errors = ", ".join(f"{name} {error:.2g}" for name, error in effect.standard_errors.items())
    doubts = ", ".join(effect.undetermined)
    if column.is_load:
        keys = [
            f"nominal = {effect.resting_value!r}  # where it stood",
            "# It stays there unless you give it steps, or a signal from a file:",
            f"# value.steps = [[0, {low!r}], [{_number(10 * effect.lag + 1)}, {high!r}]]",
        ]
    else:
        keys = [
            "# Check min and max: they are the range of the test, not the actuator's limits.",
            f"min = {low!r}",
            f"max = {high!r}",
            f"nominal = {effect.resting_value!r}  # where it rested",
            "# price = 0.1  # money per unit per hour; prices set the order of use",
        ]
    return [
        f"[{'disturbances' if column.is_load else 'inputs'}.{_key(column.key)}]",
        *_unit_line(column),
        *keys,
        f"# Standard errors: {errors}.",
        *([f"# The data cannot pin down: {doubts}."] if doubts else []),
        f"effect.{_key(output.key)} = {{ {_model(effect)} }}",
    ]


def _model(effect: FittedEffect) -> str:
    lag = (
        f"[{effect.lag:.5g}, {effect.second_lag:.5g}]" if effect.second_lag else f"{effect.lag:.5g}"
    )
    keys = [f"gain = {effect.gain:.5g}"]
    if effect.lag:
        keys.append(f"lag = {lag}")
    if effect.lead:
        keys.append(f"lead = {effect.lead:.5g}")
    keys.append(f"delay = {effect.delay:.5g}")
    if effect.integrating:
        keys.append("integrating = true")
    gain, rate = min(effect.gain_error, 1), min(effect.rate_error, 1)
    errors = f"gain = {gain:.2g}, rate = {rate:.2g}, delay = {effect.delay_error:.2g}"
    keys.append(f"standard_error = {{ {errors} }}")
    return ", ".join(keys)


def _response_time(effect: FittedEffect, span: float) -> float:
    time = effect.lag + effect.second_lag + effect.delay + max(-effect.lead, 0)
    # An integrator settles only under control, which takes several of its delays.
    return max(4 * time, span / 20) if effect.integrating else time


def _limits(column: GriddedTag, effect: FittedEffect) -> tuple[float, float]:
    rest = effect.resting_value
    low, high = min(float(column.values.min()), rest), max(float(column.values.max()), rest)
    if effect.integrating and rest in (low, high):  # it needs room on both sides to come to rest
        mirrored = 2 * rest - (high if rest == low else low)
        mirrored = max(mirrored, 0.0) if low > 0 else mirrored
        return min(low, mirrored), max(high, mirrored)
    return low, high


def _setpoint_changes(
    used: list[tuple[GriddedTag, FittedEffect]], span: float, hold: float
) -> list[float]:
    """Steps away from the nominal output, in each direction in which the inputs can take it."""
    extremes = []
    for column, effect in used:
        # Count only the part of the gain that a test of this length could have seen.
        gain = effect.gain * (hold / 4 if effect.integrating else -math.expm1(-span / effect.lag))
        extremes.append([gain * (end - effect.resting_value) for end in _limits(column, effect)])
    reaches = (sum(map(max, extremes)), sum(map(min, extremes)))
    worthwhile = 0.02 * (reaches[0] - reaches[1])
    return [
        share * reach for reach in reaches if abs(reach) > worthwhile for share in _SETPOINT_SHARES
    ]


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def _number(value: float) -> str:
    return f"{value:.10g}"


def _unit_line(column: GriddedTag) -> list[str]:
    return [f"unit = {_string(column.unit)}"] if column.unit else []


def _key(name: str) -> str:
    return name if name.isascii() else _string(name)


def _string(text: str) -> str:
    return json.dumps("".join(filter(str.isprintable, text)), ensure_ascii=False)
