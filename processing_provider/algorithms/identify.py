"""`rrlbs:identify`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingOutputString

from ...core.monitor import Monitor
from .. import parameters
from ..base import Algorithm, Job
from ..parameters import Values


class Identify(Algorithm):
    """Library matching."""

    NAME = "identify"
    TITLE = "Identify materials"
    HELP = """Says what broad kind each endmember is, and ranks a library's spectra for it.

        The kind needs no library. An endmember that is far in spectral angle from all of a
        library's spectra gets "no good match". To name the maps, use Rename and merge."""

    def definitions(self) -> list[Any]:
        return [
            parameters.table_input(
                "ENDMEMBERS", "Endmember spectra", "The table from an unmixing."
            ),
            *parameters.library_inputs("The spectra to compare with."),
            *parameters.options("identify"),
            parameters.file_output(
                "RANKING", "Ranking", parameters.CSV, "Each endmember's kind and ranking."
            ),
        ]

    def further_outputs(self) -> list[Any]:
        return [
            QgsProcessingOutputString("NAMES", "Best match of each endmember, separated by ;"),
            QgsProcessingOutputString("KINDS", "Kind of each endmember, separated by ;"),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.io.libraries.matching import verdict
        from ...core.jobs.identify import describe, identify

        endmembers, library = values.get("File", "ENDMEMBERS"), values.library()
        table, options = values.output("RANKING"), values.options("identify")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            found = identify(endmembers, library, table, True, options, monitor)
            log("\n".join(describe(found)))
            names = {"KINDS": "; ".join(found.kinds.values())}
            names["NAMES"] = "; ".join(map(verdict, found.rankings.values())) or names["KINDS"]
            return names | ({"RANKING": str(table)} if table else {})

        return job
