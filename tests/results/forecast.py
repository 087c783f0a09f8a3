"""What a forecast is still worth on floor-room as its error grows."""

import pandas as pd

import bench

SAMPLES = 30
SIZES, TIMES = (1, 2, 4, 6, 8), (1800, 14400)
MPC = {"type": "economic-mpc", "sample_time": 60, "horizon": 180}


def costs(sees, samples=1, **error):
    """The samples differ in their forecasts alone."""
    case = {
        "extends": "floor-room",
        "uncertainty": {"gain": 0, "lag": 0, "delay": 0, "noise": 0},
        "disturbances": {"ambient": {"forecast_error": error} if error else {}},
    }
    result = bench.robustness(case, samples, controllers={"it": MPC | {"sees": sees}}, only="it")
    assert (result.tables["samples"]["status"] == "ok").all()
    return result.tables["samples"]["total_cost"]


def worth():
    """Savings are against the same MPC with today's ambient and no forecast."""
    runs = {(sees, None, None): costs(sees) for sees in ("feedback", "disturbance")}
    runs["forecast", 0, None] = costs("forecast")
    for time in TIMES:
        runs |= {
            ("forecast", sd, time): costs("forecast", SAMPLES, sd=sd, time=time) for sd in SIZES
        }
    without, true = runs["disturbance", None, None][0], runs["forecast", 0, None][0]
    return pd.DataFrame(
        {
            **dict(zip(("sees", "sd", "time"), key, strict=True)),
            "samples": len(own),
            "total_cost": own.mean(),
            "standard_error": own.sem(),
            "saving": without - own.mean(),
            "share_kept": (without - own.mean()) / (without - true)
            if key[0] == "forecast"
            else None,
            "share_worse": (own > without).mean() if key[2] else None,
        }
        for key, own in runs.items()
    )
