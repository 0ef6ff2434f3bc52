"""No-data, fill, bad bands and masks."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp
from rasterio.warp import transform_geom
from rasterio.windows import Window

import rrlbs
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.regrid import on_grid
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from support import UTM, as_array, assert_same_maps, errors, mix, read_table, write_raster

HOLE = np.zeros((36, 36), bool)
HOLE[:6], HOLE[:, 30:] = True, True


def filled(small, value, dtype="float32"):
    return np.where(HOLE, value, small.cube.clip(1).astype(float)).astype(dtype)


@pytest.fixture(scope="module")
def expected(small):
    return rrlbs.unmix(as_array(filled(small, np.nan)), 3)


def test_a_border_changes_nothing_inside_it(small, expected):
    inside = rrlbs.unmix(as_array(small.cube.clip(1)[:, 6:, :30]), 3)
    assert (np.isnan(expected.residual.values) == HOLE).all()
    assert_same_maps(expected.isel(y=slice(6, None), x=slice(30)), inside)


@pytest.mark.parametrize(
    ("value", "dtype", "declared", "given"),
    [
        (-1, "int16", -1, None),
        (15000, "uint16", None, 15000),
        (np.inf, "float32", None, None),
        (-3.4028234663852886e38, "float32", -3.4028234663852886e38, None),
        (-1.7e308, "float64", None, None),
        (2**31 - 1, "int32", 2**31 - 1, None),
        (-0.1, "float32", None, -0.1),
    ],
)
def test_each_kind_of_no_data(tmp_path, small, expected, value, dtype, declared, given):
    result = rrlbs.unmix(
        write_raster(tmp_path / "s.tif", filled(small, value, dtype), nodata=declared),
        3,
        nodata=given,
    )
    assert_same_maps(result, expected)
    assert result.warnings == ""


@pytest.mark.parametrize(
    ("value", "dtype"), [(0, "uint16"), (-9999, "float32"), (-32768, "int16"), (65535, "uint16")]
)
def test_undeclared_fill_is_recognised_and_reported(small, expected, value, dtype):
    result = rrlbs.unmix(as_array(filled(small, value, dtype)), 3)
    assert_same_maps(result, expected)
    assert f"{value} in every band" in result.warnings


def test_fill_is_recognised_beside_a_constant_band_of_another_value(small, expected):
    cube = np.concatenate([filled(small, 0), np.full((1, 36, 36), -100, "float32")])
    result = rrlbs.unmix(as_array(cube), 3)
    assert_same_maps(result.isel(band=slice(40)), expected)
    assert "0 in every band" in result.warnings


def test_a_mask_band_and_an_alpha_band(tmp_path, small, expected):
    cube = filled(small, 777, "uint16")
    with rasterio.open(write_raster(tmp_path / "masked.tif", cube), "r+") as raster:
        raster.write_mask(~HOLE)
    assert_same_maps(rrlbs.unmix(tmp_path / "masked.tif", 3), expected)
    with rasterio.open(tmp_path / "alpha.tif", "w", "GTiff", 36, 36, 41, dtype="uint16") as raster:
        raster.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 39, ColorInterp.alpha]
        raster.write(np.concatenate([cube, 255 * ~HOLE[None]]).astype("uint16"))
    assert_same_maps(rrlbs.unmix(tmp_path / "alpha.tif", 3).isel(band=slice(40)), expected)


def test_masks_on_the_same_grid_on_another_and_as_polygons(tmp_path, small, expected):
    scene = write_raster(tmp_path / "s.tif", filled(small, 777))
    wanted = (~HOLE[None]).astype("uint8")
    finer = rasterio.Affine(10, 0, 400_000, 0, -10, 5_800_000 - 180)
    ring = [(400_000, 5_799_820), (400_900, 5_799_820), (400_900, 5_798_000), (400_000, 5_798_000)]
    polygon = transform_geom(
        UTM["crs"], "EPSG:4326", {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    )
    (tmp_path / "m.geojson").write_text(json.dumps({"type": "Feature", "geometry": polygon}))
    for mask in (
        write_raster(tmp_path / "same.tif", wanted),
        write_raster(tmp_path / "finer.tif", np.ones((1, 90, 90), "uint8"), transform=finer),
        tmp_path / "m.geojson",
    ):
        assert_same_maps(rrlbs.unmix(scene, 3, mask=mask, block_pixels=100), expected)
    with pytest.raises(rrlbs.InputError, match="not on the grid"):
        rrlbs.unmix(
            scene,
            3,
            mask=write_raster(tmp_path / "bare.tif", wanted[:, 1:], crs=None, transform=None),
        )


def test_a_small_valid_area_in_a_large_scene_is_sampled_fully(small):
    cube = np.zeros((40, 700, 700), "int16")
    cube[:, 300:336, 400:436] = small.cube
    result = rrlbs.unmix(as_array(cube), 3).isel(y=slice(300, 336), x=slice(400, 436))
    assert_same_maps(result, rrlbs.unmix(as_array(small.cube), 3))


def test_each_reason_to_leave_a_band_out(tmp_path, small):
    cube, rng = small.cube.copy(), np.random.default_rng(0)
    cube[1], cube[2], cube[3, ::3], cube[9, 5, 5] = -1, 42, -1, -1
    cube[7] = rng.integers(1, 9000, (36, 36))
    tags = [{"bbl": int(band != 4)} for band in range(40)]
    scene = write_raster(tmp_path / "s.tif", cube, nodata=-1, band_tags=tags)
    result = rrlbs.unmix(scene, 3, output=tmp_path / "out", bad_bands="6-7", report=False)
    rows = read_table(tmp_path / "out/bands.csv")
    assert [row["reason"] for row in rows[:10]] == [
        *("", "no data", "constant", "many holes", "flagged bad"),
        *("excluded by the user", "excluded by the user", "noisy", "", ""),
    ]
    assert "".join(row["used"] for row in rows[:10]) == "1000000111"
    assert float(rows[7]["weight"]) < 1e-3
    assert np.argwhere(np.isnan(result.residual.values)).tolist() == [[5, 5]]


def test_a_swath_edge_of_one_detector_costs_pixels_and_not_its_bands(small):
    cube = small.cube.astype("float32")
    cube[20:, :, :3] = np.nan
    result = rrlbs.unmix(as_array(cube), 3)
    assert np.isfinite(result.endmembers).all()
    assert "8% of the pixels lack a value" in result.warnings


def test_negative_reflectance_is_ordinary():
    mixed = mix(3, 60, 50, traits=["dark"], snr=22)
    assert (mixed.cube < 0).mean() > 0.01
    result = rrlbs.unmix(as_array(mixed.cube), 3)
    assert np.isfinite(result.abundance).all()
    assert errors(mixed, result)[1] < 0.06


@pytest.mark.parametrize(("value", "dtype"), [(-50, "int16"), (-0.01, "float32")])
@pytest.mark.parametrize("constant_bands", [0, 1])
def test_one_negative_value_in_every_band_is_fill(small, expected, value, dtype, constant_bands):
    cube = np.concatenate(
        [filled(small, value, dtype), np.full((constant_bands, 36, 36), 7, dtype)]
    )
    scale = {"scale_factor": 0.3} if dtype == "int16" else {}
    result = rrlbs.unmix(as_array(cube).assign_attrs(scale), 3)
    np.testing.assert_allclose(result.abundance, expected.abundance, atol=2e-3)
    assert result.warnings.count(f"{value} in every band") == 1


def test_a_declared_zero_blanks_fill_and_a_detector_but_not_a_dark_pixel(tmp_path, small):
    cube, blank = filled(small, 0, "uint16"), HOLE.copy()
    cube[:14] = 0  # empty bands do not count against a pixel
    cube[38:, 10:20, :5] = 0
    cube[25:, 30, :20], blank[30, :20] = 0, True
    result = rrlbs.unmix(write_raster(tmp_path / "s.tif", cube, nodata=0), 3)
    same = rrlbs.unmix(as_array(np.where(blank, np.nan, cube)), 3)
    np.testing.assert_array_equal(np.isnan(result.residual), blank)
    np.testing.assert_allclose(result.abundance, same.abundance, atol=1e-4)
    assert "in every band" not in result.warnings


def test_a_regridded_scene_has_the_same_fill_and_holes(tmp_path):
    cube = np.full((10, 2, 4), 100, "int16")
    cube[:, :, 0], cube[:2, :, 1], cube[:5, :, 2] = -50, 0, 0
    path = write_raster(tmp_path / "s.tif", cube, nodata=0)
    with open_scenes([path], Options(), Monitor()) as (scene,):
        block = on_grid(replace(scene.info.grid, height=1), scene).read(Window(0, 0, 4, 1))
    assert block.inside.tolist() == [[False, True, True, True]]
    np.testing.assert_array_equal(block.values[0, 0, 1:], [0, np.nan, 100])
