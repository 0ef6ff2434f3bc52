"""The installer without QGIS: the real pip, on small wheels that are made here."""

import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import import_module
from pathlib import Path
from unittest.mock import patch
from zipfile import ZipFile

import numpy as np
import pytest

from rrlbs.core.dependencies import PACKAGES, Package, install_advice, library_file, python_programs
from rrlbs.core.monitor import Monitor
from rrlbs.rrlbs_plugin.installer import folder, install
from rrlbs.rrlbs_plugin.installer.install import InstallError, install_spectra

pytestmark = pytest.mark.newest_only


class Bench:
    """A profile, the packages that its QGIS has, and wheels on offer."""

    def __init__(self, place):
        self.profile, self.system, self.wheels = str(place / "a b é"), place / "qgis", place / "w"
        self.system.mkdir()
        self.wheels.mkdir()

    def offer(self, name, version, *needs, code="", data=()):
        info = f"{name}-{version}.dist-info"
        heads = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {n}" for n in needs)]
        files = {
            f"{name}/__init__.py": f"__version__ = '{version}'\n{code}",
            f"{info}/METADATA": "\n".join(["Metadata-Version: 2.1", *heads, ""]),
            f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        }
        files |= dict.fromkeys(data, "")
        files[f"{info}/RECORD"] = "".join(f"{file},,\n" for file in [*files, f"{info}/RECORD"])
        path = self.wheels / f"{name}-{version}-py3-none-any.whl"
        with ZipFile(path, "w") as wheel:
            for file, text in files.items():
                wheel.writestr(file, text)
        return path

    def has(self, *words, **settings):
        with ZipFile(self.offer(*words, **settings)) as wheel:
            wheel.extractall(self.system)

    def install(self):
        install.install(self.profile, Monitor(), [])
        return sorted(path.stem for path in folder.current(self.profile).glob("*.dist-info"))


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    monkeypatch.syspath_prepend(bench.system)
    settings = {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": str(bench.wheels)}
    for name, value in settings.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    with patch.dict(PACKAGES, numpy=PACKAGES["numpy"], wanted=Package((2, 0)), clear=True):
        yield bench
    folder.deactivate(bench.profile)
    sys.modules.pop("wanted", None)


def test_it_takes_the_newest_that_suits_what_qgis_has_and_copies_none_of_that(bench):
    bench.has("held", "1.0")
    (bench.system / "unlisted.py").touch()
    for name in ("held", "unlisted", "further", "numpy"):
        bench.offer(name, "9.0")
    bench.offer("wanted", "4.0", "numpy>=9")
    bench.offer("wanted", "3.0", "held>=9")
    bench.offer("wanted", "2.0", "held", "unlisted", "further", "numpy")
    assert bench.install() == ["further-9.0", "wanted-2.0"]
    folder.activate(bench.profile)
    assert sys.path[-1] == str(folder.current(bench.profile))
    assert import_module("wanted").__version__ == "2.0"


@pytest.mark.parametrize(("version", "code"), [("1.0", ""), ("3.0", "raise ValueError")])
def test_an_old_or_broken_package_is_overridden_and_left_in_place(bench, version, code):
    bench.has("wanted", version, code=code)
    bench.offer("wanted", "2.0")
    assert bench.install() == ["wanted-2.0"]
    assert version in (bench.system / "wanted/__init__.py").read_text()
    assert not folder.needs_restart(folder.current(bench.profile))
    if not code:
        import_module("wanted")
        assert folder.needs_restart(folder.current(bench.profile))
        del sys.modules["wanted"]
    folder.activate(bench.profile)
    assert import_module("wanted").__version__ == "2.0"


@pytest.mark.parametrize(
    ("version", "code", "cause"),
    [
        ("1.0", "", "no wheel"),
        ("2.0", "raise ImportError", "does not work: wanted"),
        ("2.0", "import os; os._exit(3)", "status 3"),
    ],
)
def test_a_failure_is_named_and_leaves_nothing(bench, version, code, cause):
    bench.offer("wanted", version, code=code)
    with pytest.raises(InstallError, match=cause):
        bench.install()
    assert not folder.root(bench.profile).exists()


def test_a_package_can_be_added_later_and_another_numpy_sees_none(bench, monkeypatch):
    bench.offer("wanted", "2.0")
    bench.offer("added", "1.0")
    bench.install()
    folder.activate(bench.profile)
    PACKAGES["added"] = Package((1, 0))
    assert bench.install() == ["added-1.0", "wanted-2.0"]
    abandoned, young = (folder.root(bench.profile) / name for name in ("tmp-1", "tmp-2"))
    abandoned.mkdir()
    young.mkdir()
    os.utime(abandoned, (0, 0))
    folder.sweep(bench.profile)
    assert os.listdir(folder.current(bench.profile).parent) == ["2"]
    assert young.exists() and not abandoned.exists()
    monkeypatch.setattr(np, "__version__", "9.0.0")
    assert folder.current(bench.profile) is None


def test_earthlib_comes_alone_and_in_front_of_a_release_without_the_spectra(bench):
    bench.has("earthlib", "1.0")
    with pytest.raises(InstallError, match="no wheel"):
        install_spectra(bench.profile, Monitor())
    assert not folder.root(bench.profile).exists() and library_file() is None
    bench.offer("earthlib", "1.1", "not-to-be-had", data=["earthlib/data/optimized.sli"])
    install_spectra(bench.profile, Monitor())
    folder.activate(bench.profile)
    assert folder.spectra(bench.profile) in library_file().parents


@pytest.mark.parametrize(
    ("platform", "program", "prefix", "python"),
    [
        ("win32", "bin/qgis-bin.exe", "apps/Python312", "apps/Python312/python.exe"),
        ("darwin", "MacOS/QGIS", "Resources", "MacOS/bin/python3"),
        ("darwin", "MacOS/QGIS", "Frameworks", "MacOS/python"),
    ],
)
def test_qgis_is_never_taken_for_python(tmp_path, monkeypatch, platform, program, prefix, python):
    for path in (tmp_path / program, tmp_path / python):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.setattr(sys, "executable", str(tmp_path / program))
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / prefix))
    assert python_programs(platform) == [Path(tmp_path, python)]


@pytest.mark.parametrize("program", ["QGIS.app/Contents/MacOS/QGIS", "usr/bin/python3"])
def test_macos_s_python_is_the_one_that_sets_up_the_bundle(tmp_path, monkeypatch, program):
    folder = tmp_path / "QGIS.app/Contents/MacOS"
    bare = folder / "python{}.{}".format(*sys.version_info)
    for path in (tmp_path / program, bare, folder / "python"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    monkeypatch.setattr(sys, "executable", str(tmp_path / program))
    for name in ("prefix", "base_prefix"):
        monkeypatch.setattr(sys, name, str(folder.with_name("Frameworks")))
    assert python_programs("darwin")[0] == folder / "python"
    assert f'"{folder / "python"}" -m pip' in install_advice(["xarray"], "darwin")


@pytest.mark.parametrize(
    ("status", "cause"),
    [(403, "refused access"), (404, "no wheel"), (503, "with an error")],
)
def test_an_index_s_error_is_not_blamed_on_the_wheels(bench, monkeypatch, status, cause):
    class Index(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Index) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.delenv("PIP_EXTRA_INDEX_URL", raising=False)
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{server.server_port}/simple")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        try:
            with pytest.raises(InstallError, match=cause) as raised:
                install_spectra(bench.profile, Monitor())
        finally:
            server.shutdown()
    assert str(status) in raised.value.details


def test_pip_s_output_in_plain_words():
    assert install.step("Collecting xarray>=0.19\n") == "Looking for xarray"
    output = "Collecting a\n  Downloading rasterio-1.4.4-cp311-cp311-win_amd64.whl (35.9 MB)\n"
    assert install.step(output) == "Fetching rasterio 1.4.4 (35.9 MB)"
    assert install.step(output + "Installing collected packages: a\n") == "Unpacking"
    assert "disk" in str(install.from_pip("OSError: [Errno 28] No space left on device"))
