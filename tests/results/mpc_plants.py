"""Generated plants for the MPCs' defaults: heaters and coolers, with or without equipment."""

import random

DYNAMICS = ("lag-dominant", "slow", "delay-dominant", "integrating")


def plant(seed, switched=False):
    """Its loads call on each input in turn. If `switched`, at least one has stages."""
    unit = random.Random(seed).random

    def between(low, high):
        return float(f"{low * (high / low) ** unit():.3g}")

    dynamics, delay = DYNAMICS[seed % 4], between(0.5, 2)
    lag = delay * {"slow": between(60, 600), "delay-dominant": between(0.4, 1)}.get(
        dynamics, between(6, 30)
    )
    # Each input moves the output by about this much within a few dead times.
    swing = 10 * min(4 * delay / lag, 1)
    hold = 10 * round(between(8, 16) * delay)

    def effect(gain):
        table = {"gain": gain, "lag": [lag * between(0.7, 1.4), delay * between(0.3, 2)]}
        if dynamics == "integrating":
            table = {"gain": gain / lag, "lag": table["lag"][1], "integrating": True}
        return {"y": table | {"delay": delay * between(0.7, 1.5)}}

    signs = ([1, -1], [1, 1, -1], [1, -1, -1], [1, 1], [1, 1, -1, -1])[seed % 5]
    inputs, reach, cost = {}, {1: 0.0, -1: 0.0}, 0.1
    for number, sign in enumerate(signs):
        size, top, cost = between(5, 20), between(1, 100), cost * between(1.1, 2)
        reach[sign] += size
        inputs[f"u{number}"] = {"min": 0, "max": top, "price": cost * size / top}
        inputs[f"u{number}"]["effect"] = effect(sign * size / top)

    levels = [(0.1 + 0.7 * unit()) * reach[sign] * -sign for sign in (1, -1, 1, -1) if reach[sign]]
    loads = [[(0.1 + 4 * n / len(levels)) * hold, level] for n, level in enumerate(levels)]
    setpoints = [[(0.6 + n) * hold, swing * (0.6 * unit() - 0.3)] for n in (0, 2)]
    # An error of this size costs as much as the energy that would hold it, or overcome it soon.
    output = {"penalty": cost / between(0.05, 1) / swing}
    if unit() < 0.5:
        output["setpoint"] = {"steps": setpoints}

    if switched:
        certain = int(len(signs) * unit())
        for number, u in enumerate(inputs.values()):
            if (kind := unit() * (0.7 if number == certain else 1)) < 0.7:
                u["equipment"] = {"stages": 1 if kind < 0.4 else 2 + int(3 * unit())}
                timers = (name for name in ("min_on_time", "min_off_time") if unit() < 0.75)
                u["equipment"] |= {name: delay * between(1, 10) for name in timers}
    return {
        "time_unit": "min",
        "duration": 4 * hold,
        "step": 0.25 if delay > 1 else 0.125,
        "outputs": {"y": output},
        "inputs": inputs,
        "disturbances": {"load": {"value": {"steps": loads}, "effect": effect(1.0)}},
    }


def with_charges(definition, starts=True, demand=True):
    """A start costs as much as five dead times at full power, and the peak half the run."""
    inputs = {}
    for name, u in definition["inputs"].items():
        hourly, delay = u["price"] / 60, u["effect"]["y"]["delay"]
        charges = {"start_cost": 5 * delay * hourly * u["max"]} if starts else {}
        if demand:
            price = hourly * definition["duration"] / 2
            charges["demand_charge"] = {"price": price, "window": 10 * delay}
        inputs[name] = u | {"equipment": u.get("equipment", {}) | charges}
    return definition | {"inputs": inputs}
