"""An FMU as buildings have them: with weather, a meter, few functions, and ways to crash."""

import os
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import splitbench
from bench.analysis.stability.cycles import find_cycle
from bench.analysis.stability.sensitivity import Sensitivity
from bench.case.case import load_case
from bench.errors import InputError
from plants.fmu import host
from tests.plants.tank_fmu import Idle
from tests.support import changed, entry_of, trace

fmpy = pytest.importorskip("fmpy")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("gcc"), reason="building an FMU needs gcc"),
]

ROOM = {
    "time_unit": "min",
    "duration": 120,
    "step": 0.5,
    "controllers": {"pi": {"type": "split-range"}},
    "outputs": {"T": {"nominal": 20, "setpoint": {"steps": [[5, 22], [60, 8]]}}},
    "inputs": {"heat": {"min": 0, "max": 1, "nominal": 0.5}, "cool": {"min": 0, "max": 1}},
}
LAG, DAY = 10, 1440
ABORT, SEGFAULT, EXIT, QUICK_EXIT = range(4)
INITIALISING, ABOVE_21_5, TERMINATING = 1, 2, 3
VARIABLES = [
    ("heat", 'causality="input"', 'start="0.5"'),
    ("cool", 'causality="input"', 'start="0"'),
    ("T", 'causality="output" initial="exact"', 'start="20"'),
    ("energy", 'initial="exact"', 'start="0"'),
    ("der(T)", "", 'derivative="3"'),
    ("der(energy)", "", 'derivative="4"'),
    *(
        (name, 'causality="parameter" variability="fixed"', 'start="0"')
        for name in ("swing", "fault", "fault_at")
    ),
]


def build(folder, *flags):
    listed = "".join(
        f'<ScalarVariable name="{name}" valueReference="{n}" {kind}><Real {real}/></ScalarVariable>'
        for n, (name, kind, real) in enumerate(VARIABLES)
    )
    description = f"""<fmiModelDescription fmiVersion="2.0" modelName="room" guid="room">
        <ModelExchange modelIdentifier="room"/><ModelVariables>{listed}</ModelVariables>
        <ModelStructure><Outputs><Unknown index="3"/></Outputs>
        <Derivatives><Unknown index="5"/><Unknown index="6"/></Derivatives></ModelStructure>
        </fmiModelDescription>"""
    source, library = Path(__file__).with_name("room.c"), folder / "room.so"
    subprocess.run(["gcc", "-shared", "-fPIC", *flags, source, "-o", library, "-lm"], check=True)
    with zipfile.ZipFile(folder / "room.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{fmpy.platform}/room{fmpy.sharedLibraryExtension}")
    return ROOM | {"plant": {"fmu": str(folder / "room.fmu")}}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return build(tmp_path_factory.mktemp("room"))


def failing(room, fault, place):
    return changed(room, plant__parameters={"fault": fault, "fault_at": place})


@pytest.mark.parametrize("swing", [0, 3])
def test_with_a_meter_and_no_optional_function_it_is_linearised(room, swing):
    case = load_case(changed(room, plant__parameters={"swing": swing}))
    assert "linearisation" in case.experiment.plant.notes[0]
    assert [path.gain for path in case.problem.paths] == pytest.approx([20, -10])
    assert case.problem.plant.linear.blocks[0].A.ravel() == pytest.approx([-1 / LAG])


def test_a_function_that_it_needs_and_lacks_is_named(tmp_path):
    with pytest.raises(InputError, match="fmi2GetDerivatives"):
        load_case(build(tmp_path, "-DNO_RATES"))


@pytest.mark.parametrize(
    ("keys", "begins", "starts"),
    [
        ({"start_time": 3.5 * DAY}, 3.5 * DAY, 3.5 * DAY),
        ({"warm_up": 400}, 0, 400),
        ({"start_time": 2000, "warm_up": 15}, 1985, 2000),
    ],
)
def test_the_scenario_starts_at_its_time_after_the_warm_up(room, keys, begins, starts):
    def periodic(time):
        turn = 2j * np.pi / DAY
        return (3 * np.exp(turn * time) / (1 + turn * LAG)).imag

    case = room | {"plant": room["plant"] | {"parameters": {"swing": 3}, **keys}}
    signals = trace(case, Idle)[1]
    time = starts + signals["time"]
    expected = 20 + periodic(time) - periodic(begins) * np.exp((begins - time) / LAG)
    assert signals["y:T"] == pytest.approx(expected, abs=1e-5)


def test_a_warm_up_does_not_hide_a_nominal_value_in_another_unit(room):
    case = changed(room, plant__parameters={"swing": 3}, plant__warm_up=400)
    with pytest.raises(InputError, match=r"ends its warm-up at T = 22\.9"):
        load_case(changed(case, outputs__T__nominal=293))


def test_the_weather_is_no_cycle_and_does_not_change_ms(room):
    found = []
    for swing in (0, 9):
        slow = changed(room, duration=6 * DAY, step=5, plant__delays={"heat": 30, "cool": 30})
        case, entry = entry_of(changed(slow, plant__parameters={"swing": swing}), "pi")
        assert find_cycle(entry, case.experiment, case.problem) is None
        found.append(Sensitivity(case.experiment, case.problem).worst(entry))
    assert 1.5 < found[0] == pytest.approx(found[1], rel=1e-3)


def test_a_crash_as_the_library_loads_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"room\.fmu has crashed or exited \(Abort"):
        load_case(build(tmp_path, "-DAT_LOADING"))


def test_a_crash_at_a_later_instantiation_is_bad_input_and_the_case_still_runs(room, monkeypatch):
    case = load_case(room)
    expected = trace(case, "pi")[0]
    with monkeypatch.context() as patch, pytest.raises(InputError, match="has crashed"):
        patch.setenv("ROOM_HAS_NO_LICENCE", "1")
        splitbench.run(case)
    assert trace(case, "pi")[0]["iae"] == expected["iae"]


@pytest.mark.parametrize(
    ("fault", "place", "command", "words"),
    [
        (QUICK_EXIT, INITIALISING, "design", "(exit status 7)"),
        (SEGFAULT, ABOVE_21_5, "run --out out", "(Segmentation fault"),
        (EXIT, ABOVE_21_5, "robustness --samples 2 --jobs 2 --out out", "(exit status 0)"),
    ],
)
def test_a_crash_gets_a_message_and_status_2(room, cli, fault, place, command, words):
    Path("room.toml").write_text(tomli_w.dumps(failing(room, fault, place)))
    status, printed = cli(*command.split(), "room.toml")
    assert (status, words in printed) == (2, True)
    assert "Its last message was: No licence." in printed


def test_a_crash_in_an_episode_is_bad_input(room):
    pytest.importorskip("gymnasium")
    env = splitbench.environment(failing(room, ABORT, ABOVE_21_5), sample_time=5)
    env.reset()
    # Full heat takes it past 21.5 after 10 ln(10 / 8.5) = 1.6 min.
    with pytest.raises(InputError, match=r"At time 1\.5, room\.fmu has crashed"):
        env.step([1, 0])


def test_a_crash_as_it_is_freed_is_bad_input(room):
    with pytest.raises(InputError, match="has crashed"):
        load_case(failing(room, ABORT, TERMINATING))


def test_runs_share_one_host_and_outlast_ctrl_c(room):
    case = load_case(room)
    before = [idle.process.pid for idle in host._idle]
    os.kill(before[-1], signal.SIGINT)
    assert splitbench.run(case).ok
    assert [idle.process.pid for idle in host._idle] == before
