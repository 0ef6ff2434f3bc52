"""Assemble a `Model`, of endmembers or of classes, from what was fitted on a sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..cover.labelled import Labelled
from ..cover.learn import CoverFit
from ..model.checks import check_classes, check_endmembers
from ..model.materials import Materials
from ..model.model import Baseline, Diagnostics, LabelDiagnostics, Model
from ..sample import Sample
from ..unmixing.abundance import (
    Estimator,
    Inversion,
    LinearEstimator,
    errors_of,
    residuals_of,
    thinned,
)
from ..unmixing.intervals import Margins
from ..unmixing.methods import GINI


def _materials(
    sample: Sample, names: list[str], spectra: Array, band_weights: Array, errors: Array
) -> Materials:
    """Describe (used bands, K) `spectra` that leave these (used bands, N) `errors`."""
    rms = np.sqrt(np.square(errors, dtype=float).mean(axis=1))
    return Materials(
        names=names,
        kinds=[],
        colours=[],
        wavelengths=sample.wavelengths,
        widths=sample.widths,
        endmembers=sample.on_all_bands(spectra * sample.level),
        reasons=sample.band_reasons,
        weights=np.nan_to_num(sample.on_all_bands(band_weights)),
        residuals=sample.on_all_bands(rms * sample.level),
        guidance_name=GINI,
    ).with_legend()


def _model(
    sample: Sample,
    materials: Materials,
    estimator: Estimator,
    sigma: float,
    margins: Margins | None,
    diagnostics: Diagnostics,
) -> Model:
    pixels, inliers = sample.weighted(thinned(sample.pixels)), thinned(sample.inliers[None])[0]
    baseline = Baseline.of(estimator, pixels, inliers)
    resolved = diagnostics.resolved | {
        "sigma": sigma * sample.level**2,
        "sample_pixels": len(sample.positions),
        "odd_pixels": int((~sample.inliers).sum()),
    }
    return Model(
        materials=materials,
        estimator=estimator,
        noise_weights=sample.noise_weights,
        level=sample.level,
        sigma=sigma,
        baseline=baseline,
        margins=margins,
        diagnostics=replace(
            diagnostics, resolved=resolved, unexplained_share=baseline.unexplained_share
        ),
    )


def linear_model(
    sample: Sample,
    names: list[str],
    inversion: Inversion,
    sigma: float,
    margins: Margins | None,
    diagnostics: Diagnostics,
) -> Model:
    """Build the model of endmembers that are in the units of the sample's pixels."""
    fit, endmembers = diagnostics.fit, inversion.endmembers
    chosen = thinned(np.flatnonzero(sample.inliers)[None])[0]
    pixels = sample.pixels[:, chosen]
    if fit and fit.abundance is not None:
        amounts = fit.abundance[:, chosen]
    else:
        amounts = inversion.amounts(pixels)
    errors = residuals_of(pixels, endmembers, amounts)
    materials = _materials(sample, names, endmembers, inversion.band_weights, errors)

    weighted = replace(
        inversion,
        endmembers=endmembers * sample.noise_weights[:, None],
        band_weights=inversion.band_weights / sample.noise_weights**2,
    )
    model = _model(sample, materials, LinearEstimator.of(weighted), sigma, margins, diagnostics)
    warnings = check_endmembers(names, weighted.endmembers, sample.weighted(pixels), amounts, fit)
    return replace(model, warnings=tuple(warnings))


def label_diagnostics(
    sample: Sample, labelled: Labelled, fit: CoverFit, suspects: list[tuple[str, str, str]]
) -> LabelDiagnostics:
    """Describe labelled spectra that are in the units of the sample's pixels."""
    shown = labelled.take(fit.kept)
    return LabelDiagnostics(
        spectra=sample.on_all_bands(shown.spectra * sample.level),
        labels=shown.labels,
        sizes=np.bincount(labelled.labels).tolist(),
        confusion=fit.confusion,
        suspects=suspects,
    )


def cover_model(
    sample: Sample,
    names: list[str],
    means: Array,
    estimator: Estimator,
    sigma: float,
    margins: Margins,
    diagnostics: Diagnostics,
) -> Model:
    """Build the model of classes whose mean spectra are in the units of the sample's pixels."""
    weights = sample.noise_weights
    errors = np.add(*errors_of(estimator, sample.weighted(thinned(sample.pixels))))
    band_weights = weights**2 / weights.max() ** 2
    materials = _materials(sample, names, means, band_weights, errors / weights[:, None])
    model = _model(sample, materials, estimator, sigma, margins, diagnostics)
    return replace(model, warnings=tuple(check_classes(model)))
