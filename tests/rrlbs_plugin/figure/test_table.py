from math import nan

from rrlbs.core.result.areas import Area
from rrlbs.rrlbs_plugin.figure.page import area_table, change_table


def test_bounds_have_the_unit_and_decimals_of_the_areas():
    areas = [
        Area("Trees", 1000, 9e5, 75, (900, 1100, 8.1e5, 9.9e5, 67.5, 82.5)),
        Area("Water", 333, 3e5, 25, (0, 400, 0, 3.6e5, 0, 30)),
    ]
    assert area_table(areas) == [
        ["Material", "Area (ha)", "Bounds (ha)", "Cover (%)", "Bounds (%)"],
        ["Trees", "90.0", "81.0–99.0", "75.0", "67.5–82.5"],
        ["Water", "30.0", "0.0–36.0", "25.0", "0.0–30.0"],
        ["Total", "120.0", "", "100.0", ""],
    ]


def test_a_large_scene_is_in_square_kilometres():
    assert area_table([Area("Sea", 1e5, 9e7, 100)]) == [
        ["Material", "Area (km²)", "Cover (%)"],
        ["Sea", "90.00", "100.0"],
        ["Total", "90.00", "100.0"],
    ]


def test_without_a_crs_areas_are_pixels():
    area = Area("Rock", 1234.4, nan, 100, (1000, 1300, nan, nan, 81, 100))
    headings, row, total = area_table([area])
    assert total == ["Total", "1,234", "", "100.0", ""]
    assert headings[1:3] == ["Area (pixels)", "Bounds (pixels)"]
    assert row == ["Rock", "1,234", "1,000–1,300", "100.0", "81.0–100.0"]


def test_corrected_areas_stand_beside_the_maps():
    area = Area("Trees", 1000, 9e5, 75, (900, 1100, 8.1e5, 9.9e5, 67.5, 82.5), "95%", 61.23)
    headings, row, _ = area_table([area])
    assert (headings[1], headings[-1]) == ("Corrected area (ha)", "Map alone (%)")
    assert row[-3:] == ["75.0", "67.5–82.5", "61.2"]


def test_gains_and_losses_have_equal_totals():
    def row(gain, loss):
        figures = {"gain": gain, "loss": loss, "net": gain - loss}
        units = {"pixels": 10, "m2": 1e4, "percent": 0.5}
        return {f"{k}_{u}": n * size for k, n in figures.items() for u, size in units.items()}

    areas = [Area("Trees", 1000, 1e6, 50), Area("Roofs", 1000, 1e6, 50)]
    total = change_table(areas, [row(2, 6), row(6, 2)])[-1]
    assert total == ["Total", "8.0", "8.0", "0.0", "4.0", "4.0", "0.0"]
