"""Result tables in; text, plots and HTML out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reports.result import Result
    from reports.storage import ResultError

__all__ = ["Result", "ResultError"]

_HOMES = {"Result": "reports.result", "ResultError": "reports.storage"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without pandas.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'reports' has no attribute {name!r}")
