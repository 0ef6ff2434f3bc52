"""`rrlbs:cover`."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

from qgis.core import QgsProcessingParameterEnum, QgsProcessingParameterString

from ...core.dependencies import require_spectra
from ...core.legend import STANDARD_CLASSES
from ...core.notices import OptionError
from ...core.options import CLASS_FIELD, PLOTS
from .. import layers, parameters
from ..base import Job
from ..mapping import MappingAlgorithm
from ..parameters import Values


def _classes(values: Values, labelled: bool) -> str | None:
    """Return the core's classes: a field, or the standard classes that are ticked."""
    field = values.get("String", "CLASSES").strip() or None
    if values.raw("STANDARD_CLASSES") in (None, []):
        return field
    if labelled or field:
        raise OptionError(
            "“Standard classes” are for a map with no labels. Untick them, or clear the samples, "
            "the library and “Class field”."
        )
    return ",".join(STANDARD_CLASSES[n] for n in values.get("Enums", "STANDARD_CLASSES")) or None


class Cover(MappingAlgorithm):
    """Fractional cover of classes."""

    NAME = "cover"
    TITLE = "Map cover classes"
    HELP = """Maps each pixel's cover of classes such as roof, tree and water, with 80% intervals.

        Given only a scene of reflectance, it maps standard classes: green vegetation, dry
        vegetation, bare ground, built, water and snow. That is a first map, for plots to correct.

        For classes of your own, give a library, points or polygons that you have marked on the
        scene, or both. A class may have one spectrum or thousands. Give every class that the scene
        holds: a pixel is always shared among those given. Samples that look mislabelled are
        selected when it ends.

        With plots, whose cover you know, it learns from those too, or from them alone. The report
        then gives the cross-validated accuracy, and the areas are corrected by the plots."""

    def definitions(self) -> list[Any]:
        # Text, and not a field of the samples, since it may be the library's.
        field = QgsProcessingParameterString("CLASSES", CLASS_FIELD.label, optional=True)
        standard = QgsProcessingParameterEnum(
            "STANDARD_CLASSES", "Standard classes", list(STANDARD_CLASSES), True, None, True
        )
        ticked = "With no samples or library: which to map. Tick none for those that it finds."
        attribute = (
            "The attribute of the samples or the library that holds the class. If the two differ, "
            "give both with a comma. For a raster, it can name the codes, as in 1=tree,2=roof."
        )
        samples = (
            "In place of the layer: a KML or KMZ with all its folders, ENVI regions, a table, or "
            "a raster of classes or fractions."
        )
        plots = "In place of the layer: a table, or a finer raster of classes or fractions."
        return [
            *layers.scene_inputs(),
            parameters.described(standard, ticked),
            layers.samples_input(),
            layers.ground_file("SAMPLES_FILE", "Or samples in a file", samples),
            *parameters.library_inputs("Spectra that have a class."),
            parameters.described(field, attribute),
            layers.plots_input("PLOTS", PLOTS.label, PLOTS.help),
            layers.ground_file("PLOTS_FILE", "Or plots in a file", plots),
            *layers.area_inputs(),
            *parameters.options("cover"),
            *self.destination_parameters(),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.child_process import at_full_speed
        from ...core.jobs.cover import cover

        sources, scene, library = (
            layers.sources(values),
            layers.scene_layer(values),
            values.library(),
        )
        samples, plots = (layers.file_or_features(values, n, scene) for n in ("SAMPLES", "PLOTS"))
        classes = _classes(values, bool(library or samples))
        if not (library or samples) and (not plots or values.raw("STANDARD_CLASSES")):
            require_spectra()  # here, since the job's process cannot offer them
        labelled, learn = (library, samples, classes), partial(cover, plots=plots)
        of_layer = samples and not values.raw("SAMPLES_FILE")
        self._samples = values.get("VectorLayer", "SAMPLES") if of_layer else None
        destinations, options = self.destinations(values), values.options("cover")
        return lambda monitor, log: self.results(
            at_full_speed(learn, sources, *labelled, destinations, options, monitor=monitor),
            monitor,
            log,
        )

    def load_outputs(self, context: Any, marked: dict[str, Any]) -> None:
        super().load_outputs(context, marked)
        suspects = self.result.record["fit"]["suspect_samples"]
        if suspects and self._samples is not None and not self.in_model:
            with suppress(RuntimeError):  # the layer was removed meanwhile
                self._samples.selectByIds(suspects)
