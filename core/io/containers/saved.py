"""Arrays saved from MATLAB or NumPy. Arrays of objects are skipped, so nothing is unpickled.

The headers are parsed here so that each array's size is checked before it is read, and so that
an uncompressed array is read a window at a time. `scipy.io.loadmat` can do neither. It loads whole
arrays, and allocates what the data's own tag claims, whatever shape `whosmat` has reported.
"""

from __future__ import annotations

import io
import math
import os
import struct
import threading
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_BLOCK_BYTES
from ...notices import InputError
from ..delivery import MAX_COMPRESSION_RATIO, SMALL_BYTES
from .variables import Container, Index, Variable

#: A MATLAB file's header ends with one of these, which gives the byte order.
MATLAB_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
MATLAB_HEADER_BYTES = 128
#: The types of the elements in a MATLAB file that hold an array.
_MATRIX, _COMPRESSED = 14, 15
#: The classes from double to uint64, and the flags of complex and logical arrays.
_NUMERIC, _NOT_REAL = range(6, 16), 0x0A00
#: How values are stored. MATLAB takes the smallest type that holds them, whatever their class.
_MATLAB_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}


#: An array's header lies within this many bytes of its start.
_ARRAY_HEADER_BYTES = 4096
#: Arrays beyond this many in one file are ignored.
_MOST_ARRAYS = 1000
#: Compressed bytes to read at a time. Deflate expands them a thousandfold at most.
_PIECE_BYTES = 2**15
_INFLATE_LOCK = threading.Lock()

NUMPY_MAGIC = b"\x93NUMPY"
#: zlib's `wbits` for each way in which NumPy stores the members of an .npz file.
_DEFLATIONS = {zipfile.ZIP_STORED: None, zipfile.ZIP_DEFLATED: -zlib.MAX_WBITS}


@dataclass(frozen=True)
class _Span:
    """The part of a file that holds one array and its header."""

    file: str
    start: int
    size: int
    #: zlib's `wbits`, or None if the bytes are not deflated.
    deflation: int | None = None
    #: A deflated array cannot be read in parts, so it is kept once it is inflated.
    _inflated: list[Array] = field(default_factory=list, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Span, (self.file, self.start, self.size, self.deflation)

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
                "size. Save it with numpy.save, or in MATLAB with save -v7.3.",
                code="too-large",
            )
        with _INFLATE_LOCK:
            if not self._inflated:
                self._inflated.append(np.frombuffer(self.first(count + 1), np.uint8))
        return self._inflated[0]


@dataclass(frozen=True)
class _SpanReader:
    span: _Span
    offset: int
    order: Any

    def __call__(self, variable: Variable, index: Index) -> Array:
        end = self.offset + math.prod(variable.shape) * variable.dtype.itemsize
        content = self.span.content(end)[self.offset : end]
        return np.array(
            content.view(variable.dtype).reshape(variable.shape, order=self.order)[index]
        )


def _variable_in(
    span: _Span, offset: int, name: str, shape: tuple[int, ...], dtype: Any, order: str
) -> Variable:
    """Describe the array that starts `offset` bytes into a span, in C or Fortran order."""
    needed = 0 if span.deflation else offset + math.prod(shape) * dtype.itemsize
    beyond = span.start + span.size > os.path.getsize(span.file)
    if min(shape, default=0) < 0 or needed > span.size or beyond:
        raise ValueError("it ends before its array does")
    reader = _SpanReader(span, offset, order)
    return Variable(span.file, name, ("",) * len(shape), shape, dtype, {}, None, reader)


def _matlab_element(content: bytearray, at: int, order: str) -> tuple[int, slice, int]:
    """Return an element's type, where its data lie, and where the next element starts."""
    kind, size = struct.unpack_from(f"{order}II", content, at)
    if kind >> 16:  # up to four bytes share the eight of their tag
        return kind & 0xFFFF, slice(at + 4, at + 4 + (kind >> 16)), at + 8
    return kind, slice(at + 8, at + 8 + size), at + 8 + -(-size // 8) * 8


def _matlab_matrix(span: _Span, order: str) -> Variable | None:
    """Describe a matrix element, if it holds real numbers."""
    content = span.first(_ARRAY_HEADER_BYTES)
    if len(content) <= 8:
        return None
    _, place, at = _matlab_element(content, 8, order)
    (flags,) = struct.unpack_from(f"{order}I", content, place.start)
    if flags & 0xFF not in _NUMERIC or flags & _NOT_REAL:
        return None
    _, sizes, at = _matlab_element(content, at, order)
    _, name, at = _matlab_element(content, at, order)
    kind, place, _ = _matlab_element(content, at, order)
    shape = tuple(np.frombuffer(content[sizes], f"{order}i4").tolist())
    dtype = np.dtype(order + _MATLAB_TYPES[kind])
    if math.prod(shape) * dtype.itemsize != place.stop - place.start:
        raise ValueError("an array does not have the size that it declares")
    return _variable_in(span, place.start, content[name].decode("latin-1"), shape, dtype, "F")


def open_matlab(name: str, order: str) -> Container:
    """Return the numeric arrays in a file of version 5 to 7."""
    found, at, end = (
        Container(name, {}, {"": {}}, "MATLAB"),
        MATLAB_HEADER_BYTES,
        os.path.getsize(name),
    )
    with open(name, "rb") as file:
        for _ in range(_MOST_ARRAYS):
            if at >= end:
                break
            file.seek(at)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            if kind not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
                raise ValueError("an array is cut short")
            deflated = _Span(name, at + 8, size, zlib.MAX_WBITS)
            variable = _matlab_matrix(
                deflated if kind == _COMPRESSED else _Span(name, at, size + 8), order
            )
            if variable:
                found.variables[variable.path] = variable
            at += 8 + size
    return found


def _read_reversed(stored: Variable, variable: Variable, index: Index) -> Array:
    return stored[index[::-1]].T


def matlab_from_hdf5(container: Container) -> Container:
    """Return the numeric arrays in a file of version 7.3, which is HDF5 with the axes reversed."""
    variables = {
        path: replace(
            stored,
            dims=("",) * len(stored.shape),
            shape=stored.shape[::-1],
            chunks=stored.chunks and stored.chunks[::-1],
            reader=partial(_read_reversed, stored),
        )
        for path, stored in container.variables.items()
        if stored.dtype.kind in "iuf"
        and not path.startswith("#")  # the contents of cells and objects
        and stored.attrs.get("MATLAB_class") not in ("char", "logical")
    }
    return Container(container.file, variables, {"": {}}, "MATLAB")


def _numpy_members(name: str) -> Iterator[tuple[str, _Span]]:
    with open(name, "rb") as file:
        if file.read(len(NUMPY_MAGIC)) == NUMPY_MAGIC:
            yield "array", _Span(name, 0, os.path.getsize(name))
            return
        for member in zipfile.ZipFile(file).infolist()[:_MOST_ARRAYS]:
            if member.compress_type not in _DEFLATIONS:
                raise InputError(
                    f"{name} is not packed as NumPy does. Save it with numpy.savez.",
                    code="file-unreadable",
                )
            # The data follow the member's own header, which ends with two lengths.
            file.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            span = _Span(name, start, member.compress_size, _DEFLATIONS[member.compress_type])
            if member.filename.endswith(".npy"):
                yield member.filename.removesuffix(".npy"), span


def open_numpy(name: str) -> Container:
    """Return the file's arrays of numbers or text."""
    found, form = Container(name, {}, {"": {}}, "NumPy"), np.lib.format
    for path, span in _numpy_members(name):
        header = io.BytesIO(span.first(_ARRAY_HEADER_BYTES))
        first_version = form.read_magic(header)[0] == 1
        parse = form.read_array_header_1_0 if first_version else form.read_array_header_2_0
        shape, fortran, dtype = parse(header)
        if dtype.kind in "iufcSU":
            order = "F" if fortran else "C"
            found.variables[path] = _variable_in(span, header.tell(), path, shape, dtype, order)
    return found
