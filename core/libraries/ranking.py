"""Rank a library's spectra for an endmember, by spectral angle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.problem import Array
from ..options import Options
from .spectrum import Library

NO_MATCH = "no good match"
#: Over fewer bands than this, or a smaller share of the endmember's, anything looks alike.
LEAST_BANDS = 3
LEAST_SHARE = 0.2


@dataclass(frozen=True)
class Match:
    """A library spectrum's place in an endmember's ranking."""

    endmember: str
    rank: int
    name: str
    angle: float
    shared_bands: int
    good: bool


def rank(
    name: str, endmember: Array, library: Library, spectra: Array, options: Options
) -> list[Match]:
    """Return the nearest of the library's (bands, spectra), over the bands where both are known."""
    known = np.isfinite(endmember)
    shared = np.isfinite(spectra) & known[:, None]
    ours, theirs = np.where(shared, endmember[:, None], 0), np.where(shared, spectra, 0)
    lengths = np.linalg.norm(ours, axis=0) * np.linalg.norm(theirs, axis=0)
    angles = np.arccos(np.clip((ours * theirs).sum(axis=0) / np.maximum(lengths, 1e-300), -1, 1))
    counts = shared.sum(axis=0)
    enough = np.flatnonzero(counts >= max(LEAST_BANDS, LEAST_SHARE * known.sum()))
    nearest = enough[np.argsort(angles[enough], kind="stable")][: options.matches]
    return [
        Match(
            name,
            place,
            library.spectra[index].name,
            float(angles[index]),
            int(counts[index]),
            bool(angles[index] <= options.max_angle),
        )
        for place, index in enumerate(nearest, 1)
    ]


def verdict(matches: Sequence[Match]) -> str:
    """Return the best match's name, or say that there is none."""
    return matches[0].name if matches and matches[0].good else NO_MATCH
