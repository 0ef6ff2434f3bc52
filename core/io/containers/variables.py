"""An array in a netCDF, HDF5, MATLAB or NumPy file, whichever library reads it."""

from __future__ import annotations

import math
import os
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_BLOCK_BYTES, MAX_SIDECAR_BYTES
from ...notices import InputError, RRLbSError
from ..delivery import MAX_COMPRESSION_RATIO, SMALL_BYTES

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


Index = tuple[slice, ...]
Attributes = dict[str, Any]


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
    #: Its bytes, if it is a cube or a layer that is stored plainly. A layer is a cube of one band.
    raw: RawArray | None = None

    def __getitem__(self, index: Index) -> Array:
        if math.prod(self.chunks or ()) * self.dtype.itemsize > MAX_BLOCK_BYTES:
            raise InputError(f"{self.file} has chunks of over 2 GB. Save it with smaller ones.")
        with failures(self.file):
            values = np.asarray(self.reader(self, index))
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        unsigned = values.dtype.kind == "i" and str(self.attrs.get("_Unsigned")).lower() == "true"
        return values.view(f"u{values.itemsize}") if unsigned else values

    @property
    def values(self) -> Array:
        """All of a small array, such as a list of wavelengths."""
        if math.prod(self.shape) * self.dtype.itemsize > MAX_SIDECAR_BYTES:
            raise InputError(
                f"{self.path} in {self.file} is too large for metadata. Download it again."
            )
        return self[(slice(None),) * len(self.shape)]

    @property
    def texts(self) -> list[str]:
        """The array's values as a flat list of strings."""
        values = self.values
        if values.dtype == "S1":
            values = np.array([b"".join(row) for row in np.atleast_2d(values)])
        return [str(plain(value)) for value in values.ravel()]


@dataclass(frozen=True)
class Container:
    """A file's arrays and its groups' attributes, by paths with no leading slash."""

    file: str
    variables: dict[str, Variable]
    groups: dict[str, Attributes]
    #: "MATLAB" or "NumPy", if the arrays are as that program saved them, with no conventions.
    program: str = ""

    def needed(self, path: str) -> Variable:
        """Return an array that the product must have."""
        if path not in self.variables:
            raise InputError(f"{self.file} lacks {path}. Download the whole product again.")
        return self.variables[path]


@contextmanager
def failures(file: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an InputError."""
    try:
        yield
    except RRLbSError:
        raise
    except Exception as error:  # the libraries raise most of Python's classes on a damaged file
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{file} is truncated or damaged ({cause}). Copy or download it again."
        ) from None


def plain(value: Any) -> Any:
    """Return an attribute as text, a number, or an array of either."""
    if isinstance(value, (np.ndarray, tuple, list)):
        flat = np.ravel(value)
        if flat.size == 1:
            return plain(flat[0])
        return flat.copy() if flat.dtype.kind in "iuf" else [str(plain(item)) for item in flat]
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else value


#: An array's header lies within this many bytes of its start.
HEADER_BYTES = 4096
#: A file's further arrays are not looked at.
MOST_ARRAYS = 1000
#: Deflate expands a thousandfold at most, which bounds what one such piece can take.
_PIECE_BYTES = 2**15
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Span:
    """The part of a file that holds one array and its header."""

    file: str
    start: int
    size: int
    #: zlib's `wbits`, or None if the bytes are not deflated.
    deflation: int | None = None
    #: A deflated array cannot be read in parts, so it is kept once it is inflated.
    _inflated: list[Array] = field(default_factory=list, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Span, (self.file, self.start, self.size, self.deflation)

    def first(self, count: int) -> bytearray:
        """Return up to this many bytes of the content."""
        with open(self.file, "rb") as file:
            file.seek(self.start)
            if self.deflation is None:
                return bytearray(file.read(min(count, self.size)))
            inflater, content = zlib.decompressobj(self.deflation), bytearray()
            while len(content) < count and not inflater.eof and (piece := file.read(_PIECE_BYTES)):
                content += inflater.decompress(piece, count - len(content))
            return content

    def content(self, count: int) -> Array:
        """Return the first bytes of the content, mapped from the file if they are not deflated."""
        if self.deflation is None:
            return np.memmap(self.file, np.uint8, "r", self.start, (count,))
        if count > min(max(MAX_COMPRESSION_RATIO * self.size, SMALL_BYTES), MAX_BLOCK_BYTES):
            raise InputError(
                f"{self.file} has a compressed array of {count / 2**20:,.0f} MB. The limit is "
                f"{MAX_BLOCK_BYTES // 2**30} GB, and {MAX_COMPRESSION_RATIO} times its packed "
                "size. Save it with numpy.save, or in MATLAB with save -v7.3."
            )
        with _LOCK:
            if not self._inflated:
                self._inflated.append(np.frombuffer(self.first(count + 1), np.uint8))
        return self._inflated[0]


@dataclass(frozen=True)
class _Reader:
    span: Span
    offset: int
    order: Any

    def __call__(self, variable: Variable, index: Index) -> Array:
        end = self.offset + math.prod(variable.shape) * variable.dtype.itemsize
        content = self.span.content(end)[self.offset : end]
        return np.array(
            content.view(variable.dtype).reshape(variable.shape, order=self.order)[index]
        )


def packed(
    span: Span, offset: int, name: str, shape: tuple[int, ...], dtype: Any, order: str
) -> Variable:
    """Describe the array that starts `offset` bytes into a span, in C or Fortran order."""
    needed = 0 if span.deflation else offset + math.prod(shape) * dtype.itemsize
    beyond = span.start + span.size > os.path.getsize(span.file)
    if min(shape, default=0) < 0 or needed > span.size or beyond:
        raise ValueError("it ends before its array does")
    reader = _Reader(span, offset, order)
    return Variable(span.file, name, ("",) * len(shape), shape, dtype, {}, None, reader)
