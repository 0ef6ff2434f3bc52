"""The command line, built from the jobs' declarations."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ..core.job import Argument, Job, flag
from ..core.jobs import JOBS
from ..core.options import OPTIONS, Options
from ..core.result.destinations import Destinations
from ..core.version import VERSION

COMMANDS = {job.name: job for job in JOBS if job.only != "qgis"}
#: The placeholder and the type for each kind of argument. Other kinds are a FILE, kept as text.
_METAVARS = {
    **{"int": "N", "float": "X", "text": "TEXT", "choice": "NAME"},
    **dict.fromkeys(("folder", "folder output", "destinations"), "DIR"),
}
_TYPES = {"int": int, "float": float, "result": Path, "model": Path}


class _Formatter(argparse.HelpFormatter):
    def _get_help_string(self, action: argparse.Action) -> str:
        return (action.help or "").replace("%", "%%")  # argparse takes help for a format string


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **settings)
        # argparse takes the common no-data values -3.4e38 and -inf for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rrlbs: error: {message}. See '{self.prog} --help'.\n")


def flags_of(argument: Argument) -> list[str]:
    """Return the flags of an argument that is not positional."""
    name = "output" if argument.kind == "destinations" else argument.name
    flags = [flag(name), *argument.aliases, *(["-o"] if name == "output" else [])]
    return sorted(flags, key=lambda text: text.startswith("--"))  # a short one comes first


def metavar_of(argument: Argument) -> str:
    """Return what stands for an argument's value in the help."""
    return argument.metavar or _METAVARS.get(argument.kind, "FILE")


def _add(parser: Any, argument: Argument) -> None:
    if argument.kind == "bool":
        parser.add_argument(*flags_of(argument), action="store_true", help=argument.help)
        return
    default = None if argument.is_output else argument.default
    text = argument.help + (f" One of: {', '.join(argument.choices)}." if argument.choices else "")
    settings = {
        "type": Path if argument.is_output else _TYPES.get(argument.kind, str),
        "metavar": metavar_of(argument),
        "help": text + ("" if default is None else f" Default: {default}."),
    }
    if argument.positional:
        several = "+" if argument.kind in ("scenes", "dates") else None
        parser.add_argument(argument.name, nargs=several, **settings)
    else:
        settings |= {"dest": argument.name, "default": default, "required": argument.required}
        parser.add_argument(*flags_of(argument), **settings)


def _add_job(commands: Any, job: Job) -> None:
    paragraphs = [paragraph.replace("`", "'") for paragraph in job.paragraphs]
    parser = commands.add_parser(job.name, help=paragraphs[0], description=" ".join(paragraphs))
    further = parser.add_argument_group("further options")
    for argument in [
        *job.arguments_in("command"),
        *switches_of(job),
        *map(OPTIONS.__getitem__, job.options),
    ]:
        _add(further if argument.advanced else parser, argument)


def switches_of(job: Job) -> list[Argument]:
    """Return the switches that go with a job's outputs."""
    texts = {"overwrite": "Replace earlier results."}
    if job.writes_result:
        texts = {
            "dominant": "Also map each pixel's main material.",
            "no_report": "Do not write the report.",
        } | texts
    return [Argument(name, "bool", name, text) for name, text in texts.items()]


def build() -> argparse.ArgumentParser:
    """Return the parser."""
    parser = _Parser(
        prog="rrlbs", description="Find the materials in hyperspectral scenes, and map their cover."
    )
    parser.add_argument("--version", action="version", version=f"rrlbs {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for job in COMMANDS.values():
        _add_job(commands, job)
    return parser


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit with status 2."""
    return build().parse_args(words)


def keywords(parsed: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for the function of the job that was asked for."""
    job = COMMANDS[parsed.command]
    found = {
        argument.name: getattr(parsed, argument.name) for argument in job.arguments_in("command")
    }
    if job.options:
        found["options"] = Options(**{name: getattr(parsed, name) for name in job.options})
    if job.writes_result:
        found["destinations"] = Destinations(
            parsed.destinations, {}, not parsed.no_report, parsed.dominant, parsed.overwrite
        )
    else:
        found["overwrite"] = parsed.overwrite
    return found
