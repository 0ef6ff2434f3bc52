"""Find out which packages QGIS's Python lacks, and say how to get them on this system."""

from __future__ import annotations

import os
import shutil
import sys
from importlib import import_module
from typing import Any

from .errors import InputError

REQUIRED = ("numpy", "scipy", "rasterio", "xarray")
_PACKAGE_MANAGERS = (
    ("apt-get", "sudo apt install", "python3-"),
    ("dnf", "sudo dnf install", "python3-"),
)


def missing_packages() -> dict[str, str]:
    """Return each required package that cannot be imported, with the reason."""
    missing = {}
    for name in REQUIRED:
        try:
            import_module(name)
        except Exception as error:  # a package built for another NumPy raises ValueError
            missing[name] = str(error)
    return missing


def install_advice(names: list[str], platform: str = sys.platform) -> str:
    """Return the steps that install these packages without breaking QGIS."""
    # pip would otherwise be free to upgrade NumPy, which QGIS's own modules were built against.
    numpy = getattr(sys.modules.get("numpy"), "__version__", None)
    pin = f'"numpy=={numpy}"' if numpy else '"numpy<2"'
    pip = f"-m pip install --user {' '.join(n for n in names if n != 'numpy')} {pin}"
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        conda = f"conda install -c conda-forge {' '.join(names)} {pin}"
        return f"In QGIS's conda environment, run: {conda}"
    if platform == "win32":
        return f"Open the OSGeo4W Shell from the Start menu, and run: python {pip}"
    if platform == "darwin":
        places = (os.path.join(sys.prefix, "bin"), os.path.dirname(sys.executable))
        found = (shutil.which(name, path=os.pathsep.join(places)) for name in ("python3", "python"))
        python = next(filter(None, found), "/Applications/QGIS.app/Contents/MacOS/bin/python3")
        return f'In Terminal, run: "{python}" {pip}'
    if "FLATPAK_ID" in os.environ:
        return f"In a terminal, run: flatpak run --command=python3 {os.environ['FLATPAK_ID']} {pip}"
    for program, command, prefix in _PACKAGE_MANAGERS:
        if shutil.which(program):
            packages = " ".join(prefix + name for name in names)
            return f"In a terminal, run: {command} {packages}\nOr, with pip: python3 {pip}"
    return f"In a terminal, run: python3 {pip}"


def complaint() -> str | None:
    """Return what to tell the user, or None if nothing is missing."""
    missing = missing_packages()
    if not missing:
        return None
    listed = ", ".join(f"{name} ({reason})" for name, reason in missing.items())
    return (
        f"RRLbS needs Python packages that this QGIS cannot import: {listed}.\n"
        f"{install_advice(list(missing))}\nThen restart QGIS."
    )


def require(name: str, purpose: str) -> Any:
    """Return a package that only some formats need, or say how to install it."""
    try:
        return import_module(name)
    except Exception as error:  # a package built for another NumPy raises ValueError
        advice = install_advice([name]).replace("\n", " ")
        if "qgis" not in sys.modules and sys.prefix != sys.base_prefix:
            advice = f'Run: "{sys.executable}" -m pip install {name}'
        raise InputError(
            f"Reading {purpose} needs the package {name} ({error}). {advice}"
        ) from None
