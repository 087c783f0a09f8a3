"""Nonlinear plants for the nonlinear MPC's tests. Each model is compiled once."""

import control
import numpy as np

from tests.support import changed


def _straight(t, x, w, _):
    heat, vent, load = w
    return (
        (-x[0] + 0.2 * heat + 0.5 * load + 0.3 * x[1]) / 8,
        (-x[1] - 3 * vent) / 5,
        0.02 * heat - 0.1 * vent - 0.03 * load,
    )


def _straight_outputs(t, x, w, _):
    return 40 + x[0] + x[1], 7 + 2 * x[1] + 0.04 * w[0] + 0.1 * w[2], 50 + x[2]


STRAIGHT = control.nlsys(
    _straight,
    _straight_outputs,
    inputs=["heat", "vent", "load"],
    outputs=["T", "p", "level"],
    states=3,
)


def straight(**changes):
    """A linear plant that is given as equations, with dead times on and off the grid."""
    case = {
        "time_unit": "min",
        "duration": 150,
        "step": 0.5,
        "plant": {"model": STRAIGHT, "delays": {"heat": 1.3, "vent": 2, "load": 2.7}},
        "outputs": {"T": {"nominal": 40, "setpoint": {"steps": [[10, 43]]}}},
        "inputs": {
            "heat": {"min": 0, "max": 50, "price": 0.1},
            "vent": {"min": -0.5, "max": 4, "nominal": 0, "price": 0.5},
        },
        "disturbances": {"load": {"value": {"steps": [[60, 12], [110, -9]]}}},
    }
    return changed(case, **changes)


def reactor_rates(x, jacket, feed, exp=np.exp):
    """An exothermic stirred tank: concentration and temperature. Time in min."""
    reacting = 7.2e10 * exp(-8750 / x[1]) * x[0]
    return 1 - x[0] - reacting, feed - x[1] + 209.2 * reacting + 2.092 * (jacket - x[1])


REACTOR = control.nlsys(
    lambda t, x, w, _: reactor_rates(x, w[0], w[1], np.exp),
    lambda t, x, w, _: x[1],
    inputs=["jacket", "feed"],
    outputs=["T"],
    states=2,
)


def reactor(**changes):
    """It starts stable, and is unstable at its setpoint."""
    case = {
        "time_unit": "min",
        "duration": 4,
        "step": 0.05,
        "plant": {"model": REACTOR, "initial_state": [0.877, 324.5]},
        "outputs": {"T": {"nominal": 324.4766, "setpoint": 350}},
        "inputs": {"jacket": {"min": 270, "max": 330, "nominal": 300}},
        "disturbances": {"feed": {"nominal": 350, "value": 350}},
    }
    return changed(case, **changes)


def hill_rates(t, x, w, _):
    """The valve helps most at 0.6, and acts through a lag of a millisecond."""
    power, valve, load = w
    return (power + 2 - 12 * (x[1] - 0.6) ** 2 - load - x[0]) / 10, (valve - x[1]) / 1e-3


def hill(rates=hill_rates, **changes):
    system = control.nlsys(
        rates, lambda t, x, w, _: x[0], inputs=["power", "valve", "load"], outputs=["y"], states=2
    )
    case = {
        "time_unit": "s",
        "duration": 300,
        "step": 1,
        "order": ["valve", "power", "valve"],
        "plant": {"model": system, "initial_state": [1.92, 0.3]},
        "outputs": {"y": {"nominal": 1.92}},
        "inputs": {
            "power": {"min": 0, "max": 3, "nominal": 1},
            "valve": {"min": 0, "max": 1, "nominal": 0.3},
        },
        "disturbances": {"load": {"value": {"steps": [[10, 3.5]]}}},
    }
    return changed(case, **changes)
