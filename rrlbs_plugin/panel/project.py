"""Results in the QGIS project: find their layers, show their maps, and save temporary ones.

A result is identified by its `source`, the path of its abundance raster. A `view` is the part of
its layer group that shows one scene or date.
"""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qgis.core import QgsDataProvider, QgsProviderRegistry, QgsRasterLayer
from qgis.PyQt.QtWidgets import QDockWidget

from ...core.notices import OutputError
from ...core.outputs import OUTPUTS, SCENE_FILES
from ...processing_provider import groups

_SHOWN_LAYER_ENTRY = ("rrlbs", "shownLayer")

#: The new path of each file or folder that has moved, by its old path.
Moves = dict[Path, Path]


def raster_layers(project: Any) -> list[Any]:
    """Return the raster layers that are files, whether or not the files are still there."""
    layers = (node.layer() for node in project.layerTreeRoot().findLayers())
    return [
        layer
        for layer in layers
        if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
    ]


def results(project: Any) -> dict[str, Any]:
    """Return a layer for each abundance raster, by its path."""
    # If several layers have one path, the one in a result's group sorts last and is kept.
    layers = sorted(
        raster_layers(project), key=lambda layer: bool(layer.customProperty(groups.ROLE_PROPERTY))
    )
    return {
        layer.source(): layer
        for layer in layers
        if layer.customProperty(
            groups.RESULT_PROPERTY, Path(layer.source()).name == SCENE_FILES["abundance"]
        )
    }


def title(project: Any, source: str) -> str:
    """Return a result's name in the Layers panel: that of its group, or else of its layer."""
    layer = results(project)[source]
    group = groups.group_of(project, layer)
    return str((layer if group is None else group).name())


def group_for(project: Any, source: str | None) -> Any:
    """Return a result's layer group. A result that an early release loaded has none."""
    layer = results(project).get(source or "")
    return None if layer is None else groups.group_of(project, layer)


def latest_check(project: Any, source: str | None) -> list[str]:
    """Return the id of a result's table of corrected areas, if any. A new check changes the id."""
    group = group_for(project, source)
    return [] if group is None else [t.id() for t in groups.layers_in(group, groups.CORRECTED)]


def footprint_layers(project: Any, source: str | None) -> list[Any]:
    """Return layers that together cover the area of a result."""
    group, layer = group_for(project, source), results(project).get(source or "")
    return (
        [] if layer is None else [layer, *(groups.layers_in(group, "abundance") if group else ())]
    )


def view_for(project: Any, source: str | None, inspection: Any) -> Any:
    """Return the part of a result's group that shows the inspected date, or its first input."""
    group = group_for(project, source)
    return group and groups.view_of(group, inspection.result.scenes[0].files["abundance"])


def maps_of(view: Any) -> list[Any]:
    """Return the nodes of a view's maps, with the materials and the scene first."""
    nodes = [node for node in view.findLayers() if isinstance(node.layer(), QgsRasterLayer)]
    return sorted(nodes, key=lambda node: node.parent() != view)


def map_names(view: Any) -> list[str]:
    """Return the short names of `maps_of(view)`, and then of the maps that have no layer yet."""
    suffix = groups.suffix_in(view)
    loaded = [node.name().removesuffix(suffix) for node in maps_of(view)]
    return loaded + [OUTPUTS[key].label for key in groups.maps_on_request(view)]


def map_on_top(view: Any) -> int:
    """Return the index in `maps_of(view)` of the topmost ticked map."""
    nodes = maps_of(view)
    ticked = (n for n in view.findLayers() if n in nodes and n.itemVisibilityChecked())
    return next(map(nodes.index, ticked), 0)


def show_map(project: Any, view: Any, number: int) -> None:
    """Show the map at an index in `map_names(view)`, and untick the maps that cover it."""
    nodes = maps_of(view)
    if number >= len(nodes):
        key = list(groups.maps_on_request(view))[number - len(nodes)]
        added = groups.add_requested(project, view, key)
        nodes = maps_of(view)
        number = nodes.index(added)
    group = groups.group_of(project, nodes[number].layer())
    for other in groups.result_groups(project):
        other.setItemVisibilityChecked(other == group)
    for place, node in enumerate(nodes):
        is_base = node.parent() == nodes[0].parent()
        node.setItemVisibilityChecked(place == number or (is_base and place > number))
    nodes[number].setItemVisibilityCheckedParentRecursive(True)


def remember(project: Any, source: str) -> None:
    """Store the result that is shown as a layer id, which stays valid when files move."""
    layer = results(project).get(source)
    if layer is not None and remembered(project) != source:
        project.writeEntry(*_SHOWN_LAYER_ENTRY, layer.id())


def remembered(project: Any) -> str | None:
    """Return the result that was shown last."""
    layer = project.mapLayer(project.readEntry(*_SHOWN_LAYER_ENTRY)[0])
    return None if layer is None else layer.source()


def add_result(project: Any, result: Any) -> str:
    """Add a result's layers, unless the project has them, and return its `source`."""
    for source in results(project):
        same = Path(source) == result.scenes[0].files["abundance"]
        if (same or Path(source).parent == result.folder) and group_for(project, source):
            return source
    return str(groups.add_result(project, result).source())


# Saving a temporary result


def unused_path(wanted: Path) -> Path:
    """Return the path, with a number added if it exists already."""
    numbered = (wanted.with_name(f"{wanted.stem}-{n}{wanted.suffix}") for n in count(2))
    return next(path for path in numbered if not path.exists()) if wanted.exists() else wanted


def copy_result(folder: Path, scenes: Sequence[Path], target: Path) -> Moves:
    """Copy a result's folder, and these scenes into it. The copy is complete or absent."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise OutputError(f"{target} exists already. Choose a new name for the result's folder.")
    moves = {scene: target / "scenes" / str(n) / scene.name for n, scene in enumerate(scenes, 1)}
    try:
        with TemporaryDirectory(prefix=".rrlbs-partial-", dir=target.parent) as scratch:
            copy = Path(shutil.copytree(folder, Path(scratch, "result")))
            for scene, moved in moves.items():
                place = copy / moved.parent.relative_to(target)
                place.mkdir(parents=True)
                # Copy the scene's header and other sidecar files too.
                for file in (f for f in scene.parent.iterdir() if f.name.startswith(scene.stem)):
                    shutil.copy2(file, place)
            if target.exists():
                target.rmdir()
            copy.rename(target)
    except OSError as error:
        raise OutputError(
            f"The result could not be saved in {target}: {error.strerror or error}. Choose another "
            "folder."
        ) from None
    return {folder: target, **moves}


def moved_path(path: Path, moves: Moves) -> Path:
    """Return where a file is after the moves."""
    return next(
        (new / path.relative_to(old) for old, new in moves.items() if path.is_relative_to(old)),
        path,
    )


def repoint_layers(project: Any, moves: Moves) -> None:
    """Give every layer whose file has moved its new path. Its style stays."""
    registry = QgsProviderRegistry.instance()
    for layer in project.mapLayers().values():
        parts = registry.decodeUri(layer.providerType(), layer.source())
        path = Path(parts.get("path") or "")
        if moved_path(path, moves) != path:
            source = registry.encodeUri(
                layer.providerType(), parts | {"path": str(moved_path(path, moves))}
            )
            layer.setDataSource(
                source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
            )


def repoint_reports(window: Any, moves: Moves) -> None:
    """Give the reports in Processing's Results Viewer their new paths."""
    viewer = window.findChild(QDockWidget, "ResultsViewer")
    with suppress(ImportError, AttributeError):  # it is not part of QGIS's stable interface
        from processing.core.ProcessingResults import resultsList

        for entry in resultsList.getResults():
            entry.filename = str(moved_path(Path(entry.filename), moves))
        viewer.fillTree()
        viewer.txtDescription.clear()
