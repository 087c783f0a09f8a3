"""The block that lays a signal v across the inputs: its splits, and the v that meets a demand."""

from typing import Annotated

from controllers.core.chain import SAME, Chain, effect_of
from controllers.core.elements import clip
from controllers.core.setting import Setting
from plants.jit.compiled import inlined, inner
from plants.jit.record import Index, Record
from plants.variables import Array

#: A hair more than 1, so that rounding cannot leave an input short of its limit.
STEEPER = 1 + 1e-14
#: For the gain's comment in exported code. Sheets and case files give that gain in %.
V_UNIT = "shares of v (0.01 is 1 %)"

_LOWER = Setting("Slope_{name}_{lower}_{suffix}", "{u} per unit of v", restarts=True)
_UPPER = Setting("Slope_{name}_{upper}_{suffix}", "{u} per unit of v", restarts=True)
_GAP = Setting("Deadband", "share of v at each split; below 0, an overlap", "any", -1.0, 1.0, True)


class Outlet(Record):
    """An input leaves `rest` with a slope α where v passes a split value v*, on either side."""

    input: Index
    rest: float
    min: float
    max: float
    lower_split: float = 0.0  # v at which it leaves its rest
    lower_slope: Annotated[float, _LOWER] = 0.0
    upper_split: float = 0.0  # v at which it leaves its rest
    upper_slope: Annotated[float, _UPPER] = 0.0


class Piece(Record):
    """A segment, along which one outlet goes from its rest to `far`."""

    outlet: Index
    far: float
    raises: bool
    # The user's own split points, if any.
    begins: Annotated[float, Setting("From", "v in %, input at min", "any", restarts=True)] = 0.0
    ends: Annotated[float, Setting("Until", "v in %, input at max", "any", restarts=True)] = 0.0


class Block(Record):
    outlets: list[Outlet]
    pieces: list[Piece]  # in the order of v
    edges: Array  # the values of v at which an input starts or stops
    middles: Array  # v in the middle of each segment
    v_min: float
    v_max: float
    gap: Annotated[float, _GAP] = 0.0
    lowering: Index = 0  # the number of pieces below v = 0
    #: Whether the splits are the user's own. Their v is `origin + way · v`, from 0 to 1.
    fixed: bool = False
    origin: float = 0.0
    way: float = 1.0


@inlined
def outlet_at(outlet: Outlet, v: float) -> float:
    below = outlet.lower_slope * min(v - outlet.lower_split, 0.0)
    above = outlet.upper_slope * max(v - outlet.upper_split, 0.0)
    return clip(outlet.rest + below + above, outlet.min, outlet.max)


@inlined
def split(block: Block, v: float, u: Array) -> None:
    for outlet in block.outlets:  # Eq. 2 of the design paper, in the form of Eq. 1
        u[outlet.input] = outlet_at(outlet, v)


@inlined
def slope_of(block: Block, piece: Piece) -> float:
    outlet = block.outlets[piece.outlet]
    return outlet.upper_slope if piece.raises else outlet.lower_slope


@inner
def block_demand(block: Block, chain: Chain, raising: bool = True) -> float:
    total = 0.0
    for outlet in block.outlets:
        total += effect_of(chain.links[outlet.input], chain.wanted[outlet.input], raising)
    return total


@inner
def signal_for(block: Block, chain: Chain, demand: float, near: float) -> float:
    """Find the nearest v at which the block meets the demand, or else comes closest."""
    v = before = clip(near, block.v_min, block.v_max)
    earlier = 0.0
    for _ in range(len(block.edges) + 2):
        shortfall = demand
        for outlet in block.outlets:
            shortfall -= effect_of(chain.links[outlet.input], outlet_at(outlet, v), v > 0.0)
        if shortfall * earlier < 0.0:  # between two edges, the effect is a straight line
            v = before + (v - before) * earlier / (earlier - shortfall)
            break
        if abs(shortfall) <= SAME * chain.reach:
            break
        before, earlier, v = v, shortfall, block.v_max if shortfall > 0.0 else block.v_min
        for k in range(len(block.edges)):
            if min(before, v) < block.edges[k] < max(before, v):
                v = block.edges[k]
    return v


@inner
def take_limits(block: Block, chain: Chain) -> None:
    for outlet in block.outlets:
        link = chain.links[outlet.input]
        outlet.min, outlet.max = link.low, link.high
        if not block.fixed:
            outlet.rest = clip(link.nominal, link.low, link.high)
    lay_out(block)


@inner
def lay_out(block: Block) -> None:
    """Place the splits, outwards from rest. Each input keeps its slope, and so its loop's gain."""
    if block.fixed:
        _narrow(block)
        return
    lowering, count = int(block.lowering), len(block.pieces)
    first = block.gap / 2 if 0 < lowering < count else 0.0
    edge, block.v_min = -first, 0.0
    for n, piece in enumerate(block.pieces[:lowering][::-1]):
        outlet, width = block.outlets[piece.outlet], _width(block, piece)
        outlet.lower_split = edge
        _place(block, lowering - 1 - n, edge, width)
        if width:
            block.v_min = min(block.v_min, edge + width * STEEPER)
            edge += min(width - block.gap, 0.0)
    edge, block.v_max = first, 0.0
    for n, piece in enumerate(block.pieces[lowering:]):
        outlet, width = block.outlets[piece.outlet], _width(block, piece)
        outlet.upper_split = edge
        _place(block, lowering + n, edge, width)
        if width:
            block.v_max = max(block.v_max, edge + width * STEEPER)
            edge += max(width + block.gap, 0.0)


@inlined
def _width(block: Block, piece: Piece) -> float:
    outlet = block.outlets[piece.outlet]
    return (clip(piece.far, outlet.min, outlet.max) - outlet.rest) / slope_of(block, piece)


@inlined
def _place(block: Block, n: int, edge: float, width: float) -> None:
    block.edges[2 * n], block.edges[2 * n + 1] = edge, edge + width
    block.middles[n] = edge + width / 2


@inner
def _narrow(block: Block) -> None:
    """The user's split points stay, as in a control system. v ends where nothing moves any more."""
    low, high, edges = 1.0, -1.0, block.edges
    for n, outlet in enumerate(block.outlets):
        first = outlet.upper_split + (outlet.min - outlet.rest) / outlet.upper_slope
        last = outlet.upper_split + (outlet.max - outlet.rest) / outlet.upper_slope
        edges[2 * n], edges[2 * n + 1] = first, last
        if outlet.min < outlet.max:
            low, high = min(low, first, last), max(high, first, last)
    if low >= high:  # nothing can move, so v waits at rest
        low = high = 0.0
    block.v_min, block.v_max = low, high


@inner
def restate(block: Block, old: Block) -> None:
    """Take new split points of the user's. None may turn an input round."""
    for n, piece in enumerate(block.pieces):
        if (piece.ends - piece.begins) * (old.pieces[n].ends - old.pieces[n].begins) <= 0.0:
            raise ValueError("a split's From and Until must keep their order.")
    for n, piece in enumerate(block.pieces):
        outlet = block.outlets[piece.outlet]
        first = block.way * (piece.begins / 100 - block.origin)
        width = block.way * (piece.ends - piece.begins) / 100
        outlet.lower_split = outlet.upper_split = first
        outlet.lower_slope = outlet.upper_slope = (piece.far - outlet.rest) / width * STEEPER
        block.middles[n] = first + width / 2
