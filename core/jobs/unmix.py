"""Blind unmixing: find the endmembers in the scenes themselves, and map them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..fitting.endmembers import Rename, solve
from ..io.bands import Bands
from ..io.libraries.library import Library, unique_names
from ..io.libraries.matching import NO_MATCH, on_bands, rank
from ..io.libraries.read import read_library
from ..io.open import open_scenes
from ..monitor import Monitor
from ..options import Options, parse_endmember_count
from ..result.destinations import Destinations
from ..result.produce import produce
from ..result.record import Request
from ..result.result import Result


def _library_names(library: Library, bands: Bands, options: Options, monitor: Monitor) -> Rename:
    """Return what gives each endmember the name of its match in a library, if that is good."""
    spectra = on_bands(library, bands)

    def name_of(name: str, endmember: Array, wavelengths: Array) -> str:
        matches = rank(name, endmember, wavelengths, library, spectra, options)
        if matches and matches[0].good:
            return matches[0].name
        nearest = "".join(f" The nearest is {m.name}, at {m.angle:.2f} rad." for m in matches[:1])
        monitor.warn("no-library-match", f"{name} has {NO_MATCH} in {library.path.name}.{nearest}")
        return name

    def rename(names: list[str], endmembers: Array, wavelengths: Array) -> list[str]:
        return unique_names(name_of(*pair, wavelengths) for pair in zip(names, endmembers.T))

    return rename


def unmix(
    inputs: Sequence[Any],
    endmembers: int | str | None,
    library: str | Path | Library | None,
    destinations: Destinations | None,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Unmix the inputs with one set of endmembers, named from `library` where they match."""
    count = parse_endmember_count(endmembers)
    with open_scenes(inputs, options, monitor) as scenes:
        known = read_library(library, monitor.warn) if library else None
        rename = _library_names(known, scenes[0].info.bands, options, monitor) if known else None
        arguments = {"endmembers": count or "auto", "library": str(known.path) if known else None}
        request, files = Request("unmix", options, arguments), known.files if known else []
        return produce(
            request,
            scenes,
            files,
            partial(solve, scenes, count, rename=rename),
            destinations,
            monitor,
        )
