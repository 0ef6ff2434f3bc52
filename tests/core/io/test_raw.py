"""Each fast way of reading gives what GDAL's usual one does."""

from unittest import mock

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.env import get_gdal_config
from rasterio.windows import Window

import rrlbs
from rrlbs.core.io import raster
from rrlbs.core.io.containers.variables import RawArray
from rrlbs.core.io.raster import RawCube
from support import write_envi, write_raster

CUBE = np.random.default_rng(0).integers(1, 4000, (7, 37, 41)).astype("int16")
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def sparse(path):
    with rasterio.open(write_raster(path, CUBE)) as whole:
        profile = whole.profile | {"sparse_ok": True, "blockysize": 2}
    with rasterio.open(path, "w", **profile) as file:
        for top in (28, 0):
            file.write(CUBE[:, top : top + 9], window=Window(0, top, 41, 9))
    return path


#: How to write each layout, and whether it is one plain array.
LAYOUTS = {
    "strips": (lambda path: write_raster(path, CUBE, blockysize=5), True),
    "floats": (lambda path: write_raster(path, CUBE.astype("f4"), bigtiff="yes"), True),
    "big-endian": (lambda path: write_raster(path, CUBE, endianness="big"), False),
    "12 bits": (lambda path: write_raster(path, CUBE.astype("u2"), nbits=12), False),
    "out of order": (sparse, False),
    "tiles": (lambda path: write_raster(path, CUBE, **TILES), False),
    "huge tiles": (lambda path: write_raster(path, CUBE, compress="lzw", **TILES), False),
    "bsq": (lambda path: write_envi(path, CUBE, "bsq"), True),
    "bil": (lambda path: write_envi(path, CUBE, "bil"), True),
    "bip": (lambda path: write_envi(path, CUBE, "bip"), True),
    "big-endian bil": (lambda path: write_envi(path, CUBE, "bil", ">"), False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_windows_of_each_layout(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(raster, "HUGE_TILE", 1000)
    (write, is_plain), cache = LAYOUTS[layout], get_gdal_config("GDAL_CACHEMAX")
    path = write(tmp_path / "scene.dat")
    cube = raster.open_raster(str(path)).cube
    assert isinstance(cube, RawCube) == is_plain
    for window in (
        Window(0, 0, 41, 37),
        Window(0, 9, 41, 3),
        Window(17, 18, 9, 7),
        Window(40, 36, 1, 1),
    ):
        with rasterio.open(path) as file:
            np.testing.assert_array_equal(cube.read(window), file.read(window=window))
    assert get_gdal_config("GDAL_CACHEMAX") == cache


@settings(max_examples=30)
@given(
    st.tuples(
        *(st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True) for n in CUBE.shape)
    )
)
def test_any_box(tmp_path_factory, ends):
    path = tmp_path_factory.getbasetemp() / "box"
    path.write_bytes(b"abc" + CUBE.tobytes())
    box = tuple(slice(*sorted(pair)) for pair in ends)
    np.testing.assert_array_equal(RawArray(str(path), 3, "i2", CUBE.shape)[box], CUBE[box])


@settings(max_examples=50)
@given(st.lists(st.integers(-1, 7 * 37 - 1), max_size=30), st.sampled_from([0, 300, 16_384]))
def test_any_lines(tmp_path_factory, numbers, gap):
    path, numbers = tmp_path_factory.getbasetemp() / "lines", np.array(numbers, int)
    path.write_bytes(b"abc" + CUBE.tobytes())
    with mock.patch("rrlbs.core.io.containers.variables.SMALL_GAP", gap):
        found = RawArray(str(path), 3, "i2", CUBE.shape).lines(numbers, -9)
    wanted = np.where(numbers[:, None] < 0, -9, CUBE.reshape(-1, 41)[numbers])
    np.testing.assert_array_equal(found, wanted)


def test_a_file_that_is_cut_short_after_it_was_opened(tmp_path):
    path = write_envi(tmp_path / "scene.dat", CUBE, "bil")
    cube = raster.open_raster(str(path)).cube
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(rrlbs.InputError, match="is truncated"):
        cube.read(Window(0, 30, 41, 7))
