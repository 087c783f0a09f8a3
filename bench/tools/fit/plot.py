"""The picture of a fit: data and model, what is left over, and each input."""

import io
import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from bench.tools.fit.measurements import GriddedTag, Measurements
from plants.fitting.noise import Mask
from plants.variables import Array
from reports.charts.thinning import thin

_outline = partial(thin, limit=8000)


def plot_png(measured: Measurements, predicted: Array, left_out: Mask, rmse: float) -> bytes:
    heights = [3.0, 1.2] + [1.2] * len(measured.inputs)
    figure = Figure(figsize=(9, sum(heights) + 0.8), layout="constrained")
    top, middle, *lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    output, is_read = measured.output, ~np.isnan(measured.output.values)
    times, values = measured.times[is_read], output.values[is_read]
    used = times[~left_out], values[~left_out]
    top.plot(*_outline(*used), ".", color="0.55", markersize=3, label="measured")
    top.plot(*_outline(times, predicted), color="#0072b2", label=f"model (RMSE {rmse:.3g})")
    if left_out.any():  # at the edge, where they are too far off to be shown
        shown = _outline(times[left_out], values[left_out].clip(*top.get_ylim()))
        top.plot(*shown, "x", color="#d55e00", markersize=4, label="left out")
    top.set_title(_label(output), loc="left", parse_math=False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    middle.axhline(0, color="0.55", linewidth=0.8)
    middle.plot(*_outline(used[0], used[1] - predicted[~left_out]), color="#0072b2", linewidth=0.8)
    middle.set_title("Measured minus model", loc="left")
    for axes, column in zip(lower, measured.inputs, strict=True):
        axes.step(*_outline(measured.times, column.values), where="post", color="#d55e00")
        axes.set_title(_label(column), loc="left", parse_math=False)
    lower[-1].set_xlabel(f"Time ({measured.time_unit})")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def _label(column: GriddedTag) -> str:
    name = f"Column {column.name}" if column.name.isdecimal() else column.name[:80]
    return name if not column.unit or name.endswith((")", "]")) else f"{name} ({column.unit[:20]})"
