"""The algorithms through `processing.run` and the Toolbox's task runner."""

import re
import threading
from pathlib import Path
from urllib.parse import urljoin, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
import rasterio

import rrlbs
from qgis_support import run_as_task
from support import (
    JOB_OPTIONS,
    ROOT,
    contents,
    purest_points,
    read_raster,
    read_table,
    wavelengths,
    write_envi,
    write_raster,
    write_spectra,
)

pytestmark = pytest.mark.qgis
TEMPORARY = "TEMPORARY_OUTPUT"


def test_everything_is_listed_with_an_icon_and_help(app):
    algorithms = {a.name(): a for a in app.processingRegistry().providerById("rrlbs").algorithms()}
    assert set(algorithms) == {
        "unmix",
        "cover",
        "abundance",
        "apply",
        "change",
        "count",
        "identify",
        "merge",
        "plots",
        "evaluate",
        "picture",
        "demo",
    }
    for name, algorithm in algorithms.items():
        assert not algorithm.icon().pixmap(16, 16).isNull()
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())
        assert all(
            algorithm.parameterDefinition(option.upper()) for option in JOB_OPTIONS.get(name, ())
        )


def test_the_groups_sort_in_the_order_of_the_work(app):
    groups = {}
    for algorithm in app.processingRegistry().providerById("rrlbs").algorithms():
        groups.setdefault(algorithm.group(), set()).add(algorithm.name())
    assert [groups[name] for name in sorted(groups)] == [
        {"demo", "picture", "count"},
        {"unmix", "cover", "abundance"},
        {"identify", "merge"},
        {"plots", "evaluate"},
        {"apply", "change"},
    ]


def test_help_opens_a_page_whose_links_and_pictures_work(app):
    waiting = [a.helpUrl() for a in app.processingRegistry().providerById("rrlbs").algorithms()]
    seen = set(waiting)
    while waiting:
        url = waiting.pop()
        path, heading = Path(url2pathname(urlsplit(url).path)), urlsplit(url).fragment
        assert path.is_file(), url
        if path.suffix == ".html":
            page = path.read_text("utf-8")
            assert not heading or f'id="{heading}"' in page, url
            found = {urljoin(url, link) for link in re.findall(r'(?:href|src)="([^":]+)"', page)}
            waiting += found - seen
            seen |= found
            assert path.stem != "tutorial" or re.search("<pre>.*monospace.*rrlbs demo", page)
            # Nothing of the Markdown's prose is lost.
            source = ROOT / ("" if path.stem == "README" else "docs") / f"{path.stem}.md"
            prose = re.sub(
                r"(?s)<!--.*?-->|!\[.*?\]|(?<=\])\(.*?\)|```\w*", "", source.read_text("utf-8")
            )
            assert not {word for word in re.findall("[A-Za-z]{4,}", prose) if word not in page}, url
    assert {"qgis.png", "README.html", "reference.html"} <= {url.split("/")[-1] for url in seen}


def test_the_scene_is_not_labelled_optional(app):
    from qgis.gui import QgsGui, QgsProcessingGui
    from qgis.PyQt.QtWidgets import QWidget

    algorithm, dialog = app.processingRegistry().algorithmById("rrlbs:unmix"), QWidget()
    wrap, kind = (
        QgsGui.processingGuiRegistry().createParameterWidgetWrapper,
        QgsProcessingGui.WidgetType.Standard,
    )
    wrappers = [wrap(algorithm.parameterDefinition(name), kind) for name in ("INPUT", "LIBRARY")]
    labels = [wrapper.createWrappedLabel() for wrapper in wrappers]
    for label in labels:
        label.setParent(dialog)
    algorithm._show_as_required(dialog)
    assert [label.text() for label in labels] == [
        "Hyperspectral scene",
        "Spectral library [optional]",
    ]


def test_the_task_runner_with_temporary_outputs(scene, context, feedback):
    from qgis.PyQt.QtCore import Qt

    seen = []
    feedback.progressChanged.connect(
        lambda percent: seen.append((percent, threading.get_ident())), Qt.DirectConnection
    )
    given = {"INPUT": str(scene), "ENDMEMBER_COUNT": 3, "SEED": 4}
    outputs = dict.fromkeys(("ABUNDANCE", "GUIDANCE", "REPORT", "ENDMEMBER_LIBRARY"), TEMPORARY)
    succeeded, results = run_as_task("rrlbs:unmix", given | outputs, context, feedback)
    assert succeeded, feedback.textLog()
    assert set(results) > {*outputs, "FOLDER", "AREAS"}
    np.testing.assert_allclose(
        read_raster(results["ABUNDANCE"]), rrlbs.unmix(scene, 3, seed=4).abundance, atol=1e-5
    )
    percents, threads = zip(*seen)
    assert list(percents) == sorted(percents) and percents[-1] == 100 and len(percents) > 9
    assert threading.get_ident() not in threads


def test_cancel_ends_an_endless_run_and_keeps_earlier_results(tmp_path, scene, context, feedback):
    (tmp_path / "a.tif").write_text("earlier")
    given = {"INPUT": str(scene), "ENDMEMBER_COUNT": 3, "ABUNDANCE": str(tmp_path / "a.tif")}
    endless = {"MAX_ITERATIONS": 10**6, "TOLERANCE": 0, "METHOD": "rrlbs-paper"}
    before = contents(tmp_path)
    succeeded, _ = run_as_task(
        "rrlbs:unmix",
        given | endless,
        context,
        feedback,
        lambda task: feedback.progress() > 20 and feedback.cancel(),
    )
    assert not succeeded
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("scaling", "typed"),
    [({}, 12345), ({"scale": 1e-4, "offset": -0.1}, 1.1345), ({"scale": 1e-4}, 12345)],
)
def test_a_crs_and_no_data_set_on_the_layer(tmp_path, small, run, scaling, typed):
    from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer, QgsRasterRange

    cube = small.cube.copy()
    cube[:, :5] = 12345
    layer = QgsRasterLayer(str(write_raster(tmp_path / "s.tif", cube, crs=None, **scaling)))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:25833"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(typed, typed)])
    with rasterio.open(
        run("rrlbs:unmix", INPUT=layer, ENDMEMBER_COUNT=3, ABUNDANCE=TEMPORARY)["ABUNDANCE"]
    ) as raster:
        assert raster.crs.to_epsg() == 25833
        assert np.isnan(raster.read(1)).sum(axis=1).tolist() == [36] * 5 + [0] * 31


def test_an_extent_and_polygons_in_other_systems(scene, run):
    from qgis.core import (
        QgsCoordinateReferenceSystem,
        QgsCoordinateTransform,
        QgsFeature,
        QgsGeometry,
        QgsProject,
        QgsRectangle,
        QgsVectorLayer,
    )

    systems = map(QgsCoordinateReferenceSystem, ("EPSG:32633", "EPSG:4326"))
    shape = QgsGeometry.fromRect(QgsRectangle(400_300, 5_799_000, 400_900, 5_800_100))
    shape.transform(QgsCoordinateTransform(*systems, QgsProject.instance()))
    polygons, feature = QgsVectorLayer("Polygon?crs=EPSG:4326", "field", "memory"), QgsFeature()
    feature.setGeometry(shape)
    polygons.dataProvider().addFeatures([feature])
    extent = "390000,410000,15799400,15799850 [EPSG:32733]"  # the same zone, counted from the south
    results = run(
        "rrlbs:unmix",
        INPUT=str(scene),
        ENDMEMBER_COUNT=2,
        ABUNDANCE=TEMPORARY,
        MASK_POLYGONS=polygons,
        EXTENT=extent,
    )
    wanted = np.zeros((36, 36), bool)
    wanted[5:20, 10:30] = True
    np.testing.assert_array_equal(np.isfinite(read_raster(results["ABUNDANCE"])[0]), wanted)


def test_formats_further_scenes_and_warnings(tmp_path, small, run, feedback):
    header, second = (
        write_envi(tmp_path / "s.bil", small.cube, "bil").with_suffix(".hdr"),
        write_raster(tmp_path / "june.tif", small.cube),
    )
    outputs = {
        "ABUNDANCE": str(tmp_path / "a.bsq"),
        "GUIDANCE": str(tmp_path / "g.img"),
        "FOLDER": str(tmp_path / "more"),
    }
    run("rrlbs:unmix", INPUT=str(header), MORE_INPUTS=[str(second)], MAX_ITERATIONS=5, **outputs)
    with rasterio.open(tmp_path / "a.bsq") as envi, rasterio.open(tmp_path / "g.img") as erdas:
        assert (envi.driver, envi.descriptions[2]) == ("ENVI", "endmember 3")
        assert (erdas.driver, erdas.descriptions[0]) == ("HFA", "learned guidance")
        np.testing.assert_allclose(
            envi.read(), read_raster(tmp_path / "more/june/abundance.tif"), atol=1e-5
        )
    assert "did not converge" in feedback.textLog()


def test_refusals(tmp_path, scene, run, feedback):
    from qgis.core import QgsProcessingException, QgsRasterLayer

    web = QgsRasterLayer("type=xyz&url=file:///tiles/{z}/{x}/{y}.png", "tiles", "wms")
    sound = {"INPUT": str(scene), "ENDMEMBER_COUNT": 3, "ABUNDANCE": str(tmp_path / "a.tif")}
    before = contents(tmp_path)
    for change, message in (
        ({"INPUT": web}, "web layer"),
        ({"INPUT": "gone.tif"}, "does not exist"),
        ({"ABUNDANCE": str(scene)}, "is an input"),
        ({"GUIDANCE": str(tmp_path / "g.png")}, "cannot hold the result"),
        ({"GUIDANCE": sound["ABUNDANCE"]}, "Two outputs"),
        ({"BAD_BANDS": "x"}, "1-3,108-112"),
        ({"EXTENT": "0,1,0,1 [EPSG:32633]"}, "no valid pixel"),
    ):
        with pytest.raises(QgsProcessingException) as refusal:
            run("rrlbs:unmix", **sound | change)
        assert message in str(refusal.value) + feedback.textLog()
    assert "Traceback" not in feedback.textLog()
    assert {p: data for p, data in contents(tmp_path).items() if p.suffix != ".xml"} == before


def test_the_other_algorithms(tmp_path, scene, truth, small, run):
    assert run("rrlbs:count", INPUT=str(scene))["ENDMEMBER_COUNT"] == 3
    library = str(write_spectra(tmp_path / "library.csv", small.endmembers, [*"abc"]))
    mapped = run(
        "rrlbs:abundance",
        INPUT=str(scene),
        LIBRARY=library,
        ABUNDANCE=TEMPORARY,
        ENDMEMBERS=TEMPORARY,
        AREAS=TEMPORARY,
    )
    assert [row["name"] for row in read_table(mapped.pop("AREAS"))] == [*"abc"]
    names = run("rrlbs:identify", ENDMEMBERS=mapped["ENDMEMBERS"], LIBRARY_FOLDER=str(truth))[
        "NAMES"
    ]
    assert names == "material 0; material 1; material 2"
    mapped = {name: mapped[name] for name in ("ABUNDANCE", "ENDMEMBERS")}
    scores = run("rrlbs:evaluate", **mapped, REFERENCE=str(truth), ERROR_MAP=TEMPORARY)
    assert scores["SAD"] < 1e-4 and 0 < scores["RMSE"] < 0.05
    assert read_raster(scores["ERROR_MAP"]).shape == (1, 36, 36)


def test_outputs_that_nobody_names_are_temporary(scene, truth, run):
    from rrlbs.processing_provider.parameters import is_temporary

    mapped = run("rrlbs:unmix", INPUT=str(scene), ENDMEMBER_COUNT=3, NO_REPORT=True)
    against = {"RESULT": mapped["FOLDER"], "REFERENCE": str(truth)}
    for results, names in (
        (mapped, "FOLDER ABUNDANCE RESIDUAL ENDMEMBERS AREAS"),
        (run("rrlbs:demo"), "OUTPUT LIBRARY TRUTH"),
        (run("rrlbs:picture", INPUT=str(scene)), "OUTPUT"),
        (run("rrlbs:count", INPUT=str(scene)), "REPORT EVIDENCE"),
        (run("rrlbs:plots", INPUT=mapped["ABUNDANCE"]), "OUTPUT"),
        (
            run("rrlbs:identify", ENDMEMBERS=mapped["ENDMEMBERS"], LIBRARY_FOLDER=str(truth)),
            "RANKING",
        ),
        (run("rrlbs:evaluate", **against), "SCORES"),
    ):
        for path in (Path(results[name]) for name in names.split()):
            assert path.exists() and is_temporary(path)


def test_a_truth_whose_path_is_typed_into_the_demos_dialog_is_loaded(tmp_path, app, project):
    from qgis.core import QgsProcessingContext
    from qgis.gui import QgsGui, QgsProcessingGui
    from qgis.PyQt.QtWidgets import QLineEdit

    truth = app.processingRegistry().algorithmById("rrlbs:demo").parameterDefinition("TRUTH")
    registry, context = QgsGui.processingGuiRegistry(), QgsProcessingContext()
    wrapper = registry.createParameterWidgetWrapper(truth, QgsProcessingGui.WidgetType.Standard)
    widget = wrapper.createWrappedWidget(context)
    widget.findChild(QLineEdit).setText(str(tmp_path / "truth.tif"))
    assert wrapper.customProperties()["OPEN_AFTER_RUNNING"]


def test_a_temporary_table_of_areas_is_whole_in_a_reopened_project(
    tmp_path, scene, small, project, run
):
    import processing

    names = ["it's 5% & more", 'a "b" + c=d', "forêt #1?"]
    library = write_spectra(tmp_path / "library.csv", small.endmembers, [*"abc"])
    mapped = run("rrlbs:abundance", INPUT=str(scene), LIBRARY=str(library), NO_REPORT=True)
    named = run("rrlbs:merge", INPUT=mapped["ABUNDANCE"], NAMES=",".join(names), NO_REPORT=True)
    given = {
        "ABUNDANCE": named["ABUNDANCE"],
        "REFERENCE_RASTER": str(write_raster(tmp_path / "true.tif", small.abundance.astype("f4"))),
        "CLASSES": ",".join(names),
        "AREAS": TEMPORARY,
    }
    Path(processing.runAndLoadResults("rrlbs:evaluate", given)["AREAS"]).unlink()
    assert project.write(str(tmp_path / "project.qgs"))
    project.clear()
    assert project.read(str(tmp_path / "project.qgs"))
    (table,) = project.mapLayers().values()
    rows, shares = list(table.getFeatures()), small.abundance.mean(axis=(1, 2))
    assert [row["name"] for row in rows] == names
    assert [row["percent"] for row in rows] == pytest.approx(100 * shares, abs=0.1)
    assert [row["area (ha)"] for row in rows] == pytest.approx(36 * 36 * 0.09 * shares, abs=0.2)


def test_one_instance_serves_the_rows_of_a_batch(tmp_path, scene, app, context, feedback):
    from processing.gui.AlgorithmExecutor import execute

    algorithm = app.processingRegistry().createAlgorithmById("rrlbs:unmix")
    for count in (2, 3):
        row = {
            "INPUT": str(scene),
            "ENDMEMBER_COUNT": count,
            "ABUNDANCE": str(tmp_path / f"{count}.tif"),
        }
        succeeded, results = execute(
            algorithm, row | {"GUIDANCE": "", "SPARSITY": None}, context, feedback
        )
        assert succeeded and len(read_raster(results["ABUNDANCE"])) == count


def test_cover_from_a_layer_of_samples_and_bounds_on_request(scene, small, run):
    from qgis.core import QgsFeature, QgsGeometry, QgsVectorLayer

    layer = QgsVectorLayer(
        "Polygon?crs=EPSG:32733&field=kind:integer&field=note:string", "s", "memory"
    )
    for shape, fields in purest_points(small.abundance, (7, 8, 9)):
        (x, y), feature = shape["coordinates"], QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(f"POINT({x} {y + 10_000_000})").buffer(9, 4))
        feature["kind"] = fields["class"]
        layer.dataProvider().addFeatures([feature])
    outputs = {"INPUT": str(scene), "ABUNDANCE": TEMPORARY, "UPPER": TEMPORARY}
    results = run("rrlbs:cover", SAMPLES=layer, CLASSES="kind", **outputs)
    with rasterio.open(results["ABUNDANCE"]) as raster:
        assert raster.descriptions == ("7", "8", "9")
        assert np.abs(raster.read() - small.abundance).mean() < 0.04
    for made in (results, run("rrlbs:unmix", ENDMEMBER_COUNT=3, **outputs)):
        assert (read_raster(made["UPPER"]) - read_raster(made["ABUNDANCE"])).mean() > 0.002


def test_merge_from_scattered_outputs_with_a_further_scene(tmp_path, scene, small, run):
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    june = write_raster(tmp_path / "june.tif", small.cube, scale=1e-4, band_tags=tags)
    outputs = {"ABUNDANCE": str(tmp_path / "a.img"), "LOWER": TEMPORARY, "UPPER": TEMPORARY}
    first = run(
        "rrlbs:unmix",
        INPUT=str(scene),
        MORE_INPUTS=[str(june)],
        FOLDER=TEMPORARY,
        ENDMEMBER_COUNT=3,
        **outputs,
    )
    outputs |= {"ABUNDANCE": TEMPORARY, "ENDMEMBERS": TEMPORARY, "FOLDER": str(tmp_path / "more")}
    merged = run("rrlbs:merge", INPUT=first["ABUNDANCE"], NAMES="a,a,b", **outputs)
    shares = read_raster(first["ABUNDANCE"])
    for path in (merged["ABUNDANCE"], tmp_path / "more/june/abundance.tif"):
        np.testing.assert_allclose(read_raster(path), [shares[0] + shares[1], shares[2]], atol=1e-5)
    assert len(read_raster(merged["UPPER"])) == 2
    assert run("rrlbs:identify", ENDMEMBERS=merged["ENDMEMBERS"])["KINDS"].count(";") == 1


def test_the_raster_formats_are_offered_in_both_forms(app):
    provider = app.plugin.provider
    pairs = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert pairs[0] == ("GTiff", "tif") and ("ENVI", "bsq") in pairs
    assert [suffix for _, suffix in pairs] == provider.supportedOutputRasterLayerExtensions()


def test_apply_takes_a_results_layer_or_its_folder(tmp_path, scene, run):
    first = run("rrlbs:unmix", INPUT=str(scene), ENDMEMBER_COUNT=3, ABUNDANCE=TEMPORARY)[
        "ABUNDANCE"
    ]
    rrlbs.unmix(scene, 3, output=tmp_path / "result", report=False)
    for model in ({"MODEL_LAYER": first}, {"MODEL": str(tmp_path / "result")}):
        again = run("rrlbs:apply", INPUT=str(scene), ABUNDANCE=TEMPORARY, **model)["ABUNDANCE"]
        np.testing.assert_allclose(read_raster(again), read_raster(first), atol=1e-5)


def test_a_bad_tile_fails_apply_after_the_others_are_mapped(tmp_path, scene, run):
    from qgis.core import QgsProcessingException

    rrlbs.unmix(scene, 3, output=tmp_path / "model", report=False)
    (tiles := tmp_path / "tiles").mkdir()
    (tiles / "good.tif").write_bytes(scene.read_bytes())
    (tiles / "bad.tif").write_bytes(b"not a raster")
    folders = {"TILES": tiles, "MODEL": tmp_path / "model", "FOLDER": tmp_path / "out"}
    with pytest.raises(QgsProcessingException, match="1 of the 2 scenes could not be mapped"):
        run("rrlbs:apply", NO_REPORT=True, **{key: str(path) for key, path in folders.items()})
    assert (tmp_path / "out/good/abundance.tif").exists()


def test_messages_name_the_dialogs_labels_and_experiments_are_hidden(app, scene, run, feedback):
    from qgis.core import QgsProcessingException

    given = {"INPUT": str(scene), "ENDMEMBER_COUNT": 3, "FOLDER": TEMPORARY, "NO_REPORT": True}
    run("rrlbs:unmix", MAX_ITERATIONS=2, NO_REFINE=True, **given)
    assert (
        "Raise the iteration limit (“Iteration limit” under Advanced Parameters), or compare"
    ) in feedback.textLog()
    with pytest.raises(QgsProcessingException, match="“Bands to leave out” under Advanced"):
        run("rrlbs:unmix", BAD_BANDS="99", **given)
    assert "--" not in feedback.textLog()
    parameters = app.processingRegistry().algorithmById("rrlbs:unmix").parameterDefinitions()
    hidden = {p.name() for p in parameters if p.flags() & p.Flag.FlagHidden}
    # The model builder drops a hidden parameter from a stored step that is edited.
    assert hidden == {"GUIDANCE_MODE", "TRUST_ALL_BANDS", "NO_REFINE"}


def test_every_flag_in_a_message_has_a_label(app):
    from rrlbs.core.notices import Notice
    from rrlbs.core.options import OPTIONS
    from rrlbs.processing_provider.parameters import with_labels

    cover = app.processingRegistry().algorithmById("rrlbs:cover")
    field = Notice("any", "Set the field (--classes).", parameter="classes")
    assert with_labels(field, cover) == "Set the field (“Class field”)."
    standard = Notice("any", "Tick some (--classes).", parameter="standard_classes")
    assert with_labels(standard, cover) == "Tick some (“Standard classes”)."
    for name, spec in OPTIONS.items():
        label = with_labels(Notice("any", f"use --{name.replace('_', '-')}"), cover)
        if spec.hidden and name in cover.job.options:
            assert label == f"use {name.upper()} in a script"
        elif not spec.in_dialog and name in cover.job.options:
            assert label == f"use {name.upper()} in a script or a model"
        else:
            assert label.startswith(f"use “{spec.label}") or name == "mask"


def test_a_sample_that_looks_mislabelled_is_selected_under_its_feature_id(
    scene, small, run, feedback
):
    from qgis.core import QgsFeature, QgsGeometry, QgsVectorLayer

    layer = QgsVectorLayer("Point?crs=EPSG:32633&field=class:string", "s", "memory")
    marks = purest_points(small.abundance, "abc", 6)
    marks[8][1]["class"] = "c"
    for shape, fields in marks:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt("POINT({} {})".format(*shape["coordinates"])))
        feature["class"] = fields["class"]
        layer.dataProvider().addFeatures([feature])
    layer.dataProvider().deleteFeatures([1, 2])  # so that ids are not places
    run("rrlbs:cover", INPUT=str(scene), SAMPLES=layer, CLASSES="class", FOLDER=TEMPORARY)
    assert layer.selectedFeatureIds() == [9]
    assert "sample 9 is c, but looks like b" in feedback.textLog()


def test_a_picture_of_a_scene(tmp_path, small, run):
    from qgis.core import QgsProcessingException

    cube = small.cube.copy()
    cube[:, :2], cube[24] = -32768, 0  # no-data, and a blank band at 640 nm
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    scene = str(write_raster(tmp_path / "s.tif", cube, band_tags=tags, nodata=-32768))
    picture = read_raster(run("rrlbs:picture", INPUT=scene, OUTPUT=TEMPORARY)["OUTPUT"])
    assert not picture[:, :2].any() and picture[:, 2:].min() == 1 and picture.max() == 255
    for levels, band in zip(picture, (23, 15, 7)):
        assert np.corrcoef(levels[2:].ravel(), cube[band, 2:].ravel())[0, 1] > 0.98
    with pytest.raises(QgsProcessingException, match="no good bands near 2200, 840 and 650 nm"):
        run("rrlbs:picture", INPUT=scene, COLOURS=2, OUTPUT=TEMPORARY)
