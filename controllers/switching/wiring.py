"""Which block drives what: the checks, the order of evaluation, and where a signal ends up."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from controllers.core.problem import Problem
from controllers.design.errors import SettingError
from controllers.switching.blocks import Block, Loop, Ratio, Selector, Sequenced, listed
from controllers.switching.tables import Reading, Source
from plants.spelling import suggest


class Wiring:
    """Every outlet drives one thing, so each input is the root of a tree of blocks."""

    def __init__(self, problem: Problem, blocks: Mapping[str, Block]) -> None:
        self.problem, self.blocks = problem, dict(blocks)
        self.inputs = {u.name: index for index, u in enumerate(problem.inputs)}
        self._sources = _sources(problem)
        #: The blocks that drive each input and each block.
        self.drivers: dict[str, list[str]] = {name: [] for name in [*self.inputs, *blocks]}
        for name, block in blocks.items():
            self._connect(name, block)
        try:
            order = list(TopologicalSorter(self.drivers).static_order())
        except CycleError as error:
            raise SettingError(
                f"blocks: {' → '.join(error.args[1])} is a loop with no delay. Let one of them "
                "drive an input. To feed an input back, name it in measure, flow or value, which "
                "read it one sample late."
            ) from None
        #: Each block comes after those that drive it.
        self.order = [name for name in order if name in blocks]
        for name in self.drivers:
            self._check_drivers(name)

    def source(self, block: str, key: str, reading: float | str) -> Reading:
        if not isinstance(reading, str):
            return Reading(at_rest=reading)
        if reading in self._sources:
            return Reading(*self._sources[reading])
        if reading in self.blocks:
            raise SettingError(
                f"blocks.{block}.{key} = '{reading}' is a block, and blocks cannot be read. Set "
                f"drives = '{block}' in '{reading}' instead."
            )
        raise SettingError(
            f"blocks.{block}.{key} = '{reading}': no such signal. {suggest(reading, self._sources)}"
        )

    def output_read_by(self, name: str) -> int | None:
        """The output that a controller measures, if it measures one."""
        reading = self.source(name, "measure", vars(self.blocks[name])["measure"])
        return reading.index if reading.source == Source.MEASUREMENT else None

    def past_selectors(self, name: str) -> str:
        while isinstance(block := self.blocks.get(name), Selector):
            name = block.drives
        return name

    def at_rest(self, name: str) -> float:
        """The value with which to drive `name` for the plant to stay at its nominal point."""
        name = self.past_selectors(name)
        if name in self.inputs:
            return self.problem.inputs[self.inputs[name]].nominal
        block = self.blocks[name]
        if isinstance(block, Ratio):
            return self.at_rest(block.drives) / self.nominal_flow(name)
        return self.source(name, "measure", vars(block)["measure"]).at_rest

    def limits(self, name: str) -> tuple[float, float] | None:
        """The range over which `name` can be driven, where one is known."""
        name = self.past_selectors(name)
        if name in self.inputs:
            u = self.problem.inputs[self.inputs[name]]
            return u.min, u.max
        block = self.blocks[name]
        if isinstance(block, Ratio):
            ends = sorted(end / self.nominal_flow(name) for end in self.limits(block.drives) or ())
            return (ends[0], ends[1]) if ends else None
        output = self.output_read_by(name)
        y = None if output is None else self.problem.outputs[output]
        return None if y is None or y.min is None or y.max is None else (y.min, y.max)

    def nominal_flow(self, name: str) -> float:
        flow = vars(self.blocks[name])["flow"]
        if not (nominal := self.source(name, "flow", flow).at_rest):
            raise SettingError(
                f"blocks.{name}.flow = '{flow}' is 0 at rest, so no ratio follows from the nominal "
                "values. Give the ratio, or the gain and bias of the block that drives it."
            )
        return nominal

    def _connect(self, name: str, block: Block) -> None:
        if name in self.inputs:
            raise SettingError(f"blocks.{name} has the name of an input. Rename the block.")
        if not block.outlets:
            raise SettingError(f"blocks.{name}.drives is empty. Name an input or a block.")
        for outlet in block.outlets:
            if outlet not in self.drivers:
                valid = [other for other in self.drivers if other != name]
                raise SettingError(
                    f"blocks.{name} drives '{outlet}', which is neither an input nor a block. "
                    f"{suggest(outlet, valid)}"
                )
            if name in self.drivers[outlet]:
                raise SettingError(f"blocks.{name} lists '{outlet}' twice. List it once.")
            self.drivers[outlet].append(name)
        if isinstance(block, Sequenced):
            for outlet in listed(block.borrows):
                if outlet not in self.blocks or self.blocks[outlet].type not in ("min", "max"):
                    raise SettingError(
                        f"blocks.{name}.borrows has '{outlet}', which is no min or max selector. "
                        "Name the selector that it shares with the loop it borrows from."
                    )

    def _check_drivers(self, name: str) -> None:
        drivers, block = self.drivers[name], self.blocks.get(name)
        names = " and ".join(f"'{driver}'" for driver in drivers) or "nothing"
        if isinstance(block, Selector):
            if len(drivers) < 2 or (block.type == "mid" and len(drivers) != 3):
                needed = "exactly three" if block.type == "mid" else "at least two"
                raise SettingError(
                    f"blocks.{name} is driven by {names}. Let {needed} blocks drive a "
                    f"{block.type} selector."
                )
        elif block is not None and not isinstance(block, Loop | Sequenced | Ratio):
            if drivers:
                raise SettingError(
                    f"blocks.{name} is driven by {names}, but a {block.type} block takes no "
                    "signal. Drive an input, a selector, a ratio or a controller's setpoint."
                )
        elif len(drivers) > 1:
            what = f"blocks: input '{name}'" if block is None else f"blocks.{name}"
            raise SettingError(
                f"{what} is driven by {names}. Let them drive a min, max or mid selector, and "
                f"let that drive '{name}'."
            )
        elif block is None and not drivers:
            raise SettingError(
                f"blocks: nothing drives input '{name}'. To keep it at rest, add a block "
                f'{{ type = "signal", drives = "{name}" }}.'
            )
        elif block is not None and drivers:
            key = "ratio" if isinstance(block, Ratio) else "setpoint"
            if vars(block)[key] is not None:
                raise SettingError(
                    f"blocks.{name} has a {key}, and is also driven by {names}. Remove one of them."
                )


def _sources(problem: Problem) -> dict[str, tuple[float, ...]]:
    """The fields of everything that can be read. Where names coincide, an output's wins."""
    sources: dict[str, tuple[float, ...]] = {}
    for index, d in enumerate(problem.disturbances):
        sources[d.name] = Source.DISTURBANCE, index, d.nominal
    for index, u in enumerate(problem.inputs):
        sources[u.name] = Source.COMMAND, index, u.nominal
    for index, y in enumerate(problem.outputs):
        sources[y.name] = Source.MEASUREMENT, index, y.nominal
        sources[f"{y.name}.setpoint"] = Source.SETPOINT, index, y.nominal
        for side, way, limit in (("min", -1, y.min), ("max", 1, y.max)):
            if limit is not None:
                sources[f"{y.name}.{side}"] = Source.CONSTANT, index, limit, way
    return sources
