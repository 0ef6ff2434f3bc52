"""What a run found, apart from its maps: the materials, and the verdict on each band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.kinds import kinds_of
from ..model.problem import Array
from ..palette import material_colours
from ..passes.solution import Solution


@dataclass(frozen=True)
class Findings:
    """It needs no scene, so it can be read back from a stored result. Arrays cover all bands."""

    names: list[str]
    kinds: list[str]
    colours: list[str]
    wavelengths: Array
    widths: Array
    endmembers: Array  #: (bands, K) in physical units, NaN for the bands left out
    reasons: Array  #: why each band is left out or distrusted, or ""
    weights: Array
    residuals: Array
    guidance_name: str

    @classmethod
    def of(cls, solution: Solution) -> Findings:
        """Return those of a solution."""
        survey, reasons, endmembers = solution.survey, solution.band_reasons, solution.endmembers
        kinds = kinds_of(survey.wavelengths, np.where((reasons == "")[:, None], endmembers, np.nan))
        legend = solution.names, kinds, material_colours(solution.names, kinds)
        bands = reasons, solution.band_weights, solution.band_residuals
        spectra = survey.wavelengths, survey.widths, endmembers
        return cls(*legend, *spectra, *bands, solution.guidance_name)

    @property
    def used(self) -> Array:
        """True for each used band."""
        return np.isfinite(self.endmembers.sum(axis=1))

    @property
    def trusted_endmembers(self) -> Array:
        """The endmembers, with NaN in the noisy bands too."""
        return np.where((self.reasons == "")[:, None], self.endmembers, np.nan)
