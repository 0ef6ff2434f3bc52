"""What the command takes, the dialogs take too: no labels, labels in any form, and products."""

import json
import shutil
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import rasterio

import products
from rrlbs.core import dependencies
from support import PATIENCE, purest_points, read_raster, read_table, require_earthlib, write_raster

pytestmark = pytest.mark.qgis
QUICK = {"FOLDER": "TEMPORARY_OUTPUT", "NO_REPORT": True}
NAMES = ("roof", "tree", "water")


def names_in(results):
    with rasterio.open(results["ABUNDANCE"]) as raster:
        return raster.descriptions


def test_standard_classes_of_a_stack_whose_sensor_is_chosen(shared, run):
    from qgis.core import QgsProcessingException, QgsRasterLayer

    require_earthlib()
    layer = QgsRasterLayer(str(next((shared / "field/landsat").glob("*.tiff"))))
    extent = layer.extent()
    extent.scale(0.2)
    given = {"INPUT": layer, "EXTENT": extent, "SENSOR": "landsat-5", **QUICK}
    results = run("rrlbs:cover", STANDARD_CLASSES=[0, 2], **given)
    assert names_in(results) == ("green vegetation", "bare ground")
    assert 470 < float(read_table(results["BANDS"])[0]["wavelength_nm"]) < 500
    with pytest.raises(QgsProcessingException, match=r"two classes \(“Standard classes”"):
        run("rrlbs:cover", STANDARD_CLASSES=[0], **given)


def test_without_earthlib_only_that_mode_is_refused(scene, run, feedback, monkeypatch):
    from qgis.core import QgsProcessingException

    monkeypatch.setattr(dependencies, "library_file", lambda: None)
    for python, remedy in ((sys.version_info[:2], "--no-deps"), ((9, 9), "needs Python 9.9")):
        monkeypatch.setattr(dependencies, "SPECTRA_PYTHON", python)
        with pytest.raises(QgsProcessingException):
            run("rrlbs:cover", INPUT=str(scene), **QUICK)
        assert remedy in feedback.textLog() and "python3-earthlib" not in feedback.textLog()


def test_samples_from_a_table_layer(tmp_path, scene, small, run, feedback):
    from qgis.core import QgsProcessingException, QgsVectorLayer

    marks = purest_points(small.abundance, NAMES)
    rows = ["{},{},{}".format(*shape["coordinates"], row["class"]) for shape, row in marks]
    (tmp_path / "marks.csv").write_text("\n".join(["x,y,kind", *rows]))
    given = {"INPUT": str(scene), "SAMPLES": QgsVectorLayer(str(tmp_path / "marks.csv")), **QUICK}
    results = run("rrlbs:cover", CLASSES="kind", **given)
    assert np.abs(read_raster(results["ABUNDANCE"]) - small.abundance).mean() < 0.04
    with pytest.raises(QgsProcessingException):
        run("rrlbs:cover", STANDARD_CLASSES=[0, 1], **given)
    assert "are for a map with no labels" in feedback.textLog()


def test_a_kml_with_folders_and_a_raster_as_files(tmp_path, scene, small, run, project):
    from rasterio.warp import transform

    from rrlbs.core.result.reader import read_result
    from rrlbs.rrlbs_plugin.panel.runs import correction_inputs

    folders = dict.fromkeys(NAMES, "")
    for shape, row in purest_points(small.abundance, NAMES):
        (lon,), (lat,) = transform("EPSG:32633", "EPSG:4326", *([n] for n in shape["coordinates"]))
        place = f"<Point><coordinates>{lon},{lat}</coordinates></Point>"
        folders[row["class"]] += f"<Placemark>{place}</Placemark>"
    body = "".join(f"<Folder><name>{name}</name>{text}</Folder>" for name, text in folders.items())
    kml = tmp_path / "marks.kml"
    kml.write_text(f"<kml><Document>{body}</Document></kml>")
    finer = write_raster(tmp_path / "true.tif", small.abundance.astype("f4"), names=NAMES)
    files = {"SAMPLES_FILE": str(kml), "PLOTS_FILE": str(finer)}
    results = run("rrlbs:cover", INPUT=str(scene), **files, **QUICK)
    assert names_in(results) == NAMES
    assert json.loads(Path(results["RUN"]).read_text())["options"]["plots"] == str(finer)
    scores = run("rrlbs:evaluate", ABUNDANCE=results["ABUNDANCE"], REFERENCE_FILE=str(kml))
    assert scores["MISPLACED"] < 0.1
    result = read_result(results["FOLDER"], print)
    assert correction_inputs(result, NAMES, tmp_path, [])["SAMPLES_FILE"] == str(kml)


def test_a_layer_from_inside_an_archive_runs_as_the_product(tmp_path, run):
    from qgis.core import QgsRasterLayer

    (tmp_path / "product").mkdir()
    _, truth = products.enmap(tmp_path / "product")
    (image,) = (tmp_path / "product").glob("*SPECTRAL_IMAGE.TIF")
    archive = shutil.make_archive(tmp_path / "delivery", "zip", tmp_path, "product")
    layer = QgsRasterLayer(f"/vsizip/{archive}/product/{image.name}")
    assert layer.isValid()
    results = run("rrlbs:unmix", INPUT=layer, ENDMEMBER_COUNT=3, **QUICK)
    assert (np.isnan(read_raster(results["ABUNDANCE"])[0]) == truth.flagged).all()
    found = [float(row["wavelength_nm"]) for row in read_table(results["BANDS"])]
    assert found == pytest.approx(truth.nm)


def test_a_subdataset_of_sentinel_2_runs_as_the_product(tmp_path, run):
    from qgis.core import QgsRasterLayer

    metadata, truth = products.sentinel2(tmp_path)
    # GDAL's driver asks for more of the metadata than the core does.
    images = sorted(path.relative_to(metadata.parent) for path in tmp_path.rglob("*.jp2"))
    files = "".join(f"<IMAGE_FILE>{path.with_suffix('')}</IMAGE_FILE>" for path in images)
    granule = f'<Granule_List><Granule granuleIdentifier="a">{files}</Granule></Granule_List>'
    metadata.write_text(
        '<n1:Level-2A_User_Product xmlns:n1="User_Product_Level-2A.xsd"><n1:General_Info>'
        "<Product_Info><Query_Options><PRODUCT_FORMAT>SAFE_COMPACT</PRODUCT_FORMAT></Query_Options>"
        f"<Product_Organisation>{granule}</Product_Organisation></Product_Info></n1:General_Info>"
        f"{metadata.read_text()}</n1:Level-2A_User_Product>"
    )
    (metadata.parent / "GRANULE/L2A_1/MTD_TL.xml").write_text(
        '<n1:Level-2A_Tile_ID xmlns:n1="x"><n1:Geometric_Info><Tile_Geocoding>'
        '<HORIZONTAL_CS_CODE>EPSG:32633</HORIZONTAL_CS_CODE><Size resolution="20"><NROWS>18</NROWS>'
        '<NCOLS>24</NCOLS></Size><Geoposition resolution="20"><ULX>400000</ULX><ULY>5800000</ULY>'
        "</Geoposition></Tile_Geocoding></n1:Geometric_Info></n1:Level-2A_Tile_ID>"
    )
    layer = QgsRasterLayer(f"SENTINEL2_L2A:{metadata}:20m:EPSG_32633")
    assert layer.isValid()
    results = run("rrlbs:unmix", INPUT=layer, ENDMEMBER_COUNT=3, **QUICK)
    assert (np.isnan(read_raster(results["ABUNDANCE"])[0]) == truth.flagged).all()
    found = [float(row["wavelength_nm"]) for row in read_table(results["BANDS"])]
    assert found == pytest.approx(truth.nm, abs=10)


@pytest.fixture
def open_dialog(app, project, monkeypatch):
    """Open a tool's dialog, with as much of the desktop as Processing asks for."""
    from unittest.mock import MagicMock

    from qgis.gui import QgsMapCanvas

    from rrlbs.processing_provider import dialog

    iface, opened = MagicMock(), []
    iface.mapCanvas.return_value = QgsMapCanvas()
    for name in ("activeLayer", "browserModel", "mainWindow"):
        getattr(iface, name).return_value = None
    dialog._dialog_class()
    for name, module in list(sys.modules.items()):
        if name.startswith("processing.") and hasattr(module, "iface"):
            monkeypatch.setattr(module, "iface", iface)

    def open_dialog(name):
        algorithm = app.processingRegistry().algorithmById(f"rrlbs:{name}")
        opened.append(algorithm.createCustomParametersWidget(None))
        return opened[-1]

    return open_dialog


def test_options_for_experiments_show_only_when_they_are_set(open_dialog):
    dialog = open_dialog("unmix")
    wrappers = dialog.mainWidget().wrappers
    dialog.setParameters({"STARTS": 2, "TOLERANCE": 1e-4, "METHOD": 0})  # as the history does
    assert not wrappers["STARTS"].wrappedWidget().isHidden()
    assert not wrappers["SEED"].wrappedWidget().isHidden()
    for name in ("METHOD", "TOLERANCE", "SPARSITY"):
        assert (
            wrappers[name].wrappedWidget().isHidden() and wrappers[name].wrappedLabel().isHidden()
        )


def box_of(dialog, name):
    from qgis.PyQt.QtWidgets import QLineEdit

    return dialog.mainWidget().wrappers[name].wrappedWidget().findChild(QLineEdit)


def wait(app, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.005)


def write_library(path, field):
    path.write_text(f"name,{field},500,600,700\na,roof,0.1,0.2,0.3\nb,tree,0.3,0.2,0.1")
    return str(path)


@pytest.fixture
def reads(monkeypatch):
    """The libraries that are read, each with its thread. One named slow waits for `reads.go`."""
    from types import SimpleNamespace

    from rrlbs.core.io.libraries import read

    reads, plain = SimpleNamespace(paths=[], threads=[], go=threading.Event()), read.read_library

    def read_library(path):
        reads.threads.append(threading.current_thread())
        reads.paths.append(path)
        if Path(path).stem == "slow":
            reads.go.wait(PATIENCE)
        return plain(path)

    monkeypatch.setattr(read, "read_library", read_library)
    yield reads
    reads.go.set()


def test_a_typed_library_is_read_once_in_the_background(app, open_dialog, reads, tmp_path):
    from rrlbs.processing_provider.dialog import _ClassFields, _fields_in_files

    dialog, library = open_dialog("cover"), write_library(tmp_path / "a.csv", "class")
    choice = dialog.findChild(_ClassFields)
    for letter in library:
        box_of(dialog, "LIBRARY").insert(letter)
    assert not reads.paths
    wait(app, choice.count)
    assert dialog.createProcessingParameters()["CLASSES"] == "class"
    assert _fields_in_files({"LIBRARY": str(tmp_path)}) == []  # a pause after a folder's name
    assert reads.paths == [library] and threading.main_thread() not in reads.threads


def test_a_late_answer_is_dropped_and_keeps_what_was_typed(app, open_dialog, reads, tmp_path):
    from qgis.PyQt import sip

    from rrlbs.processing_provider.dialog import _ClassFields

    dialog, slow = open_dialog("cover"), write_library(tmp_path / "slow.csv", "old_class")
    choice, box = dialog.findChild(_ClassFields), box_of(dialog, "LIBRARY")
    box.setText(slow)
    wait(app, lambda: reads.paths)
    box.setText(write_library(tmp_path / "new.csv", "new_class"))
    choice.setEditText("mine")
    reads.go.set()
    wait(app, choice.count)
    assert [choice.itemText(n) for n in range(choice.count())] == ["name", "new_class"]
    assert choice.currentText() == "mine"

    reads.go.clear()
    box.setText(slow)
    wait(app, lambda: len(reads.paths) == 3)
    sip.delete(dialog)
    reads.go.set()
    wait(app, lambda: not reads.threads[-1].is_alive())


def test_relative_inputs_are_in_the_project_s_folder(app, open_dialog, project, tmp_path):
    from rrlbs.processing_provider.dialog import _ClassFields, _resolve_paths

    project.setFileName(str(tmp_path / "project.qgz"))
    write_library(tmp_path / "a.csv", "class")
    dialog = open_dialog("cover")
    box_of(dialog, "LIBRARY").setText("a.csv")
    wait(app, dialog.findChild(_ClassFields).count)

    for algorithm in app.processingRegistry().providerById("rrlbs").algorithms():
        dialog = open_dialog(algorithm.name())
        wrappers = dialog.mainWidget().wrappers
        files = [name for name in wrappers if algorithm.parameterDefinition(name).type() == "file"]
        for name in files:
            box_of(dialog, name).setText(f"data/{name}")
        _resolve_paths(algorithm, wrappers)
        for name in files:
            assert wrappers[name].parameterValue() == str(tmp_path / "data" / name)


def test_the_dialog_is_found_under_either_name_or_its_loss_is_logged(app, open_dialog, monkeypatch):
    from types import SimpleNamespace

    from rrlbs.processing_provider.dialog import _dialog_class

    moved, logged = type("AlgorithmWidget", (_dialog_class(),), {}), []
    monkeypatch.setitem(sys.modules, "processing.gui.AlgorithmDialog", None)
    module = SimpleNamespace(AlgorithmWidget=moved)
    monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", module)
    assert isinstance(open_dialog("unmix"), moved)

    monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", None)
    log = SimpleNamespace(logMessage=lambda text, *_: logged.append(text))
    monkeypatch.setattr("rrlbs.processing_provider.dialog.QgsMessageLog", log)
    assert open_dialog("unmix") is None and "does not know the Processing dialog" in logged[0]
