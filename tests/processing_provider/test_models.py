"""Saved models: those that ship, and one with QGIS's own tools on either side."""

import json
from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine

from support import (
    ROOT,
    plot_table,
    purest_points,
    read_raster,
    read_table,
    wavelengths,
    write_features,
    write_raster,
    write_spectra,
)

pytestmark = pytest.mark.qgis
TEMPORARY = "TEMPORARY_OUTPUT"


def load(path):
    from qgis.core import QgsProcessingModelAlgorithm

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    return model


@pytest.fixture(params=["rrlbs_plugin", *(f"tests/released/0.{n}.0" for n in (1, 2, 3))])
def shipped(request):
    """Loads an example model, as it ships now or as a release saved it."""

    def valid(name):
        model = load(ROOT / request.param / "models" / name)
        assert model.validate() == (True, [])
        return model

    return valid


def test_count_unmix_identify(run, shipped):
    demo = run("rrlbs:demo", OUTPUT=TEMPORARY, LIBRARY=TEMPORARY)
    outputs = dict.fromkeys(("unmix:Abundance", "unmix:Report", "identify:Ranking"), TEMPORARY)
    results = run(
        shipped("count_unmix_identify.model3"),
        scene=demo["OUTPUT"],
        library=demo["LIBRARY"],
        **outputs,
    )
    matches = [row["name"] for row in read_table(results["identify:Ranking"]) if row["rank"] == "1"]
    assert matches == ["roof", "soil", "vegetation", "asphalt", "water"]


def test_fit_on_one_scene_map_another_and_summarise_zones(tmp_path, run, shipped):
    first, second = (run("rrlbs:demo", SEED=n, OUTPUT=TEMPORARY, TRUTH=TEMPORARY) for n in (1, 2))
    ring = [(501_500, 5_797_000), (503_000, 5_797_000), (503_000, 5_798_500), (501_500, 5_798_500)]
    zone = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
    }
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    (tmp_path / "zones.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": [zone]})
    )
    given = {
        "fit_scene": first["OUTPUT"],
        "map_scene": second["OUTPUT"],
        "zones": str(tmp_path / "zones.geojson"),
    }
    outputs = {
        "map:Abundance": TEMPORARY,
        "zonal:Zones with fractions": str(tmp_path / "zones.csv"),
    }
    run(shipped("fit_map_zones.model3"), materials=5, material=3, **given, **outputs)
    vegetation = read_raster(second["TRUTH"])[2, 50:100, 50:100].mean()
    assert float(read_table(tmp_path / "zones.csv")[0]["fraction_mean"]) == pytest.approx(
        vegetation, abs=0.01
    )


def chain(path, steps, outputs):
    """Save and load a model. A pair is a step's output, as a parameter or among the `outputs`."""
    from qgis.core import (
        QgsProcessingModelAlgorithm,
        QgsProcessingModelChildAlgorithm,
        QgsProcessingModelChildParameterSource,
        QgsProcessingModelOutput,
    )

    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm("chain")
    for algorithm, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(algorithm)
        child.setChildId(algorithm.split(":")[1])
        for name, value in parameters.items():
            linked = isinstance(value, tuple)
            child.addParameterSources(
                name, [source.fromChildOutput(*value) if linked else source.fromStaticValue(value)]
            )
        own = {
            name: QgsProcessingModelOutput(name)
            for step, name in outputs
            if step == child.childId()
        }
        for name, output in own.items():
            output.setChildId(child.childId())
            output.setChildOutputName(name)
        child.setModelOutputs(own)
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    assert model.toFile(str(path))
    return load(path)


def zones(path, *boxes):
    """Write a zone for each (top, bottom, left, right) in the small scene's pixels."""
    features = []
    for top, bottom, left, right in boxes:
        corners = (left, top), (right, top), (right, bottom), (left, bottom), (left, top)
        ring = [(400_000 + 30 * column, 5_800_000 - 30 * row) for column, row in corners]
        features.append(({"type": "Polygon", "coordinates": [ring]}, {}))
    return str(write_features(path, features, "EPSG:32633"))


def unskippable(model):
    """Return the outputs without which QGIS itself refuses to start a model, as temporary."""
    outputs = model.destinationParameterDefinitions()
    return {p.name(): TEMPORARY for p in outputs if not p.flags() & p.Flag.FlagOptional}


def test_clip_unmix_raster_calculator(tmp_path, scene, run):
    steps = {
        "gdal:cliprasterbyextent": {
            "INPUT": str(scene),
            "PROJWIN": "400000,400900,5799100,5800000",
        },
        "rrlbs:unmix": {"INPUT": ("cliprasterbyextent", "OUTPUT"), "ENDMEMBER_COUNT": 3},
        "gdal:rastercalculator": {
            **{f"INPUT_{letter}": ("unmix", "ABUNDANCE") for letter in "ABC"},
            **{"BAND_A": 1, "BAND_B": 2, "BAND_C": 3, "FORMULA": "A+B+C", "RTYPE": 5},
        },
    }
    model = chain(tmp_path / "chain.model3", steps, [("rastercalculator", "OUTPUT")])
    run(model, **{"rastercalculator:OUTPUT": str(tmp_path / "sum.tif")})
    np.testing.assert_allclose(read_raster(tmp_path / "sum.tif"), np.ones((1, 30, 30)), atol=1e-5)


def test_clip_unmix_zonal_statistics_with_the_abundance_unnamed(tmp_path, scene, run):
    steps = {
        "gdal:cliprasterbyextent": {
            "INPUT": str(scene),
            "PROJWIN": "400000,400900,5799100,5800000",
        },
        "rrlbs:unmix": {"INPUT": ("cliprasterbyextent", "OUTPUT"), "ENDMEMBER_COUNT": 3},
        "native:zonalstatisticsfb": {
            "INPUT": zones(tmp_path / "zones.geojson", (0, 10, 0, 20)),
            "INPUT_RASTER": ("unmix", "ABUNDANCE"),
        },
    }
    outputs = [("unmix", "ABUNDANCE"), ("zonalstatisticsfb", "OUTPUT")]
    model = chain(tmp_path / "chain.model3", steps, outputs)
    assert model.parameterDefinition("unmix:ABUNDANCE").createByDefault()  # so its dialog loads it
    results = run(model, **unskippable(model))
    (zone,) = results["zonalstatisticsfb:OUTPUT"].getFeatures()
    assert zone["_mean"] == pytest.approx(
        read_raster(results["unmix:ABUNDANCE"])[0, :10, :20].mean()
    )


#: As shipped and as each release saved them. Files that are the same run once.
SAVED = [
    *sorted(ROOT.glob("tests/released/*/models/*")),
    *sorted(ROOT.glob("rrlbs_plugin/models/*")),
]
EXAMPLES = list({path.read_bytes(): path for path in SAVED}.values())


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_an_example_with_only_its_inputs(tmp_path, scene, small, run, path):
    model, samples = load(path), purest_points(small.abundance, "abc")
    inputs = {
        **dict.fromkeys(("scene", "fit_scene", "map_scene"), scene),
        "library": write_spectra(tmp_path / "library.csv", small.endmembers, [*"abc"]),
        "samples": write_features(tmp_path / "samples.geojson", samples, "EPSG:32633"),
        "plots": plot_table(tmp_path / "plots.csv", small.abundance, [*"abc"]),
        "zones": zones(tmp_path / "zones.geojson", (0, 10, 0, 20)),
        "classes": "class",
    }
    inputs = {name: str(value) for name, value in inputs.items()}
    inputs |= {"materials": 3, "later": [str(write_raster(tmp_path / "later.tif", small.cube))]}
    given = {name: value for name, value in inputs.items() if model.parameterDefinition(name)}
    results = run(model, **given, **unskippable(model))
    for output in model.destinationParameterDefinitions():
        name, found = output.name(), results[output.name()]
        if output.type() == "sink":
            assert -1 <= next(found.getFeatures()).attributes()[-1] <= 1
        elif output.type() == "rasterDestination":
            means = np.sort(read_raster(found).mean(axis=(1, 2)))
            truth = np.sort(small.abundance.mean(axis=(1, 2)))
            np.testing.assert_allclose(means, truth, atol=0.15 if "bounds" in name else 0.05)
        elif "Report" not in name:
            assert Path(found).exists()


def write_tiles(folder, small, shift=0):
    """Cut the small scene into four. `shift` moves the last tile, in metres."""
    folder.mkdir()
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    for number, (top, left) in enumerate(((18, 18), (0, 0), (0, 18), (18, 0))):
        x, y = 400_000 + 30 * left + shift * (number == 3), 5_800_000 - 30 * top
        cube, place = small.cube[:, top : top + 18, left : left + 18], Affine(30, 0, x, 0, -30, y)
        write_raster(
            folder / f"tile{number}.tif", cube, transform=place, scale=1e-4, band_tags=tags
        )
    library = write_spectra(folder.parent / "library.csv", small.endmembers, [*"abc"])
    return {"TILES": str(folder), "LIBRARY": str(library), "NO_REPORT": True}


@pytest.mark.parametrize("named", [None, "FOLDER", "ABUNDANCE"])
def test_zonal_statistics_of_tiles_see_every_tile(tmp_path, small, run, feedback, named):
    boxes = (0, 10, 0, 10), (12, 30, 8, 26), (26, 36, 0, 12)
    steps = {
        "rrlbs:abundance": write_tiles(tmp_path / "tiles", small),
        "native:zonalstatisticsfb": {
            "INPUT": zones(tmp_path / "zones.geojson", *boxes),
            "INPUT_RASTER": ("abundance", "ABUNDANCE"),
            "RASTER_BAND": 2,
        },
    }
    outputs = [("abundance", name) for name in ("FOLDER", "ABUNDANCE", "RESIDUAL", "DOMINANT")]
    model = chain(tmp_path / "chain.model3", steps, [*outputs, ("zonalstatisticsfb", "OUTPUT")])
    saved = {
        None: {},
        "FOLDER": {"abundance:FOLDER": str(tmp_path / "result")},
        "ABUNDANCE": {
            "abundance:ABUNDANCE": str(tmp_path / "a.tif"),
            "abundance:DOMINANT": str(tmp_path / "d.img"),
        },
    }[named]
    results = run(model, **unskippable(model), **saved)
    assert saved.items() <= results.items() and "no mosaic" not in feedback.textLog()
    means = [zone["_mean"] for zone in results["zonalstatisticsfb:OUTPUT"].getFeatures()]
    truth = [
        small.abundance[1, top:bottom, left:right].mean() for top, bottom, left, right in boxes
    ]
    assert means == pytest.approx(truth, abs=0.01)
    shares = read_raster(results["abundance:ABUNDANCE"])
    assert (read_raster(results["abundance:DOMINANT"])[0] == shares.argmax(axis=0) + 1).all()
    assert read_raster(results["abundance:RESIDUAL"]).shape == (1, 36, 36)
    # The mosaic stands for the whole result in a further step.
    merged = run("rrlbs:merge", INPUT=results["abundance:ABUNDANCE"], NAMES="a,a,c", NO_REPORT=True)
    np.testing.assert_allclose(read_raster(merged["ABUNDANCE"])[1], shares[2], atol=1e-5)


def test_with_no_mosaic_the_run_says_which_scene_it_gives(tmp_path, scene, small, run, feedback):
    given = write_tiles(tmp_path / "tiles", small, shift=-10)
    results = run("rrlbs:abundance", **given, ABUNDANCE=str(tmp_path / "a.tif"))
    assert np.abs(read_raster(results["ABUNDANCE"]) - small.abundance[:, 18:, 18:]).mean() < 0.03
    assert "not adjacent tiles on one grid" in feedback.textLog()
    assert "show only tile0." in feedback.textLog()
    (later := tmp_path / "later.tif").write_bytes(scene.read_bytes())
    run("rrlbs:abundance", **given | {"TILES": None}, INPUT=str(scene), MORE_INPUTS=[str(later)])
    assert "are dates, so" in feedback.textLog() and f"only {scene.stem}." in feedback.textLog()


@pytest.mark.parametrize("folder", ["rrlbs_plugin", "tests/released/0.2.0"])
def test_cover_by_zone(tmp_path, scene, small, run, folder):
    model = load(ROOT / folder / "models/cover_by_zone.model3")
    ring = [(400_000, 5_800_000), (400_600, 5_800_000), (400_600, 5_799_700), (400_000, 5_799_700)]
    zone = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    layers = {"zones": [(zone, {})], "samples": purest_points(small.abundance, "abc")}
    given = {
        name: str(write_features(tmp_path / f"{name}.geojson", features, "EPSG:32633"))
        for name, features in layers.items()
    }
    outputs = {"cover:Cover": TEMPORARY, "zonal:Zones with cover": str(tmp_path / "zones.csv")}
    run(model, scene=str(scene), classes="class", band=2, **given, **outputs)
    mean = float(read_table(tmp_path / "zones.csv")[0]["cover_mean"])
    assert mean == pytest.approx(small.abundance[1, :10, :20].mean(), abs=0.04)


def test_change_by_zone(tmp_path, scene, small, run):
    model = load(ROOT / "rrlbs_plugin/models/change_by_zone.model3")
    cube = small.cube.copy()
    cube[:, :10, :20] = 10_000 * small.endmembers[:, 1, None, None]
    ring = [(400_000, 5_800_000), (400_600, 5_800_000), (400_600, 5_799_700), (400_000, 5_799_700)]
    zone = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    layers = {"zones": [(zone, {})], "samples": purest_points(small.abundance, "abc")}
    given = {
        name: str(write_features(tmp_path / f"{name}.geojson", features, "EPSG:32633"))
        for name, features in layers.items()
    }
    given["later"] = [str(write_raster(tmp_path / "later.tif", cube))]
    outputs = {"change:Change": TEMPORARY, "zonal:Zones with change": str(tmp_path / "zones.csv")}
    run(model, scene=str(scene), classes="class", band=2, **given, **outputs)
    mean = float(read_table(tmp_path / "zones.csv")[0]["change_mean"])
    assert mean == pytest.approx(1 - small.abundance[1, :10, :20].mean(), abs=0.06)
