"""Install the packages that QGIS's Python lacks, with pip.

The steps are: find QGIS's Python, see what it has, run pip into a staging folder, test the packages
there, and move the folder into place. If any step fails, nothing is installed.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess  # it starts only this installation's own Python  # nosec B404
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import distributions
from pathlib import Path
from pkgutil import iter_modules

from ...core.dependencies import (
    PACKAGES,
    SPECTRA,
    SPECTRA_REQUIREMENT,
    python_programs,
    requirement,
    spectra_in,
    too_old,
    undeclared_limits,
)
from ...core.monitor import Monitor
from ...core.notices import RRLbSError
from . import folder

NO_NUMPY = "RRLbS does not install or replace NumPy, since QGIS is built for its own."
NO_PIP = "QGIS's Python has no pip."

#: Patterns in pip's output, and what they mean. The first match is used, because with no network
#: pip also says that it found no version.
_PIP_FAILURES = (
    (r"No space left|not enough space|Disk quota", "The disk of the QGIS profile is full."),
    (
        r"CERTIFICATE_VERIFY_FAILED|SSLError|ssl module in Python is not available",
        "pip could not make a secure connection. A proxy may be in the way.",
    ),
    (
        r"NewConnectionError|NameResolutionError|ProxyError|TimeoutError|timed out|"
        r"Connection (aborted|broken|reset)|connection broken|Network is unreachable",
        "There is no network, or a firewall or proxy keeps pip from it.",
    ),
    (
        r"(Could not fetch URL \S+|HTTP error) 40[137]\b",
        "The package index refused access (HTTP 401, 403 or 407). Check the index, the proxy and "
        "the login in pip's configuration.",
    ),
    (
        r"Could not fetch URL \S+ (?!404)\d{3} |HTTP error \d{3}|too many \d{3} error responses",
        "The package index answered with an error. Try again later, or check the index in pip's "
        "configuration.",
    ),
    (
        r"No matching distribution|ResolutionImpossible|ResolutionTooDeep",
        "pip found no wheel (ready-built package) that suits this QGIS's Python and packages.",
    ),
)

_POLL_SECONDS = 0.1
_PROBE = Path(__file__).with_name("probe.py")

#: pip refuses a whole file for one name or version that is not in the standard form.
_PIN = re.compile(
    r"[a-z0-9]([a-z0-9-]*[a-z0-9])?[=!]="
    r"(\d+!)?\d+(\.\d+)*((a|b|rc)\d+)?(\.post\d+)?(\.dev\d+)?(\+[a-z0-9]+(\.[a-z0-9]+)*)?"
)
_PIP_STEP = re.compile(
    r"^\s*(Collecting|Downloading|Processing|Installing) (\S+)(.*)$", re.MULTILINE
)
_PIP_OPTIONS = (
    "--only-binary=:all:",
    "--no-cache-dir",
    "--no-compile",
    "--no-warn-script-location",
)
#: Set as environment variables: an old pip ignores one that it does not know, unlike an option.
_PIP_SETTINGS = {
    # PEP 668 forbids installing in the user's folder. Here that is only the staging folder.
    "PIP_BREAK_SYSTEM_PACKAGES": "1",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "PIP_NO_INPUT": "1",
    "PIP_PROGRESS_BAR": "off",
    "PIP_RETRIES": "2",
    "PIP_ROOT_USER_ACTION": "ignore",
}


class InstallError(RRLbSError):
    """The packages could not be installed. `details` has the output that shows why."""

    def __init__(self, cause: str, details: str = "") -> None:
        super().__init__(cause)
        self.details = details


@dataclass
class Survey:
    """The packages that a new Python process finds."""

    has_pip: bool
    #: The version of each of RRLbS's packages that can be imported.
    versions: dict[str, str]
    #: The reason for each of RRLbS's packages that is missing, broken or too old.
    faults: dict[str, str]
    #: The version of every distribution, by its canonical name.
    installed: dict[str, str]


def install(profile: str, monitor: Monitor, lacking: list[str]) -> None:
    """Install what QGIS lacks into its profile, without changing what this process imports.

    `lacking` is filled with the packages' names as soon as they are known, so that the manual steps
    can list them after a failure.
    """
    _report(monitor, "Checking what QGIS has")
    earlier, qgis_path = folder.current(profile), folder.search_path(profile, None)
    with folder.staging(profile) as work:
        python, qgis = _find_python(folder.search_path(profile, earlier), work, monitor.check)
        lacking[:] = qgis.faults
        if not lacking:
            return
        if earlier:  # the new folder replaces it, so it needs the earlier packages too
            qgis = survey(python, qgis_path, work, monitor.check)
        if not qgis.faults:
            raise InstallError(f"The packages in {earlier} do not work. Delete that folder.")
        if "numpy" in qgis.faults:
            raise InstallError(NO_NUMPY, qgis.faults["numpy"])
        if qgis.versions["numpy"] != folder.numpy_version():
            raise InstallError(f"{python} finds another NumPy than QGIS has loaded.")
        if not qgis.has_pip:
            raise InstallError(NO_PIP)

        packages = _fetch(python, qgis, qgis_path, work, monitor)
        if replaced := sorted(modules_in(qgis_path) & set(qgis.faults)):
            (packages / folder.REPLACES).write_text("\n".join(replaced), encoding="utf-8")

        _report(monitor, "Trying the packages")
        trial = folder.search_path(profile, packages)
        if faults := survey(python, trial, work, monitor.check).faults:
            details = "\n".join(f"{name}: {fault}" for name, fault in faults.items())
            raise InstallError(f"What pip fetched does not work: {', '.join(faults)}.", details)
        monitor.check()
        folder.publish(profile, packages)


def install_spectra(profile: str, monitor: Monitor) -> None:
    """Install earthlib without its dependencies, so that it cannot disturb any other package."""
    _report(monitor, f"Looking for {SPECTRA}")
    qgis_path, place = folder.search_path(profile), folder.spectra(profile)
    with folder.staging(profile) as work:
        python, qgis = _find_python(qgis_path, work, monitor.check, names=())
        if not qgis.has_pip:
            raise InstallError(NO_PIP)
        fetched = work / "spectra"
        arguments = ["--no-deps", "--no-user", SPECTRA_REQUIREMENT, "--target", str(fetched)]
        _pip_install(python, arguments, qgis_path, work, monitor)
        if not spectra_in(fetched / SPECTRA):
            raise InstallError(f"The {SPECTRA} that pip fetched has no spectra.")
        if SPECTRA in modules_in(qgis_path):  # an installed release lacks these spectra
            (fetched / folder.REPLACES).write_text(SPECTRA, encoding="utf-8")
        monitor.check()
        if place.exists():  # an earlier installation that has lost files
            place.rename(work / "earlier")
        fetched.rename(place)


def _report(monitor: Monitor, stage: str) -> None:
    monitor.check()
    monitor.on_progress(0.0, stage)


# QGIS's Python


def _find_python(
    path: Sequence[str], work: Path, check: Callable[[], None], names: Collection[str] = PACKAGES
) -> tuple[Path, Survey]:
    """Return the first candidate that proves to be QGIS's Python, and what it has."""
    reasons = []
    for python in python_programs():
        try:
            return python, survey(python, path, work, check, names)
        except (InstallError, OSError) as error:
            reasons.append(f"{python}: {error}\n{getattr(error, 'details', '')}")
    raise InstallError("QGIS's Python could not be run as a program.", "\n".join(reasons))


def survey(
    python: Path,
    path: Sequence[str],
    work: Path,
    check: Callable[[], None],
    names: Collection[str] = PACKAGES,
) -> Survey:
    """Import the packages in a child process, where a bad one cannot harm QGIS."""
    answer = work / "survey.json"
    answer.unlink(missing_ok=True)
    status, output = _run_python([python, _PROBE, answer, *names], path, work, lambda _: check())
    if status or not answer.exists():
        raise InstallError(f"Python stopped with status {status} on trying the packages.", output)
    found = json.loads(answer.read_text("utf-8"))
    if tuple(found["python"]) != sys.version_info[:2]:
        raise InstallError(f"{python} is not the version of Python that QGIS uses.")
    old = {n: fault for n, version in found["versions"].items() if (fault := too_old(n, version))}
    # If a package is installed twice, Python uses the first on the path.
    installed = {canonical(n): version for n, version in found["installed"][::-1] if n and version}
    return Survey(found["pip"], found["versions"], {**found["errors"], **old}, installed)


def _run_python(
    command: Sequence[str | Path],
    path: Sequence[str],
    work: Path,
    watch: Callable[[str], None],
    **settings: str,
) -> tuple[int, str]:
    """Run Python with a search path, and return its exit status and output.

    `watch` is called repeatedly with the output so far. It may raise to stop the process.
    """
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in path if entry),
        "PYTHONIOENCODING": "utf-8",
        "PYTHONUNBUFFERED": "1",
        # A killed process leaves its temporary files behind, so they all go in `work`.
        **dict.fromkeys(("TMPDIR", "TEMP", "TMP", "MPLCONFIGDIR", "PYTHONUSERBASE"), str(work)),
        **settings,
    }
    log = work / "output.txt"
    with log.open("wb") as output:
        child = subprocess.Popen(  # nosec B603
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=work,
            env=environment,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    try:
        while child.poll() is None:
            watch(log.read_text("utf-8", "replace"))
            with suppress(subprocess.TimeoutExpired):
                child.wait(_POLL_SECONDS)
    finally:
        child.kill()
        child.wait()
    return child.returncode, log.read_text("utf-8", "replace")


def canonical(name: str) -> str:
    """Return a distribution's name as pip compares it."""
    return re.sub(r"[-_.]+", "-", name).lower()


def modules_in(path: Sequence[str]) -> set[str]:
    """Return the names that can be imported from a search path."""
    return {module.name for module in iter_modules(list(path))}


# pip


def _fetch(python: Path, qgis: Survey, path: Sequence[str], work: Path, monitor: Monitor) -> Path:
    """Install the missing and faulty packages under `work`, and return their folder."""
    (work / "constraints.txt").write_text("\n".join(constraints(qgis)), encoding="utf-8")
    # --target ignores what is installed, and --prefix uninstalls what it replaces. --user does
    # neither, in any pip, and PYTHONUSERBASE says where it writes.
    arguments = ["--user", "--constraint", "constraints.txt"]
    if qgis.installed.get("pip", "").startswith("20.2"):
        arguments.append("--use-feature=2020-resolver")  # or it never tries an older release
    arguments += map(requirement, qgis.faults)
    base = work / "pip"
    output = _pip_install(python, arguments, path, work, monitor, PYTHONUSERBASE=str(base))
    packages = next(base.rglob("site-packages"), None)  # each system has its own layout
    if packages is None:
        raise InstallError("pip found nothing to install.", output)
    drop_duplicates(packages, path, qgis.faults)
    return packages


def constraints(qgis: Survey) -> list[str]:
    """Return pip's constraints: pin QGIS's packages, and exclude the versions that are faulty."""
    # Debian gives some packages the version 0.0.0, which would suit nothing that needs them.
    versions = {name: version for name, version in qgis.installed.items() if version != "0.0.0"}
    versions["numpy"] = qgis.versions["numpy"]
    pins = (
        f"{name}{'!=' if name in qgis.faults else '=='}{versions[name]}"
        for name in sorted(versions)
    )
    return [pin for pin in pins if _PIN.fullmatch(pin)] + undeclared_limits(qgis.faults)


def _pip_install(
    python: Path,
    arguments: list[str],
    path: Sequence[str],
    work: Path,
    monitor: Monitor,
    **settings: str,
) -> str:
    """Run `pip install`, report its progress, and return its output."""
    log = work / "pip.log"
    status, output = _run_python(
        [python, "-m", "pip", "install", *_PIP_OPTIONS, "--log", log, *arguments],
        path,
        work,
        lambda so_far: _report(monitor, step(so_far)),
        **_PIP_SETTINGS,
        **settings,
    )
    if status:
        # pip skips an index that answers with an error, and says so only in its full log.
        logged = log.read_text("utf-8", "replace") if log.exists() else ""
        skipped = dict.fromkeys(re.findall(r"Could not fetch URL .*", logged))
        raise from_pip("\n".join([*skipped, output]))
    return output


def step(output: str) -> str:
    """Return what pip is doing, in a few words."""
    verb, subject, rest = (_PIP_STEP.findall(output) or [("", "", "")])[-1]
    if verb in ("", "Installing"):
        return "Unpacking" if verb else "Starting pip"
    if verb == "Collecting":
        return "Looking for " + re.split(r"[^\w.-]", subject)[0]
    wheel = re.search(r"([\w.]+)-(\d[^-]*)-\S+\.whl[.\w]*( \(.*B\))?", subject + rest)
    return "Fetching {} {}{}".format(*wheel.groups("")) if wheel else "Fetching"


def from_pip(output: str) -> InstallError:
    """Return the error for a run of pip that failed."""
    causes = (cause for sign, cause in _PIP_FAILURES if re.search(sign, output))
    return InstallError(next(causes, "pip failed."), output)


def drop_duplicates(packages: Path, path: Sequence[str], wanted: Collection[str]) -> None:
    """Remove packages that QGIS has. pip installs them again if their metadata is wrong."""
    present = modules_in(path)
    for distribution in list(distributions(path=[str(packages)])):
        entries = {file.parts[0] for file in distribution.files or ()} - {"..", "__pycache__"}
        name = canonical(distribution.metadata["Name"])
        modules = {entry.removesuffix(".py") for entry in entries} - {"test", "tests", "docs"}
        if name not in wanted and modules & present:
            for entry in map(packages.joinpath, entries):
                if entry.is_dir():
                    shutil.rmtree(entry)
                else:
                    entry.unlink(missing_ok=True)
