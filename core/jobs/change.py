"""Map several dates with one model, and find what changed since the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..change import compare_dates
from ..io.open import open_scenes
from ..io.regrid import on_grid
from ..io.scene import Scene
from ..io.text import date_in, year_in
from ..model.model import Model
from ..monitor import Monitor
from ..notices import OptionError, Severity
from ..options import Options
from ..result.destinations import Destinations
from ..result.produce import produce
from ..result.record import Request
from ..result.result import Result
from ..result.saved_model import given_model


def _with_years(scenes: list[Any]) -> list[Scene]:
    """Date the scenes by a year in their names or folders, if each has another."""
    for part in (lambda info: info.stem, lambda info: Path(info.name).parent.name):
        years = [date_in(part(scene.info)) or year_in(part(scene.info)) for scene in scenes]
        if not any(scene.info.date for scene in scenes) and len({*years} - {None}) == len(scenes):
            return [replace(s, info=replace(s.info, date=year)) for s, year in zip(scenes, years)]
    return scenes


def _in_order(scenes: list[Scene], monitor: Monitor) -> list[Scene]:
    """Return the scenes by their dates if all have one, and otherwise as given."""
    if not all(scene.info.date for scene in scenes):
        return scenes
    ordered = sorted(scenes, key=lambda scene: scene.info.date or "")
    if ordered[0] is not scenes[0]:
        first = ordered[0].info
        monitor.warn(
            "dates-reordered",
            f"The inputs were put in order of date, so {first.stem} ({first.date}) is first.",
            Severity.INFO,
        )
    return ordered


def change(
    inputs: Sequence[Any],
    source: str | Path | Model,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map each date on the first one's grid and radiometry, with an earlier result's model."""
    model, title, files = given_model(source, monitor.warn)
    options = replace(options, intervals=model.margins is not None)
    with open_scenes(inputs, options, monitor, same_bands=False) as opened:
        if len(opened) < 2:
            raise OptionError("Change needs at least two dates. Give a later one, or use apply.")
        first, *later = _in_order(_with_years(opened), monitor)
        scenes = [first, *(on_grid(first.info.grid, scene) for scene in later)]
        for scene, given in zip(scenes[1:], later):
            if scene is not given:
                monitor.warn(
                    "date-resampled",
                    f"{scene.info.stem} was resampled to the grid of {first.info.stem}. That blurs "
                    "it a little, so edges may show as change.",
                )
        request = Request(
            "change", options, {"model": title}, model.estimator.count, of_change=True
        )
        solve = partial(compare_dates, model, scenes)
        return produce(request, scenes, files, solve, destinations, monitor)
