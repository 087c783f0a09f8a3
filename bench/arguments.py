"""What every command does with its arguments. A message names each by its flag."""

from collections.abc import Iterable
from typing import Any

from bench.errors import InputError, suggest


def listed(given: Any) -> list[Any]:
    """For an argument that takes one item, several or None. A text or a DataFrame is one item."""
    if isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "columns"):
        return list(given)
    return [] if given is None else [given]


def require_count(flag: str, value: int, least: int, most: int) -> None:
    if not (hasattr(value, "__index__") and least <= value <= most):
        raise InputError(
            f"{flag} {value} is not valid. Give a whole number from {least} to {most:,}."
        )


def require_choice(flag: str, value: str, valid: Iterable[str]) -> None:
    if value not in valid:
        raise InputError(f"{flag} {value} is not valid. {suggest(str(value), valid)}")


def checked_seed(seed: int | None, default: int = 0) -> int:
    if seed is None:
        return default
    require_count("--seed", seed, 0, 2**63 - 1)
    return int(seed)
