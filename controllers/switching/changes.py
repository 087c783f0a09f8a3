"""How a structure takes new limits and new settings, and how it returns from manual."""

import math

from controllers.baton import refit_baton, resume_baton, retune_baton
from controllers.core.chain import Chain, limits_moved, obeyed
from controllers.core.elements import clip
from controllers.pi.action import step_of, tracking_of
from controllers.pi.block import split
from controllers.split_range import refit_split_range, resume_split_range, retune_split_range
from controllers.switching.law import measure, output_of, read, select, spent
from controllers.switching.tables import (
    Kind,
    Network,
    NetworkState,
    Node,
    NodeState,
    Reading,
    Sequence,
)
from plants.hardware.status import Status
from plants.jit.compiled import inlined, inner
from plants.variables import Array


@inner
def move_limits(p: Network, s: NetworkState, now: Status) -> None:
    """Take the limits that the equipment and the schedules set now."""
    for i, valve in enumerate(p.inputs):
        valve.min, valve.max = obeyed(now.leeway[i])
    for node in p.nodes:
        _read_limit(node.setpoint, now)
        _read_limit(node.measure, now)
        if node.scheduled and node.setpoint_min > -math.inf:
            node.setpoint_min = now.output_min[node.setpoint.index]
        if node.scheduled and node.setpoint_max < math.inf:
            node.setpoint_max = now.output_max[node.setpoint.index]
    for sequence in p.sequences:
        if sequence.moves and limits_moved(sequence.chain, now):
            _refit(p, s, p.nodes[sequence.node], sequence.chain)


@inlined
def _read_limit(reading: Reading, now: Status) -> None:
    if reading.limit:
        limits = now.output_max if reading.limit > 0 else now.output_min
        reading.at_rest = limits[reading.index]


@inner
def _refit(p: Network, s: NetworkState, node: Node, chain: Chain) -> None:
    for i, _ in enumerate(chain.links):
        chain.wanted[i] = s.value[node.wire + i]
    if node.kind == Kind.SPLIT_RANGE:
        refit_split_range(p.split_ranges[node.place], s.split_ranges[node.place], chain)
    else:
        refit_baton(p.batons[node.place], s.batons[node.place], chain)
    for i, link in enumerate(chain.links):
        wire = node.wire + i
        s.value[wire] = chain.wanted[i]
        p.lowering[wire] = link.low if link.gain > 0.0 else link.high
        p.raising[wire] = link.high if link.gain > 0.0 else link.low


@inner
def retune(
    p: Network, old: Network, s: NetworkState, y: Array, r: Array, d: Array, u: Array
) -> None:
    for i, node in enumerate(p.nodes):
        state, place = s.nodes[i], node.place
        if Kind.MIN <= node.kind <= Kind.MID:
            s.value[node.wire] = select(node, s.value)
            continue
        asked = measure(node, state, s.value, y, r, d, u)
        if node.kind == Kind.SPLIT_RANGE:
            common, before = p.split_ranges[place], old.split_ranges[place]
            retune_split_range(common, before, s.split_ranges[place], state.error)
        elif node.kind == Kind.BATON:
            retune_baton(p.batons[place], old.batons[place], s.batons[place], state.error)
        elif node.integrates:
            node.integral_step = step_of(node.gain, node.integral_time, p.sample_time)
            time = node.tracking_time if node.tracks_apart else node.integral_time
            node.tracking = tracking_of(p.sample_time, time)
            state.integral += (old.nodes[i].gain - node.gain) * state.error  # no bump
        elif node.kind == Kind.PI:
            node.gain, state.integral = node.lone_gain, node.bias
        if node.kind <= Kind.PI:
            s.value[node.wire] = output_of(node, state, asked)


@inner
def resume(p: Network, s: NetworkState, y: Array, r: Array, d: Array, u: Array) -> None:
    _find_present(p, s, y, r, d, u)
    for i, node in enumerate(p.nodes):
        if Kind.MIN <= node.kind <= Kind.MID:
            s.value[node.wire] = select(node, s.value)
            continue
        state = s.nodes[i]
        asked = measure(node, state, s.value, y, r, d, u)
        if node.kind > Kind.PI:
            _resume_sequence(p, s, node, state.error)
            continue
        if node.integrates:
            state.integral = s.present[node.wire] - _proportional_part(node, state)
        s.value[node.wire] = output_of(node, state, asked)


@inlined
def _find_present(p: Network, s: NetworkState, y: Array, r: Array, d: Array, u: Array) -> None:
    """Backwards from the inputs: the value on each wire for which nothing would move."""
    for i, valve in enumerate(p.inputs):
        s.present[valve.wire] = u[i]
    for i in range(len(p.nodes) - 1, -1, -1):
        node, state = p.nodes[i], s.nodes[i]
        present = measured = read(node.measure, s.value, y, r, d, u)
        if Kind.MIN <= node.kind <= Kind.MID:
            present = s.present[node.wire]
        elif node.kind == Kind.RATIO:
            present = s.present[node.wire] / measured if measured else state.ratio
        for wire in node.drivers:
            s.present[wire] = present


@inlined
def _proportional_part(node: Node, state: NodeState) -> float:
    part = node.gain * state.error
    # Where a selector passes it over, it rests beside the input and does not take over.
    if node.feeds == Kind.MIN:
        return min(part, 0.0)
    if node.feeds == Kind.MAX:
        return max(part, 0.0)
    return 0.0 if node.feeds == Kind.MID else part


@inlined
def _resume_sequence(p: Network, s: NetworkState, node: Node, error: float) -> None:
    sequence = p.sequences[node.sequence]
    chain, outlets = sequence.chain, s.value[node.wire : node.wire + node.outlets]
    for i, link in enumerate(chain.links):
        outlets[i] = clip(s.present[node.wire + i], link.min, link.max)
    for stretch in chain.stretches:
        # A borrowed input is this block's doing only if the block's own are spent.
        borrowed = stretch.input >= sequence.owned
        if borrowed and not spent(p, s, node, sequence.owned, stretch.raises):
            outlets[stretch.input] = chain.links[stretch.input].nominal
    _count_as_spent(sequence, outlets)
    for i, value in enumerate(outlets):
        chain.wanted[i] = value
    if node.kind == Kind.SPLIT_RANGE:
        common, state = p.split_ranges[node.place], s.split_ranges[node.place]
        resume_split_range(common, state, error, chain)
        split(common.block, common.gain * error + state.integral, outlets)
    else:
        resume_baton(p.batons[node.place], s.batons[node.place], error, chain)
        for i, value in enumerate(chain.wanted):
            outlets[i] = value


@inlined
def _count_as_spent(sequence: Sequence, outlets: Array) -> None:
    links, stretches = sequence.chain.links, sequence.chain.stretches
    for n, stretch in enumerate(stretches):
        if sequence.selected[stretch.input]:
            later_runs = False
            for later in stretches[n + 1 :] if stretch.raises else stretches[:n]:
                later_runs |= outlets[later.input] != links[later.input].nominal
            if later_runs:  # so a selector holds this outlet back
                outlets[stretch.input] = stretch.end if stretch.raises else stretch.start
