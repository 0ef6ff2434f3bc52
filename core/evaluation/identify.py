"""Say what endmembers are: their broad kind, and the nearest of a library's spectra."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from ..io.bands import Bands
from ..io.libraries.library import Library, Spectrum
from ..io.libraries.matching import NO_MATCH, Match, on_bands, rank, verdict
from ..io.text import write_table
from ..monitor import Progress
from ..options import Options
from ..result.reader import band_table
from ..spectra.appearance import kinds_of


@dataclass(frozen=True)
class Identities:
    """By each endmember's name. Without a library there are no rankings."""

    kinds: dict[str, str]
    rankings: dict[str, list[Match]]

    @property
    def names(self) -> list[str]:
        """Each endmember's best match, or with no library its kind."""
        return list(map(verdict, self.rankings.values())) or list(self.kinds.values())


def _without_noisy_bands(found: Library) -> list[Spectrum]:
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


def identities_of(
    found: Library, known: Library | None, options: Options, progress: Progress
) -> Identities:
    """Return the kind of each spectrum in `found`, and its ranking among the `known` ones."""
    names = [spectrum.name for spectrum in found.spectra]
    kinds, rankings = dict.fromkeys(names, ""), {name: list[Match]() for name in names if known}
    done = 0
    for group in _by_bands(_without_noisy_bands(found)):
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


def write_identities(table: Path, found: Identities) -> None:
    """Write the kinds, with any rankings."""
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
