"""What the command takes, the dialogs take too: no labels, labels in any form, and products."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

import products
from rrlbs.core import dependencies
from support import purest_points, read_raster, read_table, require_earthlib, write_raster

pytestmark = pytest.mark.qgis
QUICK = {"FOLDER": "TEMPORARY_OUTPUT", "NO_REPORT": True}
NAMES = ("roof", "tree", "water")


def names_in(results):
    with rasterio.open(results["ABUNDANCE"]) as raster:
        return raster.descriptions


def test_standard_classes_of_a_stack_whose_sensor_is_chosen(shared, run):
    from qgis.core import QgsProcessingException, QgsRasterLayer

    require_earthlib()
    layer = QgsRasterLayer(str(next((shared / "field/landsat").glob("*.tiff"))))
    extent = layer.extent()
    extent.scale(0.2)
    given = {"INPUT": layer, "EXTENT": extent, "SENSOR": "landsat-5", **QUICK}
    results = run("rrlbs:cover", STANDARD_CLASSES=[0, 2], **given)
    assert names_in(results) == ("green vegetation", "bare ground")
    assert 470 < float(read_table(results["BANDS"])[0]["wavelength_nm"]) < 500
    with pytest.raises(QgsProcessingException, match=r"two classes \(“Standard classes”"):
        run("rrlbs:cover", STANDARD_CLASSES=[0], **given)


def test_without_earthlib_only_that_mode_is_refused(scene, run, feedback, monkeypatch):
    from qgis.core import QgsProcessingException

    monkeypatch.setattr(dependencies, "library_file", lambda: None)
    for python, remedy in ((sys.version_info[:2], "--no-deps"), ((9, 9), "needs Python 9.9")):
        monkeypatch.setattr(dependencies, "SPECTRA_PYTHON", python)
        with pytest.raises(QgsProcessingException):
            run("rrlbs:cover", INPUT=str(scene), **QUICK)
        assert remedy in feedback.textLog() and "python3-earthlib" not in feedback.textLog()


def test_samples_from_a_table_layer(tmp_path, scene, small, run, feedback):
    from qgis.core import QgsProcessingException, QgsVectorLayer

    marks = purest_points(small.abundance, NAMES)
    rows = ["{},{},{}".format(*shape["coordinates"], row["class"]) for shape, row in marks]
    (tmp_path / "marks.csv").write_text("\n".join(["x,y,kind", *rows]))
    given = {"INPUT": str(scene), "SAMPLES": QgsVectorLayer(str(tmp_path / "marks.csv")), **QUICK}
    results = run("rrlbs:cover", CLASSES="kind", **given)
    assert np.abs(read_raster(results["ABUNDANCE"]) - small.abundance).mean() < 0.04
    with pytest.raises(QgsProcessingException):
        run("rrlbs:cover", STANDARD_CLASSES=[0, 1], **given)
    assert "are for a map with no labels" in feedback.textLog()


def test_a_kml_with_folders_and_a_raster_as_files(tmp_path, scene, small, run, project):
    from types import SimpleNamespace

    from rasterio.warp import transform

    from rrlbs.core.result.reader import read_result
    from rrlbs.rrlbs_plugin.panel.runs import correction_inputs

    folders = dict.fromkeys(NAMES, "")
    for shape, row in purest_points(small.abundance, NAMES):
        (lon,), (lat,) = transform("EPSG:32633", "EPSG:4326", *([n] for n in shape["coordinates"]))
        place = f"<Point><coordinates>{lon},{lat}</coordinates></Point>"
        folders[row["class"]] += f"<Placemark>{place}</Placemark>"
    body = "".join(f"<Folder><name>{name}</name>{text}</Folder>" for name, text in folders.items())
    kml = tmp_path / "marks.kml"
    kml.write_text(f"<kml><Document>{body}</Document></kml>")
    finer = write_raster(tmp_path / "true.tif", small.abundance.astype("f4"), names=NAMES)
    files = {"SAMPLES_FILE": str(kml), "PLOTS_FILE": str(finer)}
    results = run("rrlbs:cover", INPUT=str(scene), **files, **QUICK)
    assert names_in(results) == NAMES
    assert json.loads(Path(results["RUN"]).read_text())["options"]["plots"] == str(finer)
    scores = run("rrlbs:evaluate", ABUNDANCE=results["ABUNDANCE"], REFERENCE_FILE=str(kml))
    assert scores["MISPLACED"] < 0.1
    shown = SimpleNamespace(result=read_result(results["FOLDER"], print), sources=[str(scene)])
    assert correction_inputs(shown, project, NAMES)["SAMPLES_FILE"] == str(kml)


def test_a_layer_from_inside_an_archive_runs_as_the_product(tmp_path, run):
    from qgis.core import QgsRasterLayer

    (tmp_path / "product").mkdir()
    _, truth = products.enmap(tmp_path / "product")
    (image,) = (tmp_path / "product").glob("*SPECTRAL_IMAGE.TIF")
    archive = shutil.make_archive(tmp_path / "delivery", "zip", tmp_path, "product")
    layer = QgsRasterLayer(f"/vsizip/{archive}/product/{image.name}")
    assert layer.isValid()
    results = run("rrlbs:unmix", INPUT=layer, ENDMEMBER_COUNT=3, **QUICK)
    assert (np.isnan(read_raster(results["ABUNDANCE"])[0]) == truth.flagged).all()
    found = [float(row["wavelength_nm"]) for row in read_table(results["BANDS"])]
    assert found == pytest.approx(truth.nm)


def test_a_subdataset_of_sentinel_2_runs_as_the_product(tmp_path, run):
    from qgis.core import QgsRasterLayer

    metadata, truth = products.sentinel2(tmp_path)
    # GDAL's driver asks for more of the metadata than the core does.
    images = sorted(path.relative_to(metadata.parent) for path in tmp_path.rglob("*.jp2"))
    files = "".join(f"<IMAGE_FILE>{path.with_suffix('')}</IMAGE_FILE>" for path in images)
    granule = f'<Granule_List><Granule granuleIdentifier="a">{files}</Granule></Granule_List>'
    metadata.write_text(
        '<n1:Level-2A_User_Product xmlns:n1="User_Product_Level-2A.xsd"><n1:General_Info>'
        "<Product_Info><Query_Options><PRODUCT_FORMAT>SAFE_COMPACT</PRODUCT_FORMAT></Query_Options>"
        f"<Product_Organisation>{granule}</Product_Organisation></Product_Info></n1:General_Info>"
        f"{metadata.read_text()}</n1:Level-2A_User_Product>"
    )
    (metadata.parent / "GRANULE/L2A_1/MTD_TL.xml").write_text(
        '<n1:Level-2A_Tile_ID xmlns:n1="x"><n1:Geometric_Info><Tile_Geocoding>'
        '<HORIZONTAL_CS_CODE>EPSG:32633</HORIZONTAL_CS_CODE><Size resolution="20"><NROWS>18</NROWS>'
        '<NCOLS>24</NCOLS></Size><Geoposition resolution="20"><ULX>400000</ULX><ULY>5800000</ULY>'
        "</Geoposition></Tile_Geocoding></n1:Geometric_Info></n1:Level-2A_Tile_ID>"
    )
    layer = QgsRasterLayer(f"SENTINEL2_L2A:{metadata}:20m:EPSG_32633")
    assert layer.isValid()
    results = run("rrlbs:unmix", INPUT=layer, ENDMEMBER_COUNT=3, **QUICK)
    assert (np.isnan(read_raster(results["ABUNDANCE"])[0]) == truth.flagged).all()
    found = [float(row["wavelength_nm"]) for row in read_table(results["BANDS"])]
    assert found == pytest.approx(truth.nm, abs=10)
