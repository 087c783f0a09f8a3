"""FMUs from pythonfmu, whose scripts run in the host's interpreter."""

import subprocess
import sys

import pytest

from tests.support import tank, trace

pytest.importorskip("fmpy")
pytest.importorskip("pythonfmu")
pytestmark = pytest.mark.slow

SCRIPT = """
import math
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Oven(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.heat, self.T = 0.0, 0.0
        self.register_variable(Real("heat", causality=Fmi2Causality.input))
        self.register_variable(Real("T", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.T += -math.expm1(-step / {lag}) * (0.2 * self.heat - self.T)
        return True
"""
PI = {"type": "baton", "tuning": {"heat": {"gain": 4, "integral_time": 5}}}


def test_two_builds_of_one_script_each_run_their_own(tmp_path):
    for lag in (8, 3):
        (folder := tmp_path / str(lag)).mkdir()
        (folder / "oven.py").write_text(SCRIPT.format(lag=60 * lag))
        subprocess.run(
            [sys.executable, "-m", "pythonfmu", "build", "-f", "oven.py"], cwd=folder, check=True
        )
        case = tank(disturbances=None, duration=30, step=0.25)
        case["outputs"] = {"T": {"setpoint": 4}}
        heat = {"min": 0, "max": 50}
        plain = case | {"inputs": {"heat": heat | {"effect": {"T": {"gain": 0.2, "lag": lag}}}}}
        packed = case | {"inputs": {"heat": heat}, "plant": {"fmu": str(folder / "Oven.fmu")}}
        assert trace(packed, PI)[0]["iae"] == pytest.approx(trace(plain, PI)[0]["iae"], rel=1e-6)
