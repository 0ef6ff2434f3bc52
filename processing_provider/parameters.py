"""Processing parameters for the core's arguments, and their values in one run."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsProcessingUtils,
    QgsProperty,
)

from ..core.job import SCENE_KINDS, Argument, Job, Kind
from ..core.notices import Notice, OptionError
from ..core.options import OPTIONS
from ..core.outputs import OUTPUTS, RASTERS

_ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
_HIDDEN = QgsProcessingParameterDefinition.Flag.FlagHidden
#: Not those of a command that installs a package, which must stay fit to copy.
_FLAG = re.compile(r"(?<=[ (])--(?!user |break-system|no-deps|command=)([a-z][a-z-]*)")
_LIBRARIES = (
    "Spectral libraries (*.csv *.sli *.esl *.txt *.tsv *.hdr *.xlsx *.gpkg *.geojson *.asd "
    "*.sig *.sed);;All files (*.*)"
)


_PRODUCTS = (
    "All files (*.*);;Products (*.zip *.tar *.gz *.tgz *.xml *.XML *.txt *.nc *.h5 *.he5);;"
    "MATLAB and NumPy files (*.mat *.npy *.npz)"
)
_GROUND_FILES = (
    "All files (*.*);;KML (*.kml *.kmz);;ENVI regions (*.xml *.txt);;"
    "Tables (*.csv *.tsv *.txt *.xlsx);;Rasters (*.tif *.tiff *.img *.hdr *.vrt)"
)
_FILE_FILTERS = {
    ".csv": "CSV files (*.csv)",
    ".html": "HTML files (*.html)",
    ".sli": "ENVI spectral library (*.sli)",
    ".json": "JSON files (*.json)",
}
#: The parameter that saves a copy of each of a result's files, by the file's key.
COPIES = {key: output.parameter for key, output in OUTPUTS.items() if output.parameter}


def described(parameter: Any, text: str, advanced: bool = False) -> Any:
    """Give a parameter its help."""
    parameter.setHelp(text)
    if advanced:
        parameter.setFlags(parameter.flags() | _ADVANCED)
    return parameter


def is_advanced(parameter: Any) -> bool:
    """Say whether a parameter is under Advanced."""
    return bool(parameter.flags() & _ADVANCED)


def is_hidden(parameter: Any) -> bool:
    """Say whether a parameter is only for scripts."""
    return bool(parameter.flags() & _HIDDEN)


class _Scene(QgsProcessingParameterRasterLayer):
    """Lets any file through to the core, which opens more than QGIS does, and says why not."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return bool(isinstance(value, str) and value) or super().checkValueIsAcceptable(
            value, context
        )

    def clone(self) -> _Scene:
        return described(_Scene(self.name(), self.description(), optional=True), self.help())


class _Scenes(QgsProcessingParameterMultipleLayers):
    """The same for a list of scenes."""

    def __init__(self, name: str, label: str) -> None:
        super().__init__(name, label, QgsProcessing.SourceType.TypeRaster, optional=True)

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        items = value if isinstance(value, list) else [value]
        others = [item for item in items if not (isinstance(item, str) and os.path.exists(item))]
        return not others or super().checkValueIsAcceptable(
            others if others != items else value, context
        )

    def clone(self) -> _Scenes:
        return described(_Scenes(self.name(), self.description()), self.help(), is_advanced(self))


def _number(name: str, argument: Argument) -> Any:
    types = QgsProcessingParameterNumber.Type
    kind = types.Double if argument.kind == "float" else types.Integer
    parameter = QgsProcessingParameterNumber(name, argument.label, kind, argument.default, True)
    if math.isfinite(argument.low):
        parameter.setMinimum(argument.low)
        parameter.setMaximum(argument.high)
    return parameter


def _single(argument: Argument) -> Any:
    """Return the parameter for an argument of a kind that needs only one.

    A new argument must be optional, or saved models become invalid.
    """
    (name,), label, kind = argument.parameters, argument.label, argument.kind
    default, optional, choices = argument.default, not argument.required, list(argument.choices)
    is_made = argument.required or bool(default)
    if kind in ("int", "float", "count"):
        parameter = _number(name, argument)
    elif kind == "bool":
        parameter = QgsProcessingParameterBoolean(name, label, default, True)
    elif kind == "text":
        parameter = QgsProcessingParameterString(name, label, optional=optional)
    elif kind == "choice":
        by_text = not isinstance(default, int)
        parameter = QgsProcessingParameterEnum(name, label, choices, False, default, True, by_text)
    elif kind == "choices":
        parameter = QgsProcessingParameterEnum(name, label, choices, True, None, True)
    elif kind == "raster":
        parameter = QgsProcessingParameterRasterLayer(name, label, optional=optional)
    elif kind == "features":
        types = [QgsProcessing.SourceType.TypeVector]  # a table with coordinates will do
        parameter = QgsProcessingParameterFeatureSource(name, label, types, optional=optional)
    elif kind == "folder":
        folder = QgsProcessingParameterFile.Behavior.Folder
        parameter = QgsProcessingParameterFile(name, label, folder, optional=optional)
    elif kind == "raster output":
        parameter = QgsProcessingParameterRasterDestination(name, label, None, optional, is_made)
    elif kind == "vector output":
        polygons = QgsProcessing.SourceType.TypeVectorPolygon
        parameter = QgsProcessingParameterVectorDestination(name, label, polygons, None, optional)
    elif kind in ("table output", "page output"):
        files = _FILE_FILTERS[".csv" if kind == "table output" else ".html"]
        parameter = QgsProcessingParameterFileDestination(
            name, label, files, None, optional, is_made
        )
    else:
        files = {"spectra": _LIBRARIES, "ground": _GROUND_FILES}.get(kind, "")
        parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=files)
    if argument.hidden:
        parameter.setFlags(parameter.flags() | _HIDDEN)
    return described(parameter, argument.help, argument.advanced)


def _scene_parameters(argument: Argument) -> Iterator[Any]:
    """Yield the ways to give scenes: as layers, as a product, or as a folder of tiles."""
    yield described(_Scene("INPUT", argument.label, optional=True), argument.help)
    yield described(
        QgsProcessingParameterFile(
            "PRODUCT", "Or a product as delivered", optional=True, fileFilter=_PRODUCTS
        ),
        "The archive, metadata file, netCDF or HDF5 file of EnMAP, DESIS, PRISMA, EMIT, Tanager, "
        "NEON, PACE, Landsat, HLS or Sentinel-2, or a cube in a MATLAB or NumPy file. It is used "
        "in place of the layer above.",
    )
    if argument.kind == "dates":
        yield described(
            _Scenes("MORE_INPUTS", "Later dates"), "Tick them, and drag them into order."
        )
    elif argument.kind == "scenes":
        tiles = "All its rasters are mapped together, in place of the layer above."
        yield _single(Argument("tiles", "folder", "Or a folder of tiles", tiles))
        further = "Tiles or dates with the same bands, which share the endmembers."
        yield described(_Scenes("MORE_INPUTS", "Further scenes"), further, True)
    yield described(
        QgsProcessingParameterExtent("EXTENT", "Extent", optional=True),
        "Use only this extent, in any CRS. The rest becomes no-data.",
        True,
    )
    polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
    yield described(
        QgsProcessingParameterFeatureSource(
            "MASK_POLYGONS", "Mask polygons", polygons, optional=True
        ),
        "Use only pixels whose centre is in these polygons, in any CRS.",
        True,
    )


def _result_parameters(argument: Argument) -> Iterator[Any]:
    """Yield the result folder, and the outputs that save a copy of one of its files."""
    no_report = "Do not write the report, which takes about a second."
    yield _single(Argument("no_report", "bool", "Skip the report", no_report, False, advanced=True))
    yield described(
        QgsProcessingParameterFolderDestination("FOLDER", argument.label, None, True, True),
        f"{argument.help} A temporary result can be saved later from the RRLbS panel.",
    )
    for key, name in COPIES.items():
        output = OUTPUTS[key]
        if key in RASTERS:
            # A model's dialog skips an output, and so does not load it, if the step's dialog does.
            is_made = key == "abundance"
            copy = QgsProcessingParameterRasterDestination(name, output.label, None, True, is_made)
        else:
            files = _FILE_FILTERS[Path(output.file).suffix]
            copy = QgsProcessingParameterFileDestination(
                name, output.label, files, None, True, False
            )
        yield described(copy, output.help, advanced=True)


def alternatives(argument: Argument) -> list[Argument]:
    """Return the plain arguments by which a dialog takes one."""
    names = argument.parameters
    first = replace(argument, required=False, parameter=names[0])

    def second(kind: Kind, label: str, text: str, advanced: bool = False) -> Argument:
        return Argument(argument.name, kind, label, text, parameter=names[1], advanced=advanced)

    if argument.kind == "library":
        folder = "A folder of USGS, ECOSTRESS or field spectra, to use in place of a single file."
        return [
            replace(first, kind="spectra"),
            second("folder", "Spectral library folder", folder, True),
        ]
    if argument.kind == "labels":
        file = (
            "In place of the layer: a KML or KMZ with all its folders, ENVI regions, a table, or "
            "a raster of classes or fractions."
        )
        return [
            replace(first, kind="features"),
            second("ground", f"Or {argument.name} in a file", file),
        ]
    if argument.kind in ("result", "model"):
        layer = replace(first, kind="raster", help=f"{argument.help} Any of its layers will do.")
        return [layer, second("folder", "Or a result folder", "In place of the layer.")]
    if argument.name == "mask":  # polygons have a parameter of their own here
        text = "Use only the pixels where this raster, on any grid, is not zero."
        return [replace(argument, label="Mask raster", help=text)]
    return [argument]


def definitions(job: Job) -> Iterator[Any]:
    """Yield a job's parameters: its inputs, its options, and then its outputs."""
    arguments = [*job.arguments_in("qgis"), *(OPTIONS[name] for name in job.options)]
    for argument in sorted(arguments, key=lambda argument: argument.is_output):
        if argument.kind in SCENE_KINDS:
            yield from _scene_parameters(argument)
        elif argument.kind == "destinations":
            yield from _result_parameters(argument)
        else:
            yield from map(_single, alternatives(argument))


def with_labels(notice: Notice, algorithm: Any) -> str:
    """Return a notice's text with the dialog's labels in place of the command's flags."""
    declared = {argument.name: argument for argument in algorithm.job.arguments_in("qgis")}
    at_fault = declared.get(notice.parameter)

    def label(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        argument = at_fault if at_fault and flag[0] in at_fault.aliases else declared.get(name)
        parameter = algorithm.parameterDefinition(
            argument.parameters[0] if argument else name.upper()
        )
        if parameter is None:
            return f"“{OPTIONS[name].label if name in OPTIONS else name.capitalize()}”"
        if is_hidden(parameter):
            return f"{parameter.name()} in a script"
        if name in OPTIONS and not OPTIONS[name].in_dialog:
            return f"{parameter.name()} in a script or a model"
        place = " under Advanced Parameters" if is_advanced(parameter) else ""
        return f"“{parameter.description()}”{place}"

    return _FLAG.sub(label, notice.text)


def is_temporary(path: Path) -> bool:
    """Say whether QGIS removes a file on closing."""
    return path.is_relative_to(QgsProcessingUtils.tempFolder())


def file_of(layer: Any, given: Any) -> str:
    """Return the name under which GDAL opens a layer."""
    if layer is None:
        return str(given)
    if layer.providerType() != "gdal":
        from ..core.io.gdal import web_refusal

        raise web_refusal(layer.name())
    source = layer.source()
    return source if os.path.exists(source) else source.split("|")[0]


@dataclass
class Values:
    """The parameters of one run."""

    algorithm: Any
    given: dict[str, Any]
    context: Any

    def get(self, kind: str, name: str, *more: Any) -> Any:
        """Call the algorithm's `parameterAs<kind>`."""
        read = getattr(self.algorithm, f"parameterAs{kind}")
        return read(self.given, name, self.context, *more)

    def raw(self, name: str) -> Any:
        """Return a value as it was given, or None if it is not set."""
        value = self.given.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return None if value is None or value == "" or str(value) == "NULL" else value

    def number(self, name: str) -> float | None:
        """Return a number. Unlike QGIS, this does not swap a mistyped one for the default."""
        value = self.raw(name)
        try:
            parsed = None if value is None else float(value)
        except (TypeError, ValueError):
            label = self.algorithm.parameterDefinition(name).description()
            raise OptionError(f"{label} is {value!r}. Give a number.") from None
        return int(parsed) if parsed is not None and parsed.is_integer() else parsed

    def flag(self, name: str) -> bool:
        """Return a boolean. To QGIS any text but "false" and "0" is true, even "no"."""
        return str(self.raw(name)).lower() not in ("none", "false", "0", "no", "off")

    def path(self, name: str) -> Path | None:
        """Return an input file or folder."""
        return None if self.raw(name) is None else Path(self.get("File", name))

    def output(self, name: str) -> Path | None:
        """Return where an output is wanted. Ask once: each call makes a new temporary name."""
        kind = self.algorithm.parameterDefinition(name).type()
        is_layer = kind in ("rasterDestination", "vectorDestination")
        path = self.get("OutputLayer" if is_layer else "FileOutput", name)
        return Path(os.path.abspath(path)) if path else None

    def outputs(self, names: dict[str, str]) -> dict[str, Path]:
        """Return the wanted outputs, by the core's key for each parameter."""
        paths = {key: self.output(name) for key, name in names.items()}
        return {key: path for key, path in paths.items() if path}

    @property
    def in_model(self) -> bool:
        """Whether the algorithm is a step of a Processing model."""
        return bool(self.context.expressionContext().hasVariable("model_name"))
