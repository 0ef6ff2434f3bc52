"""Score a result against known endmembers, by the paper's spectral angle (SAD) and RMSE."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..io.grid import Grid, strips
from ..io.text import write_table
from ..monitor import Monitor
from ..notices import InputError
from ..results.staging import staged
from ..results.writer import RasterWriter
from .evaluation import Evaluation
from .pairing import Pairing, check_same_grid, pair_up
from .reference import Reference, read_reference

FILES = {"table": "evaluation.csv", "error_map": "error.tif"}


def score_endmembers(
    result: str | Path,
    reference: str | Path,
    outputs: dict[str, Path],
    overwrite: bool,
    monitor: Monitor,
    abundance: str | None = None,
) -> Evaluation:
    """Compare two folders, and write the `FILES` that have a path in `outputs`.

    `result` may also be a table of endmembers, with its maps in `abundance`.
    """
    found, wanted = (
        read_reference(result, monitor.warn, abundance),
        read_reference(reference, monitor.warn),
    )
    pairing = pair_up(found.spectra, wanted, found.peak and wanted.raster is not None)
    scores = Evaluation(
        wanted.names, [found.names[i] for i in pairing.order], pairing.angles.tolist()
    )
    if wanted.grid and not found.grid:
        monitor.warn("The result has no abundance raster, so only its spectra were scored.")
    with staged(found.files + wanted.files, overwrite) as staging:
        table = staging.reserve(outputs["table"]) if "table" in outputs else None
        if found.grid and wanted.grid:
            check_same_grid(found.grid, wanted)
            writer = None
            if "error_map" in outputs:
                writer = RasterWriter(staging, outputs["error_map"], found.grid)
            scores.rmse = _compare_maps(found, wanted, found.grid, pairing, writer, monitor)
        if table:
            write_table(table, ("name", "matched", "sad", "rmse"), scores.rows())
    scores.files = {
        key: outputs[key] for key in (FILES if scores.rmse else ["table"]) if key in outputs
    }
    return scores


def _compare_maps(
    found: Reference,
    wanted: Reference,
    grid: Grid,
    pairing: Pairing,
    writer: RasterWriter | None,
    monitor: Monitor,
) -> list[float]:
    """Return each endmember's RMSE, and write the paper's error map e_n = ‖a_n - â_n‖."""
    if writer:
        writer.create(["abundance error"])
    totals, compared, lacking = np.zeros(len(wanted.names)), 0, 0
    with monitor.stage("comparing", 0, 1) as progress:
        for window in strips(grid):
            progress(window.row_off / grid.height)
            truth = wanted.fractions(window)
            squares = (pairing.comparable(found.fractions(window)) - truth) ** 2
            both = np.isfinite(squares).all(axis=0)
            totals += squares[:, both].sum(axis=1)
            compared += both.sum()
            lacking += (np.isfinite(truth).all(axis=0) & ~both).sum()
            if writer:
                writer.write(window, np.sqrt(squares.sum(axis=0, keepdims=True)).astype(np.float32))
    if not compared:
        raise InputError("No pixel is valid in both the result and the reference. Check the masks.")
    if lacking:
        monitor.warn(
            f"The result lacks {lacking:,} of the reference's pixels. RMSE is over the rest."
        )
    if writer:
        writer.finish()
    return np.sqrt(totals / compared).tolist()
