"""The design sheet as plain text."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from bench.tools.sheet.switching import switching_text
from reports.text import printable

Sheet = dict[str, Any]

WIDTH = 100
_FORM = (
    "A PI loop sets its input to Kc (e + integral of e / Ti), with e = setpoint - measurement. "
    'Ki is Kc / Ti, and "Kc, %" is Kc in % of the input\'s range. Td is the time of a series '
    "derivative on the measurement, and Tf is the time of a filter on the measurement. A row's Ms "
    "and margins are for that loop alone, or for the inputs that the row names together. They "
    "allow for the sensor's lag and the sample time, and the phase margin is in degrees. The "
    "measured Ms is for the whole controller, simulated at the worst of the loads."
)
# The tables of loops and of setpoints hold these already.
_TABULATED = ("tuning", "offsets", "integral_time", "derivative_time", "measurement_filter")
# The keys that say what a block is for come before its wiring and its tuning.
_FIRST = ("type", "measure", "setpoint")


def sheet_text(sheet: Sheet) -> str:
    controllers, switching = sheet["controllers"], sheet.get("switching")
    head = f"{sheet['case']}: times are in {sheet['time_unit']}."
    has_loops = any(controller["loops"] for controller in controllers.values())
    parts = [_wrapped(f"{head} {_FORM}" if has_loops else head)]
    parts += filter(None, ["\n".join(_wrapped(f"Warning: {text}") for text in sheet["warnings"])])
    parts += [_wrapped(text) for text in sheet["notes"] if not text.startswith("Warning: ")]
    parts += [
        _controller(label, controller, switching and switching["blocks"])
        for label, controller in controllers.items()
        if controller["status"] == "ok"
    ]
    parts += [_characterizer(*item) for item in sheet.get("characterizers", {}).items()]
    if switching:  # last, so that the end of the text can be pasted whole
        blocks = _case_table("designed", {"type": "structure", "blocks": switching["blocks"]})
        parts += [switching_text(switching), "\n".join(map(printable, blocks.split("\n")))]
    return "\n\n".join(parts)


def _controller(label: str, controller: Sheet, designed_blocks: Sheet | None) -> str:
    kind = "" if controller["type"] == label else f"{controller['type']}, "
    head = f"{label}: {kind}sample time {controller['sample_time']:g}, {_verdict(controller)}"
    lines, loops = [_wrapped(head)], controller["loops"]
    lines += _table([_loop(loop) for loop in loops])
    for table in controller["tables"]:
        lines += _table(table["rows"], table["remark"])
    settings = {key: value for key, value in controller["settings"].items() if key != "sees"}
    if any("together_with" not in loop and "block" not in loop for loop in loops):
        settings = {key: value for key, value in settings.items() if key not in _TABULATED}
        lines += _indented(tomli_w.dumps(_rounded(settings)))
    elif settings and settings != {"blocks": designed_blocks}:
        table = {key: controller[key] for key in ("type", "sample_time")} | controller["settings"]
        lines += _indented(_case_table(label, table))
    return "\n".join(lines + [_wrapped(note, "  ") for note in controller["notes"]])


def _verdict(controller: Sheet) -> str:
    if controller["ms"] is not None:
        measured = f"measured Ms {controller['ms']:.2f}"
        return measured if controller["stable"] else f"{measured}, but see the warning"
    if controller["relay"]:
        return "no Ms"
    return "unstable" if controller["stable"] is False else "Ms not measured"


def _loop(loop: Sheet) -> Sheet:
    def figure(key: str, digits: int) -> str:
        if loop["lower_gain_margin"] is None:
            return "-"
        return "infinite" if loop[key] is None else f"{loop[key]:.{digits}f}"

    gain, integral_time, least = loop["gain"], loop["integral_time"], loop["lower_gain_margin"]
    row = {"input": _name(loop)} | dict.fromkeys(("Kc", "Ti", "Ki", "Td", "Kc, %"), "-")
    if gain is not None:
        row |= {"Kc": gain, "Ti": integral_time or "none", "Td": loop["derivative_time"]}
        row |= {
            "Ki": gain / (integral_time or math.inf) + 0.0,
            "Kc, %": loop["gain_percent"] or "-",
        }
    if lag := loop.get("measurement_filter"):
        row["Tf"] = lag
    fault = "cycles" if loop["ms"] else "unstable"
    return row | {
        "Ms": fault if loop["stable"] is False else figure("ms", 2),
        "gain margin": (f"{least:.2f} to " if least else "") + figure("gain_margin", 2),
        "phase margin": figure("phase_margin", 1),
    }


def _name(loop: Sheet) -> str:
    source = loop.get("block") or loop.get("measure")
    name = " > ".join(filter(None, (source, loop["input"], loop.get("through"))))
    return f"{name} (with {', '.join(others)})" if (others := loop.get("together_with")) else name


def _characterizer(name: str, points: list[list[float]]) -> str:
    remark = f"The characteriser of {name}, for any controller with characterize = true:"
    rows = [{"wanted, %": f"{wanted:.4g}", "position, %": f"{at:.2f}"} for wanted, at in points]
    return "\n".join([_wrapped(remark), *_table(rows)])


def _case_table(label: str, table: Mapping[str, Any]) -> str:
    """A controller as a case file takes it."""
    return tomli_w.dumps({"controllers": {label: _rounded(table)}})


def _rounded(value: Any) -> Any:
    """To six digits, and without the empty values that TOML lacks."""
    if isinstance(value, Mapping):
        keys = sorted(value, key=lambda key: key not in _FIRST)
        return {key: _rounded(value[key]) for key in keys if value[key] is not None}
    if isinstance(value, list):
        return [math.inf if item is None else _rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _table(rows: Sequence[Mapping[str, Any]], remark: str = "") -> list[str]:
    header = list(dict.fromkeys(key for row in rows for key in row))
    body = [[row.get(key, "") for key in header] for row in rows]
    cells = [
        [f"{cell:.5g}" if isinstance(cell, float) else printable(str(cell)) for cell in row]
        for row in (header, *body)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in cells
        if row
    ]
    return [_wrapped(remark, "  "), *lines] if remark else lines


def _indented(text: str) -> list[str]:
    return [f"  {printable(line)}" for line in text.split("\n") if line]


def _wrapped(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(
        printable(text), WIDTH - 2, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(indent + line for line in lines)
