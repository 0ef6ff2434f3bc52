"""Before any fit: bring several scenes into the same units, or refuse them with the cause."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Array
from .io.grid import mostly_overlap
from .io.multispectral import stored_scaling
from .io.scene import Scene
from .notices import InputError, Severity, Warn
from .spectra.similarity import (
    OTHER_QUANTITY,
    SUSPECT_OFFSET,
    Likeness,
    brightest,
    darkest,
    likeness,
)

#: A tile of water is not this many times darker than one of land.
FAR = 40.0
#: In radians. Scenes whose pixels are this alike show the same materials.
ALIKE = 0.1
#: An offset is detectable if it stores a reflectance of 0 as more than this.
SURE_ZERO = 5000
OFFSET_REMEDY = (
    "as the stored numbers of Landsat and Sentinel-2 do. Apply the product's scale and offset, or "
    "state them in the file (gdal_edit -scale -offset)."
)


def unit_factor(found: Likeness, offset: float, name: str, other: str, warn: Warn) -> float:
    """Return the power of ten that brings a scene to the `other`'s units, or refuse it.

    `offset` is how far its darkest values then lie from the other's, as a share of a bright value.
    """
    if found.factor == 1:
        if not found.converts:
            warn(
                "brightness-mismatch",
                f"{name} is {found.ratio:.2g} times as bright as {other}. Check that both have the "
                "same units and processing level.",
            )
        return 1.0
    if abs(offset) > SUSPECT_OFFSET and found.angle <= 2 * OTHER_QUANTITY and found.converts:
        raise InputError(
            f"The values of {name} are in other units than those of {other}, and "
            f"{'seem' if offset > 0 else 'those seem'} to have an offset, {OFFSET_REMEDY}"
        )
    if not found.converts or found.angle > OTHER_QUANTITY:
        raise InputError(
            f"The values of {name} are about {found.ratio:.2g} times those of {other}, and no "
            "power of ten brings them to the same units. One may be radiance and the other "
            "reflectance, or a scale or offset may be missing. Bring both to the same units, or "
            "fit a model on each."
        )
    warn(
        "scene-rescaled",
        f"{name} was multiplied by {found.factor:g} to match the units of {other}.",
        Severity.INFO,
    )
    return found.factor


def rescaled(scene: Any, gain: float, shift: float = 0.0) -> Scene:
    """Return the scene with its physical values multiplied by `gain`, plus `shift`."""
    bands = scene.info.bands
    bands = replace(bands, scale=bands.scale * gain, offset=bands.offset * gain + shift)
    return replace(scene, info=replace(scene.info, bands=bands))


def in_same_units(
    scenes: Sequence[Scene], pixels: Array, numbers: Array, warn: Warn
) -> list[Scene]:
    """Return the scenes in the first one's units, and convert their (bands, N) `pixels` in place.

    `numbers` are the pixels' scenes, in rising order.
    """
    ends = np.searchsorted(numbers, np.arange(len(scenes) + 1))
    parts = (pixels[:, start:end] for start, end in zip(ends, ends[1:]))
    scenes = converted = [without_stored_offset(*pair, warn) for pair in zip(scenes, parts)]
    if len(scenes) == 1:
        return converted
    known, first = pixels[:, : ends[numbers[0] + 1]], scenes[numbers[0]]
    level, floor = brightest(known) or 1.0, darkest(known)
    for number in np.unique(numbers)[1:].tolist():
        scene, part = scenes[number], pixels[:, ends[number] : ends[number + 1]]
        names = Path(scene.info.name).name, Path(first.info.name).name
        found, are_dates = likeness(part, known), mostly_overlap([first.info.grid, scene.info.grid])
        offset = (darkest(part) * found.factor - floor) / level
        # On other ground, much of a difference may lie in the land cover.
        is_far = not 1 / FAR < brightest(part) / level < FAR
        if are_dates or is_far or (found.angle < ALIKE and found.converts):
            factor = unit_factor(found, offset if are_dates else offset / 2, *names, warn)
            part *= factor
            converted[number] = scene if factor == 1 else rescaled(scene, factor)
        if are_dates and found.factor == 1 and abs(offset) > SUSPECT_OFFSET:
            higher, lower = names if offset > 0 else names[::-1]
            warn(
                "suspected-offset",
                f"{higher} may have an offset that {lower} lacks, {OFFSET_REMEDY}",
            )
    return converted


def least_stored(scale: float, offset: float) -> float:
    """Return the darkest stored number to expect: that of zero reflectance, less a tenth."""
    return 0.9 * -offset / scale


def without_stored_offset(scene: Scene, pixels: Array, warn: Warn) -> Scene:
    """Apply Landsat's scale and offset to a stack that lacks them, and to its `pixels` in place.

    No reflectance is that high throughout, in any units. Sentinel-2's offset is too small to tell.
    """
    bands, scaling = scene.info.bands, stored_scaling(scene.info.bands.sensor)
    if not (scaling and pixels.size) or (bands.scale != 1).any() or bands.offset.any():
        return scene
    scale, offset = scaling
    if not SURE_ZERO < least_stored(scale, offset) < darkest(pixels) < 2 * -offset / scale:
        return scene
    pixels *= scale
    pixels += offset
    warn(
        "scale-applied",
        f"{Path(scene.info.name).name} holds stored numbers, so the scale ({scale:g}) and offset "
        f"({offset:g}) of its sensor's surface reflectance were applied.",
    )
    return rescaled(scene, scale, offset)
