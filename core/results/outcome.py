"""What a mapping job returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..passes.solution import Solution
from .findings import Findings
from .summary import Area


@dataclass
class Outcome:
    """What a run found, and where it put it."""

    findings: Findings
    #: None where the maps were made from an earlier result.
    solution: Solution | None = None
    #: That result's page, which has the picture of the scene.
    earlier_report: Path | None = None
    #: The shared files, and each input's own.
    files: dict[str, Path] = field(default_factory=dict)
    scene_files: list[dict[str, Path]] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)
    #: With no destinations: each input's maps, as `streaming.whole_maps` gives them.
    maps: list[dict[str, Any]] = field(default_factory=list)
