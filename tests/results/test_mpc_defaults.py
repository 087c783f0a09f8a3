"""The MPCs' defaults on generated plants: a few in every run, and a hundred for results/mpc."""

import math
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

from bench.analysis.stability.condition import _with_errors
from bench.analysis.stability.sensitivity import Sensitivity
from bench.studies.travel import TravelLimit
from tests.controllers.mpc_cases import designed
from tests.results.mpc_plants import DYNAMICS, plant, with_charges
from tests.results.tables import RESULTS, write_table

SEEDS = range(200, 300)
# The IAE of the MPC of commit a3a17ec, which was free to fight its equipment.
FIGHTING = pd.read_csv(Path(__file__).with_name("mpc_without_interlock.csv"), index_col="seed")
ECONOMIC = {"type": "economic-mpc"}


def scores(case, entry):
    row = entry.row(case.experiment, entry.run(case.experiment))
    assert (row["status"], row["fallbacks"]) == ("ok", 0)
    return row


def on_equipment(seed):
    definition = plant(seed, switched=True)
    mpc, rival = (scores(*designed(definition, type=kind)) for kind in ("mpc", "split-range"))
    more = mpc["opposing_time"] - rival["opposing_time"]
    return {
        "Share of the run with opposing inputs, less split range's": more / definition["duration"],
        "Energy cost over split range's": mpc["energy_cost"] / rival["energy_cost"],
        "Starts over split range's": mpc["starts"] / rival["starts"],
        "IAE over split range's": mpc["iae"] / rival["iae"],
        "IAE over that without the interlock": mpc["iae"] / FIGHTING["iae"][seed],
    }


def economic(seed):
    case, entry = designed(plant(seed), **ECONOMIC)
    free = scores(*designed(plant(seed), **ECONOMIC, move_weights=0))
    wrong = (_with_errors(case.experiment, *errors) for errors in product((0.3, -0.3), repeat=2))
    return {
        "Cost over that with free moves": scores(case, entry)["total_cost"] / free["total_cost"],
        "Travel with noise over split range's": TravelLimit.of(case, entry, None, 3).multiple(
            entry
        ),
        "Ms with gains and dead times 30 % off": max(
            Sensitivity(experiment, case.problem).worst(entry) for experiment in wrong
        ),
    }


def charged(seed):
    definition = plant(seed, switched=True)
    case, entry = designed(with_charges(definition), **ECONOMIC)
    blind = scores(case, designed(definition, **ECONOMIC)[1])["total_cost"]
    return {"Cost over that of ignoring the charges": scores(case, entry)["total_cost"] / blind}


def require_economy(cost, travel, ms):
    assert cost < 1.1
    assert travel < 3
    assert ms < math.inf


@pytest.mark.sweep(1)
@pytest.mark.parametrize("seed", [4, 6, 7])
def test_the_economic_mpc_is_cheap_calm_and_stable(seed):
    require_economy(*economic(seed).values())


@pytest.mark.regenerates(flag="--studies")
def test_a_hundred_plants():
    rows = [on_equipment(seed) | economic(seed) | charged(seed) for seed in SEEDS]
    plants = pd.DataFrame(rows, index=pd.Index(SEEDS, name="seed"))
    summary = plants.agg(["min", "median", "max"]).T.round(3)
    summary.insert(0, "type", ["mpc"] * 5 + ["economic-mpc"] * 4)
    write_table(summary.reset_index(names="figure"), RESULTS / "mpc", "defaults")
    kinds = [DYNAMICS[seed % len(DYNAMICS)] for seed in SEEDS]
    write_table(plants.round(3).assign(dynamics=kinds).reset_index(), RESULTS / "mpc", "plants")
    opposing, energy, _, _, iae, *economy, saving = (plants[name] for name in plants)
    assert opposing.max() <= 0.02
    assert energy.max() <= 1.5
    assert iae.median() <= 1.1
    require_economy(*(figure.max(skipna=False) for figure in economy))
    assert max(saving.median(), saving.mean()) < 1
