"""Draw the manual's block diagrams and plots: `python docs/site/figures.py [NAME ...]`."""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import splitbench

FIGURES = Path(__file__).resolve().parents[1] / "figures"
BLUE, ORANGE = "#0072b2", "#d55e00"
SHEET = """<svg xmlns="http://www.w3.org/2000/svg" width="720" viewBox="0 0 720 240">
<style>text{{font:14px sans-serif;text-anchor:middle}}rect,circle,polyline{{stroke:#222;\
stroke-width:1.3}}polyline{{fill:none;marker-end:url(#a)}}</style>
<marker id="a" viewBox="0 0 8 6" refX="8" refY="3" markerWidth="8" markerHeight="6" orient="auto">\
<path d="M0 0 8 3 0 6z"/></marker><path d="M0 0h720v240H0z" fill="#fff"/>
{}
</svg>
"""


def text(x: float, y: float, label: str) -> str:
    return f'<text x="{x:g}" y="{y + 5:g}">{label}</text>'


def box(x: int, y: int, label: str, width: int = 100, height: int = 36) -> str:
    """Centred on x and y. A slash breaks the label's line, and the plant is grey."""
    lines, fill = label.split("/"), "#eee" if label == "Plant" else "#e3f0fa"
    corner = f'x="{x - width // 2}" y="{y - height // 2}"'
    texts = (text(x, y + 18 * k - 9 * (len(lines) - 1), line) for k, line in enumerate(lines))
    return f'<rect {corner} width="{width}" height="{height}" fill="{fill}"/>{"".join(texts)}'


def wire(points: str, label: str = "") -> str:
    """An arrow through the points. Its label stands above the middle of its last stretch."""
    before, end = (np.array(point.split(","), float) for point in points.split()[-2:])
    x, y = (before + end) / 2
    return f'<polyline points="{points}"/>' + (text(x, y - 11, label) if label else "")


def junction(x: int, y: int, minus: bool = True) -> str:
    sign = text(x + 11, y + 19, "−") if minus else ""
    return f'<circle cx="{x}" cy="{y}" r="9" fill="#fff"/>{sign}'


ROWS = {"₁": 50, "₂": 110, "₃": 170}
PLANT = [box(620, 110, "Plant", 70, 160), wire("655,110 712,110", "y")]
ERROR = [wire("8,110 51,110", "r"), junction(60, 110), wire("680,110 680,225 60,225 60,119")]


def inputs_from(x: int) -> list[str]:
    return [wire(f"{x},{y} 585,{y}", f"u{i}") for i, y in ROWS.items()]


def side_by_side(label: str) -> list[str]:
    """A block for each input, which gets the error plus that input's offset."""
    return [*PLANT, *ERROR, text(95, 99, "e"), *inputs_from(450)] + [
        wire(f"69,110 130,110 130,{y} 221,{y}")
        + (junction(230, y, minus=False) + wire(f"230,{y - 36} 230,{y - 9}"))
        + (text(246, y - 27, f"Δ{i}") + wire(f"239,{y} 330,{y}") + box(390, y, label + i, 120))
        for i, y in ROWS.items()
    ]


def one_controller(signal: str, block: str) -> list[str]:
    pi = [wire("69,110 150,110", "e"), box(200, 110, "PI"), wire("250,110 340,110", signal)]
    return [*PLANT, *ERROR, *pi, box(410, 110, block, 140, 160), *inputs_from(480)]


def predictive(observer: str, aim: str, planner: str, given: str = "r") -> list[str]:
    return [
        *(*PLANT, wire("8,55 120,55", given), box(190, 55, aim, 140, 50), wire("260,55 340,55")),
        *(box(415, 90, planner, 150, 120), wire("490,110 585,110", "u")),
        *(box(190, 190, observer, 140, 50), wire("190,165 190,80"), wire("190,125 340,125")),
        *(text(265, 114, "state and loads"), wire("540,110 540,180 260,180")),
        wire("680,110 680,205 260,205"),
    ]


DIAGRAMS = {
    "split-range": one_controller("v", "Split range/block"),
    "allocation": one_controller("demand", "Allocator:/fast inputs first,/then cheap ones"),
    "baton": [*PLANT, *ERROR, text(95, 99, "e"), box(440, 110, "Baton/logic", 100, 160)]
    + [wire(f"69,110 130,110 130,{y} 190,{y}") + box(240, y, f"PI{i}") for i, y in ROWS.items()]
    + [wire(f"290,{y} 390,{y}", f"u{i}′") for i, y in ROWS.items()]
    + [
        *inputs_from(490),
        wire("440,190 440,208 240,208 240,188"),
        text(340, 197, "reset or track"),
    ],
    "multi-setpoint": side_by_side("PI"),
    "thermostat": side_by_side("On-off"),
    "valve-position": [
        *(*PLANT, *ERROR, wire("69,110 110,110 110,165 150,165"), text(90, 99, "e")),
        *(box(200, 165, "Fast PI"), wire("250,165 585,165", "u₁, the primary input")),
        *(wire("200,60 281,60", "u₁*"), junction(290, 60), wire("290,165 290,69")),
        *(wire("299,60 350,60"), box(410, 60, "Slow integral", 120), wire("470,60 585,60", "u₂")),
    ],
    "smith-predictor": [
        *(*PLANT, *ERROR[:2], wire("69,110 150,110", "e"), wire("350,110 585,110", "u₁, u₂, …")),
        *(box(250, 110, "Split range or baton", 200, 50), wire("520,110 520,180 460,180")),
        *(box(330, 180, "Each input's model: without its/dead time, minus with it", 260, 50),),
        *(wire("200,180 69,180"), junction(60, 180, minus=False), wire("60,171 60,119")),
        wire("680,110 680,225 60,225 60,189"),
    ],
    "selectors": [
        *(box(600, 120, "Plant", 70, 150), box(420, 120, "min", 70, 130)),
        *(wire("455,120 565,120", "valve"), wire("8,80 141,80", "pressure limit")),
        *(wire("8,160 141,160", "flow setpoint"), junction(150, 80, minus=False)),
        *(text(162, 61, "−"), junction(150, 160), wire("159,80 210,80"), wire("159,160 210,160")),
        *(box(265, 80, "Override PI", 110), wire("320,80 385,80", "u₁′")),
        *(box(265, 160, "Flow PI", 110), wire("320,160 385,160", "u₂′")),
        *(wire("635,80 712,80"), text(678, 93, "pressure"), wire("635,160 712,160", "flow")),
        *(wire("680,80 680,20 150,20 150,71"), wire("680,160 680,220 150,220 150,169")),
    ],
    "mpc": predictive("Observer", "Steady-state/target", "Planner:/a quadratic/programme"),
    "economic-mpc": predictive(
        "Observer", "Cost of energy/and comfort", "Planner:/the least cost", "r, prices"
    ),
    "sequenced-mpc": predictive("Observer", "Steady-state/target", "Planner:/one input/at a time"),
    "nonlinear-mpc": predictive(
        "Nonlinear/observer",
        "Target from the/present gains",
        "Planner:/simulate, linearise/and solve",
    ),
}

LONG_DEAD_TIMES = {
    "time_unit": "min",
    "duration": 300,
    "outputs": {"y": {"setpoint": {"steps": [[10, 6], [110, 15], [210, 4]]}}},
    "inputs": {
        "first": {"min": 0, "max": 10, "effect": {"y": {"gain": 1, "lag": 3, "delay": 8}}},
        "second": {"min": 0, "max": 10, "effect": {"y": {"gain": 1, "lag": 2, "delay": 6}}},
    },
}
#: A case, the structure's table and its nearest rival's, and the metric to show if not the IAE.
#: None stands for the case's own table of that label.
PLOTS = {
    "split-range": ("room4", {"split-range": None, "baton-reset": None}),
    "baton": ("jacket", {"baton-reset": None, "split-range": None}),
    "multi-setpoint": ("floor-room", {"multi-setpoint": None, "split-range": None}, "total_cost"),
    "smith-predictor": (
        LONG_DEAD_TIMES,
        {"baton-smith": {"type": "baton", "smith_predictor": True}, "baton-reset": None},
    ),
    "allocation": ("room4-rivals", {"allocation": None, "baton-back-calculation": None}),
    "mpc": ("room4-rivals", {"mpc-offset-free": None, "baton-clamped": None}),
    "economic-mpc": (
        "floor-room-rivals",
        {"economic-mpc-forecast": None, "multi-setpoint": None},
        "total_cost",
    ),
    "sequenced-mpc": ("room4-rivals", {"sequenced-mpc": None, "mpc-offset-free": None}),
    "valve-position": ("room4-rivals", {"valve-position": None, "split-range": None}),
    "thermostat": (
        {"extends": "heat-pump", "duration": 86400},
        {"thermostat": None, "split-range": None},
    ),
    "selectors": ("cooler", {"split-range": None, "mpc": None}),
    "nonlinear-mpc": ("ventilated-room", {"nonlinear-mpc": None, "mpc": None}),
}


def outline(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest point of each of 300 stretches."""
    stretches = np.array_split(np.arange(len(times)), min(300, len(times)))
    kept = np.unique([(k[values[k].argmin()], k[values[k].argmax()]) for k in stretches])
    return times[kept], values[kept]


def plot(case: str | dict, controllers: dict[str, dict | None], metric: str = "iae") -> str:
    added = {label: table for label, table in controllers.items() if table}
    result = splitbench.run(case, controllers=added, only=list(controllers), trajectories="full")
    (facts,), (signals,) = result.run["cases"], result.trajectories.values()
    output, scores = facts["outputs"][0], result.metrics.set_index("controller")[metric]
    title = result.run["columns"]["metrics"][metric]["title"]
    in_hours = facts["time_unit"] == "s" and facts["duration"] > 10 * 3600
    signals["time"] /= 3600 if in_hours else 1
    panels = {f"y:{output['name']}": output} | {f"u:{u['name']}": u for u in facts["inputs"]}
    heights = [2.4] + [0.8] * len(facts["inputs"])
    size = 8, 0.8 * sum(heights) + 0.8
    figure, axes = plt.subplots(
        len(panels), sharex=True, height_ratios=heights, figsize=size, layout="constrained"
    )
    for label, colour, layer in zip(controllers, (BLUE, ORANGE), (3, 2), strict=True):
        run = signals[signals["controller"] == label]
        legend = f"{label} ({title} {float(f'{scores[label]:.3g}'):,g})"
        for panel, (column, variable) in zip(axes, panels.items(), strict=True):
            points = outline(run["time"].to_numpy(), run[column].to_numpy())
            panel.plot(*points, colour, linewidth=1.2, label=legend, zorder=layer)
            panel.set_ylabel("\n".join(filter(None, (variable["name"], variable["unit"]))))
    setpoint = outline(run["time"].to_numpy(), run[f"r:{output['name']}"].to_numpy())
    axes[0].plot(*setpoint, "k--", linewidth=0.8, label="setpoint", drawstyle="steps-post")
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes[-1].set_xlabel(f"time, {'h' if in_hours else facts['time_unit']}")
    figure.align_ylabels()
    return compact(figure)


def advice_plot() -> str:
    """The first eight hours of the tutorial's trend, and of the advice on it."""
    page = (FIGURES.parent / "tutorials" / "advise.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(page.split("```python")[1].split("```")[0], {})
        columns = {"output": "T", "setpoint": "SP", "raises": "heat", "lowers": "cool"}
        tables = splitbench.advise("trend.csv", **columns, scan_time="10 s").tables
    recorded, advised = tables["audit-trend"].query("view == 'whole'"), tables["advice-trend"]
    figure, axes = plt.subplots(
        3, sharex=True, height_ratios=[2.4, 1, 1], figsize=(8, 4.4), layout="constrained"
    )
    panels = {"y:T": "T\n°C", "u:heat": "heat\n%", "u:cool": "cool\n%"}
    for panel, (signal, title) in zip(axes, panels.items(), strict=True):
        for label, table, colour in (("recorded", recorded, ORANGE), ("advised", advised, BLUE)):
            rows = table[(table["signal"] == signal) & (table["time"] < 8)]
            points = outline(rows["time"].to_numpy(), rows["value"].to_numpy())
            panel.plot(*points, colour, linewidth=1.2, label=label)
        panel.set_ylabel(title)
    setpoint = recorded.query("signal == 'r:T' and time <= 8")
    axes[0].plot(setpoint["time"], setpoint["value"], "k--", linewidth=0.8, label="setpoint")
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes[-1].set_xlabel("time, h")
    return compact(figure)


def compact(figure: plt.Figure) -> str:
    """As SVG with coordinates to a tenth of a point, and the same bytes each time."""
    figure.savefig(svg := io.StringIO(), format="svg", metadata={"Date": None})
    rounded = re.sub(r"(?<=[ \"(])\d+\.\d{3,}", lambda x: f"{float(x[0]):.1f}", svg.getvalue())
    return re.sub(r"\s+", " ", rounded) + "\n"


if __name__ == "__main__":
    style = {"axes.spines.top": False, "axes.spines.right": False, "axes.xmargin": 0}
    plt.rcParams.update(style | {"svg.fonttype": "none", "svg.hashsalt": "manual"})
    plt.rcParams["font.sans-serif"] = ["DejaVu Sans"]
    for name, parts in DIAGRAMS.items():
        (FIGURES / f"{name}-diagram.svg").write_text(SHEET.format("\n".join(parts)), "utf-8")
    for name in sys.argv[1:] or [*PLOTS, "advise"]:
        drawn = advice_plot() if name == "advise" else plot(*PLOTS[name])
        (FIGURES / f"{name}-plot.svg").write_text(drawn, "utf-8")
