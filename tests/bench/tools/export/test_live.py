"""Through manual mode and changes of settings, the exported code does what the simulation does."""

import numpy as np
import pytest

from controllers import Controller, SettingError
from tests.bench.tools.export.cases import BLOCKS, EQUIPMENT, LINE, VAT, equipped
from tests.bench.tools.export.targets import Exported
from tests.bench.tools.export.test_translation import Thrifty
from tests.support import changed, entry_of, tank, trace

SHAPED = {"derivative_time": 0.5, "feedforward": 0.5}
SPLITS = {"brine": [20, 0], "water": [48, 20], "waste": [50, 70], "steam": [65, 100]}
VAT = changed(VAT, duration=200)
SWITCHING = equipped(VAT, EQUIPMENT["switching"])
LOOPS = {
    "split range": (SWITCHING, {"type": "split-range", **SHAPED}),
    "stated splits": (VAT, {"type": "split-range", "splits": SPLITS, "feedforward": True}),
    "baton": (SWITCHING, {"type": "baton", "wait": 0.6, **SHAPED}),
    "back-calculation": (VAT, {"type": "baton", "antiwindup": "back-calculation"}),
    "multi-setpoint": (SWITCHING, {"type": "multi-setpoint", **SHAPED}),
    "valve position": (VAT, {"type": "valve-position"}),
    "standby": (
        equipped(VAT, {"waste": EQUIPMENT["intermittent"]["waste"]}),
        {"type": "valve-position"},
    ),
    "smith": (VAT, {"type": "split-range", "smith_predictor": True, "tracking_time": 5, **SHAPED}),
    "allocation": (SWITCHING, {"type": "allocation", **SHAPED}),
    "thermostat": (VAT, {"type": "thermostat"}),
    "no resume": (tank(), {"type": Thrifty}),
    **{
        name: (LINE, {"type": "structure", "blocks": BLOCKS[name]})
        for name in ("split range inside", "baton inside", "trimmed ratio", "mid and position")
    },
}


class Adjusted(Controller):
    """Runs a controller, and changes its settings at the given times."""

    def __init__(self, controller, changes):
        super().__init__(controller.problem)
        self.inner, self.changes, self.sees = controller, changes, controller.sees

    reads_status = property(lambda self: self.inner.reads_status)

    def reset(self):
        self.inner.reset()

    def take_over(self, now):
        self.inner.take_over(now)

    def step(self, now):
        if now.time in self.changes:
            self.inner.adjust(now, **self.changes[now.time])
        return self.inner.step(now)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", LOOPS)
def test_through_manual_mode_and_new_settings(name):
    source, table = LOOPS[name]
    end, inputs = source["duration"], source["inputs"]
    chosen = {key: u["min"] + 0.3 * (u["max"] - u["min"]) for key, u in inputs.items()}
    spell = {"start": 0.2 * end, "end": 0.3 * end, "inputs": chosen}
    law = Exported(source | {"manual": [spell]}, table)
    settings = law.entry.controller.live_settings()
    free, restarting = (
        {key: one.value * 0.9 for key, one in settings.items() if one.restarts == restarts}
        for restarts in (False, True)
    )
    changes = {0.45 * end: free, 0.6 * end: restarting}

    def operator(target, now):
        target["MANUAL"] = spell["start"] <= now.time < spell["end"]
        for key, value in chosen.items() if target["MANUAL"] else ():
            target[f"MAN_{key}"] = value
        for key, value in changes.get(now.time, {}).items():
            target[key] = value

    wanted = law.run(Adjusted(law.entry.controller, changes))[2]
    unchanged = law.simulated()[2]
    law.case, _ = entry_of(source, table)  # whose operator is ours
    got = law.on(law.target("c"), operator)[2]
    assert np.abs(got - wanted).max() < 1e-9
    first = round(0.45 * end / source["step"])
    assert np.abs(unchanged - wanted)[:, :first].max() < 1e-12  # the compiled loop fades alike
    assert name == "no resume" or np.abs(unchanged - wanted).max() > 1e-3


@pytest.mark.parametrize("kind", ["split-range", "baton", "valve-position"])
def test_a_simulated_return_from_manual_is_no_bump(kind):
    spell = {"start": 30, "end": 60, "inputs": {"heat": 31, "cool": 0}}
    heat = trace(tank(manual=[spell]), {"type": kind})[1]["u:heat"][239:250]
    assert heat[:2] == pytest.approx(31, abs=1e-9)
    moves = np.diff(heat)
    assert moves[1] == pytest.approx(moves[2], rel=0.01) != 0


def test_a_run_starts_from_the_designed_settings_and_bad_ones_are_refused():
    law = Exported(VAT, {"type": "split-range", "splits": SPLITS})
    before = law.simulated()[0]
    assert law.run(Adjusted(law.entry.controller, {5.0: {"Ti": 40.0}}))[0] != before
    assert law.simulated()[0] == before
    seen = []
    law.on(law.target("c"), lambda _, now: seen.append(now), samples=1)
    for values, message in (
        ({"Kp": 1.0}, "Choose from: Kc, Ti"),
        ({"Kc": -1.0}, "Kc = -1 is not between"),
        ({"From_waste": 80.0}, "keep their order"),
    ):
        with pytest.raises(SettingError, match=message):
            law.entry.controller.reset()
            law.entry.controller.adjust(seen[0], **values)
    target = law.target("c")
    target["From_waste"] = 80.0
    target.step(40.0, 39.0)
    assert target["STATUS"] == 3
