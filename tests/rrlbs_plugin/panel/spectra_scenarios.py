"""Looking at spectra before any run. This runs inside the QGIS desktop: see `desktop.py`."""

import json
from pathlib import Path

import numpy as np
import qgis.utils
import rasterio
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEvent, QPoint
from qgis.PyQt.QtWidgets import QFileDialog, QInputDialog

project = QgsProject.instance()


def pointer(user, widget, start, *words):
    place = widget.mapToGlobal(start)
    last = QEvent.Type.MouseButtonRelease if "mouseup" in words else QEvent.Type.Wheel
    command = "mousemove", place.x(), place.y(), *words
    yield from user._send(widget, lambda event: event.type() == last, command)


def look_keep_save_and_map(user):
    work = Path("work").resolve()
    tiles = [project.addMapLayer(QgsRasterLayer(str(work / f"{n}.tif"), n)) for n in ("a", "b")]
    assert project.write(str(work / "project.qgz"))
    plugin = qgis.utils.plugins["rrlbs"]
    plugin.show_panel()
    panel = plugin.panel
    tab, ui, plot = panel.spectra, panel.spectra.ui, panel.ui.plot
    yield from user.pause()
    user.canvas.zoomToFullExtent()
    with rasterio.open(work / "a.tif") as scene:
        cube, centre = scene.read() * 1e-4, scene.xy

    def pick(row, column):
        yield from user.click_map(*centre(row, column))
        yield lambda: not panel.reader.busy

    purest = json.loads((work / "purest.json").read_text())
    for row, column in purest:
        yield from pick(row, column)
        np.testing.assert_allclose(plot.curves[-1].values, cube[:, row, column], atol=1e-6)
        assert np.flatnonzero(plot.bad_bands).tolist() == [15, 16, 17]
        yield from user.click(ui.keep)
    yield from pick(10, 20)
    assert len(plot.curves) == 4 and ui.map.text() == "Map abundance"
    yield from user.look("kept")
    assert user.window.screen().geometry().contains(user.window.geometry())
    for widget in (plot, ui.map):
        assert widget.visibleRegion().boundingRect() == widget.rect()

    whole = plot.shown_range
    yield from pointer(user, plot, plot.rect().center(), "click", 4)
    wheeled = plot.shown_range
    assert whole[0] < wheeled[0] < wheeled[1] < whole[1]
    drag = "mousedown", 1, "mousemove_relative", 100, 0, "mouseup", 1
    yield from pointer(user, plot, plot.rect().center() - QPoint(50, 0), *drag)
    assert wheeled[0] < plot.shown_range[0] < plot.shown_range[1] < wheeled[1]
    yield from user.click(plot.unzoom)
    assert plot.shown_range == whole

    # A library joins the list. What the search finds is relabelled, and then dropped.
    tab.open_library(work / "minerals.csv")
    yield lambda: not panel.reader.busy
    assert len(tab.spectra) == 503 and len(plot.curves) == 13
    ui.search.setText("MINERAL 49")
    ui.table.selectAll()
    ui.table.item(3 + 49, 1).setText("clay")
    assert sum(s.attributes.get("class") == "clay" for s in tab.spectra) == 15
    yield from user.look("library")
    ui.search.setText("mineral")
    ui.table.selectAll()
    yield from user.click(ui.drop)
    ui.search.clear()
    ui.table.item(0, 0).setText("=first")
    for number, name in enumerate(["roof", "tree", "water"]):
        ui.table.item(number, 1).setText(name)
    assert len(tab.spectra) == 3 and tab.spectra[0].name == "=first"

    # One button saves the list and maps both selected tiles. A cancelled run says so.
    user.iface.layerTreeView().selectAll()
    QFileDialog.getSaveFileName = lambda parent, title, suggested, kinds: (suggested, "")
    ui.map.click()
    yield lambda: panel.run is not None
    panel.run._feedback.pushWarning("A warning")
    QgsApplication.taskManager().cancelAll()
    yield lambda: panel.run is None
    assert "A warning" not in panel.ui.status.text() and "Cancelled" in panel.ui.status.text()
    ui.map.click()
    yield lambda: panel.run is None and not panel.reader.busy
    assert panel.inspection, panel.ui.status.text()
    assert panel.ui.table.names == ["roof", "tree", "water"] and panel.ui.table.isVisible()
    assert sorted(panel.whole.sources) == [tile.source() for tile in tiles]
    assert panel.whole.result.record["options"]["library"] == str(work / "spectra.csv")

    # A mapped scene shows the result's pixel, and any other selected scene its own.
    user.iface.setActiveLayer(tiles[0])
    yield from pick(10, 20)
    assert panel.pixel.row == 10 and not tab.in_front
    yield from user.look("result")
    other = project.addMapLayer(QgsRasterLayer(str(work / "other.tif"), "other"))
    user.iface.setActiveLayer(other)
    yield from pick(10, 20)
    assert tab.in_front and [len(curve.values) for curve in plot.curves] == [40, 40, 40, 7]
    yield from user.look("two_sensors")

    # Map cover on the Samples tab takes every selected scene too, and not the result's alone.
    started = []
    panel.start = lambda algorithm, given, then: started.append(given)
    user.iface.layerTreeView().selectAll()
    panel.ui.cover.click()
    assert panel.ui.status.text().startswith("Mapping 3 scenes")
    assert [started[0]["INPUT"], *started[0]["MORE_INPUTS"]] == [*tiles, other]
    user.iface.layerTreeView().clearSelection()
    user.iface.setActiveLayer(other)
    panel.ui.cover.click()
    assert started[1]["INPUT"] == other and not started[1]["MORE_INPUTS"]

    # A library in other units than the kept pixels is scaled as the user says.
    (work / "stored.csv").write_text("name,500,600,700\nsand,2000,3000,4000\nclay,1000,2000,3000")
    QInputDialog.getDouble = lambda parent, title, question, likely, *limits: (likely, True)
    tab.open_library(work / "stored.csv")
    yield lambda: not panel.reader.busy
    np.testing.assert_allclose(tab.spectra[-2].values, [0.2, 0.3, 0.4])
    assert 0.01 < np.nanmax(tab.spectra[0].values) < 2
