"""Hide the results while the user enters plots, so that the map does not bias the entries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qgis.core import QgsLayerTree

from ..processing_provider.groups import GROUP, RESULT_PROPERTY, ROLE_PROPERTY, SAMPLES_PROPERTY

#: Marks the nodes to tick again. It is saved in the project, so it survives a restart.
_HIDDEN = "rrlbs/hidden"


def _nodes(group: Any) -> Iterator[Any]:
    for node in group.children():
        yield node
        yield from _nodes(node)


def _shows_result(node: Any, files: Sequence[str]) -> bool:
    if not QgsLayerTree.isLayer(node):
        return node.customProperty(ROLE_PROPERTY) == GROUP
    layer = node.layer()
    if layer is None:
        return False
    # Samples are hidden too, because suggested ones show the map's classes.
    tags = ROLE_PROPERTY, RESULT_PROPERTY, SAMPLES_PROPERTY
    return any(map(layer.customProperty, tags)) or layer.source() in files


def hide_results(project: Any, files: Sequence[str]) -> None:
    """Untick the results' groups and layers, the samples, and any layer of these files."""
    for node in _nodes(project.layerTreeRoot()):
        if node.isVisible() and _shows_result(node, files):
            node.setCustomProperty(_HIDDEN, True)
            node.setItemVisibilityChecked(False)


def restore_results(project: Any) -> None:
    """Tick what `hide_results` has unticked."""
    for node in _nodes(project.layerTreeRoot()):
        if node.customProperty(_HIDDEN):
            node.removeCustomProperty(_HIDDEN)
            node.setItemVisibilityChecked(True)
