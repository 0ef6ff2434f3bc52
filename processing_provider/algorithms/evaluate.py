"""`rrlbs:evaluate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterRasterLayer

from ...core.errors import OptionError
from ...core.monitor import Monitor
from ..bridge import parameters, styles
from ..bridge.base import Algorithm, Job
from ..bridge.values import Values, file_of

OUTPUTS = {"table": "SCORES", "error_map": "ERROR_MAP"}


class Evaluate(Algorithm):
    """Scoring against a reference."""

    NAME = "evaluate"
    TITLE = "Evaluate against a reference"
    HELP = """Scores a result by spectral angle (SAD) and by the RMSE of its fractions.

        Endmembers are matched to the reference's one to one. Give the result as its spectra and
        abundance, or as the folder that the rrlbs command wrote."""

    def definitions(self) -> list[Any]:
        maps = QgsProcessingParameterRasterLayer("ABUNDANCE", "Abundance", optional=True)
        reference = "A folder with endmembers.csv and, if there are true maps, abundance.tif."
        return [
            parameters.table_input("ENDMEMBERS", "Endmember spectra", "The result's table.", True),
            parameters.described(maps, "The result's fractions. Without them only SAD is given."),
            parameters.folder_input("RESULT", "Result folder", "In place of the two above.", True),
            parameters.folder_input("REFERENCE", "Reference folder", reference, False),
            parameters.raster_output("ERROR_MAP", "Error map", "The length of each pixel's error."),
            parameters.file_output(
                "SCORES", "Scores", parameters.CSV, "SAD and RMSE by endmember."
            ),
        ]

    def further_outputs(self) -> list[Any]:
        return [QgsProcessingOutputNumber(name, f"Mean {name}") for name in ("SAD", "RMSE")]

    def prepare_job(self, values: Values) -> Job:
        from ...core.jobs.evaluate import evaluate

        folder, reference = values.path("RESULT"), values.get("File", "REFERENCE")
        result, maps = folder or values.path("ENDMEMBERS"), values.raw("ABUNDANCE")
        if result is None:
            raise OptionError("No result is given. Choose its endmember spectra, or its folder.")
        maps = (
            None
            if folder or maps is None
            else file_of(values.get("RasterLayer", "ABUNDANCE"), maps)
        )
        files = values.outputs(OUTPUTS)

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            scores = evaluate(result, reference, files, True, monitor, maps)
            for name, _, sad, rmse in scores.rows():
                log(f"{name}: SAD {sad:.4f}" + ("" if rmse is None else f", RMSE {rmse:.4f}"))
            written = {OUTPUTS[key]: str(path) for key, path in scores.files.items()}
            return {"SAD": scores.mean_sad, "RMSE": scores.mean_rmse, **written}

        return job

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        if "ERROR_MAP" in results:
            styles.style_on_loading(context, results["ERROR_MAP"], styles.residual)
