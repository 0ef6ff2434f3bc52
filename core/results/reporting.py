"""Hand a job's results to the report, if its optional libraries are there."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from ..model.guidance import rescale
from ..model.measuring.count import Count
from ..monitor import Monitor
from ..passes.mapping import FRACTIONS, LEARNED, RESIDUAL
from ..passes.summary import Summary
from ..scenes.pixels import runs
from ..scenes.scene import Scene
from .outcome import Outcome
from .record import Request, command


def can_report(monitor: Monitor) -> bool:
    """Say whether pages can be made, and warn if not."""
    try:
        import_module("jinja2")
        import_module("matplotlib.figure")
    except ImportError as error:
        monitor.warn(
            f"No report was written, because it needs matplotlib and Jinja2 ({error}). The other "
            "results are complete. Install those two packages to get it."
        )
        return False
    return True


def write_report(
    path: Path, request: Request, outcome: Outcome, summaries: Sequence[Summary], monitor: Monitor
) -> bool:
    """Write `report.html`, and say whether that was possible."""
    if not can_report(monitor):
        return False
    from ..report import pages

    solution, survey = outcome.solution, outcome.solution.survey
    previews = []
    for scene, summary in zip(survey.scenes, summaries):
        maps = summary.preview
        guidance = rescale(maps[LEARNED], summary.low[0], summary.high[0])
        previews.append(pages.Preview(scene.info.stem, maps[FRACTIONS], guidance, maps[RESIDUAL]))
    reasons = solution.band_reasons
    distrusted = {reason: runs(reasons == reason) for reason in sorted(set(reasons) - {""})}
    result = pages.Result(
        blind=request.job == "unmix",
        method=request.options.method,
        inputs=[scene.info.stem for scene in survey.scenes],
        names=solution.names,
        wavelengths=survey.wavelengths,
        endmembers=np.where((reasons == "")[:, None], solution.endmembers, np.nan),
        band_weights=solution.band_weights,
        distrusted=distrusted,
        areas=outcome.areas,
        previews=previews,
        guidance_name=solution.guidance_name,
        fit=solution.fit,
        count=solution.count,
        warnings=monitor.warnings,
        command=command(request, survey.scenes),
        masked_in_qgis=any(len(s.info.masks) > bool(request.options.mask) for s in survey.scenes),
    )
    path.write_bytes(pages.result_page(result, monitor.check))
    return True


def write_count_report(path: Path, scenes: Sequence[Scene], count: Count, monitor: Monitor) -> None:
    """Write the page with the evidence for a count."""
    if can_report(monitor):
        from ..report import pages

        path.write_bytes(pages.count_page([scene.info.stem for scene in scenes], count))
