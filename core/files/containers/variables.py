"""An array in a netCDF, HDF5, MATLAB or NumPy file, whichever library reads it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...limits import MAX_BLOCK_BYTES, MAX_SIDECAR_BYTES
from ...notices import InputError, RRLbSError
from ..raw import RawArray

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
