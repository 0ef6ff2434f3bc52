"""Real QGIS for the tests: in this process, and as qgis_process."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import mkdtemp

from support import PATIENCE, require

#: The programs of this Python's own installation come first. QGIS takes its Python from here too.
PATH = os.pathsep.join(dict.fromkeys([str(Path(sys.base_prefix, "bin")), "/usr/bin", "/bin"]))
#: The release of each QGIS that has been driven so far, for the end of pytest's report.
DRIVEN = {}


def require_qgis():
    """Call this before starting QGIS. Given a Python without it, the desktop waits in a dialog."""
    require(find_spec("qgis"), "QGIS is missing from this Python")


def program(name):
    """Find one of QGIS's programs. Debian's wrappers pass an option that it does not know."""
    folders = PATH.split(os.pathsep)
    found = (shutil.which(name + end, path=folder) for folder in folders for end in (".bin", ""))
    return next(filter(None, found), None)


def wanted_series():
    """Return the series that this run is meant to test, such as 3.44, or None for any."""
    system = Path("/etc/debian_version")
    is_debian_12 = system.exists() and system.read_text().startswith("12.")
    usual = "3.22" if os.environ.get("CI") and is_debian_12 else None
    return os.environ.get("RRLBS_QGIS_VERSION") or usual


def release(text):
    return re.search(r"\d+\.\d+\.\d+", text)[0]


def check_version(driven, text):
    """Fail unless `text` names the QGIS of this Python, and that is the one to be tested."""
    require_qgis()
    from qgis.core import Qgis

    found, imported, wanted = release(text), release(Qgis.version()), wanted_series()
    assert found == imported, f"{driven} is QGIS {found}, but this Python imports {imported}"
    assert not wanted or found.startswith(f"{wanted}."), f"{driven} is QGIS {found}, not {wanted}"
    DRIVEN[driven] = found


@cache
def application():
    """Start QGIS with Processing and the plugin, once."""
    require_qgis()
    os.environ.update(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=mkdtemp())
    from qgis.core import Qgis, QgsApplication

    check_version("the library", Qgis.version())
    app = QgsApplication([], True)
    app.initQgis()
    sys.path += [str(Path(app.pkgDataPath(), name)) for name in ("python", "python/plugins")]
    from processing.core.Processing import Processing

    import rrlbs

    Processing.initialize()
    app.plugin = rrlbs.classFactory(None)
    app.plugin.initGui()
    return app


def run_as_task(algorithm, parameters, context, feedback, meanwhile=lambda task: None):
    """Run as the Toolbox does. Returns whether it succeeded, and its results."""
    from qgis.core import QgsProcessingAlgRunnerTask

    app, ended = application(), []
    task = QgsProcessingAlgRunnerTask(
        app.processingRegistry().algorithmById(algorithm), parameters, context, feedback
    )
    task.executed.connect(lambda *outcome: ended.append(outcome))
    app.taskManager().addTask(task)
    deadline = time.monotonic() + PATIENCE
    while not ended:
        assert time.monotonic() < deadline, "the task hangs"
        meanwhile(task)
        app.processEvents()
        time.sleep(0.005)
    return ended[0]


class Profile:
    """An empty QGIS profile, for running qgis_process in."""

    def __init__(self, folder, **environment):
        self.program = program("qgis_process")
        require(self.program, "qgis_process is missing")
        self.environment = {
            "PATH": PATH,
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "QT_QPA_PLATFORM": "offscreen",
            "QGIS_CUSTOM_CONFIG_PATH": str(folder),
            **environment,
        }
        check_version("qgis_process", self.call("--version").stdout)

    def call(self, *words, **environment):
        settings = {
            "capture_output": True,
            "text": True,
            "env": {**self.environment, **environment},
        }
        return subprocess.run([self.program, *map(str, words)], **settings)

    def run(self, algorithm, **parameters):
        done = self.call(
            "--json", "run", algorithm, "--", *(f"{k}={v}" for k, v in parameters.items())
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["results"]
