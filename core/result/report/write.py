"""Hand a job's results to the report, if its optional libraries are there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from ...io.grid import mostly_overlap
from ...io.scene import Scene
from ...mapping import Layers
from ...monitor import Monitor
from ...spectra.dimensionality import Count
from ...survey.estimation import Accuracy, Comparison
from ..mosaic import mosaic_places
from ..result import Area, Result, SceneResult, strips_of

#: The longer side of a map in a page, so that the page's size does not grow with the scene.
PREVIEW_SIDE = 320
#: The report shows the maps of this many inputs that do not form a mosaic, the last among them.
MOST_PREVIEWS = 4
_SHOWN = ("abundance", "guidance", "residual", "picture", "changed")


def can_report(monitor: Monitor) -> bool:
    """Say whether pages can be made, and warn if not."""
    try:
        import_module("jinja2")
        import_module("matplotlib.figure")
    except ImportError as error:
        monitor.warn(
            "no-report",
            f"No report was written, because it needs matplotlib and Jinja2 ({error}). The other "
            "results are complete. Install those two packages to get it.",
        )
        return False
    return True


def _preview(scene: SceneResult, step: int, monitor: Monitor) -> Layers:
    """Return every `step`th row and column of the maps that the report shows."""
    parts = [
        {
            key: maps[:, -window.row_off % step :: step, ::step].copy()
            for key, maps in layers.items()
        }
        for window, layers in strips_of(scene, _SHOWN, lambda done: monitor.check())
    ]
    return {key: np.concatenate([part[key] for part in parts], axis=1) for key in parts[0]}


def _previews(result: Result, monitor: Monitor) -> list[tuple[list[str], Layers]]:
    """Return the small maps to show, each with the stems of its inputs. Tiles give one mosaic."""
    scenes, grids = result.scenes, [scene.grid for scene in result.scenes]
    places = None if result.are_dates or mostly_overlap(grids) else mosaic_places(grids)
    if places is None:
        numbers = sorted({*range(len(scenes))[: MOST_PREVIEWS - 1], len(scenes) - 1})
        steps = [math.ceil(max(grid.height, grid.width) / PREVIEW_SIDE) for grid in grids]
        return [([result.stems[n]], _preview(scenes[n], steps[n], monitor)) for n in numbers]
    ends = np.add(places, [(grid.height, grid.width) for grid in grids])
    step = math.ceil(ends.max() / PREVIEW_SIDE)
    tiles, corners = [_preview(scene, step, monitor) for scene in scenes], np.array(places) // step
    shape = (corners + [tile["abundance"].shape[1:] for tile in tiles]).max(axis=0)
    mosaic = {key: np.full((len(maps), *shape), np.nan, "f4") for key, maps in tiles[0].items()}
    for (top, left), tile in zip(corners, tiles):
        for key, values in tile.items():
            place = mosaic[key][:, top : top + values.shape[1], left : left + values.shape[2]]
            np.copyto(place, values, where=np.isfinite(values))
    return [(result.stems, mosaic)]


def write_report(path: Path, result: Result, monitor: Monitor) -> None:
    """Write `report.html`."""
    if can_report(monitor):
        monitor.check()
        from .result_page import result_page

        path.write_bytes(result_page(result, _previews(result, monitor), monitor))


def write_count_report(path: Path, scenes: Sequence[Scene], count: Count, monitor: Monitor) -> None:
    """Write the page with the evidence for a count."""
    if can_report(monitor):
        from . import pages

        path.write_bytes(pages.count_page([scene.info.stem for scene in scenes], count))


def write_evaluation_report(
    path: Path,
    scene: str,
    reference: str,
    comparison: Comparison,
    accuracy: list[Accuracy],
    areas: list[Area],
    colours: list[str],
    advice: str,
    monitor: Monitor,
) -> None:
    """Write the page of a check against the ground."""
    if can_report(monitor):
        from . import pages

        checked = pages.checked(comparison, accuracy, colours, monitor.check)
        page = pages.evaluation_page(
            scene, reference, checked, areas, advice, [notice.text for notice in monitor.warnings]
        )
        path.write_bytes(page)
