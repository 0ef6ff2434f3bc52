"""How a job is declared. The command, the dialogs and the reference are built from that."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal

from .notices import OptionError

#: What an argument takes. Each front end has one way to offer each kind.
Kind = Literal[
    # Plain values. A `count` is a whole number or "auto", and `choices` are any of several.
    "int", "float", "bool", "text", "choice", "choices", "count",
    # Single inputs. `features` are a vector layer, and `ground` is a file of samples or plots.
    "file", "folder", "raster", "spectra", "features", "ground",
    # Inputs that a dialog takes in several ways: see `PARAMETER_GROUPS`.
    "scene", "scenes", "dates", "library", "labels", "result", "model",
    # Outputs. `destinations` is a whole result folder.
    "table output", "page output", "raster output", "vector output", "folder output",
    "destinations",
]  # fmt: skip
#: The Processing parameters of the kinds that have several. `{}` is the argument's own name.
PARAMETER_GROUPS = {
    "scene": ("INPUT", "PRODUCT", "EXTENT", "MASK_POLYGONS"),
    "scenes": ("INPUT", "PRODUCT", "TILES", "MORE_INPUTS", "EXTENT", "MASK_POLYGONS"),
    "dates": ("INPUT", "PRODUCT", "MORE_INPUTS", "EXTENT", "MASK_POLYGONS"),
    "library": ("LIBRARY", "LIBRARY_FOLDER"),
    "labels": ("{}", "{}_FILE"),
    "result": ("INPUT", "RESULT"),
    "model": ("MODEL_LAYER", "MODEL"),
}
SCENE_KINDS = ("scene", "scenes", "dates")
FrontEnd = Literal["command", "qgis"]


class Group(Enum):
    """A stage of the work. The Toolbox sorts its groups by name, so they are numbered."""

    LOOK = "1. Look at a scene"
    MAP = "2. Map"
    NAME = "3. Name the materials"
    CHECK = "4. Check with plots"
    REUSE = "5. Map other scenes and dates"


def flag(name: str) -> str:
    """Return an argument's name on the command line."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Argument:
    """One argument or option of a job."""

    #: The keyword of the job's function.
    name: str
    kind: Kind
    label: str
    help: str
    #: For an output that is optional, True has a dialog ask for it at first. A choice whose default
    #: is an index is chosen by its index in QGIS.
    default: Any = None
    required: bool = False
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    #: On the command line: whether it is given without a flag, its placeholder, and other flags.
    positional: bool = False
    metavar: str = ""
    aliases: tuple[str, ...] = ()
    #: In QGIS: its parameter if that is not its name in capitals, and how the dialog shows it.
    parameter: str = ""
    advanced: bool = False
    hidden: bool = False
    #: Whether the tool's own dialog shows it. The model builder keeps only what is not `hidden`.
    in_dialog: bool = True
    #: The one front end that offers it, if not both do.
    only: FrontEnd | None = None

    @property
    def parameters(self) -> list[str]:
        """The names of its Processing parameters."""
        own = self.parameter or self.name.upper()
        return [name.format(own) for name in PARAMETER_GROUPS.get(self.kind, ["{}"])]

    @property
    def is_output(self) -> bool:
        """Whether it says where something is written."""
        return self.kind == "destinations" or self.kind.endswith("output")

    def check(self, value: Any) -> Any:
        """Return a plain value or a path as a Python one, or say what it should have been."""
        if self.kind == "choice":
            valid, wanted = value in self.choices, "one of " + ", ".join(self.choices)
        elif self.kind == "bool":
            valid, wanted = isinstance(value, bool), "True or False"
        elif self.kind in ("int", "count", "float"):
            whole = self.kind != "float"
            valid = isinstance(value, numbers.Integral if whole else numbers.Real)
            wanted = "a whole number" if whole else "a number"
            if math.isfinite(self.low):
                valid = valid and self.low <= value <= self.high
                wanted += f" from {self.low:.10g} to {self.high:.10g}"
            if valid:
                value = int(value) if whole else float(value)
        else:
            valid, wanted = isinstance(value, (str, os.PathLike)), "text"
            value = os.fspath(value) if valid else value
        if not valid:
            auto = " Or ask for auto." if self.kind == "count" else ""
            message = f"{self.label} ({flag(self.name)}) is {value!r}. Give {wanted}.{auto}"
            raise OptionError(message, parameter=self.name)
        return value


@dataclass(frozen=True)
class Value:
    """A Processing output that the user does not name, for the next step of a model."""

    name: str
    kind: Literal["number", "text", "file", "raster"]
    label: str
    #: Takes it from what the job's function returns.
    get: Callable[[Any], Any]


@dataclass(frozen=True)
class Job:
    """What a user can ask for.

    A front end calls `function` with each of its `arguments` as a keyword, with `options` if the
    job has any, with `overwrite` unless it has `destinations`, and with `monitor`.
    """

    name: str
    title: str
    #: Paragraphs, of which the first is one sentence. Other jobs are named in backticks.
    help: str
    function: Callable[..., Any]
    arguments: tuple[Argument, ...]
    #: Its place in the Toolbox, and the page of the manual that its Help button opens.
    group: Group = Group.MAP
    manual: str = "reference.md"
    #: The fields of `Options` that it takes.
    options: tuple[str, ...] = ()
    #: Returns the lines that the user is shown, from what the function returns and its arguments.
    summary: Callable[[Any, dict[str, Any]], list[str]] = lambda found, arguments: []
    values: tuple[Value, ...] = ()
    #: For a job that maps: how the report introduces its areas.
    basis: str = ""
    #: The one front end that offers it, if not both do.
    only: FrontEnd | None = None

    @property
    def paragraphs(self) -> list[str]:
        """The help, a line for each paragraph."""
        return [" ".join(paragraph.split()) for paragraph in self.help.split("\n\n")]

    @property
    def writes_result(self) -> bool:
        """Whether it writes a result folder."""
        return any(argument.kind == "destinations" for argument in self.arguments)

    def arguments_in(self, front_end: FrontEnd) -> list[Argument]:
        """Return the arguments that a front end offers."""
        return [argument for argument in self.arguments if argument.only in (None, front_end)]
