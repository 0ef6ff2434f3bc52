"""Which way a table's spectra run, and what in it is no spectrum."""

import csv
import io
import random
from contextlib import suppress

import numpy as np
import pytest

from rrlbs import InputError
from rrlbs.core.io.libraries import table_layout as table_rows
from rrlbs.core.io.libraries.read import read_library
from rrlbs.core.result.tables import write_endmembers
from support import noting

NM = np.arange(400, 2400, 100)
NAMES = ["oak", "tar", "sand"]
VALUES = np.round([0.3 + 0.1 * np.sin(NM / 400), 0.05 + NM / 1e5, 0.5 + NM / 1e4], 4)
BANDS = ["B2", "B8A", "SR_B4", "nir", "swir16"]
POINT = '{"type":"Point","coordinates":[1,2]}'


def text(rows):
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue()


def turned(rows):
    return list(zip(*rows))


def by_row(before, titles=NM, after=()):
    """Return a table with (title, *cells) columns on either side of the spectra."""
    return turned([*before, *zip(titles, *VALUES), *after])


def read(tmp_path, rows, warnings=None):
    (tmp_path / "library.csv").write_text(text(rows), "utf-8")
    return read_library(tmp_path / "library.csv", noting([] if warnings is None else warnings))


SPECIES = ("species", *NAMES)
COLUMNS = turned(by_row([("wavelength", *NAMES)]))
LAYOUTS = {
    "sample numbers": by_row([("sample_id", 7001, 7002, 7003), SPECIES]),
    "row numbers": by_row([("", 1, 2, 3), SPECIES]),
    "pandas index": by_row([("index", 0, 1, 2), SPECIES]),
    "a trait first": by_row([("albedo", 0.21, 0.03, 0.3), SPECIES]),
    "a trait like wavelengths": by_row([("elevation", 400, 650, 900), SPECIES]),
    "a trait with a unit": by_row([("Height (cm)", 3, 10, 25), SPECIES]),
    "a trait in percent": by_row([("N (%)", 1.5, 2.5, 2), SPECIES]),
    "a constant first": by_row([("Method", *["probe"] * 3), ("Bands", *[20] * 3), SPECIES]),
    "traits last": by_row([SPECIES], after=[("LMA", 80, "NA", 95), ("pH_1", 5, 6, 7)]),
    "R's titles": by_row([("", 1, 2, 3), SPECIES], [f"X{nm}" for nm in NM]),
    "R's short header": [NM, *by_row([SPECIES])[1:]],
    "soil titles": by_row([SPECIES], [f"scan_visnir.{nm}_ref" for nm in NM]),
    "titles in µm": by_row([SPECIES], [f"Band {n} ({nm / 1e3} µm)" for n, nm in enumerate(NM, 1)]),
    "a title with a number": [["Leaves", 2020], *by_row([SPECIES])],
    "a total": [*by_row([SPECIES]), ["Total", *VALUES.sum(axis=0)]],
    "a total by the numbers": [
        *by_row([("id", 1, 2, 3), SPECIES]),
        ["Total", "", *VALUES.sum(axis=0)],
    ],
    "a total under columns": [*COLUMNS, ["Total", *VALUES.sum(axis=1)]],
    "statistics beside": turned([*turned(COLUMNS), ["Mean", *NM / 1e4], ["oak_sd", *NM / 1e5]]),
    "notes": [
        ["Spectrum ID", 501, 502, 503],
        ["File Name", *NAMES],
        ["Channels", 20, 20, 20],
        ["Operator", "Ann", "Bo", "Cy"],
        ["Altitude (m)", 300, 400, 500],
        ["Comment", "windy"],
        *COLUMNS[1:],
    ],
    "names over quantities": [["Name", *NAMES], ["nm", *["Reflectance"] * 3], *COLUMNS[1:]],
    "row numbers by columns": turned([["", *range(1, 21)], *turned(COLUMNS)]),
    "wavelengths last": [row[1:] + row[:1] for row in COLUMNS],
    "a value to a row": [
        ["", "species", "wavelength", "reflectance"],
        *(
            [20 * n + k, name, nm, VALUES[n, k]]
            for n, name in enumerate(NAMES)
            for k, nm in enumerate(NM)
        ),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_spectra(tmp_path, layout):
    spectra = read(tmp_path, LAYOUTS[layout]).spectra
    assert [spectrum.name for spectrum in spectra] == NAMES
    np.testing.assert_allclose([spectrum.values for spectrum in spectra], VALUES)
    np.testing.assert_allclose([spectrum.wavelengths for spectrum in spectra], [NM] * 3)


@pytest.mark.parametrize("corner", ["", "x", "name", "wavelength"])
@pytest.mark.parametrize("turn", [list, turned])
def test_numbered_spectra_run_along_the_wavelengths(tmp_path, corner, turn):
    spectra = read(tmp_path, turn(by_row([(corner, 1, 2, 3)]))).spectra
    assert [spectrum.name for spectrum in spectra] == ["1", "2", "3"]
    np.testing.assert_allclose([spectrum.values for spectrum in spectra], VALUES)


BY_NAME = {
    "classes": by_row([("class", *NAMES)], BANDS),
    "ids": by_row([("id", 1, 2, 3), ("class", *NAMES), ("x", 5e5, 6e5, 7e5)], BANDS),
    "Earth Engine": by_row(
        [("system:index", "0_0", "1_0", "2_0")],
        BANDS,
        [("B2_stdDev", 1, 2, 3), ("class", *NAMES), (".geo", *[POINT] * 3)],
    ),
    "turned": turned(by_row([("band", *NAMES), ("class", *NAMES)], BANDS)),
}


@pytest.mark.parametrize("layout", BY_NAME)
def test_band_names_are_kept_and_indices_are_attributes(tmp_path, layout):
    rows, index = BY_NAME[layout], ["NDVI", 0.8, 0.1, 0.2]
    rows = [*rows, index] if layout == "turned" else turned([*turned(rows), index])
    spectra = read(tmp_path, rows).spectra
    assert [(s.name, s.attributes["class"]) for s in spectra] == list(zip(NAMES, NAMES))
    assert [s.attributes["NDVI"] for s in spectra] == ["0.8", "0.1", "0.2"]
    assert spectra[0].band_names == tuple(BANDS) and np.isnan(spectra[0].wavelengths).all()
    np.testing.assert_allclose([spectrum.values for spectrum in spectra], VALUES[:, :5])


def test_sampled_raster_values_are_numbered_bands(tmp_path):
    titles = [f"SAMPLE_{n}" for n in range(1, 21)]
    spectra = read(tmp_path, by_row([("fid", 1, 2, 3), SPECIES], titles)).spectra
    assert [s.name for s in spectra] == NAMES and spectra[0].bands.tolist() == [*range(1, 21)]
    np.testing.assert_allclose([spectrum.values for spectrum in spectra], VALUES)


@pytest.mark.parametrize("values", [VALUES[0], NM / 1e4 + 0.2])
@pytest.mark.parametrize("titles", [[], [["reflectance", "wavelength", "standardDeviation"]]])
def test_a_signature_is_one_spectrum(tmp_path, titles, values):
    (spectrum,) = read(tmp_path, [*titles, *zip(values, NM / 1e3, values / 20)]).spectra
    assert spectrum.name == "library"
    np.testing.assert_allclose([spectrum.wavelengths, spectrum.values], [NM, values])


@pytest.mark.parametrize("values", [[0.5, 0.6, 0.55, 0.4, 0.3], [500, 800, 700, 3000, 2000]])
def test_a_signature_may_have_a_band_out_of_order(tmp_path, values):
    (spectrum,) = read(tmp_path, zip(values, [0.49, 0.56, 0.865, 0.842, 1.6], [0.01] * 5)).spectra
    wanted = [[490, 560, 865, 842, 1600], values]
    np.testing.assert_allclose([spectrum.wavelengths, spectrum.values], wanted)


@pytest.mark.parametrize(
    "names", [["Total", "sd", "mean"], ["blue", "green", "red"], ["400", "500", "600"], ["value"]]
)
def test_a_results_table_is_read_as_written(tmp_path, names):
    values = np.where(NM < 700, 0, VALUES[: len(names)])
    for nm in (NM, NM * np.nan):
        write_endmembers(tmp_path / "saved.csv", names, values.T, nm)
        spectra = read_library(tmp_path / "saved.csv").spectra
        assert [spectrum.name for spectrum in spectra] == names
        np.testing.assert_allclose([spectrum.values for spectrum in spectra], values)
        np.testing.assert_allclose(spectra[0].wavelengths, nm)


def test_shared_runs_of_zeros_are_gaps_but_shade_and_dark_water_are_not(tmp_path):
    wet, warnings = (NM > 1750) & (NM < 2050), []
    values = [VALUES[0] * ~wet, VALUES[1] * (NM < 1000), 0 * NM]
    spectra = read(tmp_path, zip(["nm", *NM], *([n, *v] for n, v in zip(NAMES, values))), warnings)
    wanted = [*np.where(wet, np.nan, values[:2]), values[2]]
    np.testing.assert_allclose([spectrum.values for spectrum in spectra.spectra], wanted)
    assert len(warnings) == 1 and "zero at 3 samples" in warnings[0]


def test_zeros_are_shared_between_files_at_different_wavelengths(tmp_path):
    for name, nm, last in ("oak", NM, 3000), ("water", NM + 10, 2100):
        values = 0.5 * ((abs(nm - 1400) > 150) & (nm < last))
        (tmp_path / f"{name}.csv").write_text(text(zip(nm, values)))
    oak, water = read_library(tmp_path).spectra
    assert NM[np.isnan(oak.values)].tolist() == NM[np.isnan(water.values)].tolist()
    assert np.isnan(oak.values).sum() == 3 and water.values[-3:].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["class", "N", "P"], ["oak", 1, 2], ["tar", 3, 4]], "No row or column"),
        ([["id", "class", "N", "P"], [1, "oak", 1, 2], [2, "tar", 3, 4]], "No row or column"),
        ([["albedo", "N"], [0.2, 1], [0.03, 2], [0.3, 3]], "No row or column"),
        ([["nm", "value"], *[[400, 1], [500, 2]] * 2], "repeats its wavelengths"),
        (zip(VALUES[0] / 9, NM, NM / 1e3), "several columns could be"),
        ([*COLUMNS, ["24OO", 1, 2, 3]], "line 22, '24OO' is not a number"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows)


def test_the_remedy_for_an_ambiguous_table_works(tmp_path):
    rows = [["x", 400, 500, 600], [450, 1, 2, 3], [550, 4, 5, 6], [650, 7, 8, 9]]
    with pytest.raises(InputError, match=r"'wavelength' in the first cell .* or 'name'"):
        read(tmp_path, rows)
    for rows[0][0], first in ("wavelength", [1, 4, 7]), ("name", [1, 2, 3]):
        assert read(tmp_path, rows).spectra[0].values.tolist() == first


def test_too_many_cells_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table_rows, "MAX_TABLE_CELLS", 80)
    with pytest.raises(InputError, match="21 rows and 4 columns"):
        read(tmp_path, COLUMNS)


def test_a_damaged_layout_gives_spectra_or_a_refusal(tmp_path):
    rng, whole = random.Random(0), 0
    seeds = [*LAYOUTS.values(), *BY_NAME.values(), list(zip(VALUES[0], NM, VALUES[1]))]
    slips = ["", "0", "1e999", "-1", "B2", "nm", "band", "fwhm", "Total", "X9", "²", "NA", "1,5"]
    for _ in range(600):
        size = rng.choice([1, 2, 3, 5, 30])
        rows = [list(row[: rng.choice([size, 30])]) for row in rng.choice(seeds)[: size + 1]]
        for row in rng.choices(rows, k=rng.randint(1, 4)):
            row[rng.randrange(min(len(row), rng.choice([2, 30])))] = rng.choice(slips)
        with suppress(InputError):
            for spectrum in read(tmp_path, rows).spectra:
                assert len(spectrum.values) == len(spectrum.wavelengths) > 0
                assert len(spectrum.band_names) in (0, len(spectrum.values))
            whole += 1
    assert 60 < whole < 580
