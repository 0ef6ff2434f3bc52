"""Sentinel-2 level 2A or 1C: the SAFE product, or a stack of its bands that GDAL has made."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...notices import InputError, Notice
from .. import gdal
from ..band_names import band_key
from ..bands import Bands
from ..cf.scene import with_checked_scale
from ..cubes import CoarsenedCube, Cube, Flag, Stack
from ..delivery import Delivery
from ..envi import to_number
from ..multispectral import SENTINEL2_GROUND
from ..raster import layer_of
from ..scene import FileScene
from ..xml import number_in, read_xml
from .file import SceneFile

MAIN = r"MTD_MSIL(1C|2A)\.xml"
#: The metadata counts the bands from 0, in this order.
_IDS = [*(f"B{n}" for n in range(1, 9)), "B8A", *(f"B{n}" for n in range(9, 13))]
#: Level 1C has each band at one pixel size, which is not in its file name.
_AT_10_M = ("B2", "B3", "B4", "B8")
#: The metadata keys of the number by which stored values are divided.
_DIVISORS = ("BOA_QUANTIFICATION_VALUE", "L2A_BOA_QUANTIFICATION_VALUE", "QUANTIFICATION_VALUE")
_IMAGE = r"_(B[01][\dA]|B8A|SCL|TCI|AOT|WVP)(?:_([126]0)m)?\.(?:jp2|tiff?)"
#: The scene classification's values.
_FLAGS = {"cloud": (8, 9), "cirrus": (10,), "cloud shadow": (3,)}
#: Products from this processing baseline on need this offset added to their values.
OFFSET_BASELINE, OFFSET = 4.0, -1000.0
NODATA, SATURATED = 0, 65535


def _tags(file: SceneFile) -> list[dict[str, str]]:
    """Return a raster's own tags, then each band's."""
    with gdal.reading(file.source) as raster, suppress(UnicodeError):
        return [raster.tags(band) for band in range(min(raster.count, 30) + 1)]
    return [{}]


def recognises(file: SceneFile) -> bool:
    """Recognise Sentinel-2 by the metadata's name, or by the tags that GDAL takes from it."""
    if file.is_named(MAIN):
        return True
    tags = {} if file.container or file.array else file.raster.info.tags
    return _DIVISORS[0] in tags or (_DIVISORS[-1] in tags and _is_level_1(tags))


def _level_1_notice(stem: str) -> Notice:
    return Notice(
        "top-of-atmosphere",
        f"{stem} is level 1C, so it was read as reflectance at the top of the atmosphere, with "
        "its clouds. Haze is part of its spectra: to match a library, use level 2A.",
    )


def _is_level_1(tags: dict[str, str]) -> bool:
    return tags.get("PRODUCT_TYPE") == "S2MSI1C"


def metadata_of(image: str) -> str | None:
    """Return where the product's metadata lies, if a path is that of an image within a product."""
    found = re.fullmatch(rf"(.*/)?GRANULE/[^/]+/IMG_DATA/(R\d0m/)?[^/]*{_IMAGE}", image)
    return f"{found[1] or ''}MTD_MSIL{'2A' if found[2] else '1C'}.xml" if found else None


def _scaled(bands: Bands, divisor: float, offsets: Any, baseline: float, source: str) -> Bands:
    if not 0 < divisor < np.inf:
        raise InputError(
            f"{source} has no valid quantification value. Download it again.",
            code="file-unreadable",
        )
    offsets = np.nan_to_num(offsets, nan=OFFSET if baseline >= OFFSET_BASELINE else 0)
    scale, nodata = np.full(len(bands), 1 / divisor), (*bands.nodata, NODATA, SATURATED)
    return replace(bands, scale=scale, offset=offsets / divisor, nodata=nodata)


def _read_stack(file: SceneFile) -> FileScene:
    scene, (file_tags, *band_tags) = file.raster, _tags(file)
    bands, names = scene.info.bands, [tags.get("BANDNAME", "") for tags in band_tags]
    bands = replace(
        bands, flagged=bands.flagged | np.isin(names, ("AOT", "CLD", "SCL", "SNW", "WVP"))
    )
    scene = scene.but(bands=bands, warnings=(), is_plain_raster=False)
    level_1 = _is_level_1(file_tags)
    if (bands.scale == 1).all() and not bands.offset.any():
        added = "RADIO_ADD_OFFSET" if level_1 else "BOA_ADD_OFFSET"
        offsets = [to_number((file_tags | tags).get(added)) for tags in band_tags]
        divisor = to_number(file_tags.get(_DIVISORS[-1 if level_1 else 0]))
        baseline = to_number(file_tags.get("PROCESSING_BASELINE"))
        scene = scene.but(bands=_scaled(bands, divisor, offsets, baseline, file.source))
        if scene.info.dtype.startswith("float"):
            scene = with_checked_scale(scene, scene.info.stem)
    layers = [
        layer_of(Path(file.source), None, n)[0] for n, name in enumerate(names, 1) if name == "SCL"
    ]
    flags = tuple(
        Flag(label, layer, values) for layer in layers for label, values in _FLAGS.items()
    )
    notes = scene.info.warnings + ((_level_1_notice(scene.info.stem),) if level_1 else ())
    product = f"a Sentinel-2 {'L1C' if level_1 else 'L2A'} stack"
    return scene.but(flags=flags, warnings=notes, product=product)


def _images(file: SceneFile, delivery: Delivery) -> dict[str, dict[int, str]]:
    """Return each band's files, by their pixel size."""
    images: dict[str, dict[int, str]] = {}
    for name in delivery.find(f"(?!MSK_).*{_IMAGE}"):
        found: Any = re.search(f"{_IMAGE}$", name, re.I)
        band = band_key(found[1]) or found[1].upper()
        size = int(found[2] or (10 if band in _AT_10_M else 20))
        if size < 60 and name.startswith(file.name[: -len("MTD_MSIL2A.xml")]):
            images.setdefault(band, {})[size] = name
    if len(images.keys() & set(SENTINEL2_GROUND)) < 2:
        raise InputError(
            f"{file.source} has no bands in its GRANULE folder. Download all of it.",
            code="file-missing",
        )
    return images


def _read_safe_product(file: SceneFile, delivery: Delivery) -> FileScene:
    """Read at 20 m, where all ten bands exist, or at 10 m if only those files are present."""
    root, images = read_xml(Path(file.source)), _images(file, delivery)
    names = [name for name in SENTINEL2_GROUND if name in images]
    size = max(pixel_size for name in names for pixel_size in images[name])
    paths = {
        name: delivery.path(by_size.get(size, by_size[min(by_size)]))
        for name, by_size in images.items()
        if name in (*names, "SCL")
    }
    info = layer_of(next(paths[name] for name in names if size in images[name]))[1]
    fine = replace(info.grid, height=2 * info.grid.height, width=2 * info.grid.width)
    parts: list[Cube] = [
        layer_of(paths[name], info.grid, 1)[0]
        if size in images[name]
        else CoarsenedCube(layer_of(paths[name], fine, 1)[0], 2, NODATA)
        for name in names
    ]
    ids, usual = list(map(_IDS.index, names)), Bands.of_sensor("sentinel-2", names)
    level, stem = file.name[-7:-4].upper(), Path(file.source).parent.stem
    stated = {
        element.get("bandId"): number_in(element, "central")
        for element in root.iter("spectral_information")
    }
    added = {
        element.get("band_id"): to_number(element.text)
        for element in root.iter("radio_add_offset" if level == "L1C" else "boa_add_offset")
    }
    centres, offsets = (
        np.array([by_id.get(str(n), np.nan) for n in ids]) for by_id in (stated, added)
    )
    divisor = number_in(root, *map(str.lower, _DIVISORS))
    bands = replace(usual, wavelengths=np.where(centres > 0, centres, usual.wavelengths))
    classes = [layer_of(paths["SCL"], info.grid)[0]] if size in images.get("SCL", ()) else []
    return FileScene(info, Stack(tuple(parts))).but(
        stem=stem,
        bands=_scaled(bands, divisor, offsets, number_in(root, "processing_baseline"), file.source),
        files=(file.source, *map(str, paths.values())),
        product=f"Sentinel-2 {level} at {size} m",
        warnings=(_level_1_notice(stem),) if level == "L1C" else (),
        flags=tuple(
            Flag(label, layer, values) for layer in classes for label, values in _FLAGS.items()
        ),
    )


def read(file: SceneFile) -> FileScene:
    """Build the scene from a SAFE product, or from a stack of its bands."""
    return (
        _read_safe_product(file, file.delivery)
        if file.delivery and file.is_named(MAIN)
        else _read_stack(file)
    )
