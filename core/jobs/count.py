"""Recommend how many materials to map."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io.open import open_scenes
from ..io.text import write_table
from ..monitor import Monitor
from ..options import Options
from ..result.reporting import write_count_report
from ..result.staging import staged
from ..runtime import runner
from ..sample import take_sample
from ..spectra.dimensionality import Count, estimate


def evidence_rows(result: Count) -> list[tuple[int, float, float]]:
    """Return K, the residual and its part beyond noise."""
    return [(k, *pair) for k, pair in enumerate(zip(result.residuals, result.misfits), 1)]


def describe(result: Count) -> list[str]:
    """Return the recommendation in words."""
    return [
        f"HySime's subspace size is {result.subspace_size}. It also counts how materials vary.",
        f"Map {result.recommended} materials: {result.reason}.",
    ]


def count(
    inputs: Sequence[Any],
    table: Path | None,
    report: Path | None,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
) -> Count:
    """Return the recommendation, and write its evidence as a table and a page if asked."""
    with open_scenes(inputs, options, monitor) as scenes:
        files = [file for scene in scenes for file in scene.info.files]
        with staged(files, overwrite) as staging, runner(options, monitor) as workers:
            table_part, report_part = (path and staging.reserve(path) for path in (table, report))
            with monitor.stage("sampling", 0, 0.8) as progress:
                sample = take_sample(scenes, workers, progress)
            with monitor.stage("counting", 0.8, 1):
                result = estimate(sample.pixels[:, sample.inliers], sample.noise_weights)
                if table_part:
                    write_table(
                        table_part,
                        ("endmembers", "residual", "beyond_noise"),
                        evidence_rows(result),
                    )
                if report_part:
                    write_count_report(report_part, scenes, result, monitor)
        return result
