"""Every option, defined once with its default, bounds and help, for all three front ends."""

from __future__ import annotations

import math
import numbers
import os
import re
from dataclasses import dataclass, field, fields
from typing import Any

from .limits import MAX_BANDS, MAX_ENDMEMBERS
from .notices import OptionError


@dataclass(frozen=True)
class Spec:
    """How a front end offers an option.

    `kind` is int, float, bool, text, choice, file, or path for what QGIS has as a raster layer.
    """

    kind: str
    label: str
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    #: True if it only switches a part of the method off, so that a dialog does not show it.
    for_experiments: bool = False


def option(default: Any, kind: str, label: str, text: str, **rest: Any) -> Any:
    """Return a dataclass field that carries its `Spec`."""
    return field(default=default, metadata={"spec": Spec(kind, label, text, **rest)})


def check_fields(settings: Any) -> None:
    """Check and normalise every option of a frozen dataclass."""
    for entry in fields(settings):
        value = getattr(settings, entry.name)
        if value is not None or entry.default is not None:
            object.__setattr__(
                settings, entry.name, check(entry.name, entry.metadata["spec"], value)
            )


def flag(name: str) -> str:
    """Return an option's name on the command line."""
    return "--" + name.replace("_", "-")


def check(name: str, spec: Spec, value: Any) -> Any:
    """Return the value as a plain Python one, or say what it should have been."""
    if spec.kind == "choice":
        valid, wanted = value in spec.choices, "one of " + ", ".join(spec.choices)
    elif spec.kind == "bool":
        valid, wanted = isinstance(value, bool), "True or False"
    elif spec.kind in ("text", "path", "file"):
        valid, wanted = isinstance(value, (str, os.PathLike)), "text"
        value = os.fspath(value) if valid else value
    else:
        whole = spec.kind == "int"
        valid = isinstance(value, numbers.Integral if whole else numbers.Real)
        wanted = "a whole number" if whole else "a number"
        if math.isfinite(spec.low):
            valid = valid and spec.low <= value <= spec.high
            wanted += f" from {spec.low:.10g} to {spec.high:.10g}"
        if valid:
            value = int(value) if whole else float(value)
    if not valid:
        raise OptionError(f"{spec.label} ({flag(name)}) is {value!r}. Give {wanted}.")
    return value


def parse_ranges(text: str | None, low: int, high: int, complaint: str) -> list[int]:
    """Return the whole numbers in a list such as `1-3,7`, or complain of a wrong item."""
    found: set[int] = set()
    for item in re.findall(r"[^,;\s]+", re.sub(r"\s*[-–]\s*", "-", text or "")):
        ends = re.fullmatch(r"([0-9]{1,10})(?:-([0-9]{1,10}))?", item)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (-1, -1)
        if not low <= first <= last <= min(high, first + 2**16):
            raise OptionError(f"{item!r} {complaint}")
        found.update(range(first, last + 1))
    return sorted(found)


METHODS = (
    "rrlbs",
    "rrlbs-paper",
    "vca",
    "nmf",
    "l1-nmf",
    "l12-nmf",
    "w-nmf",
    "edc-nmf",
    "gl-nmf",
    "dgs-nmf",
)
#: Those of `files/sensors.py`.
SENSOR_NAMES = (
    "sentinel-2",
    "landsat-4",
    "landsat-5",
    "landsat-7",
    "landsat-8",
    "landsat-9",
    "hls-l30",
    "hls-s30",
    "modis",
    "planetscope",
    "planetscope-classic",
)
MIN_ENDMEMBERS = 2


@dataclass(frozen=True)
class Options:
    """The settings of a run. None means: set from the data, or not used."""

    bad_bands: str | None = option(
        None,
        "text",
        "Bands to leave out",
        "Band numbers from 1, such as 1-3,108-112. Rarely needed: blank and flagged bands are "
        "left out anyway, and noisy ones count for little.",
    )
    nodata: float | None = option(
        None,
        "float",
        "No-data value",
        "A stored value that means no data, besides any that the file declares.",
    )
    mask: str | None = option(
        None,
        "path",
        "Mask",
        "Use only the pixels where this raster, on any grid, is not zero, or that lie in these "
        "polygons: GeoJSON, GeoPackage or shapefile.",
    )
    wavelengths: str | None = option(
        None,
        "file",
        "Wavelengths",
        "For a scene that lacks them: a text file with each band's centre on a line, a table of "
        "centres and widths (fwhm), or an ENVI header.",
    )
    sensor: str | None = option(
        None,
        "choice",
        "Sensor",
        "For a multispectral stack whose band names do not tell it. It gives the wavelengths. "
        "With none, band names are not interpreted.",
        choices=(*SENSOR_NAMES, "none"),
    )
    keep_flagged: bool = option(
        False,
        "bool",
        "Keep flagged pixels",
        "Also map the pixels that the product itself flags as cloud, cirrus or shadow.",
    )
    quality: str | None = option(
        None,
        "path",
        "Quality raster",
        "A raster, on any grid, whose listed values or bits mark the pixels to leave out.",
    )
    quality_values: str | None = option(
        None, "text", "Quality values to leave out", "Such as 3,8-10 for Sentinel-2's SCL."
    )
    quality_bits: str | None = option(
        None, "text", "Quality bits to leave out", "From 0, such as 1-4 for Landsat's QA_PIXEL."
    )
    sensor_grid: bool = option(
        False,
        "bool",
        "Keep the sensor's grid",
        "Map EMIT on its swath, and not on the map grid of its look-up table.",
    )
    band_axis: str | None = option(
        None,
        "choice",
        "Band axis of an HDF5, netCDF, MATLAB or NumPy array",
        "Where the bands are among the array's three axes. Needed only when a run asks for it.",
        choices=("first", "middle", "last"),
    )
    method: str = option(
        "rrlbs",
        "choice",
        "Method",
        "rrlbs is the one to use. The others are the paper's algorithm as printed and the "
        "methods that it is compared with.",
        choices=METHODS,
    )
    seed: int = option(
        0,
        "int",
        "Random seed",
        "The same seed gives the same result. Another seed shows how stable the result is.",
        low=0,
        high=2**31 - 1,
    )
    sparsity: float | None = option(
        None,
        "float",
        "Sparsity weight (lambda)",
        "Weight of the method's penalty, free of the scene's size and scale. Set from the scene "
        "if not given.",
        low=0,
        high=1e6,
    )
    sigma: float | None = option(
        None,
        "float",
        "Neighbour distance scale (sigma)",
        "Squared spectral distance, in the endmembers' units, at which neighbours count as "
        "unlike in the initial guidance. The scene's median if not given.",
        low=1e-30,
        high=1e30,
    )
    max_iterations: int = option(
        1000,
        "int",
        "Iteration limit",
        "Stop after this many iterations. With 0, the start is kept.",
        low=0,
        high=10**6,
    )
    tolerance: float = option(
        1e-4,
        "float",
        "Tolerance",
        "Stop once the objective changes by less than this share in an iteration.",
        low=0,
        high=1,
    )
    guidance_interval: int = option(
        10,
        "int",
        "Guidance interval",
        "Relearn the guidance after this many iterations.",
        low=1,
        high=1000,
    )
    starts: int = option(
        8, "int", "Starts", "Independent starts, of which rrlbs keeps the best.", low=1, high=64
    )
    init: str | None = option(
        None,
        "choice",
        "Initialisation",
        "Where the first endmembers come from. If not given, clusters for rrlbs and vca for the "
        "other methods.",
        choices=("clusters", "vca"),
    )
    loss_power: float = option(
        1.0,
        "float",
        "Loss power (p)",
        "The p of RRLbS's l2,p loss over bands. Below 1 it shrugs off bad bands more firmly; 2 "
        "is least squares.",
        low=0.1,
        high=2,
    )
    guidance_mode: str = option(
        "learned",
        "choice",
        "Guidance",
        "For experiments on RRLbS: relearn the guidance, keep the initial map, use 0.5 "
        "everywhere (an l1/2 penalty), or none (an l1 penalty).",
        choices=("learned", "initial", "constant", "none"),
        for_experiments=True,
    )
    trust_all_bands: bool = option(
        False,
        "bool",
        "Trust all bands",
        "For experiments: do not weight down noisy bands before the fit.",
        for_experiments=True,
    )
    no_refine: bool = option(
        False,
        "bool",
        "Skip the refinement",
        "For experiments: leave the penalty's bias in the endmembers of rrlbs.",
        for_experiments=True,
    )
    no_endmembers: bool = option(
        False,
        "bool",
        "Do without the scene's endmembers",
        "For experiments on cover: keep to the regression, even where the samples are mixed.",
        for_experiments=True,
    )
    brightness: str = option(
        "variable",
        "choice",
        "Brightness",
        "variable lets each pixel be lit differently, as under shade or on slopes. fixed is "
        "fully constrained least squares (FCLS).",
        choices=("variable", "fixed"),
    )
    intervals: bool = option(
        False,
        "bool",
        "Intervals",
        "Also give an 80% interval for each fraction, and bounds for the areas.",
    )
    no_adjustment: bool = option(
        False,
        "bool",
        "Keep each date's radiometry",
        "Do not bring later dates to the first one's light and haze. For dates that are "
        "normalised already, or where most of the ground changed.",
    )
    max_angle: float = option(
        0.1,
        "float",
        "Largest angle for a match",
        "A library spectrum further than this many radians from an endmember is no good match.",
        low=0,
        high=math.pi,
    )
    matches: int = option(
        5,
        "int",
        "Matches to list",
        "How many library spectra to list for each endmember.",
        low=1,
        high=10_000,
    )
    workers: int | None = option(
        None,
        "int",
        "Workers",
        "Blocks to work on at once. One for each core, up to 8, if not given.",
        low=1,
        high=1024,
    )
    block_pixels: int | None = option(
        None,
        "int",
        "Pixels in a block",
        "How much to read at once. It changes memory and speed, never the result.",
        low=1,
        high=10**7,
    )
    scheduler: str | None = option(
        None,
        "text",
        "Dask scheduler",
        "Address of a Dask scheduler whose workers can read the inputs. The blocks then run there.",
    )

    def __post_init__(self) -> None:
        check_fields(self)
        parse_band_list(self.bad_bands)
        values, bits = parse_flag_list(self.quality_values), parse_flag_list(self.quality_bits)
        if bool(self.quality) != bool(values or bits) or max(bits, default=0) > 63:
            raise OptionError(
                "A quality raster (--quality) goes with the values (--quality-values) or the bits "
                "from 0 to 63 (--quality-bits) that mark its bad pixels. Give both.",
                parameter="quality",
            )


@dataclass(frozen=True)
class Experiment:
    """What a comparison runs."""

    methods: str = option(
        ",".join(METHODS), "text", "Methods", "The methods to compare, separated by commas."
    )
    runs: int = option(8, "int", "Runs", "Seeds to run each method with.", low=1, high=1000)
    search: bool = option(
        False,
        "bool",
        "Search for lambda",
        "Give each compared method the lambda that scores best against the reference. The "
        "default method is never tuned.",
    )
    search_runs: int = option(
        2, "int", "Runs in the search", "Seeds to try each lambda with.", low=1, high=1000
    )
    both_starts: bool = option(
        False, "bool", "Both starts", "Run each compared method from our cluster start as well."
    )
    ablation: bool = option(
        False, "bool", "Ablation", "Also run the default method without each of its parts."
    )

    def __post_init__(self) -> None:
        if isinstance(self.methods, (list, tuple)):
            object.__setattr__(self, "methods", ",".join(self.methods))
        check_fields(self)
        for name in self.method_names or [""]:
            check("methods", SPECS["method"], name)

    @property
    def method_names(self) -> list[str]:
        """The methods, each once."""
        return list(dict.fromkeys(self.methods.replace(",", " ").split()))


SPECS: dict[str, Spec] = {entry.name: entry.metadata["spec"] for entry in fields(Options)}
EXPERIMENT_SPECS: dict[str, Spec] = {e.name: e.metadata["spec"] for e in fields(Experiment)}

READING_OPTIONS = (
    "bad_bands",
    "nodata",
    "mask",
    "wavelengths",
    "sensor",
    "keep_flagged",
    "quality",
    "quality_values",
    "quality_bits",
    "sensor_grid",
    "band_axis",
)
_RUNNING = ("workers", "block_pixels", "scheduler")
_FITTING = (
    *("method", "seed", "sparsity", "sigma", "max_iterations", "tolerance", "guidance_interval"),
    *("starts", "init", "loss_power", "guidance_mode", "trust_all_bands", "no_refine"),
)
#: The options that each job takes.
JOB_OPTIONS = {
    "unmix": (*READING_OPTIONS, *_FITTING, "intervals", "max_angle", *_RUNNING),
    "abundance": (
        "brightness",
        *READING_OPTIONS,
        "seed",
        "sigma",
        "loss_power",
        "intervals",
        *_RUNNING,
    ),
    "cover": (
        *READING_OPTIONS,
        "seed",
        "sigma",
        "guidance_mode",
        "trust_all_bands",
        "no_endmembers",
        *_RUNNING,
    ),
    "apply": (*READING_OPTIONS, *_RUNNING),
    "change": ("no_adjustment", *READING_OPTIONS, *_RUNNING),
    "count": (*READING_OPTIONS, "seed", *_RUNNING),
    "picture": READING_OPTIONS,
    "identify": ("max_angle", "matches"),
    "compare": (*READING_OPTIONS, "seed", "max_iterations", "tolerance", "workers"),
}


ENDMEMBER_COUNT = Spec(
    "int",
    "Number of materials",
    "How many materials (endmembers) to find.",
    low=MIN_ENDMEMBERS,
    high=MAX_ENDMEMBERS,
)


CLASS_FIELD = Spec(
    "text",
    "Class field",
    "The attribute of the samples or the library that holds the class. If the two differ, give "
    "both with a comma. Leave it out to have the attributes listed. With no samples or library: "
    "which of green vegetation, dry vegetation, bare ground, built, water and snow to map.",
)


PLOTS = Spec(
    "file",
    "Plots",
    "Points, polygons or a table with coordinates, each with its cover of every class in a field "
    "named for it, as fractions or percent. They correct the map and its areas.",
)


PLOT_COUNT = Spec(
    "int",
    "Number of plots",
    "How many plots to draw. Fifty give each area to within about five percentage points.",
    low=1,
    high=100_000,
)
DEFAULT_PLOT_COUNT = 50


REFERENCE_CLASSES = Spec(
    "text",
    "Class field or names",
    "For polygons or points of one class each: the field that holds it. For a raster that does "
    "not name its classes: its codes, as 1=tree,2=grass, or its bands, as tree,grass. Plots "
    "need none.",
)


NEW_NAMES = Spec(
    "text",
    "Names",
    "A name for each material in the bands' order, such as roof,tree,roof,water. Those of one name "
    "are added up. Put a name that has a comma in double quotes.",
)


def parse_endmember_count(value: Any) -> int | None:
    """Return the number of endmembers, or None for `auto`."""
    if value is None or (isinstance(value, str) and value.strip().lower() == "auto"):
        return None
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[0-9]{1,9}\s*", value):
        value = int(value)
    try:
        return int(check("endmembers", ENDMEMBER_COUNT, value))
    except OptionError as error:
        raise OptionError(f"{error} Or ask for auto.") from None


def parse_band_list(text: str | None) -> list[int]:
    """Return the band numbers in a list such as `1-3,108-112`.

    >>> parse_band_list("1-3, 7")
    [1, 2, 3, 7]
    """
    advice = (
        "in the bands to leave out (--bad-bands) is not a band or a rising range of bands. Write "
        "them like 1-3,108-112, counting from 1."
    )
    return parse_ranges(text, 1, MAX_BANDS, advice)


def parse_flag_list(text: str | None) -> tuple[int, ...]:
    """Return the quality values or bits in a list such as `3,8-10`."""
    advice = "is not a quality value or bit, or a rising range of them. Write them like 3,8-10."
    return tuple(parse_ranges(text, 0, 2**32, advice))
