"""Tell a scene's wavelengths and its non-spectral layers by its band names, or by `--sensor`."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..files.band_names import (
    band_keys,
    is_ancillary,
    may_be_spectral,
    only_count,
    plain,
    sensor_of,
)
from ..files.bands import Bands
from ..files.sensors import SENSORS, TYPICAL, Sensor
from ..notices import OptionError
from .scene import SceneInfo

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
        "band centres with --wavelengths."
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
        f"The layer {bands.names[index]} of {info.stem} may mark cloud, but leaves no pixel out. "
        "To have it do so, save it by itself and give it as --quality."
        for index in others
        if _CLOUD_LAYER.search(plain(bands.names[index])) and not info.flags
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
            note = (
                f"The bands of {info.stem} have no names, and were taken to be {sensor.title}'s "
                f"{' '.join(numbers.values())}. If not, name them or give --wavelengths."
            )
            info = replace(info, warnings=(*info.warnings, note))
    else:
        numbers = _by_name(sensor, spectral)
    if not numbers or (not name and placed.any()):
        return _without(info, others)
    notes = info.warnings
    if not name:
        notes += (
            f"The band names of {info.stem} tell no sensor, so typical wavelengths were taken for "
            "them. For exact ones, give --sensor or --wavelengths.",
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
