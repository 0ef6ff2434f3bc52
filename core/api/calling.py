"""What every public function shares: its options' help, their checking, and its warnings."""

from __future__ import annotations

import functools
import inspect
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast, overload

from ..monitor import Monitor
from ..notices import Notice, OptionError, RRLbSWarning
from ..options import EXPERIMENT_OPTIONS, OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])
#: Called with the share of the work that is done, and the name of the stage.
ProgressCallback = Callable[[float, str], None]

if TYPE_CHECKING:
    from typing import Concatenate, ParamSpec

    import xarray as xr

    from .inputs import SceneLike

    Rest = ParamSpec("Rest")

    class MapsScenes(Protocol[Rest]):
        """A function that gives a Dataset for a scene, and a list of them for a list of scenes."""

        @overload
        def __call__(
            self, source: SceneLike, *args: Rest.args, **kwargs: Rest.kwargs
        ) -> xr.Dataset: ...
        @overload
        def __call__(
            self, source: list[Any] | tuple[Any, ...], *args: Rest.args, **kwargs: Rest.kwargs
        ) -> list[xr.Dataset]: ...


_CORE = Path(__file__).parents[1]
#: The help of the arguments that several functions have, or that take more than the command's.
_HELP = {
    "report": "Whether the result folder gets `report.html`.",
    "dominant": "Whether it gets `dominant.tif`, the map of each pixel's main material.",
    "overwrite": "Whether earlier results may be replaced.",
    "progress": "Called with the share of the work that is done, and the name of the stage.",
    "bad_bands": "Bands to leave out, counted from 1: a list, text such as '1-3,108-112', or a "
    "boolean for each band. Blank and flagged bands are left out anyway.",
    "mask": "The pixels to use: an array of the scene's rows and columns that is true or not zero "
    "there, a GeoDataFrame of polygons, or the path of a raster or of polygons.",
    "wavelengths": "For a scene that lacks them: each band's centre in nm or µm, or the path of a "
    "list, a table or an ENVI header.",
    "band_axis": "Where the bands are in a NumPy, HDF5 or netCDF array: 'first', 'middle' or "
    "'last'. Needed only when a run asks for it.",
}


class UnknownOption(OptionError, TypeError):
    """A keyword that the function does not take."""


def _options_section(parameters: list[inspect.Parameter]) -> str:
    """Return numpydoc's section for the options, from the table that defines them."""
    lines = ["Other Parameters", "----------------"]
    for parameter in parameters:
        spec = (OPTIONS | EXPERIMENT_OPTIONS).get(parameter.name)
        text = _HELP.get(parameter.name) or (spec and spec.help)
        if text:
            kind = "{" + ", ".join(map(repr, spec.choices)) + "}" if spec and spec.choices else ""
            kind = kind or str(parameter.annotation).removesuffix(" | None")
            default = "optional" if parameter.default is None else f"default {parameter.default!r}"
            lines.append(f"{parameter.name} : {kind}, {default}")
            lines += textwrap.wrap(text, 92, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def public(function: Function) -> Function:
    """Add the options to a function's docstring, and list them when it is given an unknown one."""
    parameters = inspect.signature(function).parameters
    options = [p for p in parameters.values() if p.kind == p.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        unknown = sorted(set(kwargs) - set(parameters))
        if unknown:
            raise UnknownOption(
                f"{function.__name__} has no option {', '.join(unknown)}. Choose from: "
                f"{', '.join(parameters)}."
            )
        return function(*args, **kwargs)

    section = f"{_options_section(options)}\n\nExamples\n--------"
    checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
        "Examples\n--------", section
    )
    return cast(Function, checked)


def maps_scenes(function: Callable[Concatenate[Any, Rest], Any]) -> MapsScenes[Rest]:
    """Make a function `public`, and tell type checkers that a list of scenes gives a list."""
    return cast("MapsScenes[Rest]", public(function))


def _warn_the_caller(notice: Notice) -> None:
    """Warn at the line that called into this package, however deep within it the job is."""
    frame, depth, outermost = inspect.currentframe(), 1, 1
    while frame:
        if Path(frame.f_code.co_filename).is_relative_to(_CORE):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warning = RRLbSWarning(notice.text)
    warning.notice = notice
    warnings.warn(warning, stacklevel=outermost + 1)


def monitor_for(progress: ProgressCallback | None = None) -> Monitor:
    """Return a monitor that turns a job's warnings into Python's."""
    monitor = Monitor(on_warning=_warn_the_caller)
    monitor.on_progress = progress or monitor.on_progress
    return monitor
