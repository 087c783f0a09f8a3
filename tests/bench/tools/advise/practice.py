"""A plant to practise on: the supply air of an air handler, with a heating and a cooling coil.

What a one-lag model misses: curved valves that stick and take time to stroke, a second lag in each
coil, a slow and noisy sensor, a load that nobody logs, and spells in manual.
"""

import ctypes
import pathlib
import subprocess
import tempfile

import numpy as np
import pandas as pd

DT = 2.0  # s
RISE = np.array([24.0, -20.0])  # °C with the valve wide open: heating, cooling
COIL, WATER = (420, 360), (50, 60)  # s: the lags of the metal, and of the water in it
DELAY, SENSOR_LAG, NOISE = (12, 8), 20, 0.04  # s, s, °C
RANGEABILITY, STICTION, STROKE = 4, (0.8, 1.2), 60  # -, %, s


def scenario(days=2, seed=1):
    """The setpoint and the outdoor air are logged. The heat of the return air, `hidden`, is not."""
    rng, n = np.random.default_rng(seed), int(days * 86400 / DT)
    hours = np.arange(n) * DT / 3600

    def levels(shortest, longest, values):
        return values[
            np.searchsorted(np.cumsum(rng.uniform(shortest, longest, len(values))), hours)
        ]

    return {
        "sp": levels(2, 5, rng.choice([16.0, 17, 18, 19], 12 * days + 1)),
        "outdoor": 15 - 9 * np.cos(np.pi * (hours - 3) / 12),
        "hidden": levels(0.5, 2, rng.uniform(-2, 2, 48 * days + 1)),
        "noise": rng.normal(0, NOISE, n),
        "manual": (hours % 24 >= 10) & (hours % 24 < 10.5),
    }


def today(gain=2.0, ti=400.0):
    """One PI (% per °C, s): 0 to 50 % shuts the cooling, and 50 to 100 % opens the heating."""
    integral = 50.0

    def controller(sp, pv, held):
        nonlocal integral
        push = gain * (sp - pv)
        integral = (
            50 + (held[0] - held[1]) / 2 - push
            if held
            else min(100, max(0, integral + push * DT / ti))
        )
        out = min(100, max(0, integral + push))
        return held or (max(0, 2 * out - 100), max(0, 100 - 2 * out))

    return controller


def simulate(controller, s, period=DT):
    """`controller(sp, pv, held)` gives heating and cooling in %. `held` has them in manual."""
    inlet = 9 + 0.55 * s["outdoor"] + s["hidden"]
    air = sensor = float(inlet[0])
    u, held, calls, rows, pipes = (0.0, 0.0), None, 0, [], [[0.0] * int(d / DT) for d in DELAY]
    target, stem, water, coil = ([0.0, 0.0] for _ in range(4))
    for k, (sp, mixed, noise, manual) in enumerate(
        zip(*(x.tolist() for x in (s["sp"], inlet, s["noise"], s["manual"])), strict=False)
    ):
        pv, held = sensor + noise, (held or (round(u[0]), round(u[1]))) if manual else None
        while calls * period <= k * DT:
            u, calls = controller(sp, pv, held), calls + 1
        for i in (0, 1):
            if abs(u[i] - target[i]) > STICTION[i] or u[i] <= 0:
                target[i] = u[i]
            stem[i] += max(-100 * DT / STROKE, min(100 * DT / STROKE, target[i] - stem[i]))
            pipes[i].append((RANGEABILITY ** (stem[i] / 100) - 1) / (RANGEABILITY - 1))
            water[i] += DT * (pipes[i].pop(0) - water[i]) / WATER[i]
            coil[i] += DT * (water[i] - coil[i]) / COIL[i]
        air += DT * (mixed - air) / 300
        true = air + RISE[0] * coil[0] + RISE[1] * coil[1]
        sensor += DT * (true - sensor) / SENSOR_LAG
        rows.append((k * DT, sp, pv, true, *u, manual))
    return pd.DataFrame(rows, columns=["t", "sp", "pv", "true", "heat", "cool", "manual"]).assign(
        outdoor=s["outdoor"]
    )


def score(r):
    error = (r.sp - r.true).abs() * DT / 60
    return {
        "iae_degC_min": round(float(error.sum()), 1),
        "iae_auto_only": round(float(error[~r.manual].sum()), 1),
        "travel_strokes": round(float(r[["heat", "cool"]].diff().abs().sum().sum()) / 100, 1),
    }


def trend(r):
    """Every tenth second, rounded, under the historian's names."""
    return pd.DataFrame(
        {
            "Timestamp": pd.Timestamp("2026-04-13") + pd.to_timedelta(r.t, unit="s"),
            "SAT": r.pv.round(2),
            "HEAT": r.heat.round(2),
            "COOL": r.cool.round(2),
            "SAT_SP": r.sp,
            "OAT": r.outdoor.round(2),
            "MODE": np.where(r.manual, "MAN", "AUTO"),
        }
    )[::5]


def swinging_door(values, deviation):
    """The rows that are stored: each is the last before no line could pass all since the other."""
    values, kept, low, high = list(values), [0], -np.inf, np.inf
    for row, value in enumerate(values[1:], 1):
        rise, run = value - values[kept[-1]], row - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
        if low > high:
            kept.append(row - 1)
            low, high = value - values[row - 1] - deviation, value - values[row - 1] + deviation
    return [*kept, len(values) - 1]


def bump():
    """Each valve is opened for 20 min and shut again, while the load wanders a little."""
    plan = np.repeat(
        [(0, 0), (30, 0), (0, 0), (0, 20), (0, 0)],
        np.array([5, 20, 20, 20, 20]) * int(60 / DT),
        axis=0,
    )
    n, rng, moves = len(plan), np.random.default_rng(5), iter(plan.tolist())
    return simulate(
        lambda *_: next(moves),
        {
            "sp": np.full(n, 17.0),
            "outdoor": np.full(n, 15.0),
            "hidden": np.cumsum(rng.normal(0, 0.003, n)),
            "noise": rng.normal(0, NOISE, n),
            "manual": np.zeros(n, bool),
        },
    )


def exported(source):
    """Compiles exported C, for a case with the inputs HEAT and COOL in that order."""
    with tempfile.TemporaryDirectory() as work:
        pathlib.Path(work, "glue.c").write_text(f"""#include "{source.stem}.h"
static {source.stem}_state s;
void start(void) {{ {source.stem}_init(&s); }}
void step(double sp, double pv, int manual, double *u) {{
    if ((s.MANUAL = manual)) {{ s.MAN_HEAT = u[0]; s.MAN_COOL = u[1]; }}
    {source.stem}_step(&s, sp, pv, u);
}}""")
        subprocess.run(
            [
                "gcc",
                "-std=c99",
                "-O1",
                "-shared",
                "-fPIC",
                f"-I{source.parent}",
                source,
                f"{work}/glue.c",
                "-o",
                f"{work}/c.so",
                "-lm",
            ],
            check=True,
        )
        lib, u = ctypes.CDLL(f"{work}/c.so"), (ctypes.c_double * 2)()
    lib.start()

    def controller(sp, pv, held):
        u[:] = held or u[:]
        lib.step(ctypes.c_double(sp), ctypes.c_double(pv), held is not None, u)
        return u[0], u[1]

    return controller
