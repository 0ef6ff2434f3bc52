"""Renaming a result's materials, and adding up those that get the same name."""

from __future__ import annotations

import csv
import os
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.libraries.library import tidy_name
from ..mapping import Stream
from ..model.model import Model
from ..monitor import Monitor
from ..notices import InputError, OptionError, no_warning
from ..outputs import SHARES, dominant_material
from ..unmixing.intervals import merge_shares
from .areas import areas_of
from .description import request_of
from .reader import read_model, read_result
from .record import quoted
from .result import Result


def _parse_names(given: str | Sequence[str], present: Sequence[str]) -> list[str]:
    """Return a name for each band. In a text, one with a comma goes in double quotes."""
    if isinstance(given, str):
        given = next(csv.reader([tidy_name(given)], skipinitialspace=True))
    names = [tidy_name(str(name)) for name in given]
    if len(names) != len(present) or not all(names):
        raise OptionError(
            f"The result has {len(present)} materials ({', '.join(present)}), and "
            f"{sum(map(bool, names))} names are given (--names). Give one for each, in that order, "
            "separated by commas.",
            parameter="names",
        )
    return names


def as_list(names: Sequence[str]) -> str:
    """Return names as the one text that `merge` takes.

    >>> print(as_list(["roof", "soil, dry"]))
    roof,"soil, dry"
    """
    doubled = (name.replace('"', '""') for name in names)
    return ",".join(f'"{name}"' if {",", '"'} & set(name) else name for name in doubled)


def _groups(names: Sequence[str]) -> tuple[list[str], Array]:
    """Return the distinct names, whatever their case, and which bands each has."""
    keys = [name.casefold() for name in names]
    firsts = sorted({keys.index(key) for key in keys})
    return [names[n] for n in firsts], np.array([[key == keys[n] for key in keys] for n in firsts])


def _record(earlier: Result, source: str, names: list[str], members: Array) -> dict[str, Any]:
    words = ["rrlbs", "merge", source, f"--names={as_list(names)}", "--output", "repeat"]
    return request_of(earlier.record) | {
        "job": "merge",
        "command": quoted(words),
        # The scenes were read with the earlier options, which the panel needs to read them again.
        "options": earlier.record["options"] | {"endmembers": len(members), "names": names},
        "mean_spectra": earlier.record["mean_spectra"] or len(members) < len(names),
        "merged": {
            "result": source,
            "names": earlier.materials.names,
            "into": members.argmax(axis=0).tolist(),
            "command": earlier.record["command"],
        },
    }


def _model_of(source: str | Path, earlier: Result, monitor: Monitor) -> Model | None:
    """Return a stored result's model. The maps can be merged without it."""
    try:
        model = read_model(source, no_warning)
    except InputError as error:
        monitor.warn(
            "no-model", f"The merged result has no model, so it cannot be applied. {error}"
        )
        return None
    if len(model.materials.names) == len(earlier.materials.names):
        return model
    monitor.warn(
        "no-model", "The merged result has no model, since the one found is from another run."
    )
    return None


def open_for_merging(source: str | Path | Result, monitor: Monitor) -> tuple[Result, str]:
    """Return a result with its model, and what to call it."""
    if isinstance(source, Result):
        return source, "the given result"
    earlier = read_result(source, monitor.warn)
    earlier.model = _model_of(source, earlier, monitor)
    return earlier, os.path.abspath(source)


def merged_result(
    earlier: Result, title: str, names: str | Sequence[str], monitor: Monitor
) -> tuple[Result, Array]:
    """Return the merged result with no scenes, and the (merged, earlier) mask of its members."""
    given = _parse_names(names, earlier.materials.names)
    distinct, members = _groups(given)
    if earlier.record["job"] == "change":
        text = "The merged result has each date's maps. For their change, run change with it."
        monitor.warn("change-dropped", text)
    if earlier.record["options"].get("plots"):
        monitor.warn(
            "corrected-areas-dropped",
            "The merged areas are the map's own, without the 95% bounds that the plots gave. For "
            "those, add up the classes in the labels and the plots, and run cover again.",
        )
    with monitor.stage("reading", 0, 0.5) as progress:
        areas = np.array([area.pixels for area in areas_of(earlier, progress)])
    materials = earlier.materials.merged(distinct, members, areas)
    model = earlier.model and earlier.model.merged(materials, members)
    return Result(materials, _record(earlier, title, given, members), [], model=model), members


def with_merged_shares(stream: Stream, members: Array, keys: Container[str]) -> Stream:
    """Add up the members' bands in a stream of maps, and keep the rasters that are among `keys`."""
    for window, layers in stream:
        shares = merge_shares(members, [layers[key] for key in SHARES if key in layers])
        layers = layers | dict(zip(SHARES, shares))
        if "dominant" in keys:
            layers["dominant"] = dominant_material(layers["abundance"])
        yield window, {key: maps for key, maps in layers.items() if key in keys}
