"""One instance of an FMU, through FMPy. This file hides how FMI 2 and 3 differ."""

import copy
import ctypes
import math
import os
import shutil
import threading
import uuid
import weakref
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from plants.errors import ModelError
from plants.fmu.description import Fmu
from plants.fmu.scripts import own_scripts
from plants.variables import Array

WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4
MOST_EVENT_ITERATIONS = 1000
#: The functions that compiled code calls, with their names in FMI 2 and 3.
FUNCTIONS = {
    "set": ("SetReal", "SetFloat64"),
    "get": ("GetReal", "GetFloat64"),
    "do_step": ("DoStep", "DoStep"),
    "set_time": ("SetTime", "SetTime"),
    "set_states": ("SetContinuousStates", "SetContinuousStates"),
    "get_rates": ("GetDerivatives", "GetContinuousStateDerivatives"),
    "get_indicators": ("GetEventIndicators", "GetEventIndicators"),
    "completed": ("CompletedIntegratorStep", "CompletedIntegratorStep"),
}

# Loaded libraries that an instance may use, by their file and interface.
_libraries: dict[tuple[Path, str], list[Any]] = defaultdict(list)
_loaded: set[Path] = set()
_ONE_AT_A_TIME = threading.Lock()


class FmuError(ModelError):
    """The FMU itself has reported a fault."""


class _Log(threading.local):
    """FMPy has one logger for all instances, and a thread runs one instance at a time."""

    def __init__(self) -> None:
        self.lines: deque[str] = deque(maxlen=2)


_log = _Log()


class Instance:
    """Initialised at the nominal sources. It is freed with this object."""

    def __init__(self, fmu: Fmu, tolerance: float | None) -> None:
        self.fmu, self.next_event = fmu, math.inf
        library, pool = _borrow(fmu)
        self._it = it = copy.copy(library)
        _log.lines.clear()
        with self._reporting("It cannot be started. "), own_scripts(fmu.archive.folder):
            if fmu.version == 2:
                it.instantiate(callbacks=_callbacks())
            else:
                it.instantiate(logMessage=_record)
            self._free = weakref.finalize(self, _free, it, fmu.version, library, pool)
            for kind, reference, value in fmu.settings:
                getattr(it, f"set{kind}")([reference], [value])
            self.set(fmu.variables.source_nominals)
            if fmu.version == 2:
                it.setupExperiment(tolerance, fmu.start_time)
                it.enterInitializationMode()
            else:
                it.enterInitializationMode(tolerance, fmu.start_time)
            it.exitInitializationMode()
            if fmu.exchange:
                self._iterate()
        self.component: int = getattr(it.component, "value", it.component)

    def address(self, function: str) -> int:
        """Of one of FUNCTIONS, or 0 if it belongs to the other interface."""
        found = getattr(self._it.dll, self.name_of(function), None)
        return (ctypes.cast(found, ctypes.c_void_p).value or 0) if found else 0

    def name_of(self, function: str) -> str:
        return f"fmi{self.fmu.version}{FUNCTIONS[function][self.fmu.version - 2]}"

    def set(self, sources: Array) -> None:
        setter = self._it.setReal if self.fmu.version == 2 else self._it.setFloat64
        with self._reporting():
            setter(self.fmu.sources, sources.tolist())

    def outputs(self) -> Array:
        getter = self._it.getReal if self.fmu.version == 2 else self._it.getFloat64
        with self._reporting():
            return np.array(getter(self.fmu.outputs))

    def states(self) -> Array:
        return self._vector("GetContinuousStates", np.zeros(self.fmu.n_states))

    def state_nominals(self) -> Array:
        return self._vector("GetNominalsOfContinuousStates", np.ones(self.fmu.n_states))

    def rates(self) -> Array:
        name = FUNCTIONS["get_rates"][self.fmu.version - 2]
        return self._vector(name, np.zeros(self.fmu.n_states))

    def signs(self) -> Array:
        """1 for each event indicator above zero. An event is due when one of them changes."""
        indicators = self._vector("GetEventIndicators", np.zeros(self.fmu.n_indicators))
        return (indicators > 0).astype(float)

    def place(self, state: Array, sources: Array) -> None:
        """Jump to this point, and let the FMU's switches follow."""
        signs = self.signs()
        self._vector("SetContinuousStates", np.array(state, float))
        if not self.fmu.discrete_inputs:
            self.set(sources)
        if self.fmu.discrete_inputs or not np.array_equal(signs, self.signs()):
            self.event(sources)
        # Asked for its indicators, OpenModelica's FMU takes its outputs to be up to date too.
        self._vector("SetContinuousStates", np.array(state, float))

    def event(self, sources: Array) -> None:
        with self._reporting():
            self._it.enterEventMode()
            self.set(sources)
            self._iterate()

    def fault(self, cause: str, status: int = 0) -> FmuError:
        if status == FATAL and hasattr(self, "_free"):
            self._free.detach()  # the standard allows no further call
        said = f" It says: {' '.join(dict.fromkeys(_log.lines))}" * bool(_log.lines)
        return FmuError(f"{self.fmu.name}: {cause.rstrip('.')}.{said}")

    def _iterate(self) -> None:
        it = self._it
        update = it.newDiscreteStates if self.fmu.version == 2 else it.updateDiscreteStates
        for _ in range(MOST_EVENT_ITERATIONS):
            again, ended, _, _, timed, time = update()
            if ended:
                raise self.fault("It has ended the simulation")
            if not again:
                self.next_event = time if timed else math.inf
                it.enterContinuousTimeMode()
                return
        raise self.fault(f"An event has not ended after {MOST_EVENT_ITERATIONS} iterations")

    def _vector(self, function: str, values: Array) -> Array:
        if len(values):
            pointer = (ctypes.c_double * len(values)).from_buffer(values.data)
            with self._reporting():
                call = getattr(self._it, f"fmi{self.fmu.version}{function}")
                call(self._it.component, pointer, len(values))
        return values

    @contextmanager
    def _reporting(self, opening: str = "") -> Iterator[None]:
        try:
            yield
        except FmuError:
            raise
        except Exception as error:  # FMPy also raises plain ones
            raise self.fault(f"{opening}{error}", getattr(error, "status", 0)) from None


def _borrow(fmu: Fmu) -> tuple[Any, list[Any] | None]:
    """A loaded library, and the pool that it goes back to if it serves one instance at a time."""
    from fmpy import fmi2, fmi3

    folder = fmu.archive.folder
    file = folder / fmu.library
    kinds = (fmi2.FMU2Slave, fmi2.FMU2Model, fmi3.FMU3Slave, fmi3.FMU3Model)
    with _ONE_AT_A_TIME:
        pool = _libraries[file, fmu.interface]
        if not pool:
            identifier = fmu.identifier
            if fmu.one_per_process and file in _loaded:  # a copy has its own global variables
                identifier += f"_{uuid.uuid4().hex[:8]}"
                shutil.copy(file, file.with_stem(identifier))
            try:
                with chdir(os.curdir):  # FMPy stays in the library's folder if it fails
                    kind = kinds[2 * (fmu.version - 2) + fmu.exchange]
                    where = {"unzipDirectory": str(folder), "requireFunctions": False}
                    pool.append(kind(guid=fmu.token, modelIdentifier=identifier, **where))
            except Exception as error:
                cause = str(error).replace(str(folder), fmu.name).rstrip(".")
                raise ModelError(
                    f"the binary of {fmu.name} cannot be loaded: {cause}. Install the libraries "
                    "that it needs, or export it for this machine."
                ) from None
            _loaded.add(file)
        return (pool.pop(), pool) if fmu.one_per_process else (pool[0], None)


def _free(it: Any, version: int, library: Any, pool: list[Any] | None) -> None:
    """Not by FMPy's `freeInstance`, which unloads the library under the other instances."""
    lines = list(_log.lines)
    with suppress(Exception):  # one that has failed refuses
        it.terminate()
    getattr(it, f"fmi{version}FreeInstance")(it.component)
    _log.lines = deque(lines, _log.lines.maxlen)  # they may belong to another instance
    if pool is not None:
        pool.append(library)


def _record(*arguments: Any) -> None:
    status, _, message = arguments[-3:]
    if status >= WARNING and message:
        _log.lines.append(message.decode(errors="replace").strip()[:300])


@cache
def _logger() -> Any:
    from fmpy import fmi2

    return fmi2.fmi2CallbackLoggerTYPE(_record)


def _callbacks() -> Any:
    import fmpy
    from fmpy import fmi2

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _logger()
    callbacks.allocateMemory = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
    callbacks.freeMemory = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
    with suppress(OSError):  # without FMPy's helper, a message keeps its %s
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
