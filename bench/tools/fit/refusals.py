"""Data that would give a model, but not that of the plant."""

from dataclasses import dataclass, replace

import numpy as np

from bench.errors import InputError
from bench.tools.fit.measurements import GriddedTag, Measurements
from plants.fitting.estimate import Estimate
from plants.fitting.feedback import answers_within_row, find_brief_feedback, find_feedback
from plants.fitting.uncertainty import FittedEffect

_FEWEST_MOVES = 10  # of an input in automatic. Fewer are taken for an operator's
_BY_HAND = 0.2  # of an input's range: less travel in manual excites nothing
_VAGUE = 0.2  # a standard error at the crossover, as a share
_TIMING = 0.02  # of the lag and the delay


@dataclass(frozen=True)
class FoundLoop:
    #: For each input that a controller moved, the sign of its gain, or 0 if that does not show.
    signs: dict[int, float]
    is_certain: bool = False
    is_excited: bool = True  # by the setpoint, or by moves in manual


def feedback_in(measured: Measurements) -> FoundLoop:
    rows, setpoint = ~np.isnan(measured.output.values), measured.setpoint
    automatic = np.ones(len(rows), bool) if measured.automatic is None else measured.automatic
    moved = {i: column for i, column in enumerate(measured.inputs) if not column.is_load}
    in_manual = (rows & ~automatic)[1:] & ~automatic[:-1]
    by_hand = any(
        np.abs(np.diff(c.values))[in_manual].sum() > _BY_HAND * np.ptp(c.values)
        for c in moved.values()
    )
    rows &= automatic
    inputs = np.array([column.values[rows] for column in measured.inputs])
    counts = {index: np.count_nonzero(np.diff(inputs[index])) for index in moved}
    busy = sorted((i for i in moved if counts[i] >= _FEWEST_MOVES), key=lambda i: -counts[i])
    if not busy:
        return FoundLoop({})
    times = measured.times[rows]
    error = measured.output.values[rows] - (0 if setpoint is None else setpoint[rows])
    is_stated = setpoint is not None or measured.automatic is not None
    # A historian's compression hides the controller's law from row to row, but not over several.
    for stride in (1, 4):
        thin = inputs[:, ::stride], error[::stride]
        laws = {
            index: law
            for index in busy
            if (law := find_feedback(times[::stride], thin[0][index], thin[1]))
            and (is_stated or not answers_within_row(thin[0], index, thin[1]))
        }
        if laws:
            break
    if not laws and not is_stated:
        return FoundLoop({})
    signs = {
        i: laws[i].plant_sign if i in laws else find_brief_feedback(inputs[i], error) for i in busy
    }
    if setpoint is None:
        is_excited = any(law.is_excited for law in list(laws.values())[:1])
    else:
        is_excited = bool(np.ptp(setpoint[rows]))
    return FoundLoop(
        {index: moved[index].direction or sign for index, sign in signs.items()},
        is_certain=is_stated or (stride == 1 and any(law.is_clear for law in laws.values())),
        is_excited=is_excited or by_hand,
    )


def require_excitation(measured: Measurements, loop: FoundLoop) -> None:
    if loop.is_excited:
        return
    column = measured.inputs[next(iter(loop.signs))]
    hint = ""
    if measured.setpoint is None:
        hint += " If the setpoint did move, name its column with --setpoint."
    if measured.automatic is None:
        hint += " If these data have steps in manual, name the mode's column with --mode."
    raise InputError(
        f"in {column.tag.source}, '{column.name}' only answers '{measured.output.name}', as "
        "under feedback with a constant setpoint. Such data show the controller, but not how the "
        "plant responds. Step the input in manual, or export a period with clear steps of the "
        f"setpoint.{hint}"
    )


def without_unfounded_gains(found: Estimate, signs: dict[int, float], is_guessed: bool) -> Estimate:
    """A gain that contradicts the way in which the controller moved an input is not the plant's.

    If the setpoint's moves were only guessed, they may have been starts of the plant. Real ones
    leave little doubt about the response, so a vague one does not count then.
    """
    effects = list(found.effects)
    for index, sign in signs.items():
        effect = effects[index]
        if effect and (effect.gain * sign < 0 or (is_guessed and effect.rate_error > _VAGUE)):
            effects[index] = replace(
                effect, discernible=False, undetermined=("gain", "lag", "delay")
            )
    return replace(found, effects=effects)


def require_sound(measured: Measurements, found: Estimate, skips_gaps: bool) -> None:
    pairs = [(c, e) for c, e in zip(measured.inputs, found.effects, strict=True) if e and e.gain]
    if all(column.is_load for column, _ in pairs):
        names = ", ".join(f"'{column.name}'" for column in measured.inputs if not column.is_load)
        raise InputError(
            f"{measured.output.tag.source}: no input ({names}) moves in time to affect the output. "
            "Check --input, and export from before the first step until the output settles."
        )
    for column, effect in [] if skips_gaps else pairs:
        _require_known_moves(measured, column, effect)


def _require_known_moves(measured: Measurements, column: GriddedTag, effect: FittedEffect) -> None:
    """An input is held where it is unknown. That misplaces any move that it made meanwhile."""
    tag = column.tag
    known = np.flatnonzero(~np.isnan(tag.values))
    before, after = known[:-1], known[1:]
    end = measured.start + measured.times[-1]
    jumps = np.abs(tag.values[after] - tag.values[before])
    jumps *= (tag.times[after] > measured.start) & (tag.times[before + 1] < end)
    doubts = jumps * (tag.times[after] - tag.times[before + 1])
    if doubts.sum() > _TIMING * (effect.lag + effect.delay) * jumps.sum() and effect.discernible:
        worst = doubts.argmax()
        raise InputError(
            f"{tag.source}, {tag.place(before[worst] + 1)}: '{tag.name}' went from "
            f"{tag.values[before[worst]]:g} to {tag.values[after[worst]]:g} while its readings "
            "were bad or missing, so the time of that move is unknown. Fill them in, or export a "
            "period without the gap."
        )
