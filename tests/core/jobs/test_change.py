"""Tiles and dates, with known overlap, light and change."""

import json
import shutil

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio import warp
from rasterio.windows import Window

import rrlbs
from rrlbs.core.io.grid import Grid
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.regrid import on_grid
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from rrlbs.core.result.inspection import inspect
from support import UTM, as_array, mix, read_raster, read_table, run, wavelengths, write_raster

BANDS, SIDE, NAMES = 30, 48, ["a", "b", "c"]
TAGS = [{"wavelength": nm} for nm in wavelengths(BANDS)]
GAIN = np.linspace(0.7, 1.1, BANDS)[:, None, None]
HAZE = 0.08 * np.exp(-np.arange(BANDS) / 8)[:, None, None]


def place(top=0, left=0, size=30):
    return rasterio.Affine(size, 0, 400_000 + 30 * left, 0, -size, 5_800_000 - 30 * top)


def write(path, cube, **profile):
    path.parent.mkdir(exist_ok=True)
    return write_raster(path, cube.astype("f4"), band_tags=TAGS, **profile)


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    """A scene and its model. Later, in other light, its left third has become the last class."""
    land, folder = mix(3, BANDS, SIDE, seed=4), tmp_path_factory.mktemp("land")
    land.first, land.model = write(folder / "first.tif", land.cube), folder / "model"
    spectra = xr.DataArray(land.endmembers, {"band": range(BANDS), "endmember": NAMES})
    land.mapped = rrlbs.abundance(
        land.first, spectra, output=land.model, report=False
    ).abundance.values
    land.after = land.abundance.copy()
    land.after[:, :, :16] = np.reshape([0, 0, 1], (3, 1, 1))
    noise = np.random.default_rng(0).normal(0, 0.008, land.cube.shape)
    land.later = (np.tensordot(land.endmembers, land.after, 1) + noise) * GAIN + HAZE
    return land


def tiles_of(land, folder, rows):
    return [
        write(folder / f"{top}.tif", land.cube[:, top:end], transform=place(top))
        for top, end in rows
    ]


def test_a_folder_of_tiles_gives_mosaics_and_counts_shared_ground_once(land, tmp_path):
    tiles_of(land, tmp_path / "tiles", [(0, 20), (14, 36), (30, 48)])
    write_raster(tmp_path / "tiles/mask.tif", np.ones((1, 4, 4), "u1"))
    done = run(
        "apply", tmp_path / "tiles", "--model", land.model, "--dominant", "-o", tmp_path / "a"
    )
    assert (done.returncode, done.stderr) == (0, "")
    out = shutil.move(tmp_path / "a", tmp_path / "moved")
    with rasterio.open(out / "abundance.vrt") as mosaic:
        assert (mosaic.transform, mosaic.descriptions) == (place(), tuple(NAMES))
        np.testing.assert_allclose(mosaic.read(), land.mapped, atol=1e-5)
    assert (read_raster(out / "dominant.vrt")[0] == land.mapped.argmax(axis=0) + 1).all()
    true = land.mapped.sum(axis=(1, 2))
    np.testing.assert_allclose(
        [float(r["pixels"]) for r in read_table(out / "areas.csv")], true, 1e-5
    )
    with inspect(out, [], Monitor()) as opened:
        np.testing.assert_allclose([area.pixels for area in opened.areas], true, 1e-5)
    rrlbs.merge(out, "x,x,y", tmp_path / "merged", report=False)
    assert float(read_table(tmp_path / "merged/areas.csv")[1]["pixels"]) == pytest.approx(
        true[2], 1e-5
    )


def test_strips_whose_outlines_overlap_are_tiles_if_their_data_do_not(land, tmp_path):
    upper = np.triu(np.ones((SIDE, SIDE), bool))
    strips = [
        write(tmp_path / f"{n}.tif", np.where(m, land.cube, np.nan))
        for n, m in enumerate((upper, upper.T))
    ]
    rrlbs.apply(strips, land.model, output=tmp_path / "out")
    assert sum(float(r["pixels"]) for r in read_table(tmp_path / "out/areas.csv")) == pytest.approx(
        SIDE**2
    )
    assert np.isfinite(read_raster(tmp_path / "out/abundance.vrt")).all()


def test_tiles_on_different_grids_share_their_ground_too(land, tmp_path):
    fine = land.cube[:, 20:].repeat(2, 1).repeat(2, 2)
    tiles = [
        *tiles_of(land, tmp_path, [(0, 26)]),
        write(tmp_path / "fine.tif", fine, transform=place(20, 0, 15)),
    ]
    rrlbs.apply(tiles, land.model, output=tmp_path / "out", report=False)
    assert sum(
        float(r["area_m2"]) for r in read_table(tmp_path / "out/areas.csv")
    ) == pytest.approx(900 * SIDE**2)
    assert not list((tmp_path / "out").glob("*.vrt"))


def test_dates_are_never_added_up(land, tmp_path):
    dates = [land.first, write(tmp_path / "later.tif", land.cube[:, 5:], transform=place(5))]
    with pytest.warns(rrlbs.RRLbSWarning, match="taken for dates.*run change"):
        rrlbs.unmix(dates, 3, output=tmp_path / "out")
    rows = read_table(tmp_path / "out/areas.csv")
    totals = [sum(float(r["pixels"]) for r in rows if r["date"] == date) for date in "12"]
    assert totals == pytest.approx([SIDE**2, 43 * SIDE]) and not list(
        (tmp_path / "out").glob("*.vrt")
    )
    assert rrlbs.plots(tmp_path / "out/later", 43 * SIDE).attributes[0]["weight"] == pytest.approx(
        1
    )


def test_change_survives_and_light_does_not(land, tmp_path):
    later, out = write(tmp_path / "later.tif", land.later), tmp_path / "out"
    done = run("change", land.first, later, "--model", land.model, "--output", out)
    assert (done.returncode, done.stderr) == (0, "")
    true = land.after - land.abundance
    change, changed = (
        read_raster(out / "later/change.tif"),
        read_raster(out / "later/changed.tif")[0],
    )
    assert np.abs(change - true).mean() < 0.025
    assert changed[true[2] > 0.3].mean() > 0.98 and changed[:, 16:].mean() < 0.02
    assert not (out / "first/change.tif").exists()
    entry = json.loads((out / "run.json").read_text())["inputs"][1]
    assert np.median(np.abs(entry["adjustment"]["gain"] * GAIN.ravel() - 1)) < 0.03
    assert [(r["date"], r["name"]) for r in read_table(out / "areas.csv")] == [
        (d, n) for d in "12" for n in NAMES
    ]
    for row, net in zip(read_table(out / "changes.csv"), true.mean(axis=(1, 2))):
        assert float(row["net_percent"]) == pytest.approx(100 * net, abs=1)
        assert float(row["net_m2"]) == pytest.approx(900 * float(row["net_pixels"]))
    moved = {(r["from"], r["to"]): float(r["percent"]) for r in read_table(out / "transitions.csv")}
    assert moved["a", "c"] == pytest.approx(-100 * true[0].mean(), abs=1) and moved["c", "a"] < 0.2
    assert "What became what" in (out / "report.html").read_text("utf-8")
    with inspect(out, [], Monitor()) as opened:
        series = opened.through_dates(400_015, 5_799_985, None)
        np.testing.assert_allclose(series[1] - series[0], change[:, 0, 0], atol=1e-6)

    with pytest.warns(rrlbs.RRLbSWarning):
        raw = rrlbs.change([land.first, later], land.model, no_adjustment=True)
        np.testing.assert_allclose(
            raw.abundance[1], rrlbs.apply(later, land.model).abundance, atol=1e-5
        )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_time_axis_in_any_order(land, lazy):
    days = np.array(["2024-06-01", "2021-05-20"], "datetime64[ns]")
    cube = xr.concat([as_array(land.later), as_array(land.cube)], "time").assign_coords(time=days)
    if lazy:
        pytest.importorskip("dask")
        cube = cube.chunk({"y": 20})
    with pytest.warns(rrlbs.RRLbSWarning, match="put in order of date"):
        result = rrlbs.change(cube, land.model, wavelengths=wavelengths(BANDS))
    assert (result.time.values == days[::-1]).all() and (result.change.chunks is not None) == lazy
    assert result.changed.dims == ("time", "y", "x") and result.changed[0].isnull().all()
    assert abs(result.change[1].values - (land.after - land.abundance)).mean() < 0.025


def test_dates_come_from_names_and_metadata(land, tmp_path):
    dates = [
        write(tmp_path / "S2_20230704T101010.tif", land.later),
        write(tmp_path / "plain.tif", land.cube, tags={"ACQUISITION_DATE": "2019-02-03"}),
    ]
    rrlbs.change(dates[::-1], land.model, output=tmp_path / "out")
    assert [r["date"] for r in read_table(tmp_path / "out/areas.csv")][::3] == [
        "2019-02-03",
        "2023-07-04",
    ]


@pytest.mark.parametrize("date", [0, 1])
@pytest.mark.parametrize("flagged", [False, True])
def test_cloud_on_either_date_is_no_data(land, tmp_path, date, flagged):
    cubes = [land.cube.copy(), land.later.copy()]
    cubes[date][:, 30:40, 30:] = np.nan if flagged else 1.2
    dates = [write(tmp_path / f"{n}.tif", cube) for n, cube in enumerate(cubes)]
    with pytest.warns(rrlbs.RRLbSWarning, match="cloud"):
        result = rrlbs.change(dates, land.model, output=tmp_path / "out", report=False)
    cloud = np.zeros((SIDE, SIDE), bool)
    cloud[30:40, 30:] = True
    assert (result.changed[1].isnull() == cloud).all() and (
        result.change[1, 0].isnull() == cloud
    ).all()
    assert result.changed[1, :, 16:].mean() < 0.02


def test_too_little_unchanged_is_said(land):
    shuffled = np.random.default_rng(0).permutation(land.later.reshape(BANDS, -1), axis=1)
    with pytest.warns(rrlbs.RRLbSWarning, match="Too little of scene looks unchanged"):
        rrlbs.change(
            [
                land.first,
                as_array(shuffled.reshape(-1, SIDE, SIDE)).assign_coords(
                    x=400_015 + 30 * np.arange(SIDE), y=5_799_985 - 30 * np.arange(SIDE)
                ),
            ],
            land.model,
        )


def test_a_date_in_another_crs_and_units_is_put_on_the_first_grid(land, tmp_path):
    warped, degrees = warp.reproject(
        10_000 * land.later,
        src_transform=place(),
        src_crs=UTM["crs"],
        dst_crs="EPSG:4326",
        dst_resolution=8e-5,
        dst_nodata=-9999,
    )
    later = write(tmp_path / "later.tif", warped, crs="EPSG:4326", transform=degrees, nodata=-9999)
    with pytest.warns(rrlbs.RRLbSWarning, match="resampled to the grid of first"):
        result = rrlbs.change([land.first, later], land.model)
    errors = np.abs(result.change[1].values - (land.after - land.abundance))
    assert np.isfinite(errors[:, 1:-1, 1:-1]).all() and np.nanmean(errors) < 0.03


@pytest.mark.parametrize(("size", "shift"), [(30, 3), (30, 0.25), (90, 0), (60, 1)])
def test_regridding_is_the_mean_by_area_in_any_blocks(land, monkeypatch, size, shift):
    grid = Grid(12, 10, place(shift, shift, size), rasterio.crs.CRS.from_string(UTM["crs"]))
    start, step = int(4 * shift), 4 * size // 30
    fine = land.cube.repeat(4, 1).repeat(4, 2)[
        :, start : start + 12 * step, start : start + 10 * step
    ]
    wanted = fine.reshape(BANDS, 12, step, 10, step).mean(axis=(2, 4))
    with open_scenes([land.first], Options(), Monitor()) as (scene,):
        for most in (10**7, 2000):
            monkeypatch.setattr("rrlbs.core.io.regrid.BLOCK_VALUES", most)
            np.testing.assert_allclose(
                on_grid(grid, scene).read(Window(0, 0, 10, 12)).values, wanted, 1e-5, 1e-6
            )


def test_refusals(land, tmp_path):
    far, out = write(tmp_path / "far.tif", land.cube, transform=place(500)), tmp_path / "out"
    for dates, message in [
        ([land.first], "at least two dates"),
        ([land.first, far], "does not overlap the first date"),
        ([land.first, as_array(land.cube[:, 1:])], "one of the two is not on a map"),
    ]:
        with pytest.raises(rrlbs.RRLbSError, match=message):
            rrlbs.change(dates, land.model, output=out)
        assert not out.exists()


def test_years_in_folders_order_the_dates(land, tmp_path):
    dates = [
        write(tmp_path / "2023/scene.tif", land.later),
        write(tmp_path / "2021/scene.tif", land.cube),
    ]
    with pytest.warns(rrlbs.RRLbSWarning, match="put in order of date"):
        result = rrlbs.change(dates, land.model, output=tmp_path / "out")
    assert result.time.dt.year.values.tolist() == [2021, 2023] and result.change[1, 2].mean() > 0.1
    assert result.scene.values.tolist() == ["scene", "scene-2"]
