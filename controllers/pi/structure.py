"""The settings that all PI structures share."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from controllers.core.compiled import CompiledController
from controllers.core.contract import Traits
from controllers.core.description import Description, PILoop
from controllers.core.problem import Problem
from controllers.design.order import opposed, outwards
from controllers.design.settings import NonNegative, Number, around
from controllers.design.simc import PI, TuningRule
from controllers.pi.predictor import model_table, models_of
from controllers.pi.shaping import Shaping, ShapingState, shaping


class PIStructure(CompiledController):
    """PI control of the first output.

    Args:
        tuning: This controller's tuning of each input, by name. It overrides the case's.
        feedforward: `true`, or a factor, to cancel the measured disturbances through reduced
            models. The controller's information class then becomes `disturbance`.
        derivative_time: τD of a series derivative on the measurement, (τD s + 1) / (τD s / N + 1).
            By default there is none, but `tune` may add one. 0 keeps it out.
        derivative_filter: N of that derivative.
        measurement_filter: The time constant of a first-order filter on the measurement, which
            saves travel where there is noise. By default there is none, but `tune` may add one.
    """

    tunable: dict[Any, tuple[float, float]]
    settings: dict[str, Any]
    notes: list[str]
    _loops: list[tuple[int, PI]]  # each segment's or input's number, and the PI that it really gets
    _at_rest: Any
    _predicts = False
    traits = Traits(characterizes=True)

    def __init__(
        self,
        problem: Problem,
        tuning: dict[str, TuningRule] | None = None,
        feedforward: bool | NonNegative = False,
        derivative_time: NonNegative | None = None,
        derivative_filter: Annotated[Number, Field(gt=1)] = 10.0,
        measurement_filter: NonNegative | None = None,
    ) -> None:
        super().__init__(problem.retuned(tuning or {}))
        derivative = derivative_time or 0.0, derivative_filter
        self._filters = float(feedforward), *derivative, measurement_filter or 0.0
        self.sees = "disturbance" if feedforward else "feedback"
        self.notes = [pi.note for pi in self.problem.tunings if pi.note]
        for side in outwards(self.problem.segments) if problem.order else ():
            first, running = opposed(problem.inputs, side)
            self.notes += [
                f"The case's order starts {problem.inputs[side[first].input].name} while "
                f"{problem.inputs[s.input].name} still works against it. Leave order out."
                for s in running
            ]
        if self._predicts and not models_of(self.problem):
            self.notes.append("smith_predictor has no effect, as no input has a dead time.")
        self.settings = {"tuning": self.problem.tuning_settings}
        self.tunable = {
            ("tuning", name, key): around(value)
            for name, rule in self.settings["tuning"].items()
            for key, value in rule.items()
        }
        if feedforward:
            self.settings["feedforward"] = float(feedforward)
            self.tunable["feedforward"] = around(float(feedforward), 2.0)
        fastest = min(pi.loop_time for pi in self.problem.tunings)
        for key, time, longest in (
            ("derivative_time", derivative_time, 1.5 * fastest),
            ("measurement_filter", measurement_filter, fastest),
        ):
            self.settings[key] = time or 0.0
            if time:
                self.tunable[key] = around(time)
            elif time is None:  # left open, so that a tuning may add it
                self.tunable[key] = 0.0, float(f"{longest:.3g}")

    @cached_property
    def tuning_starts(self) -> Sequence[Mapping[Any, float]]:  # type: ignore[override]
        """Where derivative action may be added: with a little of it, and with much."""
        longest = {key: high for key, (low, high) in self.tunable.items() if low == 0}
        if "derivative_time" not in longest:
            return ()
        little = {}
        if fastest := longest.get("measurement_filter"):
            # Derivative action alone breaks the limit on travel, and a filter alone that on Ms.
            little = {"derivative_time": 0.3 * fastest, "measurement_filter": 0.1 * fastest}
        # With its two zeros swapped, a series PID is the same linear law but hands over otherwise.
        weaker = {
            key: 0.35 * math.copysign(math.sqrt(low * high), high)
            for key, (low, high) in self.tunable.items()
            if (key if isinstance(key, str) else key[-1]) in ("gain", "integral_time")
        }
        return little, little | weaker | {"derivative_time": 0.55 * longest["derivative_time"]}

    def describe_design(self, setpoint: float) -> Description:
        names = [u.name for u in self.problem.inputs]
        _, derivative_time, derivative_filter, lag = self._filters
        # An input's two segments are one loop where they have one tuning.
        distinct = {(i, f"{pi.gain:.9g}", f"{pi.integral_time:.9g}"): pi for i, pi in self._loops}
        models = models_of(self.problem) if self._predicts else {}
        return Description(
            tables={"smith_predictor": model_table(self.problem)} if models else {},
            loops=[
                PILoop(
                    names[index],
                    pi.gain,
                    pi.integral_time,
                    derivative_time,
                    derivative_filter,
                    measurement_filter=lag,
                    predictor=models.get(index),
                )
                for (index, *_), pi in distinct.items()
                if index in self.problem.present
            ],
        )

    def _shaping(self) -> tuple[Shaping, ShapingState]:
        return shaping(self.problem, self._loops, *self._filters, predicts=self._predicts)

    def _share_integral_time(self, time: float) -> None:
        """Under one common controller, the inputs' own integral times are not free."""
        self.settings["integral_time"] = time
        self.tunable = {
            key: ends for key, ends in self.tunable.items() if key[-1] != "integral_time"
        }
        self.tunable["integral_time"] = around(time)

    def reset(self) -> None:
        self.state = copy(self._at_rest)
