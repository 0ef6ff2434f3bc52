"""Earlier results survive whatever happens to a run. These are real processes and signals."""

import shutil
import signal
import sys
from contextlib import suppress

import numpy as np
import pytest
import rasterio

import rrlbs
from rrlbs.cli.main import main
from support import contents, mix, read_raster, run, run_until, write_raster

pytestmark = pytest.mark.windows


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    scene = write_raster(folder / "scene.tif", np.tile(mix(3, 8, 100).cube, (1, 7, 7)))
    rrlbs.unmix(scene, 3, output=folder / "out", dominant=True)
    (folder / "out/notes.txt").write_text("mine")
    return scene, folder / "out"


@pytest.fixture
def earlier(tmp_path, first_run):
    """A folder with results, and the words that would replace them."""
    scene, out = first_run[0], shutil.copytree(first_run[1], tmp_path / "out")
    return out, ["unmix", str(scene), "-k", "2", "-o", str(out), "--no-report", "--overwrite"]


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores it


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("kill", -9)])
def test_a_signal_while_the_maps_are_written(earlier, name, status):
    is_windows = sys.platform == "win32"
    if is_windows and name != "kill":
        pytest.skip("on Windows one process can only kill another")
    out, words = earlier
    before = contents(out)
    process = run_until(
        out,
        ".rrlbs-partial-*/*.part",
        *words,
        "--block-pixels",
        700,
        preexec_fn=None if is_windows else hear_ctrl_c,
    )
    if name == "kill":
        process.kill()
    else:
        process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (1 if is_windows else status)
    after = contents(out)
    assert {path: after[path] for path in before} == before
    leftovers = set(after) - set(before)
    assert all(path.suffix == ".part" or path.name == "lock" for path in leftovers)
    assert bool(leftovers) == (name == "kill")
    if leftovers:
        assert run(*words).returncode == 0
        assert not list(out.glob(".*"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_within_a_callback_that_swallows_exceptions(earlier, monkeypatch, number, status):
    out, words = earlier
    before, plain_open = contents(out), rasterio.open

    def signalled_open(*arguments, **keywords):
        if list(out.glob(".rrlbs-partial-*")) and not sent:
            sent.append(number)
            with suppress(BaseException):  # as C code that calls back into Python does
                signal.raise_signal(number)
        return plain_open(*arguments, **keywords)

    sent = []
    monkeypatch.setattr(rasterio, "open", signalled_open)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(list(map(str, words))) == status
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(out) == before


@pytest.mark.parametrize("room", [300, 3_900_000])
def test_a_disk_that_fills_up(earlier, room):
    resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")
    out, words = earlier
    before = contents(out)
    done = run(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert done.returncode == 1
    assert "disk has room" in done.stderr and "Traceback" not in done.stderr
    assert contents(out) == before


def test_results_are_replaced_only_when_asked(earlier):
    out, words = earlier
    before = contents(out)
    done = run(*words[:-1])
    assert done.returncode == 1 and "--overwrite" in done.stderr
    assert contents(out) == before


def test_replacing_removes_what_is_stale_and_nothing_else(earlier):
    out, words = earlier
    for name in ("abundance.tif.aux.xml", "abundance.tif.ovr", "abundance.qml"):
        (out / name).write_text("from before")
    assert run(*words).returncode == 0
    assert len(read_raster(out / "abundance.tif")) == 2
    names = {path.name for path in out.iterdir()}
    assert names >= {"notes.txt", "abundance.qml"}
    assert not names & {"abundance.tif.aux.xml", "abundance.tif.ovr", "report.html", "dominant.tif"}
