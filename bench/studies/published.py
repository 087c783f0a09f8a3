"""A case's reference figures beside the computed ones."""

from collections.abc import Mapping
from typing import Any

from bench.case.case import Case
from bench.case.messages import require_known
from bench.loop.scores import Row


def published_rows(
    case: Case, tables: Mapping[str, list[Row]], descriptions: list[dict[str, Any]]
) -> list[Row]:
    computed = {d["label"]: _figures(d, tables) for d in descriptions}
    rows = []
    for figure in case.table.published:
        figures = computed[figure.controller]
        if "iae" in figures:
            key = f"{case.origin}: published.quantity"
            require_known(key, [figure.quantity], figures, "quantity")
        value = figures.get(figure.quantity)
        gap = None if value is None or not figure.value else 100 * (value / figure.value - 1)
        rows.append(
            {
                "controller": figure.controller,
                "quantity": figure.quantity,
                "kind": figure.kind,
                "reference": figure.value,
                "computed": value,
                "difference_percent": None if gap is None else round(gap, 4),
                "source": figure.source,
            }
        )
    return rows


def _figures(description: dict[str, Any], tables: Mapping[str, list[Row]]) -> dict[str, Any]:
    """A controller's numbers, by names such as iae, gain, inputs.U.final or split_range.U.slope."""

    def rows_of(table: str) -> list[Row]:
        return [row for row in tables.get(table, ()) if row["controller"] == description["label"]]

    figures = description["derived"] | rows_of("metrics")[0]
    groups = {"inputs": rows_of("inputs"), "outputs": rows_of("outputs")}
    groups["split_range"] = description["derived"].get("split_range", [])
    for group, rows in groups.items():
        for row in rows:
            name = row.get("input", row.get("output"))
            figures |= {f"{group}.{name}.{column}": value for column, value in row.items()}
    return {name: value for name, value in figures.items() if isinstance(value, int | float)}
