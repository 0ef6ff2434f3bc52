"""The files at the top of a result: tables, mosaics, the model, the report and the record."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from ..io.grid import Grid
from ..model.storage import model_to_text
from ..monitor import Monitor
from ..outputs import EVALUATION_FOLDER, MOSAIC_FILES
from .areas import Summary, Totals
from .changes import Changes, write_changes
from .corrected_areas import with_plots
from .destinations import Destinations
from .mosaic import mosaic_places, mosaic_text
from .reader import take_areas
from .record import stamped
from .reporting import write_report
from .result import Files, Result
from .staging import Staging
from .tables import write_areas, write_dated_areas, write_tables

#: Two dates' areas are comparable if this share of each one's ground is common to both.
LEAST_COMMON = 0.95


def _with_header(files: Files) -> Files:
    """Add the header that goes with an ENVI library."""
    return (
        {"header": files["library"].with_suffix(".hdr"), **files} if "library" in files else files
    )


class SharedFiles:
    """Creating the object checks that each file may go where it is wanted."""

    def __init__(
        self,
        staging: Staging,
        destinations: Destinations,
        grids: Sequence[Grid],
        rasters: Sequence[Files],
        lacking: Collection[str],
    ) -> None:
        """Take each input's grid and the final paths of its maps."""
        self._staging, self._destinations = staging, destinations
        self._grids, self._rasters, self._places = grids, rasters, mosaic_places(grids)
        tiled = [key for key in MOSAIC_FILES if self._places and key in rasters[0]]
        self._mosaics = {k: staging.reserve(destinations.folder / MOSAIC_FILES[k]) for k in tiled}
        self._files = _with_header(destinations.shared(lacking))
        self._copies = _with_header(destinations.copies_of(self._files))
        self._copy_parts = {key: staging.reserve(path) for key, path in self._copies.items()}
        self._parts = {key: staging.reserve(path) for key, path in self._files.items()}
        #: The page of the result that the maps are made from. It has the picture of the scene.
        self.earlier_report: Path | None = None

    @property
    def paths(self) -> Files:
        """Where each goes. Where one has a copy, this names that."""
        return self._files | {key: path for key, path in self._copies.items() if key != "run"}

    def write(
        self,
        result: Result,
        totals: Totals,
        example: Callable[[str], Path],
        monitor: Monitor,
        in_place: Iterable[Path] = (),
    ) -> None:
        """Write them, once the maps are added up.

        `example` gives a readable raster of each map, and `in_place` are the unstaged files.
        """
        if (
            evaluation := self._destinations.folder / EVALUATION_FOLDER / "evaluation.csv"
        ).exists():
            monitor.warn(
                "stale-evaluation",
                f"{evaluation.parent} is of the earlier result there. Evaluate this one.",
            )
        result.areas = with_plots(result, take_areas(result, totals), monitor.warn)
        with monitor.stage("writing", 0.95, 1):
            write_tables(self._parts, result.materials)
            if result.are_dates:
                self._write_dates(result, totals.summaries, monitor)
            else:
                write_areas(self._parts["areas"], result.areas)
                self._write_mosaics(example)
            if result.model:
                self._parts["model"].write_text(model_to_text(result.model), encoding="utf-8")
            report, summaries = self._parts.get("report"), totals.summaries
            if report and not write_report(report, result, summaries, self.earlier_report, monitor):
                del result.files["report"]
        listed = self._destinations.listed([*in_place, *self._staging.written])
        record = json.dumps(stamped(result, monitor, listed), indent=1)
        self._parts["run"].write_text(record + "\n", encoding="utf-8")
        for key, part in self._copy_parts.items():
            if self._parts[key].exists():
                shutil.copyfile(self._parts[key], part)

    def _write_mosaics(self, example: Callable[[str], Path]) -> None:
        for key, part in self._mosaics.items():
            tiles = [files[key] for files in self._rasters], self._grids, self._places or []
            text = mosaic_text(self._destinations.folder, *tiles, example(key))
            part.write_text(text, encoding="utf-8")

    def _write_dates(self, result: Result, summaries: list[Summary], monitor: Monitor) -> None:
        write_dated_areas(self._parts["areas"], result.dated_areas)
        if "changes" in self._parts:
            result.changes = list(
                map(Changes.of, result.dates[1:], result.stems[1:], summaries[1:])
            )
            write_changes(self._parts, result.materials.names, result.changes)
            _warn_of_other_ground(result, monitor)
        else:
            monitor.warn(
                "inputs-are-dates",
                "The inputs mostly overlap, so they were taken for dates: each has its own areas, "
                "and they are not added up. Light and haze alone move those areas. To compare "
                "dates, run change with this result as its model.",
            )


def _warn_of_other_ground(result: Result, monitor: Monitor) -> None:
    """Name the dates whose areas cannot be compared with the first one's."""
    first, *later = (sum(area.pixels for area in scene.areas) for scene in result.scenes)
    stems = [
        changes.stem
        for changes, valid in zip(result.changes, later)
        if changes.compared[0] < LEAST_COMMON * max(first, valid)
    ]
    if stems:
        monitor.warn(
            "dates-cover-other-ground",
            f"Through cloud or no-data, these dates cover other ground than the first: "
            f"{', '.join(stems[:12])}. Compare their gains and losses, which are of the common "
            "ground, and not their areas.",
        )
