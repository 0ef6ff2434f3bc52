"""A scene in a file that GDAL reads."""

from __future__ import annotations

import os
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rasterio.enums import Interleaving, MaskFlags
from rasterio.windows import Window

from ..errors import InputError
from ..files import envi, gdal
from ..files.bands import read_bands
from ..limits import MAX_BLOCK_BYTES
from ..model.problem import Array
from .grid import Grid
from .scene import SceneInfo, as_block, check_size

#: Other drivers may share state between handles, as HDF5 does, so their reads take turns.
_THREAD_SAFE_DRIVERS = ("GTiff", "ENVI")
_TURNS = threading.Lock()


@dataclass(frozen=True)
class RasterScene:
    """Each read opens the file anew.

    Closing it frees its blocks from GDAL's cache, so memory stays flat without changing the
    cache's size, which in QGIS belongs to the whole application.
    """

    info: SceneInfo
    #: What to open for the values. A netCDF array has a quicker name than the user's.
    opened_as: str
    driver: str
    dtype: str
    band_axis: str
    has_mask: bool
    #: GDAL options for reading.
    config: dict[str, str]

    def read(self, window: Window) -> xr.DataArray:
        """Return a block. One that the user's masks exclude is not read from the file."""
        inside = self.info.inside(window)
        if not inside.any():
            return as_block(np.zeros((len(self.info.bands), *inside.shape), self.dtype), inside)
        turn = nullcontext() if self.driver in _THREAD_SAFE_DRIVERS else _TURNS
        with turn, gdal.reading(self.opened_as, **self.config) as raster:
            values = self._values(raster, window)
            if self.has_mask:
                inside &= raster.read_masks(1, window=window) > 0
        if self.info.bands.alpha is not None:
            inside &= values[self.info.bands.alpha] > 0
        return as_block(values, inside)

    def _values(self, raster: Any, window: Window) -> Array:
        count, (rows, columns) = len(self.info.bands), window.toranges()
        if self.band_axis != "first":
            lines = list(range(rows[0] + 1, rows[1] + 1))
            if self.band_axis == "last":
                return raster.read(lines, window=(columns, (0, count))).transpose(2, 0, 1)
            return raster.read(lines, window=((0, count), columns)).transpose(1, 0, 2)
        if len(set(raster.dtypes)) > 1:  # rasterio reads only one sample type at a time
            return np.array([raster.read(n, window=window) for n in raster.indexes], self.dtype)
        if "GTIFF_DIRECT_IO" in self.config:
            # In the file's own order the read is a plain copy, which is twice as fast.
            out = np.empty((window.height, window.width, count), self.dtype).transpose(2, 0, 1)
            return raster.read(window=window, out=out)
        return raster.read(window=window)


def _header(raster: Any, name: str) -> tuple[envi.Header, Path | None]:
    """Return the ENVI header that describes this raster, and its path."""
    path = envi.find_header(Path(name)) if os.path.isfile(name) else None
    header = envi.read_header(path) if path else {}
    if raster.driver == "ENVI" and not header:  # in an archive, where only GDAL reaches it
        tags = raster.tags(ns="ENVI").items()
        return envi.parse_header("\n".join(f"{key} = {value}" for key, value in tags)), None
    if raster.driver == "ENVI":
        return header, path
    # A header of the same stem may belong to another file, such as the one this was made from.
    sizes = {"bands": raster.count, "lines": raster.height, "samples": raster.width}
    fits = all(envi.to_number(header.get(key, str(size))) == size for key, size in sizes.items())
    return (header, path) if fits else ({}, None)


def _check_envi_length(raster: Any, header: envi.Header, name: str) -> None:
    """GDAL reads what is missing from an ENVI file as zeros."""
    if not os.path.isfile(name) or envi.to_number(header.get("file compression")) > 0:
        return
    values = raster.count * raster.height * raster.width
    start = envi.whole_number(header, "header offset", name, 0)
    needed, size = start + values * np.dtype(raster.dtypes[0]).itemsize, os.path.getsize(name)
    if size < needed:
        raise InputError(
            f"{name} is truncated: its header promises {needed:,} bytes, and it has {size:,}. "
            "Copy or download it again."
        )


def _check_parts(raster: Any, name: str) -> tuple[int, int]:
    """Check a VRT's sources, and return how the first is stored: that decides what reads cost."""
    cells = []
    for part in raster.files[1:]:
        if os.path.isfile(part) and not part.endswith((".ovr", ".msk", ".xml")):
            with gdal.reading(part) as source:
                cells.append(source.block_shapes[0])
                if source.driver == "ENVI":
                    _check_envi_length(source, _header(source, part)[0], part)
    return cells[0] if cells else (1, 1)


def _storage(raster: Any, name: str) -> tuple[tuple[int, int], dict[str, str]]:
    """Return the cell that is stored as one, and the GDAL options that read it best."""
    rows, columns = _check_parts(raster, name) if raster.driver == "VRT" else raster.block_shapes[0]
    size = rows * columns * raster.count * np.dtype(raster.dtypes[0]).itemsize
    if raster.driver == "GTiff" and raster.compression is None and columns == raster.width:
        direct = {"GTIFF_DIRECT_IO": "YES"}
        if raster.interleaving == Interleaving.pixel and not raster.tags(1, ns="IMAGE_STRUCTURE"):
            return (1, 1), direct
    if size > MAX_BLOCK_BYTES:
        raise InputError(
            f"{name} is stored in blocks of {size / 2**30:.1f} GB, and the limit is "
            f"{MAX_BLOCK_BYTES // 2**30} GB. Save it with tiles (gdal_translate -co TILED=YES)."
        )
    return (rows, columns), {}


def open_raster(name: str) -> RasterScene:
    """Describe a file whose bands GDAL sees as bands, and refuse it now if it cannot be unmixed."""
    with gdal.reading(name) as raster:
        check_size(name, raster.count, raster.height, raster.width, str(raster.dtypes))
        header, header_path = _header(raster, name)
        files = (*raster.files, *([str(header_path)] if header_path else []))
        if raster.driver == "ENVI":
            _check_envi_length(raster, header, name)
        grid, bands = Grid.of(raster), read_bands(raster, header, name)
        cell, config = _storage(raster, name)
        # A file that is cut short fails here, and not after all the rest has been read.
        raster.read(raster.count, window=Window(raster.width - 1, raster.height - 1, 1, 1))
        return RasterScene(
            SceneInfo(name, gdal.stem(name), grid, bands, cell, files=files),
            name,
            raster.driver,
            str(np.result_type(*set(raster.dtypes))),
            "first",
            raster.mask_flag_enums[0] == [MaskFlags.per_dataset],
            config,
        )
