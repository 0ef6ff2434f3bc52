import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from rasterio.crs import CRS
from rasterio.windows import Window

import rrlbs
from rrlbs import Cancelled, OutputError
from rrlbs.core.io.grid import Grid
from rrlbs.core.monitor import no_progress
from rrlbs.core.result.staging import staged
from rrlbs.core.result.writer import RasterWriter
from support import UTM, contents, write_raster

GRID = Grid(2, 3, UTM["transform"], CRS.from_string(UTM["crs"]))
VALUES = np.where(np.eye(2, 3), np.nan, np.arange(12).reshape(2, 2, 3)).astype("float32")


def write(path, grid=GRID, inputs=()):
    with staged(inputs, overwrite=True) as staging:
        writer = RasterWriter(staging, path, grid)
        writer.create(["dry soil", "Grün"])
        writer.write(Window(0, 0, 3, 2), VALUES)
        writer.finish()


@pytest.mark.parametrize(
    ("suffix", "driver"), [(".tif", "GTiff"), (".img", "HFA"), (".bsq", "ENVI"), (".BIL", "ENVI")]
)
def test_each_format_keeps_names_grid_and_no_data(tmp_path, suffix, driver):
    write(tmp_path / f"map{suffix}")
    with rasterio.open(tmp_path / f"map{suffix}") as raster:
        assert (raster.driver, raster.descriptions) == (driver, ("dry soil", "Grün"))
        assert (raster.crs, raster.transform) == (GRID.crs, GRID.transform)
        assert np.isnan(raster.nodata)
        np.testing.assert_array_equal(raster.read(), VALUES)
    assert not any(b".part" in data for data in contents(tmp_path).values())


@pytest.mark.parametrize("shape", [(1, 1), (37, 41), (700, 3), (333, 401), (2, 60_001)])
@pytest.mark.parametrize(("dtype", "count"), [("float32", 1), ("float32", 3), ("uint8", 3)])
@pytest.mark.parametrize("batch_bytes", [1, 2**30])
def test_what_was_written_is_read(tmp_path, monkeypatch, shape, dtype, count, batch_bytes):
    monkeypatch.setattr("rrlbs.core.result.writer.BATCH_BYTES", batch_bytes)
    monkeypatch.setenv("GDAL_TIFF_ENDIANNESS", "BIG" if count == 3 else "NATIVE")
    rng, (height, width) = np.random.default_rng(0), shape
    values = rng.uniform(0, 255, (count, *shape)).astype(dtype)
    row, column = height // 2, width // 3
    parts = [((row, height), (0, width)), ((0, row), (column, width)), ((0, row), (0, column))]
    with staged((), overwrite=True) as staging:
        writer = RasterWriter(staging, tmp_path / "map.tif", Grid(*shape, GRID.transform, GRID.crs))
        writer.create(list("abc"[:count]), dtype=dtype)
        for window in (Window.from_slices(*part) for part in parts):
            part = values[(slice(None), *window.toslices())]
            if part.size:
                writer.write(window, part)
        writer.update(lambda written: written // 2, no_progress)
        writer.finish()
    with rasterio.open(tmp_path / "map.tif") as raster:
        np.testing.assert_array_equal(raster.read(), values // 2)
        np.testing.assert_equal(raster.nodata, 0 if dtype == "uint8" else np.nan)
        assert (raster.crs, raster.descriptions) == (GRID.crs, tuple("abc"[:count]))


def test_no_block_is_left_out_of_the_file(tmp_path, monkeypatch):
    """Only GDAL reads a sparse GeoTIFF."""
    monkeypatch.setattr("rrlbs.core.result.writer.BATCH_BYTES", 1)
    with staged((), overwrite=True) as staging:
        writer = RasterWriter(staging, tmp_path / "map.tif", Grid(4, 40_000))
        writer.create(["blank"])
        for row in range(4):
            writer.write(Window(0, row, 40_000, 1), np.full((1, 1, 40_000), np.nan))
        writer.finish()
    assert (tmp_path / "map.tif").stat().st_size > 4 * 40_000 * 4


@pytest.mark.parametrize("room", [20_000, 170_000, 280_000], ids=["pixels", "overviews", "end"])
def test_a_failure_that_gdal_hides_on_closing_is_caught(tmp_path, room):
    resource = pytest.importorskip("resource", reason="only Unix limits the size of files")
    grid, limits = (
        Grid(400, 100, GRID.transform, GRID.crs),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    script = f"""
import resource, numpy, pathlib, pickle, rasterio.windows, sys
from rrlbs.core.result.staging import staged
from rrlbs.core.result.writer import RasterWriter
with staged((), True) as staging:
    writer = RasterWriter(staging, pathlib.Path("map.tif"), pickle.load(sys.stdin.buffer))
    writer.create(["a"])
    writer.write(rasterio.windows.Window(0, 0, 100, 400), numpy.ones((1, 400, 100), "f4"))
    resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {limits[1]}))
    writer.finish(tiles=1000)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(grid), cwd=tmp_path, capture_output=True
    )
    assert b"OutputError: map.tif could not be written" in done.stderr
    assert not list(tmp_path.iterdir())


def write_tile(path, values, progress=no_progress):
    """Write one of a thousand tiles, which is how a small raster gets overviews."""
    count, height, width = values.shape
    with staged((), overwrite=True) as staging:
        writer = RasterWriter(staging, path, Grid(height, width, GRID.transform, GRID.crs))
        writer.create(list("abc"[:count]), dtype=values.dtype.name)
        writer.write(Window(0, 0, width, height), values)
        writer.finish(progress=progress, tiles=1000)


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("shape", [(1153, 50), (1, 4001), (400, 1160)])
def test_overviews_are_the_means_of_the_pixels_with_data(tmp_path, shape):
    values = np.random.default_rng(0).random((2, *shape), "float32")
    values[values < 0.3] = values[:, :20, :20] = np.nan
    write_tile(tmp_path / "map.tif", values)
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert (raster.crs, raster.transform) == (GRID.crs, GRID.transform)
        np.testing.assert_array_equal(raster.read(), values)
    for level in range(2):
        padding = [(0, 0), *((0, -side % 3) for side in values.shape[1:])]
        padded = np.pad(values, padding, constant_values=np.nan)
        values = np.nanmean(padded.reshape(2, padded.shape[1] // 3, 3, -1, 3), axis=(2, 4))
        with rasterio.open(tmp_path / "map.tif", overview_level=level) as overview:
            np.testing.assert_allclose(overview.read(), values, rtol=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["map.tif"]


def test_overviews_invent_no_class(tmp_path):
    classes = np.random.default_rng(0).choice(np.uint8([0, 1, 9]), (1, 600, 30))
    write_tile(tmp_path / "map.tif", classes)
    with rasterio.open(tmp_path / "map.tif", overview_level=0) as overview:
        np.testing.assert_array_equal(overview.read(), classes[:, 1::3, 1::3])


def test_the_tiles_of_a_large_mosaic_have_overviews(tmp_path, monkeypatch, small):
    monkeypatch.setattr("rrlbs.core.result.overviews.DRAWN_AT_ONCE", 2000)
    cube = np.tile(small.cube[:, :2, :20], (1, 1, 40))  # only the two together are large
    tiles = [
        write_raster(tmp_path / f"{n}.tif", cube, crs=UTM["crs"], transform=UTM["transform"] * down)
        for n, down in enumerate(rasterio.Affine.translation(0, row) for row in (0, 2))
    ]
    rrlbs.unmix(tiles, 3, output=tmp_path / "unmixed", method="vca", report=False)
    rrlbs.apply(tiles, tmp_path / "unmixed", output=tmp_path / "archive", report=False)
    rrlbs.apply(tiles[0], tmp_path / "unmixed", output=tmp_path / "one", report=False)
    for name, factors in (("unmixed/1", [3]), ("archive/1", [3]), ("one", [])):
        with rasterio.open(tmp_path / name / "abundance.tif") as raster:
            assert raster.overviews(1) == factors


def test_the_bounds_have_no_overviews(tmp_path, monkeypatch, small):
    monkeypatch.setattr("rrlbs.core.result.overviews.DRAWN_AT_ONCE", 2000)
    scene = write_raster(tmp_path / "scene.tif", np.tile(small.cube[:, :4], (1, 1, 24)))
    rrlbs.unmix(scene, 3, output=tmp_path / "out", intervals=True, report=False)
    for name, factors in (("abundance", [3]), ("lower", []), ("upper", [])):
        with rasterio.open(tmp_path / f"out/{name}.tif") as raster:
            assert raster.overviews(1) == factors


def test_overviews_can_be_cancelled(tmp_path):
    def cancel(done):
        if done:
            raise Cancelled

    with pytest.raises(Cancelled):
        write_tile(tmp_path / "map.tif", np.ones((1, 600, 30), "float32"), cancel)
    assert not list(tmp_path.iterdir())


def test_formats_that_cannot_hold_the_result(tmp_path):
    with pytest.raises(OutputError, match="cannot hold the result"):
        write(tmp_path / "map.png")
    sheared = Grid(2, 3, rasterio.Affine(30, 9, 4e5, 0, -30, 58e5), GRID.crs)
    with pytest.raises(OutputError, match="cannot hold this scene's georeferencing"):
        write(tmp_path / "map.bsq", sheared)
    assert not list(tmp_path.iterdir())


def test_an_envi_output_does_not_replace_the_inputs_header(tmp_path):
    (tmp_path / "scene.hdr").write_text("ENVI")
    with pytest.raises(OutputError, match=r"scene.hdr is an input"):
        write(tmp_path / "scene.bsq", inputs=[tmp_path / "scene.hdr"])


def test_a_rename_that_fails_is_undone(tmp_path, monkeypatch):
    for name in ("a", "b", "stale"):
        (tmp_path / name).write_text("old")
    before, replace = contents(tmp_path), os.replace
    with (
        pytest.raises(OutputError, match="Earlier results are intact"),
        staged([], True) as staging,
    ):
        staging.retire(tmp_path / "stale")
        parts = [staging.reserve(tmp_path / name) for name in ("a", "new", "b")]
        for part in parts:
            part.write_text("new")

        def locked_by_another_program(source, target):
            if source == parts[-1]:
                raise PermissionError(13, "Access is denied")
            replace(source, target)

        monkeypatch.setattr(os, "replace", locked_by_another_program)
    assert contents(tmp_path) == before
