"""Laws inside the compiled loop: their failures, Ctrl-C, noise, and the timing of their work."""

import ctypes
import math
import signal

import numpy as np
import pytest

import bench
from bench.loop import timing
from bench.loop.run import CHUNK, Run
from bench.loop.simulate import Outcome
from controllers import CompiledController, Controller, Record
from controllers.core.contract import BoundLaw
from plants.hardware.instruments import Sensor
from plants.hardware.noise import Noise
from tests.support import entry_of, tank, trace


class Numbers(Record):
    values: list[float]


class Guarded(CompiledController):
    def reset(self):
        self.parameters, self.state = Numbers([]), Numbers([0, 0])

    @staticmethod
    def law(p, state, y, r, d, u):
        state = state.values
        state[0] += 1
        state[1] += y[0] - r[0] + u[0]
        if state[0] == 70_001:
            raise ValueError("this law has had enough")
        u[0] = 2 * (r[0] - y[0])


@pytest.mark.slow
def test_a_law_that_raises_late_is_a_failed_row_with_its_message(capfd):
    case, entry = entry_of(tank(step=0.001), {"type": Guarded, "sample_time": 0.002})
    outcome = entry.run(case.experiment)
    assert outcome.status == "error"
    assert outcome.message.startswith("At time 140, ValueError: this law has had enough (test_")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("failures", "status"), [(400, "ok"), (401, "solver")])
def test_a_solver_that_fails_at_most_samples_is_a_failed_row(failures, status):
    class Failing(Controller):
        def step(self, now):
            self.fallbacks = min(self.fallbacks + 1, failures)
            return now.previous

        def reset(self):
            self.fallbacks = 0

    result = bench.run(tank(), controllers={"it": Failing}, only=["it"])
    (row,) = result.metrics.to_dict("records")
    assert (row["status"], row["fallbacks"], result.ok) == (status, failures, status == "ok")
    assert math.isnan(row["iae"]) == (status == "solver")


@pytest.mark.parametrize("every", [1, 50])
def test_ctrl_c_stops_the_compiled_loop_within_a_few_steps(every, request):
    # A shell starts its background jobs with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    case, entry = entry_of(tank(), "split-range")
    run = Run(case.experiment, entry.controller, every)
    # As a law, this function leaves Ctrl-C pending, and runs no Python that would notice.
    press = ctypes.cast(ctypes.pythonapi.PyErr_SetInterrupt, ctypes.c_void_p).value
    run.connect(BoundLaw(press, np.zeros(1), np.zeros(1)))
    run.memory.ys[:] = math.nan
    with pytest.raises(KeyboardInterrupt):
        run.advance(0, 800)
    assert np.isfinite(run.memory.ys).sum() <= 16


@pytest.mark.parametrize("sample_time", [0.25, 1.75])
@pytest.mark.parametrize("lag", [8, [8, 3, 2, 2, 1, 1, 1, 0.5]])
def test_a_sampled_law_meets_its_python_step(sample_time, lag):
    case = tank(inputs__heat__effect__T__lag=lag, outputs__T__sensor={"noise": 0.05, "lag": 1})
    case["outputs"]["T"]["setpoint"] = {"steps": [[10, 40], [150, 44]], "interpolate": True}
    table = {"type": "split-range", "sample_time": sample_time}
    quick, general = (trace(case, table, through_python=how)[1] for how in (False, True))
    assert quick["y:T"] == pytest.approx(general["y:T"], abs=1e-11)


def box_muller(key, number):
    def uniform(counter):
        z = counter * 0x9E3779B97F4A7C15 % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return (((z ^ z >> 31) >> 11) + 1) / 2**53

    first, second = uniform(key + 2 * number), uniform(key + 2 * number + 1)
    return math.sqrt(-2 * math.log(first)) * math.cos(math.tau * second)


@pytest.mark.parametrize(("first", "period"), [(0, 1), (CHUNK, 1), (CHUNK, 7), (5, 3000)])
def test_the_noise_of_a_seed_is_splitmix_through_box_and_muller(first, period):
    noise = Noise([Sensor(), Sensor(noise=0.3, noise_period=period / 2)], 0.5, (4, 9), 4000)
    noise.draw(first, first + 4000)
    key = int(np.random.SeedSequence((4, 9)).generate_state(2, np.uint64)[1])
    expected = [0.3 * box_muller(key, (first + k) // period) for k in range(4000)]
    assert noise.values[1] == pytest.approx(expected, abs=3e-15, rel=0)
    assert not noise.values[0].any()


@pytest.mark.parametrize("log_size", [timing.LOG_SIZE, 100])
def test_the_timed_replay_sees_the_inputs_of_the_real_run(log_size, monkeypatch):
    monkeypatch.setattr(timing, "LOG_SIZE", log_size)
    noisy = tank(outputs__T__sensor={"noise": 0.05})
    case, entry = entry_of(noisy, {"type": Guarded, "sample_time": 0.75})
    entry.run(case.experiment)
    made = []

    def make():
        made.append(Guarded(entry.controller.problem))
        return made[-1]

    assert timing.compute_us(case.experiment, make, 3) > 0
    assert made[-1].state.values.tolist() == entry.controller.state.values.tolist()
    assert len(made) == 1 + (log_size == 100)


def test_a_python_controllers_time_is_the_mean_of_its_steps_after_the_first():
    case, _ = entry_of(tank(), "split-range")
    outcome = Outcome("ok", nanoseconds=[10**9, 10**6, 10**6, 4 * 10**6])
    assert timing.compute_us(case.experiment, None, 1, outcome) == pytest.approx(2000, abs=5)
