"""A scene in a file that GDAL reads.

`open_raster` checks the file and describes it. Its values are then read through GDAL, or directly
if it is one uncompressed array, as most ENVI files and striped GeoTIFFs are.
"""

from __future__ import annotations

import os
import sys
import threading
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import Interleaving, MaskFlags
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.windows import Window

from ..arrays import Array
from ..limits import MAX_BLOCK_BYTES
from ..notices import InputError, Notice
from . import envi, gdal
from .bands import Bands, read_bands
from .containers.variables import RawArray
from .grid import Grid
from .scene import FileScene, SceneInfo, check_size
from .text import stated_date

#: The order of band, row and column in the file.
_INTERLEAVE_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}

#: Other drivers may share state between handles, as HDF5 does, so their reads take turns.
_THREAD_SAFE_DRIVERS = ("GTiff", "ENVI", "JP2OpenJPEG")
_DRIVER_LOCK, _COPY_LOCK = threading.Lock(), threading.Lock()
#: Tiles over this many bytes are read with care for memory. A COG of 200 bands has 100 MB.
HUGE_TILE = 48 * 2**20
#: The entries of a header that also hold for a converted copy of its file.
_SENSOR_KEYS = ("wavelength", "wavelength units", "fwhm", "bbl", "band names")


@dataclass(frozen=True)
class RawCube:
    """An uncompressed cube that is read without GDAL. `order` says what each stored axis is."""

    array: RawArray
    order: tuple[int, int, int]

    def read(self, window: Window) -> Array:
        """Return a window's stored values as (band, row, column)."""
        index = (slice(None), *window.toslices())
        return self.array[[index[axis] for axis in self.order]].transpose(np.argsort(self.order))


def _block_bytes(raster: Any, rows: int, columns: int) -> int:
    return rows * columns * raster.count * np.dtype(raster.dtypes[0]).itemsize


def _envi_layout(header: envi.Header) -> tuple[int, str] | None:
    """Return an ENVI file's data offset and interleave, if it can be read directly."""
    offset = envi.to_number(header.get("header offset", "0"))
    interleave = header.get("interleave", "").lower()
    native = envi.to_number(header.get("byte order")) == (sys.byteorder == "big")
    unusual = any("frame offsets" in key or "compression" in key for key in header)
    valid = offset >= 0 and offset.is_integer() and interleave in _INTERLEAVE_AXES
    return (int(offset), interleave) if native and valid and not unusual else None


def _tiff_layout(raster: Any) -> tuple[int, str] | None:
    """Return a GeoTIFF's data offset and interleave, if its strips are plain and contiguous."""
    rows, columns = raster.block_shapes[0]
    if raster.compression or columns != raster.width or raster.interleaving != Interleaving.pixel:
        return None
    with open(raster.name, "rb") as file:
        if file.read(2) != (b"II" if sys.byteorder == "little" else b"MM"):
            return None
    if raster.tags(1, ns="IMAGE_STRUCTURE") or "SOURCE_COLOR_SPACE" in raster.tags(
        ns="IMAGE_STRUCTURE"
    ):
        return None  # such as values of 12 bits
    size = _block_bytes(raster, rows, columns)
    strips = -(-raster.height // rows)
    starts = [
        int(raster.get_tag_item(f"BLOCK_OFFSET_0_{n}", "TIFF", bidx=1) or 0) for n in range(strips)
    ]
    return (starts[0], "bip") if starts[0] and (np.diff(starts) == size).all() else None


def _raw_cube(raster: Any, header: envi.Header) -> RawCube | None:
    """Return the cube of an open raster, if its file holds one plain array."""
    if raster.driver not in ("ENVI", "GTiff") or not os.path.isfile(raster.name):
        return None
    layout = _envi_layout(header) if raster.driver == "ENVI" else _tiff_layout(raster)
    if layout is None:
        return None
    order = _INTERLEAVE_AXES[layout[1]]
    shape = tuple((raster.count, *raster.shape)[axis] for axis in order)
    return RawCube(RawArray(raster.name, layout[0], raster.dtypes[0], shape), order)


def _is_in_one_huge_tile(raster: Any, window: Window) -> bool:
    shape = raster.block_shapes[0]
    size = _block_bytes(raster, *shape)
    within = all(
        start // side == (end - 1) // side for (start, end), side in zip(window.toranges(), shape)
    )
    return (
        raster.driver == "GTiff"
        and raster.interleaving == Interleaving.pixel
        and size > HUGE_TILE
        and within
    )


def _read_huge_tile(raster: Any, window: Window) -> Array:
    """Read a window of a huge tile, with less memory than a plain read takes.

    GDAL would hold the tile four times: compressed, decoded, in its cache, and as the result.
    Threads decode side by side, but take turns at the copy, with the cache too small to keep it.
    """
    raster.read(1, window=window)
    with _COPY_LOCK:
        usual = get_gdal_config("GDAL_CACHEMAX")
        set_gdal_config("GDAL_CACHEMAX", min(usual, HUGE_TILE // 8))
        try:
            return raster.read(window=window)
        finally:
            set_gdal_config("GDAL_CACHEMAX", usual)


@dataclass(frozen=True)
class GdalCube:
    """A cube that GDAL reads. Each read opens the file anew.

    Closing it frees its blocks from GDAL's cache, so memory stays flat whatever the
    cache's size, which in QGIS belongs to the whole application.
    """

    name: str
    driver: str
    #: GDAL options for reading.
    config: dict[str, str] = field(default_factory=dict)
    #: The band numbers to give, if not all. 0 is the file's mask.
    bands: tuple[int, ...] = ()

    def read(self, window: Window) -> Array:
        """Return a window's stored values as (band, row, column)."""
        lock = nullcontext() if self.driver in _THREAD_SAFE_DRIVERS else _DRIVER_LOCK
        with lock, gdal.reading(self.name, **self.config) as raster:
            if self.bands == (0,):
                return raster.read_masks([1], window=window)
            if self.bands or len(set(raster.dtypes)) > 1:  # rasterio reads one type at a time
                return np.array(
                    [raster.read(n, window=window) for n in self.bands or raster.indexes]
                )
            if "GTIFF_DIRECT_IO" in self.config:
                # In the file's own order the read is a plain copy, which is twice as fast.
                out = np.empty((window.height, window.width, raster.count), raster.dtypes[0])
                return raster.read(window=window, out=out.transpose(2, 0, 1))
            if _is_in_one_huge_tile(raster, window):
                return _read_huge_tile(raster, window)
            return raster.read(window=window)


def layer_of(path: Path, grid: Grid | None = None, *bands: int) -> tuple[GdalCube, SceneInfo]:
    """Describe one file of a product, which must have these bands and lie on `grid` if given."""
    with gdal.reading(gdal.resolve(path)) as raster:
        file_grid, cube = Grid.of(raster), GdalCube(str(path), raster.driver, bands=bands)
        check_size(str(path), max(raster.count, 2), raster.height, raster.width, str(raster.dtypes))
        if (grid and raster.shape != (grid.height, grid.width)) or max([1, *bands]) > raster.count:
            raise InputError(
                f"{path} does not have the size of the product's other files. Download the product "
                "again, or move that file away.",
                code="file-unreadable",
            )
        described = file_grid, Bands.of([np.nan]), _storage_layout(raster, str(path))[0]
        return cube, SceneInfo(str(path), path.stem, *described, dtype=raster.dtypes[0])


def _is_of_another_file(header: envi.Header, path: Path, raster: Any) -> bool:
    """Say whether a header of the raster's name and size belongs to a different data file."""
    stated = envi.DATA_TYPES.get(envi.to_number(header.get("data type")))
    if stated and np.dtype(stated) != raster.dtypes[0]:
        return True
    if path.stem == Path(raster.name).name or "tiff" in header.get("file type", "").lower():
        return False
    with suppress(InputError):
        return envi.find_data(path) != Path(raster.name)
    return False


def _matching_header(raster: Any, name: str) -> tuple[envi.Header, Path | None, tuple[Notice, ...]]:
    """Return the ENVI header that describes this raster, its path, and any warning."""
    path = envi.find_header(Path(name)) if os.path.isfile(name) else None
    header = envi.read_header(path) if path else {}
    if raster.driver == "ENVI" and not header:  # in an archive, where only GDAL reaches it
        tags = raster.tags(ns="ENVI").items()
        return envi.parse_header("\n".join(f"{key} = {value}" for key, value in tags)), None, ()
    # A header of the same stem may belong to another file, such as the one this was made from.
    sizes = {"bands": raster.count, "lines": raster.height, "samples": raster.width}
    fits = all(envi.to_number(header.get(key, str(size))) == size for key, size in sizes.items())
    if raster.driver == "ENVI" or not (path and fits):
        return (header, path, ()) if raster.driver == "ENVI" else ({}, None, ())
    if not _is_of_another_file(header, path, raster):
        return header, path, ()
    kept = {key: header[key] for key in _SENSOR_KEYS if key in header}
    note = Notice(
        "foreign-header",
        f"{path.name} describes another file, so its scale was not applied to {Path(name).name}.",
    )
    scales = any("gain" in key or "scale factor" in key for key in header)
    return kept, path, (note,) if scales and set(raster.scales) == {1} else ()


def _check_envi_length(raster: Any, header: envi.Header, name: str) -> None:
    """Refuse a truncated ENVI file, whose missing part GDAL would read as zeros."""
    if not os.path.isfile(name) or envi.to_number(header.get("file compression")) > 0:
        return
    values = raster.count * raster.height * raster.width
    start = envi.whole_number(header, "header offset", name, 0)
    needed, size = start + values * np.dtype(raster.dtypes[0]).itemsize, os.path.getsize(name)
    if size < needed:
        raise InputError(
            f"{name} is truncated: its header promises {needed:,} bytes, and it has {size:,}. "
            "Copy or download it again.",
            code="file-unreadable",
        )


def _check_not_truncated(raster: Any, name: str) -> None:
    """Raise now if the file is truncated, and not after all the rest has been read."""
    if raster.driver == "GTiff" and os.path.isfile(name):  # decoding a tile may take a second
        row, column = (np.array(raster.shape) - 1) // raster.block_shapes[0]
        items = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
        end = sum(int(raster.get_tag_item(item, "TIFF", bidx=raster.count) or 0) for item in items)
        if 0 < end <= os.path.getsize(name):
            return
    raster.read(raster.count, window=Window(raster.width - 1, raster.height - 1, 1, 1))


def _check_vrt_sources(raster: Any, name: str) -> tuple[int, int]:
    """Check a VRT's sources, and return the first one's tile size, which sets the cost of reads."""
    cells = []
    for part in raster.files[1:]:
        if os.path.isfile(part) and not part.endswith((".ovr", ".msk", ".xml")):
            with gdal.reading(part) as source:
                cells.append(source.block_shapes[0])
                if source.driver == "ENVI":
                    _check_envi_length(source, _matching_header(source, part)[0], part)
    return cells[0] if cells else (1, 1)


def _storage_layout(raster: Any, name: str) -> tuple[tuple[int, int], dict[str, str]]:
    """Return the size of a stored tile or strip, and the GDAL options that read it fastest."""
    rows, columns = (
        _check_vrt_sources(raster, name) if raster.driver == "VRT" else raster.block_shapes[0]
    )
    size = _block_bytes(raster, rows, columns)
    plain = raster.driver == "GTiff" and raster.compression is None
    if (
        plain
        and raster.interleaving == Interleaving.pixel
        and not raster.tags(1, ns="IMAGE_STRUCTURE")
    ):
        is_striped = columns == raster.width
        if is_striped or size <= MAX_BLOCK_BYTES:
            return (1, 1) if is_striped else (rows, columns), {"GTIFF_DIRECT_IO": "YES"}
    if size > MAX_BLOCK_BYTES:
        raise InputError(
            f"{name} is stored in blocks of {size / 2**30:.1f} GB, and the limit is "
            f"{MAX_BLOCK_BYTES // 2**30} GB. Save it with tiles (gdal_translate -co TILED=YES).",
            code="too-large",
        )
    return (rows, columns), {}


def open_raster(name: str) -> FileScene:
    """Open a raster with several bands as a scene, or say why it cannot be unmixed."""
    with gdal.reading(name) as raster:
        if not raster.count:
            listed = [
                subdataset
                for key, subdataset in raster.tags(ns="SUBDATASETS").items()
                if "NAME" in key
            ]
            raise InputError(
                f"{name} holds no raster bands of its own. Pass the file with the scene itself"
                + (f", or one of: {' '.join(listed[:8])}" if listed else ".")
            )
        check_size(name, raster.count, raster.height, raster.width, str(raster.dtypes))
        header, header_path, notes = _matching_header(raster, name)
        if raster.driver == "ENVI":
            _check_envi_length(raster, header, name)
        cell, config = _storage_layout(raster, name)
        _check_not_truncated(raster, name)
        tags = raster.tags()
        info = SceneInfo(
            name,
            gdal.stem(name),
            Grid.of(raster),
            read_bands(raster, header, name),
            cell,
            files=(*raster.files, *([str(header_path)] if header_path else [])),
            warnings=notes,
            product=f"a raster ({raster.driver})",
            dtype=str(np.result_type(*set(raster.dtypes))),
            date=stated_date(header | raster.tags(ns="IMAGERY") | tags),
            is_plain_raster=True,
            tags=tags,
        )
        masked = raster.mask_flag_enums[0] == [MaskFlags.per_dataset]
        cube = GdalCube(name, raster.driver, config)
        return FileScene(
            info, _raw_cube(raster, header) or cube, replace(cube, bands=(0,)) if masked else None
        )
