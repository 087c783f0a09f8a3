"""Controllers and plants that are written in Python, as the compiled loop calls them."""

import ctypes
from array import array
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any

import numpy as np

from bench.loop.kernel import OK, STATUS, STEP
from controllers.core.contract import Controller, Forecast, Layout, Sample
from plants.plant import Stepper
from plants.variables import Array

MOST_TIMINGS = 1_000_000


class ShapeError(ValueError):
    """A controller returned something other than a number for each input."""


class Callback:
    """An exception cannot cross compiled code, so it is kept in `error` and the loop stops."""

    error: BaseException | None = None

    def _expose(self, function: Callable[[], None]) -> None:
        self._pointer = ctypes.CFUNCTYPE(None)(function)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0


class ControllerCallback(Callback):
    """Gives the controller a copy of what it may see, and times its `step` alone."""

    def __init__(
        self,
        controller: Controller,
        data: Array,
        layout: Layout,
        forecast: Forecast | None,
        step: float,
        progress: Any,
    ) -> None:
        self.nanoseconds = nanoseconds = array("q")
        visible = data[: layout.previous.stop] if controller.sees == "feedback" else data
        command, control = data[layout.previous], controller.step
        shape, cells, clock = command.shape, memoryview(progress), memoryview(data)  # type: ignore[arg-type]

        def sample() -> None:
            try:
                clock[0] = cells[STEP] * step  # type: ignore[call-overload]
                now = Sample(visible.copy(), layout, forecast)
                began = perf_counter_ns()
                answer = control(now)
                took = perf_counter_ns() - began
                if len(nanoseconds) < MOST_TIMINGS:
                    nanoseconds.append(took)
                plain = type(answer) is np.ndarray and answer.shape == shape
                command[:] = answer if plain and answer.dtype == float else _checked(answer, shape)  # type: ignore[union-attr]
                cells[STATUS] = OK
            except BaseException as error:
                self.error = error

        self._expose(sample)


def _checked(answer: Any, shape: tuple[int, ...]) -> Array:
    try:
        values = np.asarray(answer)
    except ValueError:  # a ragged list
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise ShapeError(f"step returned {answer!r:.60}. Return {shape[0]} real number(s).")
    if values.shape != shape and (values.ndim, shape) != (0, (1,)):
        raise ShapeError(
            f"step returned shape {values.shape}, and {shape} was expected. "
            "Return one number for each input."
        )
    return values


class PlantCallback(Callback):
    """`sources` and `y` are deviations, and the stepper works in physical values."""

    def __init__(
        self, stepper: Stepper, sources: Array, y: Array, nominals: Array, progress: Any
    ) -> None:
        output_nominals, source_nominals = nominals[: len(y)], nominals[len(y) :]

        def advance() -> None:
            try:
                y[:] = stepper.advance(sources + source_nominals) - output_nominals
                progress[STATUS] = OK
            except BaseException as error:
                self.error = error

        self._expose(advance)
