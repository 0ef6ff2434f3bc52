"""Products as they are delivered give the right values, in the right place."""

import json
import pickle
import random
import shutil
import sys
import tempfile
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from rasterio.windows import Window

import products
import rrlbs
from products import CLOUD, COLUMNS, CUBE, NM, ROWS
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.scene import windows
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from support import described, run, write_raster

each_product = pytest.mark.parametrize("write", products.WRITERS, ids=lambda write: write.__name__)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("delivered", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    yield tmp_path / "delivered"
    assert not list((tmp_path / "temporary").glob("rrlbs-*"))


def check(source, truth, **options):
    with open_scenes([source], Options(**options), Monitor()) as (scene,):
        info, bands, scene = scene.info, scene.info.bands, pickle.loads(pickle.dumps(scene))
        values, inside = np.zeros(truth.cube.shape), np.zeros(CLOUD.shape, bool)
        for window in windows(info, 20 * 7):
            block = scene.read(window)
            values[(slice(None), *window.toslices())] = block.values
            inside[window.toslices()] = block.inside
    physical = values * bands.scale[:, None, None] + bands.offset[:, None, None]
    np.testing.assert_allclose(physical, truth.cube, atol=2e-5)
    np.testing.assert_allclose(bands.wavelengths, truth.nm)
    off_the_swath = truth.cube[0] == -9999
    np.testing.assert_array_equal(~inside, truth.flagged * (not options) | off_the_swath)
    assert tuple(np.flatnonzero(bands.flagged)) == truth.bad_bands
    assert info.grid.crs.to_epsg() == truth.epsg
    assert (
        info.grid.transform.almost_equals(truth.transform, 1e-6)
        if truth.transform
        else info.grid.gcps
    )


@each_product
def test_as_a_file_a_folder_and_an_archive(folder, write):
    path, truth = write(folder)
    check(path, truth)
    check(folder, truth, keep_flagged=True)
    for kind in ("zip", "gztar"):
        packed = shutil.make_archive(folder.parent / "packed", kind, folder)
        check(packed, truth)
        check(f"/vsi{kind[-3:]}/{packed}/{path.relative_to(folder).as_posix()}", truth)


def test_any_layer_of_sentinel2_is_the_product(folder):
    path, truth = products.sentinel2(folder)
    inner = shutil.make_archive(folder.parent / "order/scene", "zip", folder)
    outer = shutil.make_archive(folder.parent / "order", "tar", folder.parent / "order")
    band = next(folder.rglob("*B05_20m.jp2"))
    for root in (folder, f"/vsizip/{{{inner}}}", f"/vsizip//vsitar/{outer}/scene.zip"):
        check(f"{root}/{band.relative_to(folder).as_posix()}", truth)
        check(f"SENTINEL2_L2A:{root}/{path.relative_to(folder).as_posix()}:20m:EPSG_32633", truth)


@pytest.mark.parametrize(
    ("write", "layer", "fill"),
    [(products.landsat, "*QA_PIXEL*", 1), (products.hls, "*Fmask*", 255)],
)
def test_fill_in_the_quality_layer_is_not_a_flag_to_keep(folder, write, layer, fill):
    write(folder)
    path = write_raster(next(folder.glob(layer)), fill * CLOUD[None])
    for keep in (False, True):
        with open_scenes([path], Options(keep_flagged=keep), Monitor()) as (scene,):
            block = scene.read(Window(0, 0, COLUMNS, ROWS))
        np.testing.assert_array_equal(~block.inside, CLOUD)
        assert not block.flagged.any()


def test_landsat_level_1_says_what_it_is(folder):
    path, _ = products.landsat_level_1(folder)
    assert "top of the atmosphere" in described(path).warnings[0].text
    path.unlink()
    with pytest.raises(rrlbs.InputError, match=r"level 1.*MTL\.txt"):
        described(folder)


@pytest.mark.qgis
@pytest.mark.parametrize("write", products.IN_HDF5, ids=lambda write: write.__name__)
def test_a_qgis_without_h5py_reads_the_same(folder, monkeypatch, write):
    path, truth = write(folder)
    monkeypatch.setitem(sys.modules, "h5py", None)
    check(path, truth)


def test_a_missing_package_stops_only_its_format(folder, monkeypatch, scene):
    path, _ = products.neon(folder)
    for name in ("h5py", "osgeo"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(rrlbs.InputError, match=r"needs the package h5py.* install .*h5py"):
        described(path)
    assert len(described(scene).bands) == 40


def test_the_run_says_what_it_recognised_and_left_out(folder, tmp_path):
    path, _ = products.enmap(folder)
    inner = shutil.make_archive(tmp_path / "order/scene", "zip", folder)
    packed = shutil.make_archive(tmp_path / "order", "tar", tmp_path / "order")
    result = rrlbs.unmix(packed, 3, output=tmp_path / "out")
    assert "16 pixels of ENMAP01" in result.warnings and "--keep-flagged" in result.warnings
    (entry,) = json.loads((tmp_path / "out/run.json").read_text())["inputs"]
    wanted = {"path": packed, "product": "EnMAP L2A", "scale": 1e-4, "flagged_pixels": 16}
    assert wanted.items() <= entry.items() and entry["flags"] == ["cirrus", "cloud shadow"]
    assert "EnMAP L2A; scale 0.0001" in (tmp_path / "out/report.html").read_text()
    for same in (path, inner):
        np.testing.assert_array_equal(rrlbs.unmix(same, 3).abundance, result.abundance)


def test_a_swath_is_placed_across_the_date_line(folder):
    points = described(products.pace(folder)[0]).grid.gcps
    rows, columns, x, y = np.array([(p.row - 0.5, p.col - 0.5, p.x, p.y) for p in points]).T
    np.testing.assert_allclose([x, y], [179 + columns / 10, 50 - rows / 10 + (columns / 40) ** 2])


def test_emit_on_the_sensors_grid(folder):
    with open_scenes([products.emit(folder)[0]], Options(sensor_grid=True), Monitor()) as (scene,):
        block = scene.read(Window(0, 0, ROWS, COLUMNS))
    np.testing.assert_allclose(block.values, CUBE.swapaxes(1, 2), atol=1e-6)
    assert block.flagged.sum() == 16


def test_a_bare_hdf5_array_needs_its_axis(folder):
    path = products.hdf5(folder / "a.h5", {"some group/cube": CUBE.swapaxes(0, 1)})
    with pytest.raises(rrlbs.InputError, match="--band-axis"):
        described(path)
    assert len(described(f'HDF5:"{path}"://some_group/cube', band_axis="middle").bands) == len(NM)


@pytest.mark.parametrize(
    ("options", "left_out"),
    [({"quality_values": "3,8-9"}, (3, 8, 9)), ({"quality_bits": "3"}, (8, 9))],
)
def test_a_quality_raster_by_values_or_bits(folder, options, left_out):
    classes = np.resize(np.arange(10, dtype="uint8"), CLOUD.shape)
    quality = write_raster(folder / "q.tif", classes[None], nodata=3)
    result = rrlbs.unmix(write_raster(folder / "s.tif", CUBE), 3, quality=quality, **options)
    np.testing.assert_array_equal(np.isnan(result.residual), np.isin(classes, left_out))
    with pytest.raises(rrlbs.OptionError, match="Give both"):
        rrlbs.unmix(folder / "s.tif", 3, **options)


@each_product
def test_damaged_products_give_a_scene_or_a_refusal_in_one_line(folder, write):
    path, _ = write(folder)
    rng, whole = random.Random(0), path.read_bytes()
    if path.suffix != ".txt":
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(rrlbs.InputError, match=r"^[^\n]*$"):
            rrlbs.unmix(path, 3)
    for _ in range(60 if path.suffix in (".xml", ".txt") else 0):
        at = rng.randrange(len(whole))
        path.write_bytes(
            whole[:at] + rng.choice([b"", b"-", b"e999", b"<", b"\xff"]) + whole[at + 3 :]
        )
        with suppress(rrlbs.InputError):
            assert np.isfinite(described(path).bands.scale).all()


def entities(folder):
    path, _ = products.enmap(folder)
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    path.write_text(f'<!DOCTYPE a [<!ENTITY e0 "x">{levels}]><a>&e9;</a>')
    return path


def bomb(folder):
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.tif", bytes(80 * 2**20))
    return folder / "a.zip"


def cut_archive(folder):
    (folder / "a.zip").write_bytes(bomb(folder).read_bytes()[:9000])
    return folder / "a.zip"


def endless(folder):
    path = products.hdf5(folder / "a.h5", {})
    with sys.modules["h5py"].File(path, "a") as file:
        file.create_dataset("geophysical_data/rhos", (10**6, 10**6, 99), "f4", chunks=(9, 9, 9))
    return path


def two_products(folder):
    (both := folder / "both").mkdir()
    products.enmap(both), products.desis(both)
    return shutil.make_archive(str(folder / "two"), "zip", both)


ABSURD = {
    "document type": entities,
    "times its size": bomb,
    "cannot be unpacked": cut_archive,
    "The limit is": endless,
    "2 files that could be the scene": two_products,
}


@pytest.mark.parametrize("message", ABSURD)
def test_absurd_files_are_refused_under_a_memory_cap(folder, message):
    resource = pytest.importorskip("resource", reason="Windows has no such cap")

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    done = run("unmix", ABSURD[message](folder), "-k", 3, "-o", folder / "out", preexec_fn=cap)
    assert done.returncode == 1 and message in done.stderr and done.stderr.count("\n") == 1


def test_no_member_is_unpacked_outside_the_temporary_folder(folder):
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("../../s.tif", write_raster(folder / "own.tif", CUBE).read_bytes())
    assert len(described(folder / "a.zip").bands) == len(NM)
    assert not list(folder.parent.rglob("s.tif"))
