"""A long run gets a loop that is compiled for its law and sizes, and loses nothing by it."""

import signal

import numpy as np
import pytest

from bench.loop import run as run_module
from bench.loop.run import Run
from controllers import CompiledController, Record
from plants.jit.record import Dormant, layout_of
from tests.support import entry_of, tank

PLANTS = {
    "dead times between steps": {
        "inputs__heat__effect__T__delay": 1.13,
        "inputs__cool__effect__T__delay": 0.61,
        "outputs__T__sensor": {"noise": 0.05},
    },
    "two lags, no dead time, and worn instruments": {
        "inputs__heat__effect__T__lag": [8, 3],
        "inputs__heat__effect__T__delay": 0,
        "inputs__heat__actuator": {"backlash": 0.4},
        "outputs__T__sensor": {"noise": 0.05, "lag": 1.5},
        "outputs__T__setpoint": {"steps": [[10, 40], [150, 44]], "interpolate": True},
    },
}


def _bytes_of_a_run(case, entry):
    records = []
    tally = entry.run(case.experiment, lambda _, record: records.append(record.tobytes())).tally
    assert tally.inputs["travel"].all()
    return records, [sums.tobytes() for sums in (tally.outputs, tally.inputs, tally.shared)]


def _block(case, entry, n_steps):
    run = Run(case.experiment, entry.controller, entry.steps_per_sample)
    run.connect(run.bound_law(), n_steps)
    return run.block


@pytest.mark.parametrize(
    ("plant", "table"),
    [
        ("dead times between steps", {"type": "split-range"}),
        ("two lags, no dead time, and worn instruments", {"type": "baton", "derivative_time": 0.7}),
    ],
)
def test_the_loop_of_a_long_run_gives_the_same_bits(monkeypatch, plant, table):
    case, entry = entry_of(tank(**PLANTS[plant]), table)
    assert _block(case, entry, run_module.LONG) != _block(case, entry, run_module.LONG - 1)
    general = _bytes_of_a_run(case, entry)
    monkeypatch.setattr(run_module, "LONG", 1)
    assert _bytes_of_a_run(case, entry) == general


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
def test_ctrl_c_stops_a_long_run():
    case, entry = entry_of(tank(**PLANTS["dead times between steps"]), {"type": "split-range"})
    run = Run(case.experiment, entry.controller, 1)
    run.connect(run.bound_law(), run_module.LONG)
    stretch = run_module.kernel.Stretch(0, np.zeros((1, 2**26)), np.empty((0, 0)))
    schedule, events = run.pieces
    run.pieces = schedule._replace(starts=np.append(schedule.starts[:-1], 2**26)), events
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            run.take(stretch, 0, 2**26)
    finally:
        signal.signal(signal.SIGVTALRM, handler)
    # A signal that waited for the end of the call would find the heater's usage near this.
    assert 0 < run.tally.inputs["usage"].sum() < 2**26 * run.wiring.command.sum() / 4


class Row(Record):
    values: list[float]
    busy: Dormant
    marked: bool = False


class Table(Record):
    rows: list[Row]


def test_a_layout_holds_only_what_all_records_of_a_class_share():
    def fixed(*rows):
        return {name.split(".", 1)[1]: value for name, value in layout_of(Table(rows)).items()}

    alike = fixed(Row([1.5, 2.5], False), Row([3.5, 4.5], False))
    assert (alike["rows.2"], alike["values.1"], alike["busy.0"]) == (2, 2, 0)
    assert "marked.0" not in alike
    assert not {"values.1", "busy.0"} & fixed(Row([1.5], False), Row([3.5, 4.5], True)).keys()
    assert "busy.0" not in fixed(Row([1.5], True))


class Count(Record):
    samples: int = 0


class Talkative(CompiledController):
    def reset(self):
        self.parameters, self.state = Count(), Count()

    @staticmethod
    def law(p, s, y, r, d, u):
        s.samples += 1
        if s.samples == 3:
            print("sample", np.full(2, s.samples).sum() // 2)


def test_a_law_may_print_and_allocate(capsys):
    case, entry = entry_of(tank(), {"type": Talkative})
    assert entry.run(case.experiment).status == "ok"
    assert capsys.readouterr().out == "sample 3\n"
