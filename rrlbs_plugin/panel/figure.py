"""What the figure of the panel's result shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...core.notices import InputError
from ...core.outputs import CHANGE_MAPS
from ...processing_provider import groups
from ..figure.layout import Figure
from .project import map_on_top, maps_of, view_for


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
    mapped = sum(area.pixels for area in inspection.areas)
    whole = classes[0].width() * classes[0].height()
    title = f"Cover of {result.stems[0]}"
    if len(result.stems) > 1:
        title += f" and {len(result.stems) - 1} more"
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
        bounds_note=" ".join(groups.meanings(inspection.areas)),
        changes=changes,
        has_gaps=bool(changes) or mapped < whole - 0.5,  # change has the first date's gaps too
    )
