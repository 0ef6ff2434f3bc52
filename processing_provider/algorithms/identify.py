"""`rrlbs:identify`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingOutputString

from ...core.monitor import Monitor
from ..bridge import parameters
from ..bridge.base import Algorithm, Job
from ..bridge.values import Values


class Identify(Algorithm):
    """Library matching."""

    NAME = "identify"
    TITLE = "Identify materials"
    HELP = """Ranks a library's spectra for each endmember, by spectral angle.

        An endmember that is far from all of them gets "no good match". To name the maps
        themselves, give the library to Unmix a scene."""

    def definitions(self) -> list[Any]:
        return [
            parameters.table_input(
                "ENDMEMBERS", "Endmember spectra", "The table from an unmixing."
            ),
            *parameters.library_inputs("The spectra to compare with."),
            *parameters.options("identify"),
            parameters.file_output(
                "RANKING", "Ranking", parameters.CSV, "Each endmember's ranking."
            ),
        ]

    def further_outputs(self) -> list[Any]:
        return [QgsProcessingOutputString("NAMES", "Best match of each endmember, separated by ;")]

    def prepare_job(self, values: Values) -> Job:
        from ...core.jobs.identify import describe, identify
        from ...core.libraries.ranking import verdict

        endmembers, library = values.get("File", "ENDMEMBERS"), values.required_library()
        table, options = values.output("RANKING"), values.options("identify")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            rankings = identify(endmembers, library, table, True, options, monitor)
            log("\n".join(describe(rankings)))
            names = {"NAMES": "; ".join(map(verdict, rankings.values()))}
            return names | ({"RANKING": str(table)} if table else {})

        return job
