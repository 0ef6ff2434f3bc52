"""The tables of a result folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..io import envi
from ..io.text import write_table
from ..model.materials import Materials


def write_endmembers(path: Path, names: Sequence[str], spectra: Array, wavelengths: Array) -> None:
    """Write `endmembers.csv`."""
    rows = np.column_stack([1 + np.arange(len(spectra)), wavelengths, spectra])
    write_table(path, ("band", "wavelength_nm", *names), rows.tolist())


def write_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write a table that has every column of any of its rows."""
    header = list(dict.fromkeys(column for row in rows for column in row))
    write_table(path, header, ([row.get(column) for column in header] for row in rows))


def write_tables(parts: dict[str, Path], materials: Materials) -> None:
    """Write each table of the materials for which a path is given."""
    spectra = materials.names, materials.endmembers, materials.wavelengths
    if "endmembers" in parts:
        write_endmembers(parts["endmembers"], *spectra)
    if "library" in parts:
        write_envi_library(parts["library"], parts["header"], *spectra, materials.widths)
    if "bands" in parts:
        columns = {
            "band": 1 + np.arange(len(materials.used)),
            "wavelength_nm": materials.wavelengths,
            "used": materials.used.astype(int),
            "reason": materials.reasons,
            "weight": materials.weights,
            "residual": materials.residuals,
        }
        write_table(parts["bands"], list(columns), zip(*columns.values()))


def write_envi_library(
    data: Path,
    header: Path,
    names: Sequence[str],
    spectra: Array,
    wavelengths: Array,
    widths: Array,
) -> None:
    """Write (bands, K) spectra. A band with NaN becomes zeros, flagged in the bad-band list."""
    good = np.isfinite(spectra).all(axis=1)
    data.write_bytes(np.nan_to_num(spectra.T).astype("<f4").tobytes())
    entries: dict[str, object] = {
        "description": "{Endmembers from RRLbS}",
        "samples": len(spectra),
        "lines": len(names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "band names": "{Spectral Library}",
    }
    known = np.isfinite(wavelengths).all()
    entries["wavelength units"] = "Nanometers" if known else "Index"
    lists: dict[str, Any] = {
        "wavelength": wavelengths if known else 1 + np.arange(len(spectra)),
        "bbl": good.astype(int),
    }
    if known and np.isfinite(widths).all():
        lists["fwhm"] = widths
    texts = {key: [f"{value:.10g}" for value in values] for key, values in lists.items()}
    for key, values in {"spectra names": list(map(envi.safe_name, names)), **texts}.items():
        entries[key] = "{\n " + ",\n ".join(values) + "}"
    lines = "".join(f"{key} = {value}\n" for key, value in entries.items())
    header.write_text("ENVI\n" + lines, encoding="utf-8")
