"""The materials of a model or a result: their names, colours and spectra, and the band table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..legend import COMPOSITES, colours_once_named, is_named, legend_label, material_colours
from ..spectra.appearance import composite_bands, kinds_of
from ..spectra.resample import SAME_NM

#: A used band with a smaller noise weight than this is reported as noisy.
NOISY_WEIGHT = 0.25
NOISY = "noisy"


@dataclass(frozen=True)
class Materials:
    """What `endmembers.csv` and `bands.csv` hold. Arrays cover all bands, in physical units."""

    names: list[str]
    kinds: list[str]
    colours: list[str]
    wavelengths: Array
    widths: Array
    endmembers: Array  #: (bands, K), NaN for the bands left out
    reasons: Array  #: why each band is left out or counts for little, or ""
    weights: Array  #: how much each band counts in the maps, from 0 to 1
    residuals: Array  #: each band's RMS residual
    #: What band 1 of the guidance raster holds.
    guidance_name: str

    def with_legend(self) -> Materials:
        """Fill in the kinds, and the colours of the materials that have none."""
        kinds = kinds_of(self.wavelengths, self.clean_endmembers)
        return replace(self, kinds=kinds, colours=material_colours(self.names, kinds, self.colours))

    def merged(self, names: list[str], members: Array, areas: Array) -> Materials:
        """Combine the materials that each row of the (merged, K) mask `members` marks.

        A merged material's spectrum is its members' mean by area, and its colour the largest's,
        unless it has a new name.
        """
        weights = members * np.maximum(areas, 1e-9)
        spectra = self.endmembers @ (weights / weights.sum(axis=1, keepdims=True)).T
        largest = weights.argmax(axis=1)
        colours = colours_once_named(
            names, [self.names[k] for k in largest], [self.colours[k] for k in largest]
        )
        return replace(self, names=names, endmembers=spectra, colours=colours).with_legend()

    def has_bands(self, wavelengths: Array) -> bool:
        """Say whether a scene has these bands in this order. Unknown wavelengths match any."""
        same_count = len(wavelengths) == len(self.wavelengths)
        return same_count and not (np.abs(self.wavelengths - wavelengths) > SAME_NM).any()

    @property
    def shown_kinds(self) -> list[str]:
        """Each endmember's guessed kind, and "" for a material that the user has named."""
        return ["" if is_named(name) else kind for name, kind in zip(self.names, self.kinds)]

    @property
    def legend(self) -> list[tuple[str, str]]:
        """Each material's label and colour."""
        return list(zip(map(legend_label, self.names, self.kinds), self.colours))

    @property
    def used(self) -> Array:
        """True for each used band."""
        return np.isfinite(self.endmembers.sum(axis=1))

    @property
    def clean_endmembers(self) -> Array:
        """The endmembers, with NaN in the noisy bands too."""
        return np.where((self.reasons == "")[:, None], self.endmembers, np.nan)

    @property
    def picture_bands(self) -> tuple[list[int], str]:
        """Three of the used bands that show the scene, and whether in true or false colour."""
        good = (self.reasons == "")[self.used]
        for composite in COMPOSITES:
            if bands := composite_bands(self.wavelengths[self.used], good, composite):
                return bands, composite
        choices = np.flatnonzero(good | ~good.any())
        return choices[
            [len(choices) * tenths // 10 for tenths in (7, 4, 1)]
        ].tolist(), "false colour"
