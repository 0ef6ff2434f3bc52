"""Match a result to a reference: their endmembers one to one, and their grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.grid import Grid
from ..notices import InputError
from ..spectra.similarity import match, to_peak_fractions
from .reference import Reference

#: A result must not look good by leaving out the bands that it gets wrong.
LEAST_COVERAGE = 0.95


@dataclass(frozen=True)
class Pairing:
    """For each of the reference's endmembers, its partner in the result and their angle."""

    order: Array
    angles: Array
    #: The result's peaks, if its fractions must be converted to the reference's convention.
    peaks: Array | None

    def comparable(self, fractions: Array) -> Array:
        """Return a result's fractions in the reference's order and convention."""
        if self.peaks is not None:
            fractions = to_peak_fractions(fractions, self.peaks)
        return fractions[self.order]


def pair_up(spectra: Array, reference: Reference, is_peak: bool = False) -> Pairing:
    """Match (bands, K) spectra to the reference's one to one, by band number."""
    if spectra.shape[1] != len(reference.names):
        raise InputError(
            f"The result has {spectra.shape[1]} endmembers, but the reference has "
            f"{len(reference.names)}. Unmix again with {len(reference.names)}."
        )
    wanted = np.flatnonzero(np.isfinite(reference.spectra).all(axis=1))
    shared = np.intersect1d(wanted, np.flatnonzero(np.isfinite(spectra).all(axis=1)))
    if len(shared) < max(LEAST_COVERAGE * len(wanted), 1):
        raise InputError(
            f"The result has values for only {len(shared)} of the reference's {len(wanted)} bands. "
            "Check that both are of the same scene, and leave out fewer bands."
        )
    if is_peak and not reference.peak:
        raise InputError(
            "The result's fractions are by peak and the reference's by area. Swap them."
        )
    peaks = spectra[shared].max(axis=0) if reference.peak and not is_peak else None
    return Pairing(*match(reference.spectra[shared], spectra[shared]), peaks)


def check_same_grid(grid: Grid, reference: Reference) -> None:
    """Refuse a reference on another grid. One with no georeferencing is judged by its size."""
    theirs = reference.grid or grid
    if (grid.height, grid.width) != (theirs.height, theirs.width):
        difference = f"{grid.width} × {grid.height} pixels against {theirs.width} × {theirs.height}"
    elif grid.crs and theirs.crs and grid.crs != theirs.crs:
        difference = "their CRS is not the same"
    elif grid.transform and theirs.transform and not grid.same_place(theirs):
        difference = "their origin or pixel size is not the same"
    else:
        return
    raise InputError(
        f"The grids of the result and of {reference.raster} differ: {difference}. "
        "Warp the reference to the scene's grid."
    )
