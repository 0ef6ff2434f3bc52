"""NumPy's .npy and .npz files. Arrays of objects are passed over, so nothing is unpickled."""

from __future__ import annotations

import io
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator

import numpy as np

from ...notices import InputError
from .packed import HEADER_BYTES, MOST_ARRAYS, Span, packed
from .variables import Container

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


def describe(name: str) -> Container:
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
