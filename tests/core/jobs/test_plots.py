"""Draw plots, check a map on them or on a finer map, and correct it. The truth is known."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import rasterio
from rasterio import features, warp

import rrlbs
from rrlbs.core.io.vectors import read_features
from rrlbs.core.monitor import Monitor
from rrlbs.core.result.inspection import inspect
from support import (
    UTM,
    contents,
    mix,
    point,
    purest_points,
    read_raster,
    read_table,
    run,
    wavelengths,
    write_features,
    write_raster,
    write_spectra,
)

NAMES, SIDE = ["roof", "=tree", "low grass"], 48


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A scene, a library whose spectra are somewhat wrong, and the biased map that those give."""
    town, folder = mix(3, 40, SIDE, seed=4, traits=["variable"]), tmp_path_factory.mktemp("town")
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    town.scene = write_raster(folder / "scene.tif", town.cube, band_tags=tags)
    wrong = town.endmembers @ [[1, 0.35, 0.2], [0, 0.65, 0], [0, 0, 0.8]]
    town.library = write_spectra(folder / "library.csv", wrong, NAMES)
    town.result = folder / "result"
    rrlbs.abundance(town.scene, town.library, intervals=True, output=town.result, report=False)
    town.percent = 100 * town.abundance.mean(axis=(1, 2))
    return town


def random_plots(town, path, count=50, seed=0, names=NAMES, side=SIDE):
    places = np.random.default_rng(seed).permutation(np.argwhere(np.ones((side, side))))[:count]
    rows = [(point(r, c), dict(zip(names, town.abundance[:, r, c].tolist()))) for r, c in places]
    return write_features(path, rows, UTM["crs"])


def fill(town, path):
    """Enter the truth into a drawn GeoPackage, as a GIS would."""
    layer = read_features(path)
    with closing(sqlite3.connect(path)) as database, database:
        for number, shape in zip(layer.ids, layer.geometries):
            x, y = np.mean(shape["coordinates"][0][:4], axis=0)
            shares = (
                100
                * town.abundance[(slice(None), *rasterio.transform.rowcol(UTM["transform"], x, y))]
            )
            fields = ", ".join(f'"{name}" = ?' for name in NAMES)
            database.execute(f"UPDATE plots SET {fields} WHERE fid = ?", (*shares, number))


def assert_holds(areas, percent, margin):
    for area, true in zip(areas, percent):
        assert area.bounds[4] <= true <= area.bounds[5] < area.bounds[4] + 2 * margin


def misplaced(result, truth):
    return np.abs(result.abundance.values - truth).sum(axis=0).mean() / 2


def test_draw_fill_check_and_extend_by_the_command(town, tmp_path):
    path, more = tmp_path / "plots.gpkg", tmp_path / "more.gpkg"
    assert run("plots", town.result, "--count", 40, "--output", path).returncode == 0
    drawn = read_features(path)
    assert list(drawn.attributes[0]) == ["plot", "weight", *NAMES]
    assert sum(row["weight"] for row in drawn.attributes) == pytest.approx(SIDE**2, rel=0.15)
    assert np.ptp(drawn.geometries[0]["coordinates"][0], axis=0).tolist() == [30, 30]
    fill(town, path)

    done = run("evaluate", town.result, path, "--output", tmp_path / "check")
    assert (done.returncode, done.stderr) == (0, "") and "needs about" in done.stdout
    rows = read_table(tmp_path / "check/areas.csv")
    assert (
        max(abs(float(row["mapped_percent"]) - true) for row, true in zip(rows, town.percent)) > 6
    )
    for row, true in zip(rows, town.percent):
        assert (
            true - 6 < float(row["percent_lower"]) < true < float(row["percent_upper"]) < true + 6
        )
        assert float(row["area_m2"]) == pytest.approx(float(row["percent"]) * 9 * SIDE**2)
        assert "95% confidence" in row["bounds"] and "weights" in row["bounds"]
    assert rows[1]["name"] == "'=tree"
    assert (tmp_path / "check/report.html").read_text("utf-8").count("Mapped against surveyed") == 3

    before = path.read_bytes()
    with pytest.raises(rrlbs.OutputError, match="filled in, and is never replaced"):
        rrlbs.plots(town.result, output=path, overwrite=True)
    extended = rrlbs.plots(town.result, 120, output=more, extend=path)
    assert path.read_bytes() == before
    assert [row["plot"] for row in extended.attributes] == list(range(1, 161))
    assert len({json.dumps(shape) for shape in extended.geometries}) == 160
    assert sum(row["weight"] for row in extended.attributes) == pytest.approx(SIDE**2, rel=0.1)
    with pytest.warns(rrlbs.RRLbSWarning, match="120 plots are not filled in.*: 41, 42"):
        first = rrlbs.evaluate(town.result, more)
    assert first.areas[0].percent == pytest.approx(float(rows[0]["percent"]))
    fill(town, more)
    assert rrlbs.evaluate(town.result, more).margin < 0.65 * first.margin


def test_the_figures_are_those_of_the_pixels_under_the_plots(town, tmp_path):
    mapped, places = (
        read_raster(town.result / "abundance.tif"),
        [(5, 7), (30, 2), (44, 40), (9, 33), (25, 25)],
    )
    lines = [["lat", "lon", "Roof", "=tree", "low_grass"]]
    for row, column in places:
        (lon,), (lat,) = warp.transform(
            UTM["crs"], "EPSG:4326", *zip(point(row, column)["coordinates"])
        )
        lines.append([lat, lon, *100 * town.abundance[:, row, column]])
    (tmp_path / "plots.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    scores = rrlbs.evaluate(town.result, tmp_path / "plots.csv")
    errors = (mapped - town.abundance)[(slice(None), *zip(*places))]
    np.testing.assert_allclose(
        [row.bias for row in scores.accuracy], errors.mean(axis=1), atol=1e-6
    )
    np.testing.assert_allclose(scores.rmse, np.sqrt((errors**2).mean(axis=1)), atol=1e-6)
    assert "simple random sample" in scores.areas[0].meaning


def test_a_polygon_weighs_its_pixels_by_area_and_lost_plots_are_named(town, tmp_path):
    x, y = 400_000 + 30 * 10.75, 5_800_000 - 30 * 20
    ring = [[x, y], [x + 30, y], [x + 30, y - 30], [x, y - 30], [x, y]]
    shares = dict(zip(NAMES, [1, 0, 0]))
    rows = [({"type": "Polygon", "coordinates": [ring]}, shares), (point(-9, 3), shares)]
    with pytest.warns(rrlbs.RRLbSWarning) as caught:
        scores = rrlbs.evaluate(town.result, write_features(tmp_path / "p.json", rows, UTM["crs"]))
    assert str(caught[0].message) == "Plot 2 is off the scene, and was left out."
    mapped = read_raster(town.result / "abundance.tif")[0, 20, 10:12] @ [0.25, 0.75]
    assert scores.accuracy[0].bias == pytest.approx(mapped - 1, abs=1e-6) and scores.margin is None


def test_a_corner_gives_accuracy_and_no_bounds(town, tmp_path):
    plots = random_plots(town, tmp_path / "plots.geojson", side=20)
    with pytest.warns(rrlbs.RRLbSWarning, match="covers only a part of the map"):
        scores = rrlbs.evaluate(town.result, plots, output=tmp_path / "out")
    row = read_table(tmp_path / "out/areas.csv")[0]
    assert len(scores.accuracy) == 3 and row["percent_lower"] == "" and "no bounds" in row["bounds"]


@pytest.fixture(scope="module")
def fine(town):
    """Codes from 1 at a fifth of the pixel size, and the fractions that they make."""
    draws = np.random.default_rng(0).random((5 * SIDE, 5 * SIDE))
    codes = 1 + (draws > town.abundance.cumsum(axis=0).repeat(5, 1).repeat(5, 2))[:2].sum(axis=0)
    shares = [(codes == n).reshape(SIDE, 5, SIDE, 5).mean(axis=(1, 3)) for n in (1, 2, 3)]
    return codes.astype("uint8"), rasterio.Affine(6, 0, 400_000, 0, -6, 5_800_000), np.array(shares)


@pytest.mark.parametrize("kind", ["fractions", "percent", "codes", "style", "polygons", "degrees"])
def test_a_whole_reference_gives_the_true_areas(town, fine, tmp_path, kind):
    (codes, transform, shares), path, classes = fine, tmp_path / "reference.tif", None
    if kind == "fractions":
        write_raster(path, shares[::-1].astype("f4"), names=NAMES[::-1])
    elif kind == "percent":
        write_raster(path, (100 * shares).round().astype("u1"))
        classes = ",".join(NAMES)
    elif kind == "polygons":
        shapes = features.shapes(codes, transform=transform)
        rows = [(shape, {"kind": NAMES[int(code) - 1]}) for shape, code in shapes]
        path, classes = write_features(tmp_path / "p.geojson", rows, UTM["crs"]), "kind"
    elif kind == "degrees":
        warped, degrees = warp.reproject(
            codes,
            src_transform=transform,
            src_crs=UTM["crs"],
            dst_crs="EPSG:4326",
            dst_resolution=2e-5,
        )
        write_raster(
            path, warped.reshape(1, *warped.shape[-2:]), crs="EPSG:4326", transform=degrees
        )
    else:
        write_raster(path, codes[None], transform=transform)
    if kind == "style":
        entries = "".join(
            f'<paletteEntry value="{n}" label="{v}"/>' for n, v in enumerate(NAMES, 1)
        )
        path.with_suffix(".qml").write_text(
            f"<!DOCTYPE qgis PUBLIC 'a' 'SYSTEM'><qgis>{entries}</qgis>"
        )
    elif kind in ("codes", "degrees"):
        classes = "1=roof,2==tree,3=low grass"
    scores = rrlbs.evaluate(town.result, path, classes=classes)
    tolerance = 0.01 if kind in ("polygons", "degrees") else 1e-5
    errors = np.abs(read_raster(town.result / "abundance.tif") - shares).mean(axis=(1, 2))
    np.testing.assert_allclose([row.mae for row in scores.accuracy], errors, atol=tolerance)
    true = shares.mean(axis=(1, 2))
    np.testing.assert_allclose(
        [area.percent / 100 for area in scores.areas], true, atol=tolerance / 4
    )


def test_one_band_is_compared_with_its_class_and_the_rest(town, tmp_path):
    path = write_raster(tmp_path / "r.tif", town.abundance[:1].astype("f4"), names=["roof"])
    areas = rrlbs.evaluate(town.result, path).areas
    assert [area.name for area in areas] == ["roof", "=tree + low grass"]
    assert areas[1].percent == pytest.approx(town.percent[1:].sum(), abs=1e-3)


def test_unmatched_classes_are_listed(town, tmp_path):
    plots = random_plots(town, tmp_path / "plots.geojson", names=["roof", "=tree", "lawn"])
    with pytest.warns(rrlbs.RRLbSWarning, match="match none of the .*: (lawn|low grass)"):
        scores = rrlbs.evaluate(town.result, plots)
    assert (scores.unmatched, scores.matched) == (["low grass", "lawn"], NAMES[:2])


def test_a_blind_result_is_checked_once_it_is_named(town, tmp_path):
    plots, blind = random_plots(town, tmp_path / "plots.geojson"), rrlbs.unmix(town.scene, 3)
    with pytest.raises(rrlbs.InputError, match="Rename the result's with merge") as refusal:
        rrlbs.evaluate(blind, plots)
    scores = rrlbs.evaluate(rrlbs.merge(blind, str(refusal.value).rpartition(": ")[2]), plots)
    assert scores.misplaced < 0.1 and np.isnan(scores.accuracy[0].inside)
    assert_holds(sorted(scores.areas, key=lambda area: NAMES.index(area.name)), town.percent, 3)


def test_plots_span_tiles_and_the_panel_finds_the_corrected_areas(town, tmp_path):
    tags, tiles = [{"wavelength": nm} for nm in wavelengths(40)], []
    for top in (0, 24):
        place = rasterio.Affine(30, 0, 400_000, 0, -30, 5_800_000 - 30 * top)
        tiles.append(
            write_raster(
                tmp_path / f"{top}.tif",
                town.cube[:, top : top + 24],
                band_tags=tags,
                transform=place,
            )
        )
    rrlbs.apply(tiles, town.result, output=tmp_path / "tiled", report=False)
    plots = random_plots(town, tmp_path / "plots.geojson")
    before = contents(tmp_path / "tiled")
    assert run("evaluate", tmp_path / "tiled", plots, "--no-report").returncode == 0
    assert before.items() < contents(tmp_path / "tiled").items()
    with inspect(tmp_path / "tiled", [], Monitor()) as opened:
        whole = rrlbs.evaluate(town.result, plots).areas
        np.testing.assert_allclose(
            [a.bounds for a in opened.areas], [a.bounds for a in whole], 1e-4
        )
    rrlbs.apply(tiles[0], town.result, output=tmp_path / "tiled", report=False, overwrite=True)
    with inspect(tmp_path / "tiled", [], Monitor()) as opened:
        assert opened.areas[0].mapped_percent is None


def test_plots_correct_the_map_and_the_model_keeps_that(town, tmp_path):
    plots, output = random_plots(town, tmp_path / "plots.geojson"), tmp_path / "corrected"
    given = {"library": town.library, "classes": "name"}
    plain = rrlbs.cover(town.scene, **given)
    result = rrlbs.cover(town.scene, **given, plots=plots, output=output)
    assert misplaced(result, town.abundance) < 0.8 * misplaced(plain, town.abundance)
    inside = (result.lower - 0.01 <= town.abundance) & (town.abundance <= result.upper + 0.01)
    assert 0.72 < inside.mean() < 0.92
    assert ((result.percent_lower < town.percent) & (town.percent < result.percent_upper)).all()
    stated = json.loads((output / "run.json").read_text())["cross_validation"]["misplaced"]
    assert stated == pytest.approx(misplaced(result, town.abundance), rel=0.35)
    rows = read_table(output / "areas.csv")
    np.testing.assert_allclose([float(row["percent"]) for row in rows], result.percent)
    assert "each left out in turn" in (output / "report.html").read_text("utf-8")

    again = rrlbs.apply(town.scene, output)
    np.testing.assert_allclose(again.abundance, result.abundance, atol=1e-5)
    np.testing.assert_allclose(again.upper, result.upper, atol=1e-4)
    with pytest.warns(rrlbs.RRLbSWarning, match="50 of these 50 plots trained the map"):
        rrlbs.evaluate(again, plots)

    ten = rrlbs.cover(town.scene, **given, plots=random_plots(town, plots, 10))
    assert misplaced(ten, town.abundance) < misplaced(plain, town.abundance)


@pytest.mark.parametrize("count", [30, 2000])
def test_plots_alone(town, tmp_path, count):
    result = rrlbs.cover(town.scene, plots=random_plots(town, tmp_path / "plots.geojson", count))
    assert result.endmember.values.tolist() == NAMES and not result.attrs["warnings"]
    assert misplaced(result, town.abundance) < 0.05
    np.testing.assert_allclose(result.endmembers, town.endmembers, rtol=0.12)
    assert (abs(result.percent - town.percent) < result.percent_upper - result.percent_lower).all()


def test_a_class_that_no_plot_has_is_still_mapped(town, tmp_path):
    places = np.argwhere(town.abundance[2] < 0.01)[::12]
    rows = [
        (point(r, c), dict(zip(NAMES[:2], town.abundance[:2, r, c].tolist()))) for r, c in places
    ]
    library = write_spectra(tmp_path / "library.csv", town.endmembers, NAMES)
    plots = write_features(tmp_path / "plots.geojson", rows, UTM["crs"])
    result = rrlbs.cover(town.scene, library, classes="name", plots=plots)
    assert result.abundance.values[2][town.abundance[2] > 0.9].mean() > 0.75


def test_a_class_that_only_plots_have_is_added(town, tmp_path):
    library = write_spectra(tmp_path / "library.csv", town.endmembers[:, :2], NAMES[:2])
    plots = random_plots(town, tmp_path / "plots.geojson")
    with pytest.warns(rrlbs.RRLbSWarning, match="learned from the plots alone: low grass"):
        result = rrlbs.cover(
            town.scene, library, classes="name", plots=plots, output=tmp_path / "out"
        )
    assert misplaced(result, town.abundance) < 0.06
    np.testing.assert_allclose(
        rrlbs.apply(town.scene, tmp_path / "out").abundance, result.abundance, atol=1e-5
    )


def test_refusals_leave_nothing(town, tmp_path):
    two, out = random_plots(town, tmp_path / "two.geojson", 2), tmp_path / "out"
    elsewhere = write_features(tmp_path / "off.geojson", [(point(-50, 0), {"roof": 1})], UTM["crs"])
    codes = write_raster(tmp_path / "codes.tif", np.ones((1, SIDE, SIDE), "u1"))
    for call, message in [
        (lambda: rrlbs.cover(town.scene, plots=two, output=out), "at least 3 plots"),
        (lambda: rrlbs.cover(town.scene, plots=two, classes="a", output=out), "Leave them out"),
        (lambda: rrlbs.evaluate(town.result, elsewhere, output=out), "No plot of .* lies on valid"),
        (lambda: rrlbs.evaluate(town.result, codes, output=out), "Name them .*: 1=NAME"),
        (lambda: rrlbs.plots(town.result, 9999, output=out / "p.gpkg"), "only 2,304 pixels"),
        (lambda: rrlbs.plots(town.result, output=out / "p.shp"), "End it in .gpkg"),
        (lambda: rrlbs.plots(town.result, extend=two), "not all its plots have a weight"),
    ]:
        with pytest.raises(rrlbs.RRLbSError, match=message):
            call()
        assert not out.exists()


def test_a_maps_own_samples_give_no_bounds(town, tmp_path):
    marks = purest_points(town.abundance, NAMES, 8)
    samples = write_features(tmp_path / "samples.geojson", marks, UTM["crs"])
    result = rrlbs.cover(town.scene, samples=samples, classes="class")
    with pytest.warns(rrlbs.RRLbSWarning, match="samples that the map learned from"):
        scores = rrlbs.evaluate(result, samples, classes="class")
    assert scores.margin is None and "chosen by hand" in scores.areas[0].meaning
