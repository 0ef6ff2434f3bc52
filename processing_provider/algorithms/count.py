"""`rrlbs:count`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingOutputNumber

from ...core.monitor import Monitor
from .. import layers, parameters
from ..base import Algorithm, Job
from ..parameters import Values


class Count(Algorithm):
    """The number of materials."""

    NAME = "count"
    TITLE = "Count materials"
    HELP = """Recommends how many materials are worth mapping in a scene.

        The report shows how the residual falls as materials are added. On real scenes, also try
        one more and one fewer."""

    def definitions(self) -> list[Any]:
        return [
            *layers.scene_inputs(),
            *layers.area_inputs(),
            *parameters.options("count"),
            parameters.file_output("REPORT", "Report", parameters.HTML, "The evidence as a chart."),
            parameters.file_output(
                "EVIDENCE", "Residual table", parameters.CSV, "The residual for each count.", False
            ),
        ]

    def further_outputs(self) -> list[Any]:
        return [
            QgsProcessingOutputNumber("ENDMEMBER_COUNT", "Recommended number of materials"),
            QgsProcessingOutputNumber("SUBSPACE_SIZE", "HySime's subspace size"),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.count import count, describe

        sources, options = layers.sources(values), values.options("count")
        files = values.outputs({"EVIDENCE": "EVIDENCE", "REPORT": "REPORT"})
        table, report = files.get("EVIDENCE"), files.get("REPORT")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            result = at_full_speed(count, sources, table, report, True, options, monitor=monitor)
            log("\n".join(describe(result)))
            numbers = {"ENDMEMBER_COUNT": result.recommended, "SUBSPACE_SIZE": result.subspace_size}
            return {**numbers, **{name: str(path) for name, path in files.items() if path.exists()}}

        return job
