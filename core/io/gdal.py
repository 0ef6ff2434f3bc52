"""Open rasters through rasterio, with errors that a user can act on, and parse GDAL's names."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio import _env
from rasterio.crs import CRS
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError, RasterioIOError

from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from ..threads import process_wide
from . import envi
from .text import one_line

_WEB = re.compile(
    r"^(https?|ftp|s3|gs|wms|wmts|wcs):|/vsi(curl|s3|gs|az|adls|oss|swift)|(^|&)url=|^<gdal_wm",
    re.IGNORECASE,
)
_WEB_DRIVERS = ("WMS", "WMTS", "WCS", "HTTP", "OGCAPI")
#: GDAL's name for a part of a file, such as NETCDF:"scene.nc":reflectance.
_SUBDATASET = re.compile(r'^([A-Za-z][\w]+):(?:"(.+)"|((?:[A-Za-z]:[\\/])?[^:]+)):(.*)$')
#: Sentinel-2's driver takes no quotes: SENTINEL2_L2A:path/MTD_MSIL2A.xml:20m:EPSG_32633.
_SENTINEL2 = re.compile(r'(SENTINEL2_L[12][AC]):"?(.+?)"?:(\w+:EPSG_\d+)', re.IGNORECASE)
_PACKED = re.compile(r"^(/vsi(zip|tar)/\{?)+")
#: In rasterio 1.3, RasterioIOError is not a subclass of RasterioError.
_FAILURES = (RasterioError, RasterioIOError)


def _use_bundled_proj_if_needed() -> None:
    """Point rasterio at its bundled database if it cannot look up a CRS.

    QGIS on Windows sets PROJ_DATA for its own PROJ. A rasterio wheel brings another version, obeys
    that variable, and then recognises no CRS. The variable stays as it is, since QGIS needs it.
    """
    bundled = Path(rasterio.__file__).with_name("proj_data")
    if not (bundled.is_dir() and {"PROJ_DATA", "PROJ_LIB"} & os.environ.keys()):
        return
    try:
        with rasterio.Env():
            CRS.from_epsg(32633)
    except CRSError:
        # rasterio passes the variable to this function anew whenever it opens a file.
        set_path = _env.set_proj_data_search_path
        _env.set_proj_data_search_path = lambda path: set_path(str(bundled))
        set_path(str(bundled))


_use_bundled_proj_if_needed()


@process_wide
def _no_georeference_warning(restore: ExitStack) -> None:
    restore.enter_context(warnings.catch_warnings())
    warnings.simplefilter("ignore", NotGeoreferencedWarning)


def open_quietly(name: str | Path, mode: str = "r", **profile: Any) -> Any:
    """Open with rasterio. A missing georeference is common here, and not worth a warning."""
    with _no_georeference_warning():
        return rasterio.open(name, mode, **profile)


def web_refusal(name: str) -> InputError:
    """Return the error for a web layer, which has no file to read."""
    return InputError(
        f"{name} is a web layer or another source with no file. Such services give pictures, "
        "not spectra. Download the scene, or export the layer as a GeoTIFF, and use that file."
    )


def resolve(source: str | os.PathLike[str]) -> str:
    """Check that a source exists, and return the absolute name under which GDAL opens it."""
    name = os.fspath(source)
    if not os.path.exists(name):
        if _WEB.search(name):
            raise web_refusal(name)
        if part := _SENTINEL2.fullmatch(name):
            return f"{part[1].upper()}:{resolve(part[2])}:{part[3]}"
        part = _SUBDATASET.match(name)
        if part and os.path.exists(part[2] or part[3]):
            return f'{part[1].upper()}:"{os.path.abspath(part[2] or part[3])}":{part[4]}'
        if name.startswith("/vsi") or re.match(r"[A-Za-z]\w+:[^\\/]", name):
            return name  # only GDAL can tell
        raise InputError(f"{name} does not exist. Check the path.", code="file-missing")
    path = Path(os.path.abspath(name))
    if path.suffix.lower() == ".hdr":
        path = envi.find_data(path)
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or download it again.", code="file-unreadable")
    for sidecar in (envi.find_header(path), Path(f"{path}.aux.xml")):
        if sidecar and sidecar.is_file() and sidecar.stat().st_size > MAX_SIDECAR_BYTES:
            raise InputError(
                f"{sidecar} is larger than the limit of {MAX_SIDECAR_BYTES // 2**20} MB for a "
                "sidecar file. It is probably damaged: restore it, or move it away.",
                code="too-large",
            )
    return str(path)


def split_packed(name: str) -> tuple[Path, str] | None:
    """Return the archive and the path within it that a /vsizip/ or /vsitar/ name stands for."""
    if not _PACKED.match(name):
        return None
    rest = _PACKED.sub("", name)
    path = Path(re.sub(r"\}(?=[/\\]|$)", "", rest) if "/{" in name[: -len(rest)] else rest)
    archive = next((part for part in (path, *path.parents) if os.path.isfile(part)), None)
    if archive is None:
        return None
    return Path(os.path.abspath(archive)), "/".join(path.relative_to(archive).parts)


def split_subdataset(name: str) -> tuple[str, str | None] | None:
    """Return the file that a subdataset's name stands for, and the netCDF or HDF5 array in it."""
    if product := _SENTINEL2.fullmatch(name):
        return product[2], None
    part = None if os.path.exists(name) else _SUBDATASET.match(name)
    is_array = part and part[1].upper() in ("NETCDF", "HDF5", "MATLAB", "NUMPY")
    return (part[2] or part[3], part[4].strip('/"')) if part and is_array else None


def stem(name: str) -> str:
    """Return a short name for a source, to name its folder of results."""
    part = None if os.path.exists(name) else _SUBDATASET.match(name)
    return Path(part[2] or part[3] if part else name).stem


def root_cause(error: BaseException) -> str:
    """Return GDAL's message, which newer rasterio keeps at the end of the exception chain."""
    while error.__cause__ is not None:
        error = error.__cause__
    return one_line(error).rstrip(".")


@contextmanager
def reading(name: str, **config: Any) -> Iterator[Any]:
    """Open a raster. A failure, then or while it is read, becomes an InputError."""
    with rasterio.Env(**config):
        try:
            raster = open_quietly(name)
        except (*_FAILURES, UnicodeError) as error:
            raise InputError(
                f"{name} cannot be read as a raster ({root_cause(error)}). Pass a whole GeoTIFF, "
                "an ENVI file with its .hdr beside it, or another raster that GDAL opens.",
                code="file-unreadable",
            ) from None
        with raster:
            if raster.driver in _WEB_DRIVERS:
                raise web_refusal(name)
            try:
                yield raster
            except _FAILURES as error:
                raise InputError(
                    f"{name} is truncated or damaged ({root_cause(error)}). "
                    "Copy or download it again.",
                    code="file-unreadable",
                ) from None
