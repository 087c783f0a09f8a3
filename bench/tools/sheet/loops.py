"""Each loop of a controller, in physical units, with the margins that it really has."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

from bench.analysis.linearise import LinearLaw, linearised
from bench.analysis.loop_margins import SampledLoops, real_path
from bench.case.case import Case
from bench.case.entry import Entry
from controllers.core.description import PILoop
from controllers.design.margins import Margins, margins
from plants.dynamics.path import Path

LoopRow = dict[str, Any]


def loops_of(case: Case, entry: Entry) -> list[LoopRow]:
    """The loops that the controller lists, or else those that its law is found to close."""
    absent = {u.name for u in case.problem.inputs if u.equipment.absent}
    listed = [loop for loop in entry.described.loops if loop.input not in absent]
    sample_time = entry.steps_per_sample * case.experiment.step
    # In a network, selectors keep most loops from acting, and one input may serve several.
    # With a predictor, the law need not be stable once it is cut off from the plant.
    by_settings = any(loop.block or loop.coupled or loop.predictor for loop in listed)
    laws = [] if by_settings else linearised(entry, case.experiment, case.problem)
    sheet = _Loops(case, sample_time, laws)
    return [sheet.listed(loop, listed) for loop in listed] or list(sheet.found())


class _Loops:
    def __init__(self, case: Case, sample_time: float, laws: list[LinearLaw]) -> None:
        self._case, self._sample_time, self._laws = case, sample_time, laws
        self._inputs, self._outputs = list(case.table.inputs), list(case.table.outputs)
        self._sampled = SampledLoops(case.experiment, sample_time)

    def listed(self, loop: PILoop, among: Sequence[PILoop]) -> LoopRow:
        """Taken alone: in the law where it acts at some load, and otherwise by its settings."""
        row = self._row(loop.input, loop.gain, loop.integral_time, loop.derivative_time)
        row["measurement_filter"] = loop.measurement_filter
        if loop.block:
            row |= {"block": loop.block, "measure": loop.measure}
        if loop.inner:
            row["through"] = loop.inner.input
        rivals = [other for other in among if other.input == loop.input]
        laws = self._nearest(law for law in self._laws if self._acting(law, rivals) == loop)
        if not laws:
            return row | _figures(self._by_settings(loop)) | {"linearised": False}
        found = (self._sampled.alone(law, 0, self._inputs.index(loop.input)) for law in laws)
        return row | _figures(max(found, key=_fragility)) | {"linearised": True}

    def found(self) -> Iterator[LoopRow]:
        """A row for each input and each output that it answers, at the worst of the loads."""
        for pair in sorted({pair for law in self._laws for pair in law.impulses}):
            source, output = pair
            laws = self._nearest(law for law in self._laws if pair in law.impulses)
            judged = [(law, self._sampled.together(law, output)) for law in laws]
            law, worst = max(judged, key=lambda item: _fragility(item[1]))
            row = self._row(self._inputs[source], *self._as_pi(law, pair))
            if len(self._outputs) > 1:
                row["measure"] = self._outputs[output]
            others = [self._inputs[i] for i, j in law.impulses if j == output and i != source]
            yield row | {"together_with": others} | _figures(worst) | {"linearised": True}

    def _nearest(self, laws: Iterable[LinearLaw]) -> list[LinearLaw]:
        """Those nearest to a settled state. A nonlinear plant's model holds only near rest."""
        plant, laws = self._case.experiment.plant, list(laws)
        if plant is not plant.linear:
            laws = [law for law in laws if law.at_rest] or laws
        least = min((law.offset for law in laws), default=0.0)
        return [law for law in laws if law.offset == least]

    def _acting(self, law: LinearLaw, loops: Sequence[PILoop]) -> PILoop | None:
        """Which of one input's loops acts in this law, going by its integral gain."""
        name = loops[0].input
        impulse = law.impulses.get((self._inputs.index(name), 0)) if name in self._inputs else None
        if impulse is None:
            return None
        integral_gain = impulse.level / self._sample_time
        return min(loops, key=lambda loop: abs(loop.gain / loop.integral_time - integral_gain))

    def _as_pi(self, law: LinearLaw, pair: tuple[int, int]) -> tuple[float | None, ...]:
        """Kc, τI and τD if the response is that of a P or PI controller."""
        impulse = law.impulses[pair]
        if len(impulse.head) != 1 or not impulse.head[0] or impulse.slope or impulse.decay != 1:
            return None, None, None
        gain = float(impulse.head[0])
        return gain, gain * self._sample_time / impulse.level if impulse.level else math.inf, 0.0

    def _row(self, name: str, *settings: float | None) -> LoopRow:
        row = dict(zip(("gain", "integral_time", "derivative_time"), settings, strict=True))
        u, gain = self._case.table.inputs.get(name), row["gain"]
        percent = 100 * gain / (u.max - u.min) if u and gain is not None else None
        return {"input": name, **row, "gain_percent": percent}

    def _by_settings(self, loop: PILoop) -> Margins | None:
        """A cascade's inner loop is closed. None where the model says nothing of the loop."""
        path, inner, closed = self._path(loop, (loop.inner or loop).input), loop.inner, None
        if inner:
            inner_path, inner_margins = self._path(inner, inner.input), self._by_settings(inner)
            if not (inner_path and inner_margins and inner_margins.stable):
                return None
            closed = inner_path, inner.gain, inner.integral_time
        if path is None or not path.steady_gain:
            return None
        return margins(
            path,
            loop.gain,
            loop.integral_time,
            derivative_time=loop.derivative_time,
            derivative_filter=loop.derivative_filter,
            measurement_filter=loop.measurement_filter,
            sample_time=self._sample_time,
            inner=closed,
            predictor=loop.predictor,
        )

    def _path(self, loop: PILoop, source: str) -> Path | None:
        measure = loop.measure if loop.block else self._outputs[0]
        if measure is None or measure not in self._outputs or source not in self._inputs:
            return None
        places = self._outputs.index(measure), self._inputs.index(source)
        return real_path(self._case.experiment, *places)


def _fragility(found: Margins | None) -> tuple[float, float]:
    return (found.ms, -found.gain_margin) if found else (0.0, 0.0)


def _figures(found: Margins | None) -> LoopRow:
    return asdict(found) if found else dict.fromkeys(field.name for field in fields(Margins))
