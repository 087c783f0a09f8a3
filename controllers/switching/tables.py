"""The records on which a structure's law works. A wire runs from an outlet to what it drives."""

import math
from enum import IntEnum
from typing import Annotated

from controllers.baton import Relay, RelayState
from controllers.core.chain import Chain
from controllers.core.setting import Setting
from controllers.pi.action import Gain, IntegralTime
from controllers.split_range import Common, CommonState
from plants.jit.record import Index, Record
from plants.variables import Array

_BIAS = Setting("Bias", "the block's output at zero error", "any", restarts=True)
_LONE_GAIN = Setting("Kc", "gain, in {u} per {y} of error", restarts=True)


class Source(IntEnum):
    CONSTANT, MEASUREMENT, SETPOINT, DISTURBANCE, COMMAND, WIRE = range(6)


class Kind(IntEnum):
    SIGNAL, RATIO, PI, MIN, MAX, MID, SPLIT_RANGE, BATON = range(8)


class Reading(Record):
    source: int = Source.CONSTANT
    index: Index = 0
    at_rest: Annotated[float, Setting("{kind}_{owner}", "{about}", "any")] = 0.0
    limit: int = 0  # -1 or 1, if that constant follows the min or the max of the output `index`


_UNREAD = Reading().named(without=["at_rest"])


class Node(Record):
    """A block. It has the fields of every kind, and reads those of its own."""

    kind: int
    wire: Index  # of its first outlet; the others follow
    outlets: Index
    drivers: list[Index]  # the wires that end at it
    measure: Reading = _UNREAD  # or a ratio's flow
    setpoint: Reading = _UNREAD  # or a ratio, or a signal's value
    setpoint_min: Annotated[
        float, Setting("Limit_min_{output}", "the min of {output}", "any")
    ] = -math.inf
    setpoint_max: Annotated[float, Setting("Limit_max_{output}", "the max of {output}", "any")] = (
        math.inf
    )
    scheduled: bool = False  # whether those two follow a schedule
    gain: Gain = 0.0
    integral_time: IntegralTime = math.inf
    tracking_time: Annotated[float, Setting("Tt", "tracking time, {time}")] = math.inf
    integral_step: float = 0.0
    tracking: float = 0.0  # the share of its excess that it loses in a sample
    integrates: bool = False
    tracks_apart: bool = False  # whether it has a tracking time other than its integral time
    # With no integral to make up for a change of these two, the outputs fade to the new law.
    lone_gain: Annotated[float, _LONE_GAIN] = math.inf
    bias: Annotated[float, _BIAS] = math.inf
    min: Annotated[float, Setting("Lowest", "the block's least output", "any")] = -math.inf
    max: Annotated[float, Setting("Highest", "the block's greatest output", "any")] = math.inf
    feeds: int = Kind.SIGNAL  # the kind of selector that it drives, if it drives one
    place: Index = 0  # among the split ranges, or the batons
    sequence: Index = 0  # and among the sequences


class NodeState(Record):
    integral: float = 0.0
    ratio: float = 0.0  # the last that had an effect
    measured: float = 0.0
    error: float = 0.0


class Valve(Record):
    wire: Index
    min: float
    max: float


class Sequence(Record):
    """What a split range or baton block knows of its outlets."""

    node: Index
    chain: Chain
    owned: Index  # the first so many. The others are borrowed
    selected: list[bool]  # whether each passes through a selector
    moves: bool  # whether equipment moves their limits


class Network(Record):
    nodes: list[Node]  # each after those that drive it
    inputs: list[Valve]
    split_ranges: list[Common]
    batons: list[Relay]
    sequences: list[Sequence]
    # For each wire of such a block, the values at which it can lower or raise the output no more.
    lowering: Array
    raising: Array
    sample_time: float


class NetworkState(Record):
    nodes: list[NodeState]
    split_ranges: list[CommonState]
    batons: list[RelayState]
    value: Array  # on the wire from a block
    excess: Array  # of a wire's value over what became of it
    present: Array  # at a restart, the value on a wire for which nothing would move
