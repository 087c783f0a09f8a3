"""Matching a python-control system's signals to a case's."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from plants.errors import ModelError
from plants.spelling import nearest


def are_named(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether any of the labels is one of the names, or looks like a slip in typing one."""
    folded = [name.casefold() for name in names]
    return any(
        label in names or get_close_matches(label.casefold(), folded, 1, 0.74)
        for label in labels
        if not _is_default(label)
    )


def places(
    kind: str,
    labels: Sequence[str],
    names: Sequence[str],
    *,
    system: str = "the model",
    spare: bool = False,
    strict: bool = False,
) -> list[int]:
    """Where each of the case's `names` lies among the `labels` of the system's inputs or outputs.

    Labels that have nothing to do with the names go by position, unless `strict`. python-control's
    default labels always do. `spare` lets a named system have signals that the case does not use.
    """
    labels, listed = list(labels), ", ".join(names)
    if all(map(_is_default, labels)) or not (strict or are_named(labels, names)):
        if len(labels) != len(names):
            raise ModelError(
                f"{system} has {len(labels)} {kind}(s), but the case has {len(names)} for them: "
                f"{listed}. Make the two agree."
            )
        if set(labels) != set(names):
            return list(range(len(names)))
    unknown = [label for label in labels if label not in names]
    if missing := [name for name in names if name not in labels]:
        meant = nearest(missing[0], unknown)
        hint = f" Is '{meant}' meant?" if meant else ""
        raise ModelError(
            f"{system} has no {kind} '{missing[0]}'.{hint} Its {kind}s are {', '.join(labels)}. "
            f"Give them the case's names: {listed}."
        )
    if unknown and not spare:
        raise ModelError(
            f"{'nothing feeds' if kind == 'input' else 'nothing takes'} {system}'s {kind} "
            f"'{unknown[0]}'. The case has {listed}. Declare it there, or remove it."
        )
    return [labels.index(name) for name in names]


def _is_default(label: str) -> bool:
    return re.fullmatch(r"[uxy]\[\d+\]", label) is not None
