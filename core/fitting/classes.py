"""Learn a model of classes from labelled spectra, from plots, or from both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..cover.labelled import Labelled, suspects
from ..cover.learn import CoverFit, learn
from ..cover.plots import LEAST_TO_LEARN, PlotSpectra, class_means, learn_from_plots, plot_margins
from ..io.libraries.read import CREDIT
from ..io.plots import REST, Plots, classes_meant, listed
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..model.model import Diagnostics, Model
from ..monitor import Progress, subprogress
from ..notices import InputError, Warn
from ..options import MIN_ENDMEMBERS
from ..runtime import Runner
from ..sample import Sample
from .build import cover_model, label_diagnostics
from .footprints import plot_spectra, sample_places
from .labels import Labels
from .standard_classes import StandardLabels


def _plot_classes(plots: Plots, labelled: list[str], warn: Warn) -> tuple[list[str], Array]:
    """Return the class names, and the (plots, classes) surveyed fractions.

    The `labelled` classes come first, followed by those that only the plots have.
    """
    names, fractions = list(labelled), np.zeros((len(plots.rows), len(labelled) + len(plots.names)))
    for field, column in zip(plots.names, plots.fractions.T):
        meant = classes_meant(field, labelled)
        if field == REST and labelled:
            raise InputError(
                f"To correct a map, the plots must record all its classes ({listed(labelled)}). "
                "Fill in the others. To check and state only these, use evaluate."
            )
        if len(meant) > 1:
            raise InputError(
                f"The plots' field {field} stands for several classes. Give each its own field, "
                "or give them one name in the labels."
            )
        if meant:
            fractions[:, meant[0]] += column
        elif column.any():
            fractions[:, len(names)] = column
            names.append(field)
        else:
            warn(
                "class-not-in-plots",
                f"No plot holds any {field}, and no labels of it are in use, so it is not mapped.",
            )
    fractions, source = fractions[:, : len(names)], plots.layer.name
    if labelled and not fractions[:, : len(labelled)].any():
        raise InputError(
            f"The classes of {source} ({listed(plots.names)}) are none of the labels' "
            f"({listed(labelled)}). Name the plots' fields for those, or use the plots alone."
        )
    if labelled and len(names) > len(labelled):
        warn(
            "class-only-in-plots",
            f"These classes are not among the labels' ({listed(labelled)}), and were learned from "
            f"the plots alone: {listed(names[len(labelled) :])}. If one is misspelt, rename it.",
        )
    if not MIN_ENDMEMBERS <= len(names) <= MAX_KNOWN_ENDMEMBERS or len(fractions) < LEAST_TO_LEARN:
        raise InputError(
            f"{source} has {len(fractions)} usable plot(s) of {len(names)} class(es). Cover needs "
            f"at least {LEAST_TO_LEARN} plots, and from {MIN_ENDMEMBERS} to {MAX_KNOWN_ENDMEMBERS} "
            "classes. Fill in more plots: about 50 serve well."
        )
    return names, fractions


def _diagnose_labels(
    sample: Sample,
    labels: Labels,
    read: tuple[list[str], Labelled, list[str]],
    fit: CoverFit,
    progress: Progress,
) -> Diagnostics:
    """Describe the labelled spectra, and find those that look mislabelled."""
    names, labelled, titles = read
    weighted = replace(labelled, spectra=sample.weighted(labelled.spectra))
    is_standard = isinstance(labels, StandardLabels)  # which the user cannot relabel
    odd = [] if is_standard else suspects(weighted, fit.estimator.basis, progress)
    described = [(titles[group], names[given], names[other]) for group, given, other in odd]
    # The groups are the library's spectra, followed by the features.
    ids = labels.layer.feature_ids if labels.layer else []
    first = len(titles) - len(ids)
    return Diagnostics(
        resolved=fit.resolved
        | {"suspect_samples": [ids[g - first] for g, *_ in odd if g >= first]},
        labels=label_diagnostics(sample, labelled, fit, described),
        credit=CREDIT if is_standard else "",
    )


def learn_cover(sample: Sample, labels: Labels, plots: Plots | None, runner: Runner) -> Model:
    """Read the spectra of the labels and the plots, and learn the classes' cover from them."""
    monitor = runner.monitor
    with monitor.stage("sampling", 0.16, 0.2) as progress:
        read = labels.read(sample, runner, subprogress(progress, 0, 0.5)) if labels.given else None
        names = read[0] if read else []
        survey = plots and plot_spectra(plots, sample, runner, subprogress(progress, 0.5, 1))
        if survey:
            names, fractions = _plot_classes(survey.plots, names, monitor.warn)

    with monitor.stage("learning", 0.2, 0.5) as progress:
        problem, sigma = sample.problem(len(read[0] if read else names), runner.options)
        fit, label_means, diagnostics = None, None, Diagnostics(resolved={"suspect_samples": []})
        if read:
            weighted = replace(read[1], spectra=read[1].spectra * sample.noise_weights[:, None])
            fit = learn(problem, weighted, subprogress(progress, 0, 0.85))
            diagnostics = _diagnose_labels(
                sample, labels, read, fit, subprogress(progress, 0.85, 0.9)
            )
            estimator, margins, means = fit.estimator, fit.margins, read[1].means
            label_means = weighted.means
        if survey:
            known = PlotSpectra(survey.values.T, fractions, survey.weights)
            weighted_means = class_means(known, label_means)
            estimator, predicted = learn_from_plots(
                problem, known, weighted_means, fit, subprogress(progress, 0.9, 1)
            )
            margins = plot_margins(known, predicted, fit.margins if fit else None)
            means = weighted_means / sample.noise_weights[:, None]
            comparison = survey.comparison(names, fractions, predicted, sample_places(sample))
            diagnostics = replace(diagnostics, plots=comparison)

    model = cover_model(sample, names, means, estimator, sigma, margins, diagnostics)
    model = replace(model, plot_places=survey.places if survey else None)
    return model.with_colours(labels.colours)
