"""Maps as small PNG images to embed in a page."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.image import imsave

from ..arrays import Array
from ..legend import material_colour, to_rgb

#: Small maps are enlarged by whole steps, since not every viewer keeps pixels sharp.
SHOWN_SIDE = 300


def data_address(png: bytes) -> str:
    """Return an image as the text of a `src` attribute."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _image(rgb: Array, valid: Array) -> str:
    rgba = np.dstack([np.nan_to_num(rgb).clip(0, 255), 255 * valid]).round().astype(np.uint8)
    step, buffer = max(SHOWN_SIDE // max(valid.shape), 1), io.BytesIO()
    imsave(buffer, rgba.repeat(step, axis=0).repeat(step, axis=1), format="png")
    return data_address(buffer.getvalue())


def picture(levels: Array) -> str:
    """Show (3, rows, columns) levels as red, green and blue."""
    return _image(levels.transpose(1, 2, 0), np.isfinite(levels[0]))


def composite(fractions: Array, colours: Sequence[str] = ()) -> str:
    """Mix (K, rows, columns) like inks on white."""
    rgb = np.full((*fractions.shape[1:], 3), 255.0)
    for index, share in enumerate(fractions):
        colour = colours[index] if colours else material_colour(index)
        rgb *= 1 - share[..., None] * (1 - np.array(to_rgb(colour)) / 255)
    return _image(rgb, np.isfinite(fractions[0]))


def ramp(values: Array, colours: tuple[str, ...], high: float) -> str:
    """Colour a map from 0 to `high`."""
    stops, levels = np.linspace(0, high or 1, len(colours)), np.array([to_rgb(c) for c in colours])
    rgb = np.dstack([np.interp(values.astype(float), stops, channel) for channel in levels.T])
    return _image(rgb, np.isfinite(values))
