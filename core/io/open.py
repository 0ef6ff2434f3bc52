"""Open a job's inputs as scenes: files, folders, archives and arrays.

Each input is traced to the file that holds its scene, and given to the first reader in `sensors`
that recognises it. The options, such as a mask or wavelengths, are then applied to the scene.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from ..monitor import Monitor
from ..notices import InputError, Notice, OptionError, RRLbSError, fault_of
from ..options import Options, parse_flag_list
from ..outputs import CLASS_FILE, MOSAIC_FILES, SCENE_FILES
from ..spectra.resample import SAME_NM
from . import gdal
from .band_names import (
    band_keys,
)
from .bands import checked_wavelengths, read_wavelengths, to_nanometres
from .cubes import Flag
from .delivery import ARCHIVE, Archive, Delivery
from .masks import MaskRaster, QualityRaster, open_mask
from .recognition import with_sensor
from .scene import Scene, SceneInfo, SingleBand, Source
from .sensors import (
    dlr,
    emit,
    hls,
    landsat,
    neon,
    netcdf,
    pace,
    plain,
    prisma,
    saved_array,
    sentinel2,
    tanager,
)
from .sensors.file import SceneFile
from .text import date_in

#: The error of each input that could not be opened, by its name.
Failures = dict[str, RRLbSError]
#: The first reader that recognises a file reads it. Those that need only its name come first.
_PRODUCT_READERS = (dlr, landsat, hls, sentinel2, prisma, emit, tanager, neon, pace)
_GENERAL_READERS = (netcdf, plain)
#: The members of an archive that are unpacked, with their sidecars, when a path leads into it.
#: GDAL reads the rest in place, since a VRT, for one, needs files of any name.
_UNPACKED = (
    rf"(?!.*\.vrt$)({plain.MAIN}|{netcdf.MAIN}|{sentinel2.MAIN}|[^.]*|"
    r".*(\.hdr|-METADATA\.xml|_MTL\.\w+))"
)


def _products_in(delivery: Delivery, product: Any) -> list[str]:
    """Return one file for each product of a reader, even if it has a file for each band."""
    names = delivery.find(product.MAIN)
    if product not in (landsat, hls):
        return names
    return list({re.sub(product.MAIN, r"\1", name, flags=re.I): name for name in names}.values())


def _main_files(delivery: Delivery) -> list[str]:
    """Return the file that stands for each scene in a folder or an archive."""
    headers = {name.rpartition(".")[0] for name in delivery.find(r".*\.hdr")}
    bare = [name for name in delivery.names if name in headers]  # ENVI data with no suffix
    for names in (
        [name for product in _PRODUCT_READERS for name in _products_in(delivery, product)],
        [*(name for product in _GENERAL_READERS for name in delivery.find(product.MAIN)), *bare],
        delivery.find(ARCHIVE),
        delivery.find(saved_array.MAIN),  # last, since these often lie beside a scene
    ):
        if names:
            return sorted(set(names))
    return []


def _main_file(delivery: Delivery, given: str) -> str | None:
    """Return the file that stands for the one scene in a folder or an archive."""
    names = _main_files(delivery)
    if len(names) > 1:
        raise InputError(
            f"{given} holds {len(names)} files that could be the scene, such as {names[0]} and "
            f"{names[1]}. Pass the ones that you mean, unpacking them first if need be.",
            code="ambiguous-input",
        )
    return names[0] if names else None


def _tiles_in(given: Any) -> list[Path]:
    """Return the scenes in a folder that holds several. Earlier results in it are skipped."""
    if not (isinstance(given, (str, os.PathLike)) and os.path.isdir(given)):
        return []
    delivery = Delivery(Path(given))
    found, results = _main_files(delivery), {*SCENE_FILES.values(), *MOSAIC_FILES.values()}
    if len(found) < 2:
        return []
    names = [name for name in found if name.rpartition("/")[2] not in results]
    names = [name for name in names if not CLASS_FILE.fullmatch(name.rpartition("/")[2])]
    # A VRT beside its tiles is their mosaic. Taking both would count the ground twice.
    names = [name for name in names if not name.lower().endswith(".vrt")] or names
    top = min((name.count("/") for name in names), default=0)
    return [delivery.path(name) for name in names if name.count("/") == top]


def _without_other_rasters(scenes: list[Scene], folder: str, monitor: Monitor) -> list[Scene]:
    """Drop a folder's rasters that have far fewer bands than the rest: masks or maps."""
    most = max(len(scene.info.bands) for scene in scenes)
    others = [Path(scene.info.name).name for scene in scenes if len(scene.info.bands) < most / 2]
    if others:
        monitor.warn(
            "rasters-left-out",
            f"{len(others)} raster(s) in {folder} have far fewer bands than the rest, and were "
            f"left out: {', '.join(others[:8])}.",
        )
    return [scene for scene in scenes if len(scene.info.bands) >= most / 2]


def _in_archive(file: str, cleanup: ExitStack, monitor: Monitor) -> tuple[Archive, str] | None:
    """Return the archive and the member that a /vsizip/ or /vsitar/ name leads to."""
    path, inner = gdal.split_packed(file) or (None, "")
    inner = sentinel2.metadata_of(inner) or inner
    if not (path and re.fullmatch(_UNPACKED, inner.rpartition("/")[2], re.I)):
        return None
    while re.fullmatch(ARCHIVE, path.name, re.I):
        archive = Archive(path, cleanup, monitor.early_progress("unpacking"))
        if inner in archive.names:
            return archive, inner
        nested = next((name for name in archive.names if inner.startswith(f"{name}/")), None)
        if nested is None:
            break
        path, inner = archive.path(nested), inner[len(nested) + 1 :]
    return None


def _locate(name: str, options: Options, cleanup: ExitStack, monitor: Monitor) -> SceneFile:
    """Return the file that holds the scene, looking into folders and archives."""
    file, array = gdal.split_subdataset(name) or (name, None)
    packed = gdal.split_packed(file)
    if packed and not packed[1]:  # the archive as a whole
        file = str(packed[0])
    elif member := _in_archive(file, cleanup, monitor):
        return SceneFile(*member, options, array)
    metadata = sentinel2.metadata_of(Path(file).as_posix())
    path = Path(metadata if metadata and os.path.isfile(metadata) else file)
    if not path.exists():
        return SceneFile(None, name, options)
    for _ in range(3):  # EnMAP comes as a zip in a tar
        if path.is_dir():
            delivery = Delivery(path)
        elif re.fullmatch(ARCHIVE, path.name, re.I):
            delivery = Archive(path, cleanup, monitor.early_progress("unpacking"))
        else:
            return SceneFile(Delivery(path.parent), path.name, options, array)
        main = _main_file(delivery, name)
        if main is None and not isinstance(delivery, Archive):
            return SceneFile(None, str(path), options)  # some of GDAL's formats are folders
        if main is None:
            break
        if not re.fullmatch(ARCHIVE, main, re.I):
            return SceneFile(delivery, main, options)
        path = delivery.path(main)
    raise InputError(f"{name} holds no scene that is known. Unpack it, and pass the image itself.")


def _open_file(given: Any, options: Options, cleanup: ExitStack, monitor: Monitor) -> Scene:
    name = gdal.resolve(given)
    file = _locate(name, options, cleanup, monitor)
    readers = (saved_array, *_PRODUCT_READERS, *_GENERAL_READERS)
    scene = next(product for product in readers if product.recognises(file)).read(file)
    # The result is named after the archive, and not after its temporary folder.
    packed = isinstance(file.delivery, Archive) and scene.info.stem == file.delivery.root.stem
    stem = Path(name).stem if packed else scene.info.stem
    date = scene.info.date or date_in(scene.info.stem) or date_in(Path(name).name)
    archives = [str(file.delivery.file)] if isinstance(file.delivery, Archive) else []
    return scene.but(name=name, stem=stem, files=(name, *archives, *scene.info.files), date=date)


@contextmanager
def _recording_failure(failed: Failures | None, name: Any) -> Iterator[None]:
    """Record an input's error in `failed` and go on. With no `failed`, raise it."""
    try:
        yield
    except (InputError, OptionError) as error:
        if failed is None:
            raise
        failed[str(name)] = error


def _open_source(
    source: Source, options: Options, cleanup: ExitStack, monitor: Monitor, failed: Failures | None
) -> list[Any]:
    """Return a source's scene, or those of a folder of tiles."""
    if tiles := _tiles_in(source.data):
        scenes: list[Scene] = []
        for path in tiles:
            monitor.check()
            with _recording_failure(failed, path), suppress(SingleBand):  # such as a mask
                scenes.append(_open_file(path, options, cleanup, monitor))
        if not scenes and failed:
            return []
        if not scenes:
            raise InputError(
                f"The {len(tiles)} rasters in {source.data} have one band each, and unmixing needs "
                "a spectrum in each pixel. Stack them (gdalbuildvrt -separate)."
            )
        return _without_other_rasters(scenes, str(source.data), monitor)
    if isinstance(source.data, (str, os.PathLike)):
        return [_open_file(source.data, options, cleanup, monitor)]
    from .sensors.labelled_array import open_array

    return [open_array(source.data, options.band_axis, source.wavelengths)]


def _with_options(info: SceneInfo, source: Source, options: Options) -> SceneInfo:
    """Apply the options, and what the front end knows, such as the CRS of a QGIS layer."""
    grid = replace(info.grid, crs=CRS.from_wkt(source.crs)) if source.crs else info.grid
    bands, flags, notes = info.bands, () if options.keep_flagged else info.flags, info.warnings
    if options.wavelengths:
        with fault_of("wavelengths"):
            centres, widths = read_wavelengths(Path(options.wavelengths), len(bands), info.stem)
        bands = replace(bands, wavelengths=centres, widths=widths)
    if source.wavelengths is not None:
        listed = to_nanometres("", source.wavelengths)
        centres, widths = checked_wavelengths(*listed, len(bands), "The given array", info.stem)
        bands = replace(bands, wavelengths=centres, widths=widths)
    if options.quality:
        with fault_of("quality"):
            layer = QualityRaster(
                MaskRaster(gdal.resolve(options.quality)).on(grid, info.name), grid
            )
        tests = parse_flag_list(options.quality_values), parse_flag_list(options.quality_bits)
        flags += (Flag(f"bad in {Path(options.quality).name}", layer, *tests),)
    if grid.gcps and not info.is_plain_raster:
        notes += (
            Notice(
                "swath",
                f"{info.stem} is a swath, so the maps are placed by control points. QGIS shows "
                "them roughly in place. For exact places and for areas, warp them with a thin "
                "plate spline.",
            ),
        )
    with fault_of("mask"):
        masks = tuple(mask.on(grid, info.name) for mask in source.masks)
    values = bands.nodata + (() if options.nodata is None else (options.nodata,))
    info = replace(
        info,
        grid=grid,
        bands=bands,
        nodata=(*((value, value) for value in dict.fromkeys(values)), *info.nodata, *source.nodata),
        masks=masks,
        flags=flags,
        warnings=notes,
        files=(*info.files, *filter(None, (options.mask, options.quality, options.wavelengths))),
    )
    return with_sensor(info, options.sensor)


def _band_difference(first: SceneInfo, other: SceneInfo) -> str | None:
    """Say how two scenes' bands differ, if they do."""
    if len(first.bands) != len(other.bands):
        return f"has {len(other.bands)} bands, but {first.name} has {len(first.bands)}"
    keys, other_keys = band_keys(first.bands.names), band_keys(other.bands.names)
    # The satellites of one constellation state centres some nm apart.
    if first.bands.sensor and (first.bands.sensor, keys) == (other.bands.sensor, other_keys):
        return None
    ours, theirs = first.bands.wavelengths, other.bands.wavelengths
    for band in np.flatnonzero(np.abs(ours - theirs) > SAME_NM):
        return f"has band {band + 1} at {theirs[band]:g} nm, but {first.name} at {ours[band]:g} nm"
    if keys != other_keys and set(keys) == set(other_keys):
        return f"has the bands of {first.name} in another order"
    return None


def _check_same_bands(first: SceneInfo, other: SceneInfo) -> None:
    if difference := _band_difference(first, other):
        raise InputError(
            f"{other.name} {difference}. Inputs that share endmembers need the same bands: "
            "stack or resample them alike, or run them one by one.",
            code="band-mismatch",
        )


@contextmanager
def open_scenes(
    inputs: Sequence[Any],
    options: Options,
    monitor: Monitor,
    same_bands: bool = True,
    failed: Failures | None = None,
) -> Iterator[list[Scene]]:
    """Open paths, arrays or `Source`s. Unpacked files are removed when the `with` block ends.

    If `failed` is given, a bad input is recorded there and left out.
    """
    if not inputs:
        raise OptionError("No input was given. Pass at least one scene.")
    with fault_of("mask"):
        masks = (open_mask(options.mask),) if options.mask else ()
    scenes: list[Scene] = []
    with ExitStack() as cleanup:
        for item in inputs:
            source = item if isinstance(item, Source) else Source(item)
            source = replace(source, masks=source.masks + masks)
            with _recording_failure(failed, source.data):
                for scene in _open_source(source, options, cleanup, monitor, failed):
                    with _recording_failure(failed, scene.info.name):
                        info = _with_options(scene.info, source, options)
                        scenes.append(replace(scene, info=info))
                    if same_bands:
                        _check_same_bands(scenes[0].info, scenes[-1].info)
        yield scenes
