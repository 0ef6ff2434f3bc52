"""`rrlbs:abundance`."""

from __future__ import annotations

from typing import Any

from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


class Abundance(MappingAlgorithm):
    """Mapping with known endmembers."""

    NAME = "abundance"
    TITLE = "Map known materials"
    HELP = """Maps each pixel's fractions of materials whose spectra you have.

        Every spectrum in the library becomes a material, so keep only those that are in the
        scene. They are resampled to the scene's bands. If it has several spectra for a material,
        use Map cover classes."""

    def definitions(self) -> list[Any]:
        return [
            *layers.scene_inputs(),
            *parameters.library_inputs("The materials to map."),
            *layers.area_inputs(),
            *parameters.options("abundance", main=("brightness",)),
            *self.destination_parameters(),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.abundance import abundance

        sources, library = layers.sources(values), values.required_library()
        destinations = self.destinations(values)
        options = self.options(values)
        return lambda monitor, log: self.results(
            at_full_speed(abundance, sources, library, destinations, options, monitor=monitor),
            monitor,
            log,
        )
