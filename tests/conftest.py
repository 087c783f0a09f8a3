import gc
import os
import sys
from itertools import groupby

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# The tests start many processes, and each would compile all the Python that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(200_000, 100)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--benchmark",
        action="store_true",
        help="Time every controller and regenerate results/, instead of testing.",
    )
    parser.addoption(
        "--studies",
        action="store_true",
        help="With --benchmark: also the slow tuning, Monte Carlo and year-long tables.",
    )
    parser.addoption(
        "--suite",
        action="store_true",
        help="With --benchmark: also the full leaderboard, and the settings that ship with it.",
    )


def mark_all_but_a_few_as_slow(cases):
    if sweep := cases[0].get_closest_marker("sweep"):
        for case in cases[sweep.args[0] :]:
            case.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)  # `-m` must see the marks that are added here
def pytest_collection_modifyitems(config, items):
    for _, cases in groupby(items, lambda item: item.function):
        mark_all_but_a_few_as_slow(list(cases))
    benchmark = any(map(config.getoption, ("--benchmark", "--studies", "--suite")))
    only_times = config.getoption("--benchmark-only")

    def wanted(item):
        marker = item.get_closest_marker("regenerates")
        if only_times and "benchmark" in item.fixturenames:
            return True
        if marker is None:
            return not benchmark
        return config.getoption(marker.kwargs["flag"]) if marker.kwargs else benchmark

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests stay to the end


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and gives its exit status and all that it printed."""
    from bench.cli import main

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        monkeypatch.setattr("sys.argv", ["splitbench", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return invoke
