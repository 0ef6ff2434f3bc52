"""Filling the templates. Each page is one file, with no script and no outside link."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..legend import GUIDANCE_RAMP, RESIDUAL_RAMP, area_texts, material_colour
from ..spectra.dimensionality import Count
from ..version import VERSION
from . import charts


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
    shared = {"version": VERSION, "colour": material_colour, "area_texts": area_texts}
    ramps = {"guidance_ramp": GUIDANCE_RAMP, "residual_ramp": RESIDUAL_RAMP}
    return (
        environment.get_template(template).render(shared | ramps | context).encode(errors="replace")
    )


def count_page(inputs: list[str], count: Count) -> bytes:
    """Return the page with the evidence for a count."""
    return render("count.html", inputs=inputs, count=count, chart=charts.residual_by_count(count))
