"""Turn stored values into spectra: select the bands, apply the scale, and find no-data.

A *hole* is a no-data value in one band. A pixel is *fill* if it has the same fill value in every
band, as outside a swath. Either makes the pixel invalid.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array

Ranges = tuple[tuple[float, float], ...]

#: The extremes of 32-bit and 64-bit integers, as rounded to float32.
_WIDE_EXTREMES = (-(2.0**31), 2.0**31, 2.0**32, -(2.0**63), 2.0**63, 2.0**64)
#: No sensor measures these, so they are holes whether or not the file says so.
NEVER_MEASURED: Ranges = tuple((v, v) for v in (-9999.0, -32768.0, *_WIDE_EXTREMES))
#: Larger values are holes too: they are float32's limits, or netCDF's default fill.
ABSURD = 1e36
#: A no-data value of 0 is special, because dark ground is clipped to 0 in a few bands.
ZERO = (0.0, 0.0)
#: Zeros mean no data in a pixel that has more than this many, and more than this share.
FEW_ZEROS, FEW_ZEROS_SHARE = 2, 0.3


def fill_values(dtype: Any) -> tuple[float, ...]:
    """Return the values that make a pixel fill if it has one of them in every band."""
    by_type = {"uint8": (255.0,), "int8": (-128.0, 127.0)}.get(str(dtype), ())
    return (0.0, -9999.0, -32768.0, 65535.0, 32767.0, -32767.0, *_WIDE_EXTREMES, *by_type)


def is_fill(levels: Array, dtype: Any) -> Array:
    """Say for each stored value whether a pixel that has it in every band is fill."""
    return (levels < 0) | (levels[:, None] == fill_values(dtype)).any(axis=1)


def many_zeros(zeros: Array) -> Array:
    """Return the columns of a (bands, N) mask of zeros in which a declared 0 means no data."""
    counts = np.add.reduce(zeros, axis=0, dtype=np.uint16)
    return counts > max(FEW_ZEROS, FEW_ZEROS_SHARE * len(zeros))


def holes(values: Array, nodata: Ranges) -> Array | None:
    """Return where float32 values are no-data, ignoring `ZERO`. None means that none is."""
    low, high = values.min(), values.max()
    finite = low > -ABSURD and high < ABSURD
    found = None if finite else ~(np.abs(values) < ABSURD)
    with np.errstate(over="ignore"):
        ranges = np.array([ends for ends in nodata if ends != ZERO], np.float32)
    for least, most in ranges:
        if not finite or (least <= high and most >= low):
            hit = values == least if least == most else (values >= least) & (values <= most)
            found = hit if found is None else found | hit
    return found


def _fill_pixels(values: Array, dtype: Any) -> Array:
    """Return True for each column of (bands, N) that has one fill value in every band."""
    fill = values[0] == values[-1]
    if fill.any():
        fill[fill] = is_fill(values[0, fill], dtype)
    if fill.mean() > 0.05:  # with so many candidates, comparing every pixel is faster
        return fill & (values == values[0]).all(axis=0)
    fill[fill] = (values[:, fill] == values[0, fill]).all(axis=0)
    return fill


@dataclass(frozen=True)
class Decoder:
    """Takes the used bands of a block, multiplies them by `gain` and adds `shift`."""

    used: Array
    gain: Array
    shift: Array
    nodata: Ranges
    #: (other bands, used bands): applied last, where the scene's bands are not the model's.
    conversion: Array | None = None
    #: Added after the conversion.
    last_shift: Array | None = None

    def then(self, gain: Array, shift: Array) -> Decoder:
        """Return the decoder that also multiplies the spectra by `gain`, and adds `shift`."""
        if self.conversion is None:
            return replace(self, gain=self.gain * gain, shift=self.shift * gain + shift)
        earlier = 0 if self.last_shift is None else self.last_shift * gain
        return replace(self, conversion=self.conversion * gain[:, None], last_shift=earlier + shift)

    @cached_property
    def _runs(self) -> list[tuple[int, int]]:
        return runs(self.used)

    def buffer_for(self, stored: Array) -> Array:
        """Return an array for the spectra of these pixels, with the bands in the same order."""
        order: Any = "F" if np.argmin(np.abs(stored.strides)) == 0 else "C"
        return np.empty((len(self.gain), stored[0].size), np.float32, order)

    def __call__(
        self, stored: Array, inside: Array, buffer: Array | None = None
    ) -> tuple[Array, Array]:
        """Return float32 (used bands, N) spectra and which are valid. The others are zero."""
        values = (self.buffer_for(stored) if buffer is None else buffer)[:, : inside.size]
        target = values.reshape(-1, *stored.shape[1:])
        # Copying runs of bands converts and selects in one pass, unlike an index array.
        filled = 0
        with np.errstate(over="ignore"):
            for start, end in self._runs:
                target[filled : filled + end - start] = stored[start:end]
                filled += end - start
        valid = inside.ravel() & ~_fill_pixels(values, stored.dtype)
        if ZERO in self.nodata and not values.min() > 0:
            valid &= ~many_zeros(values == 0)
        if not valid.all():  # zero the fill first, so that `holes` can usually return early
            np.copyto(values, 0, where=~valid)
        missing = holes(values, self.nodata + NEVER_MEASURED)
        if missing is not None:
            valid &= ~missing.any(axis=0)
            np.copyto(values, 0, where=~valid)
        values *= self.gain.astype(np.float32)[:, None]
        if self.shift.any():
            values += self.shift.astype(np.float32)[:, None] * valid
        if self.conversion is not None:
            values = self.conversion.astype(np.float32) @ values
        if self.last_shift is not None:
            values += self.last_shift.astype(np.float32)[:, None] * valid
        return values, valid


def runs(flags: Array) -> list[tuple[int, int]]:
    """Return the start and end of each run of True.

    >>> runs(np.array([True, True, False, True]))
    [(0, 2), (3, 4)]
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))
