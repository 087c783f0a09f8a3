"""What a fit found, and the files made from it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.tools.fit.case_text import case_text
from bench.tools.fit.measurements import Measurements
from plants.fitting.estimate import Estimate
from plants.fitting.uncertainty import FittedEffect
from reports.files import OverwriteError
from reports.manifest import Destination

_PARAMETERS = ("gain", "lag", "delay")
_EXTRAS = ("second_lag", "lead")
_CASE_ERRORS = ("gain_error", "rate_error", "delay_error")


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. `print` it for a table."""

    effects: dict[str, FittedEffect | None]  # None for an input that the data say nothing about
    rmse: float
    offset: float  # the output with every input at its resting value
    noise: float  # the measurement's standard deviation
    predicted: NDArray[np.float64] = field(repr=False)
    warnings: tuple[str, ...]
    _measured: Measurements = field(repr=False)
    _estimate: Estimate = field(repr=False)
    _left_out: NDArray[np.bool_] = field(repr=False)
    _under_feedback: bool = field(repr=False)
    drift: float = 0.0  # output per unit of time; 0 unless the data show one

    @property
    def time_unit(self) -> str:
        return self._measured.time_unit

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The values that each input and disturbance covered while the plant was on."""
        covered = {c.name: c.values[~self._measured.unknown] for c in self._measured.inputs}
        return {name: (float(v.min()), float(v.max())) for name, v in covered.items()}

    @property
    def unknown_inputs(self) -> list[str]:
        """Those whose effect is not known well enough to tune a controller on."""
        effects = {c.name: self.effects[c.name] for c in self._measured.inputs if not c.is_load}
        return [name for name, e in effects.items() if not (e and e.discernible and e.is_precise)]

    @property
    def _rows(self) -> int:
        return len(self.predicted) - int(self._left_out.sum())

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {
            "rmse": self.rmse,
            "noise": self.noise,
            "effects": {name: _effect_dict(effect) for name, effect in self.effects.items()},
            "offset": self.offset,
            "drift": self.drift,
            "time_unit": self.time_unit,
            "rows": self._rows,
            "warnings": list(self.warnings),
        }

    def write_case(self, path: str | os.PathLike[str]) -> None:
        """Write a case file that compares controllers on this model."""
        with destination_of(Path(path), self._measured.paths) as destination:
            destination.write({Path(path).name: self.case_text()})

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Write a PNG of the data, the model and the residuals."""
        with destination_of(Path(path), self._measured.paths) as destination:
            destination.write({Path(path).name: self.plot_png()})

    def case_text(self) -> str:
        return case_text(self._measured, self._estimate)

    def plot_png(self) -> bytes:
        from bench.tools.fit.plot import plot_png  # matplotlib is slow to import

        return plot_png(self._measured, self.predicted, self._left_out, self.rmse)

    def __str__(self) -> str:
        fitted = {name: effect for name, effect in self.effects.items() if effect}
        extras = [name for name in _EXTRAS if any(getattr(e, name) for e in fitted.values())]
        names = [*_PARAMETERS, *extras]
        rows = [
            ["input", "gain", *(f"{n.replace('_', ' ')} ({self.time_unit})" for n in names[1:])]
        ]
        rows += [
            [name, *(_estimate_text(effect, parameter) for parameter in names)]
            for name, effect in self.effects.items()
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        output = self._measured.output
        error = f"{self.rmse:.3g} {output.unit}".strip()
        rate = f"{output.unit} per {self.time_unit}".strip()
        drift = (
            f"The output drifts by {self.drift:.3g} ± {self._estimate.drift_error:.2g} {rate}, "
            "which was fitted too."
        )
        load = "Under feedback, the RMSE is mostly the effect of loads that were not logged."
        lines = [
            f"Output '{output.name}': RMSE {error} over {self._rows} rows",
            "",
            *("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            "",
            *(f"Model of '{name}': {_model_text(effect)}." for name, effect in fitted.items()),
            *([drift] if self.drift else []),
            *([load] if self._under_feedback else []),
            f"The measurement's noise is {self.noise:.2g} {output.unit}".strip() + ".",
            "± is one standard error.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(lines)


@contextmanager
def destination_of(case: Path, data: list[Path]) -> Iterator[Destination]:
    """The folder of a file that a fit writes. Whatever stops the writing is bad input."""
    try:
        if case.is_dir():
            raise InputError(f"{case}: this is a folder. Give a file's name (--out).")
        if case.exists() and any(file.exists() and case.samefile(file) for file in data):
            raise InputError(f"{case}: this is the data file. Choose another name (--out).")
        yield Destination(case.parent, "a fit", data)
    except OverwriteError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(
            f"{case}: cannot be written ({error.strerror}). Choose another place (--out)."
        ) from None


def _effect_dict(effect: FittedEffect | None) -> dict[str, Any]:
    return {
        **{parameter: getattr(effect, parameter, None) for parameter in _PARAMETERS + _EXTRAS},
        "integrating": bool(effect and effect.integrating),
        "model": _model_text(effect) if effect else None,
        "standard_errors": effect.standard_errors if effect else dict.fromkeys(_PARAMETERS),
        **{name: getattr(effect, name, None) for name in _CASE_ERRORS},
        "undetermined": list(effect.undetermined if effect else _PARAMETERS),
        "discernible": bool(effect and effect.discernible),
    }


def _model_text(effect: FittedEffect) -> str:
    parts = ["an integrator"] if effect.integrating else []
    if effect.lag:
        parts.append("two lags" if effect.second_lag else "a lag")
    if effect.lead:
        parts.append("an inverse response" if effect.lead < 0 else "a lead")
    slope = "; the gain is its slope" if effect.integrating else ""
    return f"{', '.join(parts)} and a delay{slope}"


def _estimate_text(effect: FittedEffect | None, parameter: str) -> str:
    if effect is None:
        return "unknown"
    if parameter not in ("gain", "delay") and not getattr(effect, parameter):
        return "none"
    error = float(f"{effect.standard_errors[parameter]:.2g}")
    doubt = " (uncertain)" if parameter in effect.undetermined else ""
    return f"{float(f'{getattr(effect, parameter):.4g}'):g} ± {error:g}{doubt}"
