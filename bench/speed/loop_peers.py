"""The closed loop on room4 beside python-control and beside a loop fused by hand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from time import thread_time
from typing import Any

import control
import numba
import numpy as np

from bench.case.case import Case, load_case, with_entrants
from bench.case.entry import Entry, design
from bench.loop.experiment import Experiment
from bench.loop.schedule import Schedule
from bench.studies.robustness import drawn, with_noise
from controllers import Controller, Sample
from plants.hardware.noise import Noise
from plants.variables import Array

STEP, FINE_STEP = 0.1, 1e-4
# So that the compiled loops are timed per step, and not by what it costs to call them.
REPEATS = 250

# room4 as the peers see it: AC, CW, HW, EH and the ambient temperature.
GAINS, LAGS = (-5.0, -10.0, 12.0, 8.0, 1.0), (8.0, 15.0, 10.0, 5.0, 15.0)
DELAYS = (20, 30, 30, 10, 60)
POLES = tuple(math.exp(-STEP / lag) for lag in LAGS)
PUSHES = tuple(gain * (1 - pole) for gain, pole in zip(GAINS, POLES, strict=True))
PI_GAINS, PI_TIMES = (-0.4, -0.25, 10 / 72, 0.3125), (8.0, 15.0, 10.0, 5.0)
COMMON_GAIN, COMMON_TIME = 1 / sum(1 / abs(gain) for gain in PI_GAINS), 15.0
SLOPES = tuple(gain / COMMON_GAIN for gain in PI_GAINS)
# Where each input leaves its rest.
REST = -1 / SLOPES[0] - 1 / SLOPES[1]
EDGES = (-1 / SLOPES[0], REST, REST, REST + 1 / SLOPES[2])


def _split_range(integral: float, error: float) -> tuple[float, list[float]]:
    v = COMMON_GAIN * error + integral + REST
    if not ((v > 1 and error > 0) or (v < 0 and error < 0)):
        integral += COMMON_GAIN * STEP / COMMON_TIME * error
    return integral, [
        min(max(a * (v - edge), 0.0), 1.0) for a, edge in zip(SLOPES, EDGES, strict=True)
    ]


class PlainSplitRange(Controller):
    """What a user might write: the very function that python-control is given."""

    def reset(self) -> None:
        self.integral = 0.0

    def step(self, now: Sample) -> list[float]:
        self.integral, inputs = _split_range(self.integral, now.error)
        return inputs


def _interconnected(plant: control.StateSpace, noisy: bool = False) -> control.InputOutputSystem:
    """As python-control's manual builds a loop: a plant, a controller, and `interconnect`."""
    names, noise = ["AC", "CW", "HW", "EH"], ["noise"] if noisy else []
    room = control.ss(plant, inputs=[*names, "ambient"], outputs="T")
    pi = control.nlsys(
        lambda t, x, y, params: _split_range(x[0], -y[0] - y[1] if noisy else -y[0])[0],
        lambda t, x, y, params: _split_range(x[0], -y[0] - y[1] if noisy else -y[0])[1],
        inputs=["T", *noise],
        outputs=names,
        states=1,
        dt=STEP,
    )
    return control.interconnect([room, pi], inputs=["ambient", *noise], outputs="T")


def _merged(plant: control.StateSpace) -> control.InputOutputSystem:
    """The quickest form that python-control can take: the whole loop written as one system."""
    A, B, C = plant.A, plant.B, plant.C[0]

    def update(t: float, x: Array, d: Array, params: Any) -> Array:
        integral, inputs = _split_range(x[-1], -C @ x[:-1])
        return np.append(A @ x[:-1] + B @ [*inputs, d[0]], integral)

    def output(t: float, x: Array, d: Array, params: Any) -> float:
        return C @ x[:-1]

    return control.nlsys(update, output, inputs=1, outputs=1, states=len(A) + 1, dt=STEP)


def _respond(loop: control.InputOutputSystem, signals: Array) -> float:
    """The IAE, for a row of the ambient temperature and one of any noise."""
    response = control.input_output_response(loop, STEP * np.arange(signals.shape[1]), signals)
    return STEP * np.abs(response.outputs).sum()


@numba.njit(inline="always")
def _fused_plant(x: Array, past: Array, k: int) -> float:
    y = 0.0
    for i in range(5):
        x[i] = POLES[i] * x[i] + PUSHES[i] * past[(k - DELAYS[i]) & 63, i]
        y += x[i]
    return y


@numba.njit
def _fused_split_range(ambient: Array) -> float:
    x, past = np.zeros(5), np.zeros((64, 5))
    y = integral = iae = 0.0
    for k in range(len(ambient)):
        iae += abs(y)
        v = REST + integral - COMMON_GAIN * y
        if not ((v > 1 and y < 0) or (v < 0 and y > 0)):
            integral -= COMMON_GAIN * STEP / COMMON_TIME * y
        for i in range(4):
            past[k & 63, i] = min(max(SLOPES[i] * (v - EDGES[i]), 0.0), 1.0)
        past[k & 63, 4] = ambient[k]
        y = _fused_plant(x, past, k)
    return iae * STEP


@numba.njit
def _fused_baton(ambient: Array) -> float:
    x, past, u = np.zeros(5), np.zeros((64, 5)), np.zeros(4)
    y = integral = iae = 0.0
    holder = 2
    for k in range(len(ambient)):
        iae += abs(y)
        while True:
            wish = integral - PI_GAINS[holder] * y
            u[holder] = min(max(wish, 0.0), 1.0)
            receiver = holder + (1 if (wish - u[holder]) * PI_GAINS[holder] > 0 else -1)
            if wish == u[holder] or not 0 <= receiver < 4:
                break
            holder, integral = receiver, u[receiver]
        integral -= PI_GAINS[holder] * STEP / PI_TIMES[holder] * y
        for i in range(4):
            past[k & 63, i] = u[i]
        past[k & 63, 4] = ambient[k]
        y = _fused_plant(x, past, k)
    return iae * STEP


def _repeated(experiment: Experiment) -> Experiment:
    starts, values, slopes = experiment.schedule
    shifted = np.add.outer(starts[-1] * np.arange(REPEATS), starts[:-1])
    tiled = (np.tile(table, (REPEATS, 1)) for table in (values, slopes))
    schedule = Schedule(np.append(shifted, REPEATS * starts[-1]), *tiled)
    return replace(experiment, schedule=schedule, events=())


def _signals(experiment: Experiment) -> Array:
    """The ambient temperature's deviation and any noise, at each step."""
    n_steps = experiment.schedule.n_steps
    ambient = experiment.schedule.at(np.arange(n_steps))[:, 1] - 18
    if not experiment.sensors[0].noise:
        return ambient[None]
    noise = Noise(experiment.sensors, STEP, experiment.seed, n_steps)
    noise.draw(0, n_steps)
    return np.vstack([ambient, noise.values])


def _iae(entry: Entry, experiment: Experiment) -> float:
    return entry.row(experiment, entry.run(experiment))["iae"]


def _room4(step: float) -> tuple[Case, dict[str, Entry]]:
    labels = ["split-range", "baton-reset", "PlainSplitRange"]
    case = load_case({"extends": "room4", "step": step})
    (case,) = with_entrants([case], [PlainSplitRange], labels)
    return case, {entrant.label: design(case, entrant) for entrant in case.entrants}


@dataclass(frozen=True)
class _Work:
    name: str
    iae: Callable[[Experiment], float]
    experiment: Experiment

    def __call__(self) -> float:
        return self.iae(self.experiment)


def _peer(name: str, iae: Callable[[Array], float], experiment: Experiment) -> _Work:
    signals = _signals(experiment)
    return _Work(name, lambda _: iae(signals), experiment)


def _by_control(name: str, build: Callable[..., Any], experiment: Experiment) -> _Work:
    loop = build(experiment.plant.linear.state_space(STEP))
    return _peer(name, partial(_respond, loop), experiment)


def loop_ratios() -> list[dict[str, Any]]:
    (case, entries), (fine_case, fine_entries) = _room4(STEP), _room4(FINE_STEP)
    once, often = case.experiment, _repeated(case.experiment)
    split_range = _Work("split range", partial(_iae, entries["split-range"]), often)
    baton = _Work("baton", partial(_iae, entries["baton-reset"]), often)
    short = replace(split_range, name="split range, one short run", experiment=once)
    python = _Work("plain Python controller", partial(_iae, entries["PlainSplitRange"]), once)
    interconnected = _by_control("interconnect", _interconnected, once)
    pairs = [
        (split_range, _peer("hand-fused", lambda rows: _fused_split_range(rows[0]), often)),
        (baton, _peer("hand-fused", lambda rows: _fused_baton(rows[0]), often)),
        (split_range, interconnected),
        (split_range, _by_control("one nlsys", _merged, once)),
        (short, interconnected),
        (python, interconnected),
    ]
    for ours, peer in pairs:
        _check(ours.iae(peer.experiment), peer, 1e-6)

    noisy, fine = (drawn(each, with_noise(each), 0, 0) for each in (case, fine_case))
    sampled = _by_control("interconnect", partial(_interconnected, noisy=True), noisy)
    on_grid = _Work("robustness", split_range.iae, _repeated(noisy))
    on_fine_grid = _Work("robustness, fine grid", partial(_iae, fine_entries["split-range"]), fine)
    _check(python.iae(noisy), sampled, 1e-6)
    _check(on_grid.iae(noisy), sampled, 1e-3)  # under noise, our anti-windup differs a little
    _check(on_fine_grid(), sampled, 0.03)
    pairs += [(on_grid, sampled), (on_fine_grid, sampled)]
    return [_timed(ours, peer) for ours, peer in pairs]


def _check(iae: float, peer: _Work, tolerance: float) -> None:
    if not math.isclose(iae, theirs := peer(), rel_tol=tolerance):
        raise AssertionError(f"{peer.name} gives an IAE of {theirs}, and ours is {iae}")


def _timed(ours: _Work, peer: _Work) -> dict[str, Any]:
    our_time, peer_time = best_times([ours, peer], 1.0)
    ours_us = 1e6 * our_time / ours.experiment.schedule.n_steps
    peer_us = 1e6 * peer_time / peer.experiment.schedule.n_steps
    row = {"work": ours.name, "peer": peer.name, "ours_us": ours_us, "peer_us": peer_us}
    return row | {"ratio": peer_us / ours_us}


def best_times(works: Sequence[Callable[[], Any]], seconds: float) -> list[float]:
    """The least processor time of each. They take turns, so a busy spell slows them alike."""
    best, rounds, end = [math.inf] * len(works), 0, thread_time() + seconds
    while rounds < 3 or thread_time() < end:
        for place, work in enumerate(works):
            turn_ends = thread_time() + 0.02  # short work repeats, so that its caches are warm
            while (began := thread_time()) < turn_ends:
                work()
                best[place] = min(best[place], thread_time() - began)
        rounds += 1
    return best
