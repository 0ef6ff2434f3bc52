"""Build a Processing algorithm from a job's declaration, run it, and load its outputs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputString,
    QgsProcessingUtils,
)
from qgis.PyQt.QtGui import QIcon

from ..core.dependencies import complaint
from ..core.job import PARAMETER_GROUPS, Job
from ..core.jobs import JOBS
from ..core.monitor import Monitor, no_progress
from ..core.notices import Notice, RRLbSError, most_severe_first
from ..core.options import OPTIONS, Options
from ..core.outputs import BOUNDS, RASTERS
from ..core.result.destinations import Destinations, folder_beside
from . import groups, manual, styles
from .layers import value_of
from .parameters import COPIES, Values, definitions, is_advanced, is_temporary, with_labels

if TYPE_CHECKING:
    from ..core.result.result import Result

TITLES = {job.name: job.title for job in JOBS if job.only != "command"}
_OUTPUTS = {
    "number": QgsProcessingOutputNumber,
    "text": QgsProcessingOutputString,
    "file": QgsProcessingOutputFile,
    "raster": QgsProcessingOutputRasterLayer,
}


def icon() -> QIcon:
    """Return the plugin's icon."""
    return QIcon(str(Path(__file__).parents[1] / "icon.svg"))


class Algorithm(QgsProcessingAlgorithm):
    """The algorithm of a job, built from its declaration."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def keywords(self, values: Values) -> dict[str, Any]:
        """Return the keywords for the job's function. This reads layers, on the main thread."""
        found = {
            argument.name: value_of(argument, values)
            for argument in self.job.arguments_in("qgis")
            if not argument.is_output
        }
        if not self.job.writes_result:
            found |= self._output_paths(values)
        if self.job.options:
            options = {name: value_of(OPTIONS[name], values) for name in self.job.options}
            found["options"] = Options(**options)
        # Processing replaces what is there, as all its tools do.
        return found if self.job.writes_result else found | {"overwrite": True}

    def _output_paths(self, values: Values) -> dict[str, Path | None]:
        """Return where each output goes. One that the dialog makes is temporary if not named.

        A report takes time and no step reads it, so it is left out of a model, and of a run that
        names other outputs.
        """
        outputs = [a for a in self.job.arguments_in("qgis") if a.is_output]
        paths = {argument.name: values.output(argument.parameters[0]) for argument in outputs}
        skips_report = values.in_model or any(paths.values())
        for argument in outputs:
            parameter = self.parameterDefinition(argument.parameters[0])
            is_skipped = skips_report and argument.kind == "page output"
            if parameter.createByDefault() and not (paths[argument.name] or is_skipped):
                paths[argument.name] = Path(parameter.generateTemporaryDestination())
        return paths

    def call(self, keywords: dict[str, Any], monitor: Monitor) -> Any:
        """Run the job. In the Toolbox, this is not on the main thread."""
        from ..core.child_process import at_full_speed

        return at_full_speed(self.job.function, keywords, monitor)

    def summary(self, found: Any) -> list[str]:
        """Return the lines for the log."""
        return self.job.summary(found, self.given)

    def files(self, found: Any) -> dict[str, Path]:
        """Return the files that were written, by their parameters."""
        outputs = (a for a in self.job.arguments_in("qgis") if a.is_output)
        paths = {argument.parameters[0]: self.given[argument.name] for argument in outputs}
        return {name: path for name, path in paths.items() if path and path.exists()}

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        """Ask for styles on the outputs that will be loaded."""

    def name(self) -> str:
        return self.job.name

    def displayName(self) -> str:
        return self.job.title

    def group(self) -> str:
        return self.job.group.value

    def groupId(self) -> str:
        return self.job.group.name.lower()

    def helpUrl(self) -> str:
        return manual.url_of(self.job.manual)

    def shortDescription(self) -> str:
        return self.job.paragraphs[0]

    def shortHelpString(self) -> str:
        # The dialog otherwise shows the parameters' help only as tooltips.
        main = (p for p in self.parameterDefinitions() if not is_advanced(p))
        paragraphs = [
            escape(re.sub(r"`(\w+)`", lambda job: TITLES[job[1]], paragraph), False)
            for paragraph in self.job.paragraphs
        ]
        paragraphs += [f"<b>{p.description()}</b>: {escape(p.help(), False)}" for p in main]
        return "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs)

    def tags(self) -> list[str]:
        return ["hyperspectral", "unmixing", "endmember", "abundance", "spectral", "materials"]

    def icon(self) -> QIcon:
        return icon()

    def createInstance(self) -> Algorithm:
        return type(self)(self.job)

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in definitions(self.job):
            self.addParameter(parameter)
        for value in self.job.values:
            self.addOutput(_OUTPUTS[value.kind](value.name, value.label))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        from .dialog import guided_dialog

        dialog = guided_dialog(self, parent)
        if dialog is not None:
            self._show_as_required(dialog)
        return dialog

    def _show_as_required(self, dialog: Any) -> None:
        """Take "[optional]" off the scene, and off other inputs that must be given in some way.

        Their parameters stay optional, since another can stand in for each.
        """
        from qgis.PyQt.QtWidgets import QLabel

        for argument in self.job.arguments_in("qgis"):
            if argument.required and argument.kind in PARAMETER_GROUPS:
                for label in dialog.findChildren(QLabel):
                    if label.text().startswith(f"{argument.label} ["):
                        label.setText(argument.label)

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        # Even an output that cannot be skipped needs no name.
        names = (parameter.name() for parameter in self.destinationParameterDefinitions())
        unnamed = {name: "TEMPORARY_OUTPUT" for name in names if not parameters.get(name)}
        return super().checkParameterValues(parameters | unnamed, context)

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
            self.given = self.keywords(Values(self, parameters, context))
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

        with self._as_processing_errors():
            found = self.call(self.given, Monitor(progress, warn, feedback.isCanceled))
            for line in self.summary(found):
                feedback.pushInfo(line)
            files = {name: str(path) for name, path in self.files(found).items()}
        self._results = files | {value.name: value.get(found) for value in self.job.values}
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


def _first_scene_note(result: Result) -> list[str]:
    """Return a line that says which scene the raster outputs show, if they do not show all."""
    # For change, the first date's maps are what is expected.
    if len(result.scenes) == 1 or result.mosaics or result.changes:
        return []
    cause = "are dates" if result.are_dates else "are not adjacent tiles on one grid"
    return [
        f"The scenes {cause}, so they have no mosaic. Abundance and the other separate maps show "
        f"only {result.stems[0]}. The result folder has the maps of every scene."
    ]


class MappingAlgorithm(Algorithm):
    """An algorithm that writes a result folder, and loads it as one group."""

    def keywords(self, values: Values) -> dict[str, Any]:
        found = super().keywords(values) | {"destinations": self._destinations(values)}
        if "intervals" in self.job.options and any(key in self._asked for key in BOUNDS):
            found["options"] = replace(found["options"], intervals=True)
        return found

    def _destinations(self, values: Values) -> Destinations:
        """Return where the results go.

        If any output is saved, the whole result is: in the given folder, or beside that output.
        Otherwise it is temporary.
        """
        named, self._asked = values.output("FOLDER"), values.outputs(COPIES)
        self.in_model = values.in_model
        saved = {key: path for key, path in self._asked.items() if not is_temporary(path)}
        folder = named or Path(QgsProcessingUtils.generateTempFilename(self.name()))
        if saved and is_temporary(folder):
            folder = folder_beside(next(iter(saved.values())))
        # Nobody sees the report of a model's intermediate step.
        seen = not (self.in_model and is_temporary(folder) and named is None)
        report = "report" in self._asked or (seen and not values.flag("NO_REPORT"))
        # A step is not told that the next one reads an output which the model's user has skipped.
        dominant = self.in_model or "dominant" in self._asked
        return Destinations(folder, saved, report, dominant, overwrite=True)

    def call(self, keywords: dict[str, Any], monitor: Monitor) -> Result:
        from ..core.result.display import views_of

        self.result: Result = super().call(keywords, monitor)
        self._notes = _first_scene_note(self.result)
        if self.in_model or keywords["destinations"].copies.keys() & RASTERS.keys():
            for text in self._notes:  # a warning, since a later step or file has that scene alone
                monitor.warn("first-scene-only", text)
            self._notes = []
        self._warnings = most_severe_first(monitor.warnings)
        if qgis.utils.iface is not None and not self.in_model:
            views_of(self.result, no_progress)  # here, so that loading does not hold up the window
        return self.result

    def summary(self, found: Result) -> list[str]:
        # The log's font is proportional, so the command's tables would not line up.
        place = f"The whole result is in {found.folder}"
        return [*groups.result_lines(found), *self._notes, place]

    def files(self, found: Result) -> dict[str, Path]:
        """Return the folder and all its files, named or not. A map of tiles is their mosaic."""
        written = found.scenes[0].files | found.mosaics | found.files
        written |= {k: path for k, path in self._asked.items() if k in written and path.exists()}
        files = {name: written[key] for key, name in COPIES.items() if key in written}
        return files | {"FOLDER": found.folder}

    def _reminder(self) -> str:
        """Return the warnings in short. In the log they have scrolled away above the outputs."""
        if not self._warnings:
            return ""
        count, first = len(self._warnings), with_labels(self._warnings[0], self)
        if count == 1:
            return f"1 warning: {first}"
        return f"{count} warnings, which the panel and the report list. The most severe: {first}"

    def load_outputs(self, context: Any, marked: dict[str, Any]) -> None:
        """Load the result as a group. In a model, load only what the model gives as its outputs."""
        files, project = self.result.scenes[0].files | self.result.mosaics, context.project()
        wanted = {k: marked[str(path)] for k, path in self._asked.items() if str(path) in marked}
        looks = {key: styles.of_raster(key, self.result.materials.legend) for key in RASTERS}
        if project is not None and ("abundance" in wanted or not self.in_model):
            hint = QgsProcessingUtils.LayerHint.Raster
            wanted = {
                "abundance": QgsProcessingContext.LayerDetails("", project, "ABUNDANCE", hint)
            }
            result = self.result
            looks["abundance"] = lambda layer, project: groups.add_result(project, result, layer)
        for key in wanted.keys() & files.keys():
            context.addLayerToLoadOnCompletion(str(files[key]), wanted[key])
            reminder = self._reminder() if key == "abundance" else ""
            styles.style_on_loading(context, str(files[key]), looks[key], reminder)
