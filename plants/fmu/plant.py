"""An FMU as the closed loop and the design rules see it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from plants.dynamics.mismatch import Mismatch
from plants.dynamics.stepped import SteppedPlant
from plants.fmu.description import MOST_LISTED, Fmu
from plants.fmu.host import HostedRun
from plants.fmu.survey import SurveyPlan, survey


class FmuPlant(SteppedPlant):
    def __init__(
        self, fmu: Fmu, plan: SurveyPlan, delays: Sequence[float], tolerance: float
    ) -> None:
        super().__init__(fmu.variables, delays, tolerance)
        self.fmu, self._parts = fmu, 1
        found = survey(fmu, plan, self.delays, tolerance)
        self._tester, self._linear = found.tester, found.linear
        opening = f"{fmu.name} runs by FMI {fmu.version} {fmu.interface.replace('l-e', 'l e')}."
        self._notes = [" ".join((opening, *found.notes))]
        if fmu.unfed:
            names = ", ".join(fmu.unfed[:MOST_LISTED])
            self._notes.append(f"These inputs of {fmu.name} keep their start values: {names}.")
        self.warnings = [*found.warnings] + [
            f"{name} is in {ours} in the case, and in {theirs} in {fmu.name}. Its nominal "
            f"value fits the FMU, so all its numbers are taken to be in {theirs}."
            for name, ours, theirs in fmu.other_units
        ]

    @property
    def notes(self) -> list[str]:
        return self._notes

    @property
    def errors(self) -> tuple[str, ...]:
        """The kinds of plant error that have an effect. Its own dead times are out of reach."""
        acting = {"gain": True, "lag": not self.fmu.rigid, "delay": self.delays.any()}
        return tuple(kind for kind, acts in acting.items() if acts)

    @property
    def sampling_note(self) -> str:
        """What a sample of `robustness` can vary."""
        lags = (
            "stretches the FMU's time by the mean of the lag errors"
            if "lag" in self.errors
            else "has no lag errors, as the FMU's step is fixed"
        )
        delays = "no dead time"
        if self.delays.any():
            delays = "only those dead times that are in plant.delays"
        rounded = ", to the nearest step" if self.fmu.rigid and "delay" in self.errors else ""
        return (
            f"A sample scales each source's distance from its nominal value, {lags}, and varies "
            f"{delays}{rounded}. The parameters of {self.fmu.name} stay as they are."
        )

    def sampled(self, step: float) -> HostedRun:
        waits = self.delays / step
        pacing = replace(
            self._tester.pacing(step, self._parts),
            gains=self.gains,
            waits=waits.round() if self.fmu.rigid else waits,
            slower=self.slower,
        )
        run = HostedRun(self.fmu, self._tester.start, pacing)
        if self.drift is not None:
            run.subtract(self.drift)
        return run

    def perturbed(self, mismatch: Mismatch) -> Self:
        lag = np.full_like(mismatch.lag, 1.0 if self.fmu.rigid else np.mean(mismatch.lag))
        return super().perturbed(Mismatch(mismatch.gain, lag, mismatch.delay))

    def in_parts(self, parts: int) -> Self | None:
        """The same, called `parts` times as often. None where that can change nothing."""
        if self.fmu.own_step:
            return None
        other = copy.copy(self)
        other._parts = parts
        return other
