"""The one error that means "mend your input"."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from plants.errors import CrashError


class InputError(ValueError):
    """A case, a data file or an argument is wrong. The message names the cause and the remedy."""


def require_compiler() -> None:
    """Records and calls by address exist only in machine code, so Python cannot stand in."""
    if (value := os.environ.get("NUMBA_DISABLE_JIT", "").strip()).lstrip("+-0").isdigit():
        raise InputError(f"NUMBA_DISABLE_JIT is {value}, but splitbench needs Numba. Unset it.")


@contextmanager
def crashes_refused() -> Iterator[None]:
    """A plant whose code crashes is bad input, and no controller's failure."""
    try:
        yield
    except CrashError as crash:
        raise InputError(f"plant: {crash}") from None


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for a name that does not exist: the nearest valid one, and the full list."""
    names = list(valid)
    if not names:
        return "There are none to choose from."
    folded = {candidate.casefold(): candidate for candidate in names}
    typed = name.strip().casefold()
    longer = [candidate for candidate in folded if candidate.startswith(f"{typed}_")]
    nearest = get_close_matches(typed, longer or folded, n=1, cutoff=0 if longer else 0.5)
    hint = f"Did you mean '{folded[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
