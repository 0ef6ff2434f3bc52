"""Gather the labelled spectra of a library and of samples, on the bands of the pixel sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..cover.labelled import Labelled
from ..io.libraries.library import Library, classes_of
from ..io.libraries.matching import on_bands
from ..io.scene import SceneInfo
from ..io.text import Warn
from ..io.vectors import Features
from ..legend import colours_in
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..monitor import Progress
from ..notices import InputError
from ..options import MIN_ENDMEMBERS
from ..runtime import Runner
from .agreement import library_in_sample_units
from .marking import read_marks
from .sampling import Sample

#: A spectrum with a smaller share of the bands that most others have would cost them the rest.
LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Items:
    """Library spectra or features that have a class."""

    classes: list[str]
    #: What to call each in a message.
    titles: list[str]
    #: (bands, N), and the item that each column is of.
    spectra: Array
    owners: Array
    marked: bool


def _with_class(classes: list[str], what: str, warn: Warn) -> list[int]:
    chosen = [number for number, name in enumerate(classes) if name]
    if not chosen:
        raise InputError(f"None of the {what} has a class. Fill in the field, or choose another.")
    if len(chosen) < len(classes):
        warn(f"{len(classes) - len(chosen)} of the {what} have no class, and were left out.")
    return chosen


def library_items(library: Library, field: str | None, scene: SceneInfo, warn: Warn) -> Items:
    """Return a library's spectra on all the scene's bands, in the library's units."""
    classes = classes_of(
        [spectrum.attributes for spectrum in library.spectra], field, library.path.name
    )
    chosen = np.array(_with_class(classes, f"spectra in {library.path.name}", warn))
    spectra = on_bands(library, scene.bands)[:, chosen]
    known = np.isfinite(spectra)
    usual = known.mean(axis=1) >= 0.5 * known.mean(axis=1).max()
    short = known[usual].mean(axis=0) < LEAST_COVERAGE
    labels = np.array(classes)[chosen]
    short &= np.isin(labels, labels[~short])  # a class with no better spectra keeps them
    if short.any():
        listed = ", ".join(library.spectra[number].name for number in chosen[short][:5])
        warn(f"{short.sum()} spectra lack many of the bands, and were left out: {listed}.")
    titles = [spectrum.name for spectrum in library.spectra]
    return Items(classes, titles, spectra[:, ~short], chosen[~short], False)


def in_sample_units(items: Items, source: str, sample: Sample, warn: Warn) -> Items:
    """Return `library_items` on the used bands, and scaled like the sample's pixels."""
    spectra = library_in_sample_units(items.spectra, source, sample, warn)
    return Items(items.classes, items.titles, spectra, items.owners, False)


def sample_classes(layer: Features, field: str | None) -> list[str]:
    """Return each feature's class."""
    if not layer.geometries:
        raise InputError(
            f"{layer.name} has no features. Mark some samples, or clear the selection."
        )
    # The format's own field comes last, since the given one may be the library's.
    wanted = ",".join(filter(None, [field, layer.class_field]))
    return classes_of(layer.attributes, wanted or None, layer.name)


def sample_items(
    layer: Features, classes: list[str], sample: Sample, runner: Runner, progress: Progress
) -> Items:
    """Return the spectra under the features."""
    chosen = _with_class(classes, "samples", runner.monitor.warn)
    spectra, owners = read_marks(layer, classes, chosen, sample, runner, progress)
    if not owners.size:
        raise InputError(
            f"None of the {len(chosen)} samples in {layer.name} lies on a valid pixel of the "
            f"scene. Check that they are of this scene, and that their CRS is set correctly."
        )
    titles = [f"sample {number}" for number in layer.feature_ids]
    return Items(classes, titles, spectra, owners, True)


def gather(sources: Sequence[Items], warn: Warn) -> tuple[list[str], Labelled, list[str]]:
    """Return the class names in order of appearance, the spectra, and each group's title."""
    classes = [name for items in sources for name in items.classes]
    starts = np.cumsum([0, *(len(items.classes) for items in sources)])
    groups = np.hstack([items.owners + start for items, start in zip(sources, starts)])
    spellings: dict[str, str] = {}
    classes = [spellings.setdefault(name.casefold(), name) for name in classes]
    names = list(dict.fromkeys(classes[group] for group in np.sort(groups)))
    for name in (name for name in spellings.values() if name and name not in names):
        warn(f"The class {name} has no usable sample, and was left out.")
    if not MIN_ENDMEMBERS <= len(names) <= MAX_KNOWN_ENDMEMBERS:
        raise InputError(
            f"The spectra are of {len(names)} class(es) ({', '.join(names[:5])}), and cover takes "
            f"from {MIN_ENDMEMBERS} to {MAX_KNOWN_ENDMEMBERS}. Label all that the scene holds, and "
            "check the class field (--classes)."
        )
    labelled = Labelled(
        np.hstack([items.spectra for items in sources]).astype(np.float32),
        np.array([names.index(classes[group]) for group in groups]),
        groups,
        np.hstack([np.full(len(items.owners), items.marked) for items in sources]),
    )
    return names, labelled, [title for items in sources for title in items.titles]


@dataclass(frozen=True)
class Labels:
    """A library and a layer of samples with their classes, checked before any pixel is read."""

    listed: Items | None
    layer: Features | None
    #: The class of each of the layer's features.
    classes: list[str]
    #: Those that the attributes give, by class.
    colours: dict[str, str]
    library_name: str = ""

    @classmethod
    def of(
        cls,
        library: Library | None,
        layer: Features | None,
        field: str | None,
        scene: SceneInfo,
        warn: Warn,
    ) -> Labels:
        """Take the classes from the attribute `field`."""
        listed = library_items(library, field, scene, warn) if library else None
        classes = sample_classes(layer, field) if layer else []
        colours = colours_in(classes, layer.attributes) if layer else {}
        if library and listed:
            colours = (
                colours_in(listed.classes, [one.attributes for one in library.spectra]) | colours
            )
        return cls(listed, layer, classes, colours, library.path.name if library else "")

    @property
    def given(self) -> bool:
        """Whether there is a library or a layer."""
        return bool(self.listed or self.layer)

    @property
    def class_names(self) -> list[str]:
        """The classes that are named, whether or not they turn out to have a usable spectrum."""
        named = [*(self.listed.classes if self.listed else ()), *self.classes]
        return list({name.casefold(): name for name in named if name}.values())

    @property
    def covered(self) -> Array | None:
        """The bands that the library has values for."""
        return np.isfinite(self.listed.spectra.sum(axis=1)) if self.listed else None

    def read(
        self, sample: Sample, runner: Runner, progress: Progress
    ) -> tuple[list[str], Labelled, list[str]]:
        """Return what `gather` gives on the sample's bands."""
        warn, sources = runner.monitor.warn, []
        if self.listed:
            sources.append(in_sample_units(self.listed, self.library_name, sample, warn))
        if self.layer:
            sources.append(sample_items(self.layer, self.classes, sample, runner, progress))
        return gather(sources, warn)
