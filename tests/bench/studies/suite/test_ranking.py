"""The leaderboard's statistics, on rows whose answer is known."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.studies.suite.ranking import RANKED, by_feature, leaderboard, pairs, ratios


def rows_of(sees=None, **scores):
    """A list of scores for each controller, the same in every metric.

    None is a failure, and a negative score is that of a run beyond the limits.
    """
    return pd.DataFrame(
        {"case": f"p{n:03}", "controller": label, "sees": (sees or {}).get(label, "feedback")}
        | {"status": "error" if value is None else "ok", "flags": ""}
        | {"within_limits": value is not None and value >= 0}
        | dict.fromkeys(RANKED, value and abs(value))
        for label, own in scores.items()
        for n, value in enumerate(own)
    )


def board(rows, metric="iae"):
    table = pd.DataFrame(leaderboard(ratios(rows)))
    return table[table["metric"] == metric].set_index("controller")


def test_scores_wins_and_order():
    table = board(rows_of(a=[8, 10, 300], b=[1, 10, 900], c=[2, 20, 600]))
    assert table["score"].to_dict() == pytest.approx({"a": 2, "b": 3 ** (1 / 3), "c": 2})
    assert table["wins"].to_dict() == {"a": 2, "b": 2, "c": 0}
    assert table.index[0] == "b"
    assert table.loc["c", ["score_low", "score_high"]].tolist() == pytest.approx([2, 2])


def test_each_information_class_has_its_own_best():
    rows = rows_of({"ff": "disturbance", "gg": "disturbance"}, a=[4], b=[6], ff=[1], gg=[3])
    assert board(rows)["score"].to_dict() == pytest.approx({"a": 1, "b": 1.5, "ff": 1, "gg": 3})


def test_a_failure_counts_as_the_worst_ratio():
    table = board(rows_of(a=[1, None], b=[2, 5]))
    assert table["score"].to_dict() == pytest.approx({"a": 1000**0.5, "b": 2**0.5})
    assert table[["wins", "failures"]].to_numpy().tolist() == [[1, 0], [1, 1]]


def test_a_run_beyond_the_limits_never_wins_and_a_plant_with_no_other_is_left_out():
    table = board(rows_of(a=[-1, -24, -3], b=[5, 3, None], c=[10, 6, -4]))
    assert table["score"].to_dict() == pytest.approx({"a": (2 * 8) ** 0.5, "b": 1, "c": 2})
    counts = table.loc[["a", "b", "c"], ["wins", "violations", "left_out"]]
    assert counts.to_numpy().tolist() == [[0, 3, 1], [2, 1, 1], [0, 1, 1]]


def test_a_pair_is_compared_where_both_keep_the_limits_whoever_else_runs():
    both = {"a": [2, 9, 8, -1, 7], "b": [1, 3, 6, 5, None]}
    alone, crowded = (
        pairs(rows).set_index(["metric", "controller", "rival"]).loc["iae"]
        for rows in (rows_of(**both), rows_of(**both, c=[-1, 0.1, None, 4, 4]))
    )
    assert (len(alone), len(crowded)) == (2, 6)
    pd.testing.assert_frame_equal(crowded.loc[alone.index], alone)
    peer = scipy.stats.ttest_rel(np.log([2, 9, 8]), np.log([1, 3, 6])).confidence_interval()
    assert alone.loc["a", "b"].tolist() == pytest.approx([2, *np.exp(peer), 3])
    assert alone.loc["b", "a"].tolist() == pytest.approx([0.5, *1 / np.exp(peer)[::-1], 3])


def test_a_controller_that_never_moves_leaves_the_others_their_order():
    table = board(rows_of(still=[0], a=[3], b=[6]), "input_travel")
    assert table["score"].tolist() == pytest.approx([1, 30, 60])


@settings(max_examples=12)
@given(st.lists(st.tuples(*[st.floats(0, 1e12)] * 2), min_size=2, max_size=6), st.data())
def test_a_failure_never_improves_a_score(plants, data):
    mine, other = map(list, zip(*plants, strict=True))
    worse = list(mine)
    worse[data.draw(st.integers(0, len(mine) - 1))] = None
    before, after = (
        pd.DataFrame(leaderboard(ratios(rows_of(a=it, b=other)))) for it in (mine, worse)
    )
    before, after = (it.query("controller == 'a'").set_index("metric") for it in (before, after))
    for key in ("score", "score_low", "score_high"):
        assert (after[key] >= before[key] * (1 - 1e-12)).all()


def test_one_plant_gives_no_interval():
    row = board(rows_of(a=[2], b=[6])).loc["b"]
    assert row["score"] == pytest.approx(3)
    assert row[["score_low", "score_high"]].isna().all()


def test_the_interval_is_the_bootstraps():
    logs = np.random.default_rng(1).exponential(0.5, 60)
    row = board(rows_of(best=[1.0] * 60, a=np.exp(logs).tolist())).loc["a"]
    peer = scipy.stats.bootstrap([logs], np.mean, method="percentile", rng=2).confidence_interval
    assert [row["score_low"], row["score_high"]] == pytest.approx(np.exp(peer), rel=0.01)


def test_the_interval_holds_the_true_score_about_95_times_in_100():
    draws = np.exp(np.random.default_rng(3).exponential(0.5, (100, 80)))
    table = board(rows_of(best=[1.0] * 80, **{f"c{n}": it for n, it in enumerate(draws)}))
    table = table.drop("best")
    assert (
        88 <= ((table["score_low"] < np.exp(0.5)) & (np.exp(0.5) < table["score_high"])).sum() <= 99
    )


def test_a_feature_ranks_its_own_plants():
    features = pd.DataFrame({"noise": [True, False, False]}, ["p000", "p001", "p002"])
    table = pd.DataFrame(by_feature(ratios(rows_of(a=[1, 2, 8], b=[3, 1, 1])), features))
    scores = table.query("metric == 'iae'").set_index(["value", "plants", "controller"])["score"]
    expected = {("no", 2, "a"): 4, ("no", 2, "b"): 1, ("yes", 1, "a"): 1, ("yes", 1, "b"): 3}
    assert scores.to_dict() == pytest.approx(expected)
