"""Any short and odd trend gives strict JSON or a refusal, whatever its units."""

import json

import numpy as np
import pandas as pd
import pytest

from bench import InputError, audit
from tests.bench.tools.audit.simulated import FAULTY, export, name_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def odd_signal(random, count, size):
    samples = np.arange(count)
    shapes = [
        np.zeros(count),
        np.ones(count),
        samples / count,
        random.uniform(size=count),
        np.repeat(random.integers(0, 3, count) / 2, random.integers(1, 60))[:count],
        (1 + np.sin(samples / random.uniform(1, 9))) / 2,
        np.sin(samples / random.uniform(1, 9)).clip(0),
    ]
    signal = size * shapes[random.integers(len(shapes))]
    signal[1:][random.uniform(size=count - 1) < random.choice([0, 0, 0.1])] = np.nan
    return signal


@pytest.mark.parametrize("seed", range(20))
def test_an_odd_trend(seed):
    random = np.random.default_rng(seed)
    count = random.choice([2, 3, 8, 20, 60, 400])
    sizes = {
        "y": 5,
        "r": 5,
        "high": 9,
        "a": 100,
        "b": random.choice([1, 100, -40]),
        "c": 100,
        "m": 1,
    }
    columns = {name: odd_signal(random, count, size) for name, size in sizes.items()}
    options = {
        "setpoint": ["r", "high"][: random.integers(3)],
        "raises": ["a", "b"][: random.integers(3)],
    }
    options |= {"lowers": ["c"][: random.integers(2)], "mode": "m" if seed % 3 == 0 else None}
    try:
        result = audit(
            pd.DataFrame({"time (min)": np.arange(count), **columns}), output="y", **options
        )
    except InputError:
        return
    found = json.loads(json.dumps(result.run["audit"], allow_nan=False))
    parts = [found[f"{kind}hours"] for kind in ("", "gap_", "off_", "frozen_")]
    assert 0 < sum(parts) <= (count - 1) / 60 + 1e-9
    assert all(0 <= f["start"] <= f["end"] <= sum(parts) + 1e-9 for f in found["faults"])


@pytest.mark.sweep(1)
@pytest.mark.parametrize("scenario", FAULTY[1::3], ids=name_of)
def test_the_output_s_unit_changes_no_finding(scenario):
    tables, arguments = export(scenario, 1)
    scaled = [t.assign(**{n: t[n] * 2.0**-17 for n in ("y", "SP") if n in t}) for t in tables]
    first, second = (audit(data, **arguments).run["audit"]["faults"] for data in (tables, scaled))
    assert (
        [(f["kind"], f["start"]) for f in first] == [(f["kind"], f["start"]) for f in second] != []
    )
