"""The `rrlbs` provider."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingProvider

from .algorithms.abundance import Abundance
from .algorithms.count import Count
from .algorithms.cover import Cover
from .algorithms.demo import Demo
from .algorithms.evaluate import Evaluate
from .algorithms.identify import Identify
from .algorithms.unmix import Unmix
from .bridge.base import icon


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
        return ["tif", "tiff", "bsq", "bil", "bip", "img"]

    def loadAlgorithms(self) -> None:
        for algorithm in (Unmix, Cover, Abundance, Count, Identify, Evaluate, Demo):
            self.addAlgorithm(algorithm())
