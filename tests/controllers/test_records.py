"""Records, and compiled laws on them."""

import copy
import pickle
import shutil

import numpy as np
import pytest

from controllers import CompiledController, Record, baton
from tests.support import entry_of, tank, trace


class Row(Record):
    weight: float
    counts: list[int]


class Table(Record):
    first: Row
    rows: list[Row]
    matrix: list[list[float]]
    on: bool = True


class Count(Record):
    samples: int = 0
    total: float = 0


def table():
    return Table(Row(7, []), [Row(1, [1]), Row(2, [3, 4, 5])], np.arange(6).reshape(2, 3))


class Sums(CompiledController):
    def reset(self):
        self.parameters, self.state = table(), Count()

    @staticmethod
    def law(p, s, y, r, d, u):
        s.samples += 1
        s.total = p.first.weight + 10 * p.matrix[1, 0] + 1000 * (len(u) + len(d)) * p.on
        for row in p.rows:
            for count in row.counts:
                s.total += row.weight * count / 100


@pytest.mark.parametrize("through_python", [False, True])
def test_the_law_and_python_share_every_kind_of_field(through_python):
    case, entry = entry_of(tank(), Sums)
    entry.run(case.experiment, through_python=through_python)
    assert entry.controller.state.samples == 800
    assert entry.controller.state.total == pytest.approx(2037.25)


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_is_whole_and_its_own(twin):
    first = table()
    second = twin(first)
    assert repr(second) == repr(first)
    second.rows[1].counts[2], second.first.weight = 9, 0.5
    assert (second.rows[1].counts.tolist(), second.first.weight) == ([3, 4, 9], 0.5)
    assert repr(first) == repr(table())


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Row(1), "Row.counts has no value"),
        (lambda: Row(1, [1], wait=2), "takes weight, counts"),
        (lambda: Row(1, [1.5]), r"declared list\[int\]"),
        (lambda: Count(samples=0.5), "declared int"),
        (lambda: Table(Count(), [], []), "declared Row"),
        (lambda: Table(Row(1, []), [], [1, 2]), r"declared list\[list\[float\]\]"),
        (lambda: setattr(Count(), "totl", 1), "has no field 'totl'"),
        (lambda: setattr(table(), "matrix", [[1]]), "cannot be replaced"),
        (lambda: type("Bad", (Record,), {"__annotations__": {"name": str}}), "cannot hold"),
        (lambda: type("Bad", (Record,), {"__annotations__": {"rows": list}}), "cannot hold"),
        (lambda: type("Bad", (Record,), {"gain": 0.5}), "Bad.gain has no type"),
    ],
)
def test_a_misused_record_says_how(misuse, message):
    with pytest.raises((TypeError, AttributeError), match=message):
        misuse()


def raises(p, s, y, r, d, u):
    if r[0] > 41:
        raise ValueError("out of my range")


def overruns(p, s, y, r, d, u):
    s.samples += 1
    u[s.samples // 300] = 0.0


def divides(p, s, y, r, d, u):
    u[0] = min(1 / (43 - r[0]), 1.0)


def misspells(p, s, y, r, d, u):
    u[0] = s.totl


def truncates(p, s, y, r, d, u):
    s.samples += y[0]


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (raises, "At time 10, ValueError: out of my range"),
        (overruns, "At time 149.75, IndexError"),
        (divides, "At time 10, ZeroDivisionError"),
        (misspells, "Count has no field 'totl'. It has samples, total."),
        (truncates, "Count.samples would lose a fraction"),
    ],
)
def test_a_faulty_law_is_a_failed_row_and_prints_nothing(law, message, capfd):
    case, entry = entry_of(tank(), type("Faulty", (Sums,), {"law": staticmethod(law)}))
    outcome = entry.run(case.experiment)
    assert outcome.status == "error"
    assert message in outcome.message
    assert capfd.readouterr() == ("", "")


class Flat(Sums):
    def reset(self):
        self.parameters, self.state = table(), np.zeros(1)


def test_a_flat_array_is_refused_with_the_lines_to_change():
    case, entry = entry_of(tank(), Flat)
    assert "`self.state = Numbers(array)`" in entry.run(case.experiment).message


@pytest.mark.slow
def test_a_copy_of_the_batons_file_runs_as_a_users_controller(tmp_path):
    copied = shutil.copy(baton.__file__, tmp_path / "mine.py")
    own, built_in = (trace(tank(), {"type": it})[0]["iae"] for it in (str(copied), "baton"))
    assert own == built_in
