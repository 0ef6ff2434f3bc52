"""Add QGIS's items to a layout: maps, labels, colour bars, scale bar, legend and table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from qgis.core import (
    Qgis,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientFillSymbolLayer,
    QgsGradientStop,
    QgsLayoutFrame,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemManualTable,
    QgsLayoutItemMap,
    QgsLayoutItemMapGrid,
    QgsLayoutItemPolygon,
    QgsLayoutItemScaleBar,
    QgsLayoutItemShape,
    QgsLayoutMeasurement,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLayoutUtils,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsLinePatternFillSymbolLayer,
    QgsMapLayerLegendUtils,
    QgsRasterSymbolLegendNode,
    QgsSimpleLineSymbolLayer,
    QgsTableCell,
    QgsTextFormat,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QPointF, Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontMetricsF, QPolygonF

from .page import (
    HEIGHT,
    MM_PER_POINT,
    SEGMENTS,
    SLACK,
    SMALL_POINTS,
    TITLE_POINTS,
    WIDTH,
    Block,
    Box,
    round_interval,
    round_scale,
    shortened,
)

#: Journals ask for this font. A system without it uses its own sans serif.
FONT_FAMILY = "Arial"
#: Text is measured at this font size in pixels, so that hinting does not round its width.
MEASURING_SIZE = 1000
#: QGIS rounds a font's size up to a tenth of a millimetre, which widens a line by up to this.
FONT_ROUNDING = 1.025

#: The thinnest line that journals print, in mm, and its colour.
HAIRLINE, INK = 0.15, "#333333"
#: QGIS 3.24 moved the names of a gradient's sources.
_GRADIENT_SOURCES = (
    getattr(Qgis, "GradientColorSource", None) or QgsGradientFillSymbolLayer.GradientColorType
)
#: The distance in mm between the lines that hatch no-data.
HATCH_SPACE = 0.7
#: The scale bar's thickness, and the space between it and its numbers.
BAR_HEIGHT, BAR_SPACE = 1.2, 0.8
#: The length of a coordinate's tick, the space after it, and the least space between numbers.
TICK_LENGTH, TICK_SPACE, NUMBER_SPACE = 1.0, 0.5, 3.0
#: The north arrow's corners, across and up from its middle, as shares of its box's width.
ARROW_CORNERS = ((0, 0.48), (0.24, -0.4), (0, -0.2), (-0.24, -0.4))

#: A swatch's size, and the space above it, before its name and between columns, in mm.
SWATCH_WIDTH, SWATCH_HEIGHT, ROW_SPACE, NAME_SPACE, LEGEND_COLUMN_SPACE = 4.5, 2.8, 1.0, 1.5, 4.0
#: More columns than this would not fit even with short names.
MAX_LEGEND_COLUMNS = 6
#: QGIS 3.42 moved the names of a legend's parts.
_LEGEND_PARTS = getattr(Qgis, "LegendComponent", None) or QgsLegendStyle.Style

#: The margin around a table cell's text, and the extra width of each column, in mm.
CELL_MARGIN, TABLE_COLUMN_SPACE = 0.5, 4.0
#: The height of a cell's text. It is fixed, because QGIS does not report its automatic height.
TEXT_HEIGHT = 2.7
#: The faint lines between the table's rows.
RULE_WIDTH, RULE_COLOUR = 0.1, "#999999"


def font(points: float, bold: bool = False) -> Any:
    """Return the font at this size. The title is always bold."""
    chosen = QFont(FONT_FAMILY)
    chosen.setStyleHint(QFont.StyleHint.SansSerif)
    chosen.setPointSizeF(points)
    chosen.setBold(bold or points == TITLE_POINTS)
    return chosen


def text_format(points: float, bold: bool = False) -> Any:
    """Return the font as a `QgsTextFormat`."""
    return QgsTextFormat.fromQFont(font(points, bold))


def set_font(target: Any, points: float) -> None:
    """Set the font of a label or a legend's style, which take no text format in QGIS 3.22."""
    if hasattr(target, "setTextFormat"):
        target.setTextFormat(text_format(points))
    else:
        target.setFont(font(points))


def measure(line: str, points: float, bold: bool = False) -> float:
    """Return a line's width in mm."""
    large = font(points, bold)
    large.setPixelSize(MEASURING_SIZE)
    ems = QFontMetricsF(large).horizontalAdvance(line) / MEASURING_SIZE
    return FONT_ROUNDING * ems * points * MM_PER_POINT


def escaped(text: str) -> str:
    """Escape a text, so that a label or a legend does not evaluate any of it as an expression."""
    return text.replace("[%", "[% '[' %]%").replace("$CURRENT_DATE", "[% '$' %]CURRENT_DATE")


def place(item: Any, key: str, box: Box, page: int = 0) -> None:
    """Give an item its id, and move it into its box."""
    item.setId(f"{key}, page {page + 1}" if page else key)
    item.attemptResize(QgsLayoutSize(box.width, box.height))
    item.attemptMove(QgsLayoutPoint(box.x, box.y), page=page)


def add_label(layout: Any, block: Block, box: Box, page: int = 0) -> None:
    """Add the text of a block."""
    item = QgsLayoutItemLabel(layout)
    layout.addLayoutItem(item)
    item.setText(escaped(block.text))
    set_font(item, block.points)
    item.setMargin(0)
    item.setHAlign(Qt.AlignmentFlag.AlignLeft)
    item.setVAlign(Qt.AlignmentFlag.AlignVCenter)
    place(item, block.key, box, page)


def _add_rectangle(layout: Any, key: str, box: Box, symbol: Any) -> None:
    item = QgsLayoutItemShape(layout)
    layout.addLayoutItem(item)
    item.setShapeType(QgsLayoutItemShape.Shape.Rectangle)
    item.setSymbol(symbol)
    place(item, key, box)


def add_map(layout: Any, key: str, box: Box, layer: Any, grid: Any, hatched: bool) -> Any:
    """Add a map of one layer, in the CRS and extent of the layer `grid`.

    No-data is `hatched`, because any plain colour could be mistaken for a material or a fraction.
    """
    if hatched:
        lines, symbol = QgsLinePatternFillSymbolLayer(), QgsFillSymbol()
        lines.setDistance(HATCH_SPACE)
        lines.setLineWidth(HAIRLINE)
        lines.setColor(QColor(INK))
        symbol.changeSymbolLayer(0, lines)
        _add_rectangle(layout, f"no-data under {key}", box, symbol)
    item = QgsLayoutItemMap(layout)
    item.setBackgroundEnabled(not hatched)
    layout.addLayoutItem(item)
    place(item, key, box)
    item.setCrs(grid.crs())
    item.setLayers([layer])
    item.setKeepLayerSet(True)
    item.setDrawAnnotations(False)
    item.zoomToExtent(grid.extent())
    item.setFrameEnabled(True)
    item.setFrameStrokeColor(QColor(INK))
    item.setFrameStrokeWidth(QgsLayoutMeasurement(HAIRLINE))
    return item


def add_coordinates(map_item: Any) -> None:
    """Add ticks with coordinates in the map's CRS, below the map and to its right."""
    extent, suffix = map_item.extent(), "°" if map_item.crs().isGeographic() else ""
    units_per_mm = extent.width() / map_item.rect().width()
    ends = (extent.xMinimum(), extent.xMaximum(), extent.yMinimum(), extent.yMaximum())
    for decimals in count():  # more decimals need a longer interval, which needs fewer
        width = max(measure(f"{end:,.{decimals}f}{suffix}", SMALL_POINTS) for end in ends)
        interval, needed = round_interval((width + NUMBER_SPACE) * units_per_mm)
        if needed <= decimals:
            break
    grid = QgsLayoutItemMapGrid("Coordinates", map_item)
    map_item.grids().addGrid(grid)
    grid.setIntervalX(interval)
    grid.setIntervalY(interval)
    # Across a flight line there may be no room for a round number, so a tick marks the middle.
    shortest = interval + width * units_per_mm
    if extent.width() < shortest:
        grid.setOffsetX(round(extent.center().x(), needed) % interval)
    if extent.height() < shortest:
        grid.setOffsetY(round(extent.center().y(), needed) % interval)
    grid.setStyle(grid.GridStyle.FrameAnnotationsOnly)
    grid.setFrameStyle(grid.FrameStyle.ExteriorTicks)
    grid.setFrameWidth(TICK_LENGTH)
    grid.setFramePenSize(HAIRLINE)
    grid.setFramePenColor(QColor(INK))
    grid.setAnnotationEnabled(True)
    grid.setAnnotationTextFormat(text_format(SMALL_POINTS))
    grid.setAnnotationFrameDistance(TICK_SPACE)
    grid.setAnnotationDirection(grid.AnnotationDirection.Vertical, grid.BorderSide.Right)
    for side in (grid.BorderSide.Left, grid.BorderSide.Top):
        grid.setAnnotationDisplay(grid.DisplayMode.HideAll, side)
    for flag in (grid.FrameSideFlag.FrameLeft, grid.FrameSideFlag.FrameTop):
        grid.setFrameSideFlag(flag, False)
    # A number that would reach past a corner is left out, since it could cover another item.
    to_corner = (
        "if(@grid_axis = 'x',"
        " @map_extent_width / 2 - abs(@grid_number - x(@map_extent_center)),"
        " @map_extent_height / 2 - abs(@grid_number - y(@map_extent_center)))"
    )
    grid.setAnnotationFormat(grid.AnnotationFormat.CustomFormat)
    grid.setAnnotationExpression(
        f"if({to_corner} > @map_extent_width * {width / 2 / map_item.rect().width():.4f},"
        f" format_number(@grid_number, {needed}) || '{suffix}', '')"
    )
    map_item.updateBoundingRect()


def add_key(layout: Any, key: str, box: Box, colours: Sequence[str]) -> None:
    """Add a colour bar that runs evenly through these colours."""
    first, *between, last = map(QColor, colours)
    ramp = QgsGradientFillSymbolLayer(first, last)
    if between:
        stops = [QgsGradientStop(n / (len(colours) - 1), c) for n, c in enumerate(between, 1)]
        ramp.setColorRamp(QgsGradientColorRamp(first, last, False, stops))
        ramp.setGradientColorType(_GRADIENT_SOURCES.ColorRamp)
    ramp.setReferencePoint1(QPointF(0, 0.5))
    ramp.setReferencePoint2(QPointF(1, 0.5))
    symbol = QgsFillSymbol()  # a list of layers passed here would be deleted twice
    symbol.changeSymbolLayer(0, ramp)
    symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer(QColor(INK), HAIRLINE))
    _add_rectangle(layout, key, box, symbol)


def add_scale_bar(layout: Any, box: Box, map_item: Any, metres: float) -> None:
    """Add a scale bar. `metres` is the ground length of one unit of the map's CRS.

    The bar counts in map units. QGIS would convert to metres by the project's ellipsoid, and with
    none set the bar would be wrong for degrees and for Web Mercator.
    """
    room = box.width - measure("0000 km", SMALL_POINTS)
    scale = round_scale(room * metres * map_item.extent().width() / map_item.rect().width())
    # A project stores only six digits. With four, the bar's numbers stay round after reopening.
    map_units = float(f"{scale.metres / metres:.4g}")
    item = QgsLayoutItemScaleBar(layout)
    layout.addLayoutItem(item)
    item.setStyle("Single Box")
    item.setLinkedMap(map_item)
    item.setUnits(QgsUnitTypes.DistanceUnit.DistanceUnknownUnit)
    item.setMapUnitsPerScaleBarUnit(map_units)
    item.setUnitsPerSegment(scale.segment * map_units)
    item.setUnitLabel(scale.unit)
    item.setNumberOfSegmentsLeft(0)
    item.setNumberOfSegments(SEGMENTS)
    item.setTextFormat(text_format(SMALL_POINTS))
    item.setHeight(BAR_HEIGHT)
    item.setLabelBarSpace(BAR_SPACE)
    item.setBoxContentSpace(0)
    outline = item.lineSymbol().clone()
    outline.setWidth(HAIRLINE)
    item.setLineSymbol(outline)
    place(item, "scale bar", box)


def add_north_arrow(layout: Any, box: Box, degrees: float) -> None:
    """Add an arrow that is turned `degrees` clockwise from the top of the page."""
    sin, cos = (box.width * part(math.radians(degrees)) for part in (math.sin, math.cos))
    x, y = box.x + box.width / 2, box.y + box.height / 2
    corners = [QPointF(x + a * cos + up * sin, y + a * sin - up * cos) for a, up in ARROW_CORNERS]
    item = QgsLayoutItemPolygon(QPolygonF(corners), layout)
    layout.addLayoutItem(item)
    item.setId("north arrow")
    item.setSymbol(QgsFillSymbol.createSimple({"color": "black", "outline_style": "no"}))


def add_legend(layout: Any, layer: Any, names: Mapping[int, str]) -> Any:
    """Add a legend of these classes of a paletted layer, counted from 0 in order of value."""
    item = QgsLayoutItemLegend(layout)
    item.setAutoUpdateModel(False)
    layout.addLayoutItem(item)
    model = item.model()
    model.rootGroup().removeAllChildren()
    node = model.rootGroup().addLayer(layer)
    QgsLegendRenderer.setNodeLegendStyle(node, _LEGEND_PARTS.Hidden)
    entries = enumerate(model.layerOriginalLegendNodes(node))  # the band's name is among them
    swatches = [at for at, entry in entries if isinstance(entry, QgsRasterSymbolLegendNode)]
    # Later versions of QGIS list classes of one name together, whatever their values.
    values = [entry.value for entry in layer.renderer().classes()]
    swatches = [at for _, at in sorted(zip(values, swatches))]
    QgsMapLayerLegendUtils.setLegendNodeOrder(node, [swatches[index] for index in names])
    for index, name in names.items():
        QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, swatches[index], escaped(name))
    model.refreshLayerLegend(node)
    item.setTitle("")
    item.setBackgroundEnabled(False)
    item.setBoxSpace(0)
    item.setSplitLayer(True)
    item.setColumnSpace(LEGEND_COLUMN_SPACE)
    item.setSymbolWidth(SWATCH_WIDTH)
    item.setSymbolHeight(SWATCH_HEIGHT)
    item.setRasterStrokeColor(QColor(INK))
    item.setRasterStrokeWidth(HAIRLINE)
    set_font(item.rstyle(_LEGEND_PARTS.SymbolLabel), SMALL_POINTS)
    for unused in (_LEGEND_PARTS.Title, _LEGEND_PARTS.Group, _LEGEND_PARTS.Subgroup):
        item.rstyle(unused).setMargin(0)
    item.rstyle(_LEGEND_PARTS.Symbol).setMargin(QgsLegendStyle.Side.Top, ROW_SPACE)
    item.rstyle(_LEGEND_PARTS.SymbolLabel).setMargin(QgsLegendStyle.Side.Left, NAME_SPACE)
    return item


def legend_sizes(item: Any, names: int) -> list[tuple[float, float]]:
    """Return the width and height of a legend of so many names in one column, two, and so on."""
    sizes = []
    for columns in range(1, min(names, MAX_LEGEND_COLUMNS) + 1):
        item.setColumnCount(columns)
        context = QgsLayoutUtils.createRenderContextForLayout(item.layout(), None)
        size = QgsLegendRenderer(item.model(), item.legendSettings()).minimumSize(context)
        sizes.append((size.width() + SLACK, size.height() + SLACK))
    return sizes


def place_legend(item: Any, box: Box, columns: int, map_item: Any) -> None:
    """Put the legend in its box."""
    item.setColumnCount(columns)
    item.setLinkedMap(map_item)
    place(item, "legend", box)


def add_table(
    layout: Any, rows: Sequence[Sequence[str]], colours: Sequence[str] = (), has_total: bool = True
) -> Any:
    """Add a table whose first row is the headings. `colours` adds a first column of swatches."""
    bold = {0, len(rows) - 1} if has_total else {0}
    widths = [
        max(measure(text, SMALL_POINTS, row in bold) for row, text in enumerate(column))
        + TABLE_COLUMN_SPACE
        for column in zip(*rows)
    ]
    swatch = [TABLE_COLUMN_SPACE] if colours else []
    margins = 2 * CELL_MARGIN * len(swatch + widths)
    spare = WIDTH - margins - sum(swatch + widths)
    if spare < 0:
        widths[0] += spare
    else:
        widths = [width + spare / len(widths) for width in widths]
    cells = []
    for row, (name, *figures) in enumerate(rows):
        texts = [shortened(name, widths[0] - SLACK, SMALL_POINTS, measure), *figures]
        cells.append([_cell(text, row in bold, column > 0) for column, text in enumerate(texts)])
    if colours:
        for line, colour in zip(cells, ["white", *colours]):
            line.insert(0, _cell("", False, False))
            line[0].setBackgroundColor(QColor(colour))
    table = QgsLayoutItemManualTable.create(layout)
    layout.addMultiFrame(table)
    table.setContentTextFormat(text_format(SMALL_POINTS))
    table.setHeaderTextFormat(text_format(SMALL_POINTS, bold=True))
    table.setIncludeTableHeader(False)
    table.setCellMargin(CELL_MARGIN)
    table.setVerticalGrid(False)
    table.setGridStrokeWidth(RULE_WIDTH)
    table.setGridColor(QColor(RULE_COLOUR))
    table.setTableContents(cells)
    table.setRowHeights([TEXT_HEIGHT] * len(cells))
    table.setColumnWidths(swatch + widths)
    frame = QgsLayoutFrame(layout, table)
    frame.attemptResize(QgsLayoutSize(WIDTH, HEIGHT))
    table.addFrame(frame)
    table.refresh()
    return table


def _cell(text: str, bold: bool, number: bool) -> Any:
    cell = QgsTableCell(text)
    cell.setTextFormat(text_format(SMALL_POINTS, bold))
    cell.setHorizontalAlignment(
        Qt.AlignmentFlag.AlignRight if number else Qt.AlignmentFlag.AlignLeft
    )
    return cell


def table_height(table: Any) -> float:
    """Return the height of a frame that shows every row."""
    row = TEXT_HEIGHT + 2 * CELL_MARGIN + RULE_WIDTH
    return len(table.tableContents()) * row + SLACK


def place_table(table: Any, box: Box, page: int = 0) -> None:
    """Put the table's frame in its box."""
    place(table.frame(0), "table", box, page)
