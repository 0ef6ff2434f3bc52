"""Where the results of the mapping jobs go."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..outputs import CLASS_FILE, MOSAIC_FILES, RASTERS, SCENE_FILES, SCENE_RECORD, SHARED_FILES

#: GDAL's driver and creation options for each suffix.
RASTER_FORMATS: dict[str, tuple[str, dict[str, str]]] = {
    ".tif": ("GTiff", {}),
    ".tiff": ("GTiff", {}),
    ".img": ("HFA", {}),
    ".bsq": ("ENVI", {"interleave": "bsq"}),
    ".bil": ("ENVI", {"interleave": "bil"}),
    ".bip": ("ENVI", {"interleave": "bip"}),
}
_RESULT_NAMES = {
    *SCENE_FILES.values(),
    *SHARED_FILES.values(),
    *MOSAIC_FILES.values(),
    "endmembers.hdr",
    SCENE_RECORD,
    "dominant.tif.aux.xml",
}


@dataclass(frozen=True)
class Destinations:
    """The folder that gets the whole result, and where further copies of single outputs go."""

    folder: Path
    #: By output. A map's copy is the tiles' mosaic, or with no mosaic the first input's map.
    copies: dict[str, Path] = field(default_factory=dict)
    report: bool = True
    dominant: bool = False
    overwrite: bool = False

    def wanted(self, keys: Iterable[str]) -> list[str]:
        """Return the keys of these outputs, without those that the user has not asked for."""
        asked = {"report": self.report, "dominant": self.dominant}
        return [key for key in keys if asked.get(key, True)]

    def shared_files(self, keys: Iterable[str]) -> dict[str, Path]:
        """Return the paths of the wanted files at the top of the folder, among `keys`."""
        return {k: self.folder / SHARED_FILES[k] for k in self.wanted(keys) if k in SHARED_FILES}

    def scene_files(self, name: str, keys: Iterable[str]) -> dict[str, Path]:
        """Return the paths of an input's wanted rasters among `keys`, in the folder `name`.

        A single input has no folder of its own. One that has a folder gets its own areas too.
        """
        own = [key for key in self.wanted(keys) if key in RASTERS]
        if name:
            own.append("areas")
        return {key: self.folder / name / SCENE_FILES[key] for key in own}

    def copies_of(self, files: dict[str, Path]) -> dict[str, Path]:
        """Return the destination of each of these files that the user wants a copy of."""
        wanted = {key: path for key, path in self.copies.items() if key in files}
        return {k: p for k, p in wanted.items() if os.path.abspath(p) != os.path.abspath(files[k])}

    def listed(self, written: Iterable[Path]) -> list[str]:
        """Return the relative paths of the written files that belong to the result folder."""
        folder = Path(os.path.abspath(self.folder))
        inside = (path.relative_to(folder) for path in written if path.is_relative_to(folder))
        return [path.as_posix() for path in inside if path.name in _RESULT_NAMES]

    def earlier_results(self) -> list[Path]:
        """Return the files of the result that is in the folder. New results make them stale.

        They are those that its `run.json` lists, and what was derived from them for display.
        """
        if not self.overwrite:
            return []
        try:
            listed = json.loads((self.folder / SHARED_FILES["run"]).read_bytes())["outputs"]
            paths = [Path(name) for name in listed]
        except (OSError, ValueError, KeyError, TypeError):
            return []
        paths += [
            p.with_name(SCENE_FILES["dominant"])
            for p in paths
            if p.name == SCENE_FILES["abundance"]
        ]
        paths += map(Path, MOSAIC_FILES.values())
        inside = (
            p for p in paths if len(p.parts) <= 2 and not p.anchor and os.pardir not in p.parts
        )
        files = [self.folder / path for path in dict.fromkeys(inside) if path.name in _RESULT_NAMES]
        for folder in dict.fromkeys(file.parent for file in files):
            files += [path for path in folder.glob("*.vrt") if CLASS_FILE.fullmatch(path.name)]
        return files

    def was_shown(self) -> bool:
        """Say whether the result in the folder has class layers, to which a project may refer."""
        earlier = replace(self, overwrite=True).earlier_results()
        return any(CLASS_FILE.fullmatch(path.name) for path in earlier)


def folder_beside(output: Path) -> Path:
    """Return the result folder to use when the user gave a path for only this output.

    >>> folder_beside(Path("may.tif")).name
    'may_result'
    """
    return output.with_name(f"{output.stem}_result")


def folder_names(stems: Sequence[str]) -> list[str]:
    """Return a distinct folder name for each input, also on a disk that ignores case.

    >>> folder_names(["may", "June", "june"])
    ['may', 'June', 'june-2']
    """
    taken = {name.casefold(): "" for name in _RESULT_NAMES}
    for stem in stems:
        name, number = stem.strip(". ") or "scene", 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken[name.casefold()] = name
    return list(taken.values())[len(_RESULT_NAMES) :]
