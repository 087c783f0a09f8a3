"""Turns wired and tuned blocks into the table and the resting state that `law.py` reads."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.core.errors import SettingError
from controllers.pi.common import design_common_pi
from controllers.pi.relay import default_tracking_gain, relay_tables
from controllers.switching import law
from controllers.switching.blocks import (
    Baton,
    Loop,
    Position,
    Ratio,
    Selector,
    Sequenced,
    Signal,
    SplitRange,
)
from controllers.switching.loops import Loops
from controllers.switching.wiring import Source, Wiring

UNUSED = Source(law.CONSTANT, 0.0, 0.0)
SELECTORS = {"min": law.MIN, "max": law.MAX, "mid": law.MID}


class Assembly:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._loops = wiring, Loops(wiring)
        self._sample_time = wiring.problem.sample_time
        #: Each block as a case file would give it, with every choice made.
        self.settings = {
            name: block.model_dump(exclude_none=True, exclude_defaults=True)
            for name, block in wiring.blocks.items()
        }
        self.reads_disturbance = False
        self._state = [0.0] * max(len(block.outlets) for block in wiring.blocks.values())
        self._wires = {
            (name, outlet): self._reserve([0.0, 0.0])
            for name, block in wiring.blocks.items()
            for outlet in block.outlets
        }
        rows = [self._row(name) for name in wiring.order]
        head: list[float] = [len(rows), len(wiring.inputs)]
        for u in wiring.problem.inputs:
            head += [*self._wires_into(u.name), u.min, u.max]
        starts = len(head) + len(rows) + np.cumsum([0, *map(len, rows[:-1])])
        self.parameters = np.concatenate([head, starts, *rows], dtype=float)
        self.at_rest = np.array(self._state, dtype=float)
        self.notes = list(dict.fromkeys(self._loops.notes))

    def _reserve(self, values: Any) -> int:
        self._state.extend(values)
        return len(self._state) - len(values)

    def _wires_into(self, name: str) -> list[int]:
        return [self._wires[driver, name] for driver in self._wiring.drivers[name]]

    def _head(self, name: str, kind: int, state: Any, a: Source, b: Source) -> list[float]:
        self.reads_disturbance |= law.DISTURBANCE in (a.kind, b.kind)
        out = self._wires[name, self._wiring.blocks[name].outlets[0]]
        return [kind, out, self._reserve(state), a.kind, a.place, b.kind, b.place, b.low, b.high]

    def _row(self, name: str) -> list[float]:
        wiring, block = self._wiring, self._wiring.blocks[name]
        if isinstance(block, Selector):
            wires = self._wires_into(name)
            head = self._head(name, SELECTORS[block.type], [], UNUSED, UNUSED)
            return [*head, len(wires), 0.0, *wires]
        if isinstance(block, Signal):
            value = wiring.at_rest(block.drives) if block.value is None else block.value
            self.settings[name]["value"] = value
            return self._head(name, law.SIGNAL, [], UNUSED, wiring.source(name, "value", value))
        if isinstance(block, Ratio):
            flow = wiring.source(name, "flow", block.flow)
            if wiring.drivers[name]:
                start = wiring.at_rest(name) if flow.at_rest else 0.0
                return self._head(name, law.RATIO, [start, 0.0], flow, self._driver(name))
            ratio = wiring.at_rest(name) if block.ratio is None else block.ratio
            self.settings[name]["ratio"] = ratio
            return self._head(name, law.RATIO, [0.0, 0.0], flow, wiring.source(name, "", ratio))
        if isinstance(block, Sequenced):
            return self._sequenced(name, block)
        assert isinstance(block, Loop | Position)
        return self._tracking(name, block)

    def _driver(self, name: str) -> Source:
        return Source(law.WIRE, self._wires_into(name)[0], math.nan)

    def _readings(self, name: str, block: Loop | Sequenced) -> tuple[Source, Source]:
        """A controller's measurement and setpoint."""
        wiring = self._wiring
        measure = wiring.source(name, "measure", block.measure)
        if wiring.drivers[name]:
            return measure, self._driver(name)
        if block.setpoint is not None:
            return measure, wiring.source(name, "setpoint", block.setpoint)
        if measure.kind != law.MEASUREMENT:
            raise SettingError(
                f"blocks.{name} measures '{block.measure}', which is no output and so has no "
                "setpoint. Give the block a setpoint."
            )
        y = wiring.problem.outputs[int(measure.place)]
        low, high = -math.inf if y.min is None else y.min, math.inf if y.max is None else y.max
        return measure, measure._replace(kind=law.SETPOINT, low=low, high=high)

    def _tracking(self, name: str, block: Loop | Position) -> list[float]:
        pi, settings, bias = self._loops.pi(name), self.settings[name], None
        if isinstance(block, Loop):
            readings, bias = self._readings(name, block), block.bias
        else:
            primary = Source(law.COMMAND, self._wiring.inputs[block.primary], math.nan)
            readings = primary, self._wiring.source(name, "target", block.target)
        settings.pop("closed_loop_time", None)
        settings.pop("position_time", None)
        settings["gain"] = float(pi.gain)
        if math.isfinite(pi.integral_time):
            settings["integral_time"] = float(pi.integral_time)
        # Tracking as fast as it integrates, a controller that is not selected suggests the input's
        # value plus gain · e. So it takes over just as its error changes sign.
        tracking = min(self._sample_time / (block.tracking_time or pi.integral_time), 1.0)
        bias = self._wiring.at_rest(block.drives) if bias is None else bias
        return [
            *self._head(name, law.PI, [bias, 0.0], *readings),
            pi.gain,
            pi.integral_gain * self._sample_time,
            tracking,
            -math.inf if block.min is None else block.min,
            math.inf if block.max is None else block.max,
        ]

    def _sequenced(self, name: str, block: Sequenced) -> list[float]:
        readings, settings = self._readings(name, block), self.settings[name]
        problem, segments = self._loops.sequence(name)
        self._loops.notes += [pi.note for pi in problem.tunings if pi.note]
        settings["tuning"] = {
            u.name: {"gain": float(pi.gain), "integral_time": float(pi.integral_time)}
            for u, pi in zip(problem.inputs, problem.tunings, strict=True)
        }
        if isinstance(block, SplitRange):
            common = design_common_pi(problem, segments, block.integral_time, block.matching)
            settings["integral_time"] = float(common.integral_time)
            table = common.table(self._sample_time)
            head = self._head(name, law.SPLIT_RANGE, [0.0], *readings)
        else:
            assert isinstance(block, Baton)
            # A reversing input's gain has another sign in each of its two segments.
            tunings = [
                replace(
                    pi := problem.tunings[s.input], gain=math.copysign(pi.gain, s.end - s.start)
                )
                for s in segments
            ]
            tracking = None
            if block.antiwindup == "back-calculation":
                tracking = block.tracking_gain or default_tracking_gain(tunings)
                settings["tracking_gain"] = float(tracking)
            table, state = relay_tables(segments, tunings, self._sample_time, tracking, True, 0.0)
            head = self._head(name, law.BATON, [0.0] * len(segments) + list(state), *readings)

        ends = np.column_stack([problem.nominal] * 2)
        for s in segments:
            ends[s.input, int(s.raises)] = s.end if s.raises else s.start
        for u in problem.inputs:
            self._state[self._wires[name, u.name]] = u.nominal
        return [*head, len(problem.inputs), len(segments), *ends.ravel(), *table]
