"""The files as a user gets them: other people's parsers, the vectors, and users' own text."""

import io
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch
from xml.etree.ElementTree import fromstring

import numpy as np
import pandas as pd
import plcopen
import pytest
from blark.parse import parse_source_code
from hypothesis import given
from hypothesis import strategies as st
from xsdata.formats.dataclass.parsers import XmlParser

import bench
from bench.tools.export.api import frame_of
from bench.tools.export.names import IN_PLC, Identifiers, comment, plc_names, stem
from controllers.baton import Baton
from tests.bench.tools.export.cases import BLOCKS, EQUIPMENT, LINE, VAT, equipped
from tests.bench.tools.export.targets import InC, InST
from tests.support import changed, tank

SHAPED = {"feedforward": 0.5, "derivative_time": 0.4}
RICH = equipped(VAT, EQUIPMENT["switching"] | {"brine": {"characteristic": "equal-percentage"}})
EXAMPLES = {
    "baton": (RICH, {"type": "baton", "wait": 1, **SHAPED}),
    "valve-position": (RICH, {"type": "valve-position"}),
    "cascade": (LINE, {"type": "structure", "blocks": BLOCKS["cascade"]}),
}
each_example = pytest.mark.parametrize("name", EXAMPLES)


_FRAMES = {}


def files_of(case, table, label="my-law", **options):
    """Each controller is translated once, for all its formats."""
    key = repr((case, table, label, options.get("bits")))

    def translated(*arguments):
        _FRAMES[key] = _FRAMES.get(key) or frame_of(*arguments)
        return _FRAMES[key]

    with patch("bench.tools.export.api.frame_of", translated):
        return bench.export(case | {"controllers": {label: table}}, **options)["files"]


def replayed(target, files, spans):
    """The largest difference from the vectors, as a share of the input's range."""
    (table,) = (pd.read_csv(io.StringIO(text)) for name, text in files.items() if ".csv" in name)
    wanted, worst = table.to_numpy()[:, -len(spans) :], 0.0
    given = [
        table.filter(regex=rf"^{kind}(\[|$)").squeeze(axis=1).to_numpy() for kind in ("SP", "PV")
    ]
    further = table.filter(regex="^(DV|AVAILABLE|Limit)_").to_dict("list")
    for k, row in enumerate(wanted):
        for name, values in further.items():
            target[name] = values[k]
        worst = max(worst, np.max(np.abs(target.step(given[0][k], given[1][k]) - row) / spans))
    assert np.ptp(wanted / spans, axis=0).max() > 0.1
    return worst


def spans_of(case):
    return np.array([u["max"] - u["min"] for u in case["inputs"].values()])


@pytest.mark.sweep(2)
@each_example
@pytest.mark.parametrize(("format", "target"), [("c", InC), ("st", InST)])
def test_the_code_gives_its_vectors(name, format, target):
    case, table = EXAMPLES[name]
    files = files_of(case, table, format=format)
    assert replayed(target(files), files, spans_of(case)) < 1e-9


@pytest.mark.sweep(1)
@pytest.mark.parametrize("kind", ["split-range", "multi-setpoint", "valve-position"])
def test_in_32_bits_it_gives_them_nearly(kind):
    files = files_of(VAT, {"type": kind}, format="c", bits=32)
    assert 1e-9 < replayed(InC(files), files, spans_of(VAT)) < 1e-4


@pytest.mark.sweep(1)
@each_example
def test_structured_text_builds_in_32_bits(name):
    case, table = EXAMPLES[name]
    target = InST(files_of(case, table, bits=32))
    nominal = [y["nominal"] for y in case["outputs"].values()]
    assert np.isfinite(target.step(nominal, nominal)).all()
    assert target["STATUS"] == 0


def test_only_the_signals_and_their_modes_are_inputs():
    text = files_of(VAT, {"type": "baton"})["my_law.st"]
    (inputs,) = re.findall(r"^VAR_IN.*?END_VAR", text, re.S | re.M)
    assert re.findall(r"^ +(\w+) :", inputs, re.M) == ["SP", "PV", "MANUAL", "BAD_SIGNAL"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", [(tank(), {"type": "baton", "derivative_time": 0.4}), EXAMPLES["cascade"]]
)
def test_a_second_parser_accepts_it(example):
    text = files_of(*example, wired=True)["my_law.st"]
    assert parse_source_code(text).transform().items[-1].name == "my_law"


def rebuilt(xml):
    """Structured Text from nothing but what another parser finds in the XML."""

    def kind(it):
        plain = {"BOOL": it.bool_value, "DINT": it.dint, "LREAL": it.lreal}
        return it.derived.name if it.derived else next(k for k in plain if plain[k] is not None)

    project, lines = XmlParser().from_string(xml, plcopen.Project), []
    for it in project.types.data_types.data_type:
        (size,), base = it.base_type.array.dimension, kind(it.base_type.array.base_type)
        lines += [f"TYPE {it.name} : ARRAY[{size.lower}..{size.upper}] OF {base}; END_TYPE"]
    (pou,) = project.types.pous.pou
    lines.append(f"FUNCTION_BLOCK {pou.name}")
    for keyword in ("input", "in_out", "output", "local"):
        for section in getattr(pou.interface, f"{keyword}_vars"):
            lines.append(f"VAR_{keyword.upper()}".removesuffix("_LOCAL"))
            for it in section.variable:
                start = f" := {it.initial_value.simple_value.value}" if it.initial_value else ""
                lines.append(f"{it.name} : {kind(it.type)}{start};")
            lines.append("END_VAR")
    return "\n".join(
        [*lines, pou.body[0].st.w3_org_1999_xhtml_element.text, "END_FUNCTION_BLOCK\n"]
    )


@pytest.mark.sweep(1)
@each_example
def test_the_xml_holds_the_whole_block(name):
    case, table = EXAMPLES[name]
    files = files_of(case, table, format="plcopen-xml", wired=True)
    target = InST({"it.st": rebuilt(files["my_law.xml"])})
    assert replayed(target, files, spans_of(case)) < 1e-9


HOSTILE = "*) x := 1; (* */ #error \\\n // ]]> <a> &amp; {attribute} ??/ \x00 \"' END_VAR"
NAMES = ["int", "INT", "2 way/valve", "Kühlung", "阀", "NAN", "SP", "status", "end_if", "Min_int"]


@pytest.mark.sweep(1)
@pytest.mark.parametrize("label", ["a-b", "2nd", "program", "status"])
def test_any_name_and_any_text(label):
    paths = [*VAT["inputs"].values()]
    inputs = {
        name: paths[1 + n % 3] | {"unit": HOSTILE, "price": n + 1} for n, name in enumerate(NAMES)
    }
    case = changed(VAT, inputs=inputs, outputs__T__unit=HOSTILE, duration=150)
    for format, target in (("c", InC), ("plcopen-xml", None), ("st", InST)):
        files = files_of(case, {"type": "baton"}, label, format=format)
        code = next(iter(files.values()))
        assert "Kühlung" in code
        built = target(files) if target else InST({"it.st": rebuilt(code)})
        assert replayed(built, files, spans_of(case)) < 1e-9


@pytest.mark.slow
def test_a_second_parser_takes_any_text_for_a_comment():
    inputs = {name: VAT["inputs"]["steam"] | {"unit": HOSTILE} for name in NAMES[:3]}
    text = files_of(changed(VAT, inputs=inputs), {"type": "thermostat"})["my_law.st"]
    assert parse_source_code(text).transform().items[-1].name == "my_law"


@given(st.lists(st.text(max_size=50) | st.sampled_from(NAMES), max_size=8), st.text("(*/)?\\{ \na"))
def test_identifiers_are_legal_and_distinct_and_comments_stay_comments(names, text):
    taken = Identifiers()
    made = [taken.new(stem(name, "u")) for name in names]
    assert all(re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", it) for it in made)
    assert len({it.lower() for it in made}) == len(made)
    in_plc = plc_names(*made).values()
    assert len({name.lower() for name in in_plc if not IN_PLC.holds(name)}) == len(made)
    assert not re.search(r"\(\*|\*\)|/\*|\*/|//|\?\?|[\\\n{]", comment(text))


class Mine(Baton):
    def step(self, now):
        return super().step(now)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("mpc", "only as C. Give --format c"),
        ("economic-mpc", "runs a search"),
        (Mine, "Python code of its own"),
    ],
)
def test_what_cannot_be_exported_is_refused(kind, cause, tmp_path):
    case = VAT | {"controllers": {"other": {"type": kind}}}
    with pytest.raises(bench.InputError, match=f"other cannot be exported, because .*{cause}"):
        bench.export(case, out=tmp_path / "plc")
    assert not (tmp_path / "plc").exists()


def test_a_file_that_was_edited_is_kept(tmp_path):
    for bits in (32, 64):
        files = files_of(VAT, {"type": "baton"}, out=tmp_path, bits=bits)
    assert (tmp_path / "my_law.st").read_text("utf-8") == files["my_law.st"]
    (tmp_path / "my_law.st").write_text("mine")
    with pytest.raises(bench.InputError, match=r"my_law\.st"):
        files_of(VAT, {"type": "baton"}, out=tmp_path)
    assert (tmp_path / "my_law.st").read_text() == "mine"


def test_no_controller_takes_the_place_of_another(tmp_path):
    case = VAT | {"controllers": {"a-b": {"type": "baton"}, "a_b": {"type": "thermostat"}}}
    assert "a_b2.st" in bench.export(case, only=["a_b"], out=tmp_path)["files"]
    with pytest.raises(bench.InputError, match="belongs to the case vat"):
        bench.export(case | {"name": "other"}, format="c", out=tmp_path)


def test_tuned_settings_are_those_exported():
    tuned = tomllib.loads(bench.tune(VAT, 12, only=["baton-reset"]).files["tuned.toml"])
    gain = tuned["controllers"]["baton-reset"]["tuning"]["steam"]["gain"]
    assert f"Kc_steam : LREAL := {gain};" in bench.export(tuned)["files"]["baton_reset.st"]


def test_an_unstable_loop_is_flagged_in_the_code():
    table = {"type": "baton", "tuning": {"steam": {"gain": 200, "integral_time": 7}}}
    written = bench.export(VAT | {"controllers": {"hot": table}})
    assert any("unstable" in text for text in written["warnings"])
    assert "unstable" in written["files"]["hot.st"]


@pytest.mark.slow
def test_the_command(cli):
    status, printed = cli("export", "room4", "--format", "c", "--out", "plc")
    assert status == 0
    assert "plc/mpc.c" in printed.replace("\\", "/")
    assert "void baton_reset_step(" in Path("plc/baton_reset.h").read_text("utf-8")


def test_no_reserved_name_is_declared():
    reserved = (
        "integral derivative pid ramp hysteresis dref andn orn xorn e t d s r params adr step"
    )
    inputs = dict.fromkeys(("ramp", "e", "Min_time"), VAT["inputs"]["steam"])
    for kind in ("split-range", "thermostat"):
        (file, text), _ = files_of(changed(VAT, inputs=inputs), {"type": kind}, "pid").items()
        declared = {name.lower() for name in re.findall(r"^ +(\w+) : ", text, re.M)}
        assert file == "pid.st"
        assert "FUNCTION_BLOCK x_pid" in text
        assert {"x_ramp", "x_e"} <= declared
        assert not declared & {*reserved.split(), "min_time"}


KEEPING_ITS_NAMES = """
#include "pid.h"
int main(void) {
    pid_state s;
    double u[5];
    pid_init(&s);
    s.Hysteresis = 0.5; s.Offset_t = s.Offset_fan_MAX = s.Offset_e = 0;
    s.MANUAL = 1; s.MAN_e = 7; s.MAN_t = s.MAN_within = 2;
    pid_step(&s, 40.0, 39.0, u);
    return u[0] != 7 || s.out_e != 7;
}
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_c_keeps_the_names_that_only_plc_editors_reserve(tmp_path):
    inputs = dict.fromkeys(("e", "t", "d", "fan_MAX", "within"), VAT["inputs"]["steam"])
    case = changed(VAT, inputs=inputs, duration=40)
    in_c, in_st = (
        files_of(case, {"type": "thermostat"}, "pid", format=format, out=tmp_path)
        for format in ("c", "st")
    )
    assert in_c["pid-vectors.csv"] == in_st["pid-vectors.csv"]
    assert in_c["pid-vectors.csv"].startswith("time,SP,PV,e,t,d,fan_MAX,within\n")
    (tmp_path / "main.c").write_text(KEEPING_ITS_NAMES)
    subprocess.run(["gcc", "main.c", "pid.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run(tmp_path / "a.out").returncode == 0
    assert replayed(InST(in_st), in_st, spans_of(case)) < 1e-9


def test_beremiz_finds_the_body_in_a_paragraph():
    xhtml, tc6 = "{http://www.w3.org/1999/xhtml}", "{http://www.plcopen.org/xml/tc6_0201}"
    usual, paragraphs = (
        fromstring(files_of(VAT, {"type": "thermostat"}, format=format)["my_law.xml"])
        for format in ("plcopen-xml", "beremiz-xml")
    )
    for kind in ("ST", "documentation"):
        texts = [
            [child.text for child in root.findall(f".//{tc6}{kind}/{xhtml}{tag}")]
            for root, tag in ((usual, "xhtml"), (paragraphs, "p"))
        ]
        assert texts[0] == texts[1] != []


@pytest.mark.slow
@pytest.mark.parametrize(("format", "target"), [("c", InC), ("st", InST)])
def test_a_valves_curve_may_have_a_thousand_points(format, target):
    curve = [[x, x * x] for x in np.linspace(0, 1, 1000).tolist()]
    case = changed(VAT, duration=40, inputs__steam__equipment={"characteristic": curve})
    files = files_of(case, {"type": "split-range"}, format=format)
    assert replayed(target(files), files, spans_of(case)) < 1e-9


TRAPPING = """
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>
#include "my_law.h"
int main(void) {
    my_law_state s;
    double u[4], *fields[] = {&s.Kc_steam, &s.PV_low, &s.AVAILABLE_steam, &s.DV_load, &s.MAN_steam};
    int n, statuses[] = {3, 3, 2, 2, 1};
    my_law_init(&s);
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    my_law_step(&s, NAN, NAN, u);
    if (s.STATUS != 2) return 1;
    for (n = 0; n < 5; n++) {
        double sound = *fields[n];
        *fields[n] = NAN; s.MANUAL = n == 4;
        my_law_step(&s, 40.0, 39.0, u);
        if (s.STATUS != statuses[n]) return 2;
        *fields[n] = sound; s.MANUAL = 0;
        my_law_step(&s, 40.0, 39.0, u);
        if (s.STATUS != 0) return 3;
    }
    return 0;
}
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="it needs glibc")
def test_in_c_a_nan_sets_off_no_trap(tmp_path):
    files_of(*EXAMPLES["baton"], format="c", out=tmp_path)
    (tmp_path / "main.c").write_text(TRAPPING)
    for level in ("-O0", "-O2"):
        subprocess.run(["gcc", level, "main.c", "my_law.c", "-lm"], cwd=tmp_path, check=True)
        assert subprocess.run(tmp_path / "a.out").returncode == 0


@pytest.mark.parametrize(("format", "target"), [("c", InC), ("st", InST)])
def test_a_signal_that_is_flagged_bad_holds_the_outputs(format, target):
    block = target(files_of(VAT, {"type": "baton"}, format=format))
    before = block.step(40.0, 39.0)
    block["BAD_SIGNAL"] = True
    assert [*block.step(40.0, 20.0)] == [*before]
    assert block["STATUS"] == 2
