"""What to recommend, and when to recommend nothing."""

from typing import NamedTuple

import numpy as np

from bench.loop.metrics import Row
from bench.tools.advise.options import RETUNED, Option
from bench.tools.audit.signals import noise_level, quantum
from bench.tools.audit.trend import Trend
from reports.text import format_percent, join_words

# Shares of the recorded IAE. A change must save the first, and surely the second.
WORTHWHILE, SURELY = 0.2, 0.05
# A good tuning can gain a third by travelling three times as far, so up to this much is checked.
_BY_TRAVEL = 0.4
# A candidate is clearly beaten by one that saves this much more, and more on this share of samples.
CLEAR_LEAD, NEARLY_ALWAYS = 0.05, 0.9
# A mean error of up to this many times the noise is hardly more than that noise.
_WITHIN_NOISE = 1.2
# The audit's model of a valve finds about three quarters of the error that its friction causes.
_MOSTLY_STICTION = 0.4
_CHANGES = {
    RETUNED: "Keep today's structure, and change its settings.",
    "split-range": "Use one controller with new split points, and new settings.",
    "baton": "Replace the split range by a baton: a controller for each input, one at a time.",
}


class Decision(NamedTuple):
    option: Option | None
    reason: str
    #: Whether a better model could change it.
    needs_test: bool = False


def needless(trend: Trend, audit: Row) -> Decision | None:
    """If the audit alone shows that retuning will not help."""
    readings, _ = trend.weighed(trend.output)
    unseen = max(noise_level(readings), quantum(trend.output) / 2)
    if audit["iae"] <= _WITHIN_NOISE * unseen * audit["hours"]:
        return _no_help(audit, "The error is about as small as the measurement's noise.")
    faults = [fault for fault in audit["faults"] if fault["kind"] == "stiction"]
    if sum(fault["stake"] for fault in faults) < _MOSTLY_STICTION:
        return None
    names = join_words(dict.fromkeys(name for fault in faults for name in fault["inputs"]))
    return Decision(
        None,
        f"Retuning will not help: a sticking valve on {names} seems to cause most of the "
        "error. Have the valve serviced, and record a new trend.",
    )


def _no_help(audit: Row, evidence: str) -> Decision:
    cause = "look at the findings instead" if audit["faults"] else "the loop is already good"
    return Decision(None, f"Retuning will not help: {cause}. {evidence}")


def verdict_on(options: list[Option], audit: Row) -> Decision:
    """`options` run from the smallest change to the largest."""
    sound = [option for option in options if not option.obstacle]
    if not sound:
        obstacles = join_words(f"{option.label} {option.obstacle}" for option in options)
        remedy = "Try a larger --budget, or a model from a bump test."
        return Decision(
            None, f"No safe settings were found: {obstacles}. {remedy}", needs_test=True
        )
    best = max(sound, key=lambda option: option.saving)
    if best.saving < WORTHWHILE:
        saved = f"only {format_percent(best.saving)}" if best.saving > 0 else "none"
        return _no_help(audit, f"The best safe settings would save {saved} of the error.")
    sure = [o for o in sound if o.saving >= WORTHWHILE and o.saving_low >= SURELY]
    if not sure:
        return Decision(
            None,
            f"The model is too uncertain for a promise: {best.label} may save "
            f"{format_percent(best.saving)} of the error, or next to nothing.",
            needs_test=True,
        )
    chosen = next(o for o in sure if not any(_clearly_beats(rival, o) for rival in sure))
    if smaller := options[: options.index(chosen)]:
        flaws = (f"{o.label} {o.obstacle or _shortfall(o in sure)}" for o in smaller)
        why = f"A smaller change will not do: {join_words(flaws)}."
    else:
        why = "No larger change is clearly better." if len(options) > 1 else ""
    return Decision(chosen, f"{_CHANGES[chosen.label]} {why}".strip())


def _shortfall(is_sure: bool) -> str:
    return "is clearly beaten" if is_sure else "may save too little"


def bought_by_travel(option: Option, audit: Row) -> Decision | None:
    """The verdict if nothing is saved at today's travel. None if travel cannot explain so much."""
    if option.saving > _BY_TRAVEL or option.travel <= 1:
        return None
    cost = f"only by moving the valves {option.travel:.1f} times as far"
    return _no_help(audit, f"New settings would save {format_percent(option.saving)}, and {cost}.")


def _clearly_beats(rival: Option, option: Option) -> bool:
    ahead = np.mean(rival.savings > option.savings)
    return bool(rival.saving > option.saving + CLEAR_LEAD and ahead >= NEARLY_ALWAYS)
