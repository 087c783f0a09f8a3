"""splitbench from Python. docs/python.md describes these names; nothing else here is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.api import robustness, run, suite, tune
    from bench.auditing.api import audit
    from bench.casefile.case import Case, load_case
    from bench.casefile.from_system import make_case
    from bench.contract import check
    from bench.design.sheet import design_sheet
    from bench.errors import InputError
    from bench.exporting.api import export
    from bench.fitting import fit
    from bench.learning.api import environment

__all__ = [
    "Case",
    "InputError",
    "audit",
    "check",
    "design_sheet",
    "environment",
    "export",
    "fit",
    "load_case",
    "make_case",
    "robustness",
    "run",
    "suite",
    "tune",
]

# Loaded on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Case": "casefile.case",
    "InputError": "errors",
    "audit": "auditing.api",
    "check": "contract",
    "design_sheet": "design.sheet",
    "environment": "learning.api",
    "export": "exporting.api",
    "fit": "fitting",
    "load_case": "casefile.case",
    "make_case": "casefile.from_system",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bench' has no attribute '{name}'")
    return getattr(import_module(f"bench.{_HOMES.get(name, 'api')}"), name)
