"""Processing parameters for the core's options, inputs and outputs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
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
)

from ...core.notices import Notice
from ...core.options import JOB_OPTIONS, SPECS, Options, Spec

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
