"""Headers that are valid but less common, and what a user supplies in their place."""

import numpy as np
import pytest

import rrlbs
from products import CUBE, NM, stored
from support import described, write_envi, write_features, write_raster

NUMBERS = stored("int16")


@pytest.mark.parametrize(
    ("unit", "listed", "widths", "wanted"),
    [
        ("Wavenumber", 1e7 / NM, 9e7 / NM**2, NM),
        ("Angstroms", 10 * NM, 0 * NM + 90, NM),
        ("Millimeters", NM / 1e6, 0 * NM + 9e-6, NM),
        ("Index", NM, 0 * NM + 9, NM * np.nan),
        ("Unknown", 1.0 + np.arange(len(NM)), 0 * NM + 1, NM * np.nan),
    ],
)
def test_units(tmp_path, unit, listed, widths, wanted):
    path = write_envi(
        tmp_path / "s.img", NUMBERS, wavelength_units=unit, wavelength=listed, fwhm=widths
    )
    bands = described(path).bands
    np.testing.assert_allclose([bands.wavelengths, bands.widths], [wanted, 0 * wanted + 9])


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932"])
def test_a_legacy_code_page(tmp_path, encoding):
    path, micro = tmp_path / "s.hdr", "μ" if encoding == "cp932" else "µ"
    names = [f"{micro} {n}" for n in range(len(NM))]
    write_envi(
        tmp_path / "s.img",
        NUMBERS,
        wavelength_units=micro + "m",
        wavelength=NM / 1e3,
        band_names=names,
    )
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    np.testing.assert_allclose(described(path).bands.wavelengths, NM)


def test_reflectance_gains_come_before_those_for_radiance(tmp_path):
    entries = {"data_gain_values": 0 * NM + 0.01, "data_reflectance_gain_values": NM / 1e7}
    path = write_envi(
        tmp_path / "s.img", NUMBERS, data_reflectance_offset_values=0 * NM - 0.1, **entries
    )
    bands = described(path).bands
    np.testing.assert_allclose([bands.scale, bands.offset], [NM / 1e7, 0 * NM - 0.1])


@pytest.mark.parametrize("copy", [CUBE.astype("f4"), NUMBERS // 2], ids=["floats", "the same type"])
def test_another_files_header_gives_its_wavelengths_but_not_its_scale(tmp_path, copy):
    write_envi(
        tmp_path / "s.bsq",
        NUMBERS,
        wavelength=NM,
        reflectance_scale_factor=1e4,
        data_ignore_value=7,
    )
    info = described(write_raster(tmp_path / "s.tif", copy))
    assert (
        set(info.bands.scale) == {1} and not info.nodata and "another file" in info.warnings[0].text
    )
    np.testing.assert_allclose(info.bands.wavelengths, NM)


@pytest.mark.parametrize("end", ["min", "max"])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "uint32"])
def test_undeclared_fill_at_a_types_extreme(tmp_path, dtype, end):
    cube = stored(dtype, 0.005)
    cube[:, :4] = getattr(np.iinfo(dtype), end)
    result = rrlbs.unmix(write_raster(tmp_path / "s.tif", cube), 3)
    assert np.isnan(result.residual).all("x").values.tolist() == [True] * 4 + [False] * 14


LISTS = {
    "centres": ("\n".join(map(str, NM)), np.nan),
    "decimal commas": (
        "µm\n" + "\n".join(f"{nm / 1e3:.4f}".replace(".", ",") for nm in NM),
        np.nan,
    ),
    "one line": (", ".join(map(str, NM)), np.nan),
    "numbered": ("\n".join(f"{n} {nm / 1e3} 0.009" for n, nm in enumerate(NM)), 9),
    "labelled": ("name;FWHM;Centre (nm)\n" + "\n".join(f"B;9;{nm}" for nm in NM), 9),
    "a header": ("ENVI\nwavelength = {" + ",".join(map(str, NM)) + "}", np.nan),
}


@pytest.mark.parametrize("form", LISTS)
def test_wavelengths_from_a_file(tmp_path, form):
    (tmp_path / "bands.txt").write_text(LISTS[form][0], "utf-8")
    bands = described(
        write_raster(tmp_path / "s.tif", CUBE), wavelengths=tmp_path / "bands.txt"
    ).bands
    np.testing.assert_allclose([bands.wavelengths, bands.widths], [NM, 0 * NM + LISTS[form][1]])
    with pytest.raises(rrlbs.InputError, match="30 wavelengths, but s has 9 bands"):
        described(write_raster(tmp_path / "s.tif", CUBE[:9]), wavelengths=tmp_path / "bands.txt")


@pytest.mark.parametrize("name", ["area.shp", "area.gpkg"])
def test_a_mask_in_another_vector_format(tmp_path, name):
    ring = [
        (400_060, 15_799_970),
        (400_300, 15_799_970),
        (400_300, 15_799_700),
        (400_060, 15_799_700),
    ]
    shape = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    source = write_features(tmp_path / "area.json", [(shape, {"id": 1})], "EPSG:32733")
    try:
        from osgeo import gdal
    except ImportError:
        from pyogrio import raw

        meta, _, shapes, columns = raw.read(source)
        raw.write(
            tmp_path / name,
            shapes,
            columns,
            meta["fields"],
            crs=meta["crs"],
            geometry_type="Polygon",
        )
    else:
        gdal.VectorTranslate(str(tmp_path / name), str(source))
    result = rrlbs.unmix(write_raster(tmp_path / "s.tif", CUBE), 2, mask=tmp_path / name)
    assert np.argwhere(np.isfinite(result.residual.values))[[0, -1]].tolist() == [[1, 2], [9, 9]]
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:60])
    with pytest.raises(rrlbs.InputError, match="vector layer"):
        described(tmp_path / "s.tif", mask=tmp_path / name)


def test_a_row_of_units_is_used_and_a_damaged_centre_is_not_passed_over(tmp_path):
    scene, table = write_raster(tmp_path / "s.tif", CUBE), tmp_path / "bands.csv"
    rows = [f"{nm * 10},90" for nm in NM]
    table.write_text("\n".join(["wavelength,fwhm", "Å,Å", *rows]), encoding="utf-8")
    bands = described(scene, wavelengths=table).bands
    np.testing.assert_allclose([bands.wavelengths, bands.widths], [NM, 0 * NM + 9])
    table.write_text("\n".join(["wavelength,fwhm", "about 400,9", *rows[1:]]))
    with pytest.raises(rrlbs.InputError, match="line 2"):
        described(scene, wavelengths=table)
