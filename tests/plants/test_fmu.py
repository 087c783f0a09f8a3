"""FMUs, against the same plant as a case, against formulas, and in the studies."""

import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import splitbench
from bench.case.case import load_case
from bench.errors import InputError
from bench.studies.checkpoints import checkpoint_folder
from bench.studies.robustness import drawn
from plants.dynamics.mismatch import Mismatch
from plants.fmu import archive, step_tests
from plants.fmu.step_tests import fitted
from tests.plants.tank_fmu import Idle, build_tank
from tests.support import TANK, changed, entry_of, tank, trace

pytest.importorskip("fmpy")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("gcc"), reason="building an FMU needs gcc"),
]

ALL = pytest.mark.parametrize(
    ("version", "exchange"), [(2, True), (2, False), (3, True), (3, False)]
)
BOTH = pytest.mark.parametrize("exchange", [True, False])
ONLY = ["split-range"]


@pytest.fixture
def fmu_case(tmp_path):
    """The tank of tests/support.py, with an FMU in place of its effects."""

    def make(version=2, exchange=True, quirks=(), **changes):
        path = build_tank(tmp_path / "tank.fmu", version, exchange=exchange, quirks=quirks)
        delays = {"heat": 1.3, "cool": 2, "load": 3}
        case = tank(
            inputs__heat__effect=None,
            inputs__cool__effect=None,
            disturbances__load__effect=None,
            plant={"fmu": str(path), "variables": {"T": "tank.T"}, "delays": delays},
        )
        return changed(case, **changes)

    return make


def iae(case, controller="split-range"):
    return trace(case, controller)[0]["iae"]


def remarks(result, kind):
    return " ".join(result.run["cases"][0][kind])


def held(case, sources, step, n_steps):
    run = load_case(case).experiment.plant.sampled(step)
    return np.array([run.advance(np.array(sources, float))[0] for _ in range(n_steps)])


@ALL
def test_it_scores_as_the_same_plant_as_a_case(fmu_case, version, exchange):
    case = load_case(fmu_case(version, exchange))
    assert ("linearisation" if exchange else "step tests") in case.experiment.plant.notes[0]
    assert not case.warnings
    for controller in ("baton-reset", "mpc"):
        assert iae(case, controller) == pytest.approx(iae(TANK, controller), rel=1e-5)


@BOTH
def test_without_a_step_it_gets_the_grid_of_the_case(fmu_case, exchange):
    case = load_case(fmu_case(3, exchange, step=None))
    assert iae(case) == pytest.approx(iae(tank(step=None)), rel=1e-4)


@BOTH
def test_plant_errors_act_as_on_the_case(fmu_case, exchange):
    errors = Mismatch(np.array([1.2, 0.9, 1.1]), np.full(3, 0.8), np.array([1.15, 0.7, 1.0]))
    run = load_case(fmu_case(2, exchange)).experiment.plant.perturbed(errors).sampled(0.25)
    moves = np.array([10.0, 1.0, 4.0])
    exact = load_case(TANK).experiment.plant.perturbed(errors)
    expected = exact.respond(0.25, np.outer(moves, np.ones(101)))[0, 1:]
    assert run.hold(moves, 100)[:, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("version", [2, 3])
def test_state_events_come_at_their_times(fmu_case, version):
    """The heater aims at 10 above rest, trips at 5, and comes back at 4."""
    case = fmu_case(version, plant__parameters={"trip": 45}, plant__delays={})
    times = 0.7 * np.arange(1, 41)
    first, down, up = 8 * np.log([2, 5 / 4, 6 / 5])
    phase = (times - first) % (down + up)
    cycle = np.where(phase < down, 5 * np.exp(-phase / 8), 10 - 6 * np.exp((down - phase) / 8))
    expected = 40 + np.where(times < first, 10 - 10 * np.exp(-times / 8), cycle)
    assert held(case, [50, 0, 5], 0.7, 40) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("quirks", [(), ("DISCRETE",)])
def test_time_events_come_at_their_times_and_reach_the_designs(fmu_case, quirks):
    """The FMU first samples a new command after 100 s, which no linearisation shows."""
    case = load_case(fmu_case(3, True, quirks, plant__parameters={"period": 100}, plant__delays={}))
    times = np.maximum(0.7 * np.arange(1, 21) - 100 / 60, 0)
    assert held(case, [50, 0, 5], 0.7, 20) == pytest.approx(50 - 10 * np.exp(-times / 8), abs=1e-6)
    path = case.problem.paths[0]
    assert (path.gain, path.delay) == pytest.approx((0.2, 100 / 60), rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "path"),
    [
        (lambda t: 3.0 * (t > 0), (3, 0, [])),
        (lambda t: 0.2 * t, (0.2, 1, [])),
        (lambda t: -0.2 * (t + 6 * np.expm1(-t / 6)), (-0.2, 1, [6])),
        (lambda t: 2 - 2.5 * np.exp(-t / 30) + 0.5 * np.exp(-t / 6), (2, 0, [6, 30])),
    ],
)
def test_step_responses_give_their_models(shape, path):
    found = fitted(shape(np.maximum(0.25 * np.arange(4000) - 2, 0)), 0.25).path
    assert (found.gain, found.integrators) == pytest.approx(path[:2], rel=1e-3)
    assert sorted(-1 / found.poles.real) == pytest.approx(path[2], rel=0.01)
    assert found.delay == pytest.approx(2, abs=0.02)


def test_a_poor_fit_is_warned_of(fmu_case):
    """At this step, Euler's method makes the load's effect ring."""
    case = fmu_case(3, False, ("OWN_STEP",), plant__parameters={"euler": 1, "fast": 70})
    case["plant"]["delays"] = {}
    assert "misses the response of T to a step in load" in load_case(case).warnings[0]


def test_a_limit_that_is_never_reached_does_not_size_the_tests(fmu_case):
    """A step of a thousandth of this range would make the tank boil."""
    case = load_case(fmu_case(inputs__heat__max=1e7, plant__parameters={"limit": 60}))
    assert (case.problem.paths[0].gain, case.warnings) == (pytest.approx(0.2), ())


def test_a_stiff_fmu_is_integrated(fmu_case):
    stiff = iae(fmu_case(plant__parameters={"fast": 1e6}))
    effect = {"T": {"gain": 0.5, "lag": 9e-6, "delay": 3}}
    assert stiff == pytest.approx(iae(tank(disturbances__load__effect=effect)), rel=1e-5)


@BOTH
def test_it_is_brought_to_rest_from_other_start_values(fmu_case, exchange):
    case = load_case(fmu_case(2, exchange, plant__parameters={"x0": 7}))
    assert ("held for" in case.experiment.plant.notes[0]) != exchange
    assert iae(case) == pytest.approx(iae(TANK), rel=1e-3)


@BOTH
def test_a_run_goes_on_from_its_warm_up(fmu_case, exchange):
    case = load_case(fmu_case(3, exchange, plant__parameters={"x0": 7}, plant__warm_up=6))
    assert ("linearisation" in case.experiment.plant.notes[0]) == exchange
    signals = trace(case, Idle)[1]
    assert signals["y:T"][:40] == pytest.approx(40 + 7 * np.exp(-(6 + signals["time"][:40]) / 8))


def test_one_that_only_starts_at_its_nominal_output_is_warned_of(fmu_case):
    case = fmu_case(2, False, plant__parameters={"x0": 2}, outputs__T__nominal=42)
    assert "T moves by 2." in load_case(case).warnings[0]


@pytest.mark.parametrize("euler", [0, 1])
def test_a_crude_method_is_called_often_enough(fmu_case, euler):
    result = splitbench.run(fmu_case(2, False, plant__parameters={"euler": euler}), only=ONLY)
    assert result.metrics["iae"].item() == pytest.approx(iae(TANK), rel=1e-3)
    assert ("called at least every" in remarks(result, "notes")) == bool(euler)
    assert "depend on the step" not in remarks(result, "warnings")


def test_a_score_that_still_depends_on_the_step_says_so(fmu_case, monkeypatch):
    monkeypatch.setattr(step_tests, "MOST_CALLS", 1)
    result = splitbench.run(fmu_case(2, False, plant__parameters={"euler": 1}), only=ONLY)
    assert "scores depend on the step" in remarks(result, "warnings")


@ALL
def test_a_failure_is_a_row_with_the_fmus_words(fmu_case, version, exchange):
    case, entry = entry_of(fmu_case(version, exchange, plant__parameters={"limit": 42}), *ONLY)
    row = entry.row(case.experiment, entry.run(case.experiment))
    assert row["status"] == "diverged"
    assert "It says: The tank boils." in row["message"]
    signals = trace(TANK, *ONLY)[1]
    boils = signals["time"][np.argmax(signals["y:T"] > 42) - 1]
    assert f"At time {boils:g}," in row["message"]


def test_one_instance_for_each_process_and_a_fixed_step(fmu_case):
    source = fmu_case(2, False, ("ALONE", "RIGID"), plant__delays__heat=1.25)
    case = load_case(source)
    others = [drawn(case, case.experiment, 1, n).plant.sampled(0.25) for n in range(2)]
    assert all(run.hold(np.ones(3), 50).any() for run in others)
    assert iae(case) == pytest.approx(iae(tank(inputs__heat__effect__T__delay=1.25)), rel=1e-5)
    result = splitbench.robustness(case, samples=2, only=ONLY)
    assert result.run["study"]["lag_error"] == 0
    assert "has no lag errors" in remarks(result, "notes")
    for changes, words in [
        ({"step": None}, "Give the case a step"),
        ({"plant__delays__heat": 1.3}, "would split a step"),
        ({"inputs__heat__error": {"lag": 0.1}}, "error.lag cannot act"),
    ]:
        with pytest.raises(InputError, match=words):
            load_case(changed(source, **changes))


def test_ms_is_that_of_the_case(fmu_case):
    from bench.analysis.stability.sensitivity import Sensitivity

    (case, entry), (same, its_entry) = (entry_of(it, *ONLY) for it in (fmu_case(), TANK))
    ours, theirs = (Sensitivity(it.experiment, it.problem) for it in (case, same))
    expected = max(theirs.at(its_entry, load) for load in ours.loads)
    assert 1.2 < ours.worst(entry) == pytest.approx(expected, rel=1e-3)


def test_design_and_tune_say_what_they_used(fmu_case):
    case = load_case(fmu_case(3, False, plant__delays={}, tune={"delay_error": 0.3}, step=1))
    assert "fit to step tests" in " ".join(splitbench.design(case, only=ONLY)["notes"])
    result = splitbench.tune(case, 2, only=ONLY)
    assert set(result.tables["metrics"]["status"]) == {"ok"}
    assert "under the errors in gain." in str(result.run)


def test_workers_give_the_same_samples(fmu_case):
    case = load_case(fmu_case())
    Path(case.definition["plant"]["fmu"]).unlink()
    serial, parallel = (splitbench.robustness(case, samples=3, only=ONLY, jobs=n) for n in (1, 2))
    assert set(serial.tables["samples"]["status"]) == {"ok"}
    assert serial.tables["samples"].equals(parallel.tables["samples"])


def test_a_worker_on_another_machine_unpacks_its_own(fmu_case, monkeypatch):
    case = load_case(fmu_case())
    expected, parcel = iae(case), pickle.dumps(case)
    shutil.rmtree(case.experiment.plant.fmu.archive.folder)
    monkeypatch.setattr(archive, "_folders", {})
    assert iae(pickle.loads(parcel)) == expected


def test_checkpoints_notice_a_changed_file(fmu_case, tmp_path):
    source = fmu_case()
    first, again = (checkpoint_folder(tmp_path, "tune", load_case(source)) for _ in range(2))
    with zipfile.ZipFile(source["plant"]["fmu"], "a") as file:
        file.writestr("resources/table.txt", "1")
    assert first == again != checkpoint_folder(tmp_path, "tune", load_case(source))


def test_the_folder_goes_with_the_process(fmu_case):
    code = "import pathlib, sys, plants.fmu.archive as a\n"
    code += "print(*a.Archive(pathlib.Path(sys.argv[1])).folder.glob('*.xml'))"
    command, root = (
        [sys.executable, "-c", code, fmu_case()["plant"]["fmu"]],
        Path(__file__).parents[2],
    )
    file = Path(subprocess.check_output(command, cwd=root, text=True).strip())
    assert file.name == "modelDescription.xml"
    assert not file.parent.exists()


def test_its_path_is_relative_to_the_case(fmu_case, tmp_path):
    import tomli_w

    (tmp_path / "case.toml").write_text(tomli_w.dumps(fmu_case(plant__fmu="tank.fmu")))
    assert load_case(tmp_path / "case.toml").definition["plant"]["fmu"] == str(
        tmp_path / "tank.fmu"
    )


def test_other_units_and_unfed_inputs_are_pointed_out(fmu_case):
    assert not load_case(fmu_case(outputs__T__unit="°C")).warnings
    case = load_case(fmu_case(outputs__T__unit="K", disturbances=None, plant__delays={}))
    assert "T is in K in the case, and in degC" in case.warnings[0]
    assert "keep their start values: load." in case.experiment.plant.notes[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant__variables": {}}, "no output 'T'.* It has: tank.T."),
        ({"plant__variables__heat": "Heat"}, "Did you mean 'heat'. It has: heat, cool, load."),
        ({"plant__variables__heat": "cool"}, "both feed 'cool'"),
        ({"plant__variables__steam": "heat"}, "there is no signal 'steam'"),
        ({"plant__parameters": {"trap": 1}}, "Did you mean 'trip'"),
        ({"plant__parameters": {"trip": "high"}}, "Give a number"),
        ({"inputs__heat__unit": "kW"}, "heat is in kW in the case, and in W in tank.fmu"),
        ({"plant__initial_state": [0]}, "has 1 value"),
        ({"plant__warm_up": 1e9}, "over 1,000 times the duration"),
        ({"plant__warm_up": 9, "plant__initial_state": [0, 0, 0]}, "Remove one of the two"),
        ({"plant__warm_up": 9, "outputs__T__nominal": 41}, "ends its warm-up at T = 40,"),
        ({"plant__fmu": "none.fmu"}, "is not a file"),
        ({"plant__model": "tank.py:tank"}, "or model, or fmu"),
        ({"outputs__T__nominal": 41}, "rests at T = 40,"),
        ({"outputs__T__nominal": 41, "exchange": False}, "rests at T = 40,"),
        ({"plant__interface": "model-exchange", "exchange": False}, "does not offer model-ex"),
        ({"plant__parameters": {"limit": 0}, "exchange": False}, "The tank boils"),
        ({"plant__delays": {}, "inputs__heat__error": {"delay": 0.2}}, "cannot reach a dead"),
        ({"inputs__heat__effect": {"T": {"gain": 1}}, "plant__delays": {}}, "every effect"),
    ],
)
def test_a_wrong_case_is_refused(fmu_case, changes, words):
    with pytest.raises(InputError, match=words):
        load_case(fmu_case(**changes))


def moved(old, new):
    return lambda files: {name.replace(old, new): data for name, data in files.items()}


def edited(ending, change):
    return lambda files: {n: change(it) if ending in n else it for n, it in files.items()}


@pytest.mark.parametrize(
    ("repack", "words"),
    [
        (moved("binaries/", "binaries/other-"), r"no binary for this platform, \w+-\w+.* other-"),
        (moved("modelD", "tank/modelD"), "Zip the content of tank"),
        (lambda files: files | {"../notes.txt": b""}, "lies outside it"),
        (edited("xml", lambda text: text[:200]), "modelDescription.xml of tank.fmu cannot be read"),
        (edited("xml", lambda text: text.replace(b'"2.0"', b'"1.0"')), "FMI 1.0"),
        (edited("binaries", lambda _: b"text"), "binary of tank.fmu cannot be loaded"),
    ],
)
def test_an_odd_archive_is_refused(fmu_case, repack, words):
    case, folder = fmu_case(), Path.cwd()
    with zipfile.ZipFile(case["plant"]["fmu"]) as file:
        files = repack({name: file.read(name) for name in file.namelist()})
    with zipfile.ZipFile(case["plant"]["fmu"], "w") as file:
        for name, data in files.items():
            file.writestr(name, data)
    with pytest.raises(InputError, match=words):
        load_case(case)
    assert Path.cwd() == folder


def test_a_cut_file_is_refused(fmu_case):
    case = fmu_case()
    path = Path(case["plant"]["fmu"])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="An FMU is a zip file"):
        load_case(case)


def test_a_missing_extra_names_its_command(fmu_case, monkeypatch):
    case = fmu_case()
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r'pip install "splitbench\[fmu\]"'):
        load_case(case)
