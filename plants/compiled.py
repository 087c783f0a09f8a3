"""Numba compilation, with a disk cache that is never stale and never required."""

import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on its first call."""
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return _cached(lambda cache: numba.njit(cache=cache, **options), function)


def hot_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can skip Numba's reference counting."""
    return kernel(function, _nrt=False)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A hot kernel that only compiled code may call. Without a way in, it compiles sooner."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """An inner kernel that is pasted into its callers, for the lines that run at every step."""
    return inner(function, forceinline=True)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` so that other compiled code can call it by its `.address`."""
    return _cached(lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy"), function)


def _cached(decorator: Callable[[bool], Any], function: Any) -> Any:
    if not _is_ours(function):
        return decorator(False)(function)  # a user's law may depend on anything
    # Numba names a cache file after the function and checks only that function's own source file.
    # Putting its callees' sources into the name makes an edit to any of them recompile it.
    twin = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    twin.__doc__ = function.__doc__
    twin.__qualname__ = f"{function.__qualname__}_{_source_stamp(function):08x}"
    try:
        return decorator(True)(twin)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return decorator(False)(twin)  # no writable cache folder, or no source file


def _source_stamp(function: Any) -> int:
    source = Path(function.__code__.co_filename)
    stamp = zlib.crc32(source.read_bytes() if source.is_file() else function.__code__.co_code)
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher):
            stamp = zlib.crc32(callee.py_func.__qualname__.encode(), stamp)
        elif isinstance(callee, int | float):  # a constant, which may come from another file
            stamp = zlib.crc32(repr(callee).encode(), stamp)
    return stamp


def on_first_compilation(action: Callable[[], None]) -> None:
    """Call `action` once, if any of our own code turns out not to be in the cache."""

    class Once(event.Listener):
        done = False

        def on_start(self, started: Any) -> None:
            if not self.done and _is_ours(started.data["dispatcher"].py_func):
                self.done = True
                action()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Once())


def _is_ours(function: Any) -> bool:
    return (function.__module__ or "").partition(".")[0] in ("bench", "controllers", "plants")
