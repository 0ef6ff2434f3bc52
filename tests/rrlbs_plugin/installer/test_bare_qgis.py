"""The installer in a real QGIS, from which Debian's copies of some packages are really gone."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import qgis_support
import rrlbs
from desktop import play
from support import ROOT, read_raster, require

pytestmark = pytest.mark.qgis
SCENARIOS = Path(__file__).with_name("scenarios.py")
PYTHON = "/usr/bin/python3"
SYSTEM = Path("/usr/lib/python3/dist-packages")
#: In an overlay, a device 0:0 deletes the file of that name. The mounts end with the command.
HIDE = """
layer=$1 system=$2 names=$3
shift 3
mount -t tmpfs none "$layer"
for name in $names; do mknod "$layer/$name" c 0 0; done
mount -t overlay overlay -o "lowerdir=$layer:$system" "$system"
exec "$@"
"""


def without(folder, *names, **settings):
    """Return the start of a command that lacks these packages, a network, and pip's settings."""
    require((SYSTEM / "qgis").is_dir(), "Debian's QGIS is missing")
    layer = folder / "layer"
    layer.mkdir(exist_ok=True)
    gone = " ".join(p.name for p in SYSTEM.iterdir() if p.name.split("-")[0].lower() in names)
    unshare = ["unshare", "-mn"] if os.geteuid() == 0 else ["unshare", "-rmn"]
    hide = [*unshare, "sh", "-euc", HIDE, "sh", str(layer), str(SYSTEM), gone]
    require(not subprocess.run([*hide, "true"]).returncode, "mounting is not allowed here")
    settings = {"PIP_CONFIG_FILE": os.devnull, **settings}
    return [*hide, "env", *(f"{name}={value}" for name, value in settings.items())]


def headless(within, home, *words):
    profile = qgis_support.Profile(home)
    command = [*within, profile.program, *map(str, words)]
    return subprocess.run(command, env=profile.environment, capture_output=True, text=True)


def require_pip():
    require((SYSTEM / "pip").is_dir(), "python3-pip is missing")


@pytest.fixture
def wheels(tmp_path):
    """The newest wheels, which tempt pip to upgrade, and some that suit Debian 12's packages."""
    require_pip()
    folder = tmp_path / "wheels"
    download = [PYTHON, "-m", "pip", "download", "--only-binary=:all:", "--no-deps", "-d", folder]
    for wanted in (
        ["rasterio", "xarray", "affine", "kiwisolver", "numpy", "pandas", "packaging"],
        ["xarray==2024.3.0", "matplotlib<3.11", "affine<3"],
        ["earthlib", "-d", folder / "later"],
    ):
        done = subprocess.run([*download, *wanted], capture_output=True, text=True)
        require(not done.returncode, f"the wheels cannot be downloaded: {done.stderr[-500:]}")
    return folder


@pytest.mark.downloads
def test_one_click_installs_for_now_for_later_and_for_headless_runs(tmp_path, scene, wheels):
    gone = "rasterio", "xarray", "matplotlib", "mpl_toolkits", "affine"
    within = without(tmp_path, *gone, PIP_NO_INDEX=1, PIP_FIND_LINKS=wheels)
    play(SCENARIOS, "install_and_unmix", tmp_path, within=within)
    home = tmp_path / "home"
    (packages,) = home.glob("profiles/default/python/rrlbs-packages/py*/*")
    installed = {path.name.split("-")[0] for path in packages.glob("*.dist-info")}
    assert installed == {"rasterio", "xarray", "matplotlib", "affine"}
    assert not list(home.glob(".local/lib")) and not list(home.glob(".cache/pip"))

    play(SCENARIOS, "a_later_session", tmp_path, within=within)
    outputs = f"ABUNDANCE={tmp_path / 'headless.tif'}", f"REPORT={tmp_path / 'headless.html'}"
    words = "--json", "run", "rrlbs:unmix", "--", f"INPUT={scene}", "ENDMEMBER_COUNT=3", *outputs
    done = headless(within, home, *words)
    assert done.returncode == 0 and "REPORT" in json.loads(done.stdout)["results"], done.stderr
    expected = rrlbs.unmix(scene, 3).abundance
    for stem in ("desktop", "later", "headless"):
        np.testing.assert_allclose(read_raster(tmp_path / f"{stem}.tif"), expected, atol=1e-3)
        assert "data:image/" in (tmp_path / f"{stem}.html").read_text()


def test_no_network_cancelling_and_unloading_leave_nothing(tmp_path):
    require_pip()
    within = without(tmp_path, "rasterio", "xarray", PIP_INDEX_URL="http://127.0.0.1:9")
    play(SCENARIOS, "no_network_then_cancel_then_unload", tmp_path, within=within)


def test_without_pip_it_gives_the_manual_steps(tmp_path):
    within = without(tmp_path, "rasterio", "xarray", "matplotlib", "pip")
    play(SCENARIOS, "no_pip", tmp_path, within=within)


def test_a_headless_run_never_installs(tmp_path, scene):
    plugins = tmp_path / "profiles/default/python/plugins"
    plugins.mkdir(parents=True)
    (plugins / "rrlbs").symlink_to(ROOT)
    within = without(tmp_path, "rasterio", "xarray", "matplotlib", PYTHONPROFILEIMPORTTIME=1)
    assert headless(within, tmp_path, "plugins", "enable", "rrlbs").returncode == 0
    done = headless(within, tmp_path, "run", "rrlbs:count", "--", f"INPUT={scene}")
    assert done.returncode != 0 and "Raster > RRLbS" not in done.stderr
    assert "python3-rasterio python3-xarray python3-matplotlib" in done.stderr
    assert "installer.folder" in done.stderr and "installer.install" not in done.stderr
    assert not (plugins.parent / "rrlbs-packages").exists()
