"""A user's law is exported with Python's meaning, or refused with its line."""

import math
import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import splitbench
from bench.tools.export.api import frame_of
from bench.tools.export.languages.c import C
from bench.tools.export.languages.structured_text import StructuredText
from bench.tools.export.translation import library
from controllers.core.contract import Layout, Sample
from tests.bench.tools.export.random_laws import HEAD, random_law
from tests.bench.tools.export.targets import LANGUAGES, Exported, InC, InST
from tests.support import Nothing, entry_of, tank

WIDE = {"min": -1e6, "max": 1e6, "nominal": 0, "effect": {"T": {"gain": 1, "lag": 5}}}
PLANT = tank(inputs={"first": WIDE, "second": WIDE})


def loaded(text, folder):
    (folder / "law.py").write_text(text, "utf-8")
    return runpy.run_path(str(folder / "law.py"))["Random"]


def compare(kind, language, compiled):
    """Feed both the same random signals. Where the law raises, the code must hold its outputs."""
    case, entry = entry_of(PLANT, kind)
    code, law = frame_of(case, entry, "law").code, entry.controller
    code.about = ["A test."]
    target = InC(C(code).files()) if language == "c" else InST(StructuredText(code).files())
    law.reset()
    u, layout = np.zeros(2), Layout.of(1, 2, 0)
    for y, r in np.random.default_rng(0).normal(size=(40, 2)).tolist():
        got = target.step(r, y)
        try:
            if compiled:
                u = law.step(Sample(np.array([0, y, r, *u]), layout))
            else:
                with np.errstate(divide="raise"):
                    law.law(law.parameters, law.state, [y], [r], [], u)
        except (ArithmeticError, AssertionError, IndexError, ValueError):
            assert target["STATUS"] == 2
            return
        assert target["STATUS"] == 0
        assert got == pytest.approx(u, rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_a_random_law_does_what_it_does_compiled(tmp_path):
    compare(loaded(random_law(1, 3), tmp_path), "c", compiled=True)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", [*range(8), 116, 197])
def test_a_random_law_does_what_it_does_in_python(seed, tmp_path):
    text = random_law(seed, 5).replace("@numba.njit", "@inlined")
    compare(loaded(text, tmp_path), "st" if seed % 2 else "c", compiled=False)


@pytest.mark.parametrize(
    "line",
    [
        "u[0] = s.ring[int(4 * y[0])]",
        "u[0] = 1 / int(2 * y[0])",
        "if y[0] > 1: raise ValueError('too high')",
        "assert y[0] < 1",
    ],
)
def test_where_a_law_raises_the_outputs_are_held(line, tmp_path):
    compare(loaded(f"{HEAD}        {line}\n        u[1] = y[0]\n", tmp_path), "c", compiled=False)


LACKED = "expm1 log1p log2 sinh cosh tanh asinh acosh atanh degrees radians"


@pytest.mark.parametrize("name", LACKED.split())
def test_the_functions_that_a_plc_lacks(name):
    sizes = np.geomspace(1e-9, 0.999 if name == "atanh" else 60, 200)
    xs = {"acosh": 1.001 + sizes, "log2": sizes, "log1p": sizes}.get(name, [*sizes, *-sizes])
    for x in xs:
        assert getattr(library, name)(x) == pytest.approx(getattr(math, name)(x), rel=2e-12)


def test_a_remainder_is_pythons_even_where_a_quotient_rounds_up():
    for x, y in ((1.0, 0.1), (-1.0, 0.1), (0.9, 0.3), (7.5, -2.5), (6000.0, 0.6)):
        assert library.remainder(x, y) == pytest.approx(x % y, abs=1e-15)
        assert library.quotient(x, y) == x // y


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("while s.integral < y[0]: s.integral += 1", "`while` has no fixed number of turns"),
        ("u[:] = r - y", "whole list at once"),
        ("u[0] = np.random.rand()", "rand"),
        ("u[0] = math.gamma(y[0])", "gamma"),
        ("u[0] = sum([x for x in y])", "has no form"),
        ("s.time = s.time << 1", "has no form"),
        ("u[0] = s.time = s.time * 3 % 2**40", "32 bits"),
        ("u[0] = (s.ring if y[0] > 0 else WEIGHTS)[0]", "one of several lists"),
        ("u[0] = y[0] if y[0] > 0 else math.nan", "NaN"),
        ("print(y[0])", "print"),
        ("u[0] = s.intgral", "s.intgral"),
        ("u[0] = y[0] in p.gain", ""),
    ],
)
def test_the_rest_is_refused_with_its_line(line, cause, tmp_path):
    kind = loaded(f"{HEAD}        {line}\n", tmp_path)
    where = f"law.py, line {len(HEAD.splitlines()) + 1}"
    with pytest.raises(splitbench.InputError, match=f"{where}.*{re.escape(cause)}"):
        splitbench.export(PLANT, controllers={"mine": kind}, out=tmp_path / "plc")
    assert not (tmp_path / "plc").exists()


def test_a_law_on_flat_arrays_is_refused_with_the_remedy(tmp_path):
    kind = loaded(HEAD.replace("Numbers(), Memory()", "Numbers(), np.zeros(1)"), tmp_path)
    with pytest.raises(splitbench.InputError, match="must be a Record"):
        splitbench.export(PLANT, controllers={"mine": kind})


def test_a_file_that_was_edited_after_loading_is_refused(tmp_path):
    kind = loaded(f"{HEAD}        u[0] = y[0] + step\n", tmp_path)
    (tmp_path / "law.py").write_text(f"{HEAD}        u[0] = y[0] - step  # edited\n")
    with pytest.raises(splitbench.InputError, match="has changed since"):
        splitbench.export(PLANT, controllers={"mine": kind})


@cache
def example(page, file):
    text = (Path(splitbench.__file__).parent / "docs" / page).read_text("utf-8")
    return re.search(rf"<!-- file: {file} -->\n```python\n(.*?)```", text, re.S)[1]


@pytest.mark.slow
def test_the_manuals_law_in_every_format(cli):
    Path("fast.py").write_text(example("how-to/controller.md", "fast.py"))
    for format, file in (("st", "fast.st"), ("plcopen-xml", "fast.xml"), ("c", "fast.c")):
        options = "--only", "fast", "--format", format, "--out", "plc"
        assert cli("export", "room4", "--controller", "fast.py", *options)[0] == 0
        assert "Gain * error" in Path("plc", file).read_text("utf-8")
    assert "void fast_step(fast_state *s, double setpoint," in Path("plc/fast.h").read_text("utf-8")


def test_a_law_with_settings_and_the_public_parts(tmp_path):
    (tmp_path / "demand.py").write_text(example("how-to/compiled-law.md", "demand.py"))
    law = Exported(tank(), {"type": str(tmp_path / "demand.py"), "derivative_time": 0.6})
    wanted = law.simulated()[2]
    assert np.ptp(wanted, axis=1).min() > 0.05
    for language in LANGUAGES:
        assert np.abs(law.on(law.target(language))[2] - wanted).max() < 1e-9


class Thrifty(splitbench.CompiledController):
    sees = "disturbance"

    def reset(self):
        self.parameters = self.state = Nothing()

    @staticmethod
    def law(p, s, y, r, d, u, now):
        u[0] = now.delivered[0] + 9 * (r[0] - y[0]) * now.available[0] - d[1] - now.held_for[0]
        u[1] = 0.3 * now.delivered[1] + 0.1 * d[0] + max(y[0] - now.output_max[0], 0.0)


def test_a_law_reads_prices_and_the_equipments_status():
    case = tank(
        inputs__heat__equipment={
            "stages": 5,
            "min_on_time": 2,
            "available": {"steps": [[60, 0.5]]},
        },
        inputs__heat__price={"steps": [[0, 0.1], [30, 2]]},
        inputs__cool__equipment={"pwm_period": 3},
        outputs__T__max={"steps": [[0, 44], [120, 41]]},
    )
    law = Exported(case, {"type": Thrifty, "sample_time": 0.5})
    assert set(law.frame.further) == {"AVAILABLE_heat", "DV_load", "PRICE_heat", "Limit_max_T"}
    assert np.abs(law.on(law.target("c"))[2] - law.simulated()[2]).max() < 1e-9
