"""The command line's grammar. The options come from `core.options`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ..core.options import (
    CLASS_FIELD,
    DEFAULT_PLOT_COUNT,
    EXPERIMENT_SPECS,
    JOB_OPTIONS,
    NEW_NAMES,
    PLOT_COUNT,
    PLOTS,
    REFERENCE_CLASSES,
    SPECS,
    Experiment,
    Options,
    flag,
)
from ..core.version import VERSION

_METAVARS = {
    "int": "N",
    "float": "X",
    "path": "FILE",
    "file": "FILE",
    "text": "TEXT",
    "choice": "NAME",
}
_ALIASES = {"sparsity": ["--lambda"]}
_INPUTS = "scenes with the same bands: rasters, folders of tiles, or products as delivered"
_LIBRARY = "a spectral library as a file or a folder, or a result folder"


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


def _add_options(parser: argparse.ArgumentParser, title: str, names: Iterable[str]) -> None:
    group = parser.add_argument_group(title)
    for name in names:
        spec = (SPECS | EXPERIMENT_SPECS)[name]
        default = getattr(Options if name in SPECS else Experiment, name)
        flags = [flag(name), *_ALIASES.get(name, [])]
        if spec.kind == "bool":
            group.add_argument(*flags, action="store_true", help=spec.help)
            continue
        text = spec.help + (f" One of: {', '.join(spec.choices)}." if spec.choices else "")
        group.add_argument(
            *flags,
            type={"int": int, "float": float}.get(spec.kind, str),
            default=default,
            metavar=_METAVARS[spec.kind],
            help=text + ("" if default is None else f" Default: {default}."),
        )


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="the result folder"
    )


def _add_mapping(
    parser: argparse.ArgumentParser, inputs: str = _INPUTS, name: str = "INPUT"
) -> None:
    parser.add_argument("inputs", nargs="+", metavar=name, help=inputs)
    _add_folder(parser)
    parser.add_argument(
        "--dominant", action="store_true", help="also map each pixel's main material"
    )
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")


def build() -> argparse.ArgumentParser:
    """Return the parser."""
    parser = _Parser(prog="rrlbs", description="Blind hyperspectral unmixing.")
    parser.add_argument("--version", action="version", version=f"rrlbs {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    unmix = command("unmix", "find the materials in scenes, and map their fractions")
    unmix.add_argument(
        "-k", "--endmembers", required=True, metavar="K|auto", help="the number of materials"
    )
    _add_mapping(unmix)
    unmix.add_argument("--library", metavar="FILE", help=f"name the endmembers from {_LIBRARY}")

    abundance = command("abundance", "map scenes with known endmembers")
    abundance.add_argument("--library", required=True, metavar="FILE", help=_LIBRARY)
    _add_mapping(abundance)

    cover = command(
        "cover", "map the cover of standard classes, or of yours by a library, samples or plots"
    )
    cover.add_argument("--library", metavar="FILE", help=f"spectra with classes: {_LIBRARY}")
    cover.add_argument(
        "--samples",
        metavar="FILE",
        help="places of one class each: a vector file, a table, KML, ENVI regions or a raster",
    )
    cover.add_argument("--classes", metavar="FIELD", help=CLASS_FIELD.help)
    cover.add_argument("--plots", metavar="FILE", help=PLOTS.help)
    _add_mapping(cover)

    apply = command("apply", "map scenes with the model of an earlier result")
    model = "a result folder of unmix, abundance, cover or merge, or its model.json"
    apply.add_argument("--model", required=True, type=Path, metavar="RESULT_DIR", help=model)
    _add_mapping(apply, "scenes: rasters, folders of tiles, or products as delivered")

    change = command("change", "map several dates with one model, and find what changed")
    change.add_argument("--model", required=True, type=Path, metavar="RESULT_DIR", help=model)
    dates = "two or more scenes of the same ground. If not all state their date, earliest first"
    _add_mapping(change, dates, "DATE")

    count = command("count", "recommend how many materials to map")
    count.add_argument("inputs", nargs="+", metavar="INPUT", help=_INPUTS)
    count.add_argument("-o", "--output", type=Path, metavar="FILE", help="the evidence as CSV")
    count.add_argument("--report", type=Path, metavar="FILE", help="the evidence as a page")

    identify = command("identify", "say what kind each endmember is, and rank library spectra")
    identify.add_argument("endmembers", metavar="ENDMEMBERS", help="endmembers.csv, or its folder")
    identify.add_argument("--library", metavar="FILE", help=_LIBRARY)
    identify.add_argument("-o", "--output", type=Path, metavar="FILE", help="the table as CSV")

    merge = command("merge", "rename a result's materials, and add up those of one name")
    merge.add_argument("result", type=Path, metavar="RESULT_DIR", help="the result folder")
    merge.add_argument("--names", required=True, metavar="A,B,A", help=NEW_NAMES.help)
    _add_folder(merge)
    merge.add_argument("--no-report", action="store_true", help="do not write report.html")
    # The dominant map is always written, but the flag of the other commands is no mistake.
    merge.add_argument("--dominant", action="store_true", default=True, help=argparse.SUPPRESS)

    plots = command("plots", "draw a sample of a result's pixels, whose true cover you fill in")
    plots.add_argument("result", type=Path, metavar="RESULT_DIR", help="the result folder")
    count_help = f"{PLOT_COUNT.help} Default: {DEFAULT_PLOT_COUNT}."
    plots.add_argument(
        "--count", type=int, default=DEFAULT_PLOT_COUNT, metavar="N", help=count_help
    )
    plots.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE", help="a .gpkg or .geojson file"
    )
    plots.add_argument(
        "--extend", metavar="FILE", help="earlier plots, to copy with their entries and add to"
    )
    _add_options(plots, "further options", ["seed"])

    evaluate = command("evaluate", "check a result against the ground, and correct its areas")
    evaluate.add_argument("result", type=Path, metavar="RESULT_DIR", help="the result folder")
    reference = "a folder with endmembers.csv, and perhaps abundance.tif"
    evaluate.add_argument(
        "reference",
        metavar="REFERENCE",
        help="plots as a vector file or a table with coordinates, a raster of fractions, a finer "
        f"class raster, or class polygons, in any CRS; or {reference}",
    )
    evaluate.add_argument("--classes", metavar="FIELD", help=REFERENCE_CLASSES.help)
    evaluate.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="where the tables and the report go, if not within the result folder",
    )
    evaluate.add_argument("--no-report", action="store_true", help="do not write report.html")

    compare = command("compare", "compare methods on a scene that has a reference")
    compare.add_argument("input", metavar="INPUT", help="the scene")
    compare.add_argument("--reference", required=True, metavar="DIR", help=reference)
    _add_folder(compare)
    _add_options(compare, "the experiment", EXPERIMENT_SPECS)

    demo = command("demo", "generate a scene with known truth, unmix it and print the errors")
    _add_folder(demo)
    _add_options(demo, "further options", ["seed"])

    for name, subparser in commands.choices.items():
        subparser.add_argument("--overwrite", action="store_true", help="replace earlier results")
        if name in JOB_OPTIONS:
            _add_options(subparser, "further options", JOB_OPTIONS[name])
    return parser


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit with status 2."""
    return build().parse_args(words)
