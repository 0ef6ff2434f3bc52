"""Warnings, where a result deserves doubt."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..model import nnls
from ..model.mapping.abundance import fractions
from ..model.metrics import spectral_angles
from ..passes.solution import Solution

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


def _about_spectra(solution: Solution) -> Iterator[str]:
    names = solution.names
    spectra = solution.inversion.endmembers * solution.survey.trust[:, None]
    lengths = np.linalg.norm(spectra, axis=0)
    angles = spectral_angles(spectra, spectra)
    pairs = np.argwhere(np.triu(angles < ALIKE, 1))
    for first, second in pairs[:MOST_PAIRS]:
        yield (
            f"{names[first]} and {names[second]} are nearly alike ({angles[first, second]:.3f} "
            "rad apart), so their shares trade off against each other. Try fewer endmembers."
        )
    for index in np.flatnonzero(lengths < NEARLY_ZERO * lengths.max()).tolist():
        yield f"{names[index]} is nearly zero: deep shade, or fill that is not declared as no-data."
    for index in range(len(names) if not len(pairs) and len(names) > 2 else 0):
        others, own = np.delete(spectra, index, axis=1), spectra[:, [index]]
        if np.linalg.norm(own - others @ nnls.fit(others, own)) < DEPENDENT * lengths[index]:
            yield f"{names[index]} is nearly a mixture of the others. Try fewer endmembers."


def doubts(solution: Solution, blind: bool) -> Iterator[str]:
    """Yield each reason for doubt. In a library that the user chose, unused spectra are normal."""
    yield from _about_spectra(solution)
    bands, count = solution.inversion.endmembers.shape
    pixels, amounts = solution.checked
    shares = fractions(amounts)
    unused = (shares.mean(axis=1) < UNUSED_SHARE) & (shares.max(axis=1) < 0.5) & blind
    for index in np.flatnonzero(unused):
        yield (
            f"{solution.names[index]} is nearly unused ({shares[index].mean():.2%} of the scene). "
            "Try fewer endmembers."
        )
    if not solution.fit.converged:
        yield (
            f"The fit did not converge in {solution.fit.resolved['iterations']} iterations. "
            "Raise the iteration limit (--max-iterations), or compare with another seed."
        )
    trust = solution.survey.trust[:, None]
    error = np.linalg.norm(trust * (pixels - solution.inversion.endmembers @ amounts))
    relative = error / max(float(np.linalg.norm(trust * pixels)), 1e-30)
    if relative > LARGE_RESIDUAL:
        yield (
            f"The residual is large: {relative:.0%} of the signal. Materials may be missing, or "
            "the scene is noisy or cloudy. The residual map shows where."
        )
    if bands < BANDS_PER_ENDMEMBER * count:
        yield (
            f"{bands} bands are few for {count} endmembers, so other spectra could fit as well. "
            "Check them against what you know of the scene."
        )
