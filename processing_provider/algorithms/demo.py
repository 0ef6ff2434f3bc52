"""`rrlbs:demo`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...core.legend import UNKNOWN, material_colours
from ...core.monitor import Monitor
from ...core.notices import OptionError
from ...core.options import Options
from .. import parameters, styles
from ..base import Algorithm, Job
from ..groups import TRUTH_PROPERTY
from ..parameters import Values

#: The bands nearest to 640, 550 and 460 nm, and the reflectance that is shown as white.
TRUE_COLOUR, WHITE = (22, 14, 6), 0.3


class Demo(Algorithm):
    """A scene to try things on."""

    NAME = "demo"
    TITLE = "Create demo scene"
    HELP = """Generates a small hyperspectral scene with five materials, to try the other tools on.

        It has mixed edges, shade, noise, bad bands and no-data, as a real one would. Next, run
        Unmix a scene on it, with the true spectra as the library."""

    def definitions(self) -> list[Any]:
        return [
            parameters.option("seed"),
            parameters.raster_output("OUTPUT", "Demo scene", "180 bands of reflectance.", False),
            parameters.file_output(
                "LIBRARY", "True spectra", parameters.CSV, "As a spectral library.", False
            ),
            parameters.raster_output("TRUTH", "True abundance", "To compare with.", made=False),
        ]

    def prepare_job(self, values: Values) -> Job:
        from ...core.jobs.demo import create_scene

        files = values.outputs({name: name for name in ("OUTPUT", "LIBRARY", "TRUTH")})
        seed = Options(seed=values.option("seed") or 0).seed
        if "OUTPUT" not in files:
            raise OptionError("No output is given. Choose a file for the demo scene.")

        def job(monitor: Monitor, log: Callable[[str], None]) -> dict[str, Any]:
            create_scene(files["OUTPUT"], files.get("LIBRARY"), files.get("TRUTH"), seed, True)
            return {name: str(path) for name, path in files.items()}

        return job

    def style_outputs(self, context: Any, results: dict[str, Any]) -> None:
        from ...core.demo_scene import NAMES

        styles.style_on_loading(
            context, results["OUTPUT"], styles.composite(TRUE_COLOUR, [0] * 3, [WHITE] * 3)
        )
        if "TRUTH" in results:
            legend = list(zip(NAMES, material_colours(NAMES, [UNKNOWN] * len(NAMES))))

            def show_truth(layer: Any, project: Any) -> None:
                styles.fraction(layer, 0, legend)
                layer.setCustomProperty(TRUTH_PROPERTY, True)

            styles.style_on_loading(context, results["TRUTH"], show_truth)
