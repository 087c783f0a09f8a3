"""A table as CSV, Markdown or LaTeX, in which every name stays text."""

import re
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from reports.text import format_number, printable

# Leading apostrophes are part of the pattern, so that the guard can always be undone.
_FORMULA = re.compile(r"['\s]*[=+\-@\t\r]")
_ROWS_AT_A_TIME = 50_000

# An underscore inside a word is not emphasis, and column names are full of them.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
_MARKDOWN_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})

_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "η": "eta",
    "θ": "theta", "λ": "lambda", "μ": "mu", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau",
    "φ": "phi", "ω": "omega", "Δ": "Delta", "Σ": "Sigma", "Ω": "Omega",
}  # fmt: skip
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    # At the start of a row, these would be read as arguments of the line break before it.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "–": "--",
        "≤": r"$\le$",
    }
)


def to_csv(frame: pd.DataFrame) -> str:
    """CSV with ten significant digits. Text that a spreadsheet would run gains an apostrophe."""
    parts = [",".join(_csv_text(str(name)) for name in frame.columns)]
    for start in range(0, len(frame), _ROWS_AT_A_TIME):
        rows = frame.iloc[start : start + _ROWS_AT_A_TIME]
        columns = [_csv_column(column) for _, column in rows.items()]
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join(parts) + "\n"


def undo_formula_guard(text: str) -> str:
    """The original of a text cell that `to_csv` wrote."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_markdown(frame: pd.DataFrame, caption: str = "") -> str:
    """A pipe table with five significant digits, padded so that it also reads as plain text."""
    columns = []
    for numeric, cells in _readable_columns(frame, _markdown_text):
        width = max(3, *map(len, cells))
        header, *body = (cell.rjust(width) if numeric else cell.ljust(width) for cell in cells)
        columns.append([header, "-" * (width - 1) + (":" if numeric else "-"), *body])
    table = "".join(f"| {' | '.join(row)} |\n" for row in zip(*columns, strict=True))
    return f"{table}\nTable: {_markdown_text(caption)}\n" if caption else table


def to_latex(frame: pd.DataFrame, caption: str = "", label: str = "") -> str:
    """A `tabular` with five significant digits, which needs the booktabs package.

    With a caption it is a float that shrinks to the page's width, and needs graphicx too.
    """
    columns = _readable_columns(frame, _latex_text)
    alignment = "".join("r" if numeric else "l" for numeric, _ in columns)
    rows = [" & ".join(row) + r" \\" for row in zip(*(cells for _, cells in columns), strict=True)]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *rows[:1], r"\midrule", *rows[1:]]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if caption:
        head = [
            r"\begin{table*}",
            r"\centering\footnotesize",
            rf"\caption{{{_latex_text(caption)}}}\label{{tab:{label}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        ]
        lines = [*head, *lines[:-1], lines[-1] + "}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


TABLE_FORMATS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}


def _csv_column(column: pd.Series) -> list[str]:
    # Trajectories are long and repeat themselves, so each distinct value is formatted once.
    if column.dtype.kind == "f":
        values, codes = np.unique(column.to_numpy(float, na_value=np.nan), return_inverse=True)
        # One format for them all takes half the time of one for each.
        lines = "%.10g\n" * len(values) % tuple((values + 0.0).tolist())
        texts = lines.replace("nan", "").splitlines()
    elif column.dtype.kind in "iu" and not column.hasnans:
        return list(map(str, column.tolist()))
    elif pd.api.types.infer_dtype(column) in ("string", "categorical"):
        codes, names = pd.factorize(column, use_na_sentinel=False)
        texts = [_csv_cell(name) for name in names]
    else:
        return [_csv_cell(value) for value in column.tolist()]
    return np.array(texts, dtype=object)[codes].tolist()


def _csv_cell(value: object) -> str:
    return _cell(value, _csv_text, lambda number: f"{number + 0.0:.10g}")


def _csv_text(text: str) -> str:
    text = text.replace("\0", "\ufffd")
    if _FORMULA.match(text):
        text = f"'{text}"
    # Semicolons and tabs separate the cells in some spreadsheets.
    if re.search(r'[",;\t\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text)).translate(_MARKDOWN_ENTITIES)


def _latex_text(text: str) -> str:
    return printable(text).translate(_LATEX)


def _readable_columns(
    frame: pd.DataFrame, escape: Callable[[str], str]
) -> list[tuple[bool, list[str]]]:
    """For each column: whether it is numeric, and its header followed by its cells."""
    columns = []
    for name, column in frame.items():
        cells = [_cell(value, escape, lambda x: format_number(x, 5)) for value in column.tolist()]
        columns.append((column.dtype.kind in "iuf", [escape(str(name)), *cells]))
    return columns


def _cell(value: object, escape: Callable[[str], str], number: Callable[[float], str]) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Integral):
        return str(value)
    return number(float(value)) if isinstance(value, Real) else escape(str(value))
