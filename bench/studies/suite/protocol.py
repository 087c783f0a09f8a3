"""The terms on which every controller is tuned and scored, and the rows that we enter."""

from typing import NamedTuple

from bench.studies.suite.generator import VERSION

SIZES = {"quick": 20, "full": 200}
# A tuning keeps the limits on its own scenario. On the scored one, it is allowed this much more.
TOLERANCE = 1.05

_PI = {"derivative_time": 0}
_BATON: dict[str, object] = {"type": "baton", "antiwindup": "back-calculation"}
ROWS: dict[str, dict[str, object]] = {
    "split-range": {"type": "split-range", **_PI},
    "split-range-pid": {"type": "split-range"},
    "baton-reset": {"type": "baton", "antiwindup": "reset", **_PI},
    "baton-back-calculation": {**_BATON, **_PI},
    "baton-pid": _BATON,
    "baton-smith": {**_BATON, "smith_predictor": True, **_PI},
    "allocation": {"type": "allocation", **_PI},
    "multi-setpoint": {"type": "multi-setpoint", **_PI},
    "valve-position": {"type": "valve-position", **_PI},
    "mpc": {"type": "mpc"},
    "sequenced-mpc": {"type": "sequenced-mpc"},
}
#: Too costly to tune at the fast clock, which they join only if --only names them.
SLOW_ONLY = frozenset(["sequenced-mpc"])


class Protocol(NamedTuple):
    """All that a score depends on. Results are comparable only if all of it is the same."""

    generator: int = VERSION
    seed: int = 0
    clock: str = "fast"
    #: Evaluations for each setting that a controller may tune.
    budget: int = 32
    ms: float = 1.7
    #: The most travel, as a multiple of the automatic split range's.
    travel: float = 3.0
    objective: str = "iae"
    search_seed: int = 0

    def __str__(self) -> str:
        usual = Protocol().budget
        unusual = f", in place of the standard {usual}" if self.budget != usual else ""
        return (
            f"generator {self.generator}, seed {self.seed}, {self.clock} clock, tuned for "
            f"{self.objective.upper()} at Ms ≤ {self.ms:g} and travel ≤ {self.travel:g} with a "
            f"budget of {self.budget} evaluations for each setting{unusual}"
        )
