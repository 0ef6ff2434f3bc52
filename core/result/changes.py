"""What changed since the first date, by class."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.text import write_table
from .areas import Summary
from .tables import write_rows


@dataclass(frozen=True)
class Changes:
    """A later date against the first, on the pixels that count as changed."""

    date: str
    stem: str
    #: (2, from, to): the ground that went from each class to each other, in pixels and in m².
    transitions: Array
    #: The ground that is valid on both dates, in pixels and in m².
    compared: Array

    @classmethod
    def of(cls, date: str, stem: str, summary: Summary) -> Changes:
        """Take the figures of a later date's summary."""
        return cls(date, stem, summary.transitions, summary.compared)

    @property
    def percents(self) -> Array:
        """The transitions, in percent of the compared ground."""
        unit = int(np.isfinite(self.compared[1]) and self.compared[1] > 0)
        return 100 * self.transitions[unit] / (self.compared[unit] or np.nan)

    def by_class(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield the rows of `changes.csv`."""
        tables = {
            "percent": self.percents,
            "m2": self.transitions[1],
            "pixels": self.transitions[0],
        }
        for number, name in enumerate(names):
            row: dict[str, Any] = {"date": self.date, "scene": self.stem, "name": name}
            for unit, table in tables.items():
                gain, loss = table[:, number].sum().item(), table[number].sum().item()
                row |= {f"gain_{unit}": gain, f"loss_{unit}": loss, f"net_{unit}": gain - loss}
            yield row


def write_changes(parts: dict[str, Path], names: Sequence[str], dates: Sequence[Changes]) -> None:
    """Write `changes.csv` and `transitions.csv`."""
    write_rows(parts["changes"], [row for date in dates for row in date.by_class(names)])
    pairs = np.argwhere(~np.eye(len(names), dtype=bool)).tolist()
    rows = (
        (date.date, date.stem, names[old], names[new], *figures[:, old, new])
        for date in dates
        for figures in [np.vstack([date.transitions, date.percents[None]])]
        for old, new in pairs
    )
    header = ("date", "scene", "from", "to", "pixels", "area_m2", "percent")
    write_table(parts["transitions"], header, rows)
