"""What the leaderboard claims, and names that Markdown would take for mathematics."""

import pandas as pd
import pytest

from reports.leaderboard.board import Board
from reports.tables import to_markdown


@pytest.mark.parametrize(
    ("rivals_low", "paired_low", "qualified"),
    [
        *[(1.25, None, True), (1.35, None, False), (1.25, 1.02, False), (1.35, 0.98, True)],
        *[(1.25, float("nan"), True), (1.35, float("nan"), False)],  # too few plants in common
    ],
)
def test_a_lead_is_qualified_unless_an_interval_shows_it(rivals_low, paired_low, qualified):
    scores = pd.DataFrame(
        [("a", 1.2, 1.1, 1.3), ("b", 1.5, rivals_low, 1.7)],
        columns=["controller", "score", "score_low", "score_high"],
    )
    tables = {"leaderboard": scores.assign(sees="feedback", metric="iae")}
    if paired_low:
        pair = {"metric": "iae", "controller": "b", "rival": "a", "ratio_low": paired_low}
        tables["pairs"] = pd.DataFrame([pair])
    (verdict,) = Board({}, tables).verdicts()
    assert verdict.startswith("a has the lowest")
    assert ("no clear lead over b" in verdict) == qualified


def test_two_dollar_signs_do_not_open_a_formula():
    assert r"\$/h against \$/kWh" in to_markdown(pd.DataFrame({"unit": ["$/h against $/kWh"]}))
