"""Cases that between them use every setting of every exported law."""

import numpy as np

from tests.support import changed, random_plant


def _effect(gain, lag, delay, output="T"):
    return {output: {"gain": gain, "lag": lag, "delay": delay}}


#: The load passes through every segment, and beyond both ends.
VAT = {
    "name": "vat",
    "time_unit": "min",
    "duration": 420,
    "step": 0.25,
    "outputs": {"T": {"nominal": 40, "penalty": 2, "range": [0, 100], "unit": "°C"}},
    "inputs": {
        "waste": {"min": 0, "max": 30, "nominal": 10, "price": 0.01, "effect": _effect(0.2, 12, 2)},
        "steam": {"min": 0, "max": 50, "price": 0.1, "effect": _effect(0.2, 8, 1.3), "unit": "kW"},
        "water": {"min": 1, "max": 4, "nominal": 1, "price": 0.2, "effect": _effect(-2, 5, 2)},
        "brine": {"min": 0, "max": 2, "price": 3, "effect": _effect(-3, 3, 0.7)},
    },
    "disturbances": {
        "load": {
            "nominal": 5,
            "value": {"steps": [[10, -12], [70, -29], [130, 14], [210, 39], [270, 27], [340, 1]]},
            "effect": _effect(0.5, 9, 3),
        }
    },
}
#: A level that is held by the setpoint of a flow, with a limit on the pressure.
LINE = {
    "name": "line",
    "time_unit": "s",
    "duration": 900,
    "step": 0.5,
    "outputs": {
        "level": {"nominal": 50, "setpoint": {"steps": [[20, 56], [450, 47]]}},
        "flow": {"nominal": 10, "min": 4, "max": 15},
        "pressure": {"nominal": 3, "max": 3.7},
    },
    "inputs": {
        "valve": {
            "min": 0,
            "max": 100,
            "nominal": 40,
            "effect": _effect(0.5, 40, 4, "level")
            | _effect(0.25, 3, 1, "flow")
            | _effect(0.05, 6, 1, "pressure"),
        },
        "pump": {
            "min": 0,
            "max": 8,
            "nominal": 2,
            "price": 1,
            "effect": _effect(1, 35, 5, "level") | _effect(0.5, 5, 1.5, "flow"),
        },
    },
    "disturbances": {
        "draw": {
            "nominal": 4,
            "value": {"steps": [[200, 9], [330, 5], [650, 1]]},
            "effect": _effect(-2, 30, 2, "level"),
        }
    },
}

_TUNED = {"tuning": {"steam": {"gain": 6, "integral_time": 7}}}
_SPLITS = {"brine": [20, 0], "water": [48, 20], "waste": [50, 70], "steam": [65, 100]}
_SHARED = [
    _TUNED,
    {"feedforward": 0.8},
    {"derivative_time": 0.7},
    {"measurement_filter": 0.4},
    {
        "derivative_time": 0.7,
        "derivative_filter": 4,
        "feedforward": True,
        "measurement_filter": 0.3,
    },
    {"characterize": False},
]
_OWN = {
    "split-range": [
        {"integral_time": 7},
        {"matching": "fast"},
        {"shares": "equal"},
        {"deadband": 0.04, "feedforward": True},
        {"overlap": 0.03},
        {"proportional_band": 45},
        {"gain": 6},
        {"splits": _SPLITS, "feedforward": True},
        {"splits": {u: [100 - v for v in vs] for u, vs in _SPLITS.items() if u != "brine"}},
    ],
    "baton": [
        {"clamp": False},
        {"wait": 1.6},
        {"antiwindup": "back-calculation"},
        {"antiwindup": "back-calculation", "tracking_gain": 0.6, "feedforward": True, "wait": 1},
    ],
    "multi-setpoint": [{"offsets": {"steam": -0.7, "brine": 1.3}}, {"offset_scale": 3}],
    "valve-position": [
        {"backoff": 0.2},
        {"position_time": 19},
        {"integral_time": 9},
        {"primary": "steam"},
        {"mode": "mid-ranging"},
        {"mode": "mid-ranging", "primary": "waste", "target": 13},
    ],
}
TABLES = [{"type": kind, **it} for kind, own in _OWN.items() for it in ({}, *_SHARED, *own)]
TABLES += [
    {"type": "thermostat", "hysteresis": 0.8, "offsets": {"steam": -1.1}},
    {"type": "thermostat", "characterize": False},
    {"type": "split-range", "smith_predictor": True, "tracking_time": 5, "derivative_time": 0.3},
    {"type": "baton", "smith_predictor": True, "feedforward": True},
    {"type": "allocation", **_TUNED, **_SHARED[-2], "handover_time": 7},
    {"type": "allocation", "helpers": ["brine", "steam"], "characterize": False},
]

_OUTER = {"type": "pi", "measure": "level", "drives": "inner", "gain": 0.5, "integral_time": 30}
_STILL = {"type": "signal", "drives": "pump"}
_LIMIT = {"type": "pi", "measure": "pressure", "setpoint": "pressure.max", "drives": "low"}
_LOW = {"limit": _LIMIT, "low": {"type": "min", "drives": "valve"}}
_INNER = {"measure": "flow", "drives": ["low", "pump"]}
_LEVEL = {"measure": "level", "drives": ["valve", "pump"]}
BLOCKS = {
    "cascade": {
        "outer": _OUTER | {"min": 6, "max": 14, "tracking_time": 12, "bias": 10.5},
        "inner": {"type": "pi", "measure": "flow", "drives": "low", "closed_loop_time": 2},
        "still": _STILL | {"value": 2.5},
        **_LOW,
    },
    "split range inside": {
        "outer": _OUTER,
        "inner": {"type": "split-range", "integral_time": 4, "matching": "fast", **_INNER},
        **_LOW,
    },
    "baton inside": {
        "outer": _OUTER,
        "inner": {
            "type": "baton",
            "antiwindup": "back-calculation",
            "tracking_gain": 0.7,
            **_INNER,
        },
        **_LOW,
    },
    "a constant setpoint": {
        "both": {"type": "baton", "setpoint": 52, **_LEVEL}
        | {"tuning": {"pump": {"gain": 2, "integral_time": 31}}}
    },
    "ratio": {
        "outer": {
            "type": "pi",
            "measure": "level",
            "drives": "per draw",
            "gain": 0.5,
            "integral_time": 40,
        },
        "per draw": {"type": "ratio", "flow": "draw", "drives": "valve"},
        "follower": {"type": "ratio", "flow": "valve", "ratio": 0.04, "drives": "pump"},
    },
    "trimmed ratio": {
        "outer": {"type": "pi", "measure": "level", "drives": "valve"},
        "trim": {"type": "pi", "measure": "flow", "drives": "per valve"}
        | {"gain": 0.002, "integral_time": 9},
        "per valve": {"type": "ratio", "flow": "valve", "drives": "pump"},
    },
    "mid and position": {
        "outer": {"type": "pi", "measure": "level", "drives": "middle"},
        "floor": {"type": "signal", "drives": "middle", "value": 25},
        "limit": _LIMIT | {"drives": "middle", "gain": 20},
        "middle": {"type": "mid", "drives": "valve"},
        "slow": {"type": "valve-position", "primary": "valve", "target": 45, "drives": "high"}
        | {"position_time": 90},
        "least": {"type": "signal", "drives": "high", "value": 1},
        "high": {"type": "max", "drives": "pump"},
    },
    "borrowed": {
        "both": {"type": "split-range", "measure": "level", "drives": "pump", "borrows": "low"},
        "own": {"type": "pi", "measure": "flow", "drives": "low"},
        "low": {"type": "min", "drives": "valve"},
    },
}

_GONE = {"steps": [[0, 1], [35, 0.4], [55, 0], [95, 1], [230, 0], [290, 0.7], [380, 1]]}
_TABLE = [[0, 0.04], [0.3, 0.1], [0.5, 0.5], [0.8, 0.9], [1, 0.97]]
EQUIPMENT = {
    "curved": {
        "waste": {"characteristic": "equal-percentage", "rangeability": 12},
        "steam": {"characteristic": "quick-opening"},
        "brine": {"characteristic": [[0, 0], [0.4, 0.2], [1, 1]]},
    },
    "intermittent": {
        "waste": {"available": _GONE},
        "water": {"available": _GONE, "characteristic": "equal-percentage"},
        "brine": {"characteristic": _TABLE},
    },
    "switching": {
        "steam": {"min_running": 12, "min_on_time": 4, "min_off_time": 6.1, "available": _GONE},
        "water": {"stages": 3, "min_on_time": 5, "available": _GONE},
        "waste": {"pwm_period": 2},
    },
    "pinned": {
        "water": {"min_running": 2, "min_off_time": 3, "characteristic": "quick-opening"},
        "steam": {"min_on_time": 7},
        "waste": {"stages": 3},
    },
}


def equipped(case, equipment):
    return changed(case, **{f"inputs__{u}__equipment": it for u, it in equipment.items()})


def random_case(seed):
    """A plant of any size and sign, with noise, some equipment, and a controller with options."""
    case, random = random_plant(seed, loops=30), np.random.default_rng([seed, 1])
    (load,), end = case["disturbances"].values(), case["duration"]
    size, step = load["value"]["steps"][0][1], end / 1500
    load["value"]["steps"] = [
        [end * n / 5 + 9 * step, size * random.uniform(-1, 1.6)] for n in range(5)
    ]
    case["step"], case["outputs"]["y"]["sensor"] = step, {"noise": abs(size) * 0.002 * (seed % 2)}
    every = int(random.choice([1, 1, 3]))
    for u in case["inputs"].values() if seed % 3 == 0 else ():
        span, off = u["max"] - u["min"], u["nominal"] == u["min"]
        gone = [[0, 1], *([90 * n * step, random.choice([0, 0.45, 1])] for n in (3, 7, 12))]
        options = [{}, {"characteristic": "equal-percentage"}, {"available": {"steps": gone}}]
        options += [
            {"stages": 2, "min_on_time": 25 * step},
            {"min_running": u["min"] + span / 3},
        ] * off
        u["equipment"] = options[random.integers(len(options))]
    kinds = [
        {"type": "split-range", "deadband": 0.01 * random.integers(2)},
        {"type": "baton", "wait": 4 * step * random.integers(2)},
        {"type": "baton", "antiwindup": "back-calculation"},
        {"type": "multi-setpoint"},
        {"type": "valve-position"},
        {
            "type": "structure",
            "blocks": {"b": {"type": "baton", "measure": "y", "drives": [*case["inputs"]]}},
        },
        {"type": "thermostat"},
    ]
    table = kinds[seed % len(kinds)] | {"sample_time": every * step}
    if seed % len(kinds) < 5:
        table |= {
            "feedforward": 0.7 * random.integers(2),
            "derivative_time": step * random.integers(2),
        }
    return case, table
