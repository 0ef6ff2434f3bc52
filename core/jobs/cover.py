"""Map the cover of classes, from a library, samples or plots, or with no labels at all."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job
from ..legend import STANDARD_CLASSES
from ..monitor import Monitor
from ..notices import InputError, OptionError, Warn, fault_of
from ..options import (
    READING_OPTIONS,
    RUNNING_OPTIONS,
    Options,
)
from ..outputs import outputs_of
from ..result.destinations import Destinations
from . import common
from .common import (
    DESTINATIONS,
    SCENES,
    result_summary,
)

if TYPE_CHECKING:
    from ..fitting.labels import Labels
    from ..io.libraries.library import Library
    from ..io.plots import Plots
    from ..io.scene import SceneInfo
    from ..io.vectors import Features
    from ..result.result import Result


def _default_labels(
    empty: Labels,
    plots: Plots | None,
    classes: str | None,
    scene: SceneInfo,
    options: Options,
    warn: Warn,
) -> Labels:
    """Return the standard labels, or the `empty` ones if the plots have classes of their own."""
    from ..dependencies import library_file
    from ..fitting.standard_classes import StandardLabels
    from ..io.plots import classes_meant

    if plots is None:
        return StandardLabels.for_scene(scene, classes, warn)
    if all(classes_meant(name, STANDARD_CLASSES) for name in plots.names) and library_file():
        named = zip(plots.names, plots.fractions.T)
        with suppress(InputError, OptionError):  # the scene may not suit them
            found = classes if classes and "=" not in classes else None
            return StandardLabels.for_scene(
                scene, found or ",".join(n for n, c in named if c.any()), warn
            )
    if (
        (classes and "=" not in classes)
        or options.no_endmembers
        or options.guidance_mode != Options.guidance_mode
    ):
        raise OptionError(
            "The class field (--classes) and the options for experiments are for a library or "
            "samples, since plots have a field for each class. Leave them out.",
            parameter="classes",
        )
    return empty


def cover(
    inputs: Sequence[Any],
    library: str | Path | Library | None,
    samples: str | Path | Features | None,
    classes: str | None,
    plots: str | Path | Features | None,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Map the inputs with a band for each value of the field `classes`, in order of appearance.

    Classes that only the `plots` have come last. With no library or samples, the standard classes
    are mapped, or those of them that `classes` names, unless the plots have classes of their own.
    """
    from ..fitting.classes import learn_cover
    from ..fitting.labels import Labels, layer_for
    from ..io.libraries.read import read_library
    from ..io.open import open_scenes
    from ..io.plots import read_plots
    from ..mapping import prepared_scenes
    from ..pipeline import map_scenes, new_result, sink_for
    from ..runtime import start_runner
    from ..sample import take_sample

    with open_scenes(inputs, options, monitor) as scenes, start_runner(options, monitor) as runner:
        info, warn = scenes[0].info, monitor.warn
        with fault_of("library"):
            known = read_library(library, warn) if library else None
        grids, reading = [scene.info.grid for scene in scenes], monitor.early_progress("reading")
        with fault_of("samples"):
            marked = layer_for(samples, grids, classes, True, reading) if samples else None
        with fault_of("plots"):
            surveyed = layer_for(plots, grids, classes, False, reading) if plots else None
        labels = Labels.of(known, marked, classes, info, warn)
        with fault_of("plots"):
            filled = read_plots(surveyed, labels.class_names, warn) if surveyed else None
        if not labels.given:
            labels = _default_labels(labels, filled, classes, info, options, warn)
        arguments = {
            "library": known and str(known.path),
            "samples": marked and marked.name,
            "classes": classes,
            "plots": surveyed and surveyed.name,
        }
        files = [file for source in (known, marked, surveyed) if source for file in source.files]
        with sink_for(destinations, scenes, files, monitor, outputs_of(has_intervals=True)) as sink:
            with monitor.stage("sampling", 0, 0.16) as progress:
                sample = take_sample(scenes, runner, progress, covered=labels.covered)
            model = learn_cover(sample, labels, filled, runner)
            monitor.pass_on(model.warnings)
            prepared = prepared_scenes(model, sample)
            del sample  # mapping needs the memory
            map_scenes(model, prepared, sink, runner)
            return sink.finish(new_result(JOB, arguments, model, prepared, sink, runner))


JOB = Job(
    name="cover",
    title="Map cover classes",
    help="""Maps each pixel's cover of classes such as roof, tree and water, with 80% intervals.

    Given only a scene of reflectance, it maps standard classes: green vegetation, dry vegetation,
    bare ground, built, water and snow. That is a first map, for plots to correct.

    For classes of your own, give a library, points or polygons that you have marked on the scene,
    or both. A class may have one spectrum or thousands. Give every class that the scene holds: a
    pixel is always shared among those given. Samples that look mislabelled are pointed out.

    With plots, whose cover you know, it learns from those too, or from them alone. The report then
    gives the cross-validated accuracy, and the areas are corrected by the plots.""",
    group=Group.MAP,
    manual="mapping.md#map-the-cover-of-classes",
    function=cover,
    arguments=(
        SCENES,
        Argument(
            "standard_classes",
            "choices",
            "Standard classes",
            "With no samples or library: which to map. Tick none for those that it finds.",
            choices=STANDARD_CLASSES,
            aliases=("--classes",),
            only="qgis",
        ),
        Argument(
            "samples",
            "labels",
            "Samples",
            "Points, polygons or a table with coordinates, in any CRS, each with its class. Purer "
            "is better.",
        ),
        common.library("Spectra that have a class."),
        Argument(
            "classes",
            "text",
            "Class field",
            "The attribute of the samples or the library that holds the class. If the two differ, "
            "give both with a comma. For a raster, it can name the codes, as in 1=tree,2=roof. "
            "With no samples or library, it names the standard classes to map.",
            metavar="FIELD",
        ),
        Argument(
            "plots",
            "labels",
            "Plots",
            "Points, polygons or a table with coordinates, each with its cover of every class in "
            "a field named for it, as fractions or percent. They correct the map and its areas.",
        ),
        DESTINATIONS,
    ),
    options=(
        *READING_OPTIONS,
        *("seed", "sigma", "guidance_mode", "trust_all_bands", "no_endmembers"),
        *RUNNING_OPTIONS,
    ),
    summary=result_summary,
    basis="By the labelled spectra",
)
