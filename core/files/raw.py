"""A contiguous array in a file. Reading it directly is several times as fast as GDAL."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..notices import InputError

#: Reading past this many unwanted bytes costs less than another call to the system.
SMALL_GAP = 16_384


@dataclass(frozen=True)
class RawArray:
    """A three-dimensional array in C order, which starts at byte `offset` of the file."""

    file: str
    offset: int
    dtype: Any
    shape: tuple[int, ...]

    def __getitem__(self, index: Sequence[slice]) -> Array:
        """Read a box. The last axis is read whole, and cut afterwards."""
        first, second = (range(size)[part] for size, part in zip(self.shape[:2], index))
        values = np.empty((len(first), len(second), self.shape[2]), self.dtype)
        runs = values[None] if len(second) == self.shape[1] else values
        self._fill((number * self.shape[1] + second.start, run) for number, run in zip(first, runs))
        return values[:, :, index[2]]

    def lines(self, numbers: Array, fill: float = 0) -> Array:
        """Read the (N, last axis) lines with these numbers, which count along the first two axes.

        A negative number gives a line of `fill`.
        """
        wanted = np.sort(numbers[numbers >= 0])
        gap = max(SMALL_GAP // (self.shape[2] * np.dtype(self.dtype).itemsize), 1)
        firsts = wanted[np.diff(wanted, prepend=wanted[:1] - gap - 1) > gap]
        lasts = wanted[np.diff(wanted, append=wanted[-1:] + gap + 1) > gap]
        # The runs are packed one after another, behind the line of fill.
        ends = np.cumsum(np.append(1, lasts - firsts + 1))
        packed = np.empty((ends[-1], self.shape[2]), self.dtype)
        packed[0] = fill
        spans = zip(firsts.tolist(), ends.tolist(), ends[1:].tolist())
        self._fill((first, packed[start:end]) for first, start, end in spans)
        shifts = np.append(0, ends[:-1] - firsts)[np.searchsorted(firsts, numbers, "right")]
        return packed.take(np.maximum(numbers + shifts, 0), axis=0)

    def _fill(self, runs: Iterable[tuple[int, Array]]) -> None:
        """Read into each contiguous array, from the line with the number beside it."""
        line_bytes = self.shape[2] * np.dtype(self.dtype).itemsize
        try:
            with open(self.file, "rb") as file:
                for line, run in runs:
                    file.seek(self.offset + line * line_bytes)
                    if file.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:
                        raise OSError(0, "it ends early")
        except OSError as error:
            raise InputError(
                f"{self.file} is truncated or damaged ({error.strerror}). "
                "Copy or download it again."
            ) from None
