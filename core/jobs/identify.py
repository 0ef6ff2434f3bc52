"""Name endmembers by the library spectra that are nearest in spectral angle."""

from __future__ import annotations

import csv
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.text import read_text, write_table
from ..libraries.formats import read_library
from ..libraries.matching import on_bands
from ..libraries.ranking import NO_MATCH, Match, rank, verdict
from ..limits import MAX_SIDECAR_BYTES
from ..model.problem import Array
from ..monitor import Monitor
from ..options import Options
from ..results.staging import staged


def describe(rankings: dict[str, list[Match]]) -> list[str]:
    """Return the rankings as lines of text."""
    lines = []
    for name, matches in rankings.items():
        lines.append(f"{name}: {verdict(matches)}")
        lines += [
            f"  {m.rank}. {m.angle:.3f} rad over {m.shared_bands} bands  {m.name}" for m in matches
        ]
    return lines


def _noisy_bands(table: Path, count: int) -> Array:
    """Return True for each band that the run's `bands.csv`, if it is there, calls noisy."""
    with suppress(InputError, KeyError, csv.Error):
        rows = csv.DictReader(
            read_text(table.with_name("bands.csv"), MAX_SIDECAR_BYTES).split("\n")
        )
        noisy = [row["reason"] == "noisy" for row in rows]
        if len(noisy) == count:
            return np.array(noisy)
    return np.zeros(count, bool)


def identify(
    endmembers: str | Path,
    library: str | Path,
    output: Path | None,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
) -> dict[str, list[Match]]:
    """Return each endmember's ranking, and write them all to `output` as a table."""
    found, known = read_library(endmembers, monitor.warn), read_library(library, monitor.warn)
    rankings: dict[str, list[Match]] = {}
    with staged(found.files + known.files, overwrite) as staging:
        table = staging.reserve(output) if output else None
        resampled: dict[bytes, Array] = {}
        with monitor.stage("matching", 0, 1) as tick:
            for spectrum in found.spectra:
                tick(len(rankings) / len(found.spectra))
                bands = spectrum.wavelengths.tobytes()
                if bands not in resampled:
                    resampled[bands] = on_bands(known, spectrum.wavelengths, spectrum.widths)
                values = np.where(
                    _noisy_bands(found.path, len(spectrum.values)), np.nan, spectrum.values
                )
                rankings[spectrum.name] = rank(
                    spectrum.name, values, spectrum.wavelengths, known, resampled[bands], options
                )
        if not any(rankings.values()):
            raise InputError(
                f"{known.path.name} shares too few bands with {found.path.name} to compare them. "
                "Use a library that covers more of the scene's wavelengths."
            )
        if table:
            rows = (
                (*astuple(match)[:-1], "match" if match.good else NO_MATCH)
                for name, matches in rankings.items()
                for match in matches or [Match(name, 1, "", np.nan, 0, False)]
            )
            write_table(
                table, ("endmember", "rank", "name", "angle", "shared_bands", "verdict"), rows
            )
    return rankings
