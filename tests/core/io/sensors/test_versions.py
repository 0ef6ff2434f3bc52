"""Other versions of the products, and subsets that lack a part."""

import sys

import numpy as np
import pytest
import xarray as xr
from rasterio import Affine
from rasterio.windows import Window

import products
from products import BANDS, CLOUD, COLUMNS, CUBE, NM, ROWS, SHADOW, hdf5
from rrlbs.core.io.open import open_scenes
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from support import described, write_raster

DEGREES = Affine(5e-4, 0, 13, 0, -5e-4, 52)
NEON = "SITE/Reflectance/"


def whole(path, **options):
    with open_scenes([path], Options(**options), Monitor()) as (scene,):
        return scene.info, scene.read(Window(0, 0, scene.info.grid.width, scene.info.grid.height))


def edited(path, changes):
    """Replace arrays, or remove those that are None. A function gets the old values."""
    with sys.modules["h5py"].File(path, "a") as file:
        for name, values in changes.items():
            attrs = dict(file[name].attrs) if name in file else {}
            new = values(file[name][()]) if callable(values) else values
            file.pop(name, None)
            if new is not None:
                file[name] = new
                file[name].attrs.update({k: v for k, v in attrs.items() if k != "DIMENSION_LIST"})
    return path


def test_the_newest_emit_mask_replaces_the_threshold_by_spectf(tmp_path):
    path, _ = products.emit(tmp_path)
    names = [
        b"Cloud Flag",
        b"Dilated Cloud Flag",
        b"SpecTf-Cloud Probability",
        b"SpecTf-Cloud Flag",
    ]
    mask = np.dstack([CLOUD.T, CLOUD.T, CLOUD.T, SHADOW.T]).astype("f4")
    arrays = {"mask": mask, "sensor_band_parameters/mask_bands": np.array(names)}
    hdf5(tmp_path / "EMIT_L2A_MASK_003_20230601T190512.nc", arrays)
    np.testing.assert_array_equal(whole(path)[1].flagged, SHADOW)


@pytest.mark.parametrize(
    ("level", "axes", "flagged"),
    [("3", ("bands", "lat", "lon"), 0 * CLOUD), ("2A", ("lat", "lon", "bands"), CLOUD | SHADOW)],
)
def test_gridded_emit_is_not_looked_up_again(tmp_path, level, axes, flagged):
    swath, _ = products.emit(tmp_path)
    rows, columns = np.indices((ROWS, COLUMNS)) + 1
    table, attrs = {"location/glt_x": rows, "location/glt_y": columns}, DEGREES.to_gdal()
    with sys.modules["h5py"].File(str(swath).replace("RFL", "MASK"), "a") as mask:
        mask.update(table)
        mask.attrs["geotransform"] = attrs
    arrays = {"reflectance": np.moveaxis(CUBE[:, ::-1], 0, axes.index("bands")), **table}
    arrays |= {"lat": 52 - 5e-4 * (rows[::-1, 0] - 0.5), "lon": 13 + 5e-4 * (columns[0] - 0.5)}
    arrays["sensor_band_parameters/wavelengths"] = NM
    path = tmp_path / f"EMIT_L{level}_RFL_002_20230601T190512.nc"
    info, block = whole(hdf5(path, arrays, {"/": {"geotransform": attrs}}, {"reflectance": axes}))
    assert info.grid.transform.almost_equals(DEGREES, 1e-8) and not info.warnings
    np.testing.assert_array_equal(block.values, CUBE)
    np.testing.assert_array_equal(block.flagged, flagged)


def test_a_crop_of_emit_uses_neither_the_granules_table_nor_its_mask(tmp_path):
    path = edited(products.emit(tmp_path)[0], {"reflectance": lambda cube: cube[5:15, 3:]})
    info, block = whole(path)
    assert (
        not info.grid.is_placed and not info.grid.crs and "cloud was not" in info.warnings[0].text
    )
    np.testing.assert_allclose(block.values, CUBE.swapaxes(1, 2)[:, 5:15, 3:], atol=1e-6)


def test_what_has_no_place_claims_no_crs(tmp_path):
    swath = xr.DataArray(CUBE, dims=("band", "downtrack", "crosstrack"), attrs={"crs": "EPSG:4326"})
    counted = swath.assign_coords(downtrack=40 + np.arange(ROWS), crosstrack=np.arange(COLUMNS))
    for source in (swath, counted, write_raster(tmp_path / "s.tif", CUBE, transform=None)):
        grid = described(source).grid
        assert not grid.is_placed and not grid.crs


@pytest.mark.parametrize("ending", ["30", "rotation=30.0"])
def test_a_neon_line_is_rotated_as_gdal_rotates_envi(tmp_path, ending):
    place = f"UTM, 1, 1, 500, 900, 2, 2, 33, South, WGS-84, units=Meters, {ending}"
    changes = {"Map_Info": place, "EPSG Code": None}
    changes = {f"{NEON}Metadata/Coordinate_System/{k}": v for k, v in changes.items()}
    grid = described(edited(products.neon(tmp_path)[0], changes)).grid
    assert grid.transform.almost_equals(Affine(3**0.5, 1, 500, 1, -(3**0.5), 900))
    assert grid.crs.to_epsg() == 32733


def test_a_neon_subset_of_reflectance_with_snow_and_no_widths_or_place(tmp_path):
    changes = {"Metadata/Spectral_Data/FWHM": None, "Metadata/Coordinate_System": None}
    changes["Reflectance_Data"] = CUBE.transpose(1, 2, 0)
    path = edited(products.neon(tmp_path)[0], {NEON + k: v for k, v in changes.items()})
    with sys.modules["h5py"].File(path, "a") as file:
        classes = file[f"{NEON}Metadata/Ancillary_Imagery/Haze_Cloud_Water_Map"]
        classes.attrs["Class_Names"] = "land,snow/ice (ice cloud),cloud (land)"
    info, block = whole(path)
    assert np.isnan(info.bands.widths).all() and set(info.bands.scale) == {1} and not info.grid.crs
    np.testing.assert_array_equal(block.flagged, CLOUD)


def test_prisma_with_one_detector(tmp_path):
    changes = {"HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube": None}
    info = described(edited(products.prisma(tmp_path)[0], changes))
    np.testing.assert_allclose(info.bands.wavelengths, NM[12:])


def test_pace_has_the_widths_of_its_filters(tmp_path):
    centres = np.r_[np.linspace(400, 895, BANDS - 5), 1038, 1249, 1618, 2131, 2258]
    path = edited(products.pace(tmp_path)[0], {"sensor_band_parameters/wavelength_3d": centres})
    assert described(path).bands.widths[-6:].tolist() == [5, 75, 30, 75, 50, 75]


def test_flagged_fill_is_left_out_even_if_cloud_is_kept(tmp_path):
    changes = {"HDFEOS/GRIDS/HYP/Data Fields/nodata_pixels": SHADOW}
    tanager = edited(products.tanager(tmp_path)[0], changes)
    attrs = {"qa": {"flag_masks": [1, 2], "flag_meanings": "no_data cloud"}}
    arrays, dims = {"v": CUBE, "qa": SHADOW + 2 * CLOUD}, {"v": ("band", "y", "x"), "qa": "yx"}
    arrays |= {"y": -30.0 * np.arange(ROWS), "x": 30.0 * np.arange(COLUMNS)}
    for path in (tanager, hdf5(tmp_path / "any.nc", arrays, attrs, dims)):
        np.testing.assert_array_equal(~whole(path, keep_flagged=True)[1].inside, SHADOW)


@pytest.mark.parametrize(("cube", "scale"), [(CUBE, 1), (products.stored("int16"), 1e-4)])
def test_a_scale_factor_of_10000_never_multiplies(cube, scale):
    info = described(xr.DataArray(cube, dims=("band", "y", "x"), attrs={"scale_factor": 1e4}))
    assert set(info.bands.scale) == {scale} and "10000" in info.warnings[0].text


def test_bands_keep_their_names(tmp_path):
    names = ("B02", "B03", "B8A")
    array = xr.DataArray(CUBE[:3], dims=("band", "y", "x"))
    labelled = array.assign_coords(band=list(names))
    arrays, dims = {"v": CUBE[:3], "band_name": np.array(names, "S")}, {"v": ("band", "y", "x")}
    for source in (
        labelled,
        labelled.to_dataset("band"),
        array.assign_attrs(long_name=names),
        hdf5(tmp_path / "cube.nc", arrays, dims=dims),
        hdf5(tmp_path / "layers.nc", dict(zip(names, CUBE))),
    ):
        assert described(source).bands.names == names
