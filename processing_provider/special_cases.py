"""The algorithms that extend the generic one, with dialog-only inputs or their own styles."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsVirtualLayerDefinition,
)

from ..core.dependencies import require_spectra
from ..core.job import Job
from ..core.legend import UNKNOWN, material_colours
from ..core.monitor import Monitor
from ..core.notices import OptionError
from . import groups, layers, styles
from .algorithm import Algorithm, MappingAlgorithm
from .parameters import Values, is_temporary

#: The demo's bands nearest to 640, 550 and 460 nm, and the reflectance that is shown as white.
TRUE_COLOUR, WHITE = (22, 14, 6), 0.3
#: The arguments of evaluate that each give a reference.
REFERENCES = ("plots", "reference_raster", "reference_file", "reference")


class Cover(MappingAlgorithm):
    """Takes the standard classes from a list, and selects the samples that look mislabelled."""

    def keywords(self, values: Values) -> dict[str, Any]:
        found = super().keywords(values)
        ticked, labelled = found.pop("standard_classes"), found["library"] or found["samples"]
        if ticked and (labelled or found["classes"]):
            raise OptionError(
                "“Standard classes” are for a map with no labels. Untick them, or clear the "
                "samples, the library and “Class field”.",
                parameter="standard_classes",
            )
        if not labelled and (ticked or not found["plots"]):
            require_spectra()  # here, since the job's process cannot offer to install them
        is_layer = found["samples"] and not values.raw("SAMPLES_FILE")
        self._samples = values.get("VectorLayer", "SAMPLES") if is_layer else None
        return found | {"classes": ",".join(ticked)} if ticked else found

    def load_outputs(self, context: Any, marked: dict[str, Any]) -> None:
        super().load_outputs(context, marked)
        suspects = self.result.record["fit"]["suspect_samples"]
        if suspects and self._samples is not None and not self.in_model:
            with suppress(RuntimeError):  # the layer was removed meanwhile
                self._samples.selectByIds(suspects)


class Plots(Algorithm):
    """Makes the drawn plots the ones that the panel fills in."""

    def summary(self, found: Any) -> list[str]:
        output = self.given["output"]
        lines = [f"{len(found.geometries):,} plots are in {output}"]
        if is_temporary(output):
            lines.append("That file is temporary. Save the layer elsewhere before you fill it in.")
        return lines

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        styles.style_on_loading(context, results["OUTPUT"], groups.show_plots)


def _sql_literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return repr(value) if isinstance(value, (int, float)) and math.isfinite(value) else "NULL"


def _store_in_project(table: Any) -> None:
    """Make a small table a virtual layer whose query holds its rows, so that it needs no file.

    A scratch layer would be empty when the project is reopened.
    """
    provider, definition = table.dataProvider(), QgsVirtualLayerDefinition()
    names = provider.fields().names()
    rows = (
        ", ".join(f'{_sql_literal(row[name])} AS "{name}"' for name in names)
        for row in provider.getFeatures()
    )
    definition.setQuery(" UNION ALL ".join(f"SELECT {row}" for row in rows))
    definition.setFields(provider.fields())
    options = QgsDataProvider.ProviderOptions()
    table.setDataSource(definition.toString(), table.name(), "virtual", options)


class Evaluate(Algorithm):
    """Takes one of several kinds of reference, and can keep its outputs with the result."""

    def initAlgorithm(self, config: Any = None) -> None:
        super().initAlgorithm(config)
        # Only in the dialog: a script or a model writes only where it says.
        self.parameterDefinition("KEEP").setGuiDefaultValueOverride(True)

    def keywords(self, values: Values) -> dict[str, Any]:
        found = super().keywords(values)
        maps = None if found["result"] else found["abundance"]
        result = found["result"] or found["endmembers"] or maps
        if result is None:
            raise OptionError("No result is given. Choose its abundance, or its folder.")
        given = [name for name in REFERENCES if found[name] is not None]
        if len(given) != 1:
            fault = "More than one reference is given" if given else "No reference is given"
            raise OptionError(
                f"{fault}. Choose either plots or polygons, a raster, a file, or a reference "
                "folder under Advanced Parameters."
            )
        if given == ["plots"]:  # in the result's CRS, by the project's own transforms
            found["plots"] = layers.features(
                values, "PLOTS", values.get("RasterLayer", "ABUNDANCE")
            )
        is_kept = found["keep"] and given != ["reference"]
        self._result = Path(maps or result) if is_kept else None
        self._load_areas = not values.in_model and (is_kept or values.raw("AREAS") is not None)
        outputs = {key: found[key] for key in self._outputs() if found[key]}
        return {
            "result": result,
            "reference": found[given[0]],
            "outputs": outputs,
            "abundance": maps,
            "classes": found["classes"],
        }

    def _outputs(self) -> dict[str, str]:
        return {a.name: a.parameters[0] for a in self.job.arguments_in("qgis") if a.is_output}

    def call(self, keywords: dict[str, Any], monitor: Monitor) -> Any:
        from ..core.evaluation.evaluate import GROUND_FILES, default_folder, evaluate

        if self._result:
            place, asked = default_folder(self._result), keywords["outputs"]
            saved = {key: path for key, path in asked.items() if not is_temporary(path)}
            keywords["outputs"] = {key: place / name for key, name in GROUND_FILES.items()} | saved
        return evaluate(**keywords, overwrite=True, monitor=monitor)

    def summary(self, found: Any) -> list[str]:
        from ..core.evaluation.evaluate import describe

        if found.accuracy:
            return describe(found)
        return [
            f"{name}: SAD {sad:.4f}" + ("" if rmse is None else f", RMSE {rmse:.4f}")
            for name, _, sad, rmse in found.rows()
        ]

    def files(self, found: Any) -> dict[str, Path]:
        return {self._outputs()[key]: path for key, path in found.files.items()}

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        if "ERROR_MAP" in results:
            styles.style_on_loading(context, results["ERROR_MAP"], styles.of_raster("residual"))
        if "AREAS" in results and self._load_areas and context.project() is not None:
            # Processing does not load a plain file by itself.
            path, result, hint = results["AREAS"], self._result, QgsProcessingUtils.LayerHint.Vector
            details = QgsProcessingContext.LayerDetails("", context.project(), "AREAS", hint)
            context.addLayerToLoadOnCompletion(path, details)

            def show_areas(table: Any, project: Any) -> None:
                groups.add_areas(project, result, Path(path), table)
                if is_temporary(Path(path)):
                    _store_in_project(table)

            styles.style_on_loading(context, path, show_areas)


class Picture(Algorithm):
    """Shows the picture as it is, with no further stretch."""

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        styles.style_on_loading(context, results["OUTPUT"], styles.of_raster("picture"))


class Demo(Algorithm):
    """Shows the scene in true colour, and tags its truth so that no dialog offers it as a scene."""

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        from ..core.demo_scene import NAMES

        colours = styles.composite(TRUE_COLOUR, [0] * 3, [WHITE] * 3)
        styles.style_on_loading(context, results["OUTPUT"], colours)
        legend = list(zip(NAMES, material_colours(NAMES, [UNKNOWN] * len(NAMES))))

        def show_truth(layer: Any, project: Any) -> None:
            styles.of_raster("abundance", legend)(layer, project)
            layer.setCustomProperty(groups.TRUTH_PROPERTY, True)
            node = project and project.layerTreeRoot().findLayer(layer.id())
            if node is not None:  # it would cover the scene
                node.setItemVisibilityChecked(False)

        if "TRUTH" in results:
            styles.style_on_loading(context, results["TRUTH"], show_truth)


_SPECIAL = {"cover": Cover, "plots": Plots, "evaluate": Evaluate, "picture": Picture, "demo": Demo}


def algorithm_for(job: Job) -> Algorithm:
    """Return a job's algorithm."""
    return _SPECIAL.get(job.name, MappingAlgorithm if job.writes_result else Algorithm)(job)
