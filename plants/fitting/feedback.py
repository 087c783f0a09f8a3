"""Find out whether an input was moved by a controller that watched the output."""

from dataclasses import dataclass

import numpy as np

from plants.fitting.response import Array

_FEWEST_MOVES = 30


@dataclass(frozen=True)
class Feedback:
    plant_sign: float  # that which the controller's action implies
    is_clear: bool  # whether the output explains most of the moves, and not only a part
    is_excited: bool  # whether anything but the output moved the input, as a setpoint does


def find_feedback(values: Array, output: Array) -> Feedback | None:
    """Under PID control, each move of the input follows from the last few readings."""
    moves = np.diff(values)
    rows = np.flatnonzero(moves[2:]) + 3  # a controller at a limit says nothing
    if len(rows) < max(_FEWEST_MOVES, 0.15 * len(values)) or len(np.unique(values)) < 4:
        return None
    target = moves[rows - 1]
    own = np.column_stack([np.ones(len(rows)), moves[rows - 2], moves[rows - 3], values[rows - 1]])
    law = np.column_stack([own, *(output[rows - back] for back in range(3))])
    left = _residuals(law, target)
    # A change of the setpoint gives a few moves that the output does not explain.
    usual = np.abs(left) <= np.quantile(np.abs(left), 0.95)
    before, after = (np.sum(_residuals(b[usual], target[usual]) ** 2) for b in (own, law))
    # A smooth signal, such as a sine, follows from anything that it drives.
    if after > np.clip(1 - 25 / len(rows), 0.4, 0.9) * before or before < 0.01 * np.sum(
        target[usual] ** 2
    ):
        return None
    changes = np.column_stack(
        [own, output[rows] - output[rows - 1], output[rows - 1] - output[rows - 2]]
    )
    weights = np.linalg.lstsq(changes[usual], target[usual])[0][-2:]
    centred = output - output.mean()
    terms = [np.ones(len(output)), np.arange(len(output)), centred, np.cumsum(centred)]
    terms.append(np.diff(centred, prepend=centred[0]))
    unexplained = np.var(_residuals(np.column_stack(terms), values)) / np.var(values)
    is_clear = bool(after < 0.4 * before and len(np.unique(values)) >= 8)
    sign = -np.sign(weights[np.abs(weights).argmax()])
    return Feedback(sign, is_clear, is_excited=bool(unexplained > 0.03))


def _residuals(basis: Array, target: Array) -> Array:
    basis = basis / np.maximum(np.abs(basis).max(axis=0), 1e-300)
    return target - basis @ np.linalg.lstsq(basis, target)[0]
