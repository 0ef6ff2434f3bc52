"""The same scene gives the same result however it was saved."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from scipy.io import netcdf_file

import rrlbs
from support import (
    UTM,
    as_array,
    assert_same_maps,
    contents,
    described,
    read_table,
    run,
    wavelengths,
    write_envi,
    write_header,
    write_raster,
)

NM = wavelengths(40)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


@pytest.fixture(scope="module")
def expected(small):
    return rrlbs.unmix(as_array(small.cube), 3)


def converted(folder, cube, name, **options):
    rasterio.shutil.copy(write_raster(folder / "source.tif", cube), folder / name, **options)
    return folder / name


def netcdf(path, dimensions, **cubes):
    with netcdf_file(path, "w") as file:
        for name, size in zip(dimensions, next(iter(cubes.values())).shape):
            file.createDimension(name, size)
        for name, cube in cubes.items():
            file.createVariable(name, cube.dtype, dimensions[: cube.ndim])[:] = cube
    return path


def netcdf_4(folder, cube, first_axis):
    axis = {
        "NETCDF_DIM_EXTRA": f"{{{first_axis}}}",
        f"NETCDF_DIM_{first_axis}_DEF": f"{{{len(cube)},4}}",
        f"NETCDF_DIM_{first_axis}_VALUES": "{" + ",".join(map(str, range(len(cube)))) + "}",
    }
    source = write_raster(folder / "source.tif", cube, tags=axis)
    options = {"driver": "netCDF", "format": "NC4", "write_bottomup": "NO"}
    rasterio.shutil.copy(source, folder / "s.nc", **options)
    return folder / "s.nc"


SAVED = {
    "pixel": lambda d, c: write_raster(d / "s.tif", c, interleave="pixel"),
    "band": lambda d, c: write_raster(d / "s.tif", c, interleave="band"),
    "tiles": lambda d, c: write_raster(d / "s.tif", c, compress="lzw", **TILES),
    "big-endian BigTIFF": lambda d, c: write_raster(
        d / "s.tif", c, bigtiff="yes", endianness="big"
    ),
    "float64": lambda d, c: write_raster(d / "s.tif", c.astype("float64")),
    "int32": lambda d, c: write_raster(d / "s.tif", c.astype("int32")),
    "offset": lambda d, c: write_raster(
        d / "s.tif", (2 * c + 1000).astype("uint16"), scale=0.5, offset=-500
    ),
    "any script": lambda d, c: write_raster(d / "сцена 場面 #1 & 50%.tif", c),
    "COG": lambda d, c: converted(d, c, "s.tif", driver="COG"),
    "VRT": lambda d, c: converted(d, c, "s.vrt", driver="VRT"),
    "BSQ": lambda d, c: write_envi(d / "s.bsq", c),
    "BIL by header": lambda d, c: write_envi(d / "s", c, "bil", ">").with_suffix(".hdr"),
    "BIP by header": lambda d, c: write_envi(d / "s.img", c, "bip").with_suffix(".hdr"),
    "netCDF": lambda d, c: netcdf(d / "s.nc", ("band", "y", "x"), r=c[:, ::-1]),
    "bands last in netCDF-4": lambda d, c: netcdf_4(d, c.transpose(1, 2, 0), "downtrack"),
    "bands last": lambda d, c: netcdf(
        d / "s.nc", ("downtrack", "crosstrack", "bands"), reflectance=c.transpose(1, 2, 0), lat=c[0]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form(tmp_path, small, expected, form):
    scene = SAVED[form](tmp_path, small.cube)
    before = contents(tmp_path)
    assert_same_maps(rrlbs.unmix(scene, 3), expected)
    assert_same_maps(rrlbs.unmix(scene, 3, block_pixels=25), expected)
    assert contents(tmp_path) == before


def test_a_container_lists_what_to_pass(tmp_path, small, expected):
    cubes = {"reflectance": small.cube[:, ::-1], "uncertainty": small.cube // 9}
    path = netcdf(tmp_path / "s.nc", ("band", "y", "x"), **cubes)
    with pytest.raises(rrlbs.InputError, match="holds several arrays") as refusal:
        rrlbs.unmix(path, 3)
    listed = str(refusal.value).partition("full name: ")[2].split(" or ")[0]
    assert listed.endswith(":reflectance")
    assert_same_maps(rrlbs.unmix(listed, 3), expected)


def test_netcdf_4_is_read_without_chatter_from_hdf5(tmp_path, small):
    done = run(
        "unmix", netcdf_4(tmp_path, small.cube, "z"), "-k", 3, "-o", tmp_path / "out", "--no-report"
    )
    assert done.returncode == 0, done.stderr
    assert "HDF5" not in done.stderr


def with_sidecar(folder, cube, **entries):
    write_header(folder / "s.hdr", **entries)
    return write_raster(folder / "s.tif", cube)


DESCRIBED = {
    "tags": lambda d, c: write_raster(
        d / "s.tif",
        c,
        band_tags=[{"wavelength": n, "fwhm": 9, "wavelength_units": "Nanometers"} for n in NM],
    ),
    "tags with no unit": lambda d, c: write_raster(
        d / "s.tif", c, band_tags=[{"wavelength": n / 1e3, "fwhm": 0.009} for n in NM]
    ),
    "IMAGERY": lambda d, c: write_raster(
        d / "s.tif",
        c,
        band_tags=[
            {"ns": "IMAGERY", "CENTRAL_WAVELENGTH_UM": n / 1e3, "FWHM_UM": 0.009} for n in NM
        ],
    ),
    "ENVI": lambda d, c: write_envi(
        d / "s.bsq", c, wavelength=NM / 1e3, fwhm=[0.009] * 40, wavelength_units="Micrometers"
    ),
    "sidecar": lambda d, c: with_sidecar(
        d, c, wavelength=NM / 1e3, fwhm=[0.009] * 40, wavelength_units="Unknown"
    ),
    "names": lambda d, c: write_raster(
        d / "s.tif", c, names=[f"band 7 ({n} Nanometers)" for n in NM]
    ),
}


@pytest.mark.parametrize("convention", DESCRIBED)
def test_wavelengths_and_widths(tmp_path, small, convention):
    bands = described(DESCRIBED[convention](tmp_path, small.cube)).bands
    np.testing.assert_allclose(bands.wavelengths, NM)
    np.testing.assert_allclose(bands.widths, np.nan if convention == "names" else 9)


@pytest.mark.parametrize(
    "write", [with_sidecar, lambda d, c, **e: write_envi(d / "s.bil", c, "bil", **e)]
)
def test_a_headers_scale_bad_bands_and_ignore_value(tmp_path, small, write):
    entries = {
        "reflectance_scale_factor": 10000.0,
        "data_ignore_value": 15000,
        "bbl": [0.0] + [1.0] * 39,
    }
    info = described(write(tmp_path, small.cube, **entries))
    assert info.bands.scale.tolist() == [1e-4] * 40
    assert np.flatnonzero(info.bands.flagged).tolist() == [0]
    assert info.nodata == ((15000, 15000),)


def test_the_header_of_another_file_is_ignored(tmp_path, small):
    scene = with_sidecar(tmp_path, small.cube, bands=2, wavelength=[400, 500])
    assert np.isnan(described(scene).bands.wavelengths).all()


_TERMS = [1.0] + [0.0] * 19
PLACED = {
    "rotated": {"transform": rasterio.Affine(24, 18, 400_000, 18, -24, 5_800_000)},
    "nowhere": {"crs": None, "transform": None},
    "GCPs": {
        "transform": None,
        "gcps": [
            GroundControlPoint(r, c, 4e5 + 30 * c, 58e5 - 30 * r)
            for r, c in ((0, 0), (0, 36), (36, 0))
        ],
    },
    "RPCs": {
        "crs": None,
        "transform": None,
        "rpcs": RPC(0, 1, 50, 1, _TERMS, _TERMS, 18, 18, 8, 1, _TERMS, _TERMS, 18, 18),
    },
}


@pytest.mark.parametrize("kind", PLACED)
def test_georeferencing_passes_through(tmp_path, small, kind):
    def place(path):
        with rasterio.open(path) as raster:
            points = [(p.row, p.col, p.x, p.y) for p in raster.gcps[0]]
            return raster.crs, raster.transform, points, raster.gcps[1], raster.tags(ns="RPC")

    scene = write_raster(tmp_path / "s.tif", small.cube, **PLACED[kind])
    rrlbs.unmix(scene, 3, output=tmp_path / "out", report=False, dominant=True)
    assert place(scene)[:2] != (UTM["crs"], UTM["transform"])
    for name in ("abundance", "guidance", "residual", "dominant"):
        assert place(tmp_path / f"out/{name}.tif") == place(scene)


@pytest.mark.parametrize(
    ("pattern", "first_nm", "unused"),
    [
        ("enmap/*.tif", "418.24", 6),
        ("hysu/Full.tif", "417.4", 0),
        ("hysu/Large.hdr", "417.4", 0),
        ("emit/*_ex", "381.0055927", 41),
        ("aviris_ng/*.hdr", "376.86", 0),
        ("landsat/*.tiff", "", 0),
    ],
)
def test_files_from_the_field(shared, tmp_path, pattern, first_nm, unused):
    results = rrlbs.unmix(
        sorted((shared / "field").glob(pattern)), 3, output=tmp_path, report=False
    )
    rows = read_table(tmp_path / "bands.csv")
    assert rows[0]["wavelength_nm"] == first_nm
    assert [row["used"] for row in rows].count("0") == unused
    for result in results:
        assert np.isfinite(result.abundance).mean() > 0.95
        if pattern.startswith(("enmap", "hysu", "emit")):
            assert 0.1 < result.endmembers.max() < 1
