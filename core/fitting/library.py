"""A library beside a scene: matching their units, naming endmembers, and mapping its spectra."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io.bands import Bands
from ..io.libraries.library import Library, unique_names
from ..io.libraries.matching import NO_MATCH, on_bands, rank
from ..io.multispectral import stored_scaling
from ..legend import colours_in
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..model.materials import NOISY_WEIGHT
from ..model.model import Diagnostics, Model
from ..monitor import Monitor, subprogress
from ..notices import InputError, Severity, Warn
from ..options import MIN_ENDMEMBERS
from ..runtime import Runner
from ..sample import Sample
from ..spectra.similarity import (
    BRIGHTNESS_RANGE,
    VAPOUR_DIP,
    brightest,
    darkest,
    hides_offset,
    vapour_dip,
)
from ..units import OFFSET_REMEDY, least_stored
from ..unmixing.abundance import Inversion, loss_weights, restrained, thinned
from ..unmixing.intervals import linear_margins
from .build import linear_model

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


def distinct_spectra(library: Library, bands: Bands, monitor: Monitor) -> tuple[list[str], Array]:
    """Return a library's names, and its spectra on these bands, to use as endmembers.

    Empty spectra are left out, and so are exact repeats, which would split one material's share.
    """
    if library.mean_spectra:
        monitor.warn(
            "mean-spectra",
            "These spectra are from a cover or merged result, where each is the mean of "
            "several. As endmembers they can give maps that differ greatly from that "
            "result's. To map as it did, use apply with the result as the model.",
        )
    names, spectra = [spectrum.name for spectrum in library.spectra], on_bands(library, bands)
    kept: dict[bytes, int] = {}
    for index, name in enumerate(names):
        key = spectra[:, index].tobytes()
        if np.isnan(spectra[:, index]).all():
            monitor.warn(
                "empty-spectrum",
                f"{name} has no value at any of the scene's bands, and was left out.",
            )
        elif key in kept:
            monitor.warn(
                "repeated-spectrum", f"{name} repeats {names[kept[key]]} exactly, and was left out."
            )
        else:
            kept[key] = index
    if not MIN_ENDMEMBERS <= len(kept) <= MAX_KNOWN_ENDMEMBERS:
        raise InputError(
            f"{library.path.name} has {len(kept)} distinct spectra, and mapping takes from "
            f"{MIN_ENDMEMBERS} to {MAX_KNOWN_ENDMEMBERS}. Pass one spectrum for each material, "
            f"or map classes with cover."
        )
    return [names[index] for index in kept.values()], spectra[:, list(kept.values())]


def _check_brightness(free: Inversion, pixels: Array, monitor: Monitor) -> None:
    ratio = float(np.median(free.amounts(thinned(pixels, 500)).sum(axis=0))) or 1.0
    if max(ratio, 1 / ratio) > BRIGHTNESS_RANGE:
        monitor.warn(
            "brightness-mismatch",
            f"The scene is {ratio:.2g} times as bright as the library, which fixed brightness "
            "cannot allow for. Bring them to one scale, or use variable brightness.",
        )


def fit_library(
    sample: Sample, library: Library, names: list[str], spectra: Array, runner: Runner
) -> Model:
    """Return the model whose endmembers are the `distinct_spectra` of a library."""
    options, monitor = runner.options, runner.monitor
    if len(names) > len(sample.pixels):
        raise InputError(
            f"The library has {len(names)} spectra, but shares only {len(sample.pixels)} usable "
            f"bands with the scene. Keep at most {len(sample.pixels)} spectra, or map classes "
            f"with cover."
        )
    with monitor.stage("fitting", 0.3, 0.5) as progress:
        endmembers = library_in_sample_units(spectra, library.path.name, sample, monitor.warn)
        pixels = sample.pixels[:, sample.inliers]
        weights = loss_weights(
            pixels,
            endmembers,
            sample.noise_weights,
            options.loss_power,
            subprogress(progress, 0, 0.6),
        )
        free = Inversion(endmembers, weights)
        if options.brightness == "fixed":
            _check_brightness(free, pixels, monitor)
            inversion = replace(free, brightness_weight=np.inf)
        else:
            inversion = restrained(pixels, free, subprogress(progress, 0.7, 1))
        _, sigma = sample.initial_guidance(options.sigma)
        margins = (
            linear_margins(inversion, pixels, [], options.seed, progress)
            if options.intervals
            else None
        )
    model = linear_model(sample, names, inversion, sigma, margins, Diagnostics())
    colours = colours_in(*zip(*((one.name, one.attributes) for one in library.spectra)))
    return model.with_colours(colours)


def brightness_for(names: list[str], spectra: Array, brightness: str, warn: Warn) -> str:
    """Return the brightness to map with. A spectrum of zeros is shade, which needs it fixed."""
    shade = [name for name, values in zip(names, spectra.T) if not np.nan_to_num(values).any()]
    if not shade or brightness == "fixed":
        return brightness
    text = f"{shade[0]} is all zeros, so it is shade, and brightness was fixed for it."
    warn("shade-endmember", text, parameter="brightness")
    return "fixed"


def names_from_library(
    library: Library, names: list[str], endmembers: Array, sample: Sample, runner: Runner
) -> list[str]:
    """Give each of the (bands, K) endmembers the name of its match, if the match is good."""
    spectra, found = on_bands(library, sample.scenes[0].info.bands), []
    for name, endmember in zip(names, endmembers.T):
        matches = rank(name, endmember, sample.wavelengths, library, spectra, runner.options)
        is_good = matches and matches[0].good
        found.append(matches[0].name if is_good else name)
        if not is_good:
            nearest = [f" The nearest is {m.name}, at {m.angle:.2f} rad." for m in matches[:1]]
            text = f"{name} has {NO_MATCH} in {library.path.name}.{''.join(nearest)}"
            runner.monitor.warn("no-library-match", text, parameter="library")
    return unique_names(found)
