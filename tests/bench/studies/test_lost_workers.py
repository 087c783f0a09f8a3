"""Workers that die, and schedulers that stop. Every cluster is started here, on loopback."""

import os
import time
from contextlib import contextmanager

import pytest

from bench.errors import InputError
from bench.studies import cluster
from bench.studies.checkpoints import resumable_map
from bench.studies.workers import Lost, Workers

ITEMS = {str(number): number for number in range(8)}


def square_or_die():
    def task(fatal, number):  # nested, so that it travels by value
        if number in fatal:
            os._exit(1)
        time.sleep(0.02)
        return number**2

    return task


@contextmanager
def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    options |= {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(threads_per_worker=1, silence_logs=50, **options) as started:
        yield started


def require_only_lost(fatal, workers, folder):
    found = resumable_map(square_or_die(), fatal, ITEMS, workers, folder, "")
    assert [n for n, outcome in enumerate(found) if isinstance(outcome, Lost)] == fatal
    assert all(found[n] == n**2 for n in range(8) if n not in fatal)
    assert "worker process died" in found[fatal[0]].message
    assert {int(file.stem) for file in folder.iterdir()} == set(range(8)) - set(fatal)


@pytest.mark.slow
def test_only_the_tasks_that_kill_local_workers_are_lost(tmp_path):
    require_only_lost([1, 7], Workers(jobs=2), tmp_path)
    resumed = resumable_map(square_or_die(), [0], ITEMS, Workers(jobs=2), tmp_path, "")
    assert resumed == [n**2 for n in range(8)]


@pytest.mark.slow
def test_only_the_task_that_kills_dask_workers_is_lost(tmp_path):
    with local_cluster(n_workers=1, scheduler_kwargs={"allowed_failures": 0}) as started:
        require_only_lost([3], Workers(scheduler=started.scheduler_address), tmp_path)


@pytest.mark.slow
def test_an_error_in_a_task_is_not_taken_for_a_death():
    with local_cluster(n_workers=1, processes=False) as started:
        for workers in (Workers(jobs=2), Workers(scheduler=started.scheduler_address)):
            with pytest.raises(ZeroDivisionError):
                list(workers.map(lambda one, number: one / number, 1, [1, 0]))


@pytest.mark.slow
def test_a_scheduler_without_workers_is_named(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1.0)
    with local_cluster(n_workers=0) as started:
        workers = Workers(scheduler=started.scheduler_address)
        with pytest.raises(InputError, match=r"no worker for 1 s.*dask worker tcp://127"):
            list(workers.map(square_or_die(), [], [1]))
    assert capsys.readouterr().err.count("The scheduler has no worker") == 1


@pytest.mark.slow
def test_a_scheduler_that_stops_is_named():
    with local_cluster(n_workers=1, processes=False) as started:
        outcomes = Workers(scheduler=started.scheduler_address).map(square_or_die(), [], range(500))
        next(outcomes)
        started.close()
        with pytest.raises(InputError, match=r"has stopped.*resumes"):
            list(outcomes)
