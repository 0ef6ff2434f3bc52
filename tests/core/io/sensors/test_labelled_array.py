"""xarray objects as their loaders hand them over."""

import numpy as np
import pytest
import xarray as xr
from rasterio import Affine

import rrlbs
from products import COLUMNS, CUBE, NM, ROWS
from support import UTM, described

GRID, TURNED = UTM["transform"], Affine(24, 18, 400_000, 18, -24, 5_800_000)


def array(within=0.5, cube=CUBE, **attrs):
    y, x = 5_800_000 - 30 * (np.arange(ROWS) + within), 400_000 + 30 * (np.arange(COLUMNS) + within)
    return xr.DataArray(
        cube, {"y": y, "x": x, "wavelength": ("band", NM)}, ("band", "y", "x"), attrs=attrs
    )


def mapped(transform):
    return xr.Variable(
        (), 0, {"crs_wkt": "EPSG:32633", "GeoTransform": " ".join(map(str, transform.to_gdal()))}
    )


def turned(how):
    rows, columns = np.indices((ROWS, COLUMNS)) + 0.5
    x, y = 400_000 + 24 * columns + 18 * rows, 5_800_000 + 18 * columns - 24 * rows
    places = (
        {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
        if how == "rioxarray"
        else {"x": columns[0], "y": rows[:, 0]}
    )
    return array().drop_vars(["x", "y"]).assign_coords(spatial_ref=mapped(TURNED), **places)


STAC = {"crs": "epsg:32633", "transform": GRID}
WINDOW, TURNED_WINDOW = (
    Affine(30, 0, 400_090, 0, -30, 5_799_940),
    Affine(24, 18, 400_108, 18, -24, 5_800_006),
)
PLACES = {
    "corners": (lambda: array(0, **STAC), GRID),
    "a window of corners": (lambda: array(0, **STAC)[:, 2:, 3:], WINDOW),
    "a window of centres": (lambda: array(**STAC)[:, 2:, 3:], WINDOW),
    "one row": (lambda: array(0, **STAC)[:, 2:3, 3:], WINDOW),
    "south first": (lambda: array(0, **STAC)[:, ::-1], Affine(30, 0, 400_000, 0, 30, 5_799_460)),
    "coarsened": (
        lambda: array().coarsen(x=2, y=2).mean().assign_coords(spatial_ref=mapped(GRID)),
        Affine(60, 0, 400_000, 0, -60, 5_800_000),
    ),
    "one date, turned round": (
        lambda: array(**STAC).expand_dims("time").transpose("x", "time", "band", "y"),
        GRID,
    ),
    "a rotated window by rioxarray": (lambda: turned("rioxarray")[:, 2:, 3:], TURNED_WINDOW),
    "a rotated window by odc": (lambda: turned("odc")[:, 2:, 3:], TURNED_WINDOW),
    "a Dataset with a cube": (lambda: array().to_dataset(name="r").assign(crs=mapped(GRID)), GRID),
}


@pytest.mark.parametrize("form", PLACES)
def test_the_place(form):
    make, transform = PLACES[form]
    info = described(make())
    assert info.grid.transform.almost_equals(transform, 1e-5) and info.grid.crs.to_epsg() == 32633
    np.testing.assert_allclose(info.bands.wavelengths, NM)


def test_uneven_coordinates_are_not_taken_for_a_grid():
    grid = described(array(crs="EPSG:32633").isel(x=[0, 1, 2, 9, 20])).grid
    assert grid.transform is None and {p.x for p in grid.gcps if p.col == 3.5} == {400_285}


def test_a_dataset_of_bands_with_a_scale_for_each():
    scales = np.resize([1e-4, 2e-5], len(NM))
    bands = {
        f"B{n}": (
            ("time", "y", "x"),
            (CUBE[[n]] / scale).round().astype("int32"),
            {"scale_factor": scale, "wavelength": nm},
        )
        for n, (scale, nm) in enumerate(zip(scales, NM))
    }
    result = rrlbs.unmix(xr.Dataset(bands | {"SCL": (("time", "y", "x"), CUBE[:1])}), 3)
    np.testing.assert_allclose(result.endmembers, rrlbs.unmix(array(), 3).endmembers, atol=1e-4)
    np.testing.assert_allclose(result.wavelength_nm, NM)


@pytest.mark.parametrize(("factor", "scale"), [(1, 1), (1e4, 1e-4), (10_000.5, 1e-4)])
def test_a_scale_is_applied_once(factor, scale):
    cube = (CUBE * factor).round(0 if factor == 1e4 else 6)
    assert set(described(array(cube=cube, scale_factor=1e-4)).bands.scale) == {scale}


def test_what_is_ambiguous_is_refused():
    for source, message in (
        (array(cube=CUBE * 50, scale_factor=1e-4), "may have been applied already"),
        (array(scales=np.arange(1.0, 99)), "98 values in scales for 30 bands"),
        (array().expand_dims(time=2), "select one date"),
        (xr.Dataset({"a": array(), "b": array()}), "Select the cube"),
    ):
        with pytest.raises(rrlbs.InputError, match=message):
            described(source)
