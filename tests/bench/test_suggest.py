"""The remedy for a name that does not exist."""

import pytest

from bench.errors import suggest


@pytest.mark.parametrize(("typed", "meant"), [("Smith", "smith_predictor"), ("splts", "splits")])
def test_a_names_first_word_counts_before_a_similar_spelling(typed, meant):
    assert suggest(typed, ["splits", "smith_predictor"]).startswith(f"Did you mean '{meant}'?")
