"""Controllers and plants that are written in Python, as the compiled loop calls them."""

import ctypes
import struct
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
        shape, pack = command.shape, struct.Struct(f"{len(command)}d").pack_into
        # Memory views and `pack` are several times quicker than NumPy on so few numbers.
        cells: Any = progress.data
        clock: Any = data.data
        raw, copy = command.data, visible.copy

        def sample() -> None:
            try:
                clock[0] = cells[STEP] * step
                now = Sample(copy(), layout, forecast)
                began = perf_counter_ns()
                answer: Any = control(now)
                took = perf_counter_ns() - began
                if len(nanoseconds) < MOST_TIMINGS:
                    nanoseconds.append(took)
                try:
                    numbers = answer.tolist() if type(answer) is np.ndarray else answer
                    pack(raw, 0, *(numbers if type(numbers) is list else ()))
                except struct.error:
                    command[:] = _checked(answer, shape)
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
