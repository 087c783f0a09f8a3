"""Users' laws and models that do what their authors may not have meant."""

import control
import numpy as np
import pytest

import splitbench
from splitbench import CompiledController, Record
from tests.support import TANK, tank

GAIN = 6.0


class Gains(Record):
    gain: float


class Proportional(CompiledController):
    def __init__(self, problem):
        super().__init__(problem)
        self.parameters = Gains(GAIN)

    def reset(self):
        self.state = Gains(0.0)

    @staticmethod
    def law(p, state, y, r, d, u):
        u[0] = max(p.gain * (r[0] - y[0]), 0.0)


def with_law(law):
    return type("Variant", (Proportional,), {"law": staticmethod(law)})


def row_of(controller, case=TANK):
    return splitbench.run(case, controllers={"it": controller}, only="it").metrics.iloc[0]


def test_a_law_that_edits_its_setpoints_spoils_no_later_sample():
    def law(p, state, y, r, d, u):
        r[0] -= y[0]
        u[0] = max(p.gain * r[0], 0.0)

    assert row_of(with_law(law))["iae"] == row_of(Proportional)["iae"]


def test_a_law_that_edits_its_parameters_spoils_no_later_run():
    def law(p, state, y, r, d, u):
        p.gain *= 0.999
        u[0] = max(p.gain * (r[0] - y[0]), 0.0)

    certain = tank(uncertainty=dict.fromkeys(("gain", "lag", "delay", "noise"), 0))
    result = splitbench.robustness(certain, 3, controllers={"it": with_law(law)}, only="it")
    assert result.tables["samples"]["iae"].nunique() == 1


def test_a_law_reads_a_global_as_it_is_now(monkeypatch):
    def law(p, state, y, r, d, u):
        u[0] = max(GAIN * (r[0] - y[0]), 0.0)

    controller = with_law(law)
    first = row_of(controller)["iae"]
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    assert row_of(controller)["iae"] == row_of(Proportional)["iae"] != first


def test_a_law_need_not_call_the_init_of_its_parent():
    class Orphan(Proportional):
        def __init__(self, problem):
            self.parameters = Gains(GAIN)

    assert row_of(Orphan)["iae"] == row_of(Proportional)["iae"]


def test_resume_runs_though_it_is_not_marked_as_static():
    commands = set()

    class Resuming(Proportional):
        def resume(p, state, y, r, d, u):
            commands.add(u[0])

    name, u = next(iter(TANK["inputs"].items()))
    spell = {"start": 1.0, "end": 2.0, "inputs": {name: u["max"] / 4}}
    assert row_of(Resuming, tank(manual=[spell]))["status"] == "ok"
    assert commands == {u["max"] / 4}


def test_a_setting_may_be_a_type_of_numpy():
    class Typed(Proportional):
        def __init__(self, problem, kind=np.float32):
            super().__init__(problem)

    assert row_of(Typed)["status"] == "ok"


def test_a_law_that_returns_its_command_is_refused():
    row = row_of(with_law(lambda p, state, y, r, d, u: p.gain * (r[0] - y[0])))
    assert (row["status"], "Write into u" in row["message"]) == ("error", True)


def test_a_name_that_is_also_a_prefix_is_matched():
    def iae(outputs, gains):
        inputs = dict(zip("uv", TANK["inputs"].values(), strict=True))
        system = control.ss([], [], [], [[gain] for gain in gains], outputs=outputs)
        return row_of(system, TANK | {"inputs": inputs})["iae"]

    assert iae(["u_v", "u_u"], [-0.3, 6]) == iae(["u", "v"], [6, -0.3])


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        lambda t, x, p: 2 ** p["e"] if 20 < t < 21 else 0.0,
        lambda t, x, p: 0.5 * (20 < t < 21) * (((x[0] > 1) + (x[0] > 2)) < 2),
    ],
)
def test_a_brief_branch_of_a_model_is_computed_as_python_does(term):
    def iae(extra):
        def rates(t, x, u, params):
            return (u[0] - 0.75 * x[0]) / 3 + extra(t, x, params)

        case = {
            "time_unit": "min",
            "duration": 30,
            "step": 0.1,
            "plant": {"model": control.nlsys(rates, None, inputs=1, states=1, params={"e": -1})},
            "outputs": {"y": {"nominal": 4}},
            "inputs": {"u": {"min": 0, "max": 6, "nominal": 3}},
        }
        return row_of({"type": "split-range"}, case)["iae"]

    assert iae(term) == pytest.approx(iae(lambda t, x, p: 0.5 if 20 < t < 21 else 0.0), rel=1e-5)


def test_a_controller_is_ranked_by_what_it_was_shown():
    class Fickle(splitbench.Controller):
        def reset(self):
            self.sees = "forecast"

        def step(self, now):
            self.sees = "feedback"
            return self.problem.allocate(-now.forecast([now.time + 1])[0].sum())

    assert row_of(Fickle)[["status", "sees"]].tolist() == ["ok", "forecast"]
