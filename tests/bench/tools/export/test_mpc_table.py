"""Rewrites results/export: the exported MPC on room4 and on 30 random plants."""

import ctypes

import numpy as np
import pandas as pd
import pytest

from bench.tools.export.languages.c import C
from bench.tools.export.translation.code import Role
from tests.bench.tools.export.targets import InC, _built
from tests.bench.tools.export.test_mpc import loop, random_loop
from tests.results.tables import RESULTS, write_table

FLAGS = ("-O2", "-D_POSIX_C_SOURCE=199309L")
# Each step is taken five times from the same state, and the shortest time counts.
TIMED = """
#undef it_law_step
#include <time.h>
double last_us;
void it_law_step(it_law_state *s, double setpoint, double measurement, double u[])
{
    static it_law_state before;
    struct timespec start, end;
    int turn;
    before = *s;
    last_us = 1e9;
    for (turn = 0; turn < 5; turn++) {
        *s = before;
        clock_gettime(CLOCK_MONOTONIC, &start);
        untimed_step(s, setpoint, measurement, u);
        clock_gettime(CLOCK_MONOTONIC, &end);
        last_us = lesser(last_us,
            1e6 * (end.tv_sec - start.tv_sec) + 1e-3 * (end.tv_nsec - start.tv_nsec));
    }
}
"""


def measured(name, law):
    files, times = C(law.frame.code).files(), []
    files["it_law.c"] = f"#define it_law_step untimed_step\n{files['it_law.c']}{TIMED}"
    library = _built("it_law", files["it_law.h"], files["it_law.c"], FLAGS)
    last, target = ctypes.c_double.in_dll(library, "last_us"), InC(files, FLAGS)
    statuses = set()

    def watch(target, now):
        times.append(last.value)
        statuses.add(target["STATUS"])

    exported_iae = law.on(target, watch)[0]
    assert statuses == {0}
    return {
        "case": name,
        "planned_values": len(law.frame.controller.compiled_law.situation.plan),
        "state_kb": round(ctypes.sizeof(target._state) / 1e3, 1),
        "constants_kb": round(8 * law.frame.code.size(Role.CONSTANT) / 1e3, 1),
        "median_step_us": round(float(np.median(times[1:])), 1),
        "longest_step_us": round(max(times)),
        "iae_difference": float(f"{abs(exported_iae / law.simulated()[0] - 1):.0e}"),
    }


@pytest.mark.regenerates(flag="--studies")
def test_the_exported_mpc_gives_the_simulations_iae():
    plants = pd.DataFrame(measured(f"plant-{seed}", random_loop(seed)) for seed in range(30))
    largest = plants.drop(columns="case").max().to_dict() | {"case": "30 random plants, at most"}
    summary = pd.DataFrame([measured("room4", loop("published")), largest])
    write_table(plants, RESULTS / "export", "plants")
    write_table(summary, RESULTS / "export", "mpc")
    assert summary["iae_difference"].max() < 1e-3
