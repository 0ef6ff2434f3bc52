"""What every algorithm shares: its description, and the passing on of progress and errors."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException
from qgis.PyQt.QtGui import QIcon

from ..core.dependencies import complaint
from ..core.monitor import Monitor
from ..core.notices import Notice, RRLbSError
from .parameters import Values, is_advanced, with_labels

#: A run that is ready: it takes the monitor and a function that logs, and returns the outputs.
Job = Callable[[Monitor, Callable[[str], None]], dict[str, Any]]


def icon() -> QIcon:
    """Return the plugin's icon."""
    return QIcon(str(Path(__file__).parents[1] / "icon.svg"))


class Algorithm(QgsProcessingAlgorithm):
    """A subclass lists its parameters, and turns their values into a job in `prepare_job`."""

    NAME: ClassVar[str]
    TITLE: ClassVar[str]
    #: Paragraphs, separated by empty lines.
    HELP: ClassVar[str]

    def definitions(self) -> Iterable[Any]:
        """Return the parameter definitions."""
        raise NotImplementedError

    def further_outputs(self) -> Iterable[Any]:
        """Return the outputs that are not files."""
        return ()

    def prepare_job(self, values: Values) -> Job:
        """Read all that is needed of layers and the project. This runs on the main thread."""
        raise NotImplementedError

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        """Ask for styles on the outputs that will be loaded."""

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortDescription(self) -> str:
        return " ".join(self.HELP.split(".")[0].split()) + "."

    def shortHelpString(self) -> str:
        # The dialog otherwise shows the parameters' help only as tooltips.
        main = (p for p in self.parameterDefinitions() if not is_advanced(p))
        paragraphs = [escape(" ".join(part.split()), False) for part in self.HELP.split("\n\n")]
        paragraphs += [f"<b>{p.description()}</b>: {escape(p.help(), False)}" for p in main]
        return "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs)

    def tags(self) -> list[str]:
        return ["hyperspectral", "unmixing", "endmember", "abundance", "spectral", "materials"]

    def icon(self) -> QIcon:
        return icon()

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in self.definitions():
            self.addParameter(parameter)
        for output in self.further_outputs():
            self.addOutput(output)

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        from .dialog import guided_dialog

        return guided_dialog(self, parent)

    @contextmanager
    def _as_processing_errors(self) -> Iterator[None]:
        try:
            yield
        except RRLbSError as error:
            raise QgsProcessingException(with_labels(error.notice, self)) from None

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        # Here, since models skip checkParameterValues, and canExecute is ignored.
        missing = complaint()
        if missing:
            raise QgsProcessingException(missing)
        before = set(context.layersToLoadOnCompletion())
        with self._as_processing_errors():
            self._job = self.prepare_job(Values(self, parameters, context))
        # Reading an output's path marks it for loading. A run in the background forgets those
        # marks, and one that fails would leave them, so they are held back until the end.
        marked = context.layersToLoadOnCompletion()
        self._to_load = {os.path.abspath(path): marked.pop(path) for path in set(marked) - before}
        context.setLayersToLoadOnCompletion(marked)
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        stages = [""]

        def progress(done: float, stage: str) -> None:
            if stage != stages[-1]:
                stages.append(stage)
                feedback.setProgressText(stage.capitalize())
            feedback.setProgress(100 * done)

        def warn(notice: Notice) -> None:
            feedback.pushWarning(with_labels(notice, self))

        monitor = Monitor(progress, warn, feedback.isCanceled)
        with self._as_processing_errors():
            self._results = self._job(monitor, feedback.pushInfo)
        return self._results

    def load_outputs(self, context: Any, marked: dict[str, Any]) -> None:
        """Have QGIS load the outputs that are `marked` for it, by their paths."""
        for path, details in marked.items():
            if Path(path).exists():
                context.addLayerToLoadOnCompletion(path, details)
        self.style_outputs(context, self._results)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        self.load_outputs(context, self._to_load)
        return self._results
