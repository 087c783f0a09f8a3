"""On ordinary plants, an automatic design settles at the cheapest allocation or is flagged.

SPLITBENCH_PLANTS=1000 pytest -s tests/bench/test_safe_advice.py runs more, and prints the counts.
"""

import os
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

import splitbench
from tests.support import random_plant

PLANTS = int(os.environ.get("SPLITBENCH_PLANTS", "8"))
# Plants on which a design rings for the whole run, though it decays.
RINGING = [seed for seed in (135, 444, 837) if seed >= PLANTS]


def ordinary_plant(seed):
    case, random = random_plant(seed, loops=150), np.random.default_rng([seed, 1])
    inputs, load = case["inputs"].values(), case["disturbances"]["d"]["effect"]["y"]
    signs = [[1], [0], [-1, 0, 1]][seed % 3]
    for u in inputs:
        u["price"] *= random.choice(signs)
    if random.random() < 0.3:
        for effect in (load, *(u["effect"]["y"] for u in inputs)):
            effect |= {"integrating": True, "gain": effect["gain"] / load["lag"]}
    if random.random() < 0.5:
        lag = min(u["effect"]["y"]["delay"] for u in inputs) * 10 ** random.uniform(-1, 1.3)
        case["outputs"]["y"]["sensor"] = {"lag": lag, "known": bool(random.random() < 0.5)}
    return case


def programme(case):
    """Prices, gains, resting values and limits, and the effect that the load asks for."""
    inputs, load = case["inputs"].values(), case["disturbances"]["d"]
    columns = [
        (u["price"], u["effect"]["y"]["gain"], u["nominal"], u["min"], u["max"]) for u in inputs
    ]
    return *np.transpose(columns), -load["value"]["steps"][0][1] * load["effect"]["y"]["gain"]


def least_cost(case, opposing):
    prices, gains, rest, low, high, demand = programme(case)
    if not opposing:
        rises = gains * demand > 0
        low, high = np.where(rises, rest, low), np.where(rises, high, rest)
    row = gains / abs(demand)
    return linprog(prices, None, None, [row], [row @ rest + np.sign(demand)], np.c_[low, high]).fun


def settles_cheapest(case, finals, error):
    prices, gains, rest, low, high, demand = programme(case)
    balanced = abs(gains @ (finals - rest) - demand) < 2e-3 * np.abs(gains) @ (high - low)
    allowance = 2e-3 * np.abs(prices) @ (high - low) + 1e-12
    return balanced and error < 1 and prices @ finals <= least_cost(case, False) + allowance


def settles_at_its_offsets(case, finals, y, offsets):
    """Each loop has met its own setpoint, or sits at the limit to which its error drives it."""
    _, gains, _, low, high, _ = programme(case)
    errors = (np.array(offsets) - y) * np.sign(gains)
    return all((abs(errors) < 1) | np.isclose(finals, np.where(errors > 0, high, low)))


def verdicts(seed, only=None, longer=1):
    case = ordinary_plant(seed)
    case["duration"] *= longer
    loaded = splitbench.load_case(case)
    result = splitbench.run(loaded, only=only, trajectories="none")
    (record,) = result.run["cases"]
    output, warned = record["outputs"][0], record["warnings"]
    prices, _, _, low, high, _ = programme(case)
    if least_cost(case, True) < least_cost(case, False) - 1e-6 * np.abs(prices) @ (high - low):
        assert any("not the cheapest" in text for text in warned), seed
    for row in result.metrics.itertuples():
        tolerance = output["band"] / 5
        if row.status != "ok":
            yield row.controller, row.status
            continue
        finals, y = (
            result.tables[name].set_index("controller").loc[[row.controller], "final"].to_numpy()
            for name in ("inputs", "outputs")
        )
        y = (y.item() - output["nominal"]) / tolerance
        if "oscillating" in row.flags:
            own = splitbench.design_sheet(loaded, only=row.controller)["controllers"][
                row.controller
            ]
            assert not own["stable"], (seed, row.controller)
            assert not own["loops"] or not all(it["stable"] for it in own["loops"]), seed
            yield row.controller, "oscillating"
        elif row.controller == "multi-setpoint":
            own = next(it for it in record["controllers"] if it["label"] == row.controller)
            offsets = [x / tolerance for x in own["settings"]["offsets"].values()]
            settled = settles_at_its_offsets(case, finals, y, offsets)
            yield row.controller, "settled" if settled else row.flags or f"wrong at {seed}"
        else:
            settled = settles_cheapest(case, finals, abs(y))
            if settled or row.flags or longer > 1:
                yield row.controller, "settled" if settled else row.flags or f"wrong at {seed}"
            else:  # a transient may outlast the run
                yield from (
                    (label, f"{it} late") for label, it in verdicts(seed, [row.controller], 3)
                )


@pytest.mark.slow
def test_each_design_settles_at_the_cheapest_allocation_or_is_flagged(monkeypatch):
    for slow, nothing in (("bounds", ([], [])), ("step_times", {"samples": 0}), ("own_work", 0)):
        monkeypatch.setattr(f"bench.studies.comparison.{slow}", lambda *_, it=nothing: it)
    counts = Counter(verdict for seed in (*range(PLANTS), *RINGING) for verdict in verdicts(seed))
    print(*sorted(counts.items()), sep="\n")
    assert {verdict for _, verdict in counts} <= {
        "settled",
        "settled late",
        "oscillating",
        "fighting",
    }
    assert sum(n for (_, verdict), n in counts.items() if verdict == "settled") > 3 * PLANTS
