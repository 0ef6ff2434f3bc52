"""Starting endmembers for a fit, and the weighted pixels that they are found in.

A start is a set of K cluster means, or VCA's extreme pixels. Where many pixels are pure, the mean
of the cluster at a corner of the data is a material, and the pixels beyond it are its variability.
Where few are pure, that mean is a mixture, and the material lies at the very corner. The scene's
sparseness measures which is the case, and so how far a start moves out towards the corners.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, thinned
from ..spectra.dimensionality import balancing_weights, misfit, signal_energies
from ..spectra.noise import principal_axes, second_moments
from ..threads import in_threads
from . import nnls
from .guidance import gini
from .problem import Problem
from .refine import blend
from .solver import Reduced

#: Enough clusters that each material's purest pixels get one of their own.
CLUSTERS_PER_ENDMEMBER = 10
#: The clusters need only be compact, not optimal.
LLOYD_STEPS = 6
#: A smaller cluster is a few outliers, not a material.
MIN_CLUSTER = 3
#: Each start draws its own minimum, up to this many times higher, so that some starts admit rare
#: materials and others are safe from outliers.
MIN_CLUSTER_RANGE = 5
#: A start that reuses another's clusters chooses from this share of them, so that the two differ.
OFFERED_SHARE = 0.95

#: A corner is the mean of this share of the pixels, and of at least this many. With fewer pixels,
#: one outlier would decide the endmember.
CORNER_SHARE, LEAST_CORNER = 0.001, 3
#: Corners are sought among up to twice this many pixels.
CANDIDATES = 1000
#: The search is repeated, since moving one corner tilts the directions of the others.
CORNER_ROUNDS = 3
#: The mean Gini index over its greatest value is 0.5 for any K if all mixtures are equally likely,
#: and 1 if all pixels are pure. Variability blurs both, so real scenes span about this range.
GINI_RANGE = (0.64, 0.76)

#: The descent only has to find the right basin. The refinement uses the whole sample.
DESCENT_PIXELS = 2500
#: The share of the descent's pixels that is drawn for being unusual, to keep rare materials.
UNUSUAL_SHARE = 0.15
#: The least starting value in A, since multiplicative updates cannot move a zero.
LEAST_START = 0.01
#: The descent sees this many principal components beyond K. The rest hardly moves the endmembers,
#: and counts as a fixed part of each band's residual.
SPARE_COMPONENTS = 12
#: The sparseness is the median of this many starts, on this many pixels.
SPARSENESS_STARTS, SPARSENESS_PIXELS = 8, 1250


def soft_lengths(pixels: Array) -> Array:
    """Return √(‖x‖² + mean‖x‖²), by which to divide each pixel before comparing it.

    Bright pixels then compare by shape, while dark ones stay near the origin: at unit length, the
    variety of one dark material, such as water, looks like several materials.
    """
    norms = np.linalg.norm(pixels, axis=0)
    return np.hypot(norms, norms.mean())


def cluster_starts(components: Array, rng: np.random.Generator, number: int = 1) -> Array:
    """Return (starts, N, K) weights that average the pixels of K clusters of the largest volume.

    `components` are the pixels' K principal components. The starts share their clusters, which
    are the costly part, and differ in those that they may choose from.
    """
    count, size = components.shape
    points = components / soft_lengths(components)
    clusters = min(CLUSTERS_PER_ENDMEMBER * count, max(size // 5, 2 * count), size)
    labels, centres = _k_means(points, clusters, rng)
    sizes, weights = np.bincount(labels, minlength=clusters), []
    for start in range(number):
        kept = sizes >= MIN_CLUSTER * MIN_CLUSTER_RANGE ** rng.random()
        if start:
            kept &= rng.random(clusters) < OFFERED_SHARE
        offered = np.flatnonzero(kept if kept.sum() > count else sizes)
        chosen = offered[largest_volume(centres[offered], count, rng)]
        weights.append((labels == chosen[:, None]).T / sizes[chosen].astype(points.dtype))
    return np.array(weights)


def _k_means(points: Array, clusters: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return labels and centres for (K, N) points. k-means++ seeds favour rare materials."""
    size = points.shape[1]
    nearest = np.ones(size)
    seeds = []
    for number, draw in enumerate(rng.random(clusters)):
        cumulative = nearest.cumsum()
        seeds.append(min(int(cumulative.searchsorted(draw * cumulative[-1])), size - 1))
        offsets = points - points[:, seeds[-1], None]
        distance = np.einsum("kn,kn->n", offsets, offsets).astype(float)
        nearest = np.minimum(nearest, distance) if number else distance
    centres = points[:, seeds].T
    # With a column of ones, a single product gives x·c - ½‖c‖², greatest for the nearest centre.
    extended = np.c_[points.T, np.ones(size, points.dtype)]
    for _ in range(LLOYD_STEPS):
        labels = (extended @ np.vstack([centres.T, -0.5 * (centres**2).sum(axis=1)])).argmax(axis=1)
        sizes = np.bincount(labels, minlength=clusters)[:, None]
        sums = np.stack([np.bincount(labels, row, clusters) for row in points], axis=1)
        centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres).astype(points.dtype)
    return labels, centres


def largest_volume(points: Array, count: int, rng: np.random.Generator) -> list[int]:
    """Return `count` rows of `points` whose determinant no single exchange can raise."""
    points = points.astype(float)
    rest, chosen = points, [int(rng.integers(len(points)))]
    while len(chosen) < count:
        last = rest[chosen[-1]]
        rest = rest - np.outer(rest @ last, last) / max(last @ last, 1e-300)
        chosen.append(int((rest**2).sum(axis=1).argmax()))
    # By Cramer's rule, a point's coordinate is the factor by which it would scale the volume.
    gains = points @ np.linalg.pinv(points[chosen])
    for _ in range(10 * count):
        point, place = divmod(int(np.abs(gains).argmax()), count)
        if abs(gains[point, place]) < 1.0001:
            break
        chosen[place] = point
        change = gains[point] - (np.arange(count) == place)
        gains -= gains[:, place, None] * (change / gains[point, place])
    return chosen


def vca(pixels: Array, count: int, rng: np.random.Generator) -> Array:
    """Return endmembers by vertex component analysis (Nascimento and Bioucas-Dias 2005)."""
    bands, size = pixels.shape
    moments = second_moments(pixels)
    mean = pixels.mean(axis=1, dtype=float)
    values, axes = principal_axes(moments - np.outer(mean, mean))
    power, kept = np.trace(moments), values[:count].sum() + mean @ mean
    if kept - count / bands * power > 10**1.5 * count * (power - kept):  # SNR > 15 + 10 log K dB
        axes, origin = principal_axes(moments)[1][:, :count], np.zeros(bands)
        reduced = (axes.T.astype(pixels.dtype) @ pixels).astype(float)
        depth = reduced.mean(axis=1) @ reduced
        points = reduced / np.where(depth > 0, depth, np.inf)
    else:
        axes, origin = axes[:, : count - 1], mean
        reduced = axes.T.astype(pixels.dtype) @ pixels - (axes.T @ mean)[:, None]
        points = np.vstack([reduced, np.full(size, np.linalg.norm(reduced, axis=0).max())])
    found, chosen = np.zeros((count, count)), []
    found[-1, 0] = 1
    for place in range(count):
        direction = rng.normal(size=count)
        direction -= found @ (np.linalg.pinv(found) @ direction)
        chosen.append(int(np.abs(direction @ points).argmax()))
        found[:, place] = points[:, chosen[-1]]
    return np.maximum(axes @ reduced[:, chosen] + origin[:, None], 0)


def candidates(points: Array) -> Array:
    """Return the indices of the (K, N) points that may be corners.

    The points of high leverage include the corners of all but a very common material. An evenly
    spread subset comes near enough to that material's corner.
    """
    size = points.shape[1]
    if size <= 2 * CANDIDATES:
        return np.arange(size)
    moments = second_moments(points)
    leverage = (points * (np.linalg.pinv(moments) @ points)).sum(axis=0)
    unusual = np.argpartition(leverage, -CANDIDATES)[-CANDIDATES:]
    return np.union1d(unusual, np.arange(0, size, size // CANDIDATES))


def corner_size(pixel_count: int, count: int) -> int:
    """Return how many pixels make each of `count` corners."""
    return min(max(round(CORNER_SHARE * pixel_count), LEAST_CORNER), max(pixel_count // count, 1))


def corners(pixels: Array, lengths: Array, starts: Array, few: int) -> Array:
    """Return (starts, K, few) indices of the pixels that lie furthest out beyond each endmember.

    `starts` is (starts, bands, K). Pixels are compared after dividing them by their `lengths`.
    """
    points = pixels / lengths
    for _ in range(CORNER_ROUNDS):
        starts = starts / np.maximum(np.linalg.norm(starts, axis=1, keepdims=True), 1e-30)
        amounts = np.linalg.pinv(starts, 1e-5).astype(points.dtype) @ points
        chosen = np.argpartition(amounts, -few)[..., -few:]
        starts = pixels[:, chosen].mean(axis=3).transpose(1, 0, 2)
    return chosen


def sparseness(pixels: Array, outermost: Array) -> float:
    """Return the sparseness, from 0 (few pure pixels) to 1, given (starts, bands, K) corners.

    It is measured against the corners since endmembers further in would make any scene look pure.
    """
    index = np.median([gini(nnls.fit(spectra, pixels)).mean() for spectra in outermost])
    return float(np.interp(index / (1 - 1 / outermost.shape[2]), GINI_RANGE, (0, 1)))


def descent_sample(leverage: Array, wanted: int, rng: np.random.Generator) -> Array:
    """Return indices of pixels, favouring those of high leverage."""
    size = len(leverage)
    if size <= wanted:
        return np.arange(size)
    chance = (1 - UNUSUAL_SHARE) / size + UNUSUAL_SHARE * leverage / leverage.sum()
    return np.sort(np.argpartition(rng.random(size) / chance, wanted)[:wanted])


@dataclass(frozen=True)
class Prepared:
    """The problem's inliers, weighted by band and by pixel, and their subspace.

    A copy with a smaller `count` is valid too, and saves computing the subspace again.
    """

    pixels: Array
    balance: Array  #: (pixels,), the `balancing_weights` that they were multiplied by
    reduced: Reduced
    variances: Array  #: along every principal axis
    energies: Array  #: from `dimensionality.signal_energies`
    count: int
    seed: int

    @classmethod
    def of(cls, problem: Problem) -> Prepared:
        """Weigh the inliers, and find their principal components."""
        pixels = problem.pixels[:, problem.inliers]
        pixels *= problem.noise_weights.astype(np.float32)[:, None]
        balance = balancing_weights(pixels)
        pixels *= balance
        moments = second_moments(pixels)
        values, axes = principal_axes(moments)
        # Bad bands that are not weighted down would crowd the materials out of the subspace.
        rank = len(values) if problem.options.trust_all_bands else problem.count + SPARE_COMPONENTS
        inside, remainder = axes[:, :rank].astype(np.float32), axes[:, rank:] ** 2 @ values[rank:]
        reduced = Reduced(inside, inside.T @ pixels, remainder)
        energies = signal_energies(moments, len(balance))
        return cls(pixels, balance, reduced, values, energies, problem.count, problem.options.seed)

    @property
    def misfit(self) -> float:
        """Return μ, the relative size of the signal that `count` endmembers cannot explain."""
        return misfit(self.energies, self.count)

    @property
    def residual(self) -> float:
        """Return the least RMS residual per band that `count` endmembers could leave."""
        return float(np.sqrt(self.variances[self.count :].sum() / len(self.variances))) + 1e-4

    @cached_property
    def chosen(self) -> Array:
        """Return the indices of the pixels for the first descent."""
        return self.draw(0)

    @cached_property
    def _leverage(self) -> Array:
        variances = self.variances[: self.count] + 1e-9 * self.variances[0]
        return (1 / variances) @ self.reduced.components[: self.count] ** 2

    def draw(self, number: int, size: int = DESCENT_PIXELS) -> Array:
        """Return the indices of random pixels for a descent. `number` seeds the draw."""
        rng = np.random.default_rng([self.seed, 0, number] if number else [self.seed, 0])
        return descent_sample(self._leverage, size, rng)

    def vca_starts(self, chosen: Array, numbers: range) -> Array:
        """Return (starts, bands, K) by VCA on the `chosen` pixels. Each number seeds one start."""
        pixels = self.pixels[:, chosen] / self.balance[chosen]
        return np.array([vca(pixels, self.count, self._rng(number)) for number in numbers])

    def cluster_means(self, chosen: Array, numbers: range, sharing: int = 1) -> Array:
        """Return (starts, bands, K) cluster means. Each clustering serves `sharing` starts."""
        components = self._unbalanced(chosen)[: self.count]

        def clustered(number: int) -> Array:
            return cluster_starts(
                components, self._rng(number), min(sharing, numbers.stop - number)
            )

        weights = list(in_threads(clustered, numbers[::sharing]))
        return self.pixels[:, chosen] @ (np.concatenate(weights) / self.balance[chosen, None])

    @cached_property
    def _candidates(self) -> tuple[Array, Array]:
        components = self.reduced.components[: self.count] / self.balance
        lengths = soft_lengths(components)
        chosen = candidates(components / lengths)
        return chosen, lengths[chosen]

    def outermost(self, starts: Array) -> Array:
        """Move (starts, bands, K) endmembers out to the corners of the pixels."""
        chosen, lengths = self._candidates
        few, reduced = corner_size(len(self.balance), self.count), self.reduced.axes.T @ starts
        found = chosen[corners(self._unbalanced(chosen), lengths, reduced, few)]
        return (self.pixels[:, found] / self.balance[found]).mean(axis=3).transpose(1, 0, 2)

    @cached_property
    def _first_means(self) -> Array:
        return self.cluster_means(self.chosen, range(SPARSENESS_STARTS))

    @cached_property
    def sparseness(self) -> float:
        """Return s, from 0 where few pixels are pure to 1 where many are."""
        some = thinned(self.reduced.components, SPARSENESS_PIXELS)
        return sparseness(some, self.reduced.axes.T @ self.outermost(self._first_means))

    def starts(self, kind: str | None, chosen: Array, numbers: range, sharing: int = 1) -> Array:
        """Return (starts, bands, K) endmembers. The fewer pure pixels, the further out they lie."""
        if kind == "vca":
            return self.vca_starts(chosen, numbers)
        if chosen is self.chosen and (numbers, sharing) == (range(SPARSENESS_STARTS), 1):
            means = self._first_means  # by default the first descent's starts are just these
        else:
            means = self.cluster_means(chosen, numbers, sharing)
        if self.sparseness == 1:
            return means
        return blend(self.outermost(means), means, self.sparseness)

    def _unbalanced(self, chosen: Array) -> Array:
        return self.reduced.take(chosen).components / self.balance[chosen]

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, number])


def first_factors(problem: Problem) -> tuple[Array, Array]:
    """Return positive M and A from which a whole-scene method starts: by default VCA and FCLS."""
    if problem.options.init == "clusters":
        prepared = Prepared.of(problem)
        (weighted,) = prepared.cluster_means(prepared.chosen, range(1))
        endmembers = weighted / problem.noise_weights[:, None]
    else:
        rng = np.random.default_rng(problem.options.seed)
        endmembers = vca(problem.pixels[:, problem.inliers], problem.count, rng)
    endmembers = np.maximum(endmembers, 1e-4).astype(float)
    projections = endmembers.T.astype(np.float32) @ problem.pixels
    abundance = nnls.solve_summing_to_one(endmembers.T @ endmembers, projections)
    return endmembers, np.maximum(abundance, LEAST_START)
