"""What exported code meets in months of service: dropouts of a signal, and large counts."""

import math
from functools import cache

import numpy as np
import pytest

from splitbench import CompiledController, Record, inlined
from tests.bench.tools.export.targets import LANGUAGES, Exported
from tests.support import Nothing, tank

EFFECT = {"T": {"gain": 0.4, "lag": 3, "delay": 9}}
DELAYED = {
    "time_unit": "min",
    "duration": 300,
    "step": 0.25,
    "outputs": {"T": {"nominal": 40, "setpoint": {"steps": [[10, 44], [150, 39]]}}},
    "inputs": {"heat": {"min": 0, "max": 50, "nominal": 10, "effect": EFFECT}},
}
PREDICTING = {
    "smith": {"type": "split-range", "smith_predictor": True},
    "mpc": {"type": "mpc", "sample_time": 1},
}


@cache
def loop(name):
    return Exported(DELAYED, PREDICTING[name])


@pytest.mark.parametrize(("name", "every"), [("smith", 2), ("smith", 7), ("mpc", 7)])
def test_brief_dropouts_hold_the_outputs_and_cost_little(name, every):
    law = loop(name)
    steps = law.entry.steps_per_sample

    def drop(_, now):
        return math.nan if round(now.time / DELAYED["step"] / steps) % every == 1 else None

    iae, _, us = law.on(law.target("c"), drop)
    assert not np.diff(us[0, ::steps])[::every].any()
    assert iae == pytest.approx(law.simulated()[0], rel=0.04)


def test_nothing_is_bridged_before_the_first_sound_reading():
    target = loop("smith").target("c")
    for reading in (math.nan, math.nan, 25.0):
        assert target.step(40.0, reading) == pytest.approx([10.0])


class Count(Record):
    ticks: int


@inlined
def entry(values, index):
    return values[index]


class Counting(CompiledController):
    def reset(self):
        self.parameters, self.state = Nothing(), Count(2**31 - 4)

    @staticmethod
    def law(p, s, y, r, d, u):
        s.ticks += int(entry(y, int(r[0])))
        u[0] = s.ticks / 2e8


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_users_counter_passes_32_bits_and_a_helpers_index_is_checked(language):
    target = Exported(tank(), Counting).target(language)
    for sample in range(1, 4):
        assert target.step(0.0, 3.5)[0] == pytest.approx((2**31 - 4 + 3 * sample) / 2e8, rel=1e-12)
    target.step(1.0, 3.5)
    assert target["STATUS"] == 2


def test_a_pwm_keeps_its_pulses_when_its_clock_starts_again():
    law = Exported(tank(inputs__heat__equipment={"pwm_period": 3}), "mpc")
    steps = round(3 / law.case.experiment.step)
    aged, periods = law.target("c"), 2**23 // steps - 5
    aged["clock_heat"], aged["periods_heat"] = periods * steps, periods
    assert np.array_equal(law.on(aged)[2], law.on(law.target("c"))[2])
    assert aged["clock_heat"] < 2**20
