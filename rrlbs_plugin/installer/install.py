"""Install what QGIS's Python lacks, with pip: all of it, or nothing."""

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
from functools import partial
from importlib.metadata import distributions
from pathlib import Path
from pkgutil import iter_modules

from ...core.dependencies import (
    PACKAGES,
    SPECTRA,
    SPECTRA_REQUIREMENT,
    requirement,
    spectra_in,
    too_old,
    undeclared_limits,
)
from ...core.monitor import Monitor
from ...core.notices import RRLbSError
from . import folder

#: The first that fits counts: with no network, pip ends by saying that it found no version.
_CAUSES = (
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
        r"No matching distribution|ResolutionImpossible|ResolutionTooDeep",
        "pip found no wheel (ready-built package) that suits this QGIS's Python and packages.",
    ),
)


class InstallError(RRLbSError):
    """The packages could not be installed. `details` has the output that shows why."""

    def __init__(self, cause: str, details: str = "") -> None:
        super().__init__(cause)
        self.details = details


def from_pip(output: str) -> InstallError:
    """Return the error for a run of pip that failed."""
    causes = (cause for sign, cause in _CAUSES if re.search(sign, output))
    return InstallError(next(causes, "pip failed."), output)


_POLL_SECONDS = 0.1
_PROBE = Path(__file__).with_name("probe.py")


@dataclass
class Survey:
    """What a fresh Python finds."""

    has_pip: bool
    #: The version of each of RRLbS's packages that can be imported.
    versions: dict[str, str]
    #: Why each of RRLbS's packages that will not do will not.
    faults: dict[str, str]
    #: The version of every distribution, by its canonical name.
    installed: dict[str, str]


def canonical(name: str) -> str:
    """Return a distribution's name as pip compares it."""
    return re.sub(r"[-_.]+", "-", name).lower()


def candidates(platform: str = sys.platform) -> list[Path]:
    """Return the programs that may be QGIS's Python, the likeliest first.

    Inside QGIS, sys.executable may be QGIS itself, or whichever Python is first on the PATH.
    """
    base, beside = Path(sys.base_prefix), Path(sys.executable).parent
    if platform == "win32":
        places, names = [base, beside], ["python.exe", "python3.exe"]
    else:
        places = [base / "bin", beside / "bin", beside]
        names = ["python{}.{}".format(*sys.version_info), "python3", "python"]
    programs = dict.fromkeys(place / name for place in places for name in names)
    return [program for program in programs if program.is_absolute() and program.is_file()]


def run(
    command: Sequence[str | Path],
    path: Sequence[str],
    work: Path,
    watch: Callable[[str], None],
    **settings: str,
) -> tuple[int, str]:
    """Run Python on a search path, and return its status and output.

    `watch` is given the output so far, again and again, and may raise to stop the process.
    """
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in path if entry),
        "PYTHONIOENCODING": "utf-8",
        "PYTHONUNBUFFERED": "1",
        # A process that is killed does not tidy up, so all that it writes goes here.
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
    status, output = run([python, _PROBE, answer, *names], path, work, lambda _: check())
    if status or not answer.exists():
        raise InstallError(f"Python stopped with status {status} on trying the packages.", output)
    found = json.loads(answer.read_text("utf-8"))
    if tuple(found["python"]) != sys.version_info[:2]:
        raise InstallError(f"{python} is not the version of Python that QGIS uses.")
    old = {n: fault for n, version in found["versions"].items() if (fault := too_old(n, version))}
    # Of two copies, the first on the path counts.
    installed = {canonical(n): version for n, version in found["installed"][::-1] if n and version}
    return Survey(found["pip"], found["versions"], {**found["errors"], **old}, installed)


def find(
    path: Sequence[str], work: Path, check: Callable[[], None], names: Collection[str] = PACKAGES
) -> tuple[Path, Survey]:
    """Return the first candidate that proves to be QGIS's Python, and what it has."""
    reasons = []
    for python in candidates():
        try:
            return python, survey(python, path, work, check, names)
        except (InstallError, OSError) as error:
            reasons.append(f"{python}: {error}\n{getattr(error, 'details', '')}")
    raise InstallError("QGIS's Python could not be run as a program.", "\n".join(reasons))


#: pip refuses a whole file for one name or version that is not in the standard form.
_PIN = re.compile(
    r"[a-z0-9]([a-z0-9-]*[a-z0-9])?[=!]="
    r"(\d+!)?\d+(\.\d+)*((a|b|rc)\d+)?(\.post\d+)?(\.dev\d+)?(\+[a-z0-9]+(\.[a-z0-9]+)*)?"
)
_STEP = re.compile(r"^\s*(Collecting|Downloading|Processing|Installing) (\S+)(.*)$", re.MULTILINE)
_OPTIONS = ("--only-binary=:all:", "--no-cache-dir", "--no-compile", "--no-warn-script-location")
#: As variables, since an old pip ignores those that it does not know.
_SETTINGS = {
    # This lifts PEP 668's guard of the user's folder, which here is the staging folder.
    "PIP_BREAK_SYSTEM_PACKAGES": "1",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "PIP_NO_INPUT": "1",
    "PIP_PROGRESS_BAR": "off",
    "PIP_RETRIES": "2",
    "PIP_ROOT_USER_ACTION": "ignore",
}


def constraints(qgis: Survey) -> list[str]:
    """Hold all that QGIS has to its version, and rule out the versions that do not work."""
    # Debian gives some packages the version 0.0.0, which would suit nothing that needs them.
    held = {name: version for name, version in qgis.installed.items() if version != "0.0.0"}
    held["numpy"] = qgis.versions["numpy"]
    pins = (f"{name}{'!=' if name in qgis.faults else '=='}{held[name]}" for name in sorted(held))
    return [pin for pin in pins if _PIN.fullmatch(pin)] + undeclared_limits(qgis.faults)


def step(output: str) -> str:
    """Return what pip is doing, in a few words."""
    verb, subject, rest = (_STEP.findall(output) or [("", "", "")])[-1]
    if verb in ("", "Installing"):
        return "Unpacking" if verb else "Starting pip"
    if verb == "Collecting":
        return "Looking for " + re.split(r"[^\w.-]", subject)[0]
    wheel = re.search(r"([\w.]+)-(\d[^-]*)-\S+\.whl[.\w]*( \(.*B\))?", subject + rest)
    return "Fetching {} {}{}".format(*wheel.groups("")) if wheel else "Fetching"


def fetch(
    python: Path, qgis: Survey, path: Sequence[str], work: Path, tell: Callable[[str], None]
) -> Path:
    """Install the packages that are at fault, and return the folder that they are in."""
    (work / "constraints.txt").write_text("\n".join(constraints(qgis)), encoding="utf-8")
    # --target ignores what is installed, and --prefix uninstalls what it replaces. --user does
    # neither, in any pip, and PYTHONUSERBASE says where it writes.
    command = ["-m", "pip", "install", "--user", *_OPTIONS, "--constraint", "constraints.txt"]
    if qgis.installed.get("pip", "").startswith("20.2"):
        command.append("--use-feature=2020-resolver")  # or it never tries an older release
    base = work / "pip"
    status, output = run(
        [python, *command, *map(requirement, qgis.faults)],
        path,
        work,
        lambda so_far: tell(step(so_far)),
        PYTHONUSERBASE=str(base),
        **_SETTINGS,
    )
    if status:
        raise from_pip(output)
    packages = next(base.rglob("site-packages"), None)  # each system has its own layout
    if packages is None:
        raise InstallError("pip found nothing to install.", output)
    drop_duplicates(packages, path, qgis.faults)
    return packages


def fetch_spectra(
    python: Path, path: Sequence[str], work: Path, tell: Callable[[str], None]
) -> Path:
    """Unpack earthlib alone, and return the folder that it is in."""
    target = work / "spectra"
    command = ["-m", "pip", "install", "--no-deps", "--no-user", *_OPTIONS, SPECTRA_REQUIREMENT]
    status, output = run(
        [python, *command, "--target", target],
        path,
        work,
        lambda so_far: tell(step(so_far)),
        **_SETTINGS,
    )
    if status:
        raise from_pip(output)
    return target


def drop_duplicates(packages: Path, path: Sequence[str], wanted: Collection[str]) -> None:
    """Remove second copies. pip makes one where the metadata of QGIS's is absent or wrong."""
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


def modules_in(path: Sequence[str]) -> set[str]:
    """Return the names that can be imported from a search path."""
    return {module.name for module in iter_modules(list(path))}


NO_NUMPY = "RRLbS does not install or replace NumPy, since QGIS is built for its own."
NO_PIP = "QGIS's Python has no pip."


def _tell(monitor: Monitor, stage: str) -> None:
    monitor.check()
    monitor.on_progress(0.0, stage)


def install(profile: str, monitor: Monitor, lacking: list[str]) -> None:
    """Install what QGIS lacks into its profile. It leaves this process's imports alone.

    `lacking` is set to the packages concerned as soon as they are known, for the manual steps.
    """
    tell = partial(_tell, monitor)
    tell("Checking what QGIS has")
    earlier, bare = folder.current(profile), folder.search_path(profile, None)
    with folder.staging(profile) as work:
        python, qgis = find(folder.search_path(profile, earlier), work, monitor.check)
        lacking[:] = qgis.faults
        if not lacking:
            return
        if earlier:  # the new folder takes its place, so it must be whole
            qgis = survey(python, bare, work, monitor.check)
        if not qgis.faults:
            raise InstallError(f"The packages in {earlier} do not work. Delete that folder.")
        if "numpy" in qgis.faults:
            raise InstallError(NO_NUMPY, qgis.faults["numpy"])
        if qgis.versions["numpy"] != folder.numpy_version():
            raise InstallError(f"{python} finds another NumPy than QGIS has loaded.")
        if not qgis.has_pip:
            raise InstallError(NO_PIP)

        packages = fetch(python, qgis, bare, work, tell)
        if replaced := sorted(modules_in(bare) & set(qgis.faults)):
            (packages / folder.REPLACES).write_text("\n".join(replaced), encoding="utf-8")

        tell("Trying the packages")
        trial = folder.search_path(profile, packages)
        if faults := survey(python, trial, work, monitor.check).faults:
            details = "\n".join(f"{name}: {fault}" for name, fault in faults.items())
            raise InstallError(f"What pip fetched does not work: {', '.join(faults)}.", details)
        monitor.check()
        folder.publish(profile, packages)


def install_spectra(profile: str, monitor: Monitor) -> None:
    """Install earthlib without its dependencies, so that it cannot disturb any other package."""
    _tell(monitor, f"Looking for {SPECTRA}")
    bare, place = folder.search_path(profile), folder.spectra(profile)
    with folder.staging(profile) as work:
        python, qgis = find(bare, work, monitor.check, names=())
        if not qgis.has_pip:
            raise InstallError(NO_PIP)
        fetched = fetch_spectra(python, bare, work, partial(_tell, monitor))
        if not spectra_in(fetched / SPECTRA):
            raise InstallError(f"The {SPECTRA} that pip fetched has no spectra.")
        if SPECTRA in modules_in(bare):  # a release without these spectra
            (fetched / folder.REPLACES).write_text(SPECTRA, encoding="utf-8")
        monitor.check()
        if place.exists():  # it has lost files
            place.rename(work / "earlier")
        fetched.rename(place)
