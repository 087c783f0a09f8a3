"""Exported code, compiled by other people's compilers and put in the simulated loop."""

import ctypes
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bench.loop.scores import metrics_row
from bench.loop.simulate import simulate
from bench.tools.export.api import frame_of
from bench.tools.export.languages.c import C
from bench.tools.export.languages.structured_text import StructuredText
from controllers import Controller
from tests.support import entry_of

STRICT = ["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow"]
#: Those that this machine can run.
LANGUAGES = ("c", "st") if os.environ.get("ST_MACHINE") else ("c",)
_TYPES = {"bool": ctypes.c_bool, "long": ctypes.c_long, "DINT": ctypes.c_int32}
_TYPES |= {"BOOL": ctypes.c_bool, "double": ctypes.c_double, "LREAL": ctypes.c_double}
_TYPES |= {"int64_t": ctypes.c_int64, "LINT": ctypes.c_int64}
_TYPES |= {"float": ctypes.c_float, "REAL": ctypes.c_float}


@cache
def _built(name, header, source, flags):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"{name}.h").write_text(header, "utf-8")
        Path(folder, f"{name}.c").write_text(source, "utf-8")
        command = [*STRICT, *flags, "-pipe", "-shared", "-fPIC", f"{name}.c", "-o", "law.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return ctypes.CDLL(str(Path(folder, "law.so")))


class InC:
    """Its variables are items."""

    def __init__(self, files, flags=()):
        (name,) = (file[:-2] for file in files if file.endswith(".h"))
        header = files[f"{name}.h"]
        library = _built(name, header, files[f"{name}.c"], flags)
        fields = [
            (field, _TYPES[kind] * int(size) if size else _TYPES[kind])
            for kind, field, size in re.findall(r"^    (\w+) (\w+)(?:\[(\d+)])?;", header, re.M)
        ]
        self._state = type("State", (ctypes.Structure,), {"_fields_": fields})()
        self._at, self._names = ctypes.pointer(self._state), dict(fields)
        self._u = (ctypes.c_double * len(re.findall(r"^/\* u\[", header, re.M)))()
        self._step = getattr(library, f"{name}_step")
        getattr(library, f"{name}_init")(self._at)

    def __getitem__(self, name):
        return getattr(self._state, name)

    def __setitem__(self, name, value):
        assert name in self._names
        setattr(self._state, name, value)

    def step(self, *signals):
        double = ctypes.c_double
        given = [(double * len(x))(*x) if hasattr(x, "__len__") else double(x) for x in signals]
        self._step(self._at, *given, self._u)
        return np.array(self._u[:])


@cache
def _machine():
    if not os.environ.get("ST_MACHINE"):
        pytest.skip("there is no Structured Text compiler: see .ci/st-machine")
    library = ctypes.CDLL(os.environ["ST_MACHINE"])
    library.st_load.restype = library.st_address.restype = ctypes.c_void_p
    library.st_errors.restype = ctypes.c_char_p
    return library


class InST:
    """A program that calls the block, with a variable for each of its pins."""

    def __init__(self, files):
        (text,) = (text for file, text in files.items() if file.endswith(".st"))
        # This compiler takes a comment inside a block for code.
        bare = re.sub(r"\(\*.*?\*\)", "", text, flags=re.S)
        block = re.search(r"FUNCTION_BLOCK (\w+)", bare)[1]
        pins = [
            (section, *pin)
            for section, body in re.findall(r"^VAR_(\w+)(.*?)END_VAR", bare, re.S | re.M)
            for pin in re.findall(r"(\w+) : (\w+)([^;]*);", body)
        ]
        resting = {f"MAN_{name}": value for _, name, _, value in pins}
        declared = (f"p_{n} : {kind}{resting.get(n, value)};" for _, n, kind, value in pins)
        passed = (f"{n} {'=>' if at == 'OUTPUT' else ':='} p_{n}" for at, n, *_ in pins)
        bare += f"PROGRAM main\nVAR\n the_block : {block};\n {' '.join(declared)}\nEND_VAR\n"
        bare += f"the_block({', '.join(passed)});\nEND_PROGRAM\n"
        self._it = ctypes.c_void_p(_machine().st_load(bare.encode()))
        assert not (errors := _machine().st_errors(self._it).decode()), errors
        real, self._pins = "LREAL" if "LREAL" in bare else "REAL", {}
        for _, name, kind, _ in pins:
            size = 1 if kind in _TYPES else int(kind.rpartition("array")[2])
            address = _machine().st_address(self._it, f"p_{name}".encode())
            self._pins[name] = (_TYPES.get(kind, _TYPES[real]) * size).from_address(address)
        self._outputs = [n for at, n, *_ in pins if at == "OUTPUT" and n != "STATUS"]

    def __getitem__(self, name):
        return self._pins[name][0]

    def __setitem__(self, name, value):
        self._pins[name][:] = [value] if np.isscalar(value) else list(value)

    def step(self, setpoint, measurement):
        self["SP"], self["PV"] = setpoint, measurement
        assert _machine().st_scan(self._it) == 0
        return np.array([self[name] for name in self._outputs])


class Exported:
    """One controller of a case, as it is simulated and as it is exported."""

    def __init__(self, source, controller, bits=64):
        self.case, self.entry = entry_of(source, controller)
        assert self.entry.controller, self.entry.failure
        self.frame = frame_of(self.case, self.entry, "it_law", bits)
        self.frame.code.about = ["A test."]
        self.spans, self.names = self.case.problem.spans, self.frame.code.commands

    def target(self, language):
        if language == "c":
            return InC(C(self.frame.code).files())
        return InST(StructuredText(self.frame.code, wired=True).files())

    def simulated(self, samples=None):
        return self.run(self.entry.controller, samples)

    def on(self, target, meddle=None, samples=None):
        """`meddle(target, now)` comes before each sample, and may return a measurement."""
        return self.run(_Installed(self.frame, target, meddle), samples)

    def run(self, controller, samples=None):
        experiment, every = self.case.experiment, self.entry.steps_per_sample
        rows = []
        outcome = simulate(
            experiment,
            controller,
            every,
            lambda _, it: rows.append(it.copy()),
            most_samples=samples,
            characterizes=not isinstance(controller, _Installed)
            and self.entry.traits.characterizes,
        )
        assert outcome.status == "ok", outcome.message
        ys, us = np.split(np.hstack(rows), [len(self.case.problem.outputs)])
        return metrics_row(experiment, outcome, False)["iae"], ys, us / self.spans[:, None]


class _Installed(Controller):
    def __init__(self, frame, target, meddle):
        super().__init__(frame.problem)
        self.sees, self._frame = frame.controller.sees, frame
        self._target, self._meddle = target, meddle

    def step(self, now):
        for name, (kind, index) in self._frame.further.items():
            self._target[name] = getattr(now, kind)[index]
        several = len(self._frame.outputs) > 1
        setpoint, reading = (
            (now.setpoints, now.measurements) if several else (now.setpoint, now.measurement)
        )
        instead = self._meddle(self._target, now) if self._meddle else None
        return self._target.step(setpoint, reading if instead is None else reading * 0 + instead)
