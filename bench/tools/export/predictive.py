"""The MPC's steps, in the order of its compiled law, which calls them by their addresses."""

from dataclasses import dataclass, replace
from itertools import takewhile
from types import SimpleNamespace

import numpy as np

from bench.case.case import Case
from bench.case.entry import Entry, design
from bench.tools.export.frame import Frame
from bench.tools.export.program import Program
from bench.tools.export.scan import AUTOMATIC, Block, Slot
from bench.tools.export.translation.source import Untranslatable
from bench.tools.export.translation.storage import array_named, cell_named, comments_of
from controllers.core.running import Function
from controllers.predictive.active_set import ActiveSet, minimise
from controllers.predictive.base import PredictiveController
from controllers.predictive.equipped import after_plan, before_plan
from controllers.predictive.law import estimate, move, pose, read, resume, resume_equipment
from plants.jit.compiled import inlined, inner
from plants.jit.record import Record

#: In its tables and its memory together.
MOST_NUMBERS = 500_000
# As it is compiled: without checks of its indices.
_minimise = inner(minimise)


@dataclass
class PredictiveLaw:
    """The MPC's records, each with a variable or an array for each of its fields."""

    parts: Slot
    now: Slot
    around: Slot | None
    limits: Slot
    routines: list[tuple[Function, Slot]]
    #: The situation's known parts, and an array for them end to end.
    known_parts: list[Slot]
    known: Slot
    settled: Slot


class PredictiveFrame(Frame):
    only_as_c, reads_prices = True, False

    def __init__(self, code: Program, case: Case, entry: Entry) -> None:
        if code.bits != 64:
            raise Untranslatable("an MPC needs more digits than 32 bits hold. Give --bits 64")
        if entry.sees == "forecast":
            raise Untranslatable(
                'the exported code has no input for a forecast. Set sees = "disturbance", and run '
                "the case again to see what that costs"
            )
        # Only this solver can be exported, and the problem has only one solution.
        settings = {**entry.entrant.settings, "solver": "active-set"}
        super().__init__(code, case, design(case, replace(entry.entrant, settings=settings)))

    def _add_law(self, block: Block) -> None:
        assert isinstance(self.controller, PredictiveController)
        law = self.controller.compiled_law
        assert isinstance(law.planner, ActiveSet)
        limits, posing, steps = law.planner.limits, law.parts.posing, law.before
        size, rows = limits.directions.shape
        numbers = 2 * size * rows + size**2 + posing.size + 3 * len(law.parts.weights)
        if numbers > MOST_NUMBERS:
            raise Untranslatable(
                f"its matrices hold {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}. "
                "Give a shorter control_horizon or a longer sample_time"
            )
        # A limit's entry and another's exit each reflect all the directions once, at worst.
        iterations = limits.most_iterations + 2 * size
        work = (iterations + 3) * (4 * size * rows + 3 * size**2 + 4 * rows) + numbers
        self.about.append(
            f"It plans {size} values within {rows} limits, by an active-set method. That stops "
            f"after {iterations:,} iterations, or about {float(f'{work:.2g}'):,.0f} "
            "multiplications. If it then has no plan, the outputs are held, STATUS is 4, and the "
            "next call searches on."
        )
        self.code.variables["STATUS"].comment += "; 4 no plan found"
        now = _slots(law.situation, "")
        # It has no use for the prices, which end this part.
        now.measured = array_named("today", law.situation.measured[: -len(law.parts.lower)])
        records = {step.record: _slots(step.record, type(step.record).__name__) for step in steps}
        block.run_law, self._takes_every_output = run_predictive, True
        block.law = PredictiveLaw(
            parts=_slots(law.parts, "model"),
            now=now,
            around=law.around and _slots(law.around, "equipment"),
            limits=_slots(limits, "plan"),
            routines=[(inner(step.function), records[step.record]) for step in steps],
            known_parts=[*takewhile(lambda part: part is not now.one, vars(now).values()), now.one],
            known=array_named("known", np.zeros(len(posing)), bulk=True),
            settled=array_named("settled", law.settled, bulk=True),
        )


def _slots(record: Record, prefix: str) -> SimpleNamespace:
    kind: type = type(record)
    slots, comments = SimpleNamespace(), comments_of(kind)
    for name in record._fields:
        value, wish = getattr(record, name), f"{prefix}_{name}".strip("_").lower()
        slot: Slot
        if isinstance(value, Record):
            slot = _slots(value, prefix)
        elif isinstance(value, tuple):
            slot = [_slots(row, f"{wish}_{number}") for number, row in enumerate(value)]
        elif isinstance(value, np.ndarray):
            slot = array_named(wish, value, bulk=value.size > 16)
            slot.store.comment = comments.get(name, "")
        else:
            slot = cell_named(wish, value)
        setattr(slots, name, slot)
    return slots


@inlined
def run_predictive(block: Block) -> None:
    mpc, u = block.law, block.u
    parts, now = mpc.parts, mpc.now
    if block.resuming:
        resume_equipment(parts, now, block.now, u)
        resume(parts, now, mpc.settled, block.y, block.d, u)
    if mpc.around is not None:
        before_plan(mpc.around, now, block.now, u)
    read(parts, now, block.y, block.d, u)
    estimate(parts, now, block.r)
    solved = True
    for routine, record in mpc.routines:  # The target, and the bounds on the plan
        solved &= routine(record, now)
    start = 0
    for part in mpc.known_parts:  # All that the plan depends on
        mpc.known[start : start + len(part)] = part
        start += len(part)
    solved &= pose(parts, now, mpc.known)
    solved = solved and _minimise(mpc.limits, now)
    move(parts, now, u, solved and block.status == AUTOMATIC)
    if mpc.around is not None:
        after_plan(mpc.around, now, block.now, u)
    block.unsolved = not solved
