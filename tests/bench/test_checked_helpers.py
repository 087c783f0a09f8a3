"""The compiled functions that a user's law calls fail as the law itself does."""

from types import ModuleType

import numba
import numpy as np
import pytest

from splitbench import Allocator, allocate, inlined
from tests.bench.test_careless_code import Proportional, row_of, with_law

GAIN = 6.0


@inlined
def third(values):
    return values[2]


@numba.njit
def third_of(values):
    return third(values)


@inlined
def share(count):
    return 12 // count


helpers = ModuleType("helpers")
helpers.third_of = third_of


def overruns(p, state, y, r, d, u):
    u[0] = helpers.third_of(y)


def divides(p, state, y, r, d, u):
    u[0] = share(len(d))


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("law", "error"),
    [
        (overruns, "IndexError"),
        (divides, "ZeroDivisionError"),
        (numba.njit(overruns), "IndexError"),
    ],
)
def test_a_fault_in_a_helper_fails_the_row(law, error):
    row = row_of(with_law(law))
    assert row["status"] == "error" and error in row["message"]


class Short(Proportional):
    def __init__(self, problem):
        super().__init__(problem)
        self.parameters = Allocator.of(problem)

    @staticmethod
    def law(p, state, y, r, d, u):
        allocate(p, r[0] - y[0], u[1:])


@pytest.mark.slow
def test_a_public_part_is_checked_too():
    assert "IndexError" in row_of(Short)["message"]


@pytest.mark.slow
def test_a_helper_may_use_numbas_options():
    @numba.njit("float64(float64)", parallel=True)
    def action(error):
        return max(np.full(2, GAIN * error / 2).sum(), 0.0)

    def law(p, state, y, r, d, u):
        u[0] = action(r[0] - y[0])

    assert row_of(with_law(law))["iae"] == row_of(Proportional)["iae"]


@pytest.mark.slow
def test_a_helper_reads_a_global_as_it_is_now(monkeypatch):
    @inlined
    def action(error):
        return max(GAIN * error, 0.0)

    def law(p, state, y, r, d, u):
        u[0] = action(r[0] - y[0])

    assert row_of(with_law(law))["iae"] == row_of(Proportional)["iae"]
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    monkeypatch.setattr("tests.bench.test_careless_code.GAIN", 2.0)
    assert row_of(with_law(law))["iae"] == row_of(Proportional)["iae"]
