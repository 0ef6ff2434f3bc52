"""Every option, defined once with its default, bounds and help, for all three front ends."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .job import Argument, Kind
from .limits import MAX_BANDS
from .notices import OptionError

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
#: The keys of `SENSORS` in `io/multispectral.py`.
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
#: The options of every job that works through a scene's blocks.
RUNNING_OPTIONS = ("workers", "block_pixels", "scheduler")
#: The options of every job that reads scenes.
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


def option(default: Any, kind: Kind, label: str, text: str, **rest: Any) -> Any:
    """Return a dataclass field that carries its declaration. `_declared` adds the name."""
    argument = Argument("", kind, label, text, default=default, **{"advanced": True, **rest})
    return field(default=default, metadata={"argument": argument})


def _declared(settings: Any) -> dict[str, Argument]:
    return {f.name: replace(f.metadata["argument"], name=f.name) for f in fields(settings)}


def check_fields(settings: Any) -> None:
    """Check and normalise every option of a frozen dataclass."""
    declared = OPTIONS if isinstance(settings, Options) else EXPERIMENT_OPTIONS
    for name, argument in declared.items():
        value = getattr(settings, name)
        if value is not None or argument.default is not None:
            object.__setattr__(settings, name, argument.check(value))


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
        "raster",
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
        "raster",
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
        in_dialog=False,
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
        aliases=("--lambda",),
        in_dialog=False,
    )
    sigma: float | None = option(
        None,
        "float",
        "Neighbour distance scale (sigma)",
        "Squared spectral distance, in the endmembers' units, at which neighbours count as "
        "unlike in the initial guidance. The scene's median if not given.",
        low=1e-30,
        high=1e30,
        in_dialog=False,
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
        in_dialog=False,
    )
    guidance_interval: int = option(
        10,
        "int",
        "Guidance interval",
        "Relearn the guidance after this many iterations.",
        low=1,
        high=1000,
        in_dialog=False,
    )
    starts: int = option(
        8,
        "int",
        "Starts",
        "Independent starts, of which rrlbs keeps the best.",
        low=1,
        high=64,
        in_dialog=False,
    )
    init: str | None = option(
        None,
        "choice",
        "Initialisation",
        "Where the first endmembers come from. If not given, clusters for rrlbs and vca for the "
        "other methods.",
        choices=("clusters", "vca"),
        in_dialog=False,
    )
    loss_power: float = option(
        1.0,
        "float",
        "Loss power (p)",
        "The p of RRLbS's l2,p loss over bands. Below 1 it shrugs off bad bands more firmly; 2 "
        "is least squares.",
        low=0.1,
        high=2,
        in_dialog=False,
    )
    guidance_mode: str = option(
        "learned",
        "choice",
        "Guidance",
        "For experiments on RRLbS: relearn the guidance, keep the initial map, use 0.5 "
        "everywhere (an l1/2 penalty), or none (an l1 penalty).",
        choices=("learned", "initial", "constant", "none"),
        hidden=True,
    )
    trust_all_bands: bool = option(
        False,
        "bool",
        "Trust all bands",
        "For experiments: do not weight down noisy bands before the fit.",
        hidden=True,
    )
    no_refine: bool = option(
        False,
        "bool",
        "Skip the refinement",
        "For experiments: leave the penalty's bias in the endmembers of rrlbs.",
        hidden=True,
    )
    no_endmembers: bool = option(
        False,
        "bool",
        "Do without the scene's endmembers",
        "For experiments on cover: keep to the regression, even where the samples are mixed.",
        hidden=True,
    )
    brightness: str = option(
        "variable",
        "choice",
        "Brightness",
        "variable lets each pixel be lit differently, as under shade or on slopes. fixed is "
        "fully constrained least squares (FCLS).",
        choices=("variable", "fixed"),
        advanced=False,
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
        "Threads to work on. One for each core, up to 8, if not given.",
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
        False,
        "bool",
        "Ablation",
        "Also run the default method without each of its parts. With both starts, also run the "
        "compared methods without the screening of noisy bands.",
    )

    def __post_init__(self) -> None:
        if isinstance(self.methods, (list, tuple)):
            object.__setattr__(self, "methods", ",".join(self.methods))
        check_fields(self)
        for name in self.method_names or [""]:
            replace(OPTIONS["method"], name="methods").check(name)

    @property
    def method_names(self) -> list[str]:
        """The methods, each once."""
        return list(dict.fromkeys(self.methods.replace(",", " ").split()))


OPTIONS, EXPERIMENT_OPTIONS = _declared(Options), _declared(Experiment)
