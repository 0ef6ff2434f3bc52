"""Plan the figure's A4 page: the place of each item, the scale bar's length and the table's text.

No single arrangement suits both a flight line and a wide scene, or both 2 materials and 12. So
several arrangements are tried at every size, and the one that fits with the largest maps is kept.

Lengths are in mm. This module does not use QGIS.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count, islice, product, takewhile
from typing import Any, NamedTuple

from ...core.legend import area_texts

#: Journals accept nothing below 7 points.
TITLE_POINTS, CAPTION_POINTS, SMALL_POINTS = 11, 8, 7
MM_PER_POINT = 25.4 / 72
#: A line's height in mm for each point of size: 1.25 em, which holds any common sans serif.
LINE_HEIGHT = 1.25 * MM_PER_POINT
#: Spare width in a label, without which QGIS may break a line that only just fits.
SLACK = 0.6
#: A word, which is not split across lines. Library names use underscores instead of spaces.
WORD = re.compile(r" ?(?:[^ _/-]+[_/-]*|[_/-]+)")

PAGE_WIDTH, PAGE_HEIGHT = 210, 297
#: This leaves 180 mm, the usual width of a figure across two columns.
MARGIN = 15
WIDTH, HEIGHT = PAGE_WIDTH - 2 * MARGIN, PAGE_HEIGHT - 2 * MARGIN
#: The gaps between the figure's parts, between maps, and between a map and its caption or key.
PART_GAP, MAP_GAP, CLOSE_GAP = 4.5, 3.0, 0.8
#: The width and height of the scale bar with its numbers, and of the north arrow.
SCALE_BAR, NORTH_ARROW = (46, 7), (4, 5)
#: The margin for the coordinates, below the main map and to its right.
COORDINATES_MARGIN = 4.5
#: The scale bar has this many segments, with a number at the end of each.
SEGMENTS = 2
#: The greatest length and the height of a small map's colour bar, and its panel's least width.
KEY_LENGTH, KEY_HEIGHT, NARROWEST_PANEL = 18, 1.6, 13
#: The large maps' captions have at least this width, however narrow the maps are.
CAPTION_WIDTH = 28
#: A map's frame has at most this ratio of long side to short side, however narrow the scene is.
MAX_ASPECT = 12
#: Sizes are tried from the largest down, each this share of the one before, until a map's longer
#: side is this short.
SHRINK, SMALLEST_MAP = 0.95, 10
#: A small map's side is at most this share of the main map's.
SMALL_SHARE = 0.8
#: A small map with less area than a square of this side has its size count twice in the score.
READABLE_SIDE = 25
#: The main map's size counts this many times as much as the small maps'.
MAIN_WEIGHT = 1.6
#: How many of the best grids of small maps are scored in each arrangement.
GRIDS_TRIED = 8
#: Penalties on the score, as a share of the maps' size: for an extra line in a small map's caption,
#: for a split word there, for a whole row of empty cells, and for a wholly blank page.
LINE_COST, SPLIT_COST, EMPTY_CELL_COST, BLANK_COST = 0.06, 0.4, 0.4, 2.0
#: Each mm of the legend's height costs a little, so that it spreads out where there is room.
LEGEND_COST = 0.001
#: The penalty for putting a square scene above its map, not beside it. A wider scene pays less.
STACKED_COST = 0.25
#: Lengths that differ by less than this are the same.
TOLERANCE = 1e-6
#: The name of a table's last row.
TOTAL = "Total"

#: Returns the width of one line of text at a font size in points.
Measure = Callable[[str, float], float]


class Box(NamedTuple):
    """A rectangle on the page, measured from the page's top left corner."""

    x: float
    y: float
    width: float
    height: float


class Block(NamedTuple):
    """The space for one item, named by `key`, or for a group of blocks at their offsets."""

    width: float
    height: float
    key: str = ""
    #: A label's lines, and their size in points.
    text: str = ""
    points: float = 0
    parts: tuple[tuple[float, float, Block], ...] = ()


@dataclass(frozen=True)
class Content:
    """What the page must hold."""

    title: str
    #: The sensor, the date and the CRS.
    subtitle: str
    #: The scene's width over its height.
    aspect: float
    #: The captions of the large maps and of the small ones.
    large: Sequence[str]
    small: Sequence[str]
    #: The legend's width and height in one column, in two, and so on.
    legends: Sequence[tuple[float, float]]
    #: The table is as wide as the figure. Its height is 0 if it has pages to itself.
    table_height: float
    #: The notes under the table, and under the maps.
    table_note: str
    note: str
    scale_bar: bool
    north_arrow: bool
    #: Whether the last of the large maps has coordinates.
    coordinates: bool
    #: The numbers at the ends of a small map's key.
    key_ends: tuple[str, str] = ("0", "1")


class Plan(NamedTuple):
    """A finished page: each item's box by its key, the labels, and the legend's column count."""

    boxes: dict[str, Box]
    labels: list[Block]
    legend_columns: int


class _Maps(NamedTuple):
    """A group of maps of one width with their captions, and the penalty for its flaws."""

    block: Block
    map_width: float
    cost: float = 0


class Scale(NamedTuple):
    """The length of one segment of the scale bar, its unit, and the metres in that unit."""

    segment: float
    unit: str
    metres: float


# Blocks and text


def beside(blocks: Sequence[Block], gap: float, align: float = 0) -> Block:
    """Return the blocks in a row. `align` runs from 0, to align the tops, to 1, for the bottoms."""
    height, x, parts = max(block.height for block in blocks), 0.0, []
    for block in blocks:
        parts.append((x, align * (height - block.height), block))
        x += block.width + gap
    return Block(x - gap, height, parts=tuple(parts))


def above(blocks: Sequence[Block], gap: float) -> Block:
    """Return the blocks in a column, aligned on the left."""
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


def shortened(text: str, width: float, points: float, measure: Measure) -> str:
    """Return the text on one line, with an ellipsis for its middle if it is too wide.

    The end is kept because names in a library often differ only there.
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
    """Return the block for a text, wrapped to `width`."""
    lines = wrapped(text, width - SLACK, points, measure)
    widest = max(measure(line, points) for line in lines)
    return Block(widest + SLACK, len(lines) * points * LINE_HEIGHT, key, "\n".join(lines), points)


# The search for an arrangement


def plan_page(content: Content, measure: Measure) -> Plan:
    """Return the arrangement of the figure's page."""
    measure = cache(measure)
    heading = label("title", content.title, WIDTH, TITLE_POINTS, measure)
    subtitle = label("subtitle", content.subtitle, WIDTH, SMALL_POINTS, measure)
    title = above([heading, subtitle], CLOSE_GAP)
    foot = [label("note", content.note, WIDTH, SMALL_POINTS, measure)]
    if content.table_height:
        foot.append(_table(content.table_height, content.table_note, measure))
    room = HEIGHT - title.height - sum(block.height + PART_GAP for block in foot) - PART_GAP
    _, body, columns = max(_scored_bodies(content, room, measure), key=lambda body: body[0])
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


def _scored_bodies(
    content: Content, room: float, measure: Measure
) -> Iterator[tuple[float, Block, int]]:
    """Yield each fit of the maps and legend in this height, as (score, block, legend columns)."""
    aspect = min(max(content.aspect, 1 / MAX_ASPECT), MAX_ASPECT)
    grids = sorted(_grids(content, aspect, measure), key=lambda grid: -_score(grid))
    legends = list(_legends(content.legends))
    for large in _large_maps(content, aspect, measure):
        smaller = [grid for grid in grids if grid.map_width <= SMALL_SHARE * large.map_width]
        for columns, legend in legends:
            for body, grid in _arrangements(large.block, legend, columns, smaller, room):
                blank = _blank_share(body, large.block, legend, grid.block)
                cost = BLANK_COST * blank + LEGEND_COST * legend.height
                yield MAIN_WEIGHT * _score(large) + _score(grid) - cost, body, columns


def _legends(sizes: Sequence[tuple[float, float]]) -> Iterator[tuple[int, Block]]:
    """Yield the legend in each number of columns that saves a row. Others come out uneven."""
    lowest = math.inf
    for columns, (width, height) in enumerate(sizes, 1):
        if height < lowest - SMALL_POINTS * LINE_HEIGHT:
            lowest = height
            yield columns, Block(width, height, "legend")


def _score(maps: _Maps) -> float:
    return math.log(maps.map_width) - maps.cost


def _blank_share(body: Block, *parts: Block) -> float:
    """Return the share of the body's height, across the whole page, that the parts leave empty."""
    return 1 - sum(part.width * part.height for part in parts) / (WIDTH * body.height)


def _arrangements(
    large: Block, legend: Block, legend_columns: int, grids: Sequence[_Maps], room: float
) -> Iterator[tuple[Block, _Maps]]:
    """Yield each arrangement of large maps and legend, with the best grids that fit beside it."""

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
    """Return the widths to try for each of `columns` maps, from the widest down to `least`."""
    widest = (WIDTH - (columns - 1) * MAP_GAP) / columns
    widths = (widest * SHRINK**step for step in count())
    return list(takewhile(lambda width: width >= least, widths))


def _large_maps(content: Content, aspect: float, measure: Measure) -> Iterator[_Maps]:
    """Yield the large maps in a row and in a column, at each size, over the scale bar."""
    scale_and_arrow = [Block(*SCALE_BAR, "scale bar")] if content.scale_bar else []
    if content.north_arrow:
        letter = label("north", "N", WIDTH, CAPTION_POINTS, measure)
        scale_and_arrow.append(beside([Block(*NORTH_ARROW, "north arrow"), letter], 0, 1))
    foot = [beside(scale_and_arrow, MAP_GAP, 0.5)] if scale_and_arrow else []
    margin = COORDINATES_MARGIN if content.coordinates else 0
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
            maps = maps._replace(width=maps.width + margin, height=maps.height + margin)
            yield _Maps(above([maps, *foot], 2 * CLOSE_GAP), width, cost)


def _grids(content: Content, aspect: float, measure: Measure) -> Iterator[_Maps]:
    """Yield the small maps in each number of columns, at each size."""
    captions, total = content.small, len(content.small)
    longest = max(
        measure(word.lstrip(), SMALL_POINTS) for text in captions for word in WORD.findall(text)
    )
    for columns in {math.ceil(total / rows) for rows in range(1, total + 1)}:
        empty_cells = -total % columns / columns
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
                + EMPTY_CELL_COST * empty_cells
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


# The scale bar, the coordinates and the tables


def round_scale(longest: float) -> Scale:
    """Return the longest scale bar with round numbers that is at most `longest` metres long."""
    power = 10.0 ** math.floor(math.log10(longest / SEGMENTS))
    segment = power * max(
        step for step in (0.5, 1, 2, 2.5, 5) if step * power * SEGMENTS <= longest
    )
    return Scale(segment / 1000, "km", 1000) if segment >= 500 else Scale(segment, "m", 1)


def round_interval(least: float) -> tuple[float, int]:
    """Return the shortest round interval of at least this length, and its number of decimals.

    >>> round_interval(180), round_interval(0.021), round_interval(0.6)
    ((200.0, 0), (0.025, 3), (1.0, 0))
    """
    power = 10.0 ** math.floor(math.log10(least))
    interval = next(step * power for step in (1, 2, 2.5, 4, 5, 10) if step * power >= least)
    return interval, len(f"{interval:.12f}".rstrip("0").partition(".")[2])


def area_table(areas: Sequence[Any]) -> list[list[str]]:
    """Return the table of areas: the headings, a row for each material, and the total."""
    total = sum(area.area_m2 for area in areas)
    unit = area_texts([], total)[1]
    bounded = all(area.bounds for area in areas)
    headings = [f"Area ({unit or 'pixels'})", "Cover (%)"]
    if bounded:
        headings = [headings[0], f"Bounds ({unit or 'pixels'})", headings[1], "Bounds (%)"]
    corrected = all(area.mapped_percent is not None for area in areas)
    if corrected:
        headings = [f"Corrected area ({unit or 'pixels'})", *headings[1:], "Map alone (%)"]
    rows = [["Material", *headings]]
    for area in (*areas, _total_area(areas)):
        if unit:
            sizes = area_texts([area.area_m2, *area.bounds[2:4]], total)[0]
        else:
            sizes = [f"{pixels:,.0f}" for pixels in (area.pixels, *area.bounds[:2])]
        shares = [_percent_text(percent) for percent in (area.percent, *area.bounds[4:])]
        rows.append([area.name])
        for value, *bounds in (sizes, shares):
            rows[-1] += [value, "–".join(bounds)] if bounded else [value]
        if corrected:
            rows[-1].append(f"{area.mapped_percent:.1f}")
    return rows


def _total_area(areas: Sequence[Any]) -> Any:
    """Return the sum of the areas. It has no bounds, since only its division is uncertain."""
    fields = ("pixels", "area_m2", "percent", "mapped_percent")
    sums = {field: sum(getattr(area, field) or 0 for area in areas) for field in fields}
    return areas[0]._replace(name=TOTAL, bounds=(), **sums)


def change_table(areas: Sequence[Any], changes: Sequence[Mapping[str, float]]) -> list[list[str]]:
    """Return the headings, each material's gain, loss and net change, and their totals."""
    total, kinds = sum(area.area_m2 for area in areas), ("gain", "loss", "net")
    unit = area_texts([], total)[1]
    rows = [["Material", *(f"{k.title()} ({u})" for u in (unit or "pixels", "%") for k in kinds)]]
    totals: dict[str, float] = {}
    for measured in ("pixels", "m2", "percent"):
        # What one material gains, another loses.
        moved = sum(change[f"gain_{measured}"] for change in changes)
        totals |= {f"gain_{measured}": moved, f"loss_{measured}": moved, f"net_{measured}": 0}
    for name, change in (*zip((area.name for area in areas), changes), (TOTAL, totals)):
        sizes = [f"{change[f'{kind}_pixels']:,.0f}" for kind in kinds]
        if unit:
            sizes = area_texts([change[f"{kind}_m2"] for kind in kinds], total)[0]
        percents = [_percent_text(change[f"{kind}_percent"]) for kind in kinds]
        rows.append([name, *sizes, *percents])
    return rows


def _percent_text(percent: float) -> str:
    return f"{percent:.1f}" if math.isfinite(percent) else ""
