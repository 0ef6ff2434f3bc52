"""Where an algorithm puts its result, and how that loads, is saved and opens again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

import rrlbs
from qgis_support import run_as_task
from rrlbs.core.result.reader import one_date, read_result
from support import ROOT, UTM, contents, read_raster, wavelengths, write_raster, write_spectra

pytestmark = pytest.mark.qgis
TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def load(app, context, feedback):
    """Run an algorithm and load its results, as the Toolbox does."""
    from processing.gui.Postprocessing import handleAlgorithmResults

    def run_and_load(name, **given):
        succeeded, results = run_as_task(name, given, context, feedback)
        assert succeeded, feedback.textLog()
        handleAlgorithmResults(app.processingRegistry().algorithmById(name), context, feedback)
        context.setLayersToLoadOnCompletion({})
        app.processEvents()
        return results

    return run_and_load


def outline(node):
    return [(n.name(), outline(n)) if n.children() else n.name() for n in node.children()]


def legend(project, layer):
    from qgis.core import QgsLayerTreeModel

    model = QgsLayerTreeModel(project.layerTreeRoot())
    return [n.data(0) for n in model.layerLegendNodes(project.layerTreeRoot().findLayer(layer))]


def with_role(project, role):
    from rrlbs.processing_provider.groups import layers_in

    return layers_in(project.layerTreeRoot(), role)


def assert_each_class_is_its_band(project, stack):
    layers, (abundance,) = with_role(project, "fraction"), with_role(project, "abundance")
    bands = np.concatenate([read_raster(layer.source()) for layer in layers])
    np.testing.assert_array_equal(bands, read_raster(stack))
    assert all((x.extent(), x.crs()) == (abundance.extent(), abundance.crs()) for x in layers)


def rendered(project, extent, size):
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize

    settings = QgsMapSettings()
    settings.setLayers([n for n in project.layerTreeRoot().checkedLayers() if n.isSpatial()])
    settings.setExtent(extent)
    settings.setOutputSize(QSize(*size))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.array(
        [[image.pixelColor(x, y).name() for x in range(size[0])] for y in range(size[1])]
    )


def test_a_folder_alone_gets_what_the_command_writes(tmp_path, scene, run):
    results = run("rrlbs:unmix", INPUT=str(scene), ENDMEMBER_COUNT=3, FOLDER=str(tmp_path / "a"))
    rrlbs.unmix(scene, 3, output=tmp_path / "b")
    assert contents(tmp_path / "a").keys() == contents(tmp_path / "b").keys()
    assert results["FOLDER"] == str(tmp_path / "a")
    assert results["REPORT"] == str(tmp_path / "a/report.html")


def test_a_result_loads_as_one_group(tmp_path, scene, small, project, load):
    names = ["<b>tar</b>", "=sand", "grass"]
    library = str(write_spectra(tmp_path / "l.csv", small.endmembers, names))
    for _ in range(2):  # the second run's group takes the place of the first's
        load("rrlbs:abundance", INPUT=str(scene), LIBRARY=library, FOLDER=str(tmp_path / "town"))
    folded = [f"{name} (town)" for name in (*names, "Abundance")]
    shown = ["Materials (town)", "Scene in true colour (town)", "Areas (town)"]
    assert outline(project.layerTreeRoot()) == [("town", [("More maps", folded), *shown])]
    assert len(project.mapLayers()) == 7
    (materials,), (areas,) = map(project.mapLayersByName, ("Materials (town)", "Areas (town)"))
    assert legend(project, materials) == names
    assert sum(row["area (ha)"] for row in areas.getFeatures()) == pytest.approx(116.64, abs=0.02)

    colours = np.array([entry.color.name() for entry in materials.renderer().classes()])
    shares = read_raster(tmp_path / "town/abundance.tif")
    assert (rendered(project, materials.extent(), (36, 36)) == colours[shares.argmax(0)]).all()
    (grass,) = project.mapLayersByName("grass (town)")
    project.layerTreeRoot().findLayer(grass).setItemVisibilityChecked(True)
    assert set(rendered(project, materials.extent(), (36, 36))[shares[2] == 0]) == {"#ffffff"}


def test_a_class_is_its_own_band_until_the_result_is_replaced(
    tmp_path, scene, small, project, load
):
    names, folder = ["a/b: <c>", "a?b: *c|", "树" * 120], tmp_path / "town"
    sources = []
    for order in (names, names[::-1]):
        library = str(write_spectra(tmp_path / "l.csv", small.endmembers, order))
        load("rrlbs:abundance", INPUT=str(scene), LIBRARY=library, FOLDER=str(folder))
        assert_each_class_is_its_band(project, folder / "abundance.tif")
        sources.append({Path(layer.source()) for layer in with_role(project, "fraction")})
        assert set(folder.glob("*.vrt")) == sources[-1]
    assert len(sources[0] & sources[1]) == 1  # the class in the middle has kept its band
    rrlbs.unmix(scene, 3, output=folder, overwrite=True, report=False)
    project.clear()
    left = sorted(path.name.partition("-")[0] for path in folder.glob("*.vrt"))
    assert left == [f"abundance.endmember_{n}" for n in (1, 2, 3)]  # only the new result's


def test_a_result_that_cannot_be_written_to_loads(tmp_path, scene, project, monkeypatch):
    from rrlbs.core.result import staging
    from rrlbs.processing_provider.groups import add_result

    folder, scratch_folder = tmp_path / "locked", staging.scratch_folder
    rrlbs.unmix(scene, 3, output=folder, report=False, dominant=True)

    def unless_locked(place, *rest):  # permissions would not stop root
        if place == folder:
            raise PermissionError(13, "Permission denied")
        return scratch_folder(place, *rest)

    monkeypatch.setattr(staging, "scratch_folder", unless_locked)
    add_result(project, read_result(folder, pytest.fail))
    assert_each_class_is_its_band(project, folder / "abundance.tif")
    assert not list(folder.glob("*.vrt"))


def test_results_are_named_apart_and_seldom_wanted_maps_wait(tmp_path, scene, project, load):
    from rrlbs.processing_provider.groups import result_groups
    from rrlbs.rrlbs_plugin.panel import project as results

    for _ in range(2):
        made = load("rrlbs:unmix", INPUT=str(scene), ENDMEMBER_COUNT=3, FOLDER=TEMPORARY)
    assert len({layer.name() for layer in project.mapLayers().values()}) == 14
    view, saved = result_groups(project)[0], tmp_path / "saved"
    results.repoint_layers(project, results.copy_result(Path(made["FOLDER"]), [], saved))
    shutil.rmtree(made["FOLDER"])
    band = read_raster(project.mapLayersByName("endmember 3 (scene_unmix 2)")[0].source())
    np.testing.assert_array_equal(band, read_raster(saved / "abundance.tif")[2:])

    names = results.map_names(view)
    assert names[0] == "Materials" and names[-3:] == ["Abundance", "Residual", "Guidance (purity)"]
    for _ in range(2):
        results.show_map(project, view, names.index("Residual"))
    (residual,) = project.mapLayersByName("Residual (scene_unmix 2)")
    assert residual.isValid() and Path(residual.source()) == saved / "residual.tif"
    assert results.map_names(view) == names and names[results.map_on_top(view)] == "Residual"
    (saved / "guidance.tif").unlink()
    with pytest.raises(rrlbs.InputError, match=r"guidance\.tif is missing"):
        results.show_map(project, view, len(names) - 1)


def test_tiles_load_as_one_layer(tmp_path, small, project, load):
    east = UTM["transform"] * rasterio.Affine.translation(20, 0)
    left = str(write_raster(tmp_path / "left.tif", small.cube[:, :, :20]))
    right = str(write_raster(tmp_path / "right.tif", small.cube[:, :, 20:], transform=east))
    given = {"ENDMEMBER_COUNT": 3, "NO_REPORT": True}
    load("rrlbs:unmix", INPUT=right, MORE_INPUTS=[left], FOLDER=str(tmp_path / "tiles"), **given)
    (materials,) = project.mapLayersByName("Materials (tiles)")
    parts = [read_raster(tmp_path / f"tiles/{n}/abundance.tif") for n in ("left", "right")]
    np.testing.assert_array_equal(
        read_raster(materials.source())[0], 1 + np.dstack(parts).argmax(0)
    )
    assert materials.extent().toString(0) == "400000,5798920 : 401080,5800000"
    (second,) = project.mapLayersByName("endmember 2 (tiles)")
    np.testing.assert_array_equal(read_raster(second.source()), np.dstack(parts)[1:2])
    assert rrlbs.apply(small.cube, second.source()).abundance.shape == (3, 36, 36)
    merged = load("rrlbs:merge", INPUT=materials, NAMES="a,b,a", FOLDER=TEMPORARY, NO_REPORT=True)
    assert len(read_raster(Path(merged["FOLDER"], "abundance.vrt"))) == 2


def test_a_folder_of_tiles_is_an_input_and_repeats_count_once(tmp_path, small, project, load):
    from qgis.core import QgsRasterLayer

    (tmp_path / "in").mkdir()
    east = UTM["transform"] * rasterio.Affine.translation(20, 0)
    left = str(write_raster(tmp_path / "in/left.tif", small.cube[:, :, :20]))
    right = str(write_raster(tmp_path / "in/right.tif", small.cube[:, :, 20:], transform=east))
    layer = project.addMapLayer(QgsRasterLayer(left, "left"))
    library = str(write_spectra(tmp_path / "l.csv", small.endmembers))
    given = {"LIBRARY": library, "NO_REPORT": True, "FOLDER": TEMPORARY, "INPUT": layer.id()}
    for inputs in (
        {"TILES": str(tmp_path / "in"), "MORE_INPUTS": [right]},
        {"MORE_INPUTS": [layer.id(), right, left, right]},
    ):
        folder = Path(load("rrlbs:abundance", **given, **inputs)["FOLDER"])
        record = json.loads((folder / "run.json").read_text())
        assert [entry["path"] for entry in record["inputs"]] == [left, right]
        assert read_raster(folder / "abundance.vrt").shape == (3, 36, 36)


def test_dates_load_one_at_a_time(tmp_path, scene, small, project, load, feedback):
    later = str(write_raster(tmp_path / "later_2024-06-01.tif", small.cube[:, ::-1]))
    library = str(write_spectra(tmp_path / "l.csv", small.endmembers))
    given = {"LIBRARY": library, "NO_REPORT": True, "FOLDER": TEMPORARY}
    load("rrlbs:abundance", INPUT=str(scene), MORE_INPUTS=[later], **given)
    first, second = project.layerTreeRoot().findGroup("Dates").children()
    assert [first.name(), second.name()] == ["Date 1 (scene)", "2024-06-01 (later_2024-06-01)"]
    assert first.isVisible() and not second.isVisible()
    second.setItemVisibilityChecked(True)
    assert not first.isVisible()
    lines = feedback.textLog().splitlines()
    assert lines.index(f"{second.name()}:") == lines.index(f"{first.name()}:") + 4
    assert "warning" in lines[-1] and "taken for dates" in lines[-1]


def test_change_loads_with_a_diverging_style(tmp_path, scene, small, project, load, run, feedback):
    from qgis.core import QgsProcessingException

    cube, names = small.cube.copy(), ["roof", "tree", "water"]
    cube[:, :8] = 10_000 * small.endmembers[:, 2, None, None]
    library = str(write_spectra(tmp_path / "l.csv", small.endmembers, names))
    rrlbs.abundance(scene, library, output=tmp_path / "model", report=False)
    later = [str(write_raster(tmp_path / f"{n}.tif", c)) for n, c in zip("za", (small.cube, cube))]
    given = {"INPUT": str(scene), "MODEL": str(tmp_path / "model"), "NO_REPORT": True}
    results = load("rrlbs:change", MORE_INPUTS=later, FOLDER=str(tmp_path / "c"), **given)
    assert feedback.textLog().count("Gained and lost since the first date") == 2
    assert results["CHANGE"] == str(tmp_path / "c/a/change.tif")  # in the order given
    ((_, ((_, dates), *tables)),) = outline(project.layerTreeRoot())
    assert tables == ["Areas (c)", "Gains and losses (c)", "What became what (c)"]
    changes = ["Changed ground", *(f"Change in {name}" for name in names)]
    assert dates[2][1][1] == ("Change", [f"{name} (c, Date 3 (a))" for name in changes])
    assert len(dates[0][1]) == 3
    assert len({layer.name() for layer in project.mapLayers().values()}) == len(project.mapLayers())
    assert all(layer.isValid() for layer in project.mapLayers().values())

    ground, *_, water = project.layerTreeRoot().findGroup("Date 3 (a)").children()[1].children()
    extent, changed = ground.layer().extent(), read_raster(results["CHANGED"])[0]
    assert changed[:8].mean() > 0.8 and legend(project, ground.layer()) == ["unchanged", "changed"]
    assert ((rendered(project, extent, (36, 36)) == "#b2182b") == changed).all()
    water.setItemVisibilityChecked(True)
    assert legend(project, water.layer())[1:4] == ["−0.5", "0 no change", "+0.5"]
    shader = water.layer().renderer().shader().rasterShaderFunction()
    assert [item.value for item in shader.colorRampItemList()] == [-1, -0.5, 0, 0.5, 1]
    red = np.vectorize(lambda name: int(name[1:3], 16))(rendered(project, extent, (36, 36)))
    gain = read_raster(results["CHANGE"])[2]
    np.testing.assert_array_equal(read_raster(water.layer().source()), [gain])
    assert one_date(water.layer().source(), pytest.fail).stems == ["a"]
    assert red[gain > 0.5].max() < 100 and red[abs(gain) < 0.02].min() > 230

    with pytest.raises(QgsProcessingException):
        run("rrlbs:change", MORE_INPUTS=[str(scene)], FOLDER=TEMPORARY, **given)
    assert "Tick another scene under “Later dates”" in feedback.textLog()


def test_a_script_writes_where_it_runs_and_gets_whole_paths(tmp_path, project, load, monkeypatch):
    from qgis.core import QgsProcessingOutputLayerDefinition

    monkeypatch.chdir(tmp_path)
    project.setFileName(str(tmp_path / "elsewhere/project.qgz"))
    output = QgsProcessingOutputLayerDefinition("./scene.tif", project)
    assert load("rrlbs:demo", OUTPUT=output)["OUTPUT"] == str(tmp_path / "scene.tif")
    (layer,) = project.mapLayers().values()
    assert layer.renderer().usesBands() == [22, 14, 6]


@pytest.mark.parametrize("saved", ["FOLDER", "ABUNDANCE", "AREAS"])
def test_whichever_output_is_saved_a_moved_project_has_the_whole_result(
    tmp_path, small, project, load, saved
):
    from qgis.core import QgsProcessingUtils

    work = tmp_path / "work"
    work.mkdir()
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    scene = write_raster(work / "scene.tif", small.cube, band_tags=tags)
    outputs = dict.fromkeys(("FOLDER", "ABUNDANCE", "UPPER", "REPORT", "AREAS"), TEMPORARY)
    outputs[saved] = str(work / {"FOLDER": "may", "ABUNDANCE": "may.tif"}.get(saved, "may.csv"))
    load("rrlbs:unmix", INPUT=str(scene), ENDMEMBER_COUNT=3, **outputs)
    before = outline(project.layerTreeRoot())
    assert before[0][0] == "may" and project.write(str(work / "project.qgz"))
    project.clear()
    assert set(tmp_path.iterdir()) == {work}

    assert project.read(str(work.rename(tmp_path / "moved") / "project.qgz"))
    assert outline(project.layerTreeRoot()) == before
    for layer in project.mapLayers().values():
        assert layer.isValid() and QgsProcessingUtils.tempFolder() not in layer.source()
    assert len(legend(project, project.mapLayersByName("Materials (may)")[0])) == 3
    (abundance,) = project.mapLayersByName("Abundance (may)")
    assert_each_class_is_its_band(project, abundance.source())
    result = read_result(abundance.source(), pytest.fail)
    assert {"report", "areas", "endmembers", "model"} <= result.files.keys()
    assert "upper" in result.scenes[0].files
    assert rrlbs.apply(small.cube, abundance.source()).abundance.shape == (3, 36, 36)


@pytest.mark.parametrize("loaded", [[], ["unmix:Abundance"]])
def test_a_model_loads_its_outputs_and_not_its_steps(scene, truth, project, context, loaded):
    import processing
    from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingOutputLayerDefinition

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "tests/released/0.2.0/models/count_unmix_identify.model3"))
    given = {"scene": str(scene), "library": str(truth / "endmembers.csv")}
    given |= dict.fromkeys(("unmix:Abundance", "unmix:Report", "identify:Ranking"), TEMPORARY)
    given |= {key: QgsProcessingOutputLayerDefinition(TEMPORARY, project) for key in loaded}
    # Once only: a newer QGIS skips the steps that have already run in this context.
    results = processing.run(model, given, context=context, is_child_algorithm=True)
    assert list(context.layersToLoadOnCompletion()) == [results[key] for key in loaded]
    assert read_raster(results["unmix:Abundance"]).shape == (3, 36, 36)


@pytest.mark.parametrize("source", ["0.1.0/result", "0.2.0/cover", "0.2.0/separate/fractions.tif"])
def test_a_result_of_an_earlier_release_loads_as_a_group(tmp_path, project, source):
    from rrlbs.processing_provider.groups import add_result

    stored = shutil.copytree(ROOT / "tests/released", tmp_path / "released")
    before = contents(stored)
    add_result(project, read_result(stored / source, pytest.fail))
    assert all(layer.isValid() for layer in project.mapLayers().values())
    assert len(legend(project, with_role(project, "dominant")[0])) == 3
    assert_each_class_is_its_band(project, with_role(project, "abundance")[0].source())
    assert all(
        contents(stored)[path] == data for path, data in before.items() if path.suffix != ".xml"
    )
