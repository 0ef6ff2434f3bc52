"""The model: all that is needed to map a pixel, whichever job made it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..notices import Notice
from ..outputs import BOUNDS
from ..spectra import appearance
from ..spectra.dimensionality import Count
from ..survey.estimation import Comparison
from ..unmixing.abundance import Estimator, LinearEstimator, errors_of, restrained, thinned
from ..unmixing.intervals import Margins, merge_shares
from ..unmixing.problem import Factorisation
from .materials import Materials

#: A pixel resembles no mixture if its residual is above this share of the scene's mean signal,
#: and above this many times the noise. On real scenes under a thousandth of the pixels is.
UNEXPLAINED_SIGNAL, UNEXPLAINED_NOISE = 0.15, 3.0
#: Enough pixels to show how a scene's bands vary together, in a file that stays small.
BASELINE_PIXELS = 400


@dataclass(frozen=True)
class LabelDiagnostics:
    """How well the classes of `cover` can be told apart, judged on its labelled spectra."""

    #: (all bands, N): those that were used, in physical units, and the class of each.
    spectra: Array
    labels: Array
    #: How many spectra each class was given.
    sizes: list[int]
    #: (classes, classes): the share of each row's class that is mapped as each column's.
    confusion: Array
    #: For each spectrum or sample that looks mislabelled: its title, its class, and the
    #: class that it resembles.
    suspects: list[tuple[str, str, str]]


@dataclass(frozen=True)
class Diagnostics:
    """What the fit measured, for the report. A part is None if the job has no such step."""

    #: Values that were set from the data, by their keys in `run.json`.
    resolved: dict[str, Any] = field(default_factory=dict)
    #: The share of the mapped scenes' pixels that resemble no mixture of the materials.
    unexplained_share: float | None = None
    fit: Factorisation | None = None
    count: Count | None = None
    labels: LabelDiagnostics | None = None
    #: The plots that the model learned from, each mapped as if it had been left out.
    plots: Comparison | None = None
    #: Where the labelled spectra are from, if the user did not give them.
    credit: str = ""


@dataclass(frozen=True)
class Baseline:
    """Statistics of the scene that a model was fitted to, for checking other scenes against.

    All is in the units of weighted pixels, and a residual is the length of a pixel's error.
    """

    #: (used bands, N): a few of its pixels.
    pixels: Array
    mean_residual: float
    #: The residual above which a pixel resembles no mixture, and the share of such pixels.
    residual_limit: float
    unexplained_share: float

    @classmethod
    def of(cls, estimator: Estimator, pixels: Array, inliers: Array) -> Baseline:
        """Measure the baseline on (bands, N) weighted pixels."""
        outside, within = (np.linalg.norm(part, axis=0) for part in errors_of(estimator, pixels))
        signal, residuals = np.linalg.norm(pixels, axis=0), np.hypot(outside, within)
        limit = max(UNEXPLAINED_SIGNAL * signal.mean(), UNEXPLAINED_NOISE * np.median(outside))
        usual = inliers | ~inliers.any()
        return cls(
            pixels=thinned(pixels[:, usual], BASELINE_PIXELS),
            mean_residual=float(residuals[usual].mean()),
            residual_limit=float(limit),
            unexplained_share=float((residuals > limit).mean()),
        )


@dataclass(frozen=True)
class Model:
    """Takes pixels to fractions, residuals and intervals.

    It works on *weighted pixels*: the used bands in physical units, times `gain`. Its form is that
    of its estimator: `LinearEstimator` for endmembers, or `CoverEstimator` for classes.
    `storage` saves and loads it.
    """

    #: What is mapped, after any merging.
    materials: Materials
    estimator: Estimator
    #: (used bands,): 1 for a good band, and less for a noisy one.
    noise_weights: Array
    #: The physical value of a bright pixel. Dividing by it keeps float32 sums well scaled.
    level: float
    #: The σ of the initial guidance, for weighted pixels.
    sigma: float
    baseline: Baseline
    #: None if the model has no intervals.
    margins: Margins | None = None
    #: For each merge in turn, a (merged, before) mask of the materials that were added up.
    merges: tuple[Array, ...] = ()
    #: The weaknesses of the fit. They hold for every scene that the model maps.
    warnings: tuple[Notice, ...] = ()
    #: What a user must know only when applying the model, and not of the run that made it.
    notes: tuple[str, ...] = ()
    #: False if it was rebuilt from tables, which lack the inversion's limits on brightness.
    calibrated: bool = True
    #: (plots, 2): where the plots lie that it learned from. They must not be used to check it.
    plot_places: Array | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @property
    def rasters(self) -> tuple[str, ...]:
        """The keys of the rasters that it gives, as `outputs.RASTERS` declares them."""
        bounds = BOUNDS if self.margins else ()
        return ("abundance", *bounds, "guidance", "residual", "dominant", "picture")

    @property
    def gain(self) -> Array:
        """The factor for each used band that converts physical values to weighted pixels."""
        return self.noise_weights / self.level

    @property
    def to_rms(self) -> float:
        """The factor from the length of a weighted pixel's error to its physical RMS."""
        return self.level / float(np.linalg.norm(self.noise_weights))

    @property
    def has_mean_spectra(self) -> bool:
        """Whether the spectra are class means, so that unmixing with them gives other maps."""
        summed = any(members.sum(axis=1).max() > 1 for members in self.merges)
        return summed or not isinstance(self.estimator, LinearEstimator)

    def calibrated_on(self, pixels: Array) -> Model:
        """Return the model with any missing limits on brightness set from weighted pixels."""
        if self.calibrated or not isinstance(self.estimator, LinearEstimator):
            return self
        estimator = LinearEstimator.of(restrained(pixels, self.estimator.inversion))
        return replace(self, estimator=estimator, calibrated=True)

    def errors(self, pixels: Array) -> Array:
        """Return the error in each band of (bands, N) weighted pixels."""
        return np.add(*errors_of(self.estimator, pixels))

    def residuals(self, pixels: Array) -> Array:
        """Return the length of the error of each of (bands, N) weighted pixels."""
        return np.linalg.norm(self.errors(pixels), axis=0)

    def fractions(self, pixels: Array) -> Array:
        """Return the (K, N) fractions of (bands, N) weighted pixels. This is the plain form."""
        estimator = self.estimator
        found = estimator.estimate(estimator.projection.T @ pixels, estimator.basis.T @ pixels)[0]
        return replace(self, margins=None).shares(found, None)[0]

    def shares(self, fractions: Any, residual: Any) -> list[Any]:
        """Return the abundance, then its two bounds if there are any.

        `fractions` are the estimator's (K, ...), and `residual` their RMS in physical units. Both
        may be Dask arrays.
        """
        shares = [fractions]
        if self.margins:
            excess = (residual / (self.baseline.residual_limit * self.to_rms) - 1).clip(0, 1)
            shares += self.margins.bounds(fractions, excess)
        for members in self.merges:
            shares = merge_shares(members, shares)
        return shares

    def with_colours(self, colours: Mapping[str, str]) -> Model:
        """Return the model with these colours, which are by name in lower case."""
        given = [colours.get(name.casefold(), "") for name in self.materials.names]
        return replace(self, materials=replace(self.materials, colours=given).with_legend())

    def merged(self, materials: Materials, members: Array) -> Model:
        """Return the model that maps `materials`, each the sum of a row of `members`.

        The warnings stay, though they use the earlier names.
        """
        earlier = "" if self.merges else "Before the materials were renamed: "
        return replace(
            self,
            materials=materials,
            merges=(*self.merges, members),
            warnings=tuple(notice.after(earlier) for notice in self.warnings),
            diagnostics=Diagnostics(),
        )

    def picture(self, pixels: Array) -> Array:
        """Return the levels of weighted pixels in the materials' `picture_bands`, as (3, ...).

        One stretch serves all scenes, so that tiles and dates match.
        """
        bands = self.materials.picture_bands[0]
        gain = self.gain[bands]
        ends = gain * appearance.colour_stretch(self.baseline.pixels[bands] / gain[:, None])
        black, white = ends.astype(np.float32).reshape(2, 3, *[1] * (pixels.ndim - 1))
        return appearance.levels(pixels, black, white)
