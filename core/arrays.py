"""NumPy arrays: their type in annotations, thinning them, and storing them in JSON."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, Any]
else:  # NumPy 1.20, as in QGIS for macOS, takes no subscript
    Array = np.ndarray

#: The types of array that JSON may hold.
_TYPES = ("<f2", "<f4", "<f8")


def thinned(pixels: Array, limit: int) -> Array:
    """Return at most `limit` columns, evenly spread."""
    return pixels[:, :: -(-pixels.shape[1] // limit)]


def encode(values: Array) -> dict[str, Any]:
    """Return an array of floats exactly, as its little-endian bytes in Base64."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    data = base64.b64encode(values.tobytes()).decode()
    return {"dtype": values.dtype.str, "shape": list(values.shape), "data": data}


def decode(entry: dict[str, Any], shape: Sequence[int | None], gaps: bool = False) -> Array:
    """Undo `encode`. None in `shape` allows any length, and `gaps` allows NaN."""
    if entry["dtype"] not in _TYPES:
        raise ValueError("an array has an unknown type")
    values = np.frombuffer(base64.b64decode(entry["data"]), entry["dtype"]).reshape(entry["shape"])
    sizes = zip(shape, values.shape)
    if values.ndim != len(shape) or not values.size or any(w not in (n, None) for w, n in sizes):
        raise ValueError("an array has the wrong shape")
    if not (np.isfinite(values) | (gaps & np.isnan(values))).all():
        raise ValueError("an array has values that are not finite")
    return values.copy()


def number(value: Any, positive: bool = False) -> float:
    """Return a finite number that is not negative, or with `positive` not zero either."""
    if not 0 <= value < math.inf or (positive and not value):
        raise ValueError("a number is out of range")
    return float(value)


def texts(values: Any, count: int | None = None) -> list[str]:
    """Return a list of strings, of this length if one is given."""
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError("a list of texts holds something else")
    if count not in (None, len(values)):
        raise ValueError("a list has the wrong length")
    return values
