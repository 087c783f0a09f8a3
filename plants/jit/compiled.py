"""Numba compilation, with a disk cache that is never stale and never required."""

import contextlib
import pickle
import re
import uuid
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event, serialize, sigutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.imputils import lower_constant
from numba.core.registry import CPUDispatcher
from numba.extending import models, register_model

from plants.jit.fingerprint import Fingerprint, is_ours
from plants.jit.inference import Remembering
from plants.jit.lowering import DirectContext
from plants.jit.pipeline import LeanCompiler, Loops, target

# Their files are part of every fingerprint.
_COMPILER = LeanCompiler, Remembering, DirectContext


def kernel(function: Callable[..., Any], loops: Loops | None = None, **options: Any) -> Any:
    """Compile `function` on its first call."""
    usual = {"nopython": True, "boundscheck": None, "no_cfunc_wrapper": True}
    # Unless it is set, `forceinline` is taken from whichever caller comes first.
    options = usual | {"error_model": "numpy", "forceinline": False} | options
    if options.get("no_cpython_wrapper") and not loops:
        return _with_cache(_Inner(_named_apart(function), {}, options, None), function)
    return _with_cache(_Kernel(_named_apart(function), {}, options, loops or "any"), function)


class _Kernel(CPUDispatcher):
    def __init__(
        self, function: Any, declared: Any, options: Any, loops: Loops | None = "any"
    ) -> None:
        self.targetdescr = target(loops)
        super().__init__(function, declared, options, pipeline_class=LeanCompiler)


class _CFunction(CFunc):
    _targetdescr = target("any")


class _InnerType(numba.types.Dispatcher):
    """Numba would write its address into each caller, which could then not be cached."""


register_model(_InnerType)(models.OpaqueModel)
lower_constant(_InnerType)(lambda context, *_: context.get_dummy_value())


class _Inner(_Kernel):
    """It has no machine code of its own, so Python runs the source."""

    _numba_type_ = property(_InnerType)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        if is_ours(self.py_func):  # or else each constant argument would have it compiled again
            arguments = tuple(map(numba.types.unliteral, arguments))
        return super().get_call_template(arguments, named)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)


def hot_kernel(function: Callable[..., Any], loops: Loops = "any") -> Any:
    """A kernel that allocates nothing, and so can skip Numba's reference counting."""
    return kernel(function, loops, _nrt=False)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A hot kernel that is compiled only for compiled callers, and so compiles sooner."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """An inner kernel that is pasted into its callers, for the lines that run at every step."""
    return inner(function, forceinline=True)


def c_function(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """Compile `function` so that other compiled code can call it by its `.address`."""
    options = {"error_model": "numpy"} | options
    types = sigutils.normalize_signature(signature)
    compiled = _CFunction(_named_apart(function), types, {}, options, LeanCompiler)
    _with_cache(compiled, function, options).compile()
    return compiled


def kernel_address(function: Callable[..., None], types: tuple[Any, ...], loops: Loops) -> int:
    """Compile `function` for `call_kernel`."""
    compiled = inner(function, loops=loops)
    compiled.compile(types)
    result = compiled.overloads[types]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def flat(dtype: Any) -> Any:
    """Numba's type for a flat array of this NumPy dtype."""
    return numba.from_dtype(np.dtype(dtype))[::1]


def gist(error: Exception) -> str:
    """The cause and its place, out of Numba's pages."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith(("Failed in ", "During: "))] or [""]
    cause = (" ".join(lines[:2]) if lines[0].endswith(":") else lines[0])[:300]
    place = re.search(r'File "(?:[^"]*[/\\])?([^"]*)", line (\d+)', text)
    return cause + (f" ({place[1]}, line {place[2]})" if place else "")


class SameTypes:
    """A kernel for a caller that always passes the same types, in contiguous arrays.

    Numba takes longer to type a few tuples of records than a short run takes, so it does so once.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._entry = dispatcher, None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        self._entry = entry
        return entry(*arguments)


def _named_apart(function: Any) -> Any:
    """Machine code is linked by name, so the closures of one definition need a name each."""
    if not (function.__closure__ and is_ours(function)):
        return function
    twin = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    twin.__qualname__ = f"{function.__qualname__}_{Fingerprint(function).digest}"
    return twin


def _with_cache(compiled: Any, function: Any, options: Any = None) -> Any:
    if is_ours(function):  # a user's law may depend on anything
        with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source file
            compiled._cache = _Cache(function, options or compiled.targetoptions)
    return compiled


class _Cache(FunctionCache):
    """Numba's own checks only the function's file, and trusts an index that a failed save spoils.

    Here each file is named by the fingerprint of what went into it, and ends with its checksum.
    """

    def __init__(self, function: Any, options: Any) -> None:
        super().__init__(function)
        self._options = options
        self._path = cache(self._find_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends it
            path = self._path(signature, context.codegen())
            saved = path.read_bytes() if path else b""
            if saved[-4:] == _checksum(saved[:-4]):
                return self._impl.rebuild(context, pickle.loads(saved[:-4]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:
            return
        saved = serialize.dumps(self._impl.reduce(result))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(saved + _checksum(saved))
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _find_path(self, signature: Any, codegen: Any) -> Path | None:
        types = sigutils.normalize_signature(signature)[0]
        options = sorted(self._options.items())
        settings = numba.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK, codegen.loops
        made_of = Fingerprint(self._py_func, types, options, settings, _COMPILER)
        name = f"{self._impl.filename_base}.{made_of.digest}.nbc"
        return Path(self.cache_path, name) if made_of.ours else None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def on_first_compilation(action: Callable[[], None]) -> None:
    """Call `action` once, if code that the cache can keep turns out not to be in it."""

    class Once(event.Listener):
        done = False

        def on_start(self, started: Any) -> None:
            dispatcher = started.data["dispatcher"]
            cache, codegen = dispatcher._cache, dispatcher.targetctx.codegen()
            kept = isinstance(cache, _Cache) and not self.done
            if kept and cache._path(started.data["args"], codegen):
                self.done = True
                action()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Once())
