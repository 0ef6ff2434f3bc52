"""The values of the parameters in one run."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingUtils,
    QgsProperty,
)

from ...core.notices import OptionError
from ...core.options import JOB_OPTIONS, SPECS, Options


def is_temporary(path: Path) -> bool:
    """Say whether QGIS removes a file on closing."""
    return path.is_relative_to(QgsProcessingUtils.tempFolder())


def file_of(layer: Any, given: Any) -> str:
    """Return the name under which GDAL opens a layer."""
    if layer is None:
        return str(given)
    if layer.providerType() != "gdal":
        from ...core.io.gdal import web_refusal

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
