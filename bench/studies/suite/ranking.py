"""From each controller's scores on each plant to a leaderboard, and to paired ratios."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bench.loop.scores import Row
from bench.studies.statistics import CONFIDENCE
from plants.variables import Array

#: Each metric's highest ratio, which is also what a failure counts as. So failing never helps.
RANKED = {"iae": 1e3, "total_cost": 1e3, "input_travel": 1e3, "compute_us": 1e9}
PAIRED = ("iae", "total_cost", "input_travel")
#: Anything less counts as this. A controller that never moves would else put all others at the cap.
LEAST = {"input_travel": 0.1}
#: The lowest ratio of a row that breaks a limit.
BEYOND_LIMITS = 2.0
TIE = 1e-9
RESAMPLES = 4000
_TAIL = (1 - CONFIDENCE) / 2


def ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's metrics over the best within the limits, on its plant and in its class.

    They are NaN where there is no such best, and for a figure that was not measured.
    """
    table = rows[["case", "controller", "sees", "status", "within_limits"]].copy()
    table["fights"] = rows["flags"].str.contains("fighting")
    within = rows["within_limits"]
    for metric, worst in RANKED.items():
        values = _figures(rows, metric)
        best = values.where(within).groupby([rows["case"], rows["sees"]]).transform("min")
        ratio = (values / best).mask(values <= best * (1 + TIE), 1.0)
        ratio = ratio.where(within, ratio.clip(lower=BEYOND_LIMITS)).clip(upper=worst)
        table[metric] = ratio.where(rows["status"] == "ok", worst).where(best.notna())
    return table


def leaderboard(table: pd.DataFrame) -> list[Row]:
    """A row for each metric and controller of a table of `ratios`, the best of each class first."""
    rows = []
    for _, members in table.sort_values("case").groupby("sees", sort=False):
        for metric in RANKED:
            ranked = [
                {"controller": label, "sees": plants["sees"].iloc[0], "metric": metric}
                | _score(plants[metric].dropna().to_numpy())
                | {
                    "failures": int((plants["status"] != "ok").sum()),
                    "violations": int((~plants["within_limits"]).sum()),
                    "fights": int(plants["fights"].sum()),
                    "left_out": int(plants[metric].isna().sum()),
                }
                for label, plants in members.groupby("controller")
            ]
            rows += sorted(ranked, key=lambda row: np.nan_to_num(row["score"], nan=np.inf))
    return rows


def by_feature(table: pd.DataFrame, features: pd.DataFrame) -> list[Row]:
    """The leaderboard among the plants that share a feature. `features` is indexed by case."""
    rows = []
    for feature, column in features.items():
        for value, plants in column.groupby(column):
            text = ("no", "yes")[bool(value)] if column.dtype == bool else str(value)
            group = {"feature": feature, "value": text, "plants": len(plants)}
            rows += [group | row for row in leaderboard(table[table["case"].isin(plants.index)])]
    return rows


def pairs(rows: pd.DataFrame, metrics: Iterable[str] = PAIRED) -> pd.DataFrame:
    """Each controller's figures over each rival's, on the plants where both keep the limits."""
    found = []
    for metric in metrics:
        logs = rows.assign(log=np.log(_figures(rows, metric).where(rows["within_limits"])))
        by_plant = logs.pivot(index="case", columns="controller", values="log")
        for label, rival in permutations(by_plant, 2):
            differences = (by_plant[label] - by_plant[rival]).dropna()
            n, mean = len(differences), differences.mean()
            half = stdtrit(n - 1, 1 - _TAIL) * differences.sem()
            found.append((metric, label, rival, *np.exp([mean, mean - half, mean + half]), n))
    columns = ["metric", "controller", "rival", "ratio", "ratio_low", "ratio_high", "plants"]
    return pd.DataFrame(found, columns=columns)


def _figures(rows: pd.DataFrame, metric: str) -> "pd.Series[float]":
    return rows[metric].astype(float).clip(lower=LEAST.get(metric, np.finfo(float).tiny))


def _score(plant_ratios: Array) -> Row:
    logs, figures = np.log(plant_ratios), np.full(3, np.nan)
    if len(logs):
        figures[0] = np.exp(logs.mean())
    if len(logs) > 1:  # one plant says nothing of the spread
        means = (logs * _resamples(len(logs))).mean(axis=1)
        figures[1:] = np.exp(np.quantile(means, [_TAIL, 1 - _TAIL]))
    scores = dict(zip(("score", "score_low", "score_high"), figures.tolist(), strict=True))
    return scores | {"wins": int((plant_ratios == 1).sum())}


@lru_cache(2)
def _resamples(n_plants: int) -> Array:
    """How often each plant is drawn: the same for all, so that equals get equal intervals."""
    chances = np.full(n_plants, 1 / n_plants)
    return np.random.default_rng(0).multinomial(n_plants, chances, RESAMPLES).astype(float)
