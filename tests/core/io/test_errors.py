"""An error or a warning says what kind it is, and which option is at fault."""

import numpy as np
import pytest
from rasterio.control import GroundControlPoint

import products
from rrlbs import RRLbSError
from support import described, write_raster

CUBE = np.random.default_rng(0).random((5, 6, 7)).astype("f4")


def fault(source, **options):
    with pytest.raises(RRLbSError) as caught:
        described(source, **options)
    return caught.value.code, caught.value.parameter


@pytest.mark.parametrize("option", ["mask", "quality", "wavelengths"])
def test_a_bad_file_is_the_fault_of_its_option(tmp_path, option):
    scene, path = write_raster(tmp_path / "scene.tif", CUBE), tmp_path / "given.tif"
    options = {option: str(path)} | ({"quality_values": "1"} if option == "quality" else {})
    assert fault(scene, **options) == ("file-missing", option)
    path.touch()
    assert fault(scene, **options) == ("file-unreadable", option)


def test_options_that_do_not_fit_the_scene(tmp_path):
    scene = write_raster(tmp_path / "scene.tif", CUBE)
    mask = write_raster(tmp_path / "mask.tif", CUBE[:1, :3], transform=None)
    (tmp_path / "nm.txt").write_text("450\n550\n650\n")
    assert fault(scene, mask=str(mask)) == ("grid-mismatch", "mask")
    assert fault(scene, wavelengths=str(tmp_path / "nm.txt")) == ("band-mismatch", "wavelengths")
    assert fault(scene, sensor="modis") == ("band-mismatch", "sensor")


def test_faults_of_the_scene_itself(tmp_path):
    assert fault(tmp_path / "none.tif") == ("file-missing", None)
    assert fault(CUBE) == ("ambiguous-input", "band_axis")
    assert fault(np.ones((5000, 2, 2)), band_axis="first") == ("too-large", None)


def test_a_swath_product_warns_of_control_points_and_a_plain_raster_does_not(tmp_path):
    corners = [GroundControlPoint(r, c, 30.0 * c, -30.0 * r) for r in (0, 6) for c in (0, 7)]
    raster = described(write_raster(tmp_path / "scene.tif", CUBE, transform=None, gcps=corners))
    assert raster.grid.gcps
    assert not raster.warnings
    assert "swath" in [notice.code for notice in described(products.pace(tmp_path)[0]).warnings]
