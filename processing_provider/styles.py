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

from ..core.legend import CHANGE_RAMP, CHANGED_COLOURS, GUIDANCE_RAMP, RESIDUAL_RAMP
from ..core.outputs import SHARES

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
    layer: Any,
    band: int,
    colours: Sequence[str],
    high: float,
    labels: Sequence[str],
    low: float = 0,
) -> None:
    """Colour a band from `low` to `high`, with a label for each colour in the legend."""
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
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def fraction(layer: Any, index: int, legend: Legend) -> None:
    """Show one material's band, from white to its colour."""
    _ramp(layer, index + 1, ("#FFFFFF", legend[index][1]), 1, ("0", "1"))


def first_fraction(legend: Legend) -> Style:
    """Return the style of a raster with a band for each material, which shows the first."""
    return lambda layer, project: fraction(layer, 0, legend)


def change(layer: Any, index: int) -> None:
    """Show one class's change. All have one scale, so that classes and dates can be compared."""
    labels = "−1 whole pixel lost", "−0.5", "0 no change", "+0.5", "+1 whole pixel gained"
    _ramp(layer, index + 1, CHANGE_RAMP, 1, labels, low=-1)


def changed(layer: Any) -> None:
    """Show the changed and the unchanged ground."""
    dominant(list(zip(("unchanged", "changed"), CHANGED_COLOURS)), first=0)(layer, None)


def guidance(layer: Any, project: Any) -> None:
    """Show band 1, from mixed to pure."""
    _ramp(layer, 1, GUIDANCE_RAMP, 0.5, ("0 mixed", "0.125", "0.25", "0.375", "0.5 pure"))


def residual(layer: Any, project: Any) -> None:
    """Show an error map. Where it is only noise, it looks dark."""
    median, top = layer.dataProvider().cumulativeCut(1, 0.5, 0.99, layer.extent(), SAMPLE_SIZE)
    high = max(top, 3 * median) if top > 0 else 1.0
    labels = [f"{high * step / 4:.2g}" for step in range(5)]
    _ramp(
        layer, 1, RESIDUAL_RAMP, high, ["0 fits well", *labels[1:-1], f"{labels[-1]} fits poorly"]
    )


def dominant(legend: Legend, first: int = 1) -> Style:
    """Return the style of a class map, whose values count from `first`."""

    def style(layer: Any, project: Any) -> None:
        entry = QgsPalettedRasterRenderer.Class
        classes = [entry(n, QColor(colour), name) for n, (name, colour) in enumerate(legend, first)]
        layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))

    return style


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


#: For a picture whose levels are stretched already.
picture = composite((1, 2, 3), [0] * 3, [255] * 3)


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


def by_output(legend: Legend) -> dict[str, Style]:
    """Return the style of each of a result's rasters."""
    return {
        **dict.fromkeys(SHARES, first_fraction(legend)),
        "guidance": guidance,
        "residual": residual,
        "dominant": dominant(legend),
        "picture": picture,
    }
