"""The folder in the QGIS profile that holds the installed packages, and how Python finds it.

Each installation gets a new numbered folder, since Windows cannot replace a library that is in use.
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

#: This file marks an installation that replaces a package of QGIS's that is too old or broken.
REPLACES = "replaces.txt"
_STAGING = "tmp-"
_ABANDONED_SECONDS = 24 * 3600


def root(profile: str) -> Path:
    """Return the folder that holds everything the installer writes."""
    return Path(profile, "python", "rrlbs-packages").absolute()


def numpy_version() -> str | None:
    """Return the version of QGIS's NumPy, or None if it has none that works."""
    try:
        return importlib.import_module("numpy").__version__
    except Exception:
        return None


def _versioned_folder(profile: str) -> Path:
    """Return the folder of the installations for this Python, NumPy and platform."""
    python = "{}.{}".format(*sys.version_info)
    return root(profile) / f"py{python}-numpy{numpy_version()}-{sysconfig.get_platform()}"


def _installations(profile: str) -> list[Path]:
    if not root(profile).is_dir():  # so most users need not import NumPy at start-up
        return []
    numbered = (path for path in _versioned_folder(profile).glob("*") if path.name.isdecimal())
    return sorted(numbered, key=lambda path: int(path.name))


def current(profile: str) -> Path | None:
    """Return the latest installation for this Python and this NumPy, if there is one."""
    return next(reversed(_installations(profile)), None)


def spectra(profile: str) -> Path:
    """Return the folder for earthlib. Its data files suit any Python and any NumPy."""
    return root(profile) / "spectra"


def search_path(profile: str, *installed: Path | None) -> list[str]:
    """Return QGIS's `sys.path`, with these folders in place of any earlier installation."""
    path = [entry for entry in sys.path if root(profile) not in Path(entry).parents]
    for packages in installed:
        if packages is not None and packages.is_dir():
            # A replacement comes first. Others come last, so they never hide QGIS's packages.
            path.insert(0 if (packages / REPLACES).exists() else len(path), str(packages))
    return path


def activate(profile: str) -> None:
    """Let this process import the installed packages. Child processes inherit the path."""
    sys.path[:] = search_path(profile, spectra(profile), current(profile))
    importlib.invalidate_caches()
    if sys.platform == "linux" and _RasterioIsolation not in sys.meta_path:
        sys.meta_path.insert(0, _RasterioIsolation)


def deactivate(profile: str) -> None:
    """Undo `activate`. Modules that are already imported stay loaded."""
    sys.path[:] = search_path(profile, None)
    with suppress(ValueError):
        sys.meta_path.remove(_RasterioIsolation)


def needs_restart(packages: Path) -> bool:
    """Return whether another copy of one of these packages is already imported, even in part."""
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
        for folder in (_versioned_folder(profile), root(profile)):
            with suppress(OSError):  # it is not empty
                folder.rmdir()


def publish(profile: str, packages: Path) -> None:
    """Make a staged folder the current installation, in one step."""
    latest = current(profile)
    _versioned_folder(profile).mkdir(exist_ok=True)
    packages.rename(_versioned_folder(profile) / str(int(latest.name) + 1 if latest else 1))


def sweep(profile: str) -> None:
    """Remove superseded installations, and what a crash of QGIS left behind."""
    with suppress(OSError):
        # A recent staging folder may belong to another QGIS that uses this profile.
        limit = time.time() - _ABANDONED_SECONDS
        abandoned = [p for p in root(profile).glob(f"{_STAGING}*") if p.stat().st_mtime < limit]
        installations = _installations(profile)
        in_use = installations and needs_restart(installations[-1])
        for folder in abandoned + ([] if in_use else installations[:-1]):
            shutil.rmtree(folder, ignore_errors=True)


class _RasterioIsolation:
    """An import hook that makes a rasterio wheel use its own GDAL and PROJ, whoever imports it.

    On Linux, the libraries that QGIS is linked with come first in the search for symbols. The wheel
    would call a GDAL that it was not built for, and would point QGIS's PROJ at the wheel's
    database. The hook only preloads the wheel's libraries, and leaves the import to Python.
    """

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        spec = PathFinder.find_spec(name) if name == "rasterio" else None
        if spec is None or spec.origin is None:
            return
        package = Path(spec.origin).parent
        if package.with_name("rasterio.libs").is_dir():
            for module in package.glob(f"*{EXTENSION_SUFFIXES[0]}"):
                with suppress(OSError):  # the import will say what is wrong
                    # A library's symbols are bound only once, so the import keeps this binding.
                    ctypes.CDLL(str(module), getattr(os, "RTLD_DEEPBIND", 0))
