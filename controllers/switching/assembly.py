"""Turns wired and tuned blocks into the records on which the law works."""

import math
from typing import Any

import numpy as np

from controllers.baton import default_tracking_gain, loops_of, relay
from controllers.core.chain import Chain
from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.design.order import Segment
from controllers.design.simc import PI
from controllers.pi.action import tracking_of, tuned
from controllers.pi.block import V_UNIT
from controllers.pi.layout import Design
from controllers.split_range import common
from controllers.switching import blocks, tables
from controllers.switching.loops import Loops
from controllers.switching.tables import (
    Kind,
    Network,
    NetworkState,
    Node,
    Reading,
    Sequence,
    Source,
)
from controllers.switching.wiring import Wiring

# Those of a node's fields that its kind of block sets.
Fields = dict[str, Any]


class Assembly:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._loops = wiring, Loops(wiring)
        #: Each block as a case file would give it, with every choice made.
        self.settings = {
            name: block.model_dump(exclude_none=True, exclude_defaults=True)
            for name, block in wiring.blocks.items()
        }
        #: For each controller block, its outlets with the PI that each really gets.
        self.loops: dict[str, list[tuple[str, PI]]] = {}
        self.reads_disturbance = False
        self._outlets: list[Sequence] = []
        ends = [(name, outlet) for name, block in wiring.blocks.items() for outlet in block.outlets]
        self._wires = {end: wire for wire, end in enumerate(ends)}
        self._values, self._lowering, self._raising = np.zeros((3, len(ends)))
        self._states = {name: tables.NodeState().named(name) for name in wiring.order}
        self._sequences: dict[Kind, list[tuple[Any, Any]]] = {Kind.SPLIT_RANGE: [], Kind.BATON: []}

        nodes, problem = [self._node(name) for name in wiring.order], wiring.problem
        inputs = [
            tables.Valve(*self._wires_into(u.name), u.min, u.max).named(u.name)
            for u in problem.inputs
        ]
        laws = [[law for law, _ in pairs] for pairs in self._sequences.values()]
        states = [[state for _, state in pairs] for pairs in self._sequences.values()]
        limits, zeros = (self._lowering, self._raising), np.zeros(len(ends))
        several = {name for name, block in wiring.blocks.items() if len(block.outlets) > 1}
        wires = [f"{name}_{outlet}" if name in several else name for name, outlet in ends]
        self.parameters = Network(nodes, inputs, *laws, self._outlets, *limits, problem.sample_time)
        self.parameters.named(lowering=wires, raising=wires)
        self.at_rest = NetworkState(self._states.values(), *states, self._values, zeros, zeros)
        self.at_rest.named(value=wires, excess=wires, present=wires)
        self.notes = list(dict.fromkeys(self._loops.notes))

    def _wires_into(self, name: str) -> list[int]:
        return [self._wires[driver, name] for driver in self._wiring.drivers[name]]

    def _node(self, name: str) -> Node:
        wiring, block = self._wiring, self._wiring.blocks[name]
        fields: Fields = {}
        if isinstance(block, blocks.Signal):
            value = wiring.at_rest(block.drives) if block.value is None else block.value
            self.settings[name]["value"] = value
            fields = {"setpoint": wiring.source(name, "value", value)}
        elif isinstance(block, blocks.Ratio):
            fields = self._ratio(name, block)
        elif isinstance(block, blocks.Sequenced):
            fields = self._readings(name, block) | self._sequenced(name, block)
        elif isinstance(block, blocks.Loop):
            fields = self._tracking(name, block, block.bias) | self._readings(name, block)
        elif isinstance(block, blocks.Position):
            fields = self._tracking(name, block, None)
            fields["measure"] = Reading(Source.COMMAND, wiring.inputs[block.primary])
            fields["setpoint"] = Reading(at_rest=block.target)
        drivers = self._wires_into(name)
        if drivers:
            fields["setpoint"] = Reading(Source.WIRE, drivers[0])
        readings = (value for value in fields.values() if isinstance(value, Reading))
        self.reads_disturbance |= any(one.source == Source.DISTURBANCE for one in readings)
        kind = Kind["PI" if "gain" in fields else block.type.upper().replace("-", "_")]
        self._name_readings(name, kind, fields)
        node = Node(
            kind,
            self._wires[name, block.outlets[0]],
            len(block.outlets),
            drivers,
            **fields,
        )
        unused = [] if node.integrates else ["gain"]
        unused += ["setpoint_min", "setpoint_max"] if node.scheduled else []
        title = f"Block {name} ({block.type}) drives {', '.join(block.outlets)}"
        return node.named(name, unused, title=title, **self._units(name, node.measure))

    def _units(self, name: str, measure: Reading) -> dict[str, str]:
        wiring, facts = self._wiring, {"y": "unit"}
        if measure.source == Source.MEASUREMENT:
            y = wiring.problem.outputs[measure.index]
            facts = {"y": y.unit or "unit", "output": y.name}
        index = wiring.inputs.get(wiring.past_selectors(wiring.blocks[name].outlets[0]))
        unit = "" if index is None else wiring.problem.inputs[index].unit
        return facts | {"u": unit or "its units"}

    def _name_readings(self, name: str, kind: Kind, fields: Fields) -> None:
        """A constant is a setting, unless it is a limit that follows a schedule."""
        asked = {Kind.SIGNAL: "Value", Kind.RATIO: "Ratio"}.get(kind, "Setpoint")
        words = {"measure": ("Measured", "measurement"), "setpoint": (asked, asked.lower())}
        readings = {key: fields[key] for key in words if key in fields}
        for key, reading in readings.items():
            (prefix, noun), owner = words[key], name
            if reading.limit:
                y = self._wiring.problem.outputs[reading.index]
                noun, owner = "max" if reading.limit > 0 else "min", y.name
                prefix, reading.limit = f"Limit_{noun}", reading.limit if y.scheduled else 0
            unused = ["at_rest"] if reading.limit or reading.source != Source.CONSTANT else []
            reading.named(without=unused, kind=prefix, owner=owner, about=f"the {noun} of {owner}")

    def _ratio(self, name: str, block: blocks.Ratio) -> Fields:
        flow = self._wiring.source(name, "flow", block.flow)
        if self._wiring.drivers[name]:
            self._states[name].ratio = self._wiring.at_rest(name) if flow.at_rest else 0.0
            return {"measure": flow}
        ratio = self._wiring.at_rest(name) if block.ratio is None else block.ratio
        self.settings[name]["ratio"] = ratio
        return {"measure": flow, "setpoint": Reading(at_rest=ratio)}

    def _readings(self, name: str, block: blocks.Loop | blocks.Sequenced) -> Fields:
        wiring = self._wiring
        measure = wiring.source(name, "measure", block.measure)
        if wiring.drivers[name]:
            return {"measure": measure}
        if block.setpoint is not None:
            return {"measure": measure, "setpoint": wiring.source(name, "setpoint", block.setpoint)}
        if measure.source != Source.MEASUREMENT:
            raise SettingError(
                f"blocks.{name} measures '{block.measure}', which is no output and so has no "
                "setpoint. Give the block a setpoint."
            )
        y, setpoint = wiring.problem.outputs[measure.index], Reading(Source.SETPOINT, measure.index)
        limits = _given(setpoint_min=y.min, setpoint_max=y.max)
        return {"measure": measure, "setpoint": setpoint, "scheduled": y.scheduled, **limits}

    def _tracking(self, name: str, block: blocks.Tracking, bias: float | None) -> Fields:
        pi, settings, problem = self._loops.pi(name), self.settings[name], self._wiring.problem
        self.loops[name] = [(block.drives, pi)]
        settings.pop("closed_loop_time", None)
        settings.pop("position_time", None)
        settings["gain"] = float(pi.gain)
        if math.isfinite(pi.integral_time):
            settings["integral_time"] = float(pi.integral_time)
        self._states[name].integral = self._wiring.at_rest(block.drives) if bias is None else bias
        # Tracking as fast as it integrates, a controller that is not selected suggests the input's
        # value plus gain · e. So it takes over just as its error changes sign.
        fields: Fields = dict(
            zip(("gain", "integral_time", "integral_step"), tuned(pi, problem), strict=True)
        )
        fields["tracking"] = tracking_of(
            problem.sample_time, block.tracking_time or pi.integral_time
        )
        if math.isfinite(pi.integral_time):
            fields |= {"integrates": True, "tracks_apart": block.tracking_time is not None}
        else:
            fields |= {"lone_gain": pi.gain, "bias": self._states[name].integral}
        if isinstance(driven := self._wiring.blocks.get(block.drives), blocks.Selector):
            fields["feeds"] = Kind[driven.type.upper()]
        return fields | _given(min=block.min, max=block.max, tracking_time=block.tracking_time)

    def _sequenced(self, name: str, block: blocks.Sequenced) -> Fields:
        settings, (problem, segments) = self.settings[name], self._loops.sequence(name)
        self._loops.notes += [pi.note for pi in problem.tunings if pi.note]
        settings["tuning"] = problem.tuning_settings
        records: tuple[Any, Any]
        if isinstance(block, blocks.SplitRange):
            design = Design(problem, segments, block.integral_time, block.matching)
            settings["integral_time"] = float(design.integral_time)
            kind, loops = Kind.SPLIT_RANGE, design.loops
            records = common(design, problem.sample_time)
        else:
            assert isinstance(block, blocks.Baton)
            tracking = None
            if block.antiwindup == "back-calculation":
                tracking = block.tracking_gain or default_tracking_gain(problem)
                settings["tracking_gain"] = float(tracking)
            kind, loops = Kind.BATON, loops_of(problem, segments)
            records = relay(problem, segments, tracking)
        self.loops[name] = [(block.outlets[index], pi) for index, pi in loops]
        wires = [self._wires[name, outlet] for outlet in block.outlets]
        self._values[wires] = self._lowering[wires] = self._raising[wires] = problem.nominal
        for s in segments:
            ends = self._raising if s.raises else self._lowering
            ends[wires[s.input]] = s.end if s.raises else s.start
        unused = {"gap", "wait", "tracking_time", "tracking_gain"} - settings.keys()
        units = {"u": V_UNIT, "y": problem.outputs[0].unit or "unit"}
        self._sequences[kind].append(
            (records[0].named(name, unused, **units), records[1].named(name))
        )
        self._outlets.append(self._outlets_of(name, block, problem, segments))
        return {"place": len(self._sequences[kind]) - 1, "sequence": len(self._outlets) - 1}

    def _outlets_of(
        self, name: str, block: blocks.Sequenced, problem: Problem, segments: list[Segment]
    ) -> Sequence:
        wiring, owned = self._wiring, blocks.listed(block.drives)
        moves = wiring.problem.restricted and not block.reversing
        sources = [wiring.inputs.get(wiring.past_selectors(outlet), -1) for outlet in owned]
        chain = Chain.of(
            problem, segments, False, sources + [-1] * len(blocks.listed(block.borrows))
        )
        selected = [wiring.past_selectors(outlet) != outlet for outlet in block.outlets]
        return Sequence(wiring.order.index(name), chain, len(owned), selected, moves).named(name)


def _given(**values: float | None) -> Fields:
    return {name: value for name, value in values.items() if value is not None}
