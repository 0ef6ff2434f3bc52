"""What a band's name says: which band it is, whether it is spectral, and of which sensor.

Names come as programs export them, such as `SR_B4`, `T33UUU_B8A_20m` or `SWIR_1_median`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

#: Only this many characters at the end of a name are read. Real names are shorter.
MOST_NAME_LENGTH = 200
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
#: Patterns that identify a sensor in the name of a band or a file. The first match wins.
_SENSOR_PATTERNS = {
    "hls-l30": r"hls_?l30",
    "hls-s30": r"hls_?s30",
    "sentinel-2": r"s2[a-d]_msil[12][ac]|sentinel_?2|t[0-9]{2}[a-z]{3}_[0-9]{8}t[0-9]{6}",
    "modis": r"modis|m[oyc]d(09|43)[a-z0-9]*|sur_refl|nadir_reflectance",
    **{f"landsat-{n}": rf"l[cote]0{n}|landsat_?{n}" for n in (4, 5, 7, 8, 9)},
}
#: Tiles share their band names, so the results for each name are cached.
_cached = lru_cache(maxsize=4096)


@_cached
def plain_name(name: str) -> str:
    """Return a name in lower case, with an underscore between its words."""
    name = name[-MOST_NAME_LENGTH:].lower()
    # ENVI wraps each step around the source: `Resize (Layer (Band 1:scene_B4.tif):stack)`.
    source = re.search(r"\(band [0-9]+:([^()]+)\)", name)
    name = source[1] if source else re.sub(r" \([0-9.]+\)$", "", name)
    return _ENDING.sub("", "_".join(re.findall(r"[^\W_]+", name)))


@_cached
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


@_cached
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
    """Return the `band_key` of each name. Some products, such as FORCE's, shift the names."""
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
    """Say whether a name could be that of a spectral band, of any sensor."""
    return not is_ancillary(name) and (
        not plain_name(name) or bool(_SPECTRAL.search(plain_name(name)))
    )


def are_layer_numbers(names: Sequence[str]) -> bool:
    """Say whether the names merely number the layers in order, as `Band 1`, `Band 2` do."""
    numbers = [re.fullmatch(r"(?:b|band|layer)?_?0*([0-9]+)", plain_name(name)) for name in names]
    return all(found and int(found[1]) == n for n, found in enumerate(numbers, 1))


def _sensor_named_in(text: str) -> str | None:
    found = (
        name
        for name, sign in _SENSOR_PATTERNS.items()
        if re.search(rf"(^|[_ ])({sign})([_ ]|$)", text)
    )
    return next(found, None)


def sensor_of(names: Sequence[str], file_name: str = "") -> str | None:
    """Return the sensor that the band names identify, or None if several could fit."""
    keys = {key for key in band_keys(names) if key}
    text = " ".join(map(plain_name, names))

    def has(pattern: str) -> bool:
        return bool(re.search(rf"(^|[_ ])({pattern})( |$)", text))

    if len(keys) < 2:
        return None
    if named := _sensor_named_in(text):
        return named
    numbers = {int(key[1:]) for key in keys if key[1:].isdigit()}
    # Any program numbers layers 1, 2, 3, so only gaps in the numbers hint at a sensor.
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
    counted = are_layer_numbers([name for name in names if band_key(name)])
    if not counted and (named := _sensor_named_in(plain_name(file_name))):
        return named
    if has(r"st_b6|atmos_opacity|cloud_qa") or numbers == {1, 2, 3, 4, 5, 7}:
        return "landsat-5"
    if has(r"band_?[0-9]+") or landsat or not gaps:
        return None
    # Landsat's B8 is panchromatic, on a grid of its own, and it has no B12.
    if 12 in numbers or numbers in ({2, 3, 4, 8}, {2, 3, 4, 8, 11}):
        return "sentinel-2" if 8 in numbers else None
    return "landsat-8" if {4, 5, 6, 7, 10} <= numbers and 8 not in numbers else None
