"""Labels for a scene that has none: the standard classes, such as green vegetation and water."""

from __future__ import annotations

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array, thinned
from ..cover.labelled import Labelled
from ..cover.learn import rough_cover
from ..io.libraries.read import CLASS_FIELD, standard_library
from ..io.plots import classes_meant
from ..io.scene import SceneInfo
from ..legend import BUILT_CLASS, SNOW_CLASS, STANDARD_CLASSES, WATER_CLASS
from ..monitor import Progress
from ..notices import InputError, OptionError, Warn
from ..options import MIN_ENDMEMBERS
from ..runtime import Runner
from ..sample import Sample
from ..spectra.appearance import BRIGHTEST, DIMMEST, water_and_snow, window_means
from ..spectra.similarity import brightest
from .labels import Labels, LabelSource, combine_sources, library_source
from .library import library_in_sample_units

#: The library's samples are dry, flat or sunlit. Real pixels hold shade, so each spectrum is used
#: at all these brightnesses.
SHADING = (0.45, 0.7, 1.0)
#: Water or snow is mapped if the first number of sampled pixels are clearly pure. Up to the second
#: number of them serve as its spectra.
LEAST_PIXELS, MOST_PIXELS = 5, 40
#: A class is absent unless it reaches a fraction of `LEAST_PEAK` in a share `FEW_PIXELS` of the
#: pixels.
FEW_PIXELS, LEAST_PEAK = 0.002, 0.25
#: Flat built spectra also stand in for shade and grey litter, evenly all over a scene. Real
#: buildings fill some pixels, or stand out from their mean by this factor.
BUILT_PEAK, BUILT_CONTRAST = 0.65, 4.5
#: Wet ground is dark and flat, as asphalt is, so pixels with this much water do not count.
SHORE = 0.1
LEAST_BANDS = 4
#: Bright values in this range are reflectance times 10,000.
STORED_RANGE = (600, 15_000)


def _parse_classes(text: str) -> list[str]:
    """Return the standard classes in a comma-separated list. A name's first word is enough."""
    chosen = set()
    for item in next(csv.reader([text], skipinitialspace=True)):
        starting = [
            n
            for n, name in enumerate(STANDARD_CLASSES)
            if name.split()[0] == item.strip().casefold()
        ]
        meant = classes_meant(item, STANDARD_CLASSES) or starting
        if not meant:
            raise OptionError(
                f"{item!r} is no standard class. With no library or samples, the classes "
                f"(--classes) are some of: {', '.join(STANDARD_CLASSES)}.",
                parameter="standard_classes",
            )
        chosen.update(meant)
    if len(chosen) < MIN_ENDMEMBERS:
        raise OptionError(
            "Name at least two classes (--classes), since a pixel is shared among them.",
            parameter="standard_classes",
        )
    return [STANDARD_CLASSES[number] for number in sorted(chosen)]


def _check_bands(wavelengths: Array, name: str, warn: Warn) -> None:
    has = np.isfinite(window_means(wavelengths, np.ones((len(wavelengths), 1))))[:, 0]
    if len(wavelengths) < LEAST_BANDS or not has[1:4].all():
        raise InputError(
            f"The {len(wavelengths)} usable bands of {name} cannot tell the standard classes "
            f"apart. That takes at least {LEAST_BANDS}, with green, red and near infrared. Mark "
            "samples, or use unmix."
        )
    if not has[4:].any():
        warn(
            "no-swir",
            f"{name} has no short-wave infrared bands, so dry vegetation, bare ground and built "
            "surfaces can hardly be told apart. Merge them, or mark samples.",
        )


def _unit(sample: Sample, name: str) -> float:
    """Return the scene's value for a reflectance of 1."""
    bright = (
        brightest(sample.pixels[sample.noise_weights >= np.median(sample.noise_weights)])
        * sample.level
    )
    if DIMMEST < bright < BRIGHTEST:
        return 1.0
    if STORED_RANGE[0] < bright < STORED_RANGE[1]:
        return 1e4
    raise InputError(
        f"The bright values of {name} are about {bright:.3g}, so it is not reflectance from 0 to 1 "
        "or to 10,000, which cover with no labels needs. Apply its scale and offset, correct it "
        "for the atmosphere, or mark samples."
    )


def _absent(names: list[str], cover: Array) -> list[str]:
    """Return the classes whose fractions in a rough (N, classes) map are too low to be real."""
    is_water = np.array([name == WATER_CLASS for name in names])
    dry = cover[:, is_water].sum(axis=1) < SHORE
    land = cover[dry] if dry.any() else cover
    peaks = np.where(is_water, 1, np.quantile(land, 1 - FEW_PIXELS, axis=0))
    means = land.mean(axis=0)
    least = [
        np.clip(BUILT_CONTRAST * mean, LEAST_PEAK, BUILT_PEAK)
        if name == BUILT_CLASS
        else LEAST_PEAK
        for name, mean in zip(names, means)
    ]
    weak = (peaks < least) & (peaks < np.sort(peaks)[-MIN_ENDMEMBERS])
    return [n for n, is_weak in zip(names, weak) if is_weak and n not in (WATER_CLASS, SNOW_CLASS)]


@dataclass(frozen=True)
class StandardLabels(Labels):
    """Labels of the standard classes: earthlib's spectra, and the scene's own water and snow."""

    #: The classes that the user named, or none if the scene decides.
    wanted: tuple[str, ...] = ()

    @classmethod
    def for_scene(cls, scene: SceneInfo, classes: str | None, warn: Warn) -> StandardLabels:
        """Check that the scene's bands suffice. `classes` is an optional comma-separated list."""
        wanted, wavelengths = (
            tuple(_parse_classes(classes) if classes else ()),
            scene.bands.wavelengths,
        )
        if np.isnan(wavelengths).all():
            raise InputError(
                f"{Path(scene.name).name} has no wavelengths, which cover with no labels needs. "
                "Give its sensor (--sensor) or its wavelengths (--wavelengths), or mark samples.",
                parameter="sensor",
            )
        _check_bands(wavelengths[np.isfinite(wavelengths)], Path(scene.name).name, warn)
        library = library_source(standard_library(), CLASS_FIELD, scene, warn)
        return cls(library, None, [], {}, "earthlib's library", wanted)

    @property
    def class_names(self) -> list[str]:
        """The classes that it may map."""
        return list(self.wanted or STANDARD_CLASSES)

    def _spectra(self, sample: Sample, library: LabelSource, warn: Warn) -> dict[str, Array]:
        """Return each class's (bands, N) spectra, in the units of the sample's pixels."""
        name, wavelengths = Path(sample.scenes[0].info.name).name, sample.wavelengths[sample.used]
        _check_bands(wavelengths, name, warn)
        unit = _unit(sample, name)
        spectra = library_in_sample_units(library.spectra * unit, self.library_name, sample, warn)
        classes = np.array(library.classes)[library.owners]
        by_class = {
            label: np.hstack([spectra[:, classes == label] * factor for factor in SHADING])
            for label in dict.fromkeys(classes.tolist())
        }
        pixels = sample.pixels[:, sample.inliers]
        good = np.where(sample.band_reasons[sample.used] == "", wavelengths, np.nan)
        plain = water_and_snow(good, pixels * np.float32(sample.level / unit))
        for label, found in zip((WATER_CLASS, SNOW_CLASS), plain):
            if found.sum() >= (1 if label in self.wanted else LEAST_PIXELS):
                by_class[label] = thinned(pixels[:, found], MOST_PIXELS)
            elif label in self.wanted:
                warn(
                    "class-not-found",
                    f"No pixel of {name} is plainly {label}, so that class was left out.",
                )
        return by_class

    def read(
        self, sample: Sample, runner: Runner, progress: Progress
    ) -> tuple[list[str], Labelled, list[str]]:
        """Read the spectra of the classes that the user named, or else of those in the scene."""
        warn = runner.monitor.warn
        by_class = self._spectra(sample, self.library, warn) if self.library else {}

        def combined(names: list[str]) -> tuple[list[str], Labelled, list[str]]:
            classes = [name for name in names for _ in by_class[name].T]
            spectra = np.hstack([by_class[name] for name in names])
            return combine_sources(
                [LabelSource(classes, classes, spectra, np.arange(len(classes)), False)], warn
            )

        if self.wanted:
            found = [name for name in by_class if name in self.wanted]
            if len(found) < MIN_ENDMEMBERS:
                raise InputError(
                    "The scene plainly holds fewer than two of the named classes. Name at least "
                    "two classes (--classes) that it holds, or let the scene decide.",
                    parameter="standard_classes",
                )
            return combined(found)
        names, labelled, _ = combined(list(by_class))
        weighted = replace(labelled, spectra=sample.weighted(labelled.spectra))
        cover = rough_cover(sample.problem(len(names), runner.options)[0], weighted, progress)
        absent = _absent(names, cover)
        if absent:
            warn(
                "classes-absent",
                f"These classes seem absent, and were not mapped: {', '.join(absent)}. To choose "
                "the classes yourself, name them (--classes).",
                parameter="standard_classes",
            )
        return combined([name for name in names if name not in absent])
