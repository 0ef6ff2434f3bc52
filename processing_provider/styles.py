"""How result layers look when QGIS loads them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterShader,
    QgsSimpleLineSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ..core.outputs import RASTERS

#: Statistics for a stretch come from this many pixels.
SAMPLE_SIZE = 250_000
#: A context does not keep its post-processors alive, so they wait here until they have run.
_waiting: list[Styler] = []

Style = Callable[[Any, Any], None]
#: Each material's label and colour.
Legend = Sequence[tuple[str, str]]


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Applies a style to a layer once it has been loaded."""

    def __init__(self, style: Style, warning: str) -> None:
        super().__init__()
        self.style, self.warning, self.done = style, warning, False

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self.done = True
        if layer.isValid():
            self.style(layer, context.project())
            layer.triggerRepaint()
        if self.warning and feedback is not None:
            feedback.pushWarning(self.warning)


def style_on_loading(context: Any, path: str, style: Style, warning: str = "") -> None:
    """Have an output styled, if it is going to be loaded. A `warning` then ends the log."""
    if context.willLoadLayerOnCompletion(path):
        _waiting[:] = [*(styler for styler in _waiting if not styler.done), Styler(style, warning)]
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_waiting[-1])


def _ramp(
    layer: Any, colours: Sequence[str], high: float, labels: Sequence[str], low: float = 0
) -> None:
    """Colour band 1 from `low` to `high`, with a label for each colour in the legend."""
    steps = [(place / (len(colours) - 1), QColor(colour)) for place, colour in enumerate(colours)]
    stops = [QgsGradientStop(*step) for step in steps[1:-1]]
    function = QgsColorRampShader(
        low, high, QgsGradientColorRamp(steps[0][1], steps[-1][1], False, stops)
    )
    item = QgsColorRampShader.ColorRampItem
    function.setColorRampItemList(
        [item(low + at * (high - low), c, label) for (at, c), label in zip(steps, labels)]
    )
    legend = function.legendSettings()
    legend.setUseContinuousLegend(False)  # the continuous one takes five times the room
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def composite(bands: Sequence[int], black: Sequence[float], white: Sequence[float]) -> Style:
    """Return the style that shows these bands, counted from 1, as red, green and blue."""

    def style(layer: Any, project: Any) -> None:
        renderer = QgsMultiBandColorRenderer(layer.dataProvider(), *bands)
        for colour, band, low, high in zip(("Red", "Green", "Blue"), bands, black, white):
            stretch = QgsContrastEnhancement(layer.dataProvider().dataType(band))
            stretch.setContrastEnhancementAlgorithm(
                QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
            )
            stretch.setMinimumValue(low)
            stretch.setMaximumValue(high)
            getattr(renderer, f"set{colour}ContrastEnhancement")(stretch)
        layer.setRenderer(renderer)

    return style


def _classes(layer: Any, legend: Legend, first: int) -> None:
    entry = QgsPalettedRasterRenderer.Class
    classes = [entry(n, QColor(colour), name) for n, (name, colour) in enumerate(legend, first)]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def _error_range(layer: Any) -> tuple[float, float]:
    """Return the range in which an error map looks dark where it is only noise."""
    median, top = layer.dataProvider().cumulativeCut(1, 0.5, 0.99, layer.extent(), SAMPLE_SIZE)
    return 0, max(top, 3 * median) if top > 0 else 1.0


def of_raster(key: str, legend: Legend = ()) -> Style:
    """Return the style that one of `RASTERS` declares. Of several bands, it shows the first."""
    declared = RASTERS[key].style

    def style(layer: Any, project: Any) -> None:
        if declared.kind == "fractions":
            _ramp(layer, ("#FFFFFF", legend[0][1]), 1, ("0", "1"))
        elif declared.kind == "materials":
            _classes(layer, legend, 1)
        elif declared.kind == "classes":
            _classes(layer, list(zip(declared.labels, declared.colours)), 0)
        elif declared.kind == "rgb":
            composite((1, 2, 3), [0] * 3, [255] * 3)(layer, project)
        else:
            low, high = declared.range or _error_range(layer)
            step = (high - low) / (len(declared.labels) - 1)
            labels = [
                text.format(f"{low + n * step:.2g}") for n, text in enumerate(declared.labels)
            ]
            _ramp(layer, declared.colours, high, labels, low)

    return style


def label_with(layer: Any, field: str, around: bool = False) -> None:
    """Label a layer by a field, with a halo. `around` keeps the labels outside polygons."""
    labels, text_format, halo = QgsPalLayerSettings(), QgsTextFormat(), QgsTextBufferSettings()
    halo.setEnabled(True)
    text_format.setBuffer(halo)
    labels.fieldName, labels.dist = field, 1
    if around:
        labels.placement = QgsPalLayerSettings.Placement.OutsidePolygons
    labels.setFormat(text_format)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def outlines(layer: Any) -> None:
    """Show polygons so that what is in them stays in view, on dark and on bright imagery."""
    symbol = QgsFillSymbol()
    symbol.changeSymbolLayer(0, QgsSimpleLineSymbolLayer(QColor("black"), 0.8))
    symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(QColor("yellow"), 0.4))
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
