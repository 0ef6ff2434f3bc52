"""Read the spectra of the pixels that a user has marked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.decoder import Decoder
from ..io.geometry import encloses, in_crs_of, marked_pixels
from ..io.grid import Grid, mostly_overlap
from ..io.plots import listed
from ..io.scene import Block, Scene
from ..io.text import Warn
from ..io.vectors import Features
from ..monitor import Progress, subprogress
from ..runtime import Runner
from .sampling import Sample

#: Pixels to read in all. Each feature gets an even part of them, and at least one.
MARKED_PIXELS = 6000
#: A polygon over this many samples of other classes is no sample itself.
MANY_WITHIN = 3
#: A sample has changed if its spectrum moves by this share of its length. Light and haze do less.
CHANGED = 0.3
#: A darker spectrum, as a share of a bright value, is taken to be this bright for that.
DARK = 0.2


def _pick(block: Block, window: Window, decoder: Decoder, places: Array) -> tuple[Array, Array]:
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
    for done, (in_window, picked) in enumerate(zip(owners, runner.map(_pick, scene, tasks))):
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

    A polygon over several such features is more likely a study area, and is left out if it can be.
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
        warn(f"Where samples of two classes overlap, the smaller counts: {'; '.join(found[:5])}.")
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


def read_marks(
    layer: Features,
    classes: list[str],
    chosen: Sequence[int],
    sample: Sample,
    runner: Runner,
    progress: Progress,
) -> tuple[Array, Array]:
    """Return the valid (bands, N) spectra under the chosen features, and the feature of each.

    They are in the units of the sample's pixels. Warns of the features that give none. A feature is
    taken to be true of the first scene that it lies on, and of later dates if it looks the same.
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
                f"{len(changed)} samples look different in {scene.info.stem} than on an earlier "
                f"input, so the ground may have changed, and they were not used there: "
                f"{listed(changed)}. Give first the date on which they were marked."
            )
        for feature in set(features.tolist()) - earlier.keys() if are_dates else ():
            earlier[feature] = values[:, features == feature].mean(axis=1)
        spectra.append(values[:, same] / sample.noise_weights[:, None])
        owners.append(features[same])
    found = np.hstack([np.empty(0, int), *owners])
    off, blank = len(chosen) - len(on_scene), len(on_scene) - len(set(found.tolist()))
    if off or blank:
        warn(
            f"{off + blank} of the {len(chosen)} samples were left out: {off} off the scene, and "
            f"{blank} on no-data or masked pixels."
        )
    return np.hstack([sample.pixels[:, :0], *spectra]), found
