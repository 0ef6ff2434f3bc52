"""Arrays saved from MATLAB or NumPy. Arrays of objects are skipped, so nothing is unpickled.

SciPy's reader will not do for versions 5 to 7: it loads whole arrays, of any size.
"""

from __future__ import annotations

import io
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...notices import InputError
from .variables import HEADER_BYTES, MOST_ARRAYS, Container, Index, Span, Variable, packed

#: The file's header ends with one of these, which gives the byte order.
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
#: The classes from double to uint64, and the flags of complex and logical arrays.
_NUMERIC, _NOT_REAL = range(6, 16), 0x0A00
#: How values are stored. MATLAB takes the smallest type that holds them, whatever their class.
_TYPES = {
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


def _element(content: bytearray, at: int, order: str) -> tuple[int, slice, int]:
    """Return an element's type, where its data lie, and where the next element starts."""
    kind, size = struct.unpack_from(f"{order}II", content, at)
    if kind >> 16:  # up to four bytes share the eight of their tag
        return kind & 0xFFFF, slice(at + 4, at + 4 + (kind >> 16)), at + 8
    return kind, slice(at + 8, at + 8 + size), at + 8 + -(-size // 8) * 8


def _matrix(span: Span, order: str) -> Variable | None:
    """Describe a matrix element, if it holds real numbers."""
    content = span.first(HEADER_BYTES)
    if len(content) <= 8:
        return None
    _, place, at = _element(content, 8, order)
    (flags,) = struct.unpack_from(f"{order}I", content, place.start)
    if flags & 0xFF not in _NUMERIC or flags & _NOT_REAL:
        return None
    _, sizes, at = _element(content, at, order)
    _, name, at = _element(content, at, order)
    kind, place, _ = _element(content, at, order)
    shape = tuple(np.frombuffer(content[sizes], f"{order}i4").tolist())
    dtype = np.dtype(order + _TYPES[kind])
    if math.prod(shape) * dtype.itemsize != place.stop - place.start:
        raise ValueError("an array does not have the size that it declares")
    return packed(span, place.start, content[name].decode("latin-1"), shape, dtype, "F")


def open_matlab(name: str, order: str) -> Container:
    """Return the numeric arrays in a file of version 5 to 7."""
    found, at, end = Container(name, {}, {"": {}}, "MATLAB"), HEADER, os.path.getsize(name)
    with open(name, "rb") as file:
        for _ in range(MOST_ARRAYS):
            if at >= end:
                break
            file.seek(at)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            if kind not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
                raise ValueError("an array is cut short")
            deflated = Span(name, at + 8, size, zlib.MAX_WBITS)
            variable = _matrix(deflated if kind == _COMPRESSED else Span(name, at, size + 8), order)
            if variable:
                found.variables[variable.path] = variable
            at += 8 + size
    return found


def _read_reversed(stored: Variable, variable: Variable, index: Index) -> Array:
    return stored[index[::-1]].T


def from_hdf5(container: Container) -> Container:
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


MAGIC = b"\x93NUMPY"
_DEFLATIONS = {zipfile.ZIP_STORED: None, zipfile.ZIP_DEFLATED: -zlib.MAX_WBITS}


def _members(name: str) -> Iterator[tuple[str, Span]]:
    with open(name, "rb") as file:
        if file.read(len(MAGIC)) == MAGIC:
            yield "array", Span(name, 0, os.path.getsize(name))
            return
        for member in zipfile.ZipFile(file).infolist()[:MOST_ARRAYS]:
            if member.compress_type not in _DEFLATIONS:
                raise InputError(f"{name} is not packed as NumPy does. Save it with numpy.savez.")
            # The data follow the member's own header, which ends with two lengths.
            file.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            span = Span(name, start, member.compress_size, _DEFLATIONS[member.compress_type])
            if member.filename.endswith(".npy"):
                yield member.filename.removesuffix(".npy"), span


def open_numpy(name: str) -> Container:
    """Return the file's arrays of numbers or text."""
    found, form = Container(name, {}, {"": {}}, "NumPy"), np.lib.format
    for path, span in _members(name):
        header = io.BytesIO(span.first(HEADER_BYTES))
        first_version = form.read_magic(header)[0] == 1
        parse = form.read_array_header_1_0 if first_version else form.read_array_header_2_0
        shape, fortran, dtype = parse(header)
        if dtype.kind in "iufcSU":
            order = "F" if fortran else "C"
            found.variables[path] = packed(span, header.tell(), path, shape, dtype, order)
    return found
