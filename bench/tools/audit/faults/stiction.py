"""A valve that sticks, by three kinds of evidence.

In a quick process the output stands while the command ramps, and then slips. With play in the valve
it follows some steps of the setpoint late. A lag hides both, and then only a model of the valve and
the process shows the friction.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from bench.tools.audit.faults import slips
from bench.tools.audit.faults.cycles import PERIODS_IN_PLOT
from bench.tools.audit.faults.finding import Finding, amount, error_at_stake
from bench.tools.audit.faults.friction import Friction, frictions
from bench.tools.audit.grid import Grid
from bench.tools.audit.oscillations import Oscillation
from bench.tools.audit.trend import RecordedInput, Trend, runs
from plants.variables import Array
from reports.audit.times import length
from reports.text import format_number

# An answer to a step is late after this many times the quickest. Means of a few samples show it.
_LATE, _MEAN_OF = 2, 9
_ADVICE = (
    "Confirm it with small steps in manual, and have the valve and its positioner serviced. "
    "No tuning mends it."
)


class _Evidence(NamedTuple):
    spells: Array
    text: str
    band: float = 0.0
    close_up: float = math.inf


class _Answer(NamedTuple):
    """To a step of the setpoint: the samples until the output moves, and until it is half way."""

    input: RecordedInput
    step: int
    waits: int
    half_way: float


def stiction(grids: list[Grid], cycles: list[Oscillation]) -> Iterator[Finding]:
    trend = grids[0].trend
    if trend.is_switched:
        return
    grid = _at_rate_of_changes(grids[-1])
    fitted, answers = list(frictions(grid, cycles)), list(_answers(grid))
    slipping = {u.name: chains for u, chains in slips.convincing_slips(grid)}
    for u in trend.inputs:
        seen = [friction for friction in fitted if friction.input == u.name]
        # The plainest evidence comes first, and gives the text.
        evidence = [
            *_from_slips(grid, u, slipping.get(u.name, [])),
            *_from_steps(grid, u, answers),
            *_from_friction(trend, u, seen),
        ]
        if evidence:
            yield _finding(trend, u, evidence, seen, cycles)


def _finding(
    trend: Trend,
    u: RecordedInput,
    evidence: list[_Evidence],
    fitted: list[Friction],
    cycles: list[Oscillation],
) -> Finding:
    during = trend.within(np.vstack([part.spells for part in evidence]))
    close_up = evidence[0].close_up
    # A cycle in which the valve is seen to stick is put down to that as a whole.
    for cycle in cycles:
        span = slice(*trend.intervals_at(np.array([cycle.start, cycle.end])))
        if cycle.inputs == (u.name,) and not cycle.follows and during[span].any():
            during[span], close_up = True, min(close_up, PERIODS_IN_PLOT * cycle.period)
    spells = trend.spells(during)
    stake = error_at_stake(trend, spells)
    # Loads and the tuning cause error in those spells too.
    recorded, caused = np.reshape([friction.errors for friction in fitted], (-1, 2)).sum(0)
    if recorded and trend.setpoint:
        stake = stake._replace(share=float(stake.share * caused / recorded))
    claim = f"{u.name} seems to drive a sticking valve"
    band = next((part.band for part in evidence if part.band), 0.0)
    return Finding(
        "stiction", spells, (u.name,), claim, evidence[0].text, _ADVICE, stake, close_up, band
    )


def _from_friction(trend: Trend, u: RecordedInput, found: list[Friction]) -> Iterator[_Evidence]:
    if not found:
        return
    band = float(np.median([seen.band for seen in found if seen.band] or 0.0))
    turn = f"by about {format_number(100 * band, 1)} % of its range" if band else "far enough"
    yield _Evidence(
        np.array([(seen.start, seen.end) for seen in found]),
        f"{trend.output.name} follows a valve that stands until {u.name} has turned back {turn}. "
        f"That predicts {trend.output.name} far better than any linear loop does, however it is "
        "tuned.",
        band,
    )


def _at_rate_of_changes(grid: Grid) -> Grid:
    """An analyser that is read more often than it measures also stands and jumps."""
    every = max(int(min(grid.refresh / grid.spacing + 0.01, len(grid.times))), 1)
    return grid if every == 1 else Grid(grid.trend, grid.times[::every], grid.spacing * every)


def _from_slips(
    grid: Grid, u: RecordedInput, chains: list[list[slips.Slip]]
) -> Iterator[_Evidence]:
    if not (found := [slip for chain in chains for slip in chain]):
        return
    ramp = float(np.median([np.ptp(grid.demand[slip.start : slip.moved]) for slip in found]))
    size = amount(grid.trend, float(np.median([abs(slip.size) for slip in found])))
    stand = float(np.median([slip.end - slip.start for slip in found])) * grid.spacing
    count = "once" if len(found) == 1 else f"{len(found):,} times"
    yield _Evidence(
        grid.times[[(chain[0].start, chain[-1].end - 1) for chain in chains]],
        f"{grid.trend.output.name} stands while {u.name} ramps by about "
        f"{format_number(100 * ramp, 2)} % of its range, and then jumps by {size}. That shows "
        f"clearly {count}. A dead time would delay the move, but not make it so sudden.",
        ramp,
        2 * PERIODS_IN_PLOT * stand,
    )


def _from_steps(grid: Grid, u: RecordedInput, answers: list[_Answer]) -> Iterator[_Evidence]:
    """A linear loop answers each step of its setpoint alike, and a valve with play does not."""
    answered = [answer for answer in answers if answer.input is u]
    quickest = min((answer.half_way for answer in answered), default=math.inf)
    late = [
        (answer.step, answer.step + answer.waits - 1)
        for answer in answered
        if answer.waits > _LATE * quickest and _ramps(grid.demand[answer.step :][: answer.waits])
    ]
    if late and slips.is_beyond_chance(grid, len(late)):
        yield _Evidence(
            grid.times[np.array(late)],
            f"{grid.trend.output.name} stands after a step of the setpoint while {u.name} ramps. "
            f"It follows another step half way within {length(quickest * grid.spacing)}, so that "
            "is no dead time.",
        )


def _answers(grid: Grid) -> Iterator[_Answer]:
    if not grid.automatic.any() or grid.trend.setpoint_high:
        return
    error = grid.setpoint - grid.output
    least = max(3 * np.median(np.abs(error[grid.automatic])), slips.QUANTA * grid.quantum)
    # A logger may spread a step over two samples.
    for step, end in runs(np.diff(grid.setpoint) == 0).tolist():
        before = slice(max(step - 2 - 2 * _MEAN_OF, 0), step - 2)
        if step < _MEAN_OF or end - step < 4 * _MEAN_OF:
            continue
        size = grid.setpoint[step] - grid.setpoint[step - 2]
        is_clear = abs(size) > max(least, 3 * abs(error[before].mean()))
        if not is_clear or not grid.automatic[before.start : end].all():
            continue
        progress = (grid.output[step:end] - grid.output[before].mean()) / size
        progress = uniform_filter1d(progress, _MEAN_OF)
        waits = int(np.argmax(np.append(np.abs(progress) > slips.FLAT, True)))
        half_way = (
            int(np.argmax(progress > 0.5)) + _MEAN_OF / 2 if progress.max() > 0.5 else math.inf
        )
        if u := slips.ramping_input(grid, slice(step - 2, step + max(waits, 1))):
            yield _Answer(u, step, waits, half_way)


def _ramps(demand: Array) -> bool:
    first, middle, last = (part.mean() for part in np.array_split(demand, 3))
    is_steady = (middle - first) * (last - middle) > 0 and np.std(demand) < abs(last - first)
    return bool(is_steady and np.ptp(demand) < slips.WIDEST_PLAY)
