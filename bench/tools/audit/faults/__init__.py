"""The faults that an audit names, by their `kind`.

Attributes:
    oscillation: The error repeats the length and height of its swings for longer than noise would,
        which is about five periods if it is clean. The finding says whether the cycle sits at a
        split.
    stiction: The output stands while the command ramps, and then jumps. Or it ignores one step of
        the setpoint for far longer than it took to follow another. Or a valve with a band of
        friction predicts the output far better than any linear loop does, which is the Hammerstein
        test of Srinivasan and others (2005). A record of over about 12,000 samples gets that last
        test at its longest cycles and in a few other stretches. Its stake is then the error that
        the same loop would not have had with a free valve.
    opposing: Inputs work against each other beyond a hand-over, for 30 min or 1 % of the time.
    out-of-sequence: An input works for an hour, or 5 % of the time, while the one that usually
        leads is below 75 %. Equal sharing and the start of a stage do not count.
    saturation: Every input is at its limit and the setpoint is missed, for 6 h at once, for 2 h
        with a large error, or for 10 % of the time. A recovery after a step does not count.
    no-response: The inputs move by 20 % of a range, and a large error does not shrink. Or the error
        drives the inputs to rest, and stays.
    standing-error: A large error lasts for 2 h or 10 % of the time, and the inputs do not work
        against it although they could.
    short-cycling: An input that switches starts ten times in turn at more than six and a half times
        an hour, with runs or rests of under 5 min.
    frozen-sensor: The output repeats one reading for twenty times as long as it does before and
        after. A loop that regulates within the log's deadband does not count.
"""

import numpy as np

from bench.tools.audit.faults.coordination import opposing, out_of_sequence
from bench.tools.audit.faults.cycles import cycle_findings
from bench.tools.audit.faults.equipment import frozen_sensor, short_cycling
from bench.tools.audit.faults.finding import Finding
from bench.tools.audit.faults.lasting_errors import lasting_errors
from bench.tools.audit.faults.stiction import stiction
from bench.tools.audit.grid import Grid
from bench.tools.audit.oscillations import Oscillation
from bench.tools.audit.scores import States


def findings(grids: list[Grid], doing: States, cycles: list[Oscillation]) -> list[Finding]:
    """The one with the most at stake comes first. A healthy loop has none."""
    trend = grids[0].trend
    sticking = list(stiction(grids, cycles))
    cycling = [*sticking, *cycle_findings(trend, cycles, sticking)]
    explained = np.vstack([np.empty((0, 2)), *(finding.spells for finding in cycling)])
    found = [
        *cycling,
        *lasting_errors(grids[0], doing, explained),
        *opposing(trend, doing),
        *out_of_sequence(trend),
        *short_cycling(trend),
        *frozen_sensor(trend),
    ]
    return sorted(found, key=lambda finding: -finding.stake.share)
