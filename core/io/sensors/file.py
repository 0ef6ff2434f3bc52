"""The file object that is passed to the reader of each product."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...options import Options
from .. import gdal
from ..containers import open_container
from ..containers.variables import Container
from ..delivery import Delivery
from ..raster import open_raster
from ..scene import FileScene


@dataclass
class SceneFile:
    """One file of a delivery. It is opened once, however many readers look at it."""

    #: None for a name that only GDAL understands.
    delivery: Delivery | None
    name: str
    options: Options
    #: The array that the user named within it, if any.
    array: str | None = None

    def is_named(self, pattern: str) -> re.Match[str] | None:
        """Match the file's base name against a pattern, ignoring case."""
        return re.fullmatch(pattern, self.name.rpartition("/")[2], re.I) if self.delivery else None

    def beside(self, pattern: str) -> list[Path]:
        """Return the files in its folder whose names match."""
        if self.delivery is None:
            return []
        return list(map(self.delivery.path, self.delivery.find(pattern, self.name)))

    @cached_property
    def source(self) -> str:
        """The name under which GDAL opens the file."""
        return gdal.resolve(self.delivery.path(self.name)) if self.delivery else self.name

    @cached_property
    def container(self) -> Container | None:
        """The file's arrays if it is netCDF or HDF5, and otherwise None."""
        return open_container(Path(self.source)) if Path(self.source).is_file() else None

    @cached_property
    def raster(self) -> FileScene:
        """The file as a plain raster. With hundreds of bands, opening it takes some time."""
        return open_raster(self.source)

    def arrays(self, pattern: str) -> list[str]:
        """Return the paths of the arrays that match a pattern.

        There are none if the user named another array, or named one and gave its band axis. The
        general netCDF reader then takes the file.
        """
        found = [path for path in self.opened.variables if re.fullmatch(pattern, path)]
        wanted = self.array is None or self.array.replace(" ", "_") in [
            p.replace(" ", "_") for p in found
        ]
        return found if wanted and not (self.array and self.options.band_axis) else []

    @property
    def opened(self) -> Container:
        """The file's arrays, or an empty container if it is not netCDF or HDF5."""
        return self.container or Container(self.source, {}, {"": {}})
