"""Endmembers, and all else that is settled on the sample before the scenes are mapped."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.mapping.abundance import Inversion, thinned, unexplained
from ..model.measuring.count import Count
from ..model.problem import Array, Fit
from ..scenes.scene import Scene
from .mapping import Mapper
from .survey import Survey

#: A used band that is trusted less than this is reported as noisy.
NOISY_TRUST = 0.25


@dataclass
class Solution:
    """The endmembers in `inversion` are in the units of the survey's pixels."""

    survey: Survey
    names: list[str]
    inversion: Inversion
    sigma: float
    fit: Fit
    guidance_name: str
    #: The evidence for the number of endmembers, if it was estimated.
    count: Count | None = None

    @property
    def endmembers(self) -> Array:
        """(all bands, K) in physical units, NaN for the bands left out."""
        return self.survey.on_all_bands(self.inversion.endmembers * self.survey.level)

    @cached_property
    def checked(self) -> tuple[Array, Array]:
        """Some ordinary pixels of the sample, and their amounts."""
        chosen = thinned(np.flatnonzero(self.survey.ordinary)[None])[0]
        pixels = self.survey.pixels[:, chosen]
        if self.fit.abundance is not None:
            return pixels, self.fit.abundance[:, chosen]
        return pixels, self.inversion.amounts(pixels)

    @property
    def band_weights(self) -> Array:
        """For all bands: how much each counts in the maps, from 0 to 1."""
        return np.nan_to_num(self.survey.on_all_bands(self.inversion.band_weights))

    @property
    def band_residuals(self) -> Array:
        """For all bands: the RMS residual in physical units, NaN for those left out."""
        pixels, amounts = self.checked
        residual = unexplained(pixels, self.inversion.endmembers, amounts)
        errors = np.sqrt(np.square(residual, dtype=float).mean(axis=1))
        return self.survey.on_all_bands(errors * self.survey.level)

    @property
    def band_reasons(self) -> Array:
        """For all bands: why each is left out or distrusted, or ""."""
        noisy = self.survey.on_all_bands(self.survey.trust) < NOISY_TRUST
        return np.where(noisy, "noisy", self.survey.reasons)

    def mapper(self, scene: Scene) -> Mapper:
        """Return what maps this scene's blocks."""
        trust, plain = self.survey.trust, self.inversion
        inversion = replace(
            plain,
            endmembers=plain.endmembers * trust[:, None],
            band_weights=plain.band_weights / trust**2,
        )
        to_rms = self.survey.level / float(np.linalg.norm(trust))
        return Mapper(self.survey.decoder(scene), inversion, self.sigma, to_rms)
