"""`rrlbs:picture`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingParameterEnum

from ...core.legend import COMPOSITES
from ...core.monitor import Monitor
from ...core.notices import OptionError
from .. import layers, parameters, styles
from ..base import Algorithm, Job
from ..parameters import Values


class Picture(Algorithm):
    """A scene as a colour picture."""

    NAME = "picture"
    TITLE = "Show a scene in colour"
    HELP = """Makes a picture of a scene in true or false colour, choosing the bands by wavelength.

        It also opens products that QGIS does not show as one layer. To recolour a layer without a
        new file, use Raster > RRLbS."""

    def definitions(self) -> list[Any]:
        names = list(COMPOSITES)
        colours = QgsProcessingParameterEnum("COLOURS", "Colours", names, False, 0, True)
        return [
            *layers.scene_inputs(tiles=False),
            parameters.described(colours, "False colour shows green vegetation in red."),
            *layers.area_inputs()[1:],
            *parameters.options("picture"),
            parameters.raster_output("OUTPUT", "Picture", "Red, green and blue bytes.", False),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.picture import picture

        sources, output = layers.sources(values), values.output("OUTPUT")
        name, options = list(COMPOSITES)[values.get("Enum", "COLOURS")], values.options("picture")
        if output is None:
            raise OptionError("No output is given. Choose a file for the picture.")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            bands = picture(sources, name, output, options, monitor).bands
            log("Red, green and blue are the bands {}, {} and {}.".format(*(b + 1 for b in bands)))
            return {"OUTPUT": str(output)}

        return job

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        styles.style_on_loading(context, results["OUTPUT"], styles.picture)
