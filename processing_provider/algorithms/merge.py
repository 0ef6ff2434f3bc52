"""`rrlbs:merge`."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterString

from ...core.options import NEW_NAMES
from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


class Merge(MappingAlgorithm):
    """Renaming and merging."""

    NAME = "merge"
    TITLE = "Rename and merge"
    HELP = """Gives a result's materials your names, and adds up those of one name.

        It does not unmix again, and leaves the earlier result as it is. Bounds, guidance and
        residual are carried over where the result has them."""

    def definitions(self) -> list[Any]:
        names = QgsProcessingParameterString("NAMES", NEW_NAMES.label)
        return [
            *layers.result_inputs(),
            parameters.described(names, NEW_NAMES.help),
            *self.destination_parameters(),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.jobs.merge import merge

        result, destinations = layers.result(values), self.destinations(values)
        names = values.get("String", "NAMES")
        return lambda monitor, log: self.results(
            merge(result, names, destinations, monitor), monitor, log
        )
