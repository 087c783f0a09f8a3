"""splitbench from Python: the whole public interface, which docs/how-to/python.md describes."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench import *  # noqa: F403
    from bench import design_sheet as design  # noqa: F401
    from controllers import *  # noqa: F403
    from reports import Result, ResultError  # noqa: F401


def _refuse_hidden_packages() -> None:
    """Python looks in the working folder first, so a user's plants.py would pass for ours."""
    for name in ("bench", "controllers", "plants", "reports"):
        spec = find_spec(name)
        if spec and spec.origin and not Path(spec.origin).with_name("py.typed").is_file():
            file = Path(spec.origin)
            found = file.parent if file.stem == "__init__" else file
            raise ImportError(f"{found} hides splitbench's own package '{name}'. Rename it.")


_refuse_hidden_packages()
_HOMES = {name: home for home in ("bench", "controllers") for name in import_module(home).__all__}
_HOMES |= {"Result": "reports", "ResultError": "reports"}
# Each command has a function of its name. In `bench`, that name belongs to a subpackage.
_ALIASES = {"design": "design_sheet"}
__all__ = sorted(_HOMES | _ALIASES)


def __getattr__(name: str) -> Any:
    name = _ALIASES.get(name, name)
    if name not in _HOMES:
        raise AttributeError(f"module 'splitbench' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
