"""Find out which packages QGIS's Python lacks, and say how to get them on this system."""

from __future__ import annotations

import os
import re
import shutil
import sys
import sysconfig
from collections.abc import Callable, Collection
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from .notices import InputError


class Package(NamedTuple):
    """The requirement on one package."""

    #: The oldest version that is tested. QGIS for macOS has carried these for years.
    oldest: tuple[int, int]
    #: No tool runs without an essential package. Without any other, some output is left out.
    essential: bool = True


#: The packages that the tutorial needs. Each has the same name in Python, pip, apt and conda.
PACKAGES = {
    "numpy": Package((1, 20)),
    "scipy": Package((1, 5)),
    "rasterio": Package((1, 2)),
    "xarray": Package((0, 19)),
    "matplotlib": Package((3, 3), essential=False),
    "jinja2": Package((2, 11), essential=False),
}
#: The package whose data files hold the standard classes' spectra. It is never imported, so its
#: dependencies are not needed. Only pip can install it.
SPECTRA, SPECTRA_REQUIREMENT, SPECTRA_PYTHON = "earthlib", "earthlib>=1.1,<2", (3, 11)
_IN_TERMINAL = "In a terminal, run: "
_PACKAGE_MANAGERS = (
    ("apt-get", "sudo apt install", "python3-"),
    ("dnf", "sudo dnf install", "python3-"),
)

#: The desktop plugin sets this to a sentence that says where its installer is.
shortcut = ""
#: The desktop plugin sets this to a function that offers to install earthlib, and returns a
#: sentence that says where to click.
offer_spectra: Callable[[], str] | None = None


def requirement(name: str) -> str:
    """Return a package's requirement for pip, such as `scipy>=1.5`."""
    return "{}>={}.{}".format(name, *PACKAGES[name].oldest) if name in PACKAGES else name


def _major_minor(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]+", version)[:2]))


def undeclared_limits(names: Collection[str]) -> list[str]:
    """Return the version limits that these packages need but do not declare to pip."""
    from importlib.metadata import distributions

    # rasterio's affine 3 accepts any attrs, and fails on first use with one before 23.2.
    attrs = next(iter(distributions(name="attrs")), None)
    old_attrs = attrs is not None and _major_minor(attrs.version) < (23, 2)
    return ["affine<3"] if "rasterio" in names and old_attrs else []


def too_old(name: str, version: str) -> str | None:
    """Return the reason if this version is too old, or else None."""
    oldest = PACKAGES[name].oldest
    if _major_minor(version) < oldest:
        return "it is {}, and the oldest that works is {}.{}".format(version, *oldest)
    return None


def _import_problem(name: str) -> str | None:
    try:
        return too_old(name, import_module(name).__version__)
    except Exception as error:  # a package built for another NumPy raises ValueError
        return str(error)


def missing_packages() -> dict[str, str]:
    """Return each package that cannot be imported or is too old, with the reason."""
    return {name: fault for name in PACKAGES if (fault := _import_problem(name))}


def _seems_usable(name: str) -> bool:
    from importlib.metadata import distributions

    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return False
    if spec is None or spec.origin is None:  # an empty folder of that name has no origin
        return False
    # Some bundles have no metadata, and some keep that of earlier versions.
    beside = distributions(name=name, path=[os.path.dirname(os.path.dirname(spec.origin))])
    versions = [version for found in beside if (version := found.metadata["Version"])]
    return not versions or not all(too_old(name, version) for version in versions)


def lacking_at_a_glance() -> list[str]:
    """Return the missing or outdated packages without importing any, so broken ones pass."""
    return [name for name in PACKAGES if not _seems_usable(name)]


def _is_externally_managed() -> bool:
    """Return whether pip refuses to install for this Python unless it is told to (PEP 668)."""
    marker = os.path.join(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    return sys.prefix == sys.base_prefix and os.path.exists(marker)


def _is_conda() -> bool:
    return os.path.isdir(os.path.join(sys.prefix, "conda-meta"))


def _in_environment() -> bool:
    """Return whether this is a virtual environment outside QGIS, where plain pip does no harm."""
    return "qgis" not in sys.modules and sys.prefix != sys.base_prefix


def python_programs(platform: str = sys.platform) -> list[Path]:
    """Return the programs that may be QGIS's Python, the likeliest first.

    Inside QGIS, sys.executable may be QGIS itself, or whichever Python is first on the PATH.
    """
    base, beside = Path(sys.base_prefix), Path(sys.executable).parent
    if platform == "win32":
        places, names = [base, beside], ["python.exe", "python3.exe"]
    else:
        places = [base / "bin", beside / "bin", beside]
        names = ["python{}.{}".format(*sys.version_info), "python3", "python"]
    if platform == "darwin":
        # From QGIS 3.44.5 it is Contents/MacOS/python, which sets up the python3.x beside it.
        # Before, it is in Contents/MacOS/bin.
        bundles = [path for path in (*base.parents, *beside.parents) if path.name == "Contents"]
        places[:0] = [bundle / place for bundle in bundles for place in ("MacOS", "MacOS/bin")]
        names.reverse()
    programs = dict.fromkeys(place / name for place in places for name in names)
    return [program for program in programs if program.is_absolute() and program.is_file()]


def _pip_advice(arguments: str, platform: str) -> str:
    """Return where and how to run the pip of QGIS's Python."""
    # With --user, --break-system-packages still writes only into the user's own folder.
    place = "--user --break-system-packages" if _is_externally_managed() else "--user"
    pip = f"-m pip install {place} {arguments}"
    if _is_conda():
        return f"In QGIS's conda environment, run: python -m pip install {arguments}"
    if platform == "win32":
        return f"Open the OSGeo4W Shell from the Start menu, and run: python {pip}"
    if platform == "darwin":
        python = [*python_programs(platform), "/Applications/QGIS.app/Contents/MacOS/python"][0]
        return f'In Terminal, run: "{python}" {pip}'
    if "FLATPAK_ID" in os.environ:
        return f"In a terminal, run: flatpak run --command=python3 {os.environ['FLATPAK_ID']} {pip}"
    installed = os.path.join(sys.base_prefix, "bin", "python3")  # the PATH's may be another
    return f"{_IN_TERMINAL}{installed if os.path.exists(installed) else 'python3'} {pip}"


def install_advice(names: list[str], platform: str = sys.platform) -> str:
    """Return the steps that install these packages without breaking QGIS."""
    # pip would otherwise be free to upgrade NumPy, which QGIS's own modules were built against.
    numpy = getattr(sys.modules.get("numpy"), "__version__", None)
    pin = f'"numpy=={numpy}"' if numpy else '"numpy<2"'
    if numpy and "numpy" in names:
        return "Install a newer QGIS: its own modules are built for this NumPy."
    if _is_conda():
        conda = f"conda install -c conda-forge {' '.join(names)} {pin}"
        return f"In QGIS's conda environment, run: {conda}"
    wanted = (f'"{requirement(n)}"' if n in PACKAGES else n for n in names if n != "numpy")
    limits = "".join(f' "{limit}"' for limit in undeclared_limits(names))
    by_pip = _pip_advice(f"{' '.join(wanted)} {pin}{limits}", platform)
    uses_system = platform not in ("win32", "darwin") and "FLATPAK_ID" not in os.environ
    for program, command, prefix in _PACKAGE_MANAGERS if uses_system else ():
        if shutil.which(program):
            packages = " ".join(prefix + name for name in names)
            pip = by_pip.removeprefix(_IN_TERMINAL)
            return f"{_IN_TERMINAL}{command} {packages}\nOr, with pip: {pip}"
    return by_pip


def complaint() -> str | None:
    """Return how to install the missing packages, or None if no essential one is missing."""
    if not any(_import_problem(name) for name, package in PACKAGES.items() if package.essential):
        return None
    missing = missing_packages()
    listed = ", ".join(f"{name} ({reason})" for name, reason in missing.items())
    easy_way = f"{shortcut} Or do it by hand:\n" if shortcut and "numpy" not in missing else ""
    return (
        f"RRLbS needs Python packages that this QGIS lacks: {listed}.\n"
        f"{easy_way}{install_advice(list(missing))}\nThen restart QGIS."
    )


def package_advice(name: str) -> str:
    """Return, on one line, how to install a package that only some jobs need."""
    if _in_environment():
        return f'Run: "{sys.executable}" -m pip install {name}'
    return install_advice([name]).replace("\n", " ")


def require(name: str, purpose: str) -> Any:
    """Return a package that only some formats need, or say how to install it."""
    try:
        return import_module(name)
    except Exception as error:  # a package built for another NumPy raises ValueError
        raise InputError(
            f"Reading {purpose} needs the package {name} ({error}). {package_advice(name)}"
        ) from None


def spectra_in(package: Path) -> Path | None:
    """Return the path of earthlib's small spectral library in this package folder, if it exists."""
    path = package / "data" / "optimized.sli"
    return path if path.is_file() else None


def library_file() -> Path | None:
    """Return the installed earthlib's small library, without the second that its import takes."""
    spec = find_spec(SPECTRA)
    return spectra_in(Path(spec.origin).parent) if spec and spec.origin else None


def can_add_spectra() -> bool:
    """Return whether earthlib is missing and this Python is new enough for it."""
    return sys.version_info >= SPECTRA_PYTHON and library_file() is None


def spectra_advice(platform: str = sys.platform) -> str:
    """Return how to install earthlib by hand."""
    arguments = f'--no-deps "{SPECTRA_REQUIREMENT}"'
    if _in_environment():
        return f'Run: "{sys.executable}" -m pip install {arguments}'
    return _pip_advice(arguments, platform)


def require_spectra() -> Path:
    """Return `library_file()`. If it is missing, offer to install it, and raise an error."""
    if path := library_file():
        return path
    if sys.version_info < SPECTRA_PYTHON:
        remedy = "That needs Python {}.{} or later, and this is {}.{}.".format(
            *SPECTRA_PYTHON, *sys.version_info[:2]
        )
    else:
        remedy = offer_spectra() if offer_spectra else spectra_advice()
    raise InputError(
        f"Cover with no labels needs the spectra of the package {SPECTRA}. {remedy}\n"
        "All else works without it: give a library, samples or plots."
    )
