"""`rrlbs:evaluate`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingUtils,
)

from ...core.monitor import Monitor
from ...core.notices import OptionError
from ...core.options import REFERENCE_CLASSES
from .. import groups, layers, parameters, styles
from ..base import Algorithm, Job
from ..parameters import (
    CSV,
    HTML,
    Values,
    described,
    file_of,
    file_output,
    folder_input,
    is_temporary,
)

OUTPUTS = {"table": "SCORES", "error_map": "ERROR_MAP", "areas": "AREAS", "report": "REPORT"}
#: The parameters that each give a reference.
REFERENCES = ("PLOTS", "REFERENCE_RASTER", "REFERENCE_FILE", "REFERENCE")
NUMBERS = {
    "SAD": "Mean SAD",
    "RMSE": "Mean RMSE",
    "MISPLACED": "Share of the area in the wrong class",
    "MARGIN": "Furthest that a 95% bound lies from its area, in percentage points",
}


def _reference(values: Values) -> Any:
    given = [name for name in REFERENCES if values.raw(name) is not None]
    if len(given) != 1:
        fault = "More than one reference is given" if given else "No reference is given"
        raise OptionError(
            f"{fault}. Choose either plots or polygons, a raster, a file, or a reference folder "
            "under Advanced Parameters."
        )
    if given == ["PLOTS"]:
        return layers.features(values, "PLOTS", values.get("RasterLayer", "ABUNDANCE"))
    if given != ["REFERENCE_RASTER"]:
        return values.get("File", given[0])
    return file_of(values.get("RasterLayer", "REFERENCE_RASTER"), values.raw("REFERENCE_RASTER"))


class Evaluate(Algorithm):
    """Scoring against a reference."""

    NAME = "evaluate"
    TITLE = "Evaluate against a reference"
    HELP = """Checks a result against plots or a finer map, and corrects its areas by them.

        It gives each class's bias, MAE, RMSE and R², a report with scatter plots, and the areas
        with 95% bounds. Classes are matched by name. The reference may be in any CRS.

        With a reference folder of true endmembers, under Advanced Parameters, it gives their
        spectral angle (SAD) and the RMSE of their fractions, matched one to one."""

    def definitions(self) -> list[Any]:
        maps = QgsProcessingParameterRasterLayer("ABUNDANCE", "Abundance", optional=True)
        raster = QgsProcessingParameterRasterLayer(
            "REFERENCE_RASTER", "Or a reference raster", optional=True
        )
        classes = QgsProcessingParameterString("CLASSES", REFERENCE_CLASSES.label, optional=True)
        keep = QgsProcessingParameterBoolean("KEEP", "Keep with the result", False, True)
        keep.setGuiDefaultValueOverride(True)  # a script or a model writes only where it says
        plots = (
            "A layer, or a table with coordinates, with each class's cover in a field named for "
            "it. Or polygons or points of one class each."
        )
        kept = (
            "Put the outputs that you do not save elsewhere into the result's folder, under "
            "evaluation. The panel and the figure then show these corrected areas, in place of "
            "any earlier ones."
        )
        file = "A KML or KMZ with all its folders, ENVI regions, or a table with coordinates."
        folder = "A folder with endmembers.csv and, if there are true maps, abundance.tif."
        spectra = "The result's table, to score its spectra against a reference folder."
        errors = "The length of each pixel's error. Only a reference folder gives it."
        return [
            described(maps, "The result's fractions."),
            folder_input("RESULT", "Or a result folder", "In place of the layer.", True),
            layers.plots_input("PLOTS", "Plots or class polygons", plots),
            described(raster, "A band of fractions for each class, or a finer map of classes."),
            layers.ground_file("REFERENCE_FILE", "Or a reference file", file),
            described(classes, REFERENCE_CLASSES.help),
            described(keep, kept),
            folder_input("REFERENCE", "Reference folder", folder, True, advanced=True),
            described(
                parameters.table_input("ENDMEMBERS", "Endmember spectra", "", True), spectra, True
            ),
            file_output("REPORT", "Report", HTML, "The accuracy, scatter plots and areas."),
            file_output("AREAS", "Corrected areas", CSV, "Each class's area, with 95% bounds."),
            file_output("SCORES", "Scores", CSV, "The errors of each class or endmember."),
            described(
                parameters.raster_output("ERROR_MAP", "Error map", "", made=False), errors, True
            ),
        ]

    def further_outputs(self) -> list[Any]:
        return [QgsProcessingOutputNumber(name, label) for name, label in NUMBERS.items()]

    def prepare_job(self, values: Values) -> Job:
        from ...core.evaluation.evaluate import GROUND_FILES, default_folder, describe, evaluate

        folder, maps = values.path("RESULT"), values.raw("ABUNDANCE")
        maps = (
            None
            if folder or maps is None
            else file_of(values.get("RasterLayer", "ABUNDANCE"), maps)
        )
        result = folder or values.path("ENDMEMBERS") or maps
        if result is None:
            raise OptionError("No result is given. Choose its abundance, or its folder.")
        reference, classes = _reference(values), values.get("String", "CLASSES").strip() or None
        of_ground = values.raw("REFERENCE") is None
        asked, keep = values.outputs(OUTPUTS), values.flag("KEEP") and of_ground
        self._result, self._load_areas = Path(maps or result) if keep else None, not values.in_model
        saved = {key: path for key, path in asked.items() if not is_temporary(path)}

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            files = asked
            if keep:
                place = default_folder(maps or result)
                files = {key: place / name for key, name in GROUND_FILES.items()} | saved
            scores = evaluate(result, reference, files, True, monitor, maps, classes)
            written = {OUTPUTS[key]: str(path) for key, path in scores.files.items()}
            if not scores.accuracy:
                for name, _, sad, rmse in scores.rows():
                    log(f"{name}: SAD {sad:.4f}" + ("" if rmse is None else f", RMSE {rmse:.4f}"))
                return {"SAD": scores.mean_sad, "RMSE": scores.mean_rmse, **written}
            for line in describe(scores):
                log(line)
            figures = None, scores.mean_rmse, scores.misplaced, scores.margin
            numbers = (None if figure is None else float(figure) for figure in figures)
            return dict(zip(NUMBERS, numbers)) | written

        return job

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        if "ERROR_MAP" in results:
            styles.style_on_loading(context, results["ERROR_MAP"], styles.residual)
        if "AREAS" in results and self._load_areas and context.project() is not None:
            # Processing does not load a plain file by itself.
            path, result, hint = results["AREAS"], self._result, QgsProcessingUtils.LayerHint.Vector
            details = QgsProcessingContext.LayerDetails("", context.project(), "AREAS", hint)
            context.addLayerToLoadOnCompletion(path, details)
            styles.style_on_loading(
                context,
                path,
                lambda table, project: groups.add_areas(project, result, Path(path), table),
            )
