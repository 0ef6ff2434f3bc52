"""Result rasters, written strip by strip on the input's grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree  # it only writes  # nosec B405

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rasterio.windows import Window

from ..arrays import Array
from ..io import envi, gdal
from ..io.grid import Grid, strips
from ..legend import to_rgb
from ..model.materials import Materials
from ..monitor import Progress, no_progress
from ..notices import OutputError
from ..outputs import RASTERS
from .destinations import RASTER_FORMATS
from .overviews import REDUCTION, TILE_SIDE, overview_factors, reduced
from .staging import Staging

DESCRIPTION_DOMAIN = "RRLBS"
#: What QGIS and GDAL leave beside a raster, and would go on applying to its replacement.
STALE_SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")
#: Strips are collected until they hold this many bytes. Each batch opens and closes the file,
#: which frees GDAL's cache, so that memory does not grow with the scene.
BATCH_BYTES = 8 * 2**20
#: The size of a GeoTIFF strip. Both GDAL's default of 8 kB and much larger ones are slower.
STRIP_BYTES = 32 * 2**10


def check_raster(staging: Staging, path: Path, grid: Grid) -> None:
    """Fail now, and not after the work, if a raster on this grid cannot be written there."""
    for file in (path, *_sidecars(path, _check_format(staging, path, grid)).values()):
        staging.check(file)


def _check_format(staging: Staging, path: Path, grid: Grid) -> str:
    """Return the driver of a path's format, if that can hold a raster on this grid."""
    if path.suffix.lower() not in RASTER_FORMATS:
        raise OutputError(
            f"{path.name} names a format that cannot hold the result: several named bands of "
            f"decimal numbers. End the name in one of {', '.join(RASTER_FORMATS)}."
        )
    driver, creation = RASTER_FORMATS[path.suffix.lower()]
    if driver == "GTiff":
        return driver
    tiny = replace(grid, height=2, width=2)
    tiff, converted = staging.scratch_file(path.parent), staging.scratch_file(path.parent)
    with _failures(path):
        gdal.open_quietly(
            tiff, "w", driver="GTiff", count=1, dtype="uint8", **tiny.profile()
        ).close()
        rasterio.shutil.copy(tiff, converted, driver=driver, **creation)
        with gdal.open_quietly(converted) as raster:
            kept = Grid.of(raster)
    lost_points = len(kept.gcps) != len(tiny.gcps) or (tiny.rpcs and not kept.rpcs)
    if lost_points or not kept.same_place(tiny):
        raise OutputError(
            f"The format of {path.name} cannot hold this scene's georeferencing. "
            "End the name in .tif."
        )
    return driver


def _sidecars(path: Path, driver: str) -> dict[str, Path]:
    header = {".hdr": path.with_suffix(".hdr")} if driver == "ENVI" else {}
    return {".aux.xml": Path(f"{path}.aux.xml")} | header


@contextmanager
def _failures(path: Path) -> Iterator[None]:
    try:
        with rasterio.Env():
            yield
    except Exception as error:  # GDAL's error classes are private
        raise OutputError(
            f"{path} could not be written ({gdal.root_cause(error)}). Check that the disk has "
            "room. Earlier results are intact."
        ) from None


class RasterWriter:
    """A staged raster: bands of float32 with NaN for no-data, or of bytes.

    Call `create`, `write` and `finish`. It is written as a GeoTIFF, which `finish` converts if the
    path names another format.
    """

    def __init__(self, staging: Staging, path: Path, grid: Grid) -> None:
        _check_format(staging, path, grid)
        self.path, self.grid = path, grid
        self._driver, self._creation = RASTER_FORMATS[path.suffix.lower()]
        self._final = staging.reserve(path)
        #: Where the GeoTIFF is until the staging is committed.
        self.tiff = self._final if self._driver == "GTiff" else staging.scratch_file(path.parent)
        self._sidecars = {
            end: staging.reserve(file) for end, file in _sidecars(path, self._driver).items()
        }
        for end in STALE_SIDECARS:
            staging.retire(Path(f"{path}{end}"))
        if self._driver == "HFA":
            staging.retire(path.with_suffix(".rrd"))
        self._batch: list[tuple[Window, Array]] = []
        self._flushed: list[Window] = []

    def create(
        self,
        names: Sequence[str],
        classes: Sequence[tuple[str, str]] = (),
        dtype: str = "float32",
        nodata: int = 0,
        tags: dict[str, str] | None = None,
    ) -> None:
        """Give the raster a band for each name. A class is a name and a colour."""
        self._names = [envi.safe_name(n) if self._driver == "ENVI" else n for n in names]
        self._classes, self._tags = classes, tags or {}
        self._dtype, self._nodata = dtype, nodata if dtype == "uint8" else np.nan

    def write(self, window: Window, values: Array) -> None:
        """Write (bands, rows, columns)."""
        if self._dtype == "uint8" and values.dtype.kind == "f":
            values = np.nan_to_num(values, nan=self._nodata).round()
        self._batch.append((window, values.astype(self._dtype, order="C")))
        if sum(values.nbytes for _, values in self._batch) >= BATCH_BYTES:
            self._flush()

    def update(self, function: Callable[[Array], Array], progress: Progress) -> None:
        """Replace all that has been written by a function of it."""
        self._batch = [(window, function(values)) for window, values in self._batch]
        windows = self._flushed.copy()
        for done, window in enumerate(windows):
            progress(done / len(windows))
            with _failures(self.path), _open_pixels(self.tiff) as raster:
                values = raster.read(window=window)
            self.write(window, function(values))

    def _new_file(self, is_sparse: bool) -> Any:
        row_bytes = self.grid.width * np.dtype(self._dtype).itemsize
        raster = gdal.open_quietly(
            self.tiff,
            "w",
            driver="GTiff",
            count=len(self._names),
            dtype=self._dtype,
            nodata=self._nodata,
            interleave="band",
            blockysize=min(max(STRIP_BYTES // row_bytes, 1), self.grid.height),
            sparse_ok=is_sparse,
            bigtiff="IF_SAFER",
            **self.grid.profile(),
        )
        raster.descriptions = self._names
        raster.update_tags(**self._tags)
        if self._classes:
            colours = {n: (*to_rgb(colour), 255) for n, (_, colour) in enumerate(self._classes, 1)}
            raster.write_colormap(1, {0: (0, 0, 0, 0), **colours})
        return raster

    def _open(self, is_last: bool) -> Any:
        if not self._flushed:
            # On closing, GDAL fills all that is unwritten with no-data, unless the file is sparse.
            raster = self._new_file(is_sparse=not is_last)
            if is_last:
                return raster
            raster.close()
        return gdal.open_quietly(self.tiff, "r+")

    def _flush(self, is_last: bool = False) -> None:
        with _failures(self.path):
            with self._open(is_last) as file:
                for window, values in self._batch:
                    file.write(values, window=window)
            with _open_pixels(self.tiff) as file:
                for window, values in self._batch:
                    check_same(file.read(window=window), values)
        self._flushed += [window for window, _ in self._batch]
        self._batch = []

    def _add_overviews(self, factors: Sequence[int], progress: Progress) -> None:
        """Have GDAL lay out the overviews in its quickest way, and then fill them.

        Its own averaging is no quicker, and can be neither cancelled nor checked.
        """
        with _failures(self.path), _uncached(), gdal.open_quietly(self.tiff, "r+") as raster:
            raster.build_overviews(factors, Resampling.nearest)
        for level, factor in enumerate(factors):
            height = math.ceil(self.grid.height / factor)
            for top in range(0, height, TILE_SIDE):
                progress((level + top / height) / len(factors))
                with _failures(self.path):
                    _fill_overview(self.tiff, level, top)

    def finish(
        self,
        description: str = "",
        progress: Progress = no_progress,
        tiles: int = 1,
        overviews: bool = True,
    ) -> None:
        """Complete the raster in its format, with its sidecars and any overviews.

        A `description` is stored under `DESCRIPTION_DOMAIN`, which a GIS does not show. `tiles` is
        the number of rasters that may be drawn together with this one, itself included.
        """
        if self._batch:
            self._flush(is_last=True)
        factors = overview_factors(self.grid, tiles) if overviews else ()
        if factors and self._driver == "GTiff":
            self._add_overviews(factors, progress)
        if description:
            with _failures(self.path), gdal.open_quietly(self.tiff, "r+") as raster:
                raster.update_tags(ns=DESCRIPTION_DOMAIN, result=description)
        if self._classes:
            _write_class_names(Path(f"{self.tiff}.aux.xml"), [name for name, _ in self._classes])
        if self._driver != "GTiff":
            with _failures(self.path):
                rasterio.shutil.copy(self.tiff, self._final, driver=self._driver, **self._creation)
                for window in strips(self.grid):
                    with gdal.open_quietly(self._final) as copy, _open_pixels(self.tiff) as tiff:
                        check_same(copy.read(window=window), tiff.read(window=window))
                if description:  # a copy takes only the default domain along
                    _add_description(Path(f"{self._final}.aux.xml"), description)
        if Path(f"{self._final}.aux.xml").exists():
            Path(f"{self._final}.aux.xml").replace(self._sidecars[".aux.xml"])
        if self._driver == "ENVI":
            header = self._final.with_suffix(".hdr").read_bytes()
            own_name = envi.safe_name(self.path.name).encode()
            self._sidecars[".hdr"].write_bytes(header.replace(bytes(self._final), own_name))


def _open_pixels(tiff: Path, mode: str = "r", **options: Any) -> Any:
    """Open a GeoTIFF without its CRS, since looking that up is most of the time it takes."""
    return gdal.open_quietly(tiff, mode, driver="GTiff", georef_sources="NONE", **options)


def _uncached() -> Any:
    """Return the context in which GeoTIFFs are read past GDAL's cache, which would fill up."""
    return rasterio.Env(GTIFF_DIRECT_IO=True)


def _fill_overview(tiff: Path, level: int, top: int) -> None:
    """Compute one row of an overview's tiles, from the level before it."""
    finer: dict[str, Any] = {"overview_level": level - 1} if level else {}
    with _uncached(), _open_pixels(tiff, **finer) as raster:
        rows = Window(0, top * REDUCTION, raster.width, TILE_SIDE * REDUCTION)
        rows = rows.crop(raster.height, raster.width)
        values = np.stack([reduced(raster.read(band, window=rows)) for band in raster.indexes])
    window = Window(0, top, values.shape[2], values.shape[1])
    with _open_pixels(tiff, "r+", overview_level=level) as overview:
        overview.write(values, window=window)
    with _open_pixels(tiff, overview_level=level) as overview:
        check_same(overview.read(window=window), values)


def check_same(found: Array, wanted: Array) -> None:
    """Fail unless what was read back is what was written. GDAL hides errors on closing."""
    bits = f"u{wanted.itemsize}"  # the quick test. But a format may store NaN with other bits
    same = np.array_equal(found.view(bits), wanted.view(bits))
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


def new_raster(
    staging: Staging, path: Path, grid: Grid, key: str, materials: Materials
) -> RasterWriter:
    """Return the writer of one of `RASTERS`, with its band names and tags."""
    raster, writer = RASTERS[key], RasterWriter(staging, path, grid)
    names = list(raster.bands or materials.names)
    if key == "guidance":
        names[0] = materials.guidance_name
    is_class_map = raster.style.kind == "materials"
    classes = list(zip(materials.names, materials.colours)) if is_class_map else []
    writer.create(names, classes, raster.dtype, raster.nodata, raster.tags)
    return writer
