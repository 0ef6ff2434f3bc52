"""The files of a product as it was delivered: in a folder, or still in its archive."""

from __future__ import annotations

import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

from ..notices import InputError
from .scratch import scratch_folder
from .text import one_line

ARCHIVE = r".*\.(zip|tar|tgz|tar\.gz)"
#: Sentinel-2's bands lie this many folders down, counting the product's own.
DEPTH = 6
MOST_FILES = 20_000
#: Imagery compresses severalfold, wide fill by some tens, and a zip bomb a thousandfold.
MAX_COMPRESSION_RATIO, SMALL_BYTES = 200, 64 * 2**20
_COPY_BYTES = 4 * 2**20
#: Starts the name of the temporary folder that a zip or tar file is unpacked into.
UNPACKED_PREFIX = "rrlbs-unpacked-"


class Delivery:
    """A folder. Names are relative to it, with forward slashes."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def _walk(self) -> Iterator[str]:
        for folder, below, files in os.walk(self.root):
            within = Path(folder).relative_to(self.root)
            below[:] = sorted(below) if len(within.parts) < DEPTH else []
            yield from ((within / name).as_posix() for name in sorted(files))

    @cached_property
    def names(self) -> list[str]:
        """The names of the delivery's files, without the hidden ones."""
        visible = (name for name in self._walk() if not re.search(r"(^|/)(\.[^/]|__MACOSX/)", name))
        return list(islice(visible, MOST_FILES))

    def _in_folder(self, folder: str) -> list[str]:
        return sorted(os.listdir(self.root / folder))

    def find(self, pattern: str, beside: str | None = None) -> list[str]:
        """Return the files whose name matches, ignoring case. `beside` limits it to one folder."""
        folder = "" if beside is None else beside[: beside.rfind("/") + 1]
        names = self.names if beside is None else [folder + n for n in self._in_folder(folder)]
        return [name for name in names if re.fullmatch(pattern, name.rpartition("/")[2], re.I)]

    def path(self, name: str) -> Path:
        """Return where a file can be opened."""
        return self.root / name


class Archive(Delivery):
    """A zip or tar file. Members are unpacked when they are asked for, and last until `cleanup`.

    Reading them in place would inflate a member from its start for every block.
    """

    def __init__(self, file: Path, cleanup: ExitStack, progress: Callable[[float], None]) -> None:
        self.file, self._progress = file, progress
        self._members: dict[str, tuple[Any, int]] = {}
        self._open: Callable[[Any], IO[bytes] | None]
        with self._unpacking_errors():
            temporary = Path(tempfile.gettempdir())
            super().__init__(scratch_folder(temporary, UNPACKED_PREFIX, cleanup, 0o700))
            if file.suffix.lower() == ".zip":
                zipped = cleanup.enter_context(zipfile.ZipFile(file))
                self._open = zipped.open
                members = (
                    (m.filename, m, m.file_size) for m in zipped.infolist() if not m.is_dir()
                )
                self._register(members)
            else:
                tarred = cleanup.enter_context(tarfile.TarFile.open(file))
                self._open = tarred.extractfile
                self._register((m.name, m, m.size) for m in tarred if m.isfile())

    def _register(self, members: Iterator[tuple[str, Any, int]]) -> None:
        total, limit = 0, max(MAX_COMPRESSION_RATIO * self.file.stat().st_size, SMALL_BYTES)
        for name, member, size in islice(members, MOST_FILES):
            self._progress(0)
            if (total := total + size) > limit:
                raise InputError(
                    f"{self.file} would unpack to over {MAX_COMPRESSION_RATIO} times its size, "
                    "which no product does. If you know that it is safe, unpack it yourself and "
                    "pass the folder.",
                    code="too-large",
                )
            # No name may lead out of the folder that it is unpacked in.
            parts = [part for part in re.split(r"[/\\:]", name) if part.strip(". ")]
            self._members["/".join(parts)] = member, size

    @contextmanager
    def _unpacking_errors(self) -> Iterator[None]:
        damage = (
            zipfile.BadZipFile,
            tarfile.TarError,
            zlib.error,
            EOFError,
            RuntimeError,
            ValueError,
        )
        try:
            yield
        except (*damage, OSError) as error:
            raise InputError(
                f"{self.file} cannot be unpacked ({one_line(error)[:120]}). "
                f"Download it again, or unpack it yourself and pass the folder.",
                code="file-unreadable",
            ) from None

    def _walk(self) -> Iterator[str]:
        return iter(sorted(self._members))

    def _in_folder(self, folder: str) -> list[str]:
        inside = (name[len(folder) :] for name in self.names if name.startswith(folder))
        return [name for name in inside if "/" not in name]

    def path(self, name: str) -> Path:
        """Unpack a file, with the headers and other sidecars that share its stem."""
        stem = re.escape(Path(name).stem)
        for sibling in self.find(rf"{stem}(\..*)?", beside=name):
            if not (self.root / sibling).exists():
                self._unpack(sibling)
        return self.root / name

    def _unpack(self, name: str) -> None:
        (member, size), target = self._members[name], self.root / name
        if size > shutil.disk_usage(self.root).free:
            raise InputError(
                f"There is no room in {self.root.parent} for the {size / 2**20:,.0f} MB in "
                f"{self.file.name}. Unpack it on another disk, and pass the folder."
            )
        with self._unpacking_errors():
            target.parent.mkdir(parents=True, exist_ok=True)
            with self._open(member) as source, open(target, "wb") as copy:  # type: ignore[union-attr]
                while piece := source.read(_COPY_BYTES):
                    self._progress(copy.tell() / max(size, 1))
                    copy.write(piece)
