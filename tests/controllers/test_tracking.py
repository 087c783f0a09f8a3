"""Split range with anti-windup by tracking."""

import numpy as np
import pytest

from tests.support import tank, trace

# The signal of Guideline 36's loop, from -1 to 1, at these seconds. It is the reference result for
# SupplySignals in lbl-srg/modelica-buildings, at commit f6e4040.
SECONDS = [0, 360, 720, 3528, 3672, 3960, 4320, 4680, 5040, 5400, 5760, 6120, 6336]
SIGNAL = [0.45, 0.71025, 0.966, 1, 0.59373, 0.42957, 0.22032, 0.00657]
SIGNAL += [-0.21168, -0.43443, -0.66168, -0.89343, -1]


def test_guideline_36s_valves_follow_the_reference():
    signals = trace("guideline36", "g36")[1]
    for name, way in (("u:cool", 1), ("u:heat", -1)):
        reference = np.clip((way * np.array(SIGNAL) - 0.25) / 0.75, 0, 1)
        valve = np.interp(SECONDS, signals["time"], signals[name])
        assert valve == pytest.approx(reference, abs=0.002)


@pytest.mark.parametrize("tracking_time", [2, 5])
def test_a_saturated_integral_settles_where_the_tracking_balances_the_error(tracking_time):
    """v then lies Kc e T / τI beyond its limit, which shows when the error falls."""
    setpoint = {"steps": [[0, 53], [180, 50.5]]}  # the heater reaches 50
    case = tank(outputs__T__setpoint=setpoint, disturbances__load__value=5)
    tuning = {"heat": {"gain": 6, "integral_time": 7}}
    table = {"type": "split-range", "tuning": tuning, "integral_time": 7}
    signals = trace(case, table | {"tracking_time": tracking_time})[1]
    after = signals["u:heat"][np.searchsorted(signals["time"], 180)]
    assert after == pytest.approx(50 + 6 * (3 * tracking_time / 7 - 2.5), abs=1e-6)
