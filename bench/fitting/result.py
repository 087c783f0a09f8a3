"""What a fit found, and the files made from it."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.fitting.case_text import case_text
from bench.fitting.measurements import Measurements
from plants.fitting.estimate import FittedEffect
from reports.files import mark, write_atomically

_PARAMETERS = ("gain", "lag", "delay")


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. `print` it for a table."""

    effects: dict[str, FittedEffect | None]  # None for an input that the data say nothing about
    rmse: float
    offset: float  # the output with every input at its resting value
    predicted: NDArray[np.float64] = field(repr=False)
    warnings: tuple[str, ...]
    _measured: Measurements = field(repr=False)

    @property
    def time_unit(self) -> str:
        return self._measured.time_unit

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {
            "rmse": self.rmse,
            "effects": {name: _effect_dict(effect) for name, effect in self.effects.items()},
            "offset": self.offset,
            "time_unit": self.time_unit,
            "rows": len(self.predicted),
            "warnings": list(self.warnings),
        }

    def write_case(self, path: str | os.PathLike[str]) -> None:
        """Write a case file that compares controllers on this model."""
        text = case_text(self._measured, list(self.effects.values()), self.offset, self.rmse)
        self._write(Path(path), text.encode())

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Write a PNG of the data, the model and the residuals."""
        from bench.fitting.plot import plot_png  # matplotlib is slow to import

        picture = plot_png(self._measured, self.predicted, self.rmse, mark(Path(path).name))
        self._write(Path(path), picture)

    def __str__(self) -> str:
        rows = [["input", "gain", f"lag ({self.time_unit})", f"delay ({self.time_unit})"]]
        rows += [
            [name, *(_estimate_text(effect, parameter) for parameter in _PARAMETERS)]
            for name, effect in self.effects.items()
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        output = self._measured.output
        error = f"{self.rmse:.3g} {output.unit}".strip()
        lines = [
            f"Output '{output.name}': RMSE {error} over {len(self.predicted)} rows",
            "",
            *("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            "",
            "± is one standard error.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(lines)

    def _write(self, path: Path, content: bytes) -> None:
        require_target(path, self._measured.path)
        try:
            write_atomically(os.path.realpath(path), content)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}). Choose another place (--out)."
            ) from None


def require_target(path: Path, data: Path | None) -> None:
    """A file that the user names may be replaced, unless it is the data."""
    with suppress(OSError):  # writing will say what is wrong with such a path
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give a file's name (--out).")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Choose another (--out).")
        if data and path.samefile(data):
            raise InputError(f"{path}: this is the data file. Choose another name (--out).")


def _effect_dict(effect: FittedEffect | None) -> dict[str, Any]:
    return {
        **{parameter: getattr(effect, parameter, None) for parameter in _PARAMETERS},
        "standard_errors": effect.standard_errors if effect else dict.fromkeys(_PARAMETERS),
        "undetermined": list(effect.undetermined if effect else _PARAMETERS),
        "discernible": bool(effect and effect.discernible),
    }


def _estimate_text(effect: FittedEffect | None, parameter: str) -> str:
    if effect is None:
        return "unknown"
    error = float(f"{effect.standard_errors[parameter]:.2g}")
    doubt = " (uncertain)" if parameter in effect.undetermined else ""
    return f"{float(f'{getattr(effect, parameter):.4g}'):g} ± {error:g}{doubt}"
