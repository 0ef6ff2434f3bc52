"""Recognise the sensor of a plain raster, from its band names or from `--sensor`.

The bands then get the sensor's wavelengths, and layers that are not spectral, such as NDVI or a
cloud mask, are left out.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..notices import Notice, OptionError
from .band_names import (
    are_layer_numbers,
    band_keys,
    is_ancillary,
    may_be_spectral,
    plain_name,
    sensor_of,
)
from .bands import Bands
from .multispectral import SENSORS, TYPICAL, Sensor
from .scene import SceneInfo

#: The sensor's number for each band, such as B8A, by the band's index in the scene.
_Numbers = dict[int, str]
#: The names of layers that may mark cloud.
_CLOUD_LAYER = re.compile(r"(^|_)(scl|qa60|qa_pixel|pixel_qa|fmask)$")


def _numbers_by_name(sensor: Sensor, keys: dict[int, str | None]) -> _Numbers:
    """Return the bands' numbers, if every key names a different band of the sensor."""
    if not all(keys.values()):
        return {}
    numbers = {index: sensor.number_of(key or "") or "" for index, key in keys.items()}
    found = set(numbers.values())
    return numbers if len(found) == len(numbers) > 1 and "" not in found else {}


def _numbers_on_given_sensor(
    info: SceneInfo, name: str, keys: dict[int, str | None], named: bool
) -> _Numbers:
    """Return the bands' numbers on the user's sensor: by name, or else in the usual order."""
    sensor = SENSORS[name]
    stacks = {len(stack.split()): stack for stack in sensor.stacks}
    usual = dict(zip(keys, stacks.get(len(keys), "").split()))
    if numbers := _numbers_by_name(sensor, keys) if named else usual:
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
        code="band-mismatch",
    )


def _with_wavelengths(bands: Bands, sensor: Sensor, numbers: _Numbers) -> Bands:
    """Return the bands at the sensor's wavelengths, unless they have some already."""
    if np.isfinite(bands.wavelengths).any():
        return bands
    table = np.full((2, len(bands)), np.nan)
    for index, number in numbers.items():
        if number in sensor.bands:
            table[:, index] = sensor.bands[number][:2]
    return replace(bands, wavelengths=table[0], widths=table[1])


def _without_layers(info: SceneInfo, others: list[int]) -> SceneInfo:
    """Leave out these layers, unless under two would remain, as in a series of NDVI."""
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


def with_sensor(info: SceneInfo, given_sensor: str | None) -> SceneInfo:
    """Return the description with the bands of `given_sensor`, or of the one that names imply."""
    bands = info.bands
    if bands.sensor or given_sensor == "none":  # a product's reader knows its bands
        return info
    names = bands.names if len(bands.names) == len(bands) else ("",) * len(bands)
    keys, placed = band_keys(names), np.isfinite(bands.wavelengths)
    # If three names are known bands, an unknown name is a layer that the user added.
    strict = sum(map(bool, keys)) >= 3
    others = [
        index
        for index, name in enumerate(names)
        if is_ancillary(name)
        or (strict and not (keys[index] or placed[index] or may_be_spectral(name)))
    ]
    others = others if len(bands) - len(others) > 1 else []
    spectral = {i: key for i, key in enumerate(keys) if i not in others and i != bands.alpha}
    name = given_sensor or sensor_of(names, info.stem)
    sensor = SENSORS[name] if name else TYPICAL
    if given_sensor:
        named = any(spectral.values()) and not are_layer_numbers(
            [names[index] for index in spectral]
        )
        numbers = _numbers_on_given_sensor(info, given_sensor, spectral, named)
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
        numbers = _numbers_by_name(sensor, spectral)
    if not numbers or (not name and placed.any()):
        return _without_layers(info, others)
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
        bands=replace(_with_wavelengths(bands, sensor, numbers), names=names, sensor=name),
        product=f"{info.product} with {how}, {'as given' if given_sensor else 'by the band names'}",
        warnings=notes,
    )
    unused = [index for index, number in numbers.items() if number not in sensor.bands]
    return _without_layers(info, sorted(others + unused))
