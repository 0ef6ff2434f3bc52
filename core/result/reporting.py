"""Hand a job's results to the report, if its optional libraries are there."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ..io.decoder import runs
from ..io.scene import Scene
from ..model.model import Diagnostics
from ..monitor import Monitor
from ..spectra.dimensionality import Count
from ..survey.estimation import Accuracy, Comparison
from .areas import Area, Summary
from .mosaic import previews
from .result import Result


def can_report(monitor: Monitor) -> bool:
    """Say whether pages can be made, and warn if not."""
    try:
        import_module("jinja2")
        import_module("matplotlib.figure")
    except ImportError as error:
        monitor.warn(
            "no-report",
            f"No report was written, because it needs matplotlib and Jinja2 ({error}). The other "
            "results are complete. Install those two packages to get it.",
        )
        return False
    return True


def write_report(
    path: Path,
    result: Result,
    summaries: Sequence[Summary],
    earlier_report: Path | None,
    monitor: Monitor,
) -> bool:
    """Write `report.html`, and say whether that was possible."""
    if not can_report(monitor):
        return False
    monitor.check()
    from ..report import result_page

    record, reasons, model = result.record, result.materials.reasons, result.model
    pictures = result_page.pictures_in(earlier_report.read_bytes()) if earlier_report else ()
    masks_in_command = bool(record["options"].get("mask"))
    page = result_page.Page(
        job=record["job"],
        method=record["options"].get("method"),
        stems=result.stems,
        inputs=record["inputs"],
        materials=result.materials,
        diagnostics=model.diagnostics if model else Diagnostics(),
        bad_bands={reason: runs(reasons == reason) for reason in sorted(set(reasons) - {""})},
        areas=result.areas,
        previews=previews(list(zip(result.stems, summaries)), result.are_dates),
        dates=result.dated_areas if result.are_dates else [],
        changes=result.changes,
        warnings=[notice.text for notice in monitor.warnings],
        command=record["command"],
        further_masks=any(entry["masks"] > masks_in_command for entry in record["inputs"]),
        pictures=pictures,
    )
    path.write_bytes(result_page.result_page(page, monitor.check))
    return True


def write_count_report(path: Path, scenes: Sequence[Scene], count: Count, monitor: Monitor) -> None:
    """Write the page with the evidence for a count."""
    if can_report(monitor):
        from ..report import pages

        path.write_bytes(pages.count_page([scene.info.stem for scene in scenes], count))


def write_evaluation_report(
    path: Path,
    scene: str,
    reference: str,
    comparison: Comparison,
    accuracy: list[Accuracy],
    areas: list[Area],
    colours: list[str],
    advice: str,
    monitor: Monitor,
) -> None:
    """Write the page of a check against the ground."""
    if can_report(monitor):
        from ..report import pages

        checked = pages.checked(comparison, accuracy, colours, monitor.check)
        page = pages.evaluation_page(
            scene, reference, checked, areas, advice, [notice.text for notice in monitor.warnings]
        )
        path.write_bytes(page)
