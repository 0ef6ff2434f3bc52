"""Say what endmembers are: their broad kind, and the nearest of a library's spectra."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job, Value
from ..monitor import Monitor
from ..notices import InputError, fault_of
from ..options import (
    Options,
)
from . import common

if TYPE_CHECKING:
    from ..evaluation.identify import Identities
    from ..io.libraries.library import Library


def identify(
    endmembers: str | Path | Library,
    library: str | Path | Library | None,
    output: Path | None,
    overwrite: bool,
    options: Options,
    monitor: Monitor,
) -> Identities:
    """Return what each endmember is, and write that to `output` as a table."""
    import numpy as np

    from ..evaluation.identify import identities_of, write_identities
    from ..io.libraries.read import read_library
    from ..result.staging import staged

    with fault_of("endmembers"):
        found = read_library(endmembers, monitor.warn)
    with fault_of("library"):
        known = read_library(library, monitor.warn) if library else None
    with staged(found.files + (known.files if known else []), overwrite) as staging:
        table = staging.reserve(output) if output else None
        with monitor.stage("matching", 0, 1) as progress:
            identities = identities_of(found, known, options, progress)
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
            write_identities(table, identities)
    return identities


def _summary(found: Identities, arguments: dict[str, Any]) -> list[str]:
    if not found.rankings:
        return [f"{name}: {kind}" for name, kind in found.kinds.items()]
    lines = []
    for (name, matches), best in zip(found.rankings.items(), found.names):
        lines += [f"{name}: {best}", f"  kind: {found.kinds[name]}"]
        lines += [
            f"  {m.rank}. {m.angle:.3f} rad over {m.shared_bands} bands  {m.name}" for m in matches
        ]
    return lines


JOB = Job(
    name="identify",
    title="Identify materials",
    help="""Says what broad kind each endmember is, and ranks a library's spectra for it.

    The kind needs no library. An endmember that is far in spectral angle from all of a library's
    spectra gets "no good match". To name the maps, use `merge`.""",
    group=Group.NAME,
    manual="mapping.md#find-the-materials",
    function=identify,
    arguments=(
        Argument(
            "endmembers",
            "spectra",
            "Endmember spectra",
            "The table endmembers.csv of a result.",
            required=True,
            positional=True,
            metavar="ENDMEMBERS",
        ),
        common.library("The spectra to compare with."),
        Argument(
            "output",
            "table output",
            "Ranking",
            "Each endmember's kind and ranking.",
            default=True,
            parameter="RANKING",
        ),
    ),
    options=("max_angle", "matches"),
    summary=_summary,
    values=(
        Value(
            "NAMES",
            "text",
            "Best match of each endmember, separated by ;",
            lambda found: "; ".join(found.names),
        ),
        Value(
            "KINDS",
            "text",
            "Kind of each endmember, separated by ;",
            lambda found: "; ".join(found.kinds.values()),
        ),
    ),
)
