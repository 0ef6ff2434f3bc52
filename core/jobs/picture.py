"""Write a scene as a picture in true or false colour."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job
from ..legend import COMPOSITES
from ..monitor import Monitor
from ..notices import InputError
from ..options import (
    READING_OPTIONS,
    Options,
)
from ..outputs import RASTERS
from .common import (
    SCENES,
)

if TYPE_CHECKING:
    from ..picture import Composite


def picture(
    source: Any, colours: str, output: Path, overwrite: bool, options: Options, monitor: Monitor
) -> Composite:
    """Write a scene as a picture in one of `COMPOSITES`."""
    from ..io.open import open_scenes
    from ..picture import picture_blocks, shared_composites
    from ..result.staging import staged
    from ..result.writer import RasterWriter
    from ..runtime import start_runner

    with (
        open_scenes([source], options, monitor) as scenes,
        start_runner(options, monitor) as runner,
    ):
        scene, *further = scenes
        if further:
            raise InputError(f"The folder holds {len(scenes)} scenes. Choose one of them.")
        with staged(scene.info.files, overwrite) as staging:
            writer = RasterWriter(staging, output, scene.info.grid)
            writer.create(RASTERS["picture"].bands or (), dtype="uint8")
            (composite,) = shared_composites(scenes, colours, runner)
            with monitor.stage("writing", 0.5, 1) as progress:
                for window, levels in picture_blocks(scene, composite, runner):
                    progress(window.row_off / scene.info.grid.height)
                    writer.write(window, levels)
                writer.finish(progress=lambda done: progress(1))
        return composite


def _summary(composite: Composite, arguments: dict[str, Any]) -> list[str]:
    red, green, blue = (band + 1 for band in composite.bands)
    return [f"Red, green and blue are the bands {red}, {green} and {blue}."]


JOB = Job(
    name="picture",
    title="Show a scene in colour",
    help="""Makes a picture of a scene in true or false colour, choosing the bands by wavelength.

    It also opens products that QGIS does not show as one layer. To recolour a layer without a new
    file, use Raster > RRLbS.""",
    group=Group.LOOK,
    manual="qgis.md#choose-and-view-a-scene",
    function=picture,
    arguments=(
        replace(SCENES, name="source", kind="scene"),
        Argument(
            "colours",
            "choice",
            "Colours",
            "False colour shows green vegetation in red.",
            default=0,
            choices=tuple(COMPOSITES),
        ),
        Argument("output", "raster output", "Picture", "Red, green and blue bytes.", required=True),
    ),
    options=READING_OPTIONS,
    summary=_summary,
    only="qgis",
)
