"""A sample as one flat array. The environment and a learned controller share this."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.core.contract import Information, Sample
from controllers.core.problem import Problem
from plants.nameplate import IDEAL
from plants.variables import Array, Disturbance, Input, Output


@dataclass(frozen=True)
class ObservationSpec:
    """What an observation holds."""

    sees: Information
    history: int
    leads: tuple[float, ...]


class ObservationBuilder:
    """The latest `history` samples, newest first, and then the forecast."""

    def __init__(self, problem: Problem, view: ObservationSpec) -> None:
        inputs, outputs = problem.inputs, problem.outputs
        self._view, self._leads = view, np.array(view.leads)
        self._equipped = any(u.equipment != IDEAL for u in inputs)
        # A fixed limit tells a policy nothing, and a missing one is infinite.
        sides = [(side, y) for side in ("min", "max") for y in outputs]
        self._limits = [
            at for at, (side, y) in enumerate(sides) if y.scheduled and getattr(y, side) is not None
        ]
        limits = [f"{side}:{y.name}" for side, y in (sides[at] for at in self._limits)]
        self._announced = [j for j, y in enumerate(outputs) if y.announced]
        announced = [f"r:{outputs[j].name}" for j in self._announced]
        loads = [*_named(["d"], problem.disturbances), *_named(["price"], inputs)]
        status = ("delivered", "available", "held_for") if self._equipped else ()
        now = [*_named(["y", "r"], outputs), *_named(["previous", *status], inputs), *limits]
        now += loads if view.sees != "feedback" else []
        ahead = [*loads, *limits, *announced]
        self.names = (
            *now,
            *(f"{name}[-{age}]" for age in range(1, view.history) for name in now),
            *(f"{name}(+{lead:.10g})" for lead in view.leads for name in ahead),
        )
        #: Each entry's name, without its age or its lead.
        self.signals = now * view.history + ahead * len(view.leads)
        self.reset()

    def reset(self) -> None:
        self._past: Array | None = None

    def __call__(self, now: Sample) -> Array:
        """Call it once for each sample. Before the first, all was as it is then."""
        parts = [now.measurements, now.setpoints, now.previous]
        if self._equipped or self._limits:
            status = now.status
            if self._equipped:
                parts += status.delivered, status.available, status.held_for
            if self._limits:
                parts.append(np.append(status.output_min, status.output_max)[self._limits])
        if self._view.sees != "feedback":
            parts += now.disturbances, now.prices
        seen = np.concatenate(parts)
        if (history := self._view.history) > 1:
            past = np.tile(seen, history - 1) if self._past is None else self._past
            seen, length = np.concatenate((seen, past)), len(past)
            self._past = seen[:length].copy()
        return np.append(seen, self._ahead(now)) if self._view.leads else seen

    def _ahead(self, now: Sample) -> Array:
        times = now.time + self._leads
        limits = [np.hstack(now.forecast_limits(times))[:, self._limits]] if self._limits else []
        setpoints = [now.forecast_setpoints(times)[:, self._announced]] if self._announced else []
        return np.hstack([*now.forecast(times), *limits, *setpoints])


def _named(kinds: Sequence[str], members: Sequence[Input | Output | Disturbance]) -> list[str]:
    return [f"{kind}:{member.name}" for kind in kinds for member in members]
