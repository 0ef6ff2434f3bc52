"""Open whatever the user passed as scenes."""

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
from ..notices import InputError, Notice, OptionError, RRLbSError
from ..options import Options, parse_flag_list
from ..outputs import MOSAIC_FILES, SCENE_FILES
from ..spectra.resample import SAME_NM
from . import gdal
from .bands import Bands, checked_wavelengths, read_wavelengths, to_nanometres
from .cubes import Flag
from .delivery import ARCHIVE, Archive, Delivery
from .masks import MaskRaster, QualityRaster, open_mask
from .multispectral import (
    SENSORS,
    TYPICAL,
    Sensor,
    band_keys,
    is_ancillary,
    may_be_spectral,
    only_count,
    plain_name,
    sensor_of,
)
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

#: The number of each of a scene's bands on its sensor, by the band's index.
Numbers = dict[int, str]
_CLOUD_LAYER = re.compile(r"(^|_)(scl|qa60|qa_pixel|pixel_qa|fmask)$")


def _by_name(sensor: Sensor, keys: dict[int, str | None]) -> Numbers:
    """Return the bands' numbers, or nothing unless each is another band of the sensor."""
    if not all(keys.values()):
        return {}
    numbers = {index: sensor.number_of(key or "") or "" for index, key in keys.items()}
    found = set(numbers.values())
    return numbers if len(found) == len(numbers) > 1 and "" not in found else {}


def _as_told(info: SceneInfo, name: str, keys: dict[int, str | None], named: bool) -> Numbers:
    """Return the bands' numbers on the user's sensor: by name, or else as usually stacked."""
    sensor = SENSORS[name]
    stacks = {len(stack.split()): stack for stack in sensor.stacks}
    usual = dict(zip(keys, stacks.get(len(keys), "").split()))
    if numbers := _by_name(sensor, keys) if named else usual:
        return numbers
    if named:
        listed = ", ".join(info.bands.names[index] for index in list(keys)[:14])
        fault = (
            f"has the bands {listed}, but {sensor.title} has {' '.join(sensor.bands)}, once each"
        )
    else:
        listed = "; or ".join(stacks.values())
        fault = f"has {len(keys)} unnamed bands, but a stack of {sensor.title} is {listed}"
    raise OptionError(
        f"{info.stem} {fault}. Choose another sensor (--sensor), or leave that out and list the "
        "band centres with --wavelengths.",
        parameter="sensor",
    )


def _placed(bands: Bands, sensor: Sensor, numbers: Numbers) -> Bands:
    """Return the bands at the sensor's wavelengths, unless they have some already."""
    if np.isfinite(bands.wavelengths).any():
        return bands
    table = np.full((2, len(bands)), np.nan)
    for index, number in numbers.items():
        if number in sensor.bands:
            table[:, index] = sensor.bands[number][:2]
    return replace(bands, wavelengths=table[0], widths=table[1])


def _without(info: SceneInfo, others: list[int]) -> SceneInfo:
    """Leave out these layers, unless the file is made of such, as a series of indices is."""
    bands = info.bands
    if not others or len(bands) - len(others) < 2:
        return info
    flagged = bands.flagged | np.isin(np.arange(len(bands)), others)
    listed = ", ".join(bands.names[index] for index in others[:12]) + ", …" * (len(others) > 12)
    notes = tuple(
        Notice(
            "quality-layer-unused",
            f"The layer {bands.names[index]} of {info.stem} may mark cloud, but leaves no pixel "
            "out. To have it do so, save it by itself and give it as --quality.",
            parameter="quality",
        )
        for index in others
        if _CLOUD_LAYER.search(plain_name(bands.names[index])) and not info.flags
    )
    return replace(
        info,
        warnings=(*info.warnings, *notes[:1]),
        bands=replace(bands, flagged=flagged, ancillary=tuple(others)),
        product=f"{info.product}, without {listed}",
    )


def recognised(info: SceneInfo, told: str | None) -> SceneInfo:
    """Return a scene's description with what its band names tell, or the sensor that is `told`."""
    bands = info.bands
    if bands.sensor or told == "none":  # a product's reader knows its bands
        return info
    names = bands.names if len(bands.names) == len(bands) else ("",) * len(bands)
    keys, placed = band_keys(names), np.isfinite(bands.wavelengths)
    # Beside several named bands, a name that no band has is something that the user added.
    strict = sum(map(bool, keys)) >= 3
    others = [
        index
        for index, name in enumerate(names)
        if is_ancillary(name)
        or (strict and not (keys[index] or placed[index] or may_be_spectral(name)))
    ]
    others = others if len(bands) - len(others) > 1 else []
    spectral = {i: key for i, key in enumerate(keys) if i not in others and i != bands.alpha}
    name = told or sensor_of(names, info.stem)
    sensor = SENSORS[name] if name else TYPICAL
    if told:
        named = any(spectral.values()) and not only_count([names[index] for index in spectral])
        numbers = _as_told(info, told, spectral, named)
        if not named:
            names = tuple(numbers.get(index, given) for index, given in enumerate(names))
            note = Notice(
                "bands-assumed",
                f"The bands of {info.stem} have no names, and were taken to be {sensor.title}'s "
                f"{' '.join(numbers.values())}. If not, name them or give --wavelengths.",
                parameter="wavelengths",
            )
            info = replace(info, warnings=(*info.warnings, note))
    else:
        numbers = _by_name(sensor, spectral)
    if not numbers or (not name and placed.any()):
        return _without(info, others)
    notes = info.warnings
    if not name:
        notes += (
            Notice(
                "wavelengths-assumed",
                f"The band names of {info.stem} tell no sensor, so typical wavelengths were taken "
                "for them. For exact ones, give --sensor or --wavelengths.",
                parameter="sensor",
            ),
        )
    how = f"the bands of {sensor.title}" if name else "typical wavelengths"
    info = replace(
        info,
        bands=replace(_placed(bands, sensor, numbers), names=names, sensor=name),
        product=f"{info.product} with {how}, {'as given' if told else 'by the band names'}",
        warnings=notes,
    )
    unused = [index for index, number in numbers.items() if number not in sensor.bands]
    return _without(info, sorted(others + unused))


#: The error of each input that could not be opened, by its name.
Failures = dict[str, RRLbSError]
#: The first that recognises a file reads it. Those that go by the name alone come first.
PRODUCTS = (dlr, landsat, hls, sentinel2, prisma, emit, tanager, neon, pace)
GENERAL = (netcdf, plain)
#: The members of an archive that are unpacked, with their sidecars, when a path leads into it.
#: GDAL reads the rest in place, since a VRT, for one, needs files of any name.
_UNPACKED = (
    rf"(?!.*\.vrt$)({plain.MAIN}|{netcdf.MAIN}|{sentinel2.MAIN}|[^.]*|"
    r".*(\.hdr|-METADATA\.xml|_MTL\.\w+))"
)


def _products_in(delivery: Delivery, product: Any) -> list[str]:
    """Return a file for each product of a kind. Of one with a file for each band, any will do."""
    names = delivery.find(product.MAIN)
    if product not in (landsat, hls):
        return names
    return list({re.sub(product.MAIN, r"\1", name, flags=re.I): name for name in names}.values())


def _main_files(delivery: Delivery) -> list[str]:
    """Return the file that stands for each scene in a folder or an archive."""
    headers = {name.rpartition(".")[0] for name in delivery.find(r".*\.hdr")}
    bare = [name for name in delivery.names if name in headers]  # ENVI data with no suffix
    for names in (
        [name for product in PRODUCTS for name in _products_in(delivery, product)],
        [*(name for product in GENERAL for name in delivery.find(product.MAIN)), *bare],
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
            f"{names[1]}. Pass the ones that you mean, unpacking them first if need be."
        )
    return names[0] if names else None


def _tiles_in(given: Any) -> list[Path]:
    """Return the files of a folder that holds several scenes. Results within it are none."""
    if not (isinstance(given, (str, os.PathLike)) and os.path.isdir(given)):
        return []
    delivery = Delivery(Path(given))
    found, results = _main_files(delivery), {*SCENE_FILES.values(), *MOSAIC_FILES.values()}
    if len(found) < 2:
        return []
    names = [name for name in found if name.rpartition("/")[2] not in results]
    # A VRT beside its tiles is their mosaic, and would make each of them a second date.
    names = [name for name in names if not name.lower().endswith(".vrt")] or names
    top = min((name.count("/") for name in names), default=0)
    return [delivery.path(name) for name in names if name.count("/") == top]


def _alike(scenes: list[Scene], folder: str, monitor: Monitor) -> list[Scene]:
    """Return those of a folder's rasters that have the most bands. The rest are masks or maps."""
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
    readers = (saved_array, *PRODUCTS, *GENERAL)
    scene = next(product for product in readers if product.recognises(file)).read(file)
    # An archive's temporary folder has a name of its own, which is no name for the result.
    packed = isinstance(file.delivery, Archive) and scene.info.stem == file.delivery.root.stem
    stem = Path(name).stem if packed else scene.info.stem
    date = scene.info.date or date_in(scene.info.stem) or date_in(Path(name).name)
    archives = [str(file.delivery.file)] if isinstance(file.delivery, Archive) else []
    return scene.but(name=name, stem=stem, files=(name, *archives, *scene.info.files), date=date)


@contextmanager
def _noting(failed: Failures | None, name: Any) -> Iterator[None]:
    """Note an input's error and go on, or let it pass if there is nowhere to note it."""
    try:
        yield
    except (InputError, OptionError) as error:
        if failed is None:
            raise
        failed[str(name)] = error


def _open(
    source: Source, options: Options, cleanup: ExitStack, monitor: Monitor, failed: Failures | None
) -> list[Any]:
    """Return a source's scene, or those of a folder of tiles."""
    if tiles := _tiles_in(source.data):
        scenes: list[Scene] = []
        for path in tiles:
            monitor.check()
            with _noting(failed, path), suppress(SingleBand):  # such as a mask
                scenes.append(_open_file(path, options, cleanup, monitor))
        if not scenes and failed:
            return []
        if not scenes:
            raise InputError(
                f"The {len(tiles)} rasters in {source.data} have one band each, and unmixing needs "
                "a spectrum in each pixel. Stack them (gdalbuildvrt -separate)."
            )
        return _alike(scenes, str(source.data), monitor)
    if isinstance(source.data, (str, os.PathLike)):
        return [_open_file(source.data, options, cleanup, monitor)]
    from .sensors.labelled_array import open_array

    return [open_array(source.data, options.band_axis, source.wavelengths)]


def _as_the_user_sees_it(info: SceneInfo, source: Source, options: Options) -> SceneInfo:
    """Add what the options and the front end know."""
    grid = replace(info.grid, crs=CRS.from_wkt(source.crs)) if source.crs else info.grid
    bands, flags, notes = info.bands, () if options.keep_flagged else info.flags, info.warnings
    if options.wavelengths:
        centres, widths = read_wavelengths(Path(options.wavelengths), len(bands), info.stem)
        bands = replace(bands, wavelengths=centres, widths=widths)
    if source.wavelengths is not None:
        listed = to_nanometres("", source.wavelengths)
        centres, widths = checked_wavelengths(*listed, len(bands), "The given array", info.stem)
        bands = replace(bands, wavelengths=centres, widths=widths)
    if options.quality:
        layer = QualityRaster(MaskRaster(gdal.resolve(options.quality)).on(grid, info.name), grid)
        tests = parse_flag_list(options.quality_values), parse_flag_list(options.quality_bits)
        flags += (Flag(f"bad in {Path(options.quality).name}", layer, *tests),)
    if grid.gcps and not info.product.startswith("a raster"):
        notes += (
            Notice(
                "swath",
                f"{info.stem} is a swath, so the maps are placed by control points. QGIS shows "
                "them roughly in place. For exact places and for areas, warp them with a thin "
                "plate spline.",
            ),
        )
    values = bands.nodata + (() if options.nodata is None else (options.nodata,))
    info = replace(
        info,
        grid=grid,
        bands=bands,
        nodata=(*((value, value) for value in dict.fromkeys(values)), *info.nodata, *source.nodata),
        masks=tuple(mask.on(grid, info.name) for mask in source.masks),
        flags=flags,
        warnings=notes,
        files=(*info.files, *filter(None, (options.mask, options.quality, options.wavelengths))),
    )
    return recognised(info, options.sensor)


@contextmanager
def open_scenes(
    inputs: Sequence[Any],
    options: Options,
    monitor: Monitor,
    same_bands: bool = True,
    failed: Failures | None = None,
) -> Iterator[list[Scene]]:
    """Open paths, arrays or `Source`s. What had to be unpacked lasts for the block.

    Given `failed`, a bad input is noted there and left out.
    """
    if not inputs:
        raise OptionError("No input was given. Pass at least one scene.")
    masks = (open_mask(options.mask),) if options.mask else ()
    scenes: list[Scene] = []
    with ExitStack() as cleanup:
        for item in inputs:
            source = item if isinstance(item, Source) else Source(item)
            source = replace(source, masks=source.masks + masks)
            with _noting(failed, source.data):
                for scene in _open(source, options, cleanup, monitor, failed):
                    with _noting(failed, scene.info.name):
                        info = _as_the_user_sees_it(scene.info, source, options)
                        scenes.append(replace(scene, info=info))
                    if same_bands:
                        _check_same_bands(scenes[0].info, scenes[-1].info)
        yield scenes


def _difference(first: SceneInfo, other: SceneInfo) -> str | None:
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
    if difference := _difference(first, other):
        raise InputError(
            f"{other.name} {difference}. Inputs that share endmembers need the same bands: "
            "stack or resample them alike, or run them one by one."
        )
