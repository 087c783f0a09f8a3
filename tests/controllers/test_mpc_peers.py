"""The peer benchmark compares answers before it reports a time."""

import pytest

from bench.speed import mpc_peers


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(mpc_peers, "TIMED", [95, 210])
    monkeypatch.setattr(mpc_peers, "ROUNDS", 1)


def test_every_peer_agrees():
    peers = [row["peer"] for row in mpc_peers.mpc_ratios() if row["peer_us"] > 0]
    assert "sparse cvxpy" in peers and "OSQP's own solve time" in peers


def test_a_peer_with_another_answer_is_refused(monkeypatch):
    monkeypatch.setattr(mpc_peers, "_textbook", lambda *given: lambda state: [0.5] * 4)
    with pytest.raises(AssertionError, match="cvxpy and the MPC differ by"):
        mpc_peers.mpc_ratios()
