"""The labelled spectra that `cover` learns from.

They come from a spectral library, from samples that the user marked on the scene, or from both. A
class raster is first turned into samples. `Labels` holds the inputs, and reads their spectra.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..cover.labelled import Labelled
from ..io import gdal
from ..io.decoder import Decoder
from ..io.geometry import encloses, in_crs_of, marked_pixels
from ..io.grid import Grid, centres, mostly_overlap
from ..io.libraries.library import Library, classes_of
from ..io.libraries.matching import on_bands
from ..io.plots import field_name, listed
from ..io.reference_maps import LEAST_KNOWN, ReferenceRaster, tiles_touching
from ..io.scene import Block, Scene, SceneInfo
from ..io.vectors import Features, features_in, is_raster
from ..legend import colours_in
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..monitor import Progress, subprogress
from ..notices import InputError, Warn
from ..options import MIN_ENDMEMBERS
from ..runtime import Runner
from ..sample import Sample
from .library import library_in_sample_units

#: How many pixels to read in all. Each feature gets an equal share, and at least one.
MARKED_PIXELS = 6000
#: A polygon that covers this many samples of other classes is probably a study area.
MANY_WITHIN = 3
#: A sample has changed if its spectrum moves by this share of its length. Light and haze do less.
CHANGED = 0.3
#: In that test, a darker spectrum counts as this bright, relative to the scene's bright values.
DARK = 0.2

#: A pixel of a class raster is a sample if one class fills this share of it. Each class gets up to
#: this many samples.
PURE, MOST_SAMPLES = 0.9, 150
#: More plots than this take longer, and hardly improve the map.
MOST_PLOTS = 2000
CLASS_FIELD = "class"

#: A library spectrum needs this share of the bands that most others have. Otherwise it is left
#: out, since a band that one spectrum lacks is lost for all.
LEAST_COVERAGE = 0.8


def _read_places(
    block: Block, window: Window, decoder: Decoder, places: Array
) -> tuple[Array, Array]:
    rows, columns = (places - [window.row_off, window.col_off]).T
    return decoder(block.values[:, rows, columns], block.inside[rows, columns])


def read_spectra(
    scene: Scene, places: Array, decoder: Decoder, runner: Runner, progress: Progress
) -> tuple[Array, Array]:
    """Return the spectra at (N, 2) rows and columns, and which of them are valid."""
    tasks, owners = [], []
    for window in runner.windows(scene):
        start = np.array([window.row_off, window.col_off])
        end = np.add(start, [window.height, window.width])
        in_window = np.flatnonzero(((places >= start) & (places < end)).all(axis=1))
        if in_window.size:
            tasks.append((window, (decoder, places[in_window])))
            owners.append(in_window)
    spectra, valid = np.zeros((len(decoder.gain), len(places)), "f4"), np.zeros(len(places), bool)
    for done, (in_window, picked) in enumerate(zip(owners, runner.map(_read_places, scene, tasks))):
        progress(done / len(tasks))
        spectra[:, in_window], valid[in_window] = picked
    return spectra, valid


def _without_overlaps(
    shapes: list[Any],
    pixels: dict[int, Array],
    layer: Features,
    classes: list[str],
    grid: Grid,
    warn: Warn,
) -> dict[int, Array]:
    """Return each feature's pixels. Where two of different classes overlap, the smaller counts.

    A polygon that covers several such features is more likely a study area. It is left out, unless
    it is the only feature of its class.
    """
    features = sorted(pixels, key=lambda feature: len(pixels[feature]))
    labels = np.array([classes[feature].casefold() for feature in features])
    middles = np.array([pixels[feature][len(pixels[feature]) // 2] for feature in features])
    kept, ids, found = dict(pixels), layer.feature_ids, []
    for place, feature in enumerate(features):
        within = (middles[:place] == middles[place]).all(axis=1)
        if len(pixels[feature]) > 1:
            within |= encloses(shapes[feature], grid, middles[:place])
        inner = [features[n] for n in np.flatnonzero(within & (labels[:place] != labels[place]))]
        if not inner:
            continue
        taken = np.vstack([pixels[other] for other in inner]) @ [grid.width, 1]
        is_spare = len(inner) >= MANY_WITHIN and (labels == labels[place]).sum() > 1
        kept[feature] = pixels[feature][
            ~np.isin(pixels[feature] @ [grid.width, 1], taken) & (not is_spare)
        ]
        fate = "" if len(kept[feature]) else ", and was left out"
        others = listed([str(ids[other]) for other in inner])
        found.append(f"sample {ids[feature]} ({classes[feature]}) overlaps {others}{fate}")
    if found:
        warn(
            "samples-overlap",
            f"Where samples of two classes overlap, the smaller counts: {'; '.join(found[:5])}.",
        )
    return kept


def _unchanged(spectra: Array, owners: Array, earlier: dict[int, Array]) -> Array:
    """Say which (bands, N) spectra are like those that their features had on an earlier scene."""
    same = np.ones(len(owners), bool)
    for feature in earlier.keys() & set(owners.tolist()):
        now, then = spectra[:, owners == feature].mean(axis=1), earlier[feature]
        same[owners == feature] = np.linalg.norm(now - then) <= CHANGED * max(
            np.linalg.norm(now), np.linalg.norm(then), DARK * np.sqrt(len(now))
        )
    return same


def read_samples(
    layer: Features,
    classes: list[str],
    chosen: Sequence[int],
    sample: Sample,
    runner: Runner,
    progress: Progress,
) -> tuple[Array, Array]:
    """Return the valid (bands, N) spectra under the chosen features, and the feature of each.

    They are in the units of the sample's pixels. Warns of the features that give none. A feature's
    class holds for the first scene that it lies on, and for later dates where it looks the same.
    """
    each, spectra, owners, on_scene = max(MARKED_PIXELS // len(chosen), 1), [], [], set[int]()
    warn, grids = runner.monitor.warn, [scene.info.grid for scene in sample.scenes]
    earlier: dict[int, Array] = {}
    are_dates = mostly_overlap(grids)
    for number, (scene, grid) in enumerate(zip(sample.scenes, grids)):
        scene_progress = subprogress(progress, number, number + 1, len(grids))
        shapes, marked = in_crs_of(grid, layer), {}
        for done, feature in enumerate(chosen):
            scene_progress(0.5 * done / len(chosen))
            if len(pixels := marked_pixels(shapes[feature], grid)):
                marked[feature] = pixels
        if not marked:
            continue
        marked = _without_overlaps(shapes, marked, layer, classes, grid, warn)
        chosen = [feature for feature in chosen if len(marked.get(feature, [0]))]
        places = [pixels[:: len(pixels) // (each + 1) + 1] for pixels in marked.values()]
        features = np.repeat(list(marked), list(map(len, places)))
        reading = subprogress(scene_progress, 0.5, 1)
        values, valid = read_spectra(
            scene, np.vstack(places), sample.decoder(scene), runner, reading
        )
        on_scene.update(features.tolist())
        values, features = values[:, valid], features[valid]
        same = _unchanged(values, features, earlier)
        if not same.all():
            changed = [str(layer.feature_ids[feature]) for feature in np.unique(features[~same])]
            warn(
                "samples-changed",
                f"{len(changed)} samples look different in {scene.info.stem} than on an earlier "
                f"input, so the ground may have changed, and they were not used there: "
                f"{listed(changed)}. Give first the date on which they were marked.",
            )
        for feature in set(features.tolist()) - earlier.keys() if are_dates else ():
            earlier[feature] = values[:, features == feature].mean(axis=1)
        spectra.append(values[:, same] / sample.noise_weights[:, None])
        owners.append(features[same])
    found = np.hstack([np.empty(0, int), *owners])
    off, blank = len(chosen) - len(on_scene), len(on_scene) - len(set(found.tolist()))
    if off or blank:
        warn(
            "samples-left-out",
            f"{off + blank} of the {len(chosen)} samples were left out: {off} off the scene, and "
            f"{blank} on no-data or masked pixels.",
        )
    return np.hstack([sample.pixels[:, :0], *spectra]), found


def _known_pixels(
    raster: ReferenceRaster, grids: Sequence[Grid], as_samples: bool, progress: Progress
) -> tuple[Array, Array]:
    """Return the coordinates and fractions of random pixels. Samples must be pure, plots not."""
    rng, kept = np.random.default_rng(0), np.empty((0, 3 + len(raster.names)))
    for number, grid in enumerate(grids):
        with raster.on(grid) as placed:
            tiles = list(tiles_touching(grid, placed.boxes))
            for done, window in enumerate(tiles):
                progress((number + done / len(tiles)) / len(grids))
                cover = placed.fractions(window)
                known = (
                    cover.max(axis=0) >= PURE if as_samples else cover.sum(axis=0) >= LEAST_KNOWN
                )
                places = centres(
                    grid, np.add(np.argwhere(known), [window.row_off, window.col_off]), grids[0]
                )
                shares = (cover[:, known] / cover[:, known].sum(axis=0)).T
                kept = np.vstack([kept, np.column_stack([rng.random(len(places)), places, shares])])
                kept = kept[np.argsort(kept[:, 0])]
                labels = kept[:, 3:].argmax(axis=1) * as_samples
                rank = (labels[:, None] == np.arange(len(raster.names))).cumsum(axis=0)
                kept = kept[
                    rank[np.arange(len(kept)), labels]
                    <= (MOST_SAMPLES if as_samples else MOST_PLOTS)
                ]
    if not len(kept):
        raise InputError(
            f"{raster.path} covers no whole pixel of the scene{' with one class' * as_samples}. "
            "Check that it is of this scene, and that its CRS is set correctly."
        )
    if as_samples:  # so that the classes come in the raster's order
        kept = kept[np.argsort(kept[:, 3:].argmax(axis=1), kind="stable")]
    return kept[:, 1:3], kept[:, 3:]


def layer_for(
    source: str | Path | Features,
    grids: Sequence[Grid],
    classes: str | None,
    as_samples: bool,
    progress: Progress,
) -> Features:
    """Read a layer of samples or plots. A class raster becomes points on the scenes' pixels.

    Entries such as `1=tree` in `classes` give names to a raster's codes.
    """
    if isinstance(source, Features) or not is_raster(source):
        return features_in(source)
    codes = ",".join(item for item in (classes or "").split(",") if "=" in item)
    raster = ReferenceRaster.of(gdal.resolve(source), codes or None, ())
    places, shares = _known_pixels(raster, grids, as_samples, progress)
    if as_samples:
        rows = [{CLASS_FIELD: raster.names[label]} for label in shares.argmax(axis=1)]
    else:
        rows = [dict(zip(map(field_name, raster.names), row)) for row in shares.tolist()]
    points = [{"type": "Point", "coordinates": place} for place in places.tolist()]
    crs = grids[0].crs.to_wkt() if grids[0].crs else None
    return Features(raster.path, list(points), rows, crs, (raster.path,), class_field=CLASS_FIELD)


@dataclass(frozen=True)
class LabelSource:
    """The spectra from one library or one layer. An item is a library spectrum or a feature."""

    #: Each item's class, or "" if it has none.
    classes: list[str]
    #: What to call each item in a message.
    titles: list[str]
    #: (bands, N), and the index of the item that each column comes from.
    spectra: Array
    owners: Array
    #: True if the spectra are pixels of the scene, which may be mixed.
    marked: bool


def _with_class(classes: list[str], what: str, warn: Warn) -> list[int]:
    """Return the indices of the items that have a class, and warn of the others."""
    chosen = [number for number, name in enumerate(classes) if name]
    if not chosen:
        raise InputError(f"None of the {what} has a class. Fill in the field, or choose another.")
    if len(chosen) < len(classes):
        warn(
            "no-class",
            f"{len(classes) - len(chosen)} of the {what} have no class, and were left out.",
        )
    return chosen


def library_source(
    library: Library, field: str | None, scene: SceneInfo, warn: Warn
) -> LabelSource:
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
        examples = ", ".join(library.spectra[number].name for number in chosen[short][:5])
        warn(
            "spectra-lack-bands",
            f"{short.sum()} spectra lack many of the bands, and were left out: {examples}.",
        )
    titles = [spectrum.name for spectrum in library.spectra]
    return LabelSource(classes, titles, spectra[:, ~short], chosen[~short], False)


def sample_classes(layer: Features, field: str | None) -> list[str]:
    """Return each feature's class."""
    if not layer.geometries:
        raise InputError(
            f"{layer.name} has no features. Mark some samples, or clear the selection."
        )
    # The format's own field comes last, since the given one may be the library's.
    wanted = ",".join(filter(None, [field, layer.class_field]))
    return classes_of(layer.attributes, wanted or None, layer.name)


def layer_source(
    layer: Features, classes: list[str], sample: Sample, runner: Runner, progress: Progress
) -> LabelSource:
    """Return the spectra under the features."""
    chosen = _with_class(classes, "samples", runner.monitor.warn)
    spectra, owners = read_samples(layer, classes, chosen, sample, runner, progress)
    if not owners.size:
        raise InputError(
            f"None of the {len(chosen)} samples in {layer.name} lies on a valid pixel of the "
            f"scene. Check that they are of this scene, and that their CRS is set correctly."
        )
    titles = [f"sample {number}" for number in layer.feature_ids]
    return LabelSource(classes, titles, spectra, owners, True)


def combine_sources(
    sources: Sequence[LabelSource], warn: Warn
) -> tuple[list[str], Labelled, list[str]]:
    """Return the class names in order of appearance, all the spectra, and each item's title.

    Names that differ only in case are one class.
    """
    classes = [name for source in sources for name in source.classes]
    starts = np.cumsum([0, *(len(source.classes) for source in sources)])
    groups = np.hstack([source.owners + start for source, start in zip(sources, starts)])
    spellings: dict[str, str] = {}
    classes = [spellings.setdefault(name.casefold(), name) for name in classes]
    names = list(dict.fromkeys(classes[group] for group in np.sort(groups)))
    for name in (name for name in spellings.values() if name and name not in names):
        warn("class-without-samples", f"The class {name} has no usable sample, and was left out.")
    if not MIN_ENDMEMBERS <= len(names) <= MAX_KNOWN_ENDMEMBERS:
        raise InputError(
            f"The spectra are of {len(names)} class(es) ({', '.join(names[:5])}), and cover takes "
            f"from {MIN_ENDMEMBERS} to {MAX_KNOWN_ENDMEMBERS}. Label all that the scene holds, and "
            "check the class field (--classes).",
            parameter="classes",
        )
    labelled = Labelled(
        np.hstack([source.spectra for source in sources]).astype(np.float32),
        np.array([names.index(classes[group]) for group in groups]),
        groups,
        np.hstack([np.full(len(source.owners), source.marked) for source in sources]),
    )
    return names, labelled, [title for source in sources for title in source.titles]


@dataclass(frozen=True)
class Labels:
    """A library and a layer of samples with their classes, checked before any pixel is read."""

    library: LabelSource | None
    layer: Features | None
    #: The class of each of the layer's features.
    classes: list[str]
    #: The colours that the attributes give, by class.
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
        """Read the classes from the attribute `field`, and check them."""
        source = library_source(library, field, scene, warn) if library else None
        classes = sample_classes(layer, field) if layer else []
        colours = colours_in(classes, layer.attributes) if layer else {}
        if library and source:
            attributes = [spectrum.attributes for spectrum in library.spectra]
            colours = colours_in(source.classes, attributes) | colours
        return cls(source, layer, classes, colours, library.path.name if library else "")

    @property
    def given(self) -> bool:
        """Whether there is a library or a layer."""
        return bool(self.library or self.layer)

    @property
    def class_names(self) -> list[str]:
        """The classes that are named, whether or not they turn out to have a usable spectrum."""
        named = [*(self.library.classes if self.library else ()), *self.classes]
        return list({name.casefold(): name for name in named if name}.values())

    @property
    def covered(self) -> Array | None:
        """The bands that the library has values for."""
        return np.isfinite(self.library.spectra.sum(axis=1)) if self.library else None

    def read(
        self, sample: Sample, runner: Runner, progress: Progress
    ) -> tuple[list[str], Labelled, list[str]]:
        """Return the class names, the labelled spectra, and a title for each spectrum or feature.

        The spectra have the sample's bands and units.
        """
        warn, sources = runner.monitor.warn, []
        if self.library:
            spectra = library_in_sample_units(self.library.spectra, self.library_name, sample, warn)
            sources.append(replace(self.library, spectra=spectra))
        if self.layer:
            sources.append(layer_source(self.layer, self.classes, sample, runner, progress))
        return combine_sources(sources, warn)
