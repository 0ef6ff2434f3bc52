"""Where the installed packages are, and how Python comes to find them.

There the libraries that QGIS is linked with come first in the search for symbols. The wheel would
call a GDAL that it was not built for, and would point QGIS's PROJ at the wheel's database.

Each installation has a new numbered folder, since Windows cannot replace a library that is in use.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import shutil
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from pkgutil import iter_modules
from tempfile import mkdtemp
from typing import Any


class _BeforeRasterio:
    """An import hook that finds nothing, and only loads the wheel's libraries in good time."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        spec = PathFinder.find_spec(name) if name == "rasterio" else None
        if spec is None or spec.origin is None:
            return
        package = Path(spec.origin).parent
        if package.with_name("rasterio.libs").is_dir():
            for module in package.glob(f"*{EXTENSION_SUFFIXES[0]}"):
                with suppress(OSError):  # the import will say what is wrong
                    # A library is bound once, so the import gets it as it is bound here.
                    ctypes.CDLL(str(module), getattr(os, "RTLD_DEEPBIND", 0))


def start_isolation() -> None:
    """Isolate the wheel when it is first imported, by RRLbS or by another plugin."""
    if sys.platform == "linux" and _BeforeRasterio not in sys.meta_path:
        sys.meta_path.insert(0, _BeforeRasterio)


def stop_isolation() -> None:
    """Take the hook out again."""
    with suppress(ValueError):
        sys.meta_path.remove(_BeforeRasterio)


#: This file marks a folder that stands in for a package that is too old or broken.
REPLACES = "replaces.txt"
_STAGING = "tmp-"
_ABANDONED_SECONDS = 24 * 3600


def root(profile: str) -> Path:
    """Return the folder that holds all that is ever installed."""
    return Path(profile, "python", "rrlbs-packages").absolute()


def numpy_version() -> str | None:
    """Return the version of QGIS's NumPy, or None if it has none that works."""
    try:
        return importlib.import_module("numpy").__version__
    except Exception:
        return None


def _home(profile: str) -> Path:
    python = "{}.{}".format(*sys.version_info)
    return root(profile) / f"py{python}-numpy{numpy_version()}-{sysconfig.get_platform()}"


def _installations(profile: str) -> list[Path]:
    if not root(profile).is_dir():  # which spares most users the import of NumPy
        return []
    numbered = (path for path in _home(profile).glob("*") if path.name.isdecimal())
    return sorted(numbered, key=lambda path: int(path.name))


def current(profile: str) -> Path | None:
    """Return the latest installation for this Python and this NumPy, if there is one."""
    return next(reversed(_installations(profile)), None)


def spectra(profile: str) -> Path:
    """Return the folder for earthlib. Its data files suit any Python and any NumPy."""
    return root(profile) / "spectra"


def search_path(profile: str, *installed: Path | None) -> list[str]:
    """Return QGIS's `sys.path`, with these folders in the place of any earlier ones."""
    path = [entry for entry in sys.path if root(profile) not in Path(entry).parents]
    for packages in installed:
        if packages is not None and packages.is_dir():
            # At the end it hides nothing, not even what QGIS gains later.
            path.insert(0 if (packages / REPLACES).exists() else len(path), str(packages))
    return path


def activate(profile: str) -> None:
    """Let this process import what has been installed. Jobs pass the path on to their children."""
    sys.path[:] = search_path(profile, spectra(profile), current(profile))
    importlib.invalidate_caches()
    start_isolation()


def deactivate(profile: str) -> None:
    """Undo `activate`. What has been imported stays."""
    sys.path[:] = search_path(profile, None)
    stop_isolation()


def needs_restart(packages: Path) -> bool:
    """Say whether another copy of one of these packages is loaded, in whole or in part."""
    names = {module.name for module in iter_modules([str(packages)])}
    loaded = (module for name, module in sys.modules.copy().items() if name.split(".")[0] in names)
    files = filter(None, (getattr(module, "__file__", None) for module in loaded))
    return any(packages not in Path(file).parents for file in files)


@contextmanager
def staging(profile: str) -> Iterator[Path]:
    """Yield a folder to work in, on the same disk as the result, and remove it afterwards."""
    root(profile).mkdir(parents=True, exist_ok=True)
    work = Path(mkdtemp(prefix=_STAGING, dir=root(profile)))
    try:
        yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)
        for folder in (_home(profile), root(profile)):
            with suppress(OSError):  # it is not empty
                folder.rmdir()


def publish(profile: str, packages: Path) -> None:
    """Make a staged folder the current installation, in one step."""
    latest = current(profile)
    _home(profile).mkdir(exist_ok=True)
    packages.rename(_home(profile) / str(int(latest.name) + 1 if latest else 1))


def sweep(profile: str) -> None:
    """Remove superseded installations, and what a crash of QGIS left behind."""
    with suppress(OSError):
        # A young staging folder may be that of another QGIS on this profile.
        limit = time.time() - _ABANDONED_SECONDS
        abandoned = [p for p in root(profile).glob(f"{_STAGING}*") if p.stat().st_mtime < limit]
        installations = _installations(profile)
        in_use = installations and needs_restart(installations[-1])
        for folder in abandoned + ([] if in_use else installations[:-1]):
            shutil.rmtree(folder, ignore_errors=True)
