"""One spectrum, as each instrument and archive writes it."""

import json
import random
import sqlite3
import struct
import zipfile
from contextlib import closing, suppress

import numpy as np
import pytest

import rrlbs
from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.result.tables import write_envi_library
from support import as_array, mix, noting, require, wavelengths, write_spectra

NM, VALUES, WHITE = (
    np.array([400.0, 500, 600, 700]),
    np.array([0.125, 0.25, 0.5, 0.375]),
    np.array([8.0, 16, 32, 4]),
)


def lines(*columns, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in zip(*columns))


def written(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def asd(folder, taken=-1):
    header = bytearray(b"as8".ljust(484, b"\0"))
    struct.pack_into("<2f", header, 191, 400, 100)
    header[199], header[204] = 2, 4
    between = struct.pack("<h2dH", taken, 0, 0, 2) + b"ok"
    return written(
        folder / "oak.asd", bytes(header) + (VALUES * WHITE).tobytes() + between + WHITE.tobytes()
    )


def usgs(folder):
    written(folder / "splib07a_Wavelengths_BECK.txt", " splib07a Record=1: W\n" + lines(NM / 500))
    written(folder / "splib07a_Wavelengths_ASD.txt", " splib07a Record=2: W\n" + lines(NM / 1e3))
    return written(
        folder / "ChapterV_Vegetation/splib07a_oak.txt",
        " splib07a Record=3: oak   ASDFRa AREF\n" + lines(VALUES),
    )


PROFILE = {"x": (NM / 1e3).tolist(), "xUnit": "μm", "y": VALUES.tolist()}


def geopackage(folder):
    with closing(sqlite3.connect(folder / "l.gpkg")) as database, database:
        database.execute(
            "CREATE TABLE gpkg_contents AS SELECT 'a' table_name, 'features' data_type"
        )
        database.execute("CREATE TABLE a (fid, name, profiles, class)")
        database.execute(
            "INSERT INTO a VALUES (1, 'oak', ?, 'tree')", [json.dumps(PROFILE).encode()]
        )
    return folder / "l.gpkg"


def workbook(folder):
    try:
        import openpyxl
    except ImportError:
        require(False, "openpyxl is missing")
    book = openpyxl.Workbook()
    book.active.append(["Measured in May"])
    sheet = book.create_sheet("spectra")
    for row in (["name", "class", *NM], ["oak", "tree", *VALUES]):
        sheet.append(row)
    book.save(folder / "l.xlsx")
    return folder / "l.xlsx"


def esl(folder):
    write_envi_library(folder / "l.esl", folder / "l.hdr", ["oak"], VALUES[:, None], NM, NM / 50)
    return folder / "l.esl"


SED = "Version: 2.2\nChannels: 4\nData:\n"
ECOSTRESS = (
    "Name: oak\nClass: tree\nX Units: Wavenumber (cm-1)\nY Units: reflectence (percentage)\n\n"
)
FEATURE = {"geometry": None, "properties": {"name": "oak", "class": "tree", "profiles": PROFILE}}
FORMATS = {
    "ASD": asd,
    "ASD text": lambda d: written(
        d / "a.txt", "Taken at 12:00\0\nWavelength\toak.asd\r\n" + lines(NM, VALUES)
    ),
    "SVC": lambda d: written(
        d / "oak.sig",
        "temp= 1, 2\ndata= \n"
        + lines(NM, WHITE, WHITE * VALUES, 100 * VALUES, separator="  ").replace(".", ","),
    ),
    "SED": lambda d: written(
        d / "oak.sed", SED + "Wvl\tRad. (Target)\tReflect. %\n" + lines(NM, WHITE, 100 * VALUES)
    ),
    "SED radiance": lambda d: written(
        d / "oak.sed", SED + "Wvl\tRad. (Ref.)\tRad. (Target)\n" + lines(NM, WHITE, WHITE * VALUES)
    ),
    "USGS": usgs,
    "GeoJSON with a class": lambda d: written(d / "l.geojson", json.dumps({"features": [FEATURE]})),
    "GeoPackage with a class": geopackage,
    "Excel with a class": workbook,
    "ESL": esl,
    "ECOSTRESS with a class": lambda d: written(
        d / "a.txt", ECOSTRESS + lines(1e7 / NM, 100 * VALUES) + "0 0\n 0.3"
    ),
    "full-width": lambda d: written(
        d / "a.csv",
        "nm,oak\n"
        + lines(NM, VALUES, separator=",").translate({n: n + 0xFEE0 for n in b"0123456789."}),
    ),
    "Å in the corner": lambda d: written(d / "a.csv", "x (Å)\toak\n" + lines(10 * NM, VALUES)),
    "mm in the corner, by row": lambda d: written(
        d / "a.csv", lines(["Name \\ mm", "oak"], *zip(NM / 1e6, VALUES))
    ),
    "percent in the corner": lambda d: written(
        d / "a.csv", lines(["Reflectance (%)", "oak"], *zip(NM, 100 * VALUES))
    ),
}


@pytest.mark.parametrize("form", FORMATS)
def test_as_a_file_and_in_a_folder(tmp_path, form):
    for source in (FORMATS[form](tmp_path), tmp_path):
        (spectrum,) = read_library(source).spectra
        assert spectrum.name == "oak"
        np.testing.assert_allclose([spectrum.wavelengths, spectrum.values], [NM, VALUES])
        assert spectrum.attributes.get("class") == ("tree" if "class" in form else None)


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_file_gives_spectra_or_a_refusal(tmp_path, form):
    path, rng = FORMATS[form](tmp_path), random.Random(0)
    whole = path.read_bytes()
    for _ in range(200):
        at = rng.randrange(len(whole))
        change = rng.choice([b"", b"\n", b"\xff\xff", b"-", b"e999", b'"', b"[", b"0"])
        path.write_bytes(
            whole[:at] + rng.choice([b"", change + whole[at + len(change) :], change + whole[at:]])
        )
        with suppress(rrlbs.InputError):
            assert all(len(s.values) == len(s.wavelengths) for s in read_library(path).spectra)


def test_no_file_of_a_folder_is_dropped_without_a_word(tmp_path):
    warnings = []
    usgs(tmp_path), asd(tmp_path, taken=0), written(tmp_path / "photos/plot.jpg", b"\xff\xd8\0\1\2")
    (spectrum,) = read_library(tmp_path, noting(warnings)).spectra
    assert spectrum.attributes["chapter"] == "Vegetation"
    assert (
        "oak.asd has no white reference" in warnings[0] and "plot.jpg was left out" in warnings[-1]
    )


def test_a_workbooks_entities_are_not_expanded(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path), "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>'.encode("utf-16"))
    with pytest.raises(rrlbs.InputError, match="document type"):
        read_library(tmp_path / "l.xlsx")


@pytest.mark.parametrize("shift", [0, 13])
def test_a_coarse_library_is_compared_at_its_resolution(tmp_path, shift):
    spectra, nm = mix(3, 200, 12).endmembers, wavelengths(200)
    coarse = np.column_stack([np.interp(nm[::8] + shift, nm, spectrum) for spectrum in spectra.T])
    library = write_spectra(tmp_path / "coarse.csv", coarse, [*"abc"], nm[::8] + shift)
    rankings = rrlbs.identify(write_spectra(tmp_path / "fine.csv", spectra), library)
    assert [(matches[0].name, matches[0].shared_bands) for matches in rankings.values()] == [
        (n, 25) for n in "abc"
    ]
    assert max(matches[0].angle for matches in rankings.values()) < 1e-3


@pytest.mark.parametrize("brightness", ["fixed", "variable"])
def test_a_spectrum_of_zeros_is_shade(tmp_path, brightness):
    mixed, lit = mix(3, 40, 20, snr=100, spread=0), np.linspace(0.4, 1, 20)
    library = write_spectra(tmp_path / "l.csv", np.c_[mixed.endmembers, np.zeros(40)])
    found = rrlbs.abundance(as_array(mixed.cube * lit), library, brightness=brightness).abundance
    np.testing.assert_allclose(
        found, [*mixed.abundance * lit, np.tile(1 - lit, (20, 1))], atol=2e-3
    )


def test_a_sensors_response_functions_are_not_materials(tmp_path):
    usgs(tmp_path)
    written(tmp_path / "S07X_SRF_Band_3_Green.txt", " S07X Record=9: Green\n" + lines([0, 1, 1, 0]))
    assert [spectrum.name for spectrum in read_library(tmp_path).spectra] == ["oak"]


@pytest.mark.parametrize(("listed", "kept"), [("B2, B3, B4, B8A", 4), ("Spectral Library", 0)])
def test_an_envi_library_keeps_the_names_of_its_bands(tmp_path, listed, kept):
    path = esl(tmp_path)
    with open(tmp_path / "l.hdr", "a") as header:
        header.write(f"band names = {{{listed}}}\n")
    assert read_library(path).spectra[0].band_names == ("B2", "B3", "B4", "B8A")[:kept]


def test_a_geopackage_is_read_with_the_edits_in_its_log(tmp_path):
    path, warnings = geopackage(tmp_path), []
    with closing(sqlite3.connect(path)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        editor.execute("UPDATE a SET name = 'elm'")
        editor.commit()
        assert read_library(tmp_path, noting(warnings)).spectra[0].name == "elm" and not warnings
        for part in ("l.gpkg", "l.gpkg-wal"):
            written(tmp_path / "copy" / part, (tmp_path / part).read_bytes())
    assert read_library(path).spectra[0].name == "elm"
    assert [file.name for file in tmp_path.glob("l.*")] == ["l.gpkg"]
    (tmp_path / "copy").chmod(0o555)
    try:
        assert read_library(tmp_path / "copy/l.gpkg").spectra[0].name == "elm"
    finally:
        (tmp_path / "copy").chmod(0o755)
