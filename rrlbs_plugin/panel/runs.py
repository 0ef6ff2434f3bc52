"""The panel's background work, so that the window never waits for a file.

`Reader` answers queries on a result, and `Run` runs an algorithm as the Toolbox would. The
functions choose a run's folder and parameters.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...core.dependencies import complaint, library_file
from ...core.legend import STANDARD_CLASSES
from ...core.monitor import Monitor
from ...core.notices import InputError, RRLbSError
from ...core.options import READING_OPTIONS
from ...core.outputs import SCENE_FILES, SHARED_FILES
from ...processing_provider.parameters import is_temporary
from . import samples
from .project import raster_layers, unused_path

#: Keeps each run's context and feedback alive. Its task does not, and may outlive the panel.
_running: list[Run] = []


class Reader(QObject):
    """Runs queries on a result in a background thread.

    A query is dropped if a newer one has the same callback, or if its result has been closed.
    Work that needs no result takes its turn in the same thread.
    """

    failed = pyqtSignal(str)
    _ended = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "rrlbs-panel")
        #: For each callback, the query whose answer it waits for.
        self._waiting: dict[Callable[[Any], None], Callable[[], Any]] = {}
        #: The callbacks of work that goes on when the result is closed.
        self._lasting: set[Callable[[Any], None]] = set()
        #: Goes up each time a result is closed, which cancels any reading of that result.
        self._generation = 0
        # Only the background thread uses these two.
        self._cleanup = ExitStack()
        self._inspection: Any = None
        self._ended.connect(self._deliver)

    @property
    def busy(self) -> bool:
        """Whether a query has yet to be answered."""
        return bool(self._waiting)

    def open(
        self, source: str, elsewhere: Sequence[Path], to_show: bool, then: Callable[[Any], None]
    ) -> None:
        """Open a result, and call `then` with its `Inspection`."""
        self.close()
        generation = self._generation

        def work() -> Any:
            if missing := complaint():
                raise RRLbSError(missing)
            from ...core.result.display import views_of
            from ...core.result.inspection import inspect

            monitor = Monitor(is_cancelled=lambda: self._generation != generation)
            self._inspection = self._cleanup.enter_context(inspect(source, elsewhere, monitor))
            if to_show:  # its class map may have to be made, which takes a pass over the maps
                views_of(self._inspection.result, monitor.early_progress("preparing"))
            return self._inspection

        self._submit(work, then)

    def ask(self, question: Callable[[Any], Any], then: Callable[[Any], None]) -> None:
        """Call `question` on the open `Inspection`, and `then` with its answer."""
        self._submit(lambda: question(self._inspection), then)

    def do(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """Call `work`, and `then` with its answer, whichever result is shown meanwhile."""
        self._lasting.add(then)
        self._submit(work, then)

    def close(self) -> None:
        """Stop reading, and close the result's files."""
        self._generation += 1
        self._waiting = {then: self._waiting[then] for then in self._lasting}
        self._thread.submit(self._cleanup.close)

    def shut_down(self) -> None:
        """End the thread, without waiting for it."""
        self.close()
        self._ended.disconnect(self._deliver)
        self._thread.shutdown(wait=False)

    def _submit(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        def run() -> None:
            if self._waiting.get(then) is work:
                try:
                    answer = work()
                except Exception as error:  # passed to the main thread, which can show it
                    answer = error
                with suppress(RuntimeError):  # the panel is gone
                    self._ended.emit(work, then, answer)

        self._waiting[then] = work
        self._thread.submit(run)

    def _deliver(self, work: Callable[[], Any], then: Callable[[Any], None], answer: Any) -> None:
        if self._waiting.get(then) is not work:
            return
        del self._waiting[then]
        self._lasting.discard(then)
        if not isinstance(answer, Exception):
            return then(answer)
        self.failed.emit(str(answer))
        if not isinstance(answer, RRLbSError):
            raise answer


class _Feedback(QgsProcessingFeedback):
    """Collects a run's warnings and errors."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []
        self.errors: list[str] = []

    def pushWarning(self, warning: str) -> None:
        self.messages.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.messages.append(error)
        self.errors.append(error)


class Run:
    """An algorithm running in the background.

    `then` gets its results and its messages, or else no results and its errors. A cancelled run
    has neither.
    """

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
        if self._task.isCanceled():  # its parameters were rejected, and `executed` may never come
            QTimer.singleShot(0, lambda: self._ended(False, {}))
        else:
            QgsApplication.taskManager().addTask(self._task)

    def _ended(self, succeeded: bool, results: dict[str, Any]) -> None:
        _running.remove(self)
        if self._then and succeeded and results:
            self._then(results, self._feedback.messages)
        elif self._then:
            self._then({}, self._feedback.errors)

    def abandon(self) -> None:
        """Cancel the run, and do not call `then`."""
        self._then = None
        self._task.cancel()


# Where the outputs go


def root_of(result: Any) -> Path:
    """Return a result's folder, or the original's if the panel derived it from another result."""
    folder = result.folder
    derived = re.fullmatch(r"(named|cover|corrected)(-[0-9]+)?", folder.name)
    return folder.parent if derived and (folder.parent / SHARED_FILES["run"]).exists() else folder


def samples_folder(inspection: Any, project: Any) -> Path:
    """Return the project's folder if it has one, and otherwise the result's."""
    return Path(project.absolutePath() or root_of(inspection.result))


def plots_folder(inspection: Any, project: Any) -> Path:
    """Return the result's folder, or the saved project's folder if the result is temporary."""
    root = root_of(inspection.result)
    return samples_folder(inspection, project) if is_temporary(root) else root


def first_folder(scene: Any, project: Any, job: str) -> str:
    """Return where a scene's first map goes: beside a saved project, or else a temporary folder."""
    if not project.absolutePath():
        return str(QgsProcessing.TEMPORARY_OUTPUT)
    stem = re.sub(r"[^\w-]+", "_", scene.name())
    return str(unused_path(Path(project.absolutePath(), f"{stem}_{job}")))


# The parameters of a run


def layer_inputs(scenes: Sequence[Any]) -> dict[str, Any]:
    """Return the parameters that map these layers or files together."""
    return {"INPUT": scenes[0], "MORE_INPUTS": list(scenes[1:]) or None}


def scene_inputs(inspection: Any, project: Any) -> dict[str, Any]:
    """Return the parameters that read the scenes as they were read for this result."""
    layers = {Path(layer.source()): layer for layer in raster_layers(project) if layer.isValid()}
    scenes = [layers.get(Path(source), source) for source in inspection.sources]
    options = inspection.result.record["options"]
    given = {
        name.upper(): options[name] for name in READING_OPTIONS if options.get(name) is not None
    }
    return given | layer_inputs(scenes)


def sample_inputs(project: Any, footprint: Sequence[Any]) -> dict[str, Any]:
    """Return the parameters that map cover from the panel's samples."""
    return {"SAMPLES": samples.layer_in(project, footprint), "CLASSES": samples.FIELD}


def standard_inputs(names: Sequence[str]) -> dict[str, Any]:
    """Return the parameters that map these standard classes. With none, the job chooses them."""
    return {"STANDARD_CLASSES": [STANDARD_CLASSES.index(name) for name in names] or None}


class VectorEntry(NamedTuple):
    """What the reader's thread may know of a vector layer."""

    id: str
    name: str
    source: str


def vector_entries(project: Any) -> list[VectorEntry]:
    """Return an entry for each of the project's valid vector layers."""
    return [
        VectorEntry(layer.id(), layer.name(), layer.source())
        for layer in project.mapLayers().values()
        if isinstance(layer, QgsVectorLayer) and layer.isValid()
    ]


def correction_inputs(
    result: Any, fields: Sequence[str], home: Path, layers: Sequence[VectorEntry]
) -> dict[str, Any]:
    """Return what repeats a run of `cover` besides its scenes. This reads files.

    `fields` are the plots' fields that hold class shares, and `home` is the project's folder.
    """
    from ...core.io.plots import classes_meant

    given: dict[str, Any] = {}
    # The record does not store a mask's extent or polygons, so the class map serves as the mask.
    dominant = result.scenes[0].files["abundance"].with_name(SCENE_FILES["dominant"])
    if len(result.scenes) == 1 and result.record["inputs"][0].get("masks") and dominant.exists():
        given["MASK"] = str(dominant)
    if result.record["job"] != "cover":
        return given
    options = result.record["options"]
    given["SEED"] = result.record["seed"]
    if not (options.get("samples") or options.get("library")):
        # The classes are named, or one that is in none of the plots would be left out of the map.
        names = result.materials.names
        in_plots = all(classes_meant(field, STANDARD_CLASSES) for field in fields)
        is_standard = in_plots and set(names) <= set(STANDARD_CLASSES) and library_file()
        return given | standard_inputs(names if is_standard else ())
    root = root_of(result)
    folders = [home, root, *list(root.parents)[:3], home.parent]
    if options.get("samples"):
        layer = _layer_of_samples(options["samples"], layers)
        marked = layer.id if layer else _locate_labels(options["samples"], folders)
        is_file = layer is None and _needs_file_parameter(marked)
        given["SAMPLES_FILE" if is_file else "SAMPLES"] = marked
    if options.get("library"):
        library = _locate_labels(options["library"], folders)
        given["LIBRARY_FOLDER" if Path(library).is_dir() else "LIBRARY"] = library
    return given | {"CLASSES": options.get("classes")}


def _path_parts(file: str) -> list[str]:
    # Either kind of separator, since the project may come from another system.
    return [part for part in re.split(r"[\\/]", file) if part and not part.endswith(":")]


def _layer_of_samples(name: str, layers: Sequence[VectorEntry]) -> VectorEntry | None:
    """Return the layer that a run's samples came from. Its file may have moved since."""
    file, bar, part = name.partition("|")
    found = [layer for layer in layers if name in (layer.source, layer.name)]
    if not found and not Path(file).exists():
        tail = _path_parts(file)[-1]
        found = [layer for layer in layers if Path(layer.source).name in (tail, tail + bar + part)]
    return found[0] if found else None


def _locate_labels(name: str, folders: Sequence[Path]) -> str:
    """Return the file or folder that a run's labels came from, which may have moved with it.

    What moved together keeps the end of its path, so the longest end that is in one of the
    `folders` around the result wins. Of equals, only the first folder's is taken on trust.
    """
    file, bar, part = name.partition("|")
    if Path(file).exists():
        return name
    parts = _path_parts(file)
    for start in range(len(parts)):
        places = [folder.joinpath(*parts[start:]) for folder in folders]
        found = list(dict.fromkeys(filter(os.path.exists, places)))
        if len(found) == 1 or places[0] in found:
            return f"{found[0]}{bar}{part}"
        if found:
            raise InputError(
                f"This map learnt from {name}, which may now be {found[0]} or {found[1]}. Put the "
                "right one beside the project."
            )
    raise InputError(
        f"This map learnt from {name}, which has moved or is gone. Put it beside the project, or "
        "run Map cover classes from the Toolbox with the plots."
    )


def _needs_file_parameter(samples: str) -> bool:
    """Return whether the samples are a file that QGIS cannot load as one vector layer."""
    from ...core.io import vector_formats, vectors

    if "|" in samples:
        return False
    layered = {*vectors.SUFFIXES, *vectors.OTHER_SUFFIXES} - {*vector_formats.KML_SUFFIXES}
    return vectors.is_raster(samples) or Path(samples).suffix.lower() not in layered
