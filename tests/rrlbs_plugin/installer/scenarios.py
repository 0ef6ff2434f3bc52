"""What a user of a bare QGIS does. These run inside the QGIS desktop: see `desktop.py`."""

import fcntl
import os
import socket
import struct
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import processing
import qgis.utils
from osgeo import gdal, osr
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtWidgets import QAction, QPlainTextEdit, QProgressBar, QPushButton

PACKAGES = Path(QgsApplication.qgisSettingsDirPath(), "python/rrlbs-packages")
SCENE = str(Path("scene.tif").absolute())


def items(user):
    return [item for item in user.iface.messageBar().items() if item.title() == "RRLbS"]


def said(user):
    return " ".join(item.text() for item in items(user))


def press(user, text):
    (item,) = items(user)
    (button,) = [b for b in item.findChildren(QPushButton) if b.text() == text]
    yield from user.pause()
    yield from user.click(button)


def menu_entry(user):
    action = user.window.findChild(QAction, "rrlbsInstall")
    (menu,) = [a.menu() for a in user.iface.rasterMenu().actions() if a.text() == "RRLbS"]
    assert action in menu.actions()
    return action


def ended(user):
    yield lambda: qgis.utils.plugins["rrlbs"].offer.worker is None
    return said(user)


def offered(user):
    yield from user.pause(1)
    assert not find_spec("rasterio") and not find_spec("xarray") and not PACKAGES.exists()
    assert "lacks the Python packages rasterio, xarray" in said(user), said(user)
    assert "scipy" not in sys.modules


def manual_steps(user, picture):
    yield from press(user, "Manual steps")
    window = qgis.utils.plugins["rrlbs"].offer.window
    yield from user.look(picture)
    box = window.findChild(QPlainTextEdit)
    box.selectAll()
    text = box.textCursor().selectedText()
    window.close()
    assert "sudo apt install python3-rasterio python3-xarray" in text
    return text


def pips():
    """Return the processes of pip that work for this profile."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            here = str(PACKAGES) in os.readlink(process / "cwd")
            if here and b"\0pip\0" in (process / "cmdline").read_bytes():
                found.append(process)
    return found


def unmix(stem):
    outputs = {"ABUNDANCE": f"{os.getcwd()}/{stem}.tif", "REPORT": f"{os.getcwd()}/{stem}.html"}
    parameters = {"INPUT": SCENE, "ENDMEMBER_COUNT": 3, **outputs}
    feedback = QgsProcessingFeedback()
    try:
        processing.run("rrlbs:unmix", parameters, feedback=feedback)
    except QgsProcessingException as error:
        return f"{error} {feedback.textLog()}"


def install_and_unmix(user):
    yield from offered(user)
    yield from user.look("offer")
    assert "Raster > RRLbS > Install missing packages" in unmix("refused")
    # The installation may not end before its progress bar has been seen.
    module, seen = sys.modules["rrlbs.rrlbs_plugin.installer.offer"], threading.Event()
    install = module.install
    module.install = lambda *arguments: (install(*arguments), seen.wait())
    yield from press(user, "Install")
    yield lambda: "Checking" not in said(user)
    assert items(user)[0].findChild(QProgressBar).isVisible()
    yield from user.look("progress")
    seen.set()
    text = yield from ended(user)
    assert "The tools are ready" in text, qgis.utils.plugins["rrlbs"].offer._failure.details
    assert "no labels still lacks earthlib. pip found no wheel" in text  # and costs nothing else
    yield from user.look("installed")
    assert unmix("desktop") is None

    import numpy
    import rasterio

    assert PACKAGES in Path(rasterio.__file__).parents
    assert PACKAGES not in Path(numpy.__file__).parents
    # The wheel and QGIS each keep to their GDAL and PROJ.
    (bundled,) = Path(rasterio.__file__).parents[1].glob("rasterio.libs/libgdal*")
    assert bundled.name.endswith(rasterio.__gdal_version__), gdal.__version__
    assert not [path for path in osr.GetPROJSearchPaths() if str(PACKAGES) in path]


def a_later_session(user):
    yield from user.pause(1)
    assert not items(user) and "rasterio" not in sys.modules
    assert unmix("later") is None
    os.environ["PIP_FIND_LINKS"] += "/later"
    for outcome in ("Installed earthlib.", "Nothing is missing."):
        menu_entry(user).trigger()
        assert (yield from ended(user)) == f"{outcome} The tools are ready."


def no_network_then_cancel_then_unload(user):
    yield from offered(user)
    yield from press(user, "Install")
    assert "no network" in (yield from ended(user)), said(user)
    assert "Network is unreachable" in (yield from manual_steps(user, "no_network"))
    assert not PACKAGES.exists()

    # A server that never answers holds pip up for as long as it takes.
    with socket.socket() as server:
        fcntl.ioctl(server, 0x8914, struct.pack("16sH22x", b"lo", 1))  # brings the loopback up
        server.bind(("127.0.0.1", 0))
        server.listen()
        os.environ["PIP_INDEX_URL"] = f"http://127.0.0.1:{server.getsockname()[1]}"
        os.environ["PIP_TIMEOUT"] = "86400"
        yield from press(user, "Try again")
        yield pips
        yield from press(user, "Cancel")
        assert "cancelled" in (yield from ended(user))
        assert not PACKAGES.exists() and not pips()

        menu_entry(user).trigger()
        yield pips
        assert qgis.utils.unloadPlugin("rrlbs")
        assert not PACKAGES.exists() and not pips() and not items(user)


def no_pip(user):
    yield from offered(user)
    user.iface.messageBar().clearWidgets()
    yield from user.pause()
    menu_entry(user).trigger()
    assert (yield from ended(user)) == "QGIS's Python has no pip. Nothing was installed."
    assert "python3-matplotlib" in (yield from manual_steps(user, "no_pip"))
    assert not PACKAGES.exists()
