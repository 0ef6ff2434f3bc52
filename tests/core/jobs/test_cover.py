"""Cover of classes, on generated scenes with known truth and on surveyed ground."""

import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from rasterio import warp

import rrlbs
from rrlbs.core.demo_scene import landscape
from support import (
    as_array,
    assert_same_maps,
    contents,
    mix,
    point,
    purest_points,
    random_spectra,
    read_raster,
    read_table,
    run,
    wavelengths,
    write_features,
    write_raster,
)

NAMES = ["roof", "=tree", "sand"]
BANDS = 50


def write_library(path, spectra, classes):
    lines = [["name", "class", *wavelengths(BANDS)]]
    lines += [
        [f"s{n}", label, *values] for n, (label, values) in enumerate(zip(classes, spectra.T))
    ]
    path.write_text("\n".join(",".join(map(str, line)) for line in lines))
    return path


def varied(spectra, each, seed=0, spread=0.06):
    """Return `each` variants of every spectrum, and their classes."""
    modes = np.log(
        random_spectra(each * spectra.shape[1], len(spectra), np.random.default_rng(seed))
    )
    return spectra.repeat(each, axis=1) * np.exp(spread * (modes - modes.mean(axis=0))), np.repeat(
        NAMES, each
    )


def misplaced(result, truth):
    return np.nanmean(np.abs(result.abundance.values - truth).sum(axis=0)) / 2


@pytest.fixture(scope="module")
def town():
    return mix(3, BANDS, 50, seed=4, traits=["variable"])


@pytest.fixture
def scene(tmp_path, town):
    tags = [{"wavelength": nm} for nm in wavelengths(BANDS)]
    return write_raster(tmp_path / "scene.tif", town.cube, band_tags=tags)


@pytest.fixture
def library(tmp_path, town):
    return write_library(tmp_path / "library.csv", *varied(town.endmembers, 6))


def test_the_command_writes_a_whole_result(tmp_path, town, scene, library):
    done = run("cover", scene, "--library", library, "--classes", "CLASS", "-o", tmp_path / "out")
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    lower, found, upper = (
        read_raster(tmp_path / f"out/{n}.tif") for n in ("lower", "abundance", "upper")
    )
    assert np.abs(found - town.abundance).sum(axis=0).mean() / 2 < 0.06
    np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-5)
    assert (
        (lower >= 0).all()
        and (lower <= found).all()
        and (found <= upper).all()
        and (upper <= 1).all()
    )
    with rasterio.open(tmp_path / "out/upper.tif") as raster:
        assert list(raster.descriptions) == NAMES
    for row, share in zip(read_table(tmp_path / "out/areas.csv"), town.abundance):
        assert float(row["percent_lower"]) < 100 * share.mean() < float(row["percent_upper"])
        assert float(row["area_m2_upper"]) == pytest.approx(900 * float(row["pixels_upper"]))
    assert "--classes CLASS" in json.loads((tmp_path / "out/run.json").read_text())["command"]
    assert "Which classes get confused" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("each", [1, 1000])
def test_one_spectrum_in_a_class_or_a_thousand(tmp_path, town, scene, each):
    library = write_library(tmp_path / "l.csv", *varied(town.endmembers, each))
    assert misplaced(rrlbs.cover(scene, library, classes="class"), town.abundance) < 0.07


def test_blocks_laziness_and_repeated_spectra_change_nothing(tmp_path, town, library):
    cube = as_array(town.cube).assign_coords(wavelength=("band", wavelengths(BANDS)))
    plain = rrlbs.cover(cube, library, classes="class")
    spectra, classes = varied(town.endmembers, 6)
    again = [*range(18), *[*range(6)] * 4]
    repeated = write_library(tmp_path / "r.csv", spectra[:, again], classes[again])
    other = rrlbs.cover(cube, repeated, classes="class", block_pixels=77)
    assert_same_maps(other, plain)
    pytest.importorskip("dask")
    lazy = rrlbs.cover(cube.chunk({"y": 20}), library, classes="class")
    assert lazy.lower.chunks is not None
    np.testing.assert_allclose(lazy.upper, plain.upper, atol=1e-4)


def test_pure_samples_that_repeat_each_other_do_not_look_mixed(tmp_path):
    land = landscape()
    scene = write_raster(tmp_path / "land.tif", land.cube.astype("f4"))
    # One class has two looks, and the samples of its bright one are all but identical.
    classes = ["built", "soil", "plants", "built", "water"]
    marks = purest_points(np.nan_to_num(land.abundance), classes, 5)
    samples = write_features(tmp_path / "s.json", marks, "EPSG:32633")
    result = rrlbs.cover(scene, samples=samples, classes="class")
    assert "look mixed" not in result.warnings
    true = np.nanmean(land.abundance, axis=(1, 2))
    found = np.nanmean(result.abundance.values, axis=(1, 2))
    assert found == pytest.approx([true[0] + true[3], *true[[1, 2, 4]]], abs=0.015)


def test_samples_in_another_crs_with_strays_and_a_wrong_label(tmp_path, town, scene):
    with rasterio.open(scene, "r+") as raster:
        raster.write(np.full((BANDS, 1, 1), np.nan, "f4"), window=((0, 1), (0, 1)))
    marks = purest_points(town.abundance, NAMES, 6)
    marks[0][1]["class"] = "SAND "
    marks[1:1] = [(point(0, 0), {"class": "roof"}), (point(-5, 3), {"class": "lake"})]
    marks += [(None, {"class": "roof"}), (point(3, 3), {"class": None})]
    marks = [(g and warp.transform_geom("EPSG:32633", "EPSG:4326", g), label) for g, label in marks]
    result = rrlbs.cover(
        scene, samples=write_features(tmp_path / "s.geojson", marks), classes="class"
    )
    assert list(result.endmember) == ["SAND", "roof", "=tree"]
    assert misplaced(result, town.abundance[[2, 0, 1]]) < 0.2
    for expected in (
        "1 of the samples have no class",
        "2 off the scene, and 1 on no-data",
        "The class lake has no usable sample",
        "1 of the spectra or samples may be mislabelled: sample 1 is SAND, but looks like roof",
    ):
        assert expected in result.warnings


def test_a_library_in_other_units_joins_samples_with_another_field(tmp_path, town, scene):
    spectra, classes = varied(1e4 * town.endmembers, 3)
    library = write_library(tmp_path / "l.csv", spectra[:, :6], classes)
    marks = [(shape, {"type": "sand"}) for shape, _ in purest_points(town.abundance[2:], "s")]
    samples = write_features(tmp_path / "s.json", marks, "EPSG:32633")
    result = rrlbs.cover(scene, library, samples=samples, classes="class,type")
    assert list(result.endmember) == NAMES and misplaced(result, town.abundance) < 0.07


@pytest.mark.parametrize("stranger", ["cloud", "a missing class"])
def test_pixels_like_no_mixture_show_and_are_unsure(town, library, stranger):
    cube = town.cube.copy()
    odd = 1.2 if stranger == "cloud" else 0.05 + 0.4 * (np.arange(BANDS) % 20 > 12)[:, None, None]
    cube[:, :10, :12] = odd + np.random.default_rng(0).normal(0, 0.01, (BANDS, 10, 12))
    cube = as_array(cube).assign_coords(wavelength=("band", wavelengths(BANDS)))
    result = rrlbs.cover(cube, library, classes="class")
    assert "4.8% of the pixels resemble no mixture" in result.warnings
    assert result.residual[:10, :12].min() > 3 * result.residual[10:].max()
    assert (result.upper - result.lower)[:, :10, :12].min() > 0.5
    assert misplaced(result.isel(y=slice(10, None)), town.abundance[:, 10:]) < 0.07


def test_refusals(tmp_path, scene, library):
    far = write_features(
        tmp_path / "far.json", [(point(-9, n), {"id": n}) for n in (1, 2)], "EPSG:32633"
    )
    one = write_features(tmp_path / "one.json", [(point(9, 9), {"id": 1})], "EPSG:32633")
    before = contents(tmp_path)
    for given, message in (
        ({"library": library}, r"one of: name \(s0, s1, s2, …\); class \(roof, =tree, sand\)"),
        ({"samples": far, "classes": "kind"}, r"no field 'kind'.*id \(1, 2\)"),
        ({"samples": far, "classes": "id"}, "None of the 2 samples"),
        ({"samples": one, "classes": "id"}, "1 class"),
    ):
        with pytest.raises(rrlbs.RRLbSError, match=message):
            rrlbs.cover(scene, output=tmp_path / "out", **given)
    assert contents(tmp_path) == before


def inside(result, truth):
    return ((result.lower.values - 0.005 <= truth) & (truth <= result.upper.values + 0.005)).mean()


@pytest.mark.parametrize("snr", [40, 20])
def test_intervals_hold_on_varying_materials(tmp_path, snr):
    mixed = mix(3, BANDS, 60, seed=8, traits=["variable"], snr=snr, spread=0.15)
    cube = as_array(mixed.cube).assign_coords(wavelength=("band", wavelengths(BANDS)))
    library = write_library(tmp_path / "l.csv", *varied(mixed.endmembers, 8))
    blind = rrlbs.unmix(cube, 3, intervals=True, library=library)
    blind = blind.isel(endmember=np.argsort([int(name[1:]) for name in blind.endmember.values]))
    exact = write_library(tmp_path / "e.csv", mixed.endmembers, NAMES)
    results = (
        rrlbs.cover(cube, library, classes="class"),
        rrlbs.abundance(cube, exact, intervals=True),
        blind,
    )
    for result in results:
        assert inside(result, mixed.abundance) > 0.72
        error = np.abs(result.abundance - mixed.abundance).mean()
        assert (result.upper - result.lower).mean() < 8 * error


@pytest.mark.parametrize(
    ("place", "with_samples", "target"),
    [("berlin", False, 0.185), ("potsdam-west", False, 0.155), ("potsdam-west", True, 0.18)],
)
def test_surveyed_ground(shared, tmp_path, place, with_samples, target):
    folder = shared / "surveyed" / place
    given = {"library": shared / "field/libraries/library_berlin.sli", "classes": "level_2"}
    given = {"samples": folder / "samples.geojson", "classes": "class"} if with_samples else given
    result = rrlbs.cover(folder / "scene.tif", output=tmp_path, report=False, **given)
    assert "no mixture" not in result.warnings
    printed = subprocess.check_output(
        [sys.executable, shared / "cover.py", tmp_path, folder], text=True
    )
    words = printed.replace(",", "").split()
    assert float(words[1]) <= target
    if place == "berlin":
        assert 0.75 <= float(words[3]) <= 0.88 and float(words[5]) <= float(words[8])
