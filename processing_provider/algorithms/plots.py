"""`rrlbs:plots`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterVectorDestination

from ...core.monitor import Monitor
from ...core.notices import OptionError
from ...core.options import DEFAULT_PLOT_COUNT, PLOT_COUNT
from .. import groups, layers, parameters, styles
from ..base import Algorithm, Job
from ..parameters import Values, is_temporary


class Plots(Algorithm):
    """A sample of pixels to survey."""

    NAME = "plots"
    TITLE = "Draw plots"
    HELP = """Draws a probability sample of a result's pixels, for you to enter their true cover.

        Each plot is a pixel's footprint, with its weight and an empty field for each class. Fill
        them in the order of their numbers, in the RRLbS panel's Plots tab or in the field. Then
        give them to Evaluate against a reference, or to Map cover classes."""

    def definitions(self) -> list[Any]:
        count = parameters.number("COUNT", PLOT_COUNT, DEFAULT_PLOT_COUNT)
        output = QgsProcessingParameterVectorDestination(
            "OUTPUT", "Plots", QgsProcessing.SourceType.TypeVectorPolygon
        )
        earlier = "Plots that were drawn before. The output has them, with their entries, and more."
        saved = "A GeoPackage or GeoJSON file. One that has filled plots is never replaced."
        return [
            *layers.result_inputs(),
            parameters.described(count, PLOT_COUNT.help),
            layers.plots_input("EXTEND", "Plots to extend", earlier, advanced=True),
            parameters.option("seed"),
            parameters.described(output, saved),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.jobs.plots import plots

        result, earlier = layers.result(values), layers.features(values, "EXTEND")
        given: Any = values.number("COUNT")
        count, seed = DEFAULT_PLOT_COUNT if given is None else given, values.option("seed") or 0
        output = values.output("OUTPUT")
        if output is None:
            raise OptionError("No output is given. Choose a file for the plots.")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            drawn = plots(result, count, output, earlier, seed, True, monitor)
            log(f"{len(drawn.geometries):,} plots are in {output}")
            if is_temporary(output):
                log("That file is temporary. Save the layer elsewhere before you fill it in.")
            return {"OUTPUT": str(output)}

        return job

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        styles.style_on_loading(context, results["OUTPUT"], groups.show_plots)
