"""A result: what a mapping job returns, and what is read back from its files."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..io.grid import Grid, mostly_overlap
from ..mapping import Layers
from ..model.materials import Materials
from ..model.model import Model
from ..outputs import SCENE_FILES
from .areas import Area
from .changes import Changes
from .destinations import folder_beside, folder_names

#: Paths by their key in `outputs.OUTPUTS`.
Files = dict[str, Path]


@dataclass
class SceneResult:
    """The maps of one input, in files or in memory."""

    stem: str
    grid: Grid
    files: Files = field(default_factory=dict)
    #: They are lazy if the input was.
    maps: Layers = field(default_factory=dict)
    #: The input, if it was an xarray object. A Dataset of the maps takes its coordinates.
    array: Any = None
    #: False if the input's bands were converted to those of the materials.
    has_model_bands: bool = True
    #: Its own areas, once its maps have been added up.
    areas: list[Area] = field(default_factory=list)

    @property
    def present(self) -> set[str]:
        """The keys of the outputs that it has."""
        return {*self.files, *self.maps}


@dataclass
class Result:
    """What a run was asked, what it found, and where that is."""

    materials: Materials
    #: The job, command, inputs, options and seed, and more of `run.json` if the run is new.
    record: dict[str, Any]
    scenes: list[SceneResult]
    #: The files that the inputs share.
    files: Files = field(default_factory=dict)
    #: None where it has not been read from its file, or the release that wrote it saved none.
    model: Model | None = None
    #: Filled in when the maps are written: those of all the tiles, or of the first date.
    areas: list[Area] = field(default_factory=list)
    #: For each later date of `change`.
    changes: list[Changes] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        """Its folder. For the scattered files of an early release, a name beside the abundance."""
        if "run" in self.files:
            return self.files["run"].parent
        abundance = self.scenes[0].files["abundance"]
        return (
            abundance.parent
            if abundance.name == SCENE_FILES["abundance"]
            else folder_beside(abundance)
        )

    @property
    def are_dates(self) -> bool:
        """Whether the inputs mostly overlap. Until the maps are added up, their outlines tell."""
        stated = self.record.get("are_dates")
        if stated is None or len(self.scenes) < 2:
            return mostly_overlap([scene.grid for scene in self.scenes])
        return bool(stated)

    @property
    def dates(self) -> list[str]:
        """Each input's date, or else its place in the order given, from 1."""
        stated = [entry.get("date") for entry in self.record["inputs"]]
        return [date or str(number) for number, date in enumerate(stated, 1)]

    @property
    def dated_areas(self) -> list[tuple[str, str, list[Area]]]:
        """Each date, its stem and its areas. Plots correct only the first."""
        areas = [self.areas, *(scene.areas for scene in self.scenes[1:])]
        return list(zip(self.dates, self.stems, areas))

    def only(self, number: int) -> Result:
        """Return the result of one of the inputs."""
        record = self.record | {"inputs": [self.record["inputs"][number]], "are_dates": False}
        return replace(self, record=record, scenes=[self.scenes[number]])

    @property
    def stems(self) -> list[str]:
        """The inputs' short names. Of several, those of their folders in the result."""
        stems = [scene.stem for scene in self.scenes]
        return folder_names(stems) if len(stems) > 1 else stems
