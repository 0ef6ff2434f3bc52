"""The pages for a run and for a count. Each is one file, with no script and no outside link."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..model.measuring.count import Count
from ..model.problem import Array, Fit
from ..palette import GUIDANCE_RAMP, RESIDUAL_RAMP, material_colour
from ..version import VERSION
from . import charts, images

#: In radians. A start that ended this close to an endmember found the same material.
AGREEMENT = 0.1
#: With more materials than this, only the composite is shown.
MOST_MATERIAL_MAPS = 24
_REASONS = {
    "noisy": "Noisy: kept, but they count for little",
    "constant": "Constant: the same value in every pixel",
    "no data": "No data in any pixel",
    "many holes": "Too many pixels have no data",
    "flagged bad": "Flagged as bad in the file",
    "alpha band": "Transparency, not a measurement",
    "excluded by the user": "Left out at your request",
    "not in the library": "The library has no value there",
}


@dataclass(frozen=True)
class Preview:
    """Small maps of one input."""

    name: str
    fractions: Array
    guidance: Array
    residual: Array


@dataclass(frozen=True)
class Result:
    """What the page of a run shows."""

    blind: bool
    method: str
    inputs: list[str]
    names: list[str]
    wavelengths: Array
    endmembers: Array
    band_weights: Array
    #: For each reason, the runs of bands that it holds for, as slices from 0.
    distrusted: dict[str, list[tuple[int, int]]]
    areas: list[tuple[str, float, float, float]]
    previews: list[Preview]
    guidance_name: str
    fit: Fit
    count: Count | None
    warnings: list[str]
    command: str
    masked_in_qgis: bool


def render(template: str, **context: Any) -> bytes:
    """Fill a template. Autoescaping keeps users' names as text."""
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["known"] = lambda value: bool(np.isfinite(value))
    shared = {"version": VERSION, "colour": material_colour}
    ramps = {"guidance_ramp": GUIDANCE_RAMP, "residual_ramp": RESIDUAL_RAMP}
    return (
        environment.get_template(template).render(shared | ramps | context).encode(errors="replace")
    )


def _maps(preview: Preview, with_materials: bool) -> dict[str, Any]:
    known = preview.residual[np.isfinite(preview.residual)]
    # Where the residual is only noise, the map should look dark and not alarming.
    high = float(max(np.quantile(known, 0.99), 3 * np.median(known))) if known.size else 1.0
    shown = list(preview.fractions) if with_materials else []
    return {
        "name": preview.name,
        "composite": images.composite(preview.fractions),
        "guidance": images.ramp(preview.guidance, GUIDANCE_RAMP, 0.5),
        "residual": images.ramp(preview.residual, RESIDUAL_RAMP, high),
        "residual_high": high,
        "materials": [
            images.ramp(share, ("#FFFFFF", material_colour(index)), 1)
            for index, share in enumerate(shown)
        ],
    }


def _band_ranges(runs: Sequence[tuple[int, int]], wavelengths: Array) -> str:
    def span(first: float, last: float) -> str:
        return f"{first:.0f}" if first == last else f"{first:.0f}–{last:.0f}"

    return ", ".join(
        span(start + 1, end)
        + (
            f" ({span(wavelengths[start], wavelengths[end - 1])} nm)"
            if wavelengths[start] > 0
            else ""
        )
        for start, end in runs
    )


def result_page(result: Result, check_cancelled: Callable[[], None]) -> bytes:
    """Return `report.html`."""
    fit = result.fit
    maps: list[dict[str, Any]] = []
    for preview in result.previews:
        check_cancelled()
        maps.append(_maps(preview, not maps and len(result.names) <= MOST_MATERIAL_MAPS))
    agreement = []
    if fit.start_angles is not None and len(fit.start_angles) > 1:
        agreement = [
            (int((a < AGREEMENT).sum()), len(a), float(np.median(a))) for a in fit.start_angles.T
        ]
    curve = ("", np.array(fit.objective), fit.resolved.get("iterations", 0))
    spectra = charts.spectra(result.wavelengths, result.endmembers)
    check_cancelled()
    return render(
        "result.html",
        result=result,
        maps=maps,
        spectra=spectra,
        weights=charts.band_weights(result.wavelengths, result.band_weights),
        distrusted=[
            (_REASONS.get(reason, reason), _band_ranges(runs, result.wavelengths))
            for reason, runs in result.distrusted.items()
        ],
        convergence=charts.convergence([curve]) if fit.objective else None,
        agreement=agreement,
        agreement_angle=AGREEMENT,
        count_chart=charts.residual_by_count(result.count) if result.count else None,
    )


def count_page(inputs: list[str], count: Count) -> bytes:
    """Return the page with the evidence for a count."""
    return render("count.html", inputs=inputs, count=count, chart=charts.residual_by_count(count))
