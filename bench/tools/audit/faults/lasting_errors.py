"""Findings on an error that lasts: the inputs have no effect, are at a limit, or do nothing."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bench.loop.tally import NEAR
from bench.tools.audit.faults import spells as rules
from bench.tools.audit.faults.finding import Finding, amount, error_at_stake
from bench.tools.audit.faults.spells import Cause, ErrorRecord, Spell, cause_of
from bench.tools.audit.grid import Grid
from bench.tools.audit.scores import States
from plants.variables import Array
from reports.text import format_number, join_words

# Inputs that rest through this many bad spells are switched off by a schedule.
_SCHEDULED = 3


def lasting_errors(grid: Grid, doing: States, explained: Array) -> Iterator[Finding]:
    """`explained` has the start and end of the spells that another finding accounts for."""
    trend = grid.trend
    if trend.error is None:
        yield from _saturation_by_time(grid, doing)
        return
    if grid.automatic.sum() < rules.FEWEST_SAMPLES:
        return
    is_explained = grid.where(trend.within(explained))
    by_cause: dict[Cause | None, list[Spell]] = defaultdict(list)
    for spell in ErrorRecord(grid, doing).spells():
        thaws = np.abs(trend.freezes[:, 1] - spell.extent()[0]) < 2 * grid.spacing
        if is_explained[spell.places].mean() <= 0.5 and not thaws.any():
            by_cause[cause_of(spell)].append(spell)
    standing, runaways = by_cause["standing"], by_cause["runaway"]
    idle = [spell for spell in standing if trend.inputs and not spell.working()]
    if len(idle) >= _SCHEDULED:
        standing = [spell for spell in standing if spell not in idle]
    yield from _no_response(
        by_cause["no answer"] + (runaways if len(runaways) < _SCHEDULED else [])
    )
    for side in (1, -1):
        yield from _saturation([s for s in by_cause["saturation"] if s.side == side], side)
        yield from _saturation([s for s in by_cause["windup"] if s.side == side], -side)
        yield from _standing_error([s for s in standing if s.side == side])


def _no_response(spells: list[Spell]) -> Iterator[Finding]:
    if not spells:
        return
    worst = max(spells, key=lambda spell: spell.hours)
    grid, trend = worst.record.grid, worst.record.grid.trend
    places = worst.record.places[max(worst.span.start - 3, 0) : worst.span.stop]
    peak = len(places) - len(worst.places) + int(np.argmax(worst.effort))
    moves = {}
    for u in trend.inputs:
        start, end = u.value_at(grid.push(u, places[[0, peak]]))
        if abs(end - start) > NEAR * u.working_range:
            moves[u.name] = (
                f"{u.name} goes from {format_number(start, 3)} to {format_number(end, 3)}"
            )
    advice = (
        "Look for a valve that passes or is stuck open, a welded contactor, a controller that acts "
        "the wrong way, or a load that no input can meet."
        if worst.shut.mean() >= 0.5
        else "Look for equipment that has tripped, a shut hand valve, a broken linkage, a lost "
        "supply, or a sensor in the wrong place."
    )
    doings = join_words(list(moves.values()) or ["Every input is at rest"])
    extents = np.array([spell.extent() for spell in spells])
    yield Finding(
        "no-response",
        extents,
        tuple(moves or (u.name for u in trend.inputs)),
        f"{trend.output.name} does not answer to {join_words(list(moves) or ['its inputs'])}",
        f"{doings}, and {trend.output.name} stays {_missing(worst)}.",
        advice,
        error_at_stake(trend, extents),
    )


def _missing(spell: Spell, size: float | None = None) -> str:
    distance = amount(spell.record.grid.trend, spell.size if size is None else size)
    return f"{distance} {'below' if spell.side > 0 else 'above'} its setpoint"


def _saturation(spells: list[Spell], side: int) -> Iterator[Finding]:
    if not spells:
        return
    record, trend = spells[0].record, spells[0].record.grid.trend
    counts = np.array([spell.saturated(side).sum() for spell in spells])
    hours, worst = counts * record.grid.spacing, spells[int(np.argmax(counts))]
    is_long = hours.max() > (rules.LONG_HOURS if worst.is_large else rules.SATURATED_HOURS)
    if not is_long and counts.sum() < rules.LONG_SHARE * len(record.error):
        return
    extents = np.array([spell.extent(spell.saturated(side)) for spell in spells])
    missing = _missing(worst, float(worst.error[worst.saturated(side)].mean()))
    verb, name = "raise" if side > 0 else "lower", trend.output.name
    if worst.side == side:
        evidence = f"Nothing is left to {verb} {name}, which is {missing} on average."
        advice = (
            "No tuning mends that. Look at the capacity and the setpoint, and check that the "
            "equipment delivers what it is told to."
        )
    else:
        evidence = f"They do all they can to {verb} {name}, though it is {missing}."
        advice = "Look for windup, a loop in manual, or --raises and --lowers the wrong way round."
    inputs = tuple(u.name for u in worst.working())
    stake = error_at_stake(trend, extents)
    yield Finding(
        "saturation", extents, inputs, "All inputs are saturated", evidence, advice, stake
    )


def _saturation_by_time(grid: Grid, doing: States) -> Iterator[Finding]:
    trend = grid.trend
    shortest = rules.SATURATED_HOURS if trend.is_switched else rules.FEWEST_SAMPLES * grid.spacing
    for side, limited in ((1, doing.cannot_raise), (-1, doing.cannot_lower)):
        spells = trend.spells(limited & ~trend.at_rest & trend.automatic)
        lengths = np.diff(spells).ravel()
        lasting = lengths > shortest
        is_often = lengths[lasting].sum() > rules.LONG_SHARE * trend.hours(trend.counted)
        if is_often or lengths[lasting].max(initial=0) > rules.SATURATED_HOURS:
            yield Finding(
                "saturation",
                spells[lasting],
                tuple(u.name for u in trend.inputs if u.side != -side),
                "All inputs are saturated",
                f"Nothing is left to {'raise' if side > 0 else 'lower'} {trend.output.name}.",
                "Give --setpoint to see whether that costs any error, and if so look at the "
                "capacity.",
                error_at_stake(trend, spells[lasting]),
            )


def _standing_error(spells: list[Spell]) -> Iterator[Finding]:
    if not spells:
        return
    worst = max(spells, key=lambda spell: spell.hours)
    grid, trend = worst.record.grid, worst.record.grid.trend
    inputs, doings = worst.working() or list(trend.inputs), []
    for u in inputs:
        low, high = np.quantile(u.value_at(grid.push(u, worst.places)), [0.25, 0.75])
        shown = format_number(low, 3), format_number(high, 3)
        still = high - low < NEAR * u.working_range
        doings.append(
            f"{u.name} "
            + (f"stands at {shown[0]}" if still else "keeps at about {} to {}".format(*shown))
        )
    advice = (
        "Look for a loop in manual, an override, a controller without integral action, or another "
        "setpoint than the one given. If the plant was off, leave that time out with --when."
    )
    extents = np.array([spell.extent() for spell in spells])
    yield Finding(
        "standing-error",
        extents,
        tuple(u.name for u in inputs),
        f"{trend.output.name} stays {_missing(worst)}",
        f"Meanwhile {join_words(doings)}, with room to move." if doings else "",
        advice,
        error_at_stake(trend, extents),
    )
