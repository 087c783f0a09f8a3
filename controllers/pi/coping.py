"""A PI law on real equipment: the same law, on a copy of its parameters whose limits move."""

from collections.abc import Callable
from functools import cache
from typing import Any

from controllers.pi.chain import Chain, limits_moved
from plants.compiled import kernel
from plants.equipment.status import Status
from plants.records import Record
from plants.variables import Array


@cache
def coping(
    law: Any, refit: Any, parameters: Any, state: Any, version: str
) -> tuple[Callable[..., None], Any]:
    """That law, and the class of its state. `refit(p, s, chain)` puts new limits into effect.

    `version` is as `CompiledLaw` takes it.
    """
    inner_law = kernel(law, forceinline=True, boundscheck=True)
    fields = {"parameters": parameters, "state": state, "chain": Chain}

    def coping_law(_: Any, s: Any, y: Array, r: Array, d: Array, u: Array, now: Status) -> None:
        chain = s.chain
        if limits_moved(chain, now):
            refit(s.parameters, s.state, chain)
        inner_law(s.parameters, s.state, y, r, d, chain.wanted)
        for i in range(len(u)):
            u[i] = max(chain.wanted[i], chain.links[i].level)

    return coping_law, type("Coping", (Record,), {"__annotations__": fields})
