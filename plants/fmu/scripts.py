"""An FMU that is written in Python imports its scripts into our own interpreter."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

_imported: dict[Path, dict[str, ModuleType]] = {}


@contextmanager
def own_scripts(folder: Path) -> Iterator[None]:
    """Otherwise it would get whichever module of that name came first: another FMU's, say."""
    resources = folder / "resources"
    names = {it.stem for it in resources.glob("*.py")}
    # Its library needs to find one and the same pythonfmu for all.
    names |= {it.parent.name for it in resources.glob("*/__init__.py")} - {"pythonfmu"}

    def taken_out() -> dict[str, ModuleType]:
        own = [name for name in sys.modules if name.partition(".")[0] in names] if names else []
        return {name: sys.modules.pop(name) for name in own}

    others = taken_out()
    sys.modules.update(_imported.get(folder, {}))
    try:
        yield
    finally:
        _imported[folder] = taken_out()
        sys.modules.update(others)
