"""Workers, a cluster on loopback, and studies that are interrupted."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import tomli_w

import bench
from bench.studies import robustness
from tests.support import PI_STRUCTURES, tank

RESULTS = ("samples.csv", "spread.csv", "wins.csv", "metrics.csv", "report.html")
ROOM = {"extends": "room4", "step": 0.1}
MINE = """
from controllers import Controller
from my_gain import GAIN

class Mine(Controller):
    def step(self, now):
        return self.problem.allocate(GAIN * now.error)
"""


@pytest.fixture
def study(tmp_path):
    """A case, and a controller file that imports its neighbour."""
    (tmp_path / "c.toml").write_text(tomli_w.dumps(tank(controllers={"b": {"type": "baton"}})))
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "my_gain.py").write_text("GAIN = 2.0")

    def sample(out, samples=60, **how):
        added = [tmp_path / "mine.py"]
        bench.robustness(tmp_path / "c.toml", samples, controllers=added, out=tmp_path / out, **how)
        return [(tmp_path / out / name).read_bytes() for name in RESULTS]

    return sample


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.mark.slow
def test_one_job_two_jobs_and_dask_give_the_same_samples(tmp_path, cluster):
    ways = [{}, {"jobs": 2}, {"scheduler": cluster.scheduler_address}]
    for number, how in enumerate(ways):
        bench.robustness(ROOM, 100, only=PI_STRUCTURES, out=tmp_path / str(number), **how)
    assert len({(tmp_path / str(n) / "samples.csv").read_bytes() for n in range(3)}) == 1


@pytest.mark.slow
def test_a_users_files_reach_the_workers(study, cluster):
    assert (
        study("serial")
        == study("jobs", jobs=2)
        == study("dask", scheduler=cluster.scheduler_address)
    )


@pytest.mark.slow
def test_tuning_is_the_same_on_a_cluster(cluster):
    here, there = (
        bench.tune(tank(), 10, only=PI_STRUCTURES, scheduler=address)
        for address in (None, cluster.scheduler_address)
    )
    assert here.files == there.files


def wait_for_checkpoints(folder, count, running=lambda: True):
    while len(list(folder.glob(".partial/*/*.json"))) < count:
        assert running(), "the study ended before it could be disturbed"
        time.sleep(0.005)


@pytest.mark.slow
def test_losing_a_worker_changes_nothing(study, cluster, tmp_path):
    victim, finished, killed = next(iter(cluster.workers.values())).pid, threading.Event(), []

    def kill():
        wait_for_checkpoints(tmp_path / "lost", 2, lambda: not finished.is_set())
        os.kill(victim, signal.SIGTERM)
        killed.append(victim)

    killer = threading.Thread(target=kill)
    killer.start()
    try:
        disturbed = study("lost", 300, scheduler=cluster.scheduler_address)
    finally:
        finished.set()
        killer.join()
    assert killed
    assert disturbed == study("whole", 300)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_study_resumes_to_the_same_bytes(study, tmp_path, capsys, how):
    arguments = ["robustness", "c.toml", "--samples", "300", "--controller", tmp_path / "mine.py"]
    command = [Path(sys.executable).with_name("splitbench"), *arguments, "--out", "stopped"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_for_checkpoints(tmp_path / "stopped", 5, lambda: process.poll() is None)
        process.send_signal(getattr(signal, how))
        printed = process.communicate()[1]
    assert process.returncode == (130 if how == "SIGINT" else -9), printed
    assert not (tmp_path / "stopped" / "samples.csv").exists()
    assert study("stopped", 300) == study("whole", 300)
    assert "Resuming" in capsys.readouterr().err
    assert not (tmp_path / "stopped" / ".partial").exists()


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("c.toml", "lag = 8", "lag = 9"),
        ("mine.py", "GAIN *", "2 * GAIN *"),
        ("my_gain.py", "2.0", "3.0"),
    ],
)
def test_a_change_is_never_served_old_results(study, tmp_path, monkeypatch, file, old, new):
    before = study("before")
    with monkeypatch.context() as patch:
        patch.setattr(robustness.statistics, "spread", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            study("out")
    assert len(list(tmp_path.glob("out/.partial/*/*.json"))) == 3
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert study("out") == study("fresh") != before


COMPILED = """
import numpy as np
from controllers import CompiledController, Record
from my_gain import GAIN

class Nothing(Record):
    pass

class Mine(CompiledController):
    def reset(self):
        self.parameters = self.state = Nothing()

    @staticmethod
    def law(p, s, y, r, d, u):
        u[0] = min(max(GAIN * (r[0] - y[0]), 0.0), 50.0)
"""


@pytest.mark.slow
def test_a_compiled_controller_reaches_the_workers_and_is_never_stale(study, tmp_path):
    (tmp_path / "mine.py").write_text(COMPILED)
    before = study("before", 30)
    (tmp_path / "my_gain.py").write_text("GAIN = 3.0")
    assert before != study("after", 30) == study("jobs", 30, jobs=2)
    assert b"error" not in before[0].partition(b"\n")[2]
