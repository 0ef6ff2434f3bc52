"""`rrlbs:unmix`."""

from __future__ import annotations

from typing import Any

from ...core.options import ENDMEMBER_COUNT, parse_endmember_count
from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


class Unmix(MappingAlgorithm):
    """Blind unmixing."""

    NAME = "unmix"
    TITLE = "Unmix a scene"
    HELP = """Finds the materials in a hyperspectral scene, and maps each pixel's fractions of them.

        Choose the scene and the number of materials. Nothing else needs setting. The materials
        come brightest first. Read the report before you rely on the maps."""

    def definitions(self) -> list[Any]:
        count = parameters.number("ENDMEMBER_COUNT", ENDMEMBER_COUNT, None)
        return [
            *layers.scene_inputs(),
            parameters.described(count, f"{ENDMEMBER_COUNT.help} Estimated if not set."),
            *parameters.library_inputs("Names the materials that match one of its spectra."),
            *layers.area_inputs(),
            *parameters.options("unmix"),
            *self.destination_parameters(),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.unmix import unmix

        count = parse_endmember_count(values.number("ENDMEMBER_COUNT"))
        sources, library = layers.sources(values), values.library()
        destinations = self.destinations(values)
        options = self.options(values)
        return lambda monitor, log: self.results(
            at_full_speed(unmix, sources, count, library, destinations, options, monitor=monitor),
            monitor,
            log,
        )
