"""Temporary folders for one run. If a run is killed, the next one removes its folder."""

from __future__ import annotations

import os
import shutil
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

_LOCK = "lock"
#: A folder with no lock file is being made, unless it is this many seconds old.
_GRACE_SECONDS = 60


def _lock(folder: Path, held: ExitStack, create: bool) -> bool:
    """Try to lock a folder until `held` closes. The system unlocks it if the process is killed."""
    try:
        handle = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT * create, 0o666)
        held.callback(os.close, handle)
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_abandoned(folder: Path) -> bool:
    with suppress(OSError), ExitStack() as held:
        if (folder / _LOCK).exists():
            # The lock is given up again, since Windows cannot remove a file that is open.
            return _lock(folder, held, create=False)
        return time.time() - folder.stat().st_mtime > _GRACE_SECONDS
    return False


def scratch_folder(parent: Path, prefix: str, cleanup: ExitStack, mode: int = 0o777) -> Path:
    """Make a folder that `cleanup` removes, after deleting those that killed runs left.

    `mkdtemp` will not do. On Windows its private permissions stay with files that are moved out,
    and it tries billions of names in a folder that it may not write in.
    """
    for abandoned in filter(_is_abandoned, parent.glob(prefix + "*")):
        shutil.rmtree(abandoned, ignore_errors=True)
    folder = parent / (prefix + os.urandom(6).hex())
    folder.mkdir(mode)
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    _lock(folder, cleanup, create=True)
    return folder
