import json
import shutil
import sys

import numpy as np
import pytest
import rasterio

import rrlbs
from rrlbs.core.jobs.unmix import unmix
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from rrlbs.core.result.destinations import RASTER_FORMATS, Destinations
from rrlbs.core.result.inspection import inspect
from support import (
    UTM,
    angles_and_order,
    contents,
    mix,
    purest_points,
    read_raster,
    read_table,
    run,
    write_features,
    write_raster,
)


@pytest.fixture
def result(tmp_path, scene):
    rrlbs.unmix(scene, 3, output=tmp_path / "result", intervals=True)
    return tmp_path / "result"


def test_bands_of_one_name_are_summed_and_all_else_matches(tmp_path, scene, result):
    before, out = contents(result), tmp_path / "out"
    scene.unlink()  # it does not unmix again
    done = run("merge", result, "--names", 'roof, "=tree, old",Roof', "--output", out)
    assert done.returncode == 0 and contents(result) == before
    old, areas = read_raster(result / "abundance.tif"), read_table(result / "areas.csv")
    with rasterio.open(out / "abundance.tif") as raster:
        assert raster.descriptions == ("roof", "=tree, old")
        assert (raster.crs, raster.transform) == (UTM["crs"], UTM["transform"])
        new = raster.read()
    np.testing.assert_allclose(new, [old[0] + old[2], old[1]], atol=1e-6)
    np.testing.assert_array_equal(read_raster(out / "dominant.tif")[0], 1 + new.argmax(axis=0))
    for name in ("guidance.tif", "residual.tif"):
        np.testing.assert_allclose(read_raster(out / name), read_raster(result / name), atol=1e-7)
    np.testing.assert_array_equal(*(read_raster(item / "upper.tif")[1] for item in (out, result)))
    roof, tree = read_table(out / "areas.csv")
    assert tree["name"] == "'=tree, old"
    assert float(roof["area_m2"]) == pytest.approx(sum(float(areas[n]["area_m2"]) for n in (0, 2)))
    page = (out / "report.html").read_text()
    assert 'alt="The scene"' in page and "endmember 1" not in page
    with rasterio.open(out / "dominant.tif") as raster:
        painted = ["#{:02X}{:02X}{:02X}".format(*raster.colormap(1)[n]) for n in (1, 2)]
    assert json.loads((out / "run.json").read_text())["colours"] == painted
    assert all(colour in page for colour in painted)

    again = rrlbs.merge(out, ["all", "all"], tmp_path / "again")
    np.testing.assert_allclose([again.abundance, again.lower, again.upper], 1, atol=1e-5)


def test_summed_intervals_hold_the_truth_at_least_as_often(tmp_path):
    mixed = mix(count=5, side=60, traits=("variable",), snr=20)
    scene = write_raster(tmp_path / "s.tif", mixed.cube)
    first = rrlbs.unmix(scene, 5, output=tmp_path / "a", intervals=True, report=False)
    truth = mixed.abundance[
        np.argsort(angles_and_order(mixed.endmembers, first.endmembers.values)[1])
    ]
    merged = rrlbs.merge(tmp_path / "a", "a,b,a,b,c", tmp_path / "b", report=False)
    sums = np.array([truth[0] + truth[2], truth[1] + truth[3]])
    low, high = merged.lower.values[:2], merged.upper.values[:2]
    assert ((low <= sums) & (sums <= high)).mean() >= 0.8
    assert (high - low).mean() < 2 * (first.upper - first.lower)[:4].mean()


def test_several_scenes_and_one_that_is_gone(tmp_path, small):
    scenes = [write_raster(tmp_path / f"{name}.tif", small.cube) for name in ("may", "june")]
    rrlbs.unmix(scenes, 3, output=tmp_path / "result", report=False)
    may, june = rrlbs.merge(tmp_path / "result/june/abundance.tif", "a,b,a", tmp_path / "out")
    assert may.endmember.values.tolist() == ["a", "b"] and "lower" not in june
    assert (tmp_path / "out/june/areas.csv").exists()
    shutil.rmtree(tmp_path / "result/may")
    with pytest.warns(rrlbs.RRLbSWarning, match="1 of the scenes' maps are gone"):
        rrlbs.merge(tmp_path / "result", "a,b,a", tmp_path / "one")


@pytest.mark.parametrize("suffix", RASTER_FORMATS)
def test_an_abundance_raster_is_enough_in_every_format(tmp_path, scene, suffix):
    maps = tmp_path / ("A&Ö" if sys.platform == "win32" else "<A&Ö>") / f"maps{suffix}"
    destinations = Destinations(tmp_path / "whole", {"abundance": maps})
    unmix([scene], 3, None, destinations, Options(), Monitor())
    shutil.rmtree(tmp_path / "whole")
    for path in maps.parent.iterdir():
        assert path.name.startswith("maps") and b".part" not in path.read_bytes()
    with rasterio.open(maps) as raster:
        assert raster.descriptions[0] == "endmember 1" and raster.transform == UTM["transform"]
    merged, old = rrlbs.merge(maps, "a,b,a", tmp_path / "out", report=False), read_raster(maps)
    np.testing.assert_allclose(merged.abundance, [old[0] + old[2], old[1]], atol=1e-6)


def test_half_an_interval_is_left_out_with_a_word(tmp_path, result):
    (result / "upper.tif").unlink()
    with pytest.warns(rrlbs.RRLbSWarning, match="intervals were left out"):
        assert "lower" not in rrlbs.merge(result, "a,b,a", tmp_path / "out")


def test_refusals_leave_everything_as_it_was(tmp_path, result):
    damaged = shutil.copytree(result, tmp_path / "damaged")
    (damaged / "run.json").write_text('{"inputs": 3')
    before = contents(tmp_path)
    for source, names, output, status, message in (
        (result, "a,b", "out", 2, "has 3 materials (endmember 1, "),
        (result, "a,,b", "out", 2, "2 names are given"),
        (result, "", "out", 2, "0 names are given"),
        (result, "a,b,a", "result", 1, "is an input"),
        (tmp_path / "gone", "a,b,a", "out", 1, "does not exist"),
        (tmp_path, "a,b,a", "out", 1, "has no endmembers.csv"),
        (tmp_path / "scene.tif", "a,b,a", "out", 1, "is not the abundance of a result"),
        (damaged, "a,b,a", "out", 1, "is damaged"),
    ):
        done = run("merge", source, "--names", names, "-o", tmp_path / output, "--overwrite")
        assert (done.returncode, message in done.stderr) == (status, True), done.stderr
    assert contents(tmp_path) == before


def test_a_pixel_of_a_result_and_its_purest_ones(result, small):
    with inspect(result, [], Monitor()) as opened:
        pixel = opened.pixel(400_000 + 30 * 7.9, 5_800_000 - 30 * 4.1, "EPSG:32633")
        assert opened.pixel(0, 0, "EPSG:4326") is None
        offered = [(k, opened.pixel(*place)) for k, place in opened.candidates()]
    assert (pixel.row, pixel.column) == (4, 7)
    np.testing.assert_allclose(pixel.spectrum, small.cube[:, 4, 7] * 1e-4)
    error = np.sqrt(np.mean((pixel.spectrum - pixel.fitted) ** 2))
    assert error == pytest.approx(read_raster(result / "residual.tif")[0, 4, 7], rel=0.05)
    assert [k for k, _ in offered] == [0] * 5 + [1] * 5 + [2] * 5
    assert min(small.abundance[:, item.row, item.column].max() for _, item in offered) > 0.95


def test_a_material_keeps_its_colour_from_step_to_step(tmp_path, scene, small, result):
    named = rrlbs.merge(result, "x,y,roof", tmp_path / "named", report=False)
    first = json.loads((tmp_path / "named/run.json").read_text())["colours"]
    assert rrlbs.merge(result, "roof,y,x").colour.values.tolist() == first[::-1]
    marks = purest_points(small.abundance, "abc")
    for _, fields in marks[:4]:
        fields["colour"] = first[2].lower()
    samples = write_features(tmp_path / "s.json", marks, "EPSG:32633")
    for later in (named, rrlbs.apply(scene, named), rrlbs.abundance(scene, tmp_path / "named")):
        assert later.colour.values.tolist() == first
    colours = rrlbs.cover(scene, samples=samples, classes="class").colour.values.tolist()
    assert colours[0] == first[2] and len(set(colours)) == 3
    np.testing.assert_array_equal(
        *(read_raster(f / "picture.tif") for f in (result, tmp_path / "named"))
    )
