"""Plots through Processing: drawing them, and checking and correcting a map with them."""

from pathlib import Path

import numpy as np
import pytest

import rrlbs
from support import (
    contents,
    plot_table,
    point,
    read_table,
    write_features,
    write_raster,
    write_spectra,
)

pytestmark = pytest.mark.qgis
TEMPORARY = "TEMPORARY_OUTPUT"
NAMES = ["roof", "tree", "water"]


@pytest.fixture
def mapped(tmp_path, scene, small, run):
    """The abundance of a biased map, whose library has a roof with some tree in it."""
    spectra = small.endmembers @ [[0.7, 0, 0], [0.3, 1, 0], [0, 0, 1]]
    library = write_spectra(tmp_path / "library.csv", spectra, NAMES)
    given = {"INPUT": str(scene), "LIBRARY": str(library), "NO_REPORT": True}
    return run("rrlbs:abundance", **given, FOLDER=str(tmp_path / "map"))["ABUNDANCE"]


@pytest.fixture
def table(tmp_path, small, project):
    """Plots as QGIS opens a CSV file: with no geometries, and with numbers as text."""
    from qgis.core import QgsVectorLayer

    path = plot_table(tmp_path / "field.csv", small.abundance, NAMES)
    return project.addMapLayer(QgsVectorLayer(str(path), "field"))


def assert_holds_the_truth(areas, small):
    rows, truth = read_table(areas), 100 * small.abundance.mean(axis=(1, 2))
    assert [row["name"] for row in rows] == NAMES
    assert all("95%" in row["bounds"] for row in rows)
    np.testing.assert_allclose([float(row["percent"]) for row in rows], truth, atol=2)


def test_drawn_plots_load_as_numbered_outlines_and_can_be_extended(tmp_path, mapped, project, run):
    import processing
    from qgis.core import QgsProcessingException

    first, second = (str(tmp_path / name) for name in ("first.gpkg", "second.geojson"))
    processing.runAndLoadResults("rrlbs:plots", {"INPUT": mapped, "COUNT": 12, "OUTPUT": first})
    (layer,) = project.mapLayers().values()
    assert layer.fields().names() == ["fid", "plot", "weight", *NAMES]
    assert [f.geometry().area() for f in layer.getFeatures()] == pytest.approx([900] * 12)
    assert {part.layerType() for part in layer.renderer().symbol().symbolLayers()} == {"SimpleLine"}
    assert layer.labeling().settings().fieldName == "plot" and layer.customProperty("rrlbs/plots")

    layer.dataProvider().changeAttributeValues({1: {3: 100}})
    with pytest.raises(QgsProcessingException, match="“Plots to extend” under Advanced"):
        run("rrlbs:plots", INPUT=mapped, OUTPUT=first)
    run("rrlbs:plots", RESULT=str(tmp_path / "map"), COUNT=5, EXTEND=layer, OUTPUT=second)
    rows = list(type(layer)(second).getFeatures())
    assert [row["plot"] for row in rows] == list(range(1, 18)) and rows[0]["roof"] == 100
    assert sum(row["weight"] for row in rows) == pytest.approx(36 * 36, rel=0.3)


def test_a_table_corrects_the_areas_which_load_into_the_result(
    tmp_path, mapped, table, small, project, feedback
):
    import processing

    from rrlbs.core.result.reader import read_result
    from rrlbs.processing_provider.groups import add_result

    add_result(project, read_result(mapped, print))
    given = {"ABUNDANCE": mapped, "PLOTS": table, "KEEP": True, "REPORT": TEMPORARY}
    for _ in range(2):
        results = processing.runAndLoadResults("rrlbs:evaluate", dict(given), feedback=feedback)
    assert Path(results["REPORT"]) == tmp_path / "map/evaluation/report.html"
    assert_holds_the_truth(results["AREAS"], small)
    assert 0 < results["MARGIN"] < 5 and results["SAD"] is None
    assert "95% confidence bounds" in feedback.textLog()
    (areas,) = project.mapLayersByName(f"Corrected areas ({Path(mapped).parent.name})")
    assert project.layerTreeRoot().findLayer(areas.id()).parent().name() == "map"
    roof = next(areas.getFeatures())
    assert roof["mapped_percent"] > roof["percent"] + 3 and roof["area (ha)"] > 0


def test_a_raster_or_labelled_points_as_the_reference(tmp_path, mapped, small, run):
    before = contents(tmp_path / "map")
    raster = str(write_raster(tmp_path / "true.tif", small.abundance.astype("f4")))
    given = {"REFERENCE_RASTER": raster, "CLASSES": ",".join(NAMES), "AREAS": TEMPORARY}
    results = run("rrlbs:evaluate", ABUNDANCE=mapped, **given)
    assert_holds_the_truth(results["AREAS"], small)
    assert "REPORT" not in results and contents(tmp_path / "map") == before

    main = small.abundance.argmax(axis=0)
    marks = [(point(n, n), {"kind": NAMES[main[n, n]]}) for n in range(36)]
    points = write_features(tmp_path / "points.geojson", marks, "EPSG:32633")
    moved = run(
        "native:reprojectlayer", INPUT=str(points), TARGET_CRS="EPSG:4326", OUTPUT=TEMPORARY
    )
    scores = run("rrlbs:evaluate", ABUNDANCE=mapped, PLOTS=moved["OUTPUT"], CLASSES="kind")
    expected = rrlbs.evaluate(tmp_path / "map", points, classes="kind")
    assert scores["RMSE"] == pytest.approx(expected.mean_rmse)


def test_evaluate_wants_one_reference(mapped, table, run, feedback):
    from qgis.core import QgsProcessingException

    both = {"PLOTS": table, "REFERENCE_RASTER": mapped}
    for given, complaint in (({}, "No reference is given"), (both, "More than one reference")):
        with pytest.raises(QgsProcessingException):
            run("rrlbs:evaluate", ABUNDANCE=mapped, **given)
        assert complaint in feedback.textLog()


def test_cover_from_a_table_alone_logs_the_bounds(scene, table, small, run, feedback):
    results = run("rrlbs:cover", INPUT=str(scene), PLOTS=table, AREAS=TEMPORARY, NO_REPORT=True)
    assert_holds_the_truth(results["AREAS"], small)
    assert "% of the area, between" in feedback.textLog()
    assert "corrected by 40 plots" in feedback.textLog()
