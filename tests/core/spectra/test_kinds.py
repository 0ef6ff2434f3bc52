import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rrlbs
from rrlbs.core import legend
from rrlbs.core.legend import APART, distance, material_colours, to_rgb
from rrlbs.core.spectra.appearance import kinds_of
from support import read_table, run, write_spectra

NM = np.arange(400.0, 2500, 10)
KNOTS = (400, 550, 670, 800, 1300, 1650, 2200, 2500)
TEXTBOOK = {
    legend.GREEN: (0.03, 0.09, 0.04, 0.45, 0.42, 0.25, 0.12, 0.05),
    legend.DRY: (0.05, 0.14, 0.21, 0.28, 0.38, 0.42, 0.35, 0.3),
    legend.WATER: (0.05, 0.05, 0.03, 0.01, 0.004, 0.003, 0.002, 0.002),
    legend.BUILT: (0.1, 0.11, 0.12, 0.12, 0.13, 0.13, 0.13, 0.12),
    legend.SNOW: (0.95, 0.95, 0.93, 0.86, 0.45, 0.08, 0.07, 0.03),
}
SPECTRA = np.column_stack([np.interp(NM, KNOTS, values) for values in TEXTBOOK.values()])


@pytest.mark.parametrize("unit", [1, 1e4])
def test_textbook_spectra(unit):
    assert kinds_of(NM, unit * SPECTRA) == list(TEXTBOOK)


def test_unknown_without_wavelengths_and_for_radiance():
    sunlight = (1 - 0.7 * np.exp(-(((NM - 940) / 25) ** 2))) * (500 / NM) ** 2
    for nm, spectra in (
        (NM * np.nan, SPECTRA),
        (NM, sunlight[:, None] * SPECTRA),
        (NM, 40 * SPECTRA),
    ):
        assert set(kinds_of(nm, spectra)) == {legend.UNKNOWN}


def test_identify_needs_no_library(tmp_path):
    table = write_spectra(tmp_path / "endmembers.csv", SPECTRA, [*"abcde"], NM)
    assert run("identify", table, "-o", tmp_path / "kinds.csv").returncode == 0
    rows = [{"endmember": name, "kind": kind} for name, kind in zip("abcde", TEXTBOOK)]
    assert read_table(tmp_path / "kinds.csv") == rows
    assert rrlbs.identify(table) == dict(zip("abcde", TEXTBOOK))


def test_the_labelled_spectra_of_berlin(shared):
    folder = shared / "field/libraries"
    fitting = {
        "impervious": {legend.BUILT},
        "low vegetation": {legend.GREEN, legend.DRY},
        "tree": {legend.GREEN},
        "soil": {legend.DRY},
        "water": {legend.WATER},
    }
    found = rrlbs.identify(folder / "library_berlin.sli").values()
    classes = [row["level_2"] for row in read_table(folder / "library_berlin.csv")]
    assert sum(kind in fitting[label] for kind, label in zip(found, classes)) >= 70


def test_colours_follow_the_name_first_and_then_the_kind():
    names = ["endmember 1", "endmember 2", "endmember 3", "lake"]
    leaf, soil, water, lake = map(to_rgb, material_colours(names, [*TEXTBOOK][:4]))
    assert np.argmax(leaf) == 1 and np.argmax(water) == np.argmax(lake) == 2
    assert soil[0] > soil[1] > soil[2]


@given(st.lists(st.sampled_from([*TEXTBOOK, legend.UNKNOWN]), min_size=2, max_size=30))
def test_colours_differ_and_a_few_stay_apart_for_every_reader(found):
    colours = material_colours([f"endmember {n}" for n in range(len(found))], found)
    assert len(set(colours)) == len(found)
    if len(found) <= 5:
        assert min(distance(*pair) for pair in combinations(colours, 2)) >= 0.75 * APART


USUAL = ["water", "snow", "built", "roof", "asphalt", "soil", "dry grass", "tree", "grass", "shrub"]
USUAL += ["crop", "vegetation"]


@given(st.lists(st.sampled_from(USUAL), min_size=2, unique=True), st.sampled_from([*TEXTBOOK]))
def test_a_usual_class_has_its_colour_whatever_the_others_and_its_spectrum(names, kind):
    alone = [material_colours([name], [legend.UNKNOWN])[0] for name in names]
    assert material_colours([*names, "endmember 1"], [kind] * (len(names) + 1))[:-1] == alone


@given(st.lists(st.sampled_from([*USUAL, "wet soil", "oak tree"]) | st.text(), unique=True))
def test_any_names_get_distinct_colours_whatever_their_order(names):
    kinds = [legend.UNKNOWN] * len(names)
    colours = material_colours(names, kinds)
    assert material_colours(names[::-1], kinds) == colours[::-1]
    assert len(set(colours)) == len(names)


def test_only_an_endmember_without_a_name_is_given_a_kind(tmp_path, scene):
    result = tmp_path / "result"
    rrlbs.unmix(scene, 3, output=result, report=False)
    kinds = json.loads((result / "run.json").read_text())["kinds"]
    for number, names in enumerate(["Q1,Q2,endmember 3", "Q1,Q2,Q3"]):
        folder = tmp_path / str(number)
        table = run("merge", result, "--names", names, "-o", folder).stdout
        page = (folder / "report.html").read_text()
        has_endmember = "endmember" in names
        assert ("kind" in table.splitlines()[0]) == ("<th>Kind</th>" in page) == has_endmember
        assert sum(map(table.count, set(kinds))) == has_endmember
        assert "Q1 (" not in page and page.count(f"<td>{kinds[2]}</td>") == has_endmember
        assert json.loads((folder / "run.json").read_text())["kinds"] == kinds
