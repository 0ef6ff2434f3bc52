"""The mapping algorithms' outputs: a result folder, and copies of its files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
    QgsProcessingUtils,
)

from ..core.monitor import Monitor, no_progress
from ..core.notices import OptionError, most_severe_first
from ..core.options import Options
from ..core.outputs import BOUNDS, OUTPUTS
from ..core.result.destinations import Destinations, folder_beside
from . import groups, styles
from .base import Algorithm
from .groups import area_lines, dated_lines
from .parameters import (
    CSV,
    HTML,
    Values,
    described,
    file_output,
    is_temporary,
    raster_output,
    with_labels,
)

if TYPE_CHECKING:
    from ..core.result.result import Result

#: The parameter for each of the core's outputs.
PARAMETERS = {key: output.parameter for key, output in OUTPUTS.items() if output.parameter}
_FILE_FILTERS = {
    ".csv": CSV,
    ".html": HTML,
    ".sli": "ENVI spectral library (*.sli)",
    ".json": "JSON files (*.json)",
}


def _separate_output(key: str) -> Any:
    output = OUTPUTS[key]
    if output.is_raster:
        parameter = raster_output(output.parameter, output.label, output.help, made=False)
    else:
        kind = _FILE_FILTERS[Path(output.file).suffix]
        parameter = file_output(output.parameter, output.label, kind, output.help, made=False)
    return described(parameter, output.help, advanced=True)


class MappingAlgorithm(Algorithm):
    """An algorithm that writes a result folder, and loads it as one group."""

    def destination_parameters(self) -> list[Any]:
        """Return the outputs, and the switch that goes with them."""
        folder = QgsProcessingParameterFolderDestination(
            "FOLDER", "Result folder", None, True, True
        )
        no_report = QgsProcessingParameterBoolean("NO_REPORT", "Skip the report", False, True)
        return [
            described(no_report, "Do not write the report, which takes about a second.", True),
            described(
                folder,
                "Gets the maps, the tables, the report and the model. A temporary result can be "
                "saved later from the RRLbS panel.",
            ),
            *map(_separate_output, PARAMETERS),
        ]

    def destinations(self, values: Values) -> Destinations:
        """Return where the results go. Processing replaces what is there, as all its tools do.

        If any output is saved, the whole result is: in the given folder, or beside that output.
        """
        self._folder, self._asked = values.output("FOLDER"), values.outputs(PARAMETERS)
        self.in_model = values.in_model
        if self._folder is None and not self._asked:
            if not (self.in_model and self.further_outputs()):  # all that a next step may want
                raise OptionError("No output is given. Choose a result folder.")
            self._folder = Path(QgsProcessingUtils.generateTempFilename(self.NAME))
        saved = {key: path for key, path in self._asked.items() if not is_temporary(path)}
        folder = self._folder or folder_beside(next(iter(self._asked.values())))
        if saved and is_temporary(folder):
            folder = folder_beside(next(iter(saved.values())))
        # Nobody sees the report of a model's intermediate step.
        seen = not (self.in_model and is_temporary(folder) and self._folder is None)
        report = "report" in self._asked or (seen and not values.flag("NO_REPORT"))
        return Destinations(folder, saved, report, "dominant" in self._asked, overwrite=True)

    def options(self, values: Values) -> Options:
        """Return the job's options. Asking for a bound is asking for intervals."""
        options = values.options(self.NAME)
        wanted = options.intervals or any(key in self._asked for key in BOUNDS)
        return replace(options, intervals=wanted)

    def results(
        self, result: Result, monitor: Monitor, log: Callable[[str], None]
    ) -> dict[str, Any]:
        """Log the cover, and return the outputs: all with a folder, or else those asked for."""
        from ..core.result.display import date_titles, views_of

        self.result = result
        labels = [label for label, _ in result.materials.legend]
        lines = (
            dated_lines(labels, date_titles(result), result)
            if result.are_dates
            else area_lines(labels, result.areas)
        )
        for line in lines:
            log(line)
        self._warnings = most_severe_first(monitor.warnings)
        log(f"The whole result is in {result.folder}")
        if qgis.utils.iface is not None and not self.in_model:
            views_of(result, no_progress)  # here, so that loading does not hold up the window
        written = result.scenes[0].files | result.files
        written |= {
            key: path for key, path in self._asked.items() if key in written and path.exists()
        }
        keys = PARAMETERS if self._folder else self._asked
        files = {PARAMETERS[key]: str(written[key]) for key in keys if key in written}
        return files | ({"FOLDER": str(result.folder)} if self._folder else {})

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
        files, project = self.result.scenes[0].files, context.project()
        wanted = {k: marked[str(path)] for k, path in self._asked.items() if str(path) in marked}
        looks = styles.by_output(self.result.materials.legend)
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
