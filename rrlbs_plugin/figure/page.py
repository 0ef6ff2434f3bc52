"""Where everything goes on an A4 page, with no QGIS in it. Lengths are in mm.

No one arrangement suits both a flight line and a wide scene, or 2 materials and 12. So each of a
few is tried at every size, and the one that fits with the largest maps is kept.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count, islice, product, takewhile
from typing import NamedTuple


class Box(NamedTuple):
    """A place on a page, from its top left corner."""

    x: float
    y: float
    width: float
    height: float


class Block(NamedTuple):
    """Room for the item with this `key`, or for further blocks at their offsets."""

    width: float
    height: float
    key: str = ""
    #: A label's lines, and their size in points.
    text: str = ""
    points: float = 0
    parts: tuple[tuple[float, float, Block], ...] = ()


def beside(blocks: Sequence[Block], gap: float, align: float = 0) -> Block:
    """Return a row. `align` runs from 0, for level tops, to 1, for level bottoms."""
    height, x, parts = max(block.height for block in blocks), 0.0, []
    for block in blocks:
        parts.append((x, align * (height - block.height), block))
        x += block.width + gap
    return Block(x - gap, height, parts=tuple(parts))


def above(blocks: Sequence[Block], gap: float) -> Block:
    """Return a column, with level left edges."""
    y, parts = 0.0, []
    for block in blocks:
        parts.append((0.0, y, block))
        y += block.height + gap
    return Block(max(block.width for block in blocks), y - gap, parts=tuple(parts))


def placed(block: Block, x: float, y: float) -> Iterator[tuple[Block, Box]]:
    """Yield every block that has a key, with its place when the whole starts at `x` and `y`."""
    if block.key:
        yield block, Box(x, y, block.width, block.height)
    for right, down, part in block.parts:
        yield from placed(part, x + right, y + down)


#: Journals accept nothing below 7 points.
TITLE_POINTS, CAPTION_POINTS, SMALL_POINTS = 11, 8, 7
MM_PER_POINT = 25.4 / 72
#: A line's height in mm for each point of size: 1.25 em, which holds any common sans serif.
LINE_HEIGHT = 1.25 * MM_PER_POINT
#: Spare width in a label, without which QGIS may break a line that only just fits.
SLACK = 0.6
#: What stays on one line if it can. Names from libraries have underscores in place of spaces.
WORD = re.compile(r" ?(?:[^ _/-]+[_/-]*|[_/-]+)")

#: The width of one line at a size in points.
Measure = Callable[[str, float], float]


def shortened(text: str, width: float, points: float, measure: Measure) -> str:
    """Return the text on one line, with an ellipsis for its middle if it is too wide.

    The end stays because it often is all that tells two names from a library apart.
    """
    text = short = " ".join(text.split())
    keep = len(text) // 2
    while keep > 1 and measure(short, points) > width:
        keep -= 1
        short = f"{text[:keep]}…{text[-keep:]}"
    return short


def wrapped(text: str, width: float, points: float, measure: Measure) -> list[str]:
    """Return lines no wider than `width`. Only a word that is wider than that is split."""
    lines = [""]
    for word in WORD.findall(" ".join(text.split())):
        joined = lines[-1] + word
        if measure(joined, points) <= width:
            lines[-1] = joined
        elif measure(word.lstrip(), points) <= width:
            lines.append(word.lstrip())
        else:
            for letter in word:
                if measure(lines[-1] + letter, points) > width:
                    lines[-1:] = [lines[-1].rstrip(), ""]
                lines[-1] = (lines[-1] + letter).lstrip()
    return lines


def label(key: str, text: str, width: float, points: float, measure: Measure) -> Block:
    """Return the room that a text takes within `width`."""
    lines = wrapped(text, width - SLACK, points, measure)
    widest = max(measure(line, points) for line in lines)
    return Block(widest + SLACK, len(lines) * points * LINE_HEIGHT, key, "\n".join(lines), points)


PAGE_WIDTH, PAGE_HEIGHT = 210, 297
#: This leaves 180 mm, the usual width of a figure across two columns.
MARGIN = 15
WIDTH, HEIGHT = PAGE_WIDTH - 2 * MARGIN, PAGE_HEIGHT - 2 * MARGIN
#: Between the figure's parts, between maps, and between a map and what belongs to it.
PART_GAP, MAP_GAP, CLOSE_GAP = 4.5, 3.0, 0.8
#: Room for the scale bar with its numbers, and for the north arrow.
SCALE_BAR, NORTH_ARROW = Block(46, 7, "scale bar"), Block(4, 5, "north arrow")
#: The colour bar under a small map is no longer than this, and its panel no narrower.
KEY_LENGTH, KEY_HEIGHT, NARROWEST_PANEL = 18, 1.6, 13
#: The large maps' captions have at least this width, however narrow the maps are.
CAPTION_WIDTH = 28
#: A scene more slender than this is drawn in a frame of this shape.
SLENDEREST = 12
#: Sizes are tried from the largest down, each this share of the one before, until a map's longer
#: side is this short.
SHRINK, SMALLEST_MAP = 0.95, 10
#: A small map's side is at most this share of the main map's.
SMALL_SHARE = 0.8
#: A small map with less area than a square of this side loses merit twice as fast.
READABLE_SIDE = 25
#: The main map's size counts this many times as much as the small maps'.
MAIN_WEIGHT = 1.6
#: Of the grids that fit, so many of the best are judged in their place on the page.
GRIDS_TRIED = 8
#: What a blemish costs, as a share of the maps' size: a further line or a split word in a small
#: map's caption, a row's worth of empty cells in the grid, and a wholly blank page.
LINE_COST, SPLIT_COST, HOLE_COST, RAGGED_COST = 0.06, 0.4, 0.4, 2.0
#: Each mm of the legend's height costs a little, so that it spreads out where there is room.
LEGEND_COST = 0.001
#: The cost of a square scene above its map and not beside it. It falls as the scene widens.
STACKED_COST = 0.25
#: Lengths that differ by less than this are the same.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Content:
    """What the page must hold."""

    title: str
    #: The scene's width over its height.
    aspect: float
    #: The captions of the large maps and of the small ones.
    large: Sequence[str]
    small: Sequence[str]
    #: The legend's width and height in one column, in two, and so on.
    legends: Sequence[tuple[float, float]]
    #: The table is as wide as the figure. Its height is 0 if it has pages to itself.
    table_height: float
    #: What is printed under the table, and under the maps.
    table_note: str
    note: str
    scale_bar: bool
    north_arrow: bool
    #: The numbers at the ends of a small map's key.
    key_ends: tuple[str, str] = ("0", "1")


class Plan(NamedTuple):
    """The box of every item by its key, the labels among them, and the legend's columns."""

    boxes: dict[str, Box]
    labels: list[Block]
    legend_columns: int


class _Maps(NamedTuple):
    """Some maps of one width, with their captions."""

    block: Block
    map_width: float
    cost: float = 0


def plan_page(content: Content, measure: Measure) -> Plan:
    """Return the arrangement of the figure's page."""
    measure = cache(measure)
    title = label("title", content.title, WIDTH, TITLE_POINTS, measure)
    foot = [label("note", content.note, WIDTH, SMALL_POINTS, measure)]
    if content.table_height:
        foot.append(_table(content.table_height, content.table_note, measure))
    room = HEIGHT - title.height - sum(block.height + PART_GAP for block in foot) - PART_GAP
    _, body, columns = max(_bodies(content, room, measure), key=lambda body: body[0])
    return _plan(above([title, body, *foot], PART_GAP), columns)


def plan_table_page(heading: str, height: float, note: str, measure: Measure) -> Plan:
    """Return the arrangement of a page with a part of a long table."""
    title = label("title", heading, WIDTH, TITLE_POINTS, measure)
    return _plan(above([title, _table(height, note, measure)], PART_GAP), 0)


def _plan(whole: Block, legend_columns: int) -> Plan:
    items = list(placed(whole, MARGIN, MARGIN))
    labels = [block for block, _ in items if block.text]
    return Plan({block.key: box for block, box in items}, labels, legend_columns)


def _table(height: float, note: str, measure: Measure) -> Block:
    notes = [label("table note", note, WIDTH, SMALL_POINTS, measure)] if note else []
    return above([Block(WIDTH, height, "table"), *notes], 2 * CLOSE_GAP)


def _bodies(content: Content, room: float, measure: Measure) -> Iterator[tuple[float, Block, int]]:
    """Yield the ways to fit maps and legend in this height: merit, block and legend's columns."""
    aspect = min(max(content.aspect, 1 / SLENDEREST), SLENDEREST)
    grids = sorted(_grids(content, aspect, measure), key=lambda grid: -_merit(grid))
    legends = list(_legends(content.legends))
    for large in _large_maps(content, aspect, measure):
        smaller = [grid for grid in grids if grid.map_width <= SMALL_SHARE * large.map_width]
        for columns, legend in legends:
            for body, grid in _arrangements(large.block, legend, columns, smaller, room):
                blank = _blank_share(body, large.block, legend, grid.block)
                cost = RAGGED_COST * blank + LEGEND_COST * legend.height
                yield MAIN_WEIGHT * _merit(large) + _merit(grid) - cost, body, columns


def _legends(sizes: Sequence[tuple[float, float]]) -> Iterator[tuple[int, Block]]:
    """Yield the legend in each number of columns that saves a row. QGIS fills others unevenly."""
    lowest = math.inf
    for columns, (width, height) in enumerate(sizes, 1):
        if height < lowest - SMALL_POINTS * LINE_HEIGHT:
            lowest = height
            yield columns, Block(width, height, "legend")


def _merit(maps: _Maps) -> float:
    return math.log(maps.map_width) - maps.cost


def _blank_share(body: Block, *parts: Block) -> float:
    """Return how much of its band across the page the body's parts leave empty."""
    return 1 - sum(part.width * part.height for part in parts) / (WIDTH * body.height)


def _arrangements(
    large: Block, legend: Block, legend_columns: int, grids: Sequence[_Maps], room: float
) -> Iterator[tuple[Block, _Maps]]:
    """Yield each arrangement of large maps and legend, with the first grids that fit by them."""

    def fitting(width: float, height: float) -> Iterator[_Maps]:
        return islice((grid for grid in grids if _fits(grid.block, width, height)), GRIDS_TRIED)

    tops = [above([large, legend], MAP_GAP)]
    if legend_columns == 1:
        tops.append(beside([large, legend], PART_GAP, 0.5))
    for top in tops:
        if _fits(top, WIDTH, room):
            for grid in fitting(WIDTH, room - top.height - PART_GAP):
                yield above([top, grid.block], PART_GAP), grid
            for grid in fitting(WIDTH - top.width - PART_GAP, room):
                yield beside([top, grid.block], PART_GAP), grid
    height = room - legend.height - PART_GAP
    if large.height <= height and legend.width <= WIDTH:
        for grid in fitting(WIDTH - large.width - PART_GAP, height):
            yield above([beside([large, grid.block], PART_GAP), legend], PART_GAP), grid


def _fits(block: Block, width: float, height: float) -> bool:
    return block.width <= width + TOLERANCE and block.height <= height + TOLERANCE


def _widths(columns: int, least: float) -> list[float]:
    """Return the widths to try for one of so many columns, from the one that fills the page."""
    widest = (WIDTH - (columns - 1) * MAP_GAP) / columns
    widths = (widest * SHRINK**step for step in count())
    return list(takewhile(lambda width: width >= least, widths))


def _large_maps(content: Content, aspect: float, measure: Measure) -> Iterator[_Maps]:
    """Yield the large maps in a row and in a column, at each size, over the scale bar."""
    aids = [SCALE_BAR] if content.scale_bar else []
    if content.north_arrow:
        letter = label("north", "N", WIDTH, CAPTION_POINTS, measure)
        aids.append(beside([NORTH_ARROW, letter], 0, 1))
    foot = [beside(aids, MAP_GAP, 0.5)] if aids else []
    for columns in sorted({1, len(content.large)}):
        cost = STACKED_COST / aspect if columns < len(content.large) else 0
        for width in _widths(columns, SMALLEST_MAP * min(aspect, 1)):
            panels = []
            for number, text in enumerate(content.large):
                room = max(width, CAPTION_WIDTH)
                caption = label(f"caption {number}", text, room, CAPTION_POINTS, measure)
                frame = Block(width, width / aspect, f"map {number}")
                panels.append(above([caption, frame], CLOSE_GAP))
            maps = beside(panels, MAP_GAP, 1) if columns > 1 else above(panels, MAP_GAP)
            yield _Maps(above([maps, *foot], 2 * CLOSE_GAP), width, cost)


def _grids(content: Content, aspect: float, measure: Measure) -> Iterator[_Maps]:
    """Yield the small maps in each number of columns, at each size."""
    captions, total = content.small, len(content.small)
    longest = max(
        measure(word.lstrip(), SMALL_POINTS) for text in captions for word in WORD.findall(text)
    )
    for columns in {math.ceil(total / rows) for rows in range(1, total + 1)}:
        holes = -total % columns / columns
        cells = _widths(columns, NARROWEST_PANEL)
        # A map fills its cell, or shrinks in a cell of the full width and leaves the caption room.
        shrunk = _widths(columns, SMALLEST_MAP * min(aspect, 1))[1:]
        sizes = [*zip(cells, cells), *product(cells[:1], shrunk)]
        labels = {
            cell: [
                label(f"small caption {number}", text, cell, SMALL_POINTS, measure)
                for number, text in enumerate(captions)
            ]
            for cell in cells
        }
        for cell, width in sizes:
            if math.ceil(total / columns) * width / aspect > HEIGHT:
                continue
            panels = [
                _small_panel(number, caption, width, aspect, content.key_ends, measure)
                for number, caption in enumerate(labels[cell])
            ]
            pitch = max(panel.width for panel in panels)
            panels = [panel._replace(width=pitch) for panel in panels]
            rows = [
                beside(panels[at : at + columns], MAP_GAP, 1) for at in range(0, total, columns)
            ]
            cost = (
                LINE_COST * max(caption.text.count("\n") for caption in labels[cell])
                + SPLIT_COST * (longest + SLACK > cell)
                + HOLE_COST * holes
                + max(math.log(READABLE_SIDE * math.sqrt(aspect) / width), 0)
            )
            yield _Maps(above(rows, MAP_GAP), width, cost)


def _small_panel(
    number: int, caption: Block, width: float, aspect: float, ends: Sequence[str], measure: Measure
) -> Block:
    """Return a small map between its caption and its key."""
    digit = max(measure(end, SMALL_POINTS) for end in ends) + SLACK
    low, high = (
        Block(digit, SMALL_POINTS * LINE_HEIGHT, f"key {number} at {end}", end, SMALL_POINTS)
        for end in ends
    )
    length = min(max(width, NARROWEST_PANEL) - 2 * digit - SLACK, KEY_LENGTH)
    key = beside([low, Block(length, KEY_HEIGHT, f"key {number}"), Block(SLACK, 0), high], 0, 0.5)
    return above([caption, Block(width, width / aspect, f"small map {number}"), key], CLOSE_GAP)
