"""What an analyst does with the panel. These run inside the QGIS desktop: see `desktop.py`."""

import csv
import json
import sqlite3
import sys
import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import processing
import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsVertexMarker
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction, QComboBox, QDockWidget, QFileDialog, QLineEdit, QPushButton

project = QgsProject.instance()
RESULT = "work/scene_unmix"


def centre(row, column):
    return 400_015 + 30 * column, 5_799_985 - 30 * row


def open_panel(user):
    assert not [name for name in sys.modules if name.startswith("rrlbs.rrlbs_plugin.panel")]
    action = user.window.findChild(QAction, "rrlbsShowPanel")
    yield from user.pause(1)
    yield from user.click(user.iface.pluginToolBar().widgetForAction(action))
    return qgis.utils.plugins["rrlbs"].panel


def pick(user, panel, row, column):
    yield from user.click_map(*centre(row, column))
    yield lambda: not panel.reader.busy
    assert (panel.pixel.row, panel.pixel.column) == (row, column)


def rename(user, table, names):
    for row, name in enumerate(names):
        yield from user.click(table.viewport(), table.visualItemRect(table.item(row, 0)).center())
        yield from user.type(name)
    assert table.names == names


def markers(user):
    return sum(isinstance(item, QgsVertexMarker) for item in user.canvas.scene().items())


def finished(panel):
    yield lambda: panel.run is None and not panel.reader.busy
    assert panel.ui.status.text().startswith("Saved in"), panel.ui.status.text()


def layers():
    return list(project.mapLayers().values())


def open_toolbox(user):
    user.window.findChild(QDockWidget, "ProcessingToolbox").show()
    yield from user.pause()
    qgis.utils.plugins["rrlbs"].show_panel()


def open_dialog(user, algorithm, **given):
    dialog = processing.createAlgorithmDialog(algorithm, given)
    dialog.show()
    yield from user.look(algorithm.replace("rrlbs:", "dialog_"))
    return dialog


def run_dialog(user, dialog, **given):
    dialog.setParameters(given)
    yield from user.click(dialog.runButton())
    yield dialog.wasExecuted
    dialog.close()


def assert_usable(user, panel):
    """The window is no larger than the screen, the chart is in view, and no name is cut."""
    ui = panel.ui
    assert user.window.screen().geometry().contains(user.window.geometry())
    assert ui.plot.visibleRegion().boundingRect() == ui.plot.rect() and ui.plot.height() > 120
    assert ui.table.columnWidth(0) >= ui.table.sizeHintForColumn(0)
    assert user.canvas.width() > 500


def show_in_colour(user, scene):
    user.iface.setActiveLayer(scene)
    user.window.findChild(QAction, "rrlbsTrueColour").trigger()
    yield lambda: scene.renderer().usesBands() == [25, 15, 8]  # 550 nm is noisy here


def the_whole_loop(user):
    import rasterio

    scene = project.addMapLayer(QgsRasterLayer(str(Path("work/scene.tif").resolve()), "scene"))
    own_markers = markers(user)
    yield from show_in_colour(user, scene)
    panel = yield from open_panel(user)
    ui = panel.ui
    assert "Unmix a scene" in ui.status.text() and not ui.suggest.isEnabled()
    yield from open_toolbox(user)
    dialog = yield from open_dialog(user, "rrlbs:unmix")
    assert dialog.createProcessingParameters()["INPUT"] == scene.id()
    wrappers = dialog.mainWidget().wrappers
    assert wrappers["FOLDER"].wrappedWidget().isVisible()
    assert not wrappers["ABUNDANCE"].wrappedWidget().isVisible()
    yield from run_dialog(user, dialog, ENDMEMBER_COUNT=3, INTERVALS=True)
    yield lambda: panel.inspection
    user.canvas.zoomToFullExtent()
    yield from user.look("opened")
    assert ui.table.names == ["endmember 1", "endmember 2", "endmember 3"]
    assert_usable(user, panel)

    # The result is temporary. Saving the project says so, and one step keeps it.
    assert project.write(str(Path("work/project.qgz").resolve()))
    assert "temporary" in user.iface.messageBar().currentItem().text()
    user.iface.messageBar().clearWidgets()
    QFileDialog.getSaveFileName = lambda parent, title, suggested, kind: (suggested, kind)
    yield from user.click(ui.save)
    yield lambda: ui.status.text().startswith("Saved in") and not panel.reader.busy
    assert not ui.save.isVisible()
    viewer = user.window.findChild(QDockWidget, "ResultsViewer").treeResults
    assert viewer.topLevelItem(0).filename == str(Path(RESULT, "report.html").resolve())
    assert all(Path("work").resolve().as_posix() in layer.source() for layer in layers())
    assert len(project.mapLayersByName("Materials (scene_unmix)")[0].renderer().classes()) == 3
    assert "area (ha)" in project.mapLayersByName("Areas (scene_unmix)")[0].fields().names()

    yield from pick(user, panel, 10, 20)
    with (
        rasterio.open("work/scene.tif") as stored,
        rasterio.open(f"{RESULT}/abundance.tif") as maps,
    ):
        spectrum, shares = stored.read()[:, 10, 20] * 1e-4, maps.read()
    *parts, seen, fitted = (np.array(curve.values) for curve in ui.plot.curves)
    good = ~np.array(ui.plot.bad_bands)
    assert np.flatnonzero(~good).tolist() == [15, 16, 17]
    np.testing.assert_allclose(seen[good], spectrum[good], atol=1e-6)
    np.testing.assert_allclose(fitted[good], spectrum[good], atol=0.04)
    np.testing.assert_allclose(sum(parts), fitted)
    assert ui.table.item(1, 3).text().startswith(f"{shares[1, 10, 20]:.2f} (")
    yield from user.look("pixel")

    # A file that never answers must leave the window alive.
    held = threading.Event()
    panel.reader.ask(lambda inspection: held.wait(), print)
    yield from user.click_map(*centre(5, 5))
    assert ui.caption.text() == "Reading…"
    held.set()
    yield lambda: not panel.reader.busy
    assert panel.pixel.row == 5

    yield from user.click(ui.suggest)
    yield lambda: panel.candidates and not panel.reader.busy
    assert panel.pixel.fractions[0] > 0.95
    yield from rename(user, ui.table, ["roof", "<b>tree, old", "Roof"])
    yield from user.look("candidates")
    yield from user.click(ui.apply)
    yield from finished(panel)
    assert ui.table.names == ["roof", "<b>tree, old"]
    with rasterio.open(f"{RESULT}/named/abundance.tif") as merged:
        np.testing.assert_allclose(merged.read(1), shares[0] + shares[2], atol=1e-6)
    colours = panel.inspection.result.materials.colours
    yield lambda: ui.results.currentText() == "scene_unmix_named"
    yield from user.look("merged")

    yield from user.click(ui.suggest)
    yield lambda: panel.candidates and not panel.reader.busy
    offered = len(panel.candidates)
    assert offered == 15  # five for each of the materials before the merge
    yield from user.click(ui.mark_all)
    row, column = map(int, np.unravel_index(shares[2].argmax(), shares[2].shape))
    yield from pick(user, panel, row, column)
    for name in ("mistake", "water"):
        yield from user.click(ui.sample_class.lineEdit())
        yield from user.type(name)
        yield from user.click(ui.mark)
    (marks,) = project.mapLayersByName("Samples")
    assert marks.providerType() == "ogr" and marks.featureCount() in (offered, offered + 1)
    assert "water: 1" in ui.marked.text() and "mistake" not in ui.marked.text()
    dots = {entry.label(): entry.symbol().color().name() for entry in marks.renderer().categories()}
    assert [dots["roof"].upper(), dots["<b>tree, old"].upper()] == colours
    assert dots["water"] not in (dots["roof"], dots["<b>tree, old"], dots["other"])
    yield from user.click(ui.cover)
    yield from finished(panel)
    assert ui.table.names == ["roof", "<b>tree, old", "water"]
    assert json.loads(Path(RESULT, "cover/run.json").read_text())["job"] == "cover"
    assert project.layerTreeRoot().children()[0].name() == "Samples"
    assert panel.inspection.result.materials.colours[1] == colours[1]
    assert {path.name for path in Path("work").glob("[!.]*") if "." not in path.name} == {
        "scene_unmix"
    }
    assert_usable(user, panel)

    ui.maps.setCurrentIndex(1)
    ui.maps.activated.emit(1)
    assert in_view() == ["Samples", "Scene in true colour", "scene"]
    ui.maps.activated.emit(0)

    dialog = yield from open_dialog(user, "rrlbs:cover")
    (choice,) = (box for box in dialog.findChildren(QComboBox) if box.findText("colour") >= 0)
    given = dialog.createProcessingParameters()
    assert choice.isVisible() and (given["CLASSES"], given["INPUT"]) == ("class", scene.id())
    assert given["SAMPLES"] == marks.id()
    far = QgsRasterLayer(scene.source(), "far")
    far.setCrs(QgsCoordinateReferenceSystem("EPSG:32635"))
    dialog.setParameters({"INPUT": project.addMapLayer(far).id()})
    assert not dialog.createProcessingParameters()["SAMPLES"]
    dialog.close()
    project.removeMapLayer(far)

    yield from user.click(ui.figure)
    yield lambda: user.iface.openLayoutDesigners()
    yield from user.pause(2)
    yield from user.look("figure")
    user.iface.openLayoutDesigners()[0].close()

    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    yield from user.pause()
    user.canvas.zoomToFullExtent()
    yield from user.look("cover")
    yield from user.click_map(user.canvas.center().x(), user.canvas.center().y())
    yield lambda: not panel.reader.busy
    assert {panel.pixel.row, panel.pixel.column} <= {17, 18}
    project.setCrs(scene.crs())
    yield from user.pause()

    # The project remembers the result that was chosen, which is not the newest.
    panel.show_result(str(Path(f"{RESULT}/named/abundance.tif").resolve()))
    yield lambda: panel.inspection
    assert project.write(str(Path("work/project.qgz").resolve()))

    yield from user.click(ui.suggest)
    yield lambda: markers(user) > own_markers
    qgis.utils.unloadPlugin("rrlbs")
    yield from user.pause(1)
    assert not user.window.findChild(QDockWidget, "rrlbsPanel")
    assert not user.window.findChild(QAction, "rrlbsShowPanel")
    yield lambda: not [thread for thread in threading.enumerate() if "rrlbs" in thread.name]
    assert markers(user) == own_markers
    yield from user.click(user.canvas.viewport())
    project.clear()
    yield from user.pause()


def after_a_move(user):
    assert project.read(str(Path("moved/project.qgz").resolve()))
    assert all(layer.isValid() for layer in layers()) and project.layoutManager().layouts()
    panel = yield from open_panel(user)
    yield lambda: panel.inspection
    assert panel.ui.table.names == ["roof", "<b>tree, old"] and not panel.ui.status.text()
    user.canvas.zoomToFullExtent()
    yield from user.pause()
    yield from pick(user, panel, 10, 20)
    assert panel.pixel.spectrum is not None and panel.ui.cover.isEnabled()
    assert panel.ui.report.isEnabled() and panel.pixel.bounds is not None

    source = panel.source
    Path("moved/scene.tif").rename("elsewhere.tif")
    panel.show_result(source)
    yield lambda: panel.inspection
    assert "scene.tif has moved" in panel.ui.status.text() and not panel.ui.cover.isEnabled()
    yield from pick(user, panel, 10, 20)
    assert panel.pixel.spectrum is None
    yield from user.look("scene_gone")

    Path(source).unlink()
    yield from user.click_map(*centre(3, 3))
    yield lambda: not panel.reader.busy
    assert "has moved" in panel.ui.status.text() and "abundance.tif" in panel.ui.status.text()
    project.clear()
    yield from user.pause()
    assert "Unmix a scene" in panel.ui.status.text()


def through_the_dates(user):
    work = Path("work").resolve()
    assert project.write(str(work / "project.qgz"))
    names = "a_2021-05-01", "b_2022-05-01", "c_2024-05-01"
    scenes = [project.addMapLayer(QgsRasterLayer(str(work / f"{n}.tif"), n)) for n in names]
    user.iface.layerTreeView().selectAll()
    user.window.findChild(QAction, "rrlbsTrueColour").trigger()
    yield lambda: all(scene.renderer().usesBands()[0] > 20 for scene in scenes)
    assert len({s.renderer().redContrastEnhancement().maximumValue() for s in scenes}) == 1

    panel = yield from open_panel(user)
    ui, ids = panel.ui, [scene.id() for scene in scenes]
    yield from open_toolbox(user)
    dialog = yield from open_dialog(user, "rrlbs:change")
    folder = "a_long_name_for_the_change_of_the_town"
    dialog.mainWidget().wrappers["FOLDER"].wrappedWidget().findChild(QLineEdit).setText(folder)
    yield from run_dialog(
        user, dialog, INPUT=ids[0], MORE_INPUTS=ids, MODEL=str(work / "model"), NO_REPORT=True
    )
    yield lambda: panel.inspection
    assert panel.whole.result.folder == work / folder and ui.results.shown_text().endswith("town")
    assert ui.dates.currentText() == "2024-05-01 (c_2024-05-01)" and ui.dates.count() == 3
    assert ui.maps.currentText() == in_view()[0] == "Changed ground"
    assert ui.warnings.text().startswith(f"{len(panel.whole.warnings)} warning")
    yield from user.click(ui.warnings)
    assert "taken for fill" in ui.status.text().splitlines()[-1]
    yield from user.click(ui.warnings)
    user.canvas.zoomToFullExtent()
    yield from user.pause()
    yield from pick(user, panel, 3, 20)
    water = ui.dates_plot.curves[2].values
    assert ui.dates_plot.isVisible() and water[0] < 0.7 and water[2] > 0.95
    assert ui.table.item(2, 3).text() == f"{water[2]:.2f}"
    yield from user.look("dates")
    assert user.window.screen().geometry().contains(user.window.geometry())

    from rrlbs.rrlbs_plugin.figure.layout import make_figure
    from rrlbs.rrlbs_plugin.panel.figure import figure_of

    figure = figure_of(project, panel.source, panel.whole, panel.inspection)
    layout = make_figure(project, figure)
    assert layout.name() == f"Change: {ui.dates.itemText(0)} to {ui.dates.currentText()}"
    assert layout.itemById("small map 2").layers()[0].name().startswith("Change in water (")
    before, after = (Path(layout.itemById(f"map {n}").layers()[0].source()) for n in (0, 1))
    assert before.name == after.name == "picture.tif"
    assert before.parent.name == panel.whole.result.stems[0] != after.parent.name
    with open(work / folder / "changes.csv") as table:
        net = float(list(csv.DictReader(table))[-1]["net_percent"])
    assert layout.multiFrames()[0].tableContents()[-2][-1].content() == f"{net:.1f}" and net > 10
    project.layoutManager().clear()

    # The panel follows the Layers panel, and the other way round.
    last_area, dates = ui.table.item(2, 2).text(), project.layerTreeRoot().findGroup("Dates")
    dates.children()[0].setItemVisibilityChecked(True)
    yield lambda: ui.dates.currentIndex() == 0 and not panel.reader.busy
    assert ui.table.item(2, 3).text() == f"{water[0]:.2f}"
    assert ui.table.item(2, 2).text() != last_area
    ui.dates.activated.emit(2)
    assert dates.children()[2].isVisible() and in_view()[0] == "Materials"

    yield from user.click(ui.suggest)
    yield lambda: panel.candidates and not panel.reader.busy
    yield from user.click(ui.mark_all)
    assert ui.cover.isEnabled()
    tab = yield from open_plots_tab(user, panel)
    yield from user.click(tab.draw)
    yield tab.fill.isEnabled
    assert "only the first" not in ui.status.text()
    yield from user.click(ui.figure)
    yield user.iface.openLayoutDesigners
    (layout,) = project.layoutManager().layouts()
    assert "2024-05-01" in layout.name() and layout.itemById("no-data under map 1")
    assert Path(layout.itemById("map 1").layers()[0].source()).parent.name == names[2]
    user.iface.openLayoutDesigners()[0].close()
    yield from user.pause()

    assert project.write()
    project.clear()
    yield from user.pause()
    work = work.rename(work.with_name("moved"))
    assert project.read(str(work / "project.qgz")) and all(x.isValid() for x in layers())
    yield lambda: panel.inspection
    assert ui.dates.currentIndex() == 2 and "roof: " in ui.marked.text()
    assert ("map" in ui.caption.text()) == ui.pick.isChecked()
    panel.stop_picking()
    assert ui.caption.text() == "Click a name to change it."
    ui.table.item(0, 0).setText("tree")
    yield from user.pause()  # until the buttons have their places
    yield from user.click(ui.apply)
    yield from finished(panel)
    assert ui.table.names == ["tree", "water"] and ui.dates.count() == 3

    panel.show_result(str(work / "far"), True)
    yield lambda: panel.inspection
    assert not ui.standard.isHidden() and ui.marked.isHidden()  # the tab of plots is in front
    assert not ui.dates.isVisible()


def in_view():
    """Return the names of the ticked maps, without their results' names."""
    ticked = project.layerTreeRoot().checkedLayers()
    return [layer.name().partition(" (")[0] for layer in ticked if layer.isSpatial()]


def open_plots_tab(user, panel):
    tabs = panel.ui.tabs.tabBar()
    yield from user.click(tabs, tabs.tabRect(1).center())
    return panel.plots.ui


def true_percent(user, truth):
    """Return the shares in the middle of the map, in whole percent that add up."""
    found = [truth.dataProvider().sample(user.canvas.center(), n + 1)[0] for n in range(3)]
    return np.diff(np.round(100 * np.cumsum([0, *found]))).astype(int).tolist()


def fill_in_plots(user):
    work = Path("work").resolve()
    truth = project.addMapLayer(QgsRasterLayer(str(work / "truth.tif"), "truth"))
    panel = yield from open_panel(user)
    yield from open_toolbox(user)
    panel.show_result(str(work / "map"), True)
    yield lambda: panel.inspection
    tab = yield from open_plots_tab(user, panel)
    assert not tab.fill.isEnabled() and not tab.check.isEnabled()
    tab.count.setValue(12)
    yield from user.click(tab.draw)
    yield tab.fill.isEnabled
    before, form = in_view(), panel.plots.stepper.form
    assert before == ["Plots", "Materials", "Scene in true colour", "truth"]

    def stored():
        with closing(sqlite3.connect(work / "map/plots.gpkg")) as database:
            return database.execute("SELECT roof, tree, water FROM plots").fetchall()

    yield from user.click(tab.fill)
    assert in_view() == ["Plots", "truth"] and not panel.ui.table.isVisible()
    assert form.title.text() == "Plot 1 of 12" and 100 < user.canvas.extent().height() < 200
    yield from user.press("4", "0", "Tab", "2", "comma", "5")
    assert stored()[0] == (40, 2.5, None) and form.total.text() == "Total 42.5%: 57.5 left"
    yield from user.press("Next", "Prior")
    assert [box.text() for box in form.boxes] == ["40", "2.5", ""]
    entered = []
    for _ in range(12):
        entered.append(true_percent(user, truth))
        first, second, _ = map(str, entered[-1])
        yield from user.press(*first, "Down", *second, "Down", "equal", "Return")
    assert stored() == list(map(tuple, entered)) and "Every plot" in form.problem.text()
    yield lambda: "12 of 12 filled. Margin ±" in form.progress.text()
    yield from user.look("stepping")
    yield from user.click(form.done)
    assert in_view() == before

    tab.margin.setValue(0.5)
    # While the reader is busy, the margin may still be that of eleven plots.
    yield lambda: tab.more.isEnabled() and not panel.reader.busy
    more, opened = panel.plots.to_draw, []
    assert f"needs about {more:,} more" in tab.progress.text()
    yield from user.click(tab.more)
    yield lambda: tab.progress.text().startswith(f"12 of {12 + more} filled. Margin")
    yield lambda: not panel.reader.busy
    assert len(project.mapLayersByName("Plots")) == 1 and not tab.more.isEnabled()
    QDesktopServices.openUrl = opened.append
    yield from user.click(tab.check)
    yield from finished(panel)
    assert [Path(url.toLocalFile()) for url in opened] == [work / "map/evaluation/report.html"]
    assert "95% confidence" in panel.ui.meaning.text() and "–" in panel.ui.table.item(0, 2).text()
    yield from user.look("checked")
    assert_usable(user, panel)

    # A check from the Toolbox reaches the panel too.
    reference = {"REFERENCE_RASTER": truth, "CLASSES": "roof,tree,water", "KEEP": True}
    processing.runAndLoadResults("rrlbs:evaluate", {"ABUNDANCE": panel.source, **reference})
    yield lambda: "pixels of the reference" in panel.ui.meaning.text()

    # Saved in the middle of stepping, the project must still open with its maps in view.
    yield from user.click(tab.fill)
    assert form.title.text().startswith("Plot 13 of")
    assert project.write(str(work / "project.qgz"))
    project.clear()
    assert panel.ui.isVisible() and not form.isVisible()
    yield from user.pause()
    work = work.rename(work.with_name("moved"))
    assert project.read(str(work / "project.qgz")) and in_view() == before
    yield tab.correct.isEnabled
    yield from user.click(tab.correct)
    yield from finished(panel)
    options = json.loads((work / "map/corrected/run.json").read_text())["options"]
    assert [Path(options[key]).name for key in ("samples", "plots")] == [
        "samples.geojson",
        "plots-2.gpkg",
    ]
    assert "corrected by 12 plots" in panel.ui.meaning.text() and not tab.check.isEnabled()
    yield from user.click(panel.ui.figure)
    yield user.iface.openLayoutDesigners
    texts = [i.text() for i in project.layoutManager().layouts()[0].items() if hasattr(i, "text")]
    assert any("95% confidence bounds" in text for text in texts)

    user.window.findChild(QAction, "rrlbsAddModels").trigger()
    assert QgsApplication.processingRegistry().algorithmById("model:Corrected areas")


def the_tutorial(user):
    """Its first two steps. The screenshot `tutorial.png` is the one for `docs/qgis.png`."""
    user.window.findChild(QDockWidget, "Browser").close()
    files = {"OUTPUT": str(Path("scene.tif").resolve()), "TRUTH": str(Path("truth.tif").resolve())}
    processing.runAndLoadResults("rrlbs:demo", dict(files))
    scene, truth = (next(x for x in layers() if x.source() == file) for file in files.values())
    project.layerTreeRoot().findLayer(truth.id()).setItemVisibilityChecked(False)
    user.iface.setActiveLayer(truth)
    dialog = processing.createAlgorithmDialog("rrlbs:unmix")
    assert dialog.createProcessingParameters()["INPUT"] == scene.id()
    panel = yield from open_panel(user)
    given = {"ENDMEMBER_COUNT": 5, "INTERVALS": True, "FOLDER": str(Path("unmixed").resolve())}
    processing.runAndLoadResults("rrlbs:unmix", {"INPUT": scene, **given})
    yield lambda: panel.inspection
    user.canvas.zoomToFullExtent()
    yield from user.pause()
    extent, step = scene.extent(), scene.rasterUnitsPerPixelX()
    yield from user.click_map(extent.xMinimum() + 49.5 * step, extent.yMaximum() - 84.5 * step)
    yield lambda: not panel.reader.busy
    assert (panel.pixel.row, panel.pixel.column) == (84, 49)
    # On the river's bank, and in the order in which the tutorial names the materials.
    kinds = ["built or bare", "built or bare", "green vegetation", "built or bare", "water"]
    assert list(panel.inspection.result.materials.kinds) == kinds
    assert np.flatnonzero(panel.pixel.fractions > 0.2).tolist() == [1, 2, 4]
    assert_usable(user, panel)
    assert not [item.text() for item in user.iface.messageBar().items()]
    yield from user.look("tutorial")


def with_no_labels(user):
    """The tutorial's first step, in a QGIS that lacks earthlib, and then its plots."""
    assert project.write(str(Path("project.qgz").resolve()))
    files = {"OUTPUT": str(Path("scene.tif").resolve()), "TRUTH": str(Path("truth.tif").resolve())}
    processing.runAndLoadResults("rrlbs:demo", dict(files))
    scene, truth = (next(x for x in layers() if x.source() == file) for file in files.values())
    assert project.layerTreeRoot().checkedLayers() == [scene]
    panel = yield from open_panel(user)
    ui, bar, offer = panel.ui, user.iface.messageBar(), qgis.utils.plugins["rrlbs"].offer
    assert not bar.items()
    yield from user.click(ui.cover)
    yield lambda: panel.run is None and bar.items()
    assert "Click Install in the bar" in ui.status.text()
    yield from user.look("offer")
    (install,) = (b for b in bar.findChildren(QPushButton) if b.text() == "Install")
    yield from user.click(install)
    yield lambda: offer.worker is None
    assert bar.currentItem().text() == "Installed earthlib. Run it again."
    bar.clearWidgets()
    names = ["green vegetation", "bare ground", "built", "water"]
    ui.standard.setCheckedItems(names)
    yield from user.click(ui.cover)
    yield from finished(panel)
    assert ui.table.names == names and panel.whole.result.folder.name.endswith("_cover")
    yield from user.look("standard")
    assert_usable(user, panel)

    tab = yield from open_plots_tab(user, panel)
    tab.count.setValue(12)
    yield from user.click(tab.draw)
    yield tab.fill.isEnabled
    yield from user.click(tab.fill)
    stepper, form = panel.plots.stepper, panel.plots.stepper.form
    yield from user.click(user.canvas.viewport())
    yield from user.press("4", "2")
    assert form.boxes[0].text() == "42"
    yield from user.look("truth")
    for place in range(12):
        stepper.go_to(place)
        parts = form.truth.text().removeprefix("The demo's truth here: ").split(", ")
        true = Counter({name: int(share[:-1]) for name, share in map(str.split, parts)})
        assert sum(true.values()) == 100
        shares = true["vegetation"], true["soil"], true["roof"] + true["asphalt"], true["water"]
        for field, share in zip(stepper.entries.fields, shares):
            stepper.entries.write(stepper.fid, field, share)
    yield from user.click(form.done)
    yield tab.correct.isEnabled
    yield from user.click(tab.correct)
    yield from finished(panel)
    assert ui.table.names == names and "corrected by 12 plots" in ui.meaning.text()

    # The truth is a second opinion, and leaves the plots' areas in the panel.
    user.iface.setActiveLayer(scene)
    dialog = yield from open_dialog(user, "rrlbs:evaluate")
    wrappers, context = dialog.mainWidget().wrappers, QgsProcessingContext()
    context.setProject(project)
    result, far = wrappers["ABUNDANCE"].parameterValue(), QgsRasterLayer(truth.source(), "far")
    far.setCrs(QgsCoordinateReferenceSystem("EPSG:32601"))
    for layer, has_plots in ((project.addMapLayer(far).id(), False), (result, True)):
        wrappers["ABUNDANCE"].setParameterValue(layer, context)
        assert bool(wrappers["PLOTS"].parameterValue()) == has_plots
    assert wrappers["KEEP"].parameterValue()
    classes = "built,bare ground,green vegetation,built,water"
    yield from run_dialog(user, dialog, REFERENCE_RASTER=truth.id(), CLASSES=classes)
    yield lambda: project.mapLayersByName("Areas by the reference") and not panel.reader.busy
    assert not list(Path().glob("*_cover/corrected/evaluation"))
    assert project.layerTreeRoot().children()[0].name() == "Areas by the reference"
    assert "corrected by 12 plots" in ui.meaning.text()
    yield from user.look("second_opinion")

    dialog = yield from open_dialog(user, "rrlbs:cover")
    wrappers = dialog.mainWidget().wrappers
    assert wrappers["SENSOR"].wrappedWidget().count() > 5
    given = dialog.createProcessingParameters()
    assert not any(given[name] for name in ("SENSOR", "CLASSES", "SAMPLES", "STANDARD_CLASSES"))
