"""EnMAP and DESIS, which DLR delivers alike: an image, with XML and quality files beside it."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...notices import InputError, Notice
from .. import gdal
from ..bands import Bands
from ..cf.scene import with_checked_scale
from ..cubes import Flag
from ..raster import layer_of, open_raster
from ..scene import FileScene
from ..xml import number_in, read_xml
from .file import SceneFile

_STEM = r"((ENMAP|DESIS).*-)"
_IMAGE = r"SPECTRAL_IMAGE(_COG)?\.(tiff?|bsq|bil|bip|jp2)"
MAIN = _STEM + _IMAGE
#: Each quality file's ending, what it flags, and in which of its bands.
_FLAGS = (
    ("QL_QUALITY_CLOUD", "cloud", (1,)),
    ("QL_QUALITY_CIRRUS", "cirrus", (1,)),
    ("QL_QUALITY_CLOUDSHADOW", "cloud shadow", (1,)),
    ("QL_QUALITY-2", "cloud", (6, 7)),
    ("QL_QUALITY-2", "shadow", (1,)),
)
#: The values that flag a pixel. Cirrus has three grades.
_FLAGGED = (1, 2, 3)


def _named(file: SceneFile) -> re.Match[str] | None:
    return file.is_named(rf"{_STEM}({_IMAGE}|SPECTRAL_IMAGE\.hdr|METADATA\.xml|QL_[\w-]+\.tiff?)")


def recognises(file: SceneFile) -> bool:
    """Recognise EnMAP or DESIS by the name of the image, the metadata or a quality layer."""
    return bool(_named(file))


def _with_metadata(scene: FileScene, metadata: Path) -> FileScene:
    root, in_image = read_xml(metadata), scene.info.bands
    entries = root.findall(".//bandcharacterisation/*")
    if len(entries) != len(in_image):
        raise InputError(
            f"{metadata.name} describes {len(entries)} bands, but the image has {len(in_image)}. "
            f"Download the product again. If the image is your own extract, give it another name.",
            code="file-unreadable",
        )
    tags = (
        ("wavelengthcenterofband",),
        ("fwhmofband", "wavelengthwidthofband"),
        ("gainofband",),
        ("offsetofband",),
    )
    table = np.array([[number_in(entry, *names) for entry in entries] for names in tags])
    if not (np.isfinite(table[[0, 2]]) & (table[[0, 2]] > 0)).all():
        raise InputError(
            f"{metadata} lacks a band's wavelength or gain. Download it again.",
            code="file-unreadable",
        )
    fills = {*in_image.nodata, number_in(root, "backgroundvalue")}
    nodata = tuple(sorted(fill for fill in fills if not np.isnan(fill)))
    bands = Bands.of(table[0], table[1], table[2], np.nan_to_num(table[3]))
    bands = replace(bands, flagged=in_image.flagged, nodata=nodata)
    scene = scene.but(bands=bands, warnings=(), files=(*scene.info.files, str(metadata)))
    if scene.info.dtype.startswith("float"):
        scene = with_checked_scale(scene, scene.info.stem)
    return scene


def read(file: SceneFile) -> FileScene:
    """Build the scene from the image, its metadata and its quality files."""
    named: Any = _named(file)
    stem = re.escape(named[1])
    images = [Path(file.source)] if file.is_named(MAIN) else file.beside(stem + _IMAGE)
    if not images:
        raise InputError(
            f"No {named[1]}SPECTRAL_IMAGE file lies beside {file.source}. Put the product's files "
            "in one folder. Level 1B, with an image for each detector, is not read.",
            code="file-missing",
        )
    scene, metadata = open_raster(gdal.resolve(images[0])), file.beside(stem + r"METADATA\.xml")
    if metadata:
        scene = _with_metadata(scene, metadata[0])
    elif np.isnan(scene.info.bands.wavelengths).all():
        note = Notice(
            "metadata-missing",
            f"{named[1]}METADATA.XML is not beside the image, so its bands and gain are unknown.",
        )
        scene = scene.but(warnings=(note,))
    flags = [
        Flag(label, layer_of(path, scene.info.grid, *bands)[0], _FLAGGED)
        for ending, label, bands in _FLAGS
        for path in file.beside(rf"{stem}{ending}(_COG)?\.tiff?")
    ]
    level = re.search(r"L[12][ABC]", named[1], re.I)
    product = f"{'DESIS' if named[2].upper() == 'DESIS' else 'EnMAP'} {level[0] if level else ''}"
    return scene.but(product=product.strip(), flags=tuple(flags), is_plain_raster=False)
