"""What a release stored still opens. Its folder holds a generated scene, and its result on it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rrlbs
from support import contents, read_raster, read_table, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/result"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.mark.parametrize("table", ["", "endmembers.csv", "endmembers.sli"])
def test_identify(stored, table):
    rankings = rrlbs.identify(stored / "result" / table, stored / "truth")
    assert sorted(best.name for best, *_ in rankings.values() if best.good) == [
        f"material {number}" for number in range(3)
    ]


def test_abundance(stored):
    result = rrlbs.abundance(stored / "scene.tif", stored / "result")
    np.testing.assert_allclose(
        result.abundance, read_raster(stored / "result/abundance.tif"), atol=2e-3
    )


def test_evaluate(stored):
    scores = rrlbs.evaluate(stored / "result", stored / "truth")
    then = json.loads((stored / "scores.json").read_text())
    assert [scores.mean_sad, scores.mean_rmse] == pytest.approx(then, rel=1e-6)


def test_merge(stored):
    merged = rrlbs.merge(stored / "result", "a,b,a", stored / "renamed")
    then = read_raster(stored / "result/abundance.tif")
    np.testing.assert_allclose(merged.abundance, [then[0] + then[2], then[1]], atol=1e-6)
    assert (stored / "renamed/report.html").exists()


def test_overwrite_replaces_all_of_it_and_nothing_else(stored):
    (stored / "result/notes.txt").write_text("mine")
    words = ("unmix", stored / "scene.tif", "-k", 2, "-o", stored / "result", "--no-report")
    before = contents(stored)
    assert run(*words).returncode == 1 and contents(stored) == before
    assert run(*words, "--overwrite").returncode == 0
    listed = json.loads((stored / "result/run.json").read_text())["outputs"]
    assert set(map(str, contents(stored / "result"))) == {*listed, "run.json", "notes.txt"}
    assert "dominant.tif" not in listed and len(read_raster(stored / "result/abundance.tif")) == 2


@pytest.fixture
def second_release(tmp_path):
    """0.2.0 added cover, merge, and results whose files each have a place of their own."""
    return shutil.copytree(Path(__file__).parent / "0.2.0", tmp_path / "stored")


def test_merge_keeps_the_intervals_of_a_cover_result(second_release):
    cover = second_release / "cover"
    merged = rrlbs.merge(cover, "built,green,bare", second_release / "renamed")
    for name in ("abundance", "lower", "upper"):
        np.testing.assert_allclose(merged[name], read_raster(cover / f"{name}.tif"), atol=1e-6)


def test_merge_finds_separate_outputs_that_were_moved_together(second_release):
    maps = second_release / "separate"
    merged = rrlbs.merge(maps / "fractions.tif", "a,b,c", second_release / "renamed")
    np.testing.assert_array_equal(merged.residual, read_raster(maps / "error.tif")[0])


@pytest.mark.parametrize("stored", RELEASES[:2], ids=lambda path: path.name, indirect=True)
def test_an_unmix_result_without_a_model_still_applies(stored):
    result = rrlbs.apply(stored / "scene.tif", stored / "result", output=stored / "applied")
    then = read_raster(stored / "result/abundance.tif")
    np.testing.assert_allclose(result.abundance, then, atol=1e-4)
    assert result.warnings == (
        "This result is from a release that saved no model. Its endmembers and band weights were "
        "used, with the limits on brightness set from this scene, and there are no intervals. Run "
        "it again to get a whole model."
    )
    rrlbs.merge(stored / "result", "a,b,a", stored / "renamed", report=False)
    merged = rrlbs.apply(stored / "scene.tif", stored / "renamed")
    np.testing.assert_allclose(merged.abundance, [then[0] + then[2], then[1]], atol=1e-4)


@pytest.mark.parametrize("maps", ["merged/abundance.tif", "separate/fractions.tif"])
def test_a_merged_or_separate_result_still_applies(second_release, maps):
    result = rrlbs.apply(second_release / "scene.tif", second_release / maps)
    np.testing.assert_allclose(result.abundance, read_raster(second_release / maps), atol=1e-4)


def test_a_cover_result_must_be_run_again(second_release):
    scene, cover = second_release / "scene.tif", second_release / "cover"
    merged = rrlbs.merge(cover, "a,b,a", second_release / "renamed", report=False)
    assert merged.warnings.startswith("The merged result has no model, so it cannot be applied.")
    for folder in (cover, second_release / "renamed"):
        with pytest.raises(rrlbs.InputError) as refusal:
            rrlbs.apply(scene, folder)
        assert str(refusal.value) == (
            f"{folder} is a cover result from a release that saved no model. Run cover again, and "
            "apply the new result."
        )
    assert "use apply with the result as the model" in rrlbs.abundance(scene, cover).warnings


def test_a_merged_result_is_not_rebuilt_from_a_run_that_replaced_its_source(second_release):
    scene = second_release / "scene.tif"
    rrlbs.unmix(scene, 3, output=second_release / "result", overwrite=True, method="vca")
    with pytest.raises(rrlbs.InputError, match="is gone, has changed or has none either"):
        rrlbs.apply(scene, second_release / "merged")


@pytest.fixture
def third_release(tmp_path, monkeypatch):
    """0.3.0 added saved models, plots, archives and change."""
    folder = shutil.copytree(Path(__file__).parent / "0.3.0", tmp_path / "stored")
    monkeypatch.chdir(folder)
    return folder


def assert_same_rasters(then, now):
    rasters = [path.relative_to(then) for path in then.rglob("*.tif")]
    assert len(rasters) >= 5
    for path in rasters:
        if path.name != "picture.tif":  # 0.3.0 left the haze in it
            np.testing.assert_allclose(
                read_raster(now / path), read_raster(then / path) * 1.0, atol=1e-3, err_msg=path
            )


def assert_same_table(then, now):
    for old, new in zip(read_table(then), read_table(now)):
        assert list(old) == list(new)
        for column, text in old.items():
            if column.startswith(("pixels", "percent", "gain", "loss")):
                assert float(new[column]) == pytest.approx(float(text), abs=0.01)
    assert len(read_table(then)) == len(read_table(now))


@pytest.mark.parametrize("name", ["result", "cover", "corrected", "merged"])
def test_a_saved_model_gives_its_own_maps(third_release, name):
    rrlbs.apply("scene.tif", name, output="again", report=False, dominant=True)
    assert_same_rasters(third_release / name, third_release / "again")


def test_an_archive_is_mapped_as_it_was(third_release):
    rrlbs.apply(["north.tif", "south.tif"], "cover", output="again", report=False)
    then, now = third_release / "archive", third_release / "again"
    assert set(contents(then)) == set(contents(now))
    assert_same_rasters(then, now)
    assert_same_table(then / "areas.csv", now / "areas.csv")


def test_change_is_mapped_as_it_was(third_release):
    rrlbs.change(["scene.tif", "later.tif"], "cover", output="again", report=False)
    then, now = third_release / "change", third_release / "again"
    assert set(contents(then)) == set(contents(now))
    assert_same_rasters(then, now)
    for table in ("areas.csv", "changes.csv", "transitions.csv"):
        assert_same_table(then / table, now / table)


@pytest.mark.parametrize("name", ["archive", "change"])
def test_a_result_of_several_scenes_still_merges(third_release, name):
    merged = rrlbs.merge(name, "a,b,a", "renamed")
    stems = {"archive": ["north", "south"], "change": ["scene", "later"]}[name]
    for stem, dataset in zip(stems, merged):
        then = read_raster(third_release / name / stem / "abundance.tif")
        np.testing.assert_allclose(dataset.abundance, [then[0] + then[2], then[1]], atol=1e-6)
    assert len(merged) == 2


def test_stored_keys_stay(third_release):
    def keys(value):
        """Return the paths of a JSON document's keys."""
        if isinstance(value, list):
            return {path for item in value for path in keys(item)}
        items = value.items() if isinstance(value, dict) else ()
        return {(key, *rest) for key, item in items for rest in {(), *keys(item)}}

    rrlbs.unmix("scene.tif", 3, output="new/result", intervals=True, report=False)
    rrlbs.merge("result", "a,b,a", "new/merged", report=False)
    rrlbs.apply(["north.tif", "south.tif"], "cover", output="new/archive", report=False)
    rrlbs.change(["scene.tif", "later.tif"], "cover", output="new/change", report=False)
    for path in (third_release / "new").rglob("*.json"):
        then = third_release / path.relative_to(third_release / "new")
        assert keys(json.loads(then.read_text())) <= keys(json.loads(path.read_text())), path


def test_drawn_plots_can_be_extended(third_release):
    drawn = rrlbs.plots("cover", 3, extend="drawn.gpkg")
    assert [row["plot"] for row in drawn.attributes] == list(range(1, 16))
