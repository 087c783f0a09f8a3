"""Made-up results in the shape of docs/reference/results.md. Their figures mean nothing."""

import numpy as np
import pandas as pd

from reports import Result
from reports.summary.case import split_by_case

LABELS = ("split-range", "baton-reset", "baton-back-calculation", "multi-setpoint", "mpc")
INPUTS = ("AC", "CW", "HW", "EH")
CYCLE = (
    "T swings by 1.2 °C with a period of 14 min. "
    "The likely cause is that the gain at work is 5 times the gain at rest."
)
HOSTILE = (
    "<script>alert(1)</script>",
    "=1+1",
    "a|b",
    "50%_x",
    "Kühlwasser",
    "[bold]x[/red]",
    "$\\frac{$ %{y} <b>&amp;",
    "</script><!--",
    "_hidden",
    "NA",
    "007",
)


def example(
    name="room",
    labels=LABELS,
    inputs=INPUTS,
    outputs=("T",),
    failed=(),
    sees=None,
    rows=400,
    duration=400.0,
    unit="°C",
    prices=True,
    currency="",
):
    """A run of one case, in which the n-th controller has an IAE of 100 (n + 2)."""
    sees = {label: (sees or {}).get(label, "feedback") for label in labels}
    finished = [label for label in labels if label not in failed]
    case = {
        "name": name,
        "description": "A room with two coolers and two heaters.",
        "time_unit": "min",
        "currency": currency,
        "duration": duration,
        "step": 0.01,
        "linear": True,
        "outputs": [
            {"name": output, "unit": unit, "nominal": 18, "penalty": 0.24 * prices, "band": 0.35}
            | {"min": 16.5 if n else None, "max": 20 if n else None}
            for n, output in enumerate(outputs)
        ],
        "inputs": [
            {"name": key, "unit": "", "min": 0, "max": 1, "nominal": 0}
            | {"price": 0.4 * (n + 1) * prices, "gain": (5 + 2 * n) * (-1) ** (n + 1)}
            for n, key in enumerate(inputs)
        ],
        "disturbances": [{"name": "ambient", "unit": unit, "nominal": 18}],
        "notes": ["The prices are made up."],
        "controllers": [_controller(label, sees[label], inputs, labels) for label in labels],
    }
    run = {
        "format": 1,
        "command": "run",
        "seeds": {name: 0},
        "study": {},
        "versions": {"splitbench": "0.1.0", "numpy": "2.4.6"},
        "hardware": {"processor": "Test CPU", "cores": 2, "system": "Linux x86_64"},
        "commit": None,
        "cases": [case],
    }
    scale = {label: n + 2.0 for n, label in enumerate(labels)}
    metrics = [
        {"controller": label, "status": "error" if label in failed else "ok", "sees": sees[label]}
        | ({"message": "ZeroDivisionError: oops"} if label in failed else {"message": ""})
        | ({} if label in failed else _scores(scale[label], prices))
        for label in labels
    ]
    tables = {
        "metrics": metrics,
        "timing": [
            {"controller": label, "setup_ms": 1.5, "step_median_us": 3 ** scale[label] / 7}
            | {"step_p99_us": 3 ** scale[label], "step_max_us": 9 * 3 ** scale[label]}
            | {"compute_us": 0.0123 * 11 ** ((scale[label] - 2) % 6)}
            for label in finished
        ],
        "bounds": [
            {"objective": "iae", "kind": "foresight", "value": 0.0, "grid": 1},
            {"objective": "iae", "kind": "reaction", "value": 31.0, "grid": 1},
            {"objective": "total_cost", "kind": "foresight", "value": 12.0 * prices, "grid": 1},
        ],
        "outputs": [
            {"controller": label, "output": output, "iae": 100 * scale[label], "final": 18.0}
            | {"violation_peak": (excess := (scale[label] - 2) * (output != outputs[0]))}
            | {"violation_time": 3 * excess}
            for label in finished
            for output in outputs
        ],
        "published": [
            {"controller": label, "quantity": "iae", "kind": "published", "reference": 200.4}
            | {"computed": 200.0, "difference_percent": -0.2, "source": "A paper, Table 4"}
            for label in finished[:1]
        ],
    }
    frames = {key: _frame(name, records) for key, records in tables.items()}
    if finished:
        frames["metrics"]["rank"] = frames["metrics"].groupby("sees")["iae"].rank(method="min")
    time = np.linspace(0, duration, rows)
    signals = [_signals(label, scale[label], time, inputs, outputs) for label in finished]
    return Result(run, frames, {name: pd.concat(signals, ignore_index=True)} if signals else {})


def case_of(result):
    return split_by_case(result.run, result.tables, {})[0]


def hostile():
    """Every name that a user chooses is awkward, and both studies are present."""
    result = example(HOSTILE[0], HOSTILE, HOSTILE[:7], HOSTILE[:2], HOSTILE[-1:], unit=HOSTILE[6])
    result.run["cases"][0].update(description=HOSTILE[0], notes=list(HOSTILE))
    result.metrics.loc[len(HOSTILE) - 1, "message"] = HOSTILE[0]
    result.run["cases"][0]["currency"] = HOSTILE[0]
    return with_robustness(with_tuning(with_metric(result, HOSTILE[6]), HOSTILE[6]))


def oscillating(result, *labels):
    rows = result.metrics["controller"].isin(labels)
    result.metrics.loc[rows, ["flags", "message"]] = ["fighting oscillating", CYCLE]
    return result


def with_metric(result, name):
    """A user's own metric, which is a hundredth of the IAE."""
    result.metrics[name] = result.metrics["iae"] / 100
    result.run["metrics"] = [*result.run.get("metrics", []), name]
    return result


def as_released(result):
    """Without all that the first release did not write."""
    new = ["compute_us", "ms", "start_ms"]
    tables = {
        name: frame.drop(columns=new, errors="ignore") for name, frame in result.tables.items()
    }
    tables.pop("sensitivity", None)
    del result.run["columns"]
    for key in ("ms", "condition"):
        result.run["study"].pop(key, None)
    for case in result.run["cases"]:
        del case["currency"]
    return Result(result.run, tables, result.trajectories, result.files)


def with_tuning(result, objective="iae"):
    """The first controller scores best, but misses the limit on Ms."""
    rows = result.metrics.query("status == 'ok'").to_dict("records")
    name = rows[0]["case"]
    tuning = [
        {"controller": row["controller"], "sees": row["sees"], "objective": objective}
        | {"evaluations": 40, "parameters": "gain, integral_time", "start_score": 1.3 * score}
        | {"start_robust": n > 0, "score": score, "robust": n > 0}
        | {"start_validation_score": 2 * score, "validation_score": 1.5 * score}
        | {"start_ms": 1.5 if n else np.inf, "ms": 1.69 if n else 2.31}
        for n, (row, score) in enumerate((row, row[objective]) for row in rows)
    ]
    fronts = [
        {"controller": row["controller"], "iae": row["iae"] * k}
        | {"energy_cost": row["energy_cost"] / k**0.2}
        for row in rows
        for k in (1, 1.2, 1.6)
    ]
    tables = {"tuning": _frame(name, tuning), "tradeoff": _frame(name, fronts)}
    compromises = [
        {"controller": row["controller"], "ms": 1 + (tuned["ms"] - 1) * k}
        | {key: row[key] * (0.6 + 0.4 / k) for key in ("iae", objective)}
        for row, tuned in zip(rows, tuning, strict=True)
        for k in (0.4, 0.7, 1, 1.6, 2.2)
    ]
    tables["sensitivity"] = _frame(name, compromises)
    study = {"budget": 40, "ms": 1.7, "gain_error": 0.0, "condition": "Ms is at most 1.7."}
    run = result.run | {"command": "tune", "study": study}
    return Result(run, result.tables | tables, result.trajectories, {"tuned.toml": "format = 1\n"})


def with_robustness(result, count=50):
    rows = result.metrics.query("status == 'ok'").to_dict("records")
    name, factors = rows[0]["case"], np.random.default_rng(0).lognormal(0, 0.2, count)
    metrics = ("iae", "total_cost", *result.run.get("metrics", []))
    samples = [
        row | {"sample": n} | {metric: row[metric] * k for metric in metrics}
        for n, k in enumerate(factors)
        for row in rows
    ]
    shares = {"median": 1, "median_low": 0.95, "median_high": 1.05}
    shares |= {"p95": 1.4, "p95_low": 1.3, "p95_high": 1.6}
    spread = [
        {"controller": row["controller"], "sees": row["sees"], "metric": metric}
        | {"samples": count, "failures": 0}
        | {key: row[metric] * share for key, share in shares.items()}
        for metric in metrics
        for row in rows
    ]
    wins = [
        {"metric": "iae", "controller": row["controller"], "rival": rival["controller"]}
        | {"share": (won := 0.1 + 0.8 * (row["iae"] < rival["iae"]))}
        | {"share_low": won - 0.06, "share_high": won + 0.06}
        for row in rows
        for rival in rows
        if row is not rival
    ]
    tables = {"samples": pd.DataFrame(samples), "spread": _frame(name, spread)}
    tables["wins"] = _frame(name, wins)
    run = result.run | {"command": "robustness", "study": {"samples": count}}
    return Result(run, result.tables | tables, result.trajectories, result.files)


def combined(*results):
    names = dict.fromkeys(name for result in results for name in result.tables)
    return Result(
        results[0].run | {"cases": [case for result in results for case in result.run["cases"]]},
        {
            name: pd.concat(
                [r.tables[name] for r in results if name in r.tables], ignore_index=True
            )
            for name in names
        },
        {name: frame for result in results for name, frame in result.trajectories.items()},
    )


def _frame(case, records):
    return pd.DataFrame([{"case": case} | record for record in records])


def _controller(label, sees, inputs, labels):
    share = 1 / len(inputs)
    segments = [
        {"input": name, "v_from": n * share, "v_to": (n + 1) * share}
        | {"u_from": int(2 * n < len(inputs)), "u_to": int(2 * n >= len(inputs))}
        for n, name in enumerate(inputs)
    ]
    return {
        "label": label,
        "type": "split-range",
        "sees": sees,
        "sample_time": 0.01,
        "settings": {"integral_time": 15.5, "offsets": dict.fromkeys(inputs, 0.25)},
        "notes": [],
        "derived": {"gain": 0.0592, "split_range": segments} if label == labels[0] else {},
    }


def _scores(scale, prices):
    energy, comfort = (13 + 2 / scale) * prices, scale * prices
    return {
        "iae": 100 * scale,
        "input_usage": 330 - scale,
        "input_travel": 4.5 + scale,
        "energy_cost": energy,
        "comfort_cost": comfort,
        "total_cost": energy + comfort,
        "iae_above_bound": 100 * scale,
        "total_cost_above_bound": energy + comfort - 12 * prices,
        "ise": 250 * scale,
        "peak_error": 1.1 * scale,
        "reversals": 12,
        "clipped_steps": 0,
        "fallbacks": 0,
        "flags": "",
    }


def _signals(label, scale, time, inputs, outputs):
    phase = time / time[-1]
    error = 0.4 * scale * np.sin(30 * phase + scale) * np.exp(-5 * (phase % 0.25) / 0.25)
    demand = len(inputs) * (0.5 + 0.45 * np.sin(7 * phase + scale / 5))
    columns = {"controller": label, "time": time}
    for output in outputs:
        columns |= {f"y:{output}": 18 + error, f"r:{output}": 18.0}
    columns["d:ambient"] = 18 + 5 * np.round(np.sin(7 * phase))
    columns |= {f"u:{name}": np.clip(demand - n, 0, 1) for n, name in enumerate(inputs)}
    share = np.cumsum(np.abs(error)) / np.abs(error).sum()
    return pd.DataFrame(columns | {"iae": 100 * scale * share, "total_cost": (14 + scale) * phase})
