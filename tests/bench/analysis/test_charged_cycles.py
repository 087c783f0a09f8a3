"""The cause that is given for a ripple under a demand charge."""

from bench.analysis.stability.cycles import describe_cycle, find_cycle
from tests.controllers.test_economic_mpc import ECONOMIC, tank
from tests.support import entry_of


def test_a_ripple_with_the_windows_period_is_put_down_to_the_charge():
    case, entry = entry_of(tank(demand_charge={"price": 60, "window": 60}), ECONOMIC)
    cycle = find_cycle(entry, case.experiment, case.problem)
    assert cycle.period == 60
    assert "cause: the demand charge" in describe_cycle(entry, case.experiment, case.problem, cycle)
