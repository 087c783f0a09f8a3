"""The remedy for a name that does not exist."""

from collections.abc import Iterable
from difflib import get_close_matches


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that was probably meant. A name's first word counts before its spelling."""
    folded = {candidate.casefold(): candidate for candidate in valid}
    typed = name.strip().casefold()
    longer = [candidate for candidate in folded if candidate.startswith(f"{typed}_")]
    found = get_close_matches(typed, longer or folded, n=1, cutoff=0 if longer else 0.5)
    return folded[found[0]] if found else None


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """A question to put before a list of choices, or nothing."""
    meant = nearest(name, valid)
    return "" if meant is None else f"Did you mean '{meant}'? "


def suggest(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name, and the full list."""
    names = list(valid)
    if not names:
        return "There are none to choose from."
    return f"{did_you_mean(name, names)}Choose from: {', '.join(names)}."
