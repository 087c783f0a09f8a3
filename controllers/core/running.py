"""What surrounds a compiled law: the equipment's limits, and the fade after a restart.

The simulation compiles these functions or runs them in Python. The export translates them.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple

from controllers.core.chain import Chain, limits_moved
from controllers.core.elements import clip
from controllers.core.setting import Setting
from plants.hardware.status import Status
from plants.jit.compiled import inlined, inner
from plants.jit.fingerprint import is_ours
from plants.jit.law import CompiledLaw, checked
from plants.jit.record import Dormant, Record
from plants.variables import Array

Function = Callable[..., None]


class Around(Record):
    chain: Chain
    lower: Array
    upper: Array
    asked: Array  # by the law
    gaps: Array  # between the output and what the law asked, at the restart
    sample_time: float
    #: Whether the law gets its own last commands during a fade, or else those that were sent.
    recalls: bool
    return_time: Annotated[float, Setting("Return_time", "fade-in after manual, {time}")]
    fade: float = 0.0  # the share of the gaps that is left
    fading: Dormant = False
    restarted: bool = False


class Parts(NamedTuple):
    """The functions that run at each sample. The last two are None where no limit moves."""

    law: Function
    refit: Function | None
    follow_status: Function | None

    @property
    def reads_status(self) -> bool:
        return takes_seven(self.law) or bool(self.refit or self.follow_status)


def takes_seven(function: Function | None) -> bool:
    return function is not None and inspect.unwrap(function).__code__.co_argcount == 7


@inlined
def nothing(p: Any, s: Any, now: Any, chain: Any = None) -> None:
    pass


def follower(parts: Parts) -> Function:
    refit, follow_status, refits = parts.refit, parts.follow_status or nothing, bool(parts.refit)

    @inlined
    def follow(p: Any, s: Any, now: Status, chain: Chain) -> None:
        follow_status(p, s, now)
        if refits:  # noqa: SIM102  (Numba drops this branch before it types it)
            if limits_moved(chain, now):
                refit(p, s, chain)  # type: ignore[misc]

    return follow


def sampler(parts: Parts, follow: Function | None) -> Function:
    law, hands_over, reads_status = parts.law, bool(parts.refit), takes_seven(parts.law)
    follows = follow is not None

    def sample(
        p: Any, s: Any, y: Array, r: Array, d: Array, u: Array, now: Any, around: Around
    ) -> None:
        fading = around.fading
        if follows:  # noqa: SIM102
            if not around.restarted:
                follow(p, s, now, around.chain)  # type: ignore[misc]
        if hands_over:
            command = around.chain.wanted
        else:
            command = u
            if fading:
                _recall(around, u)
        if reads_status:
            law(p, s, y, r, d, command, now)
        else:
            law(p, s, y, r, d, command)
        if hands_over:
            for i, link in enumerate(around.chain.links):
                u[i] = max(command[i], link.level)
        if fading:
            _fade_out(around, u)

    return sample


@inner
def _recall(around: Around, u: Array) -> None:
    if around.recalls:
        for i, asked in enumerate(around.asked):
            u[i] = asked


@inner
def _fade_out(around: Around, u: Array) -> None:
    """What the law cannot reproduce after a restart fades out."""
    if around.restarted:
        for i, asked in enumerate(u):
            around.gaps[i] = around.gaps[i] - asked
    else:
        around.fade = max(around.fade - around.sample_time / around.return_time, 0.0)
    for i, asked in enumerate(u):
        around.asked[i] = asked
    for i, asked in enumerate(around.asked):
        u[i] = clip(asked + around.fade * around.gaps[i], around.lower[i], around.upper[i])
    around.fading, around.restarted = around.fade > 0.0, False


def restarter(resume: Function | None, fades: bool) -> Function:
    with_chain = takes_seven(resume)

    def restart(
        p: Any, s: Any, y: Array, r: Array, d: Array, u: Array, around: Around, chain: Chain
    ) -> None:
        """The law starts again from the outputs."""
        want(chain, u)
        if with_chain:
            resume(p, s, y, r, d, chain.wanted, chain)  # type: ignore[misc]
        elif resume is not None:
            resume(p, s, y, r, d, chain.wanted)
        if fades:
            for i, sent in enumerate(u):
                around.asked[i], around.gaps[i] = chain.wanted[i], sent
            around.fade, around.fading, around.restarted = 1.0, True, True

    return restart


@inlined
def want(chain: Chain, u: Array) -> None:
    for i, sent in enumerate(u):
        chain.wanted[i] = sent


@cache
def compiled(parts: Parts, p: type[Record], s: type[Record], version: str) -> CompiledLaw:
    """`version` only tells the cache that a value which the law reads has changed."""
    status = (Status,) if takes_seven(parts.law) else ()
    kernels = Parts(
        checked(parts.law, "the law", p, s, None, None, None, None, *status),
        parts.refit and checked(parts.refit, "refit", p, s, Chain),
        parts.follow_status and checked(parts.follow_status, "follow_status", p, s, Status),
    )
    follow = follower(kernels) if parts.refit or parts.follow_status else None
    records = p, s, Status if parts.reads_status else Around, Around
    return CompiledLaw(sampler(kernels, follow), records, guarded=not is_ours(parts.law))
