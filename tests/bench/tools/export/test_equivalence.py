"""In closed loop, the exported code does what the simulated law does."""

import numpy as np
import pytest

from bench.case.builtin import builtin_cases
from bench.case.case import load_case
from controllers import CompiledController
from controllers.core.catalogue import catalogue
from controllers.design.settings import settings_model
from controllers.switching.blocks import TYPES
from tests.bench.tools.export.cases import (
    BLOCKS,
    EQUIPMENT,
    LINE,
    TABLES,
    VAT,
    equipped,
    random_case,
)
from tests.bench.tools.export.targets import LANGUAGES, Exported
from tests.support import changed, entry_of


def named(table):
    return " ".join([table["type"], *(key for key in table if key != "type")])


def agree(source, controller, languages=("c",), samples=None):
    """The inputs are compared as shares of their ranges."""
    law = Exported(source, controller)
    iae, _, wanted = law.simulated(samples)
    assert np.ptp(wanted) > 0.01
    for language in languages:
        got = law.on(law.target(language), samples=samples)
        assert np.abs(got[2] - wanted).max() < 1e-9
        assert got[0] == pytest.approx(iae, rel=1e-6)


def structures_of(name):
    return [
        it.label for it in load_case(name).entrants if issubclass(it.controller, CompiledController)
    ]


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", sorted(builtin_cases(), key="room4".__ne__))
def test_the_built_in_cases(name):
    if "year" in name:
        pytest.importorskip("pvlib")
    languages = LANGUAGES if name in ("room4", "mixer", "air-handler") else ["c"]
    for label in structures_of(name):
        agree(name, label, languages, samples=20_000)


@pytest.mark.sweep(7)
@pytest.mark.parametrize("seed", range(42))  # each type, with and without noise and equipment
def test_random_cases(seed):
    agree(*random_case(seed))


@pytest.mark.sweep(4)
@pytest.mark.parametrize("number", range(len(TABLES)), ids=[*map(named, TABLES)])
def test_every_setting(number):
    table = TABLES[number]
    plant = equipped(VAT, EQUIPMENT["curved"]) if "characterize" in table else VAT
    agree(plant, table, LANGUAGES)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("number", range(0, len(TABLES), 2), ids=[*map(named, TABLES[::2])])
def test_settings_on_equipment(number):
    equipment = [*EQUIPMENT.values()][number // 2 % len(EQUIPMENT)]
    agree(equipped(VAT, equipment), TABLES[number], LANGUAGES)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", BLOCKS)
def test_every_block(name):
    table = {"type": "structure", "blocks": BLOCKS[name]}
    agree(LINE, table, LANGUAGES)
    equipment = {
        "valve": {"characteristic": "equal-percentage"},
        "pump": {"available": {"steps": [[0, 1], [100, 0.1], [280, 1]]}, "min_on_time": 9},
    }
    scheduled = changed(LINE, outputs__pressure__max={"steps": [[0, 3.7], [120, 3.3]]})
    agree(equipped(scheduled, equipment), table, LANGUAGES)


def test_no_law_has_a_setting_that_is_not_tried_here():
    tables = [*TABLES, {"type": "structure", "blocks": ..., "characterize": ...}]
    kinds = {
        name: entry_of(VAT, {"type": name})[1].entrant.controller
        for name in {it["type"] for it in TABLES}
    }
    kinds["structure"] = load_case("mixer").entrants[0].controller
    assert all("mpc" in name for name in catalogue().keys() - kinds)
    for name, kind in kinds.items():
        tried = {key for table in tables if table["type"] == name for key in table}
        assert {it.alias for it in settings_model(kind).model_fields.values()} <= tried, name


def test_no_block_has_a_key_that_is_not_tried_here():
    room = load_case("ventilated-room").entrants
    structures = [*BLOCKS.values(), *(it.settings.get("blocks", {}) for it in room)]
    blocks = [block for structure in structures for block in structure.values()]
    assert {block["type"] for block in blocks} == set(TYPES)
    for kind in TYPES.values():
        for key in kind.model_fields:
            owner = next(it for it in kind.__mro__ if key in vars(it).get("__annotations__", ()))
            assert any(key in it and issubclass(TYPES[it["type"]], owner) for it in blocks), key
