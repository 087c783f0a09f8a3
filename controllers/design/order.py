"""The order in which the inputs are used (step S5 of Reyes-Lúa et al., DYCOPS 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass

from controllers.core.errors import SettingError
from plants.variables import Array, Input


@dataclass(frozen=True)
class Segment:
    """An input's travel on one side of its resting value. From `start` to `end` the output rises.

    `effect` is the size of that rise. `raises` tells the side: a raising segment starts at rest.
    """

    input: int
    start: float
    end: float
    effect: float
    raises: bool


def order_of_use(
    inputs: Sequence[Input], gains: Array, order: Sequence[str] | None = None
) -> tuple[Segment, ...]:
    """From the last resort for lowering the output to the last resort for raising it.

    On each side the lowest signed cost per unit of effect goes first. Turning an input down saves
    its price, so that comes before starting an opposing one.
    """
    lowering, raising = [], []
    for index, (u, gain) in enumerate(zip(inputs, gains, strict=True)):
        least, most = (u.min, u.max) if gain > 0 else (u.max, u.min)
        if least != u.nominal:
            lowering.append(Segment(index, least, u.nominal, (u.nominal - least) * gain, False))
        if most != u.nominal:
            raising.append(Segment(index, u.nominal, most, (most - u.nominal) * gain, True))

    if order is None:

        def cost(segment: Segment) -> tuple[float, bool]:
            rises = (segment.end > segment.start) == segment.raises
            per_effect = inputs[segment.input].price / abs(gains[segment.input])
            # Rounded, so that a tie is one in any units. It goes to an input that is turned down,
            # and then to the one listed first.
            return float(f"{per_effect if rises else -per_effect:.9e}"), rises

        return (*sorted(lowering, key=cost)[::-1], *sorted(raising, key=cost))

    # An input that rests inside its range may be listed twice, once for each side.
    first = {name: place for place, name in reversed(list(enumerate(order)))}
    last = {name: place for place, name in enumerate(order)}
    lowering.sort(key=lambda segment: first[inputs[segment.input].name])
    raising.sort(key=lambda segment: last[inputs[segment.input].name])
    lowerers, raisers = ([inputs[s.input].name for s in group] for group in (lowering, raising))
    for raiser in (name for name in raisers if name not in lowerers):
        for lowerer in (name for name in lowerers if name not in raisers):
            if last[raiser] < first[lowerer]:
                raise SettingError(
                    f"order = {list(order)} has '{raiser}', which raises the output, before "
                    f"'{lowerer}', which lowers it. List the inputs from the last resort for "
                    f"lowering to the last resort for raising, such as {lowerers + raisers}."
                )
    return (*lowering, *raising)
