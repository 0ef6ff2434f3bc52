"""A made-up landscape with known truth, for the demo.

The spectra are drawn by formula to resemble their materials. They are not measurements.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from .arrays import Array

NAMES = ("roof", "soil", "vegetation", "asphalt", "water")
WAVELENGTHS = np.linspace(400, 2450, 180)
SIDE = 160


@dataclass(frozen=True)
class Landscape:
    """A scene and what it was mixed from."""

    cube: Array  #: (bands, y, x) reflectance, NaN outside the swath
    endmembers: Array  #: (bands, K), NaN in the ruined bands
    abundance: Array  #: (K, y, x)


def material_spectra(nm: Array) -> Array:
    """Return (bands, K) reflectance for `NAMES`."""

    def dip(centre: float, width: float, depth: float) -> Array:
        return 1 - depth * np.exp(-0.5 * ((nm - centre) / width) ** 2)

    def rise(centre: float, width: float) -> Array:
        return 0.5 + 0.5 * np.tanh((nm - centre) / (2 * width))

    roof = (0.07 + 0.27 * rise(585, 18) + 0.2 * rise(1080, 110)) * dip(870, 70, 0.2)
    soil = (0.08 + 0.3 * rise(850, 260)) * dip(1920, 60, 0.25) * dip(2205, 25, 0.2)
    leaf = 0.035 * dip(552, 28, -1.5) + 0.45 * rise(718, 13) * (1 - 0.66 * rise(1500, 230))
    leaf *= dip(975, 28, 0.08) * dip(1195, 40, 0.12) * dip(1450, 55, 0.6) * dip(1935, 70, 0.8)
    asphalt = (0.11 + 0.025 * rise(1000, 400)) * dip(2310, 35, 0.12)
    water = 0.006 + 0.05 * dip(560, 60, -0.5) * (1 - rise(690, 35))
    return np.stack([roof, soil, leaf, asphalt, water], axis=1)


def _land_cover(rng: np.random.Generator) -> Array:
    """Return fields, a river and a village, drawn sharp and blurred as a sensor would."""
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE
    patches = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 7)
    green = np.clip(0.55 + 0.6 * patches / patches.std(), 0, 1)
    cover = np.zeros((len(NAMES), SIDE, SIDE))
    cover[1], cover[2] = 1 - green, green
    houses = np.zeros((SIDE, SIDE), bool)
    for top in range(18, 74, 12):
        for left in (92, 104, 124, 136):
            houses[top : top + rng.integers(5, 9), left : left + rng.integers(5, 9)] = True
    river = np.abs(x - 0.3 - 0.1 * np.sin(7 * y)) < 0.04 + 0.03 * y
    roads = (np.abs(y - 0.62 + 0.15 * x) < 0.018) | (np.abs(x - 0.735) < 0.016)
    for material, where in ((0, houses), (4, river), (3, roads)):
        cover[:, where] = np.eye(len(NAMES))[:, [material]]
    return gaussian_filter(cover, (0, 0.8, 0.8))


def landscape(seed: int = 0) -> Landscape:
    """Return a scene with shade, noise, blank and noisy bands, and a corner outside the swath."""
    rng = np.random.default_rng(seed)
    abundance, endmembers = _land_cover(rng), material_spectra(WAVELENGTHS)
    relief = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 4)
    cube = np.tensordot(endmembers, abundance, 1) * np.exp(0.06 * relief / relief.std())
    cube += rng.normal(0, 0.002, cube.shape) * np.linspace(1, 2, len(cube))[:, None, None]

    blank = (WAVELENGTHS > 1820) & (WAVELENGTHS < 1900)
    noisy = (np.abs(WAVELENGTHS - 1390) < 40) | (np.abs(WAVELENGTHS - 1920) < 20)
    cube[blank] = 0
    cube[noisy] = rng.uniform(0, 0.8, cube[noisy].shape)
    endmembers[blank | noisy] = np.nan
    outside = np.add(*np.mgrid[:SIDE, :SIDE]) < 22
    cube[:, outside] = abundance[:, outside] = np.nan
    return Landscape(cube, endmembers, abundance)
