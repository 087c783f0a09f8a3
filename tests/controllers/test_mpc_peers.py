"""The peer benchmark compares answers before it reports a time."""

import math

import pytest

from bench.speed import mpc_peers


def test_daqp_from_c_agrees_and_another_answer_is_refused(monkeypatch):
    monkeypatch.setattr(mpc_peers, "ROUNDS", 1)
    with_osqp, compiled = mpc_peers.mpc_ratios()
    assert with_osqp["ours_us"] > with_osqp["peer_us"] > 0  # the step includes the solve
    if math.isnan(compiled["peer_us"]):
        pytest.skip("this build of DAQP hides its C functions")
    recorded = mpc_peers._recorded

    def with_another_move(*given):
        record = recorded(*given)
        record.moves[95] += 1e-4
        return record

    monkeypatch.setattr(mpc_peers, "_recorded", with_another_move)
    with pytest.raises(AssertionError, match="DAQP and the MPC differ by"):
        mpc_peers.mpc_ratios()
