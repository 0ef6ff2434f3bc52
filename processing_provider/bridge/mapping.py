"""The outputs that the mapping algorithms have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFolderDestination

from ...core.errors import OptionError
from ...core.options import Options
from ...core.results.destinations import Destinations
from . import styles
from .base import Algorithm
from .parameters import CSV, HTML, described, file_output, raster_output
from .values import Values

if TYPE_CHECKING:
    from ...core.results.outcome import Outcome

#: The parameter for each of the core's results.
OUTPUTS = {
    "abundance": "ABUNDANCE",
    "lower": "LOWER",
    "upper": "UPPER",
    "guidance": "GUIDANCE",
    "residual": "RESIDUAL",
    "dominant": "DOMINANT",
    "endmembers": "ENDMEMBERS",
    "areas": "AREAS",
    "report": "REPORT",
    "library": "ENDMEMBER_LIBRARY",
    "bands": "BANDS",
    "run": "RUN",
}
_BOUNDS = "of each fraction's 80% interval, with the bands of the abundance."


class MappingAlgorithm(Algorithm):
    """An algorithm that writes abundance maps and all that goes with them."""

    def destination_parameters(self, intervals: bool = False) -> list[Any]:
        """Return the outputs. `intervals` says whether the dialog asks for the bounds at first."""
        folder = QgsProcessingParameterFolderDestination(
            "FOLDER", "Folder for the further scenes", None, True, False
        )
        return [
            raster_output(
                "ABUNDANCE",
                "Abundance",
                "A band for each material: its share of each pixel's area, from 0 to 1.",
                optional=False,
            ),
            raster_output("LOWER", "Lower bounds", f"The low end {_BOUNDS}", made=intervals),
            raster_output("UPPER", "Upper bounds", f"The high end {_BOUNDS}", made=intervals),
            raster_output(
                "GUIDANCE",
                "Guidance (purity)",
                "How pure each pixel is, from 0 (mixed) to 0.5. Band 2 is the first guess at it.",
            ),
            raster_output("RESIDUAL", "Residual", "Where the materials explain the scene poorly."),
            raster_output(
                "DOMINANT",
                "Dominant material",
                "A class map of each pixel's main material.",
                made=False,
            ),
            file_output(
                "REPORT", "Report", HTML, "One page with the maps, spectra, areas and warnings."
            ),
            file_output("ENDMEMBERS", "Endmember spectra", CSV, "A column for each material."),
            file_output("AREAS", "Areas", CSV, "Each material's cover in pixels, m² and percent."),
            file_output(
                "ENDMEMBER_LIBRARY",
                "Endmembers as an ENVI library",
                "ENVI spectral library (*.sli)",
                "The same spectra, for ENVI and the EnMAP-Box.",
                made=False,
            ),
            file_output(
                "BANDS", "Band table", CSV, "Each band's weight, or why it was left out.", False
            ),
            file_output(
                "RUN",
                "Run record",
                "JSON files (*.json)",
                "The options, warnings and timings.",
                False,
            ),
            described(
                folder, "Needed only with further scenes. Each gets a subfolder for its maps."
            ),
        ]

    def destinations(self, values: Values, scenes: int) -> Destinations:
        """Return where the results go. Processing replaces what is there, as all its tools do."""
        folder, files = values.output("FOLDER"), values.outputs(OUTPUTS)
        if scenes > 1 and folder is None:
            raise OptionError("Further scenes need somewhere to go. Set their folder (FOLDER).")
        if "abundance" not in files:
            raise OptionError("No abundance output is given. Set ABUNDANCE.")
        self._folder = {"FOLDER": str(folder)} if scenes > 1 else {}
        return Destinations(folder, files, dominant="dominant" in files, overwrite=True)

    def options(self, values: Values, destinations: Destinations) -> Options:
        """Return the job's options. Asking for a bound is asking for intervals."""
        options = values.options(self.NAME)
        wanted = options.intervals or bool({"lower", "upper"} & destinations.files.keys())
        return replace(options, intervals=wanted)

    def results(self, outcome: Outcome, log: Callable[[str], None]) -> dict[str, Any]:
        """Log the cover, and return the outputs."""
        self._legend = outcome.findings.legend
        for (label, _), area in zip(self._legend, outcome.areas):
            log(f"{label}: {area.percent:.1f}% of the area")
        self._further = [str(files["abundance"]) for files in outcome.scene_files[1:]]
        written = outcome.files | outcome.scene_files[0]
        return {
            name: str(written[key]) for key, name in OUTPUTS.items() if key in written
        } | self._folder

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        looks = {
            "ABUNDANCE": styles.abundance(self._legend, self._further),
            "LOWER": styles.bound(self._legend),
            "UPPER": styles.bound(self._legend),
            "GUIDANCE": styles.guidance,
            "RESIDUAL": styles.residual,
            "DOMINANT": styles.dominant(self._legend),
        }
        for name in looks.keys() & results.keys():
            styles.style_on_loading(context, results[name], looks[name])
