"""A run that cannot end well is refused before its work, and no other is."""

import shutil

import pytest
import rasterio

import rrlbs
from rrlbs.cli.main import main
from rrlbs.core.jobs.merge import merge
from rrlbs.core.jobs.unmix import unmix
from rrlbs.core.monitor import Monitor, no_progress
from rrlbs.core.options import Options
from rrlbs.core.result.destinations import Destinations
from rrlbs.core.result.display import views_of
from rrlbs.core.result.reader import read_result
from rrlbs.core.result.staging import Staging
from support import UTM, read_raster, write_raster, write_spectra

NO_WORK = {"on_progress": lambda done, stage: pytest.fail(f"it got as far as {stage}")}


@pytest.mark.parametrize(
    "copies",
    [
        {"abundance": "x.tif", "residual": "x.tif"},
        {"abundance": "y.bsq", "library": "y.sli"},
        {"abundance": "out/residual.tif"},
    ],
)
def test_outputs_that_collide(tmp_path, scene, copies):
    wanted = Destinations(tmp_path / "out", {key: tmp_path / name for key, name in copies.items()})
    with pytest.raises(rrlbs.OutputError, match="Two outputs would both write"):
        unmix([scene], 3, None, wanted, Options(), Monitor(**NO_WORK))


def test_a_mosaic_that_exists(tmp_path, scene, small):
    beside = UTM["transform"] * rasterio.Affine.translation(36, 0)
    tiles = [scene, write_raster(tmp_path / "east.tif", small.cube, transform=beside)]
    (tmp_path / "abundance.vrt").write_text("mine")
    with pytest.raises(rrlbs.OutputError, match=r"abundance\.vrt exists already"):
        unmix(tiles, 3, None, Destinations(tmp_path), Options(), Monitor(**NO_WORK))


def test_a_library_of_other_wavelengths(tmp_path, scene, small):
    library = write_spectra(tmp_path / "far.csv", small.endmembers, nm=range(8000, 8400, 10))
    with pytest.raises(rrlbs.InputError) as refusal:
        unmix([scene], 3, library, None, Options(), Monitor(**NO_WORK))
    assert refusal.value.parameter == "library"


def test_a_merge_into_a_folder_that_is_taken(tmp_path, scene):
    rrlbs.unmix(scene, 3, output=tmp_path / "first", report=False)
    taken = Destinations(shutil.copytree(tmp_path / "first", tmp_path / "second"))
    with pytest.raises(rrlbs.OutputError, match="exists already"):
        merge(tmp_path / "first", "a,b,a", taken, Monitor(**NO_WORK))


def test_a_scene_may_have_the_name_of_an_output_that_is_not_written(tmp_path, scene):
    before = scene.read_bytes()
    rrlbs.unmix(scene.rename(tmp_path / "upper.tif"), 3, output=tmp_path, report=False)
    assert (tmp_path / "upper.tif").read_bytes() == before


def test_one_worker_reports_progress_within_each_scene_of_an_archive(tmp_path, scene):
    seen, scenes = set(), [scene, shutil.copy(scene, tmp_path / "other.tif")]
    settings = {"workers": 1, "block_pixels": 100, "progress": lambda done, stage: seen.add(done)}
    rrlbs.apply(scenes, rrlbs.unmix(scene, 3), output=tmp_path / "out", report=False, **settings)
    assert len([done for done in seen if 0 < done < 0.4]) > 3


def two_tiles(folder, cube):
    beside = UTM["transform"] * rasterio.Affine.translation(36, 0)
    return [
        write_raster(folder / "west.tif", cube),
        write_raster(folder / "east.tif", cube[:, ::-1], transform=beside),
    ]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("job", ["unmix", "apply"])
def test_a_projects_layers_outlive_a_new_run(tmp_path, small, count, job):
    tiles, out = two_tiles(tmp_path, small.cube)[:count], tmp_path / "out"
    assert main(["unmix", str(tiles[0]), "-k", "3", "-o", str(tmp_path / "model")]) == 0
    given = ["-k", "3"] if job == "unmix" else ["--model", str(tmp_path / "model")]
    command = [job, *map(str, tiles), *given, "-o", str(out), "--overwrite", "--no-report"]
    assert main(command) == 0
    assert not list(out.glob("abundance.*-*.vrt"))
    [view] = views_of(read_result(out, Monitor().warn), no_progress)
    assert main(command) == 0
    shares = read_raster(view.rasters["abundance"])
    assert (read_raster(view.by_class["abundance"][1])[0] == shares[1]).all()
    assert (read_raster(view.rasters["dominant"])[0] == shares.argmax(axis=0) + 1).all()


def test_a_saved_mosaic_does_not_stand_for_other_tiles(tmp_path, small):
    out, copy = tmp_path / "out", tmp_path / "a.tif"
    tiles = two_tiles(tmp_path, small.cube)
    unmix(tiles, 3, None, Destinations(out, {"abundance": copy}), Options(), Monitor())
    assert len(read_result(copy, Monitor().warn).scenes) == 2
    tiles = two_tiles(tmp_path, small.cube[:, :, ::-1])
    unmix(tiles, 3, None, Destinations(out, overwrite=True), Options(), Monitor())
    with pytest.raises(rrlbs.InputError, match="has been replaced since"):
        read_result(copy, Monitor().warn)


def test_tiles_on_a_read_only_disk_are_shown_by_their_own_mosaic(tmp_path, small, monkeypatch):
    out, reserve = tmp_path / "out", Staging.reserve
    unmix(two_tiles(tmp_path, small.cube), 3, None, Destinations(out), Options(), Monitor())

    def refuse(staging, path):
        if path.is_relative_to(out):
            raise rrlbs.OutputError("read-only")
        return reserve(staging, path)

    monkeypatch.setattr(Staging, "reserve", refuse)
    [view] = views_of(read_result(out, Monitor().warn), no_progress)
    assert view.rasters["abundance"] == out / "abundance.vrt"
    shares = read_raster(out / "abundance.vrt")
    assert (read_raster(view.by_class["abundance"][2])[0] == shares[2]).all()
    assert (read_raster(view.rasters["dominant"])[0] == shares.argmax(axis=0) + 1).all()
