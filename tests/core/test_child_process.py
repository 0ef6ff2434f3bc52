"""Jobs in a real child process."""

import os
import signal
import subprocess
import sys
from ctypes.util import find_library

import numpy as np
import pytest

import rrlbs
from rrlbs.core.child_process import in_child
from rrlbs.core.jobs.unmix import unmix
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from rrlbs.core.result.destinations import Destinations
from support import ROOT, contents, read_raster, require

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux needs a child")
ENDLESS = Options(method="rrlbs-paper", max_iterations=10**6, tolerance=0)


@pytest.fixture
def run(tmp_path_factory, tmp_path, monkeypatch, scene):
    plugins = tmp_path_factory.mktemp("plugins")  # where QGIS would have it: on sys.path
    (plugins / "rrlbs").symlink_to(ROOT)
    monkeypatch.syspath_prepend(plugins)
    files = Destinations(tmp_path, report=False, overwrite=True)
    return lambda options, monitor, count=3: in_child(
        unmix, [scene], count, None, files, options, monitor=monitor
    )


def test_the_result_progress_and_warnings_come_back(tmp_path, scene, run):
    progress = []
    monitor = Monitor(lambda done, stage: progress.append(done))
    outcome = run(Options(max_iterations=5), monitor)
    expected = rrlbs.unmix(scene, 3, max_iterations=5)
    np.testing.assert_allclose(
        read_raster(tmp_path / "abundance.tif"), expected.abundance, atol=1e-5
    )
    np.testing.assert_allclose(outcome.materials.endmembers, expected.endmembers, rtol=1e-4)
    (notice,) = monitor.warnings
    assert (notice.code, notice.text) == ("not-converged", expected.warnings)
    assert progress[-1] == 1 and len(progress) > 9


def test_errors_come_back(run):
    with pytest.raises(rrlbs.InputError, match="only 40 usable bands"):
        run(Options(), Monitor(), count=45)
    with pytest.raises(RuntimeError, match="Traceback"):
        run(None, Monitor())


@pytest.mark.parametrize("after", [0, 0.2])
def test_cancel_while_it_starts_or_fits_leaves_nothing(tmp_path, run, after):
    (tmp_path / "a.tif").write_text("earlier")
    before, progress = contents(tmp_path), [0]
    monitor = Monitor(lambda done, stage: progress.append(done))
    monitor.is_cancelled = lambda: progress[-1] >= after
    with pytest.raises(rrlbs.Cancelled):
        run(ENDLESS, monitor)
    assert contents(tmp_path) == before


def test_a_killed_child_is_reported(run, monkeypatch):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1]
    )
    with pytest.raises(rrlbs.RRLbSError, match="ended early, with status -9"):
        run(ENDLESS, Monitor(lambda done, stage: os.kill(children[0].pid, signal.SIGKILL)))


def test_the_child_stops_when_its_parent_stops_listening(tmp_path, run):
    before = contents(tmp_path)
    with pytest.raises(ZeroDivisionError):
        run(ENDLESS, Monitor(lambda done, stage: done > 0.2 and 1 / 0))
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("scope", "displaced"), [("RTLD_LOCAL", False), ("RTLD_GLOBAL", True)])
def test_gsl_is_noticed_only_where_it_comes_first(scope, displaced):
    require(find_library("gslcblas"), "GSL, which comes with QGIS, is missing")
    probe = (
        f"import ctypes; ctypes.CDLL('libgslcblas.so.0', ctypes.{scope});"
        "from rrlbs.core.threads import is_displaced_by_gsl as ask; print(ask())"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == f"{displaced}\n"
