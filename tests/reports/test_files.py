import os
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reports.files import distinct_names, safe_name, write_atomically
from reports.progress import progress


@settings(derandomize=True, database=None, deadline=None)
@given(st.text() | st.text("./\\:-_ aé\0", max_size=200))
def test_a_safe_name_is_one_visible_file_name(text):
    name = safe_name(text)
    assert Path(name).parts == PureWindowsPath(name).parts == (name,)
    assert not name.startswith((".", "-"))
    assert not name.endswith(".")
    assert len(name.encode()) < 128
    assert not set(name) & set('<>:"|?*\0 ')


def test_ordinary_names_are_kept():
    for name in ("room4", "floor-room", "Kühlwasser", "tuned.toml"):
        assert safe_name(name) == name


def test_windows_devices_are_avoided():
    assert safe_name("NUL").split(".")[0].upper() != "NUL"
    assert safe_name("con.x").split(".")[0].upper() != "CON"


def test_similar_names_get_different_files():
    texts = ["a/b", "a|b", "a_b", "Room", "room", "", "..", "x" * 300, "x" * 301]
    assert len({name.lower() for name in distinct_names(texts).values()}) == len(texts)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    write_atomically(tmp_path / "a.csv", "old")

    def interrupted(self, target):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "a.csv", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}


def test_files_get_the_usual_permissions_and_utf8(tmp_path):
    write_atomically(tmp_path / "new" / "ours", "°C\n")
    (tmp_path / "plain").write_text("")
    assert (tmp_path / "new" / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert (tmp_path / "new" / "ours").read_bytes() == b"\xc2\xb0C\n"


def test_the_light_modules_import_no_heavy_library():
    code = "import sys, reports.files, reports.progress; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "numpy", "plotly", "matplotlib", "rich"} & set(loaded)


def test_no_progress_bar_in_a_pipe(capsys):
    with progress(3, "Sampling") as advance:
        advance()
        advance(n=2)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_progress_bar_on_a_terminal(monkeypatch):
    reader, writer = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(writer, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        with progress(3, "[/bold] case") as advance:
            advance(2)
        print("END", file=terminal, flush=True)
        shown = b""
        while b"END" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert b"[/bold] case" in shown
    assert b"2/3" in shown
