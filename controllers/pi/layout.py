"""The design of a split range block, and its tables for the design sheet.

Steps and equations are those of Reyes-Lúa, Zotică, Forsman and Skogestad, Systematic design of
split range controllers (DYCOPS 2019).
"""

from collections.abc import Mapping, Sequence
from typing import Any

from controllers.core.description import SheetTable
from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.design.order import Segment
from controllers.design.simc import PI, common_integral_time
from controllers.pi.block import STEEPER, Block, Outlet, Piece
from controllers.pi.splits import resting_signal, stated_ends
from plants.variables import Input


class Design:
    """Steps S4, S6 and S7. `gap` is a deadband at each split, or if negative an overlap."""

    def __init__(
        self,
        problem: Problem,
        segments: Sequence[Segment],
        integral_time: float | None = None,
        matching: str = "slow",
        equal_shares: bool = False,
        gap: float = 0.0,
        given_gain: float | None = None,
    ) -> None:
        tunings = [problem.tunings[s.input] for s in segments]
        if integral_time is None and matching == "fast":  # S4, by section 3.1
            integral_time = min(pi.integral_time for pi in tunings)
        elif integral_time is None:
            paths = [problem.paths[s.input] for s in segments]
            integral_time = common_integral_time(paths, tunings, problem.sample_time)
        # S6: α · K_C for each input, by Eq. 3 or Eq. 4, and then K_C by Eq. 7.
        slow = matching == "slow"
        wanted = [pi.gain if slow else pi.integral_gain * integral_time for pi in tunings]
        bands = [abs((s.end - s.start) / gain) for s, gain in zip(segments, wanted, strict=True)]
        if equal_shares:
            bands = [max(bands)] * len(bands)  # no input may get more gain than it can take
        gain = (1 - gap * (len(bands) - 1)) / sum(bands)
        shares = [gain * band for band in bands]  # S7: Δv by Eq. 8
        if gain <= 0 or -gap >= min(shares):
            name, most = ("deadband", 1 / (len(bands) - 1)) if gap > 0 else ("overlap", min(shares))
            raise SettingError(
                f"{name} = {abs(gap):g} swallows a segment. Keep it below {most:.2g}."
            )
        self.segments, gain = segments, given_gain or gain
        self.gain, self.integral_time = gain, integral_time
        self.block, self.edges = laid_out(problem, segments, shares, gap)
        #: Where the paper's v, which counts from its lower end, rests, and the way that it runs.
        self.at_rest, self.way = 0.0 - self.block.v_min, 1.0
        self.slopes = [(s.end - s.start) / dv for s, dv in zip(segments, shares, strict=True)]
        self.loops = [
            (s.input, PI(slope * gain, integral_time, pi.loop_time))
            for s, slope, pi in zip(segments, self.slopes, tunings, strict=True)
        ]


class Stated(Design):
    """The user's own split points. Without a band, no input gets more gain than it can take."""

    def __init__(
        self,
        problem: Problem,
        splits: Mapping[str, tuple[float, float]],
        integral_time: float,
        gain: float | None,
    ) -> None:
        ends, self.way = stated_ends(problem, splits)
        self.at_rest, outlets, rows = resting_signal(problem, ends), list[Outlet](), []
        for index, (at_min, at_max) in ends.items():
            u, split = problem.inputs[index], at_min - self.at_rest
            slope = (u.max - u.min) / (at_max - at_min)
            outlet = Outlet(index, u.min, u.min, u.max, *(split, slope * STEEPER) * 2)
            piece = Piece(len(outlets), u.max, True, *splits[u.name]).named(u.name)
            outlets.append(outlet.named(u.name))
            start, end = (u.min, u.max) if slope > 0 else (u.max, u.min)
            segment = Segment(index, start, end, (end - start) * problem.gains[index], True)
            rows.append((tuple(sorted((split, at_max - self.at_rest))), slope, segment, piece))
        rows.sort(key=lambda row: sum(row[0]))
        self.edges, self.slopes, self.segments, pieces = map(list, zip(*rows, strict=True))
        pairs = [(s.input, problem.tunings[s.input], slope) for _, slope, s, _ in rows]
        self.gain = gain or min(pi.gain / slope for _, pi, slope in pairs)
        self.integral_time = integral_time
        self.loops = [(i, PI(k * self.gain, integral_time, pi.loop_time)) for i, pi, k in pairs]
        every = [v for pair in self.edges for v in pair]
        origin = self.at_rest if self.way > 0 else 1 - self.at_rest
        self.block = Block(
            *(outlets, pieces, every, _middles(self.edges), min(every), max(every)),
            fixed=True,
            origin=origin,
            way=self.way,
        ).named(without=["lower_slope", "upper_slope", "gap"])


def laid_out(
    problem: Problem, segments: Sequence[Segment], shares: Sequence[float], gap: float = 0.0
) -> tuple[Block, list[tuple[float, float]]]:
    """The block, and v at each segment's start and end: the split values of step S7."""
    outlets: dict[int, dict[str, float]] = {s.input: {} for s in segments}
    edges = [(0.0, 0.0)] * len(segments)
    lower, upper = ([i for i, s in enumerate(segments) if s.raises == up] for up in (False, True))
    for side, sign, outwards in (("lower", -1, lower[::-1]), ("upper", 1, upper)):
        inner = sign * gap / 2 if lower and upper else 0.0
        for i in outwards:
            s, outer = segments[i], inner + sign * shares[i]
            slope = (s.end - s.start) / shares[i] * STEEPER
            outlets[s.input] |= {f"{side}_split": inner, f"{side}_slope": slope}
            edges[i], inner = (min(inner, outer), max(inner, outer)), outer + sign * gap
    rows = [_outlet(index, problem.inputs[index], sides) for index, sides in outlets.items()]
    pieces = [
        Piece(list(outlets).index(s.input), s.end if s.raises else s.start, s.raises).named(
            problem.inputs[s.input].name
        )
        for s in segments
    ]
    every = [v for pair in edges for v in pair]
    ends = min([0.0, *every]), max([0.0, *every])
    block = Block(rows, pieces, every, _middles(edges), *ends, gap, len(lower))
    return block.named(without=["begins", "ends"]), edges


def _outlet(index: int, u: Input, sides: dict[str, float]) -> Outlet:
    unused = [slope for slope in ("lower_slope", "upper_slope") if slope not in sides]
    suffixes = {} if unused else {"lower": "lowering", "upper": "raising"}
    outlet = Outlet(index, u.nominal, u.min, u.max, **sides)
    return outlet.named(u.name, unused, u=u.unit or "its units", **suffixes)


def _middles(edges: Sequence[tuple[float, float]]) -> list[float]:
    return [(low + high) / 2 for low, high in edges]


def as_on_paper(problem: Problem, design: Design) -> dict[str, Any]:
    """With v from 0 to 1, the way that the user has it run, and u = bias + slope · v."""
    way, rows = int(design.way), []
    at_rest = design.at_rest if way > 0 else 1 - design.at_rest
    for s, slope, edges in zip(design.segments, design.slopes, design.edges, strict=True):
        (low, high), (start, end) = edges[::way], (s.start, s.end)[::way]
        rows.append(
            {"input": problem.inputs[s.input].name, "u_from": start, "u_to": end}
            | {"v_from": way * low + at_rest, "v_to": way * high + at_rest}
            | {"share": way * (high - low), "slope": way * slope}
            | {"bias": start - way * slope * (way * low + at_rest)}
        )
    return {"gain": way * design.gain, "v_at_rest": at_rest, "split_range": rows[::way]}


def in_percent(problem: Problem, on_paper: dict[str, Any], integral_time: float) -> SheetTable:
    """The controller and its block, as a control system takes them."""
    inputs, output, gain = {u.name: u for u in problem.inputs}, problem.outputs[0], on_paper["gain"]
    segments, rows = [], []
    for row in on_paper["split_range"]:
        u = inputs[row["input"]]
        segment = {key: row[key] for key in ("input", "u_from", "u_to", "slope", "bias")}
        printed = {"input": u.name}
        for end in ("from", "to"):
            segment[f"v_{end}_percent"] = 100 * row[f"v_{end}"]
            segment[f"u_{end}_percent"] = 100 * (row[f"u_{end}"] - u.min) / (u.max - u.min)
            printed[f"v {end}, %"] = f"{100 * row[f'v_{end}']:.2f}"
        segments.append(segment)
        rows.append(printed | {"input from": row["u_from"], "input to": row["u_to"]})
    band = 100 / abs(gain) / (output.range[1] - output.range[0]) if output.range else None
    data = {
        "gain": gain,
        "gain_percent": 100 * gain,
        "proportional_band": band,
        "integral_time": integral_time,
        "v_at_rest_percent": 100 * on_paper["v_at_rest"],
        "segments": segments,
    }
    remark = (
        f"One controller sets the signal v: Kc = {100 * gain:.5g} %/{output.unit or 'unit'}, "
        f"Ti = {integral_time:.5g}. All inputs rest at v = {data['v_at_rest_percent']:.2f} %."
    )
    if band:
        remark += f" The proportional band is {band:.4g} %."
    return SheetTable(rows, remark, data)
