"""The peer benchmark compares answers before it reports a time."""

import math

import pytest

from bench.speed import mpc_peers


@pytest.fixture(autouse=True)
def brief_and_without_do_mpc(monkeypatch):
    monkeypatch.setattr(mpc_peers, "TIMED", [95, 210])
    monkeypatch.setattr(mpc_peers, "ROUNDS", 1)
    monkeypatch.setattr(mpc_peers, "find_spec", lambda name: None)


def test_the_sparse_formulation_agrees_and_a_missing_peer_is_skipped():
    rows = mpc_peers.mpc_ratios()
    assert [row["peer"] for row in rows] == ["sparse cvxpy"] * 2 + ["do-mpc"] * 2
    assert [math.isnan(row["ratio"]) for row in rows] == [False, False, True, True]
    assert "not installed" in rows[-1]["remark"]


def test_a_peer_with_another_answer_is_refused(monkeypatch):
    monkeypatch.setattr(mpc_peers, "_textbook", lambda *given: lambda state: [0.5] * 4)
    with pytest.raises(AssertionError, match="differ by"):
        mpc_peers.mpc_ratios()
