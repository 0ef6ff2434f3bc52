"""What a mapping job returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..passes.solution import Solution


@dataclass
class Outcome:
    """What a run found, and where it put it."""

    solution: Solution
    #: The shared files, and each input's own.
    files: dict[str, Path] = field(default_factory=dict)
    scene_files: list[dict[str, Path]] = field(default_factory=list)
    areas: list[tuple[str, float, float, float]] = field(default_factory=list)
    #: With no destinations: each input's fractions, learned and initial guidance, and residual.
    maps: list[list[Any]] = field(default_factory=list)
