"""A sample that is picked from a file is the one that reading all of it gives."""

import numpy as np
import pytest
from rasterio.windows import Window

import products
import rrlbs
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.raster import RawCube
from rrlbs.core.monitor import Monitor, no_progress
from rrlbs.core.options import Options
from rrlbs.core.runtime import start_runner
from rrlbs.core.sample import take_sample
from support import mix, write_envi, write_raster

CUBE = np.tile((mix(3, 20, 40).cube.clip(0.001) * 5000).astype("int16"), (1, 25, 2))


def sampled(source, **given):
    options, monitor = Options(**given), Monitor()
    with (
        open_scenes([source], options, monitor) as scenes,
        start_runner(options, monitor) as workers,
    ):
        return take_sample(scenes, workers, no_progress, 1000, by_transects=True)


def test_layout_blocks_and_workers_change_nothing(tmp_path):
    plain = sampled(CUBE, band_axis="first")
    assert 900 < len(plain.positions) < 1100
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    for path, given in [
        (write_raster(tmp_path / "strips.tif", CUBE), {}),
        (write_raster(tmp_path / "tiles.tif", CUBE, **tiles), {"workers": 1}),
        (write_envi(tmp_path / "lines.bil", CUBE, "bil"), {"block_pixels": 50, "workers": 3}),
    ]:
        found = sampled(path, **given)
        np.testing.assert_array_equal(found.positions, plain.positions)
        np.testing.assert_array_equal(found.pixels, plain.pixels)


def test_data_that_lie_between_the_transects_are_found(tmp_path):
    cube = np.zeros_like(CUBE)
    cube[:, 9:20] = CUBE[:, 9:20]
    assert len(sampled(write_raster(tmp_path / "a.tif", cube, nodata=0)).positions) >= 500


def test_apply_reads_a_scene_little_more_than_once(tmp_path, monkeypatch):
    model, read, rows = rrlbs.unmix(CUBE[:, :40], 3, band_axis="first"), RawCube.read, []

    def counted(cube, window):
        rows.append(window.height)
        return read(cube, window)

    monkeypatch.setattr(RawCube, "read", counted)
    rrlbs.apply(write_raster(tmp_path / "a.tif", CUBE), model)
    assert 1000 <= sum(rows) < 1100


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_pixels_picked_through_a_look_up_table(tmp_path, share):
    window = Window(2, 0, 15, 11)
    wanted = np.random.default_rng(0).random((11, 15)) < share
    with open_scenes([products.emit(tmp_path)[0]], Options(), Monitor()) as (scene,):
        assert scene.picks_cheaply(few_rows=False)
        np.testing.assert_equal(scene.pick(window, wanted), scene.read(window).pick(wanted))
