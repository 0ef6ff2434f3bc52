"""The `rrlbs` provider."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingProvider

from ..core.result.destinations import RASTER_FORMATS
from .algorithms.abundance import Abundance
from .algorithms.apply import Apply
from .algorithms.change import Change
from .algorithms.count import Count
from .algorithms.cover import Cover
from .algorithms.demo import Demo
from .algorithms.evaluate import Evaluate
from .algorithms.identify import Identify
from .algorithms.merge import Merge
from .algorithms.picture import Picture
from .algorithms.plots import Plots
from .algorithms.unmix import Unmix
from .base import icon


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
        for algorithm in (
            Unmix,
            Cover,
            Abundance,
            Apply,
            Change,
            Count,
            Identify,
            Merge,
            Plots,
            Evaluate,
            Picture,
            Demo,
        ):
            self.addAlgorithm(algorithm())
