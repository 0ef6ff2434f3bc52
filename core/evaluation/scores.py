"""The scores that `evaluate` returns, for either kind of reference."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..result.result import Area
from ..survey.estimation import Accuracy, plots_needed


@dataclass
class Evaluation:
    """Errors for each of the reference's endmembers or classes.

    A reference of endmembers gives `sad`, and `rmse` if both sides have maps. One of the ground
    gives `rmse` and all that follows `files`.
    """

    names: list[str]
    #: The result's name for each.
    matched: list[str]
    sad: list[float]
    rmse: list[float] | None = None
    files: dict[str, Path] = field(default_factory=dict)
    accuracy: list[Accuracy] = field(default_factory=list)
    #: Corrected, with 95% bounds, if the reference is spread over the map.
    areas: list[Area] = field(default_factory=list)
    #: The share of the area that is in the wrong class.
    misplaced: float | None = None
    #: The classes that only one side has.
    unmatched: list[str] = field(default_factory=list)
    #: How many `unit`s were compared, which are "plots" or "pixels".
    count: int = 0
    unit: str = ""
    #: How many of the plots the map has learned from.
    trained: int = 0

    @property
    def mean_sad(self) -> float:
        """The mean spectral angle, in radians. NaN if the reference has no spectra."""
        return float(np.mean(self.sad)) if self.sad else math.nan

    @property
    def mean_rmse(self) -> float | None:
        """The mean of the endmembers' abundance RMSE."""
        return None if self.rmse is None else float(np.mean(self.rmse))

    def rows(self) -> list[tuple[str, str, float, float | None]]:
        """Return name, partner, SAD and RMSE for each endmember, then the means."""
        errors: list[float | None] = [*self.rmse] if self.rmse else [None] * len(self.sad)
        each = zip(self.names, self.matched, self.sad, errors)
        return [*each, ("mean", "", self.mean_sad, self.mean_rmse)]

    @property
    def margin(self) -> float | None:
        """The furthest that a bound lies from its area, in percentage points."""
        return max((abs(end - a.percent) for a in self.areas for end in a.bounds[4:]), default=None)

    def plots_needed(self, margin: float) -> int | None:
        """Return about how many more plots give this margin. None if it cannot be estimated."""
        if self.margin is None or self.unit != "plots" or not margin > 0:
            return None
        return plots_needed(self.count, self.margin, margin, sum(a.pixels for a in self.areas))
