import csv
import io
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from reports.tables import to_csv, to_latex, to_markdown, undo_formula_guard
from reports.text import format_column, printable
from tests.reports.examples import HOSTILE

quick = settings(derandomize=True, database=None, deadline=None)
names = (
    st.sampled_from(HOSTILE)
    | st.text("=+-@'\",;|\\`*_[]()<>&#$%^~{}! \t\r\na1", max_size=8)
    | st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
)


def test_csv_numbers_have_ten_digits_and_no_guard():
    frame = pd.DataFrame(
        {"x": [-1 / 3, -0.0, np.nan], "n": [-2, 0, 3], "mixed": [-0.1 - 0.2, None, "-a"]}
    )
    assert to_csv(frame) == "x,n,mixed\n-0.3333333333,-2,-0.3\n0,0,\n,3,'-a\n"


@quick
@given(names)
def test_csv_text_is_no_formula_and_comes_back(name):
    text = to_csv(pd.DataFrame([[name, 1.5]], columns=[name, "value"]))
    header, row = csv.reader(io.StringIO(text, newline=""))
    assert (header[1], row[1]) == ("value", "1.5")
    for cell in (header[0], row[0]):
        assert not cell.lstrip().startswith(("=", "+", "-", "@"))
        assert undo_formula_guard(cell) == name


@quick
@given(names)
def test_markdown_renders_a_name_as_it_was_written(name):
    table = to_markdown(pd.DataFrame({"name": [name], "value": [202.26123]}))
    html = MarkdownIt().enable(["table", "strikethrough"]).render(table)
    first, second = re.findall(r"<td[^>]*>(.*?)</td>", html)
    assert "<" not in first
    assert unescape(first).strip() == printable(name).strip()
    assert second == "202.26"


@quick
@given(names)
def test_latex_leaves_no_active_character(name):
    row = to_latex(pd.DataFrame({"name": [name], "value": [2]})).split("\n")[4]
    assert row.endswith(r" & 2 \\")
    harmless = r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[\]*]\}|\$(\\[A-Za-z]+|-)\$"
    assert not set(re.sub(harmless, "", row.removesuffix(r" & 2 \\"))) & set("\\&%$#_{}~^<>|[")


def test_latex_table():
    frame = pd.DataFrame({"τ_I": ["50%_x", "Kühlwasser"], "iae": [448.62345, np.nan]})
    assert to_latex(frame).splitlines() == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"$\tau$\_I & iae \\",
        r"\midrule",
        r"50\%\_x & 448.62 \\",
        r"Kühlwasser &  \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([448.62, 202.26, 2.04, None], ["448.6", "202.3", "2.0", "–"]),
        ([5141.2, 4003.0, 0.012], ["5141", "4003", "0.012"]),
        ([0.0, 0.0], ["0", "0"]),
        ([3e12, 2.5, 1.25], ["3e+12", "2.500", "1.250"]),
    ],
)
def test_columns_line_up_and_hide_no_small_value(values, texts):
    assert format_column(values) == texts
