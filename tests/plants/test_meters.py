"""States that no output depends on need not come to rest."""

import control
import pytest

from bench.case.case import load_case
from bench.errors import InputError
from tests.support import trace

ROOM = {
    "time_unit": "min",
    "duration": 40,
    "step": 0.5,
    "outputs": {"T": {"nominal": 20, "setpoint": {"steps": [[5, 22], [20, 8]]}}},
    "inputs": {"heat": {"min": 0, "max": 1, "nominal": 0.5}, "cool": {"min": 0, "max": 1}},
}


def room(others, count, cooling=lambda x: 10.0):
    """`others` gives the rates of further states. An interconnection is not compiled."""

    def rates(t, x, u, params):
        return [(10 + 20 * u[0] - cooling(x) * u[1] - x[0]) / 7, *others(x, u)]

    model = control.nlsys(
        rates, lambda t, x, u, params: x[0], inputs=2, outputs=1, states=1 + count
    )
    return ROOM | {
        "plant": {"model": control.series(control.ss([], [], [], [[1, 0], [0, 1]]), model)}
    }


@pytest.mark.parametrize(
    ("others", "count"),
    [
        pytest.param(lambda x, u: [2000 * u[0]], 1, id="energy"),
        pytest.param(lambda x, u: [x[0] - 15], 1, id="degree-hours"),
        pytest.param(lambda x, u: [1.0, (x[1] - x[2]) / 3], 2, id="a filtered clock"),
        pytest.param(lambda x, u: [u[0] + x[2] - x[1], x[1] - x[2]], 2, id="two filling tanks"),
        pytest.param(lambda x, u: [u[1] + 0.02 * x[1]], 1, id="a cost with interest"),
    ],
)
def test_an_unseen_state_changes_neither_the_model_nor_the_score(others, count):
    case = load_case(room(others, count))
    assert [path.gain for path in case.problem.paths] == pytest.approx([20, -10])
    assert case.problem.plant.linear.blocks[0].A.ravel() == pytest.approx([-1 / 7])
    effects = {"heat": 20, "cool": -10}
    inputs = {
        name: table | {"effect": {"T": {"gain": effects[name], "lag": 7}}}
        for name, table in ROOM["inputs"].items()
    }
    expected = trace(ROOM | {"inputs": inputs}, "split-range")[0]["iae"]
    assert trace(case, "split-range")[0]["iae"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_nonlinear_mpc_scores_the_same_with_a_meter():
    metered, plain = room(lambda x, u: [2000 * u[0]], 1), room(lambda x, u: [], 0)
    scores = [trace(case, {"type": "nonlinear-mpc"})[0]["iae"] for case in (metered, plain)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-3)


def test_beside_a_meter_an_unseen_state_still_rests_if_it_can():
    """It may come to matter further from rest."""
    case = load_case(room(lambda x, u: [(60 * u[0] - x[1]) / 4, x[1]], 2))
    assert case.experiment.plant.rest.state == pytest.approx([20, 30, 0])


def test_a_store_that_only_an_idle_input_draws_on_must_rest():
    with pytest.raises(InputError, match="no steady state"):
        load_case(room(lambda x, u: [u[0]], 1, cooling=lambda x: 10 + x[1]))
