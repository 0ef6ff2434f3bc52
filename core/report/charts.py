"""Line charts. They avoid pyplot, which is not safe off the main thread.

No user's text goes into a chart: matplotlib would read `$` as mathematics, and lacks most scripts.
The pages give the legends instead.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.measuring.count import Count
from ..model.problem import Array
from ..palette import material_colour
from .images import data_address

_INK = "#333333"


def _axes(height: float, x_label: str, y_label: str) -> Any:
    figure = Figure(figsize=(9, height), dpi=100)
    axes = figure.add_axes(
        (0.09, 0.5 / height, 0.89, 1 - 0.62 / height), xlabel=x_label, ylabel=y_label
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


def spectra(wavelengths: Array, endmembers: Array) -> str:
    """Draw (bands, K) spectra, with a gap at NaN and wherever the sensor has one."""
    x, label = _band_axis(wavelengths)
    order = np.argsort(x, kind="stable")
    x, endmembers = x[order], endmembers[order]
    few = len(x) < 30
    gaps = 1 + np.flatnonzero(np.diff(x) > (np.inf if few else 5 * np.median(np.diff(x))))
    x, endmembers = np.insert(x, gaps, np.nan), np.insert(endmembers, gaps, np.nan, axis=0)
    axes = _axes(3.8, label, "Value")
    for index, spectrum in enumerate(endmembers.T):
        axes.plot(
            x, spectrum, color=material_colour(index), marker="o", markersize=5 if few else 1.2
        )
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
