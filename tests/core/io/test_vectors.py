"""Vector formats, through pyogrio or through the GDAL of QGIS, whichever is installed."""

import contextlib
import sqlite3
import subprocess
import sys

import numpy as np
import pytest
from rasterio.crs import CRS

from rrlbs import InputError
from rrlbs.core.io.vector_formats import from_wkt
from rrlbs.core.io.vectors import Features, read_features, write_features

TRIANGLE = {"type": "Polygon", "coordinates": [[[0, 0], [0, 2], [3, 2], [0, 0]]]}


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
@pytest.mark.parametrize("crs", ["EPSG:32633", "+proj=laea +lat_0=51 +lon_0=9.5 +datum=WGS84"])
def test_what_is_written_reads_back(tmp_path, suffix, crs):
    rows = [{"plot": n, 'a "b"; drop': 0.5, "árbol": None, "note": "=x"} for n in (1, 2)]
    path = tmp_path / f"plots{suffix}"
    write_features(path, suffix, Features("", [TRIANGLE] * 2, rows, crs), "plots")
    layer = read_features(path)
    assert CRS.from_user_input(layer.crs).to_dict() == CRS.from_user_input(crs).to_dict()
    assert np.array(layer.geometries[1]["coordinates"]).tolist() == TRIANGLE["coordinates"]
    assert layer.attributes[1] | {"árbol": None} == rows[1]
    if suffix == ".gpkg":
        assert query(path, "PRAGMA foreign_key_check") == []


def test_a_geopackage_keeps_types_and_blanks_under_any_name(tmp_path, capfd):
    rows = [
        {"plot": 2**40, "weight": 0.1, "tree": None, "note": 7},
        {"plot": None, "weight": 2, "tree": None, "note": "oak"},
        {"plot": 3, "weight": float("nan"), "tree": None, "note": None},
    ]
    shapes = [TRIANGLE, {"type": "Point", "coordinates": [1, 2, 3]}, None]
    path = tmp_path / "new! plots.part"
    write_features(path, ".gpkg", Features("", shapes, rows, None), "plots")
    types = [column[2] for column in query(path, "PRAGMA table_info(plots)")]
    assert types[1:] == ["GEOMETRY", "INTEGER", "REAL", "REAL", "TEXT"]
    assert query(path, "SELECT plot, weight, tree, note, geom IS NULL FROM plots") == [
        (2**40, 0.1, None, "7", 0),
        (None, 2.0, None, "oak", 0),
        (3, None, None, None, 1),
    ]
    # -1 is the standard's undefined Cartesian CRS. 0 would be degrees.
    assert query(path, "SELECT srs_id, z FROM gpkg_geometry_columns") == [(-1, 0)]
    query(path, "UPDATE plots SET tree = 0.5")  # a spatial index would forbid this
    assert capfd.readouterr().err == ""


_WRITE_WITH_LITTLE_ROOM = f"""
import pathlib, resource, sys
from rrlbs.core.io.vectors import Features, write_features
layer = Features("", [{TRIANGLE}] * 2000, [dict(plot=1)] * 2000, "EPSG:32633")
for room in (10**7, 300_000, 150_000, 60_000, 1_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        write_features(pathlib.Path(sys.argv[1], str(room)), ".gpkg", layer, "plots")
        print("written")
    except OSError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit the size of files")
def test_a_geopackage_that_does_not_fit_is_an_error(tmp_path):
    command = [sys.executable, "-B", "-c", _WRITE_WITH_LITTLE_ROOM, str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["written"] + ["refused"] * 4, done.stderr
    assert len(list(tmp_path.iterdir())) == 1


def test_wkt_as_qgis_and_people_write_it():
    assert from_wkt("PointZ (1 2 3)") == {"type": "Point", "coordinates": [1, 2]}
    assert from_wkt("POLYGON ((0 0, 3 0, 3 3, 0 3))")["coordinates"] == [
        [[0, 0], [3, 0], [3, 3], [0, 3]]
    ]


def test_kml_folders_of_one_name_are_one_class(tmp_path):
    folder = (
        '<Folder><name>{}</name><Placemark><ExtendedData><Data name="kind"><value>oak</value>'
        "</Data></ExtendedData><Point><coordinates>1,2</coordinates></Point></Placemark></Folder>"
    )
    path = tmp_path / "samples.kml"
    path.write_text(f"<kml>{''.join(map(folder.format, ['tree', 'roof', 'tree']))}</kml>")
    layer = read_features(path)
    assert [row[layer.class_field] for row in layer.attributes] == ["tree", "roof", "tree"]
    assert layer.attributes[0]["kind"] == "oak"


def test_kml_that_declares_an_entity_is_refused(tmp_path):
    path = tmp_path / "samples.kml"
    path.write_text('<!DOCTYPE kml [<!ENTITY e "tree">]><kml><Folder>&e;</Folder></kml>')
    with pytest.raises(InputError, match="document type"):
        read_features(path)
