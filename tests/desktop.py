"""The QGIS desktop under Xvfb, driven by a real pointer and keyboard.

`play` starts it with this file as its script. There a scenario runs: a generator that yields
whatever it waits for, so that the window goes on handling events meanwhile.

Nothing here waits by the clock. A scenario waits for a condition where another thread or process
does the work, and for turns of the event loop where the window's own timers do.
"""

import os
import runpy
import subprocess
import time
import traceback
from pathlib import Path

#: The milliseconds between two looks at a scenario. That is one turn.
TURN = 20
SIZE = 1400, 900
#: A newer QGIS would try to fetch a font, and say over the map that it cannot.
SETTINGS = "[PythonPlugins]\nrrlbs=true\n[fonts]\ndownloadMissingFonts=false\n"


def play(script, scenario, folder, size=SIZE, within=()):
    """Run a function of a file in the desktop. It leaves its screenshots in `folder`.

    `within` is a command that starts QGIS, such as `env` with its settings.
    """
    from qgis_support import PATH, check_version, program, require_qgis
    from support import PATIENCE, ROOT, require

    require_qgis()
    for name in ("qgis", "xvfb-run", "xdotool"):
        require(program(name), f"{name} is missing")
    plugins, verdict = folder / "home/profiles/default/python/plugins", folder / "verdict.txt"
    if not plugins.exists():
        plugins.mkdir(parents=True)
        (plugins / "rrlbs").symlink_to(ROOT)
        (plugins.parents[1] / "QGIS").mkdir()
        (plugins.parents[1] / "QGIS/QGIS3.ini").write_text(SETTINGS)
    version = folder / "version.txt"
    for earlier in (verdict, version):
        earlier.unlink(missing_ok=True)
    # With no network, since the desktop calls out for news.
    offline = ["unshare", "-n"] if os.geteuid() == 0 else ["unshare", "-rn"]
    require(not subprocess.run([*offline, "true"]).returncode, "unshare is not allowed here")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 {}x{}x24 -dpi 96".format(*size)]
    qgis = [*within, program("qgis"), "--nologo", "--noversioncheck", "--code", __file__]
    environment = {
        "PATH": PATH,
        "HOME": str(folder / "home"),
        "LANG": "C.UTF-8",
        "SCENARIO": f"{script}:{scenario}",
        "PATIENCE": str(PATIENCE),
    }
    limit = ["timeout", "-k", "5", str(4 * PATIENCE)]
    done = subprocess.run(
        [*screen, *limit, *offline, *qgis, "--profiles-path", folder / "home"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert verdict.exists(), done.stdout + done.stderr
    check_version("the desktop", version.read_text())
    assert verdict.read_text() == "passed", verdict.read_text() + done.stderr[-2000:]


class User:
    """What a scenario acts through. Each method is to be used with `yield from`."""

    def __init__(self, iface):
        self.iface, self.window, self.canvas = iface, iface.mainWindow(), iface.mapCanvas()

    def pause(self, seconds=0.25):
        """Let the window's timers of up to this length fire, however slowly the window runs."""
        for _ in range(round(1000 * seconds / TURN)):
            yield lambda: True

    def _send(self, widget, is_last, *commands):
        """Run commands of xdotool, and wait until the widget's window has had their last event."""
        from qgis.PyQt.QtCore import QObject
        from qgis.PyQt.QtGui import QCursor

        class Listener(QObject):
            heard = False

            def eventFilter(self, watched, event):
                self.heard = self.heard or is_last(event)
                return False

        window, listener = widget.window().windowHandle(), Listener()
        yield window.isExposed
        QCursor.pos()  # the X server answers once it has placed the windows as Qt asked
        window.installEventFilter(listener)
        for words in commands:
            child = subprocess.Popen(["xdotool", *map(str, words)])
            yield lambda child=child: child.poll() is not None
        yield lambda: listener.heard
        yield from self.pause()

    def _send_keys(self, *commands):
        """Send keys, and then Pause, which does nothing but show that all have arrived."""
        from qgis.PyQt.QtCore import QEvent, Qt

        def is_last(event):
            return event.type() == QEvent.Type.KeyRelease and event.key() == Qt.Key.Key_Pause

        focus = "windowfocus", int(self.window.winId())  # there is no window manager to give it
        yield from self._send(self.window, is_last, focus, *commands, ("key", "Pause"))

    def click(self, widget, point=None):
        from qgis.PyQt.QtCore import QEvent

        assert widget.isVisible() and widget.isEnabled()
        place = widget.mapToGlobal(point or widget.rect().center())
        words = "mousemove", place.x(), place.y(), "click", 1
        yield from self._send(widget, lambda e: e.type() == QEvent.Type.MouseButtonRelease, words)

    def click_map(self, x, y):
        point = self.canvas.getCoordinateTransform().transform(x, y).toQPointF().toPoint()
        yield from self.click(self.canvas.viewport(), point)

    def type(self, text):
        """Replace the text that has the focus."""
        yield from self._send_keys(("key", "ctrl+a", "type", text), ("key", "Return"))

    def press(self, *keys):
        """Press keys by their X names, such as `4`, `equal` and `Return`."""
        yield from self._send_keys(("key", *keys))

    def look(self, name):
        yield from self.pause()
        yield lambda: not self.canvas.isDrawing()
        self.window.screen().grabWindow(0).save(f"{name}.png")


def _drive():
    import sys

    from qgis.core import Qgis
    from qgis.PyQt.QtCore import QTimer
    from qgis.utils import iface

    Path("version.txt").write_text(Qgis.version())

    def end(verdict):
        iface.mainWindow().screen().grabWindow(0).save("end.png")
        Path("verdict.txt").write_text(verdict)
        os._exit(0)

    sys.excepthook = lambda *error: end("".join(traceback.format_exception(*error)))
    script, name = os.environ["SCENARIO"].rsplit(":", 1)
    steps = runpy.run_path(script)[name](User(iface))
    iface.mainWindow().setGeometry(iface.mainWindow().screen().geometry())

    def advance(awaited, since):
        if awaited():
            awaited, since = next(steps, None), time.monotonic()
            if awaited is None:
                end("passed")
        elif time.monotonic() > since + float(os.environ["PATIENCE"]):
            steps.throw(TimeoutError("it never happened"))
        QTimer.singleShot(TURN, lambda: advance(awaited, since))

    def is_on_screen():
        window = iface.mainWindow().windowHandle()
        return window is not None and window.isExposed()

    QTimer.singleShot(500, lambda: advance(is_on_screen, time.monotonic()))


if "SCENARIO" in os.environ:
    _drive()
