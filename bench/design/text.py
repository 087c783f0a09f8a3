"""The design sheet as plain text."""

import textwrap
from typing import Any

from reports.text import printable


def sheet_text(sheet: dict[str, Any]) -> str:
    parts = [printable(f"{sheet['case']}: times are in {sheet['time_unit']}.")]
    if sheet["tuning"]:
        parts += [_tuning(sheet), _split_range(sheet), _baton(sheet), _setpoints(sheet)]
    if "switching" in sheet:
        from bench.design.switching import switching_text

        parts.append(switching_text(sheet["switching"]))
    # As comments where TOML precedes them, so that the end of the text can be pasted whole.
    mark = "# " * ("switching" in sheet)
    notes = [
        textwrap.fill(printable(n), 96, initial_indent=mark, subsequent_indent=mark)
        for n in sheet["notes"]
    ]
    return "\n\n".join(parts + notes)


def _tuning(sheet: dict[str, Any]) -> str:
    rows = [
        [
            name,
            *(
                pi[key]
                for key in ("gain", "integral_time", "gain", "integral_gain", "gain_percent")
            ),
            "unstable" if pi["ms"] is None else f"{pi['ms']:.2f}",
            "infinite" if pi["gain_margin"] is None else f"{pi['gain_margin']:.2f}",
            "infinite" if pi["phase_margin"] is None else f"{pi['phase_margin']:.1f}",
        ]
        for name, pi in sheet["tuning"].items()
    ]
    per_unit = f"Kc, %/{sheet['unit'] or 'unit'}"
    return _section(
        f"PI settings for {sheet['output']}, with e = setpoint - measurement",
        "Ideal form: Kc (e + integral of e / Ti). Parallel form: Kp e + Ki integral of e.",
        ["input", "Kc", "Ti", "Kp", "Ki", per_unit, "Ms", "gain margin", "phase margin, deg"],
        rows,
    )


def _split_range(sheet: dict[str, Any]) -> str:
    table = sheet["split_range"]
    keys = ("v_from_percent", "v_to_percent", "u_from_percent", "u_to_percent")
    return _section(
        "Split range",
        f"One PI controller sets v: Kc = {table['gain_percent']:.4g} %/{sheet['unit'] or 'unit'}, "
        f"Ti = {table['integral_time']:.4g}. "
        f"All inputs rest at v = {table['v_at_rest_percent']:.2f} %.",
        ["input", "v from, %", "v to, %", "input from, %", "input to, %", "Ms"],
        [
            [
                row["input"],
                *(f"{row[key]:.2f}" for key in keys),
                f"{row['ms']:.2f}" if row["ms"] else "unstable",
            ]
            for row in table["segments"]
        ],
    )


def _baton(sheet: dict[str, Any]) -> str:
    return _section(
        "Baton",
        "The holder uses its own PI settings. Past a limit it stays there, and passes the baton.",
        ["holder", "output too high: limit", "passes to", "output too low: limit", "passes to"],
        [
            [
                row["input"],
                *(row["lowering_limit"], row["lowering_receiver"] or "(keeps it)"),
                *(row["raising_limit"], row["raising_receiver"] or "(keeps it)"),
            ]
            for row in sheet["baton"]
        ],
    )


def _setpoints(sheet: dict[str, Any]) -> str:
    return _section(
        "Separate setpoints",
        "The optimal offset is -price / (2 * penalty * gain)."
        if sheet["setpoints"]["optimal"]
        else "No optimum exists without prices, a penalty and a steady gain. These only keep the "
        "loops apart.",
        ["input", "offset", "setpoint"],
        [[n, row["offset"], row["setpoint"]] for n, row in sheet["setpoints"]["inputs"].items()],
    )


def _section(title: str, remark: str, header: list[str], rows: list[list[Any]]) -> str:
    cells = [
        [f"{x:.5g}" if isinstance(x, float) else printable(x) for x in row]
        for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    ]
    return "\n".join([printable(title), *(f"  {line}" for line in (printable(remark), *lines))])
