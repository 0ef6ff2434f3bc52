import math
from itertools import combinations

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rrlbs.rrlbs_plugin.figure import page
from rrlbs.rrlbs_plugin.figure.page import MM_PER_POINT, SEGMENTS, round_scale, shortened, wrapped

NAMES = st.text("Wmnai _-", min_size=1, max_size=45)


def measure(line, points):
    return sum({"W": 1, "m": 0.95, "i": 0.3}.get(c, 0.6) for c in line) * points * MM_PER_POINT


def content(names, aspect, scene=True, ground=True):
    names = [shortened(name, 80, 7, measure) for name in names]
    column = max(measure(name, 7) for name in names) + 10
    return page.Content(
        title="Cover of a scene with a long name " * 3,
        subtitle="The sensor, the date and the CRS. " * 6,
        aspect=aspect,
        large=["(a) Before, in false colour"] * scene + ["(b) Main material"],
        small=[f"(m) {name}" for name in names],
        legends=[(n * column, 3.8 * math.ceil(len(names) / n) + 4) for n in range(1, 7)],
        table_height=3.8 * (len(names) + 2),
        table_note="What the bounds mean. " * 8,
        note="How to read the maps. " * 12,
        scale_bar=ground,
        north_arrow=ground,
        coordinates=ground,
    )


@settings(max_examples=30)
@given(
    st.integers(1, 12).flatmap(lambda n: st.lists(NAMES, min_size=n, max_size=n)),
    st.floats(-4, 4).map(math.exp),
    st.integers(0, 2),
    st.booleans(),
)
@example(["W" * 40] * 12, 1, True, True)
@example(["W" * 40] * 12, 1, 2, True)
@example(["W" * 40] * 12, 1 / 50, True, True)
def test_boxes_stay_within_the_margins_and_apart(names, aspect, scene, ground):
    plan = page.plan_page(content(names, aspect, scene, ground), measure)
    assert sum(key.startswith("small map") for key in plan.boxes) == len(names)
    for x, y, width, height in plan.boxes.values():
        assert page.MARGIN <= x < x + width <= page.PAGE_WIDTH - page.MARGIN + 1e-3
        assert page.MARGIN <= y < y + height <= page.PAGE_HEIGHT - page.MARGIN + 1e-3
    for a, b in combinations(plan.boxes.values(), 2):
        across = min(a.x + a.width, b.x + b.width) - max(a.x, b.x)
        down = min(a.y + a.height, b.y + b.height) - max(a.y, b.y)
        assert min(across, down) < 1e-3
    for label in plan.labels:
        assert max(measure(line, label.points) for line in label.text.split("\n")) < label.width


@pytest.mark.parametrize("aspect", [1 / 4, 1, 4])
@pytest.mark.parametrize("count", [2, 12])
def test_the_maps_are_large_enough_to_read_and_keep_their_shape(count, aspect):
    boxes = page.plan_page(content(["Dry grass"] * count, aspect), measure).boxes
    main, small = boxes["map 1"], boxes["small map 0"]
    assert max(main[2:]) > 60 and max(small[2:]) > 24 and small.width < main.width
    assert main.width / main.height == pytest.approx(aspect) == small.width / small.height


@given(NAMES, st.floats(5, 60))
def test_wrapping_loses_no_letter(text, width):
    lines = wrapped(text, width, 7, measure)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert all(measure(line, 7) <= width for line in lines)


def test_a_long_name_keeps_both_its_ends():
    short = shortened("Kaolinite" + "_x" * 50 + "_CM9", 40, 7, measure)
    assert short.startswith("Kaolinite") and short.endswith("CM9") and measure(short, 7) <= 40


@given(st.floats(-2, 7).map(lambda power: 10**power))
def test_a_scale_is_round_and_fills_half_its_room(longest):
    scale = round_scale(longest)
    assert 0.499 < SEGMENTS * scale.segment * scale.metres / longest < 1.001
    assert f"{scale.segment:e}"[:5] in ("1.000", "2.000", "2.500", "5.000")
