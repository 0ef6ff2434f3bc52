"""`rrlbs:change`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingOutputFile, QgsProcessingOutputRasterLayer

from ...core.monitor import Monitor
from ...core.notices import OptionError
from ...core.outputs import CHANGE_OUTPUTS
from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


class Change(MappingAlgorithm):
    """Change between dates."""

    NAME = "change"
    TITLE = "Map change between dates"
    HELP = """Maps several dates with one result's model, and finds what changed since the first.

        Later dates are brought to the first one's grid, light and haze. Make the result from the
        first date, with Map cover classes or Unmix a scene, and use dates of one season."""

    def definitions(self) -> list[Any]:
        later = (
            "Tick them, and drag them into order. If every scene states its date, they are "
            "sorted by that."
        )
        return [
            *layers.scene_inputs("First date", tiles=False),
            layers.further_scenes("Later dates", later, advanced=False),
            *layers.model_inputs("Result to map them with"),
            *layers.area_inputs()[1:],
            *parameters.options("change"),
            *self.destination_parameters(),
        ]

    def further_outputs(self) -> list[Any]:
        return [
            QgsProcessingOutputRasterLayer("CHANGE", "Each class's change by the last date"),
            QgsProcessingOutputRasterLayer("CHANGED", "Ground changed by the last date"),
            QgsProcessingOutputFile("CHANGES", "Gains and losses"),
            QgsProcessingOutputFile("TRANSITIONS", "What became what"),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.change import change

        model, sources = layers.model(values), layers.sources(values)
        if len(sources) < 2:
            raise OptionError("Change needs two dates. Tick another scene under “Later dates”.")
        destinations, options = self.destinations(values), values.options("change")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            result = at_full_speed(change, sources, model, destinations, options, monitor=monitor)
            files = result.scenes[-1].files | result.files
            of_change = {key.upper(): str(files[key]) for key in CHANGE_OUTPUTS}
            return self.results(result, monitor, log) | of_change

        return job
