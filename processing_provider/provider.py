"""The `rrlbs` provider."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingProvider

from ..core.jobs import JOBS
from ..core.result.destinations import RASTER_FORMATS
from .algorithm import icon
from .special_cases import algorithm_for


class Provider(QgsProcessingProvider):
    """Lists the algorithms."""

    def id(self) -> str:
        return "rrlbs"

    def name(self) -> str:
        return "RRLbS"

    def longName(self) -> str:
        return "RRLbS hyperspectral unmixing"

    def icon(self) -> Any:
        return icon()

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [suffix[1:] for suffix in RASTER_FORMATS]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        # QGIS 4 asks for this in place of the above.
        return [(driver, suffix[1:]) for suffix, (driver, _) in RASTER_FORMATS.items()]

    def loadAlgorithms(self) -> None:
        for job in JOBS:
            if job.only != "command":
                self.addAlgorithm(algorithm_for(job))
