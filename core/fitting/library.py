"""Before any fit: bring a library into a scene's units, or refuse the pair with the cause."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io.bands import Bands
from ..io.multispectral import stored_scaling
from ..model.materials import NOISY_WEIGHT
from ..notices import InputError, Severity, Warn
from ..sample import Sample
from ..spectra.similarity import VAPOUR_DIP, brightest, darkest, hides_offset, vapour_dip
from ..units import OFFSET_REMEDY, least_stored

#: Libraries and scenes hold reflectance as a fraction, in percent, or times 1,000 or 10,000. No
#: difference in brightness comes near the least of those factors, but this is between the two.
UNIT_MISMATCH = 20.0
#: No real scene's darkest values are this share of its bright ones. Below, haze could be the cause.
SURE_OFFSET = 0.3
#: Reflectance at 940 nm is above this share of that at 870 nm, whatever its artefacts.
NO_DIP = 0.85


def _check_quantity(spectra: Array, source: str, sample: Sample, scene: str) -> None:
    wavelengths = sample.wavelengths[sample.used]
    dips = vapour_dip(wavelengths, sample.pixels), vapour_dip(wavelengths, spectra)
    for (dip, other_dip), (name, other) in ((dips, (scene, source)), (dips[::-1], (source, scene))):
        if dip < VAPOUR_DIP and other_dip > NO_DIP:
            raise InputError(
                f"{name} still shows the absorption of water vapour at 940 nm, so it is radiance "
                f"or uncorrected, and {other} is reflectance. Use reflectance for both, or take "
                "the spectra from the scene itself, with samples or unmix."
            )


def _may_keep_offset(floor: float, bands: Bands) -> bool:
    """Say whether a stack's darkest value suggests that its sensor's offset is still in it."""
    scale, offset = stored_scaling(bands.sensor) or (1, 0)
    if not offset or bands.offset.any():
        return False
    return bool(floor > least_stored(scale, offset) * bands.scale.max())


def _check_offset(spectra: Array, source: str, sample: Sample, scene: str, warn: Warn) -> None:
    good = sample.noise_weights >= NOISY_WEIGHT
    pixels = sample.pixels[good][:, sample.inliers]
    if hides_offset(pixels, spectra[good]):
        message = (
            f"No value of {scene} is much below {darkest(pixels) * sample.level:.4g}, and it fits "
            f"{source} far better without that. It seems to have an offset, {OFFSET_REMEDY}"
        )
        if darkest(pixels) > SURE_OFFSET * brightest(pixels):
            raise InputError(message)
        warn("suspected-offset", message)
    elif _may_keep_offset(darkest(pixels) * sample.level, sample.scenes[0].info.bands):
        warn(
            "suspected-offset",
            f"No value of {scene} is much below {darkest(pixels) * sample.level:.4g}. Unless all "
            f"its ground is that bright, it still has its sensor's offset, {OFFSET_REMEDY}",
        )


def library_in_sample_units(spectra: Array, source: str, sample: Sample, warn: Warn) -> Array:
    """Return a library's (all bands, N) spectra on the used bands, scaled like the pixels."""
    spectra, scene = spectra[sample.used] / sample.level, Path(sample.scenes[0].info.name).name
    _check_quantity(spectra, source, sample, scene)
    _check_offset(spectra, source, sample, scene, warn)
    seen, known = (
        np.quantile(np.abs(sample.noise_weights @ v), 0.75) for v in (sample.pixels, spectra)
    )
    ratio = float(seen / known) if known and seen else 1.0
    if 1 / UNIT_MISMATCH < ratio < UNIT_MISMATCH:
        return spectra
    factor = 10.0 ** round(np.log10(ratio))
    warn(
        "library-rescaled",
        f"The library was multiplied by {factor:g} to match the scene's units.",
        Severity.INFO,
    )
    return spectra * factor
