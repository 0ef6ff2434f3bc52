"""A library's values land on the right bands, by name or by number."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rrlbs import InputError
from rrlbs.core.io.bands import Bands
from rrlbs.core.io.libraries.library import Library, sampled
from rrlbs.core.io.libraries.matching import on_bands

SENTINEL = Bands.of_sensor("sentinel-2", ["B2", "B4", "B8", "B8A"])
UNNAMED = Bands.of([np.nan] * 4)


def matched(bands, names="", nm=None):
    """Return which of the library's values, from 1, each band gets, or 0 for none."""
    nm = np.array(nm or [np.nan] * len(names.split()), float)
    spectrum = replace(sampled("a", nm, 1.0 + np.arange(len(nm))), band_names=tuple(names.split()))
    return np.nan_to_num(on_bands(Library(Path("a.csv"), [spectrum], []), bands))[:, 0].tolist()


@pytest.mark.parametrize(
    ("bands", "names", "wanted"),
    [
        (SENTINEL, "B8A B04 B11 B02", [4, 2, 0, 1]),
        (SENTINEL, "nir red blue", [3, 2, 1, 0]),
        (SENTINEL, "B1 B2 B3 B4 B5 B7", [1, 3, 4, 0]),
        (SENTINEL, "b1 b2 b3 b4", [1, 2, 3, 4]),
        (replace(UNNAMED, names=("B2", "B1", "B3", "QA")), "B1 B2 B3", [2, 1, 3, 0]),
        (replace(UNNAMED, names=("a", "b", "c", "d")), "D C B A", [4, 3, 2, 1]),
        (replace(UNNAMED, ancillary=(1,)), "x y z", [1, 0, 2, 3]),
        (Bands.of([480, 655, 865]), "nir red blue", [3, 2, 1]),
    ],
)
def test_by_name(bands, names, wanted):
    assert matched(bands, names) == wanted


def test_a_sensors_bands_at_slightly_other_centres():
    assert matched(SENTINEL, nm=[492.4, 664.6, 832.8, 864.7]) == [1, 2, 3, 4]


def test_a_refusal_names_the_side_that_lacks_wavelengths():
    with pytest.raises(InputError, match=r"^The scene has no.*--sensor"):
        matched(UNNAMED, nm=[500, 600, 700])
    with pytest.raises(InputError, match=r"^The library has no.*B8A.*or add wavelengths"):
        matched(SENTINEL, "x y z")
    with pytest.raises(InputError, match=r"--sensor.* and add wavelengths to the library"):
        matched(UNNAMED, "x y z")
