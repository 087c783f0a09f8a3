"""Which tables results/ holds, and how each is made from a result."""

from pathlib import Path

import pandas as pd

from reports.files import write_atomically
from reports.summary.case import split_by_case
from reports.summary.headline import headline_tables
from reports.tables import to_csv, to_markdown

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "results"
DIGITS = 6

OPERATION = ["case", "controller", "peak_error", "settling_time", "reversals", "handovers"]
OPERATION += ["opposing_time", "outside_band_time", "clipped_steps", "fallbacks", "flags"]


def tables_of(result):
    tables = headline_tables(split_by_case(result.run, result.tables, {}))
    tables["operation"] = result.metrics[OPERATION]
    tables |= {
        n: result.tables[n]
        for n in ("bounds", "inputs", "outputs", "tradeoff")
        if n in result.tables
    }
    return {name: frame.map(rounded) for name, frame in tables.items() if len(frame)}


def rounded(value):
    """So that the last digits of another machine's arithmetic do not show as a change."""
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def write_tables(result, folder, names):
    tables = tables_of(result)
    for name in names:
        write_table(tables[name], folder, name)


def write_table(table, folder, name):
    table = table.map(rounded)
    write_atomically(folder / f"{name}.csv", to_csv(table))
    write_atomically(folder / f"{name}.md", to_markdown(table))


def headline(result):
    """The README's table."""
    columns = {"controller": "Controller", "iae": "IAE, °C·min", "published": "Published"}
    columns |= {"input_usage": "Input usage, min", "energy_cost": "Energy cost, $"}
    metrics = result.metrics.query("case == 'room4'").sort_values("iae")
    figures = result.tables["published"].query("case == 'room4' & kind == 'published'")
    papers = figures[figures["quantity"] == "iae"].set_index("controller")["reference"]
    table = metrics.assign(published=metrics["controller"].map(papers))[list(columns)]
    rounded = pd.DataFrame(table).round({"iae": 1, "input_usage": 1, "energy_cost": 2})
    return to_markdown(rounded.rename(columns=columns))
