"""Every file of a result, declared once for the writer, the reader and the front ends.

To add a raster, declare it in `RASTERS`, and list it in the `rasters` of the models that give it.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from .legend import CHANGE_RAMP, CHANGED_COLOURS, GUIDANCE_RAMP, RESIDUAL_RAMP


@dataclass(frozen=True)
class Style:
    """How a raster is drawn."""

    #: `fractions` shows a material's band in its colour, and `materials` is a class map of them.
    #: `ramp` and `classes` have colours of their own.
    kind: Literal["fractions", "materials", "ramp", "classes", "rgb"]
    colours: tuple[str, ...] = ()
    #: One for each colour. A `{}` stands for the colour's value.
    labels: tuple[str, ...] = ()
    #: The values at the ends of a ramp. None is for errors, whose range is taken from the raster.
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Output:
    """One of a result's files."""

    #: Its name in a result folder.
    file: str
    label: str
    help: str
    #: The Processing parameter that saves a copy of it elsewhere, if there is one.
    parameter: str = ""


@dataclass(frozen=True)
class Raster(Output):
    """A map. Each input has its own."""

    #: From `mapping.Estimates` to (bands, rows, columns). None if a job adds it to the stream.
    compute: Callable[[Any], Any] | None = None
    style: Style = Style("fractions")
    #: The names of its bands, or None for a band for each material.
    bands: tuple[str, ...] | None = None
    dtype: str = "float32"
    #: For bytes. Decimal numbers have NaN.
    nodata: int = 0
    tags: dict[str, str] = field(default_factory=dict)
    #: Whether each band is stretched as a guidance map, once its range over the scene is known.
    is_rescaled: bool = False


def dominant_material(abundance: Any) -> Any:
    """Return the number from 1 of each pixel's main material, and 0 for no-data."""
    is_valid = abundance[:1] >= 0  # NaN compares as false
    return ((abundance.argmax(axis=0) + 1) * is_valid).astype("uint8")


RASTERS = {
    "abundance": Raster(
        "abundance.tif",
        "Abundance",
        "A band for each material: its share of each pixel's area, from 0 to 1.",
        parameter="ABUNDANCE",
        compute=lambda pixels: pixels.shares[0],
        tags={"fractions": "area"},
    ),
    "lower": Raster(
        "lower.tif",
        "Lower bounds",
        "The low end of each fraction's 80% interval, with the bands of the abundance.",
        parameter="LOWER",
        compute=lambda pixels: pixels.shares[1],
        tags={"interval": "80%"},
    ),
    "upper": Raster(
        "upper.tif",
        "Upper bounds",
        "The high end of each fraction's 80% interval, with the bands of the abundance.",
        parameter="UPPER",
        compute=lambda pixels: pixels.shares[2],
        tags={"interval": "80%"},
    ),
    "guidance": Raster(
        "guidance.tif",
        "Guidance (purity)",
        "How pure each pixel is, from 0 (mixed) to 0.5. Band 2 is the first guess at it.",
        parameter="GUIDANCE",
        compute=lambda pixels: pixels.guidance,
        style=Style(
            "ramp", GUIDANCE_RAMP, ("0 mixed", "0.125", "0.25", "0.375", "0.5 pure"), (0, 0.5)
        ),
        bands=("learned guidance", "initial guidance"),
        is_rescaled=True,
    ),
    "residual": Raster(
        "residual.tif",
        "Residual",
        "Each pixel's RMS error. It shows where the materials explain the scene poorly.",
        parameter="RESIDUAL",
        compute=lambda pixels: pixels.residual,
        style=Style("ramp", RESIDUAL_RAMP, ("0 fits well", "{}", "{}", "{}", "{} fits poorly")),
        bands=("RMS residual",),
    ),
    "dominant": Raster(
        "dominant.tif",
        "Dominant material",
        "A class map of each pixel's main material.",
        parameter="DOMINANT",
        compute=lambda pixels: dominant_material(pixels.shares[0]),
        style=Style("materials"),
        bands=("dominant material",),
        dtype="uint8",
    ),
    "picture": Raster(
        "picture.tif",
        "Picture",
        "The scene in true or false colour.",
        compute=lambda pixels: pixels.model.picture(pixels.rgb),
        style=Style("rgb"),
        bands=("red", "green", "blue"),
        dtype="uint8",
    ),
    "change": Raster(
        "change.tif",
        "Change",
        "For each later date of change: each fraction's difference from the first date.",
        style=Style(
            "ramp",
            CHANGE_RAMP,
            ("−1 whole pixel lost", "−0.5", "0 no change", "+0.5", "+1 whole pixel gained"),
            (-1, 1),
        ),
        tags={"fractions": "difference from the first date"},
    ),
    "changed": Raster(
        "changed.tif",
        "Changed ground",
        "For each later date of change: 1 where the ground changed, and 0 where it did not.",
        style=Style("classes", CHANGED_COLOURS, ("unchanged", "changed")),
        bands=("changed",),
        dtype="uint8",
        nodata=255,
    ),
}
#: The files that the inputs share. `run.json` is written last, so it appears only with the rest.
TABLES = {
    "endmembers": Output(
        "endmembers.csv", "Endmember spectra", "A column for each material.", "ENDMEMBERS"
    ),
    "library": Output(
        "endmembers.sli",
        "Endmembers as an ENVI library",
        "The same spectra, for ENVI and the EnMAP-Box.",
        "ENDMEMBER_LIBRARY",
    ),
    "bands": Output(
        "bands.csv", "Band table", "Each band's weight, or why it was left out.", "BANDS"
    ),
    "areas": Output(
        "areas.csv", "Areas", "Each material's cover in pixels, m² and percent.", "AREAS"
    ),
    "changes": Output(
        "changes.csv", "Gains and losses", "For change: what each class gained and lost, by date."
    ),
    "transitions": Output(
        "transitions.csv",
        "What became what",
        "For change: the ground that went from each class to each other.",
    ),
    "report": Output(
        "report.html", "Report", "One page with the maps, spectra, areas and warnings.", "REPORT"
    ),
    "model": Output("model.json", "Model", "What apply and change map other scenes with."),
    "run": Output("run.json", "Run record", "The options, warnings and timings.", "RUN"),
}
OUTPUTS: dict[str, Output] = {**RASTERS, **TABLES}
#: File names by key. Each of several inputs has a table of its own areas too.
SCENE_FILES = {key: OUTPUTS[key].file for key in (*RASTERS, "areas")}
SHARED_FILES = {key: table.file for key, table in TABLES.items()}
#: The mosaic of each raster, for adjacent tiles.
MOSAIC_FILES = {key: raster.file.replace(".tif", ".vrt") for key, raster in RASTERS.items()}
#: The name of a VRT of one class's band, such as `abundance.tree-1a2b3c4d.vrt`.
CLASS_FILE = re.compile(r"(abundance|change)\.\w*-[0-9a-f]{8}\.vrt")
#: The two ends of the intervals, and all the rasters that hold shares of the materials.
BOUNDS = ("lower", "upper")
SHARES = ("abundance", *BOUNDS)
#: What only `change` writes. Its first date has none of the rasters.
CHANGE_MAPS = ("change", "changed")
CHANGE_OUTPUTS = (*CHANGE_MAPS, "changes", "transitions")
#: The rasters that are read back. The class map can always be derived from the abundance.
MAPS = tuple(key for key in RASTERS if key != "dominant")
#: What `apply` leaves in the folder of each of several scenes, once that is whole.
SCENE_RECORD = "scene.json"
#: Where a check against the ground goes within a result's folder, since both have `areas.csv`.
EVALUATION_FOLDER = "evaluation"


def outputs_of(has_intervals: bool) -> list[str]:
    """Return the keys of the outputs that a mapping job gives, other than those of `change`."""
    lacking = CHANGE_OUTPUTS if has_intervals else (*BOUNDS, *CHANGE_OUTPUTS)
    return [key for key in OUTPUTS if key not in lacking]
