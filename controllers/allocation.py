"""Dynamic control allocation: fast inputs meet a demand at once, and hand it over to cheap ones.

After Härkegård, Dynamic control allocation using constrained quadratic programming (2004):

    minimise ‖W1 (u − u_s)‖² + ‖W2 (u − u(t − T))‖²  for B u = v, within the limits,

or else come as close to the demand v as the limits allow. Here u_s has the effect of u(t − T), in
the order of use. W1² = W² T / (T + τ_h) and W2² = W² τ_h / (T + τ_h) for the hand-over time τ_h.
A PI controller in velocity form makes v. As B_i = 1 / Kc_i, its gain suits whichever input moves.
"""

from typing import Annotated, Any

import numpy as np

from controllers.core.chain import SAME, Chain, refill
from controllers.core.description import Description, SheetTable
from controllers.core.elements import clip
from controllers.core.problem import Problem
from controllers.core.setting import Setting
from controllers.design.settings import Positive, around
from controllers.design.simc import default_closed_loop_time
from controllers.pi.action import Gain, IntegralTime
from controllers.pi.shaping import Shaping, ShapingState, settle, shape, tune_derivative, tune_lead
from controllers.pi.structure import PIStructure
from plants.jit.compiled import inlined, inner
from plants.jit.record import Matrix, Record
from plants.variables import Array

# An input helps another if a loop through it can be over this many times as fast. Its rank is a
# power of that ratio, so that the fastest takes nearly all of a move.
FASTER, POWER, MOST_RATIO = 1.45, 6, 30.0
# The partly used input counts as having this much room, so that the shares never sum to 0.
LEAST_ROOM = 1e-6


class Effector(Record):
    gain: Gain
    integral_time: IntegralTime


class Allotment(Record):
    effectors: list[Effector]  # one for each input
    ranks: Matrix  # while each segment is partly used: 1 for its input, more for a helper, else 0
    handover_time: Annotated[float, Setting("Handover_time", "hand-over time, {time}")]
    sample_time: float
    shaping: Shaping


class AllotmentState(Record):
    chain: Chain  # the limits, and u_s as what it wants
    errors: Array  # each input's, at the last sample
    rooms: Array  # the share of what the error asks of each input that it has room for
    shares: Array  # of this sample's move, (B / W)²
    shaping: ShapingState
    unmet: float = 0.0  # v − B u


@inlined
def allocation(p: Allotment, s: AllotmentState, error: float, u: Array) -> None:
    chain, count = s.chain, len(s.chain.stretches)
    for i, link in enumerate(chain.links):
        chain.wanted[i] = u[i] = clip(u[i], link.low, link.high)
    used = refill(chain, count if error > 0.0 else 0)  # u_s, and the segment that it partly uses
    blend = p.sample_time / (p.sample_time + p.handover_time)
    for i, steady in enumerate(chain.wanted):  # the optimum, but for the demand
        has_arrived = abs((steady - u[i]) * chain.links[i].gain) <= SAME * chain.reach
        u[i] = steady if has_arrived else u[i] + blend * (steady - u[i])

    weigh(p, s, used, error, u)
    integral = demand(p, s, error, u)

    for n in range(1, count + 1):
        if meet(p, s, u):
            return
        further = used + n if s.unmet > 0.0 else used - n + count
        s.shares[chain.stretches[further % count].input] = 1.0  # the next in the order of use
    if integral * s.unmet > 0.0:  # all are at their limits, so the integral must not wind up
        s.unmet -= clip(integral, -abs(s.unmet), abs(s.unmet))


@inlined
def weigh(p: Allotment, s: AllotmentState, segment: int, error: float, u: Array) -> None:
    """Choose W. An input's share fades as it runs out of room for what the error asks of it."""
    links, steady, used = s.chain.links, s.chain.wanted, s.chain.stretches[segment].input
    slow, ranks = p.effectors[used], p.ranks[segment]
    for i, effector in enumerate(p.effectors):
        push, end = effector.gain * (error + s.shaping.added[i]), steady[i]
        factor = 1.0 + p.sample_time / effector.integral_time
        if ranks[i]:  # any other input may only go where the hand-over would take it
            end = links[i].high if push > 0.0 else links[i].low
            # A helper also needs room for the effect of the move that it spares the slow input.
            factor = max(factor, slow.gain * links[used].gain / (effector.gain * links[i].gain))
        s.rooms[i] = clip((end - u[i]) / (factor * push), 0.0, 1.0) if push else 1.0
    s.rooms[used] = max(s.rooms[used], LEAST_ROOM)
    for i, rank in enumerate(ranks):
        s.shares[i] = s.rooms[i]
        for j, other in enumerate(ranks):
            if other > rank:  # it takes what the faster ones leave
                s.shares[i] *= 1.0 - s.rooms[j] + s.rooms[j] * rank / other


@inlined
def demand(p: Allotment, s: AllotmentState, error: float, u: Array) -> float:
    """Add the PI controller's step to v, and return the integral's part of that step.

    Each input takes its share of that part at once, with its own integral time.
    """
    total, integral = sum(s.shares), 0.0
    for i, effector in enumerate(p.effectors):
        share, seen, before = s.shares[i] / total, error + s.shaping.added[i], u[i]
        step = share * s.errors[i] * p.sample_time / effector.integral_time
        u[i] += effector.gain * step
        s.unmet += share * (seen - s.errors[i]) + step - (u[i] - before) / effector.gain
        s.errors[i], integral = seen, integral + step
    return integral


@inner
def meet(p: Allotment, s: AllotmentState, u: Array) -> bool:
    """Meet the rest of the demand at the least cost. Returns whether the limits allow that.

    All inputs move the same way, so one that reaches a limit is there at the optimum too.
    """
    for _ in range(len(u)):
        total, offered, met = sum(s.shares), s.unmet, True
        if total == 0.0:
            break
        for i, effector in enumerate(p.effectors):
            link, before = s.chain.links[i], u[i]
            asked = before + effector.gain * offered * s.shares[i] / total
            u[i] = clip(asked, link.low, link.high)
            s.unmet -= (u[i] - before) / effector.gain
            if u[i] != asked:
                s.shares[i], met = 0.0, False
        if met:
            return True
    return False


class Allocation(PIStructure):
    """Dynamic control allocation.

    Args:
        handover_time: The time constant with which the fast inputs hand over to the cheap ones. By
            default, about the dead time plus the lags of the slowest input that gets help.
        helpers: The names of the inputs that may help slower ones. By default those that do not
            switch on and off, each on its own side: a cooler then does not work against a heater.
    """

    joins_every_case = False

    def __init__(
        self,
        problem: Problem,
        handover_time: Positive | None = None,
        helpers: list[str] | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(problem, **shared)
        problem = self.problem
        problem.require_inputs("helpers", dict.fromkeys(helpers or ()))
        self._loops = list(enumerate(problem.tunings))
        self._ranks = _ranks(problem, helpers)
        handover_time = handover_time or _default_handover_time(problem, self._ranks)
        self.settings["handover_time"] = handover_time
        if self._ranks.max() > 1:
            self.tunable["handover_time"] = around(handover_time)
        else:
            self.notes.append("No input is fast enough to help another, so one moves at a time.")

        effectors = [
            Effector(pi.gain, pi.integral_time).named(u.name, u=u.unit or "its units")
            for u, pi in zip(problem.inputs, problem.tunings, strict=True)
        ]
        (filters, filtered), zeros = self._shaping(), np.zeros(len(effectors))
        self.parameters = Allotment(
            effectors, self._ranks, handover_time, problem.sample_time, filters
        )
        names = [u.name for u in problem.inputs]
        self._at_rest = AllotmentState(Chain.of(problem), zeros, zeros, zeros, filtered)
        self._at_rest.named(errors=names, rooms=names, shares=names)

    @staticmethod
    def law(p: Allotment, s: AllotmentState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            shape(p.shaping, s.shaping, y[0], d)
        allocation(p, s, r[0] - y[0], u)

    @staticmethod
    def resume(p: Allotment, s: AllotmentState, y: Array, r: Array, d: Array, u: Array) -> None:
        if p.shaping.active:
            settle(p.shaping, s.shaping, y[0], d)
        s.unmet = 0.0
        for i, added in enumerate(s.shaping.added):
            s.errors[i] = r[0] - y[0] + added

    @staticmethod
    def retune(
        p: Allotment, old: Allotment, s: AllotmentState, y: Array, r: Array, d: Array, u: Array
    ) -> None:
        if p.shaping.active:
            tune_derivative(p.shaping)
            for i, effector in enumerate(p.effectors):
                tune_lead(p.shaping, i, effector.gain, effector.integral_time)

    @staticmethod
    def refit(p: Allotment, s: AllotmentState, chain: Chain) -> None:
        """Take new limits. The inputs' total effect stays as it was."""
        broken = False
        for i, link in enumerate(chain.links):
            s.chain.links[i].low, s.chain.links[i].high = link.low, link.high
            broken |= not link.low <= chain.wanted[i] <= link.high
        for n, stretch in enumerate(chain.stretches):
            s.chain.stretches[n].first, s.chain.stretches[n].last = stretch.first, stretch.last
        if broken:
            refill(chain, 0)

    def describe_design(self, setpoint: float) -> Description:
        names, rows = [u.name for u in self.problem.inputs], list[dict[str, str | float]]()
        for segment, ranks in zip(self.problem.segments, self._ranks, strict=True):
            helpers = [names[i] for i in np.argsort(-ranks, kind="stable") if ranks[i] > 1]
            rows.append({"input": names[segment.input], "from": segment.start, "to": segment.end})
            rows[-1]["helpers"] = ", ".join(helpers) or "none"
        remark = (
            "The order of use, and each input's helpers from the fastest. The margins above are "
            "those of an input that acts alone. The measured Ms includes help and hand-over."
        )
        loops = [loop._replace(coupled=True) for loop in super().describe_design(setpoint).loops]
        return Description(tables={"allocation": SheetTable(rows, remark)}, loops=loops)


def _ranks(problem: Problem, helpers: list[str] | None) -> Array:
    models = {index: model for index, model in enumerate(problem.models) if model}
    loop_times = {
        index: default_closed_loop_time(model, problem.sample_time) + model.delay
        for index, model in models.items()
    }
    ranks = np.zeros((len(problem.segments), len(problem.inputs)))
    for row, used in zip(ranks, problem.segments, strict=True):
        row[used.input] = 1.0
        for other in problem.segments:
            slow, fast, u = used.input, other.input, problem.inputs[other.input]
            suits = other.raises == used.raises and not u.equipment.switches
            willing = suits if helpers is None else u.name in helpers
            if not (willing and slow in models and fast in models):
                continue
            ratio = loop_times[slow] / loop_times[fast]
            if ratio > FASTER and models[slow].integrating == models[fast].integrating:
                row[fast] = min(ratio, MOST_RATIO) ** POWER
    return ranks


def _default_handover_time(problem: Problem, ranks: Array) -> float:
    """The shortest for which, by the small gain theorem, no helper's Ms rises by over a quarter."""
    longest = max(pi.loop_time for pi in problem.tunings)
    frequencies = np.geomspace(1e-3 / longest, np.pi / problem.sample_time, 400)
    times = [longest]
    for segment, fast in np.argwhere(ranks > 1):
        pi, paths = problem.tunings[fast], problem.paths
        helper, helped = paths[fast], paths[problem.segments[segment].input]
        action = pi.gain * (1 + 1 / (1j * frequencies * pi.integral_time))
        effect = helper.response(frequencies)
        sensitivity = 1 / np.abs(1 + action * effect)
        # The hand-over passes this change in the plant through 1 / (τ_h s + 1).
        change = helped.response(frequencies) * helper.gain / helped.gain - effect
        allowed = 1 / sensitivity - 1 / (1.25 * sensitivity.max())
        times.append(float(np.max(np.abs(action * change) / (frequencies * allowed))))
    return max(times)
