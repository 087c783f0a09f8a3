"""Generated nonlinear plants, which the advice sees only through their trends."""

import ctypes
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bench

SCANS, LOGGED_EVERY = 30_000, 5
# The scan time in s. Then, in scans: the vessel's lag, the valves' lags, and their delays.
KINDS = {
    "slow": (10, (200, 500), (10, 30), (4, 16)),
    "fast": (1, (25, 70), (3, 8), (1, 4)),
    "integrating": (2, (150, 400), (5, 15), (2, 8)),
    "dead time": (4, (25, 60), (4, 10), (12, 30)),
}
TODAY = """
static double integral;
static void start(void) {{ integral = 100.0 * {lowering} / {count}; }}
static void control(double sp, double pv, int manual, double *u) {{
    static const int places[] = {{{places}}};
    double push = {gain} * (sp - pv), v = 0;
    for (int n = 0; n < {count}; n++)
        v += (n < {lowering} ? 100 - u[places[n]] : u[places[n]]) / {count};
    integral = manual ? v - push : fmin(100, fmax(0, integral + push / {integral_time}));
    for (int n = 0; !manual && n < {count}; n++) {{
        double share = fmin(100, fmax(0, (integral + push) * {count} - 100 * n));
        u[places[n]] = n < {lowering} ? 100 - share : share;
    }}
}}"""
EXPORTED = """
#include "{name}.c"
static {name}_state state;
static void start(void) {{ {name}_init(&state); }}
static void control(double sp, double pv, int manual, double *u) {{
    if ((state.MANUAL = manual)) {{ {holds} }}
    {name}_step(&state, sp, pv, u);
}}"""


@dataclass
class Plant:
    seed: int

    def __post_init__(self):
        draw = np.random.default_rng([24, self.seed])
        self.kind = list(KINDS)[self.seed % len(KINDS)]
        self.scan, lags, valve_lags, delays = KINDS[self.kind]
        signs = [(1, -1), (1, 1), (1, -1, -1), (1, 1, -1), (-1, -1), (1, -1)][draw.integers(6)]
        self.names = [f"V{n + 1}" for n in range(len(signs))]
        self.signs, self.leak = np.array(signs), float(self.kind != "integrating")
        self.vessel = np.array(
            [draw.uniform(*lags), self.leak, draw.uniform(-0.15, 0.15), draw.uniform(0.5, 2)]
        )
        self.valves = np.array(
            [
                [
                    sign * draw.uniform(4, 12),
                    draw.uniform(0, 0.15),
                    draw.choice([0.4, 1.01, 2, 4, 8]),
                    draw.choice([0, 0.3, 0.8, 1.5]),
                    draw.uniform(4, 12),
                    draw.uniform(*valve_lags),
                    draw.uniform(*delays),
                ]
                for sign in signs
            ]
        )
        self.nominal, self.scale = float(draw.integers(20, 200)), float(draw.choice([0.5, 2, 8]))
        self.noise = draw.uniform(0.004, 0.025)
        self.deadband = draw.choice([0, 0, 1, 3]) * self.noise
        self.has_manual = bool(draw.random() < 0.6)
        # Today's settings are SIMC's for the quickest valve, detuned by hand.
        late = self.valves[:, 5:].sum(axis=1).max() + self.vessel[3]
        slope = np.abs(self.valves[:, 0]).max() / 100 * len(signs) / self.vessel[0] * self.scale
        self.gain = draw.uniform(0.2, 0.55) / (2 * late * slope)
        usual = min(self.vessel[0], 8 * late) if self.leak else 8 * late
        self.integral_time = usual * draw.uniform(0.9, 2.2)

    @property
    def reach(self):
        """The demands at which the first and the last valve of the split are half open."""
        effects, curves = self.valves[:, 0], self.valves[:, 2]
        halves = effects / (np.sqrt(curves) + 1)
        ends = []
        for side in (-1, 1):
            if len(used := np.flatnonzero(self.signs == side)):
                ends.append(effects[used[:-1]].sum() + halves[used[-1]])
            else:
                ends.append(halves[0])
        return ends

    def scenario(self, number):
        """The load calls on every input, and nobody logs it."""
        draw, scans = np.random.default_rng([24, self.seed, number + 1]), np.arange(SCANS)

        def levels(shortest, longest):
            ends = np.cumsum(draw.uniform(shortest, longest, SCANS // shortest + 1))
            return draw.uniform(-1, 1, len(ends))[np.searchsorted(ends, scans)]

        low, high = self.reach
        day = np.sin(2 * np.pi * (scans / draw.uniform(9000, 14000) + draw.random()))
        demand = (low + high) / 2 + (high - low) * (0.5 * day + 0.07 * levels(400, 1500))
        wander = np.convolve(draw.normal(0, 0.01, SCANS), 0.998 ** np.arange(2000))[:SCANS]
        manual = np.zeros(SCANS)
        for start in draw.integers(2000, SCANS - 500, 2 * self.has_manual):
            manual[start : start + 150] = 1
        columns = (
            levels(800, 2000).round(1),
            wander - demand,
            draw.normal(0, self.noise, SCANS),
            manual,
        )
        return np.column_stack(columns)

    @cached_property
    def today(self):
        lowering, raising = np.flatnonzero(self.signs < 0)[::-1], np.flatnonzero(self.signs > 0)
        return _compiled(
            TODAY.format(
                places=", ".join(map(str, [*lowering, *raising])),
                count=len(self.signs),
                lowering=len(lowering),
                gain=self.gain,
                integral_time=self.integral_time,
            )
        )

    def exported(self, case, label):
        files = bench.export(case, only=[label], format="c")["files"]
        (name,) = (file[:-2] for file in files if file.endswith(".c"))
        holds = " ".join(f"state.MAN_{u} = u[{n}];" for n, u in enumerate(self.names))
        return _compiled(EXPORTED.format(name=name, holds=holds), files)

    def run(self, controller, moments, valves=None):
        """A row for each scan: the output, its reading, and the commands."""
        samples, valves = np.zeros((len(moments), 5)), self.valves if valves is None else valves
        vessel, valves, steps, into = (
            ctypes.c_void_p(array.ctypes.data) for array in (self.vessel, valves, moments, samples)
        )
        sizes = map(ctypes.c_double, (self.nominal, self.scale))
        controller.simulate(vessel, valves, len(self.names), steps, len(moments), *sizes, into)
        return samples

    def scores(self, controller, number=0):
        """The IAE and the travel, once the start has passed."""
        moments = self.scenario(number)
        samples = self.run(controller, moments)[1500:]
        error = self.nominal + self.scale * moments[1500:, 0] - samples[:, 0]
        return np.array([np.abs(error).sum(), np.abs(np.diff(samples[:, 2:], axis=0)).sum()])

    def is_stable(self, controller):
        """Whether it settles at loads across the record's range, without stiction and noise."""
        (low, high), hold, smooth = self.reach, 8000, self.valves.copy()
        smooth[:, 3] = 0
        moments = np.zeros((9 * hold, 4))
        moments[:, 1] = -np.repeat(low + (high - low) * np.linspace(-0.05, 1.05, 9), hold)
        ends = self.run(controller, moments, smooth)[:, 0].reshape(9, hold)[:, -hold // 4 :]
        return bool(np.ptp(ends, axis=1).max() < 0.02 * self.scale)

    def trend(self):
        moments = self.scenario(0)
        samples = self.run(self.today, moments)[1500::LOGGED_EVERY]
        moments = moments[1500::LOGGED_EVERY]
        seconds = np.arange(len(samples)) * LOGGED_EVERY * self.scan
        deadbands = self.deadband * self.scale, 0.2 * bool(self.deadband)
        commands = {
            u: _compressed(samples[:, 2 + n], deadbands[1]) for n, u in enumerate(self.names)
        }
        return pd.DataFrame(
            {
                "Time": pd.Timestamp("2026-02-02") + pd.to_timedelta(seconds, unit="s"),
                "PV": _compressed(samples[:, 1], deadbands[0]),
                "SP": self.nominal + self.scale * moments[:, 0],
                **commands,
                "MODE": np.where(moments[:, 3], "MAN", "AUTO"),
            }
        )

    def advice(self, **options):
        names = np.array(self.names)
        return bench.advise(
            self.trend(),
            output="PV",
            setpoint="SP",
            raises=names[self.signs > 0].tolist(),
            lowers=names[self.signs < 0].tolist(),
            mode="MODE",
            scan_time=f"{self.scan} s",
            **options,
        )


def _compressed(values, deadband):
    """A historian keeps its last value until the reading is a deadband away, or at a limit."""
    kept, last = [], np.inf
    for value in values.round(3).tolist():
        last = value if abs(value - last) > deadband or value in (0, 100) else last
        kept.append(last)
    return kept


def _compiled(controller, files=None):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"controller.h": controller, **(files or {})}.items():
            Path(folder, name).write_text(text)
        source, library = Path(__file__).with_name("plant.c"), f"{folder}/plant.so"
        command = ["gcc", "-std=c99", "-O1", "-shared", "-fPIC", f"-I{folder}", source]
        subprocess.run([*command, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)


def promised_and_delivered(seed):
    """The savings are in % of today's IAE, and the travel is a multiple of today's."""
    plant = Plant(seed)
    row = {"plant": seed, "kind": plant.kind, "inputs": len(plant.names)}
    row |= {"compressed": bool(plant.deadband), "stiction": plant.valves[:, 3].max()}
    with tempfile.TemporaryDirectory() as folder:
        advice = plant.advice(out=folder).run["advice"]
        if not (label := advice["recommended"]):
            return row | {"recommended": "", "reason": advice["reason"]}
        controller = plant.exported(Path(folder, "tuned.toml"), label)
    promise = advice["controllers"][label]
    same, other = (plant.scores(controller, n) / plant.scores(plant.today, n) for n in (0, 1))
    return row | {
        "recommended": label,
        "promised": round(100 * promise["saving"], 1),
        "low": round(100 * promise["saving_low"], 1),
        "high": round(100 * promise["saving_high"], 1),
        "delivered": round(100 * (1 - same[0]), 1),
        "delivered_on_other_days": round(100 * (1 - other[0]), 1),
        "travel_promised": round(promise["travel"], 2),
        "travel_delivered": round(same[1], 2),
        "stable": plant.is_stable(controller),
        "reason": "",
    }


def advice_tables(seeds):
    """A row for each plant; and the counts for each kind, and for all."""
    plants = pd.DataFrame(Parallel(-1)(map(delayed(promised_and_delivered), seeds)))
    rows = []
    for kind, group in (*plants.groupby("kind"), ("all", plants)):
        advised = group[group["recommended"] != ""]
        rows.append(
            {
                "kind": kind,
                "plants": len(group),
                "recommended": len(advised),
                "unstable": len(advised) - advised["stable"].sum(),
                "worse_than_today": (advised["delivered"] < 0).sum(),
                "reach_low_end": (advised["delivered"] >= advised["low"]).sum(),
                "reach_it_on_other_days": (
                    advised["delivered_on_other_days"] >= advised["low"]
                ).sum(),
                "largest_shortfall": (advised["promised"] - advised["delivered"]).max(),
                "travel_promised": round(advised["travel_promised"].median(), 2),
                "travel_delivered": round(advised["travel_delivered"].median(), 2),
                "least_travel": advised["travel_delivered"].min(),
                "most_travel": advised["travel_delivered"].max(),
            }
        )
    return plants, pd.DataFrame(rows)
