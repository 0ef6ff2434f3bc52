"""Rename a result's materials, and add up those that get the same name."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.libraries.library import tidy_name
from ..mapping import Layers
from ..model.model import Model
from ..monitor import Monitor, Progress
from ..notices import InputError, OptionError, no_warning
from ..outputs import CHANGE_OUTPUTS, MAPS, SHARES
from ..result.description import request_of
from ..result.destinations import Destinations
from ..result.folder import ResultFolder
from ..result.reader import all_layers, areas_of, read_result, strips_of
from ..result.record import quoted
from ..result.result import Result
from ..result.saved_model import read_model
from ..result.staging import staged
from ..unmixing.intervals import merge_shares


def _checked(given: str | Sequence[str], present: Sequence[str]) -> list[str]:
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


def _merged_layers(layers: Layers, members: Array) -> Layers:
    shares = merge_shares(members, [layers[key] for key in SHARES if key in layers])
    kept = {key: layer for key, layer in layers.items() if key not in CHANGE_OUTPUTS}
    return kept | dict(zip(SHARES, shares))


def merge(
    source: str | Path | Result,
    names: str | Sequence[str],
    destinations: Destinations | None,
    monitor: Monitor,
) -> Result:
    """Return a result with a band for each distinct name, in order of first appearance."""
    if isinstance(source, Result):
        earlier, title = source, "the given result"
    else:
        earlier, title = read_result(source, monitor.warn), os.path.abspath(source)
        earlier.model = _model_of(source, earlier, monitor)
    given = _checked(names, earlier.materials.names)
    distinct, members = _groups(given)
    if earlier.record["job"] == "change":
        monitor.warn(
            "change-dropped",
            "The merged result has each date's maps. For their change, run change with it.",
        )
    if earlier.record["options"].get("plots"):
        monitor.warn(
            "corrected-areas-dropped",
            "The merged areas are the map's own, without the 95% bounds that the plots gave. For "
            "those, add up the classes in the labels and the plots, and run cover again.",
        )
    common = (
        set(MAPS)
        .difference(CHANGE_OUTPUTS)
        .intersection(*(scene.present for scene in earlier.scenes))
    )

    def unmapped() -> Result:
        with monitor.stage("reading", 0, 0.5) as progress:
            areas = np.array([area.pixels for area in areas_of(earlier, progress)])
        materials = earlier.materials.merged(distinct, members, areas)
        model = earlier.model and earlier.model.merged(materials, members)
        for notice in model.warnings if model else ():  # new names mend nothing
            monitor.warn(*notice)
        return Result(
            materials=materials,
            record=_record(earlier, title, given, members),
            scenes=[replace(scene, files={}, maps={}) for scene in earlier.scenes],
            model=model,
        )

    def stream(number: int, progress: Progress) -> Iterator[tuple[Window, Layers]]:
        for window, layers in strips_of(earlier.scenes[number], common, progress):
            yield window, _merged_layers(layers, members)

    if destinations is None:
        result = unmapped()
        for scene, before in zip(result.scenes, earlier.scenes):
            scene.maps = _merged_layers(all_layers(before), members)
        return result

    inputs = [*earlier.files.values(), *(entry["path"] for entry in earlier.record["inputs"])]
    inputs += [path for scene in earlier.scenes for path in scene.files.values()]
    with staged(inputs, destinations.overwrite) as staging:
        grids = [(scene.stem, scene.grid) for scene in earlier.scenes]
        folder = ResultFolder(staging, destinations, grids, {*MAPS, *CHANGE_OUTPUTS} - common)
        folder.shared.earlier_report = earlier.files.get("report")
        return folder.fill(unmapped(), stream, monitor)
