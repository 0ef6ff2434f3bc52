"""How materials are presented: their broad kinds, their colours, and the units of their areas."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any

#: The broad kinds of material, which are guessed from a name or from a spectrum's shape.
GREEN, DRY, WATER = "green vegetation", "dry vegetation or soil", "water"
BUILT, SNOW, UNKNOWN = "built or bare", "snow or cloud", "unknown"
#: The classes that `cover` maps with no labels.
GREEN_CLASS, DRY_CLASS, BARE_CLASS = "green vegetation", "dry vegetation", "bare ground"
BUILT_CLASS, WATER_CLASS, SNOW_CLASS = "built", "water", "snow"
STANDARD_CLASSES = (GREEN_CLASS, DRY_CLASS, BARE_CLASS, BUILT_CLASS, WATER_CLASS, SNOW_CLASS)
#: The words that suggest each kind, and the colour of a class that has one in its name. The first
#: to match is used, so "dry grass" is dry.
_KIND_WORDS = {
    WATER: {"lake|river|pond": "#8EC9F5", "sea|ocean": "#14246E", "water": "#2166D0"},
    SNOW: {"snow|ice|glacier": "#CFEFF7", "cloud": "#C2B5E0"},
    BUILT: {
        "building|roof": "#D55E00",
        "road|street|asphalt|pavement|paved": "#5C5C6B",
        "concrete": "#F4A0C0",
        "rock": "#762A83",
        "impervious|built|urban": "#9A9A9A",
    },
    DRY: {
        "soil|dirt|bare": "#C8923A",
        "sand|dry|npv|litter|straw|stubble|non[- ]?photosynthetic": "#EBD3A0",
    },
    GREEN: {
        "tree|forest|wood": "#00401E",
        "grass|lawn|meadow|low[-_ ]veg(etation)?": "#7FD34E",
        "shrub": "#3FA66B",
        "crop": "#F0E442",
        "veg|vegetation|plant|leaf|leaves|green|pv|gv": "#1B7837",
    },
}

#: From Okabe and Ito's set and Paul Tol's muted one, both made for colour-blind readers. With the
#: brightest endmember first, this order tends to give soil, leaves and water fitting colours.
_PALETTE = (
    *("#CC79A7", "#E69F00", "#009E73", "#332288", "#56B4E9", "#D55E00", "#F0E442", "#0072B2"),
    *("#882255", "#999933", "#44AA99", "#DDCC77", "#117733", "#AA4499", "#88CCEE", "#CC6677"),
)
#: Each kind's shades differ in lightness, which colour-blind readers see too.
_KIND_COLOURS = {
    GREEN: ("#1B7837", "#7FD34E", "#00401E", "#44AA99", "#D5EFA8"),
    DRY: ("#C8923A", "#6B3A0E", "#EBD3A0", "#A6611A"),
    WATER: ("#2166D0", "#8EC9F5", "#14246E"),
    BUILT: ("#B2182B", "#9A9A9A", "#762A83", "#3A3A3A", "#F4A0C0", "#D55E00"),
    SNOW: ("#CFEFF7", "#C2B5E0"),
}
#: Linear RGB as seen with each of the two common colour blindnesses, and without (Viénot 1999).
_VISION_MATRICES = (
    ((0.2928, 0.7072, 0), (0.2928, 0.7072, 0), (-0.0223, 0.0223, 1)),
    ((0.1124, 0.8876, 0), (0.1124, 0.8876, 0), (0.004, -0.004, 1)),
    ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
)
#: Two colours can be told apart on a map if their `distance` is this many levels of 255.
APART = 40
#: A class gives up its name's colour only if another class's is nearer than this.
LEAST_APART = 30
#: The wavelengths in nm that are shown as red, green and blue.
COMPOSITES = {
    "true colour": (640, 550, 470),
    "false colour": (840, 650, 550),
    "short-wave false colour": (2200, 840, 650),
}
#: Stops of the viridis and magma ramps, which colour-blind readers also see in order.
GUIDANCE_RAMP = ("#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725")
RESIDUAL_RAMP = ("#000004", "#51127C", "#B73779", "#FC8961", "#FCFDBF")
#: From a class's loss, through no change, to its gain. This is ColorBrewer's BrBG.
CHANGE_RAMP = ("#8C510A", "#D8B365", "#F5F5F5", "#5AB4AC", "#01665E")
#: The colours of unchanged and of changed ground.
CHANGED_COLOURS = ("#E8E8E8", "#B2182B")

#: Each unit, its size in m², and the total area from which it is used.
_UNITS = (("km²", 1e6, 1e7), ("ha", 1e4, 1e4), ("m²", 1.0, 0.0))
#: Explains the bounds on areas that no plots have corrected.
SUMMED_BOUNDS = "The bounds add up the pixels' 80% intervals, as if all erred the same way."


# Kinds


def is_named(name: str) -> bool:
    """Say whether a name is the user's, and not the number that unmixing gives an endmember."""
    return not re.fullmatch(r"endmember \d+", name)


def _suggested_by(name: str) -> tuple[str, str]:
    """Return the kind that a name suggests, and its colour. Any other name's is by its checksum.

    >>> [_suggested_by(name)[0] for name in ("Dry grass", "trees_2", "sealant")]
    ['dry vegetation or soil', 'green vegetation', 'unknown']
    """
    for kind, colours in _KIND_WORDS.items():
        for words, colour in colours.items():
            if re.search(rf"(?<![a-z])({words})(s|land)?(?![a-z])", name, re.IGNORECASE):
                return kind, colour
    return UNKNOWN, _PALETTE[zlib.crc32(name.casefold().encode(errors="replace")) % len(_PALETTE)]


def legend_label(name: str, kind: str) -> str:
    """Return a name, followed by the guessed kind if it is only an endmember's number."""
    return name if kind == UNKNOWN or is_named(name) else f"{name} ({kind})"


# Colours


def colours_in(names: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return the valid colours in the rows' attribute `colour`, by the row's name in lower case.

    >>> colours_in(["Roof", "tree"], [{"colour": "#ff0000"}, {"colour": "green"}])
    {'roof': '#FF0000'}
    """
    given = ((name.casefold(), str(row.get("colour")).upper()) for name, row in zip(names, rows))
    return {name: colour for name, colour in given if re.fullmatch("#[0-9A-F]{6}", colour)}


def to_rgb(colour: str) -> tuple[int, int, int]:
    """Return the red, green and blue levels of `#RRGGBB`."""
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16)


def _darker(colour: str, factor: float) -> str:
    return "#" + "".join(f"{round(level * factor):02X}" for level in to_rgb(colour))


def material_colour(index: int) -> str:
    """Return the palette's colour at this index. Beyond its end the palette repeats, darker."""
    cycle, place = divmod(index, len(_PALETTE))
    return _darker(_PALETTE[place], 0.7**cycle)


@cache
def _as_seen(colour: str) -> list[list[float]]:
    """Return a colour's RGB levels as seen with each kind of colour vision."""
    light = [(level / 255) ** 2.2 for level in to_rgb(colour)]
    mixes = (
        [sum(w * part for w, part in zip(row, light)) for row in matrix]
        for matrix in _VISION_MATRICES
    )
    return [[255 * max(level, 0) ** (1 / 2.2) for level in mix] for mix in mixes]


def distance(first: str, second: str) -> float:
    """Return the least RGB distance between two colours, over the kinds of colour vision."""
    return min(map(math.dist, _as_seen(first), _as_seen(second)))


def _shades(kind: str) -> list[str]:
    return [_darker(colour, factor) for factor in (1, 0.8, 0.6) for colour in _KIND_COLOURS[kind]]


def colours_once_named(
    names: Sequence[str], earlier_names: Sequence[str], colours: Sequence[str]
) -> list[str]:
    """Return the colour that each material keeps after a renaming, or "" if it is to get another.

    A new name takes its own colour, also from an endmember. One that the user chose always stays.

    >>> colours_once_named(["soil", "b", "road"], "abc", ["#9A9A9A", "#2166D0", "#123456"])
    ['', '#2166D0', '#123456']
    """
    of_words = (by_words.values() for by_words in _KIND_WORDS.values())
    automatic = set(chain(_PALETTE, *of_words, *map(_shades, _KIND_COLOURS)))
    claimed = [_suggested_by(name)[1] for name in names if is_named(name)]
    kept = []
    for name, earlier_name, colour in zip(names, earlier_names, colours):
        stays = name == earlier_name if is_named(name) else _is_distinct(colour, claimed)
        kept.append(colour if stays or colour not in automatic else "")
    return kept


def _is_distinct(colour: str, others: Iterable[str]) -> bool:
    return all(distance(colour, other) >= LEAST_APART for other in others)


def material_colours(
    names: Sequence[str], kinds: Sequence[str], earlier: Sequence[str] = ()
) -> list[str]:
    """Return a colour for each material: by its name, or for an endmember by its kind in `kinds`.

    A material keeps its `earlier` colour, if that is not empty and no other has taken it. A name
    gets the same colour in every result, unless that is too like one that is taken.
    """
    if not (any(map(is_named, names)) or set(kinds) - {UNKNOWN} or any(earlier)):
        return list(map(material_colour, range(len(names))))
    chosen = {n: colour for n, colour in enumerate(earlier) if colour and colour not in earlier[:n]}
    suggested = {n: _suggested_by(name) for n, name in enumerate(names) if is_named(name)}
    # Whatever the classes' order, "soil" chooses before "wet soil", and both before "class 2".
    named = sorted(suggested, key=lambda n: (suggested[n][0] == UNKNOWN, len(names[n]), names[n]))
    for number in named:
        if number not in chosen and _is_distinct(suggested[number][1], chosen.values()):
            chosen[number] = suggested[number][1]

    shades = {kind: _shades(kind) for kind in _KIND_COLOURS}
    families = [shades.get(suggested[n][0] if n in suggested else k) for n, k in enumerate(kinds)]
    spare = list(map(material_colour, range(len(names) + len(_PALETTE))))
    # Each colour's distance from the nearest one chosen so far, capped at APART.
    clearance = {
        colour: min([APART, *(distance(colour, taken) for taken in chosen.values())])
        for colour in chain(spare, *shades.values())
    }
    # Of endmembers, each kind's first chooses before any kind's second, and the unknown ones last.
    priority = [
        families[:n].count(family) if family else len(names) for n, family in enumerate(families)
    ]
    unnamed = sorted(set(range(len(names))) - set(named), key=lambda n: (priority[n], n))
    for number in [n for n in (*named, *unnamed) if n not in chosen]:
        unused = [colour for colour in families[number] or () if colour not in chosen.values()]
        chosen[number] = max(unused or spare, key=clearance.__getitem__)
        clearance = {
            colour: min(gap, distance(colour, chosen[number])) for colour, gap in clearance.items()
        }
    return [chosen[number] for number in range(len(names))]


# Areas


def area_unit(total: float) -> tuple[str, float]:
    """Return the unit that suits an area in m², and its size in m²."""
    return next((unit, size) for unit, size, least in _UNITS if total >= least)


def area_texts(square_metres: Sequence[float], total: float | None = None) -> tuple[list[str], str]:
    """Return areas in one unit and with the same decimals, and that unit.

    Both suit the `total`, which is their sum unless it is given. Unknown areas give empty texts.

    >>> area_texts([4_120_000, 51_300]), area_texts([90e6, 2.5e6])
    ((['412.0', '5.1'], 'ha'), (['90.00', '2.50'], 'km²'))
    """
    total = sum(square_metres) if total is None else total
    if not 0 < total < math.inf:
        return [""] * len(square_metres), ""
    unit, size = area_unit(total)
    decimals = max(3 - math.floor(math.log10(total / size)), 0)
    return [f"{area / size:,.{decimals}f}" for area in square_metres], unit
