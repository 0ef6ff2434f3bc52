"""Result rasters, written strip by strip on the input's grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree  # it only writes  # nosec B405

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from ..arrays import Array
from ..io import envi, gdal
from ..io.grid import Grid, strips
from ..legend import to_rgb
from ..notices import OutputError
from .destinations import RASTER_FORMATS
from .planes import Planes
from .staging import Staging

DESCRIPTION_DOMAIN = "RRLBS"
#: What QGIS and GDAL leave beside a raster, and would go on applying to its replacement.
STALE_SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")
#: A band of this many pixels takes longer to fill with NaN than its file takes to open again.
MANY_PIXELS = 100_000


class RasterWriter:
    """A staged raster: bands of float32 with NaN for no-data, or of bytes.

    GDAL lays it out as a GeoTIFF, every pixel of which must then be written. `finish` converts it
    if need be.
    """

    def __init__(self, staging: Staging, path: Path, grid: Grid) -> None:
        if path.suffix.lower() not in RASTER_FORMATS:
            raise OutputError(
                f"{path.name} names a format that cannot hold the result: several named bands of "
                f"decimal numbers. End the name in one of {', '.join(RASTER_FORMATS)}."
            )
        self.path, self.grid = path, grid
        self._driver, self._creation = RASTER_FORMATS[path.suffix.lower()]
        self._final = staging.reserve(path)
        self._tiff = self._final if self._driver == "GTiff" else staging.scratch_file(path.parent)
        self._sidecars = {".aux.xml": Path(f"{path}.aux.xml")}
        if self._driver == "ENVI":
            self._sidecars[".hdr"] = path.with_suffix(".hdr")
        self._sidecars = {end: staging.reserve(final) for end, final in self._sidecars.items()}
        for end in STALE_SIDECARS:
            staging.retire(Path(f"{path}{end}"))
        if self._driver == "HFA":
            staging.retire(path.with_suffix(".rrd"))
        self._classes: Sequence[str] = ()
        self._description, self._dtype, self._nodata = "", "float32", 0
        #: None if GDAL has not laid the file out plainly, and so has to write it.
        self._planes: Planes | None = None
        if self._driver != "GTiff":
            self._try_format(staging.scratch_file(path.parent), staging.scratch_file(path.parent))

    @property
    def staged_file(self) -> Path:
        """The GeoTIFF, for as long as it is staged."""
        return self._tiff

    @contextmanager
    def _failures(self, uses_gdal: bool = True) -> Iterator[None]:
        try:
            with rasterio.Env() if uses_gdal else nullcontext():
                yield
        except Exception as error:  # GDAL's error classes are private
            raise OutputError(
                f"{self.path} could not be written ({gdal.root_cause(error)}). Check that the "
                "disk has room. Earlier results are intact."
            ) from None

    def _try_format(self, tiff: Path, converted: Path) -> None:
        """Convert a tiny raster now, so as not to find after the work that the grid is lost."""
        tiny = replace(self.grid, height=2, width=2)
        with self._failures():
            gdal.open_quietly(
                tiff, "w", driver="GTiff", count=1, dtype="uint8", **tiny.profile()
            ).close()
            rasterio.shutil.copy(tiff, converted, driver=self._driver, **self._creation)
            with gdal.open_quietly(converted) as raster:
                kept = Grid.of(raster)
        if (
            not kept.same_place(tiny)
            or len(kept.gcps) != len(tiny.gcps)
            or (tiny.rpcs and not kept.rpcs)
        ):
            raise OutputError(
                f"The format of {self.path.name} cannot hold this scene's georeferencing. "
                "End the name in .tif."
            )

    def create(
        self,
        names: Sequence[str],
        classes: Sequence[tuple[str, str]] = (),
        dtype: str = "float32",
        nodata: int = 0,
        tags: dict[str, str] | None = None,
    ) -> None:
        """Create the file, with a band for each name. A class is a name and a colour."""
        self._classes = [name for name, _ in classes]
        profile = self.grid.profile() | {"driver": "GTiff", "count": len(names)}
        self._dtype, self._nodata = dtype, nodata
        blank = nodata if dtype == "uint8" else np.nan
        # GDAL fills a new file with its no-data value, but only makes room in one that has none.
        is_large = self.grid.height * self.grid.width > MANY_PIXELS
        profile |= {"dtype": dtype, "nodata": None if is_large else blank}
        profile |= {"interleave": "band", "bigtiff": "IF_SAFER"}
        with self._failures(), gdal.open_quietly(self._tiff, "w", **profile) as raster:
            raster.descriptions = [
                envi.safe_name(n) if self._driver == "ENVI" else n for n in names
            ]
            raster.update_tags(**tags or {})
            if classes:
                colours = {n: (*to_rgb(colour), 255) for n, (_, colour) in enumerate(classes, 1)}
                raster.write_colormap(1, {0: (0, 0, 0, 0), **colours})
        with self._failures():
            if is_large:
                with gdal.open_quietly(self._tiff, "r+") as raster:
                    raster.nodata = blank
            # Looking up the CRS would be most of the time that opening takes.
            with gdal.open_quietly(self._tiff, driver="GTiff", georef_sources="NONE") as raster:
                if raster.nodata is None:
                    raise OSError("its header is incomplete")
                self._planes = Planes.of(self._tiff, raster)

    def write(self, window: Window, values: Array) -> None:
        """Write (bands, rows, columns)."""
        if self._dtype == "uint8" and values.dtype.kind == "f":
            values = np.nan_to_num(values, nan=self._nodata).round().astype(np.uint8)
        if self._planes:
            with self._failures(uses_gdal=False):
                self._planes.write(window, values)
            return
        # Closing frees GDAL's cache. It hides the errors that come then, hence the check.
        with self._failures():
            with gdal.open_quietly(self._tiff, "r+") as raster:
                raster.write(values, window=window)
            check_same(self._read(self._tiff, window), values)

    def describe(self, text: str) -> None:
        """Keep text in the file, under `DESCRIPTION_DOMAIN`, which a GIS does not show."""
        self._description = text
        with self._failures(), gdal.open_quietly(self._tiff, "r+") as raster:
            raster.update_tags(ns=DESCRIPTION_DOMAIN, result=text)

    def read(self, window: Window) -> Array:
        """Return what has been written."""
        with self._failures(uses_gdal=not self._planes):
            return self._planes.read(window) if self._planes else self._read(self._tiff, window)

    @staticmethod
    def _read(path: Path, window: Window) -> Array:
        with gdal.open_quietly(path) as raster:
            return raster.read(window=window)

    def finish(self) -> None:
        """Bring the raster into its format, with its sidecars."""
        if self._classes:
            _write_class_names(Path(f"{self._tiff}.aux.xml"), self._classes)
        if self._driver != "GTiff":
            with self._failures():
                rasterio.shutil.copy(self._tiff, self._final, driver=self._driver, **self._creation)
                for window in strips(self.grid):
                    check_same(self._read(self._final, window), self._read(self._tiff, window))
                if self._description:  # a copy takes only the default domain along
                    _add_description(Path(f"{self._final}.aux.xml"), self._description)
        if Path(f"{self._final}.aux.xml").exists():
            Path(f"{self._final}.aux.xml").replace(self._sidecars[".aux.xml"])
        if self._driver == "ENVI":
            header = self._final.with_suffix(".hdr").read_bytes()
            own_name = envi.safe_name(self.path.name).encode()
            self._sidecars[".hdr"].write_bytes(header.replace(bytes(self._final), own_name))


def check_same(found: Array, wanted: Array) -> None:
    """Fail unless what was read back is what was written. GDAL hides errors on closing."""
    same = found.tobytes() == wanted.tobytes()  # but a format may store NaN with other bits
    if not (same or np.array_equal(found, wanted, equal_nan=True)):
        raise OSError("what was read back is not what was written")


def _add_description(path: Path, text: str) -> None:
    """Add it to GDAL's sidecar. Updating the raster would put its staged path there too."""
    end = b"</PAMDataset>"
    sidecar = path.read_bytes() if path.exists() else b"<PAMDataset>" + end
    item = f'<Metadata domain="{DESCRIPTION_DOMAIN}"><MDI key="result">{escape(text, False)}</MDI>'
    path.write_bytes(sidecar.replace(end, f"{item}</Metadata>".encode() + end))


def _write_class_names(path: Path, names: Sequence[str]) -> None:
    """Name the classes in GDAL's sidecar, since a GeoTIFF has no place for them."""
    root: Any = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    categories = ElementTree.SubElement(band, "CategoryNames")
    for name in ("no data", *names):
        ElementTree.SubElement(categories, "Category").text = name
    path.write_text(ElementTree.tostring(root, encoding="unicode"), encoding="utf-8")
