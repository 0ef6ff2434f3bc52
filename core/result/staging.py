"""Results appear whole or not at all.

Each is written under a neutral name in a hidden folder beside its destination, so on the same
disk. Only when all are complete are they renamed into place, and a failed rename is undone.
"""

from __future__ import annotations

import errno
import os
import re
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..io.scratch import scratch_folder
from ..monitor import stop_signals
from ..notices import OutputError
from ..threads import in_threads

PREFIX = ".rrlbs-partial-"
_LONGEST_NAME = 255
#: Unless long paths are turned on, Windows makes no folder with a longer path.
_LONGEST_WINDOWS_PATH = 247
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.I)


def _identity(path: Path) -> object:
    """Return a key that is equal for any two names of one file, links included."""
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _is_held_open(path: Path) -> bool:
    """Say whether Windows would refuse to replace a file. It refuses a rename in the same cases."""
    if sys.platform == "win32" and path.exists():
        try:
            os.rename(path, path)
        except PermissionError:
            return True
    return False


def _fault(name: str) -> str | None:
    """Say why this system cannot give a file or a folder that name."""
    if len(name) > _LONGEST_NAME:
        return f"is longer than {_LONGEST_NAME} characters"
    if sys.platform != "win32" or name == os.pardir:
        return None
    if reserved := re.search(r'[<>:"|?*\x00-\x1f]', name):
        return f"has the character {reserved[0]!r}, which Windows does not allow"
    if name.endswith((" ", ".")):
        return f"ends in a {'dot' if name[-1] == '.' else 'space'}, which Windows does not allow"
    return "is one that Windows keeps for a device" if _DEVICE.fullmatch(name) else None


def _absolute(path: Path) -> Path:
    """Check an output's names first, since making it absolute changes the bad ones on Windows."""
    for name in path.parts[bool(path.anchor) :]:
        if fault := _fault(name):
            raise OutputError(f"Cannot write {path}: the name {name!r} {fault}. Choose another.")
    return Path(os.path.abspath(path))


def _remedy(error: OSError, otherwise: str) -> str:
    """Say what to do about a failure, which may lie in the name and not in the disk."""
    longest = max(len(str(name or "")) for name in (error.filename, error.filename2))
    is_beyond_windows = sys.platform == "win32" and longest > _LONGEST_WINDOWS_PATH
    if error.errno == errno.ENAMETOOLONG or (error.errno == errno.ENOENT and is_beyond_windows):
        return "The path is too long. Choose a shorter one."
    if error.errno in (errno.EINVAL, errno.EILSEQ) and longest:
        return "That disk does not allow such a name. Choose a plainer one."
    return otherwise


class Staging:
    """The files of one run. Get one from `staged`."""

    def __init__(self, inputs: Iterable[str | Path], overwrite: bool, cleanup: ExitStack) -> None:
        self._inputs = {_identity(Path(name)) for name in inputs}
        self._overwrite, self._cleanup = overwrite, cleanup
        self._scratch: dict[Path, Path] = {}
        self._staged: dict[Path, Path] = {}
        self._retired: list[Path] = []
        self._emptied: list[Path] = []
        cleanup.callback(self._remove_emptied)  # last of all, after the hidden folders
        self._checked: set[object] = set()
        self._reserved: set[object] = set()

    @property
    def written(self) -> list[Path]:
        """Where the files that have been written so far will go."""
        return [final for final, part in self._staged.items() if part.exists()]

    def check(self, destination: Path) -> None:
        """Fail unless a result may go there. It is reserved later, if it is written at all."""
        destination = _absolute(Path(destination))
        self._claim(destination, self._checked)
        self.scratch_file(destination.parent)  # its folder can be made, and written in

    def _claim(self, destination: Path, claimed: set[object]) -> None:
        identity = _identity(destination)
        if identity in self._inputs:
            raise OutputError(f"{destination} is an input of this run. Choose another output.")
        if identity in claimed:
            raise OutputError(f"Two outputs would both write {destination}. Rename one.")
        if destination.is_dir():
            raise OutputError(f"{destination} is a folder. Move it, or choose another output.")
        if destination.exists() and not self._overwrite:
            raise OutputError(
                f"{destination} exists already. Choose another output, or replace the earlier "
                "results with --overwrite.",
                parameter="overwrite",
                code="output-exists",
            )
        if _is_held_open(destination):
            raise OutputError(
                f"{destination} is open in another program, or loaded as a layer, and Windows "
                f"cannot replace it. Remove the layer or close the program, or choose another "
                f"output."
            )
        claimed.add(identity)

    def reserve(self, destination: Path) -> Path:
        """Check that a result may go there, and return where to write it for now."""
        destination = _absolute(Path(destination))
        self._claim(destination, self._reserved)
        self._staged[destination] = self.scratch_file(destination.parent)
        return self._staged[destination]

    def retire(self, path: Path) -> None:
        """Remove a file along with the commit, because the new results would make it stale."""
        if _identity(path) not in self._inputs:
            self._retired.append(Path(os.path.abspath(path)))

    def scratch_file(self, folder: Path) -> Path:
        """Return a fresh name in the hidden folder within `folder`."""
        folder = Path(os.path.abspath(folder))
        if folder not in self._scratch:
            try:
                self._make_folder(folder)
                self._scratch[folder] = scratch_folder(folder, PREFIX, self._cleanup)
            except OSError as error:
                remedy = _remedy(error, "Choose another output folder.")
                raise OutputError(f"Cannot write in {folder}: {error.strerror}. {remedy}") from None
        return self._scratch[folder] / f"{os.urandom(6).hex()}.part"

    def _make_folder(self, folder: Path) -> None:
        if not folder.is_dir():
            if folder.parent == folder:
                raise FileNotFoundError(errno.ENOENT, f"there is no drive {folder}")
            self._make_folder(folder.parent)
            folder.mkdir(exist_ok=True)
            self._emptied.append(folder)

    def _remove_emptied(self) -> None:
        """Remove the folders that this run made or cleared, if nothing is in them."""
        for folder in reversed(self._emptied):
            with suppress(OSError):
                folder.rmdir()

    def commit(self) -> None:
        """Move every written file into place, in the order in which they were reserved."""
        written = {final: self._staged[final] for final in self.written}
        list(in_threads(_sync, written.values()))
        stale = [p for p in (*self._retired, *self._staged) if p not in written and p.is_file()]
        backups = {path: self.scratch_file(path.parent) for path in (*stale, *written)}
        # Ctrl-C and SIGTERM are ignored for the moment that the renames take.
        with stop_signals(signal.SIG_IGN), ExitStack() as undo:
            for path, backup in backups.items():
                if path.exists():
                    _set_aside(path, backup, keep=path in written)
                    undo.callback(os.replace, backup, path)
                if path in written:
                    os.replace(written[path], path)
                    undo.callback(path.unlink)
            undo.pop_all()
        self._emptied += {path.parent for path in stale}


def _sync(path: Path) -> None:
    """Wait until a file is on the disk. Some file systems report a full disk only now."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def _set_aside(path: Path, backup: Path, keep: bool) -> None:
    """Back a file up. With `keep` it stays in place meanwhile, where the disk has hard links."""
    if keep:
        with suppress(OSError):
            os.link(path, backup)
            return
    os.replace(path, backup)


@contextmanager
def staged(inputs: Iterable[str | Path], overwrite: bool) -> Iterator[Staging]:
    """Commit the reserved files if the block ends well, and otherwise leave no trace."""
    with ExitStack() as cleanup:
        staging = Staging(inputs, overwrite, cleanup)
        try:
            yield staging
            staging.commit()
        except OSError as error:
            usual = "Check that the disk has room and that no other program has them open."
            raise OutputError(
                f"The results could not be written: {error.strerror or error}. "
                f"{_remedy(error, usual)} Earlier results are intact."
            ) from None
