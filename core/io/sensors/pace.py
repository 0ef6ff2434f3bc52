"""PACE OCI level 2: surface or remote-sensing reflectance, on its swath."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cf.scene import named_cube, scene_from_cube
from ..scene import FileScene
from .file import SceneFile

MAIN = r"PACE_OCI.*\.nc"
_CUBE = "geophysical_data/(rhos|Rrs)"
#: The files state no widths. The spectrometers resolve 5 nm, though they sample more finely.
SPECTROMETER_END, SPECTROMETER_WIDTH = 900, 5
#: The short-wave bands are filters, with these nominal centres and widths in nm.
FILTERS = {940: 45, 1038: 75, 1250: 30, 1378: 15, 1615: 75, 2130: 50, 2260: 75}
#: A filter's measured centre lies within this many nm of the nominal one.
FILTER_SHIFT = 6


def recognises(file: SceneFile) -> bool:
    """Recognise PACE by the path of its cube in the file."""
    return bool(file.arrays(_CUBE))


def read(file: SceneFile) -> FileScene:
    """Build the scene. All but the choice of array and the widths follows the CF conventions."""
    cube = named_cube(file.opened, file.arrays(_CUBE)[0], file.options.band_axis)
    scene = scene_from_cube(file.opened, cube, "PACE OCI")
    bands = scene.info.bands
    widths = np.where(bands.wavelengths < SPECTROMETER_END, SPECTROMETER_WIDTH, np.nan)
    for centre, width in FILTERS.items():
        widths[np.abs(bands.wavelengths - centre) <= FILTER_SHIFT] = width
    return scene.but(bands=replace(bands, widths=np.where(bands.widths > 0, bands.widths, widths)))
