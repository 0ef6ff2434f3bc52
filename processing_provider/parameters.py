"""Processing parameters for the core's arguments, and their values in one run."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProperty,
)

from ..core.notices import Notice, OptionError
from ..core.options import JOB_OPTIONS, SPECS, Options, Spec

_ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
_PARAMETER_OF_FLAG = {"endmembers": "ENDMEMBER_COUNT"}
#: Not those of a command that installs a package, which must stay fit to copy.
_FLAG = re.compile(r"(?<=[ (])--(?!user |break-system|no-deps|command=)([a-z][a-z-]*)")
CSV, HTML = "CSV files (*.csv)", "HTML files (*.html)"
_LIBRARIES = (
    "Spectral libraries (*.csv *.sli *.esl *.txt *.tsv *.hdr *.xlsx *.gpkg *.geojson *.asd "
    "*.sig *.sed);;All files (*.*)"
)


def described(parameter: Any, text: str, advanced: bool = False) -> Any:
    """Give a parameter its help."""
    parameter.setHelp(text)
    if advanced:
        parameter.setFlags(parameter.flags() | _ADVANCED)
    return parameter


def is_advanced(parameter: Any) -> bool:
    """Say whether a parameter is under Advanced."""
    return bool(parameter.flags() & _ADVANCED)


def number(name: str, spec: Spec, default: float | None) -> Any:
    """Return an optional numeric parameter."""
    types = QgsProcessingParameterNumber.Type
    kind = types.Integer if spec.kind == "int" else types.Double
    parameter = QgsProcessingParameterNumber(name, spec.label, kind, default, True)
    if math.isfinite(spec.low):
        parameter.setMinimum(spec.low)
        parameter.setMaximum(spec.high)
    return parameter


def option(name: str, advanced: bool = True) -> Any:
    """Return the parameter for one of `Options`. Its name is the option's, in capitals.

    All are optional, so that a saved model stays valid when an option is added.
    """
    spec, default, key = SPECS[name], getattr(Options, name), name.upper()
    if spec.kind == "choice":
        parameter = QgsProcessingParameterEnum(
            key, spec.label, list(spec.choices), False, default, True, True
        )
    elif spec.kind == "bool":
        parameter = QgsProcessingParameterBoolean(key, spec.label, default, True)
    elif spec.kind == "text":
        parameter = QgsProcessingParameterString(key, spec.label, optional=True)
    elif spec.kind == "file":
        parameter = QgsProcessingParameterFile(key, spec.label, optional=True)
    elif name == "mask":  # polygons have a parameter of their own here
        text = "Use only the pixels where this raster, on any grid, is not zero."
        layer = QgsProcessingParameterRasterLayer(key, "Mask raster", optional=True)
        return described(layer, text, advanced)
    elif spec.kind == "path":
        parameter = QgsProcessingParameterRasterLayer(key, spec.label, optional=True)
    else:
        parameter = number(key, spec, default)
    if spec.for_experiments:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagHidden)
    return described(parameter, spec.help, advanced)


def options(job: str, main: tuple[str, ...] = ()) -> Iterator[Any]:
    """Yield a job's options. All but the `main` ones go under Advanced."""
    return (option(name, name not in main) for name in JOB_OPTIONS[job])


def table_input(name: str, label: str, text: str, optional: bool = False) -> Any:
    """Return a parameter for a library or a table of endmembers."""
    parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=_LIBRARIES)
    return described(parameter, text)


def folder_input(name: str, label: str, text: str, optional: bool, advanced: bool = False) -> Any:
    """Return a parameter for a folder."""
    behavior = QgsProcessingParameterFile.Behavior.Folder
    parameter = QgsProcessingParameterFile(name, label, behavior, optional=optional)
    return described(parameter, text, advanced)


def library_inputs(purpose: str) -> list[Any]:
    """Return the parameters for a library: a file, or else a folder."""
    kinds = "A table, a spectral library, or the endmembers of an earlier run."
    folder = "A folder of USGS, ECOSTRESS or field spectra, to use in place of a single file."
    return [
        table_input("LIBRARY", "Spectral library", f"{purpose} {kinds}", optional=True),
        folder_input("LIBRARY_FOLDER", "Spectral library folder", folder, True, advanced=True),
    ]


def raster_output(
    name: str, label: str, text: str, optional: bool = True, made: bool = True
) -> Any:
    """Return a raster destination. `made` says whether the dialog asks for it at first."""
    return described(
        QgsProcessingParameterRasterDestination(name, label, None, optional, made), text
    )


def file_output(name: str, label: str, kind: str, text: str, made: bool = True) -> Any:
    """Return an optional file destination."""
    return described(
        QgsProcessingParameterFileDestination(name, label, kind, None, True, made), text
    )


def with_labels(notice: Notice, algorithm: Any) -> str:
    """Return one of the core's messages with the dialog's labels in place of flags."""

    def label(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        parameter = algorithm.parameterDefinition(_PARAMETER_OF_FLAG.get(name, name.upper()))
        if notice.parameter == "standard_classes":
            parameter = algorithm.parameterDefinition("STANDARD_CLASSES") or parameter
        if parameter is None:
            return f"“{SPECS[name].label if name in SPECS else name.capitalize()}”"
        return f"“{parameter.description()}”" + " under Advanced Parameters" * is_advanced(
            parameter
        )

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

    def library(self) -> Path | None:
        """Return the library, if one is given."""
        return self.path("LIBRARY") or self.path("LIBRARY_FOLDER")

    def required_library(self) -> Path:
        """Return the library."""
        library = self.library()
        if library is None:
            raise OptionError("No spectral library is given. Choose a file, or a folder.")
        return library

    def option(self, name: str) -> Any:
        """Return an option's value, or None if it is not set."""
        spec, key = SPECS[name], name.upper()
        value = self.raw(key)
        if value is None or spec.kind in ("int", "float"):
            return self.number(key)
        if spec.kind == "bool":
            return self.flag(key)
        if spec.kind == "path":
            return file_of(self.get("RasterLayer", key), value)
        if spec.kind == "choice" and str(value) in map(str, range(len(spec.choices))):
            return spec.choices[int(value)]
        return str(value)

    def options(self, job: str) -> Options:
        """Return a job's options, checked."""
        values = {name: self.option(name) for name in JOB_OPTIONS[job]}
        return Options(**{name: value for name, value in values.items() if value is not None})

    @property
    def in_model(self) -> bool:
        """Whether the algorithm is a step of a Processing model."""
        return bool(self.context.expressionContext().hasVariable("model_name"))
