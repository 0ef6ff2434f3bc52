"""Why an installation failed, in the user's terms."""

from __future__ import annotations

import re

from ...core.notices import RRLbSError

#: The first that fits counts: with no network, pip ends by saying that it found no version.
_CAUSES = (
    (r"No space left|not enough space|Disk quota", "The disk of the QGIS profile is full."),
    (
        r"CERTIFICATE_VERIFY_FAILED|SSLError|ssl module in Python is not available",
        "pip could not make a secure connection. A proxy may be in the way.",
    ),
    (
        r"NewConnectionError|NameResolutionError|ProxyError|TimeoutError|timed out|"
        r"Connection (aborted|broken|reset)|connection broken|Network is unreachable",
        "There is no network, or a firewall or proxy keeps pip from it.",
    ),
    (
        r"No matching distribution|ResolutionImpossible|ResolutionTooDeep",
        "pip found no wheel (ready-built package) that suits this QGIS's Python and packages.",
    ),
)


class InstallError(RRLbSError):
    """The packages could not be installed. `details` has the output that shows why."""

    def __init__(self, cause: str, details: str = "") -> None:
        super().__init__(cause)
        self.details = details


def from_pip(output: str) -> InstallError:
    """Return the error for a run of pip that failed."""
    causes = (cause for sign, cause in _CAUSES if re.search(sign, output))
    return InstallError(next(causes, "pip failed."), output)
