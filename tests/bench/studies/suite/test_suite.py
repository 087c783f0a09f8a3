"""`suite`, on a few of its plants."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import bench
from bench.studies.suite import study, trial
from bench.studies.suite.borrowed import joined
from reports import Result
from reports.leaderboard.board import Board
from reports.progress import progress

MINE = """
from controllers.design.errors import SettingError
from controllers.split_range import SplitRange

class Copy(SplitRange):
    pass

class Detuned(SplitRange):
    def __init__(self, problem):
        super().__init__(problem, integral_time=20 * max(t.integral_time for t in problem.tunings))
        self.tunable = {}

class Picky(SplitRange):
    def __init__(self, problem):
        if len(problem.inputs) > 2:
            raise SettingError("<b>two inputs</b> at most.")
        super().__init__(problem, integral_time=20 * max(t.integral_time for t in problem.tunings))
        self.tunable = {}
"""
ONLY = "split-range-pid,mpc,Copy,Detuned,Picky"
BRIEF = {"plants": 3, "budget": 3, "clock": "slow"}
FLAGS = "--plants", 3, "--budget", 3, "--clock", "slow", "--jobs", 1


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suite")
    (folder / "mine.py").write_text(MINE)
    how = {"controllers": [folder / "mine.py"], "only": ONLY, "out": folder / "out"}
    return folder, bench.suite(**how, **BRIEF)


def test_a_copy_ties_a_detuned_copy_loses_and_a_refusal_is_a_failure(quick):
    table = quick[1].tables["leaderboard"].set_index(["metric", "controller"])
    for metric in ("iae", "total_cost", "input_travel"):
        assert table.loc[metric, "Copy"].tolist() == table.loc[metric, "split-range-pid"].tolist()
    iae = table.loc["iae"]
    assert iae["score"]["Detuned"] > 2 * iae["score"]["Copy"]
    assert iae["failures"].to_dict() == dict.fromkeys(ONLY.split(","), 0) | {"Picky": 2}
    assert iae.index[-1] == "Picky"
    assert not quick[1].ok
    assert (quick[1].tables["suite"].groupby("case")["sample_time"].nunique() == 1).all()


def test_the_plot_has_a_profile_for_each_controller(quick):
    assert {trace.name for trace in quick[1].plot().data} >= set(ONLY.split(","))


def test_a_plants_case_file_gives_its_rows_again(quick):
    folder, result = quick
    again = bench.run(folder / "out" / "cases" / "plant-003.toml", trajectories="none").metrics
    rows = result.tables["suite"].query("case == 'plant-003' & status == 'ok'")
    pd.testing.assert_frame_equal(
        rows[again.columns].reset_index(drop=True), again, check_dtype=False, check_exact=True
    )
    sheet = bench.design_sheet(folder / "out" / "cases" / "plant-003.toml", only=["mpc"])
    assert rows.set_index("controller")["ms"]["mpc"] == pytest.approx(
        sheet["controllers"]["mpc"]["ms"], 1e-3
    )


@pytest.mark.slow
def test_workers_and_a_resumed_run_give_the_same_bytes(quick, monkeypatch, capsys):
    folder, how = quick[0], {"controllers": [quick[0] / "mine.py"], "only": ONLY, **BRIEF}

    def stopped(suite, item):
        if item[0]:
            raise KeyboardInterrupt
        return trial.trial(suite, item)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(study, "trial", stopped)
        bench.suite(**how, out=folder / "again")
    bench.suite(**how, out=folder / "again", jobs=2)
    assert "Resuming: 5 of 15" in capsys.readouterr().err
    for name in ("suite.csv", "cases/plant-002.toml"):
        assert (folder / "again" / name).read_bytes() == (folder / "out" / name).read_bytes()


@pytest.mark.slow
def test_the_folder_is_drawn_again_and_keeps_text_as_text(quick, cli):
    out = quick[0] / "out"
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;two inputs" in page and "<b>two inputs" not in page
    assert "Profile of IAE" in page and "Who wins where: total cost" in page
    for name in ("leaderboard.tex", "leaderboard.md", "pairs.tex"):
        caption = (out / "tables" / name).read_text()
        assert "3 plants of generator 2, seed 0, slow clock" in caption and "budget of 3" in caption
    assert (out / "figures" / "suite-pairs.pdf").read_bytes().startswith(b"%PDF")
    assert cli("report", out, "--figures", "svg")[0] == 0
    assert (out / "report.html").read_text() == page
    assert (out / "figures" / "suite-profile-total-cost.svg").is_file()
    assert "Picky failed on 2 of 3" in repr(Result.load(out))


@pytest.mark.slow
def test_a_second_run_replaces_the_first_but_no_edited_case(cli, tmp_path):
    command = "suite", "--only", "split-range", *FLAGS, "--plants", 1, "--out", "out"
    assert cli(*command)[0] == 0
    status, printed = cli(*command, "--seed", "1")
    assert (status, "seed 1" in printed, "alone" in printed) == (0, True, True)
    (tmp_path / "out" / "cases" / "plant-001.toml").write_text("# mine")
    status, printed = cli(*command)
    assert (status, "plant-001.toml" in printed) == (2, True)


def test_another_result_joins_without_its_code(quick):
    folder, theirs = quick
    fewer = BRIEF | {"plants": 2}
    ours = bench.suite(
        controllers={"Copy": "baton"}, only="Copy,mpc", with_=folder / "out", **fewer
    )
    scores, before = (
        result.tables["suite"].pivot(index="case", columns="controller", values="iae")[:2]
        for result in (ours, theirs)
    )
    assert set(scores) == {*ONLY.split(","), "Copy-2"}  # the MPC is the same in both
    assert scores["Copy-2"].tolist() == pytest.approx(before["Copy"].tolist())
    assert scores["Copy"].tolist() != pytest.approx(before["Copy"].tolist())
    assert ours.run["study"]["with"]["Copy-2"] == {"folder": "out", "label": "Copy"}
    caption = Board(ours.run, ours.tables).table_files()["leaderboard.tex"]
    assert "Copy-2 comes from the result out, where it is Copy." in caption
    assert "mpc comes from" not in caption
    just_theirs = bench.suite(only="Copy,Detuned", with_=[folder / "out"] * 2, **fewer)
    assert set(just_theirs.tables["pairs"]["rival"]) == {"Copy", "Detuned"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--seed", 4), "seed is 0, and this run's is 4"),
        (("--clock", "fast"), "--clock slow"),
        (("--budget", 2), "--budget 3"),
        (("--plants", 4), "--plants 3"),
    ],
)
def test_a_result_on_other_terms_is_refused(quick, cli, flags, cause):
    status, printed = cli("suite", "--with", quick[0] / "out", *FLAGS, *flags)
    assert (status, cause in " ".join(printed.split())) == (2, True)


def test_a_controller_that_comes_back_under_a_number_enters_once():
    def rows(scores):
        table = pd.DataFrame({"controller": list(scores), "iae": list(scores.values())})
        return table.assign(case="plant-001", total_cost=7.0)

    table, added = joined(rows({"mine": 3.0}), rows({"mine": 5.0, "mine-2": 3.0, "twin": 3.0}))
    assert added == {"mine-2": "mine", "twin": "twin"}
    assert table.set_index("controller")["iae"].to_dict() == {"mine": 3, "mine-2": 5, "twin": 3}


def test_yours_is_paired_with_each_rival(quick):
    text = (quick[0] / "out" / "tables" / "yours.md").read_text()
    lines = [[cell.strip() for cell in line.split("|")[1:4]] for line in text.splitlines()[2:-2]]
    ratios = {(label, rival): ratio for label, rival, ratio in lines}
    yours = "Copy", "Detuned", "Picky"
    assert set(ratios) == {(a, b) for a in yours for b in ONLY.split(",") if a != b}
    assert ratios["Copy", "split-range-pid"] == "1.00 (1.00–1.00)"
    assert float(ratios["Detuned", "Copy"].split()[0]) > 2


def test_a_violation_of_yours_comes_with_its_cause(quick):
    rows = quick[1].tables["suite"].copy()
    rows["within_limits"] = (rows["case"] != "plant-002") | (rows["controller"] == "Detuned")
    rows.loc[~rows["within_limits"], ["ms", "travel", "message"]] = 2.5, 0.75, "u1 cycles."
    failed, broken = Board(quick[1].run, {"suite": rows}).warnings()[:2]
    assert broken == (
        "Copy broke a limit on 1 of 3 plants. On plant-002, Ms is 2.50 and the travel 0.75. "
        "u1 cycles."
    )
    assert failed.startswith("Picky failed on 2 of 3 plants")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tables_compile_and_fit_the_page(quick, tmp_path):
    label = r"a long_label & 5% of $x^{2}$ <or> #1 \ [more] than fits"
    tables = {name: table.replace({"Copy": label}) for name, table in quick[1].tables.items()}
    files = Board(quick[1].run, tables).table_files()
    body = "".join(text for name, text in files.items() if name.endswith(".tex"))
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(head + body + r"\end{document}")
    command = "pdflatex", "-halt-on-error", "-draftmode", "paper.tex"
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log
    assert r"\newlabel{tab:leaderboard-slow}" in (tmp_path / "paper.aux").read_text()


def test_only_does_not_pass_a_built_in_controller_off_as_yours(tmp_path):
    (tmp_path / "mpc.py").write_text(MINE.partition("class Detuned")[0])
    with pytest.raises(bench.InputError, match="yours is labelled mpc-2"):
        bench.suite(controllers=[tmp_path / "mpc.py"], only="mpc", **BRIEF)


def test_a_log_shows_that_the_work_has_begun(capsys):
    with progress(220, "Tuning", logged=True):
        assert capsys.readouterr().err == "Tuning: 220 parts in all\n"


def test_a_result_that_joins_is_never_replaced(quick, cli):
    out = quick[0] / "out"
    status, printed = cli("suite", "--with", out, "--out", out, *FLAGS)
    assert (status, "is an input" in " ".join(printed.split())) == (2, True)


def test_a_result_of_the_first_generator_opens_but_cannot_join(cli, tmp_path):
    old = shutil.copytree(Path(__file__).with_name("generator-1"), tmp_path / "old")
    assert cli("report", old)[0] == 0
    assert "generator 1, seed 0, automatic designs" in (old / "tables/leaderboard.md").read_text()
    assert "has the lowest IAE score" in repr(Result.load(old))
    status, printed = cli("suite", "--with", old)
    assert (status, "generator version is 1" in printed) == (2, True)


def test_nobody_gets_a_sample_time_of_their_own():
    with pytest.raises(bench.InputError, match="--clock"):
        bench.suite(controllers={"quicker": {"type": "baton", "sample_time": 0.01}})


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--size huge", "quick"),
        ("--seed -1", "--seed"),
        ("--clock 5", "slow"),
        ("--plants 201", "200"),
        ("--budget 0", "--budget"),
        ("--with nowhere", "nowhere"),
        ("--only x", "mpc"),
    ],
)
def test_bad_flags_are_refused(cli, flags, named):
    status, printed = cli("suite", *flags.split())
    assert (status, named in printed) == (2, True)
