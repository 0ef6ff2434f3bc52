"""Elsewhere than on Windows, it is imitated by what its documentation says that it does."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from rrlbs import OutputError
from rrlbs.core.io import scratch
from rrlbs.core.result import staging
from rrlbs.core.result.staging import PREFIX, staged

pytestmark = pytest.mark.windows
HOLD = """
import sys, pathlib
from rrlbs.core.result.staging import staged
with staged([], False) as files:
    files.reserve(pathlib.Path(sys.argv[1], "held")).touch()
    print(flush=True)
    input()
"""


def write(path):
    with staged([], True) as files:
        files.reserve(path).write_text("new")


@pytest.fixture
def windows(monkeypatch):
    if sys.platform == "win32":
        return
    import fcntl

    def locking(handle, mode, size):
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    for module in (scratch, staging):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))


@pytest.mark.parametrize("system", ["here", "windows"])
def test_a_killed_runs_folder_is_swept_and_a_live_ones_is_not(tmp_path, request, system):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as other:
        other.stdout.readline()
        if system == "windows":
            request.getfixturevalue("windows")
        write(tmp_path / "a")
        assert len(list(tmp_path.glob(PREFIX + "*"))) == 1
        other.kill()
    write(tmp_path / "a")
    assert os.listdir(tmp_path) == ["a"]


def test_the_hidden_folder_is_no_more_private_than_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with staged([], True) as files:
        folders = files.reserve(tmp_path / "a").parent, tmp_path / "plain"
        assert len({stat.S_IMODE(folder.stat().st_mode) for folder in folders}) == 1


def test_a_folder_that_may_not_be_written_in_is_tried_once(tmp_path, monkeypatch, windows):
    tries = []

    def denied(self, *arguments):
        tries.append(self)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", denied)
    with pytest.raises(OutputError, match="Access is denied"):
        write(tmp_path / "a")
    assert len(tries) == 1


def test_a_missing_drive(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "is_dir", lambda self: False)
    with pytest.raises(OutputError, match="there is no drive"):
        write(tmp_path / "a")


def test_a_loaded_layer_is_refused_before_the_work(tmp_path, monkeypatch, windows):
    def in_use(source, target):
        raise PermissionError(13, "The process cannot access the file")

    (tmp_path / "a.tif").write_text("old")
    monkeypatch.setattr(os, "rename", in_use)
    with staged([], True) as files, pytest.raises(OutputError, match="loaded as a layer"):
        files.reserve(tmp_path / "a.tif")


@pytest.mark.skipif(sys.platform != "win32", reason="other systems replace an open file")
def test_a_file_that_is_really_open_is_refused_and_then_replaced(tmp_path):
    (tmp_path / "a.tif").write_text("old")
    with open(tmp_path / "a.tif"), pytest.raises(OutputError, match="open in another program"):
        write(tmp_path / "a.tif")
    write(tmp_path / "a.tif")
    assert (tmp_path / "a.tif").read_text() == "new" and os.listdir(tmp_path) == ["a.tif"]


@pytest.mark.parametrize("place", ["{}", "{}/a.tif", "new/{}/deeper/a.tif"])
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("out ", "ends in a space"),
        ("out.", "ends in a dot"),
        ("...", "ends in a dot"),
        *((name, "keeps for a device") for name in ("NUL", "con.tif", "Com1 .tar.gz", "LPT²")),
        *((f"may{character}1", "has the character") for character in '<>:"|?*\t'),
        pytest.param("x" * 256, "longer than 255", id="long"),
    ],
)
def test_a_name_that_windows_forbids_is_refused_at_once(tmp_path, windows, place, name, fault):
    with staged([], True) as files, pytest.raises(OutputError, match=fault) as refused:
        files.reserve(tmp_path / place.format(name))
    assert repr(name) in str(refused.value) and not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["console.tif", "com10", "a.nul", " a", ".a", "R&D [1] 森林.tif"])
def test_names_that_only_look_forbidden_are_written(tmp_path, monkeypatch, windows, name):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    write(Path("..", name))
    assert (tmp_path / name).read_text() == "new"


@pytest.mark.skipif(sys.platform == "win32", reason="these are the names that it forbids")
def test_other_systems_keep_their_freedom(tmp_path):
    write(tmp_path / "aux/12:30 ")
    assert os.listdir(tmp_path / "aux") == ["12:30 "]


@pytest.mark.parametrize(("owner", "step"), [(os, "replace"), (Path, "mkdir")])
@pytest.mark.parametrize(
    ("number", "length", "remedy"),
    [
        (errno.EINVAL, 9, "does not allow such a name"),
        (errno.ENAMETOOLONG, 9, "too long"),
        (errno.ENOENT, 260, "too long"),
        (errno.ENOSPC, 260, "disk has room|another output folder"),
    ],
)
def test_a_name_that_the_disk_refuses_is_not_taken_for_a_full_disk(
    tmp_path, monkeypatch, windows, owner, step, number, length, remedy
):
    def refuse(*arguments):
        raise OSError(number, "No", "x" * length)

    monkeypatch.setattr(owner, step, refuse)
    with pytest.raises(OutputError, match=remedy):
        write(tmp_path / "a")
