"""A result folder is the old result or the new one, and the user's files in it stay."""

import errno
import json
import os
import shutil
import signal
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from reports import Result
from reports.replacing import WORK, replacing, settled
from tests.reports.examples import example, with_tuning
from tests.reports.test_storage import contents

MINE = {
    "notes.txt": b"mine",
    "tables/iae-copy.csv": b"case,controller\n",
    "trajectories/logged.csv": b"time,T\n",
    "figures/old-sketch.png": b"Matplotlib version",
}
RELEASED = Path(__file__).parents[1] / "formats" / "1" / "result"
posix = pytest.mark.skipif(os.name != "posix", reason="it forks, or sets a POSIX limit")


def fill(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def small(name):
    return example(name, labels=["a"], rows=20)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The files of an old result and of a new one, each with the user's beside them."""
    found = []
    for result in (with_tuning(example("old", rows=20)), small("new")):
        folder = tmp_path_factory.mktemp("result")
        result.save(folder)
        found.append(contents(folder) | MINE)
    return found


@contextmanager
def failing_rename(number, fail):
    """Every write ends in a rename, so this reaches each file and each step of the exchange."""
    calls, real = count(), Path.replace
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", lambda *a: fail() if next(calls) == number else real(*a))
        yield


def killed_at(number, work):
    if (child := os.fork()) == 0:
        try:
            with failing_rename(number, lambda: os.kill(os.getpid(), signal.SIGKILL)):
                work()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(WORK)}


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupt():
    raise KeyboardInterrupt


def test_a_new_result_replaces_the_old_one_whole(tmp_path, results, monkeypatch):
    fill(tmp_path, results[0])
    monkeypatch.chdir(tmp_path)
    small("new").save(".")
    assert contents(tmp_path) == results[1]


@pytest.mark.parametrize("share", [0, 0.2, 0.35, 0.7, 1])
def test_a_failed_write_leaves_the_old_result(tmp_path, results, share):
    old, new = (len(files) - len(MINE) for files in results)
    fill(tmp_path, results[0])
    number = round(share * (new + old + new))
    with failing_rename(number, disk_full), pytest.raises(OSError, match="No space"):
        small("new").save(tmp_path)
    assert contents(tmp_path) == results[0]


@posix
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_old_result_loads_after_a_kill(tmp_path, results, share):
    old, new = (len(files) - len(MINE) for files in results)
    fill(tmp_path, results[0])
    assert killed_at(round(share * (new + old + new)), lambda: small("new").save(tmp_path))
    assert list(Result.load(tmp_path).trajectories) == ["old"]
    assert visible(tmp_path) == results[0]
    small("new").save(tmp_path)
    assert contents(tmp_path) == results[1]


@posix
def test_no_step_of_the_exchange_or_of_its_undoing_shows_a_mixture(tmp_path):
    old = {"run.json": b"1", "a": b"1", "gone/b": b"1"}
    new = {"run.json": b"2", "a": b"2", "more/c": b"2"}

    def write():
        with replacing(tmp_path, lambda names: list(old)) as folder:
            fill(folder, new)

    def settle():
        with settled(tmp_path):
            pass

    fill(tmp_path, old)
    for number in range(7):
        with failing_rename(number, interrupt), pytest.raises(KeyboardInterrupt):
            write()
        assert contents(tmp_path) == old
        assert killed_at(number, write)
        for _ in range(2):
            seen = visible(tmp_path)
            assert seen == old if "run.json" in seen else len(set(seen.values())) <= 1
            killed_at(1, settle)
        settle()
        assert visible(tmp_path) == old
    assert not killed_at(7, write)
    assert contents(tmp_path) == new


@posix
def test_a_size_limit_names_the_file_and_changes_nothing(tmp_path, results):
    import resource

    fill(tmp_path, results[0])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as caught:
            small("new").save(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.filename == str(tmp_path / "report.html")
    assert contents(tmp_path) == results[0]


@pytest.mark.parametrize(
    "name", ["run.json", "timing.csv", "report.html", "tables/iae.md", "trajectories", "tuned.toml"]
)
@pytest.mark.parametrize("earlier", [False, True])
def test_a_users_file_is_never_replaced(tmp_path, results, name, earlier):
    kept = {k: v for k, v in results[0].items() if earlier and not k.startswith(name)}
    fill(tmp_path, files := kept | {name: b'{"format": 1}'})
    with pytest.raises(FileExistsError, match="Nothing was written"):
        with_tuning(example("old", rows=20)).save(tmp_path)
    assert contents(tmp_path) == files


def test_an_edited_file_of_the_old_result_stays(tmp_path, results):
    edited = {"tuned.toml": results[0]["tuned.toml"] + b"# mine\n"}
    fill(tmp_path, results[0] | edited)
    small("new").save(tmp_path)
    assert contents(tmp_path) == results[1] | edited


def test_a_released_result_is_replaced_with_what_was_drawn_from_it(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "a")
    drawn = {
        "report.html": b"<!doctype html>\n<html>\n<head>\n<title>Comparison: case</title>\n"
        b'<link rel="icon" href="data:,">\n<style>\n',
        "tables/iae.csv": b"case,controller,sees\n",
        "tables/iae.md": b"| case | controller |\n",
        "tables/wins.tex": b"\\begin{tabular}{llr}\n\\toprule\ncase & controller \\\\\n",
        "figures/case-response.svg": b"<dc:title>Matplotlib v3.9.0",
    }
    fill(tmp_path / "a", drawn)
    for folder in "ab":
        small("new").save(tmp_path / folder)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_report_alone_is_drawn_again_but_not_over_the_users(tmp_path):
    for name in ("first", "second"):
        small(name).write_report(tmp_path)
    assert b"second" in (tmp_path / "tables" / "iae.csv").read_bytes()
    fill(tmp_path, {"report.html": b"<!doctype html><title>Mine</title>"})
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=r"report\.html"):
        small("third").write_report(tmp_path)
    assert contents(tmp_path) == before


def test_figures_go_with_their_result_and_spare_the_users(tmp_path):
    result = Result({"cases": [{"name": "old"}]}, {"timing": small("old").tables["timing"]})
    result.tables["metrics"] = small("old").metrics
    result.save(tmp_path)
    for _ in range(2):
        figure, *_ = result.export_figures(tmp_path / "figures", ["svg"])
    copy = Path(shutil.copy(figure, tmp_path / "figures" / "old-final.svg"))
    fill(tmp_path / "paper", {figure.name: b"<svg>mine</svg>"})
    with pytest.raises(FileExistsError):
        result.export_figures(tmp_path / "paper", ["svg"])
    small("new").save(tmp_path)
    assert list((tmp_path / "figures").iterdir()) == [copy]


def test_a_foreign_index_or_journal_reaches_nothing_outside(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "in")
    run = json.loads((RELEASED / "run.json").read_bytes())
    run["index"]["files"] = ["../outside"]
    journal = {"old": [], "new": ["../outside"]}
    files = {"in/run.json": run, f"in/{WORK}/journal.json": journal, "outside": 1}
    fill(tmp_path, {name: json.dumps(content).encode() for name, content in files.items()})
    small("new").save(tmp_path / "in")
    assert (tmp_path / "outside").read_text() == "1"
