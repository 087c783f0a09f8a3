"""The facts about an input's equipment that every controller may know."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Points = tuple[tuple[float, float], ...]

# An input is on once it is this share of its range above its minimum.
ON = 1e-9


@dataclass(frozen=True)
class Efficiency:
    #: The name of a disturbance, and pairs of its value and the efficiency there.
    by: str
    points: Points

    def at(self, values: Any) -> Any:
        return np.interp(values, *np.array(self.points).T)


@dataclass(frozen=True)
class DemandCharge:
    price: float
    window: float


@dataclass(frozen=True)
class Equipment:
    """The keys of `inputs.U.equipment`, which docs/reference/case-file.md explains."""

    characteristic: str | Points = "linear"
    rangeability: float = 50.0
    stages: int | None = None
    min_running: float | None = None
    min_on_time: float = 0.0
    min_off_time: float = 0.0
    pwm_period: float | None = None
    #: Whether it has an `available` signal. That belongs to the scenario, and is told as it comes.
    intermittent: bool = False
    #: Whether it can never leave its nominal value in this scenario. Designs then leave it out.
    absent: bool = False
    efficiency: Efficiency | None = None
    start_cost: float = 0.0
    demand_charge: DemandCharge | None = None

    @property
    def switches(self) -> bool:
        timed = self.min_on_time or self.min_off_time or self.pwm_period
        return bool(timed or self.stages or self.min_running is not None)

    @property
    def restricts(self) -> bool:
        """Whether some values within the input's limits may be out of reach."""
        table = self.characteristic
        leaks = not isinstance(table, str) and (table[0][1], table[-1][1]) != (0, 1)
        return self.switches or self.intermittent or leaks

    def without_switching(self) -> "Equipment":
        return replace(
            self, stages=None, min_running=None, min_on_time=0.0, min_off_time=0.0, pwm_period=None
        )


IDEAL = Equipment()
