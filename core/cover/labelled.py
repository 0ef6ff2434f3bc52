"""Labelled spectra: removing repeats, splitting them in half, and finding wrong labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..monitor import Progress

#: In radians. Closer spectra of about the same brightness are repeats, and say nothing new.
REPEAT_ANGLE = 0.015
#: A factor of e in brightness counts as this angle.
BRIGHTNESS_ANGLE = 0.1
#: More spectra than this in a class add time, and no accuracy.
MOST_IN_CLASS = 200
#: Below this share of the usual length a spectrum's shape is mostly noise.
FAINT = 0.1
#: A spectrum looks mislabelled if another class is this many times nearer than its own.
MISLABEL_RATIO = 2.5


@dataclass(frozen=True)
class Labelled:
    """Spectra, each of one class. Every class has at least one."""

    spectra: Array  #: (bands, spectra)
    labels: Array  #: class numbers from 0
    #: The same number for the pixels of one marked feature, which are not independent.
    groups: Array
    #: True for a pixel marked on the scene, which unlike a library's spectrum may be mixed.
    marked: Array

    @property
    def classes(self) -> int:
        """The number of classes."""
        return int(self.labels.max()) + 1

    @property
    def means(self) -> Array:
        """The mean spectrum of each class, as (bands, classes)."""
        members = np.eye(self.classes)[self.labels]
        return self.spectra @ (members / members.sum(axis=0))

    def take(self, index: Array) -> Labelled:
        """Return the spectra at these indices, with their labels."""
        columns = (self.labels, self.groups, self.marked)
        return Labelled(self.spectra[:, index], *(column[index] for column in columns))


def _shapes(spectra: Array) -> Array:
    """Return a row for each spectrum. Distances are about the angle, plus a brightness term."""
    lengths = np.linalg.norm(spectra, axis=0)
    lengths = np.maximum(lengths, FAINT * lengths.mean())
    return np.vstack([spectra / lengths, BRIGHTNESS_ANGLE * np.log(lengths)]).T


def distinct(labelled: Labelled, rng: np.random.Generator) -> Array:
    """Return the indices of a bounded number of each class's spectra, with no repeats."""
    shapes, kept = _shapes(labelled.spectra), []
    for label in range(labelled.classes):
        remaining = np.flatnonzero(labelled.labels == label)
        if len(remaining) > MOST_IN_CLASS:
            remaining = rng.permutation(remaining)
        for _ in range(MOST_IN_CLASS):
            if remaining.size:
                kept.append(remaining[0])
                apart = np.linalg.norm(shapes[remaining] - shapes[remaining[0]], axis=1)
                remaining = remaining[apart > REPEAT_ANGLE]
    return np.array(kept)


def confirmed(labelled: Labelled, kept: Array) -> Array:
    """Return whether each of the `kept` spectra is a marked pixel that another feature repeats."""
    marked, shapes = labelled.marked, _shapes(labelled.spectra)
    found = np.zeros(len(kept), bool)
    for place in np.flatnonzero(marked[kept]):
        index = kept[place]
        others = marked & (labelled.labels == labelled.labels[index])
        others &= labelled.groups != labelled.groups[index]
        others = np.flatnonzero(others)[:: others.sum() // (5 * MOST_IN_CLASS) + 1]
        apart = np.linalg.norm(shapes[others] - shapes[index], axis=1)
        found[place] = (apart <= REPEAT_ANGLE).any()
    return found


def halves(labelled: Labelled, in_both: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return two masks that halve each class, by feature if it can.

    A lone spectrum is in both, and so are those of the mask `in_both`.
    """
    side = np.zeros(len(labelled.labels), int)
    for label in range(labelled.classes):
        indices = np.flatnonzero(labelled.labels == label)
        groups = np.unique(labelled.groups[indices], return_inverse=True)[1]
        groups = groups if groups.any() else np.arange(len(indices))
        if len(indices) > 1:
            side[indices] = 2 * (rng.permutation(groups.max() + 1)[groups] % 2) - 1
    side[in_both] = 0
    return side <= 0, side >= 0


def suspects(labelled: Labelled, basis: Array, progress: Progress) -> list[tuple[int, int, int]]:
    """Return each group that looks mislabelled, its class, and the class that it resembles.

    A class with one group is not checked, since there is nothing to compare it with.
    """
    shapes, found = _shapes(basis.T @ labelled.spectra), []
    members = [np.flatnonzero(labelled.labels == label) for label in range(labelled.classes)]
    members = [indices[:: len(indices) // (5 * MOST_IN_CLASS) + 1] for indices in members]
    groups = np.unique(labelled.groups).tolist()
    for done, group in enumerate(groups):
        progress(done / len(groups))
        in_group = np.flatnonzero(labelled.groups == group)
        label, centre = int(labelled.labels[in_group[0]]), np.median(shapes[in_group], axis=0)
        others = [index[labelled.groups[index] != group] for index in members]
        if others[label].size:
            ranked = [np.sort(np.linalg.norm(shapes[index] - centre, axis=1)) for index in others]
            # The second nearest, or a mislabelled spectrum would cast doubt on its true class.
            class_distances = [distances[:2].max() for distances in ranked]
            if ranked[label][0] > MISLABEL_RATIO * min(class_distances):
                found.append((group, label, int(np.argmin(class_distances))))
    return found
