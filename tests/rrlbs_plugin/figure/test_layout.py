import math
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from rasterio import Affine

import qgis_support
from rrlbs.core.legend import material_colour
from rrlbs.core.result.areas import Area
from rrlbs.rrlbs_plugin.figure.page import COORDINATES_MARGIN
from support import write_raster

pytestmark = pytest.mark.qgis
ODD = ["<b>Grass</b> & co", "[% 1+1 %]", "$CURRENT_DATE"]
LONG = [f"Deciduous broadleaf forest, canopy no. {n}" for n in range(60)]
SOURCE = "Sensor: EnMAP L2A. Date: 2022-07-24."
NOTE = "Bounds are the sums of the pixels' intervals."


@pytest.fixture
def project():
    app = qgis_support.application()
    from qgis.core import QgsCoordinateReferenceSystem, QgsProject

    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem("EPSG:3035"))
    yield QgsProject.instance()
    app.processEvents()
    QgsProject.instance().clear()


def make(project, folder, names, shape=(24, 24), scene=True, has_gaps=False, **grid):
    """Return the layout of upright stripes of pure materials, whose layers are unticked."""
    from qgis.core import QgsRasterLayer

    from rrlbs.processing_provider import styles
    from rrlbs.rrlbs_plugin.figure.layout import Figure, make_figure

    def load(name, cube, style):
        layer = QgsRasterLayer(str(write_raster(folder / f"{name}.tif", cube, **grid)), name)
        style(project.addMapLayer(layer), project)
        project.layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)
        return layer

    legend = [(name, material_colour(n)) for n, name in enumerate(names)]
    classes = np.broadcast_to(np.arange(shape[1]) * len(names) // shape[1], (1, *shape))
    main = load("main", (classes + 1).astype("uint8"), styles.of_raster("dominant", legend))
    fractions = [
        load(f"f{n}", (classes == n).astype("float32"), styles.of_raster("abundance", [entry]))
        for n, entry in enumerate(legend)
    ]
    picture = load(
        "scene", np.ones((3, *shape), "uint8"), styles.composite([1, 2, 3], [0] * 3, [2] * 3)
    )
    cell = 900 if main.crs().isValid() else math.nan
    areas = [
        Area(name, n, n * cell, n / 10, (0, 2 * n, 0 * cell, 2 * n * cell, 0, n / 5))
        for n, name in enumerate(names, 11)
    ]
    pictures = [("True colour", picture)] * scene
    return make_figure(
        project,
        Figure("Cover", SOURCE, legend, main, fractions, pictures, areas, NOTE, has_gaps),
    )


def printed(layout, folder):
    """Return each piece of text that the first page draws."""
    from qgis.core import QgsLayoutExporter, QgsRenderContext

    settings = QgsLayoutExporter.SvgExportSettings()
    settings.dpi, settings.exportMetadata = 100, False
    settings.textRenderFormat = QgsRenderContext.TextFormatAlwaysText
    assert QgsLayoutExporter(layout).exportToSvg(str(folder / "figure.svg"), settings) == 0
    texts = ElementTree.parse(folder / "figure.svg").findall(".//{*}text")
    return [text.text.strip() for text in texts]


def colour_at(layout, image, key, across):
    box, scale = layout.itemById(key).sceneBoundingRect(), image.width() / 210
    x, y = box.left() + across * box.width(), box.center().y()
    return image.pixelColor(int(x * scale), int(y * scale)).name().upper()


def named_items(layout):
    return [item for item in layout.items() if hasattr(item, "uuid") and item.id()]


@pytest.mark.parametrize(
    ("count", "shape", "scene"),
    [
        (2, (24, 24), False),
        (5, (96, 24), True),
        (12, (24, 24), True),
        (12, (24, 24), 2),
        (12, (96, 24), True),
        (12, (24, 96), True),
        (60, (60, 60), True),
    ],
)
def test_everything_is_printed_within_the_margins_and_apart(project, tmp_path, count, shape, scene):
    layout = make(project, tmp_path, LONG[:count], shape, scene)
    texts = printed(layout, tmp_path)  # drawing lets the legend and the scale bar size themselves
    pages = layout.pageCollection()
    assert pages.pageCount() == (1 if count <= 12 else 3)
    boxes = {}
    for item in named_items(layout):
        box = boxes[item.id()] = item.mapRectToScene(item.rect()).adjusted(0.1, 0.1, -0.1, -0.1)
        paper = pages.page(item.page())
        assert (paper.rect().width(), paper.rect().height()) == (210, 297)
        assert paper.mapRectToScene(paper.rect()).adjusted(15, 15, -15, -15).contains(box), (
            item.id()
        )
        if hasattr(item, "currentText"):  # QGIS has not broken a line again
            assert item.page() or set(item.currentText().split("\n")) <= set(texts)
    assert not [(a, b) for a, b in combinations(boxes, 2) if boxes[a].intersects(boxes[b])]
    assert sum(key.startswith("small map") for key in boxes) == min(count, 12)
    if count <= 12:
        assert all(texts.count(name) >= 2 for name in LONG[:count]) and NOTE in texts
    else:
        assert "the 12 largest of 60 materials" in " ".join(texts)
        assert layout.itemById("small map 11").layers()[0].name() == "f59"
        rows = [row for table in layout.multiFrames() for row in table.tableContents()[1:]]
        assert sorted(row[1].content() for row in rows) == [*sorted(LONG), "Total"]


def test_names_print_literally_and_the_legend_has_nothing_else(project, tmp_path):
    texts = printed(make(project, tmp_path, ODD), tmp_path)
    for letter, name in zip("cde", ODD):
        assert texts.count(name) == 2 and f"({letter}) {name}" in texts
    assert {"Cover", "(a) True colour", "(b) Main material", "Area (ha)", "N"} <= set(texts)
    assert not [text for text in texts if text == "main" or text.startswith("Band")]


def test_swatches_keep_the_order_of_the_materials_when_names_repeat(project, tmp_path):
    from qgis.core import QgsLayoutExporter

    layout = make(project, tmp_path, ["Soil", "Water", "Soil"])
    image = QgsLayoutExporter(layout).renderRegionToImage(
        layout.itemById("legend").sceneBoundingRect(), dpi=100
    )
    pixels = [
        image.pixelColor(x, y).name().upper()
        for y in range(image.height())
        for x in range(image.width())
    ]
    firsts = [pixels.index(material_colour(n)) for n in range(3)]
    assert firsts == sorted(firsts)


@pytest.mark.parametrize(
    ("crs", "transform", "metres", "even"),
    [
        ("EPSG:32633", Affine(30, 0, 4e5, 0, -30, 58e5), 720, True),
        ("EPSG:2263", Affine(100, 0, 1e6, 0, -100, 2e5), 731.5, True),
        ("EPSG:3857", Affine(300, 0, 0, 0, -300, 8.4e6), 3610, True),
        ("EPSG:4326", Affine(0.01, 0, 13, 0, -0.01, 60.12), 13392, False),
    ],
)
@pytest.mark.parametrize("ellipsoid", ["NONE", "EPSG:7030"])
def test_the_scale_bar_is_true(project, tmp_path, crs, transform, metres, even, ellipsoid):
    project.setEllipsoid(ellipsoid)
    layout = make(project, tmp_path, ["A", "B"], crs=crs, transform=transform)
    texts = printed(layout, tmp_path)
    [(length, unit)] = [m.groups() for t in texts if (m := re.fullmatch(r"([1245]0*) (k?m)", t))]
    bar, main = layout.itemById("scale bar"), layout.itemById("map 1")
    assert main.crs().authid() == crs and bar.linkedMap() is main
    drawn = bar.numberOfSegments() * bar.unitsPerSegment() / main.extent().width() * metres
    assert drawn == pytest.approx(int(length) * (1000 if unit == "km" else 1), rel=0.005)
    assert ("from left to right" not in " ".join(texts)) == even


@pytest.mark.parametrize(
    ("crs", "transform", "name"),
    [
        ("EPSG:32633", Affine(30, 0, 4e5, 0, -30, 58e5), "WGS 84 / UTM zone 33N"),
        ("EPSG:4326", Affine(0.001, 0, -70.5, 0, -0.001, -33.2), "WGS 84"),
    ],
)
def test_it_states_its_source_crs_and_coordinates(project, tmp_path, crs, transform, name):
    from qgis.core import QgsLayoutExporter

    layout = make(project, tmp_path, ["A", "B"], crs=crs, transform=transform)
    texts = printed(layout, tmp_path)
    assert any(text.startswith(f"{SOURCE} CRS: {name} ({crs}), in ") for text in texts)
    pattern = r"[\d,]{7,}|-\d+\.\d+°"
    numbers = {float(re.sub("[,°]", "", text)) for text in texts if re.fullmatch(pattern, text)}
    (left, top), (right, bottom) = transform * (0, 0), transform * (24, 24)
    across, down = ({n for n in numbers if a < n < b} for a, b in ((left, right), (bottom, top)))
    assert len(across) >= 2 and len(down) >= 2 and across | down == numbers
    # The numbers stay in their margin. QGIS's own bounds for them are far too wide to tell.
    main = layout.itemById("map 1")
    image = QgsLayoutExporter(layout).renderPageToImage(0, dpi=127)  # 5 pixels in a mm
    box = main.mapRectToScene(main.rect()).adjusted(0, 0, COORDINATES_MARGIN, COORDINATES_MARGIN)
    left, top, right, bottom = (round(5 * mm) for mm in box.getCoords())
    edge = [(right, y) for y in range(top, bottom)] + [(x, bottom) for x in range(left, right)]
    assert {image.pixelColor(x, y).name() for x, y in edge} == {"#ffffff"}


def test_a_flight_line_has_the_easting_of_its_middle(project, tmp_path):
    grid = {"crs": "EPSG:32633", "transform": Affine(30, 0, 4e5, 0, -30, 58e5)}
    assert "400,360" in printed(make(project, tmp_path, ["A", "B"], (240, 24), **grid), tmp_path)


def test_the_arrow_points_to_true_north_and_is_left_out_at_the_pole(project, tmp_path):
    from rrlbs.rrlbs_plugin.figure.layout import ground_of

    east = Affine(30, 0, 1e6, 0, -30, 0)  # the pole lies to the left
    layout = make(project, tmp_path, ["A", "B"], crs="EPSG:3413", transform=east)
    assert ground_of(layout.referenceMap().layers()[0], project).north == pytest.approx(
        -90, abs=0.1
    )
    tip, _, notch, _ = list(layout.itemById("north arrow").nodes())[:4]
    assert tip.x() < notch.x() and tip.y() == pytest.approx(notch.y(), abs=0.01)
    (tmp_path / "pole").mkdir()
    pole = Affine(1000, 0, -1e4, 0, -1000, 1e4)
    layout = make(project, tmp_path / "pole", ["A", "B"], crs="EPSG:3413", transform=pole)
    assert layout.itemById("north arrow") is None and layout.name() == "Cover (2)"


def test_without_a_crs_there_is_no_scale(project, tmp_path):
    from qgis.core import QgsLayoutExporter

    layout = make(project, tmp_path, ["A", "B"], crs=None, transform=None)
    assert layout.itemById("scale bar") is None and layout.itemById("north arrow") is None
    assert {"Area (pixels)", f"{SOURCE} No CRS."} <= set(printed(layout, tmp_path))
    assert not layout.itemById("map 1").grids().size()
    image = QgsLayoutExporter(layout).renderPageToImage(0, dpi=50)
    assert colour_at(layout, image, "map 1", 0.9) == material_colour(1)


def test_it_is_the_same_in_a_moved_project_and_exports(project, tmp_path):
    from qgis.core import QgsLayoutExporter

    (tmp_path / "here").mkdir()
    degrees = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 13, 0, -0.01, 52)}
    before = printed(make(project, tmp_path / "here", ODD, **degrees), tmp_path)
    assert project.write(str(tmp_path / "here/project.qgz"))
    project.clear()
    (tmp_path / "here").rename(tmp_path / "there")
    assert project.read(str(tmp_path / "there/project.qgz"))
    layout = project.layoutManager().layoutByName("Cover")
    assert sorted(printed(layout, tmp_path)) == sorted(before)
    exporter = QgsLayoutExporter(layout)
    image = exporter.renderPageToImage(0, dpi=50)
    assert colour_at(layout, image, "map 0", 0.5) in ("#7F7F7F", "#808080")
    for n in range(3):
        for key in ("map 1", f"small map {n}"):
            assert colour_at(layout, image, key, (n + 0.5) / 3) == material_colour(n)
    assert colour_at(layout, image, "small map 0", 0.9) == "#FFFFFF"
    pdf, png = tmp_path / "figure.pdf", tmp_path / "figure.png"
    assert exporter.exportToPdf(str(pdf), QgsLayoutExporter.PdfExportSettings()) == 0
    assert exporter.exportToImage(str(png), QgsLayoutExporter.ImageExportSettings()) == 0
    assert pdf.read_bytes().startswith(b"%PDF") and png.read_bytes().startswith(b"\x89PNG")


def test_no_data_is_hatched_and_a_fraction_of_zero_is_white(project, tmp_path):
    from qgis.core import QgsLayoutExporter, QgsRasterRange

    layout = make(project, tmp_path, ["a", "b"], has_gaps=True)
    project.mapLayersByName("f0")[0].dataProvider().setUserNoDataValue(1, [QgsRasterRange(1, 1)])
    image = QgsLayoutExporter(layout).renderPageToImage(0, dpi=100)
    gap, zero = (
        {colour_at(layout, image, "small map 0", at) for at in np.linspace(start, start + 0.3, 60)}
        for start in (0.1, 0.6)
    )
    assert zero == {"#FFFFFF"} and "#FFFFFF" in gap and min(gap) < "#C0"
