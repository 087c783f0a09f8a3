"""The one error that means "mend your input"."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from plants.errors import CrashError
from plants.spelling import suggest as suggest  # the remedy in many of these messages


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
