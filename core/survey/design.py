"""The sampling design: where to put plots, and whether given plots are spread over a map."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

#: A pixel's chance is proportional to its classes' shares to minus this power. At 0 every pixel has
#: the same chance, and at 1 every class gets the same number of plots, which costs precision.
RARITY_POWER = 0.4
#: The chance of a pure pixel against the most mixed one. Maps err most where pixels are mixed.
PURE_CHANCE = 0.5
#: A class with less of the map counts as having this much, or its noise would draw plots.
LEAST_SHARE = 0.005
#: A gap with no plots is too large if a random sample would leave it with this probability.
GAP_CHANCE = 1e-6
#: The largest gap allowed is kept within these shares of the map.
GAP_RANGE = (0.1, 0.75)
#: How many pixels the gap is measured on.
GAP_PIXELS = 1500


def inclusion_probabilities(fractions: Array, count: int) -> Array:
    """Return the chance that each of (N, classes) mapped pixels is among `count` plots."""
    rarity = fractions @ np.maximum(fractions.mean(axis=0), LEAST_SHARE) ** -RARITY_POWER
    mixedness = np.maximum(1 - (fractions**2).sum(axis=1), 0)
    sizes = rarity * (PURE_CHANCE + (1 - PURE_CHANCE) * mixedness / max(mixedness.max(), 1e-9))
    sizes, certain = sizes.astype(float), np.zeros(len(sizes), bool)
    while not certain.all():
        chances = np.where(certain, 1, sizes * (count - certain.sum()) / sizes[~certain].sum())
        if chances.max() <= 1:
            return chances
        certain = chances >= 1
    return np.ones(len(sizes))


def _morton_order(places: Array) -> Array:
    """Return a key by which (N, 2) places that are near each other sort together."""
    cells = ((places - places.min(axis=0)) / (np.ptp(places, axis=0).max() or 1) * 65535).astype(
        int
    )
    bits = np.arange(16)[:, None]
    x, y = ((((cells[:, axis] >> bits) & 1) << (2 * bits)).sum(axis=0) for axis in (0, 1))
    return x + 2 * y


def _systematic_sample(ends: Array, count: int, rng: np.random.Generator) -> list[int]:
    """Draw one unit from each interval of length 1, given the units' cumulative chances.

    This is Deville's (1998) method. A fixed step could fall in with a repeating pattern.
    """
    chosen: list[int] = []
    for start, (luck, place) in enumerate(rng.random((count, 2))):
        unit = min(int(np.searchsorted(ends, start + 1e-9)), len(ends) - 1)
        # This unit may lie partly in the interval before, and must not be drawn in both.
        before, within = start - (ends[unit - 1] if unit else 0), ends[unit] - start
        if chosen[-1:] == [unit] or luck * (1 - before) >= within:
            unit = int(
                np.searchsorted(ends, ends[unit] + (1e-8 + place * (1 - 2e-8)) * (1 - within))
            )
        chosen.append(min(unit, len(ends) - 1))
    return chosen


def draw_sample(
    fractions: Array, places: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the indices of `count` pixels, and the chance that each had.

    They are spread along the pixels sorted by main class and then by place, so each class and
    each region gets its share. They come in random order, so that the first few of
    them are a probability sample too.
    """
    chances = inclusion_probabilities(fractions, count)
    order = np.lexsort((_morton_order(places), fractions.argmax(axis=1)))
    chosen = rng.permutation(order[_systematic_sample(np.cumsum(chances[order]), count, rng)])
    return chosen, chances[chosen]


def unsampled_share(pixels: Array, plots: Array) -> float:
    """Return the share of a map that lies outside the plots' box, or in the largest empty circle.

    Both are (N, 2) places. The `pixels` are an even sample of the map's.
    """
    from scipy.spatial import cKDTree  # slow to import

    pixels = pixels[np.random.default_rng(0).permutation(len(pixels))[:GAP_PIXELS]]
    outside = ((pixels < plots.min(axis=0)) | (pixels > plots.max(axis=0))).any(axis=1)
    radii = cKDTree(plots).query(pixels)[0]
    within = cKDTree(pixels).query_ball_point(pixels, 0.999 * radii, return_length=True)
    return float(max(outside.mean(), (within * (radii > 0)).max() / len(pixels)))


def is_spread(pixels: Array, plots: Array) -> bool:
    """Say whether the plots could be a random sample of the map, judged by where they lie."""
    from scipy.special import betaincinv

    # Outside the box lie four of the gaps between sorted random points, so its share is Beta.
    limit = betaincinv(4, max(len(plots) - 3, 1), 1 - GAP_CHANCE)
    return bool(unsampled_share(pixels, plots) <= np.clip(limit, *GAP_RANGE))
