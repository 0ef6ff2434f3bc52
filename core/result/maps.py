"""One input's rasters, written as its maps stream past."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import Grid, strips
from ..mapping import Layers
from ..model.materials import Materials
from ..monitor import Progress
from ..outputs import OUTPUTS
from ..unmixing.guidance import rescale
from .areas import Summary, area_rows
from .result import Files
from .staging import Staging
from .tables import write_areas
from .writer import RasterWriter


def create_raster(writer: RasterWriter, key: str, materials: Materials) -> None:
    """Create the raster for an output, with its band names and tags."""
    names = list(OUTPUTS[key].bands or materials.names)
    if key == "guidance":
        names[0] = materials.guidance_name
    classes = list(zip(materials.names, materials.colours)) if key == "dominant" else []
    writer.create(names, classes, OUTPUTS[key].dtype, OUTPUTS[key].nodata, OUTPUTS[key].tags)


def dominant_material(fractions: Array) -> Array:
    """Return the number from 1 of each pixel's main material, and 0 for no-data."""
    return np.where(np.isnan(fractions[0]), 0, fractions.argmax(axis=0) + 1)[None].astype(np.uint8)


class SceneFiles:
    """One input's results, reserved before the work starts."""

    def __init__(self, staging: Staging, grid: Grid, files: Files, copies: Files) -> None:
        self.grid = grid
        rasters = [pair for pair in (*files.items(), *copies.items()) if OUTPUTS[pair[0]].is_raster]
        self.writers = [(key, RasterWriter(staging, path, grid)) for key, path in rasters]
        self.areas = staging.reserve(files["areas"]) if "areas" in files else None
        self._abundance_copy = copies.get("abundance")

    def writer(self, key: str) -> RasterWriter:
        """Return the writer of a map in the result's folder."""
        return next(writer for name, writer in self.writers if name == key)

    def write(
        self,
        materials: Materials,
        stream: Iterable[tuple[Window, Layers]],
        summary: Summary,
        progress: Progress,
    ) -> None:
        """Write the strips, which the `summary` has taken in as they come. `finish` must follow."""
        for key, writer in self.writers:
            create_raster(writer, key, materials)
        for window, layers in stream:
            for key, writer in self.writers:
                values = (
                    dominant_material(layers["abundance"]) if key == "dominant" else layers[key]
                )
                writer.write(window, values)
        # Only now is the whole scene's range known.
        low, high = summary.low[:, None, None], summary.high[:, None, None]
        for writer in (writer for key, writer in self.writers if key == "guidance"):
            for window in strips(self.grid):
                progress(window.row_off / self.grid.height)
                writer.write(window, rescale(writer.read(window), low, high))
        if self.areas:
            write_areas(self.areas, area_rows(materials.names, [summary]))

    def finish(self, description: Callable[[], str], progress: Progress) -> None:
        """Close the rasters. A copy of the abundance gets the `description` of the result."""
        for _, writer in self.writers:
            progress(1)
            if writer.path == self._abundance_copy:
                writer.describe(description())
            writer.finish()
