"""`rrlbs:apply`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...core.monitor import Monitor
from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


class Apply(MappingAlgorithm):
    """Mapping with a saved model."""

    NAME = "apply"
    TITLE = "Apply a result to another scene"
    HELP = """Maps a scene with the model of an earlier result, so that the maps can be compared.

        Nothing is fitted: the materials, their names and their colours stay the same. Other bands
        or units are converted where that is sound. There are intervals if the result has them."""

    def definitions(self) -> list[Any]:
        return [
            *layers.scene_inputs(),
            *layers.model_inputs("Result to apply"),
            *layers.area_inputs(),
            *parameters.options("apply"),
            *self.destination_parameters(),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.apply import apply
        from ...core.result.archive import raise_failures

        model, sources = layers.model(values), layers.sources(values)
        destinations, options = self.destinations(values), values.options("apply")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            result = at_full_speed(apply, sources, model, destinations, options, monitor=monitor)
            raise_failures(result)
            return self.results(result, monitor, log)

        return job
