"""What the figure of the panel's result shows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...core.notices import InputError
from ...core.outputs import CHANGE_MAPS
from ...processing_provider import groups
from ..figure.layout import Figure
from .project import map_on_top, maps_of, view_for

#: An input's `product` in `run.json` may name only the file's format, or add its bands' sensor.
_ONLY_A_FORMAT = re.compile(r"a raster \(|an? \S+ array|an xarray |netCDF|HDF5")
_BANDS_OF = re.compile(r" with the (bands of [^,]+)")


def _sensor(entry: Mapping[str, Any]) -> str:
    product = entry.get("product") or ""
    if product and not _ONLY_A_FORMAT.match(product):
        return re.split(r",| with ", product)[0]
    known = _BANDS_OF.search(product)
    return known[1] if known else "not stated"


def source_text(inputs: Sequence[Mapping[str, Any]], of_change: bool = False) -> str:
    """Say which sensor and dates these inputs of `run.json` are from, as far as they state it.

    >>> source_text([{"product": "EnMAP L2A", "date": "2022-07-24"}])
    'Sensor: EnMAP L2A. Date: 2022-07-24.'
    """
    sensors = " and ".join(dict.fromkeys(map(_sensor, inputs)))
    dates = [entry.get("date") for entry in inputs]
    stated = sorted(set(filter(None, dates)))
    if not stated:
        when = "not stated"
    elif of_change:
        when = " and ".join(date or "not stated" for date in dates)
    else:
        when = stated[0] if len(stated) == 1 else f"{stated[0]} to {stated[-1]}"
        when += "" if all(dates) else ", where stated"
    return f"Sensor: {sensors}. {'Dates' if of_change or len(stated) > 1 else 'Date'}: {when}."


def _with_role(view: Any, role: str) -> list[Any]:
    layers = [node.layer() for node in maps_of(view)] if view else []
    return [layer for layer in layers if layer.customProperty(groups.ROLE_PROPERTY) == role]


def figure_of(project: Any, source: str, whole: Any, inspection: Any) -> Figure:
    """Return a figure of a result's cover, or of its change while a map of that is in view.

    `inspection` is one of the dates of the `whole` result, or else the same.
    """
    result, view = inspection.result, view_for(project, source, inspection)
    maps = maps_of(view) if view else []
    role = maps[map_on_top(view)].layer().customProperty(groups.ROLE_PROPERTY) if maps else None
    changes = inspection.changes if role in CHANGE_MAPS else []
    classes = _with_role(view, "changed" if changes else "dominant")
    fractions = _with_role(view, "change" if changes else groups.FRACTION)
    if not classes or len(fractions) != len(result.materials.names):
        raise InputError(
            "Some of this result's layers have been removed. Remove its group, and open it again."
        )
    mapped = sum(area.pixels for area in inspection.areas)
    pixels = classes[0].width() * classes[0].height()
    title = f"Cover of {result.stems[0]}"
    if len(result.stems) > 1:
        title += f" and {len(result.stems) - 1} more"
    colours = result.materials.picture_bands[1]
    scenes = [(colours.capitalize(), inspection)]
    if whole.dates:
        first_title, first = whole.dates[0]
        own_title = next(title for title, date in whole.dates if date is inspection)
        title = f"Change: {first_title} to {own_title}" if changes else f"Cover: {own_title}"
        if changes:
            scenes = [(f"Before, in {colours}", first), (f"After, in {colours}", inspection)]
    inputs = [entry for _, scene in scenes for entry in scene.result.record["inputs"]]
    return Figure(
        title=title,
        source=source_text(inputs, bool(changes)),
        legend=list(zip(result.materials.names, result.materials.colours)),
        materials_layer=classes[0],
        fraction_layers=fractions,
        pictures=[
            (caption, layer)
            for caption, scene in scenes
            for layer in _with_role(view_for(project, source, scene), "picture")[:1]
        ],
        areas=inspection.areas,
        bounds_note=" ".join(groups.meanings(inspection.areas)),
        changes=changes,
        has_gaps=bool(changes) or mapped < pixels - 0.5,  # change has the first date's gaps too
    )
