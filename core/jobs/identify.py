"""Say what endmembers are: their broad kind, and the nearest of a library's spectra."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from ..io.bands import Bands
from ..io.libraries.library import Library, Spectrum
from ..io.libraries.matching import NO_MATCH, Match, on_bands, rank, verdict
from ..io.libraries.read import read_library
from ..io.text import write_table
from ..monitor import Monitor, Progress
from ..notices import InputError
from ..options import Options
from ..result.reader import band_table
from ..result.staging import staged
from ..spectra.appearance import kinds_of


@dataclass(frozen=True)
class Identities:
    """By each endmember's name. Without a library there are no rankings."""

    kinds: dict[str, str]
    rankings: dict[str, list[Match]]


def describe(found: Identities) -> list[str]:
    """Return the kinds and rankings as lines of text."""
    if not found.rankings:
        return [f"{name}: {kind}" for name, kind in found.kinds.items()]
    lines = []
    for name, matches in found.rankings.items():
        lines += [f"{name}: {verdict(matches)}", f"  kind: {found.kinds[name]}"]
        lines += [
            f"  {m.rank}. {m.angle:.3f} rad over {m.shared_bands} bands  {m.name}" for m in matches
        ]
    return lines


def _trusted(found: Library) -> list[Spectrum]:
    """Blank the bands that the run's `bands.csv`, if it is there, calls noisy."""
    counts = {len(spectrum.values) for spectrum in found.spectra}
    noisy = {count: band_table(found.path.parent, count)[0] == "noisy" for count in counts}
    return [
        replace(spectrum, values=np.where(noisy[len(spectrum.values)], np.nan, spectrum.values))
        for spectrum in found.spectra
    ]


def _by_bands(spectra: list[Spectrum]) -> list[list[Spectrum]]:
    groups: dict[bytes, list[Spectrum]] = {}
    for spectrum in spectra:
        groups.setdefault(spectrum.wavelengths.tobytes(), []).append(spectrum)
    return list(groups.values())


def _identities(
    found: Library, known: Library | None, options: Options, progress: Progress
) -> Identities:
    names = [spectrum.name for spectrum in found.spectra]
    kinds, rankings = dict.fromkeys(names, ""), {name: list[Match]() for name in names if known}
    done = 0
    for group in _by_bands(_trusted(found)):
        nm, values = group[0].wavelengths, np.column_stack([spectrum.values for spectrum in group])
        kinds.update(zip((spectrum.name for spectrum in group), kinds_of(nm, values)))
        if known:
            resampled = on_bands(known, Bands.of(nm, group[0].widths))
            for spectrum in group:
                progress((done := done + 1) / len(names))
                rankings[spectrum.name] = rank(
                    spectrum.name, spectrum.values, nm, known, resampled, options
                )
    return Identities(kinds, rankings)


def _write(table: Path, found: Identities) -> None:
    if not found.rankings:
        return write_table(table, ("endmember", "kind"), found.kinds.items())
    rows = (
        (*astuple(match)[:-1], "match" if match.good else NO_MATCH, found.kinds[name])
        for name, matches in found.rankings.items()
        for match in matches or [Match(name, 1, "", np.nan, 0, False)]
    )
    write_table(
        table, ("endmember", "rank", "name", "angle", "shared_bands", "verdict", "kind"), rows
    )


def identify(
    endmembers: str | Path | Library,
    library: str | Path | Library | None,
    output: Path | None,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
) -> Identities:
    """Return what each endmember is, and write that to `output` as a table."""
    found = read_library(endmembers, monitor.warn)
    known = read_library(library, monitor.warn) if library else None
    with staged(found.files + (known.files if known else []), overwrite) as staging:
        table = staging.reserve(output) if output else None
        with monitor.stage("matching", 0, 1) as progress:
            identities = _identities(found, known, options, progress)
        if known and not any(identities.rankings.values()):
            raise InputError(
                f"{known.path.name} shares too few bands with {found.path.name} to compare them. "
                "Use a library that covers more of the scene's wavelengths."
            )
        if not known and not np.isfinite(found.spectra[0].wavelengths).any():
            monitor.warn(
                "no-wavelengths",
                f"{found.path.name} has no wavelengths, so the kinds are unknown. Unmix the scene "
                "again with --sensor or --wavelengths.",
                parameter="sensor",
            )
        if table:
            _write(table, identities)
    return identities
