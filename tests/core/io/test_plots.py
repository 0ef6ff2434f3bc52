"""Plots as people save them."""

import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrlbs import InputError, RRLbSError
from rrlbs.core.io.plots import field_name, read_plots
from rrlbs.core.io.vector_formats import from_wkt
from rrlbs.core.io.vectors import Features, read_features
from rrlbs.core.notices import no_warning
from support import noting, point

NAMES = ["tree", "low vegetation", "roof"]
SHARES = np.array([[0.5, 0.25, 0.25], [0.1, 0.0, 0.9], [0.0, 1.0, 0.0]])


def plots_of(rows, known=NAMES):
    warnings = []
    layer = Features("the layer", [point(n, 0) for n in range(len(rows))], rows, None)
    return read_plots(layer, known, noting(warnings)), warnings


@pytest.mark.parametrize("known", [NAMES, NAMES[:1], []])
@pytest.mark.parametrize("whole", [1, 100])
def test_classes_are_told_from_other_numbers(known, whole):
    others = [
        {"id": n, "year": 2024, "slope": slope, "size": 30, "note": "a", "cloud": 0.3 * n}
        for n, slope in enumerate([12, 40, 3])
    ]
    rows = [other | dict(zip(NAMES, whole * shares)) for other, shares in zip(others, SHARES)]
    plots, warnings = plots_of(rows, known)
    assert (plots.names, plots.weights, warnings) == (NAMES, None, [])
    np.testing.assert_allclose(plots.fractions, SHARES)


def test_faulty_plots_are_named_and_a_blank_is_zero():
    rows = [{"Plot": f"P{n}", "tree": 60, "roof": 40} for n in range(7)]
    rows[0] |= {"tree": 98, "roof": None}
    rows[1] |= {"tree": None, "roof": float("nan")}
    rows[2] |= {"tree": 10}
    rows[3] |= {"tree": "lots"}
    rows[4] |= {"tree": 0.6, "roof": 0.4}
    plots, warnings = plots_of(rows)
    assert plots.titles == ["P0", "P5", "P6"] and plots.fractions[0].tolist() == [1, 0]
    assert warnings == [
        "Plot P1 is not filled in, and was left out.",
        "Plot P3 is filled with text or a negative number, and was left out.",
        "2 plots are over or under 100% in total, and were left out: P2 (50%), P4 (1%).",
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"tree": None, "roof": None}] * 2, "None of the 2 plots in the layer is filled in"),
        ([{"tree": 30}, {"tree": 45}], r"add up to 1 or to 100: 1 \(30%\), 2 \(45%\)"),
        ([{"class": "tree"}], "no filled field of cover: its fields are class"),
        ([{"tree": 1, "weight": 2}, {"tree": 1, "weight": None}], "no positive weight: 2"),
    ],
)
def test_unusable_layers_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        plots_of(rows)


@pytest.mark.parametrize("blank", [{}, {"roof": None}])
def test_plots_of_one_class_leave_the_rest_to_the_others(blank):
    plots, warnings = plots_of([{"tree": share} | blank for share in (0, 100, 30, 55)])
    assert plots.names == ["tree", "other classes"] and len(warnings) == 1
    np.testing.assert_allclose(plots.fractions[:, 1], [1, 0, 0.7, 0.45])


def test_a_repeated_plot_counts_once():
    rows, warnings = [{"tree": 1}, {"tree": 1}, {"tree": 1}], []
    layer = Features("", [point(0, 0), point(0, 1), point(0, 0)], rows, None)
    assert read_plots(layer, NAMES, noting(warnings)).rows.tolist() == [0, 1]
    assert warnings == ["Plot 3 is the same as an earlier one, and was left out."]


@pytest.mark.parametrize("name", ["weight", "Plot", "x", "fid", "tree"])
def test_a_class_may_have_any_name(name):
    plots, _ = plots_of([{"plot": 1, "weight": 7, field_name(name): 30, "b": 70}], [name, "b"])
    assert plots.fractions.tolist() == [[0.3, 0.7]] and plots.weights.tolist() == [7]


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("lon,lat,tree,roof\n13.5,52.25,0.25,0.75\n", "EPSG:4326"),
        ("Survey 2024\nLatitude (°);Longitude (°);Tree %;Roof %\n52,25;13,5;25;75\n", "EPSG:4326"),
        ("X\tY\tEPSG\ttree\troof\n13.5\t52.25\t25833\t25%\t75%\n", "EPSG:25833"),
        ('WKT,tree,roof\n"POINT (13.5 52.25)",25,75\n', None),
    ],
)
def test_tables_with_coordinates(tmp_path, text, crs):
    (tmp_path / "plots.csv").write_text(text, "utf-8")
    layer = read_features(tmp_path / "plots.csv")
    assert (layer.geometries[0]["coordinates"], layer.crs) == ([13.5, 52.25], crs)
    assert read_plots(layer, NAMES, pytest.fail).fractions.tolist() == [[0.25, 0.75]]


def test_the_sheet_with_coordinates_is_taken(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "by the team", "May", "a", "b"])
    sheet = book.create_sheet("plots")
    sheet.append(["easting", "northing", "tree", "roof"])
    sheet.append([400015, 5799985.5, 25, 75])
    book.save(tmp_path / "plots.xlsx")
    assert read_features(tmp_path / "plots.xlsx").geometries[0]["coordinates"] == [
        400015,
        5799985.5,
    ]


@given(
    st.lists(st.sampled_from([*"(),;\n -.15e", "POINT", "POLYGON", "x", "y", "wkt", "tree", "nan"]))
)
def test_any_table_is_read_or_refused(tmp_path_factory, parts):
    shape = from_wkt("".join(parts))
    assert shape is None or shape["coordinates"] is not None
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text("x,y,tree\n" + "".join(parts))
    with contextlib.suppress(RRLbSError):
        fractions = read_plots(read_features(path), NAMES, no_warning).fractions
        np.testing.assert_allclose(fractions.sum(axis=1), 1)
