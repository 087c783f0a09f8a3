"""A model's equations as a C function, which is trusted once it has agreed with Python.

The compiled model is compared with the Python one at 60 points, from near its rest to far outside
its range. It is used only if the two agree to 1e-9 and are undefined at the same points. These
constructs compile:

- `math`, and the NumPy functions that Numba supports;
- helper functions, closures, methods and `functools.partial`;
- `params["k"]`, `params.get("k", 1.0)` and `"k" in params`, with the key written out;
- numbers, arrays, lists, dictionaries and objects from outside, if the model only reads them.

These make the model run in Python:

- SciPy, other libraries, and systems from `control.interconnect`;
- a loop over `params`, or a change to it or to anything outside, such as a counter;
- arithmetic between an array and a list, an integer to an integer power other than 2, or a sum of
  comparisons.
"""

import ctypes
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import control
import numpy as np
from numba import carray, types
from numba.extending import overload

from plants.dynamics.equations import Equations
from plants.dynamics.rest import Rest, spans_of
from plants.jit.compiled import CFunc, c_function, gist
from plants.jit.fingerprint import Fingerprint
from plants.ode.hazards import hazard
from plants.ode.translation import translated
from plants.variables import Array

#: Each takes a pointer to the time, state and sources, which it may spoil, and one to its results.
#: If the model raises, the first result is NaN.
RATES, OUTPUTS = range(2)
TRIALS = 60
_SIGNATURE = types.void(*[types.CPointer(types.float64)] * 2)
_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
# By fingerprint, so that loading a case again compiles nothing.
_compiled: dict[str, tuple[Any, ...]] = {}


class NativeModel:
    """It is compiled at its first run, in each process. Whether that works depends on it alone."""

    def __init__(self, equations: Equations, rest: Rest) -> None:
        self._equations, self._rest = equations, rest
        self._functions: tuple[CFunc, ...] = ()
        self._obstacle: str | None = None
        #: The fingerprint of a user's model as it was compiled. The built-in ones do not change.
        self._key = ""

    def __reduce__(self) -> tuple[object, ...]:
        return NativeModel, (self._equations, self._rest)

    @property
    def obstacle(self) -> str:
        """Why it must run in Python, or nothing."""
        if self._obstacle is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._obstacle = self._compile()
        return self._obstacle

    def addresses(self) -> list[int]:
        """Of its rates and its outputs, or none."""
        if self._obstacle == "" and self._key and self._key != self._translated()[1].digest:
            self._obstacle = None  # a value that it reads has changed since it was compiled
        return [] if self.obstacle else [function.address for function in self._functions]

    def _translated(self) -> tuple[tuple[Any, ...], Fingerprint]:
        equations, system = self._equations, self._equations.system
        parts = translated(system.updfcn or _state, system.outfcn or _state, system.params)
        counts = len(equations.guess), len(equations.variables.source_names), equations.n_results
        return parts, Fingerprint(parts, counts)

    def _compile(self) -> str:
        equations, system = self._equations, self._equations.system
        if type(system) is not control.NonlinearIOSystem:
            return f"it is an {type(system).__name__}, and not one pair of functions"
        try:
            parts, fingerprint = self._translated()
            key = fingerprint.digest
            shape = len(equations.guess), len(equations.variables.source_names)
            counts = shape[0], equations.n_results
            if key not in _compiled:
                pairs = zip(parts, counts, strict=False)
                functions = [_as_c(function, parts[2], *shape, count) for function, count in pairs]
                _compiled[key] = (*functions, parts)  # held, as a key may rest on their identity
        except Exception as error:
            return f"Numba cannot compile it. {gist(error).rstrip('.')}"
        if found := hazard(*_compiled[key][2][:2]):
            return found
        self._functions = _compiled[key][:2]
        self._callables = [_PROTOTYPE(function.address) for function in self._functions]
        self._key = "" if fingerprint.ours else key
        points = list(self._trial_points())
        return "" if self._agrees(points) else "it gives other values when it is compiled"

    def _trial_points(self) -> Iterator[Array]:
        """From close to rest to far outside the model's range, where both should fail alike."""
        random, rest = np.random.default_rng(0), self._rest
        variables, spans = self._equations.variables, spans_of(self._equations)
        low, high = np.array([(u.min, u.max) for u in variables.inputs]).T
        for reach in np.geomspace(0.01, 3, TRIALS):
            state = rest.state + reach * rest.sizes * random.uniform(-1, 1, len(rest.state))
            sources = variables.source_nominals + reach * spans * random.uniform(-1, 1, len(spans))
            sources[: len(low)] = random.uniform(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low)
            sources[: len(low)] = sources[: len(low)].clip(low, high)
            time = 10 ** random.uniform(-2, 7)
            yield np.concatenate([[time], state, self._equations.arranged(sources)])

    def _agrees(self, points: list[Array]) -> bool:
        equations, n = self._equations, len(self._rest.state)
        for which, count in ((RATES, n), (OUTPUTS, equations.n_results)):
            expected, found = np.zeros((2, len(points), count))
            for point, theirs, ours in zip(points, expected, found, strict=True) if count else ():
                spoilt = point.copy()
                self._callables[which](spoilt.ctypes.data, ours.ctypes.data)
                evaluate = equations.rates if which == RATES else equations.results
                try:
                    with np.errstate(all="ignore"):
                        theirs[:] = evaluate(point.item(0), point[1 : 1 + n], point[1 + n :])
                except OverflowError:  # where compiled code goes on with an infinity
                    theirs[:] = ours
                except Exception:
                    theirs[:] = math.nan
            defined = np.isfinite(expected).all(axis=1)
            if not np.array_equal(defined, np.isfinite(found).all(axis=1)):
                return False
            expected, found = expected[defined], found[defined]
            usual = np.sort(np.abs(expected), axis=0)[len(expected) // 2 :][:1]
            if np.any(np.abs(found - expected) > 1e-9 * (np.abs(expected) + usual)):
                return False
        return True


def _state(t: float, x: Array, w: Array, parameters: object) -> Array:
    return x


def _as_c(
    function: Callable[..., object], parameters: object, n_states: int, n_sources: int, count: int
) -> CFunc:
    def evaluate(arguments: Array, results: Array) -> None:
        given = carray(arguments, 1 + n_states + n_sources)
        try:
            values = function(given[0], given[1 : 1 + n_states], given[1 + n_states :], parameters)
            if _store(values, results, 0, count) != count:
                results[0] = math.nan
        except:  # noqa: E722  (Python takes the step again, and gets the exception)
            results[0] = math.nan

    return c_function(evaluate, _SIGNATURE)


def _store(values: object, results: Array, at: int, room: int) -> int:
    """Flatten a number, list, tuple or array into `results[at:room]`. Returns where it ends."""
    raise NotImplementedError


@overload(_store, strict=False)
def _compiled_store(values: Any, results: Array, at: int, room: int) -> Any:
    def number(values: Any, results: Array, at: int, room: int) -> Any:
        if at < room:
            results[at] = values
        return at + 1

    def each(values: Any, results: Array, at: int, room: int) -> Any:
        for value in values:
            at = _store(value, results, at, room)
        return at

    def mixed(values: Any, results: Array, at: int, room: int) -> Any:
        return _store(values[1:], results, _store(values[0], results, at, room), room)

    if isinstance(values, types.Number | types.Boolean):
        return number
    if isinstance(values, types.Array) and not values.ndim:
        return lambda values, results, at, room: _store(values.item(), results, at, room)
    return mixed if isinstance(values, types.Tuple) else each
