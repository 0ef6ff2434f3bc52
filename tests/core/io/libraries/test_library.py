"""Libraries as people save them."""

import csv
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrlbs import InputError
from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.io.text import write_table
from rrlbs.core.result.tables import write_envi_library
from support import noting

CLEAN = (
    "wavelength_nm,Grün,dry soil\n450.5,0.125,0.25\n550,0.5,\n1650,0.0625,1.5\n2200,0.75,0.375\n"
)
NM, VALUES = [450.5, 550, 1650, 2200], [[0.125, 0.5, 0.0625, 0.75], [0.25, np.nan, 1.5, 0.375]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = "name,450.5,550,1650,2200\nGrün,0.125,0.5,0.0625,0.75\ndry soil,0.25,,1.5,0.375\n"
ECOSTRESS = (
    "Name: loam\nX Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\n"
    "Number of X Values: 3\n\n 0.6\t30\n 0.5\t20\n 0.4\t10\n"
)
PLOT = (
    "ENVI ASCII Plot File [today]\nColumn 1: Wavelength\nColumn 2: tar~~1\nColumn 3: tar~~2\n"
    "  0.4  1.0  2.0\n  0.5  3.0  4.0\n"
)

FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1650", "1.650,0").replace("2200", "2 200").encode(),
    "declared separator": ("sep=;\n" + EUROPEAN).encode(),
    "quoted": "\n".join(
        ",".join(f'"{c}"' for c in line.split(";")) for line in EUROPEAN.split("\n")
    ).encode(),
    "title and empty rows": (
        "Field spectra, May\n,,\n\n" + CLEAN.replace("\n550", "\n,,\n550") + "\nMeasured at noon\n"
    ).encode(),
    "padding": "".join(f", {line.replace(',', ' , ')},,\n" for line in CLEAN.split("\n")).encode(),
    "units row": CLEAN.replace("_nm,Grün,dry soil\n", ",Grün,dry soil\nnm,share,share\n").encode(),
    "micrometres": CLEAN.replace("_nm", " (µm)")
    .replace("450.5", "0.4505")
    .replace("550", "0.55")
    .replace("1650", "1.65")
    .replace("2200", "2.2")
    .encode(),
    "missing as text": CLEAN.replace("0.5,\n", "0.5,#N/A\n").encode(),
    "percent cells": CLEAN.replace("0.125", "12.5%").encode(),
    "a column of notes": CLEAN.replace("\n", ",\n")
    .replace("soil,", "soil,note")
    .replace("0.25,", "0.25,checked twice")
    .encode(),
    "by row": ROWS.encode(),
    "by row with classes": ROWS.replace("name,", "name,class,")
    .replace("Grün,", "Grün,leaf,")
    .replace("soil,", "soil,ground,")
    .encode(),
    "by row with units": ROWS.replace(
        "450.5,550,1650,2200", "450.5 nm,550 nm,1650 nm,2200 nm"
    ).encode(),
    "our own, turned": ("band,1,2,3,4\n" + ROWS.replace("name", "wavelength_nm")).encode(),
}


def read(tmp_path, data, name="library.csv"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_library(tmp_path / name).spectra


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(tmp_path, form):
    spectra = read(tmp_path, FORMS[form])
    assert [spectrum.name for spectrum in spectra] == ["Grün", "dry soil"]
    np.testing.assert_allclose([spectrum.values for spectrum in spectra], VALUES)
    np.testing.assert_allclose(spectra[1].wavelengths, NM)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "nm;a\n400;1,250\n500;2,500\n",
            "line 2, the comma in 1,250 could mark decimals or thousands",
        ),
        ("x,1,2,3\n400,5,6,7\n500,5,6,7\n600,5,6,7\n", "either could be the wavelengths"),
        (CLEAN.replace("0.0625", "O.06"), "line 4, 'O.06' is not a number"),
        (CLEAN.replace(".", ","), "line 2 has 6 cells"),
        (CLEAN.replace("550", ""), "line 3, a wavelength is missing"),
        ("nm,a,b\n400,0.1,#REF!\n500,0.2,#REF!\n", "line 2, '#REF!' is not a number"),
        ("name,class\noak,tree\n", "no table of numbers"),
        (ECOSTRESS.replace("Values: 3", "Values: 30"), "whole spectrum"),
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "not a text file"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_an_envi_plot_file_with_a_repeated_name(tmp_path):
    spectra = read(tmp_path, PLOT, "plot.txt")
    assert [(s.name, s.values.tolist()) for s in spectra] == [("tar", [1, 3]), ("tar (2)", [2, 4])]
    assert spectra[0].wavelengths.tolist() == [400, 500]


def test_a_folder_of_ecostress_files(tmp_path):
    (tmp_path / "a.spectrum.txt").write_text(ECOSTRESS)
    (tmp_path / "b.spectrum.txt").write_text(ECOSTRESS.replace("loam", "clay"))
    (tmp_path / "a.ancillary.txt").write_text("Chemistry: none")
    (tmp_path / "notes.txt").write_text("To do")
    warnings = []
    spectra = read_library(tmp_path, noting(warnings)).spectra
    assert [spectrum.name for spectrum in spectra] == ["loam", "clay"]
    np.testing.assert_allclose(
        [spectra[0].wavelengths, spectra[0].values], [[600, 500, 400], [0.3, 0.2, 0.1]]
    )
    assert len(warnings) == 1 and "notes.txt was left out" in warnings[0]


def test_our_envi_library_is_plain_float32_and_reads_back(tmp_path):
    spectra, nm = np.array([[0.1, 0.2], [np.nan, np.nan], [0.5, 0.25]]), np.array([400.0, 500, 600])
    write_envi_library(
        tmp_path / "a.sli", tmp_path / "a.hdr", ["oak, old", "{x}"], spectra, nm, nm / 50
    )
    np.testing.assert_allclose(np.fromfile(tmp_path / "a.sli", "<f4"), [0.1, 0, 0.5, 0.2, 0, 0.25])
    found = read_library(tmp_path / "a.hdr").spectra
    assert [spectrum.name for spectrum in found] == ["oak; old", "(x)"]
    np.testing.assert_allclose(
        [found[1].values, found[1].wavelengths, found[1].widths], [spectra[:, 1], nm, nm / 50]
    )


NAME = (
    st.text("=+-@'\",;|<>é場ab ", min_size=1, max_size=8)
    .map(lambda name: " ".join(name.split()))
    .filter(bool)
)


@given(st.lists(NAME, min_size=1, max_size=3, unique=True))
def test_any_name_survives_our_table_and_is_no_formula(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("names") / "endmembers.csv"
    write_table(
        path,
        ["band", "wavelength_nm", *names],
        [[n, 400 + n, *[-0.5] * len(names)] for n in range(1, 9)],
    )
    header, first = list(csv.reader(path.read_text("utf-8-sig").splitlines()))[:2]
    assert not any(cell.startswith(tuple("=+-@")) for cell in header)
    assert first[2] == "-0.5"
    assert [spectrum.name for spectrum in read_library(path).spectra] == names


def test_damaged_files_give_spectra_or_a_refusal(tmp_path):
    rng, read_whole = random.Random(0), 0
    seeds = [*FORMS.values(), ECOSTRESS.encode(), PLOT.encode()]
    for _ in range(3000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 9, 60])] = rng.choice(
                [b"", b",", b";", b"\n", b'"', b"-", b"e9", b".", b"\xff", b" ", b"#", b"0"]
            )
        with suppress(InputError):
            for spectrum in read(tmp_path, bytes(data)):
                assert len(spectrum.values) == len(spectrum.wavelengths) > 0
            read_whole += 1
    assert 300 < read_whole < 2900


def test_a_damaged_envi_library_gives_spectra_or_a_refusal(tmp_path):
    rng, nm = random.Random(0), np.array([400.0, 500, 600])
    write_envi_library(tmp_path / "a.sli", tmp_path / "a.hdr", "xy", np.ones((3, 2)), nm, nm)
    header = (tmp_path / "a.hdr").read_text()
    for _ in range(1000):
        at = rng.randrange(len(header))
        (tmp_path / "a.hdr").write_text(
            header[:at]
            + rng.choice(["", "0", "99999999999", "}", "\n", "-"])
            + header[at + rng.randint(0, 3) :]
        )
        with suppress(InputError):
            assert all(
                len(s.values) == len(s.wavelengths)
                for s in read_library(tmp_path / "a.sli").spectra
            )


@pytest.mark.parametrize(
    ("pattern", "count", "name", "first_nm"),
    [
        ("libraries/*.sli", 75, "red clay tile 1", 460),
        ("libraries/soil*", 1, "Pale brown silty loam", 14011.2),
        ("libraries", 76, "red clay tile 1", 460),
        ("hysu/*HS_library*", 7, "Bitumen", 417.4),
        ("hysu/*SVC*", 6, "Mean SVC 'Bitumen'", 417.4),
        ("emit/*.csv", 5, "SOIL", 365.92981),
    ],
)
def test_libraries_from_the_field(shared, pattern, count, name, first_nm):
    spectra = read_library(next((shared / "field").glob(pattern))).spectra
    assert len(spectra) == count
    assert spectra[0].name.startswith(name)
    assert spectra[0].wavelengths[0] == pytest.approx(first_nm)


@pytest.mark.parametrize(
    "text",
    [
        "name,class,400,500\noak,tree,1,2\ntar,road,3,4\n",
        "name,400,500,class\noak,1,2,tree\ntar,3,4,road\n",
        "wavelength,oak,tar\nclass,tree,road\n400,1,3\n500,2,4\n",
        "class,tree,road\nwavelength,oak,tar\n400,1,3\n500,2,4\n",
    ],
)
def test_words_beside_the_spectra_are_their_attributes(tmp_path, text):
    found = [(s.attributes["name"], s.attributes["class"], *s.values) for s in read(tmp_path, text)]
    assert found == [("oak", "tree", 1, 2), ("tar", "road", 3, 4)]


@pytest.mark.parametrize(
    "table", ["spectra names,class\nx,a\ny,b\n", "Classes\nid;class\ny;b\nx;a\n", "class\na\nb\n"]
)
def test_the_table_beside_an_envi_library_is_matched_by_name_or_order(tmp_path, table):
    nm = np.array([400.0, 500, 600])
    write_envi_library(tmp_path / "a.sli", tmp_path / "a.hdr", "xy", np.ones((3, 2)), nm, nm)
    (tmp_path / "a.csv").write_text(table)
    assert [s.attributes["class"] for s in read_library(tmp_path / "a.sli").spectra] == ["a", "b"]
