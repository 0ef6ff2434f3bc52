"""A generated scene with known truth, and a whole run on it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..job import Argument, Group, Job
from ..monitor import Monitor
from ..options import (
    OPTIONS,
    Options,
)
from ..result.destinations import Destinations
from .common import (
    score_table,
)
from .unmix import unmix

if TYPE_CHECKING:
    from ..evaluation.scores import Evaluation


def create_scene(
    output: Path,
    library: Path | None,
    truth: Path | None,
    seed: int,
    overwrite: bool,
    monitor: Monitor,
) -> None:
    """Write the demo scene, and if asked its true spectra and fractions."""
    from ..result.demo import write_demo

    write_demo(output, library, truth, OPTIONS["seed"].check(seed), overwrite)


def demo(output: Path, seed: int, overwrite: bool, monitor: Monitor) -> Evaluation:
    """Put the scene in `output` and its truth in `output/truth`, unmix it, and score the result."""
    from ..demo_scene import NAMES
    from ..evaluation.evaluate import evaluate

    scene, truth = output / "scene.tif", output / "truth"
    create_scene(scene, truth / "endmembers.csv", truth / "abundance.tif", seed, overwrite, monitor)
    destinations = Destinations(output, dominant=True, overwrite=overwrite)
    unmix([scene], len(NAMES), truth, destinations, Options(seed=seed), monitor)
    return evaluate(output, truth, {}, False, Monitor(is_cancelled=monitor.is_cancelled))


def _summary(scores: Evaluation, arguments: dict[str, Any]) -> list[str]:
    return [
        "Errors against the truth: spectral angle (SAD, radians) and RMSE of the fractions.",
        *score_table(scores),
        f"The scene and the results are in {arguments['output']}. Open report.html there.",
    ]


JOB = Job(
    name="demo",
    title="Run the demo",
    help="Generates a scene with known truth, unmixes it and prints the errors.",
    function=demo,
    arguments=(
        Argument(
            "output",
            "folder output",
            "Output folder",
            "Gets the scene, its truth and the result.",
            required=True,
        ),
        OPTIONS["seed"],
    ),
    summary=_summary,
    only="command",
)
#: In QGIS the user does the unmixing, as the tutorial's next step.
SCENE_JOB = Job(
    name="demo",
    title="Create demo scene",
    help="""Generates a small hyperspectral scene with five materials, to try the other tools on.

    It has mixed edges, shade, noise, bad bands and no-data, as a real one would. Next, run `unmix`
    on it, with the true spectra as the library.""",
    group=Group.LOOK,
    manual="tutorial.md",
    function=create_scene,
    arguments=(
        OPTIONS["seed"],
        Argument(
            "output", "raster output", "Demo scene", "180 bands of reflectance.", required=True
        ),
        Argument("library", "table output", "True spectra", "As a spectral library.", default=True),
        # QGIS does not load an output that starts as skipped, even once a path is typed for it.
        Argument("truth", "raster output", "True abundance", "To compare with.", default=True),
    ),
    only="qgis",
)
