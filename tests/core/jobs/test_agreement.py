"""Inputs that do not belong together, and samples in the forms that other programs give."""

import contextlib
import warnings
import zipfile

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from rasterio import warp

import rrlbs
from rrlbs.core import demo_scene
from rrlbs.core.fitting.labels import Labels, layer_for
from rrlbs.core.io.open import open_scenes
from rrlbs.core.io.vectors import read_features
from rrlbs.core.monitor import Monitor, no_progress
from rrlbs.core.options import Options
from rrlbs.core.runtime import start_runner
from rrlbs.core.sample import take_sample
from support import UTM, point, write_features, write_raster, write_spectra

NM, NAMES = demo_scene.WAVELENGTHS[::5], list(demo_scene.NAMES)
ELSEWHERE = rasterio.Affine(30, 0, 500_000, 0, -30, 5_800_000)


@pytest.fixture(scope="module")
def land():
    """The demo's landscape, coarser and with no noise."""
    demo = demo_scene.landscape(0)
    fractions = np.nan_to_num(demo.abundance[:, ::4, ::4], nan=0.2)
    spectra = np.nan_to_num(demo.endmembers[::5], nan=0.1)
    return np.tensordot(spectra, fractions, 1), spectra, fractions


def write(path, cube, **profile):
    tags = [{"wavelength": nm} for nm in NM]
    return write_raster(path, cube.astype("f4"), band_tags=tags, **profile)


def sampled(scenes, samples=None, field="class"):
    """Return the sample, the labels' names and spectra, and the warnings."""
    options, monitor, read = Options(), Monitor(), (None, None)
    with open_scenes(scenes, options, monitor) as opened, start_runner(options, monitor) as workers:
        sample = take_sample(opened, workers, no_progress)
        if samples:
            layer = layer_for(samples, [opened[0].info.grid], field, True, no_progress)
            labels = Labels.of(None, layer, field, opened[0].info, monitor.warn)
            read = labels.read(sample, workers, no_progress)
    return sample, *read[:2], " ".join(notice.text for notice in monitor.warnings)


@pytest.mark.parametrize("factor", [10_000, 100, 10, 0.01])
@pytest.mark.parametrize("place", [UTM["transform"], ELSEWHERE])
def test_a_second_scene_in_other_units_is_converted(land, tmp_path, factor, place):
    scenes = [
        write(tmp_path / "a.tif", land[0]),
        write(tmp_path / "b.tif", land[0] * factor, transform=place),
    ]
    with pytest.warns(rrlbs.RRLbSWarning, match=f"b.tif was multiplied by {1 / factor:g}"):
        first, second = rrlbs.abundance(
            scenes, write_spectra(tmp_path / "l.csv", land[1], NAMES, NM)
        )
    np.testing.assert_allclose(second.abundance.values, land[2], atol=0.01)
    np.testing.assert_allclose(second.residual.values, first.residual.values, atol=1e-4)


@pytest.mark.parametrize("material", range(5))
@pytest.mark.parametrize("unit", [1, 10_000])
def test_a_tile_of_one_material_is_not_taken_for_other_units(land, tmp_path, material, unit):
    tile = land[1][:, material, None, None] * np.random.default_rng(0).uniform(0.5, 1.1, (9, 9))
    rest = np.where(land[2][material] > 0.05, np.nan, land[0])
    scenes = (
        write(tmp_path / "a.tif", unit * rest),
        write(tmp_path / "b.tif", unit * tile, transform=ELSEWHERE),
    )
    assert sampled(scenes)[-1] == sampled(scenes[::-1])[-1] == ""


def test_offsets_and_radiance_are_named(land, tmp_path):
    cube, library = land[0], write_spectra(tmp_path / "l.csv", land[1], NAMES, NM)
    plain, landsat = (
        write(tmp_path / "a.tif", cube),
        write(tmp_path / "b.tif", (cube + 0.2) / 2.75e-5),
    )
    sentinel = write(tmp_path / "c.tif", cube + 0.1)
    sun = np.where(np.abs(NM - 940) < 40, 0.3, 1) * 3e4 / NM
    radiance = write(tmp_path / "d.tif", cube * sun[:, None, None])
    for call, message in [
        (lambda: rrlbs.abundance(landsat, library), "No value of b.tif .* seems to have an offset"),
        (lambda: rrlbs.cover(landsat, library, classes="name"), "seems to have an offset"),
        (lambda: sampled([plain, landsat]), "b.tif .* offset"),
        (lambda: sampled([plain, radiance]), "One may be radiance"),
    ]:
        with pytest.raises(rrlbs.InputError, match=message):
            call()
    with pytest.warns(rrlbs.RRLbSWarning, match="seems to have an offset"):
        rrlbs.abundance(sentinel, library)
    assert "c.tif may have an offset that a.tif lacks" in sampled([sentinel, plain])[-1]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*offset")
        bright = np.where(land[2][:2].sum(axis=0) > 0.9, cube, np.nan)
        rrlbs.abundance(write(tmp_path / "desert.tif", bright), library)


def test_real_radiance_is_refused_with_a_reflectance_library(shared):
    scene = next((shared / "field/aviris_ng").glob("*.hdr"))
    with pytest.raises(rrlbs.InputError, match="water vapour at 940 nm, so it is radiance"):
        rrlbs.cover(scene, shared / "field/libraries/library_berlin.sli", classes="level_2")


def purest(land):
    return [
        (name, *np.unravel_index(share.argmax(), share.shape))
        for name, share in zip(NAMES, land[2])
    ]


def box(top, left, bottom, right):
    x, y = 400_000 + 30 * np.array([left, right]), 5_800_000 - 30 * np.array([top, bottom])
    ring = [[int(x[a]), int(y[b])] for a, b in ((0, 0), (0, 1), (1, 1), (1, 0), (0, 0))]
    return {"type": "Polygon", "coordinates": [ring]}


def test_samples_count_only_on_the_dates_when_they_hold(land, tmp_path):
    later, (_, row, column) = 1.1 * land[0], purest(land)[2]
    later[:, row, column] = land[1][:, 4]
    scenes = write(tmp_path / "may.tif", land[0]), write(tmp_path / "august.tif", later)
    features = [(point(r, c), {"class": name}) for name, r, c in purest(land)]
    _, _, labelled, said = sampled(
        scenes, write_features(tmp_path / "s.json", features, UTM["crs"])
    )
    assert np.bincount(labelled.labels).tolist() == [2, 2, 1, 2, 2]
    assert "1 samples look different in august" in said and "there: 3." in said


def test_the_smaller_of_two_overlapping_samples_counts(land, tmp_path):
    scene = write(tmp_path / "scene.tif", land[0])
    features = [(box(0, 0, 5, 4), {"class": "a"}), (point(2, 2), {"class": "b"})]
    _, _, labelled, said = sampled(
        [scene], write_features(tmp_path / "s.json", features, UTM["crs"])
    )
    assert np.bincount(labelled.labels).tolist() == [19, 1] and "sample 1 (a) overlaps 2." in said
    features += [(point(9, 9), {"class": "a"}), *((point(3, c), {"class": "b"}) for c in (0, 1))]
    _, names, labelled, said = sampled(
        [scene], write_features(tmp_path / "s.json", features, UTM["crs"])
    )
    assert (labelled.labels == names.index("a")).sum() == 1 and "and was left out" in said


def kml(places):
    def mark(row, column):
        (lon,), (lat,) = warp.transform(
            UTM["crs"], "EPSG:4326", *zip(point(row, column)["coordinates"])
        )
        place = f"<Point><coordinates>{lon},{lat},0</coordinates></Point>"
        return f"<Placemark><name>Untitled</name>{place}</Placemark>"

    folders = "".join(f"<Folder><name>{name}</name>{mark(*at)}</Folder>" for name, *at in places)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def regions(places, on_map):
    def shape(row, column):
        system, text = (
            "none",
            f"<Point><Coordinates>{column + 0.5} {row + 0.5}</Coordinates></Point>",
        )
        if on_map:
            ring = " ".join(
                map(str, np.ravel(box(row, column, row + 1, column + 1)["coordinates"]))
            )
            system = rasterio.crs.CRS.from_string(UTM["crs"]).to_wkt()
            text = f"<LinearRing><Coordinates>{ring}</Coordinates></LinearRing>"
            text = f"<Polygon><Exterior>{text}</Exterior></Polygon>"
        return f"<CoordSysStr>{system}</CoordSysStr>{text}"

    listed = (
        f'<Region name="{n}" color="255,0,0"><GeometryDef>{shape(*at)}</GeometryDef></Region>'
        for n, *at in places
    )
    return f'<RegionsOfInterest version="1.1">{"".join(listed)}</RegionsOfInterest>'


def regions_as_text(places):
    header = "".join(
        f"; ROI name: {n}\n; ROI rgb value: {{0, 0, 255}}\n; ROI npts: 1\n;\n" for n, *_ in places
    )
    rows = "\n\n".join(f"  1 {column + 1} {row + 1} 0.3" for _, row, column in places)
    return f"; ENVI Output of ROIs (4.4)\n{header};  ID  X  Y  B1\n{rows}\n"


@pytest.mark.parametrize(
    "name", ["s.kml", "s.kmz", "map.xml", "pixels.xml", "s.txt", "s.csv", "s.tif", "fine.tif"]
)
def test_samples_in_any_form_give_the_same_spectra(land, tmp_path, name):
    path, places, field = tmp_path / name, purest(land), None
    if name == "s.kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", kml(places))
    elif name.endswith(".tif"):
        codes, step = np.zeros(land[2].shape[1:], "u1"), 3 if name == "fine.tif" else 1
        for code, (_, row, column) in enumerate(places, 1):
            codes[row, column] = code
        fine = rasterio.Affine(30 / step, 0, 400_000, 0, -30 / step, 5_800_000)
        write_raster(path, codes.repeat(step, 0).repeat(step, 1)[None], transform=fine)
        field = ",".join(f"{code}={label}" for code, label in enumerate(NAMES, 1))
    elif name == "s.csv":
        lines = ("{};{};{}".format(label, *point(*at)["coordinates"]) for label, *at in places)
        path.write_text("\n".join(["kind;x;y", *lines]))
        field = "kind"
    else:
        texts = {"s.kml": kml(places), "s.txt": regions_as_text(places)}
        path.write_text(texts.get(name) or regions(places, name == "map.xml"))
    sample, names, labelled, said = sampled([write(tmp_path / "scene.tif", land[0])], path, field)
    wanted = np.transpose([land[0][sample.used, row, column] for _, row, column in places])
    assert (names, said) == (NAMES, "")
    np.testing.assert_allclose(labelled.spectra * sample.level, wanted, atol=1e-5)


def test_regions_are_a_reference_and_a_raster_gives_plots(land, tmp_path):
    scene, fractions = write(tmp_path / "scene.tif", land[0]), land[2].copy()
    fractions[:, 1::2], fractions[:, :, 1::3] = np.nan, np.nan
    result = rrlbs.cover(
        scene, plots=write_raster(tmp_path / "f.tif", fractions.astype("f4"), names=NAMES)
    )
    assert np.abs(result.abundance.values - land[2]).mean() < 0.01
    (tmp_path / "r.xml").write_text(regions(purest(land), True))
    with pytest.warns(rrlbs.RRLbSWarning, match="not corrected"):
        scores = rrlbs.evaluate(result, tmp_path / "r.xml")
    assert scores.count == 5 and scores.misplaced < 0.1


@given(st.sampled_from(["a.kml", "a.xml", "a.txt", "a.kmz"]), st.data())
def test_damaged_samples_are_read_or_refused(tmp_path_factory, name, data):
    places = [("a", 1, 2), ("b", 3, 4)]
    text = {"a.xml": regions(places, False), "a.txt": regions_as_text(places)}.get(name) or kml(
        places
    )
    at, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 30))
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(
        text[:at]
        + data.draw(st.sampled_from(["", "nan", ",", "\n", "<a>", "1e999"]))
        + text[at + length :]
    )
    with contextlib.suppress(rrlbs.InputError):
        layer = read_features(path)
        assert len(layer.geometries) == len(layer.attributes) <= 4


def test_a_named_landsat_stack_gets_its_scale_and_offset(land, tmp_path):
    bands = [np.abs(NM - nm).argmin() for nm in (482, 561, 655, 865, 1609, 2201)]
    stored = ((land[0][bands] + 0.2) / 2.75e-5).round().astype("u2")
    stack = write_raster(tmp_path / "stack.tif", stored, names=[f"SR_B{n}" for n in range(2, 8)])
    sample, _, _, said = sampled([stack])
    assert "scale (2.75e-05) and offset (-0.2)" in said
    np.testing.assert_allclose(
        sample.pixels * sample.level, land[0][bands].reshape(6, -1), atol=1e-4
    )
