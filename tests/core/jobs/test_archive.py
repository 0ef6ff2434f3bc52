"""`apply` on many scenes: whole or absent, past a bad one, and resumed after a kill."""

import json
import os
import shutil
import signal

import numpy as np
import pytest
import rasterio

import rrlbs
from support import (
    PATIENCE,
    contents,
    mix,
    read_raster,
    read_table,
    run,
    run_until,
    write_raster,
)

COUNT, SIDE = 12, 24
MAPS = {"abundance.tif", "guidance.tif", "residual.tif", "picture.tif", "areas.csv", "scene.json"}


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    land, folder = mix(3, 20, 4 * SIDE, seed=2), tmp_path_factory.mktemp("land")
    land.cube, land.model = land.cube[:, : 3 * SIDE], folder / "model"
    land.mapped = rrlbs.unmix(
        write_raster(folder / "all.tif", land.cube), 3, output=land.model, report=False
    ).abundance.values
    return land


@pytest.fixture
def tiles(land, tmp_path):
    (tmp_path / "tiles").mkdir()
    for number in range(COUNT):
        top, left = SIDE * np.array(divmod(number, 4))
        place = rasterio.Affine(30, 0, 400_000 + 30 * left, 0, -30, 5_800_000 - 30 * top)
        cube = land.cube[:, top : top + SIDE, left : left + SIDE]
        write_raster(tmp_path / f"tiles/{number:02}.tif", cube, transform=place)
    return tmp_path / "tiles"


def finished(out):
    """Return when each scene's folder was written, having checked that it is whole."""
    folders = [path for path in out.glob("[0-9]*") if path.is_dir()]
    assert all({path.name for path in folder.iterdir()} == MAPS for folder in folders)
    return {folder.name: (folder / "abundance.tif").stat().st_mtime_ns for folder in folders}


def assert_whole(land, out):
    np.testing.assert_allclose(read_raster(out / "abundance.vrt"), land.mapped, atol=1e-5)
    pixels = [float(row["pixels"]) for row in read_table(out / "areas.csv")]
    np.testing.assert_allclose(pixels, land.mapped.sum(axis=(1, 2)), 1e-5)
    assert len(finished(out)) == COUNT and not list(out.glob(".*"))


@pytest.mark.windows
def test_bad_scenes_stop_no_other_and_are_tried_again(land, tiles, tmp_path):
    out, good = tmp_path / "out", contents(tiles)
    words = "apply", tiles, "--model", land.model, "--output", out, "--no-report"
    (tiles / "03.tif").write_bytes(b"not a raster")
    with rasterio.open(tiles / "07.tif", "r+") as raster:
        raster.write(raster.read() * 3000)
    done = run(*words)
    assert done.returncode == 1 and "2 of the 12 scenes could not be mapped" in done.stderr
    assert "03.tif was not mapped" in done.stderr and "no power of ten" in done.stderr
    first = finished(out)
    assert len(first) == 10 and len(json.loads((out / "run.json").read_text())["failed"]) == 2
    with pytest.warns(rrlbs.RRLbSWarning, match="2 of the scenes could not be mapped"):
        assert len(rrlbs.merge(out, "a,b,b")) == 10

    for name, data in good.items():
        if name.stem in ("03", "07"):
            (tiles / name).write_bytes(data)
    assert run(*words).returncode == 0
    assert_whole(land, out)
    assert first.items() < finished(out).items()
    assert "exists already" in run(*words).stderr


def test_a_changed_scene_is_mapped_again_only_with_overwrite(land, tiles, tmp_path):
    out = tmp_path / "out"
    rrlbs.apply(tiles, land.model, output=out, report=False)
    first = finished(out)
    os.utime(tiles / "05.tif", (0, 0))
    with pytest.raises(rrlbs.OutputError, match="from another scene, model, options or release"):
        rrlbs.apply(tiles, land.model, output=out)
    rrlbs.apply(tiles, land.model, output=out, overwrite=True)
    assert [name for name, when in finished(out).items() if when != first[name]] == ["05"]
    assert_whole(land, out)


def test_a_call_that_maps_no_scene_removes_nothing(land, tiles, tmp_path):
    out = tmp_path / "out"
    rrlbs.apply(tiles, land.model, output=out, report=False)
    before = contents(out)
    with pytest.raises(rrlbs.OptionError, match="include 900"):
        rrlbs.apply(tiles, land.model, output=out, overwrite=True, bad_bands=[900])
    for number, path in enumerate(sorted(tiles.iterdir())):
        with rasterio.open(path, "r+") as raster:
            raster.write(raster.read() * (3000 if number else 0))
    with pytest.raises(rrlbs.InputError, match="no power of ten"):
        rrlbs.apply(tiles, land.model, output=out, overwrite=True)
    assert contents(out) == before


def test_a_deleted_scene_is_mapped_again_and_an_old_evaluation_is_named(land, tiles, tmp_path):
    out = tmp_path / "out"
    rrlbs.apply(tiles, land.model, output=out, report=False)
    first = finished(out)
    shutil.rmtree(out / "04")
    (out / "evaluation").mkdir()
    (out / "evaluation/evaluation.csv").write_text("name")
    with pytest.warns(rrlbs.RRLbSWarning, match="evaluation is of the earlier result there"):
        rrlbs.apply(tiles, land.model, output=out, report=False)
    assert [name for name, when in finished(out).items() if when != first[name]] == ["04"]


def test_a_whole_run_takes_new_scenes_and_is_redone_only_with_overwrite(land, tiles, tmp_path):
    out, paths = tmp_path / "out", sorted(tiles.iterdir())
    rrlbs.apply(paths[:4], land.model, output=out, report=False)
    first = finished(out)
    with pytest.raises(rrlbs.OutputError, match="exists already"):
        rrlbs.apply(paths[1:], land.model, output=out, report=False)
    rrlbs.apply(paths, land.model, output=out, report=False)
    assert_whole(land, out)
    assert first.items() < finished(out).items()
    second = finished(out)
    rrlbs.apply(paths, land.model, output=out, report=False, overwrite=True)
    assert_whole(land, out)
    assert not second.items() & finished(out).items()


def test_the_same_command_resumes_after_a_kill(land, tiles, tmp_path):
    out = tmp_path / "out"
    words = ["apply", tiles, "--model", land.model, "-o", out, "--block-pixels", 12, "--no-report"]
    words += ["--workers", 2]
    with run_until(out, "[0-9]*", *words) as process:
        process.kill()
    first = finished(out)
    assert 0 < len(first) < COUNT and not (out / "run.json").exists()
    assert run(*words).returncode == 0
    assert_whole(land, out)
    assert first.items() < finished(out).items()


@pytest.mark.newest_only
def test_on_a_cluster_whose_worker_is_killed(land, tiles, tmp_path):
    import distributed

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=True, **settings) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            alive = list(client.run(os.getpid).values())

        def kill(done, stage):
            if 0.1 < done < 0.7 and len(alive) == 2:
                os.kill(alive.pop(), signal.SIGKILL)

        given = {"scheduler": cluster.scheduler_address, "block_pixels": 50, "progress": kill}
        rrlbs.apply(tiles, land.model, output=tmp_path / "out", **given)
    assert len(alive) == 1
    assert_whole(land, tmp_path / "out")
