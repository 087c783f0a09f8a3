"""A controller's exported block: the variables that its user sees, around the translated law."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from bench.case.case import Case
from bench.case.entry import Entry
from bench.tools.export.names import stem
from bench.tools.export.program import Program
from bench.tools.export.scan import (
    AUTOMATIC,
    Block,
    Command,
    PlainLaw,
    Unit,
    Watched,
    check,
    run_plain,
    scan,
)
from bench.tools.export.translation.arithmetic import choice, compared, negated
from bench.tools.export.translation.code import Constant, Expression, Role, Variable
from bench.tools.export.translation.source import Untranslatable
from bench.tools.export.translation.storage import Flattened, Items, Row, array_named, cell_named
from bench.tools.export.translation.tidy import lasting, tidied
from bench.tools.export.translation.translator import Translator
from controllers.core.compiled import CompiledController, Run
from controllers.core.running import sampler
from controllers.core.scales import loop_times
from controllers.core.setting import Naming, bound
from plants.hardware.machine import machine_of
from plants.hardware.status import Status, status_at_rest
from plants.hardware.valve import position_for
from plants.jit.fingerprint import is_ours
from plants.variables import Disturbance, Input, Output

NO_LAW = (
    "it runs a search or Python code of its own at every sample. The PI structures, the "
    'allocation, the thermostat, type = "mpc" and the law of any CompiledController can be exported'
)
_STATUS = "0 automatic; 1 manual; held for 2 a bad signal, or 3 a bad setting"
# A transmitter's reading is sound up to this share of its range beyond either end.
OVER_RANGE = 0.05
_MOST_STEPS = 2**31 - 1


class Signal(NamedTuple):
    """A further input, which exists only if the law reads it."""

    pin: Variable
    #: The array of a Sample that holds it, and its place there.
    source: str
    place: int


class Frame:
    only_as_c, reads_prices = False, True

    def __init__(self, code: Program, case: Case, entry: Entry) -> None:
        assert entry.controller
        self.code, self.controller, self.traits = code, entry.controller, entry.traits
        self.entry, self.problem, problem = entry, case.problem, case.problem
        self._step, self._steps = case.experiment.step, entry.steps_per_sample
        self._signals: list[Signal] = []
        #: Cells of the law's arguments, and the variables that they copy at each call.
        self._copies: dict[Variable, Expression] = {}
        self._stems = {
            y.name: stem(y.name, f"y{number}") for number, y in enumerate(problem.outputs, 1)
        }
        self._naming = replace(Naming.of(problem, case.table.time_unit), spell=self._spelt)
        self._translator = Translator(code.bits)
        #: Whether the law has a memory, which nothing brings up to date at a restart.
        self.resumes_blindly = False
        #: Paragraphs on the law, for the file's heading.
        self.about: list[str] = []
        block = self._block()
        self._add_law(block)
        results = {block.status, *(slot for c in block.commands for slot in (c.output, c.manual))}

        setpoints, readings = self._pins("SP", block.r), self._pins("PV", block.y)
        body, read = lasting(self._translator.translate(scan, block, self._copies), results)

        # Only the signals that the law reads become inputs, and are checked.
        reads_others = not read.isdisjoint(setpoints[1:] + readings[1:])
        count = len(problem.outputs) if self._takes_every_output or reads_others else 1
        self.outputs = problem.outputs[:count]
        #: The settings that bound each output's sound readings.
        self.ranges: dict[int, tuple[Variable, Variable]] = {}
        self._arguments(block, setpoints[:count], readings[:count], read)
        signals = [signal for signal in self._signals if signal.pin in read]
        block.signals += [(signal.pin, *_unbounded(signal.pin.value)) for signal in signals]
        #: For each further input, the array of a Sample that holds it, and its place there.
        self.further = {signal.pin.wish: (signal.source, signal.place) for signal in signals}
        code.finish(*tidied(self._translator.translate(check, block, {}) + body, results))

    def _pins(self, name: str, argument: Items) -> list[Variable]:
        """One for each output. The law's argument copies them."""
        pins = [Variable(name, Role.ARGUMENT, float(y.nominal)) for y in self.problem.outputs]
        for n, pin in enumerate(pins):
            self._feed(argument.cell(n), pin)
        return pins

    def _feed(self, cell: Variable, pin: Variable) -> None:
        """The law reads the pin's last sound value."""
        sound = Variable(f"sound_{pin.wish}", Role.MEMORY, pin.value)
        self._copies |= {sound: choice(self._automatic, pin, sound), cell: sound}

    def _spelt(self, name: str) -> str:
        return self._stems.get(name) or stem(name, "block")

    def _block(self) -> Block:
        code, controller, inputs = self.code, self.controller, self.problem.inputs
        manual = code.declare(Role.ARGUMENT, "MANUAL", False, "the outputs follow the MAN_ values")
        status = code.declare(Role.OUTPUT, "STATUS", AUTOMATIC, _STATUS)
        commands = self._commands()
        about = "true while a signal is bad. No signal is then read, and the outputs are held"
        bad_signal = code.declare(Role.ARGUMENT, "BAD_SIGNAL", False, about)
        resuming = Variable("resuming", Role.MEMORY, False, "the law has to start again")
        grace = Variable("grace", Role.MEMORY, 0, "bad samples that the law may yet bridge")
        full_grace = max(3, int(loop_times(self.problem).min() / 5 / self._step / self._steps))
        self._automatic = compared("==", status, Constant(AUTOMATIC))
        resting = [u.nominal for u in inputs]
        if not self.traits.characterizes:
            resting = [command.output.value for command in commands]
        names = [self._spelt(u.name) for u in inputs]
        outputs = [self._spelt(y.name) for y in self.problem.outputs]
        return Block(
            *(manual, bad_signal, status, resuming, grace, full_grace),
            unsolved=cell_named("unsolved", False),
            commands=commands,
            y=array_named("reading", [0.0] * len(outputs), outputs),
            r=array_named("aim", [0.0] * len(outputs), outputs),
            d=self._measured(),
            u=array_named("command", [float(value) for value in resting], names, is_state=True),
            now=self._status(),
            step=self._step,
            characterizes=self.traits.characterizes,
            reads_status=controller.reads_status,
        )

    def _add_law(self, block: Block) -> None:
        code, naming, controller = self.code, self._naming, self.controller
        if not isinstance(controller, CompiledController) or controller.has_own_step:
            raise Untranslatable(NO_LAW)
        names = [self._spelt(u.name) for u in self.problem.inputs]
        try:
            controller.reset()
            run = Run(controller)
            settings = run.settings(naming)
        except Exception as error:  # the user's code may raise anything
            cause = f"{type(error).__name__}: {error}".rstrip(".")
            raise Untranslatable(f"it cannot be reset. {cause}") from None
        state = Flattened(controller.state, "", naming, is_state=True)
        counts = any(cell.kind is int and not cell.natural for cell in state.cells.values())
        code.long_ints = counts and not is_ours(controller.law)
        self.resumes_blindly = bool(run.fades and not run.resume and state.cells)
        run.around.named(lower=names, upper=names, asked=names, gaps=names)
        p, old = (Flattened(run.parameters, prefix, naming) for prefix in ("", "old"))
        around = Flattened(run.around, "", naming, is_state=True)
        chain = (
            around.row.member("chain") if run.parts.refit else Flattened(run.chain, "", naming).row
        )
        block.run_law, self._takes_every_output = run_plain, controller.takes_every_output
        block.law = PlainLaw(
            *(p.row, old.row, state.row, around.row, chain),
            retune=run.retune,
            fades_changes=run.fades_changes,
            changing=Variable(
                "changing", Role.MEMORY, False, "a setting changed at the last sample"
            ),
            follow=run.follow,
            restart=run.restart,
            sample=sampler(run.parts, None),
        )
        self._copies |= {old.cells[path]: cell for path, cell in p.cells.items()}
        for name, setting in settings.items():
            pin = code.declare(Role.SETTING, name, setting.value, setting.about)
            last = Variable(f"last_{pin.wish}", Role.MEMORY, setting.value)
            # The law runs only while each setting is within its range.
            pin.nonzero = last.nonzero = not setting.low <= 0 <= setting.high
            if pin.kind is not bool:
                block.settings.append((pin, setting.low, setting.high))
            for (root, _, *path), sign in setting.places:
                cell = (p if root == "parameters" else around).cells[*path,]
                self._copies[cell], cell.nonzero = pin if sign > 0 else negated(pin), pin.nonzero
                self._translator.locked.add(cell)
                if root == "parameters":
                    self._copies[old.cells[*path,]] = last if sign > 0 else negated(last)
            if setting.in_parameters:
                block.watched.append(Watched(pin, last, setting.restarts))

    def _commands(self) -> list[Command]:
        code, inputs, outputs, commands = self.code, self.problem.inputs, [], []
        for number, u in enumerate(inputs, 1):
            about = f"{_named(u)}, from {u.min:g} to {u.max:g}"
            if u.equipment.characteristic != "linear":
                about = f"the position of {u.name}, not its flow: {u.min:g} shut, {u.max:g} open"
            rest = float(position_for(u, u.nominal))
            outputs.append(code.declare(Role.OUTPUT, stem(u.name, f"u{number}"), rest, about))
        code.commands = [output.wish for output in outputs]
        self._stems |= {u.name: output.wish for u, output in zip(inputs, outputs, strict=True)}
        for index, (u, output) in enumerate(zip(inputs, outputs, strict=True)):
            name, available = output.wish, None
            manual = code.declare(Role.OPERATOR, f"MAN_{name}", output.value, f"as {name}")
            if u.equipment.intermittent:
                about = f"the share of {name} that is available, from 0 to 1"
                available = self._signal(f"AVAILABLE_{name}", 1.0, about, "available", index)
            low, high = (
                cell_named(f"{side}_{name}", float(getattr(u, side))) for side in ("min", "max")
            )
            most = bound(max(-u.min, u.max))
            limits = {u.nominal: "rest", u.min: "min", u.max: "max"}
            code.limits |= {(name, value): f"{word}_{name}" for value, word in limits.items()}
            commands.append(Command(output, manual, low, high, most, self._unit(u), available))
        return commands

    def _unit(self, u: Input) -> Row:
        machine = machine_of(u, self._step)
        machine.on_steps = min(machine.on_steps, _MOST_STEPS)
        machine.off_steps = min(machine.off_steps, _MOST_STEPS)
        # Without timers or pulses, every step of a sample is the same.
        steps = self._steps if machine.on_steps or machine.off_steps or machine.period else 1
        return Flattened(Unit(machine, steps, 1.0, u.nominal).named(u.name), "", self._naming).row

    def _signal(self, wish: str, value: float, about: str, source: str, place: int) -> Variable:
        pin = self.code.declare(Role.INPUT, wish, float(value), about)
        self._signals.append(Signal(pin, source, place))
        return pin

    def _measured(self) -> Items:
        pins, problem = [], self.problem
        if self.controller.sees != "feedback":
            for index, d in enumerate(problem.disturbances):
                wish, about = (
                    f"DV_{stem(d.name, f'd{index + 1}')}",
                    f"the measurement of {_named(d)}",
                )
                pins.append(self._signal(wish, d.nominal, about, "disturbances", index))
            for index, u in enumerate(problem.inputs if self.reads_prices else ()):
                wish, about = f"PRICE_{self._spelt(u.name)}", f"of each unit that {u.name} delivers"
                pins.append(self._signal(wish, u.price, about, "prices", index))
        measured = array_named("measured", [0.0] * len(pins), [pin.wish for pin in pins])
        for n, pin in enumerate(pins):
            self._feed(measured.cell(n), pin)
        return measured

    def _status(self) -> Row:
        problem, rest = self.problem, status_at_rest(self.problem.plant.variables)
        inputs, outputs = [u.name for u in problem.inputs], [y.name for y in problem.outputs]
        leeway = [copy(row).named(name) for row, name in zip(rest.leeway, inputs, strict=True)]
        labels = dict.fromkeys(("delivered", "available", "held_for"), inputs)
        labels |= dict.fromkeys(("output_min", "output_max"), outputs)
        status = Status(**{key: getattr(rest, key) for key in labels}, leeway=leeway)
        now = Flattened(status.named("", (), **labels), "", self._naming)
        for index, y in enumerate(problem.outputs):
            for side in ("min", "max") if y.scheduled else ():
                if (limit := getattr(y, side)) is not None:
                    wish, about = (
                        f"Limit_{side}_{self._spelt(y.name)}",
                        f"the {side} of {_named(y)}",
                    )
                    pin = self._signal(wish, limit, about, f"output_{side}", index)
                    self._feed(now.cells[f"output_{side}", index], pin)
        return now.row

    def _arguments(
        self, block: Block, setpoints: list[Variable], readings: list[Variable], read: set[Variable]
    ) -> None:
        several = len(self.outputs) > 1
        listed = "; ".join(
            f"[{n}] {_named(y)}" if several else _named(y) for n, y in enumerate(self.outputs)
        )
        self.code.declare_argument(readings, f"the measurement of {listed}")
        self.code.declare_argument(setpoints, f"the setpoint of {listed}")
        for n, y in enumerate(self.outputs):
            if setpoints[n] in read or not several:
                block.signals.append((setpoints[n], *_unbounded(y.nominal)))
            if readings[n] in read or not several:
                suffix = f"_{stem(y.name, f'y{n + 1}')}" if several else ""
                ends = self.ranges[n] = self._range(y, suffix)
                block.settings += [(end, *_unbounded(end.value)) for end in ends]
                block.ranges.append(ends)
                block.signals.append((readings[n], *ends))

    def _range(self, y: Output, suffix: str) -> tuple[Variable, Variable]:
        low, high = _unbounded(y.nominal)
        if y.range:
            over = OVER_RANGE * (y.range[1] - y.range[0])
            low, high = y.range[0] - over, y.range[1] + over
        unit = f"{y.unit}: " if y.unit else ""
        return (
            self.code.declare(
                Role.SETTING, f"PV_low{suffix}", low, f"{unit}a reading below is bad"
            ),
            self.code.declare(
                Role.SETTING, f"PV_high{suffix}", high, f"{unit}a reading above is bad"
            ),
        )


def _named(variable: Input | Output | Disturbance) -> str:
    return f"{variable.name}, in {variable.unit}" if variable.unit else variable.name


def _unbounded(value: float) -> tuple[float, float]:
    most = bound(value if math.isfinite(value) else 0.0)
    return -most, most
