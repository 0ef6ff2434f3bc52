"""The checks on a new model. Each yields a warning for every weakness that it finds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..notices import Notice, Severity
from ..spectra.similarity import fractions, spectral_angles
from ..unmixing import nnls
from ..unmixing.problem import Factorisation
from .model import Model

#: In radians. One material's own pixels differ by about this much.
ALIKE = 0.03
#: Closer than this to a mixture of the others, an endmember is mostly noise.
DEPENDENT = 0.004
#: An endmember is nearly unused if it has less than this share of the scene and fills no pixel.
UNUSED_SHARE = 0.002
#: As a share of the brightest endmember. Clear water is at about 0.03.
NEARLY_ZERO = 0.005
#: As a share of the signal. Real scenes with the right count are at 0.02 to 0.06.
LARGE_RESIDUAL = 0.1
BANDS_PER_ENDMEMBER = 3
#: More pairs than this would bury the other warnings.
MOST_PAIRS = 5
#: With more spectra than this, a library has several for each material.
LARGE_LIBRARY = 15
#: Warn once this share of the pixels resembles no mixture of the classes.
NOTABLE_UNEXPLAINED = 0.005

_USE_COVER = "If several spectra are of one material, map classes with cover instead."


def _check_spectra(names: Sequence[str], spectra: Array, advice: str) -> Iterator[Notice]:
    lengths = np.linalg.norm(spectra, axis=0)
    angles = spectral_angles(spectra, spectra)
    pairs = np.argwhere(np.triu(angles < ALIKE, 1))
    for first, second in pairs[:MOST_PAIRS]:
        yield Notice(
            "endmembers-alike",
            f"{names[first]} and {names[second]} are nearly alike ({angles[first, second]:.3f} "
            f"rad apart), so their shares trade off against each other. {advice}",
            Severity.MAJOR,
        )
    for index in np.flatnonzero((lengths < NEARLY_ZERO * lengths.max()) & (lengths > 0)).tolist():
        yield Notice(
            "endmember-near-zero",
            f"{names[index]} is nearly zero: deep shade, or fill that is not declared as no-data.",
            Severity.MAJOR,
        )
    for index in range(len(names) if not len(pairs) and len(names) > 2 else 0):
        others, spectrum = np.delete(spectra, index, axis=1), spectra[:, [index]]
        distance = np.linalg.norm(spectrum - others @ nnls.fit(others, spectrum))
        if distance < DEPENDENT * lengths[index]:
            yield Notice(
                "endmember-dependent",
                f"{names[index]} is nearly a mixture of the others. {advice}",
                Severity.MAJOR,
            )


def _check_stability(names: Sequence[str], fit: Factorisation) -> Iterator[Notice]:
    if fit.votes is None or fit.unstable is None or not fit.unstable.any():
        return
    sentences = [
        f"{names[k]} is unstable: only {fit.votes[:, k].sum()} of {len(fit.votes)} restarts "
        "found it."
        for k in np.flatnonzero(fit.unstable).tolist()
    ]
    advice = "No smaller number of endmembers is stable either. Try cover."
    if fit.stable_count:
        advice = f"With {fit.stable_count} endmembers the result is stable."
    yield Notice(
        "endmembers-unstable",
        " ".join([*sentences, "Such an endmember may stand for several materials.", advice]),
        Severity.CRITICAL,
    )


def _check_blind_fit(names: Sequence[str], fit: Factorisation, shares: Array) -> Iterator[Notice]:
    yield from _check_stability(names, fit)
    unused = (shares.mean(axis=1) < UNUSED_SHARE) & (shares.max(axis=1) < 0.5)
    for index in np.flatnonzero(unused).tolist():
        yield Notice(
            "endmember-unused",
            f"{names[index]} is nearly unused ({shares[index].mean():.2%} of the scene). "
            "Try fewer endmembers.",
            Severity.MAJOR,
        )
    # Whoever asks for no iterations does not expect convergence.
    if not fit.converged and fit.resolved["iterations"]:
        yield Notice(
            "not-converged",
            f"The fit did not converge in {fit.resolved['iterations']} iterations. "
            "Raise the iteration limit (--max-iterations), or compare with another seed.",
            Severity.MAJOR,
            parameter="max_iterations",
        )


def check_endmembers(
    names: Sequence[str],
    endmembers: Array,
    pixels: Array,
    amounts: Array,
    fit: Factorisation | None,
) -> Iterator[Notice]:
    """Check weighted endmembers on weighted pixels. With no `fit`, they are from a library."""
    bands, count = endmembers.shape
    if fit:
        yield from _check_spectra(names, endmembers, "Try fewer endmembers.")
        yield from _check_blind_fit(names, fit, fractions(amounts))
    elif count <= LARGE_LIBRARY:
        yield from _check_spectra(names, endmembers, _USE_COVER)
    else:
        yield Notice(
            "large-library",
            f"The library has {count} spectra, whose shares trade off against each other. "
            f"{_USE_COVER}",
            Severity.MAJOR,
        )
    error = np.linalg.norm(pixels - endmembers @ amounts)
    relative = error / max(float(np.linalg.norm(pixels)), 1e-30)
    if relative > LARGE_RESIDUAL:
        yield Notice(
            "large-residual",
            f"The residual is large: {relative:.0%} of the signal. Materials may be missing, "
            "or the scene is noisy or cloudy. The residual map shows where.",
            Severity.MAJOR,
        )
    if bands < BANDS_PER_ENDMEMBER * count:
        yield Notice(
            "few-bands",
            f"{bands} bands are few for {count} endmembers, so other spectra could fit as "
            "well. Check them against what you know of the scene.",
            Severity.MAJOR,
        )


def check_classes(model: Model) -> Iterator[Notice]:
    """Check a model of classes, and the labels that it was learned from."""
    share, labels = model.baseline.unexplained_share, model.diagnostics.labels
    if share > NOTABLE_UNEXPLAINED:
        yield Notice(
            "unexplained-pixels",
            f"{share:.1%} of the pixels resemble no mixture of the classes, so their fractions "
            f"mean little. The residual map is above "
            f"{model.baseline.residual_limit * model.to_rms:.3g} there. Mask them if they are "
            f"cloud, or add a class or more spectra for them.",
            Severity.MAJOR,
        )
    if labels and labels.suspects:
        listed = "; ".join(
            f"{title} is {given}, but looks like {other}"
            for title, given, other in labels.suspects[:MOST_PAIRS]
        )
        yield Notice(
            "suspect-labels",
            f"{len(labels.suspects)} of the spectra or samples may be mislabelled: {listed}.",
            Severity.MAJOR,
        )
    if model.diagnostics.resolved.get("endmember_weight", 0) > 0.5:
        yield Notice(
            "mixed-samples",
            "The samples look mixed, so endmembers found in the scene were used too. The map "
            "then tells similar classes apart poorly. Mark more and purer pixels.",
            Severity.MAJOR,
        )
