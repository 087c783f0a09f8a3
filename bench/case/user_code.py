"""Python that a case or a flag names: `FILE.py`, `FILE.py:name` or `module:name`."""

import hashlib
import importlib
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from bench.case.provenance import Digests, digests_of, files_read
from bench.data.text import read_text
from bench.errors import InputError, suggest

_neighbours: dict[str, ModuleType] = {}
_READ = "__splitbench_read__"


def split_reference(reference: str) -> tuple[str, str]:
    """The file or module, and the name in it or ""."""
    where, _, name = reference.rpartition(":")
    return (where, name) if where and name.isidentifier() else (reference, "")


def load_module(where: str) -> ModuleType:
    try:
        return _run_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == where]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        raise InputError(
            f"{where}{f', line {line}' if line else ''}: loading it raised "
            f"{type(error).__name__}: {error}. Mend it so that Python can import it."
        ) from None


def member(module: ModuleType, name: str, where: str) -> Any:
    if not hasattr(module, name):
        public = [
            key
            for key, item in vars(module).items()
            if not (key.startswith("_") or isinstance(item, ModuleType))
            and (
                not callable(item)
                or getattr(item, "__module__", "").startswith((module.__name__, "control."))
            )
        ]
        raise InputError(f"{where} has no '{name}'. {suggest(name, public)}")
    return getattr(module, name)


def _run_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a file called controllers.py hides nothing.

    It is run afresh each time, and travels to workers by value, as do the neighbours it imports.
    """
    source, folder = read_text(path), path.resolve().parent
    digest = hashlib.sha256(f"{path.resolve()}\0{source}".encode()).hexdigest()[:16]
    module = ModuleType(f"splitbench_user_{digest}")
    module.__file__ = str(path.resolve())
    for name, neighbour in list(_neighbours.items()):
        if sys.modules.get(name) is neighbour:
            del sys.modules[name]  # it may have been edited, or belong to another folder
    known = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.append(str(folder))  # last, so that it shadows no package
    importlib.invalidate_caches()
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with files_read() as read:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writing
    setattr(module, _READ, digests_of([module.__file__]) | read)
    cloudpickle.register_pickle_by_value(module)
    for name in sorted(set(sys.modules) - known - {module.__name__}):
        file = getattr(sys.modules[name], "__file__", None) or ""
        top = folder / name.partition(".")[0]
        if Path(file).is_relative_to(top) or Path(file) == top.with_suffix(".py"):
            _neighbours[name] = sys.modules[name]
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def files_behind(module_name: str) -> Digests:
    """A user's file and what it read as it ran, or else the source of a module's whole package."""
    if read := getattr(sys.modules.get(module_name), _READ, None):
        return read
    package = sys.modules.get(module_name.partition(".")[0])
    files = [file for root in getattr(package, "__path__", ()) for file in Path(root).rglob("*.py")]
    if file := getattr(package, "__file__", None):
        files.append(file)
    return digests_of(sorted(map(str, files)))
