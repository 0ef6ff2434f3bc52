"""The numbers that the figure prints: its table of areas, and round lengths for its scale bar."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.legend import area_texts

#: The bar has this many segments, and a number at the end of each.
SEGMENTS = 2


class Scale(NamedTuple):
    """One segment's length in a unit, and that unit's name and metres."""

    segment: float
    unit: str
    metres: float


def round_scale(longest: float) -> Scale:
    """Return the longest bar of round segments within so many metres."""
    power = 10.0 ** math.floor(math.log10(longest / SEGMENTS))
    segment = power * max(
        step for step in (0.5, 1, 2, 2.5, 5) if step * power * SEGMENTS <= longest
    )
    return Scale(segment / 1000, "km", 1000) if segment >= 500 else Scale(segment, "m", 1)


def has_ground_areas(areas: Sequence[Any]) -> bool:
    """Return whether the areas are known in m², which they are not without a CRS."""
    return all(math.isfinite(area.area_m2) for area in areas)


def area_table(areas: Sequence[Any]) -> list[list[str]]:
    """Return the headings, and then a row for each material."""
    total = sum(area.area_m2 for area in areas)
    unit = area_texts([], total)[1]
    bounded = all(area.bounds for area in areas)
    headings = [f"Area ({unit or 'pixels'})", "Cover (%)"]
    if bounded:
        headings = [headings[0], f"Bounds ({unit or 'pixels'})", headings[1], "Bounds (%)"]
    corrected = all(area.mapped_percent is not None for area in areas)
    if corrected:
        headings = [f"Corrected area ({unit or 'pixels'})", *headings[1:], "Map alone (%)"]
    rows = [["Material", *headings]]
    for area in areas:
        if unit:
            sizes = area_texts([area.area_m2, *area.bounds[2:4]], total)[0]
        else:
            sizes = [f"{pixels:,.0f}" for pixels in (area.pixels, *area.bounds[:2])]
        shares = [
            f"{percent:.1f}" if math.isfinite(percent) else ""
            for percent in (area.percent, *area.bounds[4:])
        ]
        rows.append([area.name])
        for value, *bounds in (sizes, shares):
            rows[-1] += [value, "–".join(bounds)] if bounded else [value]
        if corrected:
            rows[-1].append(f"{area.mapped_percent:.1f}")
    return rows


def change_table(areas: Sequence[Any], changes: Sequence[Mapping[str, float]]) -> list[list[str]]:
    """Return the headings, and then each material's gain, loss and net change."""
    total, kinds = sum(area.area_m2 for area in areas), ("gain", "loss", "net")
    unit = area_texts([], total)[1]
    rows = [["Material", *(f"{k.title()} ({u})" for u in (unit or "pixels", "%") for k in kinds)]]
    for area, change in zip(areas, changes):
        sizes = [f"{change[f'{kind}_pixels']:,.0f}" for kind in kinds]
        if unit:
            sizes = area_texts([change[f"{kind}_m2"] for kind in kinds], total)[0]
        percents = (change[f"{kind}_percent"] for kind in kinds)
        rows.append(
            [area.name, *sizes, *(f"{p:.1f}" if math.isfinite(p) else "" for p in percents)]
        )
    return rows
