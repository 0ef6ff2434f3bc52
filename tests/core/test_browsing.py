"""A scene's pixels before any run, and libraries that are saved from the panel."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import rrlbs
from rrlbs.core import browsing
from rrlbs.core.io.libraries.library import Spectrum, classes_of
from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.io.scene import Source
from rrlbs.core.monitor import Monitor
from support import wavelengths, write_raster

NAMES = ["=SUM(A1)", "tree, old", 'a "b"', "plot 12", "Straße", "-x", "soil (2)", "@a;b"]


def place(row, column):
    return 400_015 + 30 * column, 5_799_985 - 30 * row, None


def spectrum(name, centres, random, label=""):
    values = random.uniform(0.01, 1, len(centres))
    values[random.integers(len(centres))] = np.nan
    widths = np.full(len(centres), 10.0 if len(centres) % 2 else np.nan) + 0 * centres
    return Spectrum(name, values, centres, widths, attributes={"class": label})


def assert_reads_back(path, spectra):
    read = read_library(path).spectra
    assert [s.name for s in read] == [s.name for s in spectra]
    classes = classes_of([s.attributes for s in read], "class", "it")
    assert classes == [s.attributes["class"] for s in spectra]
    for back, saved in zip(read, spectra):
        for part in ("values", "wavelengths", "widths"):
            np.testing.assert_allclose(getattr(back, part), getattr(saved, part), rtol=1e-9)


def test_a_pixel_is_in_physical_units_with_the_bad_bands_of_a_run(tmp_path, small, monkeypatch):
    cube = small.cube.copy()
    cube[15:18] = np.random.default_rng(0).integers(0, 9000, cube[15:18].shape)
    cube[30], cube[:, 0, 0] = 0, 0
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    source = Source(str(write_raster(tmp_path / "scene.tif", cube, scale=1e-4, band_tags=tags)))
    scenes = browsing.OpenScenes(Monitor())
    pixel = scenes.pixel(source, place(10, 20))
    assert np.flatnonzero(pixel.bad_bands).tolist() == [15, 16, 17, 30]
    np.testing.assert_allclose(pixel.spectrum.values, cube[:, 10, 20] * 1e-4, rtol=1e-6)
    np.testing.assert_allclose(pixel.spectrum.wavelengths, wavelengths(40))
    assert np.array_equal(np.isnan(pixel.without_bad_bands().values), pixel.bad_bands)
    monkeypatch.delattr(browsing, "take_sample")  # the scene is sampled once
    assert scenes.pixel(source, place(0, 0)) is None
    assert scenes.pixel(source, place(-5, 0)) is None
    scenes.close()


@pytest.mark.parametrize("suffix", [".csv", ".geojson"])
@pytest.mark.parametrize("seed", range(12))
def test_a_saved_library_reads_back(tmp_path, suffix, seed):
    random = np.random.default_rng(seed)
    centres = np.sort(random.uniform(400, 2500, random.integers(4, 60)))
    centres = centres if seed % 4 else centres * np.nan
    names = random.permutation(NAMES)[: 1 + seed % len(NAMES)].tolist()
    spectra = [spectrum(n, centres, random, str(random.choice(["", *NAMES]))) for n in names]
    browsing.save_library(tmp_path / f"new{suffix}", spectra, [])
    assert_reads_back(tmp_path / f"new{suffix}", spectra)
    if suffix == ".csv":
        rows = csv.reader((tmp_path / "new.csv").read_text("utf-8-sig").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    "counts",
    [{"oak": 40, "other sensor": 7}, {"oak": 40, "ash": 40, "Total": 40}, {"1": 9, "2": 9}],
)
def test_what_a_table_cannot_hold_is_refused_and_fits_geojson(tmp_path, counts):
    random = np.random.default_rng(0)
    spectra = [
        spectrum(n, np.linspace(400, 2400, count), random, "tree") for n, count in counts.items()
    ]
    with pytest.raises(rrlbs.RRLbSError, match="geojson"):
        browsing.save_library(tmp_path / "new.csv", spectra, [])
    assert not list(tmp_path.iterdir())
    browsing.save_library(tmp_path / "new.geojson", spectra, [])
    assert_reads_back(tmp_path / "new.geojson", spectra)


def test_the_class_is_in_a_field_of_that_title_or_of_shared_words():
    plain = spectrum("oak", np.arange(400.0, 900, 50), np.random.default_rng(0))

    def first_field(**columns):
        rows = [dict(zip(columns, texts)) for texts in zip(*columns.values())]
        return browsing.fields_of([replace(plain, attributes=row) for row in rows])[0]

    assert first_field(code="wxyz", year="1122", level_1="aabb") == "level_1"
    assert first_field(level_1="aabb", type="aabb", Class="aabc") == "Class"
    assert first_field(code="wxyz") == "class"


def test_the_original_is_never_replaced(tmp_path):
    path = tmp_path / "first.csv"
    browsing.save_library(
        path, [spectrum("oak", np.arange(400.0, 900, 50), np.random.default_rng(0))], []
    )
    before, library = path.read_bytes(), browsing.open_library(path, print)
    edited = [replace(library.spectra[0], name="ash")]
    with pytest.raises(rrlbs.RRLbSError, match="new name"):
        browsing.save_library(path, edited, library.files, overwrite=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("level", "other", "divisor"),
    [
        (3500, 0.3, 1e4),
        (3500, 0.02, 1e4),
        (40, 0.3, 100),
        (3500, 40, 100),
        (0.9, 0.01, 1),
        (4000, 700, 1),
        (0.3, 3500, 1),
        (3500, 0, 1),
        (3500, np.nan, 1),
    ],
)
def test_spectra_in_other_units_are_noticed(level, other, divisor):
    def flat(value):
        return [Spectrum("a", np.array([value, value, np.nan]), np.arange(3.0), np.ones(3))]

    assert browsing.likely_divisor(flat(level), flat(other)) == divisor
    assert browsing.likely_divisor(flat(level), []) == 1
