"""Move a temporary result to a place that lasts, and the project's layers with it."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qgis.core import QgsDataProvider, QgsProviderRegistry
from qgis.PyQt.QtWidgets import QDockWidget

from ...core.notices import OutputError

#: Each old place, and the new one.
Moves = dict[Path, Path]


def copy_result(folder: Path, scenes: Sequence[Path], target: Path) -> Moves:
    """Copy a result's folder, with these scenes in it. The copy appears whole or not at all."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise OutputError(f"{target} exists already. Choose a new name for the result's folder.")
    moves = {scene: target / "scenes" / str(n) / scene.name for n, scene in enumerate(scenes, 1)}
    try:
        with TemporaryDirectory(prefix=".rrlbs-partial-", dir=target.parent) as scratch:
            copy = Path(shutil.copytree(folder, Path(scratch, "result")))
            for scene, moved in moves.items():
                place = copy / moved.parent.relative_to(target)
                place.mkdir(parents=True)
                # With its header and other sidecars.
                for file in (f for f in scene.parent.iterdir() if f.name.startswith(scene.stem)):
                    shutil.copy2(file, place)
            if target.exists():
                target.rmdir()
            copy.rename(target)
    except OSError as error:
        raise OutputError(
            f"The result could not be saved in {target}: {error.strerror or error}. Choose another "
            "folder."
        ) from None
    return {folder: target, **moves}


def moved_path(path: Path, moves: Moves) -> Path:
    """Return where a file is after the moves."""
    return next(
        (new / path.relative_to(old) for old, new in moves.items() if path.is_relative_to(old)),
        path,
    )


def repoint_layers(project: Any, moves: Moves) -> None:
    """Give every layer whose file has moved its new path. Its style stays."""
    registry = QgsProviderRegistry.instance()
    for layer in project.mapLayers().values():
        parts = registry.decodeUri(layer.providerType(), layer.source())
        path = Path(parts.get("path") or "")
        if moved_path(path, moves) != path:
            source = registry.encodeUri(
                layer.providerType(), parts | {"path": str(moved_path(path, moves))}
            )
            layer.setDataSource(
                source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions()
            )


def repoint_reports(window: Any, moves: Moves) -> None:
    """Give the reports in Processing's Results Viewer their new paths."""
    viewer = window.findChild(QDockWidget, "ResultsViewer")
    with suppress(ImportError, AttributeError):  # it is not part of QGIS's stable interface
        from processing.core.ProcessingResults import resultsList

        for entry in resultsList.getResults():
            entry.filename = str(moved_path(Path(entry.filename), moves))
        viewer.fillTree()
        viewer.txtDescription.clear()
