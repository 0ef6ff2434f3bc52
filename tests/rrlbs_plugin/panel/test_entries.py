"""What the panel writes into layers of plots that it did not draw."""

import sqlite3
from contextlib import closing

import pytest

import qgis_support
from rrlbs import RRLbSError
from support import point, write_features

pytestmark = pytest.mark.qgis
NAMES = ["roof", "low vegetation"]


@pytest.fixture
def opened(tmp_path):
    """Gives the entries of a GeoPackage with these rows."""
    qgis_support.application()
    import processing
    from qgis.core import QgsVectorLayer

    from rrlbs.rrlbs_plugin.panel.plot_entry import Entries

    def entries(*rows, names=NAMES):
        features = [(point(n, n), row) for n, row in enumerate(rows)]
        source = write_features(tmp_path / "plots.geojson", features, "EPSG:32633")
        saving = {"INPUT": str(source), "OUTPUT": str(tmp_path / "plots.gpkg")}
        return Entries(
            QgsVectorLayer(processing.run("native:savefeatures", saving)["OUTPUT"]), names
        )

    return entries


def stored(entries, field):
    with closing(sqlite3.connect(entries.layer.source())) as database:
        return [value for (value,) in database.execute(f'SELECT "{field}" FROM plots')]


def test_a_file_of_fractions_stays_one_and_gets_the_missing_class(opened):
    rows = {"Roof": 0.25, "Low_vegetation": 0.75}, {"Roof": None, "Low_vegetation": None}
    entries = opened(*rows, names=[*NAMES, "water"])
    entries.prepare()
    assert entries.shares[1] == {"Roof": 25, "Low_vegetation": 75, "water": None}
    entries.write(2, "Roof", 12.5)
    assert entries.filled == 1
    entries.write(2, "water", 87.5)
    assert (stored(entries, "Roof"), stored(entries, "water")) == ([0.25, 0.125], [None, 0.875])
    assert entries.filled == 2


@pytest.mark.parametrize("suffix", [".shp", ".geojson"])
def test_other_formats_have_the_entry_at_once(opened, tmp_path, suffix):
    import processing
    from qgis.core import QgsVectorLayer

    first, path = opened({"note": "a"}), tmp_path / f"copy{suffix}"
    processing.run("native:savefeatures", {"INPUT": first.layer, "OUTPUT": str(path)})
    entries = type(first)(QgsVectorLayer(str(path)), NAMES)
    entries.prepare()
    entries.layer.dataProvider().enterUpdateMode()  # as while stepping
    entries.write(entries.ids[0], entries.fields[1], 37.5)
    assert b"37.5" in path.with_suffix(suffix.replace("shp", "dbf")).read_bytes()
    assert not type(first)(entries.layer, NAMES).missing


def test_a_first_percent_is_not_taken_for_a_whole(opened):
    entries = opened({"note": "a"})
    entries.prepare()
    entries.write(1, "roof", 1)
    again = type(entries)(entries.layer, NAMES)
    assert again.shares[1]["roof"] == 1 and not again.filled


def test_in_edit_mode_an_entry_is_saved_and_other_edits_are_not(opened):
    entries = opened({"note": "old", "roof": 0.5, "low vegetation": 99.5})
    layer = entries.layer
    layer.startEditing()
    layer.changeAttributeValue(1, layer.fields().indexOf("note"), "new")
    layer.changeAttributeValue(1, layer.fields().indexOf("roof"), 7)
    entries.write(1, "roof", 30)
    assert (stored(entries, "roof"), stored(entries, "note")) == ([30], ["old"])
    assert layer.commitChanges()
    assert (stored(entries, "roof"), stored(entries, "note")) == ([30], ["new"])


def test_what_cannot_be_saved_is_refused(opened):
    entries = opened({"roof": 40, "low vegetation": 60})
    with pytest.raises(RRLbSError, match="whole numbers only"):
        entries.write(1, "roof", 12.5)
    with pytest.raises(RRLbSError, match=r"other classes \(roof, low vegetation\)"):
        type(entries)(entries.layer, ["sand", "water"]).prepare()
    entries.layer.setReadOnly(True)
    with pytest.raises(RRLbSError, match=r"read-only.*GeoPackage"):
        entries.prepare()
    assert stored(entries, "roof") == [40]
