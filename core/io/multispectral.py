"""The bands of common multispectral sensors, and how band names identify them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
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
    #: The usual stacks, which tell the bands of a file that has no names by how many there are.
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
#: HLS adjusts these of Sentinel-2's bands to the response of these of Landsat's.
_ADJUSTED = {"B1": "B1", "B2": "B2", "B3": "B3", "B4": "B4", "B8A": "B5", "B11": "B6", "B12": "B7"}

#: By the names that `--sensor` takes.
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
#: For common names that tell no sensor: about the middle of where sensors put such a band.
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


#: Only this much of a name's end is looked at. A product's file name is shorter.
LONGEST = 200
#: Each common name, and its spellings with no separators.
_COMMON = {
    "coastal": "coastal|coastalaerosol|coastalblue|ultrablue|aerosols",
    "blue": "blue",
    "greeni": "greeni|green1|green05",
    "green": "green|greenii|green2",
    "yellow": "yellow",
    "red": "red",
    "rededge": "rededge",
    "rededge1": "rededge1|re1|rededge071",
    "rededge2": "rededge2|re2|rededge075",
    "rededge3": "rededge3|re3|rededge078",
    "nir": "nir|nir1|nearinfrared(nir)?|nirbroad|broadnir",
    "nir08": "nir08|nirnarrow|narrownir|rededge4|re4",
    "nir09": "nir09|watervapor",
    "swir12": "swir12",
    "swir16": "swir16|swir1|shortwaveinfrared(swir)?1",
    "swir22": "swir22|swir2|shortwaveinfrared(swir)?2",
}
_NUMBERED = re.compile(r"(?:^|_)(?:b|band_?)0?([1-9][0-9]?|8a)(?:_|$)")
#: What exports append to a band's name: a pixel size, a composite's statistic, a wavelength.
_ENDING = re.compile(
    r"(_(tiff?|jp2|img|[0-9]+m|median|mean|min|max|first|mosaic|p[0-9]{1,2}|sr|toa|boa|band|"
    r"reflectance|clip(ped)?|(central_wavelength_)?[0-9]+(_[0-9]+)?_?(nm|[uµμ]m|(nano|micro)meters)"
    r"))+$"
)
#: Quality layers, angles, terrain, radar, indices, and bands that see no reflected ground.
_ANCILLARY = re.compile(
    r"^(st|tci|msk|quality|oa|view|sun|solar|sensor)_|(^|_)(st_b[0-9]+|b6_vcid_[12]|tci_[rgb]|"
    r"(qa|qc|state|brdf|lwir|tirs?|thermal|cirrus|zenith|azimuth|footprint|stddev)[0-9]*(_.*)?|"
    r"bqa|scl|aot|wvp|cld|snw|f?mask|datamask|udm2?|clouds?|cloud_(dist|prob[a-z]*)|probability|"
    r"cs|cs_cdf|[sv][za]a|[svr](zen|az)|atmos_opacity|sr_aerosol|pan|panchromatic|lst|doy|"
    r"day_of_year|dem|elevation|slope|aspect|vv|vh|"
    r"[a-z]?nd[a-z]{1,2}i[0-9]?|ndre|evi2?|[a-z]?savi2?|nbr2?|bsi|nirv|lai|ratio|index)$"
)
#: A name that may be a band of a sensor that is not in the table.
_SPECTRAL = re.compile(
    r"(^|_)((b|band_?)[0-9]|(blue|green|red(edge)?|violet|orange|[a-z]*(infrared|[nwm]ir))"
    r"(?![a-z]))|[0-9]_?nm"
)
#: What tells a sensor in the name of a band or of a file. The first that is found holds.
_MAKERS = {
    "hls-l30": r"hls_?l30",
    "hls-s30": r"hls_?s30",
    "sentinel-2": r"s2[a-d]_msil[12][ac]|sentinel_?2|t[0-9]{2}[a-z]{3}_[0-9]{8}t[0-9]{6}",
    "modis": r"modis|m[oyc]d(09|43)[a-z0-9]*|sur_refl|nadir_reflectance",
    **{f"landsat-{n}": rf"l[cote]0{n}|landsat_?{n}" for n in (4, 5, 7, 8, 9)},
}
#: Each of a hundred tiles has the same hundreds of names, and each name is asked about often.
_remembered = lru_cache(maxsize=4096)


@_remembered
def plain_name(name: str) -> str:
    """Return a name in lower case, with an underscore between its words."""
    name = name[-LONGEST:].lower()
    # ENVI wraps each step around the source: `Resize (Layer (Band 1:scene_B4.tif):stack)`.
    source = re.search(r"\(band [0-9]+:([^()]+)\)", name)
    name = source[1] if source else re.sub(r" \([0-9.]+\)$", "", name)
    return _ENDING.sub("", "_".join(re.findall(r"[^\W_]+", name)))


@_remembered
def is_ancillary(name: str) -> bool:
    """Say whether a name is that of a layer that is not reflected light."""
    return bool(_ANCILLARY.search(plain_name(name)))


def _common_name(words: str) -> str | None:
    parts = words.split("_")
    for start in range(max(len(parts) - 4, 0), len(parts)):
        joined = "".join(parts[start:])
        for key, spellings in _COMMON.items():
            if re.fullmatch(spellings, joined):
                # A ratio such as `nir_red` is no band.
                return None if _SPECTRAL.search("_".join(parts[:start])) else key
    return None


@_remembered
def band_key(name: str) -> str | None:
    """Return the band number or the common name that a name stands for.

    >>> [band_key(name) for name in ("SR_B4", "T33UUU_B8A_20m", "B02 (blue)", "SWIR_1", "NDVI")]
    ['B4', 'B8A', 'B2', 'swir16', None]
    """
    if is_ancillary(name):
        return None
    words = plain_name(name)
    numbered = _NUMBERED.search(words)
    if not numbered:
        return _common_name(words)
    rest = words[numbered.end() :]
    return f"B{numbered[1].upper()}" if not rest or _common_name(rest) else None


def band_keys(names: Sequence[str]) -> list[str | None]:
    """Return `band_key` of each name, minding those whose meaning depends on the others."""
    words = [plain_name(name).replace("_", "") for name in names]
    meant = {}
    if any(word.endswith("broadnir") for word in words):  # FORCE
        meant = {"^nir": "nir08"}
    if any(word.endswith("swir3") for word in words):  # Digital Earth Australia, and MODIS
        meant = {"nir2": "nir08", "swir1": "swir12", "swir2": "swir16", "swir3": "swir22"}
    return [
        next((key for end, key in meant.items() if re.search(end + "$", word)), band_key(name))
        for name, word in zip(names, words)
    ]


def may_be_spectral(name: str) -> bool:
    """Say whether a name could be a band's, of whatever sensor."""
    return not is_ancillary(name) and (
        not plain_name(name) or bool(_SPECTRAL.search(plain_name(name)))
    )


def only_count(names: Sequence[str]) -> bool:
    """Say whether names such as `Band 1` or `b1` may only number the layers of their file."""
    numbers = [re.fullmatch(r"(?:b|band|layer)?_?0*([0-9]+)", plain_name(name)) for name in names]
    return all(found and int(found[1]) == n for n, found in enumerate(numbers, 1))


def _told(text: str) -> str | None:
    found = (
        name for name, sign in _MAKERS.items() if re.search(rf"(^|[_ ])({sign})([_ ]|$)", text)
    )
    return next(found, None)


def sensor_of(names: Sequence[str], file_name: str = "") -> str | None:
    """Return the sensor that band names point to, if they point to one alone."""
    keys = {key for key in band_keys(names) if key}
    text = " ".join(map(plain_name, names))

    def has(pattern: str) -> bool:
        return bool(re.search(rf"(^|[_ ])({pattern})( |$)", text))

    if len(keys) < 2:
        return None
    if told := _told(text):
        return told
    numbers = {int(key[1:]) for key in keys if key[1:].isdigit()}
    # An unbroken run of numbers is what any program calls the layers of any file.
    gaps = bool(numbers) and max(numbers) - min(numbers) >= len(numbers)
    landsat = has(r"s[rt]_b(and)?[0-9]+|qa_pixel|qa_radsat|pixel_qa|bqa")
    if "greeni" in keys:
        return "planetscope"
    if has("fmask") and numbers and not landsat:
        return "hls-s30" if keys & {"B8", "B8A", "B12"} else "hls-l30"
    if keys & {"B8A", "rededge3"} or has(r"scl|qa60|msk_cldprb"):
        return "sentinel-2"
    if has(r"b6_vcid_[12]"):
        return "landsat-7"
    if has(r"st_b10|sr_b(and)?6|qa_aerosol|lwir11") or (landsat and keys & {"B10", "coastal"}):
        return "landsat-8"
    counted = only_count([name for name in names if band_key(name)])
    if not counted and (told := _told(plain_name(file_name))):
        return told
    if has(r"st_b6|atmos_opacity|cloud_qa") or numbers == {1, 2, 3, 4, 5, 7}:
        return "landsat-5"
    if has(r"band_?[0-9]+") or landsat or not gaps:
        return None
    # Landsat's B8 is panchromatic, on a grid of its own, and it has no B12.
    if 12 in numbers or numbers in ({2, 3, 4, 8}, {2, 3, 4, 8, 11}):
        return "sentinel-2" if 8 in numbers else None
    return "landsat-8" if {4, 5, 6, 7, 10} <= numbers and 8 not in numbers else None
