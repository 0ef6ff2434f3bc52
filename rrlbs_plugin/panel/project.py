"""What the panel finds in the project and keeps there, and saving a temporary result."""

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

from ...core.notices import InputError, OutputError
from ...core.outputs import CHANGE_MAPS, SCENE_FILES
from ...processing_provider import groups
from ...processing_provider.groups import meanings
from ..figure.layout import Figure

_ENTRY = ("rrlbs", "shownLayer")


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
    # A layer in a result's group comes last, and so stands for its path.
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
    """Return what the Layers panel calls a result: its group's name, or else its layer's."""
    layer = results(project)[source]
    group = groups.group_of(project, layer)
    return str((layer if group is None else group).name())


def group_for(project: Any, source: str | None) -> Any:
    """Return a result's group. One that an early release loaded has none."""
    layer = results(project).get(source or "")
    return None if layer is None else groups.group_of(project, layer)


def latest_check(project: Any, source: str | None) -> list[str]:
    """Return the id of a result's table of corrected areas, if any. Each check makes a new one."""
    group = group_for(project, source)
    return [] if group is None else [t.id() for t in groups.layers_in(group, groups.CORRECTED)]


def ground_of(project: Any, source: str | None) -> list[Any]:
    """Return layers that together cover a result's ground."""
    group, layer = group_for(project, source), results(project).get(source or "")
    return (
        [] if layer is None else [layer, *(groups.layers_in(group, "abundance") if group else ())]
    )


def view_for(project: Any, source: str | None, inspection: Any) -> Any:
    """Return the part of a result's group that shows the inspected date, or its first input."""
    group = group_for(project, source)
    return group and groups.view_of(group, inspection.result.scenes[0].files["abundance"])


def maps_of(view: Any) -> list[Any]:
    """Return the nodes of a view's maps: the materials and scene first."""
    nodes = [node for node in view.findLayers() if isinstance(node.layer(), QgsRasterLayer)]
    return sorted(nodes, key=lambda node: node.parent() != view)


def map_on_top(view: Any) -> int:
    """Return the number among `maps_of` a view of the one that hides the others."""
    nodes = maps_of(view)
    ticked = (n for n in view.findLayers() if n in nodes and n.itemVisibilityChecked())
    return next(map(nodes.index, ticked), 0)


def show_map(project: Any, view: Any, number: int) -> None:
    """Bring one of `maps_of` a view into sight, by unticking whatever of the results hides it."""
    nodes = maps_of(view)
    group = groups.group_of(project, nodes[number].layer())
    for other in groups.result_groups(project):
        other.setItemVisibilityChecked(other == group)
    for place, node in enumerate(nodes):
        is_base = node.parent() == nodes[0].parent()
        node.setItemVisibilityChecked(place == number or (is_base and place > number))
    nodes[number].setItemVisibilityCheckedParentRecursive(True)


def remember(project: Any, source: str) -> None:
    """Note the result that is shown by its layer, whose path QGIS keeps up when files move."""
    layer = results(project).get(source)
    if layer is not None and remembered(project) != source:
        project.writeEntry(*_ENTRY, layer.id())


def remembered(project: Any) -> str | None:
    """Return the result that was shown last."""
    layer = project.mapLayer(project.readEntry(*_ENTRY)[0])
    return None if layer is None else layer.source()


def add_result(project: Any, result: Any) -> str:
    """Show a result's maps, unless the project has its group. Returns its abundance's path."""
    for source in results(project):
        same = Path(source) == result.scenes[0].files["abundance"]
        if (same or Path(source).parent == result.folder) and group_for(project, source):
            return source
    return str(groups.add_result(project, result).source())


def unused_path(wanted: Path) -> Path:
    """Return the path, with a number if it is taken."""
    numbered = (wanted.with_name(f"{wanted.stem}-{n}{wanted.suffix}") for n in count(2))
    return next(path for path in numbered if not path.exists()) if wanted.exists() else wanted


def figure_of(project: Any, source: str, inspection: Any, dates: Sequence[str]) -> Figure:
    """Return a figure of a result's cover, or of its change while a map of that is in view.

    For a result of dates, `dates` are the titles of the first and of the one that is inspected.
    """
    result, view = inspection.result, view_for(project, source, inspection)
    layers = [node.layer() for node in maps_of(view)] if view else []

    def with_role(role: str) -> list[Any]:
        return [layer for layer in layers if layer.customProperty(groups.ROLE_PROPERTY) == role]

    role = layers[map_on_top(view)].customProperty(groups.ROLE_PROPERTY) if layers else None
    changes = inspection.changes if role in CHANGE_MAPS else []
    classes, fractions = map(
        with_role, ("changed", "change") if changes else ("dominant", groups.FRACTION)
    )
    if not classes or len(fractions) != len(result.materials.names):
        raise InputError(
            "Some of this result's layers have been removed. Remove its group, and open it again."
        )
    mapped, whole = (
        sum(area.pixels for area in inspection.areas),
        classes[0].width() * classes[0].height(),
    )
    title = f"Cover of {result.stems[0]}" + f" and {len(result.stems) - 1} more" * (
        len(result.stems) > 1
    )
    if dates:
        title = f"Change: {dates[0]} to {dates[1]}" if changes else f"Cover: {dates[1]}"
    return Figure(
        title=title,
        legend=list(zip(result.materials.names, result.materials.colours)),
        materials_layer=classes[0],
        fraction_layers=fractions,
        scene_layer=next(iter(with_role("picture")), None),
        scene_caption=result.materials.picture_bands[1].capitalize(),
        areas=inspection.areas,
        bounds_note=" ".join(meanings(inspection.areas)),
        changes=changes,
        has_gaps=bool(changes) or mapped < whole - 0.5,  # change has the first date's gaps too
    )


#: Each old place, and the new one.
Moves = dict[Path, Path]


def copy_result(folder: Path, scenes: Sequence[Path], target: Path) -> Moves:
    """Copy a result's folder, with these scenes in it. The copy appears whole or not at all."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise OutputError(f"{target} exists already. Choose a new name for the result's folder.")
    moves = {scene: target / "scenes" / str(n) / scene.name for n, scene in enumerate(scenes, 1)}
    try:
        with TemporaryDirectory(prefix=".rrlbs-partial-", dir=target.parent) as scratch:
            copy = Path(shutil.copytree(folder, Path(scratch, "result")))
            for scene, moved in moves.items():
                place = copy / moved.parent.relative_to(target)
                place.mkdir(parents=True)
                # With its header and other sidecars.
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
