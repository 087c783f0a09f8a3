"""The sequenced MPC's search, and the settings that a tuning varies."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.controllers.mpc_cases import designed, heater, rerun, run

# In the heater's scales: the bypass shuts to cool, and the water and then the power heat.
CORNERS = np.array([[0, 0, -1], [0, 0, 0], [1, 0, 0], [1, 1, 0]], float)


def least_of_every_choice(H, q):
    root = np.linalg.cholesky(H).T
    costs = []
    for choice in map(np.array, product(range(3), repeat=len(q) // 3)):
        limits = CORNERS[choice].ravel(), CORNERS[choice + 1].ravel() + 1e-12
        costs.append(lsq_linear(root, -np.linalg.solve(root.T, q), limits, "bvls").cost)
    return min(costs)


def test_its_plans_are_as_good_as_the_best_of_every_choice_of_segments():
    case, entry = designed(heater(), type="sequenced-mpc", sample_time=3, horizon=14)
    controller, plans = entry.controller, []
    step, planner = controller.step, controller._law.planner

    def recording(now):
        command = step(now)
        plans.append((planner.situation.posed.copy(), planner.situation.plan.copy()))
        return command

    controller.step = recording
    used = rerun(case, entry).u
    assert (np.ptp(used, axis=0) > 1).all()
    H = planner._begin.record.H
    for q, plan in plans[4::2]:
        gap = plan + np.linalg.solve(H, q)
        assert gap @ H @ gap / 2 == pytest.approx(least_of_every_choice(H, q), rel=0.01, abs=1e-9)


@pytest.mark.parametrize("kind", ["mpc", "sequenced-mpc"])
def test_the_factors_multiply_the_weights(kind):
    factors = {"input_factor": 0.2, "move_factor": 5, "effort_factors": {"power": 3}}
    scaled = run(heater(), type=kind, **factors)
    settings = scaled.controller.settings
    weights = {
        setting: {u: w * factor * (3 if u == "power" else 1) for u, w in settings[setting].items()}
        for setting, factor in (("input_weights", 0.2), ("move_weights", 5))
    }
    given = run(heater(), type=kind, offset_free=True, **weights)
    assert given.u == pytest.approx(scaled.u, abs=1e-6)
    assert np.abs(run(heater(), type=kind).u - scaled.u).max() > 1
    variances = {f"{name}_variance" for name in ("measurement", "input", "disturbance")}
    assert {"horizon", "input_factor", "move_factor", *variances} < set(scaled.controller.tunable)
