"""The arrays of a netCDF, HDF5, MATLAB or NumPy file, whichever library reads them.

A `Container` lists a file's `Variable`s. A `RawArray` reads an uncompressed one directly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_BLOCK_BYTES, MAX_SIDECAR_BYTES
from ...notices import InputError, RRLbSError
from ..text import one_line

#: Gaps under this many bytes are read through, which is cheaper than another system call.
SMALL_GAP = 16_384

Index = tuple[slice, ...]
Attributes = dict[str, Any]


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
        """Fill each array from the file, starting at the line that is paired with it."""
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
                "Copy or download it again.",
                code="file-unreadable",
            ) from None


@dataclass(frozen=True)
class Variable:
    """An array in a file, described like an `xarray.Variable`. Each read opens the file anew."""

    file: str
    path: str
    #: "" for an axis with no name.
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    attrs: Attributes
    #: None if it is stored in one piece.
    chunks: tuple[int, ...] | None
    reader: Callable[[Variable, Index], Array]
    #: Direct access, if it is uncompressed and contiguous. A 2-D array counts as one band.
    raw: RawArray | None = None

    def __getitem__(self, index: Index) -> Array:
        if math.prod(self.chunks or ()) * self.dtype.itemsize > MAX_BLOCK_BYTES:
            raise InputError(
                f"{self.file} has chunks of over 2 GB. Save it with smaller ones.", code="too-large"
            )
        with reading_errors(self.file):
            values = np.asarray(self.reader(self, index))
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        unsigned = values.dtype.kind == "i" and str(self.attrs.get("_Unsigned")).lower() == "true"
        return values.view(f"u{values.itemsize}") if unsigned else values

    @property
    def values(self) -> Array:
        """All of a small array, such as a list of wavelengths."""
        if math.prod(self.shape) * self.dtype.itemsize > MAX_SIDECAR_BYTES:
            raise InputError(
                f"{self.path} in {self.file} is too large for metadata. Download it again.",
                code="too-large",
            )
        return self[(slice(None),) * len(self.shape)]

    @property
    def texts(self) -> list[str]:
        """The array's values as a flat list of strings."""
        values = self.values
        if values.dtype == "S1":
            values = np.array([b"".join(row) for row in np.atleast_2d(values)])
        return [str(plain_value(value)) for value in values.ravel()]


@dataclass(frozen=True)
class Container:
    """A file's arrays and its groups' attributes, by paths with no leading slash."""

    file: str
    variables: dict[str, Variable]
    groups: dict[str, Attributes]
    #: "MATLAB" or "NumPy" for their files, which have no CF metadata, and otherwise "".
    program: str = ""

    def needed(self, path: str) -> Variable:
        """Return an array that the product must have."""
        if path not in self.variables:
            raise InputError(
                f"{self.file} lacks {path}. Download the whole product again.",
                code="file-unreadable",
            )
        return self.variables[path]


@contextmanager
def reading_errors(file: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an InputError."""
    try:
        yield
    except RRLbSError:
        raise
    except Exception as error:  # the libraries raise most of Python's classes on a damaged file
        cause = one_line(error)[:160] or type(error).__name__
        raise InputError(
            f"{file} is truncated or damaged ({cause}). Copy or download it again.",
            code="file-unreadable",
        ) from None


def plain_value(value: Any) -> Any:
    """Return an attribute as text, a number, or an array of either."""
    if isinstance(value, (np.ndarray, tuple, list)):
        flat = np.ravel(value)
        if flat.size == 1:
            return plain_value(flat[0])
        return (
            flat.copy() if flat.dtype.kind in "iuf" else [str(plain_value(item)) for item in flat]
        )
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else value
