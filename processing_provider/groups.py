"""A result in the Layers panel: one group, with the materials in view and the rest folded away."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import chain, count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsDataProvider,
    QgsField,
    QgsLayerTree,
    QgsLayerTreeLayer,
    QgsMapLayerLegendUtils,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QUrl

from ..core.legend import CHANGE_RAMP, area_unit
from ..core.monitor import no_progress
from ..core.notices import InputError
from ..core.outputs import CHANGE_MAPS, MOSAIC_FILES, OUTPUTS, SHARED_FILES
from . import styles
from .parameters import is_temporary

if TYPE_CHECKING:
    from ..core.result.display import View
    from ..core.result.result import Result

#: Custom properties, which the project saves: whether a layer stands for its result, and what a
#: layer or a group is within its result.
RESULT_PROPERTY, ROLE_PROPERTY = "rrlbs/abundance", "rrlbs/role"
#: Mark the layer that the panel adds samples to, and the one whose plots it fills in.
SAMPLES_PROPERTY, PLOTS_PROPERTY = "rrlbs/samples", "rrlbs/plots"
#: Marks the demo's true fractions, so that a dialog does not take them for a scene.
TRUTH_PROPERTY = "rrlbs/truth"
GROUP, FRACTION, CORRECTED = "result", "fraction", "corrected areas"
_TABLES = ("areas", "changes", "transitions")
#: The maps that are seldom wanted. They get a layer when they are chosen in the panel.
_ON_REQUEST = ("residual", "guidance")
#: Properties of an abundance: what ends its view's layer names, and the file of a map on request.
_SUFFIX_PROPERTY, _FILE_PROPERTY = "rrlbs/suffix", "rrlbs/file_{}"


def title_of(result: Result) -> str:
    """Return what to call a result: its folder's name, unless that was not the user's choice."""
    folder = result.folder
    if (folder.parent / SHARED_FILES["run"]).exists():  # the panel made it within another
        first = result.stems[0] if is_temporary(folder) else folder.parent.name
        return f"{first.removesuffix('_result')}_{folder.name}"
    if is_temporary(folder):
        return f"{result.stems[0]}_{result.record['job']}"
    return folder.name.removesuffix("_result")


def layers_in(group: Any, role: str) -> list[Any]:
    """Return a group's layers that have this role, from the top."""
    layers = (node.layer() for node in group.findLayers())
    return [layer for layer in layers if layer and layer.customProperty(ROLE_PROPERTY) == role]


def view_of(group: Any, abundance: Path) -> Any:
    """Return the part of a result's group that shows this abundance, or a mosaic of it."""
    for layer in layers_in(group, "abundance"):
        if Path(layer.source()) == abundance or layer.source().endswith(MOSAIC_FILES["abundance"]):
            folded = group.findLayer(layer.id()).parent()
            return group if folded == group else folded.parent()
    return None


def result_groups(project: Any) -> list[Any]:
    """Return the group of each of the project's results."""
    found = project.layerTreeRoot().findGroups()
    return [group for group in found if group.customProperty(ROLE_PROPERTY) == GROUP]


def choose_plots(project: Any, chosen: Any) -> None:
    """Make a layer, or none, the project's plots."""
    for layer in project.mapLayers().values():
        layer.removeCustomProperty(PLOTS_PROPERTY)
    if chosen is not None:
        chosen.setCustomProperty(PLOTS_PROPERTY, True)


def group_of(project: Any, layer: Any) -> Any:
    """Return the result's group that a layer is in, if it is in one."""
    node = project.layerTreeRoot().findLayer(layer.id())
    while node is not None and node.customProperty(ROLE_PROPERTY) != GROUP:
        node = node.parent()
    return node


def _add(
    project: Any, group: Any, layer: Any, role: str, shown: bool = False, entries: int | None = None
) -> Any:
    """Put a layer at the end of a group, taking it from wherever Processing has put it.

    Its legend keeps its last `entries`, which hides the heading that names the band.
    """
    earlier = project.layerTreeRoot().findLayer(layer.id())
    layer.setCustomProperty(ROLE_PROPERTY, role)
    layer.setCustomProperty(RESULT_PROPERTY, False)
    project.addMapLayer(layer, False)
    node = QgsLayerTreeLayer(layer)
    node.setExpanded(False)
    node.setItemVisibilityChecked(shown)
    if entries is not None:
        total = len(layer.legend().createLayerTreeModelLegendNodes(node))
        QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(range(total - entries, total)))
    group.addChildNode(node)
    if earlier is not None:
        earlier.parent().removeChildNode(earlier)
    return node


def _raster(path: Path, name: str, key: str, legend: styles.Legend = ()) -> Any:
    """Return a layer with the style of one of `RASTERS`."""
    layer = QgsRasterLayer(str(path), name, "gdal")
    styles.of_raster(key, legend)(layer, None)
    if path.suffix == ".vrt":
        # GDAL saves new statistics by rewriting the VRT as it closes. Have it do so now, since
        # later it could bring back the VRT of a result that has been replaced.
        layer.dataProvider().reloadData()
    return layer


def _add_change(project: Any, group: Any, result: Result, view: View, suffix: str) -> None:
    """Add a later date's change, with the changed ground in view."""
    change = group.addGroup("Change")
    ground = _raster(view.rasters["changed"], f"Changed ground{suffix}", "changed")
    _add(project, change, ground, "changed", True, 2).setExpanded(True)
    for name, path in zip(result.materials.names, view.by_class["change"]):
        layer = _raster(path, f"Change in {name}{suffix}", "change")
        _add(project, change, layer, "change", entries=len(CHANGE_RAMP))
    change.setIsMutuallyExclusive(True, 0)


def _add_view(
    project: Any, group: Any, result: Result, view: View, abundance: Any, suffix: str
) -> None:
    """Add the maps of a scene, a mosaic or a date. Each layer's name ends with `suffix`."""
    from ..core.result.mosaic import path_from

    materials, stack = result.materials, view.rasters["abundance"]
    legend = list(zip(materials.names, materials.colours))
    # On top, so that ticking one shows it. Ticking another unticks it.
    more = group.addGroup("More maps")
    more.setExpanded(False)
    for (name, colour), path in zip(legend, view.by_class["abundance"]):
        _add(project, more, _raster(path, name + suffix, "abundance", [(name, colour)]), FRACTION)
    # Processing loads the first tile, or hands over a layer of the files that were replaced.
    abundance.setDataSource(str(stack), "", "gdal", QgsDataProvider.ProviderOptions())
    abundance.setName(f"Abundance{suffix}")
    abundance.setCustomProperty(_SUFFIX_PROPERTY, suffix)
    for key in view.rasters.keys() & _ON_REQUEST:
        place = path_from(stack.parent, view.rasters[key])
        abundance.setCustomProperty(_FILE_PROPERTY.format(key), place)
    styles.of_raster("abundance", legend)(abundance, project)
    _add(project, more, abundance, "abundance")
    more.setIsMutuallyExclusive(True, -1)
    has_change = view.rasters.keys() >= set(CHANGE_MAPS)
    if has_change:
        _add_change(project, group, result, view, suffix)

    classes = _raster(view.rasters["dominant"], f"Materials{suffix}", "dominant", legend)
    # A red class that shows through the change layer would be mistaken for change.
    node = _add(project, group, classes, "dominant", not has_change, len(legend))
    node.setExpanded(not has_change)
    if "picture" in view.rasters:
        name = f"Scene in {materials.picture_bands[1]}{suffix}"
        _add(project, group, _raster(view.rasters["picture"], name, "picture"), "picture", True, 0)


def suffix_in(view: Any) -> str:
    """Return what ends the names of a view's layers. Those of release 0.3.0 have nothing."""
    stacks = layers_in(view, "abundance")
    return str(stacks[0].customProperty(_SUFFIX_PROPERTY, "")) if stacks else ""


def maps_on_request(view: Any) -> dict[str, Path]:
    """Return the file of each of a view's maps that can be added and has no layer, by its key."""
    return {
        key: Path(os.path.normpath(Path(stack.source()).parent / place))
        for stack in layers_in(view, "abundance")
        for key in _ON_REQUEST
        if (place := stack.customProperty(_FILE_PROPERTY.format(key))) and not layers_in(view, key)
    }


def add_requested(project: Any, view: Any, key: str) -> Any:
    """Add one of the `maps_on_request` to a view, beside its abundance, and return its node."""
    path = maps_on_request(view)[key]
    if not path.exists():
        raise InputError(f"{path} is missing. Put it back, or run the algorithm again.")
    more = view.findLayer(layers_in(view, "abundance")[0].id()).parent()
    return _add(project, more, _raster(path, OUTPUTS[key].label + suffix_in(view), key), key)


def add_areas(project: Any, result: Path | None, path: Path, loaded: Any = None) -> None:
    """Show an evaluation's areas in the group of the `result`, in place of any earlier ones.

    With no `result` they stand apart. `loaded` is the table, if Processing has loaded it.
    """
    table = areas_table(path, loaded)
    corrected = "mapped_percent" in table.fields().names()
    name = "Corrected areas" if result else "Areas by the reference"
    table.setName(name if corrected else "Areas (not corrected)")
    for group in result_groups(project):
        if any(result in (source, source.parent) for source in _sources(group)):
            project.removeMapLayers([layer.id() for layer in layers_in(group, CORRECTED)])
            table.setName(f"{table.name()} ({group.name()})")
            _add(project, group, table, CORRECTED, shown=True)
            return
    # At the top, since QGIS would put it into whichever group is selected.
    root = project.layerTreeRoot()
    earlier = root.findLayer(table.id())
    root.insertLayer(0, project.addMapLayer(table, False) or table)
    if earlier is not None:
        earlier.parent().removeChildNode(earlier)


def _raise_markings(root: Any) -> None:
    """Lift the samples and plots above the newest group, with the vector layers on top."""
    nodes = root.children()[1:]
    on_top = list(
        takewhile(
            lambda n: QgsLayerTree.isLayer(n) and isinstance(n.layer(), QgsVectorLayer), nodes
        )
    )
    lifted = [
        node
        for node in root.findLayers()
        if node.layer()
        and any(map(node.layer().customProperty, (SAMPLES_PROPERTY, PLOTS_PROPERTY)))
    ]
    for node in reversed([*(n for n in lifted if n not in on_top), *on_top]):
        root.insertChildNode(0, node.clone())
        node.parent().removeChildNode(node)


def _sources(group: Any) -> list[Path]:
    return [Path(layer.source()) for layer in layers_in(group, "abundance")]


def _unused_title(wanted: str, taken: Sequence[str]) -> str:
    titles = chain([wanted], (f"{wanted} {number}" for number in count(2)))
    return next(title for title in titles if title not in taken)


def add_result(project: Any, result: Result, loaded: Any = None) -> Any:
    """Add a result's group, in place of an earlier one of the same files.

    `loaded` is the abundance, if Processing has loaded it. Returns the layer that stands for it.
    """
    from ..core.result.display import views_of

    root, views = project.layerTreeRoot(), views_of(result, no_progress)
    earlier = result_groups(project)
    replaced = [node for node in earlier if views[0].rasters["abundance"] in _sources(node)]
    title = _unused_title(title_of(result), [n.name() for n in earlier if n not in replaced])
    group = root.insertGroup(0, title)
    group.setCustomProperty(ROLE_PROPERTY, GROUP)
    layers: list[Any] = []
    parent = group.addGroup("Dates") if result.are_dates else group
    # For a run of change, the last date is the one to look at.
    shown = len(views) - 1 if "changed" in views[-1].rasters else 0
    for number, view in enumerate(views):
        place, suffix = group, f" ({title})"
        if len(views) > 1 or result.are_dates:
            place, suffix = parent.addGroup(view.title), f" ({title}, {view.title})"
        new = not layers and loaded is not None
        layers.append(loaded if new else QgsRasterLayer(str(view.rasters["abundance"]), "", "gdal"))
        _add_view(project, place, result, view, layers[-1], suffix)
        place.setExpanded(number == shown)
        place.setItemVisibilityChecked(number == shown)
    if result.are_dates:
        parent.setIsMutuallyExclusive(True, shown)
        parent.setExpanded(False)  # as for the group below
        parent.setExpanded(True)
    for key in _TABLES:
        if key in result.files:
            table = areas_table(result.files[key], name=f"{OUTPUTS[key].label} ({title})")
            _add(project, group, table, key, shown=True)
    for node in (*earlier, group):
        node.setExpanded(False)
    group.setExpanded(True)  # the view did not open it while it was empty
    for node in replaced:
        root.removeChildNode(node)
    _raise_markings(root)
    layers[0].setCustomProperty(RESULT_PROPERTY, True)
    return layers[0]


def show_plots(layer: Any, project: Any) -> None:
    """Style drawn plots, and make them the ones that the panel fills in."""
    from ..core.io.plots import NUMBER_FIELD

    styles.outlines(layer)
    styles.label_with(layer, NUMBER_FIELD, around=True)
    choose_plots(project, layer)


def area_line(label: str, area: Any) -> str:
    """Return a material's share of the area, with any bounds and what the map alone gives."""
    line = f"{label}: {area.percent:.1f}% of the area"
    if area.bounds:
        line += ", between {:.1f} and {:.1f}%".format(*area.bounds[4:])
    if area.mapped_percent is not None:
        line += f". The map alone has {area.mapped_percent:.1f}%"
    return line


def result_lines(result: Result) -> list[str]:
    """Return a result's areas for the log: by date if it has several, with gains and losses."""
    from ..core.result.display import date_titles

    labels, titles = [label for label, _ in result.materials.legend], date_titles(result)
    if not result.are_dates:
        return [*map(area_line, labels, result.areas), *meanings(result.areas)]
    lines, changes = [], dict(enumerate(result.changes, 1))
    for number, (title, (*_, areas)) in enumerate(zip(titles, result.dated_areas)):
        lines += [f"{title}:", *map(area_line, labels, areas)]
        if number in changes and changes[number].compared[0]:
            listed = "; ".join(
                f"{row['name']} +{row['gain_percent']:.1f} −{row['loss_percent']:.1f}"
                for row in changes[number].by_class(result.materials.names)
            )
            lines.append(f"Gained and lost since the first date, in % of the ground: {listed}")
    return [*lines, *meanings([area for *_, areas in result.dated_areas for area in areas])]


def meanings(areas: Sequence[Any]) -> list[str]:
    """Return what the bounds of these areas mean, without repeats."""
    return list(dict.fromkeys(area.meaning for area in areas if area.meaning))


def areas_table(path: Path, loaded: Any = None, name: str = "Areas") -> Any:
    """Return a result's table, with any `area_m2` also in the unit that suits them.

    A table that Processing has `loaded` is reused. It has read the numbers as text.
    """
    address = bytes(QUrl.fromLocalFile(str(path)).toEncoded()).decode()
    source = f"{address}?geomType=none&watchFile=no", name, "delimitedtext"
    table = QgsVectorLayer(*source) if loaded is None else loaded
    if loaded is not None:
        table.setDataSource(*source, QgsDataProvider.ProviderOptions())
    areas = (
        [row["area_m2"] for row in table.getFeatures()]
        if "area_m2" in table.fields().names()
        else []
    )
    if areas and all(isinstance(area, (int, float)) for area in areas):
        unit, size = area_unit(sum(areas))
        field = QgsField(table.fields().field("percent"))
        field.setName(f"area ({unit})")
        table.addExpressionField(f'round("area_m2" / {size:.0f}, 2)', field)
        config = table.attributeTableConfig()
        config.update(table.fields())
        *columns, added = (c for c in config.columns() if c.name)
        columns.insert(table.fields().indexOf("pixels"), added)
        config.setColumns(columns)
        table.setAttributeTableConfig(config)
    return table
