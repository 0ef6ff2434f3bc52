"""Run an algorithm on the panel's result, as the Toolbox would."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QTimer

from ...core.dependencies import library_file
from ...core.legend import STANDARD_CLASSES
from ...core.notices import InputError
from ...core.options import READING_OPTIONS
from ...core.outputs import SCENE_FILES, SHARED_FILES
from ...processing_provider.parameters import is_temporary
from . import samples
from .project import raster_layers, unused_path


class _Feedback(QgsProcessingFeedback):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def pushWarning(self, warning: str) -> None:
        self.messages.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.messages.append(error)


def root_of(result: Any) -> Path:
    """Return the folder of a result, or of the first one if the panel made it from another."""
    folder = result.folder
    derived = re.fullmatch(r"(named|cover|corrected)(-[0-9]+)?", folder.name)
    return folder.parent if derived and (folder.parent / SHARED_FILES["run"]).exists() else folder


def samples_folder(inspection: Any, project: Any) -> Path:
    """Return the project's folder if it has one, and otherwise the result's."""
    return Path(project.absolutePath() or root_of(inspection.result))


def plots_folder(inspection: Any, project: Any) -> Path:
    """Return the result's folder, or the project's if only that lasts."""
    root = root_of(inspection.result)
    return samples_folder(inspection, project) if is_temporary(root) else root


def first_folder(scene: Any, project: Any) -> str:
    """Return where a scene's first map goes: beside a saved project, or else a temporary folder."""
    if not project.absolutePath():
        return str(QgsProcessing.TEMPORARY_OUTPUT)
    stem = re.sub(r"[^\w-]+", "_", scene.name())
    return str(unused_path(Path(project.absolutePath(), f"{stem}_cover")))


def scene_inputs(inspection: Any, project: Any) -> dict[str, Any]:
    """Return the parameters that read the scenes as they were read for this result."""
    layers = {Path(layer.source()): layer for layer in raster_layers(project) if layer.isValid()}
    first, *further = (layers.get(Path(source), source) for source in inspection.sources)
    options = inspection.result.record["options"]
    given = {
        name.upper(): options[name] for name in READING_OPTIONS if options.get(name) is not None
    }
    return given | {"INPUT": first, "MORE_INPUTS": further or None}


def sample_inputs(project: Any, ground: Sequence[Any]) -> dict[str, Any]:
    """Return the parameters that map cover from the panel's samples."""
    return {"SAMPLES": samples.layer_in(project, ground), "CLASSES": samples.FIELD}


def standard_inputs(names: Sequence[str]) -> dict[str, Any]:
    """Return the parameters that map these standard classes, or with none those that are found."""
    return {"STANDARD_CLASSES": [STANDARD_CLASSES.index(name) for name in names] or None}


def _is_for_the_core(samples: Any) -> bool:
    """Say whether samples are a file that QGIS would not load as one vector layer."""
    from ...core.io import vector_formats, vectors

    if not isinstance(samples, str) or "|" in samples:
        return False
    layered = {*vectors.SUFFIXES, *vectors.OTHER_SUFFIXES} - {*vector_formats.KML_SUFFIXES}
    return vectors.is_raster(samples) or Path(samples).suffix.lower() not in layered


def _found_again(name: str, inspection: Any, project: Any, layers: Sequence[Any] = ()) -> Any:
    """Return the layer or the file that a run's labels came from. It may have moved since."""
    file, bar, part = name.partition("|")
    for layer in layers:
        if name in (layer.source(), layer.name()):
            return layer
    if Path(file).exists():
        return name
    # Either kind of separator, since the project may come from another system.
    tail = re.split(r"[\\/]", file)[-1]
    for layer in layers:
        if Path(layer.source()).name in (tail, tail + bar + part):
            return layer
    root = root_of(inspection.result)
    for folder in (samples_folder(inspection, project), root, root.parent):
        if (folder / tail).exists():
            return f"{folder / tail}{bar}{part}"
    raise InputError(
        f"This map learnt from {name}, which has moved or is gone. Put it beside the project, or "
        "run Map cover classes from the Toolbox with the plots."
    )


def correction_inputs(inspection: Any, project: Any, fields: Sequence[str]) -> dict[str, Any]:
    """Return the parameters that repeat a run of cover. Any other result gives only its scenes.

    `fields` are those of the plots' classes.
    """
    from ...core.io.plots import classes_meant

    result, given = inspection.result, scene_inputs(inspection, project)
    # An extent or polygons are not on record. The class map has the pixels that they left.
    dominant = result.scenes[0].files["abundance"].with_name(SCENE_FILES["dominant"])
    if len(result.scenes) == 1 and result.record["inputs"][0].get("masks") and dominant.exists():
        given["MASK"] = str(dominant)
    if result.record["job"] != "cover":
        return given
    options = result.record["options"]
    given["SEED"] = result.record["seed"]
    if not (options.get("samples") or options.get("library")):
        # Named, or a class that no plot happens to hold would drop out of the map.
        names = result.materials.names
        in_plots = all(classes_meant(field, STANDARD_CLASSES) for field in fields)
        is_standard = in_plots and set(names) <= set(STANDARD_CLASSES) and library_file()
        return given | standard_inputs(names if is_standard else ())
    if options.get("samples"):
        vectors = [
            layer
            for layer in project.mapLayers().values()
            if isinstance(layer, QgsVectorLayer) and layer.isValid()
        ]
        marked = _found_again(options["samples"], inspection, project, vectors)
        given["SAMPLES_FILE" if _is_for_the_core(marked) else "SAMPLES"] = marked
    if options.get("library"):
        library = _found_again(options["library"], inspection, project)
        given["LIBRARY_FOLDER" if Path(library).is_dir() else "LIBRARY"] = library
    return given | {"CLASSES": options.get("classes")}


class Run:
    """One run in the background. `then` gets the results, empty on failure, and the messages."""

    def __init__(
        self,
        algorithm: str,
        given: dict[str, Any],
        project: Any,
        then: Callable[[dict[str, Any], list[str]], None],
    ) -> None:
        self._context, self._feedback = QgsProcessingContext(), _Feedback()
        self._context.setProject(project)
        self._task = QgsProcessingAlgRunnerTask(
            QgsApplication.processingRegistry().algorithmById(algorithm),
            given,
            self._context,
            self._feedback,
        )
        self._then: Callable[[dict[str, Any], list[str]], None] | None = then
        self._task.executed.connect(self._ended)
        _running.append(self)
        if self._task.isCanceled():  # it was refused before the start, and may never say so
            QTimer.singleShot(0, lambda: self._ended(False, {}))
        else:
            QgsApplication.taskManager().addTask(self._task)

    def _ended(self, succeeded: bool, results: dict[str, Any]) -> None:
        _running.remove(self)
        if self._then:
            self._then(results if succeeded else {}, self._feedback.messages)

    def abandon(self) -> None:
        """Cancel it, and hear no more of it."""
        self._then = None
        self._task.cancel()


#: A task does not keep its context and feedback alive, and may outlast the panel.
_running: list[Run] = []
