"""The block cache decides by the clock, so each test sets what counts as a slow read."""

import errno
import io
import math
import tempfile

import numpy as np
import pytest

import rrlbs
from rrlbs.core import runtime
from rrlbs.core.io.scene import FileScene
from support import assert_same_maps, write_raster

pytestmark = pytest.mark.windows


@pytest.fixture
def reads(monkeypatch):
    """Makes every read count as slow, and lists them."""
    listed, read = [], FileScene.read
    monkeypatch.setattr(runtime, "SLOW_START", -1)
    monkeypatch.setattr(
        FileScene, "read", lambda self, window: listed.append(window) or read(self, window)
    )
    return listed


def unmix(scene):
    return rrlbs.unmix(scene, 3, block_pixels=36 * 6)


@pytest.mark.parametrize("layout", [{}, {"compress": "deflate", "interleave": "band"}])
def test_a_slow_scene_is_read_once_for_the_same_maps(tmp_path, small, reads, monkeypatch, layout):
    scene = write_raster(tmp_path / "s.tif", small.cube, **layout)
    cached = unmix(scene)
    assert len(reads) == 6
    reads.clear()
    monkeypatch.setattr(runtime, "SLOW_START", math.inf)
    np.testing.assert_array_equal(cached.abundance, unmix(scene).abundance)
    assert len(reads) == 12


def test_it_is_bounded_and_leaves_no_file(tmp_path, scene, reads, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(runtime, "MOST_BYTES", int(2.5 * 36 * 6 * 40 * 2))
    unmix(scene)
    assert len(reads) == 6 + 4 and not list((tmp_path / "temporary").iterdir())


def test_a_full_disk_is_done_without(scene, reads, monkeypatch):
    class Filling(io.BytesIO):
        def write(self, data):
            if self.tell() > 30_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    expected, file = unmix(scene), Filling()
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: file)
    reads.clear()
    assert_same_maps(unmix(scene), expected, 0)
    assert len(reads) == 12 and file.closed
