"""A digest of all that Numba freezes into a function's machine code."""

import enum
import hashlib
import sys
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted

OURS = ("bench", "controllers", "plants")
# These do not change without a new version, and are not followed.
_LIBRARIES = (
    *("builtins", "math", "cmath", "operator", "_operator", "typing"),
    *("numpy", "scipy", "numba", "llvmlite"),
)


class Fingerprint:
    """It follows globals, closures, defaults and callees, wherever they were defined."""

    def __init__(self, *items: Any) -> None:
        self._hash, self._seen = hashlib.sha256(), {}  # type: ignore[var-annotated]
        #: Whether all that it reached is the project's own, or a library's that Numba knows.
        self.ours = True
        self._add(items, ())
        self.digest = self._hash.hexdigest()[:24]

    def _add(self, item: Any, names: tuple[str, ...]) -> None:
        """`names` are those that the code in hand uses, and so the attributes that it can read."""
        if item is None or isinstance(item, int | float | complex | str | bytes | np.dtype):
            self._hash.update(f"{type(item).__name__}:{item!r};".encode())
            return
        key = id(item), names if isinstance(item, ModuleType) else ()
        if not isinstance(item, tuple | list) and key in self._seen:
            self._hash.update(b"again %d;" % self._seen[key][0])
            return
        if not isinstance(item, tuple | list):
            self._seen[key] = len(self._seen), item  # held, so that its id is not used again
        self._hash.update(f"{type(item).__name__}(".encode())
        if isinstance(item, FunctionType):
            names = names_in(item.__code__)
        for part in self._parts(item, names):
            self._add(part, names)
        self._hash.update(b")")

    def _parts(self, item: Any, names: tuple[str, ...]) -> Iterator[Any]:
        if isinstance(item, tuple | list):
            yield from (getattr(item, "_fields", None), *item)
        elif isinstance(item, dict):
            yield from item.items()
        elif isinstance(item, set | frozenset):
            yield from sorted(map(repr, item))
        elif isinstance(item, np.ndarray | np.generic):
            yield from (item.dtype, item.shape, hashlib.sha256(item.tobytes()).digest())
        elif isinstance(item, CodeType):
            yield from (item.co_code, item.co_names, item.co_consts, item.co_exceptiontable)
            yield from (item.co_varnames, item.co_freevars)
        elif isinstance(item, ModuleType):
            yield item.__name__
            if not is_library(item):
                yield [(name, vars(item)[name]) for name in names if name in vars(item)]
        elif isinstance(item, FunctionType):
            yield from self._of_function(item, names)
        elif isinstance(item, types.Type):
            # A tuple's name does not tell its fields' names.
            yield from (str(item), getattr(item, "types", None))
            yield getattr(item, "fields", None) if isinstance(item, types.BaseTuple) else None
            yield type(item) if _package(type(item).__module__) in OURS else None
        elif isinstance(item, type):
            yield from (item.__qualname__, getattr(item, "_fields", None))
            kind = getattr(item, "_numba_type_", None)
            yield kind if isinstance(kind, types.Type) else None
            yield _source(item.__module__)
            if issubclass(item, enum.Enum):
                yield repr(list(item))
        elif hasattr(item, "py_func"):  # compiled by Numba
            yield from (item.py_func, sorted(item.targetoptions.items()))
        elif hasattr(item, "_defn"):  # an intrinsic
            yield item._defn
        elif is_library(item):
            yield getattr(item, "__name__", None) or repr(item)
        else:  # nothing is known of it but that it is this one
            self.ours = False
            yield id(item)

    def _of_function(self, function: FunctionType, names: tuple[str, ...]) -> Iterator[Any]:
        if is_library(function):
            yield function.__qualname__
            return
        self.ours &= is_ours(function)
        # The whole file, for the overloads and types that stand beside a function unseen.
        yield from (function.__code__, _source(function.__module__))
        yield from (function.__defaults__, function.__kwdefaults__)
        yield [cell.cell_contents for cell in function.__closure__ or ()]
        yield [(name, function.__globals__[name]) for name in names if name in function.__globals__]


def names_in(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code reads, with those of its inner functions."""
    inner = (names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return sum(inner, code.co_names)


def is_ours(function: Any) -> bool:
    return _package(function.__module__) in OURS


def is_library(item: Any) -> bool:
    """Whether it belongs to Python, or to a library that Numba knows, or is compiled by Numba."""
    module = item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", None)
    homes = module, None if isinstance(item, ModuleType | FunctionType) else type(item).__module__
    return is_jitted(item) or any(_package(home) in _LIBRARIES for home in homes)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


@cache
def _source(module: str | None) -> int:
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    known = _package(module) in OURS and file and Path(file).is_file()
    return zlib.crc32(Path(str(file)).read_bytes()) if known else 0
