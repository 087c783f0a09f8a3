"""The exported MPC, built by gcc, beside the simulated one."""

import io
import math
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bench
from bench.tools.export import predictive
from bench.tools.export.languages.c import C
from controllers.predictive import active_set
from tests.bench.tools.export.cases import EQUIPMENT, VAT, equipped
from tests.bench.tools.export.targets import Exported, InC
from tests.bench.tools.export.test_files import files_of, replayed, spans_of
from tests.controllers.mpc_cases import KINDS, built_in, heater, published, random_case, two_outputs
from tests.support import changed

MPC = {"type": "mpc"}
NIGHT = {"steps": [[0, 19.9], [40, 17], [80, 20.4]]}
LOOPS = {
    "published": (built_in("room4", step=1), published()),
    "limits": (heater(min=NIGHT), MPC | {"move_limits": {"power": 9.0}, "sees": "disturbance"}),
    "two outputs": (two_outputs(2.6, max=302), MPC),
    "switching": (equipped(VAT, EQUIPMENT["switching"]), MPC),
}


@cache
def loop(name):
    return Exported(*LOOPS[name])


def assert_alike(law):
    (iae, _, us), (exported_iae, _, exported_us) = law.simulated(), law.on(law.target("c"))
    assert np.ptp(us, axis=1).max() > 0.01
    assert exported_iae == pytest.approx(iae, rel=1e-6)
    assert np.abs(exported_us - us).max() < 1e-6


@pytest.mark.sweep(2)
@pytest.mark.parametrize("name", LOOPS)
def test_the_closed_loop_is_the_simulated_one(name):
    assert_alike(loop(name))


def random_loop(seed):
    """Each kind of dynamics, in turn with limits on its moves, its output, both or neither."""
    case, load = random_case(seed, KINDS[seed % len(KINDS)])
    settings = MPC | {"sees": ("feedback", "disturbance")[seed % 3 == 0]}
    if seed % 2:
        settings["move_limits"] = {n: (u["max"] - u["min"]) / 9 for n, u in case["inputs"].items()}
    if seed % 4 > 1:
        case["outputs"]["y"]["max"] = case["outputs"]["y"]["nominal"] + 0.02 * load
    return Exported(case, settings)


def test_an_integrating_plant():
    assert_alike(random_loop(KINDS.index("integrating")))


@pytest.mark.parametrize("name", ["limits", "switching"])
@pytest.mark.parametrize("cause", ["MANUAL", "BAD_SIGNAL", "not a number"])
def test_it_holds_and_returns_as_the_simulation_does_after_manual(name, cause):
    law = loop(name)
    period = law.entry.steps_per_sample * law.case.experiment.step
    start, end = 14 * period, 31 * period
    spell = changed(LOOPS[name][0], manual=[{"start": start, "end": end}])
    case, entry = bench.load_case(spell), law.entry
    statuses = set()

    def meddle(target, now):
        statuses.add(target["STATUS"])
        held = start <= now.time + 1e-9 < end
        if cause != "not a number":
            target[cause] = held
        return math.nan if held else None

    rows = []
    entry.run(case.experiment, lambda _, part: rows.append(part.copy()))
    wanted = np.hstack(rows)[1:] / law.spans[:, None]
    assert np.abs(wanted - law.simulated()[2]).max() > 0.01
    assert np.abs(law.on(law.target("c"), meddle)[2] - wanted).max() < 1e-6
    assert statuses == {0, 1 if cause == "MANUAL" else 2}


def test_at_its_bound_it_holds_the_outputs_and_searches_on():
    files = C(loop("published").frame.code).files()
    bound = active_set.ITERATIONS_PER_VARIABLE * 20
    source, count = re.subn(rf"<= {bound - 1};", "<= 6;", files["it_law.c"])
    assert count == 1
    usual, bounded = InC(files), InC(files | {"it_law.c": source})
    assert usual.step(18.0, 16.5).max() > 0.1
    assert bounded.step(18.0, 16.5).tolist() == [0.0] * 4 and bounded["STATUS"] == 4
    later = [bounded.step(18.0, 16.5) for _ in range(30)]
    assert bounded["STATUS"] == 0 and later[-1].max() > 0.1


def test_the_files_state_the_costs_and_the_code_gives_the_vectors():
    case = changed(heater(duration=60), controllers={"my-mpc": MPC | {"sees": "disturbance"}})
    files = bench.export(case, only=["my-mpc"], format="c")["files"]
    heading = " ".join(files["my_mpc.h"].split())
    assert re.search(r"stops after \d+ iterations", heading) and "PRICE" not in heading
    assert not re.search(r"alloc|while|goto", re.sub(r"/\*.*?\*/", "", files["my_mpc.c"]))
    target, table = InC(files), pd.read_csv(io.StringIO(files["my_mpc-vectors.csv"]))
    stated = int(re.search(r"takes at most ([\d,]+) bytes", heading)[1].replace(",", ""))
    assert 0.99 * stated < len(bytes(target._state)) <= stated
    for row in table.itertuples():
        target["DV_outside"] = row.DV_outside
        wanted = row.water, row.power, row.bypass
        assert target.step(row.SP, row.PV) == pytest.approx(wanted, abs=1e-7)


def test_the_code_gives_the_vectors_if_an_availability_changes_between_two_samples():
    case = equipped(VAT, EQUIPMENT["intermittent"])
    files = files_of(case, MPC | {"sample_time": 3}, format="c")
    assert replayed(InC(files), files, spans_of(case)) < 1e-6


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"format": "st"}, "only as C. Give --format c"),
        ({}, {"bits": 32}, "Give --bits 64"),
        ({"sees": "forecast"}, {}, 'no input for a forecast. Set sees = "disturbance"'),
        ({"type": "sequenced-mpc"}, {}, 'runs a search.*type = "mpc"'),
        ({"control_horizon": 30}, {}, "the limit is 10,000. Give a shorter control_horizon"),
    ],
)
def test_what_cannot_be_exported_is_refused(monkeypatch, settings, options, message):
    monkeypatch.setattr(predictive, "MOST_NUMBERS", 10_000)
    case = changed(heater(), controllers={"it": MPC | settings})
    with pytest.raises(bench.InputError, match=message):
        bench.export(case, only=["it"], **{"format": "c"} | options)
