"""The bands of common multispectral sensors, and how their products are scaled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple


class Band(NamedTuple):
    """A band's nominal centre and width in nm, and its common names as `band_key` spells them."""

    centre: float
    width: float
    common: str = ""


@dataclass(frozen=True)
class Sensor:
    """An instrument, or a product with bands of its own."""

    title: str
    #: The reflective bands that are unmixed, by number.
    bands: dict[str, Band]
    #: The numbers of its thermal, panchromatic and cirrus bands.
    others: str = ""
    #: The usual band orders. A file with no band names takes the one of its length.
    stacks: tuple[str, ...] = ()
    #: The scale and offset from the stored numbers of its surface reflectance product.
    scaling: tuple[float, float] | None = None

    def number_of(self, key: str) -> str | None:
        """Return the number of the band with this number or common name, if the sensor has it."""
        if key in self.bands or key in self.others.split():
            return key
        return next((n for n, band in self.bands.items() if key in band.common.split()), None)


_TM = Sensor(
    "Landsat TM",
    {
        "B1": Band(485, 70, "blue"),
        "B2": Band(560, 80, "green"),
        "B3": Band(660, 60, "red"),
        "B4": Band(830, 140, "nir nir08"),
        "B5": Band(1650, 200, "swir16"),
        "B7": Band(2215, 270, "swir22"),
    },
    "B6",
    ("B1 B2 B3 B4 B5 B7", "B1 B2 B3 B4 B5 B6 B7"),
    (2.75e-5, -0.2),
)
_ETM = replace(
    _TM,
    title="Landsat ETM+",
    bands=_TM.bands | {"B4": Band(835, 130, "nir nir08"), "B7": Band(2220, 260, "swir22")},
    others="B6 B8",
)
_OLI = Sensor(
    "Landsat OLI",
    {
        "B1": Band(443, 16, "coastal"),
        "B2": Band(482, 60, "blue"),
        "B3": Band(561, 57, "green"),
        "B4": Band(655, 37, "red"),
        "B5": Band(865, 28, "nir nir08"),
        "B6": Band(1609, 85, "swir16"),
        "B7": Band(2201, 187, "swir22"),
    },
    "B8 B9 B10 B11",
    ("B2 B3 B4 B5 B6 B7", "B1 B2 B3 B4 B5 B6 B7", "B1 B2 B3 B4 B5 B6 B7 B8 B9 B10 B11"),
    (2.75e-5, -0.2),
)
_MSI = Sensor(
    "Sentinel-2",
    {
        "B1": Band(443, 21, "coastal"),
        "B2": Band(490, 66, "blue"),
        "B3": Band(560, 36, "green"),
        "B4": Band(665, 31, "red"),
        "B5": Band(705, 15, "rededge1 rededge"),
        "B6": Band(740, 15, "rededge2"),
        "B7": Band(783, 20, "rededge3"),
        "B8": Band(842, 106, "nir"),
        "B8A": Band(865, 21, "nir08"),
        "B9": Band(945, 20, "nir09"),
        "B11": Band(1610, 91, "swir16"),
        "B12": Band(2190, 175, "swir22"),
    },
    "B10",
    (
        "B2 B3 B4 B8",
        "B2 B3 B4 B8 B11 B12",
        "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
        "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B11 B12",
        "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B10 B11 B12",
    ),
    (1e-4, -0.1),
)
#: HLS adjusts each of these Sentinel-2 bands to the response of a Landsat band.
_ADJUSTED = {"B1": "B1", "B2": "B2", "B3": "B3", "B4": "B4", "B8A": "B5", "B11": "B6", "B12": "B7"}

#: The sensors, by the names that `--sensor` takes.
SENSORS = {
    "sentinel-2": _MSI,
    "landsat-4": _TM,
    "landsat-5": _TM,
    "landsat-7": _ETM,
    "landsat-8": _OLI,
    "landsat-9": _OLI,
    "hls-l30": replace(_OLI, title="HLS L30", stacks=_OLI.stacks[:2], scaling=(1e-4, 0)),
    "hls-s30": replace(
        _MSI,
        title="HLS S30",
        bands=_MSI.bands | {ours: _OLI.bands[theirs] for ours, theirs in _ADJUSTED.items()},
        stacks=("B2 B3 B4 B8A B11 B12", " ".join(_ADJUSTED), *_MSI.stacks[2:]),
        scaling=(1e-4, 0),
    ),
    "modis": Sensor(
        "MODIS",
        {
            "B1": Band(645, 50, "red"),
            "B2": Band(858.5, 35, "nir nir08"),
            "B3": Band(469, 20, "blue"),
            "B4": Band(555, 20, "green"),
            "B5": Band(1240, 20, "swir12"),
            "B6": Band(1640, 24, "swir16"),
            "B7": Band(2130, 50, "swir22"),
        },
        stacks=("B1 B2 B3 B4 B5 B6 B7",),
        scaling=(1e-4, 0),
    ),
    "planetscope": Sensor(
        "PlanetScope SuperDove",
        {
            "B1": Band(443, 20, "coastal"),
            "B2": Band(490, 50, "blue"),
            "B3": Band(531, 36, "greeni"),
            "B4": Band(565, 36, "green"),
            "B5": Band(610, 20, "yellow"),
            "B6": Band(665, 31, "red"),
            "B7": Band(705, 15, "rededge rededge1"),
            "B8": Band(865, 40, "nir nir08"),
        },
        stacks=("B2 B4 B6 B8", "B1 B2 B3 B4 B5 B6 B7 B8"),
        scaling=(1e-4, 0),
    ),
    "planetscope-classic": Sensor(
        "PlanetScope Dove Classic",
        {
            "B1": Band(485, 60, "blue"),
            "B2": Band(545, 90, "green"),
            "B3": Band(630, 80, "red"),
            "B4": Band(820, 80, "nir"),
        },
        stacks=("B1 B2 B3 B4",),
        scaling=(1e-4, 0),
    ),
}
#: For common names of an unknown sensor: typical centres and widths of such bands.
TYPICAL = Sensor(
    "common",
    {
        "coastal": Band(443, 20),
        "blue": Band(485, 60),
        "green": Band(560, 50),
        "yellow": Band(610, 30),
        "red": Band(660, 40),
        "rededge": Band(715, 30),
        "nir": Band(845, 80),
        "nir08": Band(860, 40),
        "nir09": Band(945, 20),
        "swir16": Band(1615, 90),
        "swir22": Band(2200, 180),
    },
)
#: Sentinel-2's bands that see the ground, at 20 m or finer.
SENTINEL2_GROUND = tuple(number for number in _MSI.bands if number not in ("B1", "B9"))


def stored_scaling(sensor: str | None) -> tuple[float, float] | None:
    """Return the scale and offset of a sensor's surface reflectance, as its maker stores it.

    That is Landsat's Collection 2, and Sentinel-2 from baseline 4 on. Earlier products, and
    harmonised copies such as Earth Engine's Sentinel-2, have a scale of 1e-4 and no offset.

    >>> stored_scaling("landsat-8")
    (2.75e-05, -0.2)
    """
    return SENSORS[sensor].scaling if sensor in SENSORS else None
