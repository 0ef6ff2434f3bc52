"""The input and the result of every unmixing method."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..options import Options


@dataclass(frozen=True)
class Problem:
    """Pixels to unmix, scaled so that their brighter values are about 1."""

    pixels: Array  #: (bands, pixels), float32
    neighbours: Array  #: (4, pixels): index of the pixel above, below, left and right, or -1
    noise_weights: Array  #: (bands,), from `noise.weights_from_noise`
    inliers: Array  #: (pixels,), False where spiked or saturated
    guidance: Array  #: (pixels,), the initial 4-neighbour guidance
    count: int
    options: Options

    def thinned(self, limit: int) -> Problem:
        """Return the problem for at most this many of its inliers, with no neighbours."""
        chosen = np.flatnonzero(self.inliers)
        chosen = chosen[:: -(-len(chosen) // limit)]
        return replace(
            self,
            pixels=self.pixels[:, chosen],
            neighbours=np.full((4, len(chosen)), -1),
            inliers=self.inliers[chosen],
            guidance=self.guidance[chosen],
        )


@dataclass
class Factorisation:
    """A method's result, in the problem's units."""

    endmembers: Array
    objective: list[float] = field(default_factory=list)
    converged: bool = True
    #: Only from methods that solve the whole scene at once. The others are mapped block by block.
    abundance: Array | None = None
    #: Only from a method whose map is not the Gini index of its abundances.
    guidance: Array | None = None
    #: The p of the ℓ2,p loss that the method minimised.
    loss_power: float = 2.0
    #: (starts, endmembers): the angle from each endmember to its match in each independent start.
    start_angles: Array | None = None
    #: (starts, endmembers): whether each start mapped the same material.
    votes: Array | None = None
    #: (endmembers,): True for those that few starts found, where the starts disagree.
    unstable: Array | None = None
    #: A smaller count at which none is unstable, if there is one.
    stable_count: int | None = None
    #: (starts, bands, endmembers): other endmembers that fit as well, if the starts disagree.
    alternative_endmembers: Array | None = None
    #: Values that the method set from the data, for `run.json`.
    resolved: dict[str, Any] = field(default_factory=dict)

    def take(self, order: Array) -> Factorisation:
        """Return the fit with its endmembers in another order."""

        def taken(values: Array | None, axis: int) -> Array | None:
            return None if values is None else values.take(order, axis)

        return replace(
            self,
            endmembers=self.endmembers[:, order],
            abundance=taken(self.abundance, 0),
            start_angles=taken(self.start_angles, 1),
            votes=taken(self.votes, 1),
            unstable=taken(self.unstable, 0),
        )
