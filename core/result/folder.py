"""A whole set of results: reserved before the work, then filled from streams of maps."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from pathlib import Path

from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import Grid
from ..mapping import Layers
from ..monitor import Monitor, Progress, subprogress
from .areas import Totals
from .description import as_text
from .destinations import Destinations
from .maps import SceneFiles
from .mosaic import preview_steps
from .result import Result
from .shared_files import SharedFiles
from .staging import Staging
from .writer import STALE_SIDECARS

#: Gives the strips of the input with this number.
Streams = Callable[[int, Progress], Iterable[tuple[Window, Layers]]]


class ResultFolder:
    """A result's files. Creating the object checks that each may go where it is wanted."""

    def __init__(
        self,
        staging: Staging,
        destinations: Destinations,
        inputs: Sequence[tuple[str, Grid]],
        lacking: Collection[str],
    ) -> None:
        """Take each input's stem and grid, and the keys of the outputs that there will not be."""
        self._grids = [grid for _, grid in inputs]
        self._scene_files = destinations.by_scene([stem for stem, _ in inputs], lacking)
        first_rasters = {k: path for k, path in self._scene_files[0].items() if k != "areas"}
        self._map_copies = destinations.copies_of(first_rasters)
        self._scenes = [
            SceneFiles(staging, grid, files, {} if number else self._map_copies)
            for number, (grid, files) in enumerate(zip(self._grids, self._scene_files))
        ]
        self.shared = SharedFiles(staging, destinations, self._grids, self._scene_files, lacking)
        for path in destinations.earlier_results():
            for end in ("", *STALE_SIDECARS):
                staging.retire(Path(f"{path}{end}"))

    def fill(self, result: Result, streams: Streams, monitor: Monitor) -> Result:
        """Write everything, as the second half of the progress.

        Returns the completed result. Where an output has a copy, it names that.
        """
        result.files = self.shared.paths
        if not result.model:
            del result.files["model"]
        for number, (scene, files) in enumerate(zip(result.scenes, self._scene_files)):
            scene.files = files if number else files | self._map_copies
        totals = self._write_maps(result, streams, monitor)
        self.shared.write(result, totals, lambda k: self._scenes[0].writer(k).staged_file, monitor)
        return result

    def abundance(self, number: int, window: Window) -> Array:
        """Return a window of the abundance of an input that has been written."""
        return self._scenes[number].writer("abundance").read(window)

    def _write_maps(self, result: Result, streams: Streams, monitor: Monitor) -> Totals:
        count = len(self._scenes)
        steps = preview_steps(self._grids) if "report" in result.files else ()
        totals = Totals(self._grids, self.abundance, steps, "changes" in result.files)
        with monitor.stage("mapping", 0.5, 0.95) as progress:
            for number, (files, summary) in enumerate(zip(self._scenes, totals.summaries)):
                mapping = subprogress(progress, number, number + 0.95, count)
                closing = subprogress(progress, number + 0.95, number + 1, count)
                counted = totals.counting(number, streams(number, mapping))
                files.write(result.materials, (strip[:2] for strip in counted), summary, closing)
                if not summary.pixels.any():
                    name = result.record["inputs"][number]["path"]
                    monitor.warn(
                        "empty-scene", f"{name} has no valid pixel, so its maps are empty."
                    )
                files.finish(partial(as_text, result, number), closing)
        return totals
