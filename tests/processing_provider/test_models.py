"""Saved models: those that ship, and one with QGIS's own tools on either side."""

import json

import numpy as np
import pytest

from support import ROOT, purest_points, read_raster, read_table, write_features, write_raster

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


def test_clip_unmix_raster_calculator(tmp_path, scene, run):
    from qgis.core import (
        QgsProcessingModelAlgorithm,
        QgsProcessingModelChildAlgorithm,
        QgsProcessingModelChildParameterSource,
        QgsProcessingModelOutput,
    )

    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm("chain")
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
    for algorithm, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(algorithm)
        child.setChildId(algorithm.split(":")[1])
        for name, value in parameters.items():
            linked = isinstance(value, tuple)
            child.addParameterSources(
                name, [source.fromChildOutput(*value) if linked else source.fromStaticValue(value)]
            )
        if "calculator" in algorithm:
            output = QgsProcessingModelOutput("sum")
            output.setChildId(child.childId())
            output.setChildOutputName("OUTPUT")
            child.setModelOutputs({"sum": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    assert model.toFile(str(tmp_path / "chain.model3"))
    run(load(tmp_path / "chain.model3"), **{"rastercalculator:sum": str(tmp_path / "sum.tif")})
    np.testing.assert_allclose(read_raster(tmp_path / "sum.tif"), np.ones((1, 30, 30)), atol=1e-5)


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
