"""Corners of the design rules, against Skogestad's paper and python-control."""

import control
import numpy as np
import pytest

from controllers.design.half_rule import half_rule
from controllers.design.margins import margins
from controllers.design.simc import common_integral_time, simc
from plants.dynamics.effect import Effect


# Rules T1, T1a and T1b of Skogestad, J. Process Control 13 (2003), for a lead above every lag.
@pytest.mark.parametrize(("delay", "factor"), [(0.5, 6 / 2), (4, 6 / 4), (9, 1)])
def test_a_lead_above_its_lag_becomes_gain(delay, factor):
    model = half_rule(Effect.from_lags(1.5, [2], [6], delay=delay).path)
    assert (model.gain, model.delay) == pytest.approx((1.5 * factor, delay))


def test_the_phase_margin_is_the_least_of_several_crossings():
    numerator, denominator, gain, integral_time = [2], [4, 0.3, 1], 0.2, 9
    controller = gain * control.tf([integral_time, 1], [integral_time, 0])
    loop = controller * control.tf(numerator, denominator)
    phases = control.stability_margins(loop, returnall=True)[1]
    assert len(phases) == 3
    found = margins(Effect.from_polynomials(numerator, denominator).path, gain, integral_time)
    assert found.phase_margin == pytest.approx(phases.min(), abs=0.2)


def test_a_crossing_at_which_the_loop_leads_gives_no_negative_phase_margin():
    numerator, denominator, gain, integral_time = [14, 2], [4, 1.2, 1], 0.2, 9
    controller = gain * control.tf([integral_time, 1], [integral_time, 0])
    loop = controller * control.tf(numerator, denominator)
    phases = control.stability_margins(loop, returnall=True)[1]
    found = margins(Effect.from_polynomials(numerator, denominator).path, gain, integral_time)
    assert found.stable and phases.min() < -90
    assert found.phase_margin == pytest.approx(control.stability_margins(loop)[1], abs=0.2)


def test_the_common_integral_time_leaves_the_slow_loop_robust():
    paths = [Effect.from_lags(2, [3], delay=0.5).path, Effect.from_lags(0.7, [90], delay=6).path]
    tunings = [simc(half_rule(path), path.delay) for path in paths]
    time = common_integral_time(paths, tunings, 0.01)
    s = 1j * np.geomspace(1e-3, 5, 3000)
    loop = tunings[1].gain * (1 + 1 / (time * s)) * 0.7 * np.exp(-6 * s) / (90 * s + 1)
    assert 1.75 < 1 / np.abs(1 + loop).min() <= 2
