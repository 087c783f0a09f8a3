"""splitbench from Python. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bench.errors import InputError, require_compiler

if TYPE_CHECKING:
    from bench.case.case import Case, load_case
    from bench.case.from_system import make_case
    from bench.studies.api import robustness, run, suite, tune
    from bench.tools.advise.api import advise
    from bench.tools.audit.api import audit
    from bench.tools.check import check
    from bench.tools.export.api import export
    from bench.tools.fit.api import fit
    from bench.tools.learning.api import environment
    from bench.tools.sheet.sheet import design_sheet

__all__ = [
    "Case",
    "InputError",
    "advise",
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
    "Case": "case.case",
    "advise": "tools.advise.api",
    "audit": "tools.audit.api",
    "check": "tools.check",
    "design_sheet": "tools.sheet.sheet",
    "environment": "tools.learning.api",
    "export": "tools.export.api",
    "fit": "tools.fit.api",
    "load_case": "case.case",
    "make_case": "case.from_system",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bench' has no attribute '{name}'")
    require_compiler()
    return getattr(import_module(f"bench.{_HOMES.get(name, 'studies.api')}"), name)
