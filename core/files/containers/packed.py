"""An array whose bytes lie in one piece in a file, either as they are or deflated."""

from __future__ import annotations

import math
import os
import threading
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_BLOCK_BYTES
from ...notices import InputError
from ..delivery import MAX_COMPRESSION_RATIO, SMALL_BYTES
from .variables import Index, Variable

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
