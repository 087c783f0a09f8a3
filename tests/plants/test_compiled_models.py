"""Users' models are compiled where Numba can take them, and mean what they mean in Python."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import cloudpickle
import control
import numpy as np
import pytest

import bench
from plants.jit.compiled import on_first_compilation
from tests.support import entry_of

PARAMS = {"area": 2.5, "valve": {"size": 0.06}, "shape": [0, 1.0]}
DRAIN = 1.5


def outflow(level, drain):
    return drain * math.sqrt(level)


def typical(t, x, u, params):
    (area,) = map(params.get, ["area"])
    opening = np.clip(u[0], 0, 100) * params["valve"]["size"] * params["shape"][1]
    return [(opening - outflow(x[0], params.get("drain", DRAIN))) / params.get("area", area)]


@dataclass
class Tank:
    area: float

    def outflow(self, level):
        return outflow(level, DRAIN)

    def rates(self, t, x, u, params):
        return (0.06 * u[0] - self.outflow(x[0])) / self.area


def edits_arrays(t, x, u, params, area=1.0):
    u[0] *= 0.06
    x[0] = outflow(x[0], DRAIN)
    return ((u[0] - x[0]) / area,)


def edits_everything(t, x, u, params):
    params["area"] *= 2
    return edits_arrays(t, x, u, params, params["area"] / 2)


def case_of(rates, setpoint=6.0, **plant):
    model = control.nlsys(rates, None, inputs="valve", outputs="level", states=1, params=PARAMS)
    return {
        "time_unit": "min",
        "duration": 40,
        "step": 0.2,
        "plant": {"model": model, "initial_state": [4], "delays": {"valve": 0.5}, **plant},
        "outputs": {"level": {"nominal": 4, "setpoint": {"steps": [[2, setpoint]]}}},
        "inputs": {"valve": {"min": 0, "max": 100, "nominal": 50}},
    }


def scored(case, label="split-range"):
    case, entry = entry_of(case, label)
    return entry.row(case.experiment, entry.run(case.experiment)), case.experiment.plant.notes


def in_python(rates):
    """Numba does not know `open`."""
    return lambda *arguments: rates(*arguments) if open else None


@pytest.fixture(scope="module")
def reference():
    row, (note,) = scored(case_of(in_python(typical)))
    assert "runs in Python" in note
    assert "'open'" in note
    return row


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "rates", [typical, Tank(2.5).rates, partial(edits_arrays, area=2.5), edits_everything]
)
def test_every_form_of_one_model_gets_the_same_scores(rates, reference):
    row, notes = scored(case_of(rates))
    assert bool(notes) == (rates is edits_everything)
    for score in ("iae", "ise", "input_travel"):
        assert row[score] == pytest.approx(reference[score], rel=1e-8)
    assert PARAMS["area"] == 2.5


@pytest.mark.parametrize("name", ["mixer", "cooler", "column", "ventilated-room"])
def test_the_built_in_models_compile(name):
    assert bench.load_case(name).experiment.plant.notes == []


def test_a_model_that_numba_reads_otherwise_is_not_trusted(reference):
    large = 2**40  # in Numba its square overflows

    def rates(t, x, u, params):
        return (0.06 * u[0] - outflow(x[0], 3 * (large * large) / 2.0**81)) / 2.5

    row, (note,) = scored(case_of(rates))
    assert "other values" in note
    assert row["iae"] == pytest.approx(reference["iae"], rel=1e-8)


def test_a_changed_global_is_not_missed(monkeypatch, reference):
    case, entry = entry_of(case_of(typical), "split-range")
    entry.run(case.experiment)
    monkeypatch.setitem(globals(), "DRAIN", 1.7)
    iae = entry.row(case.experiment, entry.run(case.experiment))["iae"]
    assert iae > 1.1 * reference["iae"]


def test_a_changed_value_that_acts_only_far_from_rest_is_not_missed():
    spill = {"rate": 0.0}

    def rates(t, x, u, params):
        return typical(t, x, u, params)[0] - spill["rate"] * max(x[0] - 4.4, 0.0)

    case, entry = entry_of(case_of(rates), "split-range")
    before = entry.row(case.experiment, entry.run(case.experiment))["iae"]
    spill["rate"] = 0.4
    assert entry.row(case.experiment, entry.run(case.experiment))["iae"] > 1.05 * before
    assert not case.experiment.plant.notes


@pytest.mark.slow
def test_only_what_the_cache_keeps_is_announced_as_compiling(reference):
    def rates(drain, t, x, u, params):
        return np.clip(0.06 * u[0] - drain * np.sqrt(np.abs(x)), -9, 9)

    def notes_on_compiling():
        return bench.load_case(case_of(partial(rates, DRAIN))).experiment.plant.notes

    notes_on_compiling()  # our own kernels may not be in the cache yet
    announced = []
    on_first_compilation(lambda: announced.append(True))
    assert (notes_on_compiling(), announced) == ([], [])


def test_a_model_that_raises_is_a_failed_row_with_its_message():
    def rates(t, x, u, params):
        if x[0] > 5:
            raise ValueError("the tank overflows")
        return (0.06 * u[0] - outflow(x[0], DRAIN)) / 2.5

    row, notes = scored(case_of(rates))
    assert (row["status"], notes) == ("diverged", [])
    assert "ValueError: the tank overflows (test_compiled_models.py, line" in row["message"]


def test_ctrl_c_inside_a_model_stops_the_run():
    def rates(t, x, u, params):
        if t > interrupted_at:
            raise KeyboardInterrupt
        return typical(t, x, u, params)

    interrupted_at = math.inf
    case, entry = entry_of(case_of(in_python(rates)), "split-range")
    assert case.experiment.plant.notes
    interrupted_at = 10
    with pytest.raises(KeyboardInterrupt):
        entry.run(case.experiment)


@pytest.mark.slow
def test_stiff_runs_on_threads_give_the_bytes_of_a_run_alone():
    def rates(t, x, u, params):
        return (1e6 * (0.08 * u[0] - x[0]),)

    case, entry = entry_of(case_of(in_python(rates)) | {"duration": 8}, "split-range")
    parcel = cloudpickle.dumps((case.experiment, entry))

    def iae(_):
        experiment, own = cloudpickle.loads(parcel)
        return own.row(experiment, own.run(experiment))["iae"]

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(iae, range(3))) == {iae(0)}


def test_a_model_that_scales_its_input_in_place_scores_as_one_that_copies():
    def rates(t, x, u, params):
        u[0] = u[0] / 100
        return (4 * u[0] - x[0]) / 5

    def copying(t, x, u, params):
        return (4 * u[0] / 100 - x[0]) / 5

    def iae(model):
        case = case_of(model, 3, initial_state=[0], delays={}) | {"duration": 60, "step": 0.1}
        case["outputs"]["level"] = {"nominal": 2, "setpoint": {"steps": [[5, 3]]}}
        return scored(case)[0]["iae"]

    assert iae(rates) == pytest.approx(iae(copying), rel=1e-8)
