"""The charts and maps of a page, as images. They avoid pyplot, which is not thread-safe.

No user's text goes into a chart: matplotlib would read `$` as mathematics, and lacks most scripts.
The pages give the legends instead.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...legend import material_colour, to_rgb
from ...spectra.dimensionality import Count

#: Small maps are enlarged by whole steps, since not every viewer keeps pixels sharp.
SHOWN_SIDE = 300
_INK = "#333333"
#: More would only darken a scatter plot.
MOST_POINTS = 4000


def data_address(png: bytes) -> str:
    """Return an image as a data URL, for a `src` attribute."""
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


def _axes(height: float, x_label: str, y_label: str, width: float = 9) -> Any:
    figure = Figure(figsize=(width, height), dpi=100)
    axes = figure.add_axes(
        (0.8 / width, 0.5 / height, 1 - 1 / width, 1 - 0.62 / height),
        xlabel=x_label,
        ylabel=y_label,
    )
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    return axes


def _render(axes: Any) -> str:
    buffer = io.BytesIO()
    FigureCanvasAgg(axes.figure).print_png(buffer)
    return data_address(buffer.getvalue())


def _band_axis(wavelengths: Array) -> tuple[Array, str]:
    if np.isfinite(wavelengths).all():
        return wavelengths, "Wavelength (nm)"
    return 1.0 + np.arange(len(wavelengths)), "Band"


def _with_gaps(wavelengths: Array, endmembers: Array) -> tuple[Array, Array, str]:
    """Return (bands, K) spectra in order and their axis, with NaN wherever the sensor has a gap."""
    x, label = _band_axis(wavelengths)
    order = np.argsort(x, kind="stable")
    x, endmembers = x[order], endmembers[order]
    few = len(x) < 30
    gaps = 1 + np.flatnonzero(np.diff(x) > (np.inf if few else 5 * np.median(np.diff(x))))
    return np.insert(x, gaps, np.nan), np.insert(endmembers, gaps, np.nan, axis=0), label


def class_spectra(wavelengths: Array, members: Array, colour: str, top: float) -> str:
    """Draw the (bands, N) spectra of one class, on an axis that reaches `top`."""
    x, members, label = _with_gaps(wavelengths, members)
    axes = _axes(2.4, label, "Value", width=4)
    axes.plot(x, members, color=colour, linewidth=0.8, alpha=max(members.shape[1] ** -0.25, 0.3))
    axes.set_ylim(0, 1.03 * top)
    return _render(axes)


def spectra(wavelengths: Array, endmembers: Array, colours: Sequence[str]) -> str:
    """Draw (bands, K) spectra."""
    x, endmembers, label = _with_gaps(wavelengths, endmembers)
    axes = _axes(3.8, label, "Value")
    for spectrum, colour in zip(endmembers.T, colours):
        axes.plot(x, spectrum, color=colour, marker="o", markersize=5 if len(x) < 30 else 1.2)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    return _render(axes)


def band_weights(wavelengths: Array, weights: Array) -> str:
    """Draw how much each band counts."""
    x, label = _band_axis(wavelengths)
    axes = _axes(2, label, "Weight")
    axes.vlines(x, 0, weights, color=_INK, linewidth=1.5)
    axes.set_ylim(0, 1.05)
    return _render(axes)


def convergence(curves: Sequence[tuple[str, Array, int]]) -> str:
    """Draw each (label, objective, iterations), as a share of its first value."""
    axes = _axes(2.4 if len(curves) == 1 else 4.5, "Iteration", "Objective / first")
    for index, (label, objective, iterations) in enumerate(curves):
        x = np.linspace(0, iterations, len(objective) + 1)[1:]
        colour = _INK if len(curves) == 1 else material_colour(index)
        marker = "." if len(x) < 40 else None
        axes.plot(x, objective / (objective[0] or 1), color=colour, marker=marker, label=label)
    if len(curves) > 1:
        axes.legend(frameon=False, fontsize=8, ncol=2)
    return _render(axes)


def residual_by_count(count: Count) -> str:
    """Draw the residual against the number of materials."""
    axes = _axes(3.2, "Number of materials", "Residual (% of signal)")
    counts = 1 + np.arange(len(count.residuals))
    axes.plot(counts, 100 * np.array(count.residuals), "o-", color=_INK, label="whole residual")
    axes.plot(
        counts, 100 * np.array(count.misfits), ".--", color=material_colour(2), label="beyond noise"
    )
    axes.axvline(count.recommended, color=material_colour(0), label="recommended")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return _render(axes)


def scatter(surveyed: Array, mapped: Array, colour: str) -> str:
    """Draw a class's mapped fractions against the surveyed ones."""
    axes = _axes(3, "Surveyed (%)", "Mapped (%)", width=3.4)
    shown = np.random.default_rng(0).permutation(len(mapped))[:MOST_POINTS]
    few = len(shown) <= 300
    axes.plot([0, 100], [0, 100], color="#999999", linewidth=0.8)
    style = {"s": 22, "edgecolors": _INK, "linewidths": 0.4} if few else {"s": 5, "linewidths": 0}
    axes.scatter(
        100 * surveyed[shown], 100 * mapped[shown], c=colour, alpha=0.85 if few else 0.35, **style
    )
    axes.set(xlim=(-3, 103), ylim=(-3, 103))
    return _render(axes)


def by_band(wavelengths: Array, values: Array, label: str, neutral: float) -> str:
    """Draw a value for each band, around the `neutral` one."""
    x, values, x_label = _with_gaps(wavelengths, values[:, None])
    axes = _axes(2.4, x_label, label, width=4.5)
    axes.axhline(neutral, color="#999999", linewidth=0.8)
    axes.plot(x, values, color=_INK, marker="o", markersize=4 if len(x) < 30 else 1)
    return _render(axes)


def over_time(dates: Sequence[str], percents: Array, colours: Sequence[str]) -> str:
    """Draw (dates, K) cover, against the calendar if all the dates are days or years."""
    are_days = all(len(date) >= 4 for date in dates)
    axes = _axes(3.4, "Date" if are_days else "Date, in the order given", "Cover (%)")
    x = np.array(dates, "datetime64[D]") if are_days else 1 + np.arange(len(dates))
    for column, colour in zip(percents.T, colours):
        axes.plot(x, column, color=colour, marker="o")
    if are_days:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(bottom=0)
    return _render(axes)
