"""Dask: lazy arrays, and a real scheduler with two worker processes on loopback."""

import os
import signal

import numpy as np
import pytest

import rrlbs
from support import (
    PATIENCE,
    as_array,
    assert_same_maps,
    mix,
    read_raster,
    require,
    run,
    write_raster,
)

try:
    import distributed
except ImportError:
    distributed = None


@pytest.fixture(autouse=True)
def _needs_dask():
    require(distributed, "Dask's distributed package is missing")


@pytest.fixture(scope="module")
def cube():
    cube = mix(3, 20, 90).cube
    cube[:, 28:33, 10:50] = np.nan
    return cube


@pytest.fixture(scope="module")
def cluster():
    require(distributed, "Dask's distributed package is missing")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=True, **settings) as cluster:
        yield cluster


def test_a_dask_array_stays_lazy_and_gives_the_same_result(cube):
    result = rrlbs.unmix(as_array(cube).chunk({"band": 7, "y": 30, "x": 40}), 3)
    for name in ("abundance", "guidance", "initial_guidance", "residual"):
        assert result[name].chunks[-2:] == ((30, 30, 30), (40, 40, 10))
    assert_same_maps(result.compute(), rrlbs.unmix(as_array(cube), 3))


def test_the_command_on_a_cluster(tmp_path, cube, cluster):
    scene = write_raster(tmp_path / "s.tif", cube)
    done = run(
        "unmix",
        "s.tif",
        "-k",
        3,
        "-o",
        "out",
        "--no-report",
        "--scheduler",
        cluster.scheduler_address,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(
        read_raster(tmp_path / "out/abundance.tif"), rrlbs.unmix(scene, 3).abundance, atol=1e-5
    )


def test_a_saved_model_on_a_cluster(tmp_path, cube, cluster):
    scene, result = write_raster(tmp_path / "s.tif", cube), rrlbs.unmix(cube, 3)
    assert_same_maps(rrlbs.apply(scene, result, scheduler=cluster.scheduler_address), result, 1e-5)


def test_a_lazy_array_on_a_cluster(cube, cluster):
    with distributed.Client(cluster):
        result = rrlbs.unmix(as_array(cube).chunk({"y": 45}), 3).compute()
    assert_same_maps(result, rrlbs.unmix(as_array(cube), 3))


def test_a_worker_that_is_killed_part_way_changes_nothing(tmp_path, cube, cluster):
    scene = write_raster(tmp_path / "s.tif", cube)
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        alive = list(client.run(os.getpid).values())
    assert len(alive) == 2

    def kill(done, stage):
        if stage == "mapping" and 0.6 < done < 0.9 and len(alive) == 2:
            os.kill(alive.pop(), signal.SIGKILL)

    result = rrlbs.unmix(
        scene, 3, scheduler=cluster.scheduler_address, block_pixels=300, progress=kill
    )
    assert len(alive) == 1
    assert_same_maps(result, rrlbs.unmix(scene, 3))
