"""Build the print layout of a result: its maps, a legend, a scale bar and a table of areas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from string import ascii_lowercase
from typing import Any, NamedTuple

from qgis.core import (
    QgsCsException,
    QgsDistanceArea,
    QgsLayoutItemPage,
    QgsLayoutSize,
    QgsPointXY,
    QgsPrintLayout,
    QgsUnitTypes,
)

from ...core.legend import CHANGE_RAMP
from .items import (
    add_coordinates,
    add_key,
    add_label,
    add_legend,
    add_map,
    add_north_arrow,
    add_scale_bar,
    add_table,
    legend_sizes,
    measure,
    place_legend,
    place_table,
    table_height,
)
from .page import (
    PAGE_HEIGHT,
    PAGE_WIDTH,
    SMALL_POINTS,
    TITLE_POINTS,
    WIDTH,
    Content,
    Plan,
    area_table,
    change_table,
    plan_page,
    plan_table_page,
    shortened,
)

#: Scale and direction are measured over this share of the layer's shorter side.
STEP_SHARE = 0.01
#: The scale counts as uniform if it varies by less than this share, by place and by direction.
SCALE_TOLERANCE = 0.02
#: A north arrow is drawn only if north varies over the map by less than this many degrees.
NORTH_TOLERANCE = 3

#: The first page holds this many small maps. With more materials the table moves to further
#: pages, which leaves room for a longer legend.
MAX_SMALL_MAPS, MAX_IN_LEGEND, ROWS_ON_A_PAGE = 12, 24, 50
#: A name is shortened beyond this width in mm, at which two fit side by side in the legend.
NAME_WIDTH = 80
MAIN_CAPTION = "Main material"
CHANGE_NOTE = (
    "In the changed pixels. The percentages are of the ground that is clear on both dates."
)


@dataclass(frozen=True)
class Figure:
    """What a figure shows. Its layers belong to the project, and share one grid."""

    title: str
    #: The sensor and the date of what is mapped.
    source: str
    #: Each material's name and `#RRGGBB`, in band order.
    legend: Sequence[tuple[str, str]]
    #: Each pixel's main material, paletted with one class for each.
    materials_layer: Any
    #: One for each material, from white at 0 to its colour at 1.
    fraction_layers: Sequence[Any]
    #: The caption and layer of each picture of the scene. Change has one for each date.
    pictures: Sequence[tuple[str, Any]]
    #: An `Area` of the core for each material.
    areas: Sequence[Any]
    #: One sentence on what the bounds mean, printed under a table that has them or is corrected.
    bounds_note: str
    #: Whether some of the maps' extent may be no-data.
    has_gaps: bool = False
    #: For a figure of change, each material's row of `changes.csv`. The layers then show the
    #: changed ground, and each material's change.
    changes: Sequence[Mapping[str, float]] = ()


class Ground(NamedTuple):
    """The scale and the direction of north at the middle of a layer."""

    #: The metres in one unit of the CRS, from left to right.
    metres: float
    #: Whether the scale is the same over the whole layer, and in both directions.
    even: bool
    #: Degrees clockwise from the top of the map to true north, if it is the same everywhere.
    north: float | None


def make_figure(project: Any, figure: Figure) -> QgsPrintLayout:
    """Add the figure to the project's layouts, under a name that is not yet taken."""
    layout = QgsPrintLayout(project)
    layout.setName(_unused_name(project, figure.title))
    layout.undoStack().blockCommands(True)
    _add_figure_page(layout, figure)
    if len(figure.legend) > MAX_SMALL_MAPS:
        _add_table_pages(layout, figure)
    layout.undoStack().blockCommands(False)
    project.layoutManager().addLayout(layout)
    return layout


def _unused_name(project: Any, title: str) -> str:
    taken = {layout.name() for layout in project.layoutManager().layouts()}
    names = (title if number == 1 else f"{title} ({number})" for number in count(1))
    return next(name for name in names if name not in taken)


def _add_page(layout: Any) -> int:
    page = QgsLayoutItemPage(layout)
    page.setPageSize(QgsLayoutSize(PAGE_WIDTH, PAGE_HEIGHT))
    layout.pageCollection().addPage(page)
    return layout.pageCollection().pageCount() - 1


def _add_figure_page(layout: Any, figure: Figure) -> None:
    _add_page(layout)
    main = figure.materials_layer
    has_crs = all(math.isfinite(area.area_m2) for area in figure.areas)
    ground = ground_of(main, layout.project()) if has_crs else None
    names = [shortened(name, NAME_WIDTH, SMALL_POINTS, measure) for name, _ in figure.legend]
    large = [*figure.pictures, ("Changed ground" if figure.changes else MAIN_CAPTION, main)]
    shown, listed = _largest(figure, MAX_SMALL_MAPS), _largest(figure, MAX_IN_LEGEND)
    texts = [*(caption for caption, _ in large), *(names[index] for index in shown)]
    captions = [f"({letter}) {text}" for letter, text in zip(ascii_lowercase, texts)]
    entries = {0: "unchanged", 1: "changed"} if figure.changes else {k: names[k] for k in listed}
    legend = add_legend(layout, main, entries)
    table = add_table(layout, _table(figure)) if len(shown) == len(names) else None
    content = Content(
        title=_title(figure),
        subtitle=f"{figure.source} {_crs_text(main.crs())}",
        aspect=main.extent().width() / main.extent().height(),
        large=captions[: len(large)],
        small=captions[len(large) :],
        legends=legend_sizes(legend, len(entries)),
        table_height=0 if table is None else table_height(table),
        table_note=_bounds_note(figure),
        note=_note(len(large), len(names), ground, bool(figure.changes))
        + " Any hatched ground is not mapped." * figure.has_gaps,
        scale_bar=ground is not None,
        north_arrow=ground is not None and ground.north is not None,
        coordinates=main.crs().isValid(),
        key_ends=("−1", "+1") if figure.changes else ("0", "1"),
    )
    plan = plan_page(content, measure)
    boxes = plan.boxes
    for number, (_, layer) in enumerate(large):
        main_map = add_map(
            layout, f"map {number}", boxes[f"map {number}"], layer, main, figure.has_gaps
        )
    layout.setReferenceMap(main_map)
    if content.coordinates:
        add_coordinates(main_map)
    for number, index in enumerate(shown):
        key = f"small map {number}"
        add_map(layout, key, boxes[key], figure.fraction_layers[index], main, figure.has_gaps)
        colours = CHANGE_RAMP if figure.changes else ("white", figure.legend[index][1])
        add_key(layout, f"key {number}", boxes[f"key {number}"], colours)
    place_legend(legend, boxes["legend"], plan.legend_columns, main_map)
    if ground is not None:
        add_scale_bar(layout, boxes["scale bar"], main_map, ground.metres)
        if ground.north is not None:
            add_north_arrow(layout, boxes["north arrow"], ground.north)
    if table is not None:
        place_table(table, boxes["table"])
    _add_labels(layout, plan, 0)


def _add_table_pages(layout: Any, figure: Figure) -> None:
    headings, *rows = _table(figure)
    colours = [*(colour for _, colour in figure.legend), "white"]  # the total has none
    length = math.ceil(len(rows) / math.ceil(len(rows) / ROWS_ON_A_PAGE))
    for start in range(0, len(rows), length):
        page, part = _add_page(layout), slice(start, start + length)
        table = add_table(layout, [headings, *rows[part]], colours[part], part.stop >= len(rows))
        title = f"{_title(figure)}: areas{', continued' if start else ''}"
        plan = plan_table_page(title, table_height(table), _bounds_note(figure), measure)
        place_table(table, plan.boxes["table"], page)
        _add_labels(layout, plan, page)


def _add_labels(layout: Any, plan: Plan, page: int) -> None:
    for block in plan.labels:
        add_label(layout, block, plan.boxes[block.key], page)


def _largest(figure: Figure, most: int) -> list[int]:
    """Return the indices of the materials with the most cover, in band order."""
    ranked = sorted(range(len(figure.legend)), key=lambda index: -figure.areas[index].percent)
    return sorted(ranked[:most])


def _title(figure: Figure) -> str:
    return shortened(figure.title, 1.5 * WIDTH, TITLE_POINTS, measure)


def _crs_text(crs: Any) -> str:
    if not crs.isValid():
        return "No CRS."
    name = crs.description() if crs.description() not in ("", "unknown") else "custom"
    # The number of a user's own CRS means nothing on another computer.
    code = f" ({crs.authid()})" if crs.authid() and not crs.authid().startswith("USER") else ""
    return f"CRS: {name}{code}, in {QgsUnitTypes.toString(crs.mapUnits())}."


def _table(figure: Figure) -> list[list[str]]:
    return (
        change_table(figure.areas, figure.changes) if figure.changes else area_table(figure.areas)
    )


def _bounds_note(figure: Figure) -> str:
    if figure.changes:
        return CHANGE_NOTE
    explained = all(area.bounds or area.mapped_percent is not None for area in figure.areas)
    return figure.bounds_note if explained else ""


def _note(large: int, materials: int, ground: Ground | None, of_change: bool) -> str:
    """Return the note that explains the figure. `large` is the number of large maps."""
    main = ascii_lowercase[large - 1]
    small = ascii_lowercase[large : large + min(materials, MAX_SMALL_MAPS)]
    panels = f"({small[0]})–({small[-1]})" if len(small) > 1 else f"({small[0]})"
    sentences = [
        f"({main}) The material with the largest fraction of each pixel.",
        f"{panels} Each material's fraction of a pixel, from 0 (none) to 1 (all).",
    ]
    if of_change:
        sentences = [
            f"({main}) Where any material's fraction moved by more than its threshold.",
            f"{panels} The change in each one's fraction, from −1 (all lost) to +1 (all gained).",
        ]
    if materials > MAX_SMALL_MAPS:
        is_cut = materials > MAX_IN_LEGEND and not of_change
        legend = f", and the legend the {MAX_IN_LEGEND} largest" if is_cut else ""
        sentences += [
            f"The small maps show the {MAX_SMALL_MAPS} largest of {materials} materials{legend}.",
            "The table that follows has them all.",
        ]
    if ground is not None:
        where = "" if ground.even else ", from left to right through the middle"
        maps = {1: "(a)", 2: "(a) and (b)"}.get(large, f"(a)–({main})")
        sentences.append(f"The scale bar is for {maps}{where}.")
    return " ".join(sentences)


def ground_of(layer: Any, project: Any) -> Ground | None:
    """Return a layer's scale and north, or None if its CRS has no ellipsoid to measure them on."""
    crs, extent = layer.crs(), layer.extent()
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(crs, project.transformContext())
    if not (
        crs.isValid() and ruler.setEllipsoid(crs.ellipsoidAcronym()) and ruler.willUseEllipsoid()
    ):
        return None
    step = STEP_SHARE * min(extent.width(), extent.height())
    middle = _scale_at(ruler, extent.center(), step)
    if middle is None:
        return None
    inner = extent.buffered(-2 * step)
    corners = [
        _scale_at(ruler, QgsPointXY(x, y), step)
        for x in (inner.xMinimum(), inner.xMaximum())
        for y in (inner.yMinimum(), inner.yMaximum())
    ]
    metres, _, north = middle
    even = all(
        c and max(abs(c[0] / metres - 1), abs(c[1] / metres - 1)) < SCALE_TOLERANCE for c in corners
    )
    same_north = all(
        c and abs(math.remainder(c[2] - north, 360)) < NORTH_TOLERANCE for c in corners
    )
    return Ground(metres, even, north if same_north else None)


def _scale_at(ruler: Any, point: Any, step: float) -> tuple[float, float, float] | None:
    """Return the metres per map unit along x and y at a point, and the direction of north."""
    right, up = QgsPointXY(point.x() + step, point.y()), QgsPointXY(point.x(), point.y() + step)
    try:
        across, upward = (ruler.measureLine(point, end) / step for end in (right, up))
        to_right, to_top = (ruler.bearing(point, end) for end in (right, up))
    except QgsCsException:
        return None
    if not (0 < across < math.inf and 0 < upward < math.inf):
        return None
    # North is the mix of the two steps in which their eastward parts cancel.
    side = math.copysign(1, math.sin(to_right - to_top))
    x, y = -upward * math.sin(to_top), across * math.sin(to_right)
    return across, upward, math.degrees(math.atan2(side * x, side * y))
