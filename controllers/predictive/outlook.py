"""The disturbances, prices and setpoints over the horizon, as far as the MPC may see them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from controllers.core.contract import Issuer
from controllers.predictive.prediction import Prediction
from controllers.predictive.situation import Routine, address_of
from plants.jit.calls import call
from plants.jit.compiled import inner
from plants.jit.law import FLAT
from plants.jit.native import view
from plants.jit.record import Index, Record
from plants.variables import Array

# A longer run reads its forecast sample by sample, from Python.
MOST_NUMBERS = 5_000_000


class _OutlookParts(Record):
    #: The planned move that holds at each sample of the horizon.
    moves: list[int]
    #: What each input's range costs for a sample at a price of 1. Empty if prices do not count.
    per_sample: Array
    n_disturbances: int
    #: The address of a row of disturbances and prices for each sample, `stride` numbers apart.
    coming: int
    stride: int = 0
    #: The last row at which a horizon can start.
    last: int = 0
    #: An Issuer's address, or 0, and that of its memory. It writes each sample's rows anew.
    issuer: int = 0
    issuer_memory: int = 0


class Outlook(Routine):
    """Until it reads a forecast, it holds `today`: the disturbances, and then the prices."""

    record: _OutlookParts

    def __init__(self, prediction: Prediction, today: Array, per_sample: Array) -> None:
        self._coming, self._horizon = today, prediction.horizon
        moves = np.repeat(np.arange(len(prediction.holds)), prediction.holds)
        parts = _OutlookParts(moves, per_sample, prediction.n_disturbances, today.ctypes.data)
        super().__init__(_look, parts)

    def read(self, forecast: Callable[[Array], tuple[Array, Array]], times: Array) -> None:
        """Either the times of this sample's horizon, or those of a whole run and one horizon."""
        record = self.record
        if hasattr(forecast, "issuer") and len(times) > self._horizon:
            self._issuer: Issuer = forecast.issuer(times, self._horizon)
            record.issuer, memory, self._coming = self._issuer
            record.issuer_memory = memory.ctypes.data
        else:
            record.issuer = 0
            self._coming = np.ascontiguousarray(np.hstack(forecast(times)), float)
        record.coming, record.stride = self._coming.ctypes.data, self._coming.shape[1]
        record.last = len(times) - self._horizon


def _look(outlook: _OutlookParts, now: Any) -> bool:
    forecast, prices, per_sample, nd = (
        now.forecast,
        now.prices,
        outlook.per_sample,
        outlook.n_disturbances,
    )
    first, nu = min(now.sample, outlook.last), len(per_sample)
    if outlook.issuer:
        call(outlook.issuer, (outlook.issuer_memory, first))
        first = 0
    for i in range(len(prices)):
        prices[i] = 0.0
    for k in range(len(outlook.moves)):
        row = view(FLAT, outlook.coming + 8 * outlook.stride * (first + k), nd + nu)
        for i in range(nd if len(forecast) else 0):
            forecast[k * nd + i] = row[i] - now.measured[i]
        for i in range(nu):
            prices[outlook.moves[k] * nu + i] += row[nd + i] * per_sample[i]
    now.sample += 1
    return True


class PreviewParts(Record):
    nominals: Array
    #: The routines that find the targets of the situation's setpoints.
    entries: list[int]
    records: list[int]
    #: For each planned value, the sample of the horizon whose setpoints it serves.
    serves: list[Index]
    #: The sample whose setpoints stand for the whole horizon, where one must.
    nearest: Index
    today: Array
    asked: Array
    #: As in `_OutlookParts`, for a row of setpoints at each sample. NaN is not announced.
    coming: int = 0
    last: int = 0


class Preview(Routine):
    """Each announced setpoint as far as it can be reached, and each planned move's target."""

    record: PreviewParts

    def __init__(self, prediction: Prediction, nominals: Array, target: list[Routine]) -> None:
        middles = prediction.starts + prediction.holds // 2
        serves = np.minimum(np.add.outer(middles, prediction.shown), prediction.horizon - 1)
        entries, records = [r.entry for r in target], [address_of(r.record) for r in target]
        nearest = serves[0].max() if target else 0
        parts = PreviewParts(
            nominals, entries, records, serves.ravel(), nearest, nominals, nominals
        )
        super().__init__(_foresee, parts)


def _foresee(preview: PreviewParts, now: Any) -> bool:
    ny, nu, asked, sound = len(now.setpoints), len(now.targets), preview.asked, True
    start = preview.coming + 8 * ny * (min(now.sample, preview.last) + 1)
    coming = view(FLAT, start, len(now.preview))
    for j in range(ny):
        preview.today[j], asked[j] = now.setpoints[j], np.nan
    for k in range(len(now.preview) // ny):
        if _ask(preview, coming, k):
            for j in range(ny):
                now.setpoints[j] = asked[j]
            for n in range(len(preview.entries)):
                sound &= call(preview.entries[n], (preview.records[n], now)) != 0
        for j in range(ny):
            now.preview[k * ny + j] = now.setpoints[j]
        for at, served in enumerate(preview.serves):
            if served == k:
                now.aims[at] = now.targets[at % nu]
    _ask(preview, coming, preview.nearest)
    for j in range(ny):
        now.setpoints[j] = asked[j]
    return sound


@inner
def _ask(preview: PreviewParts, coming: Array, sample: int) -> bool:
    """Whether that sample's setpoints differ from those last asked for."""
    changed = False
    for j, today in enumerate(preview.today):
        setpoint = coming[sample * len(preview.today) + j] - preview.nominals[j]
        setpoint = today if np.isnan(setpoint) else setpoint
        changed |= setpoint != preview.asked[j]
        preview.asked[j] = setpoint
    return changed
