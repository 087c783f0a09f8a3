"""A user's settings of every type, and what a law without `resume` or `retune` does."""

import re
from functools import cache
from typing import Annotated

import numpy as np
import pytest

import splitbench
from bench.tools.export.languages.c import C
from splitbench import CompiledController, Record, Setting, SettingError, clip
from tests.bench.tools.export.targets import LANGUAGES, Exported
from tests.bench.tools.export.test_live import Adjusted
from tests.bench.tools.export.test_translation import example
from tests.support import tank


class Loop(Record):
    gain: Annotated[float, Setting("Kc")]


class Tuning(Record):
    fast: Loop
    slow: Loop
    factors: list[Annotated[float, Setting("Factor")]]
    pick: Annotated[int, Setting("Pick", sign="any", low=-2, high=1)]
    integrates: Annotated[bool, Setting("Enable")]
    time: Annotated[float, Setting("Ti")]
    dt: float


class Memory(Record):
    integral: float


class Plain(CompiledController):
    def __init__(self, problem):
        super().__init__(problem)
        self.parameters = Tuning(Loop(3), Loop(3), [0.8, 1.3], 1, True, 9, problem.sample_time)

    def reset(self):
        self.state = Memory(20.0)

    @staticmethod
    def law(p, s, y, r, d, u):
        e = r[0] - y[0]
        u[0] = clip(p.fast.gain * p.factors[p.pick] * e + s.integral, 0.0, 50.0)
        if p.integrates:
            s.integral += p.slow.gain * p.dt / p.time * e


@cache
def plain():
    return Exported(tank(), {"type": Plain})


def test_each_setting_has_a_name_of_its_own():
    settings = plain().entry.controller.live_settings()
    assert [*settings][:-1] == [
        "Kc_fast",
        "Kc_slow",
        "Factor_0",
        "Factor_1",
        "Pick",
        "Enable",
        "Ti",
    ]
    sheet = splitbench.design_sheet(tank(), controllers={"mine": Plain}, only=["mine"])
    assert "Enable" in str(sheet)


@pytest.mark.parametrize("language", LANGUAGES)
def test_settings_of_every_type_change_as_in_the_simulation(language):
    law = plain()
    changes = {25.0: {"Pick": -2}, 40.0: {"Enable": False}, 70.0: {"Enable": True, "Factor_0": 2.0}}
    changes |= {90 + n / 4: {"Kc_fast": 2 + n / 50} for n in range(40)}

    def engineer(target, now):
        for name, value in changes.get(now.time, {}).items():
            target[name] = value

    wanted = law.run(Adjusted(law.entry.controller, changes))[2]
    assert np.abs(wanted - law.simulated()[2]).max() > 0.01
    assert np.abs(law.on(law.target(language), engineer)[2] - wanted).max() < 1e-9


def test_an_int_takes_only_whole_numbers():
    with pytest.raises(SettingError, match="not a whole number"):
        plain().entry.controller.reset()
        plain().entry.controller.adjust(None, Pick=0.5)


def test_without_retune_a_new_gain_is_no_bump_and_a_moving_one_still_controls():
    target = plain().target("c")
    before = target.step(42.0, 40.0)
    target["Kc_fast"] = 6.0
    us = [before[0], *(target.step(42.0, 40.0)[0] for _ in range(10))]
    assert us[1] == pytest.approx(us[0])
    assert np.diff(us).max() < 0.5  # the bump would be 7.8
    for n in range(10):
        target["Kc_fast"] = 6.0 + 1e-6 * (n + 1)
        last = target.step(42.0, 40.0)[0]
    assert last > us[-1] + 1


def test_a_setting_that_cannot_be_zero_is_not_tested_for_it_and_c_keeps_the_laws_names():
    source = C(plain().frame.code).files()["it_law.c"]
    assert not re.search(r"Ti [=!]= 0|\bx_", source)
    assert "s->integral = s->integral + s->Kc_slow * Dt / s->Ti * e;" in source


def test_a_state_that_nothing_resumes_is_warned_of():
    written = splitbench.export(tank(), controllers={"mine": Plain}, only=["mine"])
    assert any("mine has no `resume`" in text for text in written["warnings"])
    assert "has no `resume`" in written["files"]["mine.st"]


@pytest.mark.parametrize("reading", [0.0, 38.0, 90.0])
def test_the_manuals_law_resumes_with_no_bump_at_any_error(reading, tmp_path):
    (tmp_path / "demand.py").write_text(example("how-to/compiled-law.md", "demand.py"))
    law = Exported(tank(), {"type": str(tmp_path / "demand.py"), "integral_time": 100.0})
    target = law.target("c")
    target["MANUAL"], target["MAN_heat"] = True, 25.0
    target.step(40.0, reading)
    target["MANUAL"] = False
    us = np.array([target.step(40.0, reading)[0] for _ in range(4)])
    assert us[0] == pytest.approx(25.0)
    assert np.diff(us) == pytest.approx(us[3] - us[2], rel=1e-6)
    assert not law.frame.resumes_blindly
